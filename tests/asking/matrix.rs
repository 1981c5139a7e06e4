//! `matrix`

use crate::support::example::MOUNT;
use crate::support::{PEOPLE, Tree};

#[test]
fn text_is_aligned_with_a_column_for_each_login() {
    Tree::applied("")
        .privs(&["matrix", "--action", "*.disks.*", "--user", "plain"])
        .succeeds()
        .prints(
            "ACTION                    USER   REMOTE      INACTIVE    ACTIVE\n\
             org.example.disks.format  plain  auth_admin  auth_admin  yes\n\
             org.example.disks.mount   plain  no          auth_admin  yes\n",
        );
}

#[test]
fn tsv_has_no_header_and_names_who_may_authenticate() {
    Tree::applied("")
        .privs(&[
            "matrix", "--action", MOUNT, "--user", "plain", "--format", "tsv",
        ])
        .prints(&format!(
            "{MOUNT}\tplain\tremote\tno\t\n\
             {MOUNT}\tplain\tinactive\tauth_admin\tadmin,backup-admin\n\
             {MOUNT}\tplain\tactive\tyes\t\n"
        ));
}

#[test]
fn with_no_user_it_takes_the_accounts_of_people() {
    let tree = Tree::example();
    tree.append(
        "/etc/passwd",
        "daemon:x:1:1::/:/usr/sbin/nologin\nnobody:x:65534:65534::/:/usr/sbin/nologin\n",
    );
    let flags = [
        "matrix",
        "--action",
        MOUNT,
        "--session",
        "none",
        "--format",
        "json",
    ];
    let matrix = tree.privs(&flags).json();
    let cells = matrix["cells"].as_array().unwrap().iter();
    let mut users: Vec<_> = cells.map(|cell| cell["user"].as_str().unwrap()).collect();
    let mut people = PEOPLE;
    users.sort_unstable();
    people.sort_unstable();
    assert_eq!(users, people);
}

#[test]
fn a_glob_that_matches_nothing_is_an_error() {
    Tree::example()
        .refuses(&["matrix", "--action", "org.exmple.*"])
        .stderr_has("org.exmple.*");
}
