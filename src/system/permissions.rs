//! Finds the files that a user other than root could change.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::error::{Diagnostic, ErrorKind, Location};

/// A file, or a directory above it, that somebody other than root can write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InsecurePath {
    pub path: PathBuf,
    pub owner: u32,
    pub mode: u32,
    /// If only group root has too much access to the trail: each step that it can write, with its
    /// device and inode. [`confirmed`](super::trust::confirmed) tells whether that is a risk.
    pub by_root_group: Vec<(PathBuf, (u64, u64))>,
}

/// The first step of a [trail](super::root::Root::trail) that others than root can change. One that
/// only group root can change is returned if there is no other.
pub fn insecure_path(trail: &[(PathBuf, Metadata)]) -> Option<InsecurePath> {
    insecure_path_trusting(trail, &[])
}

/// As [`insecure_path`], with the uids `trusted` counting as root.
pub fn insecure_path_trusting(
    trail: &[(PathBuf, Metadata)],
    trusted: &[u32],
) -> Option<InsecurePath> {
    let (mut in_sticky, mut tentative) = (false, None);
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
            let found = InsecurePath {
                path: path.clone(),
                owner,
                mode: metadata.mode() & 0o7777,
                by_root_group: Vec::new(),
            };
            if foreign || metadata.gid() != 0 || metadata.mode() & 0o002 != 0 {
                return Some(found);
            }
            let steps = &mut tentative.get_or_insert(found).by_root_group;
            steps.push((path.clone(), (metadata.dev(), metadata.ino())));
        }
    }
    tentative
}

impl From<&InsecurePath> for Diagnostic {
    fn from(
        InsecurePath {
            path, owner, mode, ..
        }: &InsecurePath,
    ) -> Self {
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
        .of_kind(ErrorKind::UnsafePermissions)
    }
}

/// Whether this process has root's rights.
pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}
