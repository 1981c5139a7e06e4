//! The RPMs, under the real rpm in a throwaway root.

use std::fs;
use std::process::Command;

use crate::machine::{MOUNT, Machine, Sbin};
use crate::make::{DATA, FILLUP, PAGES, PROGRAMS};
use crate::support::{ADMIN_RULE, GENERATED, PEOPLE, Run, SYSCONFIG, Table, Tree};
use crate::suse::{
    COMPAT, DROP_IN, MAIN, MERGED_SLE, OURS, PRINT, RUN, SLE, THEIRS, TUMBLEWEED, apply_a_drop_in,
    assert_decides_as_the_distribution, ours, rpm, stand_in, upgrade,
};
use crate::{CHECKOUT, make};

const PROFILES: &str = "/usr/etc/polkit-default-privs/profiles";

fn install_both(machine: &Machine, options: &[&str]) -> Run {
    upgrade(machine, &OURS.each_ref(), options)
}

#[test]
#[ignore = "needs rpm"]
fn rpm_finds_the_packages_sound_and_complete() {
    let work = Tree::empty();
    work.write("/0.rpm", &OURS[0]).write("/1.rpm", &OURS[1]);
    let ask = |args: &[&str]| {
        let mut command = Command::new("rpm");
        command.arg("--dbpath").arg(work.root()).args(args);
        Run::of(command.args([work.path("/0.rpm"), work.path("/1.rpm")])).succeeds()
    };
    ask(&["--checksig"]).stdout_has("digests OK");
    let (version, license) = (env!("CARGO_PKG_VERSION"), env!("CARGO_PKG_LICENSE"));
    let described = |name| format!("{name} (none) {} {license}\n", version.replace('-', "~"));
    ask(&["-qp", "--qf", "%{NAME} %{EPOCH} %{VERSION} %{LICENSE}\n"])
        .prints(&[MAIN, COMPAT].map(described).concat());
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
#[ignore = "needs rpm and rpmlint"]
fn rpmlint_finds_nothing() {
    let work = Tree::empty();
    let output = format!("PACKAGES={}", work.root().display());
    let built = Run::of(&mut make(&["rpm", &output])).succeeds().stdout;
    let mut command = Command::new("/usr/bin/rpmlint");
    command.arg(format!(
        "--rpmlintrc={CHECKOUT}/packaging/rpm/polkit-privs.rpmlintrc"
    ));
    Run::of(command.env("HOME", work.root()).args(built.lines()))
        .stdout_has("2 packages and 0 specfiles checked; 0 errors, 0 warnings");
}

#[test]
#[ignore = "needs root and rpm"]
fn beside_opensuses_package_installing_changes_nothing_and_its_updates_are_applied() {
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host();
        let before = machine.configuration();
        upgrade(&machine, &[&OURS[0]], &[]).stderr_lacks("warning");
        assert_eq!(machine.configuration(), before);
        rpm(&machine, &["--query", THEIRS]).stdout_has("1550");

        apply_a_drop_in(&machine);
        for (release, result) in [(2, "auth_admin"), (3, "auth_self"), (4, "no")] {
            upgrade(&machine, &[&distribution.package(release, result)], &[])
                .prints("")
                .stderr_is_empty();
            let results = [MOUNT, RUN, PRINT].map(|action| machine.result(action));
            assert_eq!(results, [result, "auth_self", "no"]);
            machine.shell("polkit-privs status").succeeds();
        }
        let files = machine.configuration();
        let copies: Vec<_> = files.keys().filter(|path| path.contains(".bak")).collect();
        assert_eq!(copies, [&format!("{GENERATED}.bak")]);
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn an_update_of_theirs_counts_whatever_our_files_hold_and_is_reported_if_it_breaks_an_expectation()
{
    let machine = TUMBLEWEED.host_with_both();
    let expectation = format!(
        "version = 1\n[[expect]]\naction = \"{MOUNT}\"\nuser = \"plain\"\nresult = \"no\"\n"
    );
    machine.write("/etc/polkit-default-privs/tests.d/site.toml", expectation);
    upgrade(&machine, &[&TUMBLEWEED.package(2, "yes")], &[]).stderr_has("site.toml");
    assert_eq!([MOUNT, PRINT].map(|it| machine.result(it)), ["yes", "no"]);

    machine.append(DROP_IN, "a.b maybe\n");
    upgrade(&machine, &[&TUMBLEWEED.package(3, "no")], &[]).stderr_is_empty();
    assert_eq!([MOUNT, PRINT].map(|it| machine.result(it)), ["no", "no"]);
}

#[test]
#[ignore = "needs root and rpm"]
fn erasing_ours_from_beside_theirs_leaves_what_their_script_reads_and_names_the_rest() {
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host_with_both();
        machine.append(
            DROP_IN,
            "administrators unix-group:staff\nmandatory * yes\n",
        );
        machine.shell("polkit-privs apply").succeeds();
        rpm(&machine, &["--erase", MAIN])
            .succeeds()
            .stdout_has(&format!("removed {ADMIN_RULE}"))
            .stdout_has("stays in force");
        let files = machine.configuration();
        let rules = Vec::from_iter(files.keys().filter(|path| path.ends_with(".rules")));
        assert_eq!(rules, [GENERATED]);
        assert_decides_as_the_distribution(&machine);
        assert_eq!(machine.result(PRINT), "yes");
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn beside_theirs_release_0_2_0_upgrades_with_no_change_of_decision() {
    let machine = SLE.host();
    upgrade(&machine, &[&stand_in("released-0.2.0.spec", &[])], &[]);
    let released = Tree::of_release("0.2.0");
    machine
        .copy_in(&released.path("/etc"), "/etc")
        .copy_in(&released.path("/usr/share"), "/usr/share");
    let decisions = || Table::of_matrix(&machine, &PEOPLE, &[]).unwrap();
    let before = decisions();
    upgrade(&machine, &[&OURS[0]], &[]).prints("");
    assert!(!machine.exists("/usr/lib/polkit-default-privs/reapply"));
    assert_eq!(decisions(), before);
    machine.shell("/sbin/set_polkit_default_privs").succeeds();
    assert_eq!(decisions(), before);
    machine.shell("polkit-privs status").succeeds();
}

#[test]
#[ignore = "needs root and rpm"]
fn their_package_is_replaced_by_choice_without_a_change_and_can_come_back() {
    for distribution in [TUMBLEWEED, SLE, MERGED_SLE] {
        let machine = distribution.host_with_both();
        machine.append(&format!("{}standard", distribution.profiles), "a.b no\n");
        let before = machine.configuration();
        rpm(&machine, &["--erase", THEIRS])
            .succeeds()
            .stdout_has("get no more updates");
        upgrade(&machine, &[&OURS[1]], &[]);
        let mut after = machine.configuration();
        after.retain(|path, _| !path.ends_with(".rpmsave"));
        assert_eq!(after, before);
        assert_eq!(machine.exists(PROFILES), distribution.layout == "directory");
        rpm(&machine, &["--verify", "--nodeps", MAIN, COMPAT])
            .succeeds()
            .prints("");

        // As the next package with a polkit action does.
        machine.shell("/sbin/set_polkit_default_privs").succeeds();
        machine.shell("/sbin/chkstat-polkit --version").succeeds();
        assert_decides_as_the_distribution(&machine);

        rpm(&machine, &["--erase", COMPAT]).succeeds();
        assert!(!machine.exists("/sbin/set_polkit_default_privs"));
        upgrade(&machine, &[&distribution.package(2, "auth_admin")], &[]);
        let results = [MOUNT, RUN, PRINT].map(|action| machine.result(action));
        assert_eq!(results, ["auth_admin", "auth_self", "no"]);
    }
}

#[test]
#[ignore = "needs root, rpm and systemd"]
fn the_first_release_upgrades_with_its_rules_profiles_and_units() {
    let switch = "/etc/systemd/system/polkit.service";
    let enabled = "/etc/systemd/system/paths.target.wants/polkit-default-privs.path";
    let units = "/usr/lib/systemd/system";
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host_with_the_first_release();
        machine
            .add_program("/bin/systemctl")
            .symlink(switch, format!("{units}/polkit-authorityd.service"))
            .symlink(enabled, format!("{units}/polkit-default-privs.path"));
        let before = (machine.read(GENERATED), machine.exists(PROFILES));
        install_both(&machine, &[]).stdout_lacks("removed");
        rpm(&machine, &["--query", THEIRS]).exits(1);
        assert_eq!((machine.read(GENERATED), machine.exists(PROFILES)), before);
        assert!(machine.exists(switch) && machine.exists(enabled));
        machine.shell("/sbin/set_polkit_default_privs").succeeds();
        assert_decides_as_the_distribution(&machine);
    }
}

#[test]
#[ignore = "needs root and rpm"]
fn an_upgrade_of_ours_changes_nothing() {
    let machine = Machine::new(Sbin::Separate);
    install_both(&machine, &[]);
    machine.shell("/sbin/set_polkit_default_privs").succeeds();
    machine.select_profiles("restrictive");
    let before = machine.configuration();
    upgrade(&machine, &ours(2).each_ref(), &[]).stdout_has("polkit-privs diff");
    assert_eq!(machine.configuration(), before);
    machine.shell("/sbin/set_polkit_default_privs").succeeds();
}

#[test]
#[ignore = "needs root and rpm"]
fn a_first_installation_puts_a_profile_in_force_only_in_place_of_opensuses_package() {
    let [other, suse] = [(); 2].map(|()| Machine::new(Sbin::Merged));
    other.select_profiles("restrictive");
    let before = other.configuration();
    install_both(&other, &[]).prints("");
    assert_eq!(other.configuration(), before);
    assert!(!other.exists("/usr/etc") && !other.exists("/etc/systemd"));
    other.shell("set_polkit_default_privs").succeeds();
    assert_eq!(other.result(MOUNT), "auth_admin_keep");

    suse.select_profiles("restrictive")
        .write("/usr/lib/os-release", "ID=\"sles\"\nID_LIKE=\"suse\"\n");
    install_both(&suse, &[]);
    assert_eq!(suse.result(MOUNT), "auth_admin_keep");
}

#[test]
#[ignore = "needs root and rpm"]
fn erasing_takes_the_generated_file_and_the_links_and_no_profile() {
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host_with_the_first_release();
        install_both(&machine, &[]);
        let mut expected = machine.configuration();
        expected.remove(GENERATED).unwrap();
        rpm(&machine, &["--erase", MAIN, COMPAT])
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
    install_both(&machine, &[]);
    let template = machine.path(&format!("/usr/{FILLUP}"));
    assert_eq!(
        machine.read(SYSCONFIG),
        fs::read_to_string(template).unwrap()
    );

    let exported = "export POLKIT_DEFAULT_PRIVS=restrictive\n";
    machine.write(SYSCONFIG, exported);
    install_both(&machine, &["--replacepkgs"]);
    assert_eq!(machine.read(SYSCONFIG), exported);
}
