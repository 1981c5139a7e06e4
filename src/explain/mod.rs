//! Why a decision is what it is, and what to write to change it.

pub mod advice;
mod caveats;
pub mod declined;
pub mod explanation;
pub mod notes;
mod step;
