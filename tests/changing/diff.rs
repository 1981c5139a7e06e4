//! `diff`

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, GENERATED, LOCAL, Tree};

/// The changes for one user, each as `ACTION SESSION BEFORE AFTER DIRECTION`.
#[track_caller]
fn changes(tree: &Tree, user: &str, flags: &[&str]) -> Vec<String> {
    let before = tree.snapshot();
    let diff = tree.privs(&[&["diff", "--format", "json"], flags].concat());
    tree.assert_unchanged(&before);
    let diff = diff.json();
    let changes = diff["changes"].as_array().unwrap().iter();
    let words = |change: &serde_json::Value| {
        ["action", "session", "before", "after", "direction"]
            .map(|key| change[key].as_str().unwrap())
            .join(" ")
    };
    changes
        .filter(|change| change["user"] == user)
        .map(words)
        .collect()
}

#[test]
fn no_change_exits_0_and_a_change_3_with_loosenings_first() {
    let tree = Tree::applied("");
    tree.privs(&["diff"]).succeeds();
    tree.write(
        LOCAL,
        format!("{FORMAT} inherit:inherit:no\nunix-group:staff {REBOOT} yes:yes:inherit\n"),
    );
    tree.privs(&["diff"]).exits(3).prints(
        "Looser: 1 action\n\n  \
           org.example.power\n    \
             org.example.power.reboot  Do org.example.power.reboot\n      \
               looser  remote, inactive  auth_admin  ->  yes  for guest, plain, group staff\n\n\
         Stricter: 1 action\n\n  \
           org.example.disks\n    \
             org.example.disks.format  Do org.example.disks.format\n      \
               stricter  active  yes  ->  no  for everyone\n\n",
    );
}

#[test]
fn other_rules_and_imply_are_in_play() {
    let tree = Tree::applied("");
    tree.rules(
        "10-early.rules",
        format!(
            "polkit.addRule(function (action) {{ if (action.id == '{FORMAT}') return 'no'; }});"
        ),
    );
    tree.write(
        LOCAL,
        format!("{FORMAT} yes\n{FIRMWARE} yes:inherit:inherit\n"),
    );
    assert_eq!(
        changes(&tree, "plain", &[]),
        [FIRMWARE, REBOOT].map(|id| format!("{id} remote auth_admin yes looser"))
    );
}

#[test]
fn a_grant_to_a_group_with_no_members_still_shows() {
    let tree = Tree::applied("");
    tree.write(LOCAL, format!("unix-group:future {MOUNT} yes\n"));
    tree.privs(&["diff"]).exits(3).stdout_has("group future");
}

#[test]
fn profile_previews_a_switch() {
    assert_eq!(
        changes(&Tree::applied(""), "plain", &["--profile", "restrictive"]),
        [
            format!("{MOUNT} inactive auth_admin no stricter"),
            format!("{MOUNT} active yes no stricter")
        ]
    );
}

#[test]
fn local_previews_a_file_from_elsewhere_and_reports_its_errors() {
    let (tree, repository) = (Tree::applied(""), Tree::empty());
    let path = repository.path("site.local");
    let flags = ["--local", path.to_str().unwrap()];
    repository.write("site.local", format!("{MOUNT} yes:inherit:inherit\n"));
    assert_eq!(
        changes(&tree, "plain", &flags),
        [format!("{MOUNT} remote no yes looser")]
    );
    repository.write("site.local", "\na.b maybe\n");
    tree.refuses(&[&["diff"], &flags[..]].concat())
        .stderr_has("site.local:2");
}

#[test]
fn against_shows_new_actions_and_new_administrators() {
    let (tree, image) = (Tree::applied(""), Tree::applied(""));
    let flags = ["--against", image.root().to_str().unwrap()];
    tree.privs(&[&["diff"], &flags[..]].concat()).succeeds();
    image.declare(&[Action::new("org.example.new", "no:no:yes")]);
    assert_eq!(
        changes(&tree, "plain", &flags),
        ["org.example.new active absent yes looser"]
    );
    image.rules(
        "10-admins.rules",
        "polkit.addAdminRule(function () { return ['unix-group:wheel', 'unix-user:guest']; });",
    );
    let widened = format!("{FORMAT} remote auth_admin auth_admin looser");
    assert!(changes(&tree, "plain", &flags).contains(&widened));
}

#[test]
fn a_file_from_another_generator_is_compared_by_its_decisions() {
    let tree = Tree::example();
    let generated = |results: &str| {
        format!(
            "polkit.addRule(function (action, subject) {{\n\
             var row = {{ '{MOUNT}': {results} }}[action.id];\n\
             return row && row[subject.local ? (subject.active ? 2 : 1) : 0];\n}});"
        )
    };
    tree.write(GENERATED, generated("['no', 'auth_admin', 'yes']"));
    tree.privs(&["diff"]).succeeds();
    tree.write(GENERATED, generated("['no', 'no', 'yes']"));
    assert_eq!(
        changes(&tree, "plain", &[]),
        [format!("{MOUNT} inactive no auth_admin looser")]
    );
}

#[test]
fn a_line_for_an_action_that_is_not_installed_is_listed_apart() {
    let tree = Tree::applied("");
    tree.write(LOCAL, "org.example.later yes\n");
    tree.privs(&["diff"])
        .succeeds()
        .stdout_has("org.example.later  upstream -> yes");
}
