//! A computation in a child process that can read the host but cannot change it.
//!
//! Packages' JavaScript and XML are analysed there while a change is made as root. Unlike a thread,
//! it also cannot end the program by a panic or by running out of stack or memory.

use std::io;
use std::marker::PhantomData;

use landlock::{ABI, AccessFs, Ruleset, RulesetAttr};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getppid};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::helper;
use super::permissions::is_root;
use super::privileges::{self, NOBODY};
use super::root::Root;
use super::worker::Worker;

/// Dropping it kills the child.
pub struct Background<T>(io::Result<Worker>, PhantomData<T>);

impl<T: Serialize + DeserializeOwned> Background<T> {
    /// Starts `work`, which must print nothing. If it `runs_helpers` of the rules in `root`, it has
    /// the account of those helpers, and may write where they may.
    pub fn start(root: &Root, runs_helpers: bool, work: impl FnOnce() -> T) -> Self {
        let parent = Pid::this();
        let account = match runs_helpers {
            true => helper::account(root),
            false => (NOBODY, NOBODY),
        };
        let worker = Worker::start_with(
            || confine(parent, account, runs_helpers),
            |mut channel| _ = channel.send(&work()),
        );
        Self(worker, PhantomData)
    }

    /// Waits for the result.
    pub fn finish(self) -> io::Result<T> {
        let result = self.0?.channel.receive();
        result.map_err(|_| io::Error::other("its process ended early"))
    }
}

fn confine(parent: Pid, account: (u32, u32), runs_helpers: bool) -> nix::Result<()> {
    if is_root() {
        privileges::keep_only_reading(account)?;
    }
    // A change of uid clears this signal, and the parent may have died before it was set.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    if getppid() != parent {
        return Err(nix::Error::ESRCH);
    }
    prctl::set_no_new_privs()?;
    if !runs_helpers {
        // This also binds the owner of the files. A kernel without Landlock is no error.
        let writing = Ruleset::default().handle_access(AccessFs::from_write(ABI::V3));
        (writing.and_then(|it| it.create()?.restrict_self())).map_err(|_| nix::Error::EPERM)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    #[ignore = "needs root"]
    fn the_child_reads_what_only_root_may_and_changes_nothing() {
        let directory = tempfile::tempdir().unwrap();
        let (secret, other) = (directory.path().join("a"), directory.path().join("b"));
        fs::write(&secret, "text").unwrap();
        fs::set_permissions(&secret, PermissionsExt::from_mode(0o600)).unwrap();
        fs::set_permissions(&directory, PermissionsExt::from_mode(0o700)).unwrap();
        let child = Background::start(&Root::open(directory.path()).unwrap(), false, || {
            let changes = [
                fs::write(&secret, "").is_ok(),
                fs::write(&other, "").is_ok(),
                fs::rename(&secret, &other).is_ok(),
                fs::set_permissions(&secret, PermissionsExt::from_mode(0o666)).is_ok(),
                fs::remove_file(&secret).is_ok(),
                is_root(),
                prctl::get_pdeathsig() != Ok(Some(Signal::SIGKILL)),
            ];
            (fs::read_to_string(&secret).ok(), changes)
        });
        assert_eq!(child.finish().unwrap(), (Some("text".into()), [false; 7]));
    }
}
