//! The programs on a host that misbehaves.

#[path = "../support/mod.rs"]
mod support;

mod concurrency;
mod disk;
mod injected;
mod limits;
mod one_step;
mod output;
mod paths;
mod writers;
