//! inotify watches on everything that the policy is read from.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags as Flags, InitFlags, Inotify, WatchDescriptor};

use super::sources::{Sources, Unfinished};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::system::root::Root;

/// Becomes readable when something has happened in a directory that holds policy, or leads to it.
pub struct FileWatcher {
    root: Root,
    version: Version,
    inotify: Inotify,
    directories: HashMap<WatchDescriptor, Directory>,
}

struct Directory {
    /// Without links.
    path: PathBuf,
    /// How the names end that matter in it.
    endings: HashSet<OsString>,
}

pub struct FileEvent {
    /// No directory in it is a link. Empty if the kernel has dropped events.
    pub path: PathBuf,
    pub kind: FileEventKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileEventKind {
    /// Written to, and perhaps not for the last time.
    Written,
    /// Closed after writing, or renamed to this name.
    Completed,
    /// Deleted or renamed away. Dropped events count as this too.
    Removed,
    /// Created, or given another owner or mode.
    Other,
}

impl FileWatcher {
    /// It watches nothing before the first [`scan`](Self::scan).
    pub fn new(root: Root, version: Version) -> io::Result<Self> {
        Ok(Self {
            root,
            version,
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?,
            directories: HashMap::new(),
        })
    }

    /// Finds the policy's files, and watches each directory before it is read. `report` gets an
    /// error for each directory that cannot be watched.
    pub fn scan(
        &mut self,
        unfinished: Option<Unfinished>,
        mut report: impl FnMut(Diagnostic),
    ) -> Result<Sources> {
        let of_names = Flags::IN_CREATE
            | Flags::IN_DELETE
            | Flags::IN_MOVE
            | Flags::IN_ATTRIB
            | Flags::IN_ONLYDIR
            | Flags::from_bits_retain(libc::IN_MASK_ADD);
        let mut directories = HashMap::new();
        let sources = Sources::scan(
            &self.root,
            self.version,
            unfinished,
            &mut |path, ending, has_files| {
                // Other programs write to files in /etc and /run, which must not hold up checks.
                let events = match has_files {
                    true => of_names | Flags::IN_MODIFY | Flags::IN_CLOSE_WRITE,
                    false => of_names,
                };
                let real = (self.root.path()).join(path.strip_prefix("/").unwrap_or(path));
                match self.inotify.add_watch(&real, events) {
                    Ok(watch) => {
                        let directory = directories.entry(watch).or_insert_with(|| Directory {
                            path: real.canonicalize().unwrap_or(real),
                            endings: HashSet::new(),
                        });
                        directory.endings.insert(ending.to_owned());
                    }
                    // The watch on its parent tells when that changes.
                    Err(Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES | Errno::ELOOP) => {}
                    Err(errno) => report(cannot_watch(path, errno)),
                }
            },
        );
        for (watch, old) in std::mem::replace(&mut self.directories, directories) {
            match self.directories.get_mut(&watch) {
                // A scan that failed has not come by every directory that matters.
                Some(new) if sources.is_err() => new.endings.extend(old.endings),
                None if sources.is_err() => _ = self.directories.insert(watch, old),
                None => _ = self.inotify.rm_watch(watch),
                Some(_) => {}
            }
        }
        sources
    }

    /// What has happened to the policy's files since the last call. It does not wait.
    pub fn take_events(&self) -> Vec<FileEvent> {
        let mut events = Vec::new();
        while let Ok(batch) = self.inotify.read_events() {
            events.extend(batch.into_iter().filter_map(|event| {
                let kind = kind_of(event.mask);
                if event.mask.contains(Flags::IN_Q_OVERFLOW) {
                    let path = PathBuf::new();
                    return Some(FileEvent { path, kind });
                }
                let directory = self.directories.get(&event.wd)?;
                let name = event.name.unwrap_or_default();
                let ends = |ending: &OsString| name.as_bytes().ends_with(ending.as_bytes());
                (name.is_empty() || directory.endings.iter().any(ends)).then(|| FileEvent {
                    path: directory.path.join(&name),
                    kind,
                })
            }));
        }
        events
    }
}

impl AsFd for FileWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inotify.as_fd()
    }
}

fn kind_of(mask: Flags) -> FileEventKind {
    if mask.contains(Flags::IN_MODIFY) {
        FileEventKind::Written
    } else if mask.intersects(Flags::IN_CLOSE_WRITE | Flags::IN_MOVED_TO) {
        FileEventKind::Completed
    } else if mask.intersects(Flags::IN_DELETE | Flags::IN_MOVED_FROM | Flags::IN_Q_OVERFLOW) {
        FileEventKind::Removed
    } else {
        FileEventKind::Other
    }
}

fn cannot_watch(directory: &Path, errno: Errno) -> Diagnostic {
    Diagnostic::warning(format!("cannot watch for changes: {}", errno.desc()))
        .at(Location::file(directory))
        .help("raise fs.inotify.max_user_watches, and start again")
}
