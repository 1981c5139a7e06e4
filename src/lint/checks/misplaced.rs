//! `rules-ignored`, `pkla-ignored` and `policy-ignored`: files that lie where polkit does not look.

use std::collections::HashSet;
use std::path::Path;

use crate::authority::local;
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::RULES_DIRECTORY;
use crate::lint::{Code, Finding, LintContext};
use crate::text::looks_meant;

/// polkit's directories, and those that are easily taken for them.
const TOP_DIRECTORIES: [&str; 8] = [
    "/etc/polkit-1",
    "/run/polkit-1",
    "/usr/local/share/polkit-1",
    "/usr/share/polkit-1",
    "/var/lib/polkit-1",
    "/usr/local/etc/polkit-1",
    "/usr/lib/polkit-1",
    "/etc/polkit",
];

/// Words in the name of a directory whose files are kept out of use on purpose.
const SET_ASIDE: [&str; 9] = [
    "bak", "backup", "backups", "old", "orig", "disabled", "off", "example", "examples",
];

/// Endings of files that were probably meant for polkitd.
const SLIPS: [&str; 8] = [
    ".rules",
    ".rule",
    ".rules.txt",
    ".js",
    ".conf",
    ".policy",
    ".policy.txt",
    ".xml",
];

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut findings = in_known_directories(context)?;
    let places = findings
        .iter()
        .filter_map(|it| it.diagnostic.location.as_ref());
    let reported: HashSet<_> = places.map(|place| place.file.clone()).collect();
    for top in TOP_DIRECTORIES {
        for path in context.authority.root().files_below(Path::new(top)) {
            findings.extend(match path {
                Ok(path) if reported.contains(&*path.to_string_lossy()) => None,
                Ok(path) => elsewhere(&path),
                Err(closed) => {
                    let note = Diagnostic::warning(
                        "this directory could not be searched for misplaced files",
                    )
                    .at(Location::file(closed))
                    .help("run as root to take it into account");
                    Some(Finding::new(Code::NotChecked, Severity::Note, note))
                }
            });
        }
    }
    Ok(findings)
}

/// A finding if `path` has the name of one of polkit's files, but no version looks in its directory.
fn elsewhere(path: &Path) -> Option<Finding> {
    let directory = path.parent()?;
    let is_among = |path: &Path, known: &[&str]| known.iter().any(|it| path == Path::new(it));
    let names = directory.to_string_lossy().to_lowercase();
    if names
        .split(|c: char| !c.is_alphabetic())
        .any(|word| SET_ASIDE.contains(&word))
    {
        return None;
    }
    let (code, home) = match path.extension()?.to_str()? {
        "pkla" if !is_among(directory.parent()?, &local::TREES) => {
            return Some(Finding::new(
                Code::PklaIgnored,
                Severity::Warning,
                local::misplaced(path),
            ));
        }
        "rules" if !is_among(directory, Version::NEWEST.rules_directories()) => {
            (Code::RulesIgnored, RULES_DIRECTORY)
        }
        "policy" if !is_among(directory, Version::NEWEST.action_directories()) => {
            (Code::PolicyIgnored, "/usr/share/polkit-1/actions")
        }
        _ => return None,
    };
    let warning = Diagnostic::warning("polkitd does not look for such files in this directory")
        .at(Location::file(path))
        .help(format!("move the file to {home}"));
    Some(Finding::new(code, Severity::Warning, warning))
}

/// Files with the wrong name, or in a directory that this version does not know.
fn in_known_directories(context: &LintContext) -> Result<Vec<Finding>> {
    let (root, version) = (context.authority.root(), context.authority.version());
    let mut findings = Vec::new();
    let mut warn = |code, warning| findings.push(Finding::new(code, Severity::Warning, warning));
    type Directories = fn(Version) -> &'static [&'static str];
    let kinds: [(_, _, Directories); 2] = [
        (Code::RulesIgnored, ".rules", Version::rules_directories),
        (Code::PolicyIgnored, ".policy", Version::action_directories),
    ];
    for (code, suffix, directories) in kinds {
        let read = directories(version);
        for directory in directories(Version::NEWEST) {
            for path in root.list(directory)? {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                let about =
                    |message: String| Diagnostic::warning(message).at(Location::file(&path));
                if local::is_pkla(&path) {
                    warn(Code::PklaIgnored, local::misplaced(&path));
                } else if name.ends_with(suffix) && !read.contains(directory) {
                    let warning = about(format!("polkit {version} does not look in {directory}"));
                    let home = read.first().unwrap_or(&RULES_DIRECTORY);
                    warn(code, warning.help(format!("move the file to {home}")));
                } else if !name.ends_with(suffix) && looks_meant(&name, &SLIPS) {
                    let warning = about(format!(
                        "polkitd reads only names that end in {suffix} here"
                    ));
                    warn(
                        code,
                        warning.help("rename the file, or move it to the directory for its kind"),
                    );
                }
            }
        }
    }
    // The rest of the faults without a line are about access.
    for fault in context.local.faults() {
        let place = fault.location.as_ref().filter(|place| place.line.is_none());
        let is_file = |place: &Location| {
            root.metadata(&*place.file)
                .is_ok_and(|it| it.is_some_and(|it| it.is_file()))
        };
        if place.is_some_and(is_file) {
            warn(Code::PklaIgnored, fault.clone());
        }
    }
    Ok(findings)
}
