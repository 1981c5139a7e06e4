//! Everything that touches the operating system, and all unsafe code.

#![allow(unsafe_code)]

pub mod accounts;
pub mod lock;
pub mod log;
pub mod permissions;
pub mod root;
mod selinux;
mod walk;
pub mod write;
