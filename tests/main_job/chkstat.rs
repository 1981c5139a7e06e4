//! `chkstat-polkit`

use crate::support::example::{FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::{GENERATED, Tree};

fn host() -> Tree {
    let tree = Tree::applied(&format!("{REBOOT} no\n"));
    tree.write("/etc/first", format!("{MOUNT} yes\n{FORMAT} no\n"))
        .write("/etc/second", format!("{MOUNT} auth_self\n"));
    tree
}

#[test]
fn set_installs_exactly_these_files_in_order() {
    let tree = host();
    let second = tree.path("/etc/second");
    tree.chkstat(&["-set", "/etc/first", second.to_str().unwrap()])
        .succeeds();
    assert_eq!(tree.triple(MOUNT, "plain"), "auth_self");
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
    assert_eq!(tree.triple(REBOOT, "plain"), UPSTREAM);
}

#[test]
fn without_set_it_prints_what_would_change() {
    let tree = host();
    let before = tree.snapshot();
    tree.chkstat(&["/etc/first"]).succeeds().stdout_has(FORMAT);
    tree.assert_unchanged(&before);
}

#[test]
fn a_missing_or_bad_file_installs_nothing() {
    let tree = host();
    let installed = tree.write("/etc/bad", "a.b maybe\n").read(GENERATED);
    tree.chkstat(&["-set", "/etc/first", "/etc/no-such-file", "/etc/bad"])
        .exits(1)
        .stderr_has("/etc/no-such-file")
        .stderr_has("/etc/bad:1");
    tree.chkstat(&["-set"]).exits(2);
    assert_eq!(tree.read(GENERATED), installed);
}
