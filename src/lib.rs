//! Set, preview and explain polkit policy.

#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

mod authority;
mod error;
mod limits;
mod model;
mod system;
mod text;

pub use error::{Error, Result};
pub use model::{Authorization, Session, Subject};
pub use system::root::Root;
