//! `implied-grant`: a line or a rule restricts an action, and `imply` grants it all the same.

use std::collections::HashSet;

use super::Best;
use crate::analysis::Outcome;
use crate::error::{Location, Result, Severity};
use crate::lint::context::is_answer;
use crate::lint::remedy::remedies;
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut defeats = Best::new();
    let (analysis, actions) = (&context.analysis, context.authority.actions());
    for action in actions
        .iter()
        .filter(|it| context.concerns(it) && actions.impliers(&it.id).next().is_some())
    {
        let (own, decisions) = (analysis.own(action), analysis.decisions(action));
        let defeated = context.space.zip(&own, &decisions, |own, decided| {
            let by = decided.implied_by.clone().filter(|_| is_answer(own))?;
            Some((own.clone(), by, decided.clone()))
        });
        // A request that the change has opened makes the best witness.
        let sets = [context.granted(action), context.touched(action)]
            .into_iter()
            .enumerate();
        let examples = sets.flat_map(|(turn, set)| {
            let examples = context.examples(action, &context.part(&defeated, set));
            examples.into_iter().map(move |it| (turn, it))
        });
        for (turn, ((own, by, grant), example)) in examples {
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
                turn,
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
    let places = HashSet::<_>::from_iter(defeats.iter().map(|(restricted, _)| restricted));
    let remedies = remedies(analysis, &context.policy().overrides, |line| {
        places.contains(&line.location)
    });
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
        let remedy = remedies
            .iter()
            .find(|(line, _)| line.location == *restricted);
        let help = (remedy.and_then(|(_, it)| it.help())).unwrap_or_else(|| {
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
                .overruling(*stated)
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
        && !context.is_before_profiles(grant)
        && !context.is_from_blanket_grant(grant);
    let undoes_profile =
        context.layer(restricted).is_some() && (is_of_a_package || stated == Authorization::No);
    if context.is_own(restricted) || undoes_profile {
        Severity::Warning
    } else {
        Severity::Note
    }
}
