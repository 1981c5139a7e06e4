//! The checks, each for one kind of fault.

mod access;
pub mod administrators;
mod catch_all;
mod denials;
mod entries;
mod failures;
mod ignored;
mod implied;
mod impossible;
mod kept;
mod misplaced;
mod opensuse;
mod overridden;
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

use super::{Code, Finding, LintContext};
use crate::error::{Diagnostic, Result, Severity};

type LintCheck = fn(&LintContext) -> Result<Vec<Finding>>;

/// The checks whose findings a change of the profiles can add.
const OF_PROFILES: &[LintCheck] = &[
    denials::check,
    entries::check,
    ignored::rules,
    implied::check,
    impossible::details::in_lines,
    kept::check,
    overridden::check,
    risky::check,
    shadowed::by_lines,
    uncovered::check,
    unknown_actions::check,
    unknown_identities::check,
    wide::in_lines,
];

/// Those of them that count even on a host with no actions yet.
const WITHOUT_ACTIONS: &[LintCheck] = &[
    administrators::check,
    opensuse::check,
    shadowed::admin_rules,
];

/// The checks of other files, whose findings are the same whatever the profiles say.
const OF_OTHER_FILES: &[LintCheck] = &[
    access::check,
    catch_all::shadowed_rules,
    failures::check,
    ignored::pkla,
    impossible::details::in_rules,
    impossible::objects::check,
    misplaced::check,
    pkla_order::check,
    state::check,
    syntax::check,
    unreturned::check,
    wide::in_rules,
];

pub fn run(context: &LintContext) -> Result<Vec<Finding>> {
    let lists: &[_] = match context.change {
        None => &[WITHOUT_ACTIONS, OF_PROFILES, OF_OTHER_FILES],
        Some(_) if context.has_polkit => &[WITHOUT_ACTIONS, OF_PROFILES],
        Some(_) => &[WITHOUT_ACTIONS],
    };
    let mut findings = Vec::new();
    for check in lists.concat() {
        findings.extend(check(context)?);
    }
    findings.extend(state::undetermined(context));
    Ok(findings)
}

/// The grants that amount to root today, and a warning for whatever may hide one.
pub fn grants_of_root(context: &LintContext) -> Result<Vec<Finding>> {
    let mut findings = risky::check(context)?;
    findings.retain(|it| it.code == Code::RiskyGrant && it.diagnostic.severity != Severity::Note);
    let unsettled = context.undetermined.take().into_iter().map(|reason| {
        let message = format!("cannot tell whether this grants root: {}", reason.cause);
        let diagnostic = match &reason.location {
            Some(place) => context.about(place, message),
            None => Diagnostic::warning(message),
        };
        Finding::new(Code::NotChecked, Severity::Warning, diagnostic)
    });
    Ok(findings.into_iter().chain(unsettled).collect())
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
