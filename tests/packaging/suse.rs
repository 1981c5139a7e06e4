//! Hosts with a stand-in for openSUSE's package, and our RPMs to put on them.

use std::process::Command;
use std::sync::LazyLock;

use crate::machine::{MOUNT, Machine, Sbin};
use crate::support::{Action, LOCAL, Run, Tree};
use crate::{CHECKOUT, packages};

pub const THEIRS: &str = "polkit-default-privs";
pub const MAIN: &str = "polkit-privs";
pub const COMPAT: &str = "polkit-privs-compat";
pub const DROP_IN: &str = "/etc/polkit-default-privs/local.d/site.local";
/// Open upstream. The local file closes one, and a drop-in's group line the other.
pub const RUN: &str = "org.example.run";
pub const PRINT: &str = "org.example.print";

/// The main package and the subpackage.
pub static OURS: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| ours(1));

pub fn ours(revision: u32) -> [Vec<u8>; 2] {
    packages("rpm", revision).try_into().unwrap()
}

/// Builds a spec file of this directory.
pub fn stand_in(spec: &str, macros: &[(&str, &str)]) -> Vec<u8> {
    let (work, tests) = (Tree::empty(), format!("{CHECKOUT}/tests"));
    let mut command = Command::new("rpmbuild");
    command.arg("-bb").arg(format!("{tests}/packaging/{spec}"));
    let top = work.root().to_str().unwrap();
    let own = [
        ("_topdir", top),
        ("_dbpath", top),
        ("_rpmfilename", "stand-in.rpm"),
        ("tests", &tests),
    ];
    for (name, value) in own.iter().chain(macros) {
        command.arg("--define").arg(format!("{name} {value}"));
    }
    Run::of(&mut command).succeeds();
    work.read_bytes("/RPMS/stand-in.rpm")
}

/// How one of openSUSE's packages lays out a host.
#[derive(Clone, Copy)]
pub struct Distribution {
    pub layout: &'static str,
    /// What a profile's path has before its name.
    pub profiles: &'static str,
    local: &'static str,
    programs: &'static str,
    pub sbin: Sbin,
}

pub const TUMBLEWEED: Distribution = Distribution {
    layout: "directory",
    profiles: "/usr/etc/polkit-default-privs/profiles/",
    local: "/etc/polkit-default-privs/local",
    programs: "/usr/sbin",
    sbin: Sbin::Merged,
};
pub const SLE: Distribution = Distribution {
    layout: "flat",
    profiles: "/etc/polkit-default-privs.",
    local: LOCAL,
    programs: "/sbin",
    sbin: Sbin::Separate,
};
pub const MERGED_SLE: Distribution = Distribution {
    sbin: Sbin::Merged,
    ..SLE
};

impl Distribution {
    /// Their package, with profiles that give `result` for [`MOUNT`].
    pub fn package(self, release: u32, result: &str) -> Vec<u8> {
        let macros = [
            (self.layout, "1"),
            ("profiles", self.profiles),
            ("local_file", self.local),
            ("programs", self.programs),
            ("update", &release.to_string()),
            ("result", result),
        ];
        stand_in("stand-in.spec", &macros)
    }

    /// A host with that package, on which the administrator has applied a local line.
    pub fn host(self) -> Machine {
        let machine = Machine::new(self.sbin);
        machine
            .declare(&[RUN, PRINT].map(|id| Action::new(id, "yes")))
            .select_profiles("standard")
            .write(
                "/etc/os-release",
                "ID=opensuse\nID_LIKE=\"opensuse suse\"\n",
            )
            .mkdir("/etc/polkit-1/rules.d");
        upgrade(&machine, &[&self.package(1, "no")], &[]);
        machine
            .append(self.local, format!("{RUN} auth_self\n"))
            .chmod(self.local, 0o600);
        machine.shell("/sbin/set_polkit_default_privs").succeeds();
        assert_decides_as_the_distribution(&machine);
        machine
    }

    /// The same, with our main package beside theirs, and a line that their script does not read.
    pub fn host_with_both(self) -> Machine {
        let machine = self.host();
        upgrade(&machine, &[&OURS[0]], &[]);
        apply_a_drop_in(&machine);
        machine
    }

    /// A host on which release 0.1.0 has replaced their package.
    pub fn host_with_the_first_release(self) -> Machine {
        let machine = self.host();
        upgrade(&machine, &[&stand_in("released.spec", &[])], &[]);
        machine.privs(&["apply"]).succeeds();
        machine
    }
}

pub fn apply_a_drop_in(machine: &Machine) {
    machine.write(DROP_IN, format!("unix-group:staff {PRINT} no\n"));
    machine.shell("polkit-privs apply").succeeds();
    assert_eq!(machine.result(PRINT), "no");
}

#[track_caller]
pub fn assert_decides_as_the_distribution(machine: &Machine) {
    assert_eq!(machine.result(MOUNT), "no");
    assert_eq!(machine.result(RUN), "auth_self");
}

/// Debian's rpm keeps its database below `HOME`, inside the root, and so does its zypper.
pub fn package_manager(name: &str, machine: &Machine) -> Command {
    let mut command = Command::new(name);
    command
        .env("HOME", "/var/lib")
        .arg("--root")
        .arg(machine.root());
    command
}

#[track_caller]
pub fn rpm(machine: &Machine, args: &[&str]) -> Run {
    without_debians_notice(Run::of(package_manager("rpm", machine).args(args)))
}

/// Installs or upgrades `packages` in one transaction.
#[track_caller]
pub fn upgrade(machine: &Machine, packages: &[&Vec<u8>], options: &[&str]) -> Run {
    let mut command = package_manager("rpm", machine);
    for (number, package) in packages.iter().enumerate() {
        let path = format!("/tmp/{number}.rpm");
        command.arg(machine.write(&path, package).path(&path));
    }
    without_debians_notice(Run::of(
        command.args(["--upgrade", "--nodeps"]).args(options),
    ))
    .succeeds()
    .stderr_lacks("scriptlet failed")
}

/// Debian's rpm advises against itself whenever it installs.
fn without_debians_notice(mut run: Run) -> Run {
    let lines = run.stderr.split_inclusive('\n');
    run.stderr = lines.filter(|line| !line.starts_with("rpm: ")).collect();
    run
}
