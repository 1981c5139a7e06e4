//! The general command.
fn main() {}
