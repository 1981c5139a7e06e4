//! The documentation and the manual pages agree with the programs.

#[path = "../support/mod.rs"]
mod support;

mod manual;
mod pages;
