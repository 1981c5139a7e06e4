//! What the generated rule adds to a check in the real polkitd.

use crate::hosts::{self, STANDARD};
use crate::main_job::peers_rules;
use crate::support::polkitd::{Daemon, Session};
use crate::support::{Action, GENERATED, LOCAL, MANDATORY_RULE, Tree};
use crate::timing::{median, seconds};

/// The median time of a check that asks for no password.
pub fn check_time(polkitd: &Daemon, action: &str, details: &[(&str, &str)], checks: usize) -> f64 {
    let login = polkitd.login("plain", Session::Active);
    let subject = login.subject();
    let check = |_| seconds(|| drop(polkitd.check(&subject, action, details, 0).unwrap()));
    median((0..checks).map(check).collect())
}

/// No details, and those that one of the lines with conditions admits.
const REQUESTS: [&[(&str, &str)]; 2] = [&[], &[("unit", "app7-1.service"), ("verb", "restart")]];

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
        ("no rule".to_owned(), String::new()),
        ("our rule".to_owned(), tree.read(GENERATED)),
    ];
    for (lines, which, conditional) in [
        (20, "another", "org.example.other"),
        (20, "this", action),
        (500, "this", action),
    ] {
        let line = |n| {
            format!("unix-group:team{n} {conditional} unit=app{n}-*.service verb=restart yes\n")
        };
        tree.write(LOCAL, (0..lines).map(line).collect::<String>());
        tree.privs(&["apply"]).succeeds();
        let label = format!("our rule, with {lines} conditional lines for {which} action");
        files.push((label, tree.read(GENERATED)));
    }
    let line = |n| format!("mandatory unix-user:user{n} * no\nmandatory org.example.a{n}.* no\n");
    tree.write(LOCAL, (0..10).map(line).collect::<String>());
    tree.privs(&["apply"]).succeeds();
    // polkitd runs the two files as it runs this one.
    let both = tree.read(MANDATORY_RULE) + &tree.read(GENERATED);
    files.push((
        "our rules, with 20 mandatory lines for others".to_owned(),
        both,
    ));
    tree.remove(MANDATORY_RULE);
    files.extend(peers_rules().map(|rules| ("the peer's rule".to_owned(), rules)));

    let polkitd = Daemon::polkitd(&tree);
    let mut times = vec![Vec::new(); files.len()];
    for _ in 0..60 {
        for ((_, content), times) in files.iter().zip(&mut times) {
            polkitd.reloading(|| tree.write(GENERATED, content));
            times.push(REQUESTS.map(|details| check_time(&polkitd, action, details, 50)));
        }
    }
    for ((label, _), these) in files.iter().zip(&times) {
        let [without, with] = [0, 1].map(|request| {
            let turns = these.iter().zip(&times[0]);
            median(
                turns
                    .map(|(time, bare)| time[request] / bare[request])
                    .collect(),
            )
        });
        let time = median(these.iter().map(|time| time[0]).collect()) * 1e3;
        println!("{label:<58} {without:>7.2} times {time:>9.2} ms; with details {with:.2} times");
    }
}
