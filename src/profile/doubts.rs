//! Sets of files that are valid, but probably not what was meant.

use std::path::Path;

use super::Source;
use super::layers::{DROP_IN_DIRECTORY, FLAT_LOCAL, LOCAL, LayerKind};
use crate::error::{Diagnostic, Location};
use crate::system::root::Root;
use crate::text::looks_meant;

/// Warnings about the `sources` that were read in `root`, and about files that were not.
pub fn about(root: &Root, sources: &[Source]) -> Vec<Diagnostic> {
    let drop_ins = root.list(DROP_IN_DIRECTORY).unwrap_or_default();
    (sources.iter().filter_map(emptied))
        .chain(drop_ins.iter().filter_map(|path| misnamed(path)))
        .chain(rivalry(sources))
        .collect()
}

/// A crash or a full disk can leave a profile empty, and every action at upstream's default.
fn emptied(source: &Source) -> Option<Diagnostic> {
    (source.kind == LayerKind::Distribution && source.entries.is_empty()).then(|| {
        Diagnostic::warning("this profile holds no entry, so it restricts nothing")
            .at(source.location.clone())
            .help("restore it from its package, or remove it to use the built-in one")
    })
}

/// A drop-in that is not read, but probably should be.
fn misnamed(path: &Path) -> Option<Diagnostic> {
    const SLIPS: [&str; 6] = [".local", ".local.txt", ".locl", ".conf", ".cfg", ".rules"];
    let name = path.file_name()?.to_string_lossy();
    (looks_meant(&name, &SLIPS) && !name.ends_with(".local")).then(|| {
        Diagnostic::warning("only names that end in .local are read here")
            .at(Location::file(path))
            .help("rename the file if it holds profile lines")
    })
}

/// A warning if both local files hold entries.
fn rivalry(sources: &[Source]) -> Option<Diagnostic> {
    let in_use = |path: &str| {
        sources.iter().any(|source| {
            source.path.as_deref() == Some(Path::new(path)) && !source.entries.is_empty()
        })
    };
    (in_use(FLAT_LOCAL) && in_use(LOCAL)).then(|| {
        Diagnostic::warning(format!(
            "both {FLAT_LOCAL} and {LOCAL} hold entries; where they differ, the second wins"
        ))
        .at(Location::file(FLAT_LOCAL))
        .help("move the entries into one of them")
    })
}
