//! What the readers of `.policy` and `.pkla` files have in common.

use std::path::Path;

use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::model::Authorization;
use crate::system::root::{File, FileError, FileFault, Root};
use crate::text::nearest;

/// Reads a file that was found in a directory. A link to nowhere is only a fault, as for polkit.
pub fn read(root: &Root, path: &Path, faults: &mut Vec<Diagnostic>) -> Result<Option<File>> {
    match root.read(path, limits::FILE_SIZE) {
        Err(FileError {
            fault: FileFault::Dangling,
            ..
        }) => {
            let warning = Diagnostic::warning("this link leads nowhere; polkit skips it")
                .help("restore its target, or remove the link");
            faults.push(warning.at(Location::file(path)));
            Ok(None)
        }
        outcome => Ok(outcome?),
    }
}

/// The mend for a `word` that should have been a result.
pub fn result_help(word: &str) -> String {
    let words = Authorization::ALL.map(Authorization::as_str);
    match nearest(word, words).first() {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("write one of {}", words.join(", ")),
    }
}
