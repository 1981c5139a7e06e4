//! Starting, stopping and switching, and what the service costs the other programs.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::polkitd::{POLKITD, Process, wait_until};
use crate::support::{Run, program};
use crate::*;

on_both!(it_runs_as_polkitd_with_no_capability);
on_ours!(
    it_never_displaces_polkitd_unasked_and_yields_when_asked,
    it_tells_systemd_that_it_is_ready_and_ends_cleanly,
    it_starts_as_root_or_polkitd_only,
);

const UNIT: &str = "/usr/lib/systemd/system/polkit-authorityd.service";

fn backend(daemon: &Daemon) -> String {
    use support::polkitd::{INTERFACE, NAME, PATH};
    let arguments = (INTERFACE, "BackendName");
    let call = (daemon.bus()).call_method(
        Some(NAME),
        PATH,
        Some(client::PROPERTIES),
        "Get",
        &arguments,
    );
    let name =
        zbus::block_on(call).and_then(|reply| reply.body().deserialize::<zbus::OwnedVariant>());
    name.map(|name| name.try_into().unwrap())
        .unwrap_or_default()
}

fn it_runs_as_polkitd_with_no_capability(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    for pid in daemon.children().into_iter().chain([daemon.pid()]) {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        for line in [
            "Uid:\t899\t899\t899\t899\n",
            "Gid:\t899\t899\t899\t899\n",
            "Groups:\t899 \n",
            "CapPrm:\t0000000000000000\n",
        ] {
            assert!(status.contains(line), "{status}");
        }
    }
}

fn it_never_displaces_polkitd_unasked_and_yields_when_asked() {
    let tree = host();
    let daemon = Daemon::polkitd(&tree);
    let ours = || Command::new(program("polkit-authorityd"));
    let refused = Run::of(&mut ours()).exits(1);
    refused
        .stderr_has("another authority")
        .stderr_has("--replace");
    assert_eq!(backend(&daemon), "js");

    let mut ours = Process::spawn(ours().arg("--replace"));
    wait_until("the switch", || backend(&daemon) == "polkit-authorityd");
    assert_eq!(daemon.triple(BY_LOGIN, "plain"), "no:auth_admin:yes");
    let _polkitd = Process::spawn(Command::new(POLKITD).arg("--replace"));
    wait_until("the switch back", || backend(&daemon) == "js");
    assert!(ours.0.wait().unwrap().success());
}

fn it_tells_systemd_that_it_is_ready_and_ends_cleanly() {
    let tree = host();
    let systemd = UnixDatagram::bind(tree.path("/notify")).unwrap();
    tree.chmod("/notify", 0o666);
    let mut command = Command::new(program("polkit-authorityd"));
    command.env("NOTIFY_SOCKET", tree.path("/notify"));
    let mut daemon = Daemon::start(&tree, command);
    systemd.set_nonblocking(true).unwrap();
    let mut buffer = [0; 7];
    wait_until("the notice", || systemd.recv(&mut buffer).is_ok());
    assert_eq!(&buffer, b"READY=1");

    let workers = daemon.children();
    assert_eq!(workers.len(), 1);
    signal(daemon.pid(), Signal::SIGTERM);
    assert_eq!(daemon.exit_code(), Some(0));
    let stat = format!("/proc/{}/stat", workers[0]);
    wait_until("the worker to end", || {
        fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") Z "))
    });
}

fn it_starts_as_root_or_polkitd_only() {
    let tree = host();
    tree.copy_in(&program("polkit-authorityd"), "/daemon");
    let as_user = |uid| {
        let mut command = Command::new(tree.path("/daemon"));
        command.uid(uid).gid(uid);
        command
    };
    let daemon = Daemon::start(&tree, as_user(899));
    assert_eq!(daemon.triple(BY_LOGIN, "plain"), "no:auth_admin:yes");
    Run::of(&mut as_user(PLAIN_UID))
        .exits(1)
        .stderr_has("as root or as polkitd");
    let mut lost = as_user(0);
    lost.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/run/absent");
    Run::of(&mut lost)
        .exits(1)
        .stderr_has("cannot connect to the system bus");
    fs::write("/etc/passwd", "root:x:0:0::/:/bin/sh\n").unwrap();
    Run::of(&mut as_user(0))
        .exits(1)
        .stderr_has("no unprivileged user `polkitd`");
}

#[test]
#[ignore = "needs systemd"]
fn the_unit_is_sound_and_only_the_documented_link_switches() {
    const LINK: &str = "/etc/systemd/system/polkit.service";
    let tree = Tree::new();
    tree.write(
        UNIT,
        include_str!("../../packaging/systemd/polkit-authorityd.service"),
    );
    for program in ["/usr/lib/polkit-default-privs/polkit-authorityd", "/bin/sh"] {
        tree.write(program, "");
        fs::set_permissions(tree.path(program), PermissionsExt::from_mode(0o755)).unwrap();
    }
    for unit in ["sysinit.target", "basic.target"] {
        tree.write(
            &format!("/usr/lib/systemd/system/{unit}"),
            "[Unit]\nDefaultDependencies=no\n",
        );
    }
    let run = |program, arguments: &[&str]| {
        let root = format!("--root={}", tree.root().display());
        Run::of(Command::new(program).arg(root).args(arguments)).succeeds()
    };
    let name = "polkit-authorityd.service";
    run("systemd-analyze", &["verify", "--man=no", name]).stderr_is_empty();
    run(
        "systemd-analyze",
        &["security", "--offline=yes", "--threshold=15", name],
    );

    run("systemctl", &["preset-all"]);
    assert!(!tree.exists(LINK));
    assert!(include_str!("../../docs/guide/service.md").contains(&format!("ln -s {UNIT} {LINK}")));
    tree.symlink(LINK, UNIT);
    run("systemctl", &["is-enabled", "polkit.service"]).prints("alias\n");
    run("systemctl", &["disable", name]);
    assert!(!tree.exists(LINK));
}

#[test]
fn no_program_is_linked_with_systemd_or_the_bus() {
    for name in [
        "polkit-privs",
        "set_polkit_default_privs",
        "chkstat-polkit",
        "polkit-authorityd",
    ] {
        let libraries = Run::of(Command::new("ldd").arg(program(name))).succeeds();
        libraries
            .stdout_has("libc.so")
            .stdout_lacks("libsystemd")
            .stdout_lacks("libdbus");
        let bytes = fs::read(program(name)).unwrap();
        let has_service = memchr::memmem::find(&bytes, b"CancellationIdNotUnique").is_some();
        assert_eq!(has_service, name == "polkit-authorityd", "{name}");
    }
}
