//! Functions from requests to values.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::input::Input;
use super::nodes::{Node, Treatment};
use super::request::string_passes;
use super::space::by_halves;
use super::{Account, Set, Space};

/// A value for each request, in the [`Space`] that made it. It is cheap to clone.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Diagram<T> {
    pub(super) root: Node,
    /// By the number of the leaf. No request need reach one.
    pub(super) values: Rc<[T]>,
}

impl<T> Clone for Diagram<T> {
    fn clone(&self) -> Self {
        self.with_root(self.root)
    }
}

impl<T> Diagram<T> {
    pub fn constant(value: T) -> Self {
        Self {
            root: Node::leaf(0),
            values: Rc::new([value]),
        }
    }

    /// At least the values that it has. [`Space::examples`] gives exactly those.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// Whether it was too large to work out, so that every question about it is undetermined.
    pub fn is_too_large(&self) -> bool {
        self.root == Node::OVERFLOW
    }

    fn with_root(&self, root: Node) -> Self {
        Self {
            root,
            values: self.values.clone(),
        }
    }
}

impl From<Set> for Diagram<bool> {
    fn from(set: Set) -> Self {
        Self {
            root: set.0,
            values: Rc::new([false, true]),
        }
    }
}

/// A part of the diagram that a [`Builder`] is making.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Part(Node);

/// Makes a diagram from its parts. A list in which the first match wins is built from its end.
pub(crate) struct Builder<'a, T> {
    space: &'a Space,
    values: Vec<T>,
    numbers: FxHashMap<T, usize>,
}

impl<'a, T: Clone + Eq + Hash> Builder<'a, T> {
    pub fn new(space: &'a Space) -> Self {
        Self {
            space,
            values: Vec::new(),
            numbers: FxHashMap::default(),
        }
    }

    pub fn value(&mut self, value: T) -> Part {
        let number = self.numbers.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() - 1
        });
        Part(Node::leaf(*number))
    }

    /// `inside` for the requests of `set`, and `outside` for the others.
    pub fn choose(&self, set: Set, inside: Part, outside: Part) -> Part {
        Part((self.space.nodes.borrow_mut()).choose(set.0, inside.0, outside.0))
    }

    /// `value` for the requests of `set`, and `outside` for the others.
    pub fn put(&mut self, set: Set, value: T, outside: Part) -> Part {
        if set == Set::NONE {
            return outside;
        }
        let inside = self.value(value);
        self.choose(set, inside, outside)
    }

    /// The part of the last of `layers` whose set has the request, or else `outside`. Unlike one
    /// [`Builder::choose`] for each, this takes n log n steps whatever the order of their tests.
    pub fn overlay(&self, layers: &[(Set, Part)], outside: Part) -> Part {
        const SHORT: usize = 16;
        let in_turn = |layers: &[(Set, Part)], below| {
            (layers.iter()).fold(below, |below, &(set, part)| self.choose(set, part, below))
        };
        if layers.len() <= SHORT {
            return in_turn(layers, outside);
        }
        // The filler is never the result, since each part counts only within its set.
        let filler = Part(Node::leaf(0));
        let run = |layers: &[(Set, Part)]| {
            let covered = self.space.any(layers.iter().map(|&(set, _)| set));
            (covered, in_turn(layers, filler))
        };
        let join = |(earlier, below): (Set, Part), (later, above): (Set, Part)| {
            (
                self.space.or(earlier, later),
                self.choose(later, above, below),
            )
        };
        let whole = by_halves(&Vec::from_iter(layers.chunks(SHORT).map(run)), &join);
        in_turn(whole.as_slice(), outside)
    }

    pub fn finish(self, whole: Part) -> Diagram<T> {
        Diagram {
            root: whole.0,
            values: self.values.into(),
        }
    }
}

#[expect(
    clippy::indexing_slicing,
    reason = "each leaf of a diagram has a value"
)]
impl Space {
    fn combine<const N: usize, U: Clone + Eq + Hash>(
        &self,
        roots: [Node; N],
        mut value: impl FnMut([usize; N]) -> U,
    ) -> Diagram<U> {
        let mut builder = Builder::new(self);
        let mut leaf = |leaves| builder.value(value(leaves)).0;
        let root = self.nodes.borrow_mut().combine(roots, &mut leaf);
        builder.finish(Part(root))
    }

    /// `change` must not use the space; nor must the closures of `zip` and `filter`.
    pub fn map<T, U: Clone + Eq + Hash>(
        &self,
        diagram: &Diagram<T>,
        mut change: impl FnMut(&T) -> U,
    ) -> Diagram<U> {
        self.combine([diagram.root], |[leaf]| change(&diagram.values[leaf]))
    }

    /// What `join` makes of the two values of each request.
    pub fn zip<A, B, U: Clone + Eq + Hash>(
        &self,
        a: &Diagram<A>,
        b: &Diagram<B>,
        mut join: impl FnMut(&A, &B) -> U,
    ) -> Diagram<U> {
        self.combine([a.root, b.root], |[x, y]| join(&a.values[x], &b.values[y]))
    }

    /// The requests whose value passes `test`. To go through many values, use
    /// [`Space::partition`] or [`Space::examples`], which take little longer for all than this for one.
    pub fn filter<T>(&self, diagram: &Diagram<T>, mut test: impl FnMut(&T) -> bool) -> Set {
        let mut leaf = |[leaf]: [usize; 1]| Set::from(test(&diagram.values[leaf])).0;
        Set(self.nodes.borrow_mut().combine([diagram.root], &mut leaf))
    }

    /// Each value of `diagram` with the requests that have it, which may be none.
    pub fn partition<'d, T>(&self, diagram: &'d Diagram<T>) -> Vec<(&'d T, Set)> {
        let mut sets = Vec::new();
        self.split(diagram.root, 0..diagram.values.len(), &mut sets);
        diagram.values.iter().zip(sets).collect()
    }

    /// Adds the set of each of `leaves`. Each half of them is looked for in a diagram that has lost
    /// the tests which lead only to the other half.
    fn split(&self, root: Node, leaves: Range<usize>, sets: &mut Vec<Set>) {
        let relabel = |leaf: &dyn Fn(usize) -> Node| {
            (self.nodes.borrow_mut()).combine([root], &mut |[number]| leaf(number))
        };
        if leaves.len() <= 2 {
            sets.extend(leaves.map(|own| Set(relabel(&|it| Set::from(it == own).0))));
            return;
        }
        let middle = leaves.start + leaves.len() / 2;
        for half in [leaves.start..middle, middle..leaves.end] {
            let kept = |it| {
                if half.contains(&it) {
                    Node::leaf(it)
                } else {
                    Node::IMPOSSIBLE
                }
            };
            self.split(relabel(&kept), half.clone(), sets);
        }
    }

    /// The values of `diagram` for the requests of `set`, and `None` for the others.
    pub fn within<T: Clone + Eq + Hash>(
        &self,
        diagram: &Diagram<T>,
        set: Set,
    ) -> Diagram<Option<T>> {
        self.zip(diagram, &set.into(), |value, &inside| {
            inside.then(|| value.clone())
        })
    }

    /// The inputs that `diagram` tests, each once.
    pub fn inputs_of<T>(&self, diagram: &Diagram<T>) -> Vec<Input> {
        self.inputs(Set(diagram.root))
    }

    /// `diagram` for the requests of `account`. It no longer depends on who asks.
    pub fn for_account<T>(&self, diagram: &Diagram<T>, account: &Account) -> Diagram<T> {
        diagram.with_root(self.set_for_account(Set(diagram.root), account).0)
    }

    /// The same for a set: the logins and details with which `account` is in it.
    pub fn set_for_account(&self, set: Set, account: &Account) -> Set {
        Set(self.rewrite(set.0, |input, test| {
            (account.passes(input, test)).map_or(Treatment::Keep, Treatment::Answer)
        }))
    }

    /// `diagram` for the requests with exactly these `details`.
    pub fn for_details<T>(
        &self,
        diagram: &Diagram<T>,
        details: &BTreeMap<String, String>,
    ) -> Diagram<T> {
        diagram.with_root(self.rewrite(diagram.root, |input, test| match input {
            Input::Detail(key) => {
                Treatment::Answer(string_passes(details.get(&**key).map(String::as_str), test))
            }
            Input::Relation(it) if !details.contains_key(&*it.detail) => Treatment::Answer(false),
            _ => Treatment::Keep,
        }))
    }

    /// `set` for the requests in which the yes-or-no `input` is `answer`.
    pub fn assuming(&self, set: Set, input: &Input, answer: bool) -> Set {
        Set(self.rewrite(set.0, |tested, _| match tested == input {
            true => Treatment::Answer(answer),
            false => Treatment::Keep,
        }))
    }
}
