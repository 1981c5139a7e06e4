//! The plan that takes back a recorded change.

use std::cell::LazyCell;

use super::history::{self, ChangeRecord, Invocation};
use super::{FileChange, Plan};
use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::system::journal;
use crate::system::root::Root;

pub struct Undo {
    pub plan: Plan,
    pub number: u64,
    /// As it was before this undo. If that says undone, the plan only installs the rules.
    pub record: ChangeRecord,
}

impl Undo {
    /// Takes back the change `number`, or else the last one that has not been undone.
    pub fn plan(root: &Root, number: Option<u64>) -> Result<Self> {
        let root = &journal::undone(root)?;
        let numbers = history::numbers(root)?;
        let (number, record) = match number {
            Some(number) if numbers.contains(&number) => {
                (number, ChangeRecord::read(root, number)?)
            }
            Some(number) => return Err(not_in_history(&format!("there is no change {number}"))),
            None => last_change(root, &numbers)?,
        };
        let mut plan = match record.undone {
            Some(_) => Plan::apply(root, Vec::new())?,
            None => Plan::apply(root, restorations(root, number, &record)?)?,
        };
        if record.undone.is_none() {
            let undone = ChangeRecord {
                undone: Some(Invocation::current()),
                replacements: replacements(&plan),
                ..record.clone()
            };
            plan.undoes = Some((number, undone.save_as(number)?));
        }
        Ok(Self {
            plan,
            number,
            record,
        })
    }
}

/// The last change that has not been undone. One whose undo was killed before it installed the
/// rules comes first, so that running the command again does not take back a second change.
fn last_change(root: &Root, numbers: &[u64]) -> Result<(u64, ChangeRecord)> {
    let pending = LazyCell::new(|| {
        Plan::apply(root, Vec::new()).map_or_else(|_| Vec::new(), |plan| replacements(&plan))
    });
    for &number in numbers {
        let record = ChangeRecord::read(root, number)?;
        let is_unfinished =
            || !pending.is_empty() && pending.iter().all(|it| record.replacements.contains(it));
        if record.undone.is_none() || is_unfinished() {
            return Ok((number, record));
        }
    }
    Err(not_in_history("there is no change to undo"))
}

/// For each generated file that `plan` replaces, a digest of its old and its new content.
fn replacements(plan: &Plan) -> Vec<[u8; 32]> {
    let files = plan.differing_files().filter(|_| plan.changes_rules());
    let contents = files.map(|file| [file.content(), file.wanted].map(Option::unwrap_or_default));
    contents
        .map(|both| journal::digest(&both.join(&0)))
        .collect()
}

/// Fails unless each file is as the change left it, or is already as it was before.
fn restorations(root: &Root, number: u64, record: &ChangeRecord) -> Result<Vec<FileChange>> {
    let (mut changes, mut edited) = (Vec::new(), Vec::new());
    for entry in record.files.iter().map(|file| &file.entry) {
        let present = root
            .read(&entry.path, limits::FILE_SIZE)?
            .map(|file| file.bytes);
        if !entry.is_new(present.as_deref()) && present != entry.old {
            let error = Diagnostic::error(format!(
                "this file has been edited since change {number}, so nothing was undone"
            ));
            edited.push(error.at(Location::file(&entry.path)).help(
                "undo the later changes first, or take the change back by hand; \
                 `polkit-privs history` shows its lines",
            ));
        }
        changes.push(FileChange {
            path: entry.path.clone(),
            content: entry.old.clone(),
        });
    }
    Error::check(edited)?;
    Ok(changes)
}

fn not_in_history(message: &str) -> Error {
    let help = format!(
        "`polkit-privs history` lists the last {} changes",
        limits::HISTORY
    );
    Diagnostic::error(message).help(help).into()
}
