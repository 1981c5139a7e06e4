//! `not-applied`, `not-checked` and `rules-unportable`: what the other findings do and do not rest on.

use std::collections::{BTreeMap, HashSet};

use crate::analysis::administrators::Administrator;
use crate::analysis::{Cause, Input, Undetermined};
use crate::authority::rules::Chain;
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::status::{State, Status};
use crate::generate::{RULES_PATH, is_generated};
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;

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
    notes.extend(context.authority.version().note_if_unknown());
    let not_checked = |note| Finding::new(Code::NotChecked, Severity::Note, note);
    let mut findings: Vec<_> = notes.into_iter().map(not_checked).collect();
    if context.profiles.pending.is_some() {
        findings.extend(not_applied(context)?);
    }
    Ok(findings)
}

/// What the analysis and the other checks could not settle. That is a warning where a file of the
/// administrator's may grant, and in a change.
pub fn undetermined(context: &LintContext) -> Vec<Finding> {
    let of_rules = match context.change {
        Some(_) => BTreeMap::new(),
        None => of_rules(context),
    };
    let of_checks = context.undetermined.take().into_iter().map(|reason| {
        let is_of_lines = reason
            .location
            .as_ref()
            .is_none_or(|it| is_generated(it) || context.layer(it).is_some());
        (
            reason,
            is_of_lines && context.own_entries().any(|it| it.may_grant()),
        )
    });
    let (mut unknown, mut unportable) = (BTreeMap::new(), BTreeMap::new());
    for (Undetermined { location, cause }, may_grant) in of_rules.into_iter().chain(of_checks) {
        match (location, cause) {
            (Some(place), Cause::SpiderMonkey(reason)) => _ = unportable.insert(place, reason),
            (place, cause) => unknown.entry(place).or_insert((cause, false)).1 |= may_grant,
        }
    }
    let not_checked = |(place, (cause, may_grant)): (Option<Location>, (Cause, bool))| {
        let is_own = may_grant || place.as_ref().is_none_or(|it| context.is_own(it));
        let message = match context.change {
            Some(_) => format!(
                "cannot tell whether the lines have their effect, and what they overrule: {cause}"
            ),
            None if may_grant => {
                format!("this may grant, and some answers were not judged: {cause}")
            }
            None => format!("some answers were not judged: {cause}"),
        };
        let diagnostic = match place {
            Some(place) => context.about(&place, message),
            None => Diagnostic::warning(message),
        };
        let severity =
            match may_grant || context.change.is_some() && (is_own || cause == Cause::Bound) {
                true => Severity::Warning,
                false => Severity::Note,
            };
        Finding::new(
            Code::NotChecked,
            severity,
            diagnostic.help(help(context, &cause)),
        )
    };
    let unportable = unportable
        .iter()
        .map(|(place, why)| rules_unportable(context, place, why));
    unknown
        .into_iter()
        .map(not_checked)
        .chain(unportable)
        .collect()
}

/// Every unknown value on which a rule's answer depends, and whether that rule is the
/// administrator's and may grant. To name administrators is to grant.
fn of_rules(context: &LintContext) -> BTreeMap<Undetermined, bool> {
    let (space, mut reasons) = (context.space, BTreeMap::new());
    let (mut answers, mut admin_answers) = (HashSet::new(), HashSet::new());
    let mut add = |chain, position, inputs: Vec<Input>, is_too_large: bool, may_grant: bool| {
        let rule = context.analysis.rule_location(chain, position);
        let unknown = inputs.into_iter().filter_map(|input| match input {
            Input::Unknown(term) => Some(space.reason(term)),
            _ => None,
        });
        for mut reason in unknown.chain(is_too_large.then(|| Cause::Bound.into())) {
            reason.location = reason.location.or(rule.cloned());
            let is_own =
                (reason.location.iter().chain(rule).next()).is_some_and(|it| context.is_own(it));
            *reasons.entry(reason).or_default() |= is_own && (may_grant || is_too_large);
        }
    };
    for (_, rules) in context.actions_with_rules() {
        for (position, it) in rules.answers.iter().filter(|&it| answers.insert(it)) {
            let granted = space.filter(it, |it| {
                it.as_ref()
                    .is_some_and(|it| it.result >= Authorization::AuthSelf)
            });
            let may_grant = !space.reasons(granted).is_empty();
            add(
                Chain::Results,
                *position,
                space.inputs_of(it),
                it.is_too_large(),
                may_grant,
            );
        }
        for (position, it) in (rules.admin_answers.iter()).filter(|&it| admin_answers.insert(it)) {
            let mut inputs = space.inputs_of(it);
            for named in it.values().iter().flat_map(|it| it.administrators.iter()) {
                if let Administrator::Unknown(term) = *named {
                    inputs.push(Input::Unknown(term));
                }
            }
            add(
                Chain::Administrators,
                *position,
                inputs,
                it.is_too_large(),
                true,
            );
        }
    }
    let unportable = context.authority.unportable_files().iter();
    reasons.extend(unportable.map(|file| (file.uncertainty.clone().into(), false)));
    reasons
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
        Cause::TooMuchCode => "write long lists of users, groups and units as profile lines",
        Cause::Bound => {
            "test `action.id` first in each rule, and split rules that test many things"
        }
        _ => {
            "`polkit-privs explain` answers for one request; comparisons with constant strings \
             are judged for all"
        }
    }
}

fn not_applied(context: &LintContext) -> Result<Option<Finding>> {
    let Status { state, reason, .. } = Status::of(&context.profiles.root, context.policy())?;
    let severity = match state {
        State::Current => return Ok(None),
        State::Edited => Severity::Warning,
        _ => Severity::Note,
    };
    let message = format!(
        "this file is {}: {reason}; the other findings take the profiles as applied",
        state.as_str()
    );
    let diagnostic = Diagnostic::warning(message)
        .at(Location::file(RULES_PATH))
        .help("`polkit-privs diff` shows what would change, and `polkit-privs apply` changes it");
    Ok(Some(Finding::new(Code::NotApplied, severity, diagnostic)))
}
