//! Finding the simplest request that reaches each value of a diagram.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::edge::Assignment;
use super::input::{Cause, Input, Undetermined};
use super::nodes::Node;
use super::{Diagram, Request, Set, Space};
use crate::model::{Session, Subject};

/// The inputs that one path through a diagram settles.
pub(super) type Path = Vec<(Input, Assignment)>;

/// How a node is reached most simply.
struct Arrival {
    cost: u64,
    /// The step that leads to it.
    last: Option<(Node, Assignment)>,
    /// The nearest earlier node whose own step is not an absent membership.
    earlier: Node,
}

/// The simplest paths to the leaves of one diagram.
pub(super) struct Search {
    arrivals: FxHashMap<Node, Arrival>,
    /// The simplest first.
    leaves: Vec<Node>,
}

impl Space {
    /// Dijkstra's search over the edges that real values take, until a leaf is `enough`.
    pub(super) fn search(&self, root: Node, enough: Option<Node>) -> Result<Search, Undetermined> {
        let start = Arrival {
            cost: 0,
            last: None,
            earlier: root,
        };
        let mut arrivals = FxHashMap::from_iter([(root, start)]);
        // The turn settles ties, so that the result does not depend on how nodes are numbered.
        let (mut open, mut turn) = (BinaryHeap::from([Reverse((0, 0, root))]), 0);
        let mut leaves = Vec::new();
        while let Some(Reverse((cost, _, node))) = open.pop() {
            let Some(arrival) = arrivals.get(&node).filter(|it| it.cost == cost) else {
                continue;
            };
            let Some(input) = self.input_at(node) else {
                match node {
                    Node::OVERFLOW => return Err(Cause::Bound.into()),
                    Node::IMPOSSIBLE => continue,
                    _ => leaves.push(node),
                }
                if Some(node) == enough {
                    break;
                }
                continue;
            };
            let says_nothing = matches!(&arrival.last, Some((from, Assignment::Flag(false)))
                if matches!(self.input_at(*from), Some(Input::Group(_) | Input::Netgroup(_))));
            let earlier = if says_nothing { arrival.earlier } else { node };
            for edge in self.edges(node).ok_or(Cause::Bound)?.iter() {
                let arrival = Arrival {
                    cost: cost + cost_of(&input, &edge.value),
                    last: Some((node, edge.value.clone())),
                    earlier,
                };
                turn += 1;
                let queued = Reverse((arrival.cost, turn, edge.target));
                match arrivals.entry(edge.target) {
                    Entry::Occupied(known) if known.get().cost <= arrival.cost => continue,
                    entry => _ = entry.insert_entry(arrival),
                }
                open.push(queued);
            }
        }
        Ok(Search { arrivals, leaves })
    }

    fn input_at(&self, node: Node) -> Option<Input> {
        let nodes = self.nodes.borrow();
        Some(nodes.input(nodes.branch(node)?.atom).clone())
    }

    /// The simplest path to `leaf`, without the memberships that it denies.
    pub(super) fn path(&self, search: &Search, leaf: Node) -> Path {
        let (mut path, mut node) = (Vec::new(), leaf);
        while let Some(Arrival {
            last: Some((from, value)),
            earlier,
            ..
        }) = search.arrivals.get(&node)
        {
            path.extend(self.input_at(*from).map(|input| (input, value.clone())));
            node = *earlier;
        }
        path.reverse();
        path
    }

    /// Each value that some request has, with the simplest such request; the simplest first.
    ///
    /// A request that [depends on](Request::depends_on) an unknown value is given only for a value
    /// that no other request has.
    pub fn examples<'d, T>(
        &self,
        diagram: &'d Diagram<T>,
    ) -> Result<Vec<(&'d T, Request)>, Undetermined> {
        let search = self.search(diagram.root, None)?;
        let example = |&leaf: &Node| {
            let value = diagram.values.get(leaf.as_leaf()?)?;
            Some((value, self.request(self.path(&search, leaf))))
        };
        Ok(search.leaves.iter().filter_map(example).collect())
    }

    /// The simplest request of `set`; `None` proves that there is none.
    pub fn example(&self, set: Set) -> Result<Option<Request>, Undetermined> {
        let search = self.search(set.0, Some(Node::TRUE))?;
        let is_found = search.leaves.contains(&Node::TRUE);
        Ok(is_found.then(|| self.request(self.path(&search, Node::TRUE))))
    }

    /// Whether it is proved that `set` has no request.
    pub fn is_empty(&self, set: Set) -> bool {
        let is_missed = |search: Search| !search.leaves.contains(&Node::TRUE);
        set == Set::NONE || self.search(set.0, Some(Node::TRUE)).is_ok_and(is_missed)
    }

    /// The value for `request`.
    pub fn value_at<'d, T>(
        &self,
        diagram: &'d Diagram<T>,
        request: &Request,
    ) -> Result<&'d T, Undetermined> {
        let (nodes, mut node) = (self.nodes.borrow(), diagram.root);
        while let Some(branch) = nodes.branch(node) {
            let input = nodes.input(branch.atom);
            node = match (request.passes(input, nodes.test_of(branch.atom)), input) {
                (Some(true), _) => branch.yes,
                (None, Input::Unknown(term)) => return Err(self.reason(*term)),
                _ => branch.no,
            };
        }
        let value = node.as_leaf().and_then(|leaf| diagram.values.get(leaf));
        Ok(value.ok_or(Cause::Bound)?)
    }

    /// Why it is not known of some requests whether they are in `set`, each reason once.
    pub fn reasons(&self, set: Set) -> Vec<Undetermined> {
        let reason = |input| match input {
            Input::Unknown(term) => Some(self.reason(term)),
            _ => None,
        };
        let mut reasons: Vec<_> = self.inputs(set).into_iter().filter_map(reason).collect();
        reasons.extend((set == Set::TOO_LARGE).then(|| Cause::Bound.into()));
        reasons.sort();
        reasons.dedup();
        reasons
    }

    fn request(&self, path: Path) -> Request {
        let mut request = Request::new(Session::Active);
        let (mut local, mut active) = (true, true);
        let (mut other_name, mut order) = (None, Vec::new());
        for (input, value) in path {
            let text = match &value {
                Assignment::Text(text) | Assignment::Other(text) => Some(text.to_string()),
                _ => None,
            };
            match (input, value) {
                (Input::Unknown(term), _) => {
                    request.depends_on.get_or_insert_with(|| self.reason(term));
                }
                (Input::Local, Assignment::Flag(is)) => local = is,
                (Input::Active, Assignment::Flag(is)) => active = is,
                (Input::HasSession, Assignment::Flag(has)) => request.has_session = Some(has),
                (Input::NoNewPrivileges, Assignment::Flag(is)) => request.no_new_privileges = is,
                (Input::User, Assignment::Other(_)) => other_name = text,
                (Input::User, _) => request.user = text,
                (Input::Uid, Assignment::Uid(uid)) => request.uid = Some(uid),
                (Input::Seat, _) => request.seat = text,
                (Input::SessionId, _) => request.session_id = text,
                (Input::SystemUnit, _) => request.system_unit = text,
                (Input::Detail(key), _) => {
                    request.details.extend(text.map(|it| (key.to_string(), it)))
                }
                (Input::Groups, Assignment::Groups(names)) => request.groups.extend(names),
                (Input::Group(name), Assignment::Flag(true)) => {
                    request.groups.push(name.to_string())
                }
                (Input::Netgroup(name), Assignment::Flag(true)) => {
                    request.netgroups.insert(name.to_string());
                }
                (Input::Precedes(pair), Assignment::Flag(precedes)) => order.push((pair, precedes)),
                (Input::Relation(relation), Assignment::Flag(true)) => {
                    let other = match &relation.other {
                        Input::Detail(key) => {
                            (request.details.entry(key.to_string())).or_insert("other".to_owned())
                        }
                        _ => (request.user)
                            .get_or_insert(other_name.take().unwrap_or("someone".to_owned())),
                    };
                    let value = [relation.prefix.as_str(), other, &relation.suffix].concat();
                    request.details.insert(relation.detail.to_string(), value);
                }
                (Input::Relation(relation), _) if relation.other == Input::User => {
                    request.user.get_or_insert_with(|| "somebody".to_owned());
                }
                _ => {}
            }
        }
        let mut seen = rustc_hash::FxHashSet::default();
        request.groups.retain(|name| seen.insert(name.clone()));
        // Ordering one pair can undo another, so it takes as many rounds as there are pairs.
        for (pair, precedes) in order.iter().cycle().take(order.len().pow(2)) {
            let groups = &mut request.groups;
            let place = |of: &super::Groups| groups.iter().position(|name| of.contains(name));
            if let [Some(first), Some(second)] = pair.each_ref().map(place)
                && (first < second) != *precedes
            {
                let later = groups.remove(first.max(second));
                groups.insert(first.min(second), later);
            }
        }
        request.session = match (local, active) {
            (true, true) => Session::Active,
            (true, false) => Session::Inactive,
            (false, true) => Session::Remote,
            (false, false) => Session::None,
        };
        request
    }
}

/// How much harder `value` makes a request to read and to try.
fn cost_of(input: &Input, value: &Assignment) -> u64 {
    match (input, value) {
        (Input::Unknown(_), _) => 1 << 32,
        (Input::Local, Assignment::Flag(false)) => 1,
        (Input::Active, Assignment::Flag(false)) => 2,
        (Input::HasSession, Assignment::Flag(false)) => 4,
        (Input::Local | Input::Active | Input::HasSession | Input::Precedes(_), _) => 0,
        (Input::User, Assignment::Other(_)) | (_, Assignment::Flag(false) | Assignment::Absent) => {
            0
        }
        (Input::User, _) => 12,
        (Input::Seat, Assignment::Text(seat) | Assignment::Other(seat)) if &**seat == "seat0" => 0,
        (_, Assignment::Uid(Subject::STAND_IN_UID)) => 0,
        (_, Assignment::Groups(names)) => 11 * names.len() as u64,
        (_, Assignment::Text(text)) if text.is_empty() => 12,
        (_, Assignment::Other(_)) => 11,
        _ => 10,
    }
}
