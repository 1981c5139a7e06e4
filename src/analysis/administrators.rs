//! Who may authenticate as an administrator, whatever the members of a group may become.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;

use super::sets::Term;
use crate::model::{Identity, IdentityKind};
use crate::system::accounts::Accounts;

/// What an admin rule or `AdminIdentities` names.
pub type Administrators = Rc<[Administrator]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Administrator {
    /// As it was written, which need not be an identity.
    Named(Rc<str>),
    /// The user who asks.
    Asker,
    /// Any identities; `Space::reason` tells why they are not known.
    Unknown(Term),
}

impl Administrator {
    pub fn is_unknown(&self) -> bool {
        matches!(self, Self::Unknown(_))
    }

    pub fn root() -> Self {
        Self::Named("unix-user:root".into())
    }

    pub fn identity(&self) -> Option<Identity> {
        match self {
            Self::Named(text) => Identity::from_polkit(text),
            _ => None,
        }
    }
}

impl fmt::Display for Administrator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Named(text) => text,
            Self::Asker => "the user who asks",
            Self::Unknown(_) => "administrators who are not known",
        })
    }
}

/// `named` in a form that can be compared: without what is no identity, with names in place of
/// numbers, and root if that leaves nobody.
pub fn canonical<'a>(
    named: impl IntoIterator<Item = &'a Administrator>,
    accounts: &Accounts,
) -> BTreeSet<Administrator> {
    let rename = |administrator: &Administrator| {
        let Administrator::Named(_) = administrator else {
            return Some(administrator.clone());
        };
        let Identity { kind, name } = administrator.identity()?;
        let known = name.parse().ok().and_then(|id| match kind {
            IdentityKind::User if id == 0 => Some("root".to_owned()),
            IdentityKind::User => Some(accounts.user_by_uid(id).ok()??.name),
            IdentityKind::Group => Some(accounts.group_by_gid(id).ok()??.name),
            IdentityKind::Netgroup => None,
        });
        Some(Administrator::Named(
            [kind.prefix(), &known.unwrap_or(name)].concat().into(),
        ))
    };
    let mut all: BTreeSet<_> = named.into_iter().filter_map(rename).collect();
    if all.is_empty() {
        all.insert(Administrator::root());
    }
    all
}
