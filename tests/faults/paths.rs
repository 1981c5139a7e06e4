//! Links, and things that are not files.

use std::os::unix::net::UnixListener;

use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use nix::unistd::mkfifo;

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Tree};
use crate::writers::WRITERS;

const CHECK: &[&str] = &["check", MOUNT, "--user", "plain", "--session", "active"];
const CHECK_OLD: &[&str] = &[
    "check",
    MOUNT,
    "--user",
    "plain",
    "--session",
    "active",
    "--polkit-version",
    "0.105",
];

/// Each kind of file that is read, with a command that reads it.
const FILES: [(&str, &[&str]); 12] = [
    (SYSCONFIG, &["apply"]),
    (LOCAL, &["set", MOUNT, "no"]),
    ("/etc/polkit-default-privs.standard", &["apply"]),
    ("/etc/polkit-default-privs/local.d/a.local", &["apply"]),
    (
        "/etc/polkit-default-privs/tests.d/a.toml",
        &["set", MOUNT, "no"],
    ),
    ("/etc/.polkit-default-privs.lock", &["set", MOUNT, "no"]),
    (GENERATED, &["apply"]),
    (GENERATED, &["reset"]),
    ("/etc/passwd", CHECK),
    ("/etc/polkit-1/rules.d/10-a.rules", CHECK),
    ("/usr/share/polkit-1/actions/a.policy", CHECK),
    ("/etc/polkit-1/localauthority/50-local.d/a.pkla", CHECK_OLD),
];

/// Puts something else in the place of each file. A fault in polkit's own files may be a warning,
/// where polkitd goes on without them.
fn is_named_in_place_of_any_file(kind: &str, make: impl Fn(&std::path::Path)) {
    for (path, command) in FILES {
        let tree = Tree::applied("");
        make(&tree.write(path, "").remove(path).path(path));
        let before = tree.snapshot();
        let run = tree.privs(command).stderr_has(path).stderr_has(kind);
        if command[0] != "check" {
            run.exits(1);
        }
        tree.assert_unchanged(&before);
    }
}

#[test]
fn a_fifo_a_directory_or_a_socket_is_named_and_not_waited_for() {
    is_named_in_place_of_any_file("FIFO", |path| {
        mkfifo(path, Mode::from_bits_truncate(0o644)).unwrap()
    });
    is_named_in_place_of_any_file("directory", |path| std::fs::create_dir(path).unwrap());
    is_named_in_place_of_any_file("socket", |path| drop(UnixListener::bind(path).unwrap()));
}

#[test]
#[ignore = "needs root"]
fn an_endless_device_is_named_and_not_read() {
    let mode = Mode::from_bits_truncate(0o644);
    let zero = makedev(1, 5);
    is_named_in_place_of_any_file("device", |path| {
        mknod(path, SFlag::S_IFCHR, mode, zero).unwrap()
    });
}

/// The two ways in which a link can point at `path` of `outside`.
fn ways_out(outside: &Tree, path: &str) -> [String; 2] {
    let absolute = outside.path(path).display().to_string();
    [format!("{}{absolute}", "../".repeat(12)), absolute]
}

#[test]
fn no_link_lets_a_writer_change_anything_outside_the_root() {
    for path in ["/etc", "/etc/polkit-1", "/etc/sysconfig", LOCAL, GENERATED] {
        for writer in &WRITERS {
            let outside = (writer.host)();
            outside.select_profiles("standard");
            let before = outside.snapshot();
            for target in ways_out(&outside, path) {
                let (tree, scratch) = ((writer.host)(), Tree::empty());
                if tree.exists(path) {
                    tree.remove(path);
                }
                tree.symlink(path, target);
                let run = Run::of(writer.command(&tree).env("TMPDIR", scratch.root()));
                assert!(matches!(run.code, Some(0 | 1)), "{run}");
                outside.assert_unchanged(&before);
            }
        }
    }
}

#[test]
fn a_link_is_read_inside_the_root() {
    let outside = Tree::empty();
    outside.write("/local", format!("{FORMAT} yes\n"));
    for target in ways_out(&outside, "/local") {
        let tree = Tree::example();
        tree.symlink(LOCAL, target)
            .refuses(&["apply"])
            .stderr_has("leads nowhere");
        tree.write(
            outside.path("/local").to_str().unwrap(),
            format!("{FORMAT} no\n"),
        );
        tree.privs(&["apply"]).succeeds();
        assert_eq!(tree.triple(FORMAT, "plain"), "no");
    }
}

#[test]
fn a_link_to_dev_null_is_an_empty_file_and_a_loop_is_an_error() {
    let tree = Tree::example();
    tree.symlink(LOCAL, "/dev/null")
        .privs(&["apply"])
        .succeeds();
    assert_eq!(tree.triple(FORMAT, "plain"), UPSTREAM);
    tree.symlink(SYSCONFIG, "security")
        .refuses(&["apply"])
        .stderr_has(SYSCONFIG);
}
