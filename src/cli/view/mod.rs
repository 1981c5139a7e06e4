//! How reports are laid out.

pub mod action_names;
pub mod decision;
pub mod diff;
pub mod explanation;
pub mod lint;
pub mod sarif;
pub mod watch;
pub mod who_can;
