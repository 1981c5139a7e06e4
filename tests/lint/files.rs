//! Findings about `.policy` and `.pkla` files, and about who can read and write any file.

use std::os::unix::fs::chown;

use crate::report::{PKLA, Report, answer, host, lint, lint_with, read_pkla, rule};
use crate::support::example::{FORMAT, MOUNT};
use crate::support::pkla::entry;
use crate::support::{Action, GENERATED, LOCAL, policy};

const POLICY: &str = "/usr/share/polkit-1/actions/other.policy";
const RULES_DIRECTORY: &str = "/etc/polkit-1/rules.d";
const VENDOR: &str = "/var/lib/polkit-1/localauthority/10-vendor.d/package.pkla";

#[test]
fn policy_syntax_is_an_error_where_polkitd_stops_and_a_note_where_it_goes_on() {
    let tree = host("");
    let text = policy(&[Action::new("org.other.run", "auth_admin")]);
    lint(tree.write(POLICY, &text)).is_clean();
    tree.write(POLICY, text.replacen("auth_admin", "auth-admin", 1));
    lint(&tree)
        .one("policy-syntax", "error")
        .at("other.policy:8")
        .advises("`auth_admin`");
    tree.write(POLICY, text.replace("vendor>", "vender>"));
    lint(&tree)
        .one("policy-syntax", "note")
        .at("other.policy:3");
}

#[test]
fn policy_ignored_fires_for_a_directory_that_came_with_126() {
    let tree = host("");
    tree.write(
        "/etc/polkit-1/actions/site.policy",
        policy(&[Action::new("org.other.run", "no")]),
    );
    lint_with(&tree, &["--polkit-version", "122"])
        .one("policy-ignored", "warning")
        .at("site.policy");
    lint_with(&tree, &["--polkit-version", "126"]).is_clean();
}

#[test]
fn pkla_syntax_fires_for_a_misspelt_key() {
    let tree = host("");
    let text = entry("x", "unix-group:staff", FORMAT, "yes");
    lint(read_pkla(&tree).write(PKLA, &text)).is_clean();
    let broken = text.replace("ResultAny", "ResultsAny");
    let found = lint(tree.write(PKLA, &broken)).one("pkla-syntax", "error");
    found.at("site.pkla:4").advises("`ResultAny`");
    lint(tree.remove(PKLA).write(VENDOR, broken)).one("pkla-syntax", "warning");
}

#[test]
fn pkla_ignored_fires_without_a_rule_that_asks_the_local_authority() {
    let tree = host("");
    tree.write(PKLA, entry("x", "unix-group:staff", FORMAT, "::no"));
    tree.rules(
        "10-note.rules",
        "// was: polkit.spawn(['/usr/bin/pkla-check-authorization'])\n",
    );
    let found = lint(&tree)
        .one("pkla-ignored", "warning")
        .at("site.pkla:1")
        .advises("import-pkla");
    let witness = found.says("`no`").witness();
    assert_eq!(
        (witness.groups, witness.result),
        (vec!["staff".into()], Some("yes".into()))
    );
    lint_with(&tree, &["--polkit-version", "0.105"]).lacks("pkla-ignored");
    lint(read_pkla(&tree)).is_clean();
}

#[test]
fn pkla_ignored_spares_a_packages_file_that_a_rule_has_replaced() {
    let tree = host("");
    tree.write(VENDOR, entry("x", "unix-group:netdev", FORMAT, "yes"));
    lint(&tree).one("pkla-ignored", "warning");
    let twin = answer(FORMAT, "subject.isInGroup('netdev')", "YES");
    lint(tree.write("/usr/share/polkit-1/rules.d/60-twin.rules", twin)).is_clean();
}

#[test]
fn pkla_ignored_fires_for_a_misplaced_file_and_for_lost_administrators() {
    for place in [
        "/etc/polkit-1/localauthority/x.pkla",
        "/etc/polkit-1/rules.d/x.pkla",
    ] {
        let tree = host("");
        read_pkla(&tree).write(place, entry("x", "unix-group:staff", MOUNT, "yes"));
        lint(&tree).one("pkla-ignored", "warning").at(place);
    }
    let tree = host("");
    let naming = |group| {
        let text = format!("[Configuration]\nAdminIdentities=unix-group:{group}\n");
        lint(tree.write("/etc/polkit-1/localauthority.conf.d/60-site.conf", text))
    };
    naming("staff")
        .one("pkla-ignored", "warning")
        .at("60-site.conf:2");
    naming("wheel").is_clean();
}

#[test]
fn unreadable_by_polkitd_fires_for_a_closed_directory_file_or_link() {
    let site = "/etc/polkit-1/rules.d/10-site.rules";
    let actions = "/usr/share/polkit-1/actions/example-1.policy";
    for (path, mode) in [
        (RULES_DIRECTORY, 0o700),
        (site, 0o600),
        (GENERATED, 0o640),
        (actions, 0o600),
    ] {
        let tree = host("");
        tree.add_user("polkitd", 899).write(site, rule(""));
        lint(&tree).is_clean();
        let found = lint(tree.chmod(path, mode)).one("unreadable-by-polkitd", "error");
        found.at(path).advises("chgrp polkitd");
    }
    let tree = host("");
    lint(tree.symlink(site, "gone"))
        .one("unreadable-by-polkitd", "error")
        .at(site);
    lint(tree.remove(site).symlink(site, "/dev/null")).is_clean();
}

#[test]
fn unsafe_permissions_fires_for_any_input_or_a_directory_above_it() {
    for (path, mode) in [
        (LOCAL, 0o666),
        (GENERATED, 0o646),
        (RULES_DIRECTORY, 0o777),
        ("/etc/polkit-1", 0o757),
        ("/etc/sysconfig/security", 0o666),
        ("/usr/share/polkit-1/actions/example-1.policy", 0o666),
        (PKLA, 0o666),
    ] {
        let tree = host("");
        read_pkla(&tree).select_profiles("standard").write(PKLA, "");
        let found = lint(tree.chmod(path, mode)).one("unsafe-permissions", "error");
        found.at(path).advises("chmod go-w");
        lint(tree.chmod(path, mode & !0o022)).is_clean();
    }
}

#[test]
#[ignore = "needs root"]
fn polkitd_may_own_its_directories_but_no_other_user_may() {
    let tree = host("");
    tree.add_user("polkitd", 899).chmod(RULES_DIRECTORY, 0o700);
    chown(tree.path(RULES_DIRECTORY), Some(899), Some(0)).unwrap();
    lint(&tree).is_clean();
    chown(tree.path(GENERATED), Some(2001), None).unwrap();
    lint(&tree)
        .one("unsafe-permissions", "error")
        .says("uid 2001");
}

#[test]
fn a_host_that_cannot_be_read_is_an_error_and_never_clean() {
    let tree = host("");
    Report::of(tree.privs_unprivileged(&["lint", "--format", "json"])).is_clean();
    let run = tree.chmod(RULES_DIRECTORY, 0).privs_unprivileged(&["lint"]);
    tree.chmod(RULES_DIRECTORY, 0o755);
    run.exits(1).stderr_has("run as root");
}

#[test]
fn unsafe_permissions_fires_for_the_guards_expectations() {
    let file = "/etc/polkit-default-privs/tests.d/site.toml";
    for (path, mode) in [(file, 0o666), ("/etc/polkit-default-privs/tests.d", 0o777)] {
        let tree = host("");
        lint(tree.write(file, "version = 1\n")).is_clean();
        let found = lint(tree.chmod(path, mode)).one("unsafe-permissions", "error");
        found.at(path);
    }
}

#[test]
fn a_pkla_file_in_a_sites_directory_below_var_is_the_administrators() {
    let misspelt = entry("x", "unix-group:staff", FORMAT, "yes") + "ResultsAny=yes\n";
    let site = VENDOR.replace("10-vendor.d", "50-local.d");
    lint(read_pkla(&host("")).write(&site, &misspelt)).one("pkla-syntax", "error");
    lint(read_pkla(&host("")).write(VENDOR, &misspelt)).one("pkla-syntax", "warning");
}

#[test]
fn pkla_ignored_does_not_advise_removing_a_file_that_only_a_slip_makes_idle() {
    let tree = host("");
    lint(tree.write(PKLA, entry("x", "staff", FORMAT, "no")))
        .one("pkla-ignored", "warning")
        .advises("fix its faults");
}
