//! The polkit files of real packages.

use crate::report::{Finding, lint, lint_with};
use crate::support::{LOCAL, Tree};

#[test]
#[ignore = "needs the Debian tree"]
fn a_sound_host_has_only_notes_with_each_profile_and_with_none() {
    let tree = Tree::debian();
    lint(&tree).has_only_notes();
    for profile in ["easy", "standard", "restrictive"] {
        tree.privs(&["profile", profile]).succeeds();
        let report = lint(&tree);
        report.has_only_notes();
        let overruled = report.all("shadowed-rule").len();
        assert_eq!(overruled > 0, profile == "restrictive", "{report:#?}");
        assert!(report.findings.len() - overruled <= 1, "{report:#?}");
    }
    lint(tree.install_pkla()).has_only_notes();
}

#[test]
#[ignore = "needs the Debian tree"]
fn a_profile_that_forgets_networkd_shadows_its_rule() {
    let tree = Tree::debian();
    let profile = "org.freedesktop.hostname1.set-hostname auth_admin\n";
    tree.write("/usr/etc/polkit-default-privs/profiles/standard", profile);
    let report = lint(&tree);
    let is_networkds = |it: &&Finding| it.message.contains("user systemd-network");
    let found = report
        .all("shadowed-rule")
        .into_iter()
        .find(is_networkds)
        .unwrap();
    assert_eq!(found.severity, "warning");
    found.clone().at("systemd-networkd.rules:6");
}

#[test]
#[ignore = "needs the Debian tree"]
fn denying_reboot_alone_is_reported_and_the_mend_closes_it() {
    const REBOOT: &str = "org.freedesktop.login1.reboot";
    let tree = Tree::debian();
    let found = lint(tree.write(LOCAL, format!("{REBOOT} no\n"))).one("implied-grant", "warning");
    found.at(".local:1").fix(&tree);
    lint(&tree).has_only_notes();
    assert_eq!(tree.triple(REBOOT, "plain"), "no");
}

#[test]
#[ignore = "needs the Debian trees"]
fn no_condition_of_a_packages_rule_is_reported_even_as_a_candidate() {
    const RULES: &str = "/usr/share/polkit-1/rules.d";
    for tree in [Tree::debian(), Tree::debian_13()] {
        let report = lint(&tree);
        report.has_only_notes();
        report.lacks("not-checked");
        let report = lint_with(&tree, &[RULES]);
        for code in [
            "wide-condition",
            "impossible-condition",
            "missing-return",
            "incomplete-denial",
        ] {
            report.lacks(code);
        }
    }
}
