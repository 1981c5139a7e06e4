//! A condition before it is put in words.

use super::{Input, Set};
use crate::model::{Identity, IdentityKind};

/// The values that a condition allows each input that matters.
#[derive(Clone, Default)]
pub(super) struct Cube {
    pub factors: Vec<(Input, Set)>,
    /// Memberships of which any one is needed, besides the factors.
    pub any_of: Vec<Input>,
}

/// The group or netgroup whose membership `input` is.
pub(super) fn identity(input: &Input) -> Option<Identity> {
    match input {
        Input::Group(name) => Some(Identity::new(IdentityKind::Group, &**name)),
        Input::Netgroup(name) => Some(Identity::new(IdentityKind::Netgroup, &**name)),
        _ => None,
    }
}
