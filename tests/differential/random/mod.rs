//! Seeded random hosts, with broken files among the sound ones.

mod mangled;
mod pkla;
mod policy;
mod rules;

use crate::compare::{Comparison, all_pass};
use crate::support::polkitd::isolated;
use crate::support::{Dice, Tree, seeds};

const ACTIONS: [&str; 6] = [
    "org.example.disk.mount",
    "org.example.disk.mount-other",
    "org.example.disk.Format",
    "org.example.net.up",
    "org.example.power_off",
    "com.other.run",
];
const USERS: [&str; 3] = ["plain", "admin", "netop"];
const GROUPS: [&str; 7] = [
    "sudo", "wheel", "netdev", "staff", "plain", "crew", "absent",
];
const NETGROUPS: [&str; 3] = ["day", "night", "absent"];

fn accounts(dice: &mut Dice) -> Tree {
    let tree = Tree::new();
    let mut members = || {
        dice.several(0..=3, |dice| {
            dice.pick(&["plain", "admin", "netop", "root"])
        })
    };
    tree.add_group("crew", 3000, &members())
        .add_netgroup("day", &members())
        .add_netgroup("night", &members());
    tree
}

/// A user, group or netgroup, as polkit writes it.
fn identity(dice: &mut Dice) -> String {
    match dice.roll(1..=5) {
        1 | 2 => format!("unix-user:{}", dice.pick(&USERS)),
        3 | 4 => format!("unix-group:{}", dice.pick(&GROUPS)),
        _ => format!("unix-netgroup:{}", dice.pick(&NETGROUPS)),
    }
}

/// Now and then, a slip of the hand: the text is cut short, or loses or gains a character.
fn slip(dice: &mut Dice, mut text: String, strays: &[char]) -> String {
    if text.is_empty() || !dice.one_in(4) {
        return text;
    }
    let at = dice.roll(0..=text.len() - 1);
    match dice.roll(1..=4) {
        1 => text.truncate(at),
        2 => drop(text.remove(at)),
        _ => text.insert(at, dice.pick(strays)),
    }
    text
}

fn hosts_agree(count: u64, fill: impl Fn(&mut Dice, &Tree)) {
    isolated(|| {
        all_pass(seeds(count).map(|seed| {
            let mut dice = Dice::new(seed);
            let tree = accounts(&mut dice);
            policy::add(&mut dice, &tree);
            fill(&mut dice, &tree);
            println!("seed {seed}");
            let outcome = Comparison::of(&USERS).run(&tree);
            outcome.map_err(|report| {
                format!("seed {seed}, kept in {}: {report}", tree.keep().display())
            })
        }));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn random_actions_and_rules_decide_alike() {
    hosts_agree(40, rules::add);
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn random_local_authorities_decide_alike() {
    hosts_agree(15, |dice, tree| {
        pkla::add(dice, tree);
        if dice.one_in(3) {
            rules::add(dice, tree);
        }
    });
}
