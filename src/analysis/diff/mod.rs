//! The decisions that differ between two states of a host.

mod accounts;
mod annotations;
mod changes;
mod comparison;
mod counts;
mod dormant;
mod root;
mod summary;

use std::collections::BTreeSet;

use changes::Collector;
pub use comparison::{AdministratorSet, Comparison, Direction, SideDecision, Transition};
pub use counts::Counts;
pub use dormant::Dormant;
pub use root::{RootGrant, RootGrants};
pub use summary::{Effect, Fact, Section, Summary};

use super::sets::{Condition, Undetermined};
use crate::error::Result;

/// The requests of one condition, and how their decision changes.
#[derive(Debug)]
pub struct Change {
    pub transition: Transition,
    /// The evaluator has confirmed its example in each of its logins.
    pub condition: Condition,
    /// Today's login accounts that meet the condition.
    pub accounts: Vec<String>,
    /// Whether it is about accounts that were compared one by one.
    is_of_account: bool,
}

#[derive(Debug)]
pub struct ChangedAction {
    pub id: String,
    pub description: String,
    pub changes: Vec<Change>,
}

/// Requests for an action of which it is not known whether their decision changes.
#[derive(Debug)]
pub struct OpenQuestion {
    pub action: String,
    pub reason: Undetermined,
    /// False if they can only get stricter.
    pub may_loosen: bool,
}

/// If `actions` and `undetermined` are empty, it is proved that no decision changes.
#[derive(Debug)]
pub struct Diff {
    /// Sorted by id.
    pub actions: Vec<ChangedAction>,
    /// The same changes, merged.
    pub summary: Summary,
    pub root: RootGrants,
    pub undetermined: Vec<OpenQuestion>,
    pub dormant: Vec<Dormant>,
    /// The login accounts that are left out of each [`Change::accounts`], for being too many.
    pub accounts_left_out: usize,
}

impl Diff {
    /// Descriptions are in `locale`.
    pub fn of(comparison: &Comparison, locale: &str) -> Result<Self> {
        Self::of_actions(comparison, comparison.ids(), locale)
    }

    /// The same, where it is known that only the actions `ids` can differ.
    pub fn of_actions<'a>(
        comparison: &Comparison<'a>,
        ids: BTreeSet<&'a str>,
        locale: &str,
    ) -> Result<Self> {
        let diff = Self::without_summary(comparison, ids, locale)?;
        let summary = Summary::of(comparison, &diff.actions);
        let root = RootGrants::of(comparison, &diff.actions, &summary.sections);
        Ok(Self {
            summary,
            root,
            ..diff
        })
    }

    /// As [`Diff::of_actions`] with `summary` and `root` left empty, for a diff that is not shown.
    pub fn without_summary<'a>(
        comparison: &Comparison<'a>,
        ids: BTreeSet<&'a str>,
        locale: &str,
    ) -> Result<Self> {
        let compare = |id| Ok((id, comparison.transitions(id, None)?));
        let general: Vec<_> = ids.into_iter().map(compare).collect::<Result<_>>()?;
        let (accounts, mut collector) =
            (comparison.changed_accounts()?, Collector::new(comparison));
        for (id, transitions) in &general {
            collector.add(id, transitions, None)?;
            collector.add_changed_annotations(id);
            let matters = (!accounts.is_empty()).then(|| comparison.depends_on(id));
            for pair in accounts
                .iter()
                .filter(|pair| matters.as_ref().is_some_and(|matters| matters(pair)))
            {
                collector.add(
                    id,
                    &comparison.own_transitions(id, transitions, pair)?,
                    Some(pair),
                )?;
            }
            if let Some(root) = comparison.checked_root(id)? {
                collector.add(id, &comparison.transitions(id, Some(&root))?, Some(&root))?;
            }
        }
        let (mut changes, mut undetermined) = collector.finish()?;
        let accounts_left_out = comparison.name_accounts(changes.iter_mut().map(|(_, it)| it))?;
        undetermined.sort_by(|a, b| (&a.action, &a.reason).cmp(&(&b.action, &b.reason)));
        let mut actions: Vec<ChangedAction> = Vec::new();
        for (id, change) in changes {
            if actions.last().is_none_or(|last| last.id != id) {
                let mut sides = [&comparison.new, &comparison.old].into_iter();
                let action = sides.find_map(|side| side.authority.actions().get(id));
                actions.push(ChangedAction {
                    id: id.to_owned(),
                    description: action
                        .map(|it| it.description(locale).to_owned())
                        .unwrap_or_default(),
                    changes: Vec::new(),
                });
            }
            if let Some(last) = actions.last_mut() {
                last.changes.push(change);
            }
        }
        Ok(Self {
            actions,
            summary: Summary::default(),
            root: RootGrants::default(),
            undetermined,
            dormant: dormant::between(comparison),
            accounts_left_out,
        })
    }

    /// How many actions have requests of which it is not known whether their decision changes.
    pub fn undetermined_actions(&self) -> usize {
        (self.undetermined.chunk_by(|a, b| a.action == b.action)).count()
    }

    /// The actions with a change in `direction`.
    pub fn actions_going(&self, direction: Direction) -> impl Iterator<Item = &ChangedAction> {
        (self.actions.iter()).filter(move |action| {
            action
                .changes
                .iter()
                .any(|it| it.transition.direction == direction)
        })
    }
}
