//! What the generated file says of actions that are not installed.

use std::collections::BTreeSet;

use serde::Serialize;

use super::Comparison;
use crate::analysis::{Analysis, Request};
use crate::authority::rules::Chain;
use crate::generate::is_generated;
use crate::model::{Field, Session, Triple};
use crate::profile::{ActionPattern, Overrides, Statement, Value};

/// A change in what a user whom no line names would get, once the action is installed.
#[derive(Debug, Serialize)]
pub struct Dormant {
    pub action: String,
    pub before: Triple<Value>,
    pub after: Triple<Value>,
}

pub fn between(comparison: &Comparison) -> Vec<Dormant> {
    let sides = [&comparison.old, &comparison.new];
    let is_installed = |pattern: ActionPattern| match pattern.is_glob() {
        true => comparison
            .new
            .authority
            .actions()
            .iter()
            .any(|action| pattern.matches(&action.id)),
        false => sides
            .iter()
            .any(|side| side.authority.actions().get(pattern.as_str()).is_some()),
    };
    let ids: BTreeSet<_> = sides.into_iter().flat_map(listed).collect();
    let ids = ids
        .into_iter()
        .filter(|id| ActionPattern::new(id).is_ok_and(|it| !is_installed(it)));
    let compare = |id: &str| {
        let [before, after] = sides.map(|side| row(side, id));
        (before != after).then(|| Dormant {
            action: id.to_owned(),
            before,
            after,
        })
    };
    ids.filter_map(compare).collect()
}

fn is_in_generated_file(analysis: &Analysis, position: usize) -> bool {
    analysis
        .rule_location(Chain::Results, position)
        .is_some_and(is_generated)
}

/// The ids and globs in the file, whether we wrote it or another tool did.
fn listed<'a>(analysis: &'a Analysis) -> impl Iterator<Item = &'a str> {
    let ours = analysis
        .stated_lines()
        .into_iter()
        .flat_map(|it| it.entries());
    let named = analysis.named_actions(Chain::Results);
    let theirs = named
        .filter(|&(id, position)| id.contains('.') && is_in_generated_file(analysis, position));
    ours.map(|entry| entry.action.as_str())
        .chain(theirs.map(|(id, _)| id))
}

fn row(analysis: &Analysis, id: &str) -> Triple<Value> {
    if let Some(overrides) = analysis.stated_lines() {
        let matching = overrides.matching(id);
        return Triple::from_fn(|field| {
            Overrides::last_say(&matching, field, Statement::is_unconditional)
                .map_or(Value::Upstream, |(_, it)| it.values.get(field))
        });
    }
    let mut answers = analysis.answers(id);
    answers.retain(|&(position, _)| is_in_generated_file(analysis, position));
    Triple::from_fn(|field| {
        let request = Request::new(match field {
            Field::Any => Session::Remote,
            Field::Inactive => Session::Inactive,
            Field::Active => Session::Active,
        });
        let mut outcomes = answers
            .iter()
            .filter_map(|(_, it)| analysis.space.value_at(it, &request).ok()?.as_ref());
        outcomes
            .next()
            .map_or(Value::Upstream, |outcome| Value::Result(outcome.result))
    })
}
