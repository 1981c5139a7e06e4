//! `wide-condition`: a rule gives `*_keep` for some details only. polkitd keeps an authorization for
//! the action whatever the details, which is why a line with conditions may not give one.

use super::Best;
use crate::analysis::Source;
use crate::analysis::details::{as_mechanism_asks, is_detail};
use crate::error::{Result, Severity};
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, analysis, mut best) = (context.space, &context.analysis, Best::new());
    for (action, rules) in context.actions_with_rules() {
        let mut answers = rules
            .answers
            .iter()
            .flat_map(|(_, it)| it.values())
            .flatten();
        if !answers.any(|it| it.result.is_kept()) {
            continue;
        }
        let decisions = analysis.decisions(action);
        let keeping = space.map(&decisions, |outcome| {
            let is_of_rule = matches!(outcome.source, Source::Rule { .. });
            let place = (is_of_rule && outcome.result.is_kept())
                .then(|| analysis.location(action, outcome));
            Some((
                place.flatten().filter(|it| context.is_own(it))?,
                outcome.result,
            ))
        });
        for found @ (place, result) in keeping.values().iter().flatten() {
            let kept = space.certain(space.filter(&keeping, |it| it.as_ref() == Some(found)));
            let kept = as_mechanism_asks(space, action, kept);
            // A `no` of the administrator's that is defeated in this way is an `incomplete-denial`.
            let stricter = space.filter(&decisions, |it| {
                let is_own = || {
                    analysis
                        .location(action, it)
                        .is_some_and(|it| context.is_own(&it))
                };
                it.result < *result && !(it.result == Authorization::No && is_own())
            });
            let stricter = as_mechanism_asks(space, action, space.certain(stricter));
            let opened = context.of_same_users(action, [kept, stricter], is_detail);
            if let Some(example) = context.example(action, opened) {
                best.offer(place.clone(), context.rank(&example), (*result, example));
            }
        }
    }
    let mut findings = Vec::new();
    for (place, (result, example)) in best.into_items() {
        let witness = context.confirm(&example, &place, |_, decision| {
            Ok(decision.result().is_some_and(|it| it < result))
        })?;
        let message = format!(
            "this gives `{result}` for some details, and polkitd keeps that authorization for all \
             details, also where it should not count"
        );
        let plain = result.as_str().trim_end_matches("_keep").to_uppercase();
        let help = format!("return `polkit.Result.{plain}`, which is not kept");
        let diagnostic = context.about(&place, message).help(help);
        let finding = Finding::new(Code::WideCondition, Severity::Warning, diagnostic);
        findings.extend(witness.map(|it| finding.with_outcome(Some(it))));
    }
    Ok(findings)
}
