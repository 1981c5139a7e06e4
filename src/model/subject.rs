//! The subject of a check: a user, and their kind of login.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Field, Identity, IdentityKind};

/// A kind of login.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Session {
    /// An SSH or RDP login: active, but not local.
    Remote,
    /// A login at the machine that is not in the foreground.
    Inactive,
    /// The login in the foreground at the machine.
    Active,
    /// No login at all: a service.
    None,
}

impl Session {
    /// The kinds of interactive login; one for each [`Field`].
    pub(crate) const LOGINS: [Self; 3] = [Self::Remote, Self::Inactive, Self::Active];
    pub(crate) const ALL: [Self; 4] = [Self::Remote, Self::Inactive, Self::Active, Self::None];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Remote => "remote",
            Self::Inactive => "inactive",
            Self::Active => "active",
            Self::None => "none",
        }
    }

    pub(crate) fn is_local(self) -> bool {
        matches!(self, Self::Inactive | Self::Active)
    }

    pub(crate) fn is_active(self) -> bool {
        matches!(self, Self::Remote | Self::Active)
    }

    /// Whether its processes usually have a session id. Those under `systemd --user` have none, and
    /// one that outlives its remote login keeps its own.
    pub(crate) fn has_id(self) -> bool {
        self != Self::None
    }

    /// The kind of login in words, to follow a user's name and a comma.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::Remote => "logged in remotely",
            Self::Inactive => "in an inactive local login",
            Self::Active => "in an active local login",
            Self::None => "running as a service",
        }
    }
}

impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A user in a login, with the details that a mechanism passes: all that a rule can see.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Subject {
    pub(crate) user: String,
    /// The name that was given, if an earlier account has the same uid. polkit sees that account's
    /// name, which is in `user`.
    pub(crate) alias: Option<String>,
    /// `None` for a user who has no account.
    pub(crate) uid: Option<u32>,
    /// The primary group first.
    pub(crate) groups: Vec<String>,
    /// Whether groups were added to those of the account database, as with `--group`.
    pub(crate) has_added_groups: bool,
    /// Netgroups that the user is taken to be in, besides those of the account database.
    pub(crate) netgroups: Vec<String>,
    /// Whether to ignore the netgroups of the account database.
    pub(crate) has_no_other_netgroups: bool,
    pub(crate) local: bool,
    pub(crate) active: bool,
    pub(crate) pid: u32,
    pub(crate) seat: Option<String>,
    pub(crate) session_id: Option<String>,
    pub(crate) system_unit: Option<String>,
    pub(crate) no_new_privileges: bool,
    /// Whether the unit could not be looked up. A rule that reads it then fails.
    pub(crate) has_unknown_unit: bool,
    pub(crate) details: BTreeMap<String, String>,
    /// Whether `groups` are those of a process, which the pkla helper never sees.
    pub(crate) has_process_groups: bool,
    /// Whether the rules run even for root: polkit's flag `ALWAYS_CHECK`.
    pub(crate) always_check: bool,
}

impl Subject {
    /// The `subject.pid` of a subject that has no process. Linux gives none such a high number.
    pub(crate) const STAND_IN_PID: u32 = 4_242_424;

    /// What `subject.uid` is for a user who has no account.
    pub(crate) const STAND_IN_UID: u32 = 60_000;

    /// The name of a placeholder for any user whom the policy does not name.
    pub(crate) const STAND_IN_USER: &str = "(anybody)";

    /// The seat and the session id of a login for which none is given.
    pub(crate) const USUAL_SEAT: &str = "seat0";
    pub(crate) const USUAL_SESSION_ID: &str = "1";

    /// A user who need not exist, in no group. [`Authority::subject`](crate::Authority::subject)
    /// gives one from the account database.
    pub fn new(user: impl Into<String>, session: Session) -> Self {
        let subject = Self {
            user: user.into(),
            alias: None,
            uid: None,
            groups: Vec::new(),
            has_added_groups: false,
            netgroups: Vec::new(),
            has_no_other_netgroups: false,
            local: false,
            active: false,
            pid: Self::STAND_IN_PID,
            seat: None,
            session_id: None,
            system_unit: None,
            no_new_privileges: false,
            has_unknown_unit: false,
            details: BTreeMap::new(),
            has_process_groups: false,
            always_check: false,
        };
        subject.in_session(session)
    }

    /// The same subject, as a member of `group` too.
    #[must_use]
    pub fn with_group(mut self, group: impl Into<String>) -> Self {
        let group = group.into();
        if !self.groups.contains(&group) {
            self.groups.push(group);
            self.has_added_groups = true;
        }
        self
    }

    /// The same subject, with a detail for rules to find through `action.lookup(key)`.
    #[must_use]
    pub fn with_detail(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.details.insert(key.into(), value.into());
        self
    }

    /// The same user in another kind of login.
    pub(crate) fn in_session(mut self, session: Session) -> Self {
        (self.local, self.active) = (session.is_local(), session.is_active());
        self.seat = self.local.then(|| Self::USUAL_SEAT.to_owned());
        self.session_id = session.has_id().then(|| Self::USUAL_SESSION_ID.to_owned());
        self
    }

    /// The name under which answers are listed.
    pub(crate) fn name(&self) -> &str {
        self.alias.as_ref().unwrap_or(&self.user)
    }

    pub(crate) fn session(&self) -> Session {
        match (self.local, self.active) {
            (true, true) => Session::Active,
            (true, false) => Session::Inactive,
            (false, true) => Session::Remote,
            (false, false) => Session::None,
        }
    }

    /// A subject without an account that matches `identity` and no other; with `None`, it matches
    /// none.
    pub(crate) fn for_identity(identity: Option<&Identity>, session: Session) -> Self {
        let anybody = Self::new(Self::STAND_IN_USER, session);
        match identity.map(|identity| (identity.kind, identity.name.clone())) {
            None => anybody,
            Some((IdentityKind::User, user)) => Self { user, ..anybody },
            Some((IdentityKind::Group, group)) => anybody.with_group(group),
            Some((IdentityKind::Netgroup, netgroup)) => Self {
                netgroups: vec![netgroup],
                ..anybody
            },
        }
    }

    /// Whether the subject's own name, groups or netgroups match `identity`. The account database,
    /// which may have further netgroups, is not consulted.
    pub(crate) fn is(&self, identity: &Identity) -> bool {
        match identity.kind {
            IdentityKind::User => self.user == identity.name,
            IdentityKind::Group => self.groups.contains(&identity.name),
            IdentityKind::Netgroup => self.netgroups.contains(&identity.name),
        }
    }

    /// Whether the subject is authorized for everything, whatever the policy says.
    pub(crate) fn is_exempt(&self) -> bool {
        self.uid == Some(0) && !self.always_check
    }

    pub(crate) fn field(&self) -> Field {
        Field::of(self.local, self.active)
    }
}
