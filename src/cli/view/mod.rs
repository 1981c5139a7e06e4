//! Reports that more than one command shows.

pub mod decision;
pub mod diff;
pub mod explanation;
