//! Which lines a change brings.
//!
//! After an edit by hand, only the installed rules tell what was there before. They list each line
//! with an identity, a condition or a glob, and merge the others into one row for each action.

use std::collections::HashSet;

use crate::analysis::Analysis;
use crate::analysis::diff::Comparison;
use crate::error::Location;
use crate::generate::status::{State, Status};
use crate::model::Field;
use crate::profile::sysconfig::Sysconfig;
use crate::profile::{Entry, Overrides, Policy, Statement, Value};
use crate::system::root::Root;

/// The places of the lines of `policy` that the old side lacks. `before` is the old side's tree, if
/// its profiles may be other than the new side's.
pub fn find(comparison: &Comparison, policy: &Policy, before: Option<&Root>) -> HashSet<Location> {
    let Comparison { old, new, .. } = comparison;
    let earlier = before.map(|root| Policy::despite_errors(root, Sysconfig::load(root)));
    let is_installed = |earlier: &Policy| {
        Status::of(old.authority.root(), earlier).is_ok_and(|it| it.state == State::Current)
    };
    let (entries, mut lines) = (policy.overrides.entries().iter(), Vec::new());
    if let Some(earlier) = &earlier {
        let key = |entry: &Entry| (entry.location.file.clone(), entry.statement.clone());
        let known = HashSet::<_>::from_iter(earlier.overrides.entries().iter().map(key));
        lines.extend(entries.clone().filter(|it| !known.contains(&key(it))));
    }
    match old.stated_lines() {
        _ if earlier.as_ref().is_some_and(is_installed) => {}
        Some(installed) => lines.extend(not_in_rules(policy, installed)),
        None => lines.extend(entries),
    }
    let administrators = (policy.administrators.as_ref())
        .filter(|_| administrators_in(old) != administrators_in(new));
    let places = lines.into_iter().map(|entry| &entry.location);
    (places.chain(administrators.map(|line| &line.location)))
        .cloned()
        .collect()
}

fn administrators_in<'a>(analysis: &'a Analysis) -> Option<&'a str> {
    analysis.generated.as_ref()?.administrators.as_deref()
}

/// The lines of `policy` that the `installed` rules do not hold. Where a row differs, these are the
/// line that wins, and those of the administrator's that it overrules.
fn not_in_rules<'a>(policy: &'a Policy, installed: &Overrides) -> Vec<&'a Entry> {
    let is_merged = |line: &Statement| line.is_unconditional() && !line.action.is_glob();
    let listed = HashSet::<&Statement>::from_iter(installed.entries().iter().map(|it| &**it));
    let own = HashSet::<&Location>::from_iter(policy.local_entries().map(|it| &it.location));
    let is_new = |entry: &&Entry| {
        if !is_merged(entry) {
            return !listed.contains(&entry.statement);
        }
        let sides = [installed, &policy.overrides].map(|it| it.matching(entry.action.as_str()));
        Field::ALL.into_iter().any(|field| {
            let is_rival =
                |it: &Statement| it.is_unconditional() && it.is_mandatory == entry.is_mandatory;
            let [before, after] =
                (sides.each_ref()).map(|lines| Overrides::last_say(lines, field, is_rival));
            let value = |winner: Option<(usize, &Entry)>| {
                winner.map_or(Value::Upstream, |(_, it)| it.values.get(field))
            };
            let wins = after.is_some_and(|(_, it)| it.location == entry.location);
            entry.has_say(field)
                && value(before) != value(after)
                && (wins || own.contains(&entry.location))
        })
    };
    policy.overrides.entries().iter().filter(is_new).collect()
}
