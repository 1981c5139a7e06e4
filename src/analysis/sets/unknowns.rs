//! Keeping two sides of a comparison from sharing an unknown value that may differ between them.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::nodes::{Node, recurse};
use super::{Diagram, Input, Set, Space, Term};

impl Space {
    /// `diagram` with a new unknown value in place of each that `may_differ`.
    pub fn with_new_unknowns<T>(
        &self,
        diagram: &Diagram<T>,
        may_differ: &dyn Fn(Term) -> bool,
    ) -> Diagram<T> {
        Diagram {
            root: self
                .renew(diagram.root, may_differ, &mut FxHashMap::default())
                .0,
            values: diagram.values.clone(),
        }
    }

    /// Another unknown value than `term` for each `difference`, with the same reason.
    pub fn other_unknown(&self, term: Term, difference: impl Hash) -> Term {
        let other = Term::of((term, difference));
        self.explain(other, self.reason(term));
        other
    }

    fn renew(
        &self,
        node: Node,
        may_differ: &dyn Fn(Term) -> bool,
        known: &mut FxHashMap<Node, Set>,
    ) -> Set {
        let Some(branch) = self.nodes.borrow().branch(node) else {
            return Set(node);
        };
        if let Some(&set) = known.get(&node) {
            return set;
        }
        let [yes, no] =
            [branch.yes, branch.no].map(|next| recurse(|| self.renew(next, may_differ, known)));
        let (input, test) = {
            let (nodes, atom) = (self.nodes.borrow(), branch.atom);
            (nodes.input(atom).clone(), nodes.test_of(atom).clone())
        };
        let input = match input {
            Input::Unknown(term) if may_differ(term) => {
                Input::Unknown(self.other_unknown(term, "for another account"))
            }
            input => input,
        };
        let set = self.choose(self.test(input, test), yes, no);
        known.insert(node, set);
        set
    }
}
