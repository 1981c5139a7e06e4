//! Random rules files. Their rules keep no state, so the order of the checks does not matter.

use super::{ACTIONS, GROUPS, NETGROUPS, USERS, identity, slip};
use crate::compare::{admin_rule, rule};
use crate::support::{Dice, RESULTS, Tree};

const NAMES: [&str; 8] = ["10-a", "10-B", "100-c", "49-d", "50-e", "9-f", ".g", "z"];

pub fn add(dice: &mut Dice, tree: &Tree) {
    for _ in 0..dice.roll(1..=6) {
        let directory = dice.pick(&["/etc", "/usr/share"]);
        let suffix = if dice.one_in(10) {
            "rules.old"
        } else {
            "rules"
        };
        let path = format!(
            "{directory}/polkit-1/rules.d/{}.{suffix}",
            dice.pick(&NAMES)
        );
        let source = dice.several(1..=4, statement).concat();
        tree.write(&path, slip(dice, source, &['(', '}', '\'', ';', '\n', 'x']));
    }
}

fn statement(dice: &mut Dice) -> String {
    match dice.roll(1..=20) {
        1 => dice
            .pick(&["absent();\n", "let modern = 1;\n", "'use strict';\n"])
            .to_owned(),
        2 | 3 => format!("var favoured = '{}';\n", dice.pick(&USERS)),
        4..=7 => {
            let identities = dice.several(0..=3, identity);
            admin_rule(&format!("if ({}) return {identities:?};", condition(dice)))
        }
        _ => {
            let branch = |dice: &mut Dice| format!("if ({}) {}", condition(dice), outcome(dice));
            rule(&dice.several(1..=2, branch).join("\n"))
        }
    }
}

fn condition(dice: &mut Dice) -> String {
    match dice.roll(1..=14) {
        1..=3 => format!("({} && {})", condition(dice), condition(dice)),
        4 => format!("({} || !({}))", condition(dice), condition(dice)),
        5 | 6 => format!("action.id == '{}'", dice.pick(&ACTIONS)),
        7 => "action.id.indexOf('org.example.disk.') === 0".to_owned(),
        8 => format!("subject.user === '{}'", dice.pick(&USERS)),
        9 | 10 => format!("subject.isInGroup('{}')", dice.pick(&GROUPS)),
        11 => format!("subject.isInNetGroup('{}')", dice.pick(&NETGROUPS)),
        12 => "subject.user === this.favoured".to_owned(),
        _ => format!(
            "subject.{}",
            dice.pick(&["local", "active", "seat", "session"])
        ),
    }
}

fn outcome(dice: &mut Dice) -> String {
    let odd = [
        "return null;",
        "return false;",
        "return 'maybe';",
        "throw 1;",
        "[].includes(1);",
    ];
    match dice.roll(1..=6) {
        1 => dice.pick(&odd).to_owned(),
        2 | 3 => format!("return '{}';", dice.pick(&RESULTS)),
        _ => format!(
            "return polkit.Result.{};",
            dice.pick(&RESULTS).to_uppercase()
        ),
    }
}
