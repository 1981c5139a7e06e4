//! The temporary authorizations that `auth_self_keep` and `auth_admin_keep` leave.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::log::{Level, brief};
use super::party::{Caller, Party, Scope};
use super::prompt::Challenge;
use super::wire::{Answer, Described, Fault};
use super::{Change, Service, lock};
use crate::system::process::{Process, Shell, since_boot};

/// How often it is checked that a kept authorization still has its process.
const PATROL: Duration = Duration::from_secs(2);

pub struct Kept {
    pub id: String,
    action: String,
    uid: u32,
    holder: Scope,
    /// Present if other commands of the holder's shell may use it too.
    shell: Option<Shell>,
    /// The holder's login, which may list and revoke it.
    session: Option<Scope>,
    /// Who authenticated, if they did so as an administrator.
    pub administrator: Option<u32>,
    obtained: SystemTime,
    lifetime: Duration,
    /// Since boot, so that neither setting the clock nor a suspend extends it.
    expires: Duration,
}

#[derive(Default)]
pub struct Store {
    all: Vec<Arc<Kept>>,
    serial: u64,
}

/// An item of `EnumerateTemporaryAuthorizations`.
pub type Listed = (String, String, Described, u64, u64);

impl Kept {
    /// `None` once it has expired.
    fn time_left(&self) -> Option<Duration> {
        self.expires.checked_sub(since_boot()?)
    }

    fn is_in(&self, session: &Scope) -> bool {
        self.session.as_ref().is_some_and(|own| own.is(session))
    }

    fn is_orphaned(&self) -> bool {
        let process = self.holder.process();
        self.shell.is_none() && process.is_some_and(|process| !process.is_running())
    }

    fn serves(&self, party: &Party) -> bool {
        let shares_shell = || {
            let (shell, holder) = (self.shell.as_ref()?, self.holder.process()?);
            let is_same = shell_of(party.process()?)? == *shell;
            (is_same && shell.predates(holder)).then_some(())
        };
        let holds = |scope: &Scope| self.holder.is(scope);
        self.uid == party.uid
            && self.time_left().is_some()
            && (party.scope.as_ref().is_some_and(holds) || shares_shell().is_some())
    }

    fn listed(&self) -> Listed {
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

/// Only a process that was named by a pidfd is sure enough to share an authorization.
fn shell_of(process: &Process) -> Option<Shell> {
    process.pidfd().and_then(|_| process.shell())
}

impl Service {
    /// Remembers that the user `by` has authenticated for `party`, and returns the record's id.
    pub(super) fn keep(
        self: &Arc<Self>,
        party: &Party,
        action: &str,
        challenge: &Challenge,
        by: u32,
    ) -> Option<String> {
        let lifetime = self.policy().keep_for;
        let process = party.process();
        let mut store = lock(&self.kept);
        let kept = Arc::new(Kept {
            id: format!("tmpauthz{}", store.serial),
            action: action.to_owned(),
            uid: party.uid,
            holder: party.scope.clone()?,
            shell: (process.filter(|_| self.version.keeps_for_a_terminal())).and_then(shell_of),
            session: challenge.session.clone().map(Scope::Session),
            administrator: challenge.result.needs_administrator().then_some(by),
            obtained: SystemTime::now(),
            lifetime,
            expires: since_boot()? + lifetime,
        });
        store.serial += 1;
        // Two prompts for one thing leave one record, so that revoking it is enough.
        (store.all).retain(|old| !(old.action == action && old.serves(party)));
        store.all.push(kept.clone());
        drop(store);
        self.announce(Change::Authority);

        let (service, id) = (self.clone(), kept.id.clone());
        self.spawn(async move {
            while let Some(left) = kept.time_left().filter(|_| !kept.is_orphaned()) {
                service.runtime.sleep(left.min(PATROL)).await;
            }
            service.forget(|known| known.id == kept.id);
        });
        Some(id)
    }

    pub(super) fn kept_for(&self, party: &Party, action: &str) -> Option<Arc<Kept>> {
        let store = lock(&self.kept);
        let mut all = store.all.iter();
        all.find(|kept| kept.action == action && kept.serves(party))
            .cloned()
    }

    /// Drops some authorizations, and returns them.
    pub(super) fn forget(&self, is_meant: impl Fn(&Kept) -> bool) -> Vec<Arc<Kept>> {
        let mut store = lock(&self.kept);
        let dropped: Vec<_> = store.all.extract_if(.., |kept| is_meant(kept)).collect();
        if !dropped.is_empty() {
            self.announce(Change::Authority);
        }
        dropped
    }

    pub(super) async fn list_kept(&self, caller: &Caller, party: Party) -> Answer<Vec<Listed>> {
        let session = self.own_session(caller, party).await?;
        let store = lock(&self.kept);
        let is_listed = |kept: &&Arc<Kept>| kept.is_in(&session);
        let listed = store.all.iter().filter(is_listed);
        Ok(listed.map(|kept| kept.listed()).collect())
    }

    pub(super) async fn revoke_all(&self, caller: &Caller, party: Party) -> Answer<()> {
        let session = self.own_session(caller, party).await?;
        self.revoke(caller, |kept| kept.is_in(&session));
        Ok(())
    }

    pub(super) async fn revoke_by_id(&self, caller: &Caller, id: &str) -> Answer<()> {
        let session = self.session_of(caller).await?;
        match self.revoke(caller, |kept| kept.id == id && kept.is_in(&session)) {
            0 => Err(Fault::failed(format!(
                "The caller's session has no authorization with id `{}'",
                brief(id)
            ))),
            _ => Ok(()),
        }
    }

    fn revoke(&self, caller: &Caller, is_meant: impl Fn(&Kept) -> bool) -> usize {
        let revoked = self.forget(is_meant);
        for kept in &revoked {
            let Kept { id, action, .. } = &**kept;
            let line = format_args!("revoked {id} for {action}; asked by {caller}");
            self.log.say(Level::Info, line);
        }
        revoked.len()
    }

    async fn own_session(&self, caller: &Caller, party: Party) -> Answer<Scope> {
        let Some(session @ Scope::Session(_)) = party.scope else {
            return Err(Fault::failed("The subject must be a unix-session"));
        };
        self.require_own_session(caller, &session).await?;
        Ok(session)
    }
}
