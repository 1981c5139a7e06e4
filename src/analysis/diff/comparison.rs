//! How the decision on one action differs between two policies, for each request.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::analysis::administrators::{Administrator, canonical};
use crate::analysis::sets::{Account, Diagram, Input, Set, Space};
use crate::analysis::{AdminAnswer, Analysis, Fault};
use crate::authority::Decision;
use crate::error::Result;
use crate::model::{Authorization, Session, Subject};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Looser,
    Stricter,
}

/// What a request gets on one side.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SideDecision {
    /// `None` if the action is not installed, which polkitd refuses.
    pub result: Option<Authorization>,
    /// Given only where both sides need an administrator and they differ.
    pub administrators: Option<Rc<AdministratorSet>>,
}

/// The administrators that are named, and the users that this makes today.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AdministratorSet {
    pub identities: BTreeSet<Administrator>,
    pub users: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Transition {
    pub direction: Direction,
    pub before: SideDecision,
    pub after: SideDecision,
}

impl SideDecision {
    pub fn word(&self) -> &'static str {
        self.result.map_or("absent", Authorization::as_str)
    }

    /// What the evaluator gave; `None` if that is undetermined.
    pub(super) fn of(analysis: &Analysis, decision: Option<&Decision>) -> Option<Self> {
        let Some(decision) = decision else {
            return Some(Self::default());
        };
        let result = decision
            .result()
            .filter(|_| decision.uncertainty().is_none())?;
        let admin_set = |who: &std::sync::Arc<crate::authority::decision::Authenticators>| {
            let named: Vec<_> = who
                .identities
                .iter()
                .map(|it| Administrator::Named(it.as_str().into()))
                .collect();
            Rc::new(AdministratorSet {
                identities: canonical(&named, analysis.authority.accounts()),
                users: decision
                    .authenticators()
                    .into_iter()
                    .map(str::to_owned)
                    .collect(),
            })
        };
        Some(Self {
            result: Some(result),
            administrators: decision
                .authenticators
                .as_ref()
                .filter(|_| result.needs_administrator())
                .map(admin_set),
        })
    }
}

impl AdministratorSet {
    pub(super) fn gains_on(&self, before: &Self) -> bool {
        // Root in place of others is stricter, since root can do everything anyway.
        let root = Administrator::root();
        let loses = !before.identities.is_subset(&self.identities)
            || before.users.iter().any(|it| !self.users.contains(it));
        let mut identities = self.identities.difference(&before.identities);
        let mut users = self
            .users
            .iter()
            .filter(|name| !before.users.contains(name));
        identities.any(|it| !(loses && *it == root)) || users.any(|name| !(loses && name == "root"))
    }
}

impl Transition {
    /// `None` if nothing differs.
    pub(super) fn between(before: &SideDecision, after: &SideDecision) -> Option<Self> {
        let admin_sets = before
            .administrators
            .as_ref()
            .zip(after.administrators.as_ref());
        let admin_sets = admin_sets.filter(|(before, after)| before != after);
        let [old, new] = [before, after].map(|side| side.result.unwrap_or(Authorization::No));
        let is_looser =
            new > old || admin_sets.is_some_and(|(before, after)| after.gains_on(before));
        let side = |side: &SideDecision| SideDecision {
            result: side.result,
            administrators: admin_sets.and(side.administrators.clone()),
        };
        (old != new || admin_sets.is_some()).then(|| Self {
            direction: if is_looser {
                Direction::Looser
            } else {
                Direction::Stricter
            },
            before: side(before),
            after: side(after),
        })
    }

    /// An administrator that is not known on either side, if there is one.
    pub(super) fn unknown_administrator(&self) -> Option<&Administrator> {
        let admin_sets = [&self.after, &self.before]
            .into_iter()
            .flat_map(|side| &side.administrators);
        admin_sets
            .flat_map(|admin_set| &admin_set.identities)
            .find(|it| it.is_unknown())
    }
}

/// Two policies in one [`Space`].
pub struct Comparison<'a> {
    pub old: Analysis<'a>,
    pub new: Analysis<'a>,
    /// Whether the two have the same accounts.
    pub is_one_host: bool,
}

impl<'a> Comparison<'a> {
    pub fn space(&self) -> &'a Space {
        self.old.space
    }

    /// The ids of the actions that either side has, in order.
    pub fn ids(&self) -> BTreeSet<&'a str> {
        let sides = [self.old.authority, self.new.authority];
        sides
            .into_iter()
            .flat_map(|side| side.actions().iter())
            .map(|action| action.id.as_str())
            .collect()
    }

    /// The change on the action `id` for each request. With `accounts`, it is that of a user who has
    /// the first before and the second after.
    pub fn transitions(
        &self,
        id: &str,
        accounts: Option<&[Account; 2]>,
    ) -> Result<Diagram<Option<Transition>>> {
        let space = self.space();
        let sides = [&self.old, &self.new];
        let results = sides.map(|side| {
            side.authority
                .actions()
                .get(id)
                .map(|action| side.results(action))
        });
        let named = sides.map(|side| self.named_administrators(side, id));
        let [old, new] = &results;
        let is_exact = [old, new]
            .into_iter()
            .flatten()
            .all(|it| !it.is_too_large())
            && named.iter().all(|it| !it.is_too_large());
        let aborts = self.changed_aborts(id, accounts);
        if accounts.is_none()
            && self.is_one_host
            && is_exact
            && old == new
            && named.first() == named.last()
            && aborts == Set::NONE
        {
            return Ok(Diagram::constant(None));
        }
        let ([old, new], [old_named, new_named]) = (results, &named);
        let [old_account, new_account] = [0, 1].map(|index| accounts.and_then(|it| it.get(index)));
        let mut before = decisions_of(&self.old, old, old_named, old_account)?;
        let mut after = decisions_of(&self.new, new, new_named, new_account)?;
        if let Some([old, new]) = accounts {
            (before, after) = (
                space.for_account(&before, old),
                space.for_account(&after, new),
            );
            if old != new {
                let may_differ = |input: &Input| input.may_read_account() || old.name != new.name;
                after = space.with_new_unknowns(&after, &may_differ);
            }
        }
        let transitions = space.zip(&before, &after, Transition::between);
        if aborts == Set::NONE {
            return Ok(transitions);
        }
        // The result is `no` with and without the abort, so nobody is allowed more.
        let refused = SideDecision {
            result: Some(Authorization::No),
            administrators: None,
        };
        let open = Transition {
            direction: Direction::Stricter,
            before: refused.clone(),
            after: refused,
        };
        Ok(space.zip(&transitions, &aborts.into(), |known, &differs| {
            known.clone().or_else(|| differs.then(|| open.clone()))
        }))
    }

    /// Whom the admin rules of `side` name. Administrators who are not known may be the members of
    /// any group, so two hosts share them only if they have the same accounts.
    fn named_administrators(&self, side: &Analysis, id: &str) -> Diagram<Rc<[Administrator]>> {
        let (space, named) = (self.space(), side.administrators(id));
        let of_host = |administrator: &Administrator| match *administrator {
            Administrator::Unknown(term) if !self.is_one_host => {
                Administrator::Unknown(space.other_unknown(term, side.accounts_digest()))
            }
            _ => administrator.clone(),
        };
        let list = |named: &AdminAnswer| match named.fault {
            Some(Fault::NotAString) => {
                Rc::from([Administrator::Unknown(side.abort_term(named.line.clone()))])
            }
            _ => named.administrators.iter().map(of_host).collect(),
        };
        let lists: FxHashMap<_, Rc<[_]>> =
            (named.values().iter()).map(|it| (it, list(it))).collect();
        space.map(&named, |it| lists.get(it).cloned().unwrap_or_default())
    }

    /// The requests on which polkitd aborts only before, or only after, as an undetermined set.
    fn changed_aborts(&self, id: &str, accounts: Option<&[Account; 2]>) -> Set {
        let space = self.space();
        let aborting = |side: &Analysis, index: usize| {
            let action = side.authority.actions().get(id)?;
            let aborts = side.aborts(action)?;
            let happens = side.abort_happens(action, aborts.values().iter().flatten().next()?);
            let set = space.and(space.filter(&aborts, Option::is_some), happens);
            let account = accounts.and_then(|both| both.get(index));
            Some(account.map_or(set, |account| space.set_for_account(set, account)))
        };
        let [old, new] =
            [aborting(&self.old, 0), aborting(&self.new, 1)].map(|it| it.unwrap_or(Set::NONE));
        space.choose(old, space.not(new), new)
    }

    /// Whether a user's uid, groups or netgroups can make a difference to the decision on `id`.
    pub(super) fn may_read_account(&self, id: &str) -> bool {
        let space = self.space();
        [&self.old, &self.new].into_iter().any(|side| {
            let action = side.authority.actions().get(id);
            let results = action.map(|it| space.inputs_of(&side.results(it)));
            let aborts = action.and_then(|it| Some(space.inputs_of(&side.aborts(it)?)));
            let named = space.inputs_of(&side.administrators(id));
            (results.into_iter().chain(aborts).flatten().chain(named))
                .any(|it| it.may_read_account())
        })
    }
}

fn decisions_of(
    side: &Analysis,
    results: Option<Diagram<Authorization>>,
    named: &Diagram<Rc<[Administrator]>>,
    account: Option<&Account>,
) -> Result<Diagram<SideDecision>> {
    let Some(results) = results else {
        return Ok(Diagram::constant(SideDecision::default()));
    };
    if account.is_some_and(Account::is_second_root) {
        return Ok(Diagram::constant(SideDecision {
            result: Some(Authorization::Yes),
            administrators: None,
        }));
    }
    // Only the asker counts as a member of their primary group.
    let asker = account.and_then(|it| Some((&it.name, it.uid?)));
    let asker = match asker {
        Some((name, uid)) => Subject {
            uid: Some(uid),
            ..Subject::new(name, Session::None)
        },
        None => Subject::new(Subject::STAND_IN_USER, Session::None),
    };
    let mut admin_sets = FxHashMap::default();
    for list in named
        .values()
        .iter()
        .filter(|_| results.values().iter().any(|it| it.needs_administrator()))
    {
        let identities = canonical(list.iter(), side.authority.accounts());
        let texts: Vec<_> = identities
            .iter()
            .filter(|it| it.identity().is_some())
            .map(ToString::to_string)
            .collect();
        let users = match texts.is_empty() {
            true => Vec::new(),
            false => side.administrator_names(texts, &asker)?,
        };
        admin_sets.insert(list, Rc::new(AdministratorSet { identities, users }));
    }
    Ok(side
        .space
        .zip(&results, named, |&result, list| SideDecision {
            result: Some(result),
            administrators: admin_sets
                .get(list)
                .filter(|_| result.needs_administrator())
                .cloned(),
        }))
}
