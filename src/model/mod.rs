//! The domain types that the profiles and the authority share.

mod authorization;
pub mod glob;
mod identity;
mod subject;

pub use authorization::Authorization;
pub(crate) use authorization::{Field, Triple};
pub(crate) use identity::{Identity, IdentityKind};
pub use subject::{Session, Subject};
