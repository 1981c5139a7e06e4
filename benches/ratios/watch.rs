//! `watch`: what it adds to a check, and whether its memory stays flat.

use std::fs::File;
use std::process::Command;

use crate::service::{Memory, check};
use crate::support::polkitd::{Daemon, Session};
use crate::support::watch::Watch;
use crate::support::{Tree, program};
use crate::timing::median;

const TURNS: usize = 5;
const TIMED_CHECKS: usize = 300;
const ROUNDS: usize = 10;
const CHECKS_IN_A_ROUND: usize = 10_000;

pub fn run() {
    let tree = Tree::debian();
    tree.privs(&["apply"]).succeeds();
    println!(
        "{:24}{:>10}{:>10}{:>16}",
        "a check, µs", "alone", "watched", "watched / alone"
    );
    beside("polkitd", &Daemon::polkitd(&tree));
    let daemon = Daemon::ours(&tree, &[]);
    beside("ours", &daemon);

    let (watch, login) = (start(), daemon.login("plain", Session::Active));
    println!("\n{:>8}{:>10}", "checks", "resident");
    let mut samples = Vec::new();
    for round in 1..=ROUNDS {
        check(&login.subject(), CHECKS_IN_A_ROUND);
        let memory = Memory::of_processes([watch.pid()]).resident;
        println!("{:8}{memory:10.1}", round * CHECKS_IN_A_ROUND);
        samples.push(memory);
    }
    println!(
        "last round / the first round: {:.2}",
        samples[ROUNDS - 1] / samples[0]
    );
    println!(
        "warnings of having fallen behind: {}",
        watch.stderr().matches("behind").count()
    );
}

fn start() -> Watch {
    let mut command = Command::new(program("polkit-privs"));
    command.args(["watch", "--format", "json"]);
    Watch::start_into(&mut command, File::create("/dev/null").unwrap())
}

fn beside(name: &str, daemon: &Daemon) {
    let login = daemon.login("plain", Session::Active);
    let mut times = [vec![], vec![]];
    for side in (0..2).cycle().take(2 * TURNS) {
        let _watch = (side == 1).then(start);
        times[side].extend(check(&login.subject(), TIMED_CHECKS));
    }
    let [alone, watched] = times.map(|times| median(times) * 1e6);
    println!(
        "{name:24}{alone:10.1}{watched:10.1}{:16.2}",
        watched / alone
    );
}
