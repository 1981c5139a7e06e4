//! `incomplete-denial`: a `no` of the administrator's that the same user can get round. What
//! `imply` does to one is an `implied-grant`.

use std::cell::LazyCell;
use std::collections::BTreeMap;

use super::{Best, likewise};
use crate::analysis::details::{as_mechanism_asks, is_detail, with_possible_value};
use crate::analysis::{Diagram, Input, Set};
use crate::authority::actions::Action;
use crate::error::{Location, Result, Severity};
use crate::lint::context::{ActionRules, is_answer};
use crate::lint::{Code, Finding, LintContext};
use crate::mechanism::{Mechanism, pkexec};
use crate::model::Authorization;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let checks = [by_kept_authorizations, by_absent_details, by_other_actions];
    let found: Result<Vec<_>> = checks.iter().map(|check| check(context)).collect();
    Ok(found?.concat())
}

/// The line of the administrator's that refuses each request.
fn denials(context: &LintContext, action: &Action) -> Diagram<Option<Location>> {
    context
        .space
        .map(&context.analysis.decisions(action), |outcome| {
            let is_denial = outcome.result == Authorization::No && is_answer(outcome);
            let place = is_denial.then(|| context.analysis.location(action, outcome));
            place.flatten().filter(|it| context.is_own(it))
        })
}

/// Each line of the administrator's that refuses `action` for some details only, with the requests
/// that it refuses.
fn conditioned_denials(
    context: &LintContext,
    action: &Action,
    rules: &ActionRules,
) -> Vec<(Location, Set)> {
    let space = context.space;
    let lines = || context.policy().overrides.matching(&action.id);
    if rules.answers.is_empty() && lines().iter().all(|(_, it)| it.conditions.is_empty()) {
        return Vec::new();
    }
    let conditioned = |(place, set): (&Option<Location>, Set)| {
        let denied = place.as_ref().map(|_| space.certain(set))?;
        let has_details = space.inputs(denied).iter().any(is_detail);
        Some((
            place.clone()?,
            has_details.then(|| as_mechanism_asks(space, action, denied))?,
        ))
    };
    let denials = denials(context, action);
    space
        .partition(&denials)
        .into_iter()
        .filter_map(conditioned)
        .collect()
}

/// A condition on a detail that a request lacks does not match.
fn by_absent_details(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, mut holes) = (context.space, Best::new());
    for (action, rules) in context.actions_with_rules() {
        let details = Mechanism::of(action).map_or(&[][..], |it| &it.details);
        if details.iter().all(|it| it.absent_for.is_none()) {
            continue;
        }
        let granted = LazyCell::new(|| {
            let own = context.analysis.own(action);
            space.certain(space.filter(&own, |it| it.result >= Authorization::AuthSelf))
        });
        for (place, denied) in conditioned_denials(context, action, rules) {
            let tested = space.inputs(denied);
            for detail in details
                .iter()
                .filter(|it| !it.always && tested.contains(&Input::detail(&it.key)))
            {
                // The details that the same requests lack.
                let family = details.iter().filter(|it| {
                    it.key == detail.key
                        || it.absent_for.is_some() && it.absent_for == detail.absent_for
                });
                let family = Vec::from_iter(family.map(|it| Input::detail(&it.key)));
                let absent = space.all(family.iter().map(|it| space.absent(it.clone())));
                // A denial of every value was meant for all requests, whichever may lack the detail.
                let takes_every_value = || {
                    let alike = space.project(denied, |input| !family.contains(input));
                    let present = space.and(alike, with_possible_value(space, detail));
                    space.is_empty(space.minus(present, denied))
                };
                if !space.is_empty(space.and(denied, absent))
                    || detail.absent_for.is_none() && !takes_every_value()
                {
                    continue;
                }
                let sets = [denied, space.and(*granted, absent)];
                let missed = context.of_same_users(action, sets, |it| family.contains(it));
                if let Some(example) = context.example(action, missed) {
                    holes.offer(place.clone(), context.rank(&example), (example, detail));
                }
            }
        }
    }
    let mut findings = Vec::new();
    for (place, (example, detail)) in holes.into_items() {
        let witness = context.confirm(&example, &place, |_, decision| {
            Ok(decision.result() >= Some(Authorization::AuthSelf))
        })?;
        let which = (detail.absent_for.as_ref()).map(|it| format!(", as for {it}"));
        let message = format!(
            "this `no` misses the requests that have no `{}`{}",
            detail.key,
            which.unwrap_or_default()
        );
        let help = "unless they may pass, restrict the whole action first, and then grant only what is meant, with conditions";
        let diagnostic = context.about(&place, message).help(help);
        let finding = Finding::new(Code::IncompleteDenial, Severity::Warning, diagnostic);
        findings.extend(witness.map(|it| finding.with_outcome(Some(it))));
    }
    Ok(findings)
}

/// polkitd keeps an authorization for the action whatever the details, and looks for one before it
/// asks any rule.
fn by_kept_authorizations(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, mut holes) = (context.space, Best::new());
    let mut actions = BTreeMap::<_, Vec<_>>::new();
    for (action, rules) in context.actions_with_rules() {
        let kept = LazyCell::new(|| {
            let kept = space.filter(&context.analysis.results(action), |it| it.is_kept());
            as_mechanism_asks(space, action, space.certain(kept))
        });
        for (place, denied) in conditioned_denials(context, action, rules) {
            let missed = context.of_same_users(action, [denied, *kept], is_detail);
            if let Some(example) = context.example(action, missed) {
                actions
                    .entry(place.clone())
                    .or_default()
                    .push(action.id.as_str());
                holes.offer(place, context.rank(&example), example);
            }
        }
    }
    let mut findings = Vec::new();
    for (place, example) in holes.into_items() {
        let witness = context.confirm(&example, &place, |_, decision| {
            Ok(decision.result().is_some_and(Authorization::is_kept))
        })?;
        let Some((result, witness)) = witness.and_then(|it| Some((it.result?, it))) else {
            continue;
        };
        let others = likewise(
            actions.remove(&place).into_iter().flatten(),
            &example.action.id,
        );
        let message = format!(
            "this says `no` for some details only: the result is `{result}` on {witness}, and \
             polkitd then keeps that authorization for all details, the refused ones included{others}"
        );
        let diagnostic = context.about(&place, message).help(format!(
            "give the other requests for the action `{}`, which is not kept, in a line before this \
             one or later in the rule",
            result.as_str().trim_end_matches("_keep")
        ));
        findings.push(
            Finding::new(Code::IncompleteDenial, Severity::Warning, diagnostic).shown_by(witness),
        );
    }
    Ok(findings)
}

/// pkexec asks for a program that an `exec.path` annotation names under that annotation's action.
fn by_other_actions(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, mut holes) = (context.space, BTreeMap::<_, Vec<_>>::new());
    let Some(exec) = context.action(pkexec::ACTION) else {
        return Ok(Vec::new());
    };
    let is_for_pkexec = |action: &Action| {
        action.id == exec.id || action.annotation(pkexec::PATH_ANNOTATION).is_some()
    };
    if !context
        .actions_with_rules()
        .any(|(action, _)| is_for_pkexec(action))
    {
        return Ok(Vec::new());
    }
    let denials = denials(context, exec);
    if denials.values().iter().all(Option::is_none) {
        return Ok(Vec::new());
    }
    for action in context.actions() {
        let Some(program) = action.annotation(pkexec::PATH_ANNOTATION) else {
            continue;
        };
        let results = context.analysis.results(action);
        let open = space.all([
            space.certain(space.filter(&results, |&it| it != Authorization::No)),
            space.equals(Input::detail("program"), program),
            space.equals(Input::detail("command_line"), program),
            space.equals(Input::detail("user"), "root"),
            space.or(context.touched(exec), context.touched(action)),
        ]);
        let missed = space.zip(&denials, &open.into(), |place, &open| {
            place.clone().filter(|_| open)
        });
        for (place, example) in context.examples(action, &missed) {
            holes.entry(place).or_default().push((example, program));
        }
    }
    let mut findings = Vec::new();
    for (place, examples) in holes {
        let Some((example, program)) = examples.iter().min_by_key(|(it, _)| context.rank(it))
        else {
            continue;
        };
        let witness = context.confirm(example, &place, |_, decision| {
            Ok(decision.result() > Some(Authorization::No))
        })?;
        let ids = Vec::from_iter(examples.iter().map(|(it, _)| it.action.id.as_str()));
        let message = format!(
            "this `no` does not stop `pkexec {program}`, which is asked for under the action whose \
             exec.path annotation names it"
        );
        let identity = context.entry_at(&place).and_then(|it| it.identity.as_ref());
        let whom = identity.map(|it| format!("{it} ")).unwrap_or_default();
        let help = match context.entry_at(&place) {
            Some(_) => {
                let lines: String = ids.iter().map(|id| format!("\n{whom}{id} no")).collect();
                format!("to refuse such programs too, add at the end of the local file:{lines}")
            }
            None => format!(
                "to refuse such programs too, answer on {} as well",
                ids.join(", ")
            ),
        };
        let diagnostic = context.about(&place, message).help(help);
        let finding = Finding::new(Code::IncompleteDenial, Severity::Warning, diagnostic);
        findings.extend(witness.map(|it| {
            finding
                .with_outcome(Some(it))
                .involving([&example.action.location])
        }));
    }
    Ok(findings)
}
