//! The journal that makes a change of several files all or none, even if it is killed.
//!
//! It holds each file's old content, and exists from before the first rename until after the last.
//! A journal that is found while holding the lock therefore means that a change was interrupted,
//! and that change is undone.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::root::Root;
use super::trust;
use super::write::{self, Ownership};
use crate::error::{Diagnostic, Location, Result};
use crate::limits;

pub const PATH: &str = "/etc/.polkit-default-privs.journal";

const HEADER: &[u8] = b"polkit-default-privs journal 1\n";

/// One file's change. `None` stands for no file.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub path: PathBuf,
    pub old: Option<Vec<u8>>,
    new_digest: Option<[u8; 32]>,
}

impl Entry {
    pub fn new(path: &Path, old: Option<&[u8]>, new: Option<&[u8]>) -> Self {
        Self {
            path: path.to_owned(),
            old: old.map(<[u8]>::to_vec),
            new_digest: new.map(digest),
        }
    }

    /// Whether `content` is what the change wrote.
    pub fn is_new(&self, content: Option<&[u8]>) -> bool {
        content.map(digest) == self.new_digest
    }
}

/// The content of a journal.
pub fn encode(entries: &[Entry]) -> Result<Vec<u8>> {
    postcard::to_extend(entries, HEADER.to_vec())
        .ok()
        .filter(|content| content.len() <= limits::PUSH_SIZE)
        .ok_or_else(|| {
            Diagnostic::error(format!(
                "the files to replace are together larger than the limit of {} MiB",
                limits::PUSH_SIZE >> 20
            ))
            .help("change fewer of them at once")
            .into()
        })
}

/// Whether a change of several files is under way, or was killed and has not been undone.
pub fn is_present(root: &Root) -> bool {
    root.exists(PATH).unwrap_or(false)
}

/// The tree as [`undo`] would leave it.
pub fn undone(root: &Root) -> Result<Root> {
    let restore = |root: Root, entry: Entry| root.with_file(entry.path, entry.old.as_deref());
    let moved = moved(root)?.into_iter();
    Ok(moved.fold(root.clone(), restore))
}

/// Restores the files that an interrupted run had replaced, and returns a warning about it. The
/// caller holds the lock.
pub fn undo(root: &Root) -> Result<Option<Diagnostic>> {
    if !is_present(root) {
        return Ok(None);
    }
    for Entry { path, old, .. } in moved(root)? {
        match old {
            Some(old) => {
                write::Staged::new(root, &path, &old, Ownership::Administrator)?.commit()?
            }
            None => write::remove(root, &path)?,
        }
    }
    write::remove(root, Path::new(PATH))?;
    Ok(Some(Diagnostic::warning(
        "an earlier change was interrupted; the files that it had moved were put back",
    )))
}

/// The entries whose file still has the content that the interrupted run gave it. A file that was
/// edited since is not among them.
fn moved(root: &Root) -> Result<Vec<Entry>> {
    let Some(file) = root.read(PATH, limits::JOURNAL_SIZE)? else {
        return Ok(Vec::new());
    };
    trust::require(root, file.insecure_path.as_ref())?;
    let entries: Vec<Entry> = file
        .bytes
        .strip_prefix(HEADER)
        .and_then(|body| postcard::from_bytes(body).ok())
        .ok_or_else(|| {
            Diagnostic::error("a change was interrupted, and its journal cannot be understood")
                .at(Location::file(PATH))
                .help("remove this file, check the files that it names, and run the command again")
        })?;
    let mut moved = Vec::new();
    for entry in entries {
        let present = root.read(&entry.path, limits::JOURNAL_SIZE)?;
        if entry.is_new(present.as_ref().map(|file| file.bytes.as_slice())) {
            moved.push(entry);
        }
    }
    Ok(moved)
}

pub fn digest(content: &[u8]) -> [u8; 32] {
    Sha256::digest(content).into()
}
