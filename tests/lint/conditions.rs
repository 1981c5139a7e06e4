//! Findings about the conditions of rules and of profile lines.

use crate::report::{Report, answer, host, lint, lint_with, rule};
use crate::support::example::{FORMAT, MOUNT};
use crate::support::{Action, LOCAL, Tree};

pub const EXEC: &str = "org.freedesktop.policykit.exec";
pub const UNITS: &str = "org.freedesktop.systemd1.manage-units";
const FILES: &str = "org.freedesktop.systemd1.manage-unit-files";
const PANEL: &str = "org.other.panel";

const UNIT: &str = "action.lookup('unit')";
const RESTART: &str = "action.lookup('verb') == 'restart'";

/// A host with systemd 257, two units, pkexec, and a program that has an action of its own.
pub fn server() -> Tree {
    let tree = host("");
    let panel = Action::new(PANEL, "auth_admin")
        .annotate("org.freedesktop.policykit.exec.path", "/usr/bin/panel");
    tree.declare(&[
        Action::new(EXEC, "auth_admin"),
        Action::new(UNITS, "auth_admin_keep"),
        Action::new(FILES, "auth_admin").implies(&[UNITS]),
        panel,
    ]);
    for file in [
        "lib/systemd/libsystemd-shared-257.so",
        "lib/systemd/system/web.service",
        "lib/systemd/system/app-a.service",
        "bin/id",
        "bin/panel",
    ] {
        tree.write(&format!("/usr/{file}"), "");
    }
    tree.symlink("/bin", "usr/bin").symlink(
        "/etc/systemd/system/www.service",
        "/usr/lib/systemd/system/web.service",
    );
    tree
}

fn with_rule(source: &str) -> Report {
    lint(server().rules("10-site.rules", source))
}

fn granting(action: &str, condition: &str) -> Report {
    with_rule(&answer(action, condition, "YES"))
}

fn with_lines(lines: &str) -> Report {
    let tree = server();
    tree.write(LOCAL, format!("{lines}\n"));
    lint_with(&tree, &["--allow", "not-applied"])
}

#[test]
fn sound_narrow_grants_are_quiet() {
    for condition in [
        format!("{UNIT} == 'web.service' && action.lookup('verb') == 'start'"),
        format!("({UNIT} || '').indexOf('app-') == 0 && {RESTART}"),
        format!("/^app-[a-z]+[.]service$/.test({UNIT}) && {RESTART}"),
        format!("/^[a-z-]+(a|b)[.]service$/.test({UNIT}) && {RESTART}"),
        format!("/\\.timer$/.test({UNIT}) && {RESTART}"),
        format!("({UNIT} == 'web.service' || {UNIT} == 'app-a.service') && {RESTART}"),
        format!("['web', 'web.service', 'www.service'].indexOf({UNIT}) >= 0 && {RESTART}"),
    ] {
        granting(UNITS, &format!("subject.isInGroup('staff') && {condition}")).is_clean();
    }
    granting(
        EXEC,
        "action.lookup('command_line') == '/usr/bin/apt-get update'",
    )
    .is_clean();
    with_lines(&format!(
        "unix-group:staff {UNITS} unit=web.service verb=start,stop yes\n\
         unix-group:netdev {UNITS} unit=app-* verb=restart yes\n\
         unix-group:staff {EXEC} program=/usr/bin/id command_line=/usr/bin/id yes"
    ))
    .is_clean();
}

#[test]
fn free_arguments_fires_for_any_program_that_has_no_known_way() {
    for line in [
        format!("{EXEC} program=/usr/bin/id yes"),
        format!("{EXEC} command_line=\"/opt/tool --check \"* auth_self"),
        format!("{PANEL} yes"),
    ] {
        let report = with_lines(&line);
        report.lacks("risky-grant");
        let found = report.one("free-arguments", "warning").at(".local:1");
        found.says("runs as root with arguments of the user's choice");
    }
    for line in [
        format!("{EXEC} program=/usr/bin/id user=backup yes"),
        format!("{PANEL} command_line=\"/usr/bin/panel --status\" yes"),
        format!("{PANEL} auth_admin"),
    ] {
        with_lines(&line).is_clean();
    }
}

#[test]
fn pkexecs_own_action_grants_nothing_for_a_program_that_has_another() {
    for condition in [
        "program=/usr/bin/panel",
        "command_line=\"/usr/bin/panel \"*",
    ] {
        let report = with_lines(&format!("{EXEC} {condition} yes"));
        report.one("impossible-condition", "warning");
        report.lacks("free-arguments");
    }
    with_lines(&format!("{EXEC} program=/usr/bin/panel,/usr/bin/id yes"))
        .one("free-arguments", "warning");
}

#[test]
fn an_action_that_names_a_program_gets_that_programs_verdict() {
    const BACKLIGHT: &str = "org.gnome.settings-daemon.plugins.power.backlight-helper";
    for (id, path, first_argument, code) in [
        ("org.other.a", "/usr/bin/dash", None, Some("risky-grant")),
        (
            "org.other.a",
            "/usr/sbin/openvpn",
            None,
            Some("risky-grant"),
        ),
        ("org.other.a", "/home/plain/job", None, Some("risky-grant")),
        (
            "org.other.a",
            "/usr/bin/python3",
            Some("-m"),
            Some("risky-grant"),
        ),
        (
            "org.other.a",
            "/usr/bin/python3",
            Some("/opt/job.py"),
            Some("free-arguments"),
        ),
        (BACKLIGHT, "/usr/libexec/gsd-backlight-helper", None, None),
        (BACKLIGHT, "/usr/bin/dash", None, Some("risky-grant")),
    ] {
        let mut action = Action::new(id, "auth_admin").annotate(&format!("{EXEC}.path"), path);
        if let Some(word) = first_argument {
            action = action.annotate(&format!("{EXEC}.argv1"), word);
        }
        let tree = host(&format!("unix-user:plain {id} yes\n"));
        let report = lint_with(tree.declare(&[action]), &["--allow", "not-applied"]);
        let codes = Vec::from_iter(report.findings.iter().map(|it| it.code.as_str()));
        assert_eq!(codes, Vec::from_iter(code), "{path} {first_argument:?}");
    }
}

#[test]
fn a_narrow_rule_that_keeps_the_authorization_is_root_for_all_details() {
    let id = "action.lookup('command_line') == '/usr/bin/id'".to_owned();
    for (action, condition) in [
        (EXEC, id),
        (UNITS, format!("{UNIT} == 'web.service' && {RESTART}")),
    ] {
        with_rule(&answer(action, &condition, "AUTH_SELF")).is_clean();
        let tree = server();
        tree.rules(
            "10-site.rules",
            answer(action, &condition, "AUTH_SELF_KEEP"),
        );
        for command in [&["lint"][..], &["who-can", "--become-root"]] {
            let run = tree.privs(command);
            run.stdout_has("10-site.rules")
                .stdout_has("polkitd keeps for all details");
        }
    }
}

#[test]
fn a_shell_is_root_under_its_real_path_and_its_witness_names_one_program() {
    let tree = server();
    tree.write("/opt/shells/fish-4", "")
        .symlink("/usr/bin/fish", "/opt/shells/fish-4");
    for (condition, program) in [
        ("program=/opt/shells/fish-4", "/opt/shells/fish-4"),
        ("program=/usr/bin/bash", "/usr/bin/bash"),
        ("command_line=\"/usr/bin/zsh -i\"", "/usr/bin/zsh"),
    ] {
        let line = format!("unix-group:staff {EXEC} {condition} yes\n");
        let applied = tree.write(LOCAL, line).privs(&["apply"]).succeeds();
        let linted = tree.privs(&["lint"]).stdout_has("risky-grant");
        for text in [applied.stderr_has("amounts to root").stderr, linted.stdout] {
            let text = text.replace('"', "");
            for key in ["program", "command_line"] {
                assert!(text.contains(&format!("{key}={program}")), "{text}");
            }
        }
        tree.write(LOCAL, "").privs(&["apply"]).succeeds();
    }
}

#[test]
fn a_star_a_quoted_boolean_and_the_start_of_an_annotated_command_never_match() {
    for (action, condition, why) in [
        (
            UNITS,
            format!("{UNIT} == 'web*.service' && {RESTART}"),
            "a star",
        ),
        (FORMAT, "subject.active == 'true'".to_owned(), "a boolean"),
        (
            EXEC,
            "action.lookup('command_line').indexOf('/usr/bin/panel ') == 0".to_owned(),
            PANEL,
        ),
    ] {
        let tree = server();
        let run = tree
            .rules("10-site.rules", answer(action, &condition, "YES"))
            .privs(&["lint"]);
        run.stdout_has("impossible-condition").stdout_has(why);
    }
}

#[test]
fn risky_grant_fires_for_a_rule_that_is_still_root() {
    for (action, condition, why) in [
        (
            EXEC,
            "action.lookup('command_line').indexOf('sensors') >= 0",
            "any program",
        ),
        (
            EXEC,
            "action.lookup('program') == '/usr/bin/bash'",
            "a shell",
        ),
        (
            EXEC,
            "action.lookup('program') == '/usr/bin/apt-get'",
            "installs packages",
        ),
        (
            EXEC,
            "action.lookup('command_line') == '/usr/bin/vim /etc/motd'",
            "an editor",
        ),
        (UNITS, "action.lookup('verb') == 'start'", "host lacks"),
        (
            UNITS,
            "/^app-/.test(action.lookup('unit')) && action.lookup('verb') == 'start'",
            "host lacks",
        ),
        (
            UNITS,
            "action.lookup('unit') == 'wbe.service' && action.lookup('verb') == 'start'",
            "host lacks",
        ),
        (
            UNITS,
            "action.lookup('unit') == 'web.service'",
            "mounts the user's files",
        ),
        (
            UNITS,
            "action.lookup('unit') != 'web.service'",
            "any command",
        ),
    ] {
        let found = granting(action, condition).one("risky-grant", "warning");
        let witness = found.at("10-site.rules:2").says(why).witness();
        assert_eq!(witness.result.unwrap(), "yes");
    }
}

#[test]
fn risky_grant_fires_for_a_line_that_is_still_root_and_tells_of_an_upgrade() {
    for line in [
        format!("{EXEC} program=/usr/bin/bash yes"),
        format!("{EXEC} command_line=*sensors* yes"),
        format!("{UNITS} unit=app-* verb=start yes"),
        format!("{UNITS} unit=wbe.service verb=start yes"),
    ] {
        with_lines(&line)
            .one("risky-grant", "warning")
            .at(".local:1");
    }
    let tree = server();
    tree.remove("/usr/lib/systemd/libsystemd-shared-257.so")
        .write("/usr/lib/systemd/libsystemd-shared-252.so", "")
        .write(LOCAL, format!("{UNITS} verb=start unit=app-* yes\n"));
    lint(&tree).one("risky-grant", "note").says("systemd 257");
}

#[test]
fn wide_condition_fires_for_a_slip_that_lets_more_through() {
    let staff = "subject.isInGroup('staff')";
    for (condition, fault) in [
        (
            "action.id.indexOf('org.example.disks.' == 0)".to_owned(),
            "outcome of a comparison",
        ),
        (
            "action.id.indexOf('org.example.disks.')".to_owned(),
            "a position",
        ),
        (
            format!("action.id == '{FORMAT}' || '{MOUNT}'"),
            "always true",
        ),
        (
            format!("action.id == '{FORMAT}' && (subject.user = 'plain')"),
            "assigns",
        ),
        (
            format!("action.id == '{FORMAT}' && subject.isInGroup"),
            "not called",
        ),
        (
            format!("action.id == '{FORMAT}' || action.id == '{MOUNT}' && {staff}"),
            "binds",
        ),
        (
            format!("{staff} && action.id == '{MOUNT}' || action.id == '{FORMAT}'"),
            "binds",
        ),
    ] {
        let report = lint(host("").rules(
            "10-site.rules",
            rule(&format!("if ({condition}) return 'yes';")),
        ));
        let found = report
            .one("wide-condition", "warning")
            .at("10-site.rules:2");
        assert!(found.says(fault).witness().groups.is_empty());
    }
    granting(UNITS, &format!("{UNIT}.indexOf('app-' == 0) && {RESTART}"))
        .one("wide-condition", "warning");
    for body in [
        format!(
            "if (action.id == '{FORMAT}' || (action.id == '{MOUNT}' && {staff})) return 'yes';"
        ),
        format!(
            "if ((action.id == '{FORMAT}' || action.id == '{MOUNT}') && {staff}) return 'yes';"
        ),
        "if (action.id.indexOf('org.example.disks.')) return; return 'yes';".to_owned(),
        "if (!action.id.indexOf('org.example.disks.')) return 'yes';".to_owned(),
    ] {
        lint(host("").rules("10-site.rules", rule(&body))).is_clean();
    }
}

#[test]
fn wide_condition_fires_for_a_pattern_that_is_not_anchored() {
    for test in [
        format!("/web\\.service$/.test({UNIT})"),
        format!("/^web\\.service/.test({UNIT})"),
        format!("/^app-a|web/.test({UNIT})"),
        format!("({UNIT} || '').indexOf('web') >= 0"),
    ] {
        let found =
            granting(UNITS, &format!("{test} && {RESTART}")).one("wide-condition", "warning");
        assert!(found.witness().details["unit"].contains("other"));
    }
    granting(FORMAT, "subject.user.match('admin')").one("wide-condition", "warning");
    with_lines(&format!("{UNITS} unit=*web* verb=restart yes")).one("wide-condition", "warning");
    with_lines(&format!("{UNITS} auth_admin\n{UNITS} unit=*web* no")).is_clean();
}

#[test]
fn impossible_condition_fires_for_a_key_or_value_that_the_mechanism_never_passes() {
    for (action, key, value, advice) in [
        (FILES, "unit", "web.service", "no details"),
        (UNITS, "units", "web.service", "`unit`"),
        (UNITS, "unit", "web", "`web.service`"),
        (UNITS, "unit", "www.service", "`web.service`"),
        (UNITS, "verb", "enable", "restart"),
        (EXEC, "program", "id", "`/usr/bin/id`"),
        (EXEC, "program", "/usr/bin/panel", PANEL),
        (EXEC, "command_line", "/usr/bin/panel", PANEL),
    ] {
        let of_rule = granting(action, &format!("action.lookup('{key}') == '{value}'"));
        for report in [of_rule, with_lines(&format!("{action} {key}={value} yes"))] {
            let found = report
                .one("impossible-condition", "warning")
                .advises(advice);
            assert_ne!(
                found.witness.and_then(|it| it.result).as_deref(),
                Some("yes")
            );
        }
    }
    granting(FORMAT, "action.lookup('anything') == 'web'").is_clean();
}

#[test]
fn impossible_condition_fires_for_one_action_of_several_only_if_it_is_named() {
    let testing = |actions: &str| {
        with_rule(&rule(&format!(
            "if (({actions}) && {UNIT} == 'web.service' && {RESTART}) return 'yes';"
        )))
    };
    testing(&format!("action.id == '{UNITS}' || action.id == '{FILES}'"))
        .one("impossible-condition", "warning")
        .says(FILES);
    testing("action.id.indexOf('org.freedesktop.systemd1.') == 0").is_clean();
}

#[test]
fn a_command_line_must_start_with_the_program_of_its_line() {
    let judging = |conditions: &str, version| {
        let tree = server();
        tree.write("/usr/bin/who", "")
            .write(LOCAL, format!("{EXEC} {conditions} no\n"));
        lint_with(&tree, &["--polkit-version", version])
    };
    for (command, version) in [
        ("\"/usr/bin/who -a\"", "126"),
        ("\"/usr/bin/who \"*", "127"),
        ("/usr/bin/id,/usr/bin/who", "127"),
        ("\"/bin/id -u\"", "126"),
    ] {
        judging(
            &format!("program=/usr/bin/id command_line={command}"),
            version,
        )
        .one("impossible-condition", "warning")
        .says("starts with the program");
    }
    for (conditions, version) in [
        ("program=/usr/bin/id command_line=\"/usr/bin/id -u\"", "126"),
        ("program=/usr/bin/id command_line=\"/bin/id -u\"", "127"),
        ("program=/usr/bin/id command_line=/usr/*", "126"),
        ("program=/usr/bin/* command_line=\"/usr/bin/who \"*", "126"),
        (
            "program=\"/opt/a b/c\" command_line=\"/opt/a b/c d\"",
            "126",
        ),
        ("program=\"/opt/a b/c\" command_line=\"/opt/a b\"*", "126"),
    ] {
        judging(conditions, version).lacks("impossible-condition");
    }
}

#[test]
fn impossible_condition_knows_that_polkit_127_passes_the_real_path() {
    let judging = |programs: &str, version| {
        let tree = server();
        tree.write(LOCAL, format!("{EXEC} program={programs} yes\n"));
        lint_with(&tree, &["--polkit-version", version])
    };
    judging("/bin/id", "127")
        .one("impossible-condition", "warning")
        .advises("/usr/bin/id");
    judging("/bin/id", "126").one("impossible-condition", "note");
    judging("/bin/id,/usr/bin/id", "127").lacks("impossible-condition");
}

#[test]
fn impossible_condition_fires_for_a_wrong_use_of_action_or_subject() {
    let testing = |condition: &str| {
        lint(host("").rules(
            "10-site.rules",
            rule(&format!("if ({condition}) return 'yes';")),
        ))
    };
    for (condition, advice) in [
        (format!("action === '{FORMAT}'"), "`action.id`"),
        (
            format!("action.id == '{FORMAT}' && subject.isLocal"),
            "`subject.local`",
        ),
        (
            format!("action.id == '{FORMAT}' && action.unit == 'a'"),
            "lookup(\"unit\")",
        ),
        (
            format!("action.id == '{FORMAT}' && action.id == '{MOUNT}'"),
            "`||`",
        ),
    ] {
        testing(&condition)
            .one("impossible-condition", "warning")
            .at("10-site.rules:2")
            .advises(advice);
    }
    testing(&format!(
        "action.id == '{FORMAT}' && subject.local && subject.no_new_privileges"
    ))
    .is_clean();
}

#[test]
fn missing_return_fires_for_a_result_that_is_dropped() {
    let testing = |body: &str| {
        lint(host("").rules(
            "10-site.rules",
            rule(&format!("if (action.id == '{FORMAT}') {{ {body} }}")),
        ))
    };
    for body in [
        "polkit.Result.YES;",
        "if (subject.local) polkit.Result.YES; return polkit.Result.NO;",
        "return\npolkit.Result.YES;",
        "var result = polkit.Result.YES;",
        "['staff'].forEach(function (g) { if (subject.isInGroup(g)) return polkit.Result.YES; });",
    ] {
        testing(body)
            .one("missing-return", "warning")
            .says("polkit.Result.YES");
    }
    testing("var r = polkit.Result.NO; if (subject.local) r = polkit.Result.YES; return r;")
        .is_clean();
    lint(host("").rules(
        "10-site.rules",
        "polkit.addAdminRule(function () { ['unix-group:staff']; });",
    ))
    .one("missing-return", "warning");
}

#[test]
fn incomplete_denial_fires_where_other_details_give_a_kept_authorization() {
    let line = format!("{UNITS} unit=web.service no");
    for report in [
        with_lines(&line),
        with_rule(&answer(UNITS, &format!("{UNIT} == 'web.service'"), "NO")),
    ] {
        let found = report
            .one("incomplete-denial", "warning")
            .advises("`auth_admin`");
        assert_eq!(found.witness().result.unwrap(), "auth_admin_keep");
    }
    with_lines(&format!("{UNITS} auth_admin\n{line}")).is_clean();
    with_lines(&format!("unix-group:staff {UNITS} no")).is_clean();
    with_lines(&format!(
        "{UNITS} upstream\n{line}\nunix-group:staff {FILES} yes"
    ))
    .one("implied-grant", "warning")
    .at(".local:2");
}

#[test]
fn incomplete_denial_fires_for_a_program_with_an_action_of_its_own_and_its_fix_works() {
    let tree = server();
    let found = lint(tree.write(LOCAL, format!("{EXEC} no\n"))).one("incomplete-denial", "warning");
    assert_eq!(found.witness().action, PANEL);
    found.says("/usr/bin/panel").fix(&tree);
    lint(&tree).is_clean();
    with_lines(&format!("{EXEC} program=/usr/sbin/* no")).is_clean();
}
