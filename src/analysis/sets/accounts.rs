//! Which of many accounts are in a set.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::atoms::Atom;
use super::nodes::{Node, recurse};
use super::{Account, Set, Space};

/// One bit for each account.
type Bits = Rc<[u64]>;

/// Accounts that go through a diagram together, so that each test is put to each account only once.
pub(crate) struct AccountIndex<'a> {
    space: &'a Space,
    accounts: Vec<Account>,
    passing: FxHashMap<Atom, Bits>,
}

impl<'a> AccountIndex<'a> {
    pub fn new(space: &'a Space, accounts: Vec<Account>) -> Self {
        Self {
            space,
            accounts,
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
        let is_set = move |place: usize| {
            (bits.get(place / 64)).is_some_and(|word| word >> (place % 64) & 1 == 1)
        };
        let accounts = self.accounts.iter().enumerate();
        accounts.filter_map(move |(place, account)| is_set(place).then_some(account))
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
        let word = |accounts: &[Account]| {
            let passes = accounts
                .iter()
                .map(|it| it.passes(input, test) == Some(true));
            passes.rfold(0, |word, passes| word << 1 | u64::from(passes))
        };
        let all = || self.accounts.chunks(64).map(word).collect();
        (input.is_of_account()).then(|| self.passing.entry(atom).or_insert_with(all).clone())
    }
}
