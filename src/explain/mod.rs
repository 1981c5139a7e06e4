//! Why a decision is what it is, and what to write to change it.

pub mod advice;
mod caveats;
pub mod declined;
pub mod effect;
pub mod explanation;
pub mod notes;
pub mod remedy;
mod step;
