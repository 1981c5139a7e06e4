//! `shadowed-entry` and `bypassed-entry`: the administrator's lines that something else overrules.

use std::collections::{HashMap, HashSet};

use super::Best;
use crate::analysis::{Account, Diagram, Outcome, Set, lines};
use crate::authority::actions::Action;
use crate::error::{Result, Severity};
use crate::explain::effect::{Cause, IneffectiveEntry, checks_root};
use crate::lint::context::is_answer;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::model::{Authorization, Field, Identity, IdentityKind};
use crate::profile::Entry;
use crate::profile::layers::LayerKind;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut findings = by_earlier_rules(context)?;
    let (mut matching, mut accounts) = (HashMap::new(), HashMap::new());
    for entry in context.own_entries() {
        let identity = entry.identity.as_ref();
        let account = accounts
            .entry(identity)
            .or_insert_with(|| context.account_of(identity));
        let account = account.as_ref().map_err(Clone::clone)?.as_ref();
        let is_root = account.is_some_and(|it| it.uid == Some(0))
            || identity == Some(&Identity::new(IdentityKind::User, "root"));
        if is_root && !checks_root(context.authority, entry) {
            let warning = IneffectiveEntry {
                entry,
                cause: Cause::Root,
            }
            .warning(context.authority);
            findings.push(Finding::new(
                Code::ShadowedEntry,
                Severity::Warning,
                warning,
            ));
            continue;
        }
        // Taken as an id, a glob is matched by just the lines that cover all of it.
        let action = entry.action.as_str();
        let rivals =
            (matching.entry(action)).or_insert_with(|| context.policy().overrides.matching(action));
        if let Some(finding) = by_later_lines(context, entry, account, rivals) {
            let witness = match context.profiles.in_use && !is_root {
                true => meant_request(context, entry, account)?,
                false => None,
            };
            findings.push(finding.with_outcome(witness));
        }
    }
    Ok(findings)
}

/// A request that a line which never decides was meant for, and that gets another result.
fn meant_request(
    context: &LintContext,
    entry: &Entry,
    account: Option<&Account>,
) -> Result<Option<ConfirmedWitness>> {
    let (space, values) = (context.space, lines::values(context.space, entry));
    let differing = |action| {
        let results = context.analysis.results(action);
        let set = space.any(values.iter().filter_map(|&(set, value)| {
            let stated = value.result()?;
            Some(space.and(set, space.filter(&results, |&it| it != stated)))
        }));
        let set = account.map_or(set, |it| space.set_for_account(set, it));
        let mut example = context.example(action, space.certain(set))?;
        if let Some(account) = account {
            example.request = example.request.made_by(account);
            example.request.uid = None;
        }
        Some(example)
    };
    let Some(example) = context
        .actions_matching(&entry.action)
        .into_iter()
        .find_map(differing)
    else {
        return Ok(None);
    };
    context.confirm(&example, &entry.location, |subject, decision| {
        let stated = entry.values.get(subject.field()).result();
        Ok(decision.result().is_some_and(|it| Some(it) != stated))
    })
}

/// A line for one user is judged by the groups that the `account` has today.
fn by_later_lines(
    context: &LintContext,
    entry: &Entry,
    account: Option<&Account>,
    rivals: &[(usize, &Entry)],
) -> Option<Finding> {
    let space = context.space;
    let includes_its_users = |line: &Entry| match (&line.identity, account) {
        (None, _) => true,
        _ if line.identity == entry.identity => true,
        (Some(identity), Some(account)) => {
            space.set_for_account(space.identity(identity), account) == Set::ALL
        }
        _ => false,
    };
    let later = rivals.iter().rev().map(|&(_, line)| line);
    let later = later.take_while(|&line| !std::ptr::eq(line, entry));
    let later: Vec<_> = later.filter(|line| includes_its_users(line)).collect();
    let mut winners = Vec::new();
    for field in Field::ALL.into_iter().filter(|&field| entry.has_say(field)) {
        let mut rest = lines::conditions(space, entry);
        let mut lines = later.iter().filter(|line| line.has_say(field));
        while !space.is_empty(rest) {
            let &winner = lines.next()?;
            let taken = space.and(rest, lines::conditions(space, winner));
            if !space.is_empty(taken) {
                winners.push((winner.values.get(field) == entry.values.get(field), winner));
                rest = space.minus(rest, taken);
            }
        }
    }
    let &(is_repeated, winner) = winners.iter().min_by_key(|&&(agrees, _)| agrees)?;
    // Local files exist to override profiles.
    let is_layered = context.layer(&entry.location) != Some(LayerKind::Local)
        && entry.location.file != winner.location.file;
    let message = format!(
        "this line never decides: {} comes later and says `{}`",
        winner.location, winner.statement
    );
    let help = match is_repeated {
        true => "remove one of the two",
        false => "the last matching line wins: move this one after that one, or remove it",
    };
    let severity = if is_repeated || is_layered {
        Severity::Note
    } else {
        Severity::Warning
    };
    let finding = Finding::new(
        Code::ShadowedEntry,
        severity,
        context.about(&entry.location, message).help(help),
    );
    Some(finding.involving(winners.iter().map(|(_, winner)| &winner.location)))
}

/// The index of the line of the administrator's that wins, the result that it states, and what an
/// earlier rule gives in its place.
type Fate = (usize, Authorization, Option<Outcome>);

fn fates(context: &LintContext, action: &Action) -> Diagram<Option<Fate>> {
    let overrides = &context.policy().overrides;
    let winners = lines::winners(context.space, overrides, &action.id);
    context
        .space
        .zip(&winners, &context.analysis.own(action), |winner, own| {
            let (index, value) = (*winner)?;
            let is_preempted = is_answer(own) && context.is_before_profiles(own);
            let fate = (index, value.result()?, is_preempted.then(|| own.clone()));
            context
                .is_own(&overrides.entries().get(index)?.location)
                .then_some(fate)
        })
}

/// Whether the line with that index may decide some request. A line for one user is judged by the
/// groups that the account has today. `known` keeps, for an action, the lines that may decide on it.
fn is_heard<'a>(
    context: &'a LintContext,
    (index, entry): (usize, &Entry),
    known: &mut HashMap<&'a str, Option<HashSet<usize>>>,
) -> Result<bool> {
    let (space, account) = (context.space, context.account_of(entry.identity.as_ref())?);
    let is_heard_on = |action: &'a Action| {
        let heard = || {
            space.map(&fates(context, action), |fate| {
                fate.as_ref()
                    .filter(|(.., by)| by.is_none())
                    .map(|&(index, ..)| index)
            })
        };
        if let Some(account) = &account {
            let set = space.filter(&heard(), |&it| it == Some(index));
            return !space.is_empty(space.set_for_account(set, account));
        }
        let lines = known.entry(&action.id).or_insert_with(|| {
            let examples = context.try_examples(action, &heard())?;
            Some(examples.into_iter().map(|(index, _)| index).collect())
        });
        lines.as_ref().is_none_or(|lines| lines.contains(&index))
    };
    Ok(context
        .actions_matching(&entry.action)
        .into_iter()
        .any(is_heard_on))
}

fn by_earlier_rules(context: &LintContext) -> Result<Vec<Finding>> {
    let mut preempted = Best::new();
    for (action, rules) in context.actions_with_rules() {
        let first = rules.answers.first().map(|&(position, _)| position);
        if first.is_none() || first > context.generated {
            continue;
        }
        let losses = context.space.map(&fates(context, action), |fate| {
            fate.clone()
                .and_then(|(index, stated, own)| Some((index, stated, own?)))
        });
        for ((index, stated, own), example) in context.examples(action, &losses) {
            if let Some(by) = context.analysis.location(action, &own) {
                let actual = own.result;
                let is_unknown = example.request.depends_on.is_some();
                let rank = (
                    is_unknown,
                    actual <= stated,
                    actual == stated,
                    context.rank(&example),
                );
                preempted.offer(
                    (index, by.file.clone()),
                    rank,
                    (example, stated, actual, by),
                );
            }
        }
    }
    let (mut findings, mut known) = (Vec::new(), HashMap::new());
    for ((index, _), (example, stated, actual, by)) in preempted.into_items() {
        let Some(entry) = context.policy().overrides.entries().get(index) else {
            continue;
        };
        let place = &entry.location;
        // A rule that looks at further details makes an exception on purpose.
        let is_tested = |key: &String| entry.conditions.iter().any(|it| it.key == *key);
        let is_leak = actual > stated && example.request.details.keys().all(is_tested);
        let is_heard = is_heard(context, (index, entry), &mut known)?;
        let (code, severity, start) = match (is_heard, actual == stated) {
            (false, false) => (Code::ShadowedEntry, Severity::Warning, "never decides"),
            (false, true) => (Code::ShadowedEntry, Severity::Note, "never decides"),
            (true, false) if is_leak => (
                Code::BypassedEntry,
                Severity::Warning,
                "does not always decide",
            ),
            (true, false) => (
                Code::BypassedEntry,
                Severity::Note,
                "does not always decide",
            ),
            (true, true) => continue,
        };
        let Some(witness) = context.confirm_own(&example, place, actual)? else {
            continue;
        };
        let message = format!(
            "this line {start}: it says `{stated}` on {witness}, but {by} gives `{actual}` first"
        );
        let diagnostic = context.about(place, message).help(
            "no profile line can overrule that file; change it, or answer first in a \
             rules file whose name sorts before it",
        );
        findings.push(
            Finding::new(code, severity, diagnostic)
                .shown_by(witness)
                .involving([&by]),
        );
    }
    Ok(findings)
}
