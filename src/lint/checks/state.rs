//! `not-applied`, `not-checked` and `rules-unportable`: what the other findings do and do not rest on.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::analysis::administrators::Administrator;
use crate::analysis::{Cause, Input, Undetermined};
use crate::authority::rules::Chain;
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::RULES_PATH;
use crate::generate::status::{State, Status};
use crate::lint::{Code, Finding, LintContext};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut notes = Vec::new();
    if !context.has_polkit {
        notes.push(
            Diagnostic::warning(
                "no polkit actions are installed here, so well-known ones stood in, and \
                 nothing was judged that depends on a host's packages",
            )
            .help("to check against a host's files too, name a copy of them with --root"),
        );
    }
    let (mut unknown, mut unportable) = (BTreeMap::new(), BTreeMap::new());
    for Undetermined { location, cause } in undetermined(context) {
        match (location, cause) {
            (Some(place), Cause::SpiderMonkey(reason)) => _ = unportable.insert(place, reason),
            (place, cause) => {
                let message = format!("some answers were not judged: {cause}");
                unknown
                    .entry(place)
                    .or_insert((message, help(context, &cause)));
            }
        }
    }
    for (place, (message, help)) in unknown {
        let note = match place {
            Some(place) => context.about(&place, message),
            None => Diagnostic::warning(message),
        };
        notes.push(note.help(help));
    }
    notes.extend(context.authority.version().note_if_unknown());
    let not_checked = |note| Finding::new(Code::NotChecked, Severity::Note, note);
    let mut findings: Vec<_> = notes.into_iter().map(not_checked).collect();
    findings.extend(
        unportable
            .iter()
            .map(|(place, why)| rules_unportable(context, place, why)),
    );
    if context.profiles.pending.is_some() {
        findings.push(not_applied(context)?);
    }
    Ok(findings)
}

/// Every unknown value on which a rule's answer depends, and then what the checks could not settle.
fn undetermined(context: &LintContext) -> Vec<Undetermined> {
    let (space, mut reasons) = (context.space, BTreeSet::new());
    let (mut answers, mut nominations) = (HashSet::new(), HashSet::new());
    let mut add = |chain, position, inputs: Vec<Input>, is_too_large: bool| {
        let rule = context.analysis.rule_location(chain, position);
        let unknown = inputs.into_iter().filter_map(|input| match input {
            Input::Unknown(term) => Some(space.reason(term)),
            _ => None,
        });
        for mut reason in unknown.chain(is_too_large.then(|| Cause::Bound.into())) {
            reason.location = reason.location.or(rule.cloned());
            reasons.insert(reason);
        }
    };
    for (_, rules) in context.actions_with_rules() {
        for (position, it) in rules.answers.iter().filter(|&it| answers.insert(it)) {
            add(
                Chain::Results,
                *position,
                space.inputs_of(it),
                it.is_too_large(),
            );
        }
        for (position, it) in rules
            .nominations
            .iter()
            .filter(|&it| nominations.insert(it))
        {
            let mut inputs = space.inputs_of(it);
            for named in it.values().iter().flat_map(|it| it.administrators.iter()) {
                if let Administrator::Unknown(term) = *named {
                    inputs.push(Input::Unknown(term));
                }
            }
            add(Chain::Administrators, *position, inputs, it.is_too_large());
        }
    }
    let unportable = context.authority.unportable_files().iter();
    reasons.extend(unportable.map(|file| file.uncertainty.clone().into()));
    Vec::from_iter(reasons.into_iter().chain(context.undetermined.take()))
}

fn rules_unportable(context: &LintContext, place: &Location, reason: &str) -> Finding {
    let message = format!(
        "this will break on an upgrade to a polkit with Duktape, and what SpiderMonkey makes \
         of it today was not judged: {reason}"
    );
    let diagnostic = (context.about(place, message))
        .help("keep to ECMAScript 5: `var`, `function`, and `list.indexOf(x) >= 0`");
    Finding::new(Code::RulesUnportable, Severity::Warning, diagnostic)
}

fn help(context: &LintContext, cause: &Cause) -> &'static str {
    match cause {
        Cause::Helper(_) if context.authority.options().allow_spawn => {
            "the helper was run for some requests only; test `action.id` and the group before \
             calling it, so that less depends on it"
        }
        Cause::Helper(_) => "if it is safe to run many times, --allow-spawn tries some requests",
        Cause::Bound => {
            "test `action.id` first in each rule, and split rules that test many things"
        }
        _ => {
            "`polkit-privs explain` answers for one request; comparisons with constant strings \
             are judged for all"
        }
    }
}

fn not_applied(context: &LintContext) -> Result<Finding> {
    let Status { state, reason, .. } = Status::of(&context.profiles.root, context.policy())?;
    let severity = if state == State::Edited {
        Severity::Warning
    } else {
        Severity::Note
    };
    let message = format!(
        "this file is {}: {reason}; the other findings take the profiles as applied",
        state.as_str()
    );
    let diagnostic = Diagnostic::warning(message)
        .at(Location::file(RULES_PATH))
        .help("`polkit-privs diff` shows what would change, and `polkit-privs apply` changes it");
    Ok(Finding::new(Code::NotApplied, severity, diagnostic))
}
