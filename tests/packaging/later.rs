//! Packages that are installed after ours, under the real dpkg and rpm.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::machine::{Machine, Sbin};
use crate::support::{Action, LOCAL, Run, Tree, pkla, policy};
use crate::suse::{OURS, rpm, stand_in, upgrade};
use crate::{deb, suse};

const UNIT_FILES: &str = "org.freedesktop.systemd1.manage-unit-files";
const EXEC: &str = "org.freedesktop.policykit.exec";
const RULE: &str = "/usr/share/polkit-1/rules.d/10-vendor.rules";
const PKLA: &str = "/var/lib/polkit-1/localauthority/10-vendor.d/vendor.pkla";
const DENIAL: &str = "/usr/share/polkit-1/rules.d/05-vendor.rules";

/// Installs the package `vendor-NAME` with one file, or without one removes it.
type Transaction = fn(&Machine, &str, Option<(&str, &str)>) -> Run;

fn with_dpkg(machine: &Machine, name: &str, file: Option<(&str, &str)>) -> Run {
    let name = format!("vendor-{name}");
    let Some((path, content)) = file else {
        return Run::of(deb::dpkg(machine).args(["--remove", &name])).succeeds();
    };
    let work = Tree::empty();
    let control = format!(
        "Package: {name}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: other\n"
    );
    work.write("/tree/DEBIAN/control", control)
        .write(&format!("/tree{path}"), content);
    let mut build = Command::new("dpkg-deb");
    build.current_dir(work.root());
    Run::of(build.args(["--build", "tree", "vendor.deb"])).succeeds();
    deb::install(machine, &work.read_bytes("/vendor.deb"), &[])
}

fn with_rpm(machine: &Machine, name: &str, file: Option<(&str, &str)>) -> Run {
    let Some((path, content)) = file else {
        return rpm(machine, &["--erase", &format!("vendor-{name}")]).succeeds();
    };
    let work = Tree::empty();
    let content = work.write("/file", content).path("/file");
    let content = content.to_str().unwrap();
    let macros = [("product", name), ("path", path), ("content", content)];
    upgrade(machine, &[&stand_in("vendor.spec", &macros)], &[])
}

fn rule(result: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{\n\
         if (action.id == '{UNIT_FILES}' && subject.isInGroup('netdev')) return '{result}';\n}});\n"
    )
}

/// The lines that were sent to `log`. Warnings to authpriv start with `<84>`.
fn received(log: UnixDatagram) -> Vec<String> {
    log.set_nonblocking(true).unwrap();
    let mut buffer = [0; 8192];
    let next = || {
        let length = log.recv(&mut buffer).ok()?;
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    };
    std::iter::from_fn(next).collect()
}

fn assert_reports_what_packages_open(machine: &Machine, transaction: Transaction) {
    let expectation = format!(
        "version = 2\n[[expect]]\nname = \"Units need an administrator\"\n\
         action = \"{UNIT_FILES}\"\nat_least = \"auth_admin_keep\"\n"
    );
    machine
        .declare(&[Action::new(UNIT_FILES, "auth_admin")])
        .write("/usr/bin/pkla-check-authorization", "")
        .chmod("/usr/bin/pkla-check-authorization", 0o755)
        .write(LOCAL, "unix-group:staff org.freedesktop.policykit.* yes\n")
        .write("/etc/polkit-default-privs/tests.d/site.toml", expectation);
    machine.shell("polkit-privs apply").succeeds();
    // Neither a pending edit nor a malformed one may count, or come into force.
    machine.append(LOCAL, "* yes\n");
    let before = machine.configuration();
    let install = |name, path, content: &str| transaction(machine, name, Some((path, content)));

    install(
        "harmless",
        "/usr/share/polkit-1/rules.d/20-a.rules",
        "// none\n",
    )
    .stderr_is_empty();
    let log = UnixDatagram::bind(machine.path("/dev/log")).unwrap();
    install("grant", RULE, &rule("yes"))
        .stderr_has("Units need an administrator")
        .stderr_has("amounts to root")
        .stderr_has(RULE);
    let logged = received(log);
    for text in ["Units need an administrator", "amounts to root"] {
        let is_it = |line: &String| line.starts_with("<84>") && line.contains(text);
        assert_eq!(
            logged.iter().filter(|it| is_it(it)).count(),
            1,
            "{logged:?}"
        );
    }
    install("other", "/usr/share/doc/other", "text").stderr_is_empty();
    install(
        "actions",
        "/usr/share/polkit-1/actions/a.policy",
        &policy(&[]),
    )
    .stderr_has("Units need an administrator")
    .stderr_lacks("amounts to root");
    install("denial", DENIAL, &rule("no")).stderr_is_empty();
    transaction(machine, "denial", None).stderr_has("amounts to root");
    transaction(machine, "grant", None).stderr_is_empty();
    let entry = pkla::entry("grant", "unix-group:netdev", UNIT_FILES, "yes");
    let asking = "polkit.addRule(function (action, subject) {\n\
        var answer = polkit.spawn(['/usr/bin/pkla-check-authorization', subject.user,\n\
        String(subject.local), String(subject.active), action.id]);\n\
        return answer.replace(/\\n$/, '') || null;\n});\n";
    install("pkla", pkla::COMPATIBILITY_RULE, asking).stderr_is_empty();
    install("entry", PKLA, &entry)
        .stderr_has("amounts to root")
        .stderr_has(PKLA);
    transaction(machine, "entry", None).stderr_is_empty();
    let pkexec = policy(&[Action::new(EXEC, "auth_admin")]);
    install("pkexec", "/usr/share/polkit-1/actions/b.policy", &pkexec)
        .stderr_has("amounts to root")
        .stderr_has("staff");
    assert_eq!(machine.configuration(), before);

    machine.write("/etc/polkit-default-privs/tests.d/site.toml", "version =");
    install("grant", RULE, &rule("yes"))
        .stderr_has("site.toml")
        .stderr_has("amounts to root");
}

#[test]
#[ignore = "needs root and dpkg-dev"]
fn dpkg_reports_failing_expectations_and_new_grants_of_root() {
    let machine = deb::debian();
    deb::install(&machine, &deb::FIRST, &[]);
    assert_reports_what_packages_open(&machine, with_dpkg);
    Run::of(deb::dpkg(&machine).args(["--remove", deb::NAME])).succeeds();
    assert!(!machine.exists("/var/lib/polkit-default-privs"));
}

#[test]
#[ignore = "needs root and rpm"]
fn rpm_reports_failing_expectations_and_new_grants_of_root() {
    let machine = Machine::new(Sbin::Merged);
    upgrade(&machine, &[&OURS[0]], &[]);
    assert_reports_what_packages_open(&machine, with_rpm);
}

#[test]
#[ignore = "needs root and rpm"]
fn beside_opensuses_package_ours_changes_no_policy_until_it_is_used() {
    let machine = suse::TUMBLEWEED.host();
    machine.append("/etc/polkit-default-privs/local", "org.freedesktop.* yes\n");
    upgrade(&machine, &[&OURS[0]], &[]);
    let before = machine.configuration();
    let actions = ("/usr/share/polkit-1/actions/a.policy", &*policy(&[]));
    with_rpm(&machine, "actions", Some(actions)).stderr_is_empty();
    assert_eq!(machine.configuration(), before);
    upgrade(&machine, &[&suse::TUMBLEWEED.package(2, "no")], &[]).stderr_is_empty();
    suse::assert_decides_as_the_distribution(&machine);
}
