//! Profile lines as sets of requests.

use super::sets::{Builder, Containment, Diagram, Input, Set, Space, shown};
use crate::model::Field;
use crate::profile::{Alternative, Overrides, Statement, Value};
use crate::text::listing;

/// Globs for one detail that are tested one by one, which reads better than one pattern for all.
const MOST_SEPARATE_GLOBS: usize = 6;

/// The requests whose detail `key` is one of `alternatives`.
pub fn one_of(space: &Space, key: &str, alternatives: &[Alternative]) -> Set {
    let (input, mut sets, mut globs) = (Input::detail(key), Vec::new(), Vec::new());
    for alternative in alternatives {
        match alternative {
            Alternative::Literal(value) => sets.push(space.equals(input.clone(), value)),
            Alternative::Glob(pieces) => globs.push(pieces),
        }
    }
    let joint = (globs.len() > MOST_SEPARATE_GLOBS).then(|| {
        let regex = |pieces: &&Vec<String>| {
            Vec::from_iter(pieces.iter().map(|it| regex_syntax::escape(it))).join(".*")
        };
        let regex = Containment::Equals.anchor(&Vec::from_iter(globs.iter().map(regex)).join("|"));
        let names = Vec::from_iter(globs.iter().map(|pieces| shown(&pieces.join("*"))));
        space.regex(
            &regex,
            ["matches", "does not match"],
            &listing(&names, "or", MOST_SEPARATE_GLOBS),
        )
    });
    match joint.flatten() {
        Some(pattern) => sets.push(space.matches(input, &pattern)),
        None => sets.extend(globs.iter().map(|pieces| space.glob(input.clone(), pieces))),
    }
    space.any(sets)
}

/// The requests that meet the conditions of `line`, whoever asks.
pub fn conditions(space: &Space, line: &Statement) -> Set {
    space.all((line.conditions.iter()).map(|it| one_of(space, &it.key, &it.alternatives)))
}

/// The requests that `line` is for by its identity and its conditions, in any login.
pub fn admitted(space: &Space, line: &Statement) -> Set {
    let identity = line.identity.as_ref().map(|it| space.identity(it));
    space.and(identity.unwrap_or(Set::ALL), conditions(space, line))
}

/// Each value of `line` but `inherit`, with the requests that it is for.
pub fn values(space: &Space, line: &Statement) -> Vec<(Set, Value)> {
    let admitted = admitted(space, line);
    if line.values.values() == [line.values.any; 3] {
        return Vec::from_iter(
            line.has_say(Field::Any)
                .then_some((admitted, line.values.any)),
        );
    }
    let fields = Field::ALL.into_iter().filter(|&field| line.has_say(field));
    fields
        .map(|field| {
            (
                space.and(admitted, space.field(field)),
                line.values.get(field),
            )
        })
        .collect()
}

/// The line that wins on `action`, as an index into [`Overrides::entries`], and its value.
pub fn winners(
    space: &Space,
    overrides: &Overrides,
    action: &str,
) -> Diagram<Option<(usize, Value)>> {
    let mut builder = Builder::new(space);
    let mut whole = builder.value(None);
    for (index, entry) in overrides.matching(action) {
        for (set, value) in values(space, entry) {
            whole = builder.put(set, Some((index, value)), whole);
        }
    }
    builder.finish(whole)
}
