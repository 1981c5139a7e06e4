//! The .rpm, under the real rpm in a throwaway root, against a stand-in for openSUSE's package.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use crate::machine::{MOUNT, Machine, Sbin};
use crate::make::{DATA, FILLUP, PAGES, PROGRAMS};
use crate::package;
use crate::support::{Action, GENERATED, LOCAL, Run, SYSCONFIG, Tree};

const NAME: &str = "polkit-default-privs";
const PROFILES: &str = "/usr/etc/polkit-default-privs/profiles";
static FIRST: LazyLock<Vec<u8>> = LazyLock::new(|| package("rpm", 1));

/// How one of openSUSE's packages lays out a host.
#[derive(Clone, Copy)]
struct Distribution {
    layout: &'static str,
    /// What a profile's path has before its name.
    profiles: &'static str,
    local: &'static str,
    programs: &'static str,
    sbin: Sbin,
}

const TUMBLEWEED: Distribution = Distribution {
    layout: "directory",
    profiles: "/usr/etc/polkit-default-privs/profiles/",
    local: "/etc/polkit-default-privs/local",
    programs: "/usr/sbin",
    sbin: Sbin::Merged,
};
const SLE: Distribution = Distribution {
    layout: "flat",
    profiles: "/etc/polkit-default-privs.",
    local: LOCAL,
    programs: "/sbin",
    sbin: Sbin::Separate,
};
const MERGED_SLE: Distribution = Distribution {
    sbin: Sbin::Merged,
    ..SLE
};

impl Distribution {
    fn package(self) -> Vec<u8> {
        let work = Tree::empty();
        let mut command = Command::new("rpmbuild");
        command.args([
            "-bb",
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/packaging/stand-in.spec"),
        ]);
        let top = work.root().to_str().unwrap();
        for (name, value) in [
            ("_topdir", top),
            ("_dbpath", top),
            ("_rpmfilename", "old.rpm"),
            (self.layout, "1"),
            ("profiles", self.profiles),
            ("local_file", self.local),
            ("programs", self.programs),
        ] {
            command.arg("--define").arg(format!("{name} {value}"));
        }
        Run::of(&mut command).succeeds();
        work.read_bytes("/RPMS/old.rpm")
    }

    /// A host with that package, on which the administrator has applied a local line.
    fn host(self) -> Machine {
        let machine = Machine::new(self.sbin);
        machine
            .declare(&[Action::new("org.example.run", "yes")])
            .select_profiles("standard")
            .mkdir("/etc/polkit-1/rules.d");
        upgrade(&machine, &self.package(), &[]);
        machine
            .append(self.local, "org.example.run auth_self\n")
            .chmod(self.local, 0o600);
        machine.shell("/sbin/set_polkit_default_privs").succeeds();
        assert_decides_as_the_distribution(&machine);
        machine
    }

    fn is_replaced_without_a_change(self) {
        let machine = self.host();
        let before = machine.configuration();
        upgrade(&machine, &FIRST, &[])
            .stdout_has("polkit-privs diff")
            .stderr_lacks("warning");
        rpm(&machine, &["--query", NAME]).stdout_lacks("1550");
        rpm(&machine, &["--verify", "--nodeps", NAME])
            .succeeds()
            .prints("");
        assert_eq!(machine.configuration(), before);
        assert_eq!(machine.exists(PROFILES), self.layout == "directory");

        // As the next package with a polkit action does.
        machine.shell("/sbin/set_polkit_default_privs").succeeds();
        machine.shell("/sbin/chkstat-polkit --version").succeeds();
        machine
            .shell("polkit-privs status")
            .succeeds()
            .stdout_has(&format!("{}standard", self.profiles));
        assert_decides_as_the_distribution(&machine);
    }

    fn can_come_back(self) {
        let machine = self.host();
        upgrade(&machine, &FIRST, &[]);
        machine.shell("set_polkit_default_privs").succeeds();
        upgrade(&machine, &self.package(), &["--oldpackage"]);
        assert!(
            machine
                .read("/sbin/set_polkit_default_privs")
                .starts_with("#!")
        );
        assert!(machine.read(GENERATED).contains("automatically generated"));
        assert!(!machine.exists("/usr/bin/polkit-privs"));
        assert_decides_as_the_distribution(&machine);
    }
}

#[track_caller]
fn assert_decides_as_the_distribution(machine: &Machine) {
    assert_eq!(machine.result(MOUNT), "no");
    assert_eq!(machine.result("org.example.run"), "auth_self");
}

#[track_caller]
fn rpm(machine: &Machine, args: &[&str]) -> Run {
    let mut command = Command::new("rpm");
    command.arg("--root").arg(machine.root());
    Run::of(command.args(["--dbpath", "/var/lib/rpm"]).args(args))
}

#[track_caller]
fn upgrade(machine: &Machine, package: &[u8], options: &[&str]) -> Run {
    machine.write("/tmp/package.rpm", package);
    let file = machine.path("/tmp/package.rpm");
    let args = ["--upgrade", "--nodeps", file.to_str().unwrap()];
    rpm(machine, &[&args, options].concat())
        .succeeds()
        .stderr_lacks("scriptlet failed")
}

#[test]
#[ignore = "needs rpm"]
fn rpm_finds_the_package_sound_and_complete() {
    let work = Tree::empty();
    work.write("/ours.rpm", &*FIRST);
    let ask = |args: &[&str]| {
        let mut command = Command::new("rpm");
        command.arg("--dbpath").arg(work.root()).args(args);
        Run::of(command.arg(work.path("/ours.rpm"))).succeeds()
    };
    ask(&["--checksig"]).stdout_has("digests OK");
    ask(&["-qp", "--provides"]).stdout_has(&format!(
        "{NAME} = 1:{}",
        env!("CARGO_PKG_VERSION").replace('-', "~")
    ));
    ask(&["-qp", "--qf", "%{LICENSE}"]).prints(env!("CARGO_PKG_LICENSE"));
    ask(&["-qp", "--requires"]).stdout_has("libc.so.6");

    let format = "[%{FILEMODES:perms} %{FILEUSERNAME}:%{FILEGROUPNAME} %{FILENAMES}\n]";
    let listing = ask(&["-qp", "--qf", format]);
    let data = DATA
        .into_iter()
        .chain(PAGES)
        .map(|path| ("-rw-r--r--", path));
    for (mode, path) in data.chain(PROGRAMS.map(|path| ("-rwxr-xr-x", path))) {
        listing
            .clone()
            .stdout_has(&format!("{mode} root:root /usr/{path}"));
    }
    for line in ask(&["-qp", "--list", "--noghost", "--verbose"])
        .stdout
        .lines()
    {
        assert!(line.starts_with('d') || !line.contains("/etc/"), "{line}");
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn the_directory_layout_is_replaced_without_a_change() {
    TUMBLEWEED.is_replaced_without_a_change();
}

#[test]
#[ignore = "needs root and rpm"]
fn the_flat_layout_is_replaced_without_a_change() {
    SLE.is_replaced_without_a_change();
    MERGED_SLE.is_replaced_without_a_change();
}

#[test]
#[ignore = "needs root and rpm"]
fn an_edited_profile_stays_in_place_even_without_scriptlets() {
    let machine = SLE.host();
    machine.append("/etc/polkit-default-privs.standard", "a.b no\n");
    let before = machine.configuration();
    upgrade(&machine, &FIRST, &["--noscripts"]);
    assert_eq!(machine.configuration(), before);
}

#[test]
#[ignore = "needs root and rpm"]
fn the_administrators_choice_of_profiles_outlasts_an_upgrade() {
    let second = package("rpm", 2);
    for distribution in [TUMBLEWEED, SLE] {
        let (kept, ours) = (distribution.host(), distribution.host());
        for machine in [&kept, &ours] {
            upgrade(machine, &FIRST, &[]);
        }
        for name in ["easy", "standard", "restrictive"] {
            ours.remove(&format!("{}{name}", distribution.profiles));
        }
        ours.shell("polkit-privs diff").exits(3).stdout_has(MOUNT);
        for machine in [&kept, &ours] {
            machine.shell("/sbin/set_polkit_default_privs").succeeds();
            let before = machine.configuration();
            upgrade(machine, &second, &[]).prints("");
            machine.shell("/sbin/set_polkit_default_privs").succeeds();
            assert_eq!(machine.configuration(), before);
        }
        assert_decides_as_the_distribution(&kept);
        assert_eq!(ours.result(MOUNT), "yes");
        assert_eq!(ours.result("org.example.run"), "auth_self");
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn the_distributions_package_can_come_back() {
    TUMBLEWEED.can_come_back();
    SLE.can_come_back();
}

#[test]
#[ignore = "needs root and rpm"]
fn a_first_installation_changes_no_policy() {
    let machine = Machine::new(Sbin::Merged);
    machine.select_profiles("restrictive");
    let before = machine.configuration();
    upgrade(&machine, &FIRST, &[]).prints("");
    assert_eq!(machine.configuration(), before);
    assert!(!machine.exists("/usr/etc") && !machine.exists("/etc/systemd"));
    machine.shell("set_polkit_default_privs").succeeds();
    assert_eq!(machine.result(MOUNT), "auth_admin_keep");
}

#[test]
#[ignore = "needs root and rpm"]
fn erasing_takes_the_generated_file_and_the_links_and_no_profile() {
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host();
        upgrade(&machine, &FIRST, &[]);
        machine.shell("set_polkit_default_privs").succeeds();
        let mut expected = machine.configuration();
        expected.remove(GENERATED).unwrap();
        rpm(&machine, &["--erase", NAME])
            .succeeds()
            .stderr_lacks("failed");
        assert_eq!(machine.configuration(), expected);
        assert!(!machine.exists("/sbin/set_polkit_default_privs"));
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn fillup_is_called_only_for_a_file_without_our_variables() {
    let machine = Machine::new(Sbin::Merged);
    machine
        .write("/usr/bin/fillup", "#!/bin/sh\ngrep '' \"$3\" >>\"$2\"\n")
        .chmod("/usr/bin/fillup", 0o755);
    upgrade(&machine, &FIRST, &[]);
    let template = machine.path(&format!("/usr/{FILLUP}"));
    assert_eq!(
        machine.read(SYSCONFIG),
        fs::read_to_string(template).unwrap()
    );

    let exported = "export POLKIT_DEFAULT_PRIVS=restrictive\n";
    machine.write(SYSCONFIG, exported);
    upgrade(&machine, &FIRST, &["--replacepkgs"]);
    assert_eq!(machine.read(SYSCONFIG), exported);
}
