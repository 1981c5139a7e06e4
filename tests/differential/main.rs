//! The embedded authority against a real polkitd, on the same files. `scripts/test` runs the suite
//! once for each release of polkit.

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
