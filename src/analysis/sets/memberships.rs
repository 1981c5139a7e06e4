//! Dropping "and not in that group" from a set, where the group makes no difference to the result.

use rustc_hash::FxHashSet;

use super::cube::identity;
use super::nodes::Branch;
use super::{Input, Set, Space};

impl Space {
    /// The groups and netgroups that may take a request out of `set` if its user joins them.
    pub fn excluding_memberships(&self, set: Set) -> FxHashSet<Input> {
        let nodes = self.nodes.borrow();
        let branches = nodes.reachable(set.0).map(|it| (nodes.input(it.atom), it));
        let memberships = branches.filter(|(input, _)| identity(input).is_some());
        let memberships = Vec::from_iter(memberships.map(|(input, it)| (input.clone(), it)));
        drop(nodes);
        let excludes = |(_, it): &(_, Branch)| self.minus(Set(it.no), Set(it.yes)) != Set::NONE;
        (memberships.into_iter().filter(excludes))
            .map(|it| it.0)
            .collect()
    }

    /// `set`, with the requests whose users have also joined any groups and netgroups but `excluded`.
    pub fn with_further_memberships(&self, set: Set, excluded: &FxHashSet<Input>) -> Set {
        self.rebuild(set.0, &|input, test, yes, no| {
            let may_join = identity(&input).is_some() && !excluded.contains(&input);
            let yes = if may_join { self.or(yes, no) } else { yes };
            self.choose(self.test(input, test), yes, no)
        })
    }
}
