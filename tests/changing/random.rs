//! The promises of `set` and `reset ACTION`, on seeded random files.

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{Dice, LOCAL, PEOPLE, Table, Tree, seeds};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/fleet.local";

/// Identity lines give only this result, and no other line gives it.
const EXCEPTION: &str = "auth_self_keep";

fn random_line(dice: &mut Dice) -> String {
    let identity = dice.pick(&["", "", "unix-user:guest", "unix-group:staff"]);
    let action = dice.pick(&[MOUNT, MOUNT, FORMAT, "org.example.disks.*", "*.mount"]);
    let values = [(); 3].map(|()| match identity {
        "" => dice.pick(&["inherit", "upstream", "no", "yes"]),
        _ => dice.pick(&["inherit", EXCEPTION]),
    });
    format!("{identity} {action} {}\n", values.join(":"))
}

/// Runs `command` on random files. `wanted` gives a cell of [`MOUNT`] from its old result and field.
fn holds_after(command: &[&str], wanted: impl Fn(&str, usize) -> &'static str) {
    for seed in seeds(25) {
        let (tree, mut dice) = (Tree::example(), Dice::new(seed));
        for path in [DROP_IN, LOCAL] {
            tree.write(path, dice.several(0..=5, random_line).concat());
        }
        tree.privs(&["apply"]).succeeds();
        let table = || Table::of_matrix(&tree, &PEOPLE, &["--action", "*.disks.*"]).unwrap();
        let before = table();
        tree.privs(command).succeeds();
        for (cell @ (action, _, session), after) in &table().0 {
            let old = before.0[cell].result.as_str();
            let expected = match action.as_str() {
                MOUNT => wanted(old, session.field()),
                _ => old,
            };
            assert_eq!(after.result, expected, "seed {seed}: {cell:?}");
        }
        let written = tree.read(LOCAL);
        tree.privs(command).succeeds();
        assert_eq!(tree.read(LOCAL), written, "seed {seed}");
    }
}

#[test]
fn set_gives_its_value_to_all_but_the_exceptions_and_changes_nothing_else() {
    holds_after(&["set", MOUNT, "auth_self"], |old, _| match old {
        EXCEPTION => EXCEPTION,
        _ => "auth_self",
    });
}

#[test]
fn reset_gives_everybody_the_default_and_changes_nothing_else() {
    holds_after(&["reset", MOUNT], |_, field| {
        UPSTREAM.split(':').nth(field).unwrap()
    });
}
