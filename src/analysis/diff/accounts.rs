//! The users whom a comparison has to take one by one.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, Comparison};
use crate::analysis::sets::{Account, AccountIndex};
use crate::error::Result;
use crate::mechanism::Mechanism;

/// Login accounts that are looked up to say whom a change concerns today.
const MOST_NAMED: usize = 100;

impl Comparison<'_> {
    /// Fills in [`Change::accounts`]. Returns how many accounts were left out.
    pub(super) fn name_accounts<'c>(
        &self,
        changes: impl Iterator<Item = &'c mut Change>,
    ) -> Result<usize> {
        let mut changes = changes.filter(|change| !change.is_of_account).peekable();
        if changes.peek().is_none() {
            return Ok(0);
        }
        let users = self.new.authority.accounts().login_accounts();
        let accounts = users
            .iter()
            .take(MOST_NAMED)
            .map(|user| self.new.account(user));
        let mut index = AccountIndex::new(self.space(), accounts.collect::<Result<_>>()?);
        for change in changes {
            change.accounts = index
                .within(change.condition.set)
                .map(|it| it.name.clone())
                .collect();
        }
        Ok(users.len().saturating_sub(MOST_NAMED))
    }

    /// Each account that differs between the two hosts, before and after. A name without an account
    /// is in no group.
    pub(super) fn changed_accounts(&self) -> Result<Vec<[Account; 2]>> {
        if self.is_one_host {
            return Ok(Vec::new());
        }
        let mut pairs = BTreeMap::<_, [Account; 2]>::new();
        for (is_new, side) in [(false, &self.old), (true, &self.new)] {
            let mut seen = BTreeSet::new();
            for user in side.authority.accounts().users() {
                if user.name == "root" || !seen.insert(user.name.clone()) {
                    continue;
                }
                let account = match user.uid {
                    0 => named(&user.name, Some(0)),
                    _ => side.account(&user)?,
                };
                let [before, after] = pairs
                    .entry(user.name)
                    .or_insert_with_key(|name| [named(name, None), named(name, None)]);
                *(if is_new { after } else { before }) = account;
            }
        }
        Ok(pairs
            .into_values()
            .filter(|[before, after]| before != after)
            .collect())
    }

    /// Root, before and after, if the mechanism has the rules decide for root too on `id`.
    pub(super) fn checked_root(&self, id: &str) -> Result<Option<[Account; 2]>> {
        let sides = [&self.old, &self.new];
        let is_checked = sides
            .iter()
            .any(|side| side.authority.version().can_check_root())
            && Mechanism::of_id(id).is_some_and(|it| it.checks_root_since.is_some());
        let root =
            |side: &crate::analysis::Analysis| match side.authority.accounts().user_by_uid(0)? {
                Some(user) => side.account(&user),
                None => Ok(named("root", Some(0))),
            };
        is_checked
            .then(|| Ok([root(&self.old)?, root(&self.new)?]))
            .transpose()
    }
}

fn named(name: &str, uid: Option<u32>) -> Account {
    Account {
        name: name.to_owned(),
        alias: None,
        uid,
        groups: Vec::new(),
        netgroups: Default::default(),
    }
}
