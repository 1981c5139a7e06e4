//! The users to check an import for.

use std::collections::{BTreeMap, BTreeSet};

use super::split::names_all;
use crate::authority::Authority;
use crate::authority::local::{self, LocalAuthority, Who};
use crate::error::Result;
use crate::model::{IdentityKind, Session, Subject};

/// Up to this many users are each checked by themselves, as other rules may tell them apart.
const FEW_USERS: usize = 100;

/// Users whom no entry tells apart.
pub struct Class {
    /// One of them.
    pub subject: Subject,
    pub names: Vec<String>,
}

/// All accounts but root's, whom polkit never refuses.
pub fn classes(host: &Authority, local: &LocalAuthority) -> Result<Vec<Class>> {
    let (mut globs, mut netgroups) = (BTreeSet::new(), BTreeSet::new());
    for who in local.entries().iter().flat_map(|entry| &entry.identities) {
        match who {
            Who::Glob(pattern) => globs.insert(pattern.as_str()),
            Who::Netgroup(name) => netgroups.insert(name.as_str()),
            Who::Default => false,
        };
    }
    let accounts = host.accounts();
    let mut users: BTreeMap<_, _> = accounts
        .users()
        .into_iter()
        .rev()
        .map(|user| (user.name.clone(), user))
        .collect();
    // A directory service may know users that it does not list.
    for name in globs
        .iter()
        .filter_map(|pattern| pattern.strip_prefix(IdentityKind::User.prefix()))
    {
        if !users.contains_key(name) {
            users.extend(accounts.user(name)?.map(|user| (user.name.clone(), user)));
        }
    }
    let singled_out = |kind, name: &String| {
        let is_named = globs
            .iter()
            .any(|pattern| local::names(pattern, kind, name) && !names_all(pattern, kind));
        is_named.then(|| name.clone())
    };
    let are_few = users.len() <= FEW_USERS;
    let mut classes = BTreeMap::new();
    for user in users.into_values().filter(|user| user.uid != 0) {
        let mut subject = host.subject_of(&user, Session::None)?;
        subject.netgroups = netgroups
            .iter()
            .filter(|name| accounts.in_netgroup(&user.name, name))
            .map(|&name| name.to_owned())
            .collect();
        let mut groups: Vec<_> = subject
            .groups
            .iter()
            .map(|name| singled_out(IdentityKind::Group, name))
            .collect();
        groups.dedup();
        let name = if are_few {
            Some(user.name.clone())
        } else {
            singled_out(IdentityKind::User, &user.name)
        };
        let traits = (name, groups, subject.netgroups.clone());
        classes
            .entry(traits)
            .or_insert(Class {
                subject,
                names: Vec::new(),
            })
            .names
            .push(user.name);
    }
    let mut classes: Vec<_> = classes.into_values().collect();
    classes.sort_by(|a, b| a.names.cmp(&b.names));
    Ok(classes)
}
