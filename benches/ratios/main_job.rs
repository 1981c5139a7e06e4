//! `set_polkit_default_privs`, and a peer's command for the same job.

use std::process::Command;

use crate::hosts::{self, STANDARD};
use crate::support::polkitd::Stage;
use crate::support::{GENERATED, LOCAL, Run, Tree};
use crate::timing::{Cost, peak_memory};

/// Returns a function that gives an action in `path` another value each time.
fn toggle<'a>(tree: &'a Tree, path: &'a str, before: String) -> impl FnMut() + 'a {
    let mut values = ["no", "auth_admin"].into_iter().cycle();
    move || {
        let line = format!(
            "org.freedesktop.login1.suspend {}\n",
            values.next().unwrap()
        );
        tree.write(path, format!("{before}{line}"));
    }
}

/// The command that `--peer` names, and a tree in which the profile is its local file.
fn peer() -> Option<(Command, Tree)> {
    let words = std::env::var("BENCH_PEER").ok()?;
    let mut words = words.split_whitespace();
    let mut command = Command::new(words.next()?);
    command.args(words);
    let tree = Tree::new();
    tree.select_profiles("local")
        .write("/etc/polkit-default-privs/local", hosts::profile())
        .mkdir("/etc/polkit-1/rules.d");
    Some((command, tree))
}

/// The rules file that the peer generates.
pub fn peers_rules() -> Option<String> {
    let (mut command, tree) = peer()?;
    let _stage = Stage::new(&tree);
    Run::of(&mut command).succeeds();
    Some(tree.read(GENERATED))
}

pub fn run() {
    let tree = Tree::new();
    tree.write(STANDARD, hosts::profile());
    let mut apply = tree.command("set_polkit_default_privs");
    Cost::of(&mut apply, 500, || {}).print("nothing changed");
    Cost::of(&mut apply, 200, toggle(&tree, STANDARD, hosts::profile())).print("a verified change");
    tree.remove(GENERATED);
    println!(
        "{:<58} {:>7.1} MiB",
        "largest process of a verified change",
        peak_memory(&apply)
    );

    let debian = Tree::debian();
    debian.write(STANDARD, hosts::profile());
    let mut apply = debian.command("set_polkit_default_privs");
    Cost::of(&mut apply, 100, toggle(&debian, LOCAL, String::new()))
        .print("a verified change on the Debian tree, counts and warnings");
    let grant = || {
        debian.write(LOCAL, "").privs(&["apply"]).succeeds();
        debian.write(
            LOCAL,
            "unix-user:plain org.freedesktop.policykit.exec yes\n",
        );
    };
    Cost::of(&mut apply, 100, grant)
        .print("one there that grants root, with its confirmed warning");
    for lines in [40, 400] {
        let line = |n| format!("unix-group:g{n} org.freedesktop.udisks2.* auth_admin:no:yes\n");
        debian.write(LOCAL, String::from_iter((0..lines).map(line)));
        Cost::of(&mut apply, 9, || _ = debian.remove(GENERATED))
            .print(&format!("the first run there with {lines} group lines"));
    }

    if let Some((mut command, tree)) = peer() {
        let _stage = Stage::new(&tree);
        Cost::of(&mut command, 50, || {}).print("the peer");
        assert!(tree.exists(GENERATED), "the peer installed no rules");
    }
}
