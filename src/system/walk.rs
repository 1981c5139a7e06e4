//! Path resolution that cannot leave a tree.
//!
//! The kernel is only ever asked to open one name, without following it, in a directory that is
//! already open. Links are read and resolved here, and `..` steps back along the way that was
//! walked, so neither a link nor a rename under way can lead outside.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat, readlinkat};
use nix::sys::stat::Mode;

use crate::limits;

/// What a path resolves to.
pub enum Found {
    Present(Metadata),
    Missing,
    /// The path is a link that leads nowhere.
    Dangling,
    /// The path is a link to `/dev/null`, the usual way to switch a file off.
    Masked,
}

/// A resolved path.
pub struct Walk<'a> {
    top: BorrowedFd<'a>,
    directories: Vec<(File, OsString)>,
    /// The first name that was not entered as a directory.
    pub name: OsString,
    /// Whether `name` ends the path, rather than being a missing directory on the way.
    pub complete: bool,
    pub found: Found,
    /// Everything that was passed, links and the end included, in order.
    pub trail: Vec<(PathBuf, Metadata)>,
}

impl<'a> Walk<'a> {
    /// Resolves `path` below `top`. A link at its end is followed only if `follow` is set.
    pub fn new(top: BorrowedFd<'a>, path: &Path, follow: bool) -> io::Result<Self> {
        let mut walk = Self {
            top,
            directories: Vec::new(),
            name: ".".into(),
            complete: true,
            found: Found::Missing,
            trail: Vec::new(),
        };
        let mut pending = Vec::new();
        walk.queue(path, &mut pending);
        let (mut links, mut end_is_link) = (0, false);
        loop {
            walk.name = pending.pop().unwrap_or_else(|| ".".into());
            if walk.name == ".." {
                walk.directories.pop();
                continue;
            }
            walk.complete = pending.is_empty();
            let file = match walk.open(OFlag::O_PATH) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    walk.found = if end_is_link {
                        Found::Dangling
                    } else {
                        Found::Missing
                    };
                    return Ok(walk);
                }
                opened => opened?,
            };
            let metadata = file.metadata()?;
            walk.trail.push((walk.path(), metadata.clone()));
            if metadata.is_symlink() && (follow || !walk.complete) {
                let target = PathBuf::from(readlinkat(&file, "")?);
                if walk.complete && target == Path::new("/dev/null") {
                    walk.found = Found::Masked;
                    return Ok(walk);
                }
                links += 1;
                if links > limits::LINKS {
                    return Err(Errno::ELOOP.into());
                }
                end_is_link |= walk.complete;
                walk.queue(&target, &mut pending);
            } else if walk.complete {
                walk.found = Found::Present(metadata);
                return Ok(walk);
            } else if metadata.is_dir() {
                walk.directories.push((file, walk.name.clone()));
            } else {
                return Err(Errno::ENOTDIR.into());
            }
        }
    }

    fn queue(&mut self, path: &Path, pending: &mut Vec<OsString>) {
        if path.is_absolute() {
            self.directories.clear();
        }
        let names = path
            .components()
            .filter(|part| matches!(part, Component::Normal(_) | Component::ParentDir));
        pending.extend(names.rev().map(|part| part.as_os_str().to_owned()));
    }

    /// The directory that holds [`Walk::name`].
    pub fn directory(&self) -> BorrowedFd<'_> {
        self.directories
            .last()
            .map_or(self.top, |(directory, _)| directory.as_fd())
    }

    /// Where [`Walk::name`] is in the tree, free of links.
    pub fn path(&self) -> PathBuf {
        let mut path = PathBuf::from("/");
        path.extend(self.directories.iter().map(|(_, name)| name));
        path.push(&self.name);
        path
    }

    /// Opens [`Walk::name`]; never through a link, and without waiting on a FIFO.
    pub fn open(&self, flags: OFlag) -> io::Result<File> {
        let flags =
            flags | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
        Ok(openat(
            self.directory(),
            self.name.as_os_str(),
            flags,
            Mode::S_IRUSR | Mode::S_IWUSR,
        )?
        .into())
    }
}
