//! The RPMs under the real zypper, with a repository that has an update and a security patch.

use std::process::Command;

use crate::machine::{MOUNT, Machine};
use crate::support::{Run, Tree};
use crate::suse::{
    COMPAT, DROP_IN, Distribution, MAIN, OURS, PRINT, RUN, SLE, THEIRS, TUMBLEWEED,
    apply_a_drop_in, assert_decides_as_the_distribution, package_manager, rpm, stand_in, upgrade,
};

const PATCH: &str = r#"<updates><update from="test" status="stable" type="security" version="1">
<id>profiles</id><title>Stricter profiles</title>
<pkglist><collection>
<package name="polkit-default-privs" epoch="0" version="1550+20240620" release="2" arch="noarch"/>
</collection></pkglist></update></updates>
"#;

#[track_caller]
fn zypper(machine: &Machine, args: &[&str]) -> Run {
    let mut command = package_manager("zypper", machine);
    command.env("ZYPP_LOGFILE", machine.path("/tmp/zypper.log"));
    Run::of(
        command
            .args(["--non-interactive", "--no-gpg-checks"])
            .args(args),
    )
}

/// Gives `machine` a repository with our packages, and their update, under which [`MOUNT`] is
/// `auth_admin`.
fn subscribe(machine: &Machine, distribution: Distribution) -> Tree {
    let repository = Tree::empty();
    repository
        .write("/main.rpm", &OURS[0])
        .write("/compat.rpm", &OURS[1])
        .write("/update.rpm", distribution.package(2, "auth_admin"))
        .write("/updateinfo.xml", PATCH);
    let run = |words: &[&str]| {
        let mut command = Command::new(words[0]);
        command
            .current_dir(repository.root())
            .env("HOME", repository.root());
        Run::of(command.args(&words[1..])).succeeds()
    };
    run(&["createrepo_c", "."]);
    run(&["modifyrepo_c", "updateinfo.xml", "repodata"]);
    let required = run(&["rpm", "-qp", "--requires", "main.rpm", "compat.rpm"]).stdout;
    let is_base = |name: &&str| !name.starts_with("rpmlib") && !name.contains("polkit");
    let provided = Vec::from_iter(required.lines().filter(is_base)).join(" ");
    upgrade(
        machine,
        &[&stand_in("base.spec", &[("provided", &provided)])],
        &[],
    );
    let address = format!("dir:{}", repository.root().display());
    zypper(machine, &["addrepo", &address, "updates"]).succeeds();
    repository
}

/// The patch is reported as needed, and applying it keeps our lines in force.
#[track_caller]
fn assert_takes_their_patch(machine: &Machine) {
    const SECURITY_PATCH_NEEDED: i32 = 101;
    zypper(machine, &["patch-check"]).exits(SECURITY_PATCH_NEEDED);
    zypper(machine, &["patch"]).succeeds();
    zypper(machine, &["patch-check"]).succeeds();
    let results = [MOUNT, RUN, PRINT].map(|action| machine.result(action));
    assert_eq!(results, ["auth_admin", "auth_self", "no"]);
}

#[test]
#[ignore = "needs root, rpm, zypper and createrepo-c"]
fn beside_their_package_its_security_patches_are_applied_and_a_refused_drop_in_is_not() {
    let machine = SLE.host();
    let _repository = subscribe(&machine, SLE);
    zypper(&machine, &["install", MAIN]).succeeds();
    apply_a_drop_in(&machine);
    let expectation = format!(
        "version = 2\n[[expect]]\naction = \"{PRINT}\"\nuser = \"plain\"\nresult = \"no\"\n"
    );
    machine
        .write("/etc/polkit-default-privs/tests.d/site.toml", expectation)
        .append(DROP_IN, format!("unix-user:plain {PRINT} yes\n"));
    machine.shell("polkit-privs apply").exits(1);
    assert_takes_their_patch(&machine);
    machine.shell("polkit-privs status").stdout_has("stale");
    // Nothing brings the subpackage in unasked.
    zypper(&machine, &["dist-upgrade"]).succeeds();
    rpm(&machine, &["--query", THEIRS, MAIN]).succeeds();
    rpm(&machine, &["--query", COMPAT]).exits(1);
}

#[test]
#[ignore = "needs root, rpm, zypper and createrepo-c"]
fn the_subpackage_replaces_theirs_only_when_that_is_asked_for() {
    let machine = TUMBLEWEED.host();
    let _repository = subscribe(&machine, TUMBLEWEED);
    zypper(&machine, &["install", MAIN]).succeeds();
    zypper(&machine, &["install", COMPAT]).stdout_has("conflicts");
    rpm(&machine, &["--query", COMPAT]).exits(1);

    apply_a_drop_in(&machine);
    let before = machine.configuration();
    zypper(&machine, &["install", COMPAT, &format!("!{THEIRS}")]).succeeds();
    rpm(&machine, &["--query", "base", COMPAT]).succeeds();
    let mut after = machine.configuration();
    after.retain(|path, _| !path.starts_with("/etc/zypp/") || before.contains_key(path));
    assert_eq!(after, before);
    machine.shell("set_polkit_default_privs").succeeds();
    assert_decides_as_the_distribution(&machine);
}

#[test]
#[ignore = "needs root, rpm, zypper and createrepo-c"]
fn the_first_release_upgrades_and_then_gets_their_updates_back() {
    for distribution in [TUMBLEWEED, SLE] {
        let machine = distribution.host_with_the_first_release();
        let _repository = subscribe(&machine, distribution);
        zypper(&machine, &["install", MAIN, COMPAT]).succeeds();
        rpm(&machine, &["--query", THEIRS]).exits(1);
        machine.shell("polkit-privs status").succeeds();
        assert_decides_as_the_distribution(&machine);
        apply_a_drop_in(&machine);

        zypper(
            &machine,
            &["install", "--name", THEIRS, &format!("!{COMPAT}")],
        )
        .succeeds();
        rpm(&machine, &["--query", THEIRS, MAIN, "base"]).stdout_has("1550");
        let results = [MOUNT, RUN, PRINT].map(|action| machine.result(action));
        assert_eq!(results, ["auth_admin", "auth_self", "no"]);
    }
}
