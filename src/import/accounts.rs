//! Today's accounts, for which an import can add lines that name them.

use std::collections::BTreeMap;

use crate::analysis::sets::AccountIndex;
use crate::analysis::{Account, Space};
use crate::authority::Authority;
use crate::authority::local::{LocalAuthority, Who};
use crate::error::Result;
use crate::model::{IdentityKind, Session};

/// All but root's, whom polkit never refuses, sorted by name. Only the netgroups that `space` has
/// tested so far are looked up.
pub fn index<'a>(
    space: &'a Space,
    host: &Authority,
    local: &LocalAuthority,
) -> Result<AccountIndex<'a>> {
    let (database, netgroups) = (host.accounts(), space.netgroups());
    let mut users = database.users();
    // A directory service may know users that it does not list.
    for who in local.entries().iter().flat_map(|entry| &entry.identities) {
        if let Who::Glob(pattern) = who
            && let Some(name) = pattern.strip_prefix(IdentityKind::User.prefix())
        {
            users.extend(database.user(name)?);
        }
    }
    let mut accounts = BTreeMap::new();
    for user in users.iter().filter(|user| user.uid != 0) {
        let account = Account::new(&host.subject_of(user, Session::None)?, database, &netgroups);
        accounts.entry(account.name.clone()).or_insert(account);
    }
    Ok(AccountIndex::new(space, accounts.into_values().collect()))
}
