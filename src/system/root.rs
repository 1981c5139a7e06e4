//! Reading files in a tree, as they are or as they would be after a change.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Metadata};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use nix::dir::Dir;
use nix::fcntl::OFlag;
use walkdir::WalkDir;

use super::fault::{FileError, FileFault, describe};
use super::permissions::{InsecurePath, insecure_path};
use super::walk::{Found, Walk};
use crate::error::{Diagnostic, ErrorKind, Location, Result};

/// The file tree to work in: this machine's, or one below a directory.
///
/// Every path is resolved inside the tree; no link and no `..` leads out of it.
#[derive(Clone, Debug)]
pub struct Root {
    directory: Arc<fs::File>,
    path: PathBuf,
    /// Files that are taken to have this content, or to be absent, whatever is on disk.
    overlay: BTreeMap<PathBuf, Option<Arc<File>>>,
    /// If set, a file that this process may not read counts as absent, and its path is added here.
    skipped_paths: Option<Arc<Mutex<BTreeSet<PathBuf>>>>,
}

/// A file that was read.
#[derive(Clone, Debug)]
pub(crate) struct File {
    pub location: Location,
    pub bytes: Vec<u8>,
    /// How somebody other than root could change it, if so.
    pub insecure_path: Option<InsecurePath>,
    /// Whether it is on disk, and its modes let everybody list the directories above it and read it.
    pub is_public: bool,
}

impl File {
    /// Reads standard input to its end. A pipe or a terminal is the caller's own, whoever owns it.
    pub fn standard_input(limit: usize) -> Result<Self, FileError> {
        let name = Path::new("<standard input>");
        let read = || {
            let opened = fs::File::from(io::stdin().as_fd().try_clone_to_owned()?);
            let metadata = opened.metadata()?;
            let bytes = read_bounded(opened, metadata.len(), limit)?;
            let stored = metadata.is_file().then(|| ("/dev/stdin".into(), metadata));
            Ok(Self {
                location: Location::file(name),
                bytes,
                insecure_path: insecure_path(stored.as_slice()),
                is_public: false,
            })
        };
        read().map_err(|fault: FileFault| fault.at(name))
    }
}

impl Root {
    /// This machine: accounts come from NSS, and changes are logged to syslog.
    pub fn system() -> Result<Self> {
        Self::open("/")
    }

    /// The tree below `path`, with the accounts of its own `/etc/passwd` and `/etc/group`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let open = |path: &Path| {
            let flags = (OFlag::O_PATH | OFlag::O_DIRECTORY).bits();
            let directory = Arc::new(
                fs::File::options()
                    .read(true)
                    .custom_flags(flags)
                    .open(path)?,
            );
            io::Result::Ok(Self {
                directory,
                path: path.canonicalize()?,
                overlay: BTreeMap::new(),
                skipped_paths: None,
            })
        };
        open(path.as_ref()).map_err(|error| {
            Diagnostic::error(format!("cannot open the root: {}", describe(&error)))
                .at(Location::file(path))
                .help("name a directory that exists and that you may enter")
                .of_kind(match error.kind() {
                    io::ErrorKind::PermissionDenied => ErrorKind::PermissionDenied,
                    _ => ErrorKind::Io,
                })
                .into()
        })
    }

    /// Whether this is the running system.
    pub(crate) fn is_live(&self) -> bool {
        self.path == Path::new("/")
    }

    /// Where the tree is on this machine.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The tree as it would be with `content` in the file `path`, or without that file or
    /// directory.
    pub(crate) fn with_file(mut self, path: impl Into<PathBuf>, content: Option<&[u8]>) -> Self {
        let path = path.into();
        let file = content.map(|bytes| File {
            location: Location::file(&path),
            bytes: bytes.to_vec(),
            insecure_path: None,
            is_public: false,
        });
        self.overlay.insert(path, file.map(Arc::new));
        self
    }

    /// The tree as it would be with `file` installed as `path`. Diagnostics still use the file's
    /// present name.
    pub(crate) fn with_candidate(mut self, path: impl Into<PathBuf>, file: File) -> Self {
        self.overlay.insert(
            path.into(),
            Some(Arc::new(File {
                insecure_path: None,
                is_public: false,
                ..file
            })),
        );
        self
    }

    /// The part of the tree that this process may read. Nothing may be installed from such a view.
    pub(crate) fn readable_part(mut self) -> Self {
        self.skipped_paths = Some(Arc::default());
        self
    }

    /// What a [`Root::readable_part`] and its clones have left out so far, sorted.
    pub(crate) fn skipped_paths(&self) -> Vec<PathBuf> {
        let paths = self.skipped_paths.iter();
        paths
            .flat_map(|paths| paths.lock().unwrap_or_else(PoisonError::into_inner).clone())
            .collect()
    }

    fn or_skip<T: Default>(&self, outcome: Result<T, FileError>) -> Result<T, FileError> {
        match (outcome, &self.skipped_paths) {
            (Err(error), Some(paths)) if error.is_permission_denied() => {
                let mut paths = paths.lock().unwrap_or_else(PoisonError::into_inner);
                paths.insert(error.path);
                Ok(T::default())
            }
            (outcome, _) => outcome,
        }
    }

    /// Whether `path` is taken from memory and not from the disk.
    pub(crate) fn is_overlaid(&self, path: &Path) -> bool {
        self.overlay.contains_key(path)
    }

    pub(super) fn walk(&self, path: &Path, follow: bool) -> io::Result<Walk<'_>> {
        Walk::new(self.directory.as_fd(), path, follow)
    }

    /// Reads a regular file of at most `limit` bytes; `None` if there is no such file.
    /// A link to `/dev/null` reads as an empty file.
    pub(crate) fn read(
        &self,
        path: impl AsRef<Path>,
        limit: usize,
    ) -> Result<Option<File>, FileError> {
        let path = path.as_ref();
        self.or_skip(
            self.read_content(path, limit)
                .map_err(|fault| fault.at(path)),
        )
    }

    fn read_content(&self, path: &Path, limit: usize) -> Result<Option<File>, FileFault> {
        let file = |bytes, trail: &[(PathBuf, Metadata)]| File {
            location: Location::file(path),
            bytes,
            insecure_path: insecure_path(trail),
            is_public: trail.iter().all(|(_, it)| is_public(it)),
        };
        if let Some(content) = self.overlay.get(path) {
            return match content {
                Some(file) if file.bytes.len() > limit => Err(FileFault::TooLarge(limit)),
                _ => Ok(content.as_deref().cloned()),
            };
        }
        let mut walk = self.walk(path, true)?;
        match &walk.found {
            Found::Missing => return Ok(None),
            Found::Dangling => return Err(FileFault::Dangling),
            Found::Masked => return Ok(Some(file(Vec::new(), &walk.trail))),
            // Checked before opening too, since opening a device can have effects.
            Found::Present(metadata) => require_regular(metadata)?,
        }
        let opened = walk.open(OFlag::O_RDONLY)?;
        let metadata = opened.metadata()?;
        require_regular(&metadata)?;
        let bytes = read_bounded(opened, metadata.len(), limit)?;
        if let Some((_, seen)) = walk.trail.last_mut() {
            *seen = metadata;
        }
        Ok(Some(file(bytes, &walk.trail)))
    }

    /// Reads a file named on the command line. An absolute path that exists in the tree means that
    /// file; any other is the caller's own, and may be a pipe such as `/dev/stdin`.
    pub(crate) fn read_operand(&self, path: &Path, limit: usize) -> Result<File, FileError> {
        if let Some(inside) = self.locate(path)
            && let Some(file) = self.read(inside, limit)?
        {
            return Ok(file);
        }
        let read = || {
            let metadata = fs::metadata(path)?;
            let is_pipe = metadata.file_type().is_fifo() && is_descriptor(path);
            if !is_pipe {
                require_regular(&metadata)?;
            }
            let opened = fs::File::open(path)?;
            let metadata = opened.metadata()?;
            let bytes = read_bounded(opened, metadata.len(), limit)?;
            let insecure_path = insecure_path(&[(path.to_owned(), metadata)]);
            Ok(File {
                location: Location::file(path),
                bytes,
                insecure_path,
                is_public: false,
            })
        };
        read().map_err(|fault: FileFault| fault.at(path))
    }

    /// The path in the tree of something named on the command line, if it is in the tree.
    pub(crate) fn locate(&self, path: &Path) -> Option<PathBuf> {
        let absolute = std::path::absolute(path)
            .ok()
            .filter(|_| !is_descriptor(path))?;
        match absolute.strip_prefix(&self.path) {
            Ok(below) => Some(Path::new("/").join(below)),
            Err(_) => (path.is_absolute() && self.exists(path).ok()?).then_some(absolute),
        }
    }

    /// What is at `path` on disk, after links; `None` if nothing is.
    pub(crate) fn metadata(&self, path: impl AsRef<Path>) -> Result<Option<Metadata>, FileError> {
        self.inspect(path.as_ref(), true)
    }

    /// As [`Root::metadata`], but of a link itself.
    pub(crate) fn link_metadata(
        &self,
        path: impl AsRef<Path>,
    ) -> Result<Option<Metadata>, FileError> {
        self.inspect(path.as_ref(), false)
    }

    fn inspect(&self, path: &Path, follow: bool) -> Result<Option<Metadata>, FileError> {
        match self.walk(path, follow).map(|walk| walk.found) {
            Ok(Found::Present(metadata)) => Ok(Some(metadata)),
            Ok(_) => Ok(None),
            Err(error) => self.or_skip(Err(FileFault::Read(error).at(path))),
        }
    }

    /// Whether anything is at `path`, even a dangling link.
    pub(crate) fn exists(&self, path: impl AsRef<Path>) -> Result<bool, FileError> {
        let path = path.as_ref();
        if let Some(content) = self.overlay.get(path) {
            return Ok(content.is_some());
        }
        Ok(self.link_metadata(path)?.is_some() || self.overlaid_below(path).next().is_some())
    }

    /// Whether `path` is there and is no link that leads nowhere. A link to `/dev/null` counts.
    pub(crate) fn leads_somewhere(&self, path: &Path) -> bool {
        let found = self.walk(path, true).map(|walk| walk.found);
        self.is_overlaid(path) || matches!(found, Ok(Found::Present(_) | Found::Masked))
    }

    /// Where the file at `path` is in the tree, free of links; `None` if there is none on disk.
    pub(crate) fn real_path(&self, path: impl AsRef<Path>) -> Result<Option<PathBuf>, FileError> {
        let walk = self.walk(path.as_ref(), true);
        let real = walk.map(|walk| matches!(walk.found, Found::Present(_)).then(|| walk.path()));
        self.or_skip(real.map_err(|error| FileFault::Read(error).at(path.as_ref())))
    }

    /// Each directory and link that is passed on the way to `path`, and its end if that exists.
    pub(crate) fn trail(
        &self,
        path: impl AsRef<Path>,
    ) -> Result<Vec<(PathBuf, Metadata)>, FileError> {
        let walk = self.walk(path.as_ref(), true);
        let trail = walk.map(|walk| walk.trail);
        self.or_skip(trail.map_err(|error| FileFault::Read(error).at(path.as_ref())))
    }

    /// The paths in a directory, sorted byte-wise by name. A missing directory has none; one that
    /// cannot be read is an error.
    pub(crate) fn list(&self, directory: impl AsRef<Path>) -> Result<Vec<PathBuf>, FileError> {
        let mut paths = self.list_as_stored(directory)?;
        paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        Ok(paths)
    }

    /// As [`Root::list`], but in the order of GLib's `g_file_enumerate_children`, whose
    /// `next_file_helper` sorts each thousand names by inode. Files that exist only in memory come
    /// last.
    pub(crate) fn list_as_stored(
        &self,
        directory: impl AsRef<Path>,
    ) -> Result<Vec<PathBuf>, FileError> {
        let directory = directory.as_ref();
        if matches!(self.overlay.get(directory), Some(None)) {
            return Ok(Vec::new());
        }
        let on_disk = self.list_on_disk(directory);
        let mut paths = self.or_skip(on_disk.map_err(|fault| fault.at(directory)))?;
        paths.retain(|path| !matches!(self.overlay.get(path), Some(None)));
        for path in self.overlaid_below(directory) {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// Everything on disk below `directory` that is neither a directory nor hidden, sorted by name.
    /// Links below it are listed and not followed. A directory that cannot be read is an `Err`.
    pub(crate) fn files_below(&self, directory: &Path) -> Vec<Result<PathBuf, PathBuf>> {
        let Ok(Some(real)) = self.real_path(directory) else {
            return Vec::new();
        };
        let top = self.path.join(real.strip_prefix("/").unwrap_or(&real));
        let inside = |path: &Path| directory.join(path.strip_prefix(&top).unwrap_or(path));
        let walk = WalkDir::new(&top)
            .min_depth(1)
            .sort_by_file_name()
            .into_iter();
        walk.filter_entry(|entry| !entry.file_name().as_bytes().starts_with(b"."))
            .filter_map(|entry| match entry {
                Ok(entry) => (!entry.file_type().is_dir()).then(|| Ok(inside(entry.path()))),
                Err(error) => Some(Err(inside(error.path().unwrap_or(&top)))),
            })
            .collect()
    }

    /// Those of [`Root::list`] whose name ends in `suffix`.
    pub(crate) fn list_ending(
        &self,
        directory: impl AsRef<Path>,
        suffix: &str,
    ) -> Result<Vec<PathBuf>, FileError> {
        let mut paths = self.list(directory)?;
        paths.retain(|path| path.as_os_str().as_bytes().ends_with(suffix.as_bytes()));
        Ok(paths)
    }

    fn list_on_disk(&self, directory: &Path) -> Result<Vec<PathBuf>, FileFault> {
        let walk = self.walk(directory, true)?;
        match walk.found {
            Found::Missing | Found::Masked => return Ok(Vec::new()),
            Found::Dangling => return Err(FileFault::Dangling),
            Found::Present(_) => {}
        }
        let opened = walk.open(OFlag::O_RDONLY | OFlag::O_DIRECTORY)?;
        let mut entries = Vec::new();
        for entry in Dir::from_fd(opened.into()).map_err(io::Error::from)? {
            let entry = entry.map_err(io::Error::from)?;
            let name = std::ffi::OsStr::from_bytes(entry.file_name().to_bytes());
            if name != "." && name != ".." {
                entries.push((entry.ino(), directory.join(name)));
            }
        }
        for chunk in entries.chunks_mut(1000) {
            chunk.sort_by_key(|&(inode, _)| inode);
        }
        Ok(entries.into_iter().map(|(_, path)| path).collect())
    }

    /// The children of `directory` that are, or lead to, an overlaid file.
    fn overlaid_below(&self, directory: &Path) -> impl Iterator<Item = PathBuf> {
        let present = self.overlay.iter().filter(|(_, content)| content.is_some());
        present.filter_map(move |(path, _)| {
            Some(directory.join(path.strip_prefix(directory).ok()?.components().next()?))
        })
    }
}

/// Whether its mode lets everybody read it, and enter it if it is a directory.
pub(super) fn is_public(metadata: &Metadata) -> bool {
    let needed = if metadata.is_dir() { 0o555 } else { 0o444 };
    metadata.mode() & needed == needed
}

fn is_descriptor(path: &Path) -> bool {
    ["/dev/stdin", "/dev/fd", "/proc/self/fd"]
        .iter()
        .any(|prefix| path.starts_with(prefix))
}

pub(super) fn require_regular(metadata: &Metadata) -> Result<(), FileFault> {
    let kind = metadata.file_type();
    Err(FileFault::NotAFile(match () {
        () if kind.is_file() => return Ok(()),
        () if kind.is_dir() => "a directory",
        () if kind.is_fifo() => "a FIFO",
        () if kind.is_socket() => "a socket",
        () if kind.is_symlink() => "a link",
        () => "a device",
    }))
}

fn read_bounded(file: fs::File, size: u64, limit: usize) -> Result<Vec<u8>, FileFault> {
    if size > limit as u64 {
        return Err(FileFault::TooLarge(limit));
    }
    let mut bytes = Vec::with_capacity(size as usize + 1);
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(FileFault::TooLarge(limit));
    }
    Ok(bytes)
}
