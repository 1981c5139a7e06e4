//! A diff for people: each fact once, with the actions that it is true of.
//!
//! The changes of an action are first joined by what the requests get now, whatever they got before.
//! A condition may then be widened by requests that had that result already, where this lets it
//! stand for several.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{AdministratorSet, Change, ChangedAction, Comparison, Direction, Transition};
use crate::analysis::Analysis;
use crate::analysis::sets::{Condition, Input, Set, Space};
use crate::model::{Authorization, Session};

/// The changes of one action are told by who is concerned alone if they take more conditions or
/// characters than this, and that is at most half as long.
const MOST_CONDITIONS: usize = 4;
const MOST_CHARACTERS: usize = 400;

/// How many of the most frequent conditions may stand for the narrower ones of other actions.
const MOST_SHARED: usize = 16;

/// What happens to some requests.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Effect {
    /// Others may authenticate as administrators: these before, and these after.
    Administrators(Direction, [Rc<AdministratorSet>; 2]),
    /// They get this result, the most permissive first. `None` means that the action is gone.
    Result(Direction, Reverse<Option<Authorization>>),
}

/// Facts that are true of the same actions.
#[derive(Debug)]
pub struct Section {
    /// Places in [`Diff::actions`](super::Diff::actions), in order.
    pub actions: Vec<usize>,
    pub effect: Effect,
    pub facts: Vec<Fact>,
}

#[derive(Debug)]
pub struct Fact {
    pub condition: Rc<Condition>,
    /// What those of its requests that change had before, the least permissive first.
    pub before: BTreeSet<Option<Authorization>>,
}

/// Every change of a diff is within a fact of a section that has its action and its effect.
#[derive(Debug, Default)]
pub struct Summary {
    pub sections: Vec<Section>,
    /// Whether a fact is also about requests that do not change.
    pub is_widened: bool,
}

impl Effect {
    /// A transition can change both the result and the administrators.
    pub fn all_of(transition: &Transition) -> impl Iterator<Item = Self> {
        let Transition { before, after, .. } = transition;
        let [old, new] = [before, after].map(|it| it.result.unwrap_or(Authorization::No));
        let direction = |is_looser| match is_looser {
            true => Direction::Looser,
            false => Direction::Stricter,
        };
        let admin_sets = before
            .administrators
            .clone()
            .zip(after.administrators.clone());
        let administrators = admin_sets.map(|(before, after)| {
            Self::Administrators(direction(after.gains_on(&before)), [before, after])
        });
        let result = (old != new || administrators.is_none())
            .then(|| Self::Result(direction(new > old), Reverse(after.result)));
        administrators.into_iter().chain(result)
    }

    pub fn direction(&self) -> Direction {
        match *self {
            Self::Administrators(direction, _) | Self::Result(direction, _) => direction,
        }
    }
}

/// The changes of one action that have one effect.
struct Changed {
    action: usize,
    /// The requests that had each result before.
    before: Vec<(Option<Authorization>, Set)>,
    /// The requests that change.
    exact: Set,
    /// These, and those of which the effect is true without a change.
    allowed: Set,
    conditions: Rc<[Rc<Condition>]>,
}

/// What tells conditions apart.
type Key = (Set, Vec<Session>, String);

fn key(condition: &Condition) -> Key {
    (
        condition.set,
        condition.sessions.clone(),
        condition.to_string(),
    )
}

impl Summary {
    pub fn of(comparison: &Comparison, actions: &[ChangedAction]) -> Self {
        let mut by_effect = BTreeMap::<_, BTreeMap<_, Vec<&Change>>>::new();
        for (place, action) in actions.iter().enumerate() {
            for change in &action.changes {
                // The set of such a change does not say whose it is, so it is joined only with theirs.
                let is_apart = change.is_of_account || change.condition.set == Set::NONE;
                let whose = is_apart.then_some(&change.condition.who);
                for effect in Effect::all_of(&change.transition) {
                    let of_effect = by_effect.entry((effect, whose)).or_default();
                    of_effect
                        .entry((place, &*action.id))
                        .or_default()
                        .push(change);
                }
            }
        }
        let mut writer = Writer {
            comparison,
            space: comparison.space(),
            conditions: FxHashMap::default(),
        };
        let mut summary = Self::default();
        for ((effect, whose), changes) in by_effect {
            let describe =
                |(action, changes): (_, Vec<_>)| writer.changed(action, &effect, whose, &changes);
            let mut changed = Vec::from_iter(changes.into_iter().map(describe));
            writer.share_conditions(&mut changed);
            summary.add(writer.space, &effect, &changed);
        }
        summary
    }

    /// Adds a section for each set of actions that share a condition.
    fn add(&mut self, space: &Space, effect: &Effect, changed: &[Changed]) {
        let (mut places, mut facts) = (FxHashMap::default(), Vec::<(Vec<usize>, Fact)>::new());
        let mut results_within = FxHashMap::default();
        for it in changed {
            for condition in it.conditions.iter() {
                let place = *places.entry(Rc::as_ptr(condition)).or_insert(facts.len());
                if place == facts.len() {
                    let (condition, before) = (condition.clone(), BTreeSet::new());
                    facts.push((Vec::new(), Fact { condition, before }));
                }
                let Some((actions, fact)) = facts.get_mut(place) else {
                    continue;
                };
                actions.push(it.action);
                let before = results_within
                    .entry((place, &it.before))
                    .or_insert_with(|| {
                        let requests = condition.requests(space);
                        self.is_widened |= matches!(effect, Effect::Result(..))
                            && !space.is_empty(space.minus(requests, it.exact));
                        let meets = |set| {
                            requests == Set::NONE || !space.is_empty(space.and(requests, set))
                        };
                        Vec::from_iter(it.before.iter().filter(|it| meets(it.1)).map(|it| it.0))
                    });
                fact.before.extend(before.iter());
            }
        }
        let mut sections = BTreeMap::<_, Vec<_>>::new();
        for (actions, fact) in facts {
            sections.entry(actions).or_default().push(fact);
        }
        (self.sections).extend(sections.into_iter().map(|(actions, facts)| Section {
            actions,
            effect: effect.clone(),
            facts,
        }));
    }
}

struct Writer<'c, 'a> {
    comparison: &'c Comparison<'a>,
    space: &'a Space,
    conditions: FxHashMap<Set, Option<Rc<[Rc<Condition>]>>>,
}

impl Writer<'_, '_> {
    fn conditions(&mut self, set: Set) -> Option<Rc<[Rc<Condition>]>> {
        let all = || {
            Some(
                self.space
                    .conditions(set)
                    .ok()?
                    .into_iter()
                    .map(Rc::new)
                    .collect(),
            )
        };
        self.conditions.entry(set).or_insert_with(all).clone()
    }

    fn changed(
        &mut self,
        (action, id): (usize, &str),
        effect: &Effect,
        whose: Option<&String>,
        changes: &[&Change],
    ) -> Changed {
        let space = self.space;
        let mut before = BTreeMap::<_, Vec<_>>::new();
        for it in changes {
            let sets = before.entry(it.transition.before.result).or_default();
            sets.push(it.condition.requests(space));
        }
        let before = Vec::from_iter(before.into_iter().map(|(it, sets)| (it, space.any(sets))));
        let exact = space.any(before.iter().map(|&(_, set)| set));
        let (allowed, conditions) = match whose {
            Some(who) => {
                let rename = |it: &Rc<Condition>| {
                    let mut own = Condition::clone(it);
                    own.rename(who.clone());
                    Rc::new(own)
                };
                let joined = self.conditions(exact).filter(|it| !it.is_empty());
                (exact, joined.map(|it| it.iter().map(rename).collect()))
            }
            None => {
                let allowed = space.or(exact, self.true_without_change(id, effect));
                (allowed, self.shortest(exact, allowed))
            }
        };
        let as_they_are = || {
            changes
                .iter()
                .map(|it| Rc::new(it.condition.clone()))
                .collect()
        };
        Changed {
            action,
            before,
            exact,
            allowed,
            conditions: conditions.unwrap_or_else(as_they_are),
        }
    }

    /// Requests for the action `id` of which `effect` can be said, whether or not they change.
    fn true_without_change(&self, id: &str, effect: &Effect) -> Set {
        let (space, Comparison { old, new, .. }) = (self.space, self.comparison);
        let giving = |side: &Analysis, test: &dyn Fn(Option<Authorization>) -> bool| match side
            .authority
            .actions()
            .get(id)
        {
            Some(it) => space.certain(space.filter(&side.results(it), |&it| test(Some(it)))),
            None => test(None).into(),
        };
        match effect {
            Effect::Result(_, Reverse(after)) => {
                space.all([old, new].map(|side| giving(side, &|it| it == *after)))
            }
            Effect::Administrators(..) => {
                let asks_none =
                    |it: Option<Authorization>| !it.is_some_and(|it| it.needs_administrator());
                space.any([old, new].map(|side| giving(side, &asks_none)))
            }
        }
    }

    /// Conditions for all of `exact` and nothing outside `allowed`.
    fn shortest(&mut self, exact: Set, allowed: Set) -> Option<Rc<[Rc<Condition>]>> {
        let (space, own) = (self.space, self.conditions(exact)?);
        let length = |all: &[Rc<Condition>]| all.iter().map(|it| it.brief().len()).sum::<usize>();
        let is_intricate =
            own.len() > MOST_CONDITIONS || own.iter().any(|it| it.abridged.is_some());
        if !is_intricate && length(&own) <= MOST_CHARACTERS {
            return Some(own);
        }
        let is_kept = |it: &Input| it.is_of_account() || matches!(it, Input::Local | Input::Active);
        let concerned = is_intricate.then(|| space.project(exact, is_kept));
        let named = Some(self.common_identity(exact)).filter(|&it| it != Set::ALL);
        let wider = concerned.into_iter().chain(named);
        let wider = wider.filter_map(|set| self.conditions(space.and(set, allowed)));
        let shortest = wider.min_by_key(|it| length(it));
        shortest
            .filter(|it| 2 * length(it) <= length(&own))
            .or(Some(own))
    }

    /// The requests of the users that `set` is limited to, with the memberships that all of it needs.
    fn common_identity(&self, set: Set) -> Set {
        let space = self.space;
        let example = space.example(set).ok().flatten();
        let memberships = example.iter().flat_map(|it| {
            let groups = it
                .groups
                .iter()
                .map(|name| Input::Group(name.as_str().into()));
            groups.chain(
                it.netgroups
                    .iter()
                    .map(|name| Input::Netgroup(name.as_str().into())),
            )
        });
        let memberships = memberships.map(|it| space.holds(it));
        let needed = memberships.filter(|&it| space.is_empty(space.minus(set, it)));
        space.all(needed.chain([space.project(set, |it| *it == Input::User)]))
    }

    /// Replaces each condition by a frequent one that includes it and is true of its action. Equal
    /// conditions become one allocation.
    fn share_conditions(&self, changed: &mut [Changed]) {
        let space = self.space;
        let (mut places, mut known) = (FxHashMap::default(), Vec::<(Rc<Condition>, usize)>::new());
        let mut numbered = Vec::new();
        for it in changed.iter() {
            let number = |condition: &Rc<Condition>| {
                let place = *places.entry(key(condition)).or_insert(known.len());
                match known.get_mut(place) {
                    Some((_, uses)) => *uses += 1,
                    None => known.push((condition.clone(), 1)),
                }
                place
            };
            numbered.push(Vec::from_iter(it.conditions.iter().map(number)));
        }
        let breadth = |it: &Condition| (it.brief().len(), Reverse(it.sessions.len()));
        let mut shared = Vec::from_iter(known.iter().filter(|(it, _)| it.set != Set::NONE));
        shared.sort_by_cached_key(|(it, uses)| (Reverse(*uses), breadth(it)));
        shared.truncate(MOST_SHARED);
        shared.sort_by_cached_key(|(it, _)| breadth(it));
        let mut inclusions = FxHashMap::default();
        let mut is_within = |inner, outer| {
            *(inclusions.entry((inner, outer)))
                .or_insert_with(|| space.is_empty(space.minus(inner, outer)))
        };
        for (it, numbers) in changed.iter_mut().zip(numbered) {
            let mut wider = Vec::from_iter(shared.iter().map(|(it, _)| it));
            wider.retain(|condition| is_within(condition.requests(space), it.allowed));
            let replace = |(own, _): &(Rc<Condition>, _)| {
                let includes = |wider: &&&Rc<Condition>| {
                    own.sessions.iter().all(|it| wider.sessions.contains(it))
                        && own.set != Set::NONE
                        && is_within(own.set, wider.set)
                };
                wider.iter().find(includes).map_or(own, |it| it).clone()
            };
            let conditions = numbers
                .into_iter()
                .filter_map(|it| known.get(it))
                .map(replace);
            let mut seen = rustc_hash::FxHashSet::default();
            it.conditions = conditions
                .filter(|it| seen.insert(Rc::as_ptr(it)))
                .collect();
        }
    }
}
