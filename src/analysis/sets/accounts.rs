//! Which of many accounts are in a set, and which of them some diagrams cannot tell apart.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::atoms::Atom;
use super::input::{Input, Test};
use super::nodes::{Node, recurse};
use super::{Account, Diagram, Set, Space};

/// One bit for each account.
type Bits = Rc<[u64]>;

/// Accounts that go through a diagram together, so that each test is put to each account only once.
pub(crate) struct AccountIndex<'a> {
    space: &'a Space,
    accounts: Vec<Account>,
    by_name: FxHashMap<String, Vec<usize>>,
    by_group: FxHashMap<String, Vec<usize>>,
    passing: FxHashMap<Atom, Bits>,
}

/// The tests by which some diagrams tell accounts apart.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct AccountTests {
    atoms: BTreeSet<Atom>,
    /// Whether they also depend on the account in a way that is not a test of it alone.
    are_incomplete: bool,
}

/// Accounts, sorted into kinds. Kinds are numbered in the order of their first accounts.
#[derive(Clone)]
pub(crate) struct Kinds {
    /// The kind of each account.
    pub of_account: Vec<usize>,
    /// The first account of each kind.
    pub first: Vec<usize>,
}

impl Kinds {
    /// Accounts with equal `keys` are of one kind.
    pub fn by<K: Eq + Hash>(keys: impl IntoIterator<Item = K>) -> Self {
        let (mut numbers, mut first) = (FxHashMap::default(), Vec::new());
        let number = |(account, key)| {
            *numbers.entry(key).or_insert_with(|| {
                first.push(account);
                first.len() - 1
            })
        };
        let of_account = keys.into_iter().enumerate().map(number).collect();
        Self { of_account, first }
    }

    /// The accounts of each kind.
    pub fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.first.len()];
        for (account, &kind) in self.of_account.iter().enumerate() {
            members
                .get_mut(kind)
                .into_iter()
                .for_each(|it| it.push(account));
        }
        members
    }
}

impl AccountTests {
    /// Adds those that `diagram` makes for a request with `details`.
    pub fn add<T>(
        &mut self,
        space: &Space,
        diagram: &Diagram<T>,
        details: &BTreeMap<String, String>,
    ) {
        let root = space.for_details(diagram, details).root;
        self.are_incomplete |= root == Node::OVERFLOW;
        let nodes = space.nodes.borrow();
        for branch in nodes.reachable(root) {
            match nodes.input(branch.atom) {
                input if input.is_of_account() => _ = self.atoms.insert(branch.atom),
                Input::Unknown(_) | Input::EachGroup => self.are_incomplete = true,
                Input::Relation(it) => self.are_incomplete |= it.other.is_of_account(),
                _ => {}
            }
        }
    }
}

impl<'a> AccountIndex<'a> {
    pub fn new(space: &'a Space, accounts: Vec<Account>) -> Self {
        let [mut by_name, mut by_group] = [(); 2].map(|()| FxHashMap::<_, Vec<_>>::default());
        for (place, account) in accounts.iter().enumerate() {
            by_name.entry(account.name.clone()).or_default().push(place);
            for group in &account.groups {
                by_group.entry(group.clone()).or_default().push(place);
            }
        }
        Self {
            space,
            accounts,
            by_name,
            by_group,
            passing: FxHashMap::default(),
        }
    }

    pub fn all(&self) -> &[Account] {
        &self.accounts
    }

    /// The accounts that are in `set` with some login and details, in their order. None is left out.
    /// For the set of a [`Condition`](super::Condition) there is no other; for other sets, tests on
    /// a detail that contradict each other can let one through.
    pub fn within(&mut self, set: Set) -> impl Iterator<Item = &Account> {
        let bits = self.reaching(set.0, &mut FxHashMap::default());
        places(bits).filter_map(|place| self.accounts.get(place))
    }

    /// Splits `kinds` until the accounts of each answer all of `tests` alike.
    pub fn refine(&mut self, kinds: &Kinds, tests: &AccountTests) -> Kinds {
        if tests.are_incomplete {
            return Kinds::by(0..self.accounts.len());
        }
        let (mut of_account, mut count) = (kinds.of_account.clone(), kinds.first.len());
        for &atom in &tests.atoms {
            let mut split = FxHashMap::default();
            for place in self.passing(atom).into_iter().flat_map(places) {
                if let Some(kind) = of_account.get_mut(place) {
                    let fresh = count + split.len();
                    *kind = *split.entry(*kind).or_insert(fresh);
                }
            }
            count += split.len();
        }
        Kinds::by(of_account)
    }

    fn reaching(&mut self, node: Node, known: &mut FxHashMap<Node, Bits>) -> Bits {
        if let Some(bits) = known.get(&node) {
            return bits.clone();
        }
        let branch = self.space.nodes.borrow().branch(node);
        let bits: Bits = match branch {
            None => {
                let is_out = [Node::FALSE, Node::IMPOSSIBLE].contains(&node);
                vec![if is_out { 0 } else { u64::MAX }; self.accounts.len().div_ceil(64)].into()
            }
            Some(branch) => {
                let [yes, no] =
                    [branch.yes, branch.no].map(|next| recurse(|| self.reaching(next, known)));
                let sides = yes.iter().zip(no.iter());
                match self.passing(branch.atom) {
                    Some(passing) => (sides.zip(passing.iter()))
                        .map(|((yes, no), passing)| yes & passing | no & !passing)
                        .collect(),
                    None => sides.map(|(yes, no)| yes | no).collect(),
                }
            }
        };
        known.insert(node, bits.clone());
        bits
    }

    /// `None` for a test that is not about who asks.
    fn passing(&mut self, atom: Atom) -> Option<Bits> {
        let nodes = self.space.nodes.borrow();
        let (input, test) = (nodes.input(atom), nodes.test_of(atom));
        let bits = || {
            let places = match (input, test) {
                (Input::User, Test::Equals(Some(name))) => self.by_name.get(&**name).cloned(),
                (Input::Group(name), _) => self.by_group.get(&**name).cloned(),
                _ => {
                    let answers = self
                        .accounts
                        .iter()
                        .map(|it| it.passes(input, test))
                        .zip(0..);
                    Some(
                        answers
                            .filter(|it| it.0 == Some(true))
                            .map(|it| it.1)
                            .collect(),
                    )
                }
            };
            let mut words = vec![0; self.accounts.len().div_ceil(64)];
            for place in places.unwrap_or_default() {
                words
                    .get_mut(place / 64)
                    .into_iter()
                    .for_each(|it| *it |= 1 << (place % 64));
            }
            words.into()
        };
        (input.is_of_account()).then(|| self.passing.entry(atom).or_insert_with(bits).clone())
    }
}

/// The places of the bits that are set.
fn places(bits: Bits) -> impl Iterator<Item = usize> {
    (0..bits.len()).flat_map(move |index| {
        let word = bits.get(index).copied().unwrap_or_default();
        let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
        (rests.take_while(|&rest| rest != 0))
            .map(move |rest| 64 * index + rest.trailing_zeros() as usize)
    })
}
