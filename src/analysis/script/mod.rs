//! Interprets the rules files for all requests at once.
//!
//! Each rule runs by itself, first with the action's id as one more input. Where that leaves
//! something unknown, it runs again with the id given. What the interpreter does not model becomes
//! an unknown value, or makes it give up on the requests that get there; it never guesses.

mod arrays;
mod builtins;
mod calls;
mod expressions;
mod groups;
mod heap;
mod host_files;
mod loading;
mod machine;
mod mistakes;
mod operators;
mod parse;
mod polkit;
mod prediction;
mod properties;
mod reach;
mod regex;
mod reply;
mod rules;
mod statements;
mod strings;
mod syntax;
mod value;

#[cfg(test)]
pub use builtins::{BUILT_INS, MODELLED, names as built_in_names};
pub use machine::{Observation, Observed};
pub use prediction::narrow;
pub use reply::{Case, Fault, Reply, any_reply};
pub use rules::InterpretedRules;
pub use syntax::Mistake;
