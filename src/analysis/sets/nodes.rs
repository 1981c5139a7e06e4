//! Reduced, ordered decision diagrams with numbered leaves.
//!
//! They differ from a textbook's in that the tests of one input are not independent: a name that
//! equals one string equals no other, and settles every pattern. The operations use such facts
//! between two tests, which keeps diagrams small. A path can still be impossible through three or
//! more, so only `search` can say that a set is empty.

use rustc_hash::FxHashMap;

use super::atoms::{Atom, Atoms, Level};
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Branch {
    pub atom: Atom,
    pub yes: Node,
    pub no: Node,
}

/// An inner node. Following `no` from it gives a list that is sorted by level.
#[derive(Clone, Copy)]
struct Inner {
    branch: Branch,
    /// The length of that list.
    depth: u32,
    /// A later node of the list. The distances are those of Myers's skew-binary lists, so that a
    /// level is found in logarithmic time.
    jump: Node,
}

/// The fewest steps that an operation is ever allowed.
const FEWEST_STEPS: usize = 5000;
/// Results of operations that are remembered.
const MOST_CACHED: usize = 200_000;

#[derive(Default)]
pub(crate) struct Nodes {
    branches: Vec<Inner>,
    unique: FxHashMap<Branch, Node>,
    pub(super) atoms: Atoms,
    chosen: FxHashMap<[Node; 3], Node>,
    /// What is left of a node where a test is true.
    assumed: FxHashMap<(Node, Atom), Node>,
    steps_left: usize,
    /// How many operations have reached a bound.
    pub overflows: usize,
}

/// Runs a recursive step on a stack that is large enough, since a diagram can be very deep.
pub(crate) fn recurse<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, step)
}

impl Nodes {
    /// The requests that pass `test`.
    pub fn test(&mut self, input: Input, test: Test) -> Node {
        let atom = self.atoms.add(input, test);
        self.make(atom, Node::TRUE, Node::FALSE)
    }

    pub fn input(&self, atom: Atom) -> &Input {
        self.atoms.input(atom)
    }

    pub fn test_of(&self, atom: Atom) -> &Test {
        self.atoms.test(atom)
    }

    fn inner(&self, node: Node) -> Option<&Inner> {
        self.branches.get(node.0 as usize)
    }

    /// `None` for a leaf.
    pub fn branch(&self, node: Node) -> Option<Branch> {
        self.inner(node).map(|inner| inner.branch)
    }

    /// The branch at `node`, if it tests the same input as `atom`.
    pub fn branch_beside(&self, node: Node, atom: Atom) -> Option<Branch> {
        let input = |atom| self.atoms.level(atom).input;
        (self.branch(node)).filter(|branch| input(branch.atom) == input(atom))
    }

    /// Where `node` leads if the answer to every test before `level` is no.
    fn seek(&self, mut node: Node, level: Level) -> Node {
        let earlier =
            |node| (self.inner(node)).filter(|it| self.atoms.level(it.branch.atom) < level);
        while let Some(inner) = earlier(node) {
            node = earlier(inner.jump).map_or(inner.branch.no, |_| inner.jump);
        }
        node
    }

    /// The first node from `node` on that does not compare the input of `atom` with a constant.
    pub fn past_equalities(&self, node: Node, atom: Atom) -> Node {
        match self.branch_beside(node, atom) {
            Some(_) => self.seek(node, self.atoms.level(atom).past_constants()),
            None => node,
        }
    }

    /// `node` without its first tests of the input of `atom` that are false wherever `atom` is true.
    fn past_excluded(&self, mut node: Node, atom: Atom) -> Node {
        while let Some(branch) = self.branch_beside(node, atom) {
            let level = self.atoms.level(branch.atom);
            match self.atoms.next_compatible(atom, level) {
                next if next == level => break,
                next => node = self.seek(node, next),
            }
        }
        node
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
        loop {
            if answer {
                node = self.past_excluded(node, atom);
            }
            let Some(branch) = self.branch_beside(node, atom) else {
                return node;
            };
            let implied = match branch.atom == atom {
                true => Some(answer),
                false => self.atoms.implied(atom, answer, branch.atom),
            };
            match implied {
                Some(implied) => node = if implied { branch.yes } else { branch.no },
                None if answer && self.atoms.is_worth_following(atom) => {
                    return self.assume_below(node, branch, atom);
                }
                None => return node,
            }
        }
    }

    /// Assumes `atom` below `branch`, the test of `node`, which it leaves open. Otherwise a broad
    /// pattern in a long list of narrow ones would give each its own copy of the rest of the list.
    fn assume_below(&mut self, node: Node, branch: Branch, atom: Atom) -> Node {
        if let Some(&known) = self.assumed.get(&(node, atom)) {
            return known;
        }
        if !self.take_step() {
            return node;
        }
        let [yes, no] =
            [branch.yes, branch.no].map(|next| recurse(|| self.assume(next, atom, true)));
        let left = match (yes, no) == (branch.yes, branch.no) {
            true => node,
            false => self.make(branch.atom, yes, no),
        };
        self.assumed.insert((node, atom), left);
        left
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
            let depth = |node| self.inner(node).map_or(0, |it| it.depth);
            let jump = |node| self.inner(node).map_or(node, |it| it.jump);
            let (first, second) = (jump(no), jump(jump(no)));
            let are_equal = depth(no) - depth(first) == depth(first) - depth(second);
            self.branches.push(Inner {
                branch,
                depth: depth(no) + 1,
                jump: if are_equal { second } else { no },
            });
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
        if self.chosen.len() + self.assumed.len() > MOST_CACHED {
            self.chosen.clear();
            self.assumed.clear();
        }
        let result = operation(self);
        if result == Node::OVERFLOW {
            self.overflows += 1;
            for inner in self.branches.drain(mark..) {
                self.unique.remove(&inner.branch);
            }
            (self.chosen, self.assumed) = Default::default();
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
        atoms.min_by_key(|&atom| self.atoms.level(atom))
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

    /// `node` without its first tests, where `filter` is empty for the values that pass them. This
    /// makes taking one row of a long table quick.
    fn skip_irrelevant(&self, node: Node, filter: Node) -> Node {
        let Some(Branch { atom, no, .. }) = self.branch(filter) else {
            return node;
        };
        match self.branch_beside(node, atom) {
            Some(_) if no == Node::FALSE => self.past_excluded(node, atom),
            Some(_) if self.past_equalities(filter, atom) == Node::FALSE => {
                self.seek(node, self.atoms.level(atom))
            }
            _ => node,
        }
    }

    fn choose_below(&mut self, [set, yes, no]: [Node; 3]) -> Node {
        let set = match (yes, no) {
            (filter, Node::FALSE) | (Node::FALSE, filter) => self.skip_irrelevant(set, filter),
            _ => set,
        };
        let key = [set, self.skip_irrelevant(yes, set), no];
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

    /// Splits `root` after the tests of its first input. Returns a diagram of those tests, whose
    /// leaves are places in the list of the nodes that they lead to.
    pub fn cut(&mut self, root: Node) -> (Node, Vec<Node>) {
        let Some(first) = self.branch(root) else {
            return (Node::leaf(0), vec![root]);
        };
        let (mut rests, mut done) = (Vec::new(), FxHashMap::default());
        let top = self.bounded(|nodes| nodes.cut_below(root, first.atom, &mut rests, &mut done));
        (top, rests)
    }

    fn cut_below(
        &mut self,
        node: Node,
        first: Atom,
        rests: &mut Vec<Node>,
        done: &mut FxHashMap<Node, Node>,
    ) -> Node {
        if let Some(&known) = done.get(&node) {
            return known;
        }
        let result = match self.branch_beside(node, first) {
            Some(_) if !self.take_step() => Node::OVERFLOW,
            Some(Branch { atom, yes, no }) => {
                // Older tests are asked later, so this numbers their leaves first.
                let [no, yes] =
                    [no, yes].map(|next| recurse(|| self.cut_below(next, first, rests, done)));
                self.make(atom, yes, no)
            }
            None => {
                rests.push(node);
                Node::leaf(rests.len() - 1)
            }
        };
        done.insert(node, result);
        result
    }

    /// Each inner node below `root`, once.
    pub fn reachable(&self, root: Node) -> impl Iterator<Item = Branch> {
        let (mut seen, mut open) = (rustc_hash::FxHashSet::default(), vec![root]);
        std::iter::from_fn(move || {
            loop {
                let node = open.pop()?;
                if let Some(branch) = self.branch(node).filter(|_| seen.insert(node)) {
                    open.extend([branch.no, branch.yes]);
                    return Some(branch);
                }
            }
        })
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
