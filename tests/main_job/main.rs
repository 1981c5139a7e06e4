//! From sysconfig and profiles to the installed file, and back.

#[path = "../support/mod.rs"]
mod support;

mod chkstat;
mod install;
mod layering;
mod released;
mod reset;
mod syntax;
mod sysconfig;
