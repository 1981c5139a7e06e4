//! Reloading the policy when its files change, and holding checks back until that is done.
//!
//! The kernel queues an inotify event before the call that changed a file returns. So a check that
//! finds no event queued and the [`Reloader`] idle knows that the policy in force includes every
//! complete change. Any other check waits at the [`ReloadBarrier`].

use std::collections::{HashMap, HashSet};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_channel::oneshot;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;

use super::log::Level;
use super::policy::LoadedPolicy;
use super::{ChangeKind, Service, lock};
use crate::error::Result;
use crate::live::changes::{FileEvent, FileEventKind, FileWatcher};
use crate::live::sources::Unfinished;
use crate::live::wire::{BusError, BusResult, one_line};
use crate::system::serving;

/// The wait after a change for others that come with it, unless a check is waiting.
const BATCH_DELAY: Duration = Duration::from_millis(20);
/// The wait for a removed file to come back. Editors rename the old file before they write the new.
const REMOVAL_DELAY: Duration = Duration::from_millis(250);
/// The time after the last write at which a file that is still open counts as complete.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// The wait after a load that failed.
const RETRY_DELAY: Duration = Duration::from_secs(5);
/// The wait for a reload after which a check fails. Clients give up after 25 seconds.
const CHECK_TIMEOUT: Duration = Duration::from_secs(20);

/// What checks share with the [`Reloader`].
pub struct ReloadBarrier {
    /// Copies of the reloader's descriptors for file events and SIGHUP. They are never read here.
    events: [OwnedFd; 2],
    /// Set before the reloader reads an event, and until all that it read is in force.
    is_busy: AtomicBool,
    waiting: Mutex<Vec<oneshot::Sender<()>>>,
    wake: UnixStream,
}

pub struct Reloader {
    files: FileWatcher,
    hang_ups: UnixStream,
    wake_ups: UnixStream,
    /// When the first complete change was seen that is not in force.
    changed_at: Option<Instant>,
    /// When to repeat a load that failed. No check waits for that.
    retry_at: Option<Instant>,
    /// Whether the actions have to be read again. They take most of the time and the memory.
    actions_are_stale: bool,
    /// The files that are being written, and when each counts as complete.
    writing: HashMap<PathBuf, Instant>,
    /// The files that have just been removed, and until when each is expected back.
    removed: HashMap<PathBuf, Instant>,
}

impl ReloadBarrier {
    /// Whether the policy in force includes every complete change.
    pub fn is_current(&self) -> bool {
        // In this order: an event that is no longer queued has set the flag.
        let events = self.events.each_ref().map(AsFd::as_fd);
        !wait_readable(events, PollTimeout::ZERO) && !self.is_busy.load(SeqCst)
    }
}

impl Service {
    /// Resolves when the policy in force includes every change that is complete now.
    pub(super) async fn wait_for_reload(&self) -> BusResult<()> {
        if self.reloads.is_current() {
            return Ok(());
        }
        let (sender, released) = oneshot::channel();
        lock(&self.reloads.waiting).push(sender);
        // If the socket is full, the reloader has been woken already.
        let _ = (&self.reloads.wake).write(&[0]);
        match self.runtime.timeout(CHECK_TIMEOUT, released).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(BusError::failed(
                "The policy has changed and is not loaded yet: its files keep changing, or a \
                 rules file is slow to load",
            )),
        }
    }
}

impl Reloader {
    pub fn new(files: FileWatcher) -> io::Result<(Self, ReloadBarrier)> {
        let hang_ups = serving::catch(&[Signal::SIGHUP])?;
        let (wake, wake_ups) = UnixStream::pair()?;
        wake.set_nonblocking(true)?;
        wake_ups.set_nonblocking(true)?;
        let barrier = ReloadBarrier {
            events: [
                files.as_fd().try_clone_to_owned()?,
                hang_ups.as_fd().try_clone_to_owned()?,
            ],
            is_busy: AtomicBool::new(false),
            waiting: Mutex::default(),
            wake,
        };
        let reloader = Self {
            files,
            hang_ups,
            wake_ups,
            changed_at: None,
            retry_at: None,
            actions_are_stale: false,
            writing: HashMap::new(),
            removed: HashMap::new(),
        };
        Ok((reloader, barrier))
    }

    pub fn serve(mut self, service: &Service) {
        let barrier = &service.reloads;
        let mut waiting: Vec<oneshot::Sender<()>> = Vec::new();
        let release = |waiting: &mut Vec<oneshot::Sender<()>>| {
            waiting.drain(..).for_each(|check| _ = check.send(()));
        };
        loop {
            barrier.is_busy.store(true, SeqCst);
            drain(&self.wake_ups);
            // The checks first, so that the events read below include all from before they began.
            waiting.append(&mut lock(&barrier.waiting));
            waiting.retain(|check| !check.is_canceled());
            if drain(&self.hang_ups) {
                self.note_change(Path::new(""));
            }
            self.take_events();
            self.note_timeouts();

            let Some(changed_at) = self.changed_at else {
                barrier.is_busy.store(false, SeqCst);
                release(&mut waiting);
                self.sleep(self.writing.values().copied().chain(self.retry_at).min());
                continue;
            };
            let earliest = match waiting.is_empty() {
                true => changed_at + BATCH_DELAY,
                false => changed_at,
            };
            let due = self.removed.values().copied().fold(earliest, Instant::max);
            if due > Instant::now() {
                self.sleep(Some(due));
            } else if self.reload(service) {
                release(&mut waiting);
            }
        }
    }

    /// Returns false if a file changed while it was read, so that the load has to be repeated.
    fn reload(&mut self, service: &Service) -> bool {
        self.retry_at = None;
        self.removed.clear();
        let changed_at = self.changed_at.take();
        let were_stale = std::mem::take(&mut self.actions_are_stale);
        let loaded = self.load(service, were_stale);
        self.actions_are_stale |= were_stale && !matches!(loaded, Some(Ok(_)));
        match loaded {
            None => {
                self.changed_at = changed_at;
                return false;
            }
            Some(Ok(policy)) => {
                let policy = Arc::new(policy);
                let old = std::mem::replace(&mut *lock(&service.policy), policy.clone());
                policy.report(&service.log);
                service.announce(ChangeKind::Authority);
                drop(old);
                serving::release_memory();
            }
            Some(Err(error)) => {
                for diagnostic in &error.diagnostics {
                    let line = format_args!("the policy in force stays: {}", one_line(diagnostic));
                    service.log.write(Level::Err, line);
                }
                self.retry_at = Some(Instant::now() + RETRY_DELAY);
            }
        }
        true
    }

    /// `None` if what was read may hold a file that was half written or briefly absent.
    fn load(&mut self, service: &Service, with_actions: bool) -> Option<Result<LoadedPolicy>> {
        let previous = service.policy();
        let writing: HashSet<_> = self.writing.keys().cloned().collect();
        let unfinished = Unfinished {
            paths: &writing,
            previous: previous.authority.root(),
        };
        let report = |error| service.log.write(Level::Err, one_line(&error));
        let mut sources = self.files.scan(Some(unfinished), report);
        if !self.take_events().is_subset(&writing) {
            return None;
        }
        let copied = (sources.as_mut()).map(|sources| std::mem::take(&mut sources.copied));
        let copied = copied.unwrap_or_default();
        let same_actions = (!with_actions).then_some(&*previous);
        let loaded = sources.and_then(|all| LoadedPolicy::load(all, service.version, same_actions));
        let is_harmless = |path: &PathBuf| {
            writing.contains(path) || path.file_name().is_some_and(|name| copied.contains(name))
        };
        self.take_events().iter().all(is_harmless).then_some(loaded)
    }

    /// Returns at `until`, or when there is an event or a waiting check.
    fn sleep(&self, until: Option<Instant>) {
        let left = until.map(|until| until.saturating_duration_since(Instant::now()));
        let timeout = left.map_or(PollTimeout::NONE, |left| {
            PollTimeout::try_from(left + Duration::from_millis(1)).unwrap_or(PollTimeout::MAX)
        });
        let (hang_ups, wake_ups) = (self.hang_ups.as_fd(), self.wake_ups.as_fd());
        wait_readable([self.files.as_fd(), hang_ups, wake_ups], timeout);
    }

    /// `path` is empty if it is not known what has changed.
    fn note_change(&mut self, path: &Path) {
        let ending = path.extension().unwrap_or_default();
        self.actions_are_stale |= ending != "rules" && ending != "pkla";
        self.changed_at.get_or_insert_with(Instant::now);
    }

    fn note_timeouts(&mut self) {
        let now = Instant::now();
        let complete: Vec<_> = self.writing.extract_if(|_, end| *end <= now).collect();
        for (path, _) in complete {
            self.note_change(&path);
        }
        if self.retry_at.is_some_and(|retry_at| retry_at <= now) {
            self.changed_at.get_or_insert(now);
        }
    }

    /// Notes the queued events, and returns the files that were written to or removed.
    fn take_events(&mut self) -> HashSet<PathBuf> {
        let mut disturbed = HashSet::new();
        for FileEvent { path, kind } in self.files.take_events() {
            if kind != FileEventKind::Other {
                self.writing.remove(&path);
                self.removed.remove(&path);
            }
            if kind != FileEventKind::Written {
                self.note_change(&path);
            }
            let (files, wait) = match kind {
                FileEventKind::Written => (&mut self.writing, WRITE_TIMEOUT),
                FileEventKind::Removed => (&mut self.removed, REMOVAL_DELAY),
                FileEventKind::Completed | FileEventKind::Other => continue,
            };
            files.insert(path.clone(), Instant::now() + wait);
            disturbed.insert(path);
        }
        disturbed
    }
}

/// Whether any of `sources` is readable. A poll that fails counts as yes.
fn wait_readable<const N: usize>(sources: [BorrowedFd; N], timeout: PollTimeout) -> bool {
    let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
    poll(&mut sources, timeout) != Ok(0)
}

/// Empties a non-blocking socket, and tells whether it held anything.
fn drain(mut socket: &UnixStream) -> bool {
    let mut held = false;
    while socket.read(&mut [0; 256]).is_ok_and(|length| length > 0) {
        held = true;
    }
    held
}
