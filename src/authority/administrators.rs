//! From administrator identities to the users who may authenticate.

use super::version::Version;
use crate::error::Result;
use crate::model::{Identity, IdentityKind, Subject};
use crate::system::accounts::{Accounts, Group, User};

/// An identity that polkit accepts.
pub enum ResolvedIdentity {
    User(User),
    /// A gid need not have an entry.
    Group(u32, Option<Group>),
    Netgroup(String),
}

impl ResolvedIdentity {
    /// Reads `unix-user:NAME`, `unix-user:UID` and the other forms, as polkit's
    /// `polkit_identity_from_string` does. A name must exist; a number need not.
    pub fn find(accounts: &Accounts, text: &str) -> Result<Option<Self>> {
        let Some(Identity { kind, name }) = Identity::from_polkit(text) else {
            return Ok(None);
        };
        Ok(match (kind, number(&name)) {
            (IdentityKind::User | IdentityKind::Group, Some(u32::MAX)) => None,
            (IdentityKind::User, Some(uid)) => Some(Self::User(user_with(accounts, uid)?)),
            (IdentityKind::User, None) => match accounts.user(&name)? {
                // polkit keeps only the uid, which an earlier account may share.
                Some(user) => Some(Self::User(user_with(accounts, user.uid)?)),
                None => None,
            },
            (IdentityKind::Group, Some(gid)) => Some(Self::Group(gid, accounts.group_by_gid(gid)?)),
            (IdentityKind::Group, None) => match accounts.group(&name)? {
                Some(group) => Some(Self::Group(group.gid, accounts.group_by_gid(group.gid)?)),
                None => None,
            },
            (IdentityKind::Netgroup, _) => Some(Self::Netgroup(name)),
        })
    }
}

/// Reads an id as `polkit_identity_from_string` does with GLib's `g_ascii_strtoull`: an empty text
/// is zero, and only the low 32 bits count.
fn number(text: &str) -> Option<u32> {
    if text.is_empty() {
        return Some(0);
    }
    let text = text.trim_ascii_start();
    let (digits, is_negative) = text
        .strip_prefix('-')
        .map_or((text, false), |digits| (digits, true));
    match digits.parse::<u64>() {
        Ok(_) if is_negative && digits.starts_with('+') => None,
        Ok(value) if is_negative => Some(value.wrapping_neg() as u32),
        Ok(value) => Some(value as u32),
        // GLib turns a number too large for 64 bits into -1, which is no valid id either.
        Err(_) => None,
    }
}

/// The users that `identities` stand for when `subject` is checked, or root if there are none.
/// Follows polkitd's `get_user_identities_for_subject`, `get_users_in_group` and
/// `get_users_in_net_group`.
pub fn expand(
    accounts: &Accounts,
    version: Version,
    identities: &[String],
    subject: &Subject,
) -> Result<Vec<User>> {
    let mut users = Vec::new();
    for identity in identities {
        let members = match ResolvedIdentity::find(accounts, identity)? {
            None => continue,
            Some(ResolvedIdentity::User(user)) => {
                users.push(user);
                continue;
            }
            Some(ResolvedIdentity::Group(gid, group)) => {
                let subject_user = as_user(accounts, subject)?;
                let listed = |group: &Group| group.members.contains(&subject.user);
                let by_primary = subject_user.gid == gid
                    && subject_user.uid != 0
                    && version.expands_primary_group();
                // A membership added with --group counts as if the group's entry listed it.
                let supposed = subject_user.gid != gid
                    && group.as_ref().is_some_and(|group| {
                        subject.groups.contains(&group.name)
                            && !listed(group)
                            && subject.has_added_groups
                    });
                users.extend((by_primary || supposed).then_some(subject_user));
                group
                    .into_iter()
                    .flat_map(|group| group.members)
                    .filter(|name| name != "root")
                    .collect()
            }
            Some(ResolvedIdentity::Netgroup(name)) => {
                accounts.netgroup_users(&name).unwrap_or_default()
            }
        };
        for name in members {
            if let Some(user) = accounts.user(&name)? {
                users.push(user_with(accounts, user.uid)?);
            }
        }
    }
    if users.is_empty() {
        users.push(user_with(accounts, 0)?);
    }
    Ok(users)
}

/// The account of `subject`; for a user without one, a placeholder with invalid ids.
pub fn as_user(accounts: &Accounts, subject: &Subject) -> Result<User> {
    match subject.uid {
        Some(uid) => user_with(accounts, uid),
        None => Ok(User {
            name: subject.user.clone(),
            uid: u32::MAX,
            gid: u32::MAX,
            shell: String::new(),
        }),
    }
}

fn user_with(accounts: &Accounts, uid: u32) -> Result<User> {
    let nameless = || User {
        name: if uid == 0 {
            "root".to_owned()
        } else {
            uid.to_string()
        },
        uid,
        gid: u32::MAX,
        shell: String::new(),
    };
    Ok(accounts.user_by_uid(uid)?.unwrap_or_else(nameless))
}
