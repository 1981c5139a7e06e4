//! What users stored with a released version keeps working. Add files to `tests/released`; never
//! change one.

use std::path::Path;

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, Tree};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/50-site.local";
const EXPECTATIONS: &str = "/etc/polkit-default-privs/tests.d/site.toml";

/// [`Tree::example`] as 0.1.0 left it after `push --owner site` with a profile, a drop-in and
/// expectations, and `set org.example.disks.format no:no:auth_admin`.
fn host_of_0_1_0() -> Tree {
    let tree = Tree::example();
    let files = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/0.1.0/etc");
    tree.copy_in(Path::new(files), "/etc");
    tree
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
