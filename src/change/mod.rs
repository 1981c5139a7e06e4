//! Changing a host: a plan is made, and then verified and carried out under the lock.

mod commit;
pub(crate) mod history;
mod opensuse;
mod plan;
pub(crate) mod push;
pub(crate) mod undo;

pub(crate) use commit::{Approval, Done, commit, require_write_access};
pub(crate) use plan::{FileChange, Plan};
