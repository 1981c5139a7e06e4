//! Finding out which polkit a tree has, without running anything.

use std::path::Path;

use memchr::memmem;

use super::version::Version;
use crate::limits;
use crate::system::root::Root;

/// Small programs that come with the daemon.
const PROGRAMS: [&str; 2] = ["/usr/bin/pkaction", "/usr/bin/pkcheck"];

/// The version of the tree's polkit and where it was read, if it can be told.
///
/// A source that cannot be read is passed over: the caller says what it assumes instead.
pub fn detect(root: &Root) -> Option<(Version, String)> {
    [program, dpkg, apk, pacman, pkg_config, documentation]
        .iter()
        .find_map(|source| source(root))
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
