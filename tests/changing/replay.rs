//! `diff --replay`

use serde_json::{Value, json};

use crate::support::example::{FORMAT, MOUNT, REBOOT};
use crate::support::{Run, Tree, saved_forms};

/// A line of a recording, with `changed` laid over a usual one.
fn check(changed: Value) -> String {
    let mut record = json!({
        "time": "2026-01-01T10:00:00.000Z", "action": MOUNT, "user": "plain",
        "groups": ["plain", "staff"], "session": "active", "details": {},
        "program": "/usr/bin/udisksctl", "result": "yes", "source": null,
    });
    let fields = record.as_object_mut().unwrap();
    fields.extend(changed.as_object().unwrap().clone());
    format!("{record}\n")
}

fn replay(tree: &Tree, recording: impl AsRef<[u8]>, flags: &[&str]) -> Run {
    tree.write("/recording", recording)
        .privs(&[&["diff", "--replay", "/recording"], flags].concat())
}

#[test]
fn it_names_the_recorded_checks_that_a_profile_would_decide_otherwise() {
    let recording = check(json!({})).repeat(2) + &check(json!({"action": FORMAT}));
    let tree = Tree::applied("");
    replay(&tree, &recording, &["--profile", "restrictive"])
        .exits(3)
        .prints(&format!(
            "Stricter: 2 checks\n\n  plain active udisksctl  {MOUNT}  (2 times)\n    \
             yes -> no  /etc/polkit-default-privs.restrictive:1\n\n\
             Of 3 recorded checks, 2 would be decided otherwise.\n"
        ));
    replay(&tree, &recording, &[]).succeeds();
    let only_looser = ["--profile", "restrictive", "--fail-on", "looser"];
    replay(&tree, &recording, &only_looser).succeeds();
}

#[test]
fn the_recorded_groups_details_and_unit_count_and_not_todays_accounts() {
    let tree = Tree::applied("");
    let rule = "polkit.addRule(function (action, subject) {
        if (subject.isInGroup('gone') && action.lookup('disk') == 'sda' &&
            subject.system_unit == 'a.service') return 'yes';
    });";
    tree.rules("10-own.rules", rule);
    let refused = |group, disk, unit| {
        check(json!({
            "user": "former", "groups": [group], "details": {"disk": disk}, "system_unit": unit,
            "session": "none", "result": "no",
        }))
    };
    let recording = [
        refused("other", "sda", "a.service"),
        refused("gone", "sdb", "a.service"),
        refused("gone", "sda", "b.service"),
        refused("gone", "sda", "a.service"),
    ];
    let told = replay(&tree, recording.concat(), &["--format", "json"]).exits(3);
    let told = told.json();
    let [change] = &told["changes"].as_array().unwrap()[..] else {
        panic!("{told}");
    };
    assert_eq!(change["first_line"], 4);
    assert_eq!([&change["after"], &change["direction"]], ["yes", "looser"]);
    assert_eq!(change["is_installed"], true);
}

#[test]
fn a_check_whose_subject_is_not_known_is_undetermined_where_that_matters() {
    let tree = Tree::applied(&format!("{FORMAT} no\n"));
    for unknown in [json!({"user": null}), json!({"session": null})] {
        (replay(&tree, check(unknown), &[]).exits(4))
            .stdout_has("Undetermined: 1 check")
            .stdout_lacks("No decision changes");
    }
    let anywhere = check(json!({"action": FORMAT, "session": null, "result": "no"}));
    replay(&tree, anywhere, &[]).succeeds();
}

#[test]
fn another_tree_can_lack_an_action_or_have_other_administrators() {
    let (tree, other) = (Tree::applied(""), Tree::applied(""));
    let against = ["--against", other.root().to_str().unwrap()];
    other.rules(
        "10-admins.rules",
        "polkit.addAdminRule(function () { return ['unix-user:guest']; });",
    );
    let remote = json!({"action": REBOOT, "session": "remote", "result": "auth_admin"});
    (replay(&tree, check(remote), &against).exits(3))
        .stdout_has("Looser")
        .stdout_has("admin, backup-admin -> guest");
    other.remove("/usr/share/polkit-1/actions");
    (replay(&tree, check(json!({})), &against).exits(3)).stdout_has("yes -> not registered");
}

#[test]
fn errors_and_gaps_in_a_recording_are_told() {
    let tree = Tree::applied("");
    let recording = check(json!({"missed_before": 7})) + &check(json!({"result": "error"}));
    (replay(&tree, recording, &[]).succeeds())
        .stdout_has("Left out: 1 check that ended in an error")
        .stderr_has("lacks 7 checks");
    replay(&tree, "", &[]).stdout_has("holds no checks");
}

#[test]
fn a_line_that_is_no_check_is_an_error_with_its_number() {
    let (tree, good) = (Tree::applied(""), check(json!({})));
    for (bad, cause) in [
        (&good[..40], "EOF"),
        ("10:00:00  plain active", "no recorded check"),
        (r#"{"action": "a", "result": "no"}"#, "missing field `user`"),
        (&check(json!({"result": "maybe"})), "`maybe` is no result"),
    ] {
        (replay(&tree, format!("{good}\n{bad}"), &[]).exits(1))
            .stderr_has("/recording:3")
            .stderr_has(cause)
            .prints("");
    }
}

#[test]
fn a_recording_reads_the_same_however_it_was_saved() {
    let tree = Tree::applied("");
    for bytes in saved_forms(&check(json!({})).repeat(2)) {
        (replay(&tree, bytes, &["--profile", "restrictive"]).exits(3)).stdout_has("(2 times)");
    }
}
