//! A whole policy as a function of the request. `authority` answers one question; this answers for
//! all of them, and is the only code that decides whom to try.
//!
//! A [`Space`] holds sets of requests and diagrams over them. An [`Analysis`] gives the diagrams of
//! one host. A question is a set, and its [`Verdict`] says that the set is empty, or gives a request
//! that the evaluator has confirmed, or says why neither is known. `docs/reference/analysis.md`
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
mod verdict;
pub mod who_can;

pub use policy::{Analysis, Nomination, Outcome, Source};
pub use script::{Fault, Observation, Observed, Slip};
pub(crate) use sets::{
    Account, Cause, Condition, Diagram, Input, Request, Set, Space, Undetermined,
};
pub use verdict::{Verdict, Witness};
