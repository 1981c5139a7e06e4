//! Reloading: noticing that files have changed, and waiting until none is half-way there.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::inotify::{AddWatchFlags as Flags, InitFlags, Inotify, WatchDescriptor};
use nix::sys::signal::Signal;

use super::log::{self, Level, Log};
use super::policy::Policy;
use super::sources::Sources;
use super::{Change, Service, lock};
use crate::authority::version::Version;
use crate::error::Result;
use crate::system::root::Root;
use crate::system::serving;

/// The wait after a change, for those that come with it.
const GATHER: Duration = Duration::from_millis(20);
/// The wait for a file to come back. Editors move the old one away before they write the new.
const COME_BACK: Duration = Duration::from_millis(250);
/// The wait for a file that is being written to be closed, counted from the last write.
const BE_CLOSED: Duration = Duration::from_secs(10);
/// The wait after a load that failed.
const RETRY: Duration = Duration::from_secs(5);
/// The wait after which the log says that changes are held back.
const OVERDUE: Duration = Duration::from_secs(15);

pub struct Watcher {
    root: Root,
    version: Version,
    inotify: Inotify,
    hang_ups: UnixStream,
    /// For each directory, how the names that matter in it end.
    endings: HashMap<WatchDescriptor, HashSet<OsString>>,
    /// When to load next, if anything has changed.
    due: Option<Instant>,
    /// Whether anything has changed that may bear on the actions, which are most of the memory.
    actions_are_stale: bool,
    /// The files in the middle of a change, and when to stop waiting for each.
    unsettled: HashMap<(WatchDescriptor, OsString), Instant>,
}

impl Watcher {
    pub fn new(root: Root, version: Version) -> io::Result<Self> {
        Ok(Self {
            root,
            version,
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?,
            hang_ups: serving::catch(&[Signal::SIGHUP])?,
            endings: HashMap::new(),
            due: None,
            actions_are_stale: false,
            unsettled: HashMap::new(),
        })
    }

    /// Finds the policy's files, and watches all that they come from.
    pub fn survey(&mut self, log: &Log) -> Result<Sources> {
        let events = Flags::IN_CREATE
            | Flags::IN_DELETE
            | Flags::IN_MOVE
            | Flags::IN_MODIFY
            | Flags::IN_CLOSE_WRITE
            | Flags::IN_ATTRIB
            | Flags::IN_ONLYDIR;
        let mut endings = HashMap::<_, HashSet<_>>::new();
        let sources = Sources::survey(&self.root, self.version, &mut |directory, ending| {
            match self.inotify.add_watch(directory, events) {
                Ok(watch) => _ = endings.entry(watch).or_default().insert(ending.to_owned()),
                // The watch on its parent tells when that changes.
                Err(Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES | Errno::ELOOP) => {}
                Err(errno) => log.say(
                    Level::Err,
                    format_args!(
                        "{}: cannot watch for changes: {} (raise \
                         fs.inotify.max_user_watches, and send SIGHUP)",
                        directory.display(),
                        errno.desc()
                    ),
                ),
            }
        });
        for (old, known) in std::mem::replace(&mut self.endings, endings) {
            if sources.is_err() {
                self.endings.entry(old).or_default().extend(known);
            } else if !self.endings.contains_key(&old) {
                let _ = self.inotify.rm_watch(old);
            }
        }
        sources
    }

    pub fn serve(mut self, service: &Service) {
        let (mut waiting_since, mut has_warned) = (None, false);
        loop {
            let ready = self
                .due
                .map(|due| self.unsettled.values().fold(due, |a, &b| a.max(b)));
            if ready.is_none_or(|ready| ready > Instant::now()) {
                self.wait(ready);
            } else if self.reload(service) {
                (waiting_since, has_warned) = (None, false);
            }
            waiting_since = waiting_since.or(self.due);
            if !has_warned && waiting_since.is_some_and(|since| since.elapsed() > OVERDUE) {
                let line = "policy files keep changing; the policy in force stays until they rest";
                service.log.say(Level::Warning, line);
                has_warned = true;
            }
        }
    }

    /// Returns false if what was read cannot be trusted, as a file changed meanwhile.
    fn reload(&mut self, service: &Service) -> bool {
        self.due = None;
        self.unsettled.clear();
        let mut sources = self.survey(&service.log);
        if !self.take_events().is_empty() {
            return false;
        }
        let copied = sources
            .as_mut()
            .map(|sources| std::mem::take(&mut sources.copied));
        let copied = copied.unwrap_or_default();
        let were_stale = std::mem::take(&mut self.actions_are_stale);
        let same_actions = (!were_stale).then(|| service.policy());
        let loaded = sources
            .and_then(|sources| Policy::load(sources, self.version, same_actions.as_deref()));
        drop(same_actions);
        let is_whole = self.take_events().is_subset(&copied);
        self.actions_are_stale |= were_stale && !(is_whole && loaded.is_ok());
        if !is_whole {
            return false;
        }
        match loaded {
            Ok(policy) => {
                let policy = Arc::new(policy);
                let old = std::mem::replace(&mut *lock(&service.policy), policy.clone());
                policy.report(&service.log);
                service.announce(Change::Authority);
                drop(old);
                serving::release_memory();
            }
            Err(error) => {
                for fault in &error.diagnostics {
                    let line = format_args!("the policy in force stays: {}", log::line(fault));
                    service.log.say(Level::Err, line);
                }
                self.due.get_or_insert(Instant::now() + RETRY);
            }
        }
        true
    }

    fn wait(&mut self, until: Option<Instant>) {
        let left = until.map(|until| until.saturating_duration_since(Instant::now()));
        let timeout = left.map_or(PollTimeout::NONE, |left| {
            PollTimeout::try_from(left + Duration::from_millis(1)).unwrap_or(PollTimeout::MAX)
        });
        let sources = [self.inotify.as_fd(), self.hang_ups.as_fd()];
        let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
        let _ = poll(&mut sources, timeout);
        if self.hang_ups.read(&mut [0; 64]).is_ok() {
            self.note_change(b"");
        }
        self.take_events();
    }

    /// `name` is that of the file, if one is known.
    fn note_change(&mut self, name: &[u8]) {
        self.actions_are_stale |= !name.ends_with(b".rules") && !name.ends_with(b".pkla");
        let soon = Instant::now() + GATHER;
        self.due = Some(self.due.map_or(soon, |due| due.min(soon)));
    }

    /// Notes what has happened, and names the files that were incomplete or absent on the way.
    fn take_events(&mut self) -> HashSet<OsString> {
        let mut torn = HashSet::new();
        while let Ok(events) = self.inotify.read_events() {
            for event in events {
                let name = event.name.unwrap_or_default();
                let is_overflow = event.mask.contains(Flags::IN_Q_OVERFLOW);
                let matters = self.endings.get(&event.wd).is_some_and(|endings| {
                    let ends = |ending: &OsString| name.as_bytes().ends_with(ending.as_bytes());
                    name.is_empty() || endings.iter().any(ends)
                });
                if !matters && !is_overflow {
                    continue;
                }
                self.note_change(name.as_bytes());
                let (file, mask) = ((event.wd, name), event.mask);
                let patience = if mask.contains(Flags::IN_MODIFY) {
                    BE_CLOSED
                } else if is_overflow || mask.intersects(Flags::IN_DELETE | Flags::IN_MOVED_FROM) {
                    COME_BACK
                } else {
                    if mask.intersects(Flags::IN_CLOSE_WRITE | Flags::IN_MOVED_TO) {
                        self.unsettled.remove(&file);
                    }
                    continue;
                };
                torn.insert(file.1.clone());
                self.unsettled.insert(file, Instant::now() + patience);
            }
        }
        torn
    }
}
