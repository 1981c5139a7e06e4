//! Findings about the lines of profiles and local files.

use crate::report::{PKLA, answer, host, lint, read_pkla};
use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::pkla::entry;
use crate::support::{Action, GENERATED, LOCAL, SYSCONFIG, Tree};

const EXEC: &str = "org.freedesktop.policykit.exec";
const UNITS: &str = "org.freedesktop.systemd1.manage-units";

#[test]
fn profile_syntax_fires_and_the_sound_lines_are_still_judged() {
    let tree = host("");
    tree.write(LOCAL, format!("{FORMAT} auth_amdin\n{REBOOT} no\n"));
    let report = lint(&tree);
    report
        .one("profile-syntax", "error")
        .at(".local:1")
        .advises("auth_admin");
    report.one("implied-grant", "warning").at(".local:2");
    lint(&host(&format!(
        "  # don't\n\t{FORMAT}  no : no : yes # why\n"
    )))
    .is_clean();
}

#[test]
fn sysconfig_syntax_fires_for_a_misspelt_profile_and_for_a_command() {
    let tree = host("");
    let found = lint(tree.select_profiles("standrad")).one("sysconfig-syntax", "error");
    found.at("security:1").advises("`standard`");
    lint(tree.write(SYSCONFIG, "\nPOLKIT_DEFAULT_PRIVS=$(cat x)\n"))
        .one("sysconfig-syntax", "error")
        .at("security:2");
    lint(tree.write(
        SYSCONFIG,
        "OTHER=$(cat x)\nexport POLKIT_DEFAULT_PRIVS='standard'\n",
    ))
    .is_clean();
}

#[test]
fn not_applied_tells_how_the_installed_file_differs() {
    let tree = host("");
    lint(tree.write(LOCAL, "# only a comment\n")).is_clean();
    lint(tree.write(LOCAL, format!("{FORMAT} no\n")))
        .one("not-applied", "note")
        .says("stale");
    lint(tree.append(GENERATED, "// mine\n"))
        .one("not-applied", "warning")
        .says("edited");
    lint(tree.remove(GENERATED))
        .one("not-applied", "note")
        .says("missing");
}

#[test]
fn shadowed_entry_fires_when_later_lines_cover_a_line() {
    for (first, later) in [
        (format!("{FORMAT} yes"), format!("{FORMAT} no")),
        (
            format!("unix-group:wheel {FORMAT} yes"),
            "org.example.disks.* no".to_owned(),
        ),
        (
            format!("unix-user:plain {FORMAT} yes"),
            format!("unix-group:staff {FORMAT} no"),
        ),
        (
            "org.example.disks.* yes".to_owned(),
            "org.example.* no".to_owned(),
        ),
        (
            format!("{FORMAT} yes"),
            format!("{FORMAT} no:no:inherit\n{FORMAT} inherit:inherit:no"),
        ),
    ] {
        let found = lint(&host(&format!("{first}\n{later}\n"))).one("shadowed-entry", "warning");
        let witness = found.at(".local:1").says(".local:2").witness();
        assert_eq!(witness.result.unwrap(), "no");
    }
    lint(&host(&format!("{FORMAT} no\n{FORMAT} no\n"))).one("shadowed-entry", "note");
    lint(&host(&format!("unix-user:root {FORMAT} no\n")))
        .one("shadowed-entry", "warning")
        .says("root");
}

#[test]
fn shadowed_entry_spares_a_line_that_keeps_a_field_a_user_or_an_action() {
    for lines in [
        format!("{FORMAT} yes\n{FORMAT} no:no:inherit\n"),
        format!("{FORMAT} no\nunix-group:wheel {FORMAT} yes\n"),
        format!("unix-user:netop {FORMAT} yes\nunix-group:staff {FORMAT} no\n"),
        format!("org.example.disks.* no\n{FORMAT} yes\n{MOUNT} yes\n"),
    ] {
        lint(&host(&lines)).is_clean();
    }
}

#[test]
fn shadowed_entry_fires_when_an_earlier_file_always_answers() {
    let tree = host(&format!("{FORMAT} no\n"));
    tree.rules("10-site.rules", answer(FORMAT, "true", "YES"));
    let found = lint(&tree).one("shadowed-entry", "warning").at(".local:1");
    assert_eq!(
        found.says("10-site.rules:2").witness().result.unwrap(),
        "yes"
    );
    lint(tree.rules("10-site.rules", answer(MOUNT, "true", "YES"))).is_clean();

    read_pkla(&tree).write(PKLA, entry("all", "unix-group:*", FORMAT, "yes"));
    lint(&tree)
        .one("shadowed-entry", "warning")
        .says("site.pkla:1");
}

#[test]
fn bypassed_entry_fires_when_an_earlier_file_answers_for_some() {
    let tree = host(&format!("{FORMAT} auth_admin\n"));
    let with = |result| {
        lint(tree.rules(
            "10-site.rules",
            answer(FORMAT, "subject.isInGroup('libvirt')", result),
        ))
    };
    let report = with("YES");
    report.lacks("shadowed-entry");
    let witness = report
        .one("bypassed-entry", "warning")
        .at(".local:1")
        .witness();
    assert_eq!(
        (witness.groups, witness.account),
        (vec!["libvirt".into()], Some("netop".into()))
    );
    with("NO").one("bypassed-entry", "note");
    with("AUTH_ADMIN").is_clean();
}

#[test]
fn implied_grant_fires_and_its_mend_works() {
    let tree = host(&format!("{REBOOT} no\n"));
    let found = lint(&tree)
        .one("implied-grant", "warning")
        .at(".local:1")
        .says(FIRMWARE);
    let witness = found.witness();
    assert_eq!(
        (witness.action, witness.session),
        (REBOOT.into(), "active".into())
    );
    found.fix(&tree);
    lint(&tree).is_clean();
    assert_eq!(tree.triple(REBOOT, "plain"), "no");
}

#[test]
fn implied_grant_spares_upstream_and_fields_that_imply_does_not_reach() {
    lint(&host(&format!("{REBOOT} no:no:upstream\n"))).is_clean();
    lint(&host(&format!("{REBOOT} upstream\n{FIRMWARE} yes\n"))).is_clean();
    lint(&host(&format!("{REBOOT} no\n{FIRMWARE} auth_self\n"))).is_clean();
}

#[test]
fn implied_grant_tries_whoever_a_rule_allows_the_implying_action() {
    let tree = host(&format!("{REBOOT} no\n{FIRMWARE} no\n"));
    tree.rules(
        "10-site.rules",
        answer(FIRMWARE, "subject.isInGroup('night-shift')", "YES"),
    );
    let found = lint(&tree)
        .one("implied-grant", "warning")
        .says("10-site.rules:2");
    assert_eq!(found.witness().groups, ["night-shift"]);
}

#[test]
fn implied_grant_fires_for_a_rule_that_denies() {
    let tree = host("");
    tree.rules("10-site.rules", answer(REBOOT, "true", "NO"));
    lint(&tree)
        .one("implied-grant", "warning")
        .at("10-site.rules:2")
        .advises(FIRMWARE);
}

fn with_root_actions(local: &str) -> Tree {
    let tree = host(local);
    tree.declare(&[
        Action::new(EXEC, "auth_admin"),
        Action::new(UNITS, "auth_admin"),
        Action::new("org.example.panel", "auth_admin").implies(&[UNITS]),
    ]);
    tree
}

#[test]
fn risky_grant_fires_for_every_way_in_which_a_line_gives_root() {
    for (line, action) in [
        (format!("{EXEC} yes"), EXEC),
        (format!("{EXEC} no:no:auth_self_keep"), EXEC),
        (format!("unix-group:staff {UNITS} auth_self"), UNITS),
        ("org.freedesktop.systemd1.* yes".to_owned(), UNITS),
        ("org.example.panel yes".to_owned(), UNITS),
    ] {
        let found = lint(&with_root_actions(&line)).one("risky-grant", "warning");
        assert_eq!(found.at(".local:1").witness().action, action);
    }
}

#[test]
fn risky_grant_spares_an_administrators_password_and_a_harmless_action() {
    for lines in [
        format!("{EXEC} auth_admin_keep"),
        format!("{FORMAT} yes"),
        format!("org.freedesktop.* yes\n{EXEC} auth_admin\n{UNITS} no"),
    ] {
        lint(&with_root_actions(&lines)).lacks("risky-grant");
    }
}

#[test]
fn risky_grant_fires_for_a_rule_unless_it_is_for_one_unit_and_verb() {
    let tree = with_root_actions("");
    tree.rules(
        "10-site.rules",
        answer(UNITS, "subject.isInGroup('staff')", "YES"),
    );
    lint(&tree)
        .one("risky-grant", "warning")
        .at("10-site.rules:2");
    let narrow = "action.lookup('unit') == 'cups.service' && action.lookup('verb') == 'restart'";
    tree.rules("10-site.rules", answer(UNITS, narrow, "YES"));
    lint(&tree).is_clean();
}

#[test]
fn uncovered_action_fires_for_an_open_default_that_no_profile_lists() {
    let tree = host("org.other.accepted upstream\n");
    tree.declare(&[
        Action::new("org.other.open", "no:no:auth_self"),
        Action::new("org.other.closed", "no:auth_admin:auth_admin_keep"),
        Action::new("org.other.accepted", "yes"),
    ]);
    let found = lint(&tree)
        .one("uncovered-action", "note")
        .at("example-2.policy:4");
    assert_eq!(found.witness().action, "org.other.open");

    tree.append(LOCAL, "org.example.* no\n")
        .select_profiles("restrictive");
    lint(&tree).one("uncovered-action", "warning");
    lint(tree.append(LOCAL, "org.other.* auth_admin\n")).lacks("uncovered-action");
}
