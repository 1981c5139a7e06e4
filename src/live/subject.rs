//! The subject of a check, as the bus, the kernel and the login manager know it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, io};

use memchr::memmem;
use zbus::Message;
use zbus::names::UniqueName;

use super::bus::{Peers, Unit};
use super::logins::{Login, SessionCache};
use super::wire::{BusError, BusResult, Fields, Received, Sent, Value, missing, truncate};
use crate::authority::Authority;
use crate::system::fault::describe;
use crate::system::logins::Logins;
use crate::system::process::Process;

/// Finds subjects.
pub struct Resolver {
    pub peers: Peers,
    /// `None` on a host without a login manager.
    pub logins: Option<Logins>,
    sessions: SessionCache,
}

/// What an agent serves, and what an authorization is kept for.
#[derive(Clone)]
pub enum AgentScope {
    Process(Arc<Process>),
    Session(String),
}

/// A subject that has been found.
#[derive(Clone)]
pub struct ResolvedSubject {
    pub uid: u32,
    /// Whether `uid` is known to be right, and is not just the caller's word.
    pub is_verified: bool,
    pub bus_name: Option<String>,
    /// `None` for a bus name whose process has ended or cannot be seen.
    pub scope: Option<AgentScope>,
    /// The groups that the bus knows.
    pub gids: Vec<u32>,
    /// Whether the process that connected has ended, which the bus had named by a pidfd.
    has_lost_pidfd: bool,
}

impl AgentScope {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Process(one), Self::Process(other)) => one.is(other),
            (Self::Session(one), Self::Session(other)) => one == other,
            _ => false,
        }
    }

    pub fn process(&self) -> Option<&Process> {
        match self {
            Self::Process(process) => Some(process),
            Self::Session(_) => None,
        }
    }

    /// As a subject of the user `uid`.
    pub fn describe(&self, uid: u32) -> Sent {
        match self {
            Self::Process(process) => (
                "unix-process",
                BTreeMap::from([
                    ("pid", process.pid.into()),
                    ("start-time", process.start_time.into()),
                    ("uid", uid.cast_signed().into()),
                ]),
            ),
            Self::Session(id) => (
                "unix-session",
                BTreeMap::from([("session-id", id.clone().into())]),
            ),
        }
    }
}

impl ResolvedSubject {
    pub fn process(&self) -> Option<&Process> {
        self.scope.as_ref()?.process()
    }

    /// A bus name without its process, if that has ended since it was found.
    pub fn without_ended_process(&self) -> Option<Self> {
        let process = self.process().filter(|_| self.bus_name.is_some())?;
        (!process.is_running()).then(|| Self {
            scope: None,
            has_lost_pidfd: process.pidfd().is_some(),
            ..self.clone()
        })
    }
}

/// Whether any rule may look at the subject's unit, which costs two calls to systemd.
pub fn rules_ask_about_units(authority: &Authority) -> bool {
    let mentions = |word: &str| {
        let mut scripts = authority.engine().scripts().iter();
        scripts.any(|script| memmem::find(&script.source, word.as_bytes()).is_some())
    };
    authority.version().has_system_unit()
        && (mentions("system_unit") || mentions("no_new_privileges"))
}

impl Resolver {
    pub fn new(peers: Peers) -> Self {
        Self {
            peers,
            logins: Logins::load(),
            sessions: SessionCache::default(),
        }
    }

    /// Finds the subject that `call` names.
    pub async fn resolve(
        &self,
        (kind, fields): &Received,
        call: &Message,
    ) -> BusResult<ResolvedSubject> {
        match kind.as_str() {
            "unix-process" => resolve_process(fields, call),
            "unix-session" => {
                let id = fields.text("session-id");
                self.resolve_session(id.ok_or_else(|| missing("session-id", "s"))?)
            }
            "system-bus-name" => {
                let name = fields.text("name");
                self.resolve_name(name.ok_or_else(|| missing("name", "s"))?)
                    .await
            }
            other => Err(BusError::failed(format!(
                "Unknown subject of kind `{}'",
                truncate(other)
            ))),
        }
    }

    fn resolve_session(&self, id: &str) -> BusResult<ResolvedSubject> {
        let uid = self.logins.as_ref().map(|logins| logins.uid_of(id));
        let uid = uid.transpose().map_err(login_error)?.flatten();
        Ok(ResolvedSubject {
            uid: uid.ok_or_else(|| BusError::failed(format!("No session `{}'", truncate(id))))?,
            is_verified: true,
            bus_name: None,
            scope: Some(AgentScope::Session(id.to_owned())),
            gids: Vec::new(),
            has_lost_pidfd: false,
        })
    }

    /// As in polkitd, a connection whose process has ended keeps its user and groups, and is in no
    /// login. That is the case of a client that connects and then forks into the background.
    pub async fn resolve_name(&self, name: &str) -> BusResult<ResolvedSubject> {
        // A well-known name can pass to somebody else between the check and its use.
        if !name.starts_with(':') || UniqueName::try_from(name).is_err() {
            let name = truncate(name);
            return Err(BusError::failed(format!(
                "`{name}' is not a valid unique name"
            )));
        }
        let known = self.peers.credentials(name).await?;
        let has_pidfd = known.pidfd.is_some();
        let found = match (known.pidfd, known.pid) {
            (_, None) => None,
            (Some(pidfd), Some(pid)) => Some((pid, Process::of_pidfd(pidfd))),
            (None, Some(pid)) => Some((pid, Process::find(pid))),
        };
        // A connection can outlive its process, whose pid then goes to somebody else's.
        let may_have_connected = |process: &Process| {
            [process.real_uid, process.effective_uid].contains(&known.uid)
                || process.real_uid == 0
                || process.pidfd().is_some()
        };
        let (process, has_ended) = match found {
            Some((_, Ok(process))) => (Some(process).filter(may_have_connected), false),
            Some((pid, Err(_))) if Process::is_hidden(pid) => (None, false),
            Some((_, Err(error))) if error.raw_os_error() == Some(libc::ESRCH) => (None, true),
            Some((_, Err(error))) if known.uid != 0 => return Err(process_error(error)),
            _ => (None, known.pid.is_none()),
        };
        Ok(ResolvedSubject {
            uid: known.uid,
            is_verified: true,
            bus_name: Some(name.to_owned()),
            scope: process.map(|process| AgentScope::Process(Arc::new(process))),
            gids: known.gids,
            has_lost_pidfd: has_pidfd && has_ended,
        })
    }

    /// Fails if the subject has gone or changed since it was found. If it has not, all that was
    /// looked up by its pid meanwhile was about it.
    pub async fn verify(&self, subject: &ResolvedSubject) -> BusResult<()> {
        if let Some(name) = &subject.bus_name {
            self.peers.credentials(name).await?;
        }
        let is_unchanged = match &subject.scope {
            Some(AgentScope::Process(process)) => process.is_unchanged(),
            Some(AgentScope::Session(id)) => self.resolve_session(id)?.uid == subject.uid,
            None => true,
        };
        is_unchanged
            .then_some(())
            .ok_or_else(|| BusError::failed("The subject has gone or changed"))
    }

    pub fn login(&self, subject: &ResolvedSubject) -> BusResult<Login> {
        match (&self.logins, &subject.scope) {
            (Some(logins), Some(AgentScope::Process(process))) => {
                self.sessions.login(logins, process)
            }
            (Some(logins), Some(AgentScope::Session(id))) => {
                Login::of_session(logins, Some(id.clone()), true)
            }
            _ => Ok(Login::default()),
        }
        .map_err(login_error)
    }

    /// The subject's system unit. A pid can be reused, so only a pidfd is taken for a unit's.
    pub async fn unit_of(&self, subject: &ResolvedSubject) -> BusResult<Option<Unit>> {
        match subject.process().and_then(Process::pidfd) {
            Some(pidfd) => self.peers.unit_of(pidfd).await,
            None if subject.has_lost_pidfd => {
                Err(BusError::failed("the process that connected has ended"))
            }
            None => Ok(None),
        }
    }

    /// The session that the connection `name` is in.
    pub async fn session_of(&self, name: &str) -> BusResult<AgentScope> {
        let subject = self.resolve_name(name).await?;
        let session = self.login(&subject)?.session;
        self.verify(&subject).await?;
        let unknown = || BusError::failed("Cannot determine session the caller is in");
        session.map(AgentScope::Session).ok_or_else(unknown)
    }

    /// Fails unless `scope` is the session that the connection `name` is in.
    pub async fn require_own_session(&self, name: &str, scope: &AgentScope) -> BusResult<()> {
        match self.session_of(name).await?.is(scope) {
            true => Ok(()),
            false => Err(BusError::failed("The caller is not in that session")),
        }
    }
}

fn resolve_process(fields: &Fields, call: &Message) -> BusResult<ResolvedSubject> {
    let claimed = match fields.get("uid") {
        Some(&Value::I32(uid)) if uid != -1 => Some(uid.cast_unsigned()),
        _ => None,
    };
    let process = match fields.descriptor("pidfd", call)? {
        Some(_) if claimed.is_none() => return Err(missing("uid", "i")),
        Some(pidfd) => Process::of_pidfd(pidfd).map_err(process_error)?,
        None => {
            let pid = fields.number("pid").ok_or_else(|| missing("pid", "u"))?;
            let Some(&Value::U64(start_time)) = fields.get("start-time") else {
                return Err(missing("start-time", "t"));
            };
            let process = Process::find(pid).map_err(process_error)?;
            if start_time != 0 && start_time != process.start_time {
                return Err(BusError::failed(format!(
                    "process with PID {pid} has been replaced"
                )));
            }
            process
        }
    };
    // polkitd passes over a uid of the wrong type. Here it still guards against a setuid program.
    let mistyped = fields.number("uid").filter(|&uid| uid != u32::MAX);
    if mistyped.is_some_and(|uid| uid != process.real_uid) {
        return Err(BusError::failed("The process belongs to another user"));
    }
    let uid = claimed.unwrap_or(process.real_uid);
    Ok(ResolvedSubject {
        uid,
        is_verified: uid == process.real_uid,
        bus_name: None,
        scope: Some(AgentScope::Process(Arc::new(process))),
        gids: Vec::new(),
        has_lost_pidfd: false,
    })
}

fn process_error(error: io::Error) -> BusError {
    BusError::failed(format!("Cannot find the process: {}", describe(&error)))
}

fn login_error(error: io::Error) -> BusError {
    BusError::failed(format!("Cannot look up the login: {}", describe(&error)))
}

impl fmt::Display for AgentScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process(process) => write!(f, "process {} {:?}", process.pid, process.name),
            Self::Session(id) => write!(f, "session {id}"),
        }
    }
}

impl fmt::Display for ResolvedSubject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "uid {}", self.uid)?;
        if let Some(name) = &self.bus_name {
            write!(f, ", {name}")?;
        }
        self.scope
            .iter()
            .try_for_each(|scope| write!(f, ", {scope}"))
    }
}
