//! Keeping two sides of a comparison from sharing an unknown value that may differ between them.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::nodes::{Node, recurse};
use super::{Cause, Diagram, Input, Set, Space, Term};

impl Space {
    /// `diagram` with a new unknown value in place of each unknown value, and of each
    /// comparison of two inputs, that `may_differ`.
    pub fn with_new_unknowns<T>(
        &self,
        diagram: &Diagram<T>,
        may_differ: &dyn Fn(&Input) -> bool,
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
        may_differ: &dyn Fn(&Input) -> bool,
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
            Input::Unknown(term) if may_differ(&input) => {
                Input::Unknown(self.other_unknown(term, "for another account"))
            }
            Input::Relation(_) if may_differ(&input) => {
                let (term, what) = (
                    Term::of(&input),
                    "a comparison with the name of a user whose uid changes",
                );
                self.explain(term, Cause::NotModelled(what.to_owned()).into());
                Input::Unknown(term)
            }
            input => input,
        };
        let set = self.choose(self.test(input, test), yes, no);
        known.insert(node, set);
        set
    }
}
