//! `shadowed-entry` and `bypassed-entry`: the administrator's lines that later lines overrule, or
//! that are for root.

use std::collections::HashMap;

use super::Best;
use crate::analysis::{Account, Set, lines};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::{Result, Severity};
use crate::lint::examples::Example;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::mechanism::Mechanism;
use crate::model::{Authorization, Field, Identity, IdentityKind};
use crate::profile::layers::LayerKind;
use crate::profile::{Entry, Statement, Value};

const MAKE_MANDATORY: &str = "a mandatory line wins wherever it stands: make this one mandatory and put it later, or remove it";

/// A line of the administrator's, among the lines after it.
struct Line<'a, 'h> {
    context: &'a LintContext<'h>,
    entry: &'a Entry,
    /// That of a line for one user, which is judged by the groups that the user has today.
    account: Option<&'a Account>,
    /// The later lines that can decide one of its requests, the last one first, with their indexes.
    later: Vec<(usize, &'a Entry)>,
}

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (overrides, mut findings) = (&context.policy().overrides, Vec::new());
    let (mut matching, mut accounts) = (HashMap::new(), HashMap::new());
    for entry in context.own_entries() {
        let identity = entry.identity.as_ref();
        let actions = context.actions_matching(&entry.action);
        if !context.is_judged(&entry.location) && !actions.iter().any(|it| context.concerns(it)) {
            continue;
        }
        let account = (accounts.entry(identity)).or_insert_with(|| context.account_of(identity));
        let account = account.as_ref().map_err(Clone::clone)?.as_ref();
        let is_root = account.is_some_and(|it| it.uid == Some(0))
            || identity == Some(&Identity::new(IdentityKind::User, "root"));
        if is_root && !checks_root(context.authority, &actions) {
            findings.extend(
                context
                    .is_judged(&entry.location)
                    .then(|| for_root(context, entry)),
            );
            continue;
        }
        let rivals =
            matching
                .entry(&entry.action)
                .or_insert_with(|| match entry.action.is_glob() {
                    false => overrides.matching(entry.action.as_str()),
                    true => overrides.overlapping(&entry.action),
                });
        // Past a mandatory `upstream`, the mandatory lines may leave a request to this one.
        let mut is_exempt = false;
        let later = rivals.iter().rev().copied().filter(|(_, it)| {
            is_exempt |= it.is_mandatory && it.values.values().contains(&Value::Upstream);
            entry.is_mandatory || !it.is_mandatory || !is_exempt
        });
        let mut line = Line {
            context,
            entry,
            account,
            later: Vec::new(),
        };
        line.later = later
            .take_while(|&(_, it)| !std::ptr::eq(it, entry))
            .filter(|(_, it)| {
                line.has_its_users(it) || identity.is_none() && line.ignores_its_conditions(it)
            })
            .collect();
        findings.extend(match line.winners_of_all() {
            Some(winners) => line.never_decides(&winners, &actions, is_root)?,
            None if is_root || !context.profiles.in_use => None,
            None => line.overridden_in_part(&actions)?,
        });
    }
    Ok(findings)
}

/// Whether a mechanism is known to have root checked for one of `actions`.
fn checks_root(authority: &Authority, actions: &[&Action]) -> bool {
    let mut mechanisms = actions.iter().filter_map(|action| Mechanism::of(action));
    authority.version().can_check_root() && mechanisms.any(|it| it.checks_root_since.is_some())
}

fn for_root(context: &LintContext, entry: &Entry) -> Finding {
    let version = context.authority.version();
    let (message, help) = match version.can_check_root() {
        true => (
            "root is authorized without any line being asked, unless the mechanism has root checked"
                .to_owned(),
            "the line counts only for such a mechanism, and none is known for this action",
        ),
        false => (
            format!("in polkit {version}, root is always authorized, whatever a line says"),
            "the line can count from polkit 125, where a mechanism has root checked",
        ),
    };
    let diagnostic = context.about(&entry.location, message).help(help);
    Finding::new(Code::ShadowedEntry, Severity::Warning, diagnostic)
}

impl<'a> Line<'a, '_> {
    /// Whether `other` is for every user whom this line is for.
    fn has_its_users(&self, other: &Entry) -> bool {
        let space = self.context.space;
        match (&other.identity, self.account) {
            (None, _) => true,
            _ if other.identity == self.entry.identity => true,
            (Some(identity), Some(account)) => {
                identity.kind != IdentityKind::User
                    && space.set_for_account(space.identity(identity), account) == Set::ALL
            }
            _ => false,
        }
    }

    /// Whether this line has conditions, and `other` tests none of their keys.
    fn ignores_its_conditions(&self, other: &Entry) -> bool {
        let is_tested = |key: &String| other.conditions.iter().any(|it| it.key == *key);
        let own = &self.entry.conditions;
        !own.is_empty() && !own.iter().any(|it| is_tested(&it.key))
    }

    /// The later lines that together decide all that this one is for, if they do. With each goes
    /// whether it says the same.
    fn winners_of_all(&self) -> Option<Vec<(bool, &'a Entry)>> {
        let (space, entry, mut winners) = (self.context.space, self.entry, Vec::new());
        for field in Field::ALL.into_iter().filter(|&field| entry.has_say(field)) {
            let mut rest = lines::conditions(space, entry);
            let mut later = self.later.iter().filter(|(_, it)| {
                it.has_say(field) && it.action.covers(&entry.action) && self.has_its_users(it)
            });
            while !space.is_empty(rest) {
                let &(_, winner) = later.next()?;
                let taken = space.and(rest, lines::conditions(space, winner));
                if !space.is_empty(taken) {
                    winners.push((winner.values.get(field) == entry.values.get(field), winner));
                    rest = space.minus(rest, taken);
                }
            }
        }
        Some(winners)
    }

    /// Local files exist to override profiles.
    fn is_layered(&self, winner: &Entry) -> bool {
        let place = &self.entry.location;
        self.context.layer(place) != Some(LayerKind::Local) && place.file != winner.location.file
    }

    /// The requests of this line that go to a later line which `is_rival` accepts. In a change, these
    /// are all of them if this line is new, and else those that the change has restated.
    fn lost(&self, action: &Action, is_rival: impl Fn(usize) -> bool) -> Set {
        let (context, space) = (self.context, self.context.space);
        let own = space.any(
            lines::values(space, self.entry)
                .into_iter()
                .map(|(set, _)| set),
        );
        let own = match context.is_judged(&self.entry.location) {
            true => own,
            false => space.and(own, context.restated(action)),
        };
        if own == Set::NONE {
            return own;
        }
        let winners = space.within(&context.winners(action), own);
        let lost = space.filter(&winners, |it| {
            it.flatten().is_some_and(|(index, _)| is_rival(index))
        });
        self.account
            .map_or(lost, |it| space.set_for_account(lost, it))
    }

    /// A request of `set` whose result and the one that this line states `differ`.
    fn example(
        &self,
        action: &'a Action,
        set: Set,
        differ: impl Fn(Authorization, Authorization) -> bool,
    ) -> Option<Example<'a>> {
        let (context, space) = (self.context, self.context.space);
        if set == Set::NONE {
            return None;
        }
        let results = context.analysis.results(action);
        let values = lines::values(space, self.entry).into_iter();
        let differing = space.any(values.filter_map(|(its, value)| {
            let (stated, within) = (value.result()?, space.within(&results, space.and(its, set)));
            Some(space.filter(&within, |it| it.is_some_and(|it| differ(it, stated))))
        }));
        let differing = self
            .account
            .map_or(differing, |it| space.set_for_account(differing, it));
        let mut example = context.example(action, space.certain(differing))?;
        if let Some(account) = self.account {
            example.request = example.request.made_by(account);
            example.request.uid = None;
        }
        Some(example)
    }

    /// Why `other` wins over this line.
    fn loses_to(&self, other: &Entry) -> String {
        let when = match other.is_mandatory == self.entry.is_mandatory {
            true => "comes later",
            false => "is asked first",
        };
        format!("{} {when} and says `{}`", other.location, other.statement)
    }

    /// What this line states for `example`.
    fn stated(&self, example: &Example) -> Option<Authorization> {
        self.entry
            .values
            .get(example.request.subject().field())
            .result()
    }

    fn confirm(&self, example: &Example) -> Result<Option<ConfirmedWitness>> {
        self.context
            .confirm(example, &self.entry.location, |_, decision| {
                Ok(decision
                    .result()
                    .is_some_and(|it| Some(it) != self.stated(example)))
            })
    }

    fn never_decides(
        &self,
        winners: &[(bool, &Entry)],
        actions: &[&'a Action],
        is_root: bool,
    ) -> Result<Option<Finding>> {
        let (context, place) = (self.context, &self.entry.location);
        let Some(&(is_repeated, winner)) = winners.iter().min_by_key(|&&(agrees, _)| agrees) else {
            return Ok(None);
        };
        let entries = context.policy().overrides.entries();
        let is_winner = |index: usize| {
            (entries.get(index))
                .is_some_and(|line| winners.iter().any(|(_, it)| std::ptr::eq(*it, line)))
        };
        let is_newly_lost =
            |action: &&Action| !context.space.is_empty(self.lost(action, is_winner));
        if !context.is_judged(place) && !actions.iter().any(is_newly_lost) {
            return Ok(None);
        }
        let message = format!("this line never decides: {}", self.loses_to(winner));
        let help = match is_repeated {
            true => "remove one of the two",
            false if winner.is_mandatory && !self.entry.is_mandatory => MAKE_MANDATORY,
            false => "the last matching line wins: move this one after that one, or remove it",
        };
        let severity = match is_repeated || self.is_layered(winner) {
            true => Severity::Note,
            false => Severity::Warning,
        };
        let example = |differ: fn(_, _) -> bool| {
            let mut actions = actions
                .iter()
                .filter(|_| context.profiles.in_use && !is_root);
            actions.find_map(|action| self.example(action, Set::ALL, differ))
        };
        let example =
            example(|it, stated| it > stated).or_else(|| example(|it, stated| it < stated));
        let witness = example.as_ref().map(|it| self.confirm(it)).transpose()?;
        let finding = Finding::new(
            Code::ShadowedEntry,
            severity,
            context.about(place, message).help(help),
        );
        Ok(Some(
            finding
                .involving(winners.iter().map(|(_, winner)| &winner.location))
                .overruling(example.and_then(|it| self.stated(&it)))
                .with_outcome(witness.flatten()),
        ))
    }

    /// How `other`, a later line, is less specific than this one; `None` if it is an exception to it.
    fn breadth(&self, other: &Entry) -> Option<Breadth> {
        let (space, entry) = (self.context.space, self.entry);
        let has_its_users = self.has_its_users(other);
        let is_for_more_users = has_its_users && other.identity != entry.identity;
        let ignores_conditions = self.ignores_its_conditions(other);
        let has_fewer_conditions = other.conditions.len() < entry.conditions.len();
        let is_wider = is_for_more_users || has_fewer_conditions || other.action != entry.action;
        let has_its_details = || {
            let [own, others] = [entry, other].map(|it| lines::conditions(space, it));
            space.is_empty(space.minus(own, others))
        };
        if self.is_layered(other) || !entry.shares_a_field_with(other) {
            None
        } else if is_wider
            && has_its_users
            && other.action.covers(&entry.action)
            && has_its_details()
        {
            Some(Breadth::InEveryRespect)
        } else if is_for_more_users || has_its_users && ignores_conditions {
            Some(Breadth::InOneRespect)
        } else {
            ignores_conditions.then_some(Breadth::ForOneIdentity)
        }
    }

    fn overridden_in_part(&self, actions: &[&'a Action]) -> Result<Option<Finding>> {
        let (context, entry, mut best) = (self.context, self.entry, Best::new());
        for &(index, other) in &self.later {
            let Some(breadth) = self.breadth(other) else {
                continue;
            };
            let example = |differ: fn(_, _) -> bool| {
                let mut shared = actions.iter().filter(|it| other.action.matches(&it.id));
                shared.find_map(|it| self.example(it, self.lost(it, |it| it == index), differ))
            };
            if let Some(example) = example(|it, stated| it > stated) {
                best.offer(
                    (),
                    (breadth == Breadth::ForOneIdentity, false),
                    (other, breadth, example),
                );
                if breadth != Breadth::ForOneIdentity {
                    break;
                }
            } else if breadth == Breadth::InEveryRespect
                && let Some(example) = example(|it, stated| it < stated)
            {
                best.offer((), (false, true), (other, breadth, example));
            }
        }
        let Some(((), (other, breadth, example))) = best.into_items().next() else {
            return Ok(None);
        };
        let Some(witness) = self.confirm(&example)? else {
            return Ok(None);
        };
        let message = format!("this line does not always decide: {}", self.loses_to(other));
        let help = match breadth {
            Breadth::ForOneIdentity => {
                let is_narrower = entry.action.covers(&other.action);
                let kept = Statement {
                    is_mandatory: other.is_mandatory,
                    identity: other.identity.clone(),
                    action: if is_narrower { other } else { entry }.action.clone(),
                    ..entry.statement.clone()
                };
                format!(
                    "if it is to hold for them too, run:\npolkit-privs set {} {:#}",
                    kept.head_for_shell(),
                    kept.values
                )
            }
            _ if other.is_mandatory && !entry.is_mandatory => MAKE_MANDATORY.to_owned(),
            _ => "the last matching line wins: move this one after that one".to_owned(),
        };
        let diagnostic = context.about(&entry.location, message).help(help);
        let finding = Finding::new(Code::BypassedEntry, Severity::Warning, diagnostic)
            .unless_intended(breadth == Breadth::ForOneIdentity)
            .overruling(self.stated(&example));
        Ok(Some(
            finding
                .involving([&other.location])
                .with_outcome(Some(witness)),
        ))
    }
}

/// How a later line is less specific than an earlier one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Breadth {
    /// It is for all requests of the earlier one, and leaves it only some fields.
    InEveryRespect,
    /// It is for more users or ignores the conditions, but has fewer actions or other conditions.
    InOneRespect,
    /// It ignores the conditions of a line for everyone, and is for a user or a group.
    ForOneIdentity,
}
