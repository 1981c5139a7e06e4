//! The promises of `set` and `reset ACTION`, on seeded random files.

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{Dice, LOCAL, PEOPLE, Table, Tree, seeds};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/fleet.local";

/// Identity lines give only this result, and no other line gives it. It is stricter than what is
/// set, so that those of the drop-in are kept too.
const EXCEPTION: &str = "auth_admin_keep";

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
        // `set` brings back an exception of the drop-in that only the old form of its line overrode.
        let may_restore = command[0] == "set"
            && tree.read(DROP_IN).contains(EXCEPTION)
            && tree
                .read(LOCAL)
                .lines()
                .any(|line| line.trim().starts_with(MOUNT));
        tree.privs(command).succeeds();
        for (cell @ (action, _, session), after) in &table().0 {
            let old = before.0[cell].result.as_str();
            let expected = match action.as_str() {
                MOUNT if may_restore && after.result == EXCEPTION => EXCEPTION,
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

/// What a line of the next test is for, by rising specificity: identity, and whether it has a
/// condition.
const TARGETS: [(&str, bool); 6] = [
    ("", false),
    ("", true),
    ("unix-group:staff", false),
    ("unix-group:staff", true),
    ("unix-user:guest", false),
    ("unix-user:guest", true),
];

#[test]
fn after_any_commands_the_most_specific_line_wins_and_among_equals_the_last() {
    for seed in seeds(12) {
        let (tree, mut dice) = (Tree::applied("org.* auth_self_keep\n"), Dice::new(seed));
        let mut commands = dice.several(6..=9, |dice| {
            let rank = dice.pick(&[0, 0, 1, 2, 2, 3, 4, 4, 5]);
            let action = dice.pick(&[MOUNT, FORMAT, "org.example.disks.*", "*.mount"]);
            let values = [(); 3].map(|()| dice.pick(&["inherit", "no", "auth_self", "yes"]));
            (rank, action, values)
        });
        for (rank, action, values) in &commands {
            let ((identity, has_condition), values) = (TARGETS[*rank], values.join(":"));
            let condition = if has_condition { "bus=usb" } else { "" };
            let mut words = vec!["set", "-q", identity, action, condition, &values];
            words.retain(|word| !word.is_empty());
            tree.privs(&words).succeeds();
        }
        commands.sort_by_key(|(rank, ..)| *rank);
        for (detail, is_usb) in [("bus=usb", true), ("bus=ata", false)] {
            let flags = ["--action", "*.disks.*", "--detail", detail];
            let table = Table::of_matrix(&tree, &["guest", "plain", "netop"], &flags).unwrap();
            for (cell @ (action, user, session), found) in &table.0 {
                let winner = commands.iter().rfind(|(rank, pattern, values)| {
                    let (identity, has_condition) = TARGETS[*rank];
                    let is_for_user = match identity {
                        "unix-group:staff" => user != "netop",
                        "unix-user:guest" => user == "guest",
                        _ => true,
                    };
                    is_for_user
                        && (is_usb || !has_condition)
                        && action.contains(pattern.trim_matches('*'))
                        && values[session.field()] != "inherit"
                });
                let expected = winner.map_or("auth_self_keep", |it| it.2[session.field()]);
                let file = tree.read(LOCAL);
                assert_eq!(
                    found.result, expected,
                    "seed {seed}: {cell:?} {detail}\n{file}"
                );
            }
        }
    }
}
