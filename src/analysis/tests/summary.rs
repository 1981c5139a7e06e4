//! The merged form of a diff against its exact changes.

use std::cmp::Reverse;

use crate::analysis::Set;
use crate::analysis::diff::{Comparison, Diff, Effect};

/// Checks that each change is within the facts that the summary gives for its action and effect, with
/// what it was before, and that each fact about a result is true.
#[track_caller]
pub(super) fn assert_is_complete_and_true(comparison: &Comparison, diff: &Diff, context: &str) {
    let space = comparison.space();
    for (place, action) in diff.actions.iter().enumerate() {
        let sections = || (diff.summary.sections.iter()).filter(|it| it.actions.contains(&place));
        for change in &action.changes {
            for effect in Effect::all_of(&change.transition) {
                let facts = sections()
                    .filter(|it| it.effect == effect)
                    .flat_map(|it| &it.facts);
                let mut facts =
                    facts.filter(|it| it.before.contains(&change.transition.before.result));
                let is_covered = match change.condition.set {
                    Set::NONE => {
                        facts.any(|it| it.condition.to_string() == change.condition.to_string())
                    }
                    _ => {
                        let told = space.any(facts.map(|it| it.condition.requests(space)));
                        space.is_empty(space.minus(change.condition.requests(space), told))
                    }
                };
                assert!(
                    is_covered,
                    "{change:?} on {} is left out\n{context}",
                    action.id
                );
            }
        }
        let Some(installed) = comparison.new.authority.actions().get(&action.id) else {
            continue;
        };
        let results = comparison.new.results(installed);
        for section in sections().filter(|_| comparison.is_one_host) {
            let Effect::Result(_, Reverse(after)) = section.effect else {
                continue;
            };
            let others = space.filter(&results, |&it| Some(it) != after);
            for fact in &section.facts {
                let wrong = space.and(fact.condition.requests(space), others);
                assert!(
                    space.is_empty(wrong),
                    "{fact:?} is false of {}\n{context}",
                    action.id
                );
            }
        }
    }
}
