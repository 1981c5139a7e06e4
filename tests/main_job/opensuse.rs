//! Beside openSUSE's script, which writes the rules file too.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::opensuse::{END, RETAINED};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{GENERATED, LOCAL, PEOPLE, Table, Tree};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/site.local";
const PROFILE: &str = "/etc/polkit-default-privs.standard";

fn host() -> Tree {
    let tree = Tree::example();
    tree.add_user("o'brien", 3000)
        .add_user("CORP\\uma", 3001)
        .add_opensuses_script();
    tree
}

/// With a line of each kind applied. A later rule shows where `upstream` leads.
fn host_with_our_lines() -> Tree {
    let tree = host();
    let later = format!(
        "polkit.addRule(function (action) {{ if (action.id == '{MOUNT}') return 'auth_self_keep'; }});"
    );
    tree.rules("95-later.rules", later)
        .write(
            DROP_IN,
            format!(
                "unix-user:guest * no\nunix-user:netop {MOUNT} upstream\n\
                 mandatory unix-user:admin {FORMAT} auth_self\nadministrators unix-user:netop\n"
            ),
        )
        .write(LOCAL, format!("{FIRMWARE} no\n{REBOOT} yes\n"));
    tree.privs(&["apply"]).succeeds();
    tree
}

fn decisions(tree: &Tree) -> Table {
    Table::of_matrix(tree, &PEOPLE, &[]).unwrap()
}

#[test]
fn a_run_of_their_script_changes_no_decision_and_leaves_nothing_to_do_or_to_say() {
    let tree = host_with_our_lines();
    let (before, findings) = (decisions(&tree), tree.privs(&["lint"]).stdout);
    assert!(
        tree.run_opensuses_script()
            .read(GENERATED)
            .contains("automatically")
    );
    assert!(decisions(&tree).0 == before.0);
    assert_eq!(tree.triple(MOUNT, "netop"), "auth_self_keep");
    assert_eq!(tree.state(), "current");
    let files = tree.snapshot();
    tree.privs(&["apply"]).prints("").stderr_is_empty();
    tree.assert_unchanged(&files);
    tree.privs(&["diff"]).succeeds().stderr_is_empty();
    tree.privs(&["lint"]).prints(&findings);
    tree.privs(&["explain", MOUNT, "--user", "guest"])
        .stdout_has(&format!("{DROP_IN}:1"));
    tree.privs(&["set", FORMAT, "no:no:no"])
        .stdout_has("0 actions looser, 1 stricter")
        .stderr_lacks("openSUSE");
}

#[test]
fn with_a_malformed_or_refused_drop_in_the_applied_lines_stay_and_their_update_counts() {
    let tree = host_with_our_lines();
    let expectation = format!(
        "version = 2\n[[expect]]\naction = \"{FORMAT}\"\nuser = \"guest\"\nresult = \"no\"\n"
    );
    tree.write("/etc/polkit-default-privs/tests.d/site.toml", expectation);
    let other = "/etc/polkit-default-privs/local.d/zz.local";
    for (line, update) in [("a.b maybe", "no"), ("unix-user:guest * yes", "auth_self")] {
        tree.write(other, line).refuses(&["apply"]);
        tree.write(PROFILE, format!("{MOUNT} {update}\n"))
            .run_opensuses_script();
        assert_eq!(tree.triple(FORMAT, "guest"), "no");
        assert_eq!(tree.triple(MOUNT, "plain"), update);
        assert_ne!(tree.privs(&["status"]).code, Some(0));
        tree.privs(&["test"]).succeeds();
    }
    assert_eq!(tree.remove(other).state(), "current");
}

#[test]
fn an_expectation_of_the_deciding_file_holds_after_their_script() {
    let tree = host_with_our_lines();
    let expect = |user, file| {
        format!(
            "[[expect]]\naction = \"{MOUNT}\"\nuser = \"{user}\"\nsession = \"remote\"\n\
             result = \"no\"\ndecided_by = \"{file}\"\n"
        )
    };
    let expectations = expect("guest", DROP_IN) + &expect("plain", PROFILE);
    let file = "/etc/polkit-default-privs/tests.d/site.toml";
    tree.write(file, format!("version = 2\n{expectations}"));
    tree.privs(&["test"]).succeeds();
    tree.run_opensuses_script().privs(&["test"]).succeeds();
    tree.append(file, expect("plain", DROP_IN));
    tree.privs(&["test"]).stdout_has("2 passed, 1 failed");
}

#[test]
fn in_their_local_file_their_script_can_withdraw_a_grant_and_lift_no_restriction() {
    let tree = host_with_our_lines();
    tree.write(LOCAL, format!("{FIRMWARE} yes\n"))
        .run_opensuses_script();
    assert_eq!(tree.triple(FIRMWARE, "plain"), "no");
    assert_eq!(tree.triple(REBOOT, "plain"), UPSTREAM);
    assert_eq!(tree.state(), "stale");
}

#[test]
fn our_change_does_not_wait_for_their_script() {
    let tree = host_with_our_lines();
    tree.run_opensuses_script();
    tree.privs(&["unset", REBOOT]).succeeds();
    assert_eq!(tree.triple(REBOOT, "plain"), UPSTREAM);
    tree.run_opensuses_script().select_profiles("restrictive");
    assert_eq!(tree.state(), "stale");
    tree.privs(&["apply"]).succeeds();
    assert_eq!(tree.triple(MOUNT, "plain"), "no");
    tree.privs(&["reset"]).succeeds();
    assert!(![GENERATED, RETAINED, END].iter().any(|it| tree.exists(it)));
}

#[test]
fn no_line_that_set_writes_changes_what_their_file_gives() {
    let tree = host();
    let theirs = decisions(&tree);
    for words in [
        &["unix-user:o'brien", MOUNT, "yes"][..],
        &["unix-user:CORP\\uma", MOUNT, "yes"],
        &["mandatory", "unix-user:o'brien", FORMAT, "no"],
        &["administrators", "unix-user:o'brien"],
        &[MOUNT, "id.label=A:yes:yes", "yes"],
        &[MOUNT, "id.label=\"it's\"", "yes"],
        &[MOUNT, "inherit:inherit:yes"],
        &[FORMAT, "upstream"],
    ] {
        let run = tree.privs(&[&["set"], words].concat()).succeeds();
        run.stderr_lacks("openSUSE's script");
    }
    let ours = Table::of_matrix(&tree, &["o'brien", "plain"], &[]).unwrap();
    assert_eq!(ours.triple(MOUNT, "o'brien"), "yes");
    tree.run_opensuses_script();
    assert!(
        Table::of_matrix(&tree, &["o'brien", "plain"], &[])
            .unwrap()
            .0
            == ours.0
    );
    assert_eq!(tree.state(), "current");

    tree.privs(&["unset", MOUNT, "id.label=\"it's\""])
        .stderr_lacks("no such line");
    tree.privs(&["reset"]).succeeds();
    assert!(decisions(tree.run_opensuses_script()).0 == theirs.0);
}

#[test]
fn such_a_line_typed_by_hand_gets_a_warning_and_does_no_harm_once_applied() {
    for (line, message) in [
        (
            format!("unix-user:\"o'brien\" {FORMAT} no"),
            "invalid JavaScript",
        ),
        ("  #don't touch".to_owned(), "invalid JavaScript"),
        (format!("{MOUNT} id.label=A:yes:yes yes"), "misreads"),
        (format!("{MOUNT} inherit:inherit:no"), "misreads"),
    ] {
        let tree = host();
        tree.write(LOCAL, format!("{line}\n"));
        tree.privs(&["apply"])
            .succeeds()
            .stderr_has(&format!("{LOCAL}:1"))
            .stderr_has(message);
        tree.privs(&["lint"]).stdout_has("opensuse-misread");
        let before = decisions(&tree);
        assert!(
            decisions(tree.run_opensuses_script()).0 == before.0,
            "{line}"
        );
    }
    let elsewhere = Tree::applied(&format!("{MOUNT} inherit:inherit:no\n"));
    elsewhere.privs(&["lint"]).stdout_lacks("opensuse");
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_keeps_to_our_lines_through_a_run_of_their_script() {
    isolated(|| {
        let tree = host_with_our_lines();
        let polkitd = Daemon::polkitd(&tree);
        let answers = || {
            let cells = [MOUNT, FORMAT, REBOOT, FIRMWARE].map(|id| PEOPLE.map(|user| (id, user)));
            let cells = cells.as_flattened().iter();
            Vec::from_iter(cells.map(|(id, user)| polkitd.ask(id, user, Session::Inactive)))
        };
        let before = answers();
        polkitd.reloading(|| tree.run_opensuses_script());
        assert_eq!(answers(), before);
        let netop = polkitd.ask(MOUNT, "netop", Session::Remote);
        assert_eq!(netop.result, "auth_self_keep");
    });
}
