//! Those of the looser changes that amount to root.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::summary::{Effect, Section};
use super::{ChangedAction, Comparison, Direction};
use crate::analysis::root_grants::RootFinder;
use crate::analysis::sets::{Builder, Condition, Undetermined};
use crate::mechanism::{HostFacts, WayToRoot};
use crate::model::Authorization;

/// The requests of one condition that now reach root without an administrator.
#[derive(Debug)]
pub struct RootGrant {
    pub condition: Rc<Condition>,
    /// The most direct way, and the id of its action.
    pub way: (WayToRoot, String),
    /// How many actions give root to them.
    pub actions: usize,
}

#[derive(Debug, Default)]
pub struct RootGrants {
    /// The most direct first.
    pub found: Vec<RootGrant>,
    /// The actions for which there may be more, and why.
    pub undetermined: Vec<(String, Undetermined)>,
}

impl RootGrants {
    pub(super) fn of(
        comparison: &Comparison,
        actions: &[ChangedAction],
        sections: &[Section],
    ) -> Self {
        let (space, authority) = (comparison.space(), comparison.new.authority);
        let mut facts = vec![Vec::new(); actions.len()];
        for section in sections {
            if let Effect::Result(Direction::Looser, Reverse(Some(result))) = section.effect
                && result >= Authorization::AuthSelf
            {
                for &place in &section.actions {
                    let conditions = section.facts.iter().map(|it| (&it.condition, result));
                    facts
                        .get_mut(place)
                        .into_iter()
                        .for_each(|it| it.extend(conditions.clone()));
                }
            }
        }
        let host = HostFacts::new(authority.root(), authority.version());
        let finder = RootFinder::new(space, &host, authority.actions());
        let (mut all, mut places) = (Self::default(), FxHashMap::default());
        for (changed, facts) in actions.iter().zip(facts).filter(|(_, it)| !it.is_empty()) {
            let Some(action) = authority.actions().get(&changed.id) else {
                continue;
            };
            // A fact can include requests that had its result before, which gain nothing.
            let looser = (changed.changes.iter())
                .filter(|it| it.transition.after.result > it.transition.before.result);
            let gained = space.any(looser.map(|it| it.condition.requests(space)));
            let mut builder = Builder::new(space);
            let layer = |(number, (condition, _)): (usize, &(&Rc<Condition>, _))| {
                (
                    space.and(condition.requests(space), gained),
                    builder.value(Some(number)),
                )
            };
            let (layers, nothing) = (
                Vec::from_iter(facts.iter().enumerate().map(layer)),
                builder.value(None),
            );
            let whole = builder.overlay(&layers, nothing);
            let is_kept = |&number: &usize| {
                facts
                    .get(number)
                    .is_some_and(|it| it.1 == Authorization::AuthSelfKeep)
            };
            let assessed = finder.assess(action, &builder.finish(whole), is_kept);
            (all.undetermined).extend(assessed.undetermined.map(|it| (action.id.clone(), it)));
            for found in assessed.found {
                let Some((way, &(condition, _))) = found.verdict.way().zip(facts.get(found.grant))
                else {
                    continue;
                };
                let new = RootGrant {
                    condition: condition.clone(),
                    way: (way.clone(), action.id.clone()),
                    actions: 1,
                };
                let place = *places
                    .entry(Rc::as_ptr(condition))
                    .or_insert(all.found.len());
                match all.found.get_mut(place) {
                    Some(known) if way.order() < known.way.0.order() => {
                        *known = RootGrant {
                            actions: known.actions + 1,
                            ..new
                        }
                    }
                    Some(known) => known.actions += 1,
                    None => all.found.push(new),
                }
            }
        }
        all.found
            .sort_by_key(|it| (it.way.0.order(), it.way.1.clone(), it.actions));
        all
    }
}
