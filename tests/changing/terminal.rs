//! Output on a terminal, which is wrapped and grouped, and through a pipe, which is not.

use std::fs::File;
use std::io::Read;

use nix::pty::{Winsize, openpty};

use crate::support::example::{FIRMWARE, MOUNT, REBOOT};
use crate::support::{Action, LOCAL, Tree};

/// All that `polkit-privs` writes to a terminal that is `columns` wide.
fn on_terminal(tree: &Tree, columns: u16, args: &[&str]) -> String {
    let size = Winsize {
        ws_row: 24,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    let terminal = openpty(&size, None).unwrap();
    let mut command = tree.command("polkit-privs");
    command.args(args).env("NO_COLOR", "1");
    command.stdout(terminal.slave.try_clone().unwrap());
    let mut child = command.stderr(terminal.slave).spawn().unwrap();
    drop(command);
    let mut shown = Vec::new();
    // The read ends with EIO once the program has closed its side.
    let _ = File::from(terminal.master).read_to_end(&mut shown);
    child.wait().unwrap();
    String::from_utf8(shown).unwrap().replace('\r', "")
}

fn widest(text: &str) -> usize {
    text.lines().map(|line| line.chars().count()).max().unwrap()
}

fn words(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

#[test]
fn explain_and_lint_fit_the_terminal_and_lose_no_word() {
    let tree = Tree::applied(&format!("{REBOOT} no\n"));
    for number in 0..9 {
        let rule = "polkit.addRule(function () {});\n";
        tree.rules(&format!("95-a-later-file-{number}.rules"), rule);
    }
    for args in [&["explain", MOUNT, "--user", "plain"][..], &["lint"]] {
        let piped = tree.privs(args).stdout;
        assert!(widest(&piped) > 120, "{piped}");
        for columns in [80, 120] {
            let shown = on_terminal(&tree, columns, args);
            assert!(widest(&shown) <= columns.into(), "{shown}");
            assert_eq!(words(&shown), words(&piped));
        }
    }
}

#[test]
fn a_change_its_diff_and_the_help_fit_the_terminal() {
    let line = [
        "unix-group:staff",
        MOUNT,
        "label=a-long-label,another-long-label",
        "yes",
    ];
    let set = [&["set"][..], &line].concat();
    for args in [&set[..], &["set", "--help"]] {
        let piped = Tree::applied("").privs(args).stdout;
        assert!(widest(&piped) > 90, "{piped}");
        let shown = on_terminal(&Tree::applied(""), 80, args);
        assert!(widest(&shown) <= 80, "{shown}");
        assert_eq!(words(&shown), words(&piped));
    }
}

#[test]
fn actions_and_matrix_fit_the_terminal() {
    let long = "org.example.long-name-of-a-subsystem.change-the-settings-of-all-users";
    let tree = Tree::example();
    tree.declare(&[Action::new(long, "auth_admin_keep")]);
    tree.privs(&["set", "unix-group:staff", long, "no"])
        .succeeds();
    for args in [&["actions"][..], &["actions", "--verbose"], &["matrix"]] {
        let shown = on_terminal(&tree, 80, args);
        assert!(widest(&shown) <= 80 && shown.contains(long), "{shown}");
    }
    let shown = on_terminal(&tree, 80, &["matrix", "--action", long, "--action", MOUNT]);
    let rows = Vec::from_iter(shown.lines().map(|line| words(line).join(" ")));
    assert_eq!(
        rows,
        [
            "REMOTE INACTIVE ACTIVE USERS",
            MOUNT,
            "no auth_admin yes all 5 users",
            long,
            "no no no plain and guest",
            "auth_admin_keep auth_admin_keep auth_admin_keep",
            "admin, netop and backup-admin"
        ]
    );
}

#[test]
fn a_line_to_copy_is_not_broken_on_a_narrow_terminal() {
    let args = ["set", "-q", "unix-user:guest", REBOOT, "no"];
    let shown = on_terminal(&Tree::applied(""), 40, &args);
    let line = format!("unix-user:guest {FIRMWARE} inherit:inherit:no\n");
    assert!(shown.contains(&line), "{shown}");
    assert!(
        shown.contains("`polkit-privs set --with-implying`"),
        "{shown}"
    );
}

#[test]
fn like_warnings_are_grouped_on_a_terminal_and_whole_in_a_pipe() {
    let tree = Tree::example();
    tree.write(LOCAL, "");
    for number in 10..22 {
        tree.write(
            &format!("/etc/polkit-default-privs/local.d/{number}.conf"),
            "",
        );
    }
    let shown = on_terminal(&tree, 80, &["apply", "-q"]);
    assert_eq!(shown.matches("warning: ").count(), 1, "{shown}");
    for part in ["11 more like this", "18.conf: only names", "and 3 more"] {
        assert!(shown.contains(part), "{shown}");
    }
    let piped = tree.privs(&["apply", "-q"]).stderr;
    assert_eq!(piped.matches("warning: only names").count(), 12, "{piped}");
}

#[test]
fn lint_has_short_first_lines_and_groups_many_like_findings_on_a_terminal() {
    let tree = Tree::applied(&format!("{REBOOT} no\n"));
    let line = |n| format!("unix-group:absent{n} {MOUNT} yes\n");
    tree.append(LOCAL, (0..30).map(line).collect::<String>());
    let piped = tree.privs(&["lint"]).stdout;
    let first_lines = Vec::from_iter(piped.lines().filter(|it| it.starts_with("warning[")));
    assert!(
        first_lines.len() > 30 && widest(&first_lines.join("\n")) <= 100,
        "{piped}"
    );
    assert!(piped.contains("= note: this says `no` on"), "{piped}");
    let shown = on_terminal(&tree, 80, &["lint"]);
    assert_eq!(shown.matches("[unknown-identity]").count(), 1, "{shown}");
    assert!(shown.contains("29 more like this"), "{shown}");
}

#[test]
fn errors_are_never_grouped() {
    let tree = Tree::example();
    tree.write(LOCAL, "a.b maybe\n".repeat(12));
    let shown = on_terminal(&tree, 80, &["apply"]);
    assert_eq!(shown.matches("error: ").count(), 12, "{shown}");
}
