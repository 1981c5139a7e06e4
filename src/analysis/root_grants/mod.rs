//! The verdict on root for each grant, by the catalogue of mechanisms.

mod sets;
#[cfg(test)]
mod tests;

use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

use super::sets::{Diagram, Request, Set, Space, Undetermined};
use crate::authority::actions::{Action, Actions};
use crate::mechanism::{HostFacts, RootVerdict, classes, kept};
use sets::ClassSets;

const BEYOND_CATALOGUE: RootVerdict = RootVerdict::NotAssessed {
    why: "only a version newer than the catalogue can make such a request",
    has_free_arguments: false,
};

/// Finds the grants that amount to root on one host, and those that are not assessed.
pub struct RootFinder<'a> {
    space: &'a Space,
    host: &'a HostFacts,
    actions: &'a Actions,
    sets: ClassSets<'a>,
}

/// The gravest verdict on any request of one grant.
pub struct Assessment<T = ()> {
    pub grant: T,
    pub verdict: RootVerdict,
    /// The requests that have this verdict for this reason, among those of all the grants.
    pub requests: Set,
    /// One of them that is this grant's. The evaluator has not seen it.
    pub example: Request,
}

pub struct Assessments<T> {
    /// A grant that is not here has no known way, unless something is `undetermined`.
    pub found: Vec<Assessment<T>>,
    pub undetermined: Option<Undetermined>,
}

impl<T> Assessment<T> {
    /// Lower for a graver one: root before "not assessed", then what is certain, then what is open
    /// without an upgrade.
    pub fn gravity(&self) -> (bool, bool, Option<u32>) {
        let way = self.verdict.way();
        let is_doubtful = self.example.depends_on.is_some();
        (
            way.is_none(),
            is_doubtful,
            way.and_then(|it| it.needs_systemd),
        )
    }
}

impl<'a> RootFinder<'a> {
    /// `actions` are those that `host` has.
    pub fn new(space: &'a Space, host: &'a HostFacts, actions: &'a Actions) -> Self {
        let sets = ClassSets::new(space, host, actions);
        Self {
            space,
            host,
            actions,
            sets,
        }
    }

    /// Assesses each value of `grants`, which has one for every request for `action` that needs no
    /// administrator. `is_kept` tells those whose result is `auth_self_keep`.
    pub fn assess<T: Clone + Eq + Hash>(
        &self,
        action: &Action,
        grants: &Diagram<Option<T>>,
        is_kept: impl Fn(&T) -> bool,
    ) -> Assessments<T> {
        let space = self.space;
        let granted = space.filter(grants, Option::is_some);
        let keeping = space.filter(grants, |it| it.as_ref().is_some_and(&is_kept));
        let mut open: FxHashSet<_> = grants.values().iter().flatten().collect();
        let (mut found, mut undetermined) = (Vec::<Assessment<T>>::new(), None);
        let mut places = FxHashMap::default();
        for (verdict, requests) in self.verdicts(action, granted, keeping) {
            let within = space.zip(grants, &requests.into(), |grant, &is_in| {
                grant.clone().filter(|it| is_in && open.contains(it))
            });
            let examples = space.examples(&within).unwrap_or_else(|reason| {
                undetermined.get_or_insert(reason);
                Vec::new()
            });
            for (grant, example) in examples {
                let Some(grant) = grant else { continue };
                let new = Assessment {
                    grant: grant.clone(),
                    verdict: verdict.clone(),
                    requests,
                    example: with_one_program(space, &within, example),
                };
                if let (_, false, None) = new.gravity() {
                    open.remove(grant);
                }
                let place = *places.entry(grant.clone()).or_insert(found.len());
                match found.get_mut(place) {
                    Some(known) if known.gravity() <= new.gravity() => {}
                    Some(known) => *known = new,
                    None => found.push(new),
                }
            }
            // The later classes take large automata.
            if open.is_empty() {
                break;
            }
        }
        Assessments {
            found,
            undetermined,
        }
    }

    /// Assesses one grant of the requests `granted`. `None` means that it has no known way.
    pub fn assess_set(
        &self,
        action: &Action,
        granted: Set,
        is_kept: bool,
    ) -> Result<Option<Assessment>, Undetermined> {
        let grants = self
            .space
            .map(&granted.into(), |&is: &bool| is.then_some(()));
        let mut assessed = self.assess(action, &grants, |()| is_kept);
        match (assessed.found.pop(), assessed.undetermined) {
            (Some(found), _) if found.verdict.way().is_some() => Ok(Some(found)),
            (_, Some(reason)) => Err(reason),
            (found, None) => Ok(found),
        }
    }

    /// The gravest verdict on `yes` for the requests `granted`, on `action` or one that it implies.
    /// The action that has this verdict comes with it.
    pub fn assess_with_implied(
        &self,
        action: &'a Action,
        granted: Set,
    ) -> Result<Option<(&'a Action, Assessment)>, Undetermined> {
        let actions = self.actions;
        let is_implied = |it: &&Action| actions.impliers(&it.id).any(|by| by.id == action.id);
        let mut found = Vec::new();
        for action in std::iter::once(action).chain(actions.iter().filter(is_implied)) {
            found.extend(
                self.assess_set(action, granted, false)?
                    .map(|it| (action, it)),
            );
        }
        Ok(found.into_iter().min_by_key(|(_, it)| it.gravity()))
    }

    /// The requests of `set` that take its most direct way to root, if it may have one.
    pub fn taking_a_way(&self, action: &Action, set: Set) -> Option<Set> {
        let (verdict, requests) = self.verdicts(action, set, Set::NONE).next()?;
        verdict.way().map(|_| requests)
    }

    /// Each verdict that some of `granted` may have, with those requests; the ways to root first.
    /// `keeping` are the requests that get `auth_self_keep`.
    fn verdicts(
        &self,
        action: &Action,
        granted: Set,
        keeping: Set,
    ) -> impl Iterator<Item = (RootVerdict, Set)> {
        let space = self.space;
        let mut rest = self.sets.as_asked(action, granted);
        let mut keeping = Some(space.and(rest, keeping)).filter(|&it| !space.is_empty(it));
        let mut newer = self.sets.beyond_catalogue(action, rest);
        let programs = self.sets.named_programs(action, granted);
        let classes = (!space.is_empty(rest)).then(|| classes(action, self.host));
        let mut classes = classes.into_iter().flatten().peekable();
        std::iter::from_fn(move || {
            loop {
                let is_way = classes
                    .peek()?
                    .verdict
                    .as_ref()
                    .is_some_and(|it| it.way().is_some());
                if !is_way
                    && let Some(requests) = keeping.take()
                    && self.has_open_way(action)
                {
                    return Some((kept(), requests));
                }
                if classes.peek()?.verdict.is_none()
                    && let Some(requests) = newer.take()
                {
                    return Some((BEYOND_CATALOGUE, requests));
                }
                let class = classes.next()?;
                match (self.sets.within(rest, &class, &programs), class.verdict) {
                    (None, _) => {}
                    (Some(requests), Some(verdict)) => return Some((verdict, requests)),
                    (Some(_), None) if class.tests.is_empty() => return None,
                    (Some(harmless), None) => rest = space.minus(rest, harmless),
                }
            }
        })
    }

    /// Whether any request for `action` amounts to root without an upgrade.
    fn has_open_way(&self, action: &Action) -> bool {
        let all = self.sets.as_asked(action, Set::ALL);
        let programs = self.sets.named_programs(action, all);
        classes(action, self.host).any(|class| {
            let way = class.verdict.as_ref().and_then(RootVerdict::way);
            way.is_some_and(|it| it.needs_systemd.is_none())
                && self.sets.within(all, &class, &programs).is_some()
        })
    }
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
