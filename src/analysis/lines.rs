//! Profile lines as sets of requests.

use std::collections::BTreeMap;

use regex_syntax::escape;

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
        let regex = Containment::Equals.anchor(&any_glob(&globs));
        let names = Vec::from_iter(globs.iter().map(|pieces| shown(&pieces.join("*"))));
        space.regex(
            &regex,
            ["matches", "does not match"],
            &listing(&names, "or", usize::MAX),
        )
    });
    match joint.flatten() {
        Some(pattern) => sets.push(space.matches(input, &pattern)),
        None => sets.extend(globs.iter().map(|pieces| space.glob(input.clone(), pieces))),
    }
    space.any(sets)
}

/// A regular expression for any of `globs`. Those that differ only before their first star share
/// the rest, which keeps the automaton for a list of programs small.
fn any_glob(globs: &[&Vec<String>]) -> String {
    let mut by_rest = BTreeMap::<_, Vec<_>>::new();
    for (start, rest) in globs.iter().filter_map(|pieces| pieces.split_first()) {
        by_rest.entry(rest).or_default().push(escape(start));
    }
    let regex = |(rest, starts): (&[String], Vec<String>)| {
        let rest = String::from_iter(rest.iter().map(|it| format!(".*{}", escape(it))));
        format!("(?:{}){rest}", starts.join("|"))
    };
    Vec::from_iter(by_rest.into_iter().map(regex)).join("|")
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
    let (matching, mut whole) = (overrides.matching(action), builder.value(None));
    for lines in matching.chunk_by(|a, b| a.1.is_mandatory == b.1.is_mandatory) {
        let mut layers = Vec::new();
        for &(index, entry) in lines {
            for (set, value) in values(space, entry) {
                layers.push(match value {
                    Value::Upstream if entry.is_mandatory => (set, whole),
                    _ => (set, builder.value(Some((index, value)))),
                });
            }
        }
        whole = builder.overlay(&layers, whole);
    }
    builder.finish(whole)
}
