//! `lint FILE...`, as in a repository's CI.

use crate::report::{PACKAGE_RULES, Report, answer, host, lint_with, rule};
use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::pkla::entry;
use crate::support::{Action, LOCAL, Run, Tree, policy};

const HALT: &str = "org.freedesktop.login1.halt";

/// Runs lint on `tree`, in a directory that holds `files`, and names them.
pub fn run(tree: &Tree, files: &[(&str, &str)], flags: &[&str]) -> Run {
    let repository = Tree::empty();
    let mut command = tree.command("polkit-privs");
    command
        .current_dir(repository.root())
        .arg("lint")
        .args(flags);
    for (name, text) in files {
        // As checked out under a loose umask.
        repository
            .write(&format!("/{name}"), text)
            .chmod(name, 0o666);
        command.arg(name);
    }
    Run::of(&mut command)
}

fn lint_files(tree: &Tree, files: &[(&str, &str)]) -> Report {
    Report::of(run(tree, files, &["--format", "json"]))
}

#[test]
fn sound_files_pass_where_no_polkit_is_installed() {
    let files = [
        (
            "site.local",
            format!("{HALT} no\nunix-group:ops com.example.own yes\n"),
        ),
        (
            "10-site.rules",
            answer("com.example.other", "subject.isInGroup('ops')", "YES"),
        ),
        (
            "site.pkla",
            entry("x", "unix-group:ops", "com.example.third", "yes"),
        ),
        (
            "site.policy",
            policy(&[Action::new("com.example.fourth", "auth_admin")]),
        ),
    ];
    let files = files.each_ref().map(|(name, text)| (*name, text.as_str()));
    let report = lint_files(&Tree::empty(), &files);
    report.one("not-checked", "note").says("no polkit actions");
    assert_eq!(report.findings.len(), 1, "{report:#?}");
}

#[test]
fn each_kind_of_file_is_judged_where_no_polkit_is_installed() {
    let throwing =
        rule("if (action.id == 'com.example.own' && subject.isInGroup('ops')) [].includes(1);");
    let by_pattern = rule("if (/^org.freedesktop.udisks2/.test(action.id)) return true;");
    for (name, text, code, severity, line) in [
        (
            "a.local",
            "\ncom.example.own maybe\n",
            "profile-syntax",
            "error",
            2,
        ),
        (
            "a.local",
            "org.freedesktop.policykit.exec yes\n",
            "risky-grant",
            "warning",
            1,
        ),
        (
            "a.local",
            "org.freedesktop.login1.rebot no\n",
            "unknown-action",
            "warning",
            1,
        ),
        (
            "local",
            "com.example.own yes\ncom.example.* no\n",
            "shadowed-entry",
            "warning",
            1,
        ),
        (
            "security",
            "POLKIT_DEFAULT_PRIVS=strict\n",
            "sysconfig-syntax",
            "error",
            1,
        ),
        ("a.rules", "let x;\n", "rules-syntax", "error", 1),
        ("a.rules", &throwing, "rules-exception", "error", 2),
        ("a.rules", &by_pattern, "rules-result", "error", 1),
        (
            "a.pkla",
            "[x]\nIdentity=unix-user:*\nAction=*\nResultAny=no\nResultsActive=no\n",
            "pkla-syntax",
            "error",
            5,
        ),
        (
            "a.policy",
            "<policyconfig>\n<action>\n",
            "policy-syntax",
            "error",
            2,
        ),
    ] {
        let found = lint_files(&Tree::empty(), &[(name, text)]).one(code, severity);
        assert_eq!(
            (found.file.as_deref(), found.line),
            (Some(name), Some(line))
        );
    }
}

#[test]
fn candidates_are_judged_together() {
    let actions = policy(&[
        Action::new(REBOOT, "no"),
        Action::new(FIRMWARE, "yes").implies(&[REBOOT]),
    ]);
    let local = format!("{REBOOT} no\n");
    let late = answer(REBOOT, "true", "AUTH_ADMIN");
    let files = [
        ("a.policy", &*actions),
        ("a.local", &local),
        ("a.rules", &late),
    ];
    lint_files(&Tree::empty(), &files)
        .one("implied-grant", "warning")
        .at("a.local:1");
    lint_files(&Tree::empty(), &files[1..])
        .one("shadowed-rule", "warning")
        .at("a.rules:1");
}

#[test]
fn only_the_findings_that_a_candidate_takes_part_in_are_shown() {
    let tree = host("org.example.absent no\n");
    tree.rules("10-broken.rules", "let x;");
    tree.write(
        PACKAGE_RULES,
        answer(FORMAT, "subject.isInGroup('netdev')", "YES"),
    );
    let before = tree.snapshot();
    lint_files(&tree, &[("a.local", &format!("{MOUNT} no\n"))]).is_clean();
    let report = lint_files(&tree, &[("a.local", &format!("{FORMAT} no\n"))]);
    report
        .one("shadowed-rule", "warning")
        .at("package.rules:1")
        .says("a.local:1");
    tree.assert_unchanged(&before);
}

#[test]
fn a_fault_of_the_host_that_would_stop_a_candidate_is_shown() {
    let tree = host("");
    tree.write(LOCAL, "broken\n").add_user("polkitd", 899);
    lint_files(&tree, &[("a.local", "")]).one("profile-syntax", "error");
    lint_files(&tree, &[("local", "")]).is_clean();
    lint_files(&tree, &[("a.rules", "")]).is_clean();
    tree.chmod("/etc/polkit-1/rules.d", 0o700);
    lint_files(&tree, &[("a.rules", "")]).one("unreadable-by-polkitd", "error");
}

#[test]
fn files_with_one_destination_are_each_judged() {
    let files = [
        ("web/local", "broken\n"),
        ("db/local", "\nbroken\n"),
        ("ok/local", ""),
    ];
    let report = lint_files(&host(""), &files);
    let places: Vec<_> = report
        .findings
        .iter()
        .map(|it| it.file.as_deref().unwrap())
        .collect();
    assert_eq!(places, ["db/local", "web/local"]);
}

#[test]
fn an_installed_file_is_judged_where_it_stands() {
    let tree = host("");
    tree.write(PACKAGE_RULES, rule("missing();"));
    lint_with(&tree, &[PACKAGE_RULES])
        .one("rules-exception", "error")
        .at("package.rules:2");
}

#[test]
fn without_root_the_closed_parts_of_the_host_are_left_out_and_named() {
    let (tree, repository) = (host(""), Tree::empty());
    repository
        .write("/a.rules", rule("missing();"))
        .write("/a.pkla", "broken\n");
    let closed = "/var/lib/polkit-1";
    tree.mkdir("/var/lib/polkit-1/localauthority")
        .chmod(closed, 0);
    tree.write("/etc/polkit-1/localauthority/50-local.d/x.pkla", "")
        .chmod("/etc/polkit-1/localauthority", 0);
    let [rules, pkla] =
        ["a.rules", "a.pkla"].map(|name| repository.path(name).display().to_string());
    let run = tree.privs_unprivileged(&["lint", "--format", "json", &rules, &pkla]);
    tree.chmod(closed, 0o755)
        .chmod("/etc/polkit-1/localauthority", 0o755);
    let report = Report::of(run);
    report.one("rules-exception", "error").at("a.rules:2");
    report.one("pkla-syntax", "error").at("a.pkla:1");
    assert_eq!(report.all("not-checked").len(), 2, "{report:#?}");
}

#[test]
fn a_file_that_cannot_be_judged_is_an_error() {
    let tree = host("");
    let run_on = |name| run(&tree, &[(name, "")], &[]).exits(1).stderr_has(name);
    run_on(".hidden.local").stderr_has("never be read");
    run_on("expected.toml").stderr_has("polkit-privs test");
    let missing = tree.privs(&["lint", "one.rules", "two.local"]).exits(1);
    missing.stderr_has("one.rules").stderr_has("two.local");
}

#[test]
fn a_directory_stands_for_the_candidates_below_it() {
    let (tree, repository) = (host(""), Tree::empty());
    let judge = || {
        let mut command = tree.command("polkit-privs");
        Run::of(
            command
                .current_dir(repository.root())
                .args(["lint", "--format=json", "site"]),
        )
    };
    repository
        .write("/site/README", "broken\n")
        .write("/site/.git/a.rules", "let x;")
        .write("/site/udev/rules.d/70-disk.rules", "KERNEL==sda,");
    judge().exits(1).stderr_has("holds no .local");
    repository
        .write("/site/web/10-web.rules", "let x;")
        .write("/site/db.local", "broken\n");
    let report = Report::of(judge());
    report
        .one("rules-syntax", "error")
        .at("site/web/10-web.rules:1");
    report.one("profile-syntax", "error").at("site/db.local:1");

    tree.rules("10-site.rules", "let x;");
    lint_with(&tree, &["/etc/polkit-1"])
        .one("rules-syntax", "error")
        .at("/etc/polkit-1/rules.d/10-site.rules:1");
}

#[test]
fn a_slip_is_found_after_any_number_of_actions_that_are_not_well_known() {
    let own = (0..300).map(|n| format!("com.example.own{n} no\n"));
    let text = own.collect::<String>() + "org.freedesktop.login1.rebot no\n";
    lint_files(&Tree::empty(), &[("a.local", &text)])
        .one("unknown-action", "warning")
        .at("a.local:301");
}

#[test]
fn a_pkla_file_that_gives_away_root_is_found_where_no_polkit_is_installed() {
    let judging = |text: String| lint_files(&Tree::empty(), &[("a.pkla", &text)]);
    let found = judging(entry("x", "unix-group:ops", "*", "::yes")).one("risky-grant", "warning");
    assert_eq!(found.at("a.pkla:1").witness().groups, ["ops"]);
    judging(entry("x", "unix-group:ops", "*", "auth_admin")).lacks("risky-grant");
    judging(entry("x", "unix-user:root", "*", "yes")).lacks("risky-grant");
    judging(entry("x", "unix-group:ops", HALT, "yes")).lacks("risky-grant");
}

#[test]
fn the_keys_that_every_table_has_are_not_taken_for_actions() {
    let table = rule(&format!("return {{'{HALT}': 'no'}}[action.id];"));
    lint_files(&Tree::empty(), &[("a.rules", &table)]).has_only_notes();
}
