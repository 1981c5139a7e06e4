//! Which polkitd the tests ask: this machine's, or that of another Debian release.
//!
//! `POLKIT_TEST_SYSTEM` names a system that `scripts/debian-root` has built. Its polkitd runs with
//! its own libraries, but sees the same files as this machine's would, helper programs included.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

use super::super::Run;
use super::POLKITD;

/// Where Debian 12 and later, and Debian 11, install the daemon.
const DAEMONS: [&str; 2] = [POLKITD, "/usr/libexec/polkitd"];

static SYSTEM: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let name = env::var_os("POLKIT_TEST_SYSTEM")?;
    let system = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    assert!(system.is_dir(), "{} is missing", system.display());
    Some(system)
});

/// The version of the polkitd under test, as `--polkit-version` takes it. Debian 12's is assumed
/// for this machine, so that tests which only use the number need no polkit.
pub fn polkit_version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| match SYSTEM.as_deref() {
        None => "122".to_owned(),
        Some(system) => {
            let mut pkaction = program_of(system, "/usr/bin/pkaction");
            let run = Run::of(pkaction.arg("--version")).succeeds();
            run.stdout.split_whitespace().last().unwrap().to_owned()
        }
    });
    &VERSION
}

/// Whether the polkitd under test reads `.rules` files, and `.pkla` files only through them.
pub fn reads_rules() -> bool {
    polkit_version() != "0.105"
}

pub(super) fn polkitd() -> Command {
    let Some(system) = SYSTEM.as_deref() else {
        return Command::new(POLKITD);
    };
    let is_installed = |path: &&str| system.join(&path[1..]).is_file();
    let daemon = DAEMONS.into_iter().find(is_installed);
    let mut command = program_of(system, daemon.expect("a polkitd in the system"));
    // From 126 on, the default level leaves out the lines that the tests read.
    if polkit_version()
        .parse()
        .is_ok_and(|release: u32| release >= 126)
    {
        command.arg("--log-level=debug");
    }
    command
}

/// Runs `path` through the system's own dynamic loader. No variable steers the loader, so the
/// programs that it starts are this machine's, with this machine's libraries.
fn program_of(system: &Path, path: &str) -> Command {
    let triplet = format!("{}-linux-gnu", env::consts::ARCH);
    let directories = ["usr/lib", "lib"].map(|parent| system.join(parent).join(&triplet));
    let loader = (directories.iter().flat_map(fs::read_dir).flatten())
        .map(|entry| entry.unwrap())
        .find(|entry| entry.file_name().to_string_lossy().starts_with("ld-linux"));
    let mut command = Command::new(loader.expect("a dynamic loader in the system").path());
    command
        .arg("--library-path")
        .arg(env::join_paths(directories).unwrap())
        .arg(system.join(&path[1..]))
        // This machine's modules are for another GLib.
        .env("GIO_MODULE_DIR", "/nonexistent");
    command
}
