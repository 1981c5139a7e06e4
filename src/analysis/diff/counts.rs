//! How many actions get looser and stricter, without a word on whom that concerns.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Comparison, Diff, Direction, Transition};
use crate::analysis::{Analysis, Diagram};
use crate::error::Result;
use crate::generate::is_generated;
use crate::model::Field;
use crate::profile::{Entry, Value};
use crate::text::count;

/// An action that changes in both directions counts in both.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    pub looser: usize,
    pub stricter: usize,
    /// The actions that may change for further requests.
    pub undetermined: usize,
}

/// "2 actions looser, 0 stricter".
impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} looser, {} stricter",
            count(self.looser, "action", "actions"),
            self.stricter
        )?;
        match self.undetermined {
            0 => Ok(()),
            open => write!(f, ", {open} undetermined"),
        }
    }
}

impl<'a> Comparison<'a> {
    /// The actions whose decisions can differ, if the two trees differ in rules files only. Where
    /// that is just the generated file, these are the actions whose lines differ, and those that
    /// they imply.
    pub fn ids_affected_by_rules(&self) -> BTreeSet<&'a str> {
        let others = |side: &Analysis<'a>| {
            let scripts = side.authority.engine().scripts().iter();
            scripts.map(|it| {
                (
                    &it.location,
                    (!is_generated(&it.location)).then_some(&it.source),
                )
            })
        };
        let both = self.old.generated.as_ref().zip(self.new.generated.as_ref());
        let both = both.filter(|(old, new)| old.differs_only_in_lines_from(new));
        let Some((old, new)) = both.filter(|_| others(&self.old).eq(others(&self.new))) else {
            return self.ids();
        };
        let actions = self.new.authority.actions();
        let ids = || actions.iter().map(|action| action.id.as_str());
        let differs = |id: &&str| {
            let sides = [old, new].map(|side| side.overrides().matching(id));
            let [old, new] = (sides.each_ref())
                .map(|lines| lines.split_at(lines.partition_point(|(_, it)| !it.is_mandatory)));
            [(old.0, new.0), (old.1, new.1)]
                .into_iter()
                .any(|(old, new)| {
                    (Field::ALL.into_iter())
                        .any(|field| !lines_in_force(old, field).eq(lines_in_force(new, field)))
                })
        };
        let changed: BTreeSet<_> = ids().filter(differs).collect();
        let is_affected = |id: &&str| {
            changed.contains(id)
                || actions
                    .impliers(id)
                    .any(|it| changed.contains(it.id.as_str()))
        };
        ids().filter(is_affected).collect()
    }

    /// Counts the actions `ids` as their [`Diff`] would. The evaluator is asked only about those that
    /// the analysis alone leaves open.
    pub fn counts(&self, ids: &BTreeSet<&'a str>) -> Result<Counts> {
        let (mut counts, mut open) = (Counts::default(), BTreeSet::new());
        for id in ids {
            let mut found = self.directions(&self.transitions(id, None)?);
            if found.is_empty()
                && let Some(root) = self.checked_root(id)?
            {
                found = self.directions(&self.transitions(id, Some(&root))?);
            }
            let is_certain = |direction| found.contains(&(direction, true));
            if found.iter().any(|&(direction, _)| !is_certain(direction)) {
                open.insert(*id);
                continue;
            }
            counts.looser += usize::from(is_certain(Direction::Looser));
            counts.stricter += usize::from(is_certain(Direction::Stricter));
        }
        if !open.is_empty() {
            let diff = Diff::without_summary(self, open, "")?;
            counts.looser += diff.actions_going(Direction::Looser).count();
            counts.stricter += diff.actions_going(Direction::Stricter).count();
            counts.undetermined = diff.undetermined_actions();
        }
        Ok(counts)
    }

    /// Each direction that some request may take, and whether that is certain.
    fn directions(&self, transitions: &Diagram<Option<Transition>>) -> Vec<(Direction, bool)> {
        let directions = self.space().map(transitions, |it| {
            it.as_ref()
                .map(|it| (it.direction, it.unknown_administrator().is_none()))
        });
        let Ok(examples) = self.space().examples(&directions) else {
            return vec![(Direction::Looser, false)];
        };
        let certainty = |(found, request): (&Option<_>, crate::analysis::Request)| {
            found.map(|(direction, is_known)| (direction, is_known && request.depends_on.is_none()))
        };
        examples.into_iter().filter_map(certainty).collect()
    }
}

/// What those of the lines `matching` an action say that can decide `field`, the last one first. It
/// is the same for a profile and for the generated file that is read back from it.
fn lines_in_force<'e>(
    matching: &'e [(usize, &'e Entry)],
    field: Field,
) -> impl Iterator<Item = impl PartialEq + 'e> {
    let with_say = move || {
        matching
            .iter()
            .rev()
            .map(|&(_, it)| it)
            .filter(move |it| it.has_say(field))
    };
    let general = with_say().find(|it| it.is_unconditional());
    let general = general.map_or(Value::Upstream, |it| it.values.get(field));
    (with_say().take_while(|it| !it.is_unconditional()))
        .map(move |it| (Some((&it.identity, &it.conditions)), it.values.get(field)))
        .chain([(None, general)])
}
