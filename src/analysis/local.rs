//! `.pkla` entries as a diagram. It follows `LocalAuthority::decide`.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::sets::{
    Builder, Cause, Containment, Diagram, Groups, Input, Part, Set, Space, Term, Text, TextStep,
    Undetermined,
};
use crate::authority::local::{Entry, LocalAuthority, Who};
use crate::authority::uncertainty::{Uncertainty, UncertaintyKind};
use crate::error::Location;
use crate::model::{Authorization, Field, IdentityKind};

/// Groups with different results for one action, up to which their order is followed.
const MOST_RIVALS: usize = 8;

/// The result of a `.pkla` entry, and where the entry starts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LocalAnswer {
    pub result: Authorization,
    pub location: Location,
}

/// What the entries of `authority` say on `action`.
pub fn answers(
    space: &Space,
    authority: &LocalAuthority,
    action: &str,
) -> Diagram<Option<LocalAnswer>> {
    let mut builder = Builder::new(space);
    let (covering, mut whole) = (authority.covering(action), builder.value(None));
    for field in Field::ALL.into_iter().filter(|_| !covering.is_empty()) {
        let part = passes(space, &mut builder, &covering, field);
        whole = builder.choose(space.field(field), part, whole);
    }
    builder.finish(whole)
}

/// [`answers`] as polkit 0.105 gives them: where two entries disagree and their order is not fixed,
/// any answer of the entries for `action` may come out, or none. That ignores whether a later pass
/// settles the matter, so it leaves more open than `order::conflict` does for one subject.
pub fn answers_in_any_order(
    space: &Space,
    authority: &LocalAuthority,
    action: &str,
) -> Diagram<Option<LocalAnswer>> {
    let (covering, mut builder) = (authority.covering(action), Builder::new(space));
    let mut whole = builder.value(None);
    for field in Field::ALL.into_iter().filter(|_| !covering.is_empty()) {
        let mut part = passes(space, &mut builder, &covering, field);
        for (set, entry, rival) in unordered_pairs(space, authority, &covering, field) {
            let term = Term::of((action, field as usize, &entry.location, &rival.location));
            space.explain(
                term,
                Undetermined {
                    location: Some(entry.location.clone()),
                    cause: Cause::InodeOrder(rival.location.clone()),
                },
            );
            let answers = covering.iter().filter_map(|it| {
                let (result, location) = (it.results.get(field)?, it.location.clone());
                Some(Some(LocalAnswer { result, location }))
            });
            let may_be_unset = [entry, rival]
                .iter()
                .any(|it| it.results.get(field).is_none());
            let mut seen = Vec::new();
            for answer in answers.chain(may_be_unset.then_some(None)) {
                let word = answer.as_ref().map_or("unset", |it| it.result.as_str());
                if !seen.contains(&word) {
                    seen.push(word);
                    let is_taken = space.equals(Input::Unknown(term), word);
                    part = builder.put(space.and(set, is_taken), answer, part);
                }
            }
        }
        whole = builder.choose(space.field(field), part, whole);
    }
    builder.finish(whole)
}

/// Two entries that disagree, and that polkit 0.105 may read in either order.
pub struct OrderConflict<'a> {
    /// The later of the two by name.
    pub entry: &'a Location,
    pub rival: &'a Location,
    /// The first action on which they disagree.
    action: &'a str,
}

impl OrderConflict<'_> {
    pub fn uncertainty(&self) -> Uncertainty {
        Uncertainty {
            location: Some(self.entry.clone()),
            kind: UncertaintyKind::InodeOrder(self.rival.clone()),
        }
    }

    pub fn message(&self) -> String {
        let reason = self.uncertainty().reason();
        format!("the answer on {} can depend on {reason}", self.action)
    }
}

/// Each such pair of entries for any of `actions`, once.
pub fn order_conflicts<'a>(
    space: &Space,
    authority: &'a LocalAuthority,
    actions: impl Iterator<Item = &'a str>,
) -> Vec<OrderConflict<'a>> {
    let mut conflicts = BTreeMap::new();
    for action in actions {
        let covering = authority.covering(action);
        let pairs = Field::ALL.map(|field| unordered_pairs(space, authority, &covering, field));
        for (_, entry, rival) in pairs.into_iter().flatten() {
            let (entry, rival) = (&entry.location, &rival.location);
            conflicts.entry((entry, rival)).or_insert(OrderConflict {
                entry,
                rival,
                action,
            });
        }
    }
    conflicts.into_values().collect()
}

/// Each later and earlier one of `covering` that polkit 0.105 may read in either order and that
/// disagree on `field`, with the requests to which both apply in one pass.
fn unordered_pairs<'e>(
    space: &Space,
    authority: &LocalAuthority,
    covering: &[&'e Entry],
    field: Field,
) -> Vec<(Set, &'e Entry, &'e Entry)> {
    let applies = |entry: &&Entry| {
        let whos = || entry.identities.iter();
        let to_user = space.any(whos().map(|who| matching_user(space, who)));
        (
            to_user,
            space.any(whos().map(|who| matching_group(space, who))),
        )
    };
    let mut pairs = Vec::new();
    for store in covering.chunk_by(|a, b| a.store == b.store) {
        if !store
            .first()
            .is_some_and(|it| authority.has_several_files(it.store))
        {
            continue;
        }
        let entries = Vec::from_iter(store.iter().copied().zip(store.iter().map(applies)));
        for (count, &(entry, (user, group))) in entries.iter().enumerate() {
            for &(rival, (rival_user, rival_group)) in entries.iter().take(count) {
                if entry.results.get(field) != rival.results.get(field) {
                    let by_group = space.for_some_group(space.and(group, rival_group));
                    let set = space.or(space.and(user, rival_user), by_group);
                    pairs.extend((set != Set::NONE).then_some((set, entry, rival)));
                }
            }
        }
    }
    pairs
}

/// [`answers`] for one field, whatever the login.
pub(super) fn answers_in(
    space: &Space,
    authority: &LocalAuthority,
    action: &str,
    field: Field,
) -> Diagram<Option<LocalAnswer>> {
    let mut builder = Builder::new(space);
    let whole = passes(space, &mut builder, &authority.covering(action), field);
    builder.finish(whole)
}

/// The pass for `default`, then those for the user's groups, then that for the user.
fn passes(
    space: &Space,
    builder: &mut Builder<Option<LocalAnswer>>,
    covering: &[&Entry],
    field: Field,
) -> Part {
    let nothing = builder.value(None);
    let by_default = pass(space, builder, covering, field, nothing, |who| {
        (*who == Who::Default).into()
    });
    let by_groups = group_passes(space, builder, covering, field, by_default);
    pass(space, builder, covering, field, by_groups, |who| {
        matching_user(space, who)
    })
}

fn matching_user(space: &Space, who: &Who) -> Set {
    match who {
        Who::Glob(glob) => matching(space, glob, IdentityKind::User, Input::User),
        Who::Netgroup(name) => space.holds(Input::Netgroup(name.as_str().into())),
        Who::Default => Set::NONE,
    }
}

/// The groups that `who` names, as [`Input::EachGroup`].
fn matching_group(space: &Space, who: &Who) -> Set {
    match who {
        Who::Glob(glob) => matching(space, glob, IdentityKind::Group, Input::EachGroup),
        _ => Set::NONE,
    }
}

/// In each directory only the last entry that applies counts, even if it has no result for `field`.
fn pass(
    space: &Space,
    builder: &mut Builder<Option<LocalAnswer>>,
    covering: &[&Entry],
    field: Field,
    mut decided: Part,
    applies: impl Fn(&Who) -> Set,
) -> Part {
    for store in covering.chunk_by(|a, b| a.store == b.store) {
        let before = decided;
        for entry in store {
            let set = space.any(entry.identities.iter().map(&applies));
            decided = match entry.results.get(field) {
                Some(result) => builder.put(
                    set,
                    Some(LocalAnswer {
                        result,
                        location: entry.location.clone(),
                    }),
                    decided,
                ),
                None => builder.choose(set, before, decided),
            };
        }
    }
    decided
}

/// Of the user's groups that have a result, the first in the user's list wins.
fn group_passes(
    space: &Space,
    builder: &mut Builder<Option<LocalAnswer>>,
    covering: &[&Entry],
    field: Field,
    mut decided: Part,
) -> Part {
    let mut of_one = Builder::new(space);
    let nothing = of_one.value(None);
    let whole = pass(space, &mut of_one, covering, field, nothing, |who| {
        matching_group(space, who)
    });
    let of_one = of_one.finish(whole);
    let Some(classes) = space.group_classes(&of_one) else {
        return builder.choose(Set::TOO_LARGE, decided, decided);
    };
    let classes: Vec<_> = classes
        .into_iter()
        .filter_map(|(groups, answer)| Some((groups, answer.as_ref()?)))
        .collect();
    for (groups, answer) in &classes {
        decided = builder.put(space.member(groups), Some((*answer).clone()), decided);
    }
    if classes
        .windows(2)
        .all(|pair| matches!(pair, [(_, a), (_, b)] if a.result == b.result))
    {
        return decided;
    }
    let order = Term::of(Vec::from_iter(
        classes
            .iter()
            .map(|(groups, answer)| (groups, answer.result)),
    ));
    for (groups, answer) in &classes {
        let rivals = classes
            .iter()
            .filter(|(_, other)| other.result != answer.result);
        let ahead = |(rival, _): &(Groups, _)| {
            space.choose(
                space.member(rival),
                precedes(space, groups, rival),
                Set::ALL,
            )
        };
        let wins = match classes.len() <= MOST_RIVALS {
            true => space.all(rivals.map(ahead)),
            false => {
                let cause = Cause::NotModelled(format!(
                    "the order of more than {MOST_RIVALS} groups with different results"
                ));
                space.explain(
                    order,
                    Undetermined {
                        location: Some(answer.location.clone()),
                        cause,
                    },
                );
                space.equals(Input::Unknown(order), answer.result.as_str())
            }
        };
        decided = builder.put(
            space.and(space.member(groups), wins),
            Some((*answer).clone()),
            decided,
        );
    }
    decided
}

fn precedes(space: &Space, first: &Groups, second: &Groups) -> Set {
    match Term::of(first) < Term::of(second) {
        true => space.holds(Input::Precedes(Rc::new([first.clone(), second.clone()]))),
        false => space.not(precedes(space, second, first)),
    }
}

/// The names, as `input`, of the identities of that `kind` which `glob` matches.
fn matching(space: &Space, glob: &str, kind: IdentityKind, input: Input) -> Set {
    let (prefix, glob) = glob
        .strip_prefix(kind.prefix())
        .map_or((kind.prefix(), glob), |name| ("", name));
    if !glob.contains(['*', '?']) {
        return if prefix.is_empty() {
            space.equals(input, glob)
        } else {
            Set::NONE
        };
    }
    let regex = regex_syntax::escape(glob)
        .replace(r"\*", ".*")
        .replace(r"\?", ".");
    let pattern = space.regex(
        &Containment::Equals.anchor(&regex),
        ["matches", "does not match"],
        glob,
    );
    let text = Text::from(input).then(TextStep::Wrap(prefix.into(), "".into()));
    (text
        .zip(pattern)
        .and_then(|(text, pattern)| text.matches(space, pattern)))
    .unwrap_or(Set::TOO_LARGE)
}
