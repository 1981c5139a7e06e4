//! How cost grows on sites with many lines or many accounts, against a tenth of their size.

use crate::support::{GENERATED, LOCAL, Tree};
use crate::timing::{Cost, peak_memory};

const UNITS: &str = "org.freedesktop.systemd1.manage-units";
const EXEC: &str = "org.freedesktop.policykit.exec";

pub fn run() {
    println!("starts at a tenth of the size and at the size, and the growth");
    let teams = sites(300, |n| {
        format!("unix-group:team{n} {UNITS} unit=team{n}-*.service verb=restart,reload yes\n")
    });
    with_lines("300 teams", &teams);
    let denial = ["set", "--dry-run", "unix-user:guest", UNITS, "no"];
    growth("300 teams: a denial", &teams, &denial, |_| ());
    let jobs = sites(2000, |n| {
        format!("unix-user:u{n} {EXEC} command_line=\"/usr/local/bin/backup --job job{n}\" yes\n")
    });
    with_lines("2,000 commands", &jobs);

    let hosts = [5000, 50_000].map(with_accounts);
    let report = ["matrix", "--format", "html"];
    growth("50,000 accounts: the report", &hosts, &report, |_| ());
    let [few, many] =
        (hosts.each_ref()).map(|it| peak_memory(it.command("polkit-privs").args(report)));
    println!(
        "{:<40} {few:>8.1} {many:>9.1} {:>8.1}",
        "its memory, MiB",
        many / few
    );
}

/// The Debian tree with a tenth of `size` lines and with all, not yet applied.
fn sites(size: usize, line: impl Fn(usize) -> String) -> [Tree; 2] {
    [size / 10, size].map(|size| {
        let tree = Tree::debian();
        tree.privs(&["apply"]).succeeds();
        tree.write(LOCAL, (0..size).map(&line).collect::<String>());
        tree
    })
}

/// The Debian tree with further accounts, of which every seventh is in a group that has a grant.
fn with_accounts(count: usize) -> Tree {
    let tree = Tree::debian();
    let account = |n| format!("s{n}:x:{}:{}::/:/bin/sh\n", 100_000 + n, 7000 + n % 7);
    tree.append("/etc/passwd", (0..count).map(account).collect::<String>());
    tree.add_group("ops", 7000, &[]);
    tree.privs(&["set", "unix-group:ops", "org.freedesktop.login1.*", "yes"])
        .succeeds();
    tree
}

/// Leaves the lines applied.
fn with_lines(name: &str, trees: &[Tree; 2]) {
    growth(&format!("{name}: diff"), trees, &["diff"], |_| ());
    let installed = trees[0].read(GENERATED);
    growth(&format!("{name}: apply"), trees, &["apply"], |tree| {
        tree.write(GENERATED, &installed);
    });
    for command in [&["lint"][..], &["who-can", "--become-root"]] {
        growth(
            &format!("{name}: {}", command.join(" ")),
            trees,
            command,
            |_| (),
        );
    }
}

fn growth(label: &str, trees: &[Tree; 2], arguments: &[&str], prepare: impl Fn(&Tree)) {
    let [few, many] = trees.each_ref().map(|tree| {
        Cost::of(tree.command("polkit-privs").args(arguments), 3, || {
            prepare(tree)
        })
        .starts
    });
    println!("{label:<40} {few:>8.1} {many:>9.1} {:>8.1}", many / few);
}
