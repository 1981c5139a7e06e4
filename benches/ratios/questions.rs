//! The commands that ask the embedded authority, on the Debian tree.

use crate::in_polkitd::check_time;
use crate::support::polkitd::Daemon;
use crate::support::{Run, Tree};
use crate::timing::Cost;

const ACTION: &str = "org.freedesktop.login1.reboot";

pub fn run() {
    let tree = Tree::debian();
    tree.privs(&["apply"]).succeeds();
    let privs = |arguments: &[&str]| {
        let mut command = tree.command("polkit-privs");
        command.args(arguments);
        command
    };
    for arguments in [
        &["status"][..],
        &["check", ACTION, "--user", "plain", "--session", "active"],
        &["explain", ACTION, "--user", "plain"],
        &["diff", "--profile", "restrictive"],
        &["lint"],
    ] {
        Cost::of(&mut privs(arguments), 40, || {}).print(arguments[0]);
    }

    let matrix = ["matrix", "--format", "tsv"];
    let cells = Run::of(&mut privs(&matrix))
        .succeeds()
        .stdout
        .lines()
        .count();
    let cost = Cost::of(&mut privs(&matrix), 20, || {});
    cost.print(&format!("matrix of {cells} cells"));
    let polkitd = Daemon::polkitd(&tree);
    let times: Vec<_> = polkitd
        .actions()
        .iter()
        .map(|action| check_time(&polkitd, action, &[], 3))
        .collect();
    let (ours, theirs) = (
        cost.seconds / cells as f64,
        times.iter().sum::<f64>() / times.len() as f64,
    );
    println!(
        "a decision in bulk takes {:.1} \u{b5}s and one from polkitd {:.2} ms: {:.0} times as fast",
        ours * 1e6,
        theirs * 1e3,
        theirs / ours
    );
}
