//! Keeping two sides of a comparison from sharing an unknown value that may differ between them.

use std::hash::Hash;

use super::{Cause, Diagram, Input, Space, Term};

impl Space {
    /// `diagram` with a new unknown value in place of each unknown value, and of each
    /// comparison of two inputs, that `may_differ`.
    pub fn with_new_unknowns<T>(
        &self,
        diagram: &Diagram<T>,
        may_differ: &dyn Fn(&Input) -> bool,
    ) -> Diagram<T> {
        let branch = |input: Input, test, yes, no| {
            let input = match may_differ(&input) {
                true => self.renewed(input),
                false => input,
            };
            self.choose(self.test(input, test), yes, no)
        };
        Diagram {
            root: self.rebuild(diagram.root, &branch).0,
            values: diagram.values.clone(),
        }
    }

    /// Another unknown value than `term` for each `difference`, with the same reason.
    pub fn other_unknown(&self, term: Term, difference: impl Hash) -> Term {
        let other = Term::of((term, difference));
        self.explain(other, self.reason(term));
        other
    }

    fn renewed(&self, input: Input) -> Input {
        match input {
            Input::Unknown(term) => Input::Unknown(self.other_unknown(term, "for another account")),
            Input::Relation(_) => {
                let (term, what) = (
                    Term::of(&input),
                    "a comparison with the name of a user whose uid changes",
                );
                self.explain(term, Cause::NotModelled(what.to_owned()).into());
                Input::Unknown(term)
            }
            input => input,
        }
    }
}
