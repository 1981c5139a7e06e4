//! Building a diagram anew from its leaves up, where its tests or their order may change.

use rustc_hash::FxHashMap;

use super::input::{Input, Test};
use super::nodes::{Node, recurse};
use super::{Set, Space};

/// Makes what stands for one test, given what now stands for its `yes` and its `no`.
type MakeBranch<'a> = dyn Fn(Input, Test, Set, Set) -> Set + 'a;

impl Space {
    /// `root` with each inner node replaced by what `make` gives for it. The leaves stay.
    pub(super) fn rebuild(&self, root: Node, make: &MakeBranch) -> Set {
        self.rebuild_below(root, make, &mut FxHashMap::default())
    }

    fn rebuild_below(
        &self,
        node: Node,
        make: &MakeBranch,
        known: &mut FxHashMap<Node, Set>,
    ) -> Set {
        let Some(branch) = self.nodes.borrow().branch(node) else {
            return Set(node);
        };
        if let Some(&set) = known.get(&node) {
            return set;
        }
        let [yes, no] =
            [branch.yes, branch.no].map(|next| recurse(|| self.rebuild_below(next, make, known)));
        let (input, test) = {
            let (nodes, atom) = (self.nodes.borrow(), branch.atom);
            (nodes.input(atom).clone(), nodes.test_of(atom).clone())
        };
        let set = make(input, test, yes, no);
        known.insert(node, set);
        set
    }
}
