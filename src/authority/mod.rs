//! The authority core.

pub(crate) mod actions;
pub(crate) mod local;
pub(crate) mod version;
