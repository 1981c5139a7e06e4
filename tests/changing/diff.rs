//! `diff`

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, GENERATED, LOCAL, Tree};

/// The changes for everyone, each as `ACTION SESSION BEFORE AFTER DIRECTION`.
#[track_caller]
fn changes(tree: &Tree, flags: &[&str]) -> Vec<String> {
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
        .filter(|change| change["condition"] == "everyone")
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
           org.example.power.reboot  Do org.example.power.reboot\n    \
             auth_admin  ->  yes  for members of staff (remote, inactive)\n\n\
         Stricter: 1 action\n\n  \
           org.example.disks.format  Do org.example.disks.format\n    \
             yes  ->  no  for everyone (active)\n\n",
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
        changes(&tree, &[]),
        [FIRMWARE, REBOOT].map(|id| format!("{id} remote auth_admin yes looser"))
    );
}

#[test]
fn a_grant_to_a_group_with_no_members_still_shows() {
    let tree = Tree::applied("");
    tree.write(LOCAL, format!("unix-group:future {MOUNT} yes\n"));
    tree.privs(&["diff"])
        .exits(3)
        .stdout_has("members of future");
    tree.write(LOCAL, format!("unix-group:staff {MOUNT} yes\n"));
    let diff = tree.privs(&["diff", "--format", "json"]).json();
    assert_eq!(
        diff["changes"][0]["accounts"],
        serde_json::json!(["plain", "guest"])
    );
}

#[test]
fn profile_previews_a_switch() {
    assert_eq!(
        changes(&Tree::applied(""), &["--profile", "restrictive"]),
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
        changes(&tree, &flags),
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
        changes(&tree, &flags),
        ["org.example.new active absent yes looser"]
    );
    image.rules(
        "10-admins.rules",
        "polkit.addAdminRule(function () { return ['unix-group:wheel', 'unix-user:guest']; });",
    );
    let widened = format!("{FORMAT} remote auth_admin auth_admin looser");
    assert!(changes(&tree, &flags).contains(&widened));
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
        changes(&tree, &[]),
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

#[test]
fn fail_on_looser_passes_what_is_only_stricter() {
    let tree = Tree::applied("");
    let gate = || tree.privs(&["diff", "--fail-on", "looser"]);
    tree.write(LOCAL, format!("{FORMAT} no\n"));
    gate().succeeds().stdout_has("Stricter");
    tree.append(LOCAL, format!("unix-group:future {FORMAT} unit=a yes\n"));
    gate().exits(3);
}

#[test]
fn a_helper_leaves_only_its_own_requests_undetermined() {
    let tree = Tree::applied("");
    tree.rules(
        "10-helper.rules",
        format!(
            "polkit.addRule(function (action) {{\n\
             if (action.id == '{FORMAT}' && polkit.spawn(['/bin/check']) == 'ok') return 'yes';\n}});"
        ),
    );
    tree.privs(&["diff"])
        .succeeds()
        .prints("No decision changes.\n");
    tree.write(LOCAL, format!("{FORMAT} no\n"));
    tree.privs(&["diff"])
        .exits(4)
        .stdout_lacks("No decision changes")
        .stdout_has("10-helper.rules:2");
    tree.privs(&["diff", "--fail-on", "looser"]).succeeds();
    let open = tree.privs(&["diff", "--format", "json"]).json()["undetermined"].clone();
    assert_eq!(
        open,
        serde_json::json!([{
            "action": FORMAT,
            "file": "/etc/polkit-1/rules.d/10-helper.rules",
            "line": 2,
            "reason": "it depends on the helper `/bin/check`",
            "may_loosen": false,
        }])
    );
    tree.write(LOCAL, format!("{FORMAT} yes\n"));
    tree.privs(&["diff", "--fail-on", "looser"]).exits(4);
}

#[test]
fn the_rows_do_not_grow_with_the_accounts() {
    let tree = Tree::applied("");
    for number in 0..300 {
        tree.add_user(&format!("user{number}"), 5000 + number);
    }
    tree.write(LOCAL, format!("{FORMAT} inherit:inherit:no\n"));
    let diff = tree.privs(&["diff", "--format", "json"]).json();
    assert_eq!(diff["changes"].as_array().unwrap().len(), 1);
    assert_eq!(
        diff["changes"][0]["accounts"].as_array().unwrap().len(),
        100
    );
    assert_eq!(diff["people_not_tried"], 205);
}

#[test]
fn a_line_for_root_counts_where_root_is_checked() {
    const ACTION: &str = "org.freedesktop.login1.reboot-ignore-inhibit";
    let tree = Tree::applied("");
    tree.declare(&[Action::new(ACTION, "yes")]);
    tree.write(
        LOCAL,
        format!("unix-user:root {ACTION} no\nunix-user:root {FORMAT} no\n"),
    );
    tree.privs(&["diff", "--polkit-version", "122"]).succeeds();
    tree.privs(&["diff", "--polkit-version", "126"])
        .exits(3)
        .stdout_has("for user root")
        .stdout_lacks(FORMAT);
}

#[test]
#[ignore = "needs the Debian trees"]
fn nothing_is_undetermined_in_debians_packages() {
    for make in [Tree::debian, Tree::debian_13] {
        let (bare, whole) = (make(), make());
        bare.remove("/usr/share/polkit-1/rules.d");
        whole.install_pkla();
        let against = whole.root().to_str().unwrap();
        let diff = bare
            .privs(&["diff", "--against", against, "--format", "json"])
            .exits(3)
            .json();
        assert_eq!(diff["undetermined"], serde_json::json!([]));
    }
}

#[test]
fn an_account_that_gets_uid_0_is_a_change_and_is_root() {
    let (tree, image) = (Tree::applied(""), Tree::applied(""));
    image.add_user("toor", 0);
    let compare = |old: &Tree, new: &Tree| {
        old.privs(&[
            "diff",
            "--fail-on",
            "looser",
            "--against",
            new.root().to_str().unwrap(),
        ])
    };
    compare(&tree, &image)
        .exits(3)
        .stdout_has("yes  for user toor, whose account differs")
        .stdout_lacks("Undetermined");
    compare(&image, &tree).succeeds().stdout_has("Stricter");
    image
        .privs(&["who-can", "--become-root"])
        .stdout_has("uid 0: toor");
}

#[test]
fn a_program_that_moves_to_another_action_is_not_called_no_change() {
    let (tree, image) = (Tree::applied(""), Tree::applied(""));
    let shell = "<annotate key='org.freedesktop.policykit.exec.path'>/bin/sh</annotate>";
    for (tree, annotation) in [(&tree, ""), (&image, shell)] {
        let policy = format!(
            "<policyconfig><action id='org.example.tool'>{annotation}</action></policyconfig>"
        );
        tree.write("/usr/share/polkit-1/actions/tool.policy", policy);
    }
    tree.privs(&["diff", "--against", image.root().to_str().unwrap()])
        .exits(4)
        .stdout_has("exec.path");
}

#[test]
fn todays_accounts_are_tried_on_a_test_that_is_not_modelled() {
    let (tree, image) = (Tree::applied(""), Tree::applied(""));
    image.rules(
        "10-odd.rules",
        "polkit.addRule(function (a, s) { if (s.user.replace('pl', '') == 'ain') return 'yes'; });",
    );
    tree.privs(&["diff", "--against", image.root().to_str().unwrap()])
        .exits(3)
        .stdout_has("such as that of user plain")
        .stdout_has("Undetermined");
}
