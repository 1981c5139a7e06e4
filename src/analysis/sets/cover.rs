//! A set of requests as a union of cubes, each of which restricts every input by itself.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::cube::{Cube, identity};
use super::input::{Input, Test, Undetermined};
use super::nodes::{Node, recurse};
use super::{Cause, Diagram, Request, Set, Space};

/// A set with more nodes than this is split by the values of its first input. Widening a cube gives
/// better words, but each takes as long as the set is large.
const MOST_WIDENED_NODES: usize = 48;

/// The cubes of a split set that are widened all the same.
const MOST_WIDENED_CUBES: usize = 8;

/// A set that cannot be split gets at least so many cubes, and else so many that their number times
/// the set's size is within the effort. One more piece stands for the rest.
const FEWEST_CUBES: usize = 24;
const EFFORT: usize = 400_000;

/// A part of a set.
#[derive(Clone)]
pub(super) struct Piece {
    /// `None` for a rest that has too many cubes.
    pub cube: Option<Cube>,
    pub set: Set,
    pub example: Request,
}

/// A piece without its example, for the inputs after the first.
type Tail = (Option<Cube>, Set);

type Covers = FxHashMap<Set, Rc<[Piece]>>;

impl Space {
    /// Pieces whose union is `set`, the simplest first. They may overlap.
    pub(super) fn cover(&self, set: Set) -> Result<Rc<[Piece]>, Undetermined> {
        self.cover_with(set, &mut Covers::default())
    }

    fn cover_with(&self, set: Set, known: &mut Covers) -> Result<Rc<[Piece]>, Undetermined> {
        if let Some(pieces) = known.get(&set) {
            return Ok(pieces.clone());
        }
        let pieces: Rc<[Piece]> = match self.input_to_split(set) {
            Some(input) => recurse(|| self.cover_by_values(set, &input, known))?.into(),
            None => self.cover_by_widening(set)?.into(),
        };
        known.insert(set, pieces.clone());
        Ok(pieces)
    }

    /// The first input of `set`, if the set is large and that is not about the user's groups.
    fn input_to_split(&self, set: Set) -> Option<Input> {
        let nodes = self.nodes.borrow();
        let input = nodes.input(nodes.branch(set.0)?.atom);
        (input.rank() < Input::Groups.rank() && self.is_large(set)).then(|| input.clone())
    }

    /// Splits `set` on its first input: each set of its values, with what is left for them.
    fn cases(&self, set: Set) -> Result<Vec<(Set, Set)>, Undetermined> {
        let (root, rests) = self.nodes.borrow_mut().cut(set.0);
        let values = rests.into();
        let top = Diagram { root, values };
        if top.is_too_large() {
            return Err(Cause::Bound.into());
        }
        let cases = self.partition(&top).into_iter();
        let mut cases = Vec::from_iter(cases.map(|(&rest, values)| (values, Set(rest))));
        // The first case is that of the values which no test singles out. Most others only add to it.
        if let Some(((usual_values, usual), others)) = cases.split_first_mut()
            && self.is_large(*usual)
        {
            let mut including = vec![*usual_values];
            for (values, rest) in others {
                if self.minus(*usual, *rest) == Set::NONE {
                    including.push(*values);
                    *rest = self.minus(*rest, *usual);
                }
            }
            *usual_values = self.any(including);
        }
        Ok(cases)
    }

    /// The pieces of what is left in each of `cases`, each with all the values that lead to it. Those
    /// for any of several groups are taken apart, and joined again where their values are the same.
    fn tails(
        &self,
        cases: &[(Set, Set)],
        known: &mut Covers,
    ) -> Result<Vec<(Tail, Set)>, Undetermined> {
        let (mut places, mut apart) = (FxHashMap::default(), Vec::<(Tail, Vec<Set>)>::new());
        for &(values, rest) in cases {
            for Piece { cube, set, .. } in self.cover_with(rest, known)?.iter() {
                let factors = cube.as_ref().map(|it| &it.factors);
                let set = factors.map_or(*set, |all| self.all(all.iter().map(|it| it.1)));
                let any_of = cube.as_ref().map_or(&[][..], |it| &it.any_of);
                for member in any_of
                    .iter()
                    .map(Some)
                    .chain(any_of.is_empty().then_some(None))
                {
                    let place = *places.entry((set, member.cloned())).or_insert(apart.len());
                    if let Some((_, known)) = apart.get_mut(place) {
                        known.push(values);
                        continue;
                    }
                    let any_of = Vec::from_iter(member.cloned());
                    let cube = factors.cloned().map(|factors| Cube { factors, any_of });
                    apart.push(((cube, set), vec![values]));
                }
            }
        }
        let (mut places, mut tails) = (FxHashMap::default(), Vec::<(Tail, Set)>::new());
        for ((cube, set), values) in apart {
            let (values, members) = (self.any(values), cube.as_ref().map(|it| it.any_of.len()));
            let place = *places.entry((set, values, members)).or_insert(tails.len());
            match (tails.get_mut(place), cube) {
                (Some(((Some(known), _), _)), Some(cube)) => known.any_of.extend(cube.any_of),
                (_, cube) => tails.push(((cube, set), values)),
            }
        }
        for ((cube, set), _) in &mut tails {
            *set = cube.as_ref().map_or(*set, |it| self.set_of(it));
        }
        Ok(tails)
    }

    /// Covers what is left of `set` for each value of `input`, and joins the values that lead to the
    /// same piece.
    fn cover_by_values(
        &self,
        set: Set,
        input: &Input,
        known: &mut Covers,
    ) -> Result<Vec<Piece>, Undetermined> {
        let mut tails = self.tails(&self.cases(set)?, known)?;
        // Widening helps those most whose values take the most words.
        let mut longest = Vec::from_iter(&mut tails);
        longest.sort_by_cached_key(|(_, values)| Reverse(self.size(*values)));
        for ((_, tail), values) in longest.into_iter().take(MOST_WIDENED_CUBES) {
            let barred = self.project(self.minus(*tail, set), |it| it == input);
            let wider = self.or(*values, self.not(barred));
            if wider != Set::TOO_LARGE && self.size(wider) < self.size(*values) {
                *values = wider;
            }
        }
        let mut pieces = Vec::new();
        for ((mut cube, set), values) in tails {
            if let Some(cube) = &mut cube {
                cube.factors.push((input.clone(), values));
            }
            let set = self.and(values, set);
            let example = self.example(set)?;
            pieces.extend(example.map(|example| Piece { cube, set, example }));
        }
        pieces.sort_by_cached_key(|piece| piece.example.complexity());
        Ok(pieces)
    }

    fn is_large(&self, set: Set) -> bool {
        let nodes = self.nodes.borrow();
        nodes.reachable(set.0).nth(MOST_WIDENED_NODES).is_some()
    }

    fn size(&self, set: Set) -> usize {
        self.nodes.borrow().reachable(set.0).count()
    }

    /// Takes the simplest request that is not covered yet, and widens it as far as `set` allows.
    fn cover_by_widening(&self, set: Set) -> Result<Vec<Piece>, Undetermined> {
        let (mut rest, mut pieces) = (set, Vec::new());
        let most = (EFFORT / (self.size(set) + 1)).max(FEWEST_CUBES);
        while let Some(example) = self.example(rest)? {
            let cube = (pieces.len() < most)
                .then(|| self.widen(&example, set))
                .flatten();
            let cube = cube.filter(|cube| !self.is_empty(self.and(rest, self.set_of(cube))));
            let set = cube.as_ref().map_or(rest, |cube| self.set_of(cube));
            pieces.push(Piece { cube, set, example });
            rest = self.minus(rest, set);
        }
        Ok(pieces)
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
        let mut seen = FxHashSet::default();
        any_of.retain(|input| seen.insert(input.clone()));
        factors.extend(needed);
        Some(Cube { factors, any_of })
    }

    /// The inputs of `set` whose answer yes does not, wherever it is tested, lead straight out of it.
    fn allowed_memberships(&self, set: Set) -> FxHashSet<Input> {
        let nodes = self.nodes.borrow();
        let branches = nodes.reachable(set.0).filter(|it| it.yes != Node::FALSE);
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
        let denied: FxHashSet<_> = denied.iter().map(|(input, _)| input).collect();
        found.retain(|input| !denied.contains(input));
        found
    }
}
