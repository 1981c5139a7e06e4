//! `shadowed-rule`: a rule that would answer differently, if it were asked.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Best, likewise};
use crate::analysis::{AdminAnswer, Outcome, Request, Set, Source};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::{Location, Result, Severity};
use crate::generate::ADMINISTRATORS_PATH;
use crate::lint::context::is_answer;
use crate::lint::examples::{Example, gives};
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::model::{Authorization, Identity, IdentityKind, Triple};
use crate::profile::layers::LayerKind;
use crate::profile::{ActionPattern, Entry, Statement, Value};

/// Lines of a fix that are spelt out.
const MOST_LINES: usize = 12;

/// A request on which a rule is not asked, although it would answer differently.
struct Loss<'a> {
    example: Example<'a>,
    /// What decides.
    own: Outcome,
    forestalled: Outcome,
}

/// The rules that earlier rules always forestall.
pub fn by_rules(context: &LintContext) -> Result<Vec<Finding>> {
    let (space, analysis) = (context.space, &context.analysis);
    let (mut losses, mut deciding) = (Best::new(), HashSet::new());
    for (action, rules) in context.actions_with_rules() {
        for (position, answers) in &rules.answers {
            let rivals = space.zip(&analysis.own(action), answers, |own, answer| {
                let answer = answer.clone().filter(is_answer)?;
                // An earlier rule that fails or is not understood may well step aside.
                let decides = analysis.position(&own.source) == Some(*position) || !is_answer(own);
                Some((answer, (!decides).then(|| own.clone())))
            });
            let rivals = space.zip(&rivals, &analysis.results(action), |rivals, &result| {
                rivals.clone().filter(|(answer, own)| {
                    own.as_ref()
                        .is_none_or(|own| ![own.result, result].contains(&answer.result))
                })
            });
            let Some(examples) = context.try_examples(action, &rivals) else {
                let answers = answers.values().iter().flatten();
                deciding.extend(answers.filter_map(|it| author(context, it)));
                continue;
            };
            for ((forestalled, own), example) in examples {
                let Some(rule) = author(context, &forestalled) else {
                    continue;
                };
                // Where a line decides in its place, `by_lines` tells of the rule.
                match own.filter(|it| context.entry_behind(it).is_none()) {
                    None => _ = deciding.insert(rule),
                    Some(own) => losses.offer(
                        rule,
                        context.rank(&example),
                        Loss {
                            example,
                            own,
                            forestalled,
                        },
                    ),
                }
            }
        }
    }
    let lost = losses
        .into_items()
        .filter(|(rule, _)| !deciding.contains(rule));
    lost.filter_map(|(rule, loss)| never_decides(context, &rule, &loss).transpose())
        .collect()
}

/// The rules in whose place a line decides.
pub fn by_lines(context: &LintContext) -> Result<Vec<Finding>> {
    let mut losses = BTreeMap::<_, Vec<Loss>>::new();
    for (action, rules) in context.actions_with_rules() {
        let last = rules.answers.last().map(|&(position, _)| position);
        let ours = context.analysis.generated_positions().iter().copied();
        for generated in ours.filter(|&it| context.generated.is_some() && Some(it) < last) {
            for loss in losses_to_profiles(context, action, generated) {
                if let Some(rule) = author(context, &loss.forestalled) {
                    losses.entry(rule).or_default().push(loss);
                }
            }
        }
    }
    let findings = losses
        .iter()
        .map(|(rule, losses)| overruled_by_profiles(context, rule, losses));
    findings.filter_map(Result::transpose).collect()
}

/// Where the rule or `.pkla` entry that gives `outcome` starts.
fn author(context: &LintContext, outcome: &Outcome) -> Option<Location> {
    match &outcome.source {
        Source::Local { entry, .. } => Some(entry),
        source => {
            (context.analysis).rule_location(Chain::Results, context.analysis.position(source)?)
        }
    }
    .cloned()
}

/// The requests on which a profile line decides in place of the next rule: one for each line, field
/// and identity that an `upstream` line would have to name.
fn losses_to_profiles<'a>(
    context: &LintContext,
    action: &'a Action,
    generated: usize,
) -> Vec<Loss<'a>> {
    let (space, analysis) = (context.space, &context.analysis);
    let later = analysis.own_with(action, |position| position > generated);
    let lost = space.zip(&analysis.own(action), &later, |own, later| {
        let is_of_rule = matches!(
            later.source,
            Source::Rule { .. } | Source::Local { .. } | Source::Unknown { .. }
        );
        let is_lost = analysis.position(&own.source) == Some(generated)
            && matches!(own.source, Source::Entry(_))
            && is_of_rule;
        (is_lost && own.result != later.result).then(|| (own.clone(), later.clone()))
    });
    let lost = space.zip(&lost, &analysis.results(action), |lost, &result| {
        lost.clone().filter(|(_, later)| later.result != result)
    });
    let lost = context.part(&lost, context.touched(action));
    let mut lost = space.zip(&lost, &context.fields(), |lost, &field| {
        Some((lost.clone()?, field))
    });
    let mut losses = Vec::new();
    for _ in 0..=MOST_LINES {
        let mut covered = Vec::new();
        for (((own, forestalled), field), example) in context.examples(action, &lost) {
            let who = identity_of(&example.request).map_or(Set::ALL, |it| space.identity(&it));
            covered.push(space.and(who, space.field(field)));
            losses.push(Loss {
                example,
                own,
                forestalled,
            });
        }
        if covered.is_empty() {
            break;
        }
        let covered = space.any(covered).into();
        lost = space.zip(&lost, &covered, |lost, &covered: &bool| {
            lost.clone().filter(|_| !covered)
        });
    }
    losses
}

fn confirm(
    context: &LintContext,
    rule: &Location,
    loss: &Loss,
) -> Result<Option<ConfirmedWitness>> {
    let position = context
        .analysis
        .position(&loss.forestalled.source)
        .unwrap_or_default();
    context.confirm(&loss.example, rule, |subject, decision| {
        Ok(gives(decision, loss.own.result)
            && context.rule_gives(
                loss.example.action,
                subject,
                position,
                loss.forestalled.result,
            )?)
    })
}

/// Overruling a part of a later rule is what the order of files is for; only the whole is reported.
fn never_decides(context: &LintContext, rule: &Location, loss: &Loss) -> Result<Option<Finding>> {
    let earlier = context.analysis.location(loss.example.action, &loss.own);
    let Some((earlier, witness)) = earlier.zip(confirm(context, rule, loss)?) else {
        return Ok(None);
    };
    let message = format!(
        "this rule never gets a say: it would give `{}` on {witness}, but \
         {earlier} gives `{}` first",
        loss.forestalled.result, loss.own.result
    );
    let diagnostic = context.about(rule, message).help(
        "rules run in the order of their files' names, and the first answer wins: \
         move this one ahead, or remove it",
    );
    let severity = if context.is_own(rule) {
        Severity::Warning
    } else {
        Severity::Note
    };
    let finding = Finding::new(Code::ShadowedRule, severity, diagnostic);
    Ok(Some(finding.shown_by(witness).involving([&earlier])))
}

fn overruled_by_profiles(
    context: &LintContext,
    rule: &Location,
    losses: &[Loss],
) -> Result<Option<Finding>> {
    let mut judged = Vec::new();
    for loss in losses {
        let entry = context.entry_behind(&loss.own);
        judged.extend(entry.map(|entry| (severity(context, rule, loss, entry), loss, entry)));
    }
    let gravest = judged.iter().min_by_key(|(severity, loss, entry)| {
        (
            loss.example.request.depends_on.is_some(),
            !(context.change.is_some() && loss.forestalled.result == Authorization::No),
            *severity,
            !context.is_candidate(&entry.location),
            context.rank(&loss.example),
        )
    });
    let Some(&(severity, loss, entry)) = gravest else {
        return Ok(None);
    };
    judged.retain(|&(other, ..)| other == severity);
    let Some(witness) = confirm(context, rule, loss)? else {
        return Ok(None);
    };
    let actions = judged
        .iter()
        .map(|(_, it, _)| it.example.action.id.as_str());
    let others = likewise(actions, &loss.example.action.id);
    let line = context
        .analysis
        .location(loss.example.action, &loss.forestalled);
    let line = line
        .filter(|it| it != rule)
        .map(|it| format!(" ({it})"))
        .unwrap_or_default();
    let message = format!(
        "this rule{line} would give `{}` on {witness}, but {} gives `{}` first{others}",
        loss.forestalled.result, entry.location, loss.own.result
    );
    let lines = handing_back(
        judged
            .iter()
            .map(|(_, it, line)| (&it.example, line.is_mandatory)),
    );
    let shown: String = lines
        .iter()
        .take(MOST_LINES)
        .map(|line| format!("\n{line}"))
        .collect();
    let rest = if lines.len() > MOST_LINES {
        "\n..."
    } else {
        ""
    };
    let start = match severity {
        Severity::Note => "this looks intended; if it is not, add",
        _ if context.is_own(rule) && !entry.is_mandatory => {
            "give the file a name that sorts before 90-default-privs.rules, or add"
        }
        _ => "to let the rule decide, add",
    };
    let help = format!("{start} at the end of the local file:{shown}{rest}");
    let own = judged
        .iter()
        .map(|(.., it)| &it.location)
        .filter(|it| context.is_own(it));
    let finding = Finding::new(
        Code::ShadowedRule,
        severity,
        context.about(rule, message).help(help),
    );
    Ok(Some(
        finding
            .unless_intended(severity == Severity::Note && context.is_own(rule))
            .overruling(loss.forestalled.result)
            .shown_by(witness)
            .involving([&entry.location])
            .involving(own.take(MOST_LINES)),
    ))
}

/// A note where the line was written to overrule such a rule.
fn severity(context: &LintContext, rule: &Location, loss: &Loss, entry: &Entry) -> Severity {
    let singles_out = context.is_own(&entry.location) && !entry.is_unconditional();
    let restricts_people = context.layer(&entry.location) == Some(LayerKind::BuiltIn)
        && entry.location.file.ends_with("/restrictive")
        && loss.forestalled.result > loss.own.result
        && !context.is_own(rule)
        && !context.is_service(&loss.example.request);
    let is_blanket = context.layer(&entry.location) == Some(LayerKind::BuiltIn)
        && context.is_from_blanket_grant(&loss.forestalled);
    let withdraws = entry.is_mandatory && loss.forestalled.result > loss.own.result;
    if singles_out || restricts_people || is_blanket || withdraws {
        Severity::Note
    } else {
        Severity::Warning
    }
}

fn identity_of(request: &Request) -> Option<Identity> {
    let names = [
        request.user.as_ref(),
        request.groups.first(),
        request.netgroups.first(),
    ];
    let mut kinds = IdentityKind::ALL.into_iter().zip(names);
    kinds.find_map(|(kind, name)| Some(Identity::new(kind, name?)))
}

/// The `upstream` lines for `examples`, each of which comes with whether its line is mandatory.
fn handing_back<'a>(examples: impl Iterator<Item = (&'a Example<'a>, bool)>) -> Vec<Statement> {
    let mut fields = BTreeMap::<_, BTreeSet<_>>::new();
    for (Example { action, request }, is_mandatory) in examples {
        let key = (is_mandatory, identity_of(request), &action.id);
        fields
            .entry(key)
            .or_default()
            .insert(request.subject().field());
    }
    let line = |((is_mandatory, identity, action), fields): ((_, _, &String), BTreeSet<_>)| {
        let value = |field| {
            if fields.contains(&field) {
                Value::Upstream
            } else {
                Value::Inherit
            }
        };
        Some(Statement {
            is_mandatory,
            identity,
            action: ActionPattern::new(action).ok()?,
            conditions: Vec::new(),
            values: Triple::from_fn(value),
        })
    };
    fields.into_iter().filter_map(line).collect()
}

/// The administrator's admin rules that always come too late, as after `50-default.rules`.
pub fn admin_rules(context: &LintContext) -> Result<Vec<Finding>> {
    let line = context.policy().administrators.as_ref();
    if context.change.is_some() && !line.is_some_and(|it| context.is_judged(&it.location)) {
        return Ok(Vec::new());
    }
    let names =
        |it: &AdminAnswer| Vec::from_iter(it.administrators.iter().map(ToString::to_string));
    let (mut deciding, mut forestalled, mut seen) = (HashSet::new(), Best::new(), HashSet::new());
    for (action, rules) in context.actions_with_rules() {
        let needs_none = !action.defaults.active.needs_administrator();
        if !seen.insert((&rules.admin_answers, needs_none)) {
            continue;
        }
        let first = context.analysis.administrators(&action.id);
        for &(position, ref admin_answers) in &rules.admin_answers {
            let rivals = context.space.zip(&first, admin_answers, |first, later| {
                let decides = first.position == Some(position) || first.fault.is_some();
                let loss = (!decides).then(|| (first.clone(), later.clone()));
                (!later.administrators.is_empty()).then_some(loss)
            });
            let examples = context.try_examples(action, &rivals);
            deciding.extend(examples.is_none().then_some(position));
            for (loss, example) in examples.unwrap_or_default() {
                match loss {
                    None => _ = deciding.insert(position),
                    Some((first, later)) if first.administrators != later.administrators => {
                        let rank = (needs_none, context.rank(&example));
                        forestalled.offer(position, rank, (example, first, later));
                    }
                    Some(_) => {}
                }
            }
        }
    }
    let mut findings = Vec::new();
    for (position, (example, first, later)) in forestalled.into_items() {
        let place = |position| {
            context
                .analysis
                .rule_location(Chain::Administrators, position)
        };
        let rule = place(position).filter(|it| context.is_own(it) && !deciding.contains(&position));
        let Some((rule, earlier)) = rule.zip(first.position.and_then(place)) else {
            continue;
        };
        let witness = context.confirm(&example, rule, |subject, _| {
            let answering = |from| -> Result<_> {
                let answer = context.ask_admin_rules_from(example.action, subject, from)?;
                Ok(answer.and_then(|it| it.position))
            };
            Ok(answering(0)? == first.position && answering(position)? == Some(position))
        })?;
        let message = format!(
            "this admin rule never gets a say: it would name {}, but {earlier} names {} first",
            names(&later).join(", "),
            names(&first).join(", ")
        );
        let help = match &*earlier.file == ADMINISTRATORS_PATH {
            true => {
                "the `administrators` line answers first; remove whichever of the two is not meant"
            }
            false => {
                "give the file a name that sorts before that one, and list all administrators in it"
            }
        };
        let diagnostic = context.about(rule, message).help(help);
        let finding = Finding::new(Code::ShadowedRule, Severity::Warning, diagnostic);
        findings.extend(witness.map(|it| finding.shown_by(it).involving([earlier])));
    }
    Ok(findings)
}
