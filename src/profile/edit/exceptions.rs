//! The lines that are more specific than a new one, and which of them go on winning over it.
//!
//! Those that the administrator wrote in the local file do. Those of a profile do not. Those of a
//! drop-in do where they are stricter, as a copy of a grant would outlive its withdrawal.

use std::path::Path;

use super::precedence::{
    conflicts, covers, covers_but_for_action, has_any_say, is_stricter, only, specificity,
};
use super::{EntryLine, LocalFile};
use crate::error::{Diagnostic, Result};
use crate::model::{Field, Triple};
use crate::profile::mark::{self, Mark};
use crate::profile::{Entry, Statement, Value};

/// A line that is more specific than the new one, and has an effect on what that covers.
pub struct Exception<'a> {
    pub entry: &'a Entry,
    /// Its place among all entries.
    position: usize,
    /// `None` if it is in another file.
    pub line: Option<&'a EntryLine>,
    /// Its effect, narrowed to the action and the fields of the new line.
    pub effect: Statement,
    /// The part of that effect which it keeps.
    pub kept: Statement,
}

impl Exception<'_> {
    /// The part of its effect which the new `statement` changes.
    pub fn lost_to(&self, statement: &Statement) -> Statement {
        only(&self.effect, |field| {
            let value = self.effect.values.get(field);
            value != self.kept.values.get(field) && value != statement.values.get(field)
        })
    }

    /// Whether the line as it stands may win over the new `statement`.
    pub fn is_kept_whole(&self, statement: &Statement) -> bool {
        only(self.entry, |field| statement.has_say(field)).values == self.kept.values
    }

    /// The mark for a copy of it.
    pub fn mark(&self) -> Mark {
        let inherited = self.line.and_then(|line| line.mark.clone());
        inherited.unwrap_or_else(|| Mark::KeptFrom {
            file: self.entry.location.file.to_string(),
            owner: None,
        })
    }
}

impl LocalFile {
    /// The exceptions to `statement` among `entries`, in order. The entries end with our `lines`.
    pub(super) fn exceptions<'a>(
        &self,
        statement: &Statement,
        entries: &'a [Entry],
        lines: &'a [EntryLine],
    ) -> Vec<Exception<'a>> {
        let entries = entries.iter().enumerate();
        let relevant: Vec<_> = entries
            .filter(|(_, entry)| entry.competes_with(statement))
            .collect();
        let mut found: Vec<Exception<'a>> = Vec::new();
        for (at, &(position, entry)) in relevant.iter().enumerate() {
            if specificity(entry) <= specificity(statement) || !conflicts(entry, statement) {
                continue;
            }
            let line = self.line_of(entry, lines);
            let mut narrowed = only(entry, |field| statement.has_say(field));
            if entry.action.covers(&statement.action) {
                narrowed.action = statement.action.clone();
            }
            // For a line in another file, the outcome must not depend on an earlier `set` of ours.
            let later = |field: Field| {
                let later = relevant.iter().skip(at + 1).map(|&(_, later)| later);
                later.filter(move |later| {
                    later.has_say(field)
                        && (line.is_some() || !self.holds(later) || !later.is_about(statement))
                })
            };
            let effect = only(&narrowed, |field| {
                !later(field).any(|later| {
                    covers_but_for_action(later, entry)
                        && (later.action.covers(&narrowed.action)
                            || later.action.covers(&statement.action))
                })
            });
            let is_copy = line.is_some_and(|line| self.is_copy_from_elsewhere(line));
            let keep = |field: Field| {
                let (old, new) = (effect.values.get(field), statement.values.get(field));
                // Where the administrator put a less specific line last, a grant is not revived.
                let is_out_of_order = || {
                    later(field).any(|later| {
                        specificity(later) <= specificity(statement) && conflicts(later, &narrowed)
                    })
                };
                let is_kept = match line {
                    Some(_) if is_copy => old == new || is_stricter(old, new),
                    Some(_) => is_stricter(old, new) || !is_out_of_order(),
                    None => mark::is_local(&entry.location.file) && is_stricter(old, new),
                };
                // It has to go on winning over an exception before it, if with the new value.
                let this_field = only(&effect, |other| other == field);
                match found
                    .iter()
                    .any(|earlier| conflicts(&earlier.kept, &this_field))
                {
                    _ if is_kept => old,
                    true if covers(statement, &effect) => new,
                    true => old,
                    false => Value::Inherit,
                }
            };
            let kept = Statement {
                values: Triple::from_fn(keep),
                ..effect.clone()
            };
            if has_any_say(&effect) {
                found.push(Exception {
                    entry,
                    position,
                    line,
                    effect,
                    kept,
                });
            }
        }
        found
    }

    /// Whether `line` is a copy of a line in another file.
    pub(super) fn is_copy_from_elsewhere(&self, line: &EntryLine) -> bool {
        matches!(&line.mark, Some(Mark::KeptFrom { file, .. }) if Path::new(file) != self.path)
    }
}

/// Fails if a copy of `exception` after the new `statement` would take a decision from a line that
/// now wins over it. `passed` are the entries before the new line, and `others` the exceptions
/// that are put after the copy.
pub fn require_copyable(
    exception: &Exception,
    statement: &Statement,
    passed: &[Entry],
    others: &[&Exception],
) -> Result<()> {
    let copy = &exception.kept;
    let is_within = statement.action.covers(&copy.action);
    let is_unharmed = |later: &Entry| {
        let follows = |other: &&Exception| {
            other.entry.location == later.location && other.kept.action == later.action
        };
        let is_respected = |field| {
            let (ours, theirs) = (copy.values.get(field), later.values.get(field));
            !copy.has_say(field)
                || !later.has_say(field)
                || ours == theirs
                || (is_within && is_stricter(ours, theirs))
        };
        !conflicts(later, copy)
            || later.is_about(statement)
            || covers(statement, copy)
            || (is_within && specificity(later) > specificity(statement))
            || others.iter().any(follows)
            || Field::ALL.into_iter().all(is_respected)
    };
    let mut later = passed.iter().skip(exception.position + 1);
    match later.find(|later| !is_unharmed(later)) {
        None => Ok(()),
        Some(entry) => Err(Diagnostic::error(format!(
            "to keep its effect, `{copy}` would have to follow the new line, and would then win \
             over `{}` at {}",
            entry.statement, entry.location
        ))
        .at(exception.entry.location.clone())
        .help("put the lines in the order that you mean with `polkit-privs edit`")
        .into()),
    }
}
