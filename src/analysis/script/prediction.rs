//! Checks the interpreter against Duktape on the host's own rules.
//!
//! A witness is confirmed by running it, but the answer that there is none rests on the interpreter
//! alone. So each rule runs in Duktape on an example of each of its replies and of the paths through
//! its code. A rule that replies otherwise than predicted is undetermined for all requests.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::reply::{Fault, Reply};
use crate::analysis::administrators::Administrator;
use crate::analysis::sets::{Input, Request, Set, Space};
use crate::authority::Authority;
use crate::authority::rules::{self, Chain, Failure};

/// Examples for the replies of one rule, and again for its paths. They are spread over a longer list.
const MOST_EXAMPLES: usize = 24;

/// What the interpreter expects of one rule for one request.
pub struct Prediction {
    position: usize,
    action: String,
    request: Request,
    /// `None` if the rule declines.
    reply: Option<Reply>,
}

/// What the interpreter made of one rule.
pub struct RuleModel<'m> {
    pub position: usize,
    /// The requests that the rule does not decline, with `None` where its reply is not known.
    pub replies: Vec<(Set, Option<&'m Reply>)>,
    /// The requests that get to each point of its code.
    pub paths: &'m [Set],
}

impl RuleModel<'_> {
    /// Predictions for some of `actions`, and for the ids that the rule names.
    pub fn predictions(&self, space: &Space, actions: &[&str]) -> Vec<Prediction> {
        let replies = Vec::from_iter(self.replies.iter().map(|(set, _)| *set));
        let (mut sets, mut examples) = (FxHashSet::default(), FxHashSet::default());
        let example = |set| {
            let (action, set) = with_some_action(space, set, actions)?;
            Some((action, space.example(set).ok()??))
        };
        (spread(&replies).chain(spread(self.paths)))
            .filter(|&set| sets.insert(set))
            .filter_map(example)
            .filter(|example| examples.insert(example.clone()))
            .filter_map(|(action, request)| self.predict(space, action, request))
            .collect()
    }

    /// `None` if the reply is not known. An example need not be in the set that it was taken from,
    /// since inputs that compare two others are not independent of them.
    fn predict(&self, space: &Space, action: String, request: Request) -> Option<Prediction> {
        let mut expected = None;
        for &(set, reply) in &self.replies {
            let set = narrow(space, set, &action);
            if *space.value_at(&set.into(), &request).ok()? {
                expected = Some(reply?);
            }
        }
        Some(Prediction {
            position: self.position,
            action,
            request,
            reply: expected.cloned(),
        })
    }
}

impl Prediction {
    fn is_met_by(&self, actual: &rules::Reply) -> bool {
        use rules::Reply as Actual;
        match (&self.reply, actual) {
            (None | Some(Reply::AltersRequest), Actual::Nothing) => true,
            (Some(Reply::Result(result)), Actual::Result(actual)) => result == actual,
            (Some(Reply::Local(answer)), Actual::Result(actual)) => answer.result == *actual,
            (Some(Reply::Fails(fault)), Actual::Failed(failure)) => matches!(
                (fault, failure),
                (Fault::Throws, Failure::Threw(_))
                    | (Fault::UnknownResult, Failure::UnknownResult(_))
                    | (Fault::NotAString, Failure::NotAString(_))
            ),
            (Some(Reply::Administrators(list)), Actual::Identities(actual)) => {
                let identity = |administrator: &Administrator| match administrator {
                    Administrator::Asker => format!("unix-user:{}", self.request.subject().user),
                    other => other.to_string(),
                };
                let actual = actual.split(',').filter(|it| !it.is_empty());
                list.iter().any(Administrator::is_unknown) || list.iter().map(identity).eq(actual)
            }
            _ => false,
        }
    }
}

/// The positions of the rules of `chain` that Duktape runs otherwise than `predictions` say. If the
/// engine fails, none of the rules has been checked, and all count.
pub fn mispredicted(
    authority: &Authority,
    chain: Chain,
    predictions: &[Prediction],
) -> BTreeSet<usize> {
    let questions = (predictions.iter()).map(|it| (it.position, &*it.action, it.request.subject()));
    let Ok(replies) = authority.ask_single_rules(chain, questions) else {
        return predictions.iter().map(|it| it.position).collect();
    };
    let pairs = predictions.iter().zip(replies);
    pairs
        .filter(|(it, reply)| reply.as_ref().is_some_and(|reply| !it.is_met_by(reply)))
        .map(|(it, _)| it.position)
        .collect()
}

/// What is left of a set that tests the action's id when that is `action`.
pub fn narrow(space: &Space, set: Set, action: &str) -> Set {
    let (named, others) = space.by_constant(set, &Input::Action);
    let named = named.into_iter().find(|(id, _)| **id == *action);
    named.map_or_else(
        || space.follow(others, &Input::Action, action),
        |(_, set)| set,
    )
}

/// An id for which `set` may have requests, and those requests: one that it names, or of `actions`.
fn with_some_action(space: &Space, set: Set, actions: &[&str]) -> Option<(String, Set)> {
    let (named, others) = space.by_constant(set, &Input::Action);
    let unnamed = (actions.iter())
        .filter(|id| others != Set::NONE && !named.iter().any(|(name, _)| **name == ***id))
        .map(|id| (*id, space.follow(others, &Input::Action, id)));
    let mut all = named.iter().map(|(id, set)| (&**id, *set)).chain(unnamed);
    let (id, set) = all.find(|(_, set)| *set != Set::NONE)?;
    Some((id.to_owned(), set))
}

fn spread(sets: &[Set]) -> impl Iterator<Item = Set> {
    let step = sets.len().div_ceil(MOST_EXAMPLES).max(1);
    sets.iter().copied().step_by(step)
}
