//! `reset` with no action, and the files of openSUSE's tool.

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, Tree};

/// A rules file with the marks by which openSUSE's is known.
fn as_from_opensuse(action: &str, result: &str) -> String {
    format!(
        "/* DO NOT EDIT: automatically generated from polkit-default-privs */\n\
         polkit.addRule(function (action) {{ return {{ '{action}': '{result}' }}[action.id]; }});\n"
    )
}

#[test]
fn reset_restores_upstream_and_says_how_to_go_on() {
    let tree = Tree::applied(&format!("{FORMAT} no\n"));
    let before = tree.snapshot();
    tree.privs(&["reset", "--dry-run"])
        .succeeds()
        .stdout_has("Looser");
    tree.assert_unchanged(&before);
    tree.privs(&["reset"])
        .succeeds()
        .stdout_has("run set_polkit_default_privs")
        .stdout_has("CHECK_POLKIT_PRIVS=\"no\"");
    assert_eq!(tree.changes_since(&before), [GENERATED]);
    assert_eq!(tree.triple(MOUNT, "plain"), UPSTREAM);
    tree.privs(&["reset"]).succeeds();
}

#[test]
fn reset_works_when_the_profiles_are_broken() {
    let tree = Tree::applied("");
    tree.write(LOCAL, "nonsense").privs(&["reset"]).succeeds();
    assert!(!tree.exists(GENERATED));
}

#[test]
fn reset_never_removes_a_foreign_file() {
    Tree::example()
        .write(
            GENERATED,
            "// DO NOT EDIT\npolkit.addRule(function () {});\n",
        )
        .refuses(&["reset"])
        .stderr_has(GENERATED);
}

#[test]
fn reset_keeps_a_copy_of_an_edited_file() {
    let tree = Tree::applied("");
    let edited = tree.append(GENERATED, "// mine\n").read(GENERATED);
    tree.privs(&["reset"]).succeeds().stderr_has("kept as");
    assert!(!tree.exists(GENERATED));
    assert_eq!(tree.read(&format!("{GENERATED}.bak")), edited);
}

#[test]
fn the_file_of_opensuses_tool_is_stale_and_can_be_reset_or_replaced() {
    for (command, state) in [("reset", "missing"), ("apply", "current")] {
        let tree = Tree::example();
        tree.write(GENERATED, as_from_opensuse(MOUNT, "no"));
        assert_eq!(tree.state(), "stale");
        tree.privs(&[command]).succeeds().stderr_lacks("warning");
        assert_eq!(tree.state(), state);
    }
}
