//! The registered authentication agents.

use std::sync::Arc;

use zbus::ObjectPath;

use super::log::{Level, brief};
use super::party::{Caller, Login, Party, Scope};
use super::wire::{Answer, Fault, Field, Fields};
use super::{Change, Service, lock};
use crate::limits;

pub struct Agent {
    /// Who registered it.
    pub owner: Caller,
    pub path: String,
    pub scope: Scope,
    /// The user of `scope`. Only root's agents serve another than their owner.
    pub uid: u32,
    pub locale: String,
    /// Whether an agent of the session comes first.
    is_fallback: bool,
}

#[derive(Default)]
pub struct Agents(Vec<Arc<Agent>>);

impl Agent {
    pub fn address(&self) -> (&str, &str) {
        (&self.owner.name, &self.path)
    }
}

impl Agents {
    fn of(&self, scope: &Scope) -> Option<&Arc<Agent>> {
        self.0.iter().find(|agent| agent.scope.is(scope))
    }

    pub fn has(&self, agent: &Arc<Agent>) -> bool {
        self.0.iter().any(|known| Arc::ptr_eq(known, agent))
    }

    /// The agent that asks `party` for a password. As in polkitd, a fallback serves only a process
    /// that is in a login.
    pub fn serving(&self, party: &Party, login: &Login) -> Option<Arc<Agent>> {
        let own = self.of(party.scope.as_ref()?);
        if own.is_some_and(|agent| !agent.is_fallback) {
            return own.cloned();
        }
        let session = Scope::Session(login.session.clone()?);
        self.of(&session).or(own).cloned()
    }
}

impl Service {
    pub(super) async fn register_agent(
        &self,
        caller: &Caller,
        party: Party,
        (locale, path): (&str, String),
        options: &Fields,
    ) -> Answer<()> {
        let scope = self.agent_scope(caller, &party).await?;
        if ObjectPath::try_from(path.as_str()).is_err() || brief(&path) != path {
            let path = brief(&path);
            return Err(Fault::failed(format!("Invalid object path '{path}'")));
        }
        self.remove_agents("its process has ended", |agent| {
            let process = agent.scope.process();
            agent.owner.uid == caller.uid && process.is_some_and(|process| !process.is_running())
        });
        let agent = Arc::new(Agent {
            owner: caller.clone(),
            path,
            scope: scope.clone(),
            uid: party.uid,
            locale: brief(locale).to_owned(),
            is_fallback: matches!(options.get("fallback"), Some(Field::Bool(true))),
        });
        let mut agents = lock(&self.agents);
        if agents.of(&scope).is_some() {
            return Err(Fault::failed(
                "An authentication agent already exists for the given subject",
            ));
        }
        let owned = agents
            .0
            .iter()
            .filter(|known| known.owner.uid == caller.uid);
        if caller.uid != 0 && owned.count() >= limits::AGENTS {
            let (uid, most) = (caller.uid, limits::AGENTS);
            let message = format!("uid {uid} has too many agents: the limit is {most}");
            return Err(Fault::failed(message));
        }
        agents.0.push(agent);
        drop(agents);
        let line = format_args!("registered the agent {caller} for {scope}");
        self.log.about(caller.uid, Level::Info, line);
        self.announce(Change::Authority);
        Ok(())
    }

    pub(super) async fn unregister_agent(
        &self,
        caller: &Caller,
        party: Party,
        path: &str,
    ) -> Answer<()> {
        let scope = self.agent_scope(caller, &party).await?;
        let agent = lock(&self.agents).of(&scope).cloned();
        let agent = agent.ok_or_else(|| Fault::failed("No such agent registered"))?;
        if agent.address() != (&caller.name, path) {
            return Err(Fault::failed(
                "That agent has another bus name or object path",
            ));
        }
        self.remove_agents("it asked for that", |known| std::ptr::eq(known, &*agent));
        Ok(())
    }

    /// Forgets some agents, and withdraws their prompts.
    pub(super) fn remove_agents(&self, reason: &str, mut is_meant: impl FnMut(&Agent) -> bool) {
        let mut agents = lock(&self.agents);
        let removed: Vec<_> = agents.0.extract_if(.., |agent| is_meant(agent)).collect();
        drop(agents);
        for agent in &removed {
            lock(&self.prompts).retain(|_, prompt| !Arc::ptr_eq(&prompt.agent, agent));
            let Agent { owner, scope, .. } = &**agent;
            let line = format_args!("unregistered the agent {owner} for {scope}: {reason}");
            self.log.about(owner.uid, Level::Info, line);
        }
        if !removed.is_empty() {
            self.announce(Change::Authority);
        }
    }

    /// What `party` is, if `caller` may be its agent.
    async fn agent_scope(&self, caller: &Caller, party: &Party) -> Answer<Scope> {
        let (None, Some(scope)) = (&party.bus_name, &party.scope) else {
            return Err(Fault::failed(
                "An agent serves a unix-process or a unix-session",
            ));
        };
        if let Scope::Session(_) = scope {
            self.require_own_session(caller, scope).await?;
        }
        if caller.uid != 0 && !(party.is_verified && party.uid == caller.uid) {
            return Err(Fault::failed("The subject belongs to another user"));
        }
        Ok(scope.clone())
    }
}
