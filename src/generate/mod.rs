//! From overrides to the rules file: writing it, proving it, and recognising it again.

pub(crate) mod header;
pub(crate) mod installed;
mod javascript;
pub(crate) mod listing;
pub(crate) mod status;
pub(crate) mod verify;

pub(crate) use javascript::{Rules, render};

/// Where the rules are installed.
pub(crate) const RULES_PATH: &str = "/etc/polkit-1/rules.d/90-default-privs.rules";
pub(crate) const RULES_DIRECTORY: &str = "/etc/polkit-1/rules.d";

/// Whether the rules file `file` runs before ours, so that no profile line can overrule it.
pub(crate) fn runs_earlier(file: &str) -> bool {
    let key = |path| (std::path::Path::new(path).file_name(), path);
    key(file) < key(RULES_PATH)
}
