//! Output that cannot be written.

use std::fs::File;

use crate::support::example::MOUNT;
use crate::support::{Run, Tree};
use crate::writers::WRITERS;

const REPORTS: [&[&str]; 11] = [
    &["--help"],
    &["status"],
    &["profile"],
    &["actions", "--verbose"],
    &["matrix"],
    &["matrix", "--format", "json"],
    &["matrix", "--format", "html"],
    &["explain", MOUNT, "--user", "plain"],
    &["diff"],
    &["lint", "--format", "json"],
    &["completions", "bash"],
];

fn closed_pipe() -> std::io::PipeWriter {
    std::io::pipe().unwrap().1
}

#[test]
fn a_closed_pipe_is_no_error() {
    let tree = Tree::applied("");
    for report in REPORTS {
        let mut command = tree.command("polkit-privs");
        Run::of(command.args(report).stdout(closed_pipe()))
            .succeeds()
            .stderr_lacks("panic");
    }
}

#[test]
fn a_report_that_does_not_fit_on_the_disk_is_an_error() {
    let tree = Tree::applied("");
    for report in &REPORTS[1..] {
        let mut command = tree.command("polkit-privs");
        Run::of(
            command
                .args(*report)
                .stdout(File::create("/dev/full").unwrap()),
        )
        .exits(1)
        .stderr_has("cannot write the output");
    }
}

#[test]
fn a_change_is_made_whole_even_if_nobody_listens() {
    for writer in &WRITERS {
        let (heard, unheard) = ((writer.host)(), (writer.host)());
        Run::of(&mut writer.command(&heard)).succeeds();
        Run::of(
            writer
                .command(&unheard)
                .stdout(closed_pipe())
                .stderr(closed_pipe()),
        )
        .succeeds();
        unheard.assert_unchanged(&heard.snapshot());
    }
}
