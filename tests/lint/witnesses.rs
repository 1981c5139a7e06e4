//! The real polkitd gives each witness the result that lint states.

use crate::conditions::{EXEC, UNITS, server};
use crate::report::{Finding, PACKAGE_RULES, answer, host, lint, rule};
use crate::support::example::{FORMAT, MOUNT, REBOOT};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{GENERATED, LOCAL, Tree};

/// What polkitd answers to the witness of `finding`, for whom an account is made if there is none.
fn ask_polkitd(tree: &Tree, finding: &Finding) -> String {
    let witness = finding.witness();
    let user = witness
        .account
        .or(witness.user)
        .unwrap_or("newcomer".into());
    if !tree.read("/etc/passwd").contains(&format!("\n{user}:")) {
        tree.add_user(&user, 3000);
        for (group, gid) in witness.groups.iter().zip(3001..) {
            tree.add_group(group, gid, &[&user]);
        }
    }
    let session = Session::ALL
        .into_iter()
        .find(|it| it.name() == witness.session);
    let details: Vec<_> = witness
        .details
        .iter()
        .map(|(key, value)| (&**key, &**value))
        .collect();
    let polkitd = Daemon::polkitd(tree);
    polkitd
        .ask_with(&witness.action, &user, session.unwrap(), &details)
        .result
}

#[track_caller]
fn confirm(tree: &Tree, finding: &Finding, result: &str) {
    assert_eq!(finding.witness().result.as_deref(), Some(result));
    assert_eq!(ask_polkitd(tree, finding), result, "{finding:#?}");
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_an_implied_grant_and_its_mend() {
    isolated(|| {
        let tree = host(&format!("{REBOOT} no\n"));
        let found = lint(&tree).one("implied-grant", "warning");
        confirm(&tree, &found, "yes");
        found.fix(&tree);
        assert_eq!(ask_polkitd(&tree, &found), "no");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_a_shadowed_rule_and_its_mend() {
    isolated(|| {
        for test in [
            "subject.user == 'folder'",
            "subject.isInGroup('netdev')",
            "subject.isInGroup('lab')",
        ] {
            let tree = host("");
            tree.write(PACKAGE_RULES, answer(MOUNT, test, "YES"));
            let found = lint(&tree).one("shadowed-rule", "warning");
            confirm(&tree, &found, "no");
            found.fix(&tree);
            assert_eq!(ask_polkitd(&tree, &found), "yes");
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_an_exception_that_only_some_meet() {
    isolated(|| {
        for test in [
            "true",
            "subject.isInGroup('lab')",
            "action.lookup('drive') == 'sda'",
        ] {
            let tree = host(&format!("{FORMAT} yes\n"));
            tree.rules(
                "10-site.rules",
                rule(&format!(
                    "if (action.id == '{FORMAT}' && {test}) [].includes(1);"
                )),
            );
            let found = lint(&tree).one("rules-exception", "error");
            confirm(&tree, &found, "no");
            tree.remove("/etc/polkit-1/rules.d/10-site.rules");
            assert_eq!(ask_polkitd(&tree, &found), "yes");
        }
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn polkitd_confirms_every_witness_on_real_packages() {
    isolated(|| {
        let tree = Tree::debian();
        let local = "org.freedesktop.hostname1.* auth_admin\norg.libvirt.unix.manage no\n\
                     org.freedesktop.login1.suspend no\norg.freedesktop.login1.suspend-multiple-sessions yes\n";
        tree.write(LOCAL, local)
            .privs(&["profile", "restrictive"])
            .succeeds();
        let report = lint(&tree);
        for code in ["shadowed-rule", "bypassed-entry", "implied-grant"] {
            assert!(!report.all(code).is_empty(), "no {code} in {report:#?}");
        }
        for found in report.findings.iter().filter(|it| it.witness.is_some()) {
            confirm(&tree, found, &found.witness().result.unwrap());
        }
        tree.remove(GENERATED);
        for found in report.all("shadowed-rule") {
            assert_eq!(
                ask_polkitd(&tree, &found.clone().says("would give `yes`")),
                "yes"
            );
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_the_findings_about_conditions() {
    isolated(|| {
        let unit = "action.lookup('unit')";
        for (action, test, code, result) in [
            (
                EXEC,
                "action.lookup('command_line').indexOf('sensors') >= 0".to_owned(),
                "risky-grant",
                "yes",
            ),
            (
                UNITS,
                format!("{unit}.indexOf('app-' == 0)"),
                "wide-condition",
                "yes",
            ),
            (
                UNITS,
                format!("{unit} == 'web'"),
                "impossible-condition",
                "auth_admin_keep",
            ),
        ] {
            let tree = server();
            let found = lint(tree.rules("10-site.rules", answer(action, &test, "YES")));
            confirm(&tree, &found.one(code, "warning"), result);
        }
    });
}
