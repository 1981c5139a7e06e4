//! The contents of `catalogue.toml`, whose comments explain each key.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::pkexec;
use crate::authority::actions::Action;
use crate::model::glob;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Catalogue {
    mechanism: Vec<Mechanism>,
    pub root: Vec<RootEntry>,
    pub programs: BTreeMap<String, Vec<String>>,
}

#[expect(
    clippy::expect_used,
    reason = "the text is built in, and every test reads it"
)]
pub(super) static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| {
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
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RootEntry {
    actions: Vec<String>,
    pub why: String,
    pub systemd_since: Option<u32>,
    pub polkit_before: Option<u32>,
    #[serde(default)]
    pub tests: Vec<TestEntry>,
}

#[derive(Deserialize)]
pub(super) struct TestEntry {
    pub key: String,
    #[serde(flatten)]
    pub kind: TestKind,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum TestKind {
    Absent(bool),
    Is(Vec<String>),
    IsNot(Vec<String>),
    IsProgram(Vec<String>),
    RunsProgram(Vec<String>),
    IsMissingUnit(Vec<String>),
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

    /// Whether some check can have `key`.
    pub fn may_pass(&self, key: &str) -> bool {
        self.has_more_details || key.starts_with("polkit.") || self.detail(key).is_some()
    }
}

impl Detail {
    /// Whether some check can have `value` for this key.
    pub fn may_be(&self, value: &str) -> bool {
        self.forms.is_empty() || any_matches(&self.values, value) || any_matches(&self.forms, value)
    }
}

impl RootEntry {
    pub fn is_for(&self, action: &str) -> bool {
        any_matches(&self.actions, action)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_test_is_on_a_key_that_its_action_passes_and_names_lists_that_exist() {
        for entry in &CATALOGUE.root {
            for test in &entry.tests {
                for action in &entry.actions {
                    let detail = Mechanism::of_id(action).unwrap().detail(&test.key);
                    assert!(detail.is_some(), "{action} {}", test.key);
                }
                if let TestKind::IsProgram(lists) | TestKind::RunsProgram(lists) = &test.kind {
                    assert!(lists.iter().all(|it| CATALOGUE.programs.contains_key(it)));
                }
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
