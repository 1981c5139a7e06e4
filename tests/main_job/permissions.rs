//! Inputs that a group can write. As root, they are refused unless only root is in that group.

use std::os::unix::fs::chown;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{LOCAL, Tree};

fn group_writable() -> Tree {
    let tree = Tree::example();
    tree.write(LOCAL, format!("{FORMAT} no\n"))
        .chmod(LOCAL, 0o664)
        .chmod("/etc", 0o775);
    tree
}

#[test]
#[ignore = "needs root"]
fn group_root_may_write_while_it_has_no_other_member() {
    let tree = group_writable();
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    tree.write("/srv/a.local", format!("{MOUNT} no\n"))
        .chmod("/srv/a.local", 0o664)
        .chmod("/srv", 0o775);
    tree.privs(&["push", "--drop-ins", "/srv"]).succeeds();
    tree.privs(&["set", FORMAT, "auth_admin"]).succeeds();
    tree.chkstat(&["-set", LOCAL]).succeeds();
    assert_eq!(tree.mode(LOCAL), 0o664);
    tree.privs(&["lint"]).stdout_lacks("unsafe-permissions");
}

#[test]
#[ignore = "needs root"]
fn another_member_of_group_root_is_named() {
    for (file, line, member) in [
        ("/etc/group", "system:x:0:root,plain\n", "plain"),
        ("/etc/passwd", "operator:x:11:0::/:/bin/sh\n", "operator"),
    ] {
        group_writable()
            .append(file, line)
            .refuses(&["apply"])
            .stderr_has(&format!("`{member}` is in group root"));
    }
}

#[test]
#[ignore = "needs root"]
fn another_group_or_an_acl_is_refused_below_a_directory_of_group_root() {
    let tree = group_writable();
    chown(tree.path(LOCAL), None, Some(2103)).unwrap();
    tree.refuses(&["apply"])
        .stderr_has(&format!("chmod go-w {LOCAL}"));

    // Each entry is a tag, permissions and an id: owner, the user plain, group, mask, others.
    let entries = [
        (1u16, 6u16, !0u32),
        (2, 6, 2001),
        (4, 4, !0),
        (16, 6, !0),
        (32, 4, !0),
    ];
    let mut acl = 2u32.to_le_bytes().to_vec();
    for (tag, permissions, id) in entries {
        acl.extend([tag, permissions].map(u16::to_le_bytes).concat());
        acl.extend(id.to_le_bytes());
    }
    let tree = group_writable();
    xattr::set(tree.path(LOCAL), "system.posix_acl_access", &acl).unwrap();
    tree.refuses(&["apply"])
        .stderr_has(&format!("{LOCAL} may have an ACL"));
}
