//! The users whom a comparison has to take one by one.

use std::collections::BTreeMap;

use super::Comparison;
use crate::analysis::sets::Account;
use crate::error::Result;
use crate::mechanism::Mechanism;

impl Comparison<'_> {
    /// Each account that differs between the two hosts, before and after. A name without an account
    /// is in no group.
    pub(super) fn changed_accounts(&self) -> Result<Vec<[Account; 2]>> {
        if self.is_one_host {
            return Ok(Vec::new());
        }
        let mut pairs = BTreeMap::<_, [Account; 2]>::new();
        for (is_new, side) in [(false, &self.old), (true, &self.new)] {
            for account in side.accounts()? {
                let [before, after] = pairs
                    .entry(account.name.clone())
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
        uid,
        groups: Vec::new(),
        netgroups: Default::default(),
    }
}
