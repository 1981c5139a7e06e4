//! Conditions in words.

use std::fmt::Display;
use std::rc::Rc;

use super::cube::Cube;
use super::input::{Groups, Input, Pattern, Relation, Test, shown};
use super::nodes::Node;
use super::{Set, Space};
use crate::text::listing;

/// Exceptions that one phrase names before it counts the rest.
const MOST_EXCEPTIONS: usize = 8;

/// The ways through the patterns of one string that are put in words, besides a few for each pattern.
const MOST_ROUTES: usize = 100;

/// How to give the names and values that a condition is not for. Those that it is for are always
/// named, since one of them may be the grant that a reader is looking for.
#[derive(Clone, Copy)]
pub(super) enum Exceptions {
    Named,
    Counted,
}

impl Exceptions {
    fn most(self) -> usize {
        match self {
            Self::Named => usize::MAX,
            Self::Counted => MOST_EXCEPTIONS,
        }
    }

    fn list(self, names: &[impl AsRef<str>], conjunction: &str) -> String {
        listing(names, conjunction, self.most())
    }
}

fn list(names: &[impl AsRef<str>], conjunction: &str) -> String {
    listing(names, conjunction, usize::MAX)
}

/// `phrases`, which are about to be joined by "and", with brackets around each whose "or" could be
/// read as reaching into another.
fn bracketed(phrases: Vec<Phrase>) -> Vec<String> {
    let count = phrases.len();
    let bracket = |(place, Phrase { text, has_clauses }): (usize, Phrase)| {
        let has_open_list = place + 1 < count && text.contains(" or ");
        match count > 1 && (has_clauses || has_open_list) {
            true => format!("({text})"),
            false => text,
        }
    };
    phrases.into_iter().enumerate().map(bracket).collect()
}

/// One of the things that a condition requires.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Phrase {
    text: String,
    /// Whether it has several clauses, of which any one will do.
    has_clauses: bool,
}

impl From<String> for Phrase {
    fn from(text: String) -> Self {
        let has_clauses = false;
        Self { text, has_clauses }
    }
}

/// What follows the name of a string that takes `steps` and is none of `others`.
pub(super) fn of_route(steps: &[(Rc<Pattern>, bool)], others: &[&str]) -> String {
    clauses(steps, others, Exceptions::Named).join(" and ")
}

fn clauses(steps: &[(Rc<Pattern>, bool)], others: &[&str], exceptions: Exceptions) -> Vec<String> {
    let (matched, failed): (Vec<_>, Vec<_>) = steps.iter().partition(|(_, matches)| *matches);
    let can_match = |(pattern, _): &&(Rc<Pattern>, bool)| {
        (matched.iter()).all(|(other, _)| other.language.has_string(true, &pattern.language))
    };
    let failed = failed.into_iter().filter(can_match);
    let mut failed = Vec::from_iter(failed.map(|(pattern, _)| pattern.negative.clone()));
    if failed.len() > exceptions.most() {
        let rest = failed.split_off(2).len();
        failed.push(format!("matches none of {rest} more patterns"));
    }
    let others: Vec<_> = others.iter().map(|it| shown(it)).collect();
    let others = (!others.is_empty()).then(|| format!("is not {}", exceptions.list(&others, "or")));
    let matched = matched.iter().map(|(pattern, _)| pattern.positive.clone());
    matched.chain(failed).chain(others).collect()
}

/// A set of values of one string.
#[derive(Default)]
struct Strings {
    listed: Vec<String>,
    /// The constants that would otherwise be in it through `routes`.
    excluded: Vec<Rc<str>>,
    routes: Vec<Vec<(Rc<Pattern>, bool)>>,
    has_more_routes: bool,
    absent: Option<bool>,
}

impl Strings {
    fn of(space: &Space, input: &Input, set: Set) -> Self {
        let (nodes, mut strings) = (space.nodes.borrow(), Self::default());
        let mut open = vec![(set.0, Vec::new())];
        let most = MOST_ROUTES + 4 * nodes.reachable(set.0).count();
        while let Some((node, mut steps)) = open.pop() {
            if strings.routes.len() > most {
                strings.has_more_routes = true;
                break;
            }
            let Some(branch) = nodes.branch(node) else {
                strings.routes.extend((node == Node::TRUE).then_some(steps));
                continue;
            };
            let is_in = branch.yes == Node::TRUE;
            match nodes.test_of(branch.atom) {
                Test::Matches(pattern) => {
                    let matching = (branch.yes != Node::FALSE).then(|| {
                        let step = (pattern.clone(), true);
                        (branch.yes, steps.iter().cloned().chain([step]).collect())
                    });
                    // "A, or else B" needs no "not A" beside B.
                    steps.extend((!is_in).then(|| (pattern.clone(), false)));
                    open.push((branch.no, steps));
                    open.extend(matching);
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

    /// What must hold of the string, which is called `name`.
    fn phrase(&self, name: impl Display, exceptions: Exceptions) -> Phrase {
        let mut options = Vec::new();
        options.extend((self.absent == Some(true)).then(|| vec!["is absent".to_owned()]));
        if !self.listed.is_empty() {
            options.push(vec![format!("is {}", list(&self.listed, "or"))]);
        }
        for steps in &self.routes {
            let takes_route = |value: &&Rc<str>| {
                (steps.iter())
                    .all(|(pattern, matches)| pattern.language.contains(value) == *matches)
            };
            let others = Vec::from_iter(self.excluded.iter().filter(takes_route).map(|it| &**it));
            let needs_set = self.absent == Some(false) && steps.iter().all(|(_, matches)| !matches);
            let is_set = needs_set.then(|| "is set".to_owned());
            options.push(
                is_set
                    .into_iter()
                    .chain(clauses(steps, &others, exceptions))
                    .collect(),
            );
        }
        options.extend((self.has_more_routes).then(|| vec!["has further values".to_owned()]));
        let has_clauses = options.len() > 1;
        let option = |clauses: &Vec<String>| match has_clauses && clauses.len() > 1 {
            true => format!("({})", clauses.join(" and ")),
            false => clauses.join(" and "),
        };
        let options = Vec::from_iter(options.iter().map(option));
        Phrase {
            text: format!("{name} {}", options.join(" or ")),
            has_clauses,
        }
    }
}

fn of_uids(space: &Space, set: Set) -> Phrase {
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
    Phrase {
        text: format!("the uid is {}", list(&ranges, "or")),
        has_clauses: ranges.len() > 1,
    }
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
pub(super) fn of_cube(space: &Space, cube: &Cube, exceptions: Exceptions) -> (String, Vec<String>) {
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
            (Input::HasSession, _) => when.push(match holds {
                true => "the process has a session id".to_owned().into(),
                false => "the process has no seat or session id".to_owned().into(),
            }),
            (Input::NoNewPrivileges, _) => when.push(format!("{input} is {holds}").into()),
            (Input::Relation(relation), _) => when.push(of_relation(relation, holds).into()),
            (Input::Precedes(pair), _) => {
                let [first, second] = pair.each_ref().map(of_groups);
                let order = if holds { "before" } else { "after" };
                when.push(format!("{first} comes {order} {second} among the user's groups").into());
            }
            (Input::Detail(key), _) if is_related(key) => {}
            _ => when.push(Strings::of(space, input, *set).phrase(input, exceptions)),
        }
    }
    let mut any_of: Vec<_> = cube.any_of.iter().map(of_membership).collect();
    any_of.sort();
    members.extend(
        (!any_of.is_empty()).then(|| match any_of.len() > 1 && !members.is_empty() {
            true => format!("({})", list(&any_of, "or")),
            false => list(&any_of, "or"),
        }),
    );
    members.sort_by_key(|it| (it.starts_with('('), it.clone()));
    outsiders.sort();
    when.sort();
    (
        who(names, &members, &outsiders, exceptions),
        bracketed(when),
    )
}

fn who(
    names: Option<Strings>,
    members: &[String],
    outsiders: &[String],
    style: Exceptions,
) -> String {
    let groups = match members.len() {
        2 => format!("both {}", list(members, "and")),
        3.. => format!("all of {}", list(members, "and")),
        _ => list(members, "and"),
    };
    let users = |names: &[String], style: Exceptions| match names {
        [name] => format!("user {name}"),
        _ => format!("users {}", style.list(names, "and")),
    };
    let mut exceptions = Vec::new();
    let named = match names {
        Some(names) if names.routes.is_empty() => Some(users(&names.listed, Exceptions::Named)),
        Some(names) if names.routes.iter().all(Vec::is_empty) => {
            let excluded: Vec<_> = names.excluded.iter().map(|name| shown(name)).collect();
            exceptions.extend((!excluded.is_empty()).then(|| users(&excluded, style)));
            None
        }
        names => names.map(|names| names.phrase("users whose name", style).text),
    };
    let outsiders = (!outsiders.is_empty()).then(|| style.list(outsiders, "or"));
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
