//! How two lines stand to each other: which is more specific, and whether their order matters.

use crate::model::{Authorization, Field, IdentityKind, Triple};
use crate::profile::{Alternative, Condition, Statement, Value};

/// `set` puts a line after those with a lower or equal value of this, and before the others: a
/// user's beats a group's, a group's beats everybody's, and then conditions beat none.
pub fn specificity(line: &Statement) -> (u8, bool) {
    let identity = match line.identity.as_ref().map(|identity| identity.kind) {
        None => 0,
        Some(IdentityKind::Group | IdentityKind::Netgroup) => 1,
        Some(IdentityKind::User) => 2,
    };
    (identity, !line.conditions.is_empty())
}

/// Whether some request may match both, in a field in which both have a say.
pub fn conflicts(a: &Statement, b: &Statement) -> bool {
    let is_for_user = |line: &Statement| specificity(line).0 == 2;
    let excludes = |a: &Condition, b: &Condition| {
        a.key == b.key
            && (a.alternatives.iter())
                .all(|it| matches!(it, Alternative::Literal(text) if !b.matches(Some(text))))
    };
    let are_exclusive =
        |a: &Condition| (b.conditions.iter()).any(|b| excludes(a, b) || excludes(b, a));
    a.competes_with(b)
        && !(is_for_user(a) && is_for_user(b) && a.identity != b.identity)
        && !a.conditions.iter().any(are_exclusive)
}

/// Whether `wide` is known to match every request that `narrow` matches.
pub fn covers(wide: &Statement, narrow: &Statement) -> bool {
    wide.action.covers(&narrow.action) && covers_but_for_action(wide, narrow)
}

pub fn covers_but_for_action(wide: &Statement, narrow: &Statement) -> bool {
    wide.is_mandatory == narrow.is_mandatory
        && (wide.identity.is_none() || wide.identity == narrow.identity)
        && (wide.conditions.iter()).all(|it| narrow.conditions.iter().any(|its| it.is_same_as(its)))
}

/// Whether `value` restricts where `other` does not. `upstream` can be any result, so it counts as
/// stricter than `yes` alone, and as looser than all other results.
pub fn is_stricter(value: Value, other: Value) -> bool {
    match (value, other) {
        (Value::Result(value), Value::Result(other)) => value < other,
        (Value::Result(value), Value::Upstream) => value != Authorization::Yes,
        (Value::Upstream, Value::Result(other)) => other == Authorization::Yes,
        _ => false,
    }
}

/// `line` with no say in the fields that are not `wanted`.
pub fn only(line: &Statement, wanted: impl Fn(Field) -> bool) -> Statement {
    Statement {
        values: Triple::from_fn(|field| match wanted(field) {
            true => line.values.get(field),
            false => Value::Inherit,
        }),
        ..line.clone()
    }
}

pub fn has_any_say(line: &Statement) -> bool {
    line.values != Triple::all(Value::Inherit)
}
