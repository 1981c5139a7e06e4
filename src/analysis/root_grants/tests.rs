use std::os::unix::fs::symlink;

use super::*;
use crate::analysis::lines;
use crate::authority::version::Version;
use crate::error::Location;
use crate::mechanism::pkexec;
use crate::profile::syntax::parse_line;
use crate::system::root::Root;

const ROOT: &str = "root";
const AFTER_UPGRADE: &str = "root after an upgrade";
const FREE: &str = "free arguments";
const UNKNOWN: &str = "not assessed";
const NO_WAY: &str = "no known way";
const UNITS: &str = "org.freedesktop.systemd1.manage-units";

fn action(id: &str) -> Action {
    Action::new(id, Location::file("test.policy"))
}

/// Checks the verdict on `yes` under each set of conditions, on a host with `files` below `/usr/lib/systemd`.
#[track_caller]
fn assert_verdicts(files: &[&str], cases: &[(&Action, &str, &str)]) {
    let tree = tempfile::tempdir().unwrap();
    for directory in ["usr/bin", "opt"] {
        std::fs::create_dir_all(tree.path().join(directory)).unwrap();
    }
    std::fs::write(tree.path().join("usr/bin/flock"), "").unwrap();
    symlink("/usr/bin/flock", tree.path().join("opt/once")).unwrap();
    let root = (files.iter()).fold(Root::open(tree.path()).unwrap(), |root, file| {
        root.with_file(format!("/usr/lib/systemd/{file}"), Some(b""))
    });
    let (space, host) = (Space::default(), HostFacts::new(&root, Version::new(126)));
    let none = Actions::load(&root, host.polkit).unwrap();
    let finder = RootFinder::new(&space, &host, &none);
    let wrong = cases.iter().filter_map(|&(action, conditions, wanted)| {
        let line = parse_line(&format!("{} {conditions} yes", action.id));
        let granted = lines::admitted(&space, &line.unwrap().unwrap().statement);
        let verdict = finder
            .assess_set(action, granted, false)
            .unwrap()
            .map(|it| it.verdict);
        let found = match &verdict {
            Some(RootVerdict::Root(way)) if way.needs_systemd.is_some() => AFTER_UPGRADE,
            Some(RootVerdict::Root(_)) => ROOT,
            Some(verdict) if verdict.is_risky() => FREE,
            Some(_) => UNKNOWN,
            None => NO_WAY,
        };
        (found != wanted).then(|| format!("{} {conditions}: {verdict:?}", action.id))
    });
    assert_eq!(Vec::from_iter(wrong), [""; 0]);
}

#[test]
fn starting_a_unit_is_root_from_257_if_the_host_lacks_it() {
    let (units, files) = (
        &action(UNITS),
        [
            "system/web.service",
            "system/vpn@.service",
            "system/srv.mount",
        ],
    );
    assert_verdicts(
        &files,
        &[
            (units, "", ROOT),
            (units, "unit=web.service", ROOT),
            (units, "unit=wbe.service verb=start", ROOT),
            (units, "unit=mnt-a.mount verb=start", ROOT),
            (units, "unit=mnt-a.automount verb=start", ROOT),
            (units, "unit=batch.slice verb=start", ROOT),
            (units, "unit=job-*.scope verb=start", ROOT),
            (
                units,
                "unit=web.service,srv.mount,vpn@*.service verb=start",
                NO_WAY,
            ),
            (units, "unit=absent.target verb=start", NO_WAY),
            (units, "unit=wbe.service verb=restart", NO_WAY),
            (units, "units=web.service", NO_WAY),
        ],
    );
    assert_verdicts(
        &[files[0], "libsystemd-shared-252.so"],
        &[(units, "unit=wbe.service verb=start", AFTER_UPGRADE)],
    );
    assert_verdicts(
        &[],
        &[
            (units, "unit=web.service verb=start", UNKNOWN),
            (units, "unit=web.service verb=restart", NO_WAY),
            (units, "unit=app-* verb=start", ROOT),
        ],
    );
}

#[test]
fn what_only_a_newer_systemd_can_ask_is_not_assessed() {
    let units = &action(UNITS);
    assert_verdicts(
        &["system/web.service", "libsystemd-shared-999.so"],
        &[
            (units, "unit=web.service verb=run-inside", UNKNOWN),
            (units, "unit=web.service verb=restart", NO_WAY),
            (units, "command=/usr/bin/id", ROOT),
            (units, "units=web.service", NO_WAY),
        ],
    );
}

#[test]
fn an_action_that_the_catalogue_lacks_is_not_assessed() {
    let [vendors, zone, next_to_it, install] = [
        "net.example.daemon.reconfigure",
        "org.freedesktop.timedate1.set-timezone",
        "org.freedesktop.timedate1.yet-to-be-written",
        "org.freedesktop.packagekit.package-install",
    ]
    .map(action);
    assert_verdicts(
        &[],
        &[
            (&vendors, "", UNKNOWN),
            (&vendors, "key=value", UNKNOWN),
            (&zone, "", NO_WAY),
            (&next_to_it, "", UNKNOWN),
            (&install, "", ROOT),
            (&install, r#"package_ids="sl;5;amd64;main""#, UNKNOWN),
        ],
    );
}

#[test]
fn a_program_with_any_arguments_is_root_by_its_kind_and_else_a_warning() {
    let exec = &action(pkexec::ACTION);
    let roots = [
        "program=/usr/bin/bash",
        "program=/usr/bin/setpriv",
        "program=/usr/sbin/chpasswd",
        "program=/usr/bin/gpasswd",
        "program=/usr/bin/wg-quick",
        "program=/usr/sbin/openvpn",
        "program=/sbin/ip",
        "program=/usr/bin/zypper",
        "program=/sbin/yast2",
        "program=/opt/app/venv/bin/python3.12",
        "program=/opt/once",
        "program=/opt/tools/*",
        r#"command_line="/usr/bin/apt-get install "*"#,
        r#"command_line="/usr/bin/bash -c uptime"*"#,
        r#"command_line="/usr/bin/bash /opt/jobs/"*"#,
    ];
    let mut cases = Vec::from_iter(roots.map(|it| (exec, it, ROOT)));
    cases.extend([
        (exec, "program=/opt/tool", FREE),
        (exec, "program=/usr/bin/id", FREE),
        (exec, "program=/opt/vendor/install", FREE),
        (exec, r#"command_line="/opt/tool --check "*"#, FREE),
        (
            exec,
            r#"command_line="/usr/bin/bash /opt/report.sh "*"#,
            FREE,
        ),
        (exec, "program=/usr/bin/bash user=backup", UNKNOWN),
    ]);
    assert_verdicts(&[], &cases);
}

#[test]
fn a_whole_command_is_root_if_it_takes_commands_or_reads_what_the_user_supplies() {
    let roots = [
        "/usr/bin/bash",
        "/usr/bin/bash -i",
        "/usr/local/bin/bash",
        "/usr/bin/su -",
        "/usr/bin/sudo -i",
        "/usr/bin/env bash",
        "/usr/bin/nice /bin/sh",
        "/usr/bin/vim.gtk3",
        "/usr/bin/vim /etc/motd",
        "/usr/sbin/gparted /dev/sdb",
        "/usr/bin/python3 -u /home/ann/job.py",
        "/usr/bin/apt-get install /tmp/payload",
        "/usr/bin/dpkg -i /tmp/app.deb",
        "/tmp/payload sensors",
        "/opt/tools/../../tmp/payload",
        "/usr/bin/python3 -m http.server",
        "/usr/bin/python3 -u -c import os",
        "/usr/bin/bash deploy /srv/app",
        "/usr/bin/make install",
        "/usr/bin/npm ci",
        "/usr/bin/make DESTDIR=/opt install",
        "/usr/bin/timeout 60 make",
        "/usr/bin/env python3 -m pip list",
        "/usr/bin/java -jar app.jar",
        "/usr/bin/cp hosts /etc/hosts",
        "/usr/bin/nsenter -t 1 -m",
        "/usr/sbin/chroot /",
        "/usr/bin/docker compose up -d",
        "/usr/bin/docker-compose up",
        "/usr/bin/pip install .",
        "/usr/sbin/openvpn --config client.ovpn",
        "/usr/bin/wg-quick up ./wg0.conf",
        "/usr/bin/chown ann data",
        "/usr/bin/passwd",
        "/usr/sbin/usermod -aG sudo ann",
        "/usr/bin/systemctl edit web",
        "/usr/bin/systemctl start debug-shell",
        "/usr/bin/tee -a /etc/sudoers",
    ];
    let unknown = [
        "/opt/tool --check",
        "/usr/bin/bash /opt/report.sh",
        "/usr/bin/bash -c uptime",
        "/usr/bin/bash /opt/report.sh /tmp/out",
        "/usr/bin/env LANG=C /opt/report",
        "/usr/bin/flock /tmp/lock /opt/report",
        "/usr/bin/apt-get install bash",
        "/usr/sbin/smartctl -H /dev/../tmp/data",
        "/usr/bin/python3 -I -m platform",
        "/usr/bin/python3 /opt/report.py -m x",
        "/usr/bin/make -C /opt/site",
        "/usr/bin/bash -c cd /opt/site && make",
        "/usr/bin/cp /srv/hosts /etc/hosts",
        "/usr/bin/docker compose -f /opt/site/compose.yml up",
        "/usr/bin/wg-quick up wg0",
        "/usr/bin/chown ann /srv/data",
        "/usr/bin/tee /sys/power/state",
    ];
    let no_way = [
        "/usr/bin/apt-get update",
        "/usr/bin/systemctl restart sshd.service",
        "/usr/sbin/smartctl -H /dev/sda",
    ];
    let mut pinned = Vec::new();
    for (commands, verdict) in [(&roots[..], ROOT), (&unknown, UNKNOWN), (&no_way, NO_WAY)] {
        for command in commands {
            let (line, program) = (
                format!("command_line=\"{command}\""),
                command.split(' ').next(),
            );
            pinned.push((
                format!("program={} {line} user=root", program.unwrap()),
                verdict,
            ));
            pinned.push((line, verdict));
        }
    }
    let exec = &action(pkexec::ACTION);
    assert_verdicts(
        &[],
        &Vec::from_iter(pinned.iter().map(|(it, verdict)| (exec, &**it, *verdict))),
    );
}
