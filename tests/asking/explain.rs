//! `explain`

use crate::rule;
use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, GENERATED, LOCAL, Run, Tree};

fn explain(tree: &Tree, action: &str, flags: &[&str]) -> Run {
    let command = [
        "explain",
        action,
        "--user",
        "plain",
        "--polkit-version",
        "122",
    ];
    tree.privs(&[&command, flags].concat())
}

#[test]
fn it_tells_the_result_who_may_authenticate_the_chain_and_the_line_to_write() {
    let tree = Tree::applied(&format!(
        "org.example.disks.* no\nunix-group:staff {MOUNT} auth_admin_keep\nunix-user:guest {MOUNT} yes\n"
    ));
    tree.rules(
        "10-log.rules",
        rule("polkit.log('asked by ' + subject.user);"),
    )
    .rules("vendor.rules", rule("return polkit.Result.YES;"));
    let text = explain(&tree, MOUNT, &["--session", "active"])
        .succeeds()
        .stdout;
    let rule_line = tree
        .read(GENERATED)
        .lines()
        .position(|line| line.contains("addRule"));
    let place = format!("privs.rules:{}", rule_line.unwrap() + 1);
    insta::assert_snapshot!(text.replace(&place, "privs.rules:LINE"));
}

#[test]
fn with_no_session_it_shows_the_three_logins() {
    let told = explain(&Tree::applied(""), MOUNT, &["--format", "json"]).json();
    let results = told["explanations"].as_array().unwrap().iter();
    let results: Vec<_> = results
        .map(|one| [&one["session"], &one["result"]])
        .collect();
    assert_eq!(
        results,
        [
            ["remote", "no"],
            ["inactive", "auth_admin"],
            ["active", "yes"]
        ]
    );
}

#[test]
fn the_advised_lines_do_change_the_result_even_against_imply() {
    for (action, session, wanted) in [(REBOOT, "active", "no\n"), (MOUNT, "remote", "yes\n")] {
        let tree = Tree::applied("");
        let told = explain(&tree, action, &["--session", session, "--format", "json"]).json();
        for line in told["explanations"][0]["advice"]["lines"]
            .as_array()
            .unwrap()
        {
            tree.append(LOCAL, format!("{}\n", line.as_str().unwrap()));
        }
        tree.privs(&["apply"]).succeeds().stderr_is_empty();
        tree.privs(&["check", action, "--user", "plain", "--session", session])
            .prints(wanted);
    }
}

#[test]
fn the_implying_action_is_named() {
    let tree = Tree::applied(&format!("{REBOOT} no\n"));
    explain(&tree, REBOOT, &["--session", "active"])
        .stdout_has(&format!("{FIRMWARE} is allowed and implies this action"));
}

#[test]
fn where_an_earlier_rule_answers_it_names_the_rule_to_change() {
    let tree = Tree::applied("");
    tree.rules("10-early.rules", rule("return polkit.Result.NO;"));
    explain(&tree, FORMAT, &[]).stdout_has("change /etc/polkit-1/rules.d/10-early.rules:2");
    tree.rules("00-0.rules", rule("return polkit.Result.NO;"));
    explain(&tree, FORMAT, &[])
        .stdout_has("change /etc/polkit-1/rules.d/00-0.rules:2")
        .stdout_lacks("mandatory");
}

#[test]
fn it_says_when_the_installed_file_is_stale_or_the_version_assumed() {
    let tree = Tree::applied("");
    explain(&tree, MOUNT, &[]).stdout_lacks("Note:");
    tree.write(LOCAL, format!("{MOUNT} no\n"))
        .privs(&["explain", MOUNT, "--user", "plain", "--session", "active"])
        .stdout_has("is stale")
        .stdout_has("is assumed")
        .stdout_has("yes, allowed");
}

#[test]
fn colour_is_for_terminals_and_no_color_is_respected() {
    let tree = Tree::applied("");
    let is_coloured = |variables: &[(&str, &str)]| {
        let terminal = nix::pty::openpty(None, None).unwrap();
        let mut command = tree.command("polkit-privs");
        command.args(["explain", MOUNT, "--user", "plain", "--session", "active"]);
        command.env("TERM", "xterm").envs(variables.iter().copied());
        Run::of(command.stdout(terminal.slave)).succeeds();
        let mut shown = [0; 64];
        nix::unistd::read(terminal.master, &mut shown).unwrap();
        shown.contains(&0x1b)
    };
    assert!(is_coloured(&[]));
    assert!(!is_coloured(&[("NO_COLOR", "1")]));
    explain(&tree, MOUNT, &[]).stdout_lacks("\x1b");
}

#[test]
fn what_a_rule_logs_cannot_steer_the_terminal() {
    let tree = Tree::applied("");
    tree.rules("10-log.rules", rule(r"polkit.log('a\u001b[2J\nb\u009b');"));
    let mut command = tree.command("polkit-privs");
    command.args(["explain", MOUNT, "--user", "plain"]);
    Run::of(command.env("CLICOLOR_FORCE", "1"))
        .stdout_has("[2J")
        .stdout_lacks("\x1b[2J")
        .stdout_lacks("\nb")
        .stdout_lacks("\u{9b}");
}

#[test]
fn a_program_is_explained_by_the_action_and_details_that_pkexec_would_use() {
    const EXEC: &str = "org.freedesktop.policykit.exec";
    let tree = Tree::applied(&format!(
        "{EXEC} no\n{EXEC} program=/bin/id command_line=\"/bin/id -u\" yes\n"
    ));
    tree.declare(&[
        Action::new(EXEC, "auth_admin"),
        Action::new("org.example.print", "auth_self")
            .annotate(&format!("{EXEC}.path"), "/usr/bin/lp")
            .annotate(&format!("{EXEC}.argv1"), "-d"),
    ]);
    tree.symlink("/bin", "usr/bin");
    for program in ["/usr/bin/id", "/usr/bin/lp"] {
        tree.write(program, "").chmod(program, 0o755);
    }
    for (version, [program, argument], wanted) in [
        ("126", ["/bin/id", "-u"], [EXEC, "/bin/id", "yes"]),
        ("127", ["/bin/id", "-u"], [EXEC, "/usr/bin/id", "no"]),
        (
            "126",
            ["lp", "-d"],
            ["org.example.print", "/usr/bin/lp", "auth_self"],
        ),
        ("126", ["lp", "-x"], [EXEC, "/usr/bin/lp", "no"]),
        ("126", ["/bin/lp", "-d"], [EXEC, "/bin/lp", "no"]),
        (
            "127",
            ["/bin/lp", "-d"],
            ["org.example.print", "/usr/bin/lp", "auth_self"],
        ),
    ] {
        let flags = [
            "explain",
            "--user=plain",
            "--format=json",
            "--polkit-version",
            version,
        ];
        let command = ["--program", program, "--", argument];
        let told = tree.privs(&[&flags[..], &command].concat()).json();
        let result = &told["explanations"][0]["result"];
        assert_eq!(
            [&told["action"], &told["details"]["program"], result],
            wanted
        );
    }
    tree.privs(&["explain", "--user=plain", "--program=/bin/id"])
        .stdout_has("command_line=/bin/id");
    tree.refuses(&["explain", "--user=plain", "--program=absent"])
        .stderr_has("absolute path");
}

#[test]
fn a_user_may_be_named_by_uid() {
    let tree = Tree::applied(&format!("unix-user:plain {FORMAT} no\n"));
    let check = |user| tree.privs(&["check", FORMAT, "--user", user, "--session", "active"]);
    check("2001").prints("no\n");
    check("2004").prints("yes\n");
    check("4711").exits(1).stderr_has("no user `4711`");
    tree.add_user("2001", 3000);
    check("2001").prints("yes\n");
}

#[test]
fn it_says_for_how_long_and_for_what_an_authentication_is_remembered() {
    let tree = Tree::applied(&format!("{FORMAT} auth_admin_keep\n"));
    let as_version = |version| {
        let flags = ["--user", "plain", "--polkit-version", version];
        tree.privs(&[&["explain", FORMAT], &flags[..]].concat())
    };
    let configure = |seconds| {
        let text = format!("[Polkitd]\nExpirationSeconds={seconds}\n");
        tree.write("/etc/polkit-1/polkitd.conf", text);
    };
    configure(3600);
    as_version("126")
        .stdout_has("remembered for five minutes")
        .stdout_has("that one process");
    as_version("127")
        .stdout_has("remembered for 60 minutes")
        .stdout_has("the same shell and terminal");
    configure(90);
    tree.write(
        "/etc/systemd/system/polkit.service",
        include_str!("../../packaging/systemd/polkit-authorityd.service"),
    );
    as_version("126").stdout_has("remembered for 90 seconds");
}

#[test]
fn it_says_when_a_second_login_would_loosen_the_result() {
    let tree = Tree::applied(&format!("{FORMAT} no\n"));
    explain(&tree, MOUNT, &["--session", "remote"]).stdout_has("systemd-run --user");
    explain(&tree, MOUNT, &["--session", "inactive"]).stdout_has("also logged in remotely");
    explain(&tree, MOUNT, &["--session", "active"]).stdout_lacks("also logged in");
    explain(&tree, FORMAT, &[]).stdout_lacks("also logged in");
}

#[test]
fn a_line_for_root_counts_where_a_mechanism_has_root_checked() {
    const IGNORE: &str = "org.freedesktop.login1.reboot-ignore-inhibit";
    let tree = Tree::applied("");
    tree.declare(&[crate::support::Action::new(IGNORE, "yes")]);
    tree.privs(&["set", "unix-user:root", IGNORE, "no"])
        .succeeds()
        .stderr_lacks("root is");
    tree.privs(&["lint"]).stdout_lacks("root is");
    let ask = |command, flags: &[&str]| {
        tree.privs(
            &[
                &[command, IGNORE, "--user", "root", "--session", "none"],
                flags,
            ]
            .concat(),
        )
    };
    ask("explain", &[]).stdout_has("systemd has root checked for this action");
    ask("check", &[]).prints("yes\n");
    ask("check", &["--always-check"]).prints("no\n");
    ask("check", &["--always-check", "--polkit-version", "124"]).prints("yes\n");
}

#[test]
fn rules_that_declined_are_named_with_what_they_test() {
    let tree = Tree::applied("");
    let is_format = format!("action.id == '{FORMAT}'");
    for (name, condition) in [
        (
            "10-web",
            format!("{is_format} && action.lookup('unit') == 'web.service'"),
        ),
        ("20-ops", format!("{is_format} && subject.isInGroup('ops')")),
        ("30-other", format!("action.id == '{MOUNT}'")),
    ] {
        tree.rules(
            &format!("{name}.rules"),
            rule(&format!("if ({condition}) return 'yes';")),
        );
    }
    explain(&tree, FORMAT, &["--session=remote"])
        .stdout_has("10-web.rules:2")
        .stdout_has("gives yes only when unit is web.service; try --detail unit=web.service\n")
        .stdout_has("gives yes only to members of ops\n")
        .stdout_lacks("30-other");
    explain(
        &tree,
        FORMAT,
        &["--session=remote", "--detail=unit=web.service"],
    )
    .stdout_lacks("declined");
}

#[test]
fn a_line_with_conditions_is_shown_whether_or_not_they_hold() {
    let line = format!("{FORMAT} bus=usb,sdio no");
    let tree = Tree::applied(&format!("{line}\nunix-user:guest {FORMAT} bus=ata no\n"));
    explain(&tree, FORMAT, &[])
        .stdout_has(&format!(
            "{line}: does not apply, as bus is absent; try --detail bus=usb"
        ))
        .stdout_lacks("guest");
    explain(&tree, FORMAT, &["--detail=bus=ata"]).stdout_has("as bus is ata");
    explain(&tree, FORMAT, &["--detail=bus=sdio"]).stdout_has(&format!("{line}: wins"));
}
