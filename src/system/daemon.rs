//! What polkitd, which gives up root, cannot read.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::accounts::Accounts;
use super::root::Root;
use crate::error::{Diagnostic, Location, Result};

/// A file or directory that the polkitd user may not read or enter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Barrier {
    pub path: PathBuf,
    is_directory: bool,
}

/// What keeps polkitd from finding the file `path` in its directory and reading it. Only owner,
/// group and mode are judged. In a tree with no polkitd account, every id but root's may be its.
pub fn barrier(root: &Root, path: &Path) -> Result<Option<Barrier>> {
    let mut trails = vec![root.trail(path.parent().unwrap_or(path))?];
    if !root.is_overlaid(path) {
        trails.push(root.trail(path)?);
    }
    let first = |is_owner: &dyn Fn(u32) -> bool, is_member: &dyn Fn(u32) -> bool| {
        trails
            .iter()
            .find_map(|trail| first_barrier(trail, is_owner, is_member))
    };
    // What everybody can read needs no account look-up.
    if first(&|_| false, &|_| false).is_none() {
        return Ok(None);
    }
    let accounts = Accounts::load(root)?;
    let Some(polkitd) = accounts.polkitd()? else {
        return Ok(first(&|uid| uid != 0, &|gid| gid != 0));
    };
    let gids = accounts.gids_of(&polkitd)?;
    Ok(first(&|uid| uid == polkitd.uid, &|gid| gids.contains(&gid)))
}

fn first_barrier(
    trail: &[(PathBuf, Metadata)],
    is_owner: &dyn Fn(u32) -> bool,
    is_member: &dyn Fn(u32) -> bool,
) -> Option<Barrier> {
    trail
        .iter()
        .enumerate()
        .find_map(|(step, (path, metadata))| {
            let needed = match (metadata.is_dir(), step + 1 == trail.len()) {
                (true, true) => 0o5,
                (true, false) => 0o1,
                (false, _) => 0o4,
            };
            let shift = match () {
                () if is_owner(metadata.uid()) => 6,
                () if is_member(metadata.gid()) => 3,
                () => 0,
            };
            ((metadata.mode() >> shift) & needed != needed).then(|| Barrier {
                path: path.clone(),
                is_directory: metadata.is_dir(),
            })
        })
}

impl From<&Barrier> for Diagnostic {
    fn from(Barrier { path, is_directory }: &Barrier) -> Self {
        let (what, rights) = if *is_directory {
            ("directory, so nothing in it has", "rx")
        } else {
            ("file, so nothing in it has", "r")
        };
        Diagnostic::warning(format!(
            "the polkitd user cannot read this {what} any effect"
        ))
        .at(Location::file(path))
        .help(format!(
            "run: chgrp polkitd {0} && chmod g+{rights} {0}",
            path.display()
        ))
    }
}
