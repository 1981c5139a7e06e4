//! Warnings for lines that will not do what they say.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{LOCAL, Tree};

#[test]
fn the_printed_lines_achieve_what_imply_defeats() {
    let tree = Tree::example();
    let remedy = format!("{FIRMWARE} inherit:inherit:no");
    tree.write(LOCAL, format!("{REBOOT} no\n"));
    tree.set_default_privs(&[])
        .succeeds()
        .stderr_has(&format!("{LOCAL}:1"))
        .stderr_has(&remedy);
    assert_eq!(tree.triple(REBOOT, "plain"), "no:no:yes");
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();

    tree.append(LOCAL, remedy);
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    assert_eq!(tree.triple(REBOOT, "plain"), "no");
}

#[test]
fn with_implying_writes_those_lines_and_restricts_nobody_else() {
    let tree = Tree::applied("");
    let command = ["set", "unix-user:guest", REBOOT, "no"];
    tree.privs(&command)
        .succeeds()
        .stderr_has("--with-implying");
    for _ in 0..2 {
        tree.privs(&[&command[..], &["--with-implying"]].concat())
            .succeeds()
            .stderr_is_empty();
        assert_eq!(tree.read(LOCAL).lines().count(), 2);
    }
    assert_eq!(tree.triple(REBOOT, "guest"), "no");
    assert_eq!(tree.triple(FIRMWARE, "plain"), "auth_admin:auth_admin:yes");
}

#[test]
#[ignore = "needs the Debian tree"]
fn with_implying_stops_an_active_user_from_rebooting_debian() {
    const ACTION: &str = "org.freedesktop.login1.reboot";
    let tree = Tree::debian();
    tree.privs(&["set", ACTION, "no"])
        .succeeds()
        .stderr_has("set-reboot-to-firmware-setup");
    assert_eq!(tree.triple(ACTION, "plain"), "no:no:yes");
    tree.privs(&["set", "--with-implying", ACTION, "no"])
        .succeeds()
        .stderr_is_empty();
    assert_eq!(tree.triple(ACTION, "plain"), "no");
}

#[test]
fn an_earlier_rule_that_answers_first_is_named() {
    Tree::applied("")
        .rules(
            "10-staff.rules",
            "polkit.addRule(function (action, subject) {\n  if (subject.isInGroup('staff')) return 'yes';\n});",
        )
        .privs(&["set", MOUNT, "no"])
        .succeeds()
        .stderr_has("10-staff.rules:")
        .stderr_has("answers first");
}

#[test]
fn a_line_for_nothing_or_nobody_is_saved_with_a_warning() {
    for (words, warning) in [
        (&["org.example.disks.mout", "no"][..], MOUNT),
        (&["unix-group:weel", FORMAT, "no"], "no group `weel`"),
        (
            &["unix-user:root", FORMAT, "no"],
            "unless the mechanism has root checked",
        ),
    ] {
        let tree = Tree::applied("");
        tree.privs(&[&["set"], words].concat())
            .succeeds()
            .stderr_has(warning);
        assert_eq!(tree.read(LOCAL).trim(), words.join(" "));
    }
}

#[test]
fn a_host_whose_polkit_reads_no_rules_is_told_so() {
    Tree::applied("")
        .privs(&["set", MOUNT, "no", "--polkit-version", "0.105"])
        .succeeds()
        .stderr_has("reads no .rules files");
}
