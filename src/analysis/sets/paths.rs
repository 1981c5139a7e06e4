//! The ways through the tests of one input that some value really takes.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::atoms::Atom;
use super::edge::{Assignment, Edge};
use super::input::{Groups, Input, Pattern, Term, Test};
use super::nodes::{Branch, Node};
use super::space::{domain, is_name};
use super::{Language, Set, Space, words};
use crate::model::Subject;

/// Branches that are followed through the patterns of one input, besides a few for each pattern.
const MOST_BRANCHES: usize = 3000;

/// Automata that one space builds to follow them; a large one counts as several.
const MOST_PRODUCTS: usize = 100_000;

/// The patterns that a value matches or does not, and the node that this leads to.
struct Route {
    /// A pattern that cannot match together with one that does may be left out.
    steps: Vec<(Rc<Pattern>, bool)>,
    /// The test of each step.
    atoms: Vec<Atom>,
    /// The strings that match the patterns which they must. For groups, all names.
    matching: Language,
    has_matched: bool,
    target: Node,
}

impl Route {
    /// The patterns that must not match.
    fn failed(&self) -> impl Iterator<Item = &Language> {
        let failed = self.steps.iter().filter(|(_, matches)| !matches);
        failed.map(|(pattern, _)| &pattern.language)
    }

    /// The strings that take it; for groups, the names that match no failed pattern.
    fn language(&self) -> Option<Language> {
        (self.failed()).try_fold(self.matching.clone(), |rest, it| rest.without(it))
    }
}

impl Space {
    /// The edges from `node`, which is the first test of its input on some path.
    pub(super) fn edges(&self, node: Node) -> Option<Rc<[Edge]>> {
        let (branch, input, test) = {
            let nodes = self.nodes.borrow();
            let branch = nodes.branch(node)?;
            (
                branch,
                nodes.input(branch.atom).clone(),
                nodes.test_of(branch.atom).clone(),
            )
        };
        let edge = |value, target| Edge { value, target };
        if test == Test::Holds {
            let (no, yes) = (Assignment::Flag(false), Assignment::Flag(true));
            return Some(Rc::new([edge(no, branch.no), edge(yes, branch.yes)]));
        }
        // The edges for groups depend on the groups that are named, of which there may be new ones.
        if let Some(known) = self
            .edges
            .borrow()
            .known
            .get(&node)
            .filter(|_| input != Input::Groups)
        {
            return known.clone();
        }
        let edges = match input {
            Input::Uid => Some(self.uid_edges(node, branch.atom)),
            Input::Groups => self.group_edges(node, branch.atom),
            _ => self.string_edges(node, branch.atom, &input),
        };
        let edges = edges.map(Rc::from);
        self.edges.borrow_mut().known.insert(node, edges.clone());
        edges
    }

    /// The tests for equality from `node` on, and where each leads.
    fn constants(&self, mut node: Node, atom: Atom) -> Vec<(Option<Rc<str>>, Node)> {
        let (nodes, mut constants) = (self.nodes.borrow(), Vec::new());
        while let Some(branch) = nodes.branch_beside(node, atom)
            && let Test::Equals(value) = nodes.test_of(branch.atom)
        {
            constants.push((value.clone(), branch.yes));
            node = branch.no;
        }
        // In the order in which they were first met.
        constants.reverse();
        constants
    }

    fn routes(&self, node: Node, atom: Atom, input: &Input) -> Option<Vec<Route>> {
        let nodes = self.nodes.borrow();
        let mut open = vec![Route {
            steps: Vec::new(),
            atoms: Vec::new(),
            matching: domain(input),
            has_matched: false,
            target: nodes.past_equalities(node, atom),
        }];
        let mut routes = Vec::new();
        for _ in 0..MOST_BRANCHES + 8 * nodes.atoms.pattern_count(atom) {
            let Some(mut route) = open.pop() else {
                return Some(routes);
            };
            let Some(Branch { atom, yes, no }) = nodes.branch_beside(route.target, atom) else {
                routes.push(route);
                continue;
            };
            let Test::Matches(pattern) = nodes.test_of(atom) else {
                return None;
            };
            let matching = match input {
                Input::Groups => route.matching.clone(),
                _ if !route.has_matched => self.values(input, pattern)?,
                _ => self.product(|| route.matching.intersection(&pattern.language))?,
            };
            if !matching.is_empty() {
                let level = |&it: &Atom| nodes.atoms.level(it);
                let place = |it: &Atom| route.atoms.binary_search_by_key(&level(it), level).ok();
                let kept: Vec<_> = match nodes.atoms.compatible(atom) {
                    Some(compatible) => compatible.iter().filter_map(place).collect(),
                    None => (0..route.atoms.len()).collect(),
                };
                let steps = kept.iter().filter_map(|&it| route.steps.get(it).cloned());
                let atoms = kept.iter().filter_map(|&it| route.atoms.get(it).copied());
                open.push(Route {
                    steps: steps.chain([(pattern.clone(), true)]).collect(),
                    atoms: atoms.chain([atom]).collect(),
                    matching,
                    has_matched: true,
                    target: yes,
                });
            }
            route.steps.push((pattern.clone(), false));
            route.atoms.push(atom);
            open.push(Route {
                target: no,
                ..route
            });
        }
        None
    }

    /// The strings of `pattern` that `input` can be.
    fn values(&self, input: &Input, pattern: &Pattern) -> Option<Language> {
        if !is_name(input) {
            return Some(pattern.language.clone());
        }
        if let Some(known) = self.edges.borrow().names.get(&pattern.term) {
            return Some(known.clone());
        }
        let names = self.product(|| domain(input).intersection(&pattern.language))?;
        (self.edges.borrow_mut().names).insert(pattern.term, names.clone());
        Some(names)
    }

    fn string_edges(&self, node: Node, atom: Atom, input: &Input) -> Option<Vec<Edge>> {
        let constants = self.constants(node, atom);
        let mut taken: FxHashSet<&str> = constants
            .iter()
            .filter_map(|(it, _)| it.as_deref())
            .collect();
        // No rule runs for root.
        let is_root = |value: &str| *input == Input::User && value == "root";
        taken.extend((*input == Input::User).then_some("root"));
        let mut edges = Vec::new();
        if input.is_optional() && constants.iter().all(|(value, _)| value.is_some()) {
            edges.push(Edge {
                value: Assignment::Absent,
                target: self.nodes.borrow().follow_patterns(node, atom, None),
            });
        }
        for (value, target) in constants.iter().cloned() {
            let value = match value {
                Some(value) if is_root(&value) => continue,
                Some(value) => Assignment::Text(value),
                None => Assignment::Absent,
            };
            edges.push(Edge { value, target });
        }
        let usual = match input {
            Input::Seat => "seat0",
            Input::SessionId => "1",
            Input::SystemUnit => "other.service",
            Input::User => "someone",
            _ => "other",
        };
        for route in self.routes(node, atom, input)? {
            let (failed, target) = (Vec::from_iter(route.failed()), route.target);
            let example = self.example_beside(&route.matching, &failed, usual, &taken)?;
            let value = example.map(|text| match route.steps.is_empty() {
                true => Assignment::Other(text.into()),
                false => Assignment::Text(text.into()),
            });
            edges.extend(value.map(|value| Edge { value, target }));
        }
        Some(edges)
    }

    fn uid_edges(&self, node: Node, atom: Atom) -> Vec<Edge> {
        let (nodes, mut edges) = (self.nodes.borrow(), Vec::new());
        let mut open = vec![(node, i64::from(i32::MIN), i64::from(i32::MAX))];
        while let Some((node, low, high)) = open.pop() {
            if let Some(branch) = nodes.branch_beside(node, atom)
                && let Test::Below(bound) = *nodes.test_of(branch.atom)
            {
                let halves = [
                    (branch.yes, low, high.min(bound - 1)),
                    (branch.no, low.max(bound), high),
                ];
                open.extend(halves.into_iter().filter(|(_, low, high)| low <= high));
                continue;
            }
            // 0 is root, and -1 is no uid.
            let mut candidates = [i64::from(Subject::STAND_IN_UID), high, low].into_iter();
            let uid = candidates.find(|uid| (low..=high).contains(uid) && !matches!(uid, -1 | 0));
            edges.extend(uid.map(|uid| Edge {
                value: Assignment::Uid(uid as u32),
                target: node,
            }));
        }
        edges
    }

    fn group_edges(&self, node: Node, atom: Atom) -> Option<Vec<Edge>> {
        let mut edges = Vec::new();
        'routes: for route in self.routes(node, atom, &Input::Groups)? {
            let allowed = self.product(|| route.language())?;
            let name = |input| match input {
                Input::Group(name) => Some(name),
                _ => None,
            };
            let inputs = self.inputs(Set(route.target));
            let named: Vec<_> = inputs.into_iter().filter_map(name).collect();
            let taken: FxHashSet<&str> = named.iter().map(|name| &**name).collect();
            let member = |name: &&str| self.equals(Input::Groups, name);
            let excluded = taken.iter().filter(|name| !allowed.contains(name));
            let mut possible = self.not(self.any(excluded.map(member)));
            let matched = route.steps.iter().filter(|(_, matches)| *matches);
            let mut wanted: Vec<_> = matched
                .map(|(pattern, _)| allowed.intersection(&pattern.language))
                .collect::<Option<_>>()?;
            // Every user has a primary group.
            wanted.extend(wanted.is_empty().then(|| allowed.clone()));
            let mut groups = Vec::new();
            for language in wanted {
                match self.example_beside(&language, &[], "other", &taken)? {
                    Some(name) => groups.push(name),
                    None if language.is_empty() => continue 'routes,
                    None => {
                        let fitting = taken.iter().filter(|name| language.contains(name));
                        possible = self.and(possible, self.any(fitting.map(member)));
                    }
                }
            }
            let target =
                (self.nodes.borrow_mut()).choose(possible.0, route.target, Node::IMPOSSIBLE);
            edges.push(Edge {
                value: Assignment::Groups(groups),
                target,
            });
        }
        Some(edges)
    }

    /// Splits the group names that `node` tests first, as `input`, into classes that it treats
    /// alike, each with the node that follows.
    pub(super) fn classes(&self, node: Node, input: &Input) -> Option<Vec<(Groups, Node)>> {
        let first = self.nodes.borrow().branch(node).map(|branch| branch.atom);
        let Some(atom) = first.filter(|&atom| self.nodes.borrow().input(atom) == input) else {
            let any = self.regex("", ["is anything", "is nothing"], "")?;
            return Some(vec![(Groups::Matching(any), node)]);
        };
        let constants = self.constants(node, atom);
        let named = |(name, target): &(Option<Rc<str>>, Node)| {
            Some((Groups::Named(name.clone()?), *target))
        };
        let mut classes: Vec<_> = constants.iter().filter_map(named).collect();
        for route in self.routes(node, atom, input)? {
            if route.target == Node::FALSE {
                continue;
            }
            let allowed = self.product(|| route.language())?;
            let names = constants.iter().filter_map(|(name, _)| name.as_deref());
            let mut others: Vec<_> = names.filter(|name| allowed.contains(name)).collect();
            others.sort_unstable();
            let pattern = match &route.steps[..] {
                [(pattern, true)] if others.is_empty() => pattern.clone(),
                steps => self.pattern(Term::of((steps, &others)), || {
                    let language = allowed.without(&Language::of(others.iter().copied())?)?;
                    let words = words::of_route(steps, &others);
                    Some((
                        language,
                        [words.clone(), format!("is not one that {words}")],
                    ))
                })?,
            };
            classes.push((Groups::Matching(pattern), route.target));
        }
        Some(classes)
    }

    /// The classes of group names that `diagram`, which tests only [`Input::EachGroup`], gives a
    /// value, each with that value. `None` if they are too many.
    pub fn group_classes<'d, T>(
        &self,
        diagram: &'d super::Diagram<T>,
    ) -> Option<Vec<(Groups, &'d T)>> {
        let classes = self.classes(diagram.root, &Input::EachGroup)?.into_iter();
        let with_value =
            |(groups, leaf): (_, Node)| Some((groups, diagram.values.get(leaf.as_leaf()?)?));
        classes.map(with_value).collect()
    }

    /// Builds an automaton, unless the space has built too many.
    fn product(&self, build: impl FnOnce() -> Option<Language>) -> Option<Language> {
        let mut edges = self.edges.borrow_mut();
        let language = (edges.products < MOST_PRODUCTS).then(build).flatten();
        edges.products += 1 + language
            .as_ref()
            .map_or(MOST_PRODUCTS / 100, Language::effort);
        language
    }

    /// A string of `language` that is in none of `failed` and none of `taken`; `usual` if that will
    /// do. Only what an example runs into is subtracted, as most of a long list is never in the way.
    /// The outer `None` means that a bound was reached.
    fn example_beside(
        &self,
        language: &Language,
        failed: &[&Language],
        usual: &str,
        taken: &FxHashSet<&str>,
    ) -> Option<Option<String>> {
        let mut rest = language.clone();
        let mut first = language.contains(usual).then(|| usual.to_owned());
        while let Some(example) = first.take().or_else(|| rest.example()) {
            rest = match failed.iter().find(|it| it.contains(&example)) {
                Some(failed) => self.product(|| rest.without(failed))?,
                None if taken.contains(example.as_str()) => {
                    self.product(|| rest.without(&Language::of([example.as_str()])?))?
                }
                None => return Some(Some(example)),
            };
        }
        Some(None)
    }
}
