//! `chkstat-polkit`

use std::io::Write;

use crate::support::example::{FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::{GENERATED, Run, Tree};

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

#[test]
fn a_hyphen_is_standard_input_which_must_not_be_empty() {
    let tree = host();
    let piped = |text: &str| {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(text.as_bytes()).unwrap();
        drop(writer);
        let mut command = tree.command("chkstat-polkit");
        Run::of(command.args(["-set", "/etc/first", "-"]).stdin(reader))
    };
    piped(&format!("{MOUNT} auth_admin\n")).succeeds();
    piped("a.b maybe\n")
        .exits(1)
        .stderr_has("<standard input>:1");
    piped("").exits(1).stderr_has("there is no input");
    assert_eq!(tree.triple(MOUNT, "plain"), "auth_admin");
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
}
