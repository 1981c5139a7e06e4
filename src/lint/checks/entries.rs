//! `shadowed-entry` and `bypassed-entry`: the administrator's lines that an earlier rule overrules.

use std::collections::{HashMap, HashSet};

use super::Best;
use crate::analysis::{Diagram, Outcome, Source};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::{Location, Result, Severity};
use crate::generate::{MANDATORY_PATH, runs_before_mandatory};
use crate::lint::context::is_answer;
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;
use crate::profile::{Entry, Statement};

/// The line of the administrator's that wins for a request.
#[derive(Clone, PartialEq, Eq, Hash)]
struct WinningLine {
    index: usize,
    stated: Authorization,
    /// What an earlier rule gives in its place.
    preempted_by: Option<Outcome>,
}

fn winning_lines(context: &LintContext, action: &Action) -> Diagram<Option<WinningLine>> {
    let (entries, own) = (
        context.policy().overrides.entries(),
        context.analysis.own(action),
    );
    context
        .space
        .zip(&context.winners(action), &own, |winner, own| {
            let (index, value) = (*winner)?;
            let is_preempted = is_answer(own) && context.is_before_profiles(own);
            let line = WinningLine {
                index,
                stated: value.result()?,
                preempted_by: is_preempted.then(|| own.clone()),
            };
            context
                .is_own(&entries.get(index)?.location)
                .then_some(line)
        })
}

/// Whether the line with that index may decide some request. A line for one user is judged by the
/// groups that the account has today. `known` keeps, for an action, the lines that may decide on it.
fn may_decide<'a>(
    context: &'a LintContext,
    (index, entry): (usize, &Entry),
    known: &mut HashMap<&'a str, Option<HashSet<usize>>>,
) -> Result<bool> {
    let (space, account) = (context.space, context.account_of(entry.identity.as_ref())?);
    let may_decide_on = |action: &'a Action| {
        let deciding = || {
            space.map(&winning_lines(context, action), |line| {
                line.as_ref()
                    .filter(|it| it.preempted_by.is_none())
                    .map(|it| it.index)
            })
        };
        if let Some(account) = &account {
            let set = space.filter(&deciding(), |&it| it == Some(index));
            return !space.is_empty(space.set_for_account(set, account));
        }
        let lines = known.entry(&action.id).or_insert_with(|| {
            let examples = context.try_examples(action, &deciding())?;
            Some(examples.into_iter().map(|(index, _)| index).collect())
        });
        lines.as_ref().is_none_or(|lines| lines.contains(&index))
    };
    let mut actions = context.actions_matching(&entry.action).into_iter();
    Ok(actions.any(may_decide_on))
}

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut preempted = Best::new();
    for (action, rules) in context.actions_with_rules() {
        let first = rules.answers.first().map(|&(position, _)| position);
        if first.is_none() || first > context.generated {
            continue;
        }
        let lines = context.part(&winning_lines(context, action), context.restated(action));
        let losses = context.space.map(&lines, |line| {
            line.clone()
                .and_then(|it| Some((it.index, it.stated, it.preempted_by?)))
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
                preempted.offer((index, by.file.clone()), rank, (example, stated, own, by));
            }
        }
    }
    let (mut findings, mut known) = (Vec::new(), HashMap::new());
    for ((index, _), (example, stated, own, by)) in preempted.into_items() {
        let Some(entry) = context.policy().overrides.entries().get(index) else {
            continue;
        };
        let (place, actual) = (&entry.location, own.result);
        let (code, start) = match may_decide(context, (index, entry), &mut known)? {
            false => (Code::ShadowedEntry, "never decides"),
            true if actual == stated => continue,
            true => (Code::BypassedEntry, "does not always decide"),
        };
        let Some(witness) = context.confirm_own(&example, place, actual)? else {
            continue;
        };
        let message = format!(
            "this line {start}: it says `{stated}` on {witness}, but {by} answers first and gives \
             `{actual}`"
        );
        let diagnostic = context
            .about(place, message)
            .help(help(context, entry, &own));
        // A rule that is stricter, or looks at further details, may make an exception on purpose.
        let is_tested = |key: &String| entry.conditions.iter().any(|it| it.key == *key);
        let is_leak = actual > stated && example.request.details.keys().all(is_tested);
        let severity = if actual == stated {
            Severity::Note
        } else {
            Severity::Warning
        };
        let finding = Finding::new(code, severity, diagnostic)
            .unless_intended(code == Code::BypassedEntry && !is_leak);
        findings.push(finding.shown_by(witness).involving([&by]));
    }
    findings.extend(files_before_mandatory_lines(context, &findings));
    Ok(findings)
}

/// What to do about the earlier rule that gives `outcome` in place of `line`.
fn help(context: &LintContext, line: &Entry, outcome: &Outcome) -> String {
    let position = context.analysis.position(&outcome.source);
    let rule = position.and_then(|it| context.analysis.rule_location(Chain::Results, it));
    if rule.is_some_and(|rule| runs_before_mandatory(&rule.file)) {
        return renaming_help();
    }
    let mandatory = Statement {
        is_mandatory: true,
        ..line.statement.clone()
    };
    let start = match outcome.source {
        Source::Local { .. } => {
            "polkit asks every .pkla file before such a line. Change that entry"
        }
        _ => "change that file",
    };
    format!("{start}, or make the line mandatory, so that it is asked first:\n{mandatory}")
}

fn renaming_help() -> String {
    let name = MANDATORY_PATH.rsplit('/').next().unwrap_or_default();
    format!("no line can overrule that file; change it, or give it a name that sorts after {name}")
}

/// A warning for each file that is asked before the mandatory lines, unless one of the `findings`
/// already shows what it does to them.
fn files_before_mandatory_lines(context: &LintContext, findings: &[Finding]) -> Vec<Finding> {
    let mut lines = context.own_entries().filter(|_| context.profiles.in_use);
    let Some(line) = lines.find(|it| it.is_mandatory && context.is_judged(&it.location)) else {
        return Vec::new();
    };
    let is_shown = |file: &Location| {
        let warnings = findings
            .iter()
            .filter(|it| it.diagnostic.severity != Severity::Note);
        warnings
            .flat_map(Finding::places)
            .any(|it| it.file == file.file)
    };
    let files = context
        .authority
        .engine()
        .scripts()
        .iter()
        .map(|it| &it.location);
    let files = files.filter(|it| runs_before_mandatory(&it.file) && !is_shown(it));
    let finding = |file: &Location| {
        let message = format!("{file} is asked before the mandatory lines, and can overrule them");
        let diagnostic = context.about(&line.location, message).help(renaming_help());
        Finding::new(Code::BypassedEntry, Severity::Warning, diagnostic).involving([file])
    };
    files.map(finding).collect()
}
