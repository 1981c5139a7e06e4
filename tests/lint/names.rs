//! Actions and accounts that the host does not have.

use crate::report::{PACKAGE_RULES, PKLA, answer, host, lint, read_pkla, rule};
use crate::support::example::{FORMAT, MOUNT};
use crate::support::pkla::entry;
use crate::support::{Action, Tree};

#[test]
fn unknown_action_fires_for_a_local_line_and_suggests_the_nearest() {
    for (pattern, meant) in [
        ("org.example.disks.fromat", FORMAT),
        ("org.example.disks.Format", FORMAT),
        ("org.example.disk.*", "org.example.disks.*"),
        ("com.unrelated.thing", "polkit-privs actions"),
    ] {
        let found = lint(&host(&format!("{pattern} no\n"))).one("unknown-action", "warning");
        found.at(".local:1").advises(meant);
    }
    lint(&host("org.example.d*.f* no\n")).is_clean();
}

#[test]
fn distribution_and_built_in_profiles_may_name_what_is_not_there() {
    let tree = host("");
    tree.append(
        "/etc/polkit-default-privs.standard",
        "unix-group:absent org.absent.run no\n",
    );
    tree.privs(&["apply"]).succeeds();
    lint(&tree).is_clean();

    let tree = Tree::new();
    tree.declare(&[Action::new("org.freedesktop.login1.halt", "no")]);
    tree.privs(&["apply"]).succeeds();
    lint(&tree).is_clean();
}

#[test]
fn unknown_action_fires_for_an_id_that_a_rule_answers_on_but_not_for_other_strings() {
    let tree = host("");
    tree.rules(
        "10-site.rules",
        answer("org.example.disks.mont", "true", "NO"),
    );
    lint(&tree)
        .one("unknown-action", "warning")
        .at("10-site.rules:2")
        .advises(MOUNT);
    let others = "// 'org.example.disks.mont'\n\
                  if (action.id.indexOf('org.example.disks.') == 0 && action.lookup('unit') == 'a.b.service') return 'no';";
    lint(tree.rules("10-site.rules", rule(others))).is_clean();

    read_pkla(&tree).write(
        PKLA,
        entry("x", "unix-group:staff", "org.example.disks.mont", "yes"),
    );
    lint(&tree)
        .one("unknown-action", "warning")
        .at("site.pkla:1");
}

/// A host whose administrators are in `sudo`, and that has no `wheel`.
fn without_wheel(local: &str) -> Tree {
    let tree = host(local);
    tree.write(
        "/etc/group",
        tree.read("/etc/group").replace("wheel", "other"),
    );
    tree.remove("/usr/share/polkit-1/rules.d/50-default.rules");
    tree
}

#[test]
fn unknown_identity_fires_for_a_local_line() {
    for (identity, advice) in [
        ("unix-group:wheel", "`sudo`"),
        ("unix-user:gust", "`guest`"),
        ("unix-netgroup:lab", "create the netgroup"),
    ] {
        let report = lint(&without_wheel(&format!("{identity} {FORMAT} no\n")));
        report
            .one("unknown-identity", "warning")
            .at(".local:1")
            .advises(advice);
    }
    let tree = without_wheel(&format!(
        "unix-group:empty {FORMAT} no\nunix-netgroup:lab {MOUNT} no\n"
    ));
    lint(
        tree.add_group("empty", 3000, &[])
            .add_netgroup("lab", &["guest"]),
    )
    .is_clean();
}

#[test]
fn unknown_identity_fires_for_a_packages_group_unless_it_has_an_alternative() {
    let tree = without_wheel("");
    let asking = |test: &str| lint(tree.write(PACKAGE_RULES, answer(FORMAT, test, "YES")));
    let found = asking("subject.isInGroup('wheel')").one("unknown-identity", "warning");
    found.at("package.rules:2").advises("`sudo`");
    asking("subject.groups.indexOf('wheel') >= 0").one("unknown-identity", "warning");
    asking("subject.user == 'daemon-to-be'").one("unknown-identity", "note");
    asking("(subject.isInGroup('wheel') || subject.isInGroup('sudo'))").is_clean();
    asking("subject.isInGroup('sudo') /* not 'wheel' */").is_clean();
}

#[test]
fn unknown_identity_fires_for_a_user_whom_a_rule_compares_with() {
    let tree = host("");
    let asking = |test: &str| lint(tree.rules("10-site.rules", answer(FORMAT, test, "NO")));
    asking("subject.user == 'gust'")
        .one("unknown-identity", "warning")
        .at("10-site.rules:2");
    asking("subject.user == 'guest'").is_clean();
    asking("subject.user.startsWith('backup')").is_clean();
    asking("action.lookup('owner') == subject.user && action.lookup('mode') == 'wipe'").is_clean();
}

#[test]
fn unknown_identity_fires_for_administrators_and_pkla_entries() {
    let tree = without_wheel("");
    let naming = |list: &str| {
        let source =
            format!("polkit.addAdminRule(function (action, subject) {{ return [{list}]; }});");
        lint(tree.rules("10-admins.rules", source))
    };
    naming("'unix-group:wheel'")
        .one("unknown-identity", "warning")
        .at("10-admins.rules:1");
    naming("'unix-user:0', 'unix-group:sudo', 'unix-user:' + subject.user").is_clean();

    read_pkla(&tree).write(PKLA, entry("x", "unix-group:wheel", FORMAT, "yes"));
    lint(&tree)
        .one("unknown-identity", "warning")
        .at("site.pkla:1");
    lint(tree.write(PKLA, entry("x", "unix-group:wh*", FORMAT, "yes"))).is_clean();
}

#[test]
fn unknown_action_explains_that_a_rule_has_no_wildcards() {
    let tree = host("");
    lint(tree.rules("10-site.rules", answer("org.example.disks.*", "true", "NO")))
        .one("unknown-action", "warning")
        .at("10-site.rules:2")
        .advises("indexOf(\"org.example.disks.\")");
    let pattern = rule("if (action.id.match('org.example.disks.*')) return 'no';");
    lint(tree.rules("10-site.rules", pattern)).lacks("unknown-action");
}

#[test]
fn unknown_identity_fires_for_an_administrator_without_a_prefix() {
    let tree = host("");
    let source = "polkit.addAdminRule(function () { return ['unix-user:0', 'wheel']; });";
    lint(tree.rules("10-admins.rules", source))
        .one("unknown-identity", "warning")
        .at("10-admins.rules:1")
        .says("`wheel`")
        .advises("unix-group:");
}

#[test]
fn unknown_action_explains_that_a_prefix_is_no_id() {
    let tree = host("");
    lint(tree.rules("10-site.rules", answer("org.example.disks.", "true", "NO")))
        .one("unknown-action", "warning")
        .advises("indexOf(\"org.example.disks.\")");
    lint(&host("org.example.disks no\n"))
        .one("unknown-action", "warning")
        .advises("`org.example.disks.*`");
    lint(&host("com.unrelated.thing no\n"))
        .one("unknown-action", "warning")
        .advises("install the package");
}

#[test]
fn unknown_identity_tells_of_an_account_of_the_other_kind() {
    lint(&host(&format!("unix-user:netdev {FORMAT} no\n")))
        .one("unknown-identity", "warning")
        .advises("`unix-group:netdev`");
    lint(host("").rules(
        "10-site.rules",
        answer(FORMAT, "subject.user == 'netdev'", "NO"),
    ))
    .one("unknown-identity", "warning")
    .advises("subject.isInGroup(\"netdev\")");
}

#[test]
fn unknown_identity_fires_for_an_alias_except_among_administrators() {
    let naming = |local: &str, rules: &str| {
        let tree = host(local);
        tree.add_group("lab@corp.example", 3000, &[])
            .add_group("Lab", 3000, &[]);
        lint(tree.rules("10-site.rules", rules))
    };
    for report in [
        naming(&format!("unix-group:Lab {FORMAT} no\n"), ""),
        naming("", &answer(FORMAT, "subject.isInGroup('Lab')", "NO")),
    ] {
        report
            .one("unknown-identity", "warning")
            .advises("`lab@corp.example`");
    }
    naming(&format!("unix-group:lab@corp.example {FORMAT} no\n"), "").is_clean();
    naming(
        "",
        "polkit.addAdminRule(function () { return ['unix-group:Lab']; });",
    )
    .is_clean();
}

#[test]
fn unknown_identity_points_at_the_administrators_line_and_not_at_its_generated_rule() {
    lint(&host("administrators unix-group:whel\n"))
        .one("unknown-identity", "warning")
        .at(".local:1");
}

#[test]
fn a_long_list_of_unknown_names_gets_a_few_findings() {
    let tree = Tree::applied("");
    let names = Vec::from_iter((100..200).map(|n| format!("'absent{n}'"))).join(", ");
    let test = format!("[{names}].indexOf(subject.user) >= 0");
    tree.rules(
        "10-list.rules",
        format!("polkit.addRule(function (action, subject) {{ if ({test}) return 'no'; }});"),
    );
    let run = tree
        .privs(&["lint"])
        .stdout_has("absent110, ")
        .stdout_has("and 81 more");
    assert_eq!(run.stdout.matches("[unknown-identity]").count(), 11);
}
