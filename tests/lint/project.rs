//! `lint --standalone`, for a project that ships polkit files.

use std::process::Command;

use crate::conditions::{EXEC, UNITS};
use crate::report::{Report, answer, rule};
use crate::support::{Action, Run, Tree, policy, program};

fn lint_project(files: &[(&str, &str)]) -> Report {
    let repository = Tree::empty();
    for (name, text) in files {
        repository.write(&format!("/{name}"), text);
    }
    let mut command = Command::new(program("polkit-privs"));
    command.args(["lint", "--standalone", "--format", "json"]);
    Report::of(Run::of(command.current_dir(repository.root())))
}

const TEMPLATE: &str = r#"<policyconfig>
  <!-- @VERSION@ -->
  <action id="@APP_ID@.run">
    <_description>Run</_description>
    <_message>Run it</_message>
    <defaults><allow_active>auth_admin</allow_active></defaults>
    <annotate key="org.freedesktop.policykit.exec.path">@libexecdir@/helper</annotate>
  </action>
</policyconfig>
"#;

#[test]
fn files_of_other_programs_and_sound_templates_get_no_finding() {
    let narrow = "subject.isInGroup(\"@GROUP@\") && action.lookup('unit') == '@UNIT@' && \
                  /^re@X@start$/.test(action.lookup('verb')) /* it's @A@ */";
    let report = lint_project(&[
        (
            "data/99-usb.rules",
            "# not polkit.addRule\nSUBSYSTEM==\"usb\", MODE=\"0660\"\n",
        ),
        ("audit.rules", "-w /etc/polkit-1 -p wa\n"),
        (
            "java.policy",
            "grant { permission java.security.AllPermission; };\n",
        ),
        (
            "selinux/shop.policy",
            "allow shop_t policykit_t:dbus send_msg;\n",
        ),
        ("data/shop.policy.in.in", TEMPLATE),
        ("data/other.policy.in", TEMPLATE),
        ("data/shop.rules.in", &answer(UNITS, narrow, "YES")),
        (
            "debian/shop.rules",
            &answer("org.shop.own", "subject.local", "YES"),
        ),
        (
            "fedora/shop.rules",
            &answer("org.shop.own", "subject.local", "NO"),
        ),
        (
            "shop.pkla.in",
            "[a]\nIdentity=@WHO@\nAction=org.shop.own\nResultAny=yes\n",
        ),
    ]);
    assert!(report.findings.is_empty(), "{report:#?}");
}

#[test]
fn a_rule_that_never_loads_or_grants_root_is_found_in_a_template() {
    let grant = answer(EXEC, "subject.isInGroup('@GROUP@')", "YES");
    (lint_project(&[("a.rules.in", &grant)]).one("risky-grant", "warning")).at("a.rules.in:2");
    let modern = rule("let group = '${GROUP}';");
    (lint_project(&[("a.rules.cmake", &modern)]).one("rules-syntax", "error"))
        .at("a.rules.cmake:2");
    let broken = [(
        "etc/polkit-1/rules.d/a.rules",
        "[Allow]\nIdentity=unix-user:*\n",
    )];
    lint_project(&broken).one("rules-syntax", "error");
}

#[test]
fn a_default_that_grants_root_is_found() {
    let shell = |default| {
        let action = Action::new("org.shop.shell", default);
        policy(&[action.annotate("org.freedesktop.policykit.exec.path", "/usr/bin/bash")])
    };
    lint_project(&[("a.policy", &shell("no:no:yes"))]).one("risky-grant", "warning");
    lint_project(&[("a.policy", &shell("auth_admin"))]).lacks("risky-grant");
}

#[test]
fn a_placeholder_for_code_or_a_result_is_not_taken_as_safe_or_as_broken() {
    let default = TEMPLATE.replace("auth_admin", "@DEFAULT@");
    (lint_project(&[("a.policy.in", &default)]).one("not-checked", "note")).at("a.policy.in:6");
    let open = lint_project(&[("a.rules.in", &answer(EXEC, "@TEST@", "@RESULT@"))]);
    open.lacks("rules-syntax");
    let found = open.all("not-checked");
    assert!(found.iter().any(|it| it.severity == "warning"), "{open:#?}");
}
