//! Finds the files and directories that polkitd cannot read once it has given up root.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

use super::accounts::Accounts;
use super::root::{Root, is_public};
use crate::error::{Diagnostic, Location, Result};

/// A file or directory that the polkitd user may not read or enter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnreadablePath {
    pub path: PathBuf,
    is_directory: bool,
}

/// The ids that polkitd runs with.
enum Ids {
    /// The tree has no polkitd account, so any id but root's may turn out to be polkitd's.
    Unknown,
    Account(u32, Vec<u32>),
}

/// What keeps polkitd from finding the file `path` in its directory and reading it, going by owner,
/// group, mode and access control list.
pub fn unreadable_path(root: &Root, path: &Path) -> Result<Option<UnreadablePath>> {
    let mut trails = vec![root.trail(path.parent().unwrap_or(path))?];
    if !root.is_overlaid(path) {
        trails.push(root.trail(path)?);
    }
    let first = |ids: Ids| {
        trails
            .iter()
            .find_map(|trail| ids.first_unreadable(root, trail))
    };
    // What everybody can read needs no account look-up.
    if trails.iter().flatten().all(|(_, it)| is_public(it)) {
        return Ok(None);
    }
    let accounts = Accounts::load(root)?;
    Ok(match accounts.polkitd()? {
        // This process runs as polkitd and has just read the file.
        Some(polkitd) if root.is_live() && geteuid().as_raw() == polkitd.uid => None,
        Some(polkitd) => first(Ids::Account(polkitd.uid, accounts.gids_of(&polkitd)?)),
        None => first(Ids::Unknown),
    })
}

impl Ids {
    fn is_user(&self, uid: u32) -> bool {
        match self {
            Self::Unknown => uid != 0,
            Self::Account(own, _) => uid == *own,
        }
    }

    fn is_member(&self, gid: u32) -> bool {
        match self {
            Self::Unknown => gid != 0,
            Self::Account(_, gids) => gids.contains(&gid),
        }
    }

    fn first_unreadable(
        &self,
        root: &Root,
        trail: &[(PathBuf, Metadata)],
    ) -> Option<UnreadablePath> {
        let closed = |(step, (path, metadata)): (usize, &(PathBuf, Metadata))| {
            let needed = match (metadata.is_dir(), step + 1 == trail.len()) {
                (true, true) => 0o5,
                (true, false) => 0o1,
                (false, _) => 0o4,
            };
            (self.rights(root, path, metadata) & needed != needed).then(|| UnreadablePath {
                path: path.clone(),
                is_directory: metadata.is_dir(),
            })
        };
        trail.iter().enumerate().find_map(closed)
    }

    /// The read, write and execute bits that apply to `path`, which has no links in it. Follows the
    /// access check of acl(5).
    fn rights(&self, root: &Root, path: &Path, metadata: &Metadata) -> u32 {
        const USER: u32 = 2;
        const OWNING_GROUP: u32 = 4;
        const GROUP: u32 = 8;
        let mode = metadata.mode();
        if self.is_user(metadata.uid()) {
            return mode >> 6;
        }
        let entries = access_list(root, path).unwrap_or_else(|| vec![(OWNING_GROUP, 0o7, 0)]);
        let granted = |applies: &dyn Fn(u32, u32) -> bool| {
            let own = entries.iter().filter(|&&(tag, _, id)| applies(tag, id));
            own.map(|&(_, rights, _)| rights).reduce(|a, b| a | b)
        };
        let as_user = granted(&|tag, id| tag == USER && self.is_user(id));
        let as_member = granted(&|tag, id| match tag {
            OWNING_GROUP => self.is_member(metadata.gid()),
            _ => tag == GROUP && self.is_member(id),
        });
        // With an access control list, the mode's group bits are the list's mask.
        as_user
            .or(as_member)
            .map_or(mode, |rights| rights & (mode >> 3))
    }
}

/// The tag, the rights and the id of each entry, if `path` has an access control list.
fn access_list(root: &Root, path: &Path) -> Option<Vec<(u32, u32, u32)>> {
    let real = root.path().join(path.strip_prefix("/").ok()?);
    let bytes = xattr::get(real, "system.posix_acl_access").ok()??;
    let (entries, _) = bytes.get(4..)?.as_chunks();
    let entry = |&[tag, _, rights, _, a, b, c, d]: &[u8; 8]| {
        (tag.into(), rights.into(), u32::from_le_bytes([a, b, c, d]))
    };
    Some(entries.iter().map(entry).collect())
}

impl From<&UnreadablePath> for Diagnostic {
    fn from(UnreadablePath { path, is_directory }: &UnreadablePath) -> Self {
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
