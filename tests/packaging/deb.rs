//! The .deb, under the real dpkg in a throwaway root.

use std::process::Command;
use std::sync::LazyLock;

use crate::machine::{MOUNT, Machine, NO_FREE_MOUNT, Sbin};
use crate::make::{DATA, PAGES, PROGRAMS};
use crate::package;
use crate::support::polkitd::isolated;
use crate::support::{GENERATED, LOCAL, Run, Tree};

pub const NAME: &str = "polkit-default-privs";
pub static FIRST: LazyLock<Vec<u8>> = LazyLock::new(|| package("deb", 1));

/// A machine whose dpkg knows of the C libraries, and that has chosen `restrictive`.
pub fn debian() -> Machine {
    let machine = Machine::new(Sbin::Merged);
    let installed = |name| {
        format!(
            "Package: {name}\nStatus: install ok installed\nVersion: 99\nArchitecture: all\n\
             Maintainer: none\nDescription: stand-in\n\n"
        )
    };
    machine
        .write(
            "/var/lib/dpkg/status",
            ["libc6", "libgcc-s1"].map(installed).concat(),
        )
        .write(
            "/var/lib/dpkg/info/libc6.list",
            "/usr\n/etc\n/var\n/var/lib\n",
        )
        .write("/var/lib/dpkg/info/libgcc-s1.list", "")
        .mkdir("/var/lib/dpkg/updates")
        .select_profiles("restrictive")
        .write(LOCAL, "org.example.run no\n");
    machine
}

pub fn dpkg(machine: &Machine) -> Command {
    let mut command = Command::new("dpkg");
    command
        .arg("--root")
        .arg(machine.root())
        // The machine's own configuration may leave out manual pages.
        .args(["--log=/dev/null", "--path-include=*", "--force-unsafe-io"])
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
    command
}

#[track_caller]
pub fn install(machine: &Machine, package: &[u8], options: &[&str]) -> Run {
    machine.write("/tmp/package.deb", package);
    let file = machine.path("/tmp/package.deb");
    Run::of(dpkg(machine).args(options).arg("--install").arg(file)).succeeds()
}

#[track_caller]
fn remove(machine: &Machine) -> Run {
    Run::of(dpkg(machine).args(["--remove", NAME])).succeeds()
}

fn applied() -> Machine {
    let machine = debian();
    install(&machine, &FIRST, &[]);
    machine.shell("set_polkit_default_privs").succeeds();
    machine
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn installing_changes_no_policy_until_the_administrator_applies() {
    let machine = debian();
    let before = machine.configuration();
    install(&machine, &FIRST, &[]).stderr_is_empty();
    assert_eq!(machine.configuration(), before);
    assert!(!machine.exists("/etc/systemd"));
    assert_eq!(machine.result(MOUNT), "yes");

    let zsh = "share/zsh/vendor-completions/_polkit-privs";
    let plain = PROGRAMS.into_iter().chain(DATA).chain([zsh]);
    for path in plain
        .map(String::from)
        .chain(PAGES.map(|page| format!("{page}.gz")))
    {
        assert!(machine.exists(&format!("/usr/{path}")), "{path}");
    }
    Run::of(dpkg(&machine).args(["--verify", NAME]))
        .succeeds()
        .prints("");
    Run::of(dpkg(&machine).args(["--status", NAME])).stdout_has("\nDepends: libc6 (>= ");

    machine.shell("/sbin/set_polkit_default_privs").succeeds();
    machine
        .shell(&format!(
            "polkit-privs check {MOUNT} --user plain --session active"
        ))
        .prints("auth_admin_keep\n");
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn an_upgrade_keeps_the_rules_and_tells_when_they_are_stale() {
    let (machine, second) = (applied(), package("deb", 2));
    install(&machine, &FIRST, &[]).stdout_lacks("polkit-privs diff");
    machine.select_profiles("easy");
    let before = machine.configuration();
    install(&machine, &second, &[])
        .stdout_has("-2) over (")
        .stdout_has("polkit-privs diff");
    assert_eq!(machine.configuration(), before);
    assert_eq!(machine.result(MOUNT), "auth_admin_keep");
}

#[test]
#[ignore = "needs root, dpkg-dev and systemd"]
fn removal_takes_the_generated_file_and_the_units_but_not_the_administrators_files() {
    let machine = applied();
    let link = "/etc/systemd/system/paths.target.wants/polkit-default-privs.path";
    machine
        .add_program("/bin/systemctl")
        .write("/etc/polkit-default-privs/tests.d/site.toml", NO_FREE_MOUNT)
        .write("/etc/polkit-default-privs/local.d/site.local", "a.b no\n");
    let mut expected = machine.configuration();
    expected.remove(GENERATED).unwrap();
    machine
        .shell("systemctl enable polkit-default-privs.path")
        .succeeds();
    assert!(machine.exists(link));
    machine.shell("polkit-privs test").succeeds();

    remove(&machine).stdout_has("upstream's defaults are in force");
    assert!(!machine.exists(link) && !machine.exists("/usr/bin/polkit-privs"));
    assert_eq!(machine.result(MOUNT), "yes");
    Run::of(dpkg(&machine).args(["--purge", NAME])).succeeds();
    assert_eq!(machine.configuration(), expected);
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn removal_keeps_a_copy_of_an_edited_file_even_when_the_profiles_are_broken() {
    let machine = applied();
    machine
        .append(GENERATED, "// mine\n")
        .write(LOCAL, "org.example.run maybe\n");
    let edited = machine.read(GENERATED);
    remove(&machine).stderr_has("had been edited");
    assert!(!machine.exists(GENERATED));
    assert_eq!(machine.read(&format!("{GENERATED}.bak")), edited);
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn removal_takes_the_early_files_away_even_if_they_are_the_only_ones_left() {
    use crate::support::{ADMIN_RULE, MANDATORY_RULE};
    let machine = applied();
    machine.append(LOCAL, "administrators unix-user:root\nmandatory a.b no\n");
    machine.shell("set_polkit_default_privs").succeeds();
    assert!(machine.remove(GENERATED).exists(ADMIN_RULE));
    remove(&machine).stdout_has(ADMIN_RULE);
    assert!(!machine.exists(ADMIN_RULE) && !machine.exists(MANDATORY_RULE));
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn removal_leaves_a_foreign_file_and_says_so() {
    let machine = applied();
    machine.write(GENERATED, "// mine\n");
    remove(&machine).stderr_has("stays in force");
    assert_eq!(machine.read(GENERATED), "// mine\n");
    assert!(!machine.exists("/usr/bin/polkit-privs"));
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn removal_gives_polkitd_its_place_back_and_touches_no_other_link() {
    let switch = "/etc/systemd/system/polkit.service";
    let ours = "/usr/lib/systemd/system/polkit-authorityd.service";
    for target in [ours, "/dev/null"] {
        let machine = debian();
        install(&machine, &FIRST, &[]);
        assert!(machine.exists(ours));
        machine.symlink(switch, target);
        remove(&machine);
        assert_eq!(machine.exists(switch), target != ours);
    }
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn scripts_that_run_outside_the_root_act_on_the_root() {
    isolated(|| {
        // Should a script ignore the root, it cannot harm this machine.
        Run::of(Command::new("mount").args(["--bind", "-o", "ro", "/etc", "/etc"])).succeeds();
        let machine = applied();
        machine.select_profiles("easy").remove("/usr/bin/sh");
        let outside = "--force-script-chrootless";
        install(&machine, &FIRST, &[outside]).stdout_has("polkit-privs diff");
        Run::of(dpkg(&machine).args([outside, "--remove", NAME])).succeeds();
        assert!(!machine.exists(GENERATED));
    });
}

#[test]
#[ignore = "needs dpkg-dev and lintian"]
fn lintian_finds_nothing() {
    let work = Tree::empty();
    work.write("/ours.deb", &*FIRST);
    let mut command = Command::new("lintian");
    command.args(["--allow-root", "--fail-on=error,warning"]);
    // Only the tests' package is not compressed.
    for part in ["control", "data"] {
        command.arg(format!(
            "--suppress-tags=uses-no-compression-for-{part}-tarball"
        ));
    }
    Run::of(command.env("HOME", work.root()).arg(work.path("/ours.deb"))).succeeds();
}
