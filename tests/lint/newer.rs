//! Hosts whose software is as new as the catalogue, or newer.

use crate::conditions::{UNITS, server};
use crate::report::{Report, lint, lint_with, rule};
use crate::support::{LOCAL, Tree};

fn on_systemd(version: u32, conditions: &str) -> (Tree, Report) {
    let tree = server();
    tree.write(
        &format!("/usr/lib/systemd/libsystemd-shared-{version}.so"),
        "",
    )
    .write(
        LOCAL,
        format!("unix-group:staff {UNITS} unit=web.service {conditions} yes\n"),
    );
    let report = lint_with(&tree, &["--allow", "not-applied"]);
    (tree, report)
}

#[test]
fn the_verbs_of_systemd_262_are_known() {
    on_systemd(262, "verb=kill-subgroup,clear-jobs,cancel")
        .1
        .is_clean();
    let (_, report) = on_systemd(262, "verb=pause");
    report
        .one("impossible-condition", "warning")
        .says("can never match");
}

#[test]
fn past_the_catalogue_an_unknown_key_or_value_is_not_known() {
    for conditions in [
        "verb=pause",
        "verb=kill-everything",
        "verb=stop job_mode=fail",
    ] {
        let (tree, report) = on_systemd(999, conditions);
        report.has_only_notes();
        report
            .one("impossible-condition", "note")
            .says("not known whether systemd 999");
        tree.privs(&["apply", "--quiet"])
            .succeeds()
            .stderr_lacks("never match");
    }
}

#[test]
fn past_the_catalogue_a_near_miss_is_still_a_mistake() {
    for (conditions, meant) in [
        ("verb=relaod", "reload"),
        ("verb=Stop", "stop"),
        ("verb=try-reload-or-restart", "reload-or-try-restart"),
        ("verb=stop verbs=stop", "verb"),
    ] {
        let found = on_systemd(999, conditions)
            .1
            .one("impossible-condition", "warning");
        assert!(found.help.contains(&format!("`{meant}`")), "{found:?}");
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn a_packages_rule_that_allows_a_group_everything_draws_no_warning_on_a_built_in_profile() {
    let tree = Tree::debian_13();
    let blanket = rule("if (subject.isInGroup('empower')) return 'yes';");
    tree.write("/usr/share/polkit-1/rules.d/empower.rules", blanket)
        .add_group("empower", 990, &[]);
    for profile in ["standard", "restrictive"] {
        tree.privs(&["profile", profile])
            .succeeds()
            .stderr_lacks("warning");
        lint(&tree).has_only_notes();
    }
    tree.write(LOCAL, "org.freedesktop.login1.reboot no\n");
    let report = lint(&tree);
    let defeated = report.all("implied-grant");
    assert!(
        defeated.iter().any(|it| it.severity == "warning"),
        "{report:#?}"
    );
}
