//! The ways to root by an action's id alone, for the callers that do not use the finder yet.

use super::{HostFacts, WayToRoot, classes};
use crate::authority::actions::Action;
use crate::error::Location;
use crate::profile::Details;

pub(crate) fn ways_to_root(id: &str, host: &HostFacts) -> Vec<WayToRoot> {
    let action = Action::new(id, Location::file(""));
    Vec::from_iter(classes(&action, host).filter_map(|it| it.verdict?.way().cloned()))
}

impl WayToRoot {
    /// Whether a way through a missing unit is open for the unit in `details`.
    pub fn holds_for(&self, details: &Details) -> bool {
        let name = details.get("unit").and_then(|it| it.rsplit_once('.'));
        name.is_some_and(|(stem, suffix)| {
            !stem.ends_with('@') && !["target", "device", "swap"].contains(&suffix)
        })
    }
}
