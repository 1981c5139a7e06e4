//! The inputs.

use crate::support::{Action, Tree};

pub const STANDARD: &str = "/etc/polkit-default-privs.standard";

/// A usual host.
pub const ENTRIES: usize = 770;
const ACTIONS: usize = 370;
const RULES_FILES: usize = 10;

pub fn action(n: usize) -> String {
    let verb = ["manage-settings", "read", "modify-system-wide", "inhibit"][n % 4];
    format!("org.example.subsystem{}.{verb}-{n}", n / 12)
}

/// A profile laid out as distributions lay theirs out, with comments and padded columns.
fn generated_profile(entries: usize) -> String {
    let values = [
        "auth_admin:auth_admin:yes",
        "no:no:auth_admin_keep",
        "auth_admin_keep",
    ];
    let line = |n| {
        let comment = match n % 4 {
            0 => format!(
                "\n# What subsystem {} may do, as decided in its review\n",
                n / 12
            ),
            _ => String::new(),
        };
        format!("{comment}{:<64}{}\n", action(n), values[n % 3])
    };
    (0..entries).map(line).collect()
}

/// The profile that `--profile` names, or else a generated one.
pub fn profile() -> String {
    match std::env::var_os("BENCH_PROFILE") {
        Some(path) => std::fs::read_to_string(path).expect("a readable profile"),
        None => generated_profile(ENTRIES),
    }
}

/// A host of `factor` times the usual size, applied.
pub fn scaled(factor: usize) -> Tree {
    let tree = Tree::new();
    tree.write(STANDARD, generated_profile(ENTRIES * factor));
    let actions = (0..ACTIONS * factor).map(|n| Action::new(&action(2 * n), "auth_admin"));
    for (n, file) in actions.collect::<Vec<_>>().chunks(10).enumerate() {
        let path = format!("/usr/share/polkit-1/actions/{n}.policy");
        tree.write(&path, crate::support::policy(file));
    }
    for n in 0..RULES_FILES * factor {
        let rule = format!(
            "polkit.addRule(function (action, subject) {{\n  \
             if (action.id == '{}' && subject.isInGroup('wheel')) return polkit.Result.YES;\n}});\n",
            action(2 * n)
        );
        tree.write(
            &format!("/usr/share/polkit-1/rules.d/vendor-{n}.rules"),
            rule,
        );
    }
    tree.privs(&["apply"]).succeeds();
    tree
}
