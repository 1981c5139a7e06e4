//! Reading `.policy`, `.rules` and `.pkla` files with the rights that polkitd has.

use std::path::Path;

use super::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::model::Authorization;
use crate::system::daemon;
use crate::system::fault::{FileError, FileFault};
use crate::system::root::{File, Root};
use crate::text::nearest;

/// Whose rights a file is read with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rights {
    Root,
    Polkitd,
}

impl Rights {
    /// polkit 0.105 never gives up root.
    pub fn of(version: Version) -> Self {
        if version.has_rules() {
            Self::Polkitd
        } else {
            Self::Root
        }
    }
}

/// Reads a file of at most `limit` bytes from a directory listing. For one that polkit would skip,
/// such as a dangling link or a file that it may not read, adds a warning to `faults` and returns
/// `None`.
pub fn read(
    root: &Root,
    path: &Path,
    limit: usize,
    rights: Rights,
    faults: &mut Vec<Diagnostic>,
) -> Result<Option<File>> {
    let fault = match root.read(path, limit) {
        Ok(file) if rights == Rights::Root || file.as_ref().is_some_and(|it| it.is_public) => {
            return Ok(file);
        }
        Ok(file) => match daemon::unreadable_path(root, path)? {
            Some(unreadable) => Diagnostic::from(&unreadable),
            None => return Ok(file),
        },
        Err(error) if leads_nowhere(&error) => {
            Diagnostic::warning("polkitd skips this link, which leads nowhere")
                .at(Location::file(path))
                .help("restore its target, or remove the link")
        }
        Err(error) if matches!(error.fault, FileFault::NotAFile("a directory")) => {
            Diagnostic::warning("polkitd skips this directory, and does not look into it")
                .at(Location::file(path))
                .help("move its files up beside it, or remove it")
        }
        Err(error) => return Err(error.into()),
    };
    // An unreadable directory would otherwise be reported once for each file in it.
    if !faults.contains(&fault) {
        faults.push(fault);
    }
    Ok(None)
}

/// Whether the error is that of a link whose target is missing, loops, or lies below a file.
pub fn leads_nowhere(error: &FileError) -> bool {
    match &error.fault {
        FileFault::Dangling => true,
        FileFault::Read(error) => matches!(error.raw_os_error(), Some(libc::ELOOP | libc::ENOTDIR)),
        _ => false,
    }
}

/// The help text for a `word` that should have been a result.
pub fn result_help(word: &str) -> String {
    let words = Authorization::ALL.map(Authorization::as_str);
    match nearest(word, words).first() {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("write one of {}", words.join(", ")),
    }
}
