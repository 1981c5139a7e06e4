//! Whether an [`InsecurePath`] lets anybody but root change a file, given the host's accounts.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::accounts::Accounts;
use super::permissions::{InsecurePath, is_root};
use super::root::Root;
use crate::error::{Diagnostic, Result};

/// The error for `insecure_path`, unless only group root can write and root is its only member.
pub fn confirmed(root: &Root, insecure_path: &InsecurePath) -> Option<Diagnostic> {
    let mut error = Diagnostic::from(insecure_path);
    if insecure_path.by_root_group.is_empty() {
        return Some(error);
    }
    // With an ACL, the group's bits of the mode are the mask for other users and groups.
    let mut steps = insecure_path.by_root_group.iter();
    if let Some((path, _)) = steps.find(|(path, inode)| may_have_acl(root, path, *inode)) {
        error.message += &format!(", and {} may have an ACL", path.display());
        return Some(error);
    }
    error.message += &match other_member_of_root_group(root) {
        Ok(member) => format!(", and `{}` is in group root", member?),
        Err(_) => ", and the members of group root cannot be listed".to_owned(),
    };
    Some(error)
}

/// Fails if root is about to act on a file that somebody else could have written.
pub fn require(root: &Root, insecure_path: Option<&InsecurePath>) -> Result<(), Diagnostic> {
    let insecure_path = insecure_path.filter(|_| is_root());
    (insecure_path.and_then(|insecure_path| confirmed(root, insecure_path))).map_or(Ok(()), Err)
}

/// `path` is in the tree, or is an operand outside it. The inode tells which.
fn may_have_acl(root: &Root, path: &Path, inode: (u64, u64)) -> bool {
    let is_it = |candidate: &PathBuf| {
        (candidate.metadata()).is_ok_and(|found| (found.dev(), found.ino()) == inode)
    };
    let inside = root.path().join(path.strip_prefix("/").unwrap_or(path));
    let Some(real) = [inside, path.to_owned()].into_iter().find(is_it) else {
        return true;
    };
    match xattr::list_deref(real) {
        Ok(mut names) => {
            names.any(|name| name == "system.posix_acl_access" || name == "system.nfs4_acl")
        }
        Err(error) => error.raw_os_error() != Some(libc::ENOTSUP),
    }
}

/// A user other than root who has gid 0, as a listed member or as the primary group.
fn other_member_of_root_group(root: &Root) -> Result<Option<String>> {
    let accounts = Accounts::load(root)?;
    let groups = accounts
        .groups()
        .into_iter()
        .chain(accounts.group_by_gid(0)?);
    for member in groups
        .filter(|group| group.gid == 0)
        .flat_map(|group| group.members)
    {
        if accounts.user(&member)?.is_none_or(|user| user.uid != 0) {
            return Ok(Some(member));
        }
    }
    let mut users = accounts.users().into_iter();
    let primary = users.find(|user| user.gid == 0 && user.uid != 0);
    Ok(primary.map(|user| user.name))
}
