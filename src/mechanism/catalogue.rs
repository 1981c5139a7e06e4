//! The contents of `catalogue.toml`, whose comments explain each key.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::{HostFacts, pkexec};
use crate::authority::actions::Action;
use crate::authority::version::Version;
use crate::model::glob;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Catalogue {
    newest_systemd: u32,
    mechanism: Vec<Mechanism>,
}

#[expect(
    clippy::expect_used,
    reason = "the text is built in, and every test reads it"
)]
static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| {
    toml::from_str(include_str!("catalogue.toml")).expect("catalogue.toml is valid")
});

/// What one piece of software passes with the checks of some actions.
#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mechanism {
    pub name: String,
    #[serde(skip_serializing)]
    actions: Vec<String>,
    pub note: Option<String>,
    #[serde(default)]
    pub details: Vec<Detail>,
    /// The keys that advice puts conditions on. If a check has none of them, it takes all keys.
    #[serde(default, skip_serializing)]
    pub identified_by: Vec<String>,
    /// Whether it may pass keys that are not listed.
    #[serde(default)]
    pub has_more_details: bool,
    /// The version from which it passes `ALWAYS_CHECK`, which polkit obeys from 125.
    pub checks_root_since: Option<String>,
}

/// One key that a [`Mechanism`] passes.
#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Detail {
    pub key: String,
    pub about: String,
    /// The first version of the mechanism that is known to pass it.
    pub since: Option<String>,
    /// Whether every check has it, from that version on.
    #[serde(default)]
    pub always: bool,
    /// Values that it is known to have.
    #[serde(default)]
    pub values: Vec<String>,
    /// Globs. If there are any, each value is one of `values` or matches one of these.
    #[serde(default)]
    pub forms: Vec<String>,
    /// What people write, in lower case, and the value that is passed for it.
    #[serde(default)]
    pub spellings: BTreeMap<String, String>,
    /// The real requests that lack it although they concern such an object, as a noun phrase.
    pub absent_for: Option<String>,
}

/// Whether `word` is `known` but for its case, an ending or a typing error. A name that merely
/// contains a known one, as `kill-subgroup` does, is not.
fn is_near_miss(word: &str, known: &str) -> bool {
    let most_edits = if known.len() > 6 { 2 } else { 1 };
    strsim::osa_distance(&word.to_lowercase(), &known.to_lowercase()) <= most_edits
}

fn any_matches(globs: &[String], text: &str) -> bool {
    globs.iter().any(|pattern| glob::matches(pattern, text))
}

/// Every mechanism in the catalogue.
fn mechanisms() -> &'static [Mechanism] {
    &CATALOGUE.mechanism
}

impl Mechanism {
    pub fn is_pkexec(&self) -> bool {
        any_matches(&self.actions, pkexec::ACTION)
    }

    /// What asks for `action`. `None` if that is not known, and then any key may be passed.
    pub fn of(action: &Action) -> Option<&'static Self> {
        Self::of_id(match action.annotation(pkexec::PATH_ANNOTATION) {
            Some(_) => pkexec::ACTION,
            None => &action.id,
        })
    }

    /// As [`Mechanism::of`], for an action that need not be installed.
    pub fn of_id(action: &str) -> Option<&'static Self> {
        mechanisms()
            .iter()
            .find(|it| any_matches(&it.actions, action))
    }

    pub fn detail(&self, key: &str) -> Option<&Detail> {
        self.details.iter().find(|detail| detail.key == key)
    }

    /// The version that `host` has of it, if that is newer than those whose details are listed. Only
    /// the versions of systemd and polkit can be told.
    pub fn newer_version(&self, host: &HostFacts) -> Option<u32> {
        match self.name.as_str() {
            "systemd" => host.systemd().filter(|&it| it > CATALOGUE.newest_systemd),
            "polkit" => Some(host.polkit.release).filter(|&it| it > Version::NEWEST.release),
            _ => None,
        }
    }

    /// Whether a newer version may have added `key`, which the known ones do not pass.
    pub fn may_have_added(&self, key: &str) -> bool {
        !self.details.iter().any(|it| is_near_miss(key, &it.key))
    }

    /// Whether some check of the known versions can have `key`.
    pub fn may_pass(&self, key: &str) -> bool {
        self.has_more_details || key.starts_with("polkit.") || self.detail(key).is_some()
    }
}

impl Detail {
    /// Whether a newer version may have added `value`, which the known ones do not pass. Lists of
    /// words grow; forms such as a unit's suffix or a path do not.
    pub fn may_have_added(&self, value: &str) -> bool {
        let is_word = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_*".contains(c);
        let mut known = self.values.iter().chain(self.spellings.keys());
        !self.values.is_empty()
            && value.chars().all(is_word)
            && !known.any(|it| is_near_miss(value, it))
    }

    /// Whether some check can have `value` for this key.
    pub fn may_be(&self, value: &str) -> bool {
        self.forms.is_empty() || any_matches(&self.values, value) || any_matches(&self.forms, value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_other_spelling_leads_to_a_listed_value() {
        for detail in mechanisms().iter().flat_map(|it| &it.details) {
            for (written, passed) in &detail.spellings {
                assert_eq!(*written, written.to_lowercase());
                assert!(
                    detail.values.contains(passed) && !detail.values.contains(written),
                    "{written}"
                );
            }
        }
    }

    #[test]
    fn keys_and_values_that_no_check_has_are_told_from_those_that_one_may() {
        let of = |action| Mechanism::of_id(&format!("org.freedesktop.{action}")).unwrap();
        let unit = of("systemd1.manage-units").detail("unit").unwrap();
        assert!(unit.may_be("web.service") && !unit.may_be("web"));
        let verb = of("systemd1.manage-units").detail("verb").unwrap();
        assert!(verb.may_be("restart") && !verb.may_be("enable"));
        assert!(!of("systemd1.manage-unit-files").may_pass("unit"));
        assert!(of("home1.update-home").may_pass("other"));
        assert!(
            of("login1.reboot-ignore-inhibit")
                .checks_root_since
                .is_some()
        );
        assert!(Mechanism::of_id("org.example.unknown").is_none());
    }
}
