//! What every test binary shares: scratch trees, and our programs run on them.
//!
//! ```ignore
//! let tree = Tree::new();
//! tree.declare(&[Action::new("org.example.run", "no:auth_admin:yes")]);
//! tree.write(LOCAL, "org.example.run no\n");
//! tree.privs(&["apply"]).succeeds();
//! tree.privs(&["check", "org.example.run", "--user", "plain", "--session", "active"])
//!     .exits(3)
//!     .prints("no\n");
//! ```
#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

mod action;
mod dice;
pub mod example;
pub mod opensuse;
pub mod package;
pub mod pkla;
pub mod polkitd;
mod run;
mod saved;
pub mod systemd;
mod table;
mod tree;
pub mod watch;

pub use action::{Action, policy};
pub use dice::{Dice, seeds};
pub use run::{Run, program};
pub use saved::saved_forms;
pub use table::{Cell, Table};
pub use tree::{Entry, Snapshot, Tree, built, debian_pkla_package};

/// The file that names the profiles.
pub const SYSCONFIG: &str = "/etc/sysconfig/security";
/// The directory of the records that `history` shows.
pub const HISTORY: &str = "/etc/.polkit-default-privs.history";
/// The administrator's local file.
pub const LOCAL: &str = "/etc/polkit-default-privs.local";
/// The rules file that `apply` installs.
pub const GENERATED: &str = "/etc/polkit-1/rules.d/90-default-privs.rules";
/// The file that `apply` installs for an `administrators` line.
pub const ADMIN_RULE: &str = "/etc/polkit-1/rules.d/39-default-privs-administrators.rules";
/// The file that asks the mandatory lines.
pub const MANDATORY_RULE: &str = "/etc/polkit-1/rules.d/00-00-default-privs-mandatory.rules";
/// The people who have an account in [`Tree::new`] and [`Tree::debian`].
pub const PEOPLE: [&str; 5] = ["plain", "admin", "netop", "guest", "backup-admin"];
/// The six results that polkit knows, strictest first.
pub const RESULTS: [&str; 6] = [
    "no",
    "auth_admin",
    "auth_admin_keep",
    "auth_self",
    "auth_self_keep",
    "yes",
];
