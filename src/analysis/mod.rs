//! A whole policy as a function of the request.

pub mod cast;
pub mod diff;
