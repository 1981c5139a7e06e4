//! `check`, and the flags that describe a subject.

use crate::rule;
use crate::support::example::{FORMAT, MOUNT};
use crate::support::{Run, Tree};

/// `check ACTION`, with the other arguments separated by spaces.
#[track_caller]
pub fn check(tree: &Tree, action: &str, arguments: &str) -> Run {
    let words = ["check", action].into_iter().chain(arguments.split(' '));
    tree.privs(&words.collect::<Vec<_>>())
}

#[test]
fn it_prints_the_word_and_exits_0_only_for_yes() {
    let tree = Tree::applied("");
    for (session, word, code) in [
        ("remote", "no\n", 3),
        ("none", "no\n", 3),
        ("inactive", "auth_admin\n", 3),
        ("active", "yes\n", 0),
    ] {
        check(&tree, MOUNT, &format!("--user plain --session {session}"))
            .exits(code)
            .prints(word)
            .stderr_is_empty();
    }
    check(&tree, MOUNT, "--user root --session none").succeeds();
    check(&tree, MOUNT, "--user plain").exits(2);
}

#[test]
fn a_mistyped_action_or_user_is_an_error_with_a_suggestion() {
    let tree = Tree::example();
    check(
        &tree,
        "org.example.disk.mount",
        "--user root --session none",
    )
    .exits(1)
    .stderr_has(&format!("did you mean {MOUNT}"));
    check(&tree, MOUNT, "--user plian --session none")
        .exits(1)
        .stderr_has("did you mean `plain`?");
}

#[test]
fn with_a_group_the_user_need_not_exist() {
    let tree = Tree::applied(&format!("unix-group:lab {MOUNT} yes\n"));
    check(&tree, MOUNT, "--user new --group lab --session remote").succeeds();
    check(&tree, MOUNT, "--user new --group other --session remote").exits(3);
}

#[test]
fn details_reach_the_rules_and_json_names_the_deciding_line() {
    let tree = Tree::example();
    let body = "if (action.lookup('drive') == 'a=b')\n  return polkit.Result.AUTH_ADMIN_KEEP;";
    tree.rules("10-drive.rules", rule(body));
    let flags = "--user plain --session active --detail drive=a=b --format json";
    let cell = check(&tree, FORMAT, flags).exits(3).json();
    assert_eq!(cell["result"], "auth_admin_keep");
    assert_eq!(cell["source"]["line"], 3);
    assert_eq!(
        cell["authenticators"],
        serde_json::json!(["admin", "backup-admin"])
    );
}

#[test]
fn the_version_decides_which_files_and_attributes_exist() {
    let tree = Tree::example();
    tree.write(
        "/run/polkit-1/rules.d/10-new.rules",
        rule("return subject.uid === 2001 ? 'auth_self' : 'no';"),
    );
    for (version, word) in [
        ("0.105", "yes"),
        ("125", "yes"),
        ("126", "no"),
        ("127", "auth_self"),
    ] {
        let flags = format!("--user plain --session active --polkit-version {version}");
        check(&tree, FORMAT, &flags).prints(&format!("{word}\n"));
    }
}

#[test]
fn it_needs_no_rights_but_an_unreadable_rules_directory_is_an_error() {
    const DIRECTORY: &str = "/etc/polkit-1/rules.d";
    let tree = Tree::applied("");
    let command = ["check", MOUNT, "--user", "plain", "--session", "remote"];
    tree.privs_unprivileged(&command).prints("no\n");
    let run = tree.chmod(DIRECTORY, 0).privs_unprivileged(&command);
    tree.chmod(DIRECTORY, 0o755);
    run.exits(1).prints("").stderr_has(DIRECTORY);
}

#[test]
fn broken_files_are_reported_beside_the_answer() {
    let tree = Tree::example();
    tree.rules("10-arrow.rules", "\npolkit.addRule(() => 'yes');")
        .rules("20-throws.rules", rule("['a'].includes('a');"))
        .write(
            "/usr/share/polkit-1/actions/cut.policy",
            "<policyconfig>\n<action",
        );
    check(&tree, FORMAT, "--user plain --session active")
        .prints("no\n")
        .stderr_has("10-arrow.rules:2")
        .stderr_has("20-throws.rules:2")
        .stderr_has("cut.policy:2");
}

#[test]
fn the_seat_the_session_id_and_the_unit_can_be_given() {
    let tree = Tree::example();
    tree.set_polkit("126");
    for (flags, seen) in [
        ("--session active", "seat0 1 null undefined"),
        (
            "--session active --no-session-id",
            "null null null undefined",
        ),
        (
            "--session inactive --seat seat1 --session-id c2",
            "seat1 c2 null undefined",
        ),
        ("--session none --session-id 7", "null 7 null undefined"),
        (
            "--session none --system-unit a.service --no-new-privileges",
            "null null a.service true",
        ),
    ] {
        tree.rules(
            "10-login.rules",
            format!(
                "polkit.addRule(function (action, s) {{ \
                 var seen = [s.seat, s.session, s.system_unit, s.no_new_privileges].map(String); \
                 return seen.join(' ') == '{seen}' ? 'auth_self_keep' : 'no'; }});"
            ),
        );
        let flags = format!("--user plain {flags}");
        check(&tree, MOUNT, &flags)
            .prints("auth_self_keep\n")
            .stderr_is_empty();
        tree.privs(&Vec::from_iter(
            ["explain", MOUNT].into_iter().chain(flags.split(' ')),
        ))
        .stdout_has("auth_self_keep");
    }
    check(&tree, MOUNT, "--user plain --session remote --seat seat1")
        .stderr_has("only a local login has a seat");
    check(
        &tree,
        MOUNT,
        "--user plain --session active --seat seat1 --no-session-id",
    )
    .exits(2);
}
