//! From sysconfig and profiles to the installed file, and back.

#[path = "../support/mod.rs"]
mod support;

mod administrators;
mod builtin_profiles;
mod chkstat;
mod error_kinds;
mod install;
mod layering;
mod mandatory;
mod opensuse;
mod permissions;
mod polkitd;
mod released;
mod reset;
mod syntax;
mod sysconfig;
