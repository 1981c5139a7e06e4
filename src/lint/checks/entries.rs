//! `shadowed-entry` and `bypassed-entry`: the administrator's lines that something else overrules.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Best;
use crate::analysis::cast::Actor;
use crate::error::{Location, Result, Severity};
use crate::explain::effect::{Cause, Shortfall, checks_root};
use crate::lint::survey::is_answer;
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::{Field, Session, Subject};
use crate::profile::layers::LayerKind;
use crate::profile::{Entry, Overrides};

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut findings = by_earlier_rules(scene, survey)?;
    let (mut matching, mut subjects) = (HashMap::new(), HashMap::new());
    let mut dead = BTreeMap::new();
    for entry in scene.own_entries() {
        let identity = entry.identity.as_ref();
        let found = subjects
            .entry(identity)
            .or_insert_with(|| Actor::of(identity).subjects(scene.authority, &[Session::None]));
        let Some(subject) = found.as_ref().map_err(Clone::clone)?.first() else {
            continue;
        };
        if subject.uid == Some(0) && checks_root(scene.authority, entry) {
            continue;
        }
        if subject.uid == Some(0) {
            let warning = Shortfall {
                entry,
                cause: Cause::Root,
            }
            .warning(scene.authority);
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
            (matching.entry(action)).or_insert_with(|| scene.policy().overrides.matching(action));
        dead.extend(
            by_later_lines(scene, entry, subject, rivals).map(|finding| (&entry.location, finding)),
        );
    }
    add_witnesses(scene, survey, &mut dead)?;
    findings.extend(dead.into_values());
    Ok(findings)
}

/// Gives the finding about each `dead` line a question that the line was meant for.
fn add_witnesses(
    scene: &Scene,
    survey: &Survey,
    dead: &mut BTreeMap<&Location, Finding>,
) -> Result<()> {
    let mut meant = Best::new();
    for case in survey
        .cases()
        .filter(|_| !dead.is_empty() && scene.profiles.in_use)
    {
        let subject = survey.subject(case);
        let holds = |identity: &_| scene.authority.accounts().holds(subject, identity);
        for (_, entry) in scene.policy().overrides.matching(&case.action.id) {
            let stated = entry.values.get(subject.field()).result();
            if dead.contains_key(&entry.location)
                && stated.is_some_and(|stated| Some(stated) != case.decision.result())
                && entry.applies(&subject.details, holds)
            {
                meant.offer(&entry.location, survey.rank(case), case);
            }
        }
    }
    for (place, case) in meant.into_items() {
        if let Some(finding) = dead.get_mut(place) {
            let witness = survey.witness(case)?;
            finding.diagnostic.message +=
                &format!("; the result is `{}` on {witness}", case.decision.word());
            finding.witness = Some(witness);
        }
    }
    Ok(())
}

fn by_later_lines(
    scene: &Scene,
    entry: &Entry,
    subject: &Subject,
    rivals: &[(usize, &Entry)],
) -> Option<Finding> {
    let holds = |identity: &_| scene.authority.accounts().holds(subject, identity);
    let mut winners = Vec::new();
    for field in Field::ALL.into_iter().filter(|&field| entry.has_say(field)) {
        let (_, winner) = Overrides::last_say(rivals, field, |line| {
            line.identity.as_ref().is_none_or(&holds)
                && (line.conditions.is_empty() || line.has_conditions_of(entry))
        })?;
        if std::ptr::eq(winner, entry) {
            return None;
        }
        winners.push((winner.values.get(field) == entry.values.get(field), winner));
    }
    let &(is_repeated, winner) = winners.iter().min_by_key(|&&(agrees, _)| agrees)?;
    // Local files exist to override profiles.
    let is_layered = scene.layer(&entry.location) != Some(LayerKind::Local)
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
        scene.about(&entry.location, message).help(help),
    );
    Some(finding.involving(winners.iter().map(|(_, winner)| &winner.location)))
}

fn by_earlier_rules(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let (mut heard, mut preempted) = (HashSet::new(), Best::new());
    for case in survey.cases() {
        let subject = survey.subject(case);
        let entry = scene.entry_for(&case.action.id, subject);
        let Some(entry) = entry.filter(|entry| scene.is_own(&entry.location)) else {
            continue;
        };
        let Some(stated) = entry.values.get(subject.field()).result() else {
            continue;
        };
        let is_preempted = is_answer(&case.decision) && scene.is_before_profiles(&case.decision);
        match case.decision.basis.location().filter(|_| is_preempted) {
            Some(by) => {
                let actual = case.decision.own;
                let rank = (actual <= stated, actual == stated, survey.rank(case));
                preempted.offer((&entry.location, &by.file), rank, (case, stated, by));
            }
            None => _ = heard.insert(&entry.location),
        }
    }
    let mut findings = Vec::new();
    for ((place, _), (case, stated, by)) in preempted.into_items() {
        let actual = case.decision.own;
        // A rule that looks at details makes an exception which no line could state.
        let is_leak = actual > stated && survey.persona(case).details.is_empty();
        let (code, severity, start) = match (heard.contains(place), actual == stated) {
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
        let witness = survey.witness(case)?;
        let message = format!(
            "this line {start}: it says `{stated}` on {witness}, but {by} gives `{actual}` first"
        );
        let diagnostic = scene.about(place, message).help(
            "no profile line can overrule that file; change it, or answer first in a \
             rules file whose name sorts before it",
        );
        findings.push(
            Finding::new(code, severity, diagnostic)
                .shown_by(witness)
                .involving([by]),
        );
    }
    Ok(findings)
}
