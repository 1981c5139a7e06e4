//! Who can change a file.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::error::{Diagnostic, Location};

/// A file, or a directory above it, that somebody other than root can write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InsecurePath {
    pub path: PathBuf,
    pub owner: u32,
    pub mode: u32,
}

/// The first step of a [trail](super::root::Root::trail) that others than root can change.
pub fn insecure_path(trail: &[(PathBuf, Metadata)]) -> Option<InsecurePath> {
    insecure_path_trusting(trail, &[])
}

/// As [`insecure_path`], with the uids `trusted` counting as root.
pub fn insecure_path_trusting(
    trail: &[(PathBuf, Metadata)],
    trusted: &[u32],
) -> Option<InsecurePath> {
    let mut in_sticky = false;
    for (step, (path, metadata)) in trail.iter().enumerate() {
        let owner = Some(metadata.uid())
            .filter(|uid| !trusted.contains(uid))
            .unwrap_or(0);
        // A link cannot be changed, only replaced; and in a sticky directory only by its owner.
        let foreign = owner != 0 && (in_sticky || !metadata.is_symlink());
        let writable = metadata.mode() & 0o022 != 0 && !metadata.is_symlink();
        in_sticky = writable
            && metadata.is_dir()
            && metadata.mode() & 0o1000 != 0
            && step + 1 < trail.len();
        if foreign || (writable && !in_sticky) {
            return Some(InsecurePath {
                path: path.clone(),
                owner,
                mode: metadata.mode() & 0o7777,
            });
        }
    }
    None
}

impl From<&InsecurePath> for Diagnostic {
    fn from(InsecurePath { path, owner, mode }: &InsecurePath) -> Self {
        let (cause, fix) = match owner {
            0 => (format!("its mode is {mode:04o}"), "chmod go-w"),
            _ => (format!("it belongs to uid {owner}"), "chown root:"),
        };
        Diagnostic::error(format!(
            "this is writable by others than root, who could grant themselves anything: {cause}"
        ))
        .at(Location::file(path))
        .help(format!(
            "check its content, then run: {fix} {}",
            path.display()
        ))
    }
}

/// Whether this process has root's rights.
pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}
