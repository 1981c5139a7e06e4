//! The kinds of the library's errors.

use polkit_default_privs::{Authority, ErrorKind, Root, Session, Subject, apply};

use crate::support::example::MOUNT;
use crate::support::{LOCAL, Tree};

fn kind_of_refusal(tree: &Tree) -> ErrorKind {
    apply(&Root::open(tree.root()).unwrap()).unwrap_err().kind()
}

#[test]
fn each_cause_has_its_kind() {
    let tree = Tree::example();
    assert_eq!(
        Root::open(tree.path("/gone")).unwrap_err().kind(),
        ErrorKind::Io
    );

    let authority = Authority::load(&Root::open(tree.root()).unwrap()).unwrap();
    let unknown = authority.check("a.b", &Subject::new("plain", Session::Active));
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::UnknownAction);
    let unknown = authority.subject("nobody-here", Session::Active);
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::UnknownUser);

    tree.write(LOCAL, "a.b maybe\n");
    assert_eq!(kind_of_refusal(&tree), ErrorKind::InvalidFile);
    tree.write(LOCAL, "").write(
        "/etc/polkit-default-privs/tests.d/a.toml",
        format!("[[expect]]\naction = \"{MOUNT}\"\nuser = \"plain\"\nresult = \"no\"\n"),
    );
    assert_eq!(kind_of_refusal(&tree), ErrorKind::ExpectationFailed);
}

#[test]
#[ignore = "needs root"]
fn an_input_that_others_can_write_has_its_kind() {
    let tree = Tree::example();
    tree.write(LOCAL, "").chmod(LOCAL, 0o666);
    assert_eq!(kind_of_refusal(&tree), ErrorKind::UnsafePermissions);
}
