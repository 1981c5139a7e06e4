//! Authentication: an agent asks for the password, and root's helper confirms who gave it.

use std::sync::{Arc, OnceLock};

use futures_channel::oneshot;
use futures_lite::future::{self, FutureExt};

use super::agents::Agent;
use super::check::Check;
use super::party::Caller;
use super::wire::{self, Answer, Details, Fault};
use super::{Service, lock};
use crate::limits;
use crate::model::Authorization;
use crate::system::accounts::User;
use crate::system::serving;

/// What an agent is to ask.
pub struct Challenge {
    pub agent: Arc<Agent>,
    /// The subject's login.
    pub session: Option<String>,
    pub result: Authorization,
    pub users: Vec<User>,
    pub message: String,
    pub icon_name: String,
}

/// A prompt that is open. Dropping it tells the agent to close it.
pub struct Prompt {
    pub agent: Arc<Agent>,
    offered: Vec<User>,
    confirmed: Arc<OnceLock<User>>,
    _open: oneshot::Sender<()>,
}

pub enum Ending {
    Authenticated(User),
    Dismissed,
    Failed,
}

/// Ends a cookie's life, also when its check is cancelled.
struct Cookie<'a>(&'a Service, String);

impl Drop for Cookie<'_> {
    fn drop(&mut self) {
        lock(&self.0.prompts).remove(&self.1);
    }
}

impl Service {
    /// Has the agent ask, and waits for as long as the user takes.
    pub(super) async fn authenticate(
        self: &Arc<Self>,
        check: &Check,
        challenge: &Challenge,
    ) -> Answer<Ending> {
        if !lock(&self.agents).has(&challenge.agent) {
            return Ok(Ending::Failed);
        }
        let most = limits::PENDING_PROMPTS;
        let permit = lock(&self.prompt_quota).take(check.party.uid, most, "authentications")?;
        let random = serving::random().map_err(|_| Fault::failed("Cannot make a cookie"))?;
        let cookie: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
        let (open, withdrawn) = oneshot::channel();
        let confirmed = Arc::new(OnceLock::new());
        let prompt = Prompt {
            agent: challenge.agent.clone(),
            offered: challenge.users.clone(),
            confirmed: confirmed.clone(),
            _open: open,
        };
        lock(&self.prompts).insert(cookie.clone(), prompt);
        let _cookie = Cookie(self, cookie.clone());

        let identities = challenge.users.iter().map(|user| wire::user(user.uid));
        let arguments = (
            check.action.clone(),
            challenge.message.clone(),
            challenge.icon_name.clone(),
            pids(check),
            cookie.clone(),
            identities.collect::<Vec<_>>(),
        );
        let (service, agent) = (self.clone(), challenge.agent.clone());
        let (sender, reply) = oneshot::channel();
        // The bus allows only so many calls that await a reply. This one counts against its user
        // until the agent has answered, even if the check has long been cancelled.
        self.spawn(async move {
            let (bus, agent) = (&service.bus, agent.address());
            let withdraw = async {
                let _ = withdrawn.await;
                bus.tell_agent(agent, "CancelAuthentication", &cookie).await;
                future::pending().await
            };
            let begin = bus.call_agent(agent, "BeginAuthentication", &arguments);
            let _ = sender.send(begin.or(withdraw).await);
            drop(permit);
        });
        Ok(match (reply.await, confirmed.get()) {
            (Ok(Ok(())), Some(user)) => Ending::Authenticated(user.clone()),
            (Ok(Err(fault)), _) if fault.name == Fault::polkit("Cancelled", "").name => {
                Ending::Dismissed
            }
            _ => Ending::Failed,
        })
    }

    /// Takes root's word that `identity` has authenticated, at the request of the user `helped`.
    /// The first version of the call names no such user.
    pub(super) fn confirm_authentication(
        &self,
        caller: &Caller,
        helped: Option<u32>,
        cookie: &str,
        identity: Option<u32>,
    ) -> Answer<()> {
        if caller.uid != 0 {
            return Err(Fault::failed("Only uid 0 may invoke this method"));
        }
        let prompts = lock(&self.prompts);
        let is_theirs = |Prompt { agent, .. }: &&Prompt| {
            helped.is_none_or(|uid| uid == agent.owner.uid || uid == agent.uid)
        };
        let prompt = prompts.get(cookie).filter(is_theirs);
        let prompt = prompt.ok_or_else(|| Fault::failed("No session for cookie"))?;
        let user = prompt
            .offered
            .iter()
            .find(|user| Some(user.uid) == identity);
        let user = user.ok_or_else(|| Fault::failed("The authenticated identity is wrong"))?;
        prompt.confirmed.get_or_init(|| user.clone());
        Ok(())
    }
}

/// All the details that an agent gets. The mechanism's own may hold what the user must not see.
fn pids(check: &Check) -> Details {
    let subject = check.party.process().map(|process| process.pid);
    [("caller", check.caller.pid), ("subject", subject)]
        .into_iter()
        .filter_map(|(whose, pid)| Some((format!("polkit.{whose}-pid"), pid?.to_string())))
        .collect()
}
