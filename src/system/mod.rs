//! Everything that touches the operating system, and all unsafe code.

#![allow(unsafe_code)]

pub mod accounts;
pub mod background;
pub mod clock;
pub mod daemon;
pub mod duktape;
pub mod fault;
pub mod helper;
pub mod journal;
pub mod lock;
pub mod log;
pub mod logins;
pub mod parallel;
pub mod permissions;
mod privileges;
pub mod process;
pub mod root;
mod selinux;
pub mod serving;
pub mod terminal;
pub mod trust;
mod walk;
pub mod worker;
pub mod write;
