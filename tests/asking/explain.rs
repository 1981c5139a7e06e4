//! `explain`

use crate::rule;
use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{GENERATED, LOCAL, Run, Tree};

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
fn where_no_line_can_help_it_names_the_rule_to_change() {
    let tree = Tree::applied("");
    tree.rules("10-early.rules", rule("return polkit.Result.NO;"));
    explain(&tree, FORMAT, &[]).stdout_has("change /etc/polkit-1/rules.d/10-early.rules:2");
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
