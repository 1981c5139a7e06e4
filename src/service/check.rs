//! `CheckAuthorization`, from the call to its reply.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use futures_channel::oneshot;
use futures_lite::FutureExt;
use zbus::Message;

use super::authentication::{AuthenticationResult, Challenge};
use super::authorize::{DecisionRecord, Outcome};
use super::bus::PendingReply;
use super::log::Level;
use super::quota::{Permit, Quota};
use super::request::{Caller, Request};
use super::{Service, lock};
use crate::limits;
use crate::live::wire::{
    self, BusError, BusResult, CheckArguments, CheckReply, detail, flag, truncate,
};
use crate::model::Authorization;

/// A detail that the authority adds to a reply.
type ReplyDetail<'a> = (&'static str, &'a str);

/// The checks that have not been answered yet.
#[derive(Default)]
pub struct PendingChecks {
    /// Dropping the sender cancels the check.
    open: HashMap<u64, (Arc<Request>, oneshot::Sender<()>)>,
    serial: u64,
    pub quota: Quota,
}

impl Service {
    /// Accepts the call. Unless that fails, the reply is sent when it is known.
    pub(super) async fn begin_check(
        self: &Arc<Self>,
        caller: &Caller,
        call: &Message,
    ) -> BusResult<()> {
        let (subject, action, details, flags, cancellation_id): CheckArguments = wire::read(call)?;
        let request = Arc::new(Request {
            caller: caller.clone(),
            subject: self.resolver.resolve(&subject, call).await?,
            action,
            details,
            may_interact: flags & flag::ALLOW_USER_INTERACTION != 0,
            always_check: flags & flag::ALWAYS_CHECK != 0,
            cancellation_id,
        });
        let pending = PendingReply::of(call);
        // No reload can change root's answer, so root waits for none.
        if request.is_exempt() && self.admit(&request).is_ok() {
            let reply = self.grant_to_root(&request);
            self.bus.reply(&pending, Ok((reply,))).await;
            return Ok(());
        }

        let (serial, permit, cancelled) = lock(&self.checks).add(&request)?;
        let service = self.clone();
        self.spawn(async move {
            let prompted = OnceLock::new();
            let cancelled = async {
                let _ = cancelled.await;
                service.log_undecided(&request, Level::Info, "cancelled", "it is no longer wanted");
                let added = prompted.get().into_iter().flatten().copied();
                Ok(reply(&request, false, added))
            };
            let log_failure = |error: &BusError| {
                service.log_undecided(&request, Level::Warning, "refused", &error.message);
            };
            let answering = async {
                service.wait_for_reload().await.inspect_err(log_failure)?;
                service.admit(&request).inspect_err(|error| {
                    (service.log).refused_call(&request.caller, "CheckAuthorization", error);
                })?;
                let answer = service.answer(&request, permit, &prompted).await;
                answer.inspect_err(log_failure)
            };
            let reply = cancelled.or(answering).await;
            lock(&service.checks).open.remove(&serial);
            let reply = reply.map(|reply| (reply,));
            service.bus.reply(&pending, reply).await;
        });
        Ok(())
    }

    pub(super) fn cancel_check(&self, caller: &Caller, id: &str) -> BusResult<()> {
        match self.cancel_checks(|request| request.has_id(caller, id)) {
            0 => Err(BusError::failed(format!(
                "No such cancellation_id `{}' for name {}",
                truncate(id),
                caller.name
            ))),
            _ => Ok(()),
        }
    }

    /// Ends some checks as not authorized, and tells how many.
    pub(super) fn cancel_checks(&self, is_meant: impl Fn(&Request) -> bool) -> usize {
        let open = &mut lock(&self.checks).open;
        open.extract_if(|_, (request, _)| is_meant(request)).count()
    }

    /// Fails unless the caller may ask this, and the action is registered. Follows
    /// `polkit_backend_interactive_authority_check_authorization`.
    fn admit(&self, request: &Request) -> BusResult<()> {
        let (caller, subject, policy) = (&request.caller, &request.subject, self.policy());
        let is_own = subject.is_verified && subject.uid == caller.uid;
        if !(is_own && request.details.is_empty() || policy.trusts(caller.uid, &request.action)?) {
            let what = match request.details.is_empty() {
                true => "ask about another user",
                false => "pass details",
            };
            let action = truncate(&request.action);
            let message =
                format!("Only trusted callers (uid 0 or an owner of {action}) can {what}");
            return Err(BusError::polkit("NotAuthorized", message));
        }
        policy.action(&request.action).map(drop)
    }

    fn grant_to_root(&self, request: &Request) -> CheckReply {
        let (action, subject, caller) = (&request.action, &request.subject, &request.caller);
        let line = format_args!("granted {action} to root ({subject}); asked by {caller}");
        (self.log).write_limited(request.charged_uid(), Level::Debug, line);
        CheckReply {
            is_authorized: true,
            ..CheckReply::default()
        }
    }

    /// `prompted` gets the details that the reply has from the moment when an agent is asked.
    async fn answer(
        self: &Arc<Self>,
        request: &Arc<Request>,
        permit: Permit,
        prompted: &OnceLock<Vec<ReplyDetail<'static>>>,
    ) -> BusResult<CheckReply> {
        if request.is_exempt() {
            return Ok(self.grant_to_root(request));
        }
        let (outcome, record) = self.decide(request, permit).await?;
        let result = |word: Option<Authorization>| word.map(|word| (detail::RESULT, word.as_str()));
        Ok(match outcome {
            Outcome::Granted { by_rule, id } => {
                self.log_decision(Level::Debug, "granted", &record);
                let id = id.as_deref().map(|id| (detail::TEMPORARY_ID, id));
                reply(request, true, result(by_rule).into_iter().chain(id))
            }
            Outcome::Refused { by_rule } => {
                self.log_decision(Level::Notice, "refused", &record);
                reply(request, false, result(by_rule))
            }
            Outcome::Challenged {
                result,
                retains_authorization,
                challenge,
            } => {
                let mut added = vec![(detail::RESULT, result.as_str())];
                added.extend(retains_authorization.then_some((detail::RETAINS, "1")));
                if let Some(challenge) = challenge {
                    added.extend(result.is_kept().then_some((detail::RETAINS, "true")));
                    let added = prompted.get_or_init(|| added);
                    return self.prompt(request, &challenge, &record, added).await;
                }
                match request.may_interact {
                    true => self.log_decision(Level::Notice, "no agent for", &record),
                    // Desktops make such checks by the dozen, so the reply does not wait for the log.
                    false => {
                        let service = self.clone();
                        self.spawn(async move {
                            service.log_decision(Level::Info, "challenged", &record)
                        });
                    }
                }
                CheckReply {
                    is_challenge: true,
                    ..reply(request, false, added)
                }
            }
        })
    }

    /// Runs the rules. A grant is returned only if the subject is still what the rules saw.
    async fn decide(
        self: &Arc<Self>,
        request: &Arc<Request>,
        permit: Permit,
    ) -> BusResult<(Outcome, DecisionRecord)> {
        let mut request = request.clone();
        loop {
            let unit = match self.policy().asks_about_units {
                true => self.resolver.unit_of(&request.subject).await,
                false => Ok(None),
            };
            let (service, asked) = (self.clone(), request.clone());
            let authorize = move || service.authorize(&asked, unit);
            let decided = self.rules_queue.run(permit.clone(), authorize).await?;
            if !matches!(decided.0, Outcome::Granted { .. }) {
                return Ok(decided);
            }
            let Err(error) = self.resolver.verify(&request.subject).await else {
                return Ok(decided);
            };
            // A client that forks into the background may lose its first process at any moment.
            let subject = request.subject.without_ended_process().ok_or(error)?;
            request = Arc::new(Request {
                subject,
                ..Request::clone(&request)
            });
        }
    }

    /// Follows `check_authorization_challenge_cb`.
    async fn prompt(
        self: &Arc<Self>,
        request: &Request,
        challenge: &Challenge,
        record: &DecisionRecord,
        added: &[ReplyDetail<'static>],
    ) -> BusResult<CheckReply> {
        let (subject, action, added) = (&request.subject, &request.action, added.iter().copied());
        match self.authenticate(request, challenge).await? {
            AuthenticationResult::Authenticated(user) => {
                self.resolver.verify(subject).await?;
                let keep = || self.add_temporary(subject, action, challenge, user.uid);
                let id = challenge.result.is_kept().then(keep).flatten();

                let kept = id.as_ref().map(|id| format!("; kept as {id}"));
                let (name, kept) = (&user.name, kept.unwrap_or_default());
                // This took a password, so no limit may keep it out of the log.
                let line = format_args!("authenticated as {name} for {record}{kept}");
                self.log.write(Level::Notice, line);
                let mut reply = reply(request, true, added);
                (reply.details).extend(id.map(|id| (detail::TEMPORARY_ID.to_owned(), id)));
                Ok(reply)
            }
            AuthenticationResult::Dismissed => {
                self.log_decision(Level::Notice, "authentication dismissed for", record);
                let dismissed = (detail::DISMISSED, "true");
                Ok(reply(request, false, added.chain([dismissed])))
            }
            AuthenticationResult::Failed => {
                self.log_decision(Level::Notice, "authentication failed for", record);
                Ok(reply(request, false, added))
            }
        }
    }

    fn log_decision(&self, level: Level, event: &str, record: &DecisionRecord) {
        let line = format_args!("{event} {record}");
        (self.log).write_limited(record.request.charged_uid(), level, line);
    }

    fn log_undecided(&self, request: &Request, level: Level, event: &str, cause: &str) {
        let (subject, caller) = (&request.subject, &request.caller);
        let action = truncate(&request.action);
        let line = format_args!("{event} {action} ({subject}): {cause}; asked by {caller}");
        self.log.write_limited(request.charged_uid(), level, line);
    }
}

/// A reply with the caller's details, and `added`.
fn reply<'a>(
    request: &Request,
    is_authorized: bool,
    added: impl IntoIterator<Item = ReplyDetail<'a>>,
) -> CheckReply {
    let mut details = request.details.clone();
    details.extend((added.into_iter()).map(|(key, value)| (key.to_owned(), value.to_owned())));
    CheckReply {
        is_authorized,
        is_challenge: false,
        details,
    }
}

impl PendingChecks {
    /// Returns the check's key, its permit, and what resolves when it is cancelled.
    fn add(&mut self, request: &Arc<Request>) -> BusResult<(u64, Permit, oneshot::Receiver<()>)> {
        let (caller, id) = (&request.caller, &request.cancellation_id);
        if !id.is_empty() && self.open.values().any(|(open, _)| open.has_id(caller, id)) {
            let message = format!("The cancellation_id `{}' is in use", truncate(id));
            return Err(BusError::polkit("CancellationIdNotUnique", message));
        }
        let permit = (self.quota).take(request.charged_uid(), limits::PENDING_CHECKS, "checks")?;
        let (sender, cancelled) = oneshot::channel();
        self.serial += 1;
        self.open.insert(self.serial, (request.clone(), sender));
        Ok((self.serial, permit, cancelled))
    }
}
