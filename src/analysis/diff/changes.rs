//! From the transitions of each action to changes in words, each confirmed by the evaluator.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::comparison::SideDecision;
use super::{Change, Comparison, Direction, OpenQuestion, Transition};
use crate::analysis::administrators::Administrator;
use crate::analysis::sets::{Account, Cause, Condition, Diagram, Request, Set, Undetermined};
use crate::authority::Depth;
use crate::error::Result;
use crate::model::{IdentityKind, Session};
use crate::text::listing;

/// Login accounts that are tried on what is undetermined, and under `--allow-spawn` on a helper.
const MOST_TRIED: usize = 20;

/// Changes, each with the id of its action.
type Changes<'a> = Vec<(&'a str, Change)>;

/// A change that the evaluator has yet to confirm.
struct UnconfirmedChange<'a> {
    id: &'a str,
    /// `None` for a request that is only worth a try, whose change is whatever the evaluator finds.
    transition: Option<Transition>,
    condition: Condition,
    /// The account before the change, if that is another than the one of the example.
    earlier_account: Option<Account>,
}

/// Collects the changes of one comparison.
pub(super) struct Collector<'c, 'a> {
    comparison: &'c Comparison<'a>,
    conditions: FxHashMap<Set, Result<Rc<[Condition]>, Undetermined>>,
    claims: Vec<UnconfirmedChange<'a>>,
    open: Vec<OpenQuestion>,
    accounts_to_try: Option<Rc<[Account]>>,
}

impl<'c, 'a> Collector<'c, 'a> {
    pub fn new(comparison: &'c Comparison<'a>) -> Self {
        Self {
            comparison,
            conditions: FxHashMap::default(),
            claims: Vec::new(),
            open: Vec::new(),
            accounts_to_try: None,
        }
    }

    fn accounts_to_try(&mut self) -> Result<Rc<[Account]>> {
        if let Some(known) = &self.accounts_to_try {
            return Ok(known.clone());
        }
        let side = &self.comparison.new;
        let users = side.authority.accounts().login_accounts();
        let accounts = users.iter().take(MOST_TRIED).map(|user| side.account(user));
        Ok(self
            .accounts_to_try
            .insert(accounts.collect::<Result<_>>()?)
            .clone())
    }

    pub fn add_changed_annotations(&mut self, id: &str) {
        for (reason, may_loosen) in self.comparison.changed_annotations(id) {
            self.leave_open(id, reason, may_loosen);
        }
    }

    fn leave_open(&mut self, id: &str, reason: Undetermined, may_loosen: bool) {
        let reason = self
            .comparison
            .old
            .locate(id, self.comparison.new.locate(id, reason));
        let mut of_action = self.open.iter_mut().rev().take_while(|it| it.action == id);
        match of_action.find(|it| it.reason == reason) {
            Some(known) => known.may_loosen |= may_loosen,
            None => self.open.push(OpenQuestion {
                action: id.to_owned(),
                reason,
                may_loosen,
            }),
        }
    }

    /// Adds the changes of `transitions`, which are those of anybody, or of the one user of `accounts`.
    pub fn add(
        &mut self,
        id: &'a str,
        transitions: &Diagram<Option<Transition>>,
        accounts: Option<&[Account; 2]>,
    ) -> Result<()> {
        let space = self.comparison.space();
        if transitions.is_too_large() {
            self.leave_open(id, Cause::Bound.into(), true);
            return Ok(());
        }
        for transition in transitions.values().iter().flatten() {
            let set = space.filter(transitions, |it| it.as_ref() == Some(transition));
            let (may_loosen, unknown) = (
                transition.direction == Direction::Looser,
                transition.unknown_administrator(),
            );
            let certain = if unknown.is_some() {
                Set::NONE
            } else {
                space.certain(set)
            };
            match self
                .conditions
                .entry(certain)
                .or_insert_with(|| space.conditions(certain).map(Rc::from))
                .clone()
            {
                Ok(conditions) => {
                    for condition in conditions.iter() {
                        self.claim(id, Some(transition), condition.clone(), accounts)?;
                    }
                }
                Err(reason) => self.leave_open(id, reason, may_loosen),
            }
            let doubtful = space.minus(set, certain);
            let example = match space.example(doubtful) {
                Ok(None) => continue,
                example => example,
            };
            let reason = match (unknown, &example) {
                (Some(&Administrator::Unknown(term)), _) => space.reason(term),
                (_, Ok(example)) => example.as_ref().map_or(Cause::Bound.into(), Request::doubt),
                (_, Err(reason)) => reason.clone(),
            };
            let mut tries = Vec::from_iter(example.ok().flatten());
            let can_be_run = match reason.cause {
                Cause::Helper(_) => self.comparison.new.authority.options().allow_spawn,
                Cause::NotModelled(_) => true,
                _ => false,
            };
            if can_be_run && accounts.is_none() {
                for account in self.accounts_to_try()?.iter() {
                    let own = space.example(space.set_for_account(doubtful, account));
                    tries.extend(own.ok().flatten().map(|request| request.made_by(account)));
                }
            }
            for example in tries {
                self.claim(id, None, Condition::of_one(example), accounts)?;
            }
            self.leave_open(id, reason, may_loosen || unknown.is_some());
        }
        Ok(())
    }

    fn claim(
        &mut self,
        id: &'a str,
        transition: Option<&Transition>,
        mut condition: Condition,
        accounts: Option<&[Account; 2]>,
    ) -> Result<()> {
        match accounts {
            Some([before, account]) => {
                let name = account
                    .alias
                    .as_ref()
                    .or(before.alias.as_ref())
                    .unwrap_or(&account.name);
                condition.example = condition.example.made_by(account);
                condition.rename(name.clone());
                condition.user = Some(name.clone());
            }
            None => self.prefer_real_account(&mut condition)?,
        }
        if let Some(transition) = transition.filter(|_| accounts.is_none()) {
            self.make_administrator(&mut condition, transition);
        }
        self.claims.push(UnconfirmedChange {
            id,
            transition: transition.cloned(),
            condition,
            earlier_account: accounts.map(|[before, _]| before.clone()),
        });
        Ok(())
    }

    /// Gives a named user the groups of their account, if that still meets the condition.
    fn prefer_real_account(&self, condition: &mut Condition) -> Result<()> {
        let (analysis, example) = (&self.comparison.new, &condition.example);
        let user = example
            .user
            .as_ref()
            .map(|name| analysis.authority.accounts().user(name));
        if let Some(user) = user
            .transpose()?
            .flatten()
            .filter(|user| user.uid != 0 && example.uid.is_none())
        {
            let request = Request {
                uid: None,
                ..example.clone().made_by(&analysis.account(&user)?)
            };
            condition.take_example(analysis.space, request);
        }
        Ok(())
    }

    /// A group or user that is new among the administrators may not exist yet. The example then shows
    /// the change to polkitd only if its user is that one.
    fn make_administrator(&self, condition: &mut Condition, transition: &Transition) {
        let Some((before, after)) = transition
            .before
            .administrators
            .as_ref()
            .zip(transition.after.administrators.as_ref())
        else {
            return;
        };
        let mut differing = before
            .identities
            .symmetric_difference(&after.identities)
            .filter_map(Administrator::identity);
        let Some(identity) = differing
            .find(|it| it.name != "root")
            .filter(|_| before.users == after.users)
        else {
            return;
        };
        let mut request = condition.example.clone();
        match identity.kind {
            IdentityKind::User => request.user = Some(identity.name),
            IdentityKind::Group if request.groups.contains(&identity.name) => {}
            IdentityKind::Group => request.groups.push(identity.name),
            IdentityKind::Netgroup => _ = request.netgroups.insert(identity.name),
        }
        condition.take_example(self.comparison.space(), request);
    }

    /// Puts every example to both evaluators. Returns the changes that they confirm, and what is left open.
    pub fn finish(mut self) -> Result<(Changes<'a>, Vec<OpenQuestion>)> {
        let claims = std::mem::take(&mut self.claims);
        let asked: Vec<_> = claims
            .iter()
            .flat_map(|claim| claim.condition.sessions.iter().map(move |&it| (claim, it)))
            .collect();
        let [before, after] = [false, true].map(|is_new| self.side_decisions(&asked, is_new));
        let mut found = before?
            .into_iter()
            .zip(after?)
            .map(|(before, after)| Transition::between(&before?, &after?));
        let mut changes: Changes = Vec::new();
        for claim in &claims {
            let found: Vec<_> = found
                .by_ref()
                .take(claim.condition.sessions.len())
                .collect();
            let results = |it: &Transition| (it.before.result, it.after.result);
            let transition = match &claim.transition {
                Some(claimed)
                    if found
                        .iter()
                        .all(|it| it.as_ref().map(results) == Some(results(claimed))) =>
                {
                    claimed.clone()
                }
                Some(claimed) => {
                    self.leave_open(
                        claim.id,
                        claim.condition.example.doubt(),
                        claimed.direction == Direction::Looser,
                    );
                    continue;
                }
                None => match found.into_iter().flatten().next() {
                    Some(transition) => transition,
                    None => continue,
                },
            };
            let change = Change {
                transition,
                condition: claim.condition.clone(),
                accounts: Vec::new(),
                is_of_account: claim.earlier_account.is_some(),
            };
            let mut of_action = changes.iter().rev().take_while(|(id, _)| *id == claim.id);
            if claim.transition.is_some()
                || !of_action.any(|(_, known)| known.transition == change.transition)
            {
                changes.push((claim.id, change));
            }
        }
        Ok((merge_accounts(changes), self.open))
    }

    /// What one side's evaluator gives each of `asked`; `None` where that is undetermined.
    fn side_decisions(
        &self,
        asked: &[(&UnconfirmedChange, Session)],
        is_new: bool,
    ) -> Result<Vec<Option<SideDecision>>> {
        let side = if is_new {
            &self.comparison.new
        } else {
            &self.comparison.old
        };
        let question = |&(claim, session): &(&UnconfirmedChange, Session)| {
            let request = Request {
                session,
                ..claim.condition.example.clone()
            };
            let request = match claim.earlier_account.as_ref().filter(|_| !is_new) {
                Some(account) => request.made_by(account),
                None => request,
            };
            Some((side.authority.actions().get(claim.id)?, request))
        };
        let questions: Vec<_> = asked.iter().map(question).collect();
        let installed: Vec<_> = questions
            .iter()
            .flatten()
            .map(|(action, request)| (*action, request))
            .collect();
        let needs_administrators = |(claim, _): &(&UnconfirmedChange, _)| {
            claim
                .transition
                .as_ref()
                .is_none_or(|it| it.before.administrators.is_some())
        };
        let depth = if asked.iter().any(needs_administrators) {
            Depth::Authenticators
        } else {
            Depth::Result
        };
        let mut decisions = side.evaluate(&installed, depth)?.into_iter();
        let side_decision =
            |(question, (claim, _)): (&Option<_>, &(&UnconfirmedChange, Session))| {
                let mut decision = match question {
                    Some(_) => decisions.next()??,
                    None => return SideDecision::of(side, None),
                };
                if !needs_administrators(&(claim, Session::None)) {
                    decision.authenticators = None;
                }
                SideDecision::of(side, Some(&decision))
            };
        Ok(questions.iter().zip(asked).map(side_decision).collect())
    }
}

/// Makes one change of those that differ only in whose account it is.
fn merge_accounts(changes: Changes) -> Changes {
    let (mut places, mut merged) = (
        FxHashMap::default(),
        Vec::<(&str, Change, Vec<String>)>::new(),
    );
    for (id, change) in changes {
        let Change {
            transition,
            condition,
            is_of_account,
            ..
        } = &change;
        let key = is_of_account.then(|| {
            (
                id,
                transition.clone(),
                condition.sessions.clone(),
                condition.when.clone(),
            )
        });
        let place = key.map_or(merged.len(), |key| {
            *places.entry(key).or_insert(merged.len())
        });
        let names = Vec::from_iter(is_of_account.then(|| condition.who.clone()));
        match merged.get_mut(place) {
            Some((.., known)) => known.extend(names),
            None => merged.push((id, change, names)),
        }
    }
    let name = |(id, mut change, names): (_, Change, Vec<String>)| {
        let all = || listing(&names, "and", usize::MAX);
        match &names[..] {
            [] => {}
            [name] if name == "root" => change.condition.rename(format!("user {name}")),
            [name] => (change.condition).rename(format!("user {name}, whose account differs")),
            _ => (change.condition).rename(format!("users {}, whose accounts differ", all())),
        }
        change.accounts = names;
        (id, change)
    };
    merged.into_iter().map(name).collect()
}

impl Comparison<'_> {
    /// The transitions of the user of `accounts` that are not the ones that anybody like them has.
    pub(super) fn own_transitions(
        &self,
        id: &str,
        general: &Diagram<Option<Transition>>,
        accounts: &[Account; 2],
    ) -> Result<Diagram<Option<Transition>>> {
        let ([_, after], space) = (accounts, self.space());
        let own = self.transitions(id, Some(accounts))?;
        Ok(
            space.zip(&own, &space.for_account(general, after), |own, general| {
                own.clone().filter(|_| own != general)
            }),
        )
    }

    /// Whether an account can make a difference to the decision on `id`.
    pub(super) fn depends_on(&self, id: &str) -> impl Fn(&[Account; 2]) -> bool + use<> {
        let (tests_user, mut groups) = (self.may_read_account(id), Vec::new());
        for side in [&self.old, &self.new] {
            let named = side.administrators(id);
            let identities = named.values().iter().flat_map(|it| {
                crate::analysis::administrators::canonical(
                    it.administrators.iter(),
                    side.authority.accounts(),
                )
            });
            groups.extend(identities.filter_map(|it| it.identity()).map(|it| it.name));
        }
        move |pair| {
            tests_user
                || pair
                    .iter()
                    .any(|it| it.is_second_root() || it.alias.is_some())
                || pair.iter().any(|it| {
                    it.groups
                        .first()
                        .is_some_and(|primary| groups.contains(primary))
                })
        }
    }
}
