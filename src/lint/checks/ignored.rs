//! `rules-ignored` and `pkla-ignored`: sound files of a kind that this polkit never reads.

use std::collections::{BTreeSet, HashSet};
use std::slice;

use super::Best;
use crate::analysis::{self, Analysis};
use crate::authority::rules::Chain;
use crate::authority::version::Version;
use crate::authority::{Authority, Depth, Options};
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::is_generated;
use crate::lint::context::is_answer;
use crate::lint::examples::gives;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::model::{Authorization, Identity};

/// The first version with Duktape, which stands in to show what rules would do.
const WITH_RULES: Version = Version::new(121);

pub fn pkla(context: &LintContext) -> Result<Vec<Finding>> {
    if context.reads_pkla() {
        return Ok(Vec::new());
    }
    let mut findings = pkla_files(context)?;
    findings.extend(pkla_administrators(context));
    Ok(findings)
}

/// The rules files on a host with polkit 0.105.
pub fn rules(context: &LintContext) -> Result<Vec<Finding>> {
    if context.authority.version().has_rules() {
        return Ok(Vec::new());
    }
    let has_lines = context.judged_entries().next().is_some();
    let options = Options {
        version: Some(WITH_RULES),
        ..context.authority.options()
    };
    let newer = Authority::load_with(context.authority.root(), options)?;
    let (space, mut losses) = (context.space, Best::new());
    let with_rules = Analysis::new(space, &newer, None);
    for action in context.actions() {
        for (position, answers) in with_rules.answers(&action.id) {
            let Some(rule) = with_rules.rule_location(Chain::Results, position) else {
                continue;
            };
            let lost = space.zip(
                &answers,
                &context.analysis.results(action),
                |answer, &actual| {
                    let meant = answer.as_ref().filter(|it| is_answer(it))?.result;
                    (meant != actual).then_some(meant)
                },
            );
            for (meant, example) in context.examples(action, &lost) {
                losses.offer(
                    &rule.file,
                    context.rank(&example),
                    (rule, position, example, meant),
                );
            }
        }
    }
    let mut findings = Vec::new();
    let start = format!(
        "polkit {} reads no .rules files",
        context.authority.version()
    );
    for script in newer.engine().scripts() {
        let place = &script.location;
        if context.change.is_some() && !(is_generated(place) && has_lines) {
            continue;
        }
        let mut shown = None;
        if let Some(&(_, (rule, position, ref example, meant))) = losses.0.get(&place.file) {
            let witness = context.confirm(example, rule, |subject, decision| {
                let cells = [((example.action, 0), position)];
                let theirs = newer.decide_alone(cells, slice::from_ref(subject), Depth::Result)?;
                Ok(decision.result() != Some(meant) && theirs.iter().all(|it| gives(it, meant)))
            })?;
            shown = witness.map(|witness| (rule, witness, meant));
        }
        let (warning, witness) = match shown {
            Some((rule, witness, meant)) => (
                Diagnostic::warning(format!("{start}: {}", loss(&witness, meant))).at(rule.clone()),
                Some(witness),
            ),
            None if context.is_own(place) || is_generated(place) && has_lines => {
                (Diagnostic::warning(start.clone()).at(place.clone()), None)
            }
            // A package that has nothing to lose has shipped a .pkla file as well.
            None => continue,
        };
        let warning = warning.help(
            "write the same in a .pkla file in \
             /etc/polkit-1/localauthority/50-local.d, or upgrade polkit",
        );
        let sources = context
            .policy()
            .sources
            .iter()
            .map(|source| &source.location);
        let inputs = sources.filter(|source| is_generated(place) && context.is_own(source));
        findings.push(
            Finding::new(Code::RulesIgnored, Severity::Warning, warning)
                .shown_by(witness)
                .involving(inputs),
        );
    }
    Ok(findings)
}

fn loss(witness: &ConfirmedWitness, meant: Authorization) -> String {
    let actual = witness.result.map_or("undetermined", Authorization::as_str);
    format!("this would give `{meant}` on {witness}, where the result is `{actual}`")
}

const NO_COMPATIBILITY: &str =
    "no rule on this host asks the local authority, so this file has no effect";

fn pkla_files(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, analysis, mut losses) = (context.space, &context.analysis, Best::new());
    for (action, rules) in context.actions_with_rules() {
        if context.local.covering(&action.id).is_empty() || !context.is_installed(&action.id) {
            continue;
        }
        // A package's file is a leftover if a rule has taken over its actions.
        let mut answers = rules
            .answers
            .iter()
            .flat_map(|(_, it)| it.values())
            .flatten();
        let is_ported = answers.any(is_answer);
        let answers = analysis::local::answers(space, &context.local, &action.id);
        let lost = space.zip(&answers, &analysis.decisions(action), |answer, decided| {
            answer.clone().filter(|it| {
                (context.is_own(&it.location) || !is_ported)
                    && decided.implied_by.is_none()
                    && it.result != decided.result
            })
        });
        for (answer, example) in context.examples(action, &lost) {
            let rank = (answer.location.line, context.rank(&example));
            losses.offer(answer.location.file.clone(), rank, (answer, example));
        }
    }
    let mut findings = Vec::new();
    for entries in context
        .local
        .entries()
        .chunk_by(|a, b| a.location.file == b.location.file)
    {
        let Some(first) = entries
            .first()
            .filter(|it| context.has_polkit || !context.is_candidate(&it.location))
        else {
            continue;
        };
        let mut shown = None;
        if let Some((_, (answer, example))) = losses.0.get(&first.location.file) {
            let witness =
                context.confirm(example, &answer.location, |subject, decision| {
                    let accounts = context.authority.accounts();
                    let theirs = context.local.check(accounts, subject, &example.action.id);
                    Ok(theirs
                        .is_some_and(|it| it.result == answer.result && it.result != decision.own))
                })?;
            shown = witness.map(|witness| (answer, (witness, answer.result)));
        }
        let (warning, witness) = match shown {
            Some((entry, (witness, meant))) => {
                let warning =
                    Diagnostic::warning(format!("{NO_COMPATIBILITY}: {}", loss(&witness, meant)))
                        .at(entry.location.clone())
                        .help(
                            "convert it with `polkit-privs import-pkla`, or install \
                             polkitd-pkla (polkit-pkla-compat)",
                        );
                (warning, Some(witness))
            }
            None if context.is_own(&first.location) => {
                let warning = Diagnostic::warning(NO_COMPATIBILITY).at(first.location.clone());
                let mut faults = context.local.faults().iter().flat_map(|it| &it.location);
                let help = match faults.any(|place| place.file == first.location.file) {
                    true => "fix its faults, then convert it with `polkit-privs import-pkla`",
                    false => {
                        "it would change no decision on the installed actions either; remove it"
                    }
                };
                (warning.help(help), None)
            }
            None => continue,
        };
        findings
            .push(Finding::new(Code::PklaIgnored, Severity::Warning, warning).shown_by(witness));
    }
    Ok(findings)
}

/// An `AdminIdentities` that names somebody whom the admin rules do not.
fn pkla_administrators(context: &LintContext) -> Option<Finding> {
    let (identities, place) = context
        .local
        .admin_identities()
        .filter(|_| context.has_polkit)?;
    let mut named = BTreeSet::from(["unix-user:0", "unix-user:root"].map(str::to_owned));
    let mut seen = HashSet::new();
    for (action, rules) in context.actions_with_rules() {
        if seen.insert(&rules.admin_answers) {
            let first = context.analysis.administrators(&action.id);
            let first = context
                .space
                .map(&first, |it| Some(it.administrators.clone()));
            for (administrators, _) in context.examples(action, &first) {
                named.extend(administrators.iter().map(ToString::to_string));
            }
        }
    }
    let exists = |text: &str| {
        Identity::from_polkit(text)
            .is_some_and(|it| context.authority.accounts().knows(&it).unwrap_or(true))
    };
    let lost = identities
        .iter()
        .find(|it| !named.contains(it.as_str()) && exists(it))?;
    let warning = Diagnostic::warning(format!("{NO_COMPATIBILITY}: no admin rule names {lost}"))
        .at(place.clone())
        .help(
            "name the administrators with `polkit.addAdminRule` in a rules file that \
             sorts before 50-default.rules",
        );
    Some(Finding::new(Code::PklaIgnored, Severity::Warning, warning))
}
