//! A set of requests as a short list of conditions, each of which can be said in one phrase.

use std::fmt;
use std::rc::Rc;

use super::cube::{Cube, identity};
use super::input::{Input, Test, Undetermined};
use super::nodes::{Node, Treatment};
use super::{Request, Set, Space, words};
use crate::model::{Identity, Session};

/// The conditions that are worked out for one set and login are at least so many, and else so many
/// that their number times the set's size is within the effort. One more stands for the rest.
const FEWEST_CONDITIONS: usize = 24;
const EFFORT: usize = 40_000;

/// Some requests of a set: those in certain logins that meet every part of a phrase.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub sessions: Vec<Session>,
    /// "everyone", "user ann", "members of both ops and oncall".
    pub who: String,
    /// "unit is web.service", and the like. All of them hold.
    pub when: Vec<String>,
    /// The user, if it is about exactly one.
    pub user: Option<String>,
    /// A group or netgroup whose members it is about.
    pub member_of: Option<Identity>,
    /// The requests that meet it, whatever their login.
    pub set: Set,
    /// The simplest of them, in the first of the logins.
    pub example: Request,
}

impl Condition {
    /// The condition for requests of which only `example` is known.
    pub fn of_one(example: Request) -> Self {
        Self {
            sessions: vec![example.session],
            who: format!("some requests, such as that of {}", example.who()),
            when: example.facts(),
            user: example.user.clone(),
            member_of: None,
            set: Set::NONE,
            example,
        }
    }

    /// "any login", "inactive, active".
    pub fn logins(&self) -> String {
        match self.sessions.len() == Session::ALL.len() {
            true => "any login".to_owned(),
            false => Vec::from_iter(self.sessions.iter().map(|it| it.as_str())).join(", "),
        }
    }

    /// Makes `request` the example, if it meets the condition.
    pub fn take_example(&mut self, space: &Space, request: Request) {
        if space.value_at(&self.set.into(), &request) == Ok(&true) {
            self.example = request;
        }
    }
}

/// "members of ops, when unit is web.service".
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.who)?;
        match self.when.is_empty() {
            true => Ok(()),
            false => write!(f, ", when {}", self.when.join(" and ")),
        }
    }
}

impl Space {
    /// Conditions that together cover exactly the requests of `set`. They may overlap. Requests that
    /// depend on an unknown value count as in it.
    pub fn conditions(&self, set: Set) -> Result<Vec<Condition>, Undetermined> {
        let set = self.possible(set);
        let mut covers: Vec<(Set, Rc<[Condition]>)> = Vec::new();
        let mut conditions: Vec<Condition> = Vec::new();
        for session in Session::ALL {
            let login = Request::new(session);
            let part = Set(self.rewrite(set.0, |input, test| match input {
                Input::Local | Input::Active => {
                    Treatment::Answer(login.passes(input, test) == Some(true))
                }
                _ => Treatment::Keep,
            }));
            let known = covers.iter().find(|(known, _)| *known == part);
            let cover =
                known.map_or_else(|| self.cover(part).map(Rc::from), |(_, it)| Ok(it.clone()))?;
            for found in cover.iter() {
                match conditions.iter_mut().find(|known| known.set == found.set) {
                    Some(known) => known.sessions.push(session),
                    None => conditions.push(Condition {
                        sessions: vec![session],
                        example: Request {
                            session,
                            ..found.example.clone()
                        },
                        ..found.clone()
                    }),
                }
            }
            covers.push((part, cover));
        }
        Ok(conditions)
    }

    /// Takes the simplest request that is not covered yet, and widens it as far as `set` allows.
    fn cover(&self, set: Set) -> Result<Vec<Condition>, Undetermined> {
        let (mut rest, mut conditions) = (set, Vec::new());
        let size = self.nodes.borrow().reachable(set.0).len();
        let most = (EFFORT / (size + 1)).max(FEWEST_CONDITIONS);
        while let Some(example) = self.example(rest)? {
            let cube = (conditions.len() < most)
                .then(|| self.widen(&example, set))
                .flatten();
            let cube = cube.filter(|cube| !self.is_empty(self.and(rest, self.set_of(cube))));
            let covered = cube.as_ref().map_or(rest, |cube| self.set_of(cube));
            let (who, when) = match &cube {
                Some(cube) => words::of_cube(self, cube),
                None => (
                    format!("further requests, such as those of {}", example.who()),
                    Vec::new(),
                ),
            };
            conditions.push(Condition {
                sessions: Vec::new(),
                who,
                when,
                user: cube.as_ref().and_then(|cube| self.only_user(cube)),
                member_of: cube
                    .as_ref()
                    .and_then(|cube| cube.any_of.first())
                    .and_then(identity),
                set: covered,
                example,
            });
            rest = self.minus(rest, covered);
        }
        Ok(conditions)
    }

    fn set_of(&self, cube: &Cube) -> Set {
        let any_of = cube.any_of.iter().map(|input| self.holds(input.clone()));
        let any_of = (!cube.any_of.is_empty()).then(|| self.any(any_of));
        self.all(cube.factors.iter().map(|&(_, set)| set).chain(any_of))
    }

    /// The answers that `request` gives on its way through `set`; `None` if it is not in it.
    fn answers(&self, request: &Request, set: Set) -> Option<Vec<(Input, Set)>> {
        let (mut node, mut factors) = (set.0, Vec::<(Input, Set)>::new());
        loop {
            let Some(branch) = self.nodes.borrow().branch(node) else {
                return (node == Node::TRUE).then_some(factors);
            };
            let (input, test) = {
                let nodes = self.nodes.borrow();
                (
                    nodes.input(branch.atom).clone(),
                    nodes.test_of(branch.atom).clone(),
                )
            };
            let passes = request.passes(&input, &test)?;
            let is_constant = passes && matches!(test, Test::Equals(_));
            let answer = self.choose(
                self.test(input.clone(), test),
                passes.into(),
                (!passes).into(),
            );
            match factors.last_mut() {
                Some((last, set)) if *last == input && is_constant => *set = answer,
                Some((last, set)) if *last == input && input != Input::Groups => {
                    *set = self.and(*set, answer)
                }
                _ => factors.push((input, answer)),
            }
            node = if passes { branch.yes } else { branch.no };
        }
    }

    fn widen(&self, request: &Request, set: Set) -> Option<Cube> {
        let outside = self.not(set);
        let is_denial = |(input, set): &(Input, Set)| {
            identity(input).is_some() && *set != self.holds(input.clone())
        };
        let (denials, others): (Vec<_>, Vec<_>) =
            self.answers(request, set)?.into_iter().partition(is_denial);
        let product = |factors: &[(Input, Set)]| self.all(factors.iter().map(|&(_, set)| set));
        // Setting apart the denials that are plainly needed saves a search for each of hundreds.
        let allowed = self.allowed_memberships(set);
        let (open, mut needed): (Vec<_>, Vec<_>) = denials
            .into_iter()
            .partition(|(input, _)| allowed.contains(input));
        let barred = self.and(self.and(outside, product(&others)), product(&needed));
        needed.extend(self.needed(barred, &open));
        let outside_needed = self.and(outside, product(&needed));
        let mut factors = self.needed(outside_needed, &others);
        for place in 0..factors.len() {
            let (input, own) = factors.remove(place);
            let barred = self.and(outside_needed, product(&factors));
            let allowed = match input {
                Input::Groups => own,
                _ => self.or(own, self.not(self.project(barred, |it| *it == input))),
            };
            factors.insert(place, (input, allowed));
        }
        let is_membership = |(input, _): &(Input, Set)| identity(input).is_some();
        let mut any_of = Vec::new();
        if let Some(place) = factors.iter().rposition(is_membership) {
            any_of.push(factors.remove(place).0);
            let is_alone = !factors.iter().any(is_membership);
            let barred = self.and(outside_needed, product(&factors));
            if is_alone {
                any_of.extend(self.sufficient(barred, &needed));
            }
        }
        let mut seen = rustc_hash::FxHashSet::default();
        any_of.retain(|input| seen.insert(input.clone()));
        factors.extend(needed);
        Some(Cube { factors, any_of })
    }

    /// The inputs of `set` whose answer yes does not, wherever it is tested, lead straight out of it.
    fn allowed_memberships(&self, set: Set) -> rustc_hash::FxHashSet<Input> {
        let nodes = self.nodes.borrow();
        let branches = nodes
            .reachable(set.0)
            .into_iter()
            .filter(|it| it.yes != Node::FALSE);
        branches.map(|it| nodes.input(it.atom).clone()).collect()
    }

    /// A part of `factors` whose intersection has nothing of `barred`, and of which none can be
    /// left out. It halves the list, as QuickXplain does, since few of many are needed.
    fn needed(&self, barred: Set, factors: &[(Input, Set)]) -> Vec<(Input, Set)> {
        if self.is_empty(barred) {
            return Vec::new();
        }
        if factors.len() < 2 {
            return factors.to_vec();
        }
        let within =
            |factors: &[(Input, Set)]| self.and(barred, self.all(factors.iter().map(|it| it.1)));
        let (first, second) = factors.split_at(factors.len() / 2);
        let of_second = self.needed(within(first), second);
        [self.needed(within(&of_second), first), of_second].concat()
    }

    /// The memberships that no request of `barred` has, other than the `denied` ones.
    fn sufficient(&self, barred: Set, denied: &[(Input, Set)]) -> Vec<Input> {
        let memberships = self.project(barred, |input| identity(input).is_some());
        let nodes = self.nodes.borrow();
        // A membership is excluded if every path that can succeed denies it.
        let (mut found, mut node) = (Vec::new(), memberships.0);
        while let Some(branch) = nodes.branch(node) {
            node = match (branch.yes, branch.no) {
                (Node::FALSE, next) => {
                    found.push(nodes.input(branch.atom).clone());
                    next
                }
                (next, Node::FALSE) => next,
                _ => break,
            };
        }
        let denied: rustc_hash::FxHashSet<_> = denied.iter().map(|(input, _)| input).collect();
        found.retain(|input| !denied.contains(input));
        found
    }

    fn only_user(&self, cube: &Cube) -> Option<String> {
        let (_, set) = cube
            .factors
            .iter()
            .find(|(input, _)| *input == Input::User)?;
        let (names, others) = self.by_constant(*set, &Input::User);
        match &Vec::from_iter(names.iter().filter(|(name, _)| &**name != "root"))[..] {
            [(name, _)] if others == Set::NONE => Some(name.to_string()),
            _ => None,
        }
    }
}
