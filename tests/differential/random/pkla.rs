//! Random local authorities.

use super::{ACTIONS, identity, slip};
use crate::local_authority::{ADMINS, ETC, VAR};
use crate::support::pkla::entry;
use crate::support::polkitd::reads_rules;
use crate::support::{Dice, RESULTS, Tree};

const STRAYS: [char; 8] = ['[', ']', '=', ';', '\\', ' ', '\n', '#'];

pub fn add(dice: &mut Dice, tree: &Tree) {
    tree.install_pkla();
    for _ in 0..dice.roll(1..=6) {
        let top = dice.pick(&[ETC, VAR]);
        let directory = dice.pick(&["10-vendor.d", "50-local.d", "50-local", "9.d"]);
        let name = dice.pick(&["a", "B", "a-b", "10"]);
        let text = dice.several(1..=4, random_entry).concat();
        tree.write(
            &format!("{top}/{directory}/{name}.pkla"),
            slip(dice, text, &STRAYS),
        );
    }
    for _ in 0..dice.roll(0..=2) {
        let name = dice.pick(&["50-a", "60-b", "9-c"]);
        let identities = dice.several(0..=3, identity).join(";");
        let text = format!("[Configuration]\nAdminIdentities={identities}\n");
        // polkit 0.105 crashes on a malformed list of administrators.
        let text = if reads_rules() {
            slip(dice, text, &STRAYS)
        } else {
            text
        };
        tree.write(&format!("{ADMINS}/{name}.conf"), text);
    }
}

fn random_entry(dice: &mut Dice) -> String {
    let identities = dice.several(1..=2, |dice| match dice.roll(1..=6) {
        1 => "default".to_owned(),
        2 => dice
            .pick(&["unix-user:*", "unix-group:*", "unix-group:?????", "*n"])
            .to_owned(),
        _ => identity(dice),
    });
    let actions = dice.several(1..=2, |dice| match dice.roll(1..=2) {
        1 => dice.pick(&["*", "org.example.*", "*.mount*", "org.example.???.*"]),
        _ => dice.pick(&ACTIONS),
    });
    let results = [(); 3].map(|()| match dice.roll(1..=40) {
        1 => "maybe",
        2..=10 => "",
        _ => dice.pick(&RESULTS),
    });
    let name = format!("entry {}", dice.roll(1..=12));
    entry(
        &name,
        &identities.join(";"),
        &actions.join(";"),
        &results.join(":"),
    )
}
