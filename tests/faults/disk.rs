//! Real file systems that are full or read-only.

use std::process::Command;

use crate::support::polkitd::isolated;
use crate::support::{Run, Tree};
use crate::writers::WRITERS;

fn mount(options: &str, tree: &Tree) {
    let mut command = Command::new("mount");
    command.args(["-t", "tmpfs", "-o", options, "tmpfs"]);
    Run::of(command.arg(tree.root())).succeeds();
}

/// Runs each writer on a small file system that `spoil` has made unwritable.
fn no_writer_changes_anything(spoil: fn(&Tree), cause: &str, fix: &str) {
    for writer in &WRITERS {
        let tree = Tree::empty();
        mount("size=1m,mode=755", &tree);
        spoil(tree.copy_in((writer.host)().root(), "/"));
        let before = tree.snapshot();
        let scratch = Tree::empty();
        let run = Run::of(writer.command(&tree).env("TMPDIR", scratch.root()));
        let mut changes = tree.changes_since(&before);
        changes.retain(|path| !tree.path(path).is_dir());
        // Removing a file takes no space.
        if run.code != Some(0) || changes.iter().any(|path| tree.exists(path)) {
            assert!(changes.is_empty(), "{changes:?}\n{run}");
            run.exits(1).stderr_has(cause).stderr_has(fix);
        }
        Run::of(Command::new("umount").arg(tree.root())).succeeds();
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_changes_nothing() {
    let fill =
        |tree: &Tree| assert!(std::fs::write(tree.path("filler"), vec![1; 2 << 20]).is_err());
    isolated(|| no_writer_changes_anything(fill, "No space left", "free some space"));
}

#[test]
#[ignore = "needs root"]
fn a_read_only_file_system_changes_nothing() {
    let freeze = |tree: &Tree| mount("remount,ro", tree);
    isolated(|| no_writer_changes_anything(freeze, "Read-only", "read-write"));
}
