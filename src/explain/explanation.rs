//! A decision told step by step.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Serialize;

use super::step::step;
pub use super::step::{Step, StepKind};
use super::{caveats, notes};
use crate::authority::actions::Action;
use crate::authority::decision::{Authenticators, Basis};
use crate::authority::rules::{Chain, TraceEvent};
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result};
use crate::generate::is_generated;
use crate::model::{Identity, Session, Subject};
use crate::profile::{Overrides, Policy, Statement};
use crate::text::count;

#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    pub action: String,
    pub user: String,
    pub groups: Vec<String>,
    pub session: Session,
    /// A result's word, or `undetermined`.
    pub result: &'static str,
    /// The result in plain words.
    pub meaning: String,
    pub authenticators: Vec<String>,
    /// Why it is they who may authenticate.
    pub authenticators_note: Option<String>,
    pub steps: Vec<Step>,
}

impl Explanation {
    /// Adds the steps of what `declined`, after those of the default and the profile lines.
    pub fn add_declined(&mut self, declined: Vec<Step>) {
        let is_earlier = |it: &&Step| matches!(it.kind, StepKind::Default | StepKind::Profile);
        let place = self.steps.iter().take_while(is_earlier).count();
        self.steps.splice(place..place, declined);
    }
}

pub struct Explainer<'a> {
    authority: &'a Authority,
    /// The profiles, if they can be read, and whether they are what is installed.
    policy: Option<(Policy, bool)>,
    /// What a reader has to know about the host to trust any explanation.
    pub caveats: Vec<String>,
    /// How long `*_keep` lasts.
    expiry: Duration,
}

impl<'a> Explainer<'a> {
    pub fn new(authority: &'a Authority) -> Self {
        let (caveats, policy) = caveats::about_host(authority);
        Self {
            authority,
            policy,
            caveats,
            expiry: notes::expiry_on(authority),
        }
    }

    /// Explains decisions that were made at [`Depth::Trace`], each with its action and the index of its subject.
    pub fn explain(
        &self,
        cells: &[(&Action, usize)],
        subjects: &[Subject],
        decisions: &[Decision],
    ) -> Result<Vec<Explanation>> {
        let next_rule =
            |decision: &Decision| decision.basis.position().map(|position| position + 1);
        let cut_short = cells
            .iter()
            .zip(decisions)
            .filter_map(|(&cell, decision)| Some((cell, next_rule(decision)?)));
        let mut otherwise = self
            .authority
            .decide_alone(cut_short, subjects, Depth::Trace)?
            .into_iter();
        let explain = |(&(action, subject), decision): (&(&Action, usize), &Decision)| {
            let otherwise = next_rule(decision).and_then(|_| otherwise.next());
            Some(self.tell(action, subjects.get(subject)?, decision, otherwise.as_ref()))
        };
        Ok(cells.iter().zip(decisions).filter_map(explain).collect())
    }

    /// `otherwise` is what the rules after the one that answered would have said.
    fn tell(
        &self,
        action: &Action,
        subject: &Subject,
        decision: &Decision,
        otherwise: Option<&Decision>,
    ) -> Explanation {
        let mut steps = self.own_steps(
            action,
            subject,
            decision,
            decision.implied_by.is_none() && decision.missing.is_none(),
        );
        steps.extend(self.not_asked(decision, otherwise));
        if let Some((id, implying)) = decision.implied_by.as_deref() {
            let location = self
                .profile_line(id, subject, implying)
                .or(implying.basis.location());
            steps.push(step(
                StepKind::Implied,
                Some("yes"),
                location,
                true,
                format!(
                    "{id} is allowed and implies this action, which overrides `{}`",
                    decision.own
                ),
            ));
        }
        let events = self
            .authority
            .engine()
            .loading()
            .events
            .iter()
            .chain(&decision.events);
        let implying_events = decision
            .implied_by
            .iter()
            .flat_map(|implied| &implied.1.events);
        for (location, event) in events.chain(implying_events) {
            if let TraceEvent::Logged(message) = event {
                steps.push(step(
                    StepKind::Log,
                    None,
                    location.as_ref(),
                    false,
                    message.clone(),
                ));
            }
        }
        if let Some(helper) = decision.uncertainty() {
            steps.push(step(
                helper
                    .helper()
                    .map_or(StepKind::Undetermined, |_| StepKind::Helper),
                None,
                helper.location.as_ref(),
                decision.missing.is_some(),
                match helper.helper() {
                    Some(command) => format!("`{command}` was not run; {}", helper.help()),
                    None => format!("the answer depends on {}", helper.reason()),
                },
            ));
        }
        Explanation {
            action: action.id.clone(),
            user: subject.user.clone(),
            groups: subject.groups.clone(),
            session: subject.session(),
            result: decision.word(),
            meaning: decision.result().map_or_else(
                || "it depends on a helper program that was not run".to_owned(),
                |result| notes::meaning(result, self.expiry),
            ),
            authenticators: decision
                .authenticators()
                .into_iter()
                .map(str::to_owned)
                .collect(),
            authenticators_note: decision
                .authenticators
                .as_deref()
                .filter(|_| decision.own.needs_administrator())
                .map(why_administrators),
            steps,
        }
    }

    /// The steps to the action's own result, which `stands` unless something else overrides it.
    fn own_steps(
        &self,
        action: &Action,
        subject: &Subject,
        decision: &Decision,
        stands: bool,
    ) -> Vec<Step> {
        let (field, own) = (
            subject.field(),
            Some(decision.own.as_str()).filter(|_| decision.missing.is_none()),
        );
        let by_default = matches!(decision.basis, Basis::Default(_));
        let mut steps = vec![step(
            StepKind::Default,
            Some(action.defaults.get(field).as_str()),
            Some(&action.location),
            stands && by_default,
            format!("allow_{}", field.as_str()),
        )];
        if let Basis::Root = decision.basis {
            steps.push(step(
                StepKind::Root,
                own,
                None,
                true,
                "uid 0 is authorized, and no rule is asked".to_owned(),
            ));
            return steps;
        }
        if let Some((policy, is_installed)) = &self.policy {
            let holds = |identity: &Identity| self.authority.accounts().holds(subject, identity);
            let matching = policy.overrides.matching(&action.id);
            let applies = |line: &Statement| line.applies(&subject.details, holds);
            let winner = Overrides::last_say(&matching, field, applies);
            let is_won_by_mandatory = winner.is_some_and(|(_, line)| line.is_mandatory);
            let winner = winner.map(|(position, _)| position);
            let preempted = beyond_reach(self.authority, decision).is_some();
            for (position, entry) in matching.iter().filter(|(_, entry)| applies(entry)) {
                let wins = winner == Some(*position);
                let effect = match () {
                    () if !entry.has_say(field) => "no say in this field",
                    () if !wins && entry.is_mandatory && !is_won_by_mandatory => {
                        "the mandatory lines leave this to the usual order"
                    }
                    () if !entry.is_mandatory && is_won_by_mandatory => {
                        "a mandatory line overrides it"
                    }
                    () if !wins => "a later line overrides it",
                    () if !is_installed => {
                        "the last match, but the installed rules are not from these files"
                    }
                    () if preempted => "the last match, but an earlier rule answers first",
                    () if entry.is_mandatory => "wins as the last mandatory match",
                    () => "wins as the last match",
                };
                let decides =
                    stands && wins && self.profile_line(&action.id, subject, decision).is_some();
                steps.push(step(
                    StepKind::Profile,
                    Some(entry.values.get(field).as_str()),
                    Some(&entry.location),
                    decides,
                    format!("{}: {effect}", entry.statement),
                ));
            }
        }
        let added_at = self.authority.rule_location(&decision.basis);
        let starts = added_at
            .filter(|&added_at| Some(added_at) != decision.basis.location())
            .map(|added_at| format!("; the rule starts at {added_at}"))
            .unwrap_or_default();
        steps.extend(match &decision.basis {
            Basis::Root | Basis::Default(_) => None,
            Basis::Rule { location, .. } => Some(step(
                StepKind::Rule,
                own,
                location.as_ref(),
                stands,
                format!("the first rule with an answer{starts}"),
            )),
            Basis::Failure {
                location, failure, ..
            } => Some(step(
                StepKind::Rule,
                own,
                location.as_ref(),
                stands,
                format!(
                    "{failure}{}{starts}",
                    if own.is_some() {
                        ", which means no"
                    } else {
                        ""
                    }
                ),
            )),
            Basis::Local { answer, .. } => {
                let through = added_at
                    .map(|rule| format!(", through {rule}"))
                    .unwrap_or_default();
                Some(step(
                    StepKind::Pkla,
                    own,
                    Some(&answer.location),
                    stands,
                    format!("[{}]{through}", answer.section),
                ))
            }
        });
        steps
    }

    /// The profiles' entries, if the installed rules are theirs.
    pub fn installed(&self) -> Option<&Overrides> {
        self.policy
            .as_ref()
            .filter(|(_, is_installed)| *is_installed)
            .map(|(policy, _)| &policy.overrides)
    }

    /// The profile line behind `decision`, if it came from our rules file and that is current.
    pub fn profile_line(
        &self,
        action: &str,
        subject: &Subject,
        decision: &Decision,
    ) -> Option<&Location> {
        let from_ours = matches!(decision.basis, Basis::Rule { .. })
            && decision.basis.location().is_some_and(is_generated);
        let overrides = self.installed().filter(|_| from_ours)?;
        let entry = overrides.line_for(action, subject, self.authority.accounts())?;
        Some(&entry.location)
    }

    fn not_asked(&self, decision: &Decision, otherwise: Option<&Decision>) -> Vec<Step> {
        let Some(position) = decision.basis.position() else {
            return Vec::new();
        };
        let silenced = otherwise.and_then(|other| Some((other.basis.position()?, other)));
        let mut steps = Vec::from_iter(silenced.map(|(_, other)| {
            step(
                StepKind::NotAsked,
                Some(other.word()),
                other.basis.location(),
                false,
                "would have answered, but comes later".to_owned(),
            )
        }));
        let later = self
            .authority
            .engine()
            .loading()
            .rules(Chain::Results)
            .iter()
            .enumerate()
            .skip(position + 1);
        let others: Vec<_> = later
            .filter(|&(position, _)| silenced.is_none_or(|(shown, _)| shown != position))
            .filter_map(|(_, rule)| rule.as_ref())
            .collect();
        let mut seen = BTreeSet::new();
        let files: Vec<_> = others
            .iter()
            .filter_map(|rule| rule.file.rsplit('/').next())
            .filter(|name| seen.insert(*name))
            .collect();
        if !others.is_empty() {
            steps.push(step(
                StepKind::NotAsked,
                None,
                None,
                false,
                format!(
                    "{} in {}",
                    count(others.len(), "later rule", "later rules"),
                    files.join(", ")
                ),
            ));
        }
        steps
    }
}

fn why_administrators(who: &Authenticators) -> String {
    let place = who
        .location
        .as_ref()
        .map_or_else(|| "an admin rule".to_owned(), ToString::to_string);
    match (&who.missing, &who.failure) {
        (Some(helper), _) => format!("that depends on {helper}"),
        (_, Some(failure)) => format!("{place} {failure}, which leaves root"),
        _ if who.identities.is_empty() => {
            "nothing names any administrators, which leaves root".to_owned()
        }
        _ => format!("{place} names {}", who.identities.join(", ")),
    }
}

/// Where `decision` was made, if that is another's rule that comes before the lines that are
/// not mandatory.
pub(super) fn beyond_reach<'a>(
    authority: &Authority,
    decision: &'a Decision,
) -> Option<&'a Location> {
    let rule = authority.rule_location(&decision.basis)?;
    (decision.basis.location()).filter(|_| crate::generate::runs_earlier(&rule.file))
}
