//! The real systemd as process 1 of a [`Machine`], with the journal and no other service.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::{panicking, sleep};
use std::time::{Duration, Instant};
use std::{fs, io};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use walkdir::WalkDir;

use crate::machine::Machine;
use crate::support::Run;

/// Run in the machine's directory, in new namespaces. The kernel's settings are read-only there.
const BOOT: &str = r#"set -e
mount --bind . . && cd "$PWD"
mkdir -p proc sys run old
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs tmpfs dev
mknod -m 666 dev/null c 1 3
mknod -m 666 dev/urandom c 1 9
pivot_root . old
umount --lazy /old
exec env -i container=test /lib/systemd/systemd --unit=basic.target"#;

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

pub struct Systemd {
    unshare: Child,
    cgroup: PathBuf,
}

impl Systemd {
    pub fn boot(machine: &Machine) -> Self {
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

        // systemd takes over the control group that it starts in, so it gets a new one.
        let cgroup = own_cgroup().join(format!(
            "polkit-privs-test{}",
            machine.root().file_name().unwrap().display()
        ));
        fs::create_dir(&cgroup).expect("a writable cgroup2 file system");
        let unshare = Command::new("sh")
            .args(["-c", "echo $$ >\"$0/cgroup.procs\" && exec \"$@\""])
            .arg(&cgroup)
            .args(["setpriv", "--pdeathsig", "KILL", "--bounding-set"])
            .arg("-sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-audit_control,-audit_read")
            .args(["unshare", "--mount", "--net", "--uts", "--ipc", "--cgroup"])
            .args(["--pid", "--kill-child", "sh", "-c", BOOT])
            .current_dir(machine.root())
            .stdin(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let systemd = Self { unshare, cgroup };
        wait_until("systemd has booted", || {
            systemd.run(&["systemctl", "is-system-running"]).stdout == "running\n"
        });
        systemd
    }

    fn pid(&self) -> Option<i32> {
        let children = format!("/proc/{0}/task/{0}/children", self.unshare.id());
        fs::read_to_string(children).ok()?.trim().parse().ok()
    }

    /// Runs a command on the machine. Before systemd has started there, it fails.
    pub fn run(&self, args: &[&str]) -> Run {
        let is_systemd = |pid: &i32| {
            fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|name| name == "systemd\n")
        };
        let Some(pid) = self.pid().filter(is_systemd) else {
            return Run::of(&mut Command::new("false"));
        };
        let mut command = Command::new("nsenter");
        command.arg(format!("--target={pid}"));
        Run::of(
            command
                .args(["--mount", "--pid", "--net", "--root"])
                .args(args),
        )
    }
}

impl Drop for Systemd {
    fn drop(&mut self) {
        // Process 1 ends only after the rest of its namespace, which empties the control groups.
        if let Some(pid) = self.pid() {
            let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
        }
        let _ = self.unshare.wait();
        if let Some(stderr) = self.unshare.stderr.take().filter(|_| panicking()) {
            eprint!("{}", io::read_to_string(stderr).unwrap_or_default());
        }
        let entries = WalkDir::new(&self.cgroup).contents_first(true);
        for entry in entries.into_iter().flatten() {
            let _ = fs::remove_dir(entry.path());
        }
    }
}

fn own_cgroup() -> PathBuf {
    let mounts = fs::read_to_string("/proc/self/mounts").unwrap();
    let mount = mounts
        .lines()
        .map(|line| line.split(' ').collect::<Vec<_>>())
        .find(|fields| fields[2] == "cgroup2")
        .expect("a cgroup2 file system");
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    Path::new(mount[1]).join(own.unwrap())
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(Duration::from_millis(100));
    }
}
