//! Narrowing the checks to what a change brings: its new lines, and the requests that it decides
//! anew. A finding that involves neither was there before.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::analysis::diff::Comparison;
use crate::analysis::{Diagram, Outcome, Set, lines};
use crate::authority::actions::Action;
use crate::error::Location;
use crate::model::Authorization;
use crate::profile::{Entry, Overrides, Value};

/// What the new side of a comparison has that the old one lacks.
pub struct Change {
    /// The new lines, and their files.
    places: HashSet<Location>,
    /// By the id of each action on which anything can be new.
    actions: HashMap<String, ChangedRequests>,
}

#[derive(Clone, Copy)]
pub(super) struct ChangedRequests {
    /// Those that get another result, before or after `imply`, or that a new line decides.
    pub touched: Set,
    /// Those that get more than before, and need no administrator.
    pub granted: Set,
    /// Those for which a new line wins or the lines state another value, even if an earlier rule
    /// answers in their place.
    pub restated: Set,
}

impl Change {
    /// The new side has the lines `overrides`, of which `lines` are new. Only the decisions on the
    /// actions `ids` differ.
    pub fn new(
        comparison: &Comparison,
        overrides: &Overrides,
        ids: &BTreeSet<&str>,
        lines: impl IntoIterator<Item = Location>,
    ) -> Self {
        let with_file = |line: Location| [Location::file(&*line.file), line];
        let places = HashSet::from_iter(lines.into_iter().flat_map(with_file));
        let is_new = |line: &Entry| places.contains(&line.location);
        let has_new_line =
            |action: &Action| (overrides.matching(&action.id).iter()).any(|(_, it)| is_new(it));
        let installed = comparison.new.authority.actions();
        let concerned = installed.iter().filter(|action| {
            ids.contains(action.id.as_str())
                || has_new_line(action)
                || installed.impliers(&action.id).any(has_new_line)
        });
        let requests = |action: &Action| {
            let requests = ChangedRequests::on(action, comparison, overrides, &is_new);
            (action.id.clone(), requests)
        };
        let actions = concerned.map(requests).collect();
        Self { places, actions }
    }

    /// Whether `place` is a new line, or a file that has one.
    pub(super) fn brings(&self, place: &Location) -> bool {
        self.places.contains(place)
    }

    /// `None` if nothing can be new on `action`.
    pub(super) fn on(&self, action: &Action) -> Option<ChangedRequests> {
        self.actions.get(&action.id).copied()
    }
}

impl ChangedRequests {
    fn on(
        action: &Action,
        Comparison { old, new, .. }: &Comparison,
        overrides: &Overrides,
        is_new: &dyn Fn(&Entry) -> bool,
    ) -> Self {
        let space = new.space;
        let true_for = |diagram: Diagram<bool>| space.filter(&diagram, |&it| it);
        let differing = |before: Diagram<Outcome>, after: Diagram<Outcome>| {
            true_for(space.zip(&before, &after, |before, after| {
                before.result != after.result || new.entry(&after.source).is_some_and(is_new)
            }))
        };
        let before = old.authority.actions().get(&action.id);
        let touched = before.map_or(Set::ALL, |before| {
            space.or(
                differing(old.own(before), new.own(action)),
                differing(old.decisions(before), new.decisions(action)),
            )
        });
        let results = before.map_or(Diagram::constant(Authorization::No), |it| old.results(it));
        let granted = true_for(space.zip(&results, &new.results(action), |before, after| {
            after > before && *after >= Authorization::AuthSelf
        }));
        let restated = old.stated_lines().map_or(Set::ALL, |installed| {
            let [before, after] =
                [installed, overrides].map(|it| lines::winners(space, it, &action.id));
            let value = |winner: &Option<(usize, Value)>| winner.map_or(Value::Upstream, |it| it.1);
            true_for(space.zip(&before, &after, |before, after| {
                let line = after.and_then(|(index, _)| overrides.entries().get(index));
                value(before) != value(after) || line.is_some_and(is_new)
            }))
        });
        Self {
            touched,
            granted,
            restated,
        }
    }
}
