//! polkit-authorityd beside polkitd: the time of a check, memory, and whether that stays flat under
//! load and reloads.

use std::collections::HashMap;
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::hosts::{self, STANDARD};
use crate::main_job::peers_rules;
use crate::support::polkitd::{
    ADDRESS, Daemon, INTERFACE, NAME, PATH, Session, Subject, wait_until,
};
use crate::support::{Action, GENERATED, Tree, policy};
use crate::timing::median;

const ACTION: &str = "org.freedesktop.hostname1.set-hostname";
const CHANGING_ACTIONS: &str = "/usr/share/polkit-1/actions/changing.policy";
/// The two daemons take turns, so that both see the machine's ups and downs.
const TURNS: usize = 3;
const TIMED_CHECKS: usize = 500;
const CLIENTS: usize = 50;
const ROUNDS: usize = 20;
const CHECKS_IN_A_ROUND: usize = 10_000;
const BETWEEN_CHANGES: Duration = Duration::from_millis(200);

/// Of a daemon and its children, in MiB.
#[derive(Clone, Copy, Default)]
pub struct Memory {
    /// A page that the daemon shares with its worker counts twice.
    pub resident: f64,
    /// Each page is divided among all processes that share it.
    proportional: f64,
}

pub fn run() {
    let tree = Tree::debian();
    if let Some(rules) = peers_rules() {
        println!("with the peer's rules");
        compare(tree.write(GENERATED, rules));
    }
    println!("with our rules");
    tree.write(STANDARD, hosts::profile())
        .privs(&["apply"])
        .succeeds();
    let theirs = compare(&tree);
    soak(&tree, theirs);
}

/// Returns the memory of polkitd.
fn compare(tree: &Tree) -> Memory {
    let (mut by_process, mut by_name) = ([vec![], vec![]], [vec![], vec![]]);
    let mut memories = [Memory::default(); 2];
    for side in (0..2).cycle().take(2 * TURNS) {
        let daemon = match side {
            0 => Daemon::polkitd(tree),
            _ => Daemon::ours(tree, &[]),
        };
        let login = daemon.login("plain", Session::Active);
        by_process[side].extend(check(&login.subject(), TIMED_CHECKS));
        let (connection, _process) = login.connect();
        let name = zbus::Variant::from(connection.unique_name().unwrap().to_string());
        let fields = HashMap::from([("name", name)]);
        by_name[side].extend(check(&("system-bus-name", fields), TIMED_CHECKS));
        memories[side] = Memory::of(&daemon);
    }
    let medians = |times: [Vec<f64>; 2]| times.map(|times| median(times) * 1e6);
    println!(
        "{:24}{:>10}{:>10}{:>16}",
        "", "polkitd", "ours", "polkitd / ours"
    );
    for (name, [theirs, ours]) in [
        ("check of a process, µs", medians(by_process)),
        ("check of a bus name, µs", medians(by_name)),
        ("resident, MiB", memories.map(|memory| memory.resident)),
        (
            "proportional, MiB",
            memories.map(|memory| memory.proportional),
        ),
    ] {
        println!("{name:24}{theirs:10.1}{ours:10.1}{:16.2}", theirs / ours);
    }
    println!();
    memories[0]
}

fn soak(tree: &Tree, theirs: Memory) {
    let daemon = Daemon::ours(tree, &[]);
    let login = daemon.login("plain", Session::Active);
    println!("{CLIENTS} clients, while a rules file keeps changing");
    println!(
        "{:>8}{:>9}{:>10}{:>14}",
        "checks", "reloads", "resident", "proportional"
    );
    let mut samples = Vec::new();
    for round in 1..=ROUNDS {
        thread::scope(|scope| {
            let ask = || check(&login.subject(), CHECKS_IN_A_ROUND / CLIENTS);
            let clients: Vec<_> = (0..CLIENTS).map(|_| scope.spawn(ask)).collect();
            while !clients.iter().all(|client| client.is_finished()) {
                tree.rules("10-changing.rules", format!("// {:?}\n", Instant::now()));
                thread::sleep(BETWEEN_CHANGES);
            }
            // Actions are read again only when they have changed.
            tree.write(
                CHANGING_ACTIONS,
                policy(&[Action::new(&format!("org.example.{round}"), "no")]),
            );
        });
        wait_until("the last reload", || {
            daemon.actions().contains(&format!("org.example.{round}"))
        });
        daemon.changed_signals();
        let memory = Memory::of(&daemon);
        let reloads = daemon.log().matches("\nloaded ").count() - 1;
        let checks = round * CHECKS_IN_A_ROUND;
        println!(
            "{checks:8}{reloads:9}{:10.1}{:14.1}",
            memory.resident, memory.proportional
        );
        samples.push(memory);
    }
    let (first, last) = (samples[0], samples[ROUNDS - 1]);
    for (name, base) in [("the first round", first), ("polkitd's", theirs)] {
        println!(
            "last round / {name}: resident {:.2}, proportional {:.2}",
            last.resident / base.resident,
            last.proportional / base.proportional
        );
    }
}

/// Asks `count` times on a new connection, and returns how long each answer took.
pub fn check(subject: &Subject, count: usize) -> Vec<f64> {
    zbus::block_on(async {
        let bus = zbus::connection::Builder::address(ADDRESS)
            .build()
            .await
            .unwrap();
        let arguments = (subject, ACTION, HashMap::<&str, &str>::new(), 0u32, "");
        let mut times = Vec::with_capacity(count);
        for _ in 0..count {
            let start = Instant::now();
            let method = "CheckAuthorization";
            let call = bus.call_method(Some(NAME), PATH, Some(INTERFACE), method, &arguments);
            let reply = call.await.unwrap();
            times.push(start.elapsed().as_secs_f64());
            let ((authorized, challenge, _),): ((bool, bool, HashMap<String, String>),) =
                reply.body().deserialize().unwrap();
            assert!(challenge && !authorized, "{ACTION} needs a password");
        }
        times
    })
}

impl Memory {
    fn of(daemon: &Daemon) -> Self {
        Self::of_processes(daemon.children().into_iter().chain([daemon.pid()]))
    }

    pub fn of_processes(pids: impl IntoIterator<Item = u32>) -> Self {
        let mut memory = Self::default();
        for pid in pids {
            let sums = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).unwrap_or_default();
            let sum = |label| {
                let line = sums.lines().find_map(|line| line.strip_prefix(label));
                let kib = line.and_then(|line| line.split_whitespace().next());
                kib.map_or(0.0, |kib| kib.parse::<f64>().unwrap() / 1024.0)
            };
            memory.resident += sum("Rss:");
            memory.proportional += sum("Pss:");
        }
        memory
    }
}
