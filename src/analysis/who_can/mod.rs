//! Who needs no administrator for an action, and who can become root.

mod administrators;
mod blocks;
mod not_assessed;
mod regions;
mod search;

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::analysis::root_grants::RootFinder;
use crate::analysis::{Analysis, Condition, Request, Space, Undetermined};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::{Location, Result};
use crate::mechanism::{HostFacts, RootVerdict};
use crate::model::Authorization;
use crate::profile::Overrides;
use crate::text::listing;
pub use administrators::AdministratorGroup;
pub use blocks::{Block, SharedGrant};
pub use not_assessed::NotAssessed;
use search::GrantSearch;

/// Names that a line of text or a cell lists before it counts the rest.
pub const MOST_NAMED: usize = 8;

/// Up to so many actions and grants are listed action by action.
const FEW_ACTIONS: usize = 4;
const FEW_GRANTS: usize = 10;

/// Which grants are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    All,
    /// The same, where those that amount to root have their verdict.
    AllWithRoot,
    /// Those that amount to root, and apart from them those that are not assessed.
    Root,
}

pub struct WhoCan<'a> {
    /// Each action that was asked about and is in the [`Scope`], in order.
    pub actions: Vec<ActionGrants<'a>>,
    /// Under [`Scope::Root`], those whose password allows a request that amounts to root.
    pub administrators: Vec<AdministratorGroup<'a>>,
    /// Under [`Scope::Root`], the accounts besides root that have uid 0.
    pub second_roots: Vec<String>,
    /// How many accounts the host lists, without root's.
    pub account_count: usize,
}

pub struct ActionGrants<'a> {
    pub action: &'a Action,
    /// Under [`Scope::Root`], only those that amount to root.
    pub found: Grants,
    /// Under [`Scope::Root`], those that may or may not.
    pub not_assessed: Grants,
}

#[derive(Default)]
pub struct Grants {
    pub grants: Vec<Grant>,
    pub undetermined: Vec<Undetermined>,
}

/// Requests that need no administrator.
pub struct Grant {
    pub result: Authorization,
    /// Its example is in the set that `source` decides, and the evaluator has confirmed it.
    pub condition: Condition,
    pub source: Option<Location>,
    pub implied_by: Option<Rc<str>>,
    /// The admin rule that names the user who asks, if the result needs an administrator.
    pub admin_rule: Option<Location>,
    /// Today's accounts that meet the condition.
    pub accounts: Rc<[Rc<str>]>,
    /// Under [`Scope::Root`], what the witness does.
    pub verdict: Option<Rc<RootVerdict>>,
}

impl<'a> WhoCan<'a> {
    /// Lines of the profiles are named if the installed rules were made from `overrides`.
    pub fn new(
        authority: &'a Authority,
        overrides: Option<&Overrides>,
        actions: &[&'a Action],
        scope: Scope,
    ) -> Result<Self> {
        let space = Space::default();
        let analysis = Analysis::new(&space, authority, overrides);
        let host = HostFacts::new(authority.root(), authority.version());
        let finder =
            (scope != Scope::All).then(|| RootFinder::new(&space, &host, authority.actions()));
        GrantSearch::new(&analysis, finder, scope).run(actions)
    }

    /// Each reason why something is undetermined, with the ids of its actions.
    pub fn undetermined(&self) -> BTreeMap<&Undetermined, Vec<&str>> {
        self.reasons(|it| &it.found)
    }

    fn reasons<'s>(
        &'s self,
        list: impl Fn(&'s ActionGrants) -> &'s Grants,
    ) -> BTreeMap<&'s Undetermined, Vec<&'s str>> {
        let mut reasons = BTreeMap::<_, Vec<_>>::new();
        for it in &self.actions {
            for reason in &list(it).undetermined {
                reasons.entry(reason).or_default().push(&*it.action.id);
            }
        }
        reasons
    }

    /// The grants in the form to read: action by action if they are few or `lists_each`, else merged.
    pub fn blocks(&self, lists_each: bool) -> Vec<Block<'_>> {
        let grants = (self.actions.iter())
            .flat_map(|it| it.found.grants.iter().map(|grant| (it.action, grant)));
        let grants = Vec::from_iter(grants);
        let each = Block::by_action(&grants);
        let are_few = each.len() <= FEW_ACTIONS && grants.len() <= FEW_GRANTS;
        if lists_each || are_few {
            each
        } else {
            Block::merged(&grants)
        }
    }

    /// What can be said if there is no grant that amounts to root.
    pub fn without_grants_of_root(&self) -> &'static str {
        if !self.undetermined().is_empty() {
            "No grant that amounts to root was found, but there may be one in what is undetermined."
        } else if self.actions.iter().all(|it| it.not_assessed.has_none()) {
            "Nobody but an administrator is granted a request that amounts to root, or one that is not assessed."
        } else {
            "No grant is known to amount to root, but some are not assessed."
        }
    }

    /// The sentence on [`WhoCan::second_roots`], if there are any.
    pub fn second_roots_in_words(&self) -> Option<String> {
        let names = listing(&self.second_roots, "and", MOST_NAMED);
        (!names.is_empty()).then(|| format!("Root already, by having uid 0: {names}"))
    }

    /// "ann and bob", "all 40 accounts", "no account".
    pub fn accounts_in_words(&self, names: &[Rc<str>]) -> String {
        match names.len() {
            0 => "no account".to_owned(),
            all if all == self.account_count && all > 1 => format!("all {all} accounts"),
            all if all > MOST_NAMED => {
                let first = names.get(..MOST_NAMED - 1).unwrap_or_default();
                format!("{} and {} more", first.join(", "), all - first.len())
            }
            _ => listing(names, "and", MOST_NAMED),
        }
    }
}

impl Grants {
    /// Whether it is proved that there is no such grant.
    pub fn has_none(&self) -> bool {
        self.grants.is_empty() && self.undetermined.is_empty()
    }
}

impl Grant {
    pub fn witness(&self) -> &Request {
        &self.condition.example
    }

    /// What the witness does, as in "starts a shell as root", or why it is not assessed.
    pub fn why(&self) -> Option<String> {
        Some(match &**self.verdict.as_ref()? {
            RootVerdict::Root(way) => match way.needs_systemd {
                Some(version) => format!("{}, once the host has systemd {version}", way.why),
                None => way.why.to_owned(),
            },
            RootVerdict::NotAssessed { why, .. } => (*why).to_owned(),
        })
    }

    fn file(&self) -> &str {
        self.source.as_ref().map_or("", |it| &it.file)
    }

    /// Whether it is for users whom nothing singles out.
    fn is_general(&self) -> bool {
        self.condition.user.is_none() && self.condition.member_of.is_none()
    }
}
