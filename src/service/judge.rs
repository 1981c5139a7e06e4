//! One check's turn on the decider's thread: the core's decision, and then what has been kept.

use std::fmt;
use std::sync::Arc;

use super::check::Check;
use super::log::{self, Level};
use super::party::Login;
use super::policy::Policy;
use super::prompt::Challenge;
use super::wire::{Answer, Fault};
use super::{Service, lock, wording};
use crate::authority::actions::Action;
use crate::authority::decision::{Basis, Decision};
use crate::authority::rules::Failure;
use crate::model::{Authorization, Session, Subject};
use crate::system::accounts::User;

pub enum Verdict {
    /// Holds the id of the temporary authorization that did it.
    Granted(Option<String>),
    Refused,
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
pub struct Account {
    check: Arc<Check>,
    user: String,
    session: Session,
    reason: String,
}

/// A check, with all that has been looked up for it.
struct Case<'a> {
    service: &'a Service,
    policy: &'a Policy,
    check: &'a Check,
    login: Login,
    subject: Subject,
}

impl Service {
    /// `unit` is the subject's system unit, and whether that has `NoNewPrivileges=`.
    pub(super) fn judge(
        &self,
        check: &Arc<Check>,
        unit: Option<(String, bool)>,
    ) -> Answer<(Verdict, Account)> {
        let policy = self.policy();
        let login = self.login(&check.party)?;
        let (system_unit, no_new_privileges) = unit.unzip();
        let subject = Subject {
            local: login.seat.is_some(),
            active: login.is_active,
            pid: check.party.process().map_or(0, |process| process.pid),
            seat: login.seat.clone().filter(|_| login.is_inside),
            session_id: login.session.clone().filter(|_| login.is_inside),
            system_unit,
            no_new_privileges: no_new_privileges.unwrap_or(false),
            details: check.details.clone(),
            always_check: check.always,
            ..lock(&self.users).subject(&policy.authority, &check.party)?
        };
        let case = Case {
            service: self,
            policy: &policy,
            check,
            login,
            subject,
        };
        let judged = case.verdict();
        // One user's runaway rule must not decide for the next.
        policy.authority.reset_timeouts();
        let (verdict, reason) = judged?;
        let account = Account {
            check: check.clone(),
            session: case.subject.session(),
            user: case.subject.user,
            reason,
        };
        Ok((verdict, account))
    }
}

impl Case<'_> {
    /// The verdict, and its reason.
    fn verdict(&self) -> Answer<(Verdict, String)> {
        let authority = &self.policy.authority;
        let action = self.policy.action(&self.check.action)?;
        let mut decision = authority.decide_result(action, &self.subject)?;
        self.pass_on(&decision);
        // After a crash, neither what was kept nor what implies the action counts.
        let has_crashed = matches!(
            decision.basis,
            Basis::Failure {
                failure: Failure::Crashed,
                ..
            }
        );
        decision.implied_by.take_if(|_| has_crashed);
        let result = decision.result().unwrap_or(Authorization::No);
        if result != Authorization::Yes && !has_crashed {
            for holder in std::iter::once(action).chain(authority.actions().impliers(&action.id)) {
                if let Some(id) = self.kept(holder)? {
                    let reason = format!("yes, kept as {id} for {}", holder.id);
                    return Ok((Verdict::Granted(Some(id)), reason));
                }
            }
        }
        let verdict = match result {
            Authorization::Yes => Verdict::Granted(None),
            Authorization::No => Verdict::Refused,
            _ => Verdict::Challenged {
                result,
                retains_authorization: decision.retains_authorization(),
                challenge: self.challenge(action, result)?,
            },
        };
        let reason = self.policy.reason(&action.id, &self.subject, &decision);
        Ok((verdict, reason))
    }

    /// The id of a temporary authorization for `action`. One that an administrator gave lasts only
    /// while they are one.
    fn kept(&self, action: &Action) -> Answer<Option<String>> {
        let Some(kept) = self.service.kept_for(&self.check.party, &action.id) else {
            return Ok(None);
        };
        if let Some(uid) = kept.administrator {
            let administrators = self.authenticators(action, Authorization::AuthAdminKeep)?;
            if !administrators.iter().any(|user| user.uid == uid) {
                self.service.forget(|known| known.id == kept.id);
                let line = format_args!("revoked {}: uid {uid} is no administrator now", kept.id);
                self.service.log.say(Level::Notice, line);
                return Ok(None);
            }
        }
        Ok(Some(kept.id.clone()))
    }

    fn challenge(&self, action: &Action, result: Authorization) -> Answer<Option<Challenge>> {
        let Check { party, details, .. } = self.check;
        let find = || lock(&self.service.agents).serving(party, &self.login);
        let Some(agent) = self.check.may_interact.then(find).flatten() else {
            return Ok(None);
        };
        let icon_name = details.get("polkit.icon_name");
        Ok(Some(Challenge {
            session: self.login.session.clone(),
            result,
            users: self.authenticators(action, result)?,
            message: wording::message(self.policy.authority.root(), action, details, &agent.locale),
            icon_name: icon_name.map_or(action.icon_name(), String::as_str).into(),
            agent,
        }))
    }

    fn authenticators(&self, action: &Action, result: Authorization) -> Answer<Vec<User>> {
        let decision = (self.policy.authority).challenge(action, &self.subject, result)?;
        self.pass_on(&decision);
        let found = decision.authenticators.unwrap_or_default();
        if let Some(failure) = &found.failure {
            let place = found.location.as_ref().map(|at| format!(" at {at}"));
            let cause = format!("the admin rule{} {failure}", place.unwrap_or_default());
            if *failure == Failure::Crashed {
                return Err(Fault::failed(cause));
            }
            let line = format_args!("only root may authenticate for {}: {cause}", action.id);
            (self.service.log).about(self.check.payer(), Level::Warning, line);
        }
        Ok(found.users.clone())
    }

    /// Logs what the rules gave to `polkit.log`.
    fn pass_on(&self, decision: &Decision) {
        for line in log::logged(&decision.events).chain(log::logged(&decision.implier_events)) {
            (self.service.log).about(self.check.payer(), Level::Notice, line);
        }
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (check, user, session, reason) = (&self.check, &self.user, self.session, &self.reason);
        let (action, party, caller) = (&check.action, &check.party, &check.caller);
        write!(
            f,
            "{action}, user {user} ({party}, session {session}): {reason}; asked by {caller}"
        )
    }
}
