//! What mechanisms pass to polkit with a check, and which requests amount to root.
//!
//! The facts are in `catalogue.toml`, which is parsed at its first use.

mod catalogue;
mod host;
pub(crate) mod pkexec;
mod ways;

pub(crate) use catalogue::{Detail, Mechanism};
pub(crate) use host::{HostFacts, Units};
pub(crate) use ways::{DetailTest, WayToRoot, reasons_for_root, ways_to_root};
