//! The login that a subject is in.

use std::collections::HashMap;
use std::io;
use std::sync::{Mutex, PoisonError};

use super::bus::Unit;
use super::users::{Stamp, stamp};
use crate::model::Subject;
use crate::system::logins::Logins;
use crate::system::process::Process;

/// Control groups that are remembered at once.
const MOST_CACHED: usize = 256;

#[derive(Clone, Default)]
pub struct Login {
    pub session: Option<String>,
    /// Whether it is in the session itself, and not in a service of the session's user.
    pub is_inside: bool,
    pub seat: Option<String>,
    pub is_active: bool,
}

/// The sessions of processes, by their control groups. sd-login reads four files for what stays the
/// same throughout a session. Whether the user is active is never cached.
#[derive(Default)]
pub struct SessionCache(Mutex<HashMap<String, CachedSession>>);

struct CachedSession {
    id: String,
    uid: u32,
    seat: Option<String>,
    /// Of the login manager's record, from before that was read.
    stamp: Stamp,
}

impl Login {
    /// Follows `polkit_backend_session_monitor_get_session_for_subject`.
    pub fn of_process(logins: &Logins, pid: u32) -> io::Result<Self> {
        match logins.session_of(pid)? {
            None => Self::of_session(logins, logins.display_of(pid)?, false),
            session => Self::of_session(logins, session, true),
        }
    }

    pub fn of_session(
        logins: &Logins,
        session: Option<String>,
        is_inside: bool,
    ) -> io::Result<Self> {
        let Some(id) = &session else {
            return Ok(Self::default());
        };
        Ok(Self {
            seat: logins.seat_of(id)?,
            is_active: logins.is_active(id, logins.uid_of(id)?)?,
            session,
            is_inside,
        })
    }

    /// `user` in this login and in `unit`, as rules see it. Follows `push_subject`.
    pub fn apply_to(&self, user: Subject, unit: Option<&Unit>) -> Subject {
        Subject {
            local: self.seat.is_some(),
            active: self.is_active,
            seat: self.seat.clone().filter(|_| self.is_inside),
            session_id: self.session.clone().filter(|_| self.is_inside),
            system_unit: unit.map(|unit| unit.name.clone()),
            no_new_privileges: unit.is_some_and(|unit| unit.no_new_privileges),
            ..user
        }
    }
}

impl SessionCache {
    /// What [`Login::of_process`] gives.
    pub fn login(&self, logins: &Logins, process: &Process) -> io::Result<Login> {
        let Ok(cgroups) = process.cgroups() else {
            return Login::of_process(logins, process.pid);
        };
        let mut cache = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_current = |known: &&CachedSession| stamp_of(&known.id) == Some(known.stamp);
        if let Some(known) = cache.get(&cgroups).filter(is_current) {
            return known.login(logins);
        }
        let Some(id) = logins.session_of(process.pid)? else {
            return Login::of_session(logins, logins.display_of(process.pid)?, false);
        };
        let (Some(stamp), Some(uid)) = (stamp_of(&id), logins.uid_of(&id)?) else {
            return Login::of_session(logins, Some(id), true);
        };
        let seat = logins.seat_of(&id)?;
        let session = CachedSession {
            id,
            uid,
            seat,
            stamp,
        };
        let login = session.login(logins);
        // Had it ended or moved meanwhile, the session might not be that of these control groups.
        if process.cgroups().is_ok_and(|now| now == cgroups) {
            if cache.len() == MOST_CACHED {
                cache.clear();
            }
            cache.insert(cgroups, session);
        }
        login
    }
}

impl CachedSession {
    fn login(&self, logins: &Logins) -> io::Result<Login> {
        Ok(Login {
            session: Some(self.id.clone()),
            is_inside: true,
            seat: self.seat.clone(),
            is_active: logins.is_active(&self.id, Some(self.uid))?,
        })
    }
}

/// `None` if the record is not where logind and elogind keep it, and then nothing is cached.
fn stamp_of(session: &str) -> Option<Stamp> {
    stamp(&format!("/run/systemd/sessions/{session}"))
}
