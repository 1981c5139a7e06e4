//! Users, groups and netgroups: from NSS on the running system, from a tree's own files otherwise.

mod files;
mod netgroups;
mod nss;

pub(super) use nss::exclusive;

use std::ffi::CString;

use nix::unistd::{self, Gid};

use super::root::Root;
use crate::error::{Diagnostic, Error, Result};
use crate::limits;
use crate::model::{Identity, IdentityKind, Subject};
use files::Files;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub name: String,
    pub uid: u32,
    pub gid: u32,
    pub shell: String,
}

impl User {
    /// Going by the shell alone.
    pub fn can_log_in(&self) -> bool {
        !self.shell.ends_with("/nologin") && !self.shell.ends_with("/false")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub name: String,
    pub gid: u32,
    /// Those who are listed, which leaves out users whose primary group it is.
    pub members: Vec<String>,
}

/// The account database of a [`Root`]. A look-up that fails is an error, never "no such account".
#[derive(Debug)]
pub struct Accounts {
    root: Root,
    /// `None` on the running system.
    files: Option<Files>,
}

impl Accounts {
    pub fn load(root: &Root) -> Result<Self> {
        let files = if root.is_live() {
            None
        } else {
            Some(Files::load(root)?)
        };
        Ok(Self {
            root: root.clone(),
            files,
        })
    }

    pub fn user(&self, name: &str) -> Result<Option<User>> {
        match &self.files {
            Some(files) => Ok(files.user(name).cloned()),
            None => found(nss::user(name), name),
        }
    }

    pub fn user_by_uid(&self, uid: u32) -> Result<Option<User>> {
        match &self.files {
            Some(files) => Ok(files.user_by_uid(uid).cloned()),
            None => found(nss::user_by_uid(uid), uid),
        }
    }

    pub fn group(&self, name: &str) -> Result<Option<Group>> {
        match &self.files {
            Some(files) => Ok(files
                .groups
                .iter()
                .find(|group| group.name == name)
                .cloned()),
            None => found(nss::group(name), name),
        }
    }

    pub fn group_by_gid(&self, gid: u32) -> Result<Option<Group>> {
        match &self.files {
            Some(files) => Ok(files.group_by_gid(gid).cloned()),
            None => found(nss::group_by_gid(gid), gid),
        }
    }

    /// All users that the database is willing to list.
    pub fn users(&self) -> Vec<User> {
        match &self.files {
            Some(files) => files.users.clone(),
            None => nss::users().into_iter().map(User::from).collect(),
        }
    }

    /// All groups that the database is willing to list.
    pub fn groups(&self) -> Vec<Group> {
        match &self.files {
            Some(files) => files.groups.clone(),
            None => nss::groups().into_iter().map(Group::from).collect(),
        }
    }

    /// The names of all [`users`](Self::users) or [`groups`](Self::groups). Netgroups are not listed.
    pub fn names(&self, kind: IdentityKind) -> Vec<String> {
        match kind {
            IdentityKind::User => self.users().into_iter().map(|user| user.name).collect(),
            IdentityKind::Group => self.groups().into_iter().map(|group| group.name).collect(),
            IdentityKind::Netgroup => Vec::new(),
        }
    }

    /// The accounts from `UID_MIN` of login.defs(5) up that can log in.
    pub fn login_accounts(&self) -> Vec<User> {
        const NOBODY: u32 = 65534;
        let first = self.first_login_uid().unwrap_or(1000);
        let mut seen = std::collections::HashSet::new();
        let mut users = self.users();
        users.retain(|user| {
            user.uid >= first
                && user.uid != NOBODY
                && user.can_log_in()
                && seen.insert(user.name.clone())
        });
        users
    }

    fn first_login_uid(&self) -> Option<u32> {
        let paths = ["/etc/login.defs", "/usr/etc/login.defs"];
        let file = paths
            .iter()
            .find_map(|path| self.root.read(path, limits::FILE_SIZE).ok()?)?;
        let text = String::from_utf8_lossy(&file.bytes);
        text.lines()
            .rev()
            .find_map(|line| line.trim().strip_prefix("UID_MIN")?.trim().parse().ok())
    }

    /// The groups of `user` in the order of getgrouplist(3), the primary one first.
    pub fn gids_of(&self, user: &User) -> Result<Vec<u32>> {
        let Some(files) = &self.files else {
            let name = CString::new(user.name.as_str()).unwrap_or_default();
            let gids = unistd::getgrouplist(&name, Gid::from_raw(user.gid))
                .map_err(|errno| failure(errno, &user.name))?;
            return Ok(gids.into_iter().map(Gid::as_raw).collect());
        };
        Ok(files.gids_of(user))
    }

    /// The names that polkit gives to `gids`: the number, where a group has no name.
    pub fn group_names(&self, gids: &[u32]) -> Result<Vec<String>> {
        let name = |&gid: &u32| {
            Ok(self
                .group_by_gid(gid)?
                .map_or_else(|| gid.to_string(), |group| group.name))
        };
        gids.iter().map(name).collect()
    }

    pub fn in_netgroup(&self, user: &str, netgroup: &str) -> bool {
        match &self.files {
            Some(files) => files
                .netgroups
                .users(netgroup)
                .into_iter()
                .flatten()
                .any(|member| member.is_none_or(|name| name == user)),
            None => nss::in_netgroup(user, netgroup),
        }
    }

    /// Whether `subject` is, or is a member of, `identity`.
    pub fn holds(&self, subject: &Subject, identity: &Identity) -> bool {
        subject.is(identity)
            || (identity.kind == IdentityKind::Netgroup
                && self.is_in_netgroup(subject, &identity.name))
    }

    /// Whether `subject` is in `netgroup`, by supposition or by the database.
    pub fn is_in_netgroup(&self, subject: &Subject, netgroup: &str) -> bool {
        subject.netgroups.iter().any(|name| name == netgroup)
            || !subject.has_no_other_netgroups && self.in_netgroup(&subject.user, netgroup)
    }

    /// The user, group or netgroup of the same name that exists in place of `identity`.
    pub fn of_another_kind(&self, identity: &Identity) -> Option<Identity> {
        let others = IdentityKind::ALL.map(|kind| Identity::new(kind, &identity.name));
        (others.into_iter()).find(|it| it != identity && self.knows(it).unwrap_or(false))
    }

    /// The other names that have uid 0, and so are root.
    pub fn second_roots(&self) -> Vec<String> {
        let users = self.users().into_iter();
        let roots = users.filter(|user| user.uid == 0 && user.name != "root");
        roots.map(|user| user.name).collect()
    }

    /// Whether the database knows `identity`.
    pub fn knows(&self, identity: &Identity) -> Result<bool> {
        Ok(match identity.kind {
            IdentityKind::User => self.user(&identity.name)?.is_some(),
            IdentityKind::Group => self.group(&identity.name)?.is_some(),
            IdentityKind::Netgroup => self.netgroup_users(&identity.name).is_some(),
        })
    }

    /// The identity by which polkitd knows the account `alias`, if that has another name.
    ///
    /// polkitd gets a subject's names from its uid and gids, and rules compare them as text. A
    /// directory service also answers to other spellings, such as `Staff` or `CORP\staff` for
    /// `staff@corp.example`, and a file can give one id two names. Those match nobody.
    pub fn canonical(&self, alias: &Identity) -> Result<Option<Identity>> {
        let name = match alias.kind {
            IdentityKind::User => match self.user(&alias.name)? {
                Some(user) => self.user_by_uid(user.uid)?.map(|user| user.name),
                None => None,
            },
            IdentityKind::Group => match self.group(&alias.name)? {
                Some(group) => self.group_by_gid(group.gid)?.map(|group| group.name),
                None => None,
            },
            IdentityKind::Netgroup => None,
        };
        let other = name.filter(|name| *name != alias.name);
        Ok(other.map(|name| Identity::new(alias.kind, name)))
    }

    /// The users that a netgroup names, wildcards left out; `None` if there is no such netgroup.
    pub fn netgroup_users(&self, netgroup: &str) -> Option<Vec<String>> {
        let members = match &self.files {
            Some(files) => files.netgroups.users(netgroup),
            None => nss::netgroup(netgroup),
        };
        Some(
            members?
                .into_iter()
                .flatten()
                .filter(|name| name != "-")
                .collect(),
        )
    }

    /// The account that polkitd runs as, if there is one.
    pub fn polkitd(&self) -> Result<Option<User>> {
        self.user("polkitd")
    }
}

fn found<T, U: From<T>>(
    outcome: nix::Result<Option<T>>,
    key: impl std::fmt::Display,
) -> Result<Option<U>> {
    match outcome {
        Ok(entry) => Ok(entry.map(U::from)),
        // getpwnam(3) lists these as ways to say "not found".
        Err(nix::Error::ENOENT | nix::Error::ESRCH) => Ok(None),
        Err(errno) => Err(failure(errno, key)),
    }
}

fn failure(errno: nix::Error, key: impl std::fmt::Display) -> Error {
    let cause = match errno {
        nix::Error::ERANGE => {
            let limit = limits::ACCOUNT_RECORD_SIZE >> 20;
            format!("its record is larger than the limit of {limit} MiB")
        }
        _ => errno.desc().to_owned(),
    };
    Diagnostic::error(format!("cannot look up the account `{key}`: {cause}"))
        .help("check the services named in /etc/nsswitch.conf")
        .into()
}

impl From<unistd::User> for User {
    fn from(user: unistd::User) -> Self {
        Self {
            name: user.name,
            uid: user.uid.as_raw(),
            gid: user.gid.as_raw(),
            shell: user.shell.to_string_lossy().into_owned(),
        }
    }
}

impl From<unistd::Group> for Group {
    fn from(group: unistd::Group) -> Self {
        Self {
            name: group.name,
            gid: group.gid.as_raw(),
            members: group.mem,
        }
    }
}
