//! A push: the profiles, drop-ins and expectations that a fleet manager wants, as one plan.

mod file_set;
mod record;

use std::path::{Path, PathBuf};

use super::{FileChange, Plan};
use crate::error::{Diagnostic, Error, Location, Result};
use crate::profile::sysconfig::{self, Mode};
use crate::system::journal;
use crate::system::root::Root;
pub use file_set::{FileSet, Kind};
pub use record::Owner;
use record::Ownership;

pub struct Push {
    /// `None` leaves the host's choice.
    pub profiles: Option<Vec<String>>,
    /// Each replaces all that `owner` pushed of its kind. A kind without one stays as it is.
    pub file_sets: Vec<FileSet>,
    pub owner: Owner,
    /// Whether to take over files that are in the way.
    pub adopt: bool,
    /// See [`Plan::retires_expectations`].
    pub retires_expectations: bool,
}

impl Push {
    pub fn plan(&self, root: &Root) -> Result<Plan> {
        let root = &journal::undone(root)?;
        let mut changes = Vec::new();
        if let Some(names) = &self.profiles {
            changes.extend(FileChange::profiles(root, names)?);
        }
        if !self.file_sets.is_empty() {
            changes.extend(self.file_changes(root)?);
        }
        let mut plan = Plan::apply(root, changes)?;
        plan.retires_expectations = self.retires_expectations;
        if plan.mode() != Mode::Set && plan.rules_differ() {
            return Err(Diagnostic::error(
                "nothing was changed, as CHECK_POLKIT_PRIVS would keep the push from taking effect",
            )
            .at(Location::file(sysconfig::PATH))
            .help("set it to \"set\", or leave this host out")
            .into());
        }
        Ok(plan)
    }

    /// The pushed files, the removal of those that they no longer hold, and the new record.
    fn file_changes(&self, root: &Root) -> Result<Vec<FileChange>> {
        let mut record = Ownership::read(root)?;
        let (mut changes, mut conflicts) = (Vec::new(), Vec::new());
        for FileSet { kind, files } in &self.file_sets {
            let unwanted: Vec<PathBuf> = record
                .files_of(&self.owner)
                .filter(|path| Kind::of(path) == Some(*kind) && !files.contains_key(*path))
                .cloned()
                .collect();
            for path in unwanted {
                record.forget(&path);
                if !is_replaced(root, &path)? {
                    let content = None;
                    changes.push(FileChange { path, content });
                }
            }
            for (path, content) in files {
                conflicts.extend(self.conflict(root, &record, path)?);
                record.assign(path, &self.owner);
                changes.push(FileChange {
                    path: path.clone(),
                    content: Some(content.clone()),
                });
            }
        }
        Error::check(conflicts)?;
        changes.push(record.change());
        Ok(changes)
    }

    /// Why the push may not write `path`, if so.
    fn conflict(&self, root: &Root, record: &Ownership, path: &Path) -> Result<Option<Diagnostic>> {
        const ADOPT: &str = "give yours another name; --adopt replaces this one and takes it over";
        let (message, help) = match record.owner_of(path) {
            _ if is_replaced(root, path)? => (
                "this is in the way of a pushed file, and is not a regular file".to_owned(),
                "remove it, or give yours another name",
            ),
            _ if self.adopt => return Ok(None),
            Some(owner) if *owner == self.owner => return Ok(None),
            Some(owner) => (format!("this file belongs to the push `{owner}`"), ADOPT),
            None if root.exists(path)? => (
                "this file is already there, and no push wrote it".to_owned(),
                ADOPT,
            ),
            None => return Ok(None),
        };
        let conflict = Diagnostic::error(message).at(Location::file(path));
        Ok(Some(conflict.help(help)))
    }
}

/// Whether `path` is something that no push writes, such as a link, and so somebody else's.
fn is_replaced(root: &Root, path: &Path) -> Result<bool> {
    let found = root.link_metadata(path)?;
    Ok(found.is_some_and(|found| !found.is_file()))
}
