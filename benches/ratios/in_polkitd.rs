//! What the generated rule adds to a check in the real polkitd.

use crate::hosts::{self, STANDARD};
use crate::main_job::peers_rules;
use crate::support::polkitd::{Daemon, Session};
use crate::support::{Action, GENERATED, LOCAL, Tree};
use crate::timing::{median, seconds};

/// The median time of a check that asks for no password.
pub fn check_time(polkitd: &Daemon, action: &str, checks: usize) -> f64 {
    let login = polkitd.login("plain", Session::Active);
    let subject = login.subject();
    let check = |_| seconds(|| drop(polkitd.check(&subject, action, &[], 0).unwrap()));
    median((0..checks).map(check).collect())
}

pub fn run() {
    let profile = hosts::profile();
    let mut ids = profile
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    let action = ids.rfind(|id| !id.starts_with('#')).unwrap();
    let tree = Tree::new();
    tree.declare(&[Action::new(action, "auth_admin")]);
    tree.write(STANDARD, &profile).privs(&["apply"]).succeeds();

    let mut files = vec![
        ("no rule", String::new()),
        ("our rule", tree.read(GENERATED)),
    ];
    // The check passes no details, so it goes through every line of its action.
    for (label, conditional) in [
        (
            "our rule, with 20 conditional lines for another action",
            "org.example.other",
        ),
        (
            "our rule, with 20 conditional lines for this action",
            action,
        ),
    ] {
        let line = |n| {
            format!("unix-group:team{n} {conditional} unit=app{n}-*.service verb=restart yes\n")
        };
        tree.write(LOCAL, (0..20).map(line).collect::<String>());
        tree.privs(&["apply"]).succeeds();
        files.push((label, tree.read(GENERATED)));
    }
    files.extend(peers_rules().map(|rules| ("the peer's rule", rules)));

    let polkitd = Daemon::polkitd(&tree);
    let mut times = vec![Vec::new(); files.len()];
    for _ in 0..15 {
        for ((_, content), times) in files.iter().zip(&mut times) {
            polkitd.reloading(|| tree.write(GENERATED, content));
            times.push(check_time(&polkitd, action, 200));
        }
    }
    for ((label, _), these) in files.iter().zip(&times) {
        let ratios = these.iter().zip(&times[0]).map(|(time, bare)| time / bare);
        let (ratio, time) = (median(ratios.collect()), median(these.clone()));
        println!("{label:<58} {ratio:>7.2} times {:>9.2} ms", time * 1e3);
    }
}
