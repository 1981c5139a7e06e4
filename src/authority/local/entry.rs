//! One entry of a `.pkla` file, and whom and what it matches.

use crate::error::Location;
use crate::model::{Authorization, IdentityKind, Subject, Triple, glob};
use crate::system::accounts::Accounts;

/// An entry that polkit accepts.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Of the `[name]` line.
    pub location: Location,
    pub section: String,
    /// The place of its directory among all that are read.
    pub store: usize,
    pub identities: Vec<Who>,
    /// Globs.
    pub actions: Vec<String>,
    pub results: Triple<Option<Authorization>>,
    pub return_values: Vec<(String, String)>,
}

/// An item of `Identity`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Who {
    Default,
    Netgroup(String),
    /// Matched against `unix-user:NAME` and `unix-group:NAME`, prefix included.
    Glob(String),
}

/// One round through all entries.
#[derive(Clone, Copy)]
pub enum Pass<'a> {
    Default,
    Group(&'a str),
    User,
}

impl<'a> Pass<'a> {
    /// In polkit's order: `default`, each group from the last to the primary one, and the user.
    pub fn all(subject: &'a Subject) -> impl Iterator<Item = Self> {
        let groups = subject.groups.iter().rev().map(|name| Self::Group(name));
        [Self::Default]
            .into_iter()
            .chain(groups)
            .chain([Self::User])
    }
}

impl Entry {
    pub fn covers(&self, action: &str) -> bool {
        self.actions
            .iter()
            .any(|pattern| glob::matches(pattern, action))
    }

    pub(super) fn applies(&self, pass: Pass<'_>, accounts: &Accounts, subject: &Subject) -> bool {
        self.identities.iter().any(|who| match (who, pass) {
            (Who::Default, Pass::Default) => true,
            (Who::Glob(pattern), Pass::Group(name)) => names(pattern, IdentityKind::Group, name),
            (Who::Glob(pattern), Pass::User) => names(pattern, IdentityKind::User, &subject.user),
            (Who::Netgroup(name), Pass::User) => accounts.is_in_netgroup(subject, name),
            _ => false,
        })
    }
}

/// Whether the glob `pattern` matches an identity.
pub fn names(pattern: &str, kind: IdentityKind, name: &str) -> bool {
    match pattern.strip_prefix(kind.prefix()) {
        Some(pattern) => glob::matches(pattern, name),
        None => {
            pattern.contains(['*', '?']) && glob::matches(pattern, &[kind.prefix(), name].concat())
        }
    }
}
