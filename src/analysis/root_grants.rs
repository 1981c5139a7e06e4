//! The requests that amount to root, by the catalogue of mechanisms.

use super::lines::one_of;
use super::sets::{Diagram, Input, Request, Set, Space};
use crate::mechanism::{DetailTest, HostFacts, WayToRoot, ways_to_root};

/// For each way to root through `action` that `granted` admits, the requests of `granted` that take
/// it; the most direct way first. A set that is too large to work out counts as admitting it.
pub fn ways_within(
    space: &Space,
    host: &HostFacts,
    action: &str,
    granted: Set,
) -> impl Iterator<Item = (WayToRoot, Set)> {
    let ways = (!space.is_empty(granted)).then(|| ways_to_root(action, host));
    ways.into_iter().flatten().filter_map(move |way| {
        // Stopping early spares most grants the automata for long lists of programs.
        let narrow = |set, (key, test): &(&str, DetailTest)| {
            Some(space.and(set, passing(space, key, test))).filter(|&set| !space.is_empty(set))
        };
        let taking = way.tests.iter().try_fold(granted, narrow)?;
        Some((way, taking))
    })
}

/// As [`ways_within`], where the requests `kept` get `auth_self_keep`. Whatever their details, they
/// then open every way.
pub fn ways_with_kept(
    space: &Space,
    host: &HostFacts,
    action: &str,
    granted: Set,
    kept: Set,
) -> impl Iterator<Item = (WayToRoot, Set)> {
    let by_keeping = std::iter::once_with(move || {
        let taking = space.and(granted, kept);
        let is_open = || ways_to_root(action, host).any(|way| way.needs_systemd.is_none());
        (!space.is_empty(taking) && is_open()).then_some((WayToRoot::KEPT, taking))
    });
    ways_within(space, host, action, granted).chain(by_keeping.flatten())
}

/// The first of `ways` that is open today, or else the one that the earliest systemd opens.
pub fn most_direct(ways: impl Iterator<Item = (WayToRoot, Set)>) -> Option<(WayToRoot, Set)> {
    let mut later = Vec::new();
    for found in ways {
        if found.0.needs_systemd.is_none() {
            return Some(found);
        }
        later.push(found);
    }
    later.into_iter().min_by_key(|(way, _)| way.needs_systemd)
}

/// `request` with a command line that starts with its program, as those of pkexec do, if that has
/// the same value in `diagram`.
pub fn with_one_program<T: PartialEq>(
    space: &Space,
    diagram: &Diagram<T>,
    request: Request,
) -> Request {
    let [Some(program), Some(line)] =
        ["program", "command_line"].map(|key| request.details.get(key))
    else {
        return request;
    };
    let (first, arguments) = line.split_at(line.find(' ').unwrap_or(line.len()));
    let with = |(key, value): (&str, String)| {
        let mut other = request.clone();
        other.details.insert(key.to_owned(), value);
        other
    };
    let value = |request: &Request| space.value_at(diagram, request).ok();
    let alike = [
        ("command_line", format!("{program}{arguments}")),
        ("program", first.to_owned()),
    ]
    .map(with)
    .into_iter()
    .find(|other| value(other).is_some_and(|it| Some(it) == value(&request)));
    alike.unwrap_or(request)
}

fn passing(space: &Space, key: &str, test: &DetailTest) -> Set {
    let absent = space.absent(Input::detail(key));
    match test {
        DetailTest::Absent => absent,
        DetailTest::OneOf(values) => one_of(space, key, values),
        DetailTest::NoneOf(values) => space.not(space.or(absent, one_of(space, key, values))),
    }
}
