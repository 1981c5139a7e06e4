//! The commands that edit the policy, and those that show an edit beforehand.

#[path = "../support/mod.rs"]
mod support;

mod diff;
mod edit;
mod effect;
mod exceptions;
mod findings;
mod history;
mod import_pkla;
mod profile;
mod random;
mod readable;
mod replay;
mod review;
mod set;
mod terminal;
mod two_hosts;
mod witnesses;
