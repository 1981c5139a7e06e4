//! The checks, each for one kind of fault.

mod access;
mod denials;
mod entries;
mod failures;
mod ignored;
mod implied;
mod impossible;
mod misplaced;
mod pkla_order;
mod risky;
mod shadowed;
mod state;
mod syntax;
mod uncovered;
mod unknown_actions;
mod unknown_identities;
mod unreturned;
mod wide;

use std::collections::{BTreeMap, BTreeSet};

use super::{Finding, LintContext};
use crate::error::Result;

type LintCheck = fn(&LintContext) -> Result<Vec<Finding>>;

const CHECKS: &[LintCheck] = &[
    access::check,
    denials::check,
    entries::check,
    failures::check,
    ignored::check,
    implied::check,
    impossible::check,
    misplaced::check,
    pkla_order::check,
    risky::check,
    shadowed::check,
    syntax::check,
    uncovered::check,
    unknown_actions::check,
    unknown_identities::check,
    unreturned::check,
    wide::check,
    // Last, since it reports what the others could not settle.
    state::check,
];

pub fn run(context: &LintContext) -> Result<Vec<Finding>> {
    let found: Result<Vec<_>> = CHECKS.iter().map(|check| check(context)).collect();
    Ok(found?.concat())
}

/// The end of a message about the action `told`, for the other `actions` that it is true of.
fn likewise<'a>(actions: impl Iterator<Item = &'a str>, told: &str) -> String {
    const MOST_NAMED: usize = 3;
    let others = Vec::from_iter(actions.filter(|&id| id != told).collect::<BTreeSet<_>>());
    match others.len() {
        0 => String::new(),
        1..=MOST_NAMED => format!("; likewise on {}", others.join(", ")),
        many => format!("; likewise on {many} more actions"),
    }
}

/// For each key, the first item of the lowest rank.
struct Best<K, R, T>(BTreeMap<K, (R, T)>);

impl<K: Ord, R: Ord, T> Best<K, R, T> {
    fn new() -> Self {
        Self(BTreeMap::new())
    }

    fn offer(&mut self, key: K, rank: R, item: T) {
        if self.0.get(&key).is_none_or(|(best, _)| rank < *best) {
            self.0.insert(key, (rank, item));
        }
    }

    fn into_items(self) -> impl Iterator<Item = (K, T)> {
        self.0.into_iter().map(|(key, (_, item))| (key, item))
    }
}
