//! A whole policy as a function of the request. `authority` answers one question; this answers for
//! all of them.
//!
//! A [`Space`] holds sets of requests and diagrams over them. An [`Analysis`] gives the diagrams of
//! one host. A question is a set: it is proved empty, or gives an example for
//! [`Analysis::confirm`], or says why neither is known. `docs/reference/analysis.md`
//! describes the model and its limits.

pub mod administrators;
pub mod details;
pub mod diff;
pub mod lines;
pub mod local;
mod policy;
pub mod root_grants;
mod script;
pub mod sets;
#[cfg(test)]
mod tests;
pub mod who_can;
mod witness;

pub use policy::{AdminAnswer, Analysis, Outcome, Source};
pub use script::{Fault, Mistake, Observation, Observed};
pub(crate) use sets::{
    Account, Cause, Condition, Diagram, Input, Request, Set, Space, Undetermined,
};
pub use witness::Witness;
