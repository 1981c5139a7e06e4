//! Each way to install the programs, and what comes with them.

#[path = "../support/mod.rs"]
mod support;

mod cargo_install;
mod completions;
mod deb;
mod machine;
mod make;
mod rpm;
mod systemd;
mod units;

use std::fs;
use std::path::Path;
use std::process::Command;

use support::{Run, Tree, program};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// `make` in the checkout, on the programs that cargo has built for the tests.
fn make(args: &[&str]) -> Command {
    let binaries = program("polkit-privs");
    let mut command = Command::new("make");
    command
        .current_dir(CHECKOUT)
        .arg("--no-print-directory")
        .arg(format!("BINARIES={}", binaries.parent().unwrap().display()))
        .args(args)
        .env_remove("PREFIX")
        .env_remove("MAKEFLAGS");
    command
}

/// `make TARGET` with the tree as `DESTDIR`.
#[track_caller]
fn make_in(tree: &Tree, target: &str, args: &[&str]) -> Run {
    let destination = format!("DESTDIR={}", tree.root().display());
    Run::of(make(&[target, &destination]).args(args)).succeeds()
}

/// The package that `make deb` or `make rpm` builds.
fn package(kind: &str, revision: u32) -> Vec<u8> {
    let output = Tree::empty();
    let run = Run::of(
        make(&[kind, &format!("REVISION={revision}")])
            .arg(format!("PACKAGES={}", output.path("a b").display()))
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
    )
    .succeeds();
    fs::read(Path::new(run.stdout.trim_end())).unwrap()
}
