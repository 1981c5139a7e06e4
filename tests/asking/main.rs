//! The commands that ask the embedded authority.

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod advice;
mod authority_files;
mod builds;
mod check;
mod engine;
mod explain;
mod matrix;
mod process;
mod runaway;
mod spawn;
mod spidermonkey;
mod who_can;

/// A rules file with one rule, whose `body` starts on line 2.
fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}
