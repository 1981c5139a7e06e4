//! What mechanisms pass to polkit with a check, and which requests amount to root.
//!
//! The facts are in the TOML files here, each parsed at its first use.

mod catalogue;
mod classes;
mod host;
pub(crate) mod pkexec;
pub(crate) mod programs;
mod verdicts;

pub(crate) use catalogue::{Detail, Mechanism};
pub(crate) use classes::{DetailTest, RequestClass, RootVerdict, WayToRoot, classes, kept};
pub(crate) use host::{HostFacts, Units};
pub(crate) use verdicts::{ActionVerdict, VerdictKind};
