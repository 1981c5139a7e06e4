//! Finding out which polkit a tree has, without running anything.

use std::path::{Path, PathBuf};

use memchr::memmem;

use super::version::{JsEngine, Version};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::system::root::Root;

/// Small programs that come with the daemon.
const PROGRAMS: [&str; 2] = ["/usr/bin/pkaction", "/usr/bin/pkcheck"];

/// Where distributions install the daemon.
const DAEMONS: [&str; 5] = [
    "/usr/lib/polkit-1/polkitd",
    "/usr/libexec/polkit-1/polkitd",
    "/usr/libexec/polkitd",
    "/usr/lib64/polkit-1/polkitd",
    "/usr/lib/polkitd",
];

/// The version of the tree's polkit and where it was read, if it can be told.
///
/// A source that cannot be read is passed over: the caller says what it assumes instead.
pub fn detect(root: &Root) -> Option<(Version, String)> {
    [program, dpkg, apk, pacman, pkg_config, documentation]
        .iter()
        .find_map(|source| source(root))
}

/// `version` with the engine and the patches that the tree's polkitd was built with.
///
/// The release does not tell the engine: RHEL 9 has 0.117 with either, and a build may choose from
/// 121 to 125. `is_given` says that the user named the release, which may not be the tree's.
pub fn with_build(root: &Root, version: Version, is_given: bool) -> Version {
    let usual = Version::new(version.release);
    if !usual.has_rules() || is_given && usual.release >= 126 {
        return usual;
    }
    let daemon = DAEMONS.into_iter().find_map(|path| read(root, path));
    let mentions = |text: &str| Some(memmem::find(daemon.as_ref()?, text.as_bytes()).is_some());
    let is_own_release = || !is_given || detect(root).is_some_and(|(own, _)| own == usual);
    let js_engine = if mentions("libmozjs") == Some(true) {
        JsEngine::SpiderMonkey
    } else if usual.js_engine == JsEngine::SpiderMonkey
        && [mentions("libduktape"), mentions("duk_")].contains(&Some(true))
        && is_own_release()
    {
        JsEngine::Duktape
    } else {
        usual.js_engine
    };
    let has_suse_actions = usual.release < 126
        && match mentions("/etc/polkit-1/actions") {
            Some(true) => is_own_release(),
            Some(false) => false,
            None => usual.release >= 123 && is_distribution(root, "suse"),
        };
    Version {
        js_engine,
        has_suse_actions,
        ..usual
    }
}

/// For a tree in which no action was found: fails if that is because it is not supported.
pub fn require_supported(root: &Root) -> Result<()> {
    let lists = |prefix: &str| {
        let is_match = |path: &PathBuf| path.to_string_lossy().starts_with(prefix);
        root.list("/lib")
            .is_ok_and(|paths| paths.iter().any(is_match))
    };
    // musl can be installed beside glibc, whose hosts have this file.
    let has_musl = || lists("/lib/ld-musl-") && !root.exists("/etc/ld.so.cache").unwrap_or(true);
    let error = if is_distribution(root, "nixos") || root.exists("/etc/NIXOS").unwrap_or(false) {
        Diagnostic::error("NixOS is not supported: its polkit reads actions from the Nix store")
            .help("set the policy in configuration.nix, with security.polkit.extraConfig")
    } else if is_distribution(root, "alpine") || has_musl() {
        Diagnostic::error("no polkit action was found, and hosts with musl are not supported")
            .help("use a host with glibc 2.28 or later")
    } else {
        return Ok(());
    };
    Err(error.into())
}

/// Whether `ID` or `ID_LIKE` of os-release(5) has the word `id`.
pub fn is_distribution(root: &Root, id: &str) -> bool {
    let paths = ["/etc/os-release", "/usr/lib/os-release"];
    let bytes = paths.into_iter().find_map(|path| read(root, path));
    let text = String::from_utf8_lossy(bytes.as_deref().unwrap_or_default());
    (["ID=", "ID_LIKE="].into_iter())
        .filter_map(|label| field(&text, label))
        .flat_map(|value| value.split([' ', '"', '\'', '-']))
        .any(|word| word == id)
}

fn read(root: &Root, path: &str) -> Option<Vec<u8>> {
    Some(root.read(path, limits::ACCOUNTS_SIZE).ok()??.bytes)
}

/// The version that `--version` would print. It works on any distribution, and reads only a few
/// pages where a package database has megabytes.
fn program(root: &Root) -> Option<(Version, String)> {
    PROGRAMS.into_iter().find_map(|path| {
        let bytes = read(root, path).filter(|bytes| bytes.starts_with(b"\x7fELF"))?;
        Some((version_constant(&bytes)?, path.to_owned()))
    })
}

/// The one string constant near the format `... version %s` that is a polkit version.
fn version_constant(program: &[u8]) -> Option<Version> {
    const REACH: usize = 1024;
    let format = memmem::find(program, b" version %s\n\0")?;
    let near = program.get(format.saturating_sub(REACH)..program.len().min(format + REACH))?;
    let mut versions = near.split(|&byte| byte == 0).filter_map(|text| match text {
        [b'1', b'2'..=b'9', b'0'..=b'9'] | [b'0', b'.', b'1', b'0'..=b'2', b'0'..=b'9'] => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    });
    versions.next().filter(|_| versions.next().is_none())
}

/// The paragraphs of a package database that have the line `heading`.
fn paragraphs<'a>(database: &'a [u8], heading: &'a str) -> impl Iterator<Item = &'a str> {
    memmem::find_iter(database, heading)
        .filter_map(move |at| {
            let (before, after) = database.split_at_checked(at)?;
            let whole_line =
                matches!(before, [] | [.., b'\n']) && after.get(heading.len()) == Some(&b'\n');
            whole_line.then_some(())?;
            let start = memmem::rfind(before, b"\n\n").unwrap_or(0);
            let end = at + memmem::find(after, b"\n\n").unwrap_or(after.len());
            Some(database.get(start..end)?.utf8_chunks().next()?.valid())
        })
        .take(8)
}

fn field<'a>(paragraph: &'a str, label: &str) -> Option<&'a str> {
    paragraph
        .lines()
        .find_map(|line| line.strip_prefix(label))
        .map(str::trim)
}

fn dpkg(root: &Root) -> Option<(Version, String)> {
    let status = read(root, "/var/lib/dpkg/status")?;
    ["polkitd", "policykit-1"].into_iter().find_map(|package| {
        let heading = format!("Package: {package}");
        let present = paragraphs(&status, &heading).find(|paragraph| {
            let state =
                field(paragraph, "Status:").and_then(|status| status.split(' ').next_back());
            !matches!(state, Some("config-files" | "not-installed"))
        })?;
        let version = field(present, "Version:")?.parse().ok()?;
        Some((version, format!("dpkg's record of {package}")))
    })
}

fn apk(root: &Root) -> Option<(Version, String)> {
    let paths = ["/lib/apk/db/installed", "/usr/lib/apk/db/installed"];
    let installed = paths.into_iter().find_map(|path| read(root, path))?;
    // Alpine builds several packages from one origin, and any of them tells.
    let version = ["P:polkit", "o:polkit"].into_iter().find_map(|heading| {
        field(paragraphs(&installed, heading).next()?, "V:")?
            .parse()
            .ok()
    })?;
    Some((version, "apk's record of polkit".to_owned()))
}

/// The version in the name of `directory/polkit-VERSION`.
fn versioned_name(root: &Root, directory: &str) -> Option<(Version, String)> {
    let version = |path: &Path| {
        path.file_name()?
            .to_str()?
            .strip_prefix("polkit-")?
            .parse()
            .ok()
    };
    let paths = root.list(directory).ok()?;
    paths
        .iter()
        .filter_map(|path| Some((version(path)?, path.display().to_string())))
        .max()
}

fn pacman(root: &Root) -> Option<(Version, String)> {
    versioned_name(root, "/var/lib/pacman/local")
}

/// Portage's package database, and the documentation of older RPM hosts.
fn documentation(root: &Root) -> Option<(Version, String)> {
    ["/var/db/pkg/sys-auth", "/usr/share/doc"]
        .into_iter()
        .find_map(|directory| versioned_name(root, directory))
}

fn pkg_config(root: &Root) -> Option<(Version, String)> {
    let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    ["/usr/lib64", "/usr/lib", &multiarch]
        .into_iter()
        .find_map(|directory| {
            let path = format!("{directory}/pkgconfig/polkit-gobject-1.pc");
            let bytes = read(root, &path)?;
            let version = field(&String::from_utf8_lossy(&bytes), "Version:")?
                .parse()
                .ok()?;
            Some((version, path))
        })
}
