//! Warnings for lines that will not do what they say.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, LOCAL, Tree};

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
fn unset_and_reset_remove_the_lines_of_with_implying_and_no_others() {
    let own = format!("{FIRMWARE} no:inherit:inherit\n");
    for (command, rest) in [
        ("unset", String::new()),
        ("reset", format!("{REBOOT} upstream\n")),
    ] {
        let tree = Tree::applied(&own);
        tree.privs(&["set", "--with-implying", REBOOT, "no"])
            .succeeds();
        assert_eq!(tree.triple(REBOOT, "plain"), "no");
        tree.privs(&[command, REBOOT])
            .succeeds()
            .stderr_has(&format!("{FIRMWARE} inherit:inherit:no"));
        let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(words(&tree.read(LOCAL)), words(&format!("{own}{rest}")));
    }
}

#[test]
fn with_implying_writes_its_lines_anew_for_a_new_value() {
    let tree = Tree::applied("");
    tree.privs(&["set", "--with-implying", REBOOT, "no"])
        .succeeds();
    tree.privs(&["set", REBOOT, "auth_admin"])
        .succeeds()
        .stderr_has("for the old value stay");
    tree.privs(&["set", "--with-implying", REBOOT, "auth_self"])
        .succeeds();
    assert_eq!(
        tree.triple(FIRMWARE, "plain"),
        "auth_admin:auth_admin:auth_self"
    );
    assert_eq!(tree.read(LOCAL).lines().count(), 2);
}

#[test]
fn unset_does_not_open_another_action_that_relied_on_those_lines() {
    let tree = Tree::applied("");
    tree.declare(&[Action::new("org.example.all", "no:no:yes").implies(&[MOUNT, FORMAT])]);
    for action in [MOUNT, FORMAT] {
        tree.privs(&["set", "--with-implying", action, "no"])
            .succeeds();
    }
    tree.privs(&["unset", MOUNT])
        .succeeds()
        .stderr_has("relied on them");
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
    tree.privs(&["unset", FORMAT]).succeeds();
    assert_eq!(tree.read(LOCAL), "");
}

#[test]
fn with_implying_gives_its_lines_the_same_conditions() {
    let tree = Tree::applied("");
    for _ in 0..2 {
        tree.privs(&["set", "--with-implying", REBOOT, "mode=hard", "no"])
            .succeeds();
        assert_eq!(tree.read(LOCAL).lines().count(), 2);
    }
    let check = [
        "check",
        REBOOT,
        "--user",
        "plain",
        "--session",
        "active",
        "--detail",
    ];
    tree.privs(&[&check[..], &["mode=hard"]].concat())
        .prints("no\n");
    assert_eq!(tree.triple(FIRMWARE, "plain"), "auth_admin:auth_admin:yes");
    tree.privs(&["unset", REBOOT, "mode=hard"]).succeeds();
    assert_eq!(tree.read(LOCAL), "");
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

#[test]
fn an_implying_action_needs_a_line_with_the_same_conditions() {
    let tree = Tree::applied("");
    let remedy = format!("{FIRMWARE} mode=kexec inherit:inherit:no");
    tree.write(LOCAL, format!("{REBOOT} mode=kexec no\n"));
    tree.set_default_privs(&[])
        .succeeds()
        .stderr_has("(mode=kexec)")
        .stderr_has(&remedy);
    tree.append(LOCAL, remedy);
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    let check = ["check", REBOOT, "--user=plain", "--session=active"];
    tree.privs(&check).prints("yes\n");
    tree.privs(&[&check[..], &["--detail=mode=kexec"]].concat())
        .prints("no\n");
}

#[test]
fn a_grant_that_only_a_member_of_two_groups_has_is_found_and_taken_without_loosening() {
    let tree = Tree::applied(&format!(
        "{FIRMWARE} auth_admin\nunix-group:wheel {FIRMWARE} yes\nunix-user:guest {FIRMWARE} no\n"
    ));
    let command = ["set", "unix-group:staff", REBOOT, "auth_self"];
    tree.privs(&command)
        .succeeds()
        .stderr_has("group staff")
        .stderr_has("group wheel");
    tree.privs(&[&command[..], &["--with-implying"]].concat())
        .succeeds()
        .stdout_has("0 actions looser")
        .stderr_is_empty();
}

#[test]
fn a_grant_to_a_group_names_the_ban_that_it_lifts_until_that_is_kept() {
    let tree = Tree::applied(&format!("{MOUNT} bus=usb no\n"));
    let grant = |value| {
        tree.privs(&["set", "-q", "unix-group:staff", MOUNT, value])
            .succeeds()
    };
    grant("yes").stderr_has(&format!(
        "polkit-privs set unix-group:staff {MOUNT} bus=usb no"
    ));
    tree.privs(&["set", "unix-group:staff", MOUNT, "bus=usb", "no"])
        .succeeds();
    grant("auth_self").stderr_is_empty();
}

#[test]
fn a_condition_that_cannot_match_and_an_account_of_the_other_kind_get_a_warning() {
    let tree = Tree::applied("");
    let set = |words: &[&str]| tree.privs(&[&["set"], words].concat()).succeeds();
    const UNITS: &str = "org.freedesktop.systemd1.manage-units";
    set(&[UNITS, "unit=web", "verb=restart", "yes"]).stderr_has("`web`, so this can never match");
    set(&[UNITS, "unit=web.service", "verb=restart", "yes"]).stderr_lacks("never match");
    set(&["unix-user:staff", MOUNT, "no"]).stderr_has("name `unix-group:staff`");
}
