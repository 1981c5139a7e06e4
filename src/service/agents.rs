//! The registered authentication agents.

use std::sync::Arc;

use zbus::ObjectPath;

use super::log::Level;
use super::request::Caller;
use super::{ChangeKind, Service, lock};
use crate::limits;
use crate::live::logins::Login;
use crate::live::subject::{AgentScope, ResolvedSubject};
use crate::live::wire::{BusError, BusResult, Fields, Value, truncate};

pub struct Agent {
    /// Who registered it.
    pub owner: Caller,
    pub path: String,
    pub scope: AgentScope,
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
    fn of(&self, scope: &AgentScope) -> Option<&Arc<Agent>> {
        self.0.iter().find(|agent| agent.scope.is(scope))
    }

    pub fn has(&self, agent: &Arc<Agent>) -> bool {
        self.0.iter().any(|known| Arc::ptr_eq(known, agent))
    }

    /// The agent that asks `subject` for a password. As in
    /// `get_authentication_agent_for_subject`, a fallback serves only a process that is in a login.
    pub fn serving(&self, subject: &ResolvedSubject, login: &Login) -> Option<Arc<Agent>> {
        let own = self.of(subject.scope.as_ref()?);
        if own.is_some_and(|agent| !agent.is_fallback) {
            return own.cloned();
        }
        let session = AgentScope::Session(login.session.clone()?);
        self.of(&session).or(own).cloned()
    }
}

impl Service {
    pub(super) async fn register_agent(
        &self,
        caller: &Caller,
        subject: ResolvedSubject,
        (locale, path): (&str, String),
        options: &Fields,
    ) -> BusResult<()> {
        let scope = self.agent_scope(caller, &subject).await?;
        if ObjectPath::try_from(path.as_str()).is_err() || truncate(&path) != path {
            let path = truncate(&path);
            return Err(BusError::failed(format!("Invalid object path '{path}'")));
        }
        self.remove_agents("its process has ended", |agent| {
            let process = agent.scope.process();
            agent.owner.uid == caller.uid && process.is_some_and(|process| !process.is_running())
        });
        let agent = Arc::new(Agent {
            owner: caller.clone(),
            path,
            scope: scope.clone(),
            uid: subject.uid,
            locale: truncate(locale).to_owned(),
            is_fallback: matches!(options.get("fallback"), Some(Value::Bool(true))),
        });
        let mut agents = lock(&self.agents);
        if agents.of(&scope).is_some() {
            return Err(BusError::failed(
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
            return Err(BusError::failed(message));
        }
        agents.0.push(agent);
        drop(agents);
        let line = format_args!("registered the agent {caller} for {scope}");
        self.log.write_limited(caller.uid, Level::Info, line);
        self.announce(ChangeKind::Authority);
        Ok(())
    }

    pub(super) async fn unregister_agent(
        &self,
        caller: &Caller,
        subject: ResolvedSubject,
        path: &str,
    ) -> BusResult<()> {
        let scope = self.agent_scope(caller, &subject).await?;
        let agent = lock(&self.agents).of(&scope).cloned();
        let agent = agent.ok_or_else(|| BusError::failed("No such agent registered"))?;
        if agent.address() != (&caller.name, path) {
            return Err(BusError::failed(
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
            lock(&self.authentications).retain(|_, open| !Arc::ptr_eq(&open.agent, agent));
            let Agent { owner, scope, .. } = &**agent;
            let line = format_args!("unregistered the agent {owner} for {scope}: {reason}");
            self.log.write_limited(owner.uid, Level::Info, line);
        }
        if !removed.is_empty() {
            self.announce(ChangeKind::Authority);
        }
    }

    /// What `subject` is, if `caller` may be its agent.
    async fn agent_scope(
        &self,
        caller: &Caller,
        subject: &ResolvedSubject,
    ) -> BusResult<AgentScope> {
        let (None, Some(scope)) = (&subject.bus_name, &subject.scope) else {
            return Err(BusError::failed(
                "An agent serves a unix-process or a unix-session",
            ));
        };
        if let AgentScope::Session(_) = scope {
            self.resolver
                .require_own_session(&caller.name, scope)
                .await?;
        }
        if caller.uid != 0 && !(subject.is_verified && subject.uid == caller.uid) {
            return Err(BusError::failed("The subject belongs to another user"));
        }
        Ok(scope.clone())
    }
}
