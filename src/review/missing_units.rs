//! Grants of `start` on a unit that the host lacks.
//!
//! Removing a package can make a grant of root of a line that has not changed. So every run looks
//! for such lines, which needs no analysis, and has lint judge them.

use std::cell::LazyCell;

use crate::authority::Options;
use crate::error::Location;
use crate::mechanism::HostFacts;
use crate::profile::{Alternative, Details, Entry, Policy};
use crate::system::root::Root;

const MANAGE_UNITS: &str = "org.freedesktop.systemd1.manage-units";

/// The lines with such a grant, for a unit that they name exactly.
pub fn lines(root: &Root, options: Options, policy: &Policy) -> Vec<Location> {
    let host = LazyCell::new(|| HostFacts::new(root, options.resolve_version(root).0));
    let starts_missing = |entry: &Entry, unit: &str| {
        let details = [("unit", unit), ("verb", "start")];
        entry.admits(&Details::from(
            details.map(|(key, it)| (key.into(), it.into())),
        )) && host.units().is_some_and(|units| !units.has(unit))
    };
    let is_suspect = |entry: &&Entry| {
        let units = entry
            .conditions
            .iter()
            .filter(|it| entry.may_grant() && it.key == "unit");
        (units.flat_map(|it| &it.alternatives))
            .any(|it| matches!(it, Alternative::Literal(unit) if starts_missing(entry, unit)))
    };
    let lines = policy.overrides.matching(MANAGE_UNITS).into_iter();
    let suspects = lines.map(|(_, entry)| entry).filter(is_suspect);
    suspects.map(|entry| entry.location.clone()).collect()
}
