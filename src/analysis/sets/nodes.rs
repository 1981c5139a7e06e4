//! Reduced, ordered decision diagrams with numbered leaves.
//!
//! They differ from a textbook's in that the tests of one input are not independent: a name that
//! equals one string equals no other, and settles every pattern. The operations use such facts
//! between two tests, which keeps diagrams small. A path can still be impossible through three or
//! more, so only `search` can say that a set is empty.

#![expect(
    clippy::indexing_slicing,
    reason = "nodes and atoms index the tables that they were made for"
)]

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::input::{Input, Test};
use crate::limits;

/// An inner node, a leaf, or the mark of an operation that reached a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Node(u32);

impl Node {
    const LEAF: u32 = 1 << 31;
    pub const FALSE: Self = Self::leaf(0);
    pub const TRUE: Self = Self::leaf(1);
    /// Every operation on it gives it again, so it cannot pass for a result.
    pub const OVERFLOW: Self = Self(u32::MAX);
    /// The leaf of paths that no request takes.
    pub const IMPOSSIBLE: Self = Self(u32::MAX - 1);

    pub const fn leaf(number: usize) -> Self {
        Self(Self::LEAF | number as u32)
    }

    pub fn as_leaf(self) -> Option<usize> {
        (self.0 & Self::LEAF != 0).then_some((self.0 & !Self::LEAF) as usize)
    }
}

/// A test of one input, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Atom(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Branch {
    pub atom: Atom,
    pub yes: Node,
    pub no: Node,
}

struct AtomInfo {
    input: Input,
    test: Test,
    /// The place of its input in the order, and then its own among that input's tests.
    level: (u32, u32),
}

/// How the values that pass one test relate to those that pass another.
#[derive(Clone, Copy, Default)]
struct Overlap {
    is_disjoint: bool,
    is_subset: bool,
    is_superset: bool,
}

/// The fewest steps that an operation is ever allowed.
const FEWEST_STEPS: usize = 5000;
/// Results of [`Nodes::choose`] that are remembered.
const MOST_CACHED: usize = 200_000;
/// Pairs of patterns that are compared. Beyond that, they count as independent.
const MOST_OVERLAPS: usize = 250_000;

#[derive(Default)]
pub(crate) struct Nodes {
    /// Each with the first node past the tests for equality that start at it.
    branches: Vec<(Branch, Node)>,
    unique: FxHashMap<Branch, Node>,
    atoms: Vec<AtomInfo>,
    atom_numbers: FxHashMap<(Input, Test), Atom>,
    input_levels: FxHashMap<Input, u32>,
    chosen: FxHashMap<[Node; 3], Node>,
    overlaps: FxHashMap<(Atom, Atom), Overlap>,
    steps_left: usize,
    /// How many operations have reached a bound.
    pub overflows: usize,
}

/// Runs a recursive step on a stack that is large enough, since a diagram can be very deep.
pub(crate) fn recurse<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, step)
}

impl Nodes {
    /// The requests that pass `test`. A new test comes before the older ones of its rank, so that
    /// adding one to a long list takes one step.
    pub fn test(&mut self, input: Input, test: Test) -> Node {
        let atom = match self.atom_numbers.entry((input, test)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                let (input, test) = new.key().clone();
                let age = 0xff_ffff_u32.saturating_sub(self.atoms.len() as u32);
                let of_input = u32::from(input.rank()) << 24 | age;
                let of_input = *self.input_levels.entry(input.clone()).or_insert(of_input);
                let of_test = u32::from(!matches!(test, Test::Equals(_))) << 24 | age;
                let level = (of_input, of_test);
                self.atoms.push(AtomInfo { input, test, level });
                *new.insert(Atom(self.atoms.len() as u32 - 1))
            }
        };
        self.make(atom, Node::TRUE, Node::FALSE)
    }

    pub fn input(&self, atom: Atom) -> &Input {
        &self.atoms[atom.0 as usize].input
    }

    pub fn test_of(&self, atom: Atom) -> &Test {
        &self.atoms[atom.0 as usize].test
    }

    /// All inputs that any test is about.
    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.atoms.iter().map(|atom| &atom.input)
    }

    fn level(&self, atom: Atom) -> (u32, u32) {
        self.atoms[atom.0 as usize].level
    }

    /// `None` for a leaf.
    pub fn branch(&self, node: Node) -> Option<Branch> {
        self.branches
            .get(node.0 as usize)
            .map(|(branch, _)| *branch)
    }

    /// The branch at `node`, if it tests the same input as `atom`.
    pub fn branch_beside(&self, node: Node, atom: Atom) -> Option<Branch> {
        (self.branch(node)).filter(|branch| self.level(branch.atom).0 == self.level(atom).0)
    }

    fn is_equality(&self, atom: Atom) -> bool {
        matches!(self.test_of(atom), Test::Equals(_))
    }

    /// The first node from `node` on that does not compare the input of `atom` with a constant.
    pub fn past_equalities(&self, node: Node, atom: Atom) -> Node {
        match self.branch_beside(node, atom) {
            Some(_) => self.branches[node.0 as usize].1,
            None => node,
        }
    }

    /// Where the string `value` of the input of `atom` leads, if it equals none of the constants.
    pub fn follow_patterns(&self, node: Node, atom: Atom, value: Option<&str>) -> Node {
        let mut node = self.past_equalities(node, atom);
        while let Some(branch) = self.branch_beside(node, atom) {
            let matches = matches!((self.test_of(branch.atom), value),
                (Test::Matches(pattern), Some(value)) if pattern.language.contains(value));
            node = if matches { branch.yes } else { branch.no };
        }
        node
    }

    /// `node` for the requests that answer `atom` with `answer`. It tests nothing before `atom`.
    fn assume(&mut self, mut node: Node, atom: Atom, answer: bool) -> Node {
        let Some(first) = self.branch_beside(node, atom) else {
            return node;
        };
        if first.atom == atom {
            node = if answer { first.yes } else { first.no };
        }
        if let Test::Equals(value) = self.test_of(atom) {
            return match answer {
                true => self.follow_patterns(node, atom, value.as_deref()),
                false => node,
            };
        }
        while let Some(branch) = self.branch_beside(node, atom) {
            let overlap = self.overlap(atom, branch.atom);
            node = match answer {
                true if overlap.is_subset => branch.yes,
                true if overlap.is_disjoint => branch.no,
                false if overlap.is_superset => branch.no,
                _ => break,
            };
        }
        node
    }

    fn overlap(&mut self, a: Atom, b: Atom) -> Overlap {
        if let Some(&known) = self.overlaps.get(&(a, b)) {
            return known;
        }
        let overlap = match (self.test_of(a), self.test_of(b)) {
            _ if self.overlaps.len() > MOST_OVERLAPS => return Overlap::default(),
            (Test::Below(ours), Test::Below(theirs)) => Overlap {
                is_disjoint: false,
                is_subset: ours <= theirs,
                is_superset: ours >= theirs,
            },
            (Test::Matches(ours), Test::Matches(theirs)) => {
                let (ours, theirs) = (&ours.language, &theirs.language);
                let is_apart = !ours.has_string(true, theirs);
                Overlap {
                    // A user can be in a group of each kind.
                    is_disjoint: is_apart && *self.input(a) != Input::Groups,
                    is_subset: !is_apart && !ours.has_string(false, theirs),
                    is_superset: !is_apart && !theirs.has_string(false, ours),
                }
            }
            _ => Overlap::default(),
        };
        self.overlaps.insert((a, b), overlap);
        overlap
    }

    /// The node that tests `atom`, which comes before every test in `yes` and `no`.
    fn make(&mut self, atom: Atom, yes: Node, no: Node) -> Node {
        if yes == Node::OVERFLOW || no == Node::OVERFLOW {
            return Node::OVERFLOW;
        }
        if yes == no || self.assume(no, atom, true) == yes {
            return no;
        }
        if self.assume(yes, atom, false) == no {
            return yes;
        }
        let (branch, new) = (Branch { atom, yes, no }, Node(self.branches.len() as u32));
        let node = *self.unique.entry(branch).or_insert(new);
        if node == new {
            let past = match self.is_equality(atom) {
                true => self.past_equalities(no, atom),
                false => new,
            };
            self.branches.push((branch, past));
        }
        node
    }

    /// Runs `operation` under a bound on its steps. The bound shrinks as memory fills and with each
    /// operation that reached it, so a policy that explodes takes bounded time and memory while its
    /// small diagrams still succeed.
    fn bounded(&mut self, operation: impl FnOnce(&mut Self) -> Node) -> Node {
        let mark = self.branches.len();
        let room = limits::ANALYSIS_NODES.saturating_sub(mark);
        let allowance = (room / 8) >> (self.overflows / 2).min(20);
        self.steps_left = allowance.max(FEWEST_STEPS).min(room);
        if self.chosen.len() > MOST_CACHED {
            self.chosen.clear();
        }
        let result = operation(self);
        if result == Node::OVERFLOW {
            self.overflows += 1;
            for (branch, _) in self.branches.drain(mark..) {
                self.unique.remove(&branch);
            }
            self.chosen = FxHashMap::default();
        }
        result
    }

    fn take_step(&mut self) -> bool {
        self.steps_left = self.steps_left.saturating_sub(1);
        self.steps_left > 0
    }

    fn first_atom(&self, nodes: &[Node]) -> Option<Atom> {
        let atoms = nodes
            .iter()
            .filter_map(|&node| Some(self.branch(node)?.atom));
        atoms.min_by_key(|&atom| self.level(atom))
    }

    /// Splits `nodes` on their first test, and joins what `below` makes of the two halves.
    fn expand<const N: usize>(
        &mut self,
        nodes: [Node; N],
        mut below: impl FnMut(&mut Self, [Node; N]) -> Node,
    ) -> Node {
        let Some(atom) = self.first_atom(&nodes).filter(|_| self.take_step()) else {
            return Node::OVERFLOW;
        };
        let [yes, no] = [true, false].map(|answer| {
            let half = nodes.map(|node| self.assume(node, atom, answer));
            recurse(|| below(self, half))
        });
        self.make(atom, yes, no)
    }

    /// `yes` for the requests in `set`, and `no` for the others.
    pub fn choose(&mut self, set: Node, yes: Node, no: Node) -> Node {
        match Self::obvious_choice([set, yes, no]) {
            Some(node) => node,
            None => self.bounded(|nodes| nodes.choose_below([set, yes, no])),
        }
    }

    fn obvious_choice([set, yes, no]: [Node; 3]) -> Option<Node> {
        match (set, yes, no) {
            _ if [set, yes, no].contains(&Node::OVERFLOW) => Some(Node::OVERFLOW),
            (Node::TRUE, ..) => Some(yes),
            (Node::FALSE, ..) => Some(no),
            (_, Node::TRUE, Node::FALSE) => Some(set),
            _ if yes == no => Some(yes),
            (.., Node::FALSE) if set == yes => Some(set),
            (_, Node::TRUE, _) if set == no => Some(set),
            (_, Node::FALSE, _) if set == no => Some(Node::FALSE),
            _ => None,
        }
    }

    /// `node` without the first constants that it tests, where `filter` is empty for them anyway.
    /// This makes taking one row of a long table a quick scan.
    fn skip_constants(&self, mut node: Node, filter: Node) -> Node {
        let Some(first) = self
            .branch(filter)
            .filter(|it| self.past_equalities(filter, it.atom) == Node::FALSE)
        else {
            return node;
        };
        let (input, place) = self.level(first.atom);
        while let Some(&(branch, _)) = self.branches.get(node.0 as usize)
            && matches!(self.level(branch.atom), (own, earlier) if own == input && earlier < place)
        {
            node = branch.no;
        }
        node
    }

    fn choose_below(&mut self, [set, yes, no]: [Node; 3]) -> Node {
        let set = match (yes, no) {
            (filter, Node::FALSE) | (Node::FALSE, filter) => self.skip_constants(set, filter),
            _ => set,
        };
        let key = [set, self.skip_constants(yes, set), no];
        if let Some(node) = Self::obvious_choice(key).or_else(|| self.chosen.get(&key).copied()) {
            return node;
        }
        let node = self.expand(key, Self::choose_below);
        self.chosen.insert(key, node);
        node
    }

    /// The diagram whose leaf for each request is what `leaf` makes of those of `roots`.
    pub fn combine<const N: usize>(
        &mut self,
        roots: [Node; N],
        leaf: &mut dyn FnMut([usize; N]) -> Node,
    ) -> Node {
        if roots.contains(&Node::OVERFLOW) {
            return Node::OVERFLOW;
        }
        self.bounded(|nodes| nodes.combine_below(roots, leaf, &mut FxHashMap::default()))
    }

    fn combine_below<const N: usize>(
        &mut self,
        nodes: [Node; N],
        leaf: &mut dyn FnMut([usize; N]) -> Node,
        done: &mut FxHashMap<[Node; N], Node>,
    ) -> Node {
        if let Some(&node) = done.get(&nodes) {
            return node;
        }
        let node = match nodes.iter().all(|node| node.as_leaf().is_some()) {
            true => leaf(nodes.map(|node| node.as_leaf().unwrap_or_default())),
            false => self.expand(nodes, |this, half| this.combine_below(half, leaf, done)),
        };
        done.insert(nodes, node);
        node
    }

    /// `root` with each test treated as `treatment` says.
    pub fn rewrite(&mut self, root: Node, treatment: &dyn Fn(&Input, &Test) -> Treatment) -> Node {
        match root.as_leaf() {
            Some(_) => root,
            None => self.bounded(|it| it.rewrite_below(root, treatment, &mut FxHashMap::default())),
        }
    }

    fn rewrite_below(
        &mut self,
        node: Node,
        treatment: &dyn Fn(&Input, &Test) -> Treatment,
        done: &mut FxHashMap<Node, Node>,
    ) -> Node {
        let Some(Branch { atom, yes, no }) = self.branch(node) else {
            return node;
        };
        if let Some(&known) = done.get(&node) {
            return known;
        }
        if !self.take_step() {
            return Node::OVERFLOW;
        }
        let chosen = treatment(self.input(atom), self.test_of(atom));
        let mut below =
            |this: &mut Self, node| recurse(|| this.rewrite_below(node, treatment, done));
        let result = match chosen {
            Treatment::Answer(answer) => below(self, if answer { yes } else { no }),
            Treatment::Replace(leaf) => leaf,
            Treatment::Keep => {
                let (yes, no) = (below(self, yes), below(self, no));
                self.make(atom, yes, no)
            }
            Treatment::Either => match below(self, yes) {
                Node::TRUE => Node::TRUE,
                yes => {
                    let no = below(self, no);
                    self.choose_below([yes, Node::TRUE, no])
                }
            },
        };
        done.insert(node, result);
        result
    }

    /// Each inner node below `root`, once.
    pub fn reachable(&self, root: Node) -> Vec<Branch> {
        let (mut seen, mut open, mut found) =
            (rustc_hash::FxHashSet::default(), vec![root], Vec::new());
        while let Some(node) = open.pop() {
            if let Some(branch) = self.branch(node).filter(|_| seen.insert(node)) {
                open.extend([branch.no, branch.yes]);
                found.push(branch);
            }
        }
        found
    }
}

/// What [`Nodes::rewrite`] does with a test.
#[derive(Clone, Copy)]
pub(crate) enum Treatment {
    Keep,
    /// Takes it to have this answer.
    Answer(bool),
    /// In a set, takes the union of both answers.
    Either,
    /// Puts this leaf in place of the test and all below it.
    Replace(Node),
}
