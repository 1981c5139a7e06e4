//! The systemd units.

use std::fs;
use std::process::Command;

use crate::machine::{MOUNT, Machine, Sbin};
use crate::make_in;
use crate::support::systemd::{Systemd, wait_until};
use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Tree};

const PATH: &str = "polkit-default-privs.path";
const SERVICE: &str = "polkit-default-privs.service";

/// A running machine with no policy files at all, on which the path unit has been enabled.
struct Watched {
    systemd: Systemd,
    machine: Machine,
}

impl Watched {
    fn new() -> Self {
        let machine = Machine::new(Sbin::Merged);
        make_in(&machine, "install", &[]);
        let systemd = crate::systemd::boot(&machine);
        systemd
            .run(&["systemctl", "is-active", PATH])
            .prints("inactive\n");
        systemd
            .run(&["systemctl", "enable", "--now", PATH])
            .succeeds();
        let watched = Self { systemd, machine };
        wait_until("systemd watches", || watched.watchers_are("waiting"));
        watched
    }

    fn watchers_are(&self, state: &str) -> bool {
        let states = self.property("polkit-default-privs*.path", "SubState");
        states.split_whitespace().all(|found| found == state)
    }

    fn property(&self, unit: &str, name: &str) -> String {
        let args = ["systemctl", "show", "--value", "--property", name, unit];
        self.systemd.run(&args).succeeds().stdout.trim().to_owned()
    }

    /// Makes `change`, and returns the service's state once it has run and systemd watches again.
    #[track_caller]
    fn after(&self, change: impl FnOnce(&Tree) -> &Tree) -> String {
        let started = || self.property(SERVICE, "InactiveExitTimestampMonotonic");
        let before = started();
        change(&self.machine);
        wait_until("the service has run", || {
            started() != before && self.watchers_are("waiting")
        });
        self.property(SERVICE, "ActiveState")
    }

    #[track_caller]
    fn gives(&self, result: &str, change: impl FnOnce(&Tree) -> &Tree) {
        assert_eq!(self.after(change), "inactive");
        assert_eq!(self.machine.result(MOUNT), result);
    }
}

/// Puts a file in place by renaming it, as fleet managers do.
fn replace<'a>(tree: &'a Tree, path: &str, content: &str) -> &'a Tree {
    tree.write("/tmp/new", content);
    fs::rename(tree.path("/tmp/new"), tree.path(path)).unwrap();
    tree
}

#[test]
#[ignore = "needs systemd"]
fn systemd_analyze_finds_no_fault() {
    let tree = Tree::empty();
    let prefix = format!("PREFIX={}", tree.root().display());
    Run::of(&mut crate::make(&["install", &prefix])).succeeds();
    let mut command = Command::new("systemd-analyze");
    command.args(["verify", "--man=no"]);
    for unit in [PATH, "polkit-default-privs@.path", SERVICE] {
        command.arg(tree.path(&format!("/lib/systemd/system/{unit}")));
    }
    Run::of(&mut command)
        .succeeds()
        .stderr_lacks("polkit-default-privs");
}

#[test]
#[ignore = "needs systemd"]
fn no_unit_is_enabled_at_an_images_first_boot() {
    let tree = Tree::empty();
    make_in(&tree, "install", &[]);
    tree.write(
        "/usr/lib/systemd/system/other.path",
        "[Install]\nWantedBy=a.target\n",
    );
    Run::of(
        Command::new("systemctl")
            .arg("--root")
            .arg(tree.root())
            .arg("preset-all"),
    )
    .succeeds();
    let links = fs::read_dir(tree.path("/etc/systemd/system")).unwrap();
    let names: Vec<_> = links.map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(names, ["a.target.wants"]);
}

#[test]
#[ignore = "needs root, systemd and a writable cgroup2"]
fn each_kind_of_file_is_applied_when_it_appears_changes_or_goes() {
    let host = Watched::new();
    assert!(!host.machine.exists(GENERATED));
    let line = |result: &str| format!("{MOUNT} {result}\n");
    host.gives("auth_admin_keep", |tree| {
        tree.select_profiles("restrictive")
    });
    for file in [
        "/etc/polkit-default-privs/local.d/site.local",
        "/etc/polkit-default-privs/local",
        "/etc/polkit-default-privs.d/package",
        LOCAL,
    ] {
        host.gives("no", |tree| tree.write(file, line("no")));
        host.gives("auth_self", |tree| tree.append(file, line("auth_self")));
        host.gives("auth_admin", |tree| {
            replace(tree, file, &line("auth_admin"))
        });
        host.gives("auth_admin_keep", |tree| tree.remove(file));
    }
    host.gives("yes", |tree| {
        replace(tree, SYSCONFIG, "POLKIT_DEFAULT_PRIVS=easy\n")
    });

    let own = "polkit-default-privs@etc-polkit\\x2ddefault\\x2dprivs.kiosk.path";
    host.systemd
        .run(&["systemctl", "enable", "--now", own])
        .succeeds();
    host.gives("yes", |tree| tree.select_profiles("easy kiosk"));
    host.gives("no", |tree| {
        tree.write("/etc/polkit-default-privs.kiosk", line("no"))
    });

    host.systemd.run(&["systemctl", "stop", PATH]).succeeds();
    wait_until("nothing is watched", || host.watchers_are("dead"));
}

#[test]
#[ignore = "needs root, systemd and a writable cgroup2"]
fn a_refused_file_fails_the_unit_and_keeps_the_old_policy_until_it_is_mended() {
    let host = Watched::new();
    host.gives("no", |tree| tree.write(LOCAL, format!("{MOUNT} no\n")));
    let rules = host.machine.read(GENERATED);
    // More often than systemd's default start limit allows.
    for _ in 0..6 {
        let state = host.after(|tree| tree.write(LOCAL, format!("\n{MOUNT} auth_admn\n")));
        assert_eq!(state, "failed");
    }
    assert_eq!(host.machine.read(GENERATED), rules);
    wait_until("the journal has the diagnostic", || {
        let journal = host
            .systemd
            .run(&["journalctl", "--identifier=set_polkit_default_privs"]);
        [&format!("{LOCAL}:2"), "did you mean `auth_admin`?"]
            .iter()
            .all(|text| journal.stdout.contains(text))
    });
    host.gives("auth_admin", |tree| {
        tree.write(LOCAL, format!("{MOUNT} auth_admin\n"))
    });
}
