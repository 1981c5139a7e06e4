//! The programs of `programs.toml`, and the paths under which pkexec is asked for them.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::{HostFacts, pkexec};
use crate::model::glob;

const DIRECTORIES: [&str; 8] = [
    "/usr/bin/",
    "/usr/sbin/",
    "/bin/",
    "/sbin/",
    "/usr/local/bin/",
    "/usr/local/sbin/",
    "/usr/libexec/",
    "/snap/bin/",
];

#[expect(
    clippy::expect_used,
    reason = "the text is built in, and every test reads it"
)]
static KINDS: LazyLock<BTreeMap<String, Vec<String>>> = LazyLock::new(|| {
    toml::from_str(include_str!("programs.toml")).expect("programs.toml is valid")
});

/// The names of the programs of one kind.
pub(super) fn of_kind(kind: &str) -> &'static [String] {
    KINDS.get(kind).map_or(&[], Vec::as_slice)
}

/// A regular expression for the command lines that start with one of the programs `names`, in a
/// usual directory.
pub fn command_lines(names: &[String]) -> String {
    let name = |it: &String| regex_syntax::escape(it).replace(r"\*", "[^ /]*");
    let names = Vec::from_iter(names.iter().map(name));
    format!(
        "(?:{})(?:{})(?: .*)?",
        DIRECTORIES.join("|"),
        names.join("|")
    )
}

/// Where the links lead that `host` has for the programs `names`, if that is no usual path of theirs.
pub fn link_targets(names: &[String], host: &HostFacts) -> Vec<String> {
    let target = |name: &String| real_path(&format!("/usr/bin/{name}"), host);
    let targets = names.iter().filter_map(target);
    targets.filter(|it| !has_usual_path(it, names)).collect()
}

/// The file that `path` stands for, unless it is in a directory of the distribution's. Links there
/// are not followed, since programs such as busybox go by the name under which they are called.
pub fn behind_unusual_path(path: &str, host: &HostFacts) -> Option<String> {
    let is_usual = DIRECTORIES.contains(&split(path).0) && !path.starts_with("/usr/local/");
    (!is_usual).then(|| real_path(path, host).unwrap_or_else(|| path.to_owned()))
}

/// Whether `program` is `path` for a command that starts with it. From polkit 127 a link is resolved.
pub fn is_passed_as_typed(path: &str, host: &HostFacts) -> bool {
    !host.polkit.passes_real_program_path() || real_path(path, host).is_none_or(|it| it == path)
}

/// Whether the file at `path` is one of the programs `names`. An interpreter is known by its name in
/// any directory, as applications bring their own.
pub fn is_among(path: &str, names: &[String]) -> bool {
    let name = split(path).1;
    has_usual_path(path, names) || has(names, name) && has(of_kind("interpreters"), name)
}

fn has_usual_path(path: &str, names: &[String]) -> bool {
    let (directory, name) = split(path);
    DIRECTORIES.contains(&directory) && has(names, name)
}

fn has(names: &[String], name: &str) -> bool {
    names.iter().any(|it| glob::matches(it, name))
}

/// The directory with its last slash, and the name.
fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |slash| slash + 1))
}

fn real_path(path: &str, host: &HostFacts) -> Option<String> {
    pkexec::real_path(&host.root, path).ok()?
}
