//! `polkit-privs lint`. Each code has a test in which it fires, and a near miss in which it does not.

#[path = "../support/mod.rs"]
mod support;

mod builds;
mod candidates;
mod conditions;
mod debian;
mod encodings;
mod entries;
mod files;
mod formats;
mod names;
mod newer;
mod places;
mod project;
mod report;
mod rules;
mod witnesses;
