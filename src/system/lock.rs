//! The lock that lets one writer at a time into a tree.
//!
//! It is a file of mode 0600, so that no other user can hold it, and it exists only while it is
//! held. A lock file that nobody holds therefore means that a run was killed.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::fcntl::OFlag;
use nix::unistd::{UnlinkatFlags, unlinkat};

use super::fault::{FileError, FileFault};
use super::root::{Root, require_regular};
use super::walk::{Found, Walk};
use super::write::create_parents;

const PATH: &str = "/etc/.polkit-default-privs.lock";

pub struct Lock<'a> {
    walk: Walk<'a>,
    file: File,
}

impl<'a> Lock<'a> {
    /// Waits until no other writer is at work.
    pub fn acquire(root: &'a Root) -> Result<Self, FileError> {
        let path = Path::new(PATH);
        let failed = |error: io::Error| FileFault::Write(error).at(path);
        loop {
            let walk = create_parents(root, path, false).map_err(failed)?;
            if let Found::Present(metadata) = &walk.found {
                require_regular(metadata).map_err(|fault| fault.at(path))?;
            }
            let file = walk.open(OFlag::O_RDWR | OFlag::O_CREAT).map_err(failed)?;
            file.lock().map_err(failed)?;
            // The previous holder removes the file on release, so the locked file may no longer be
            // the one at `PATH`.
            let held = file.metadata().map_err(failed)?;
            if root
                .metadata(path)?
                .is_some_and(|named| (named.dev(), named.ino()) == (held.dev(), held.ino()))
            {
                return Ok(Self { walk, file });
            }
        }
    }

    /// Whether a writer is at work, or one was killed and nobody has cleaned up since.
    pub fn is_present(root: &Root) -> bool {
        root.exists(PATH).unwrap_or(false)
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        let _ = unlinkat(
            self.walk.directory(),
            self.walk.name.as_os_str(),
            UnlinkatFlags::NoRemoveDir,
        );
        let _ = self.file.unlock();
    }
}
