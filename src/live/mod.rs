//! The running system as polkit sees it: the bus, subjects, and changes to the policy's files.
//! polkit-authorityd, `watch` and `explain --pid` share it.

pub mod bus;
pub mod changes;
pub mod logins;
pub mod process;
pub mod sources;
pub mod subject;
mod transport;
pub mod users;
pub mod wire;
