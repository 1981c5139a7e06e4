//! Set, preview and explain polkit policy.
//!
//! [`resolve`] reads a host's profiles, [`apply`] installs the rules that they give, and [`reset`]
//! removes them. An [`Authority`] decides as polkitd would, without a bus or a daemon.
//!
//! ```
//! use polkit_default_privs::{Authority, Authorization, Root, Session, Subject, apply};
//! # let tree = tempfile::tempdir()?;
//! # let actions = tree.path().join("usr/share/polkit-1/actions");
//! # std::fs::create_dir_all(&actions)?;
//! # std::fs::write(
//! #     actions.join("login.policy"),
//! #     r#"<policyconfig><action id="org.freedesktop.login1.reboot">
//! #        <defaults><allow_active>yes</allow_active></defaults></action></policyconfig>"#,
//! # )?;
//!
//! let root = Root::open(tree.path())?; // or Root::system()
//! apply(&root)?;
//! let subject = Subject::new("guest", Session::Active);
//! let decision = Authority::load(&root)?.check("org.freedesktop.login1.reboot", &subject)?;
//! assert_eq!(decision.result(), Some(Authorization::Yes));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

#[cfg(target_env = "musl")]
compile_error!(
    "musl is not supported: it has no name service switch and no netgroups, so directory accounts \
     would go unseen. Build for a *-linux-gnu target."
);

#[forbid(unsafe_code)]
mod analysis;
#[forbid(unsafe_code)]
mod authority;
#[forbid(unsafe_code)]
mod change;
#[doc(hidden)]
pub mod cli;
mod encoding;
mod error;
#[forbid(unsafe_code)]
mod expectations;
#[forbid(unsafe_code)]
mod explain;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
#[forbid(unsafe_code)]
mod generate;
#[forbid(unsafe_code)]
mod import;
mod limits;
#[forbid(unsafe_code)]
mod lint;
#[forbid(unsafe_code)]
mod live;
#[forbid(unsafe_code)]
mod mechanism;
mod model;
#[forbid(unsafe_code)]
mod profile;
#[forbid(unsafe_code)]
mod report;
#[forbid(unsafe_code)]
mod review;
#[forbid(unsafe_code)]
mod service;
mod system;
mod text;
#[forbid(unsafe_code)]
mod watch;
mod wrap;

pub use authority::{Authority, Decision};
pub use error::{Error, ErrorKind, Result};
pub use model::{Authorization, Session, Subject};
pub use profile::{Policy, resolve};
pub use review::{apply, reset};
pub use system::root::Root;
