//! The temporary authorizations that `auth_self_keep` and `auth_admin_keep` leave.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::authentication::Challenge;
use super::log::Level;
use super::request::Caller;
use super::{ChangeKind, Service, lock};
use crate::live::subject::{AgentScope, ResolvedSubject};
use crate::live::wire::{BusError, BusResult, Sent, truncate};
use crate::system::process::{Process, Shell, since_boot};

/// How often it is checked that a kept authorization still has its process.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

pub struct TemporaryAuthorization {
    pub id: String,
    action: String,
    uid: u32,
    holder: AgentScope,
    /// Present if other commands of the holder's shell may use it too.
    shell: Option<Shell>,
    /// The holder's login, which may list and revoke it.
    session: Option<AgentScope>,
    /// Who authenticated, if they did so as an administrator.
    pub administrator: Option<u32>,
    obtained: SystemTime,
    lifetime: Duration,
    /// Since boot, so that neither setting the clock nor a suspend extends it.
    expires: Duration,
}

#[derive(Default)]
pub struct Store {
    all: Vec<Arc<TemporaryAuthorization>>,
    serial: u64,
}

/// An item of `EnumerateTemporaryAuthorizations`.
pub type Listing = (String, String, Sent, u64, u64);

impl TemporaryAuthorization {
    /// `None` once it has expired.
    fn time_left(&self) -> Option<Duration> {
        self.expires.checked_sub(since_boot()?)
    }

    fn is_in(&self, session: &AgentScope) -> bool {
        self.session.as_ref().is_some_and(|own| own.is(session))
    }

    fn is_orphaned(&self) -> bool {
        let process = self.holder.process();
        self.shell.is_none() && process.is_some_and(|process| !process.is_running())
    }

    /// Follows `subject_equal_for_authz`.
    fn serves(&self, subject: &ResolvedSubject) -> bool {
        let shares_shell = || {
            let (shell, holder) = (self.shell.as_ref()?, self.holder.process()?);
            let is_same = shell_of(subject.process()?)? == *shell;
            (is_same && shell.predates(holder)).then_some(())
        };
        let holds = |scope: &AgentScope| self.holder.is(scope);
        self.uid == subject.uid
            && self.time_left().is_some()
            && (subject.scope.as_ref().is_some_and(holds) || shares_shell().is_some())
    }

    fn listed(&self) -> Listing {
        let obtained = self.obtained.duration_since(SystemTime::UNIX_EPOCH);
        let obtained = obtained.unwrap_or_default();
        (
            self.id.clone(),
            self.action.clone(),
            self.holder.describe(self.uid),
            obtained.as_secs(),
            (obtained + self.lifetime).as_secs(),
        )
    }
}

/// Only a process that was named by a pidfd is identified safely enough to share an authorization.
fn shell_of(process: &Process) -> Option<Shell> {
    process.pidfd().and_then(|_| process.shell())
}

impl Service {
    /// Remembers that the user `by` has authenticated for `subject`, and returns the record's id.
    pub(super) fn add_temporary(
        self: &Arc<Self>,
        subject: &ResolvedSubject,
        action: &str,
        challenge: &Challenge,
        by: u32,
    ) -> Option<String> {
        let lifetime = self.policy().expiry;
        let process = subject.process();
        let mut store = lock(&self.temporary);
        let kept = Arc::new(TemporaryAuthorization {
            id: format!("tmpauthz{}", store.serial),
            action: action.to_owned(),
            uid: subject.uid,
            holder: subject.scope.clone()?,
            shell: (process.filter(|_| self.version.keeps_for_a_terminal())).and_then(shell_of),
            session: challenge.session.clone().map(AgentScope::Session),
            administrator: challenge.result.needs_administrator().then_some(by),
            obtained: SystemTime::now(),
            lifetime,
            expires: since_boot()? + lifetime,
        });
        store.serial += 1;
        // Two prompts for one thing leave one record, so that revoking it is enough.
        (store.all).retain(|old| !(old.action == action && old.serves(subject)));
        store.all.push(kept.clone());
        drop(store);
        self.announce(ChangeKind::Authority);

        let (service, id) = (self.clone(), kept.id.clone());
        self.spawn(async move {
            while let Some(left) = kept.time_left().filter(|_| !kept.is_orphaned()) {
                service.runtime.sleep(left.min(POLL_INTERVAL)).await;
            }
            service.remove_temporary(|known| known.id == kept.id);
        });
        Some(id)
    }

    pub(super) fn find_temporary(
        &self,
        subject: &ResolvedSubject,
        action: &str,
    ) -> Option<Arc<TemporaryAuthorization>> {
        let store = lock(&self.temporary);
        let mut all = store.all.iter();
        all.find(|kept| kept.action == action && kept.serves(subject))
            .cloned()
    }

    /// Drops some authorizations, and returns them.
    pub(super) fn remove_temporary(
        &self,
        is_meant: impl Fn(&TemporaryAuthorization) -> bool,
    ) -> Vec<Arc<TemporaryAuthorization>> {
        let mut store = lock(&self.temporary);
        let dropped: Vec<_> = store.all.extract_if(.., |kept| is_meant(kept)).collect();
        if !dropped.is_empty() {
            self.announce(ChangeKind::Authority);
        }
        dropped
    }

    pub(super) async fn list_temporary(
        &self,
        caller: &Caller,
        subject: ResolvedSubject,
    ) -> BusResult<Vec<Listing>> {
        let session = self.own_session(caller, subject).await?;
        let store = lock(&self.temporary);
        let is_listed = |kept: &&Arc<TemporaryAuthorization>| kept.is_in(&session);
        let listed = store.all.iter().filter(is_listed);
        Ok(listed.map(|kept| kept.listed()).collect())
    }

    pub(super) async fn revoke_all(
        &self,
        caller: &Caller,
        subject: ResolvedSubject,
    ) -> BusResult<()> {
        let session = self.own_session(caller, subject).await?;
        self.revoke(caller, |kept| kept.is_in(&session));
        Ok(())
    }

    pub(super) async fn revoke_by_id(&self, caller: &Caller, id: &str) -> BusResult<()> {
        let session = self.resolver.session_of(&caller.name).await?;
        match self.revoke(caller, |kept| kept.id == id && kept.is_in(&session)) {
            0 => Err(BusError::failed(format!(
                "The caller's session has no authorization with id `{}'",
                truncate(id)
            ))),
            _ => Ok(()),
        }
    }

    fn revoke(&self, caller: &Caller, is_meant: impl Fn(&TemporaryAuthorization) -> bool) -> usize {
        let revoked = self.remove_temporary(is_meant);
        for kept in &revoked {
            let TemporaryAuthorization { id, action, .. } = &**kept;
            let line = format_args!("revoked {id} for {action}; asked by {caller}");
            self.log.write(Level::Info, line);
        }
        revoked.len()
    }

    async fn own_session(
        &self,
        caller: &Caller,
        subject: ResolvedSubject,
    ) -> BusResult<AgentScope> {
        let Some(session @ AgentScope::Session(_)) = subject.scope else {
            return Err(BusError::failed("The subject must be a unix-session"));
        };
        self.resolver
            .require_own_session(&caller.name, &session)
            .await?;
        Ok(session)
    }
}
