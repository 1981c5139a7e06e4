//! `incomplete-denial`: a `no` of the administrator's that the same user can get round. What
//! `imply` does to one is an `implied-grant`.

use std::collections::BTreeMap;

use super::{Best, likewise};
use crate::analysis::details::as_mechanism_asks;
use crate::analysis::{Diagram, Input, Set};
use crate::authority::actions::Action;
use crate::error::{Location, Result, Severity};
use crate::lint::context::is_answer;
use crate::lint::{Code, Finding, LintContext};
use crate::mechanism::pkexec;
use crate::model::Authorization;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    Ok([by_kept_authorizations(context)?, by_other_actions(context)?].concat())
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

fn is_detail(input: &Input) -> bool {
    matches!(input, Input::Detail(_) | Input::Relation(_))
}

/// polkitd keeps an authorization for the action whatever the details, and looks for one before it
/// asks any rule.
fn by_kept_authorizations(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, mut holes) = (context.space, Best::new());
    let mut actions = BTreeMap::<_, Vec<_>>::new();
    for (action, rules) in context.actions_with_rules() {
        let lines = || context.policy().overrides.matching(&action.id);
        if rules.answers.is_empty() && lines().iter().all(|(_, it)| it.conditions.is_empty()) {
            continue;
        }
        if !space
            .inputs_of(&context.analysis.own(action))
            .iter()
            .any(is_detail)
        {
            continue;
        }
        let results = context.analysis.results(action);
        let kept = space.certain(space.filter(&results, |it| it.is_kept()));
        let (kept, denials) = (
            as_mechanism_asks(space, action, kept),
            denials(context, action),
        );
        for place in denials
            .values()
            .iter()
            .flatten()
            .filter(|_| kept != Set::NONE)
        {
            let denied = space.certain(space.filter(&denials, |it| it.as_ref() == Some(place)));
            let denied = as_mechanism_asks(space, action, denied);
            let same_user = space.project(denied, |input| !is_detail(input));
            if !space.is_empty(denied)
                && let Some(example) = context.example(action, space.and(kept, same_user))
            {
                actions
                    .entry(place.clone())
                    .or_default()
                    .push(action.id.as_str());
                holes.offer(place.clone(), context.rank(&example), example);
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
