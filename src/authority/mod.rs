//! The authority core.

pub(crate) mod actions;
pub(crate) mod detect;
pub(crate) mod local;
pub(crate) mod version;
