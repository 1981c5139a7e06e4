//! Whether an expectation that fails after a change was failing before it.

use super::requirement::Requirement;
use super::scope::Scope;
use super::{Expectation, Version, version1};
use crate::analysis::Source;
use crate::analysis::diff::Comparison;
use crate::error::Result;
use crate::explain::explanation::Explainer;

/// Whether it is proved that `expectation` fails on the new side only for requests for which it
/// fails on the old side too. The two sides have the same actions and accounts.
pub fn fails_only_as_before(comparison: &Comparison, expectation: &Expectation) -> Result<bool> {
    let (space, explainer) = (comparison.space(), Explainer::new(comparison.new.authority));
    let [old, new] = [&comparison.old, &comparison.new].map(|analysis| Requirement {
        analysis,
        explainer: &explainer,
        expectation,
        version: expectation.version,
    });
    let mut further = Vec::new();
    for action in new.analysis.authority.actions().iter() {
        if !expectation.is_about(&action.id) {
            continue;
        }
        // The old rules do not tell which file a line came from, so it may be that of `decided_by`.
        let decisions = old.analysis.decisions(action);
        let by_lines = space.filter(&decisions, |it| matches!(it.source, Source::Entry(_)));
        let elsewhere = space.minus(old.decided_elsewhere(action), by_lines);
        let before = space.or(old.wrong_answers(action)?, elsewhere);
        further.push(space.minus(new.violations(action)?, before));
    }
    let scope = Scope::of(new.analysis, expectation)?;
    Ok(further.into_iter().all(|set| {
        let set = space.and(set, scope.set);
        space.is_empty(match expectation.version {
            Version::One => version1::with_usual_facts(space, expectation, set),
            Version::Two => set,
        })
    }))
}
