//! The embedded authority against Debian's polkitd 122, on the same files.

#[path = "../support/mod.rs"]
mod support;

mod accounts;
mod actions;
mod admin_rules;
mod compare;
mod debian;
mod language;
mod local_authority;
mod manual_pkla;
mod manual_polkit;
mod random;
mod rules;
mod spawn;
