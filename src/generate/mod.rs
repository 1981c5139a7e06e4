//! From overrides to the rules file: writing it, proving it, and recognising it again.

mod administrators;
pub(crate) mod header;
pub(crate) mod installed;
mod javascript;
mod read;
pub(crate) mod status;
pub(crate) mod verify;

use crate::authority::Authority;
use crate::authority::rules::Script;
use crate::error::{Location, Result};
use crate::profile::Policy;
pub(crate) use javascript::{Rules, render};
pub(crate) use read::read_back;

/// Where the rules are installed.
pub(crate) const RULES_PATH: &str = "/etc/polkit-1/rules.d/90-default-privs.rules";
/// Where the admin rule is installed, while there is an `administrators` line. The first admin rule
/// that answers wins, and those of the distributions are numbered from 40.
pub(crate) const ADMINISTRATORS_PATH: &str =
    "/etc/polkit-1/rules.d/39-default-privs-administrators.rules";
pub(crate) const RULES_DIRECTORY: &str = "/etc/polkit-1/rules.d";

/// Both files of `policy`.
pub(crate) fn render_policy(policy: &Policy) -> Result<Rules> {
    let Rules { text, digest, .. } = render(&policy.overrides)?;
    let (administrators, second) = policy
        .administrators
        .as_ref()
        .map(administrators::render)
        .unzip();
    Ok(Rules {
        text,
        administrators,
        digest: header::policy_digest(digest, second.as_deref()),
    })
}

/// Whether `place` is in our rules file.
pub(crate) fn is_generated(place: &Location) -> bool {
    &*place.file == RULES_PATH
}

/// Our rules file among those that `authority` has loaded, with its index.
pub(crate) fn generated_script(authority: &Authority) -> Option<(usize, &Script)> {
    let mut scripts = authority.engine().scripts().iter().enumerate();
    scripts.find(|(_, script)| is_generated(&script.location))
}

/// Whether the rules file `file` runs before ours, so that no profile line can overrule it.
pub(crate) fn runs_earlier(file: &str) -> bool {
    sorts_before(file, RULES_PATH)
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
