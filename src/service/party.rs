//! Who calls and who is asked about, as far as the bus, the kernel and the login manager vouch.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, io};

use zbus::Message;
use zbus::names::UniqueName;

use super::Service;
use super::log::brief;
use super::wire::{Answer, Described, Fault, Field, Fields, Tagged, missing};
use crate::system::fault::describe;
use crate::system::process::Process;

/// The sender of a call.
#[derive(Clone)]
pub struct Caller {
    pub name: Arc<str>,
    pub uid: u32,
    pub pid: Option<u32>,
}

/// What an agent serves, and what an authorization is kept for.
#[derive(Clone)]
pub enum Scope {
    Process(Arc<Process>),
    Session(String),
}

/// A subject that has been found.
pub struct Party {
    pub uid: u32,
    /// Whether `uid` is known to be right, and is not just the caller's word.
    pub is_verified: bool,
    pub bus_name: Option<String>,
    /// `None` for a bus name whose process cannot be seen.
    pub scope: Option<Scope>,
    /// The groups that the bus knows.
    pub gids: Vec<u32>,
}

/// The login that a subject counts as being in.
#[derive(Default)]
pub struct Login {
    pub session: Option<String>,
    /// Whether it is in the session itself, and not in a service of the session's user.
    pub is_inside: bool,
    pub seat: Option<String>,
    pub is_active: bool,
}

impl Scope {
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
    pub fn describe(&self, uid: u32) -> Described {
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

impl Party {
    pub fn process(&self) -> Option<&Process> {
        self.scope.as_ref()?.process()
    }
}

impl Service {
    /// Finds the subject that `call` names.
    pub(super) async fn party(&self, (kind, fields): &Tagged, call: &Message) -> Answer<Party> {
        match kind.as_str() {
            "unix-process" => process_party(fields, call),
            "unix-session" => {
                let id = fields.text("session-id");
                self.session_party(id.ok_or_else(|| missing("session-id", "s"))?)
            }
            "system-bus-name" => {
                let name = fields.text("name");
                self.bus_party(name.ok_or_else(|| missing("name", "s"))?)
                    .await
            }
            other => Err(Fault::failed(format!(
                "Unknown subject of kind `{}'",
                brief(other)
            ))),
        }
    }

    fn session_party(&self, id: &str) -> Answer<Party> {
        let uid = self.logins.as_ref().map(|logins| logins.uid_of(id));
        let uid = uid.transpose().map_err(login_fault)?.flatten();
        Ok(Party {
            uid: uid.ok_or_else(|| Fault::failed(format!("No session `{}'", brief(id))))?,
            is_verified: true,
            bus_name: None,
            scope: Some(Scope::Session(id.to_owned())),
            gids: Vec::new(),
        })
    }

    async fn bus_party(&self, name: &str) -> Answer<Party> {
        // A well-known name can pass to somebody else between the check and its use.
        if !name.starts_with(':') || UniqueName::try_from(name).is_err() {
            let name = brief(name);
            return Err(Fault::failed(format!(
                "`{name}' is not a valid unique name"
            )));
        }
        let known = self.bus.credentials(name).await?;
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
        let process = match found {
            Some((_, Ok(process))) if may_have_connected(&process) => Some(process),
            Some((pid, _)) if known.uid != 0 && !Process::is_hidden(pid) => {
                return Err(Fault::failed(format!("The process of {name} has gone")));
            }
            _ => None,
        };
        Ok(Party {
            uid: known.uid,
            is_verified: true,
            bus_name: Some(name.to_owned()),
            scope: process.map(|process| Scope::Process(Arc::new(process))),
            gids: known.gids,
        })
    }

    /// Fails if the subject has gone or changed since it was found. If it has not, all that was
    /// looked up by its pid meanwhile was about it.
    pub(super) async fn confirm(&self, party: &Party) -> Answer<()> {
        if let Some(name) = &party.bus_name {
            self.bus.credentials(name).await?;
        }
        let is_unchanged = match &party.scope {
            Some(Scope::Process(process)) => process.is_unchanged(),
            Some(Scope::Session(id)) => self.session_party(id)?.uid == party.uid,
            None => true,
        };
        is_unchanged
            .then_some(())
            .ok_or_else(|| Fault::failed("The subject has gone or changed"))
    }

    pub(super) fn login(&self, party: &Party) -> Answer<Login> {
        let (Some(logins), Some(scope)) = (&self.logins, &party.scope) else {
            return Ok(Login::default());
        };
        let look_up = || {
            let (session, is_inside) = match scope {
                Scope::Session(id) => (Some(id.clone()), true),
                Scope::Process(process) => match logins.session_of(process.pid)? {
                    None => (logins.display_of(process.pid)?, false),
                    session => (session, true),
                },
            };
            let Some(id) = &session else {
                return Ok(Login::default());
            };
            Ok(Login {
                seat: logins.seat_of(id)?,
                is_active: logins.is_active(id)?,
                session,
                is_inside,
            })
        };
        look_up().map_err(login_fault)
    }

    /// The session that `caller` is in.
    pub(super) async fn session_of(&self, caller: &Caller) -> Answer<Scope> {
        let party = self.bus_party(&caller.name).await?;
        let session = self.login(&party)?.session;
        self.confirm(&party).await?;
        let unknown = || Fault::failed("Cannot determine session the caller is in");
        session.map(Scope::Session).ok_or_else(unknown)
    }

    /// Fails unless `scope` is the session that `caller` is in.
    pub(super) async fn require_own_session(&self, caller: &Caller, scope: &Scope) -> Answer<()> {
        match self.session_of(caller).await?.is(scope) {
            true => Ok(()),
            false => Err(Fault::failed("The caller is not in that session")),
        }
    }
}

fn process_party(fields: &Fields, call: &Message) -> Answer<Party> {
    let claimed = match fields.get("uid") {
        Some(&Field::I32(uid)) if uid != -1 => Some(uid.cast_unsigned()),
        _ => None,
    };
    let unseen = |error| Fault::failed(format!("Cannot find the process: {}", describe(&error)));
    let process = match fields.descriptor("pidfd", call)? {
        Some(_) if claimed.is_none() => return Err(missing("uid", "i")),
        Some(pidfd) => Process::of_pidfd(pidfd).map_err(unseen)?,
        None => {
            let pid = fields.number("pid").ok_or_else(|| missing("pid", "u"))?;
            let Some(&Field::U64(start_time)) = fields.get("start-time") else {
                return Err(missing("start-time", "t"));
            };
            let process = Process::find(pid).map_err(unseen)?;
            if start_time != 0 && start_time != process.start_time {
                return Err(Fault::failed(format!(
                    "process with PID {pid} has been replaced"
                )));
            }
            process
        }
    };
    // polkitd passes over a uid of the wrong type. Here it still guards against a setuid program.
    let mistyped = fields.number("uid").filter(|&uid| uid != u32::MAX);
    if mistyped.is_some_and(|uid| uid != process.real_uid) {
        return Err(Fault::failed("The process belongs to another user"));
    }
    let uid = claimed.unwrap_or(process.real_uid);
    Ok(Party {
        uid,
        is_verified: uid == process.real_uid,
        bus_name: None,
        scope: Some(Scope::Process(Arc::new(process))),
        gids: Vec::new(),
    })
}

fn login_fault(error: io::Error) -> Fault {
    Fault::failed(format!("Cannot look up the login: {}", describe(&error)))
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (uid {})", self.name, self.uid)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process(process) => write!(f, "process {} {:?}", process.pid, process.name),
            Self::Session(id) => write!(f, "session {id}"),
        }
    }
}

impl fmt::Display for Party {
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
