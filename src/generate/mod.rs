//! From overrides to the rules file: writing it, proving it, and recognising it again.

mod author;
mod callers;
pub(crate) mod header;
mod in_force;
pub(crate) mod installed;
mod javascript;
mod read;
mod retained;
mod rules;
mod sections;
pub(crate) mod status;
pub(crate) mod steps;
pub(crate) mod verify;

use crate::error::Location;
pub(crate) use in_force::{InForce, StandIn};
#[cfg(any(test, fuzzing))]
pub(crate) use read::read_back;
pub(crate) use rules::{Rules, render, render_policy};

/// Where the rules are installed.
pub(crate) const RULES_PATH: &str = "/etc/polkit-1/rules.d/90-default-privs.rules";
/// Where the admin rule is installed, while there is an `administrators` line. The first admin rule
/// that answers wins, and those of the distributions are numbered from 40.
pub(crate) const ADMINISTRATORS_PATH: &str =
    "/etc/polkit-1/rules.d/39-default-privs-administrators.rules";
/// Where the mandatory lines are asked, while there are any.
pub(crate) const MANDATORY_PATH: &str = "/etc/polkit-1/rules.d/00-00-default-privs-mandatory.rules";
/// Beside openSUSE's package, these two sort directly before and after the rules file.
pub(crate) const RETAINED_PATH: &str = "/etc/polkit-1/rules.d/90-default-privs.retained.rules";
const END_PATH: &str = "/etc/polkit-1/rules.d/90-default-privs.rules-end.rules";
/// All generated files, in the order in which polkitd loads them.
pub(crate) const PATHS: [&str; 5] = [
    MANDATORY_PATH,
    ADMINISTRATORS_PATH,
    RETAINED_PATH,
    RULES_PATH,
    END_PATH,
];
pub(crate) const RULES_DIRECTORY: &str = "/etc/polkit-1/rules.d";

/// Whether `place` is in one of the files that answer for the profile lines.
pub(crate) fn is_generated(place: &Location) -> bool {
    &*place.file != ADMINISTRATORS_PATH && PATHS.contains(&&*place.file)
}

/// Whether `file` is another's rules file that only a mandatory line may be able to overrule.
pub(crate) fn runs_earlier(file: &str) -> bool {
    !PATHS.contains(&file) && sorts_before(file, RULES_PATH)
}

/// Whether the rules file `file` runs before the mandatory lines, so that no line can overrule it.
pub(crate) fn runs_before_mandatory(file: &str) -> bool {
    sorts_before(file, MANDATORY_PATH)
}

/// Whether polkitd loads the rules file `file` before `other`.
pub(crate) fn sorts_before(file: &str, other: &str) -> bool {
    let key = |path| (std::path::Path::new(path).file_name(), path);
    key(file) < key(other)
}

/// The overrides that the lines of `text` state.
#[cfg(test)]
pub(crate) fn overrides(text: &str) -> crate::profile::Overrides {
    use crate::profile::{Entry, Overrides, syntax::parse_line};
    let entry = |line| {
        Some(Entry {
            statement: parse_line(line).unwrap()?.statement,
            location: Location::file("test"),
        })
    };
    Overrides::new(text.lines().filter_map(entry).collect())
}
