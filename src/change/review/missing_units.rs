//! Grants of `start` on a unit that the host lacks.
//!
//! Removing a package can make such a grant of a line that has not changed. So this needs no
//! analysis, and is also done in a run with nothing to change.

use std::cell::LazyCell;

use crate::authority::Options;
use crate::error::Diagnostic;
use crate::mechanism::{HostFacts, ways_to_root};
use crate::model::{Authorization, Field};
use crate::profile::{Alternative, Details, Entry, Policy};
use crate::system::root::Root;

const MANAGE_UNITS: &str = "org.freedesktop.systemd1.manage-units";

/// A warning for each line that wins with such a grant, for a unit that it names exactly.
pub fn warnings(root: &Root, options: Options, policy: &Policy) -> Vec<Diagnostic> {
    let host = LazyCell::new(|| HostFacts::new(root, options.resolve_version(root).0));
    let ways = LazyCell::new(|| Vec::from_iter(ways_to_root(MANAGE_UNITS, &host)));
    let warning = |entry: &Entry, unit: &str| {
        let details = Details::from(
            [("unit", unit), ("verb", "start")].map(|(key, value)| (key.into(), value.into())),
        );
        let grants = |field| {
            let is_its_identity = |it: &_| Some(it) == entry.identity.as_ref();
            let winner = policy
                .overrides
                .winner(MANAGE_UNITS, field, &details, is_its_identity);
            winner == Some(entry)
                && entry.values.get(field).result() >= Some(Authorization::AuthSelf)
        };
        if !entry.admits(&details) || host.units()?.has(unit) || !Field::ALL.into_iter().any(grants)
        {
            return None;
        }
        let way = ways
            .iter()
            .find(|it| it.is_through_missing_unit && it.holds_for(&details))?;
        let message = format!(
            "this host has no unit `{unit}`, so this grant amounts to root: {}",
            way.reason()
        );
        let line = entry.statement.to_string();
        Some(Diagnostic::warning(message).at(entry.location.clone()).quoting(&line, 0..line.len()).help(
            "check the name, or install the unit; or grant `restart`, which also starts a stopped unit and creates none",
        ))
    };
    let of_entry = |(_, entry): (usize, &Entry)| {
        let units = &entry
            .conditions
            .iter()
            .find(|it| it.key == "unit")?
            .alternatives;
        units.iter().find_map(|it| match it {
            Alternative::Literal(unit) => warning(entry, unit),
            Alternative::Glob(_) => None,
        })
    };
    policy
        .overrides
        .matching(MANAGE_UNITS)
        .into_iter()
        .filter_map(of_entry)
        .collect()
}
