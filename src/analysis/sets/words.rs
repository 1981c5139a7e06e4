//! Conditions in words.

use std::rc::Rc;

use super::cube::Cube;
use super::input::{Groups, Input, Pattern, Relation, Test, shown};
use super::nodes::Node;
use super::{Set, Space};
use crate::text::listing;

/// Names or values that one phrase lists before it counts the rest.
const MOST_NAMED: usize = 8;

fn list(names: &[impl AsRef<str>], conjunction: &str) -> String {
    listing(names, conjunction, MOST_NAMED)
}

/// What follows the name of a string that takes `steps` and is none of `others`.
pub(super) fn of_route(steps: &[(Rc<Pattern>, bool)], others: &[&str]) -> String {
    let is_implied = |(pattern, matches): &&(Rc<Pattern>, bool)| {
        let excludes = |(other, matches): &(Rc<Pattern>, bool)| {
            *matches && !other.language.has_string(true, &pattern.language)
        };
        !matches && steps.iter().any(excludes)
    };
    let phrase = |(pattern, matches): &(Rc<Pattern>, bool)| match matches {
        true => pattern.positive.clone(),
        false => pattern.negative.clone(),
    };
    let mut steps: Vec<_> = steps.iter().filter(|step| !is_implied(step)).collect();
    steps.sort_by_key(|(_, matches)| !matches);
    let mut phrases: Vec<_> = steps.into_iter().map(phrase).collect();
    if !others.is_empty() {
        let others: Vec<_> = others.iter().map(|it| shown(it)).collect();
        phrases.push(format!("is not {}", list(&others, "or")));
    }
    phrases.join(" and ")
}

/// A set of values of one string.
#[derive(Default)]
struct Strings {
    listed: Vec<String>,
    /// The constants that would otherwise be in it through `routes`.
    excluded: Vec<Rc<str>>,
    routes: Vec<Vec<(Rc<Pattern>, bool)>>,
    absent: Option<bool>,
}

impl Strings {
    fn of(space: &Space, input: &Input, set: Set) -> Self {
        let (nodes, mut strings) = (space.nodes.borrow(), Self::default());
        let mut open = vec![(set.0, Vec::new())];
        while let Some((node, steps)) = open.pop().filter(|_| strings.routes.len() <= MOST_NAMED) {
            let Some(branch) = nodes.branch(node) else {
                strings.routes.extend((node == Node::TRUE).then_some(steps));
                continue;
            };
            let is_in = branch.yes == Node::TRUE;
            match nodes.test_of(branch.atom) {
                Test::Matches(pattern) => {
                    for (matches, next) in [(false, branch.no), (true, branch.yes)] {
                        // "A, or else B" needs no "not A" beside B.
                        let step = (matches || !is_in).then(|| (pattern.clone(), matches));
                        open.push((next, steps.iter().cloned().chain(step).collect()));
                    }
                    continue;
                }
                Test::Equals(Some(name)) if *input == Input::User && &**name == "root" => {}
                Test::Equals(Some(value)) if is_in => strings.listed.push(shown(value)),
                Test::Equals(Some(value)) => strings.excluded.push(value.clone()),
                _ => strings.absent = Some(is_in),
            }
            open.push((branch.no, steps));
        }
        strings.listed.sort();
        strings.excluded.sort();
        strings
    }

    /// What follows the name of the string.
    fn phrase(&self) -> String {
        let mut options = Vec::new();
        options.extend((self.absent == Some(true)).then(|| "is absent".to_owned()));
        options
            .extend((!self.listed.is_empty()).then(|| format!("is {}", list(&self.listed, "or"))));
        for steps in &self.routes {
            let takes_route = |value: &&Rc<str>| {
                (steps.iter())
                    .all(|(pattern, matches)| pattern.language.contains(value) == *matches)
            };
            let others: Vec<&str> = self
                .excluded
                .iter()
                .filter(takes_route)
                .map(|it| &**it)
                .collect();
            let needs_set = self.absent == Some(false) && steps.iter().all(|(_, matches)| !matches);
            options.push(match (needs_set, of_route(steps, &others)) {
                (true, phrase) if phrase.is_empty() => "is set".to_owned(),
                (true, phrase) => format!("is set and {phrase}"),
                (false, phrase) => phrase,
            });
        }
        options.join(", or ")
    }
}

fn of_uids(space: &Space, set: Set) -> String {
    let (nodes, mut ranges) = (space.nodes.borrow(), Vec::new());
    let mut open = vec![(set.0, i64::MIN, i64::MAX)];
    while let Some((node, low, high)) = open.pop() {
        match nodes.branch(node).map(|it| (it, nodes.test_of(it.atom))) {
            _ if low > high => {}
            Some((it, &Test::Below(bound))) => {
                open.extend([
                    (it.no, low.max(bound), high),
                    (it.yes, low, high.min(bound - 1)),
                ]);
            }
            _ if node != Node::TRUE => {}
            _ => ranges.push(match (low, high) {
                (i64::MIN, _) => format!("below {}", high.saturating_add(1)),
                (_, i64::MAX) => format!("{low} or more"),
                _ if low == high => low.to_string(),
                _ => format!("from {low} to {high}"),
            }),
        }
    }
    format!("the uid is {}", list(&ranges, "or"))
}

fn of_relation(relation: &Relation, holds: bool) -> String {
    let [positive, negative] = relation.comparison.words();
    let literal = |text: &str| (!text.is_empty()).then(|| format!("{text:?}"));
    let parts = [
        literal(&relation.prefix),
        Some(relation.other.to_string()),
        literal(&relation.suffix),
    ];
    let parts: Vec<_> = parts.into_iter().flatten().collect();
    let verb = if holds { positive } else { negative };
    format!("{} {verb} {}", relation.detail, parts.join(" + "))
}

fn of_groups(groups: &Groups) -> String {
    match groups {
        Groups::Named(name) => shown(name),
        Groups::Matching(pattern) => format!("a group whose name {}", pattern.positive),
    }
}

fn of_membership(input: &Input) -> String {
    match input {
        Input::Netgroup(name) => format!("netgroup {}", shown(name)),
        Input::Group(name) => shown(name),
        other => other.to_string(),
    }
}

/// Whom a cube is about, and what else must hold.
pub(super) fn of_cube(space: &Space, cube: &Cube) -> (String, Vec<String>) {
    let (mut members, mut outsiders, mut when) = (Vec::new(), Vec::new(), Vec::new());
    let mut names = None;
    let first_test = |set: Set| {
        let nodes = space.nodes.borrow();
        let branch = nodes.branch(set.0)?;
        Some((nodes.test_of(branch.atom).clone(), branch.yes == Node::TRUE))
    };
    let is_related = |key: &Rc<str>| {
        cube.factors.iter().any(|(input, set)| {
            matches!((input, first_test(*set)), (Input::Relation(it), Some((_, true))) if it.detail == *key)
        })
    };
    for (input, set) in &cube.factors {
        let Some((test, holds)) = first_test(*set) else {
            continue;
        };
        let side = if holds { &mut members } else { &mut outsiders };
        match (input, test) {
            (Input::User, _) => names = Some(Strings::of(space, input, *set)),
            (Input::Group(_) | Input::Netgroup(_), _) => side.push(of_membership(input)),
            (Input::Groups, Test::Matches(pattern)) => {
                side.push(of_groups(&Groups::Matching(pattern)))
            }
            (Input::Uid, _) => when.push(of_uids(space, *set)),
            (Input::NoNewPrivileges, _) => when.push(format!("{input} is {holds}")),
            (Input::Relation(relation), _) => when.push(of_relation(relation, holds)),
            (Input::Precedes(pair), _) => {
                let [first, second] = pair.each_ref().map(of_groups);
                let order = if holds { "before" } else { "after" };
                when.push(format!(
                    "{first} comes {order} {second} among the user's groups"
                ));
            }
            (Input::Detail(key), _) if is_related(key) => {}
            _ => when.push(format!(
                "{input} {}",
                Strings::of(space, input, *set).phrase()
            )),
        }
    }
    let mut any_of: Vec<_> = cube.any_of.iter().map(of_membership).collect();
    any_of.sort();
    members.extend((!any_of.is_empty()).then(|| list(&any_of, "or")));
    members.sort();
    outsiders.sort();
    when.sort();
    (who(names, &members, &outsiders), when)
}

fn who(names: Option<Strings>, members: &[String], outsiders: &[String]) -> String {
    let groups = match members.len() {
        2 => format!("both {}", list(members, "and")),
        3.. => format!("all of {}", list(members, "and")),
        _ => list(members, "and"),
    };
    let users = |names: &[String], conjunction| match names {
        [name] => format!("user {name}"),
        _ => format!("users {}", list(names, conjunction)),
    };
    let mut exceptions = Vec::new();
    let named = match names {
        Some(names) if names.routes.is_empty() => Some(users(&names.listed, "and")),
        Some(names) if names.routes.iter().all(Vec::is_empty) => {
            let excluded: Vec<_> = names.excluded.iter().map(|name| shown(name)).collect();
            exceptions.extend((!excluded.is_empty()).then(|| users(&excluded, "and")));
            None
        }
        names => names.map(|names| format!("users whose name {}", names.phrase())),
    };
    let outsiders = (!outsiders.is_empty()).then(|| list(outsiders, "or"));
    let mut who = match (named, members.is_empty(), outsiders) {
        (None, true, outsiders) => {
            exceptions.extend(outsiders.map(|groups| format!("members of {groups}")));
            "everyone".to_owned()
        }
        (None, false, None) => format!("members of {groups}"),
        (None, false, Some(others)) => format!("members of {groups} who are not in {others}"),
        (Some(named), true, None) => named,
        (Some(named), true, Some(others)) => format!("{named}, if not in {others}"),
        (Some(named), false, None) => format!("{named}, if in {groups}"),
        (Some(named), false, Some(others)) => {
            format!("{named}, if in {groups} and not in {others}")
        }
    };
    if !exceptions.is_empty() {
        let but = if who == "everyone" {
            " but"
        } else {
            ", except"
        };
        who += &format!("{but} {}", exceptions.join(" and "));
    }
    who
}
