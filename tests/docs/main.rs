//! The documentation agrees with the programs and their source.

#[path = "../support/mod.rs"]
mod support;

mod imports;
mod manual;
mod pages;
