//! Questions about a whole host, all answered by asking its authority.

pub mod advice;
pub mod cast;
pub mod diff;
pub mod effect;
pub mod expectations;
pub mod explanation;
pub mod import;
pub mod lint;
pub mod matrix;
pub mod overview;
pub mod remedy;
pub mod report;
