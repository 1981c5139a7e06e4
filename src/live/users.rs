//! The names and groups of subjects, cached briefly.
//!
//! Checks come in bursts, and asking the name service takes longer than all the rest of one.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use crate::authority::Authority;
use crate::error::Result;
use crate::model::{Session, Subject};

/// The delay of a change in a directory service. One in the [`FILES`] counts at once.
const CACHE_TIME: Duration = Duration::from_millis(250);

const FILES: [&str; 3] = ["/etc/passwd", "/etc/group", "/etc/nsswitch.conf"];

/// The inode, size and time of the last change of a file.
pub type Stamp = (u64, u64, i64, i64);

type Stamps = [Option<Stamp>; FILES.len()];

#[derive(Default)]
pub struct Users {
    /// When the first of `known` was looked up, and how the files were before that.
    since: Option<(Instant, Stamps)>,
    /// By uid, and the groups that the bus knows.
    known: HashMap<(u32, Vec<u32>), Subject>,
}

impl Users {
    /// The user `uid` in no login. `gids` are the groups that the bus knows, if it knows any.
    pub fn subject(&mut self, authority: &Authority, uid: u32, gids: &[u32]) -> Result<Subject> {
        let stamps = FILES.map(stamp);
        let is_fresh =
            |(since, old): (Instant, Stamps)| since.elapsed() < CACHE_TIME && old == stamps;
        if !self.since.is_some_and(is_fresh) {
            self.since = Some((Instant::now(), stamps));
            self.known.clear();
        }
        let key = (uid, gids.to_vec());
        if let Some(subject) = self.known.get(&key) {
            return Ok(subject.clone());
        }
        let subject = look_up(authority, uid, gids)?;
        self.known.insert(key, subject.clone());
        Ok(subject)
    }
}

/// Follows `push_subject`: a uid without an account is its own name.
pub fn look_up(authority: &Authority, uid: u32, gids: &[u32]) -> Result<Subject> {
    let mut subject = match authority.accounts().user_by_uid(uid)? {
        Some(user) => authority.subject_of(&user, Session::None)?,
        None => Subject {
            uid: Some(uid),
            ..Subject::new(uid.to_string(), Session::None)
        },
    };
    if authority.version().takes_groups_from_the_bus() && !gids.is_empty() {
        subject.groups = authority.accounts().group_names(gids)?;
        subject.has_process_groups = true;
    }
    Ok(subject)
}

pub fn stamp(path: &str) -> Option<Stamp> {
    let file = std::fs::metadata(path).ok()?;
    Some((file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}
