//! What users stored with a released version keeps working. Add files to `tests/released`; never
//! change one.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::opensuse::{RETAINED, SCRIPT};
use crate::support::polkitd::Session;
use crate::support::{ADMIN_RULE, GENERATED, LOCAL, PEOPLE, Table, Tree};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/50-site.local";
const EXPECTATIONS: &str = "/etc/polkit-default-privs/tests.d/site.toml";

/// [`Tree::example`] as 0.1.0 left it after `push --owner site` with a profile, a drop-in and
/// expectations, and `set org.example.disks.format no:no:auth_admin`.
fn host_of_0_1_0() -> Tree {
    Tree::of_release("0.1.0")
}

/// The same for 0.2.0. Its drop-in has an `administrators` line and a line with conditions, and
/// the `set` was of `org.example.disks.format no`.
fn host_of_0_2_0() -> Tree {
    Tree::of_release("0.2.0")
}

#[test]
fn the_files_of_0_1_0_decide_as_they_did_before_and_after_applying() {
    let tree = host_of_0_1_0();
    let assert_decides_as_released = || {
        for (action, user, results) in [
            (MOUNT, "plain", "no"),
            (FORMAT, "plain", "no:no:auth_admin"),
            (FORMAT, "netop", "no:no:auth_self"),
            (REBOOT, "plain", UPSTREAM),
            (REBOOT, "guest", "no"),
            (FIRMWARE, "guest", "no"),
        ] {
            assert_eq!(tree.triple(action, user), results, "{action} for {user}");
        }
    };
    assert_decides_as_released();
    assert_ne!(tree.state(), "edited");
    tree.privs(&["profile"]).succeeds().prints("restrictive\n");
    tree.privs(&["diff"]).succeeds();
    let before = tree.snapshot();
    tree.privs(&["apply"]).succeeds();
    let changes = tree.changes_since(&before);
    assert!(changes.iter().all(|path| path == GENERATED), "{changes:?}");
    assert_eq!(tree.state(), "current");
    assert_decides_as_released();
}

#[test]
fn unset_removes_the_lines_that_set_repeated_in_0_1_0() {
    let tree = host_of_0_1_0();
    assert!(tree.read(LOCAL).contains("# kept from "));
    tree.remove(EXPECTATIONS);
    tree.privs(&["unset", FORMAT]).succeeds();
    assert_eq!(tree.read(LOCAL), "");
    assert_eq!(tree.triple(FORMAT, "plain"), UPSTREAM);
    assert_eq!(
        tree.triple(FORMAT, "netop"),
        "auth_admin:auth_admin:auth_self"
    );
}

#[test]
fn version_1_expectations_pass_and_refuse_a_change_that_breaks_them() {
    let tree = host_of_0_1_0();
    tree.privs(&["test"])
        .succeeds()
        .stdout_has("4 passed, 0 failed")
        .stdout_has("1 skipped");
    tree.refuses(&["set", MOUNT, "yes"])
        .stderr_has("Nobody uses disks over SSH");
    tree.privs(&["set", MOUNT, "no:no:yes"]).succeeds();
}

#[test]
fn a_file_pushed_by_0_1_0_still_belongs_to_its_owner() {
    let (tree, empty) = (host_of_0_1_0(), Tree::empty());
    tree.remove(EXPECTATIONS);
    let directory = empty.root().to_str().unwrap();
    for (owner, stays) in [("other", true), ("site", false)] {
        tree.privs(&["push", "--owner", owner, "--drop-ins", directory])
            .succeeds();
        assert_eq!(tree.exists(DROP_IN), stays, "after a push by {owner}");
    }
    assert_eq!(tree.triple(REBOOT, "guest"), UPSTREAM);
}

#[test]
fn a_format_1_rules_file_is_known_as_ours_and_means_what_its_profile_means() {
    let tree = Tree::example();
    tree.select_profiles("local")
        .write(LOCAL, include_str!("../released/format-1.local"))
        .write(GENERATED, include_str!("../released/format-1.rules"));
    assert_ne!(tree.state(), "edited");
    assert_eq!(tree.triple(MOUNT, "plain"), "no:auth_admin_keep:yes");
    assert_eq!(tree.triple(FORMAT, "admin"), "no:auth_admin:auth_self");
    tree.privs(&["diff"]).succeeds();
    tree.privs(&["reset"]).succeeds().stderr_is_empty();
}

/// With the details that the drop-in of 0.2.0 tests.
fn decisions(tree: &Tree) -> Table {
    let details = ["--detail=drive.bus=sata", "--detail=id.label=my disk 2"];
    Table::of_matrix(tree, &PEOPLE, &details).unwrap()
}

#[test]
fn the_two_generated_files_of_0_2_0_are_current_and_keep_their_digest() {
    let tree = host_of_0_2_0();
    let (files, before) = (tree.snapshot(), decisions(&tree));
    assert_eq!(before.triple(MOUNT, "netop"), "yes");
    assert_eq!(
        before.answer(REBOOT, "netop", Session::Remote).who,
        "guest,plain"
    );
    let assert_is_current = || {
        let status = tree
            .privs(&["status", "--format", "json"])
            .succeeds()
            .json();
        let released = "sha256:3409668519f2e1ff5d03b76c8ebb07ba01c9bb60a9e578353e50e7f9c2b40780";
        assert_eq!(
            [&status["digest"], &status["installed_digest"]],
            [released; 2]
        );
    };
    assert_is_current();
    tree.privs(&["diff"]).succeeds();
    tree.privs(&["apply"]).succeeds().prints("");
    tree.assert_unchanged(&files);

    tree.privs(&["set", REBOOT, "no"])
        .stdout_has("0 actions looser")
        .stderr_lacks("edited")
        .stderr_lacks("amounts to root");
    tree.privs(&["unset", REBOOT]).succeeds();
    assert_eq!(tree.changes_since(&files), [ADMIN_RULE, GENERATED]);
    assert_eq!(decisions(&tree), before);
    assert_is_current();
}

#[test]
fn the_expectations_and_the_history_of_0_2_0_still_work() {
    let tree = host_of_0_2_0();
    tree.privs(&["test"]).stdout_has("2 passed, 0 failed");
    tree.refuses(&["set", MOUNT, "yes"])
        .stderr_has("Only netop mounts disks");
    tree.refuses(&["set", "administrators", "unix-user:netop"])
        .stderr_has("Staff are the administrators");
    tree.privs(&["history"])
        .stdout_has("push -q --owner site")
        .stdout_has(&format!("+{FORMAT} no"));
    tree.privs(&["undo"]).succeeds();
    assert_eq!(tree.triple(FORMAT, "netop"), UPSTREAM);
    tree.privs(&["undo", "1", "--force"]).succeeds();
    assert!(!tree.exists(DROP_IN) && !tree.exists(ADMIN_RULE));
}

#[test]
fn beside_opensuses_script_the_lines_that_0_2_0_applied_are_retained_and_no_others() {
    for (pending, state) in [("", "current"), ("* yes", "stale"), ("a.b maybe", "")] {
        let tree = host_of_0_2_0();
        let before = decisions(&tree);
        tree.write(SCRIPT, include_str!("../support/opensuse.sh"))
            .append(DROP_IN, pending);
        tree.privs(&["hook", "installed"])
            .prints("")
            .stderr_is_empty();
        assert!(tree.exists(RETAINED));
        for _ in 0..2 {
            assert_eq!(decisions(&tree), before, "{pending}");
            assert!(state.is_empty() || tree.state() == state, "{pending}");
            tree.run_opensuses_script();
        }
        tree.write(
            "/etc/polkit-default-privs.restrictive",
            format!("{MOUNT} auth_self\n"),
        );
        assert_eq!(
            tree.run_opensuses_script().triple(MOUNT, "admin"),
            "auth_self"
        );
    }
}
