//! Replacing files so that each is, at every instant, wholly old or wholly new.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, openat, renameat};
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::{UnlinkatFlags, unlinkat};
use xattr::FileExt;

use super::fault::{FileError, FileFault};
use super::root::{Root, require_regular};
use super::selinux;
use super::walk::{Found, Walk};

/// The suffix of every temporary file and directory. Nothing reads such a name as policy.
const UNFINISHED: &str = ".polkit-privs-new";

/// Who owns the file that is written, which decides its mode and whether a link is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    /// Ours: it gets mode 0644, and a link in its place is replaced.
    Generated,
    /// The administrator's: it keeps owner, mode and attributes, and a link to it is followed.
    Administrator,
    /// Ours, with copies of files that others may not be able to read: it gets mode 0600.
    Private,
}

/// New content that is safely on disk beside its destination. Dropping it discards it.
///
/// Temporary names are fixed, so the caller holds the [`Lock`](super::lock::Lock).
#[derive(Debug)]
pub struct Staged {
    path: PathBuf,
    directory: fs::File,
    name: OsString,
    temporary: OsString,
}

impl Staged {
    /// Writes `content` beside `path`, creating directories as needed.
    pub fn new(
        root: &Root,
        path: &Path,
        content: &[u8],
        ownership: Ownership,
    ) -> Result<Self, FileError> {
        Self::after(0, root, path, content, ownership)
    }

    /// The same while `earlier` other contents are staged for `path`.
    pub fn after(
        earlier: usize,
        root: &Root,
        path: &Path,
        content: &[u8],
        ownership: Ownership,
    ) -> Result<Self, FileError> {
        let failed = |error| FileFault::Write(error).at(path);
        let walk =
            create_parents(root, path, ownership == Ownership::Administrator).map_err(failed)?;
        let previous = match &walk.found {
            Found::Present(metadata) if !metadata.is_symlink() => {
                require_regular(metadata).map_err(|fault| fault.at(path))?;
                Some(walk.open(OFlag::O_RDONLY).map_err(failed)?)
            }
            _ => None,
        };
        let mut distinct = walk.name.clone();
        distinct.push("+".repeat(earlier));
        let staged = Self {
            temporary: unfinished(&distinct),
            path: path.to_owned(),
            directory: open_directory(&walk).map_err(failed)?,
            name: walk.name.clone(),
        };
        let write = || {
            discard(&staged.directory, &staged.temporary);
            let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
            let mut file = fs::File::from(openat(
                &staged.directory,
                staged.temporary.as_os_str(),
                flags,
                Mode::S_IRUSR | Mode::S_IWUSR,
            )?);
            file.write_all(content)?;
            match &previous {
                Some(previous) if ownership == Ownership::Administrator => {
                    copy_attributes(previous, &file)?
                }
                _ if ownership == Ownership::Private => {}
                _ => file.set_permissions(Permissions::from_mode(0o644))?,
            }
            selinux::label(root, &walk.path(), &file, previous.as_ref())?;
            file.sync_all()
        };
        write().map_err(failed)?;
        Ok(staged)
    }

    /// Puts the content in place.
    pub fn commit(self) -> Result<(), FileError> {
        let directory = &self.directory;
        renameat(
            directory,
            self.temporary.as_os_str(),
            directory,
            self.name.as_os_str(),
        )
        .map_err(|errno| FileFault::Write(errno.into()).at(&self.path))?;
        sync_directory(directory);
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        discard(&self.directory, &self.temporary);
    }
}

/// Removes a file, or a link itself. A missing one is no error.
pub fn remove(root: &Root, path: &Path) -> Result<(), FileError> {
    let remove = || {
        let walk = root.walk(path, false)?;
        if let Found::Present(_) = walk.found {
            let directory = open_directory(&walk)?;
            unlinkat(
                &directory,
                walk.name.as_os_str(),
                UnlinkatFlags::NoRemoveDir,
            )?;
            sync_directory(&directory);
        }
        Ok(())
    };
    remove().map_err(|error| FileFault::Write(error).at(path))
}

/// Removes a directory if it is there and holds nothing.
pub fn remove_empty_directory(root: &Root, path: &Path) {
    if let Some(walk) = root.walk(path, false).ok().filter(|walk| walk.complete) {
        let _ = unlinkat(
            walk.directory(),
            walk.name.as_os_str(),
            UnlinkatFlags::RemoveDir,
        );
    }
}

/// Removes what a killed run left unfinished in `directory`.
pub fn remove_unfinished(root: &Root, directory: &str) {
    for path in root.list_ending(directory, UNFINISHED).unwrap_or_default() {
        if let Ok(walk) = root.walk(&path, false) {
            discard(walk.directory(), &walk.name);
        }
    }
}

/// Resolves `path`, creating the directories that are missing on the way with mode 0755.
pub(super) fn create_parents<'a>(
    root: &'a Root,
    path: &Path,
    follow: bool,
) -> io::Result<Walk<'a>> {
    loop {
        let mut walk = root.walk(path, follow)?;
        if walk.complete {
            return Ok(walk);
        }
        // A directory gets its name only once it has its mode. Else a kill under a strict umask
        // would leave one that polkitd cannot read, and that later runs take as the owner's choice.
        let (destination, name) = (walk.path(), walk.name.clone());
        walk.name = unfinished(&name);
        let create = || {
            match mkdirat(walk.directory(), walk.name.as_os_str(), Mode::S_IRWXU) {
                Ok(()) | Err(nix::Error::EEXIST) => {}
                Err(errno) => return Err(errno.into()),
            }
            let created = walk.open(OFlag::O_RDONLY | OFlag::O_DIRECTORY)?;
            created.set_permissions(Permissions::from_mode(0o755))?;
            selinux::label(root, &destination, &created, None)?;
            renameat(
                walk.directory(),
                walk.name.as_os_str(),
                walk.directory(),
                name.as_os_str(),
            )?;
            open_directory(&walk).map(|parent| sync_directory(&parent))
        };
        if let Err(error) = create() {
            // The lock file's own directory is created without the lock, so another run may have
            // created it meanwhile.
            if !matches!(root.walk(&destination, false)?.found, Found::Present(_)) {
                return Err(error);
            }
            discard(walk.directory(), &walk.name);
        }
    }
}

fn unfinished(name: &OsStr) -> OsString {
    OsString::from_iter([OsStr::new("."), name, OsStr::new(UNFINISHED)])
}

fn open_directory(walk: &Walk) -> io::Result<fs::File> {
    Ok(openat(
        walk.directory(),
        ".",
        OFlag::O_RDONLY | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC,
        Mode::empty(),
    )?
    .into())
}

/// Removes an unfinished file or directory. If that fails, it does no harm and
/// [`remove_unfinished`] removes it later.
fn discard(directory: impl std::os::fd::AsFd, name: &OsStr) {
    if unlinkat(&directory, name, UnlinkatFlags::NoRemoveDir) == Err(nix::Error::EISDIR) {
        let _ = unlinkat(&directory, name, UnlinkatFlags::RemoveDir);
    }
}

/// Makes a rename or removal durable. It is already in force, so a failure here must not be
/// reported as "nothing was changed"; some file systems cannot sync a directory at all.
fn sync_directory(directory: &fs::File) {
    let _ = directory.sync_all();
}

fn copy_attributes(from: &fs::File, to: &fs::File) -> io::Result<()> {
    let (old, new) = (from.metadata()?, to.metadata()?);
    if (old.uid(), old.gid()) != (new.uid(), new.gid()) {
        fchown(to, Some(old.uid()), Some(old.gid()))?;
    }
    to.set_permissions(old.permissions())?;
    for name in from.list_xattr().into_iter().flatten() {
        // `security.` attributes are signatures of the old content, or the SELinux label, which is
        // set separately.
        if !name.as_encoded_bytes().starts_with(b"security.")
            && let Some(value) = from.get_xattr(&name)?
        {
            to.set_xattr(&name, &value)?;
        }
    }
    Ok(())
}
