//! `edit`, with shell scripts as editors.

use std::fs::File;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{LOCAL, Run, Tree};

/// Runs `edit` with `script` as the editor and `answers` as what the user types. Copies go to
/// `scratch`.
fn edit(tree: &Tree, scratch: &Tree, script: &str, answers: &str) -> Run {
    scratch.write("editor", script).write("answers", answers);
    let mut command = tree.command("polkit-privs");
    command
        .arg("edit")
        .env("VISUAL", format!("sh {}", scratch.path("editor").display()))
        .env("EDITOR", "false")
        .env("TMPDIR", scratch.root())
        .stdin(File::open(scratch.path("answers")).unwrap());
    Run::of(&mut command)
}

#[test]
fn a_sound_edit_is_shown_saved_and_applied() {
    let (tree, scratch) = (Tree::applied("# mine\n"), Tree::empty());
    let real = tree.path(LOCAL);
    let script = format!(
        "test \"$1\" != {} && echo '{FORMAT} no' >>\"$1\"",
        real.display()
    );
    edit(&tree, &scratch, &script, "")
        .succeeds()
        .stdout_has("Stricter");
    assert_eq!(tree.read(LOCAL), format!("# mine\n{FORMAT} no\n"));
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
    assert_eq!(scratch.snapshot().len(), 2, "the copy is gone");
}

#[test]
fn after_an_error_the_same_copy_can_be_edited_again() {
    let tree = Tree::applied("");
    let script = format!(
        "if grep -q noo \"$1\"; then sed -i s/noo/no/ \"$1\"; else echo '{FORMAT} noo' >\"$1\"; fi"
    );
    edit(&tree, &Tree::empty(), &script, "e\n")
        .succeeds()
        .stderr_has("`noo` is not a value");
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
}

#[test]
fn an_abandoned_edit_changes_nothing_and_is_kept_aside() {
    for answers in ["a\n", ""] {
        let (tree, scratch) = (Tree::applied(""), Tree::empty());
        let before = tree.snapshot();
        let run = edit(&tree, &scratch, "echo 'a.b noo' >\"$1\"", answers).exits(1);
        tree.assert_unchanged(&before);
        let (_, kept) = run.stderr.split_once("your edit is kept in ").unwrap();
        assert_eq!(std::fs::read_to_string(kept.trim()).unwrap(), "a.b noo\n");
    }
}

#[test]
fn an_editor_that_fails_or_changes_nothing_changes_nothing() {
    let tree = Tree::example();
    let before = tree.snapshot();
    let failing = format!("echo '{MOUNT} yes' >\"$1\"; exit 1");
    edit(&tree, &Tree::empty(), &failing, "")
        .exits(1)
        .stderr_has("failed: exit status: 1")
        .stderr_has("set $VISUAL");
    edit(&tree, &Tree::empty(), "rm \"$1\"", "")
        .exits(1)
        .stderr_has("cannot read the temporary copy /");
    edit(&tree, &Tree::empty(), "grep -q '^#' \"$1\"", "").succeeds();
    tree.assert_unchanged(&before);
}

#[test]
fn another_writers_change_is_not_overwritten() {
    let tree = Tree::applied("");
    let script = format!(
        "echo '{MOUNT} no' >{}; echo '{FORMAT} no' >\"$1\"",
        tree.path(LOCAL).display()
    );
    edit(&tree, &Tree::empty(), &script, "")
        .exits(1)
        .stderr_has("somebody else changed this file");
    assert_eq!(tree.read(LOCAL), format!("{MOUNT} no\n"));
}

#[test]
fn a_broken_local_file_can_be_mended() {
    let tree = Tree::example();
    tree.write(LOCAL, format!("{FORMAT} noo\n"));
    edit(&tree, &Tree::empty(), "sed -i s/noo/no/ \"$1\"", "").succeeds();
    assert_eq!(tree.state(), "current");
}
