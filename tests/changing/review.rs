//! The counts and the warnings of a command that changes policy.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, GENERATED, LOCAL, Run, Tree};

const UNITS: &str = "org.freedesktop.systemd1.manage-units";
const EXEC: &str = "org.freedesktop.policykit.exec";

fn rule(condition: &str, result: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{\n  if ({condition}) return '{result}';\n}});\n"
    )
}

fn apply_quietly(tree: &Tree, local: &str) -> Run {
    tree.write(LOCAL, format!("{local}\n"));
    tree.set_default_privs(&["--quiet"]).prints("")
}

fn with_root_actions() -> Tree {
    let tree = Tree::applied("");
    tree.declare(&[UNITS, EXEC].map(|id| Action::new(id, "auth_admin")));
    tree.write("/usr/lib/systemd/system/web.service", "");
    tree
}

#[test]
fn the_summary_counts_the_actions_that_get_looser_and_stricter() {
    let tree = Tree::applied("");
    let summary = |args: &[&str], counts: &str| {
        let stdout = tree.privs(args).succeeds().stdout;
        let line = stdout
            .lines()
            .find(|line| line.contains("installed"))
            .unwrap();
        assert!(line.contains("sha256:") && line.ends_with(counts), "{line}");
    };
    tree.write(
        LOCAL,
        format!("{FIRMWARE} yes\n{FORMAT} no:inherit:inherit\n"),
    );
    summary(&["apply"], "; 2 actions looser, 1 stricter");
    summary(
        &["set", "unix-group:staff", MOUNT, "auth_self"],
        "; 1 action looser, 1 stricter",
    );
    summary(
        &["profile", "restrictive"],
        "; 0 actions looser, 1 stricter",
    );
    summary(
        &["set", "org.example.absent", "yes"],
        "; 0 actions looser, 0 stricter",
    );
    summary(
        &["push", "--profile", "standard"],
        "; 1 action looser, 0 stricter",
    );
    tree.rules(
        "10-helper.rules",
        rule("polkit.spawn(['/bin/site']) == 'x'", "no"),
    );
    tree.privs(&["set", FORMAT, "yes"])
        .stdout_has(" stricter, 1 undetermined\n");
}

#[test]
fn a_change_that_the_evaluator_confirms_is_counted_beside_a_rule_that_is_not_modelled() {
    let tree = Tree::applied("");
    let unknown = rule("subject.user.replace(/@.*/, '') == 'guest'", "no");
    (tree
        .rules("10-site.rules", unknown)
        .privs(&["set", FORMAT, "yes"]))
    .stdout_has("; 1 action looser, 0 stricter, 1 undetermined")
    .stdout_has("Looser: 1 action")
    .stdout_has("Undetermined: 1 action");
}

#[test]
fn a_grant_that_overrules_an_older_line_through_imply_is_warned_of() {
    let tree = Tree::applied("");
    let block = ["set", "unix-user:guest", REBOOT, "no", "--with-implying"];
    tree.privs(&block).succeeds();
    tree.privs(&["set", "unix-user:nobody-here", REBOOT, "no"])
        .succeeds();
    tree.privs(&["set", "unix-group:staff", FIRMWARE, "yes", "--quiet"])
        .succeeds()
        .stderr_has(&format!(
            "LIFTED: this says `no` on {REBOOT} for user guest"
        ))
        .stderr_lacks("no user");
    (tree.privs(&["set", FORMAT, "no", "--quiet"])).stderr_is_empty();
}

#[test]
fn a_denial_is_lifted_even_if_our_line_had_repeated_it() {
    let tree = Tree::applied("");
    let usb = format!("action.id == '{FORMAT}' && action.lookup('bus') == 'usb'");
    tree.rules("99-no-usb.rules", rule(&usb, "no"));
    apply_quietly(&tree, &format!("{FORMAT} no")).stderr_is_empty();
    apply_quietly(&tree, &format!("{FORMAT} no:no:yes"))
        .stderr_has("A DENIAL IS LIFTED")
        .stderr_has("99-no-usb.rules:2");
}

#[test]
fn further_administrators_are_warned_of_once() {
    let tree = Tree::applied("");
    let line = "administrators unix-group:wheel unix-user:plain";
    apply_quietly(&tree, line).stderr_has("amounts to root for plain:");
    apply_quietly(&tree, &format!("{line}\n{FORMAT} no")).stderr_is_empty();
    apply_quietly(&tree, "administrators unix-group:wheel").stderr_is_empty();
    apply_quietly(&tree, "administrators unix-user:4242")
        .stderr_has("no user with uid 4242")
        .stderr_has("nobody may be able to answer");
}

#[test]
fn a_grant_of_root_that_an_edited_file_had_too_is_not_called_new() {
    let tree = with_root_actions();
    apply_quietly(&tree, &format!("unix-group:staff {EXEC} yes"));
    tree.write(GENERATED, tree.read(GENERATED) + "// A remark\n");
    (tree.privs(&["apply"]).succeeds())
        .stderr_has("had been edited")
        .stderr_lacks("now gets");
}

#[test]
fn nothing_is_counted_where_an_earlier_file_can_keep_ours_from_loading() {
    for code in [
        "Object.create = null;",
        "var Object = 1;",
        "Array.prototype.forEach = function () { throw 1; };",
        "Array.prototype.reduce = 0;",
        "polkit.addRule = function () {};",
    ] {
        let tree = Tree::applied("");
        tree.rules("10-early.rules", code);
        tree.write(LOCAL, format!("{FORMAT} unit=a no\n"));
        let run = tree.set_default_privs(&[]).succeeds();
        let is_open = run.stdout.contains(" undetermined") || run.stderr.contains("cannot tell");
        assert!(is_open, "{run}");
        run.stdout_lacks("1 stricter");
    }
}

#[test]
fn a_lifted_denial_is_named_before_other_decisions_that_the_site_loses() {
    let tree = Tree::applied("");
    let usb = format!("action.id == '{FORMAT}' && action.lookup('bus') == 'usb'");
    let staff = format!("action.id == '{FORMAT}' && subject.isInGroup('staff')");
    tree.rules("99-no-usb.rules", rule(&usb, "no"))
        .rules("95-staff.rules", rule(&staff, "yes"));
    let stderr = apply_quietly(&tree, &format!("{FORMAT} auth_self"))
        .stderr_has("bus=usb")
        .stderr_has(&format!("{LOCAL}:1 gives `auth_self` first"))
        .stderr;
    let places = [
        "A DENIAL IS LIFTED",
        "99-no-usb.rules:2",
        "95-staff.rules:2",
        "would give `yes`",
    ];
    assert!(
        places.map(|text| stderr.find(text).unwrap()).is_sorted(),
        "{stderr}"
    );

    // A rewritten line is judged anew, but the denial was out of force already.
    apply_quietly(&tree, &format!("{FORMAT} auth_admin"))
        .stderr_has("99-no-usb.rules:2")
        .stderr_lacks("LIFTED");
    apply_quietly(&tree, &format!("{FORMAT} auth_admin\n{FIRMWARE} no")).stderr_is_empty();
}

#[test]
fn a_denial_is_also_lifted_through_imply_and_by_the_first_profile() {
    let tree = Tree::example();
    tree.rules(
        "10-no-reboot.rules",
        rule(&format!("action.id == '{REBOOT}'"), "no"),
    )
    .rules(
        "99-no-mount.rules",
        rule(&format!("action.id == '{MOUNT}'"), "no"),
    );
    apply_quietly(&tree, "")
        .stderr_has("99-no-mount.rules:2")
        .stderr_lacks("10-no-reboot");
    apply_quietly(&tree, &format!("{FIRMWARE} yes"))
        .stderr_has("LIFTED")
        .stderr_has("10-no-reboot.rules:2")
        .stderr_has(&format!("{FIRMWARE} implies it"))
        .stderr_lacks("sorts before");
}

#[test]
fn a_line_that_overrides_a_package_s_rule_or_may_override_a_helper_is_warned_of() {
    let tree = Tree::applied("");
    tree.write(
        "/usr/share/polkit-1/rules.d/vendor.rules",
        rule(&format!("action.id == '{FORMAT}'"), "no"),
    );
    apply_quietly(&tree, &format!("{FORMAT} yes")).stderr_has("vendor.rules");
    tree.rules(
        "99-helper.rules",
        rule("polkit.spawn(['/bin/site']) == 'x'", "no"),
    );
    apply_quietly(&tree, &format!("{FORMAT} yes\n{FIRMWARE} auth_admin"))
        .stderr_has("warning[not-checked]")
        .stderr_has("99-helper.rules");
}

#[test]
fn an_administrators_line_that_replaces_the_site_s_admin_rule_is_warned_of() {
    let tree = Tree::applied("");
    tree.rules(
        "45-admins.rules",
        "polkit.addAdminRule(function () { return ['unix-user:admin']; });\n",
    );
    apply_quietly(&tree, "administrators unix-group:wheel").stderr_has("45-admins.rules:1");
}

#[test]
fn a_new_grant_of_root_is_warned_of_once_and_a_narrow_one_is_not() {
    for (line, is_root) in [
        ("unix-user:plain * yes".to_owned(), true),
        (format!("{EXEC} inherit:inherit:auth_self"), true),
        (
            format!("unix-group:staff {EXEC} program=/usr/bin/apt yes"),
            true,
        ),
        (
            format!("unix-group:staff {UNITS} unit=app-* verb=start yes"),
            true,
        ),
        (
            format!("unix-group:staff {UNITS} unit=web.service verb=start,restart yes"),
            false,
        ),
        (format!("{EXEC} auth_admin_keep"), false),
    ] {
        let tree = with_root_actions();
        let stderr = apply_quietly(&tree, &line).stderr;
        assert_eq!(
            stderr.matches("amounts to root").count(),
            usize::from(is_root),
            "{line}: {stderr}"
        );
        assert_eq!(stderr.contains(&format!("{LOCAL}:1")), is_root, "{stderr}");
        apply_quietly(&tree, &format!("{line}\n{MOUNT} no")).stderr_is_empty();
    }
    with_root_actions()
        .privs(&["set", "--dry-run", EXEC, "yes"])
        .stderr_has("amounts to root");
}

#[test]
fn a_grant_of_start_is_warned_of_whenever_the_host_lacks_the_unit() {
    let tree = with_root_actions();
    let line = format!("unix-group:staff {UNITS} unit=web.service,db.service verb=start yes");
    for _ in ["a change", "no change"] {
        let stderr = apply_quietly(&tree, &line)
            .stderr_has("no unit `db.service`")
            .stderr;
        assert_eq!(stderr.matches("warning").count(), 1, "{stderr}");
    }
    tree.write("/etc/systemd/system/db.service", "");
    apply_quietly(&tree, &line).stderr_is_empty();
}

#[test]
fn a_built_in_profile_on_a_suse_host_is_warned_of() {
    for (release, is_suse) in [
        ("ID=\"opensuse-leap\"", true),
        ("ID=sles\nID_LIKE=\"suse\"", true),
        ("ID=debian", false),
    ] {
        let tree = Tree::example();
        tree.write("/etc/os-release", release);
        tree.privs(&["profile", "restrictive", "-q"])
            .succeeds()
            .stderr_is_empty();
        let stderr = tree.privs(&["profile", "easy", "-q"]).succeeds().stderr;
        assert_eq!(
            stderr.contains("the built-in one is used"),
            is_suse,
            "{stderr}"
        );
    }
}

#[test]
fn a_file_that_opensuse_s_tool_ignored_is_named_when_it_first_takes_effect() {
    const THEIRS: &str = "/* DO NOT EDIT: automatically generated by polkit-default-privs */\n";
    const DIRECTORY_LOCAL: &str = "/etc/polkit-default-privs/local";
    for (is_directory_layout, file, is_ignored) in [
        (true, LOCAL, true),
        (true, DIRECTORY_LOCAL, false),
        (true, "/etc/polkit-default-privs/local.d/a.local", true),
        (false, LOCAL, false),
        (false, DIRECTORY_LOCAL, true),
    ] {
        let tree = Tree::example();
        if is_directory_layout {
            tree.write(
                "/usr/etc/polkit-default-privs/profiles/standard",
                format!("{MOUNT} no\n"),
            );
        }
        tree.write(GENERATED, THEIRS)
            .write(file, format!("{FORMAT} yes\n"));
        let stderr = tree.set_default_privs(&["-q"]).succeeds().stderr;
        assert_eq!(
            stderr.contains("ignored this file") && stderr.contains(file),
            is_ignored,
            "{file}: {stderr}"
        );
        tree.append(file, format!("{REBOOT} yes\n"));
        tree.set_default_privs(&["-q"]).succeeds().stderr_is_empty();
    }
}

#[test]
fn the_diff_of_a_change_is_in_the_user_s_language() {
    let tree = Tree::applied("");
    tree.write(
        "/usr/share/polkit-1/actions/print.policy",
        r#"<policyconfig><action id="org.example.print">
           <description>Print</description><description xml:lang="de">Drucken</description>
           </action></policyconfig>"#,
    );
    let mut set = tree.command("polkit-privs");
    set.args(["set", "org.example.print", "yes"]);
    Run::of(set.env("LANG", "de_AT.UTF-8"))
        .succeeds()
        .stdout_has("org.example.print  Drucken");
}

#[test]
fn a_failure_of_the_analysis_does_not_stop_the_change() {
    let tree = Tree::applied("");
    tree.write("/usr/share/polkit-1/actions/huge.policy", "");
    let huge = std::fs::File::options()
        .write(true)
        .open(tree.path("/usr/share/polkit-1/actions/huge.policy"));
    huge.unwrap().set_len(1 << 30).unwrap();
    tree.privs(&["set", FORMAT, "no"])
        .succeeds()
        .stdout_has("installed")
        .stdout_lacks("looser")
        .stderr_has("cannot tell what the change does");
    assert!(tree.read(GENERATED).contains(FORMAT));
}
