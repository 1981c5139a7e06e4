//! One check as `watch` reports it: the authority's answer, beside the evaluator's.

use serde::Serialize;

use super::monitor::Exchange;
use super::observer::{ProcessContext, SubjectSnapshot};
use crate::authority::decision::Basis;
use crate::authority::rules::Failure;
use crate::authority::{Authority, Decision};
use crate::error::{Location, Result};
use crate::explain::explanation::Explainer;
use crate::live::process::compare_groups;
use crate::live::users::Users;
use crate::live::wire::{BusError, BusResult, CheckReply, Details, detail, flag};
use crate::model::{Authorization, Session, Subject};

/// What is not known is `None`. `docs/reference/json.md` describes the fields.
#[derive(Serialize)]
pub struct Record {
    #[serde(serialize_with = "as_timestamp")]
    pub time: std::time::SystemTime,
    pub action: String,
    pub user: Option<String>,
    pub uid: Option<u32>,
    pub groups: Option<Vec<String>>,
    pub session: Option<Session>,
    pub seat: Option<String>,
    pub system_unit: Option<String>,
    pub no_new_privileges: bool,
    pub always_check: bool,
    pub details: Details,
    pub pid: Option<u32>,
    pub program: Option<String>,
    /// The authority's answer: a result's word, `undetermined` or `error`.
    pub result: &'static str,
    pub outcome: Outcome,
    /// What gives `result`. It is empty if the files give another result.
    #[serde(flatten)]
    pub reason: Reason,
    /// What the files give, if that is not `result`.
    pub expected: Option<Expected>,
    pub note: Option<String>,
    /// The checks that were missed since the last record.
    pub missed_before: usize,
    /// Whether the host's files register the action.
    #[serde(skip)]
    pub is_registered: bool,
    /// Whether the caller allowed a password prompt.
    #[serde(skip)]
    pub may_prompt: bool,
    /// The subject as the rules saw it, if it is wholly known.
    #[serde(skip)]
    pub subject: Option<Subject>,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize)]
pub struct Reason {
    pub source: Option<Location>,
    /// The line behind `source`, if that is in the generated rules.
    pub profile_line: Option<Location>,
    pub implied_by: Option<String>,
}

#[derive(Serialize)]
pub struct Expected {
    pub result: Authorization,
    #[serde(flatten)]
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Authorized,
    /// Authorized by a temporary authorization.
    Kept,
    /// Authorized after a prompt.
    Authenticated,
    Refused,
    /// A password is needed, but the caller allowed no prompt or there was no agent.
    Challenged,
    Dismissed,
    /// The prompt ended without the right password.
    Failed,
    Error,
    Unanswered,
}

pub struct Recorder<'a> {
    pub authority: &'a Authority,
    pub explainer: &'a Explainer<'a>,
    pub users: &'a mut Users,
}

impl Outcome {
    fn of(reply: Option<&BusResult<CheckReply>>, has_prompted: bool) -> Self {
        let reply = match reply {
            None => return Self::Unanswered,
            Some(Err(_)) => return Self::Error,
            Some(Ok(reply)) => reply,
        };
        let has = |key| reply.details.contains_key(key);
        match (reply.is_authorized, has_prompted) {
            (true, true) => Self::Authenticated,
            (true, false) if has(detail::TEMPORARY_ID) => Self::Kept,
            (true, false) => Self::Authorized,
            (false, _) if reply.is_challenge => Self::Challenged,
            (false, _) if has(detail::DISMISSED) => Self::Dismissed,
            (false, true) => Self::Failed,
            (false, false) => Self::Refused,
        }
    }

    pub fn is_authorized(self) -> bool {
        matches!(self, Self::Authorized | Self::Kept | Self::Authenticated)
    }
}

impl Reason {
    pub fn of(explainer: &Explainer, action: &str, subject: &Subject, decision: &Decision) -> Self {
        let implied = decision.implied_by.as_deref();
        let (id, deciding) = implied.map_or((action, decision), |(id, other)| (id, other));
        Self {
            source: decision.location().cloned(),
            profile_line: explainer.profile_line(id, subject, deciding).cloned(),
            implied_by: implied.map(|(id, _)| id.clone()),
        }
    }

    /// The line that an administrator would change.
    pub fn line(&self) -> Option<&Location> {
        self.profile_line.as_ref().or(self.source.as_ref())
    }
}

impl Recorder<'_> {
    pub fn record(mut self, check: Exchange, missed_before: usize) -> Record {
        let outcome = Outcome::of(check.reply.as_ref(), check.has_prompted);
        let mut record = Record {
            time: check.time,
            is_registered: self.authority.actions().get(&check.action).is_some(),
            action: check.action,
            user: None,
            uid: None,
            groups: None,
            session: None,
            seat: None,
            system_unit: None,
            no_new_privileges: false,
            always_check: check.flags & flag::ALWAYS_CHECK != 0
                && self.authority.version().can_check_root(),
            details: check.details,
            pid: None,
            program: None,
            result: "undetermined",
            outcome,
            reason: Reason::default(),
            expected: None,
            note: None,
            missed_before,
            may_prompt: check.flags & flag::ALLOW_USER_INTERACTION != 0,
            subject: None,
        };
        // The caller's word on the user stands only if the authority has accepted it.
        let is_accepted = matches!(check.reply, Some(Ok(_)));
        let seen = (check.subject.wait()).filter(|seen| seen.is_verified || is_accepted);
        let subject = seen.map(|seen| self.add_subject(&mut record, seen));
        let reply = match check.reply.transpose() {
            Ok(reply) => reply,
            Err(BusError { name, message }) => {
                record.result = "error";
                record.note = Some(if message.is_empty() { name } else { message });
                return record;
            }
        };
        let named = reply
            .as_ref()
            .and_then(|reply| reply.details.get(detail::RESULT));
        let answered = match outcome {
            Outcome::Authorized | Outcome::Kept => Some(Authorization::Yes),
            Outcome::Refused => Some(Authorization::No),
            // Only polkit 127 and later say which kind of password.
            _ => named.and_then(|word| Authorization::from_word(word)),
        };
        record.result = answered.map_or(record.result, Authorization::as_str);
        let Some(subject) = subject else {
            record.note = Some("the subject had gone".to_owned());
            return record;
        };
        let explain = |subject| self.add_reason(&mut record, &subject, answered, reply.as_ref());
        if let Err(error) = subject.and_then(explain) {
            record.note = Some(format!("not explained: {}", BusError::from(error).message));
        }
        record
    }

    fn add_subject(&mut self, record: &mut Record, seen: SubjectSnapshot) -> Result<Subject> {
        record.uid = Some(seen.uid);
        let mut subject = Subject {
            details: record.details.clone(),
            always_check: record.always_check,
            ..self.users.subject(self.authority, seen.uid, &seen.gids)?
        };
        record.user = Some(subject.user.clone());
        record.groups = Some(subject.groups.clone());
        if let Some(ProcessContext {
            process,
            login,
            unit,
        }) = seen.context
        {
            (record.pid, record.program) = process.unzip();
            subject = login.apply_to(subject, unit.as_ref());
            subject.pid = record.pid.unwrap_or(0);
            record.session = Some(subject.session());
            record.seat.clone_from(&subject.seat);
            record.system_unit.clone_from(&subject.system_unit);
            record.no_new_privileges = subject.no_new_privileges;
            record.subject = Some(subject.clone());
        }
        Ok(subject)
    }

    /// `answered` is the authority's result, as far as its `reply` tells.
    fn add_reason(
        &mut self,
        record: &mut Record,
        subject: &Subject,
        answered: Option<Authorization>,
        reply: Option<&CheckReply>,
    ) -> Result<()> {
        let is_login_known = record.session.is_some();
        let decided = decide(self.authority, &record.action, subject, is_login_known)?;
        let Some((subject, decision)) = decided else {
            record.note = Some("the process had ended, so its login is not known".to_owned());
            return Ok(());
        };
        let Some(result) = decision.result() else {
            let unknown = decision.uncertainty();
            record.note = unknown.map(|unknown| format!("the reason depends on {unknown}"));
            return Ok(());
        };
        let reason = Reason::of(self.explainer, &record.action, &subject, &decision);
        let agrees = match (answered, reply) {
            (Some(answered), _) => answered == result,
            (None, Some(reply)) => {
                let retains = reply.details.contains_key(detail::RETAINS);
                result.is_challenge() && retains == decision.retains_authorization()
            }
            (None, None) => true,
        };
        if agrees {
            (record.result, record.reason) = (result.as_str(), reason);
            record.note = match &decision.basis {
                Basis::Failure { failure, .. } => Some(format!("the rule {failure}")),
                _ => self.compare_with_account(&record.action, &subject, result)?,
            };
            return Ok(());
        }
        let by = reason.line().map(|line| format!(" by {line}"));
        let files = format!("the files give {result}{}", by.unwrap_or_default());
        record.note = Some(match record.outcome {
            Outcome::Kept => format!("a kept authorization; {files}"),
            _ => format!("the daemon differs: {files}; it may not have loaded a file"),
        });
        record.expected = Some(Expected { result, reason });
        Ok(())
    }

    /// Says so if the subject would have been authorized with its user's present groups.
    fn compare_with_account(
        &mut self,
        action: &str,
        subject: &Subject,
        result: Authorization,
    ) -> Result<Option<String>> {
        let may_differ = subject.has_process_groups && result != Authorization::Yes;
        let Some(uid) = subject.uid.filter(|_| may_differ) else {
            return Ok(None);
        };
        let account = self.users.subject(self.authority, uid, &[])?;
        let changes = compare_groups(&account, &subject.groups, true);
        if changes.is_empty() {
            return Ok(None);
        }
        let renewed = Subject {
            groups: account.groups,
            ..subject.clone()
        };
        let decision = decide(self.authority, action, &renewed, true)?;
        let helps = decision.is_some_and(|(_, other)| other.result() == Some(Authorization::Yes));
        Ok(helps.then(|| changes.join(" ")))
    }
}

/// The decision, and the subject that got it. For a login that is not known, there is one only if
/// the same line gives the same result in every kind of login and no rule reads the unit.
pub fn decide(
    authority: &Authority,
    action: &str,
    subject: &Subject,
    is_login_known: bool,
) -> Result<Option<(Subject, Decision)>> {
    let action = authority.action(action)?;
    let decide = |subject: Subject| {
        let mut decision = authority.decide_result(action, &subject)?;
        // A signal to the process group ends the rules worker too.
        if let Basis::Failure {
            failure: Failure::Crashed,
            ..
        } = decision.basis
        {
            authority.reset_timeouts();
            decision = authority.decide_result(action, &subject)?;
        }
        Ok((subject, decision))
    };
    if is_login_known {
        return decide(subject.clone()).map(Some);
    }
    let anywhere = Session::ALL.map(|session| Subject {
        has_unknown_unit: true,
        ..subject.clone().in_session(session)
    });
    let mut all = anywhere
        .into_iter()
        .map(decide)
        .collect::<Result<Vec<_>>>()?;
    let first = all.pop();
    Ok(first.filter(|(_, first)| {
        let is_same = |other: &Decision| {
            (other.result(), other.location()) == (first.result(), first.location())
        };
        !matches!(first.basis, Basis::Failure { .. }) && all.iter().all(|(_, other)| is_same(other))
    }))
}

fn as_timestamp<S: serde::Serializer>(
    time: &std::time::SystemTime,
    to: S,
) -> Result<S::Ok, S::Error> {
    to.collect_str(&humantime::format_rfc3339_millis(*time))
}
