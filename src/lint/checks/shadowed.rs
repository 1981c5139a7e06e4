//! `shadowed-rule`: a rule that would answer differently, if it were asked.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Best, likewise};
use crate::authority::Decision;
use crate::authority::decision::Basis;
use crate::authority::rules::Chain;
use crate::error::{Location, Result, Severity};
use crate::lint::survey::{Case, is_answer};
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::{Identity, IdentityKind, Triple};
use crate::profile::layers::LayerKind;
use crate::profile::{ActionPattern, Entry, Statement, Value};

/// Lines of a mend that are spelt out.
const MOST_LINES: usize = 12;

/// A case, and the opinion that is not heard in it.
type Loss<'a> = (&'a Case<'a>, &'a Decision);

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let (mut to_profiles, mut to_rules) = (BTreeMap::<_, Vec<Loss>>::new(), Best::new());
    let mut heard = HashSet::new();
    for case in survey.cases() {
        // An earlier rule that fails or needs a helper may well step aside, so the next one counts.
        let mut answers = case.opinions().filter(|opinion| is_answer(opinion));
        heard.extend(answers.next().and_then(|first| author(scene, first)));
        for (turn, opinion) in answers.enumerate().filter(|_| is_answer(&case.decision)) {
            let differs =
                opinion.own != case.decision.own && Some(opinion.own) != case.decision.result();
            let Some(rule) =
                author(scene, opinion).filter(|_| differs && !scene.is_by_profiles(opinion))
            else {
                continue;
            };
            match scene.is_by_profiles(&case.decision) && turn == 0 {
                true => to_profiles.entry(rule).or_default().push((case, opinion)),
                false => to_rules.offer(rule, survey.rank(case), (case, opinion)),
            }
        }
    }
    let mut findings = admin_rules(scene, survey)?;
    for (rule, loss) in to_rules.into_items() {
        if !heard.contains(rule) && !to_profiles.contains_key(rule) {
            findings.extend(never_heard(scene, survey, rule, loss)?);
        }
    }
    for (rule, losses) in to_profiles {
        findings.extend(overruled_by_profiles(scene, survey, rule, &losses)?);
    }
    Ok(findings)
}

/// Where the rule or `.pkla` entry that gave `opinion` starts.
fn author<'a>(scene: &Scene<'a>, opinion: &'a Decision) -> Option<&'a Location> {
    match &opinion.basis {
        Basis::Local { answer, .. } => Some(&answer.location),
        basis => scene.authority.rule_location(basis),
    }
}

/// Overruling a part of a later rule is what the order of files is for; only the whole is reported.
fn never_heard(
    scene: &Scene,
    survey: &Survey,
    rule: &Location,
    (case, opinion): Loss,
) -> Result<Option<Finding>> {
    let Some(earlier) = scene.source(&case.action.id, survey.subject(case), &case.decision) else {
        return Ok(None);
    };
    let witness = survey.witness(case)?;
    let message = format!(
        "this rule never gets a say: it would give `{}` on {witness}, but \
         {earlier} gives `{}` first",
        opinion.own, case.decision.own
    );
    let diagnostic = scene.about(rule, message).help(
        "rules run in the order of their files' names, and the first answer wins: \
         move this one ahead, or remove it",
    );
    let severity = if scene.is_own(rule) {
        Severity::Warning
    } else {
        Severity::Note
    };
    let finding = Finding::new(Code::ShadowedRule, severity, diagnostic);
    Ok(Some(finding.shown_by(witness).involving([&earlier])))
}

fn overruled_by_profiles(
    scene: &Scene,
    survey: &Survey,
    rule: &Location,
    losses: &[Loss],
) -> Result<Option<Finding>> {
    let mut judged = Vec::new();
    for &(case, opinion) in without_repeats(scene, survey, losses) {
        let entry = scene.entry_for(&case.action.id, survey.subject(case));
        judged.extend(entry.map(|entry| {
            (
                severity(scene, survey, rule, (case, opinion), entry),
                case,
                opinion,
                entry,
            )
        }));
    }
    let gravest = judged.iter().min_by_key(|(severity, case, _, entry)| {
        (
            *severity,
            !scene.is_candidate(&entry.location),
            survey.rank(case),
        )
    });
    let Some(&(severity, case, opinion, entry)) = gravest else {
        return Ok(None);
    };
    judged.retain(|&(other, ..)| other == severity);
    let witness = survey.witness(case)?;
    let actions = judged.iter().map(|(_, case, ..)| case.action.id.as_str());
    let others = likewise(actions, &case.action.id);
    let message = format!(
        "this rule would give `{}` on {witness}, but {} gives `{}` first{others}",
        opinion.own, entry.location, case.decision.own
    );
    let lines = handing_back(survey, judged.iter().map(|&(_, case, ..)| case));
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
        _ if scene.is_own(rule) => {
            "give the file a name that sorts before 90-default-privs.rules, or add"
        }
        _ => "to let the rule decide, add",
    };
    let help = format!("{start} at the end of the local file:{shown}{rest}");
    let own = judged
        .iter()
        .map(|(.., it)| &it.location)
        .filter(|it| scene.is_own(it));
    let finding = Finding::new(
        Code::ShadowedRule,
        severity,
        scene.about(rule, message).help(help),
    );
    Ok(Some(
        finding
            .shown_by(witness)
            .involving([&entry.location])
            .involving(own.take(MOST_LINES)),
    ))
}

/// Leaves out each loss that follows from a simpler one: a member's from the group's, or from everyone's.
fn without_repeats<'a, 'b>(
    scene: &Scene,
    survey: &Survey,
    losses: &'b [Loss<'a>],
) -> Vec<&'b Loss<'a>> {
    let mut known = BTreeMap::<_, Vec<Option<Identity>>>::new();
    let is_new = |(case, _): &&Loss<'a>| {
        let subject = survey.subject(case);
        let holders = known
            .entry((&case.action.id, subject.session()))
            .or_default();
        let holds = |identity: &Identity| scene.authority.accounts().holds(subject, identity);
        let is_new = !holders
            .iter()
            .any(|holder| holder.as_ref().is_none_or(holds));
        holders.extend(is_new.then(|| identity_of(survey, case)));
        is_new
    };
    losses.iter().filter(is_new).collect()
}

/// A note where the line was written to overrule such a rule.
fn severity(
    scene: &Scene,
    survey: &Survey,
    rule: &Location,
    (case, opinion): Loss,
    entry: &Entry,
) -> Severity {
    let singles_out = scene.is_own(&entry.location) && entry.identity.is_some();
    let restricts_people = scene.layer(&entry.location) == Some(LayerKind::BuiltIn)
        && entry.location.file.ends_with("/restrictive")
        && opinion.own > case.decision.own
        && !scene.is_own(rule)
        && !survey.is_service(case);
    if singles_out || restricts_people {
        Severity::Note
    } else {
        Severity::Warning
    }
}

fn identity_of(survey: &Survey, case: &Case) -> Option<Identity> {
    let persona = survey.persona(case);
    let names = [
        persona.user.as_ref(),
        persona.groups.first(),
        persona.netgroups.first(),
    ];
    let mut kinds = IdentityKind::ALL.into_iter().zip(names);
    kinds.find_map(|(kind, name)| Some(Identity::new(kind, name?)))
}

/// The `upstream` lines for `cases`.
fn handing_back<'a>(survey: &Survey, cases: impl Iterator<Item = &'a Case<'a>>) -> Vec<Statement> {
    let mut fields = BTreeMap::<_, BTreeSet<_>>::new();
    for case in cases {
        let key = (identity_of(survey, case), &case.action.id);
        fields
            .entry(key)
            .or_default()
            .insert(survey.subject(case).field());
    }
    let line = |((identity, action), fields): ((_, &String), BTreeSet<_>)| {
        let value = |field| {
            if fields.contains(&field) {
                Value::Upstream
            } else {
                Value::Inherit
            }
        };
        Some(Statement {
            identity,
            action: ActionPattern::new(action).ok()?,
            conditions: Vec::new(),
            values: Triple::from_fn(value),
        })
    };
    fields.into_iter().filter_map(line).collect()
}

/// The administrator's admin rules that always come too late, as after `50-default.rules`.
fn admin_rules(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let (mut heard, mut unheard) = (HashSet::new(), Best::new());
    for case in survey.cases() {
        let mut answers = case
            .nominations
            .iter()
            .filter(|it| !it.named.identities.is_empty());
        let Some(first) = answers.next() else {
            continue;
        };
        heard.insert(first.position);
        for later in answers.filter(|later| later.named.identities != first.named.identities) {
            let rank = (!case.decision.own.needs_administrator(), survey.rank(case));
            unheard.offer(later.position, rank, (case, &first.named, &later.named));
        }
    }
    let rules = scene
        .authority
        .engine()
        .loading()
        .rules(Chain::Administrators);
    let mut findings = Vec::new();
    for (position, (case, first, later)) in unheard.into_items() {
        let rule = position.and_then(|position| rules.get(position)?.as_ref());
        let rule = rule.filter(|rule| scene.is_own(rule) && !heard.contains(&position));
        let Some((rule, earlier)) = rule.zip(first.location.as_ref()) else {
            continue;
        };
        let message = format!(
            "this admin rule never gets a say: it would name {}, but {earlier} names {} first",
            later.identities.join(", "),
            first.identities.join(", ")
        );
        let diagnostic = (scene.about(rule, message)).help(
            "give the file a name that sorts before that one, and list all administrators in it",
        );
        let finding = Finding::new(Code::ShadowedRule, Severity::Warning, diagnostic);
        findings.push(finding.shown_by(survey.witness(case)?).involving([earlier]));
    }
    Ok(findings)
}
