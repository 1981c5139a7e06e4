//! The real systemd as process 1 of a [`Machine`], with the journal and no other service.

use std::path::Path;

use crate::machine::Machine;
use crate::support::systemd::Systemd;

const UNITS: [(&str, &str); 5] = [
    (
        "basic.target",
        "Wants=paths.target systemd-journald.service",
    ),
    ("sysinit.target", ""),
    ("paths.target", ""),
    (
        "systemd-journald.socket",
        "[Socket]\nListenStream=/run/systemd/journal/stdout\nPassCredentials=yes",
    ),
    (
        "systemd-journald.service",
        "Requires=systemd-journald.socket\nAfter=systemd-journald.socket\n\
         [Service]\nType=notify\nExecStart=/lib/systemd/systemd-journald\nStandardOutput=null",
    ),
];

pub fn boot(machine: &Machine) -> Systemd {
    for name in ["env", "journalctl", "mount", "sleep", "systemctl", "umount"] {
        machine.add_program(&format!("/bin/{name}"));
    }
    machine
        .add_program("/lib/systemd/systemd")
        .add_program("/lib/systemd/systemd-journald")
        .write("/etc/machine-id", format!("{:032x}\n", 1))
        .write("/etc/os-release", "ID=test\n");
    // From version 255 on.
    let executor = "/lib/systemd/systemd-executor";
    if Path::new(executor).exists() {
        machine.add_program(executor);
    }
    for (name, rest) in UNITS {
        let unit = format!("[Unit]\nDefaultDependencies=no\n{rest}\n");
        machine.write(&format!("/lib/systemd/system/{name}"), unit);
    }

    Systemd::boot(machine.root(), "basic.target")
}
