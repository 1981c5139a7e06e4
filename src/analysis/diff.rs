//! The decisions that differ between two states of a host.

use std::collections::BTreeSet;

use serde::Serialize;

use super::cast::{Actor, Cast};
use crate::authority::rules::bulk::{BulkEvaluation, BulkQuery};
use crate::authority::{Authority, Decision, Depth, Options};
use crate::error::Result;
use crate::generate::installed::Installed;
use crate::generate::is_generated;
use crate::model::{Authorization, Session, Triple};
use crate::profile::{ActionPattern, Value};
use crate::system::parallel;
use crate::system::root::Root;

/// Up to this many people, each is tried.
const MOST_PEOPLE: usize = 100;

/// Decisions worked out at once, which bounds the memory that a large host needs.
const CELLS_AT_ONCE: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Looser,
    /// One side depends on a helper that was not run.
    Undetermined,
    Stricter,
}

/// One side of a change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// The action is not installed.
    Absent,
    Undetermined,
    /// The administrators are given only where they may have changed.
    Result(Authorization, Vec<String>),
}

#[derive(Debug)]
pub struct Change {
    /// An index into [`Diff::cast`].
    pub actor: usize,
    pub session: Session,
    pub before: Outcome,
    pub after: Outcome,
    pub direction: Direction,
}

#[derive(Debug)]
pub struct ChangedAction {
    pub id: String,
    pub description: String,
    pub changes: Vec<Change>,
}

/// A change in what the rules file says of an action that is not installed.
#[derive(Debug, Serialize)]
pub struct Dormant {
    pub action: String,
    pub before: Triple<Value>,
    pub after: Triple<Value>,
}

#[derive(Debug)]
pub struct Diff {
    pub cast: Cast,
    /// Sorted by id.
    pub actions: Vec<ChangedAction>,
    pub dormant: Vec<Dormant>,
    /// A helper that was not run, and that leaves some decisions open on either side.
    pub missing_helper: Option<String>,
}

impl Outcome {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Absent => "absent",
            Self::Undetermined => "undetermined",
            Self::Result(result, _) => result.as_str(),
        }
    }

    pub fn administrators(&self) -> &[String] {
        if let Self::Result(_, administrators) = self {
            administrators
        } else {
            &[]
        }
    }

    fn of(decision: Option<&Decision>) -> Self {
        let Some(decision) = decision else {
            return Self::Absent;
        };
        decision.result().map_or(Self::Undetermined, |result| {
            let administrators = decision
                .authenticators()
                .into_iter()
                .filter(|_| result.needs_administrator());
            Self::Result(result, administrators.map(str::to_owned).collect())
        })
    }

    fn towards(&self, after: &Self) -> Option<Direction> {
        // polkitd refuses an action that is not installed.
        let level = |outcome: &Self| {
            if let Self::Result(result, _) = outcome {
                *result
            } else {
                Authorization::No
            }
        };
        let gains_administrator = || {
            !self.administrators().is_empty()
                && after
                    .administrators()
                    .iter()
                    .any(|name| !self.administrators().contains(name))
        };
        match (self, after) {
            _ if self == after => None,
            (Self::Undetermined, _) | (_, Self::Undetermined) => Some(Direction::Undetermined),
            (Self::Absent, _) | (_, Self::Absent) if level(self) == level(after) => None,
            _ if level(after) > level(self) || gains_administrator() => Some(Direction::Looser),
            _ => Some(Direction::Stricter),
        }
    }
}

impl Diff {
    /// Compares two trees. Descriptions are in `locale`.
    pub fn between(before: &Root, after: &Root, options: Options, locale: &str) -> Result<Self> {
        let (old, new) = both(|root| Authority::load_with(root, options), before, after)?;
        let cast = Cast::gather(&[&old, &new], MOST_PEOPLE)?;
        // Our rules file has no say in who the administrators are, but a foreign one may have.
        let adds_administrators = |authority: &Authority| {
            generated(authority)
                .is_some_and(|source| memchr::memmem::find(source, b"addAdminRule").is_some())
        };
        let same_host = before.path() == after.path()
            && !adds_administrators(&old)
            && Installed::read_administrators(before)?.map(|it| it.content)
                == Installed::read_administrators(after)?.map(|it| it.content);
        let depth = if same_host {
            Depth::Result
        } else {
            Depth::Authenticators
        };
        let ids: BTreeSet<_> = old
            .actions()
            .iter()
            .chain(new.actions().iter())
            .map(|action| action.id.as_str())
            .collect();
        let ids: Vec<_> = ids.into_iter().collect();
        let (old_subjects, new_subjects) = (
            cast.subjects(&old, &Session::ALL)?,
            cast.subjects(&new, &Session::ALL)?,
        );
        let mut diff = Self {
            actions: Vec::new(),
            dormant: dormant(&old, &new)?,
            missing_helper: None,
            cast,
        };
        for ids in ids.chunks((CELLS_AT_ONCE / old_subjects.len()).max(1)) {
            let decide = |(authority, subjects): (&Authority, &[_])| {
                let actions: Vec<_> = ids
                    .iter()
                    .filter_map(|id| authority.actions().get(id))
                    .collect();
                authority.decide_all(&actions, subjects, depth)
            };
            let (old_decisions, new_decisions) =
                both(decide, (&old, &old_subjects), (&new, &new_subjects))?;
            let missing = old_decisions
                .iter()
                .chain(&new_decisions)
                .find_map(Decision::uncertainty);
            diff.missing_helper = diff
                .missing_helper
                .or_else(|| missing.map(ToString::to_string));
            let (mut old_rows, mut new_rows) = (
                old_decisions.chunks(old_subjects.len()),
                new_decisions.chunks(new_subjects.len()),
            );
            for id in ids {
                let (old_action, new_action) = (old.actions().get(id), new.actions().get(id));
                let changes = compare(
                    old_action.and_then(|_| old_rows.next()),
                    new_action.and_then(|_| new_rows.next()),
                    diff.cast.actors.len(),
                );
                if let Some(action) = new_action.or(old_action).filter(|_| !changes.is_empty()) {
                    diff.actions.push(ChangedAction {
                        id: action.id.clone(),
                        description: action.description(locale).to_owned(),
                        changes,
                    });
                }
            }
        }
        Ok(diff)
    }

    pub fn actor(&self, change: &Change) -> &Actor {
        self.cast
            .actors
            .get(change.actor)
            .unwrap_or(&Actor::Anybody)
    }
}

/// Does `work` for two inputs at once, each side having a rules worker of its own.
fn both<I: Sync + Copy, O: Send>(
    work: impl Fn(I) -> Result<O> + Sync,
    first: I,
    second: I,
) -> Result<(O, O)> {
    let (first, second) = parallel::both(|| work(first), || work(second));
    Ok((first?, second?))
}

/// The changes in one action, given its decisions for each actor in [`Session::ALL`].
fn compare(before: Option<&[Decision]>, after: Option<&[Decision]>, actors: usize) -> Vec<Change> {
    let mut changes: Vec<Change> = Vec::new();
    let cells = (0..actors).flat_map(|actor| Session::ALL.map(|session| (actor, session)));
    for (cell, (actor, session)) in cells.enumerate() {
        let outcome = |decisions: Option<&[Decision]>| {
            Outcome::of(decisions.and_then(|decisions| decisions.get(cell)))
        };
        let (before, after) = (outcome(before), outcome(after));
        // A service takes the same field as a remote login, so it is only shown where it differs.
        let as_remote = |other: &Change| {
            (other.session, &other.before, &other.after) == (Session::Remote, &before, &after)
        };
        let repeats = session == Session::None
            && changes
                .iter()
                .rev()
                .take_while(|other| other.actor == actor)
                .any(as_remote);
        if let Some(direction) = before.towards(&after).filter(|_| !repeats) {
            changes.push(Change {
                actor,
                session,
                before,
                after,
                direction,
            });
        }
    }
    changes
}

fn generated(authority: &Authority) -> Option<&[u8]> {
    authority
        .engine()
        .scripts()
        .iter()
        .find(|script| is_generated(&script.location))
        .map(|script| script.source.as_slice())
}

/// Compares what the two rules files say, for any user, of the ids that they hold and that neither
/// side has installed.
fn dormant(old: &Authority, new: &Authority) -> Result<Vec<Dormant>> {
    let scripts = [old, new]
        .into_iter()
        .flat_map(|authority| authority.engine().scripts())
        .filter(|script| is_generated(&script.location));
    let is_dormant = |id: &String| {
        let installed = |pattern: ActionPattern| match pattern.is_glob() {
            true => new
                .actions()
                .iter()
                .any(|action| pattern.matches(&action.id)),
            false => old.actions().get(id).or(new.actions().get(id)).is_some(),
        };
        id.contains('.')
            && id.len() > 1
            && ActionPattern::new(id).is_ok_and(|pattern| !installed(pattern))
    };
    let ids: BTreeSet<_> = scripts
        .flat_map(|script| script.literals())
        .filter(is_dormant)
        .collect();
    if ids.is_empty() || generated(old) == generated(new) {
        return Ok(Vec::new());
    }
    let probes = [BulkQuery {
        identity: None,
        details: Default::default(),
        actions: ids.iter().map(Into::into).collect(),
    }];
    let start =
        |authority| BulkEvaluation::start(generated(authority).unwrap_or_default(), &probes);
    // A file that no generator wrote has no table, and so no rows.
    let [before, after] = [start(old)?, start(new)?].map(|survey| survey.finish().ok()?.ok());
    let row = |results: &Option<Vec<Option<Authorization>>>, row: usize| {
        Triple::from_fn(|field| {
            let result = results
                .as_ref()
                .and_then(|results| *results.get(3 * row + field as usize)?);
            result.map_or(Value::Upstream, Value::Result)
        })
    };
    let rows = ids.iter().enumerate().map(|(index, action)| Dormant {
        action: action.clone(),
        before: row(&before, index),
        after: row(&after, index),
    });
    Ok(rows.filter(|row| row.before != row.after).collect())
}
