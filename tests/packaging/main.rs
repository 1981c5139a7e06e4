//! Each way to install the programs, and what comes with them.

#[path = "../support/mod.rs"]
mod support;

mod cargo_install;
mod completions;
mod deb;
mod later;
mod machine;
mod make;
mod rpm;
mod source_rpm;
mod suse;
mod systemd;
mod units;
mod zypper;

use support::package::{CHECKOUT, make, package, packages};
use support::{Run, Tree};

/// `make TARGET` with the tree as `DESTDIR`.
#[track_caller]
fn make_in(tree: &Tree, target: &str, args: &[&str]) -> Run {
    let destination = format!("DESTDIR={}", tree.root().display());
    Run::of(make(&[target, &destination]).args(args)).succeeds()
}
