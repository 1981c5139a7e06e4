//! The real systemd as process 1 of private namespaces, with no network but its own loopback.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::{panicking, sleep};
use std::time::{Duration, Instant};
use std::{env, fs, io};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use walkdir::WalkDir;

use super::{Run, Tree};

/// Run in new namespaces, with the system's files and the unit to start. With a third
/// argument, writes go to an overlay in the current directory. The kernel's settings are read-only.
const BOOT: &str = r#"set -e
if [ -n "$3" ]; then
    mkdir upper work root
    mount -t overlay -o "lowerdir=$1,upperdir=upper,workdir=work,volatile" overlay root
else
    mkdir root
    mount --bind "$1" root
fi
cd root
mkdir -p proc sys run old
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs -o mode=755 tmpfs dev
for device in null:1:3 zero:1:5 full:1:7 random:1:8 urandom:1:9 tty:5:0; do
    numbers=${device#*:}
    mknod -m 666 "dev/${device%%:*}" c "${numbers%:*}" "${numbers#*:}"
done
mkdir dev/pts
mount -t devpts -o newinstance,ptmxmode=666,mode=620,gid=5 devpts dev/pts
ln -s pts/ptmx dev/ptmx
pivot_root . old
umount --lazy /old
mount --make-rshared /
exec env -i container=test /lib/systemd/systemd "--unit=$2""#;

/// Withheld from all that runs there, as they act on the kernel that this machine shares with it.
const CAPABILITIES: &str =
    "-sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-audit_control,-audit_read,-audit_write";

pub struct Systemd {
    unshare: Child,
    cgroup: PathBuf,
    _scratch: Tree,
}

impl Systemd {
    /// Boots the system in `root` until `unit` has started.
    pub fn boot(root: &Path, unit: &str) -> Self {
        Self::start(root, unit, "")
    }

    /// Boots a copy of `layers`, in which the files of an earlier one hide those of a later one.
    pub fn boot_copy(layers: &[&Path], unit: &str) -> Self {
        Self::start(env::join_paths(layers).unwrap().as_ref(), unit, "overlay")
    }

    fn start(root: &Path, unit: &str, overlay: &str) -> Self {
        let scratch = Tree::empty();
        // systemd takes over the control group that it starts in, so it gets a new one.
        let name = scratch.root().file_name().unwrap().display();
        let cgroup = own_cgroup().join(format!("polkit-privs-test{name}"));
        fs::create_dir(&cgroup).expect("a writable cgroup2 file system");
        let unshare = Command::new("sh")
            .args(["-c", "echo $$ >\"$0/cgroup.procs\" && exec \"$@\""])
            .arg(&cgroup)
            .args(["setpriv", "--pdeathsig", "KILL", "--bounding-set"])
            .arg(CAPABILITIES)
            .args(["unshare", "--mount", "--net", "--uts", "--ipc", "--cgroup"])
            .args(["--pid", "--kill-child", "sh", "-c", BOOT, "sh"])
            .arg(root)
            .args([unit, overlay])
            .current_dir(scratch.root())
            .stdin(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut systemd = Self {
            unshare,
            cgroup,
            _scratch: scratch,
        };
        wait_until("systemd has booted", || {
            let ended = systemd.unshare.try_wait().unwrap();
            assert!(ended.is_none(), "the system did not boot");
            let state = systemd.run(&["systemctl", "is-system-running"]).stdout;
            ["running\n", "degraded\n"].contains(&state.as_str())
        });
        systemd
    }

    fn pid(&self) -> Option<i32> {
        let children = format!("/proc/{0}/task/{0}/children", self.unshare.id());
        fs::read_to_string(children).ok()?.trim().parse().ok()
    }

    /// How this machine reaches the file `path` of the booted system.
    pub fn path(&self, path: &str) -> PathBuf {
        format!("/proc/{}/root{path}", self.pid().unwrap()).into()
    }

    /// A command that runs there as root. Before systemd has started, it fails.
    pub fn command(&self, args: &[&str]) -> Command {
        let is_systemd = |pid: &i32| {
            fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|name| name == "systemd\n")
        };
        let Some(pid) = self.pid().filter(is_systemd) else {
            return Command::new("false");
        };
        let mut command = Command::new("setpriv");
        command
            .args([
                "--bounding-set",
                CAPABILITIES,
                "nsenter",
                "--all",
                "--root",
                "--wd",
            ])
            .arg(format!("--target={pid}"))
            .args(args)
            .env_clear()
            .envs([
                ("PATH", "/usr/sbin:/usr/bin:/sbin:/bin"),
                ("LANG", "C.UTF-8"),
            ])
            .stdin(Stdio::null());
        command
    }

    pub fn run(&self, args: &[&str]) -> Run {
        Run::of(&mut self.command(args))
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
