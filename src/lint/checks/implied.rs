//! `implied-grant`: a line or a rule restricts an action, and `imply` grants it all the same.

use std::collections::HashMap;

use super::Best;
use crate::analysis::Outcome;
use crate::error::{Location, Result, Severity};
use crate::explain::effect::{Cause, ineffective_entries};
use crate::lint::context::is_answer;
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut defeats = Best::new();
    let (analysis, actions) = (&context.analysis, context.authority.actions());
    for action in actions
        .iter()
        .filter(|it| actions.impliers(&it.id).next().is_some())
    {
        let (own, decisions) = (analysis.own(action), analysis.decisions(action));
        let defeated = context.space.zip(&own, &decisions, |own, decided| {
            let by = decided.implied_by.clone().filter(|_| is_answer(own))?;
            Some((own.clone(), by, decided.clone()))
        });
        for ((own, by, grant), example) in context.examples(action, &defeated) {
            let places = analysis
                .location(action, &own)
                .zip(analysis.location(action, &grant));
            let Some((restricted, granted)) = places else {
                continue;
            };
            let severity = severity(context, (&restricted, own.result), (&granted, &grant));
            let rank = (
                example.request.depends_on.is_some(),
                severity,
                !context.is_candidate(&granted),
                context.rank(&example),
            );
            defeats.offer(
                restricted,
                rank,
                (severity, example, own.result, by, granted),
            );
        }
    }
    let defeats: Vec<_> = defeats.into_items().collect();
    let mut fixes = fixes(context, defeats.iter().map(|(restricted, _)| restricted))?;
    let mut findings = Vec::new();
    for (restricted, (severity, example, stated, by, granted)) in &defeats {
        let witness = context.confirm(example, restricted, |_, decision| {
            Ok(decision.own == *stated && decision.implied_by.is_some())
        })?;
        let Some(witness) = witness else {
            continue;
        };
        let message = format!(
            "this says `{stated}` on {witness}, but the result is `yes`: {by} implies it, \
             and {granted} allows that"
        );
        let impliers = actions.impliers(&example.action.id);
        let impliers: Vec<_> = impliers.map(|action| action.id.as_str()).collect();
        let help = (fixes.remove(restricted)).unwrap_or_else(|| {
            format!("restrict what implies it as well: {}", impliers.join(", "))
        });
        let annotation = context
            .authority
            .actions()
            .get(by)
            .map(|action| &action.location);
        let finding = Finding::new(
            Code::ImpliedGrant,
            *severity,
            context.about(restricted, message).help(help),
        );
        findings.push(
            finding
                .shown_by(witness)
                .involving([granted])
                .involving(annotation),
        );
    }
    Ok(findings)
}

/// A grant that brings along what a profile only asks a password for is what `imply` is for. It is
/// more than a note if a package makes it where the profile could have prevented that.
fn severity(
    context: &LintContext,
    (restricted, stated): (&Location, Authorization),
    (granted, grant): (&Location, &Outcome),
) -> Severity {
    let is_of_a_package = context.layer(granted).is_none()
        && !context.is_own(granted)
        && !context.is_before_profiles(grant);
    let undoes_profile =
        context.layer(restricted).is_some() && (is_of_a_package || stated == Authorization::No);
    if context.is_own(restricted) || undoes_profile {
        Severity::Warning
    } else {
        Severity::Note
    }
}

/// For those of `places` that are lines of a profile, the lines that would make them hold.
fn fixes<'a>(
    context: &LintContext,
    places: impl Iterator<Item = &'a Location>,
) -> Result<HashMap<Location, String>> {
    let entries: Vec<_> = places.filter_map(|place| context.entry_at(place)).collect();
    if entries.is_empty() {
        return Ok(HashMap::new());
    }
    let found = ineffective_entries(&context.analysis, &context.policy().overrides, entries)?;
    let implied = found
        .iter()
        .filter(|it| matches!(it.cause, Cause::Implied { .. }));
    Ok(implied
        .filter_map(|it| {
            Some((
                it.entry.location.clone(),
                it.warning(context.authority).help?,
            ))
        })
        .filter(|(_, help)| !help.is_empty())
        .collect())
}
