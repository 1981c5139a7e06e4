//! Our packages, built from the programs that cargo has built for the tests.

use std::fs;
use std::process::Command;

use super::{Run, Tree, program};

pub const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// `make` in the checkout, on the programs that cargo has built for the tests.
pub fn make(args: &[&str]) -> Command {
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

/// The package that `make deb` builds, or the main one of `make rpm`.
pub fn package(kind: &str, revision: u32) -> Vec<u8> {
    packages(kind, revision).remove(0)
}

/// The packages that `make deb` or `make rpm` builds.
pub fn packages(kind: &str, revision: u32) -> Vec<Vec<u8>> {
    let output = Tree::empty();
    let run = Run::of(
        make(&[kind, &format!("REVISION={revision}")])
            .arg(format!("PACKAGES={}", output.path("a b").display()))
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
    )
    .succeeds();
    let paths = run.stdout.lines();
    paths.map(|path| fs::read(path).unwrap()).collect()
}
