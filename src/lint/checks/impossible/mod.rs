//! `impossible-condition`: a rule or a line tests for something that no request has.

pub mod details;
pub mod objects;
