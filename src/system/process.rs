//! Handles to other processes that stay correct when a pid is reused.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat, readlinkat};
use nix::sys::signal::kill;
use nix::sys::stat::Mode;
use nix::time::{ClockId, clock_gettime};
use nix::unistd::{Pid, SysconfVar, sysconf};

/// A process, as it was when it was found.
#[derive(Debug)]
pub struct Process {
    pub pid: u32,
    /// In clock ticks since boot, as polkit's `get_start_time_for_pid` reads it.
    pub start_time: u64,
    pub real_uid: u32,
    pub effective_uid: u32,
    /// The program's name, which the process can set itself. Its arguments may be secret, and are
    /// not read.
    pub name: String,
    /// Its directory in /proc, in which nothing opens once the process is gone.
    directory: File,
    pidfd: Option<OwnedFd>,
}

/// The shell and pseudo-terminal from which a process was started.
#[derive(Debug, PartialEq, Eq)]
pub struct Shell {
    /// Its pid and start time.
    parent: (u32, u64),
    cgroup: String,
    terminal: u32,
}

/// The fields of proc_pid_stat(5) that are used.
#[derive(Debug, PartialEq, Eq)]
struct Stat {
    name: String,
    has_ended: bool,
    parent: u32,
    terminal: u32,
    start_time: u64,
}

impl Process {
    /// The running process `pid`.
    pub fn find(pid: u32) -> io::Result<Self> {
        let directory = File::open(format!("/proc/{pid}")).map_err(or_gone)?;
        let (real_uid, effective_uid) = uids(&directory)?;
        let stat = Stat::of(&directory)?;
        Ok(Self {
            pid,
            start_time: stat.start_time,
            real_uid,
            effective_uid,
            name: stat.name,
            directory,
            pidfd: None,
        })
    }

    /// The running process that `pidfd` stands for.
    pub fn of_pidfd(pidfd: OwnedFd) -> io::Result<Self> {
        let process = Self::find(pid_of(&pidfd)?)?;
        // If the process ended in between, its pid may have been reused, so check the pidfd again.
        pid_of(&pidfd)?;
        Ok(Self {
            pidfd: Some(pidfd),
            ..process
        })
    }

    /// Whether `pid` runs, though /proc does not show it to this user.
    pub fn is_hidden(pid: u32) -> bool {
        i32::try_from(pid).is_ok_and(|raw| {
            raw > 0
                && fs::metadata(format!("/proc/{pid}/stat")).is_err()
                && kill(Pid::from_raw(raw), None) == Err(Errno::EPERM)
        })
    }

    /// The descriptor by which it was named, if it was.
    pub fn pidfd(&self) -> Option<BorrowedFd<'_>> {
        self.pidfd.as_ref().map(AsFd::as_fd)
    }

    /// Its control groups, as in cgroups(7).
    pub fn cgroups(&self) -> io::Result<String> {
        read(&self.directory, "cgroup")
    }

    /// The path of its executable, or else its name.
    pub fn program(&self) -> String {
        let Ok(path) = readlinkat(&self.directory, "exe") else {
            return self.name.clone();
        };
        let path = path.to_string_lossy();
        path.strip_suffix(" (deleted)").unwrap_or(&path).to_owned()
    }

    /// Its effective group and its supplementary groups, as the bus would report them.
    pub fn gids(&self) -> io::Result<Vec<u32>> {
        let status = read(&self.directory, "status")?;
        let effective = numbers(&status, "Gid:").skip(1).take(1);
        let mut gids: Vec<_> = effective.chain(numbers(&status, "Groups:")).collect();
        gids.sort_unstable();
        gids.dedup();
        Ok(gids)
    }

    pub fn is_running(&self) -> bool {
        Stat::of(&self.directory).is_ok()
    }

    /// Whether it still runs, and as the same user.
    pub fn is_unchanged(&self) -> bool {
        uids(&self.directory).is_ok_and(|(real, _)| real == self.real_uid) && self.is_running()
    }

    /// Whether both are the same running process. A pid and a start time alone are not unique.
    pub fn is(&self, other: &Self) -> bool {
        (self.pid, self.start_time) == (other.pid, other.start_time)
            && self.is_running()
            && other.is_running()
    }

    /// Its parent, if the two share a cgroup and a pseudo-terminal.
    pub fn shell(&self) -> Option<Shell> {
        let stat = Stat::of(&self.directory).ok()?;
        let parent = Self::find(stat.parent).ok().filter(|found| found.pid > 1)?;
        let cgroup = self.cgroups().ok()?;
        let is_shared = stat.terminal != 0
            && Stat::of(&parent.directory).ok()?.terminal == stat.terminal
            && parent.cgroups().ok()? == cgroup
            && Stat::of(&self.directory).ok()?.parent == parent.pid;
        is_shared.then_some(Shell {
            parent: (parent.pid, parent.start_time),
            cgroup,
            terminal: stat.terminal,
        })
    }
}

impl Shell {
    /// Whether its terminal is older than `process`, and so not a later one with the same number.
    pub fn predates(&self, process: &Process) -> bool {
        let compare = || {
            let device = u64::from(self.terminal);
            let node = fs::metadata(format!("/dev/pts/{}", libc::minor(device))).ok()?;
            let made = Duration::new(node.ctime().try_into().ok()?, node.ctime_nsec() as u32);
            let now = Duration::from(clock_gettime(ClockId::CLOCK_REALTIME).ok()?);
            let ticks = u32::try_from(sysconf(SysconfVar::CLK_TCK).ok()??).ok()?;
            let started = Duration::from_secs(process.start_time + 1).checked_div(ticks)?;
            Some(node.rdev() == device && made <= now.checked_sub(since_boot()?)? + started)
        };
        compare().unwrap_or(false)
    }
}

/// The time since boot, that spent in suspend included.
pub fn since_boot() -> Option<Duration> {
    clock_gettime(ClockId::CLOCK_BOOTTIME).ok().map(Into::into)
}

impl Stat {
    /// Fails for a process that has ended, even if nobody has waited for it yet.
    fn of(directory: &File) -> io::Result<Self> {
        let stat = Self::parse(&read(directory, "stat")?).ok_or(io::ErrorKind::InvalidData)?;
        match stat.has_ended {
            true => Err(Errno::ESRCH.into()),
            false => Ok(stat),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        // The process chooses its name, which may look like any number of fields.
        let (name, rest) = text.split_once('(')?.1.rsplit_once(") ")?;
        let fields: Vec<_> = rest.split(' ').collect();
        let field = |number: usize| fields.get(number - 3).copied();
        Some(Self {
            name: name.to_owned(),
            has_ended: matches!(field(3)?, "Z" | "X") && matches!(field(20)?, "0" | "1"),
            parent: field(4)?.parse().ok()?,
            terminal: field(7)?.parse::<i32>().ok()?.cast_unsigned(),
            start_time: field(22)?.parse().ok()?,
        })
    }
}

/// The real and the effective uid.
fn uids(directory: &File) -> io::Result<(u32, u32)> {
    let status = read(directory, "status")?;
    let mut uids = numbers(&status, "Uid:");
    let (real, effective) = (uids.next(), uids.next());
    Ok(real.zip(effective).ok_or(io::ErrorKind::InvalidData)?)
}

/// The numbers on the line of proc_pid_status(5) that starts with `label`.
fn numbers<'a>(status: &'a str, label: &str) -> impl Iterator<Item = u32> + use<'a> {
    let line = status.lines().find_map(|line| line.strip_prefix(label));
    let words = line.unwrap_or_default().split_ascii_whitespace();
    words.map_while(|word| word.parse().ok())
}

fn pid_of(pidfd: &OwnedFd) -> io::Result<u32> {
    let about = fs::read_to_string(format!("/proc/self/fdinfo/{}", pidfd.as_raw_fd()))?;
    let line = about.lines().find_map(|line| line.strip_prefix("Pid:"));
    let pid = line.ok_or(Errno::EBADF)?.trim().parse().ok();
    Ok(pid.filter(|&pid| pid > 0).ok_or(Errno::ESRCH)?)
}

fn read(directory: &File, name: &str) -> io::Result<String> {
    let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC;
    let opened = openat(directory, name, flags, Mode::empty());
    let mut file = File::from(opened.map_err(|errno| or_gone(errno.into()))?);
    let mut start = [0; 4096];
    let length = file.read(&mut start)?;
    let mut bytes = start.get(..length).unwrap_or_default().to_vec();
    // The kernel fills the buffer unless such a file has ended.
    if length == start.len() {
        file.read_to_end(&mut bytes)?;
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn or_gone(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::NotFound => Errno::ESRCH.into(),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_name_that_looks_like_fields_shifts_none() {
        let text = "7 (a) Z 1 (\n) S 5 7 7 34816 7 0 0 0 0 0 0 0 0 0 20 0 1 0 99 0 0\n";
        let wanted = Stat {
            name: "a) Z 1 (\n".to_owned(),
            has_ended: false,
            parent: 5,
            terminal: 34816,
            start_time: 99,
        };
        assert_eq!(Stat::parse(text), Some(wanted));
    }

    #[test]
    fn a_process_that_has_ended_is_not_even_itself() {
        let mut child = Command::new("sleep").arg("600").spawn().unwrap();
        let [one, other] = [(); 2].map(|()| Process::find(child.id()).unwrap());
        assert!(one.is(&other) && one.is_unchanged());
        assert!(!one.is(&Process::find(std::process::id()).unwrap()));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(!one.is(&other) && !one.is_unchanged());
    }
}
