//! How cost grows with the size of a host.

use crate::hosts;
use crate::support::{GENERATED, LOCAL, Tree};
use crate::timing::Cost;

const FACTORS: [usize; 3] = [1, 10, 100];

pub fn run() {
    let trees = FACTORS.map(hosts::scaled);
    let action = hosts::action(0);
    println!("starts at 1, 10 and 100 times the usual size, and the growth of each step");
    for (label, arguments, reinstalls) in [
        ("apply, nothing changed", &["apply"][..], false),
        ("apply, a verified change", &["apply"], true),
        ("explain", &["explain", &action, "--user", "plain"], false),
        (
            "matrix",
            &["matrix", "--user", "admin", "--format", "tsv"],
            false,
        ),
        ("diff", &["diff"], false),
        ("lint", &["lint"], false),
    ] {
        let [small, medium, large] = [0, 1, 2].map(|size| {
            let tree = &trees[size];
            let prepare = || {
                if reinstalls {
                    tree.remove(GENERATED);
                }
            };
            let rounds = [21, 5, 1][size];
            Cost::of(
                tree.command("polkit-privs").args(arguments),
                rounds,
                prepare,
            )
            .starts
        });
        let (first, second) = (medium / small, large / medium);
        println!("{label:<26} {small:>8.1} {medium:>9.1} {large:>10.1} {first:>8.1} {second:>6.1}");
    }
    group_lines();
}

/// The Debian tree with many lines that each give one group all of udisks's actions.
fn group_lines() {
    let trees = [40, 400].map(|lines| {
        let tree = Tree::debian();
        let line =
            |n| format!("unix-group:g{n} org.freedesktop.udisks2.* auth_admin:auth_admin:yes\n");
        tree.write(LOCAL, (0..lines).map(line).collect::<String>());
        tree
    });
    println!("\nstarts with 40 and 400 group lines, and the growth");
    for command in ["apply", "lint"] {
        let [few, many] = trees.each_ref().map(|tree| {
            let prepare = || {
                if command == "apply" && tree.path(GENERATED).exists() {
                    tree.remove(GENERATED);
                }
            };
            Cost::of(tree.command("polkit-privs").arg(command), 5, prepare).starts
        });
        println!("{command:<26} {few:>8.1} {many:>9.1} {:>8.1}", many / few);
    }
}
