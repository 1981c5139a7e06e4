//! Deciding one request: the evaluator's result, and then the temporary authorizations.

use std::fmt;
use std::sync::Arc;

use super::authentication::Challenge;
use super::log::{self, Level};
use super::policy::LoadedPolicy;
use super::request::Request;
use super::{Service, lock, message};
use crate::authority::actions::Action;
use crate::authority::decision::{Basis, Decision};
use crate::authority::rules::Failure;
use crate::live::bus::Unit;
use crate::live::logins::Login;
use crate::live::subject::ResolvedSubject;
use crate::live::wire::{BusError, BusResult};
use crate::model::{Authorization, Session, Subject};
use crate::system::accounts::User;

/// `by_rule` is what a rule answered, if one did. polkitd puts only that into `polkit.result`.
pub enum Outcome {
    Granted {
        by_rule: Option<Authorization>,
        /// Of the temporary authorization that granted it.
        id: Option<String>,
    },
    Refused {
        by_rule: Option<Authorization>,
    },
    /// Somebody has to authenticate.
    Challenged {
        result: Authorization,
        /// polkitd also says so when only an implying action would be kept.
        retains_authorization: bool,
        /// `None` if nobody may or can be asked.
        challenge: Option<Challenge>,
    },
}

/// What the log says of a decision.
pub struct DecisionRecord {
    pub request: Arc<Request>,
    user: String,
    session: Session,
    reason: String,
}

/// A request, with all that has been looked up for it.
struct Evaluation<'a> {
    service: &'a Service,
    policy: &'a LoadedPolicy,
    request: &'a Request,
    login: Login,
    subject: Subject,
    /// Why the subject's unit is not known.
    unit_error: Option<BusError>,
}

impl Service {
    /// Blocks while the rules run. If `unit` is an error, only a rule that reads it fails.
    pub(super) fn authorize(
        &self,
        request: &Arc<Request>,
        unit: BusResult<Option<Unit>>,
    ) -> BusResult<(Outcome, DecisionRecord)> {
        let policy = self.policy();
        let login = self.resolver.login(&request.subject)?;
        let ResolvedSubject { uid, gids, .. } = &request.subject;
        let user = lock(&self.users).subject(&policy.authority, *uid, gids)?;
        let subject = Subject {
            pid: request.subject.process().map_or(0, |process| process.pid),
            has_unknown_unit: unit.is_err(),
            details: request.details.clone(),
            always_check: request.always_check,
            ..login.apply_to(user, unit.as_ref().ok().and_then(Option::as_ref))
        };
        let evaluation = Evaluation {
            service: self,
            policy: &policy,
            request,
            login,
            subject,
            unit_error: unit.err(),
        };
        let decided = evaluation.outcome();
        // A rule that timed out for one user gets its whole time again for the next.
        policy.authority.reset_timeouts();
        let (outcome, reason) = decided?;
        let record = DecisionRecord {
            request: request.clone(),
            session: evaluation.subject.session(),
            user: evaluation.subject.user,
            reason,
        };
        Ok((outcome, record))
    }
}

impl Evaluation<'_> {
    /// The outcome, and its reason. Follows `check_authorization_sync`.
    fn outcome(&self) -> BusResult<(Outcome, String)> {
        let authority = &self.policy.authority;
        let action = self.policy.action(&self.request.action)?;
        let mut decision = authority.decide_result(action, &self.subject)?;
        self.log_messages(&decision);
        let failure = match &decision.basis {
            Basis::Failure { failure, .. } => Some(failure),
            _ => None,
        };
        if let Some(error) = failure.and(self.unit_error.as_ref()) {
            let reason = self.policy.reason(&action.id, &self.subject, &decision);
            return Err(BusError::failed(format!("{reason} ({})", error.message)));
        }
        // After a crash, neither a temporary authorization nor an implying action counts.
        let has_crashed = failure == Some(&Failure::Crashed);
        decision.implied_by.take_if(|_| has_crashed);
        let result = decision.result().unwrap_or(Authorization::No);
        let by_rule = answer_of_rule(&decision);
        if result != Authorization::Yes && !has_crashed {
            for holder in std::iter::once(action).chain(authority.actions().impliers(&action.id)) {
                if let Some(id) = self.temporary_authorization(holder)? {
                    let reason = format!("yes, kept as {id} for {}", holder.id);
                    let id = Some(id);
                    return Ok((Outcome::Granted { by_rule, id }, reason));
                }
            }
        }
        let outcome = match result {
            Authorization::Yes => Outcome::Granted { by_rule, id: None },
            Authorization::No => Outcome::Refused { by_rule },
            _ => Outcome::Challenged {
                result,
                retains_authorization: decision.retains_authorization(),
                challenge: self.challenge(action, result)?,
            },
        };
        let reason = self.policy.reason(&action.id, &self.subject, &decision);
        Ok((outcome, reason))
    }

    /// The id of a temporary authorization for `action`. One that an administrator gave lasts only
    /// while they are one, as in `temporary_authorization_is_valid`.
    fn temporary_authorization(&self, action: &Action) -> BusResult<Option<String>> {
        let service = self.service;
        let Some(kept) = service.find_temporary(&self.request.subject, &action.id) else {
            return Ok(None);
        };
        if let Some(uid) = kept.administrator {
            let administrators = self.authenticators(action, Authorization::AuthAdminKeep)?;
            if !administrators.iter().any(|user| user.uid == uid) {
                service.remove_temporary(|known| known.id == kept.id);
                let line = format_args!("revoked {}: uid {uid} is no administrator now", kept.id);
                service.log.write(Level::Notice, line);
                return Ok(None);
            }
        }
        Ok(Some(kept.id.clone()))
    }

    fn challenge(&self, action: &Action, result: Authorization) -> BusResult<Option<Challenge>> {
        let (subject, details) = (&self.request.subject, &self.request.details);
        let find = || lock(&self.service.agents).serving(subject, &self.login);
        let Some(agent) = self.request.may_interact.then(find).flatten() else {
            return Ok(None);
        };
        let (root, icon_name) = (
            self.policy.authority.root(),
            details.get("polkit.icon_name"),
        );
        Ok(Some(Challenge {
            session: self.login.session.clone(),
            result,
            users: self.authenticators(action, result)?,
            message: message::localized(root, action, details, &agent.locale),
            icon_name: icon_name.map_or(action.icon_name(), String::as_str).into(),
            agent,
        }))
    }

    fn authenticators(&self, action: &Action, result: Authorization) -> BusResult<Vec<User>> {
        let decision = (self.policy.authority).challenge(action, &self.subject, result)?;
        self.log_messages(&decision);
        let found = decision.authenticators.unwrap_or_default();
        if let Some(failure) = &found.failure {
            let place = found.location.as_ref().map(|at| format!(" at {at}"));
            let cause = format!("the admin rule{} {failure}", place.unwrap_or_default());
            if *failure == Failure::Crashed {
                return Err(BusError::failed(cause));
            }
            let line = format_args!("only root may authenticate for {}: {cause}", action.id);
            (self.service.log).write_limited(self.request.charged_uid(), Level::Warning, line);
        }
        Ok(found.users.clone())
    }

    /// Logs what the rules passed to `polkit.log`.
    fn log_messages(&self, decision: &Decision) {
        for line in log::logged(&decision.events).chain(log::logged(&decision.implier_events)) {
            (self.service.log).write_limited(self.request.charged_uid(), Level::Notice, line);
        }
    }
}

/// The word that a rule returned for the action, or for the implying action that granted it.
fn answer_of_rule(decision: &Decision) -> Option<Authorization> {
    let deciding = (decision.implied_by.as_deref()).map_or(decision, |(_, implying)| implying);
    match deciding.basis {
        Basis::Rule { .. } => Some(deciding.own),
        Basis::Local { position, .. } => position.and(Some(deciding.own)),
        Basis::Root | Basis::Default(_) | Basis::Failure { .. } => None,
    }
}

impl fmt::Display for DecisionRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (user, session, reason) = (&self.user, self.session, &self.reason);
        let request = &self.request;
        let (action, subject, caller) = (&request.action, &request.subject, &request.caller);
        write!(
            f,
            "{action}, user {user} ({subject}, session {session}): {reason}; asked by {caller}"
        )
    }
}
