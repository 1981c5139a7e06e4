//! The requests that amount to root, by the catalogue of mechanisms.

use super::lines::one_of;
use super::sets::{Input, Set, Space};
use crate::mechanism::{DetailTest, HostFacts, WayToRoot, ways_to_root};

/// For each way to root through `action` that `granted` admits, the requests of `granted` that take
/// it; the most direct way first. A set that is too large to work out counts as admitting it.
pub fn ways_within(
    space: &Space,
    host: &HostFacts,
    action: &str,
    granted: Set,
) -> impl Iterator<Item = (WayToRoot, Set)> {
    let ways = if space.is_empty(granted) {
        Vec::new()
    } else {
        ways_to_root(action, host)
    };
    ways.into_iter().filter_map(move |way| {
        // Stopping early spares most grants the automata for long lists of programs.
        let narrow = |set, (key, test): &(&str, DetailTest)| {
            Some(space.and(set, passing(space, key, test))).filter(|&set| !space.is_empty(set))
        };
        let taking = way.tests.iter().try_fold(granted, narrow)?;
        Some((way, taking))
    })
}

fn passing(space: &Space, key: &str, test: &DetailTest) -> Set {
    let absent = space.absent(Input::detail(key));
    match test {
        DetailTest::Absent => absent,
        DetailTest::OneOf(values) => one_of(space, key, values),
        DetailTest::NoneOf(values) => space.not(space.or(absent, one_of(space, key, values))),
    }
}
