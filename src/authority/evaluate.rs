//! The evaluator, which follows polkitd's `check_authorization_sync`: root, then the rules or the
//! defaults, then `imply`. It then finds who may authenticate.
//!
//! It takes many checks at once, since a round trip to the worker costs more than a decision.

use std::collections::HashMap;
use std::sync::Arc;

use super::actions::Action;
use super::decision::{AdminRuleAnswer, Authenticators, Basis, Decision};
use super::helpers::Spawned;
use super::rules::{Answer, Chain, Failure, Query, Questions, Reply};
use super::{Authority, administrators, local};
use crate::error::{Diagnostic, Result};
use crate::model::{Authorization, Subject};

/// How much of a decision to work out. Each level includes the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Depth {
    /// The result, and the rule that gave it.
    Result,
    /// Who may authenticate.
    Authenticators,
    /// The exact line on which a rule answered, and what the rules read.
    Trace,
}

/// One check, or cell of an action-by-subject table: an action, and an index into the subjects.
type Cell<'a> = (&'a Action, usize);

impl Authority {
    pub(crate) fn decide(&self, action: &str, subject: &Subject, depth: Depth) -> Result<Decision> {
        let cell = (self.action(action)?, 0);
        only(self.decide_cells(&[cell], std::slice::from_ref(subject), depth)?)
    }

    /// The decision for each action and subject: all subjects for the first action come first.
    pub(crate) fn decide_all(
        &self,
        actions: &[&Action],
        subjects: &[Subject],
        depth: Depth,
    ) -> Result<Vec<Decision>> {
        let cells: Vec<_> = actions
            .iter()
            .flat_map(|&action| (0..subjects.len()).map(move |subject| (action, subject)))
            .collect();
        self.decide_cells(&cells, subjects, depth)
    }

    /// The decision for each pair of an action and an index into `subjects`.
    pub(crate) fn decide_cells(
        &self,
        cells: &[Cell],
        subjects: &[Subject],
        depth: Depth,
    ) -> Result<Vec<Decision>> {
        let mut decisions =
            self.decide_alone(cells.iter().map(|&cell| (cell, 0)), subjects, depth)?;
        self.follow_imply(cells, subjects, depth, &mut decisions)?;
        if depth >= Depth::Authenticators {
            self.find_authenticators(cells, subjects, depth, &mut decisions)?;
        }
        Ok(decisions)
    }

    /// The decision for each cell without `imply`, skipping the rules before the position that
    /// comes with the cell.
    pub(crate) fn decide_alone<'a>(
        &self,
        cells: impl IntoIterator<Item = (Cell<'a>, usize)>,
        subjects: &[Subject],
        depth: Depth,
    ) -> Result<Vec<Decision>> {
        let cells: Vec<_> = cells.into_iter().collect();
        let subject = |index: usize| {
            subjects
                .get(index)
                .ok_or_else(|| Diagnostic::error("a question names no subject"))
        };
        let for_rules = |&((_, index), _): &(Cell, usize)| {
            self.version().has_rules() && subject(index).is_ok_and(|subject| !subject.is_exempt())
        };
        let mut answers = self
            .ask(
                Chain::Results,
                cells.iter().copied().filter(for_rules),
                subjects,
                depth,
            )?
            .into_iter();
        let decide = |cell @ ((action, index), _): (Cell, usize)| {
            let subject = subject(index)?;
            let default = || {
                Decision::new(
                    action.defaults.get(subject.field()),
                    Basis::Default(action.location.clone()),
                )
            };
            Ok(match for_rules(&cell).then(|| answers.next()).flatten() {
                Some(answer) => self.read_answer(answer, default),
                None if subject.is_exempt() => Decision::new(Authorization::Yes, Basis::Root),
                None => self.decide_locally(action, subject, default())?,
            })
        };
        cells.iter().copied().map(decide).collect()
    }

    /// What polkit 0.105 makes of the `default` decision.
    fn decide_locally(
        &self,
        action: &Action,
        subject: &Subject,
        default: Decision,
    ) -> Result<Decision> {
        let (local, accounts) = (self.local()?, self.accounts());
        let covering = local.covering(&action.id);
        let conflict =
            local::order::conflict(local, &covering, accounts, subject, Some(default.own));
        let decision = match local.decide(&covering, accounts, subject) {
            Some(answer) => Decision::new(
                answer.result,
                Basis::Local {
                    position: None,
                    answer: answer.into(),
                },
            ),
            None => default,
        };
        Ok(Decision {
            missing: conflict.map(Box::new),
            ..decision
        })
    }

    /// The result for `subject` on a host with no rules and no `.pkla` files.
    pub(crate) fn upstream(&self, action: &Action, subject: &Subject) -> Authorization {
        let default = |action: &Action| action.defaults.get(subject.field());
        let mut impliers = self.actions().impliers(&action.id);
        match subject.is_exempt() || impliers.any(|other| default(other) == Authorization::Yes) {
            true => Authorization::Yes,
            false => default(action),
        }
    }

    /// The traced decision without who may authenticate. No admin rule runs.
    pub(crate) fn decide_result(&self, action: &Action, subject: &Subject) -> Result<Decision> {
        let (cell, subjects) = ((action, 0), std::slice::from_ref(subject));
        let mut decisions = self.decide_alone([(cell, 0)], subjects, Depth::Trace)?;
        self.follow_imply(&[cell], subjects, Depth::Trace, &mut decisions)?;
        only(decisions)
    }

    /// A decision with the given `result`, and who may authenticate for it. Only the admin rules
    /// run.
    pub(crate) fn challenge(
        &self,
        action: &Action,
        subject: &Subject,
        result: Authorization,
    ) -> Result<Decision> {
        let mut decision = Decision::new(result, Basis::Default(action.location.clone()));
        self.find_authenticators(
            &[(action, 0)],
            std::slice::from_ref(subject),
            Depth::Authenticators,
            std::slice::from_mut(&mut decision),
        )?;
        Ok(decision)
    }

    /// Runs the admin rules for each cell, with tracing, skipping those before the position that
    /// comes with the cell.
    pub(crate) fn ask_admin_rules<'a>(
        &self,
        cells: impl Iterator<Item = (Cell<'a>, usize)>,
        subjects: &[Subject],
    ) -> Result<Vec<AdminRuleAnswer>> {
        let answers = self.ask(Chain::Administrators, cells, subjects, Depth::Trace)?;
        let read = |answer: Answer<Spawned>| AdminRuleAnswer {
            position: answer.rule,
            named: named_by(answer),
        };
        Ok(answers.into_iter().map(read).collect())
    }

    /// What the rule at each position of `chain` replies by itself for an action, installed or not,
    /// and a subject. `None` where the host's SpiderMonkey may reply otherwise.
    pub(crate) fn ask_single_rules<'a>(
        &self,
        chain: Chain,
        questions: impl Iterator<Item = (usize, &'a str, Subject)>,
    ) -> Result<Vec<Option<Reply>>> {
        let (mut actions, mut subjects, mut queries) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (from, action, subject)) in questions.enumerate() {
            actions.push(action);
            subjects.push(subject);
            queries.push(Query {
                action: index,
                subject: index,
                from,
                is_single: true,
            });
        }
        let questions = Questions {
            chain,
            trace: false,
            actions: &actions,
            subjects: &subjects,
            queries: &queries,
        };
        let answers = self.engine.ask(&questions, &self.host)?.into_iter();
        let read = |it: Answer<_>| it.unportable.is_none().then(|| self.trimmed(it.reply));
        Ok(answers.map(read).collect())
    }

    /// `reply` as a version of polkit reads it that ignores white space around a result.
    fn trimmed(&self, reply: Reply) -> Reply {
        match &reply {
            Reply::Failed(Failure::UnknownResult(text)) if self.version().trims_results() => {
                Authorization::from_word(text.trim_ascii()).map_or(reply, Reply::Result)
            }
            _ => reply,
        }
    }

    /// Forgets which rules and helpers timed out, so that each gets its full time limit again.
    pub(crate) fn reset_timeouts(&self) {
        self.engine.reset_timeouts();
        self.host.reset_timeouts();
    }

    fn ask<'a>(
        &self,
        chain: Chain,
        cells: impl Iterator<Item = (Cell<'a>, usize)>,
        subjects: &[Subject],
        depth: Depth,
    ) -> Result<Vec<Answer<Spawned>>> {
        let mut actions: Vec<&str> = Vec::new();
        let query = |((action, subject), from): (Cell<'a>, usize)| {
            if actions.last() != Some(&action.id.as_str()) {
                actions.push(&action.id);
            }
            Query {
                action: actions.len() - 1,
                subject,
                from,
                is_single: false,
            }
        };
        let queries: Vec<_> = cells.map(query).collect();
        self.engine.ask(
            &Questions {
                chain,
                trace: depth == Depth::Trace,
                actions: &actions,
                subjects,
                queries: &queries,
            },
            &self.host,
        )
    }

    /// Turns the rules' answer into a decision, as polkitd's
    /// `polkit_backend_common_js_authority_check_authorization_sync` does: a rule that fails or
    /// returns an unknown word means `no`.
    fn read_answer(&self, answer: Answer<Spawned>, default: impl FnOnce() -> Decision) -> Decision {
        let Answer {
            reply,
            rule: position,
            location,
            events,
            spawns,
            unportable,
        } = answer;
        let mut missing = self.missing_at_load.clone().or(unportable);
        let mut local = None;
        for spawn in spawns {
            match spawn.outcome {
                Spawned::LocalCheck(answer) if spawn.rule == position => local = answer,
                outcome => missing = missing.or_else(|| outcome.missing(spawn.location)),
            }
        }
        let decision = match (self.trimmed(reply), local) {
            (Reply::Result(result), Some(answer)) if answer.result == result => Decision::new(
                result,
                Basis::Local {
                    position,
                    answer: answer.into(),
                },
            ),
            (Reply::Result(result), _) => Decision::new(result, Basis::Rule { position, location }),
            (Reply::Failed(failure), _) => Decision::new(
                Authorization::No,
                Basis::Failure {
                    position,
                    location,
                    failure,
                },
            ),
            (Reply::Nothing | Reply::Identities(_), _) => default(),
        };
        Decision {
            missing: missing.map(Box::new),
            events,
            ..decision
        }
    }

    /// Authorizes each action that an authorized action implies. As with `checking_imply` in
    /// polkitd's `check_authorization_sync`, that goes one level deep and overrides a `no`.
    fn follow_imply(
        &self,
        cells: &[Cell],
        subjects: &[Subject],
        depth: Depth,
        decisions: &mut [Decision],
    ) -> Result<()> {
        let mut open = Vec::new();
        let mut wanted = HashMap::new();
        for (position, (&(action, subject), decision)) in cells.iter().zip(&*decisions).enumerate()
        {
            if decision.result() != Some(Authorization::Yes) {
                for implying in self.actions().impliers(&action.id) {
                    open.push((position, implying, subject));
                    wanted.insert((implying.id.as_str(), subject), None);
                }
            }
        }
        if open.is_empty() {
            return Ok(());
        }
        for (&(action, subject), decision) in cells.iter().zip(&*decisions) {
            if let Some(known) = wanted.get_mut(&(action.id.as_str(), subject)) {
                *known = Some(decision.clone());
            }
        }
        let unknown = open
            .iter()
            .map(|&(_, implying, subject)| (implying, subject));
        let mut unknown: Vec<Cell> = unknown
            .filter(|&(action, subject)| {
                matches!(wanted.get(&(action.id.as_str(), subject)), Some(None))
            })
            .collect();
        unknown.sort_by_key(|&(action, subject)| (&action.id, subject));
        unknown.dedup_by_key(|&mut (action, subject)| (&action.id, subject));
        for (&(action, subject), decision) in unknown.iter().zip(self.decide_alone(
            unknown.iter().map(|&cell| (cell, 0)),
            subjects,
            depth,
        )?) {
            wanted.insert((action.id.as_str(), subject), Some(decision));
        }
        for (position, action, subject) in open {
            let decision = decisions
                .get_mut(position)
                .filter(|decision| decision.implied_by.is_none());
            let (Some(decision), Some(Some(implying))) =
                (decision, wanted.get(&(action.id.as_str(), subject)))
            else {
                continue;
            };
            if depth == Depth::Trace {
                decision.implier_events.extend_from_slice(&implying.events);
            }
            match implying.result() {
                Some(Authorization::Yes) => {
                    decision.implied_by = Some(Box::new((action.id.clone(), implying.clone())));
                    decision.missing = None;
                }
                None if decision.missing.is_none() => {
                    decision.missing.clone_from(&implying.missing)
                }
                // polkit 0.105 does not yet mix the details of the two checks.
                Some(_) if !self.version().has_rules() => {}
                Some(result) => decision.implier_needs_keep |= result.is_kept(),
                None => {}
            }
        }
        Ok(())
    }

    /// Sets who may authenticate in each decision that requires authentication.
    fn find_authenticators(
        &self,
        cells: &[Cell],
        subjects: &[Subject],
        depth: Depth,
        decisions: &mut [Decision],
    ) -> Result<()> {
        let for_rules = |decision: &Decision| {
            self.version().has_rules()
                && decision
                    .result()
                    .is_some_and(Authorization::needs_administrator)
        };
        let asked = cells
            .iter()
            .zip(&*decisions)
            .filter(|(_, decision)| for_rules(decision));
        let mut answers = self
            .ask(
                Chain::Administrators,
                asked.map(|(&cell, _)| (cell, 0)),
                subjects,
                depth,
            )?
            .into_iter();
        // Most actions get the same administrators, so each subject's last expansion is kept.
        let mut latest: HashMap<(usize, bool), Arc<Authenticators>> = HashMap::new();
        for (&(_, index), decision) in cells.iter().zip(decisions) {
            let (Some(result), Some(subject)) = (
                decision.result().filter(|result| result.is_challenge()),
                subjects.get(index),
            ) else {
                continue;
            };
            let mut found = match for_rules(decision).then(|| answers.next()).flatten() {
                Some(mut answer) => {
                    decision.events.append(&mut answer.events);
                    named_by(answer)
                }
                None if result.needs_administrator() => self.named_locally()?,
                None => Authenticators::default(),
            };
            let key = (index, result.needs_administrator());
            let same = |known: &&Arc<Authenticators>| {
                (
                    &known.identities,
                    &known.location,
                    &known.failure,
                    &known.missing,
                ) == (
                    &found.identities,
                    &found.location,
                    &found.failure,
                    &found.missing,
                )
            };
            if latest.get(&key).filter(same).is_none() {
                found.users = match result.needs_administrator() {
                    true => administrators::expand(
                        self.accounts(),
                        self.version(),
                        &found.identities,
                        subject,
                    )?,
                    false => vec![administrators::as_user(self.accounts(), subject)?],
                };
                latest.insert(key, Arc::new(found));
            }
            decision.authenticators = latest.get(&key).cloned();
        }
        Ok(())
    }

    /// The administrators of the local authority's `AdminIdentities`, for polkit without rules.
    fn named_locally(&self) -> Result<Authenticators> {
        let (identities, location) = self.local()?.admin_identities().unzip();
        Ok(Authenticators {
            identities: identities.unwrap_or_default().to_vec(),
            location: location.cloned(),
            ..Authenticators::default()
        })
    }
}

fn only(mut decisions: Vec<Decision>) -> Result<Decision> {
    decisions
        .pop()
        .ok_or_else(|| Diagnostic::error("the rules engine gave no answer").into())
}

/// The identities that the admin rules returned, not yet expanded to users. They are split at
/// commas, as in polkitd's `polkit_backend_common_js_authority_get_admin_auth_identities`.
fn named_by(answer: Answer<Spawned>) -> Authenticators {
    let mut named = Authenticators {
        location: answer.location,
        ..Authenticators::default()
    };
    match answer.reply {
        // With no identities, polkit-authorityd offers only root.
        _ if answer.unportable.is_some() => named.missing = answer.unportable,
        Reply::Identities(list) => named.identities = list.split(',').map(str::to_owned).collect(),
        Reply::Failed(failure) => named.failure = Some(failure),
        Reply::Nothing | Reply::Result(_) => {}
    }
    for spawn in answer.spawns {
        match spawn.outcome {
            Spawned::LocalAdministrators(Some(location)) if spawn.rule == answer.rule => {
                named.location = Some(location)
            }
            outcome => named.missing = named.missing.or_else(|| outcome.missing(spawn.location)),
        }
    }
    named
}
