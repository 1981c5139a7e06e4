//! The ways to root by an action's id alone, for the callers that do not use the finder yet.

use super::RootFinder;
use crate::analysis::sets::{Set, Space};
use crate::authority::actions::Action;
use crate::error::Location;
use crate::mechanism::{HostFacts, WayToRoot};

pub fn ways_with_kept(
    space: &Space,
    host: &HostFacts,
    id: &str,
    granted: Set,
    kept: Set,
) -> impl Iterator<Item = (WayToRoot, Set)> + use<> {
    let (finder, action) = (
        RootFinder::new(space, host),
        Action::new(id, Location::file("")),
    );
    let verdicts = finder.verdicts(&action, granted, kept);
    let ways = verdicts.map_while(|(verdict, set)| Some((verdict.way()?.clone(), set)));
    Vec::from_iter(ways).into_iter()
}

pub fn ways_within(
    space: &Space,
    host: &HostFacts,
    id: &str,
    granted: Set,
) -> impl Iterator<Item = (WayToRoot, Set)> + use<> {
    ways_with_kept(space, host, id, granted, Set::NONE)
}

pub fn most_direct(ways: impl Iterator<Item = (WayToRoot, Set)>) -> Option<(WayToRoot, Set)> {
    ways.min_by_key(|(way, _)| way.needs_systemd)
}
