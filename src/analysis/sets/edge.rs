//! The values of one input that lead from a node to a later one.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::nodes::Node;
use super::{Language, Term};

/// Those that a space has worked out.
#[derive(Default)]
pub(crate) struct Edges {
    /// Those that start at each node; `None` where they are too many.
    pub known: FxHashMap<Node, Option<Rc<[Edge]>>>,
    /// For a pattern, those of its strings that can be a name.
    pub names: FxHashMap<Term, Language>,
    /// The effort that has gone into automata.
    pub products: usize,
}

/// A value of one input, and the node that it leads to.
#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub value: Assignment,
    pub target: Node,
}

#[derive(Clone, Debug)]
pub(crate) enum Assignment {
    Flag(bool),
    Absent,
    /// Any string that equals no constant; with an example.
    Other(Rc<str>),
    Text(Rc<str>),
    Uid(u32),
    /// Groups that make the patterns on the way match.
    Groups(Vec<String>),
}
