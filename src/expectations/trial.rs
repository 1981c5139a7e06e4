//! Trying expectations on an authority.

use std::collections::BTreeSet;

use super::crowd::{Crowd, Probe};
use super::{Expectation, Verdict, Witness};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::rules::{MAX_EVENTS, TraceEvent};
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::explain::explanation::Explainer;
use crate::limits;
use crate::model::{Identity, IdentityKind, Session, Subject, glob};

/// Questions that are explained for one expectation, each with another cause.
const MOST_WITNESSES: usize = 3;

/// Questions asked at once, which bounds the memory that their traces need.
const QUESTIONS_AT_ONCE: usize = 512;

pub struct Trial<'a> {
    authority: &'a Authority,
    crowd: Crowd<'a>,
    pub explainer: Explainer<'a>,
}

/// A verdict in the making.
struct Hearing<'e> {
    verdict: Verdict<'e>,
    /// What decided for each witness.
    causes: BTreeSet<Option<Location>>,
}

impl<'a> Trial<'a> {
    pub fn new(authority: &'a Authority) -> Result<Self> {
        Ok(Self {
            authority,
            crowd: Crowd::new(authority)?,
            explainer: Explainer::new(authority),
        })
    }

    pub fn judge<'e>(&self, expectation: &'e Expectation) -> Result<Verdict<'e>> {
        let mut verdict = Verdict {
            expectation,
            actions: 0,
            questions: 0,
            faults: self.crowd.missing_users(&expectation.whom)?,
            failed_actions: Vec::new(),
            witnesses: Vec::new(),
            remarks: Vec::new(),
        };
        let actions = self.select(expectation, &mut verdict.faults);
        verdict.actions = actions.len();
        for group in expectation.whom.groups.iter().flatten() {
            if self.authority.accounts().group(group)?.is_none() {
                verdict.remark(
                    Severity::Warning,
                    format!("this host has no group `{group}`"),
                    "check the name; a member is supposed all the same",
                );
            }
        }
        let mut hearing = Hearing {
            verdict,
            causes: BTreeSet::new(),
        };
        for action in actions {
            let impliers = self.authority.actions().impliers(&action.id);
            let deciding: Vec<_> = [action].into_iter().chain(impliers).collect();
            let ids: Vec<_> = deciding.iter().map(|action| action.id.as_str()).collect();
            let first = self.crowd.first(&expectation.whom, &ids)?;
            let in_pkla = self.crowd.names.in_pkla(&ids);
            for &session in &expectation.sessions {
                self.explore(&mut hearing, &deciding, session, first.clone(), &in_pkla)?;
            }
        }
        Ok(hearing.verdict)
    }

    /// The actions that `expectation` is about. Adds a fault for each glob that matches none.
    fn select(&self, expectation: &Expectation, faults: &mut Vec<Diagnostic>) -> Vec<&'a Action> {
        let matched = |globs: &[String], action: &Action| {
            let mut globs = globs.iter();
            globs.any(|pattern| glob::matches(pattern, &action.id))
        };
        let installed = || self.authority.actions().iter();
        let kept = || installed().filter(|action| !matched(&expectation.except_actions, action));
        for pattern in &expectation.actions {
            let is_match = |action: &Action| glob::matches(pattern, &action.id);
            if expectation.if_installed || kept().any(is_match) {
                continue;
            }
            faults.push(if installed().any(is_match) {
                Diagnostic::error(format!("`except_actions` leaves nothing of `{pattern}`"))
                    .help("remove one of the two")
            } else {
                let guess = self
                    .authority
                    .suggest_action(&pattern.replace(['*', '?'], ""));
                Diagnostic::error(format!("no installed action matches `{pattern}`")).help(format!(
                    "{guess}\nif some hosts lack it, add if_installed = true"
                ))
            });
        }
        kept()
            .filter(|action| matched(&expectation.actions, action))
            .collect()
    }

    /// Tries the first of `deciding`, which the others imply, on `probes` and on all who derive
    /// from them: those with one membership changed, then two, and so on until one fails.
    fn explore(
        &self,
        hearing: &mut Hearing,
        deciding: &[&Action],
        session: Session,
        mut probes: Vec<Probe>,
        in_pkla: &BTreeSet<Identity>,
    ) -> Result<()> {
        let Some((&action, impliers)) = deciding.split_first() else {
            return Ok(());
        };
        let expectation = hearing.verdict.expectation;
        let subject = |probe: &Probe| Subject {
            details: expectation.details.clone(),
            ..probe.subject.clone().in_session(session)
        };
        let (mut allowance, mut holds, mut is_complete) = (limits::COMBINATIONS, true, true);
        while holds && !probes.is_empty() {
            let mut next = Vec::new();
            for probes in probes.chunks(QUESTIONS_AT_ONCE) {
                let subjects: Vec<_> = probes.iter().map(subject).collect();
                let decisions = self
                    .authority
                    .decide_all(&[action], &subjects, Depth::Trace)?;
                hearing.verdict.questions += decisions.len();
                // A decision keeps nothing of the implying actions that did not grant it.
                let implying = (0..subjects.len())
                    .flat_map(|index| impliers.iter().map(move |&other| ((other, index), 0)));
                let implying = self
                    .authority
                    .decide_alone(implying, &subjects, Depth::Trace)?;
                let mut implying = implying.chunks(impliers.len().max(1));
                for ((probe, subject), decision) in probes.iter().zip(&subjects).zip(&decisions) {
                    let implying = implying.next().unwrap_or_default();
                    let all = || [decision].into_iter().chain(implying);
                    all().for_each(|decision| remark_on(&mut hearing.verdict, decision));
                    holds &= self.hear(hearing, action, probe, subject, decision)?;
                    if !probe.is_open() {
                        continue;
                    }
                    is_complete &= all().all(|decision| decision.events.len() < MAX_EVENTS);
                    let asked = all().flat_map(memberships).chain(in_pkla.iter().cloned());
                    let mut derived = self.crowd.next(&expectation.whom, probe, asked.collect());
                    // Each group on its own is always tried.
                    if !(probe.is_anybody() && probe.changed.is_empty()) {
                        is_complete &= derived.len() <= allowance;
                        derived.truncate(allowance);
                        allowance -= derived.len();
                    }
                    next.extend(derived);
                }
            }
            probes = next;
        }
        if holds && !is_complete {
            hearing.verdict.remark(
                Severity::Warning,
                "the rules ask about too many groups to try every combination of them".to_owned(),
                "each account, and each identity of a profile line, was tried; let rules \
                 test action.id before any group",
            );
        }
        Ok(())
    }

    /// Tells whether `decision` is as expected, and records it if not.
    fn hear(
        &self,
        hearing: &mut Hearing,
        action: &Action,
        probe: &Probe,
        subject: &Subject,
        decision: &Decision,
    ) -> Result<bool> {
        let Hearing { verdict, causes } = hearing;
        let Expectation {
            demand, decided_by, ..
        } = verdict.expectation;
        let is_met = decision
            .result()
            .is_some_and(|result| demand.is_met(result));
        if is_met && decided_by.is_none() {
            return Ok(true);
        }
        let (id, deciding) = match decision.implied_by.as_deref() {
            Some((id, implying)) => (id, implying),
            None => (&action.id, decision),
        };
        let line = self.explainer.profile_line(id, subject, deciding);
        let mut sources = line.into_iter().chain(decision.location());
        let cause = sources.clone().next();
        let (who, login) = (probe.describe(), subject.session().meaning());
        let summary = match (decided_by, &decision.missing) {
            (_, Some(helper)) => {
                format!("{id} is undetermined for {who}, {login}: it depends on {helper}")
            }
            (Some(file), _) if is_met && sources.any(|source| is_named(source, file)) => {
                return Ok(true);
            }
            (Some(file), _) if is_met => format!(
                "{} is decided by {} for {who}, {login}; expected {file}",
                action.id,
                cause.map_or_else(|| "no file".to_owned(), ToString::to_string)
            ),
            _ => format!(
                "{} gives `{}` to {who}, {login}; expected {demand}",
                action.id,
                decision.word()
            ),
        };
        if verdict.failed_actions.last() != Some(&action.id) {
            verdict.failed_actions.push(action.id.clone());
        }
        if causes.len() < MOST_WITNESSES && causes.insert(cause.cloned()) {
            let explanations = self.explainer.explain(
                &[(action, 0)],
                std::slice::from_ref(subject),
                std::slice::from_ref(decision),
            )?;
            verdict
                .witnesses
                .extend(explanations.into_iter().map(|explanation| Witness {
                    summary: summary.clone(),
                    explanation,
                }));
        }
        Ok(false)
    }
}

/// Whether `pattern` matches the file's path, or just its name.
fn is_named(source: &Location, pattern: &str) -> bool {
    let name = source.file.rsplit('/').next().unwrap_or_default();
    glob::matches(pattern, &source.file) || glob::matches(pattern, name)
}

/// The groups and netgroups that the rules asked about on the way to `decision`, in order.
fn memberships(decision: &Decision) -> impl Iterator<Item = Identity> {
    let remarks = decision.events.iter();
    remarks.filter_map(|(_, remark)| match remark {
        TraceEvent::AskedGroup(name) => Some(Identity::new(IdentityKind::Group, name)),
        TraceEvent::AskedNetgroup(name) => Some(Identity::new(IdentityKind::Netgroup, name)),
        _ => None,
    })
}

/// Notes what could make `decision` prove less than it seems to.
fn remark_on(verdict: &mut Verdict, decision: &Decision) {
    let place = |location: &Option<Location>| {
        location
            .as_ref()
            .map_or_else(|| "a rule".to_owned(), ToString::to_string)
    };
    for (location, remark) in &decision.events {
        if let TraceEvent::AskedDetail(key) = remark
            && !verdict.expectation.details.contains_key(key)
        {
            verdict.remark(
                Severity::Note,
                format!(
                    "{} reads the detail `{key}`, which is unset here",
                    place(location)
                ),
                "to check a value of it, add an expectation with `details`",
            );
        }
    }
    if let Basis::Failure {
        location, failure, ..
    } = &decision.basis
        && decision.missing.is_none()
    {
        verdict.remark(
            Severity::Warning,
            format!("{} {failure}, which counts as `no`", place(location)),
            "mend the rule; the result may then be another",
        );
    }
}
