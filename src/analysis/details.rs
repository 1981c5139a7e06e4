//! The requests that an action's mechanism really makes, by the catalogue.

use super::sets::{Input, Set, Space};
use crate::authority::actions::Action;
use crate::mechanism::{Detail, Mechanism};

/// Whether `input` is about a detail, and not about who asks.
pub fn is_detail(input: &Input) -> bool {
    matches!(input, Input::Detail(_) | Input::Relation(_))
}

/// The requests that have a detail for each of `keys`.
pub fn with_details<'a>(space: &Space, keys: impl Iterator<Item = &'a str>) -> Set {
    space.not(space.any(keys.map(|key| space.absent(Input::detail(key)))))
}

/// The requests that have every detail which the mechanism of `action` always passes.
pub fn with_usual_details(space: &Space, action: &Action) -> Set {
    let details = Mechanism::of(action).into_iter().flat_map(|it| &it.details);
    with_details(
        space,
        details.filter(|it| it.always).map(|it| it.key.as_str()),
    )
}

/// The requests in which `detail` has a value that its mechanism may pass.
pub fn with_possible_value(space: &Space, detail: &Detail) -> Set {
    let input = Input::detail(&detail.key);
    if detail.forms.is_empty() {
        return space.not(space.absent(input));
    }
    let globs = detail.forms.iter().chain(&detail.values);
    space.any(globs.map(|it| space.glob(input.clone(), &Vec::from_iter(it.split('*')))))
}

/// The requests of `set` that the mechanism of `action` may make, as far as `set` tests details.
pub fn as_mechanism_asks(space: &Space, action: &Action, set: Set) -> Set {
    let Some(mechanism) = Mechanism::of(action) else {
        return set;
    };
    let possible = |input: Input| {
        let Input::Detail(key) = &input else {
            return None;
        };
        let absent = space.absent(input.clone());
        match mechanism.detail(key) {
            Some(detail) if detail.always => Some(with_possible_value(space, detail)),
            Some(detail) => Some(space.or(absent, with_possible_value(space, detail))),
            None => (!mechanism.may_pass(key)).then_some(absent),
        }
    };
    space.all(
        space
            .inputs(set)
            .into_iter()
            .filter_map(possible)
            .chain([set]),
    )
}
