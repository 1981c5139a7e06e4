//! `CheckAuthorization`, from the call to its reply.

use std::collections::HashMap;
use std::sync::Arc;

use futures_channel::oneshot;
use futures_lite::FutureExt;
use zbus::Message;

use super::bus::Debt;
use super::judge::{Account, Verdict};
use super::log::{Level, brief};
use super::party::{Caller, Party};
use super::prompt::{Challenge, Ending};
use super::quota::{Permit, Quota};
use super::wire::{self, Answer, Details, Fault, Tagged};
use super::{Service, lock};
use crate::limits;

const ALLOW_USER_INTERACTION: u32 = 1;
const ALWAYS_CHECK: u32 = 2;

const RETAINS: &str = "polkit.retains_authorization_after_challenge";
const KEPT_AS: &str = "polkit.temporary_authorization_id";

/// A question that its caller may ask.
pub struct Check {
    pub caller: Caller,
    pub party: Party,
    pub action: String,
    pub details: Details,
    pub may_interact: bool,
    /// Whether even root is put to the rules.
    pub always: bool,
    /// Empty for none.
    cancellation_id: String,
}

#[derive(Default, serde::Serialize, zbus::Type)]
struct Reply {
    is_authorized: bool,
    is_challenge: bool,
    details: Details,
}

/// The checks that have not been answered yet.
#[derive(Default)]
pub struct Pending {
    /// Dropping the sender cancels the check.
    open: HashMap<u64, (Arc<Check>, oneshot::Sender<()>)>,
    serial: u64,
    quota: Quota,
}

impl Check {
    fn is_called(&self, caller: &Caller, id: &str) -> bool {
        !id.is_empty() && self.cancellation_id == id && self.caller.name == caller.name
    }

    /// Whose limits it counts against. Root's mechanisms ask on behalf of users.
    pub fn payer(&self) -> u32 {
        match self.caller.uid {
            0 => self.party.uid,
            uid => uid,
        }
    }

    /// A reply with the caller's details, and `more`.
    fn reply<'a>(
        &self,
        is_authorized: bool,
        more: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Reply {
        let mut details = self.details.clone();
        details.extend((more.into_iter()).map(|(key, value)| (key.to_owned(), value.to_owned())));
        Reply {
            is_authorized,
            is_challenge: false,
            details,
        }
    }
}

impl Service {
    /// Takes the call on. Unless that fails, the reply is sent when it is known.
    pub(super) async fn begin_check(
        self: &Arc<Self>,
        caller: &Caller,
        call: &Message,
    ) -> Answer<()> {
        let (subject, action, details, flags, cancellation_id): (Tagged, _, _, u32, _) =
            wire::read(call)?;
        let check = Arc::new(Check {
            caller: caller.clone(),
            party: self.party(&subject, call).await?,
            action,
            details,
            may_interact: flags & ALLOW_USER_INTERACTION != 0,
            always: flags & ALWAYS_CHECK != 0,
            cancellation_id,
        });
        self.admit(&check)?;
        let debt = Debt::of(call);
        if check.party.uid == 0 && !check.always {
            let Check { action, party, .. } = &*check;
            let line = format_args!("granted {action} to root ({party}); asked by {caller}");
            self.log.about(check.payer(), Level::Debug, line);
            let reply = Reply {
                is_authorized: true,
                ..Reply::default()
            };
            self.bus.reply(&debt, Ok((reply,))).await;
            return Ok(());
        }

        let (serial, permit, cancelled) = lock(&self.checks).add(&check)?;
        let service = self.clone();
        self.spawn(async move {
            let cancelled = async {
                let _ = cancelled.await;
                service.tell_end(&check, Level::Info, "cancelled", "it is no longer wanted");
                Ok(check.reply(false, []))
            };
            let reply = cancelled.or(service.answer(&check, permit)).await;
            lock(&service.checks).open.remove(&serial);
            if let Err(fault) = &reply {
                service.tell_end(&check, Level::Warning, "refused", &fault.message);
            }
            service.bus.reply(&debt, reply.map(|reply| (reply,))).await;
        });
        Ok(())
    }

    pub(super) fn cancel_check(&self, caller: &Caller, id: &str) -> Answer<()> {
        match self.cancel_checks(|check| check.is_called(caller, id)) {
            0 => Err(Fault::failed(format!(
                "No such cancellation_id `{}' for name {}",
                brief(id),
                caller.name
            ))),
            _ => Ok(()),
        }
    }

    /// Ends some checks as not authorized, and tells how many.
    pub(super) fn cancel_checks(&self, is_meant: impl Fn(&Check) -> bool) -> usize {
        let mut checks = lock(&self.checks);
        checks
            .open
            .extract_if(|_, (check, _)| is_meant(check))
            .count()
    }

    /// Fails unless the caller may ask this, and the action is registered.
    fn admit(&self, check: &Check) -> Answer<()> {
        let Check { caller, party, .. } = check;
        let policy = self.policy();
        let is_own = party.is_verified && party.uid == caller.uid;
        if !(is_own && check.details.is_empty() || policy.trusts(caller.uid, &check.action)?) {
            let what = match check.details.is_empty() {
                true => "ask about another user",
                false => "pass details",
            };
            let action = brief(&check.action);
            let message =
                format!("Only trusted callers (uid 0 or an owner of {action}) can {what}");
            return Err(Fault::polkit("NotAuthorized", message));
        }
        policy.action(&check.action).map(drop)
    }

    async fn answer(self: &Arc<Self>, check: &Arc<Check>, permit: Permit) -> Answer<Reply> {
        let unit = match check.party.process().and_then(|process| process.pidfd()) {
            Some(pidfd) if self.policy().asks_about_units => self.bus.unit_of(pidfd).await?,
            _ => None,
        };
        let (service, asked) = (self.clone(), check.clone());
        let judging = move || service.judge(&asked, unit);
        let (verdict, account) = self.decider.run(permit.clone(), judging).await?;
        Ok(match verdict {
            Verdict::Granted(kept) => {
                self.confirm(&check.party).await?;
                self.tell(check, Level::Debug, "granted", &account);
                check.reply(true, kept.as_deref().map(|id| (KEPT_AS, id)))
            }
            Verdict::Refused => {
                self.tell(check, Level::Notice, "refused", &account);
                check.reply(false, [])
            }
            Verdict::Challenged {
                result,
                retains_authorization,
                challenge,
            } => {
                let mut more = vec![("polkit.result", result.as_str())];
                more.extend(retains_authorization.then_some((RETAINS, "1")));
                match (challenge, check.may_interact) {
                    (Some(challenge), _) => {
                        return self.ask(check, &challenge, &account, more).await;
                    }
                    (None, true) => self.tell(check, Level::Notice, "no agent for", &account),
                    (None, false) => self.tell(check, Level::Info, "challenged", &account),
                }
                Reply {
                    is_challenge: true,
                    ..check.reply(false, more)
                }
            }
        })
    }

    async fn ask(
        self: &Arc<Self>,
        check: &Check,
        challenge: &Challenge,
        account: &Account,
        mut more: Vec<(&str, &str)>,
    ) -> Answer<Reply> {
        let Check { party, action, .. } = check;
        let result = challenge.result;
        more.extend(result.is_kept().then_some((RETAINS, "true")));
        match self.authenticate(check, challenge).await? {
            Ending::Authenticated(user) => {
                self.confirm(party).await?;
                let keep = || self.keep(party, action, challenge, user.uid);
                let id = result.is_kept().then(keep).flatten();

                let kept = id.as_ref().map(|id| format!("; kept as {id}"));
                let (name, kept) = (&user.name, kept.unwrap_or_default());
                // This took a password, so no limit may keep it out of the log.
                let line = format_args!("authenticated as {name} for {account}{kept}");
                self.log.say(Level::Notice, line);
                let id = id.as_deref().map(|id| (KEPT_AS, id));
                Ok(check.reply(true, more.iter().copied().chain(id)))
            }
            Ending::Dismissed => {
                self.tell(
                    check,
                    Level::Notice,
                    "authentication dismissed for",
                    account,
                );
                more.push(("polkit.dismissed", "true"));
                Ok(check.reply(false, more))
            }
            Ending::Failed => {
                self.tell(check, Level::Notice, "authentication failed for", account);
                Ok(check.reply(false, more))
            }
        }
    }

    fn tell(&self, check: &Check, level: Level, event: &str, account: &Account) {
        let line = format_args!("{event} {account}");
        self.log.about(check.payer(), level, line);
    }

    /// Logs a check that ends without a decision.
    fn tell_end(&self, check: &Check, level: Level, event: &str, cause: &str) {
        let (action, party, caller) = (&check.action, &check.party, &check.caller);
        let line = format_args!("{event} {action} ({party}): {cause}; asked by {caller}");
        self.log.about(check.payer(), level, line);
    }
}

impl Pending {
    /// Returns the check's key, its permit, and what resolves when it is cancelled.
    fn add(&mut self, check: &Arc<Check>) -> Answer<(u64, Permit, oneshot::Receiver<()>)> {
        let (caller, id) = (&check.caller, &check.cancellation_id);
        if !id.is_empty()
            && self
                .open
                .values()
                .any(|(open, _)| open.is_called(caller, id))
        {
            let message = format!("The cancellation_id `{}' is in use", brief(id));
            return Err(Fault::polkit("CancellationIdNotUnique", message));
        }
        let permit = (self.quota).take(check.payer(), limits::PENDING_CHECKS, "checks")?;
        let (sender, cancelled) = oneshot::channel();
        self.serial += 1;
        self.open.insert(self.serial, (check.clone(), sender));
        Ok((self.serial, permit, cancelled))
    }
}
