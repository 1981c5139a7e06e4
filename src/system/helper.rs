//! Running a helper program for `polkit.spawn`: never as root, and under polkitd's time limit.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, User};

use super::fault::describe;
use super::permissions::is_root;
use super::privileges::NOBODY;
use super::root::Root;
use super::walk::Found;
use crate::limits;

/// The timeout that polkitd's `js_polkit_spawn` sets.
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Where a helper, and the programs that it runs, are looked for.
pub const SEARCH_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Why a helper gave no output. Its text is that of the exception which the rule gets.
#[derive(Clone, Debug, thiserror::Error)]
pub enum SpawnError {
    #[error("Error spawning helper: {0}")]
    NotStarted(String),
    #[error("Error spawning helper: Timed out after {} seconds", TIME_LIMIT.as_secs())]
    TimedOut,
    #[error("Helper {ending}, stdout=`{stdout}', stderr=`{stderr}'")]
    Unsuccessful {
        ending: String,
        stdout: String,
        stderr: String,
    },
}

/// Runs `argv` and returns its standard output. The program is the tree's if the tree has it, and
/// else this machine's.
pub fn run(root: &Root, argv: &[Vec<u8>]) -> Result<Vec<u8>, SpawnError> {
    let not_started = |error: io::Error| SpawnError::NotStarted(describe(&error));
    let mut argv = argv.iter().map(|argument| OsStr::from_bytes(argument));
    let name = argv
        .next()
        .ok_or_else(|| SpawnError::NotStarted("no program was named".to_owned()))?;
    let mut command = Command::new(program(root, Path::new(name)));
    command
        .arg0(name)
        .args(argv)
        .current_dir("/")
        .process_group(0);
    command.env_clear().env("PATH", SEARCH_PATH);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    if is_root() {
        let (uid, gid) = account(root);
        command.uid(uid).gid(gid);
    }
    let mut child = command.spawn().map_err(not_started)?;
    let outcome = collect(&mut child);
    if !matches!(outcome, Ok(Some(_))) {
        let _ = killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL);
        let _ = child.wait();
    }
    let (status, [stdout, stderr]) = outcome.map_err(not_started)?.ok_or(SpawnError::TimedOut)?;
    let ending = match (status.code(), status.signal()) {
        (Some(0), _) => return Ok(stdout),
        (Some(code), _) => format!("exited with non-zero exit status {code}"),
        (None, number) => {
            let number = number.unwrap_or_default();
            let name = Signal::try_from(number).map_or("UNKNOWN_SIGNAL", Signal::as_str);
            format!("was signaled with signal {name} ({number})")
        }
    };
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Err(SpawnError::Unsuccessful {
        ending,
        stdout: text(&stdout),
        stderr: text(&stderr),
    })
}

/// The uid and gid that helpers get: polkitd's on the running system, and else those of `nobody`.
pub(super) fn account(root: &Root) -> (u32, u32) {
    let polkitd = root.is_live().then(|| User::from_name("polkitd").ok()?);
    let ids = polkitd
        .flatten()
        .map(|it| (it.uid.as_raw(), it.gid.as_raw()));
    ids.filter(|&(uid, _)| uid != 0).unwrap_or((NOBODY, NOBODY))
}

fn program(root: &Root, name: &Path) -> PathBuf {
    let walk = root
        .walk(name, true)
        .ok()
        .filter(|_| name.is_absolute() && !root.is_live());
    match walk.filter(|walk| matches!(walk.found, Found::Present(_))) {
        Some(walk) => root
            .path()
            .join(walk.path().components().skip(1).collect::<PathBuf>()),
        None => name.to_owned(),
    }
}

/// Reads both outputs until the child ends; `None` if time runs out first.
fn collect(child: &mut Child) -> io::Result<Option<(ExitStatus, [Vec<u8>; 2])>> {
    let deadline = Instant::now() + TIME_LIMIT;
    let mut pipes = [
        child.stdout.take().map(OwnedFd::from),
        child.stderr.take().map(OwnedFd::from),
    ]
    .map(|pipe| pipe.map(File::from));
    let mut outputs = [Vec::new(), Vec::new()];
    while Instant::now() < deadline {
        let status = child.try_wait()?;
        let mut progressed = false;
        for (pipe, output) in pipes.iter_mut().zip(&mut outputs) {
            progressed |= drain(pipe, output)?;
        }
        match status {
            _ if progressed => {}
            Some(status) => return Ok(Some((status, outputs))),
            None => {
                let mut open: Vec<_> = pipes
                    .iter()
                    .flatten()
                    .map(|pipe| PollFd::new(pipe.as_fd(), PollFlags::POLLIN))
                    .collect();
                let milliseconds: u8 = if open.is_empty() { 1 } else { 20 };
                let _ = poll(&mut open, milliseconds);
            }
        }
    }
    Ok(None)
}

/// Moves what is waiting in `pipe` to `output`, and tells whether there was anything.
fn drain(pipe: &mut Option<File>, output: &mut Vec<u8>) -> io::Result<bool> {
    let Some(file) = pipe else { return Ok(false) };
    if poll(&mut [PollFd::new(file.as_fd(), PollFlags::POLLIN)], 0u8).unwrap_or(0) == 0 {
        return Ok(false);
    }
    let mut buffer = [0; 16 * 1024];
    match file.read(&mut buffer)? {
        0 => *pipe = None,
        length => output.extend(buffer.iter().take(length)),
    }
    if output.len() > limits::HELPER_OUTPUT {
        return Err(io::Error::other(format!(
            "it wrote more than {} MiB",
            limits::HELPER_OUTPUT >> 20
        )));
    }
    Ok(true)
}
