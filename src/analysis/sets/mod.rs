//! Sets of requests and functions on them, as decision diagrams. Nothing here knows of rules.

mod accounts;
mod atoms;
mod condition;
mod cover;
mod cube;
mod diagram;
mod edge;
mod input;
mod language;
mod memberships;
mod nodes;
mod paths;
mod rebuild;
mod request;
mod search;
mod space;
mod text;
mod unknowns;
mod words;

pub(crate) use accounts::{AccountIndex, AccountTests, Kinds};
pub(crate) use condition::Condition;
pub(crate) use diagram::{Builder, Diagram, Part};
pub(crate) use input::{
    Cause, Containment, Groups, Input, Pattern, Relation, Term, Undetermined, shown,
};
pub(crate) use language::{Alphabet, Language, State};
pub(crate) use nodes::recurse;
pub(crate) use request::{Account, Request};
pub(crate) use space::{Set, Space};
pub(crate) use text::{SPACES, Text, TextStep, is_plain_text, is_space};
