//! Authentication: an agent asks for the password, and root's helper confirms who gave it.

use std::sync::{Arc, OnceLock};

use futures_channel::oneshot;
use futures_lite::future::{self, FutureExt};

use super::agents::Agent;
use super::request::{Caller, Request};
use super::{Service, lock};
use crate::limits;
use crate::live::wire::{self, BusError, BusResult, Details};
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
pub struct AuthenticationSession {
    pub agent: Arc<Agent>,
    offered: Vec<User>,
    confirmed: Arc<OnceLock<User>>,
    _open: oneshot::Sender<()>,
}

pub enum AuthenticationResult {
    Authenticated(User),
    Dismissed,
    Failed,
}

/// Invalidates the cookie when dropped, which also happens when its check is cancelled.
struct Cookie<'a>(&'a Service, String);

impl Drop for Cookie<'_> {
    fn drop(&mut self) {
        lock(&self.0.authentications).remove(&self.1);
    }
}

impl Service {
    /// Has the agent ask, and waits for as long as the user takes.
    pub(super) async fn authenticate(
        self: &Arc<Self>,
        request: &Request,
        challenge: &Challenge,
    ) -> BusResult<AuthenticationResult> {
        if !lock(&self.agents).has(&challenge.agent) {
            return Ok(AuthenticationResult::Failed);
        }
        let most = limits::PENDING_PROMPTS;
        let permit = lock(&self.prompt_quota).take(request.subject.uid, most, "authentications")?;
        let random = serving::random().map_err(|_| BusError::failed("Cannot make a cookie"))?;
        let cookie: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
        let (open, withdrawn) = oneshot::channel();
        let confirmed = Arc::new(OnceLock::new());
        let prompt = AuthenticationSession {
            agent: challenge.agent.clone(),
            offered: challenge.users.clone(),
            confirmed: confirmed.clone(),
            _open: open,
        };
        lock(&self.authentications).insert(cookie.clone(), prompt);
        let _cookie = Cookie(self, cookie.clone());

        let identities = challenge.users.iter().map(|user| wire::user(user.uid));
        let arguments = (
            request.action.clone(),
            challenge.message.clone(),
            challenge.icon_name.clone(),
            pids(request),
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
                bus.notify_agent(agent, "CancelAuthentication", &cookie)
                    .await;
                future::pending().await
            };
            let begin = bus.call_agent(agent, "BeginAuthentication", &arguments);
            let _ = sender.send(begin.or(withdraw).await);
            drop(permit);
        });
        Ok(match (reply.await, confirmed.get()) {
            (Ok(Ok(())), Some(user)) => AuthenticationResult::Authenticated(user.clone()),
            (Ok(Err(error)), _) if error.name == BusError::polkit("Cancelled", "").name => {
                AuthenticationResult::Dismissed
            }
            _ => AuthenticationResult::Failed,
        })
    }

    /// `AuthenticationAgentResponse`: polkit's helper, started by `agent_uid`, confirms that
    /// `identity` has authenticated. The first version of the call has no such uid.
    pub(super) fn confirm_authentication(
        &self,
        caller: &Caller,
        agent_uid: Option<u32>,
        cookie: &str,
        identity: Option<u32>,
    ) -> BusResult<()> {
        if caller.uid != 0 {
            return Err(BusError::failed("Only uid 0 may invoke this method"));
        }
        let prompts = lock(&self.authentications);
        let is_theirs = |AuthenticationSession { agent, .. }: &&AuthenticationSession| {
            agent_uid.is_none_or(|uid| uid == agent.owner.uid || uid == agent.uid)
        };
        let prompt = prompts.get(cookie).filter(is_theirs);
        let prompt = prompt.ok_or_else(|| BusError::failed("No session for cookie"))?;
        let user = prompt
            .offered
            .iter()
            .find(|user| Some(user.uid) == identity);
        let user = user.ok_or_else(|| BusError::failed("The authenticated identity is wrong"))?;
        prompt.confirmed.get_or_init(|| user.clone());
        Ok(())
    }
}

/// All the details that an agent gets. The mechanism's own may hold what the user must not see.
fn pids(request: &Request) -> Details {
    let subject = request.subject.process().map(|process| process.pid);
    [("caller", request.caller.pid), ("subject", subject)]
        .into_iter()
        .filter_map(|(whose, pid)| Some((format!("polkit.{whose}-pid"), pid?.to_string())))
        .collect()
}
