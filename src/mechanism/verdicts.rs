//! The contents of `verdicts.toml`, whose comments explain each key.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{pkexec, programs};
use crate::authority::actions::Action;
use crate::model::glob;

/// The reason for a request that no entry is about.
pub(super) const UNKNOWN: &str = "the catalogue has no entry for such a request";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    root: Vec<VerdictEntry>,
    not_assessed: Vec<VerdictEntry>,
    no_known_way: Vec<VerdictEntry>,
}

/// The three verdicts, the gravest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum VerdictKind {
    Root,
    #[default]
    NotAssessed,
    NoKnownWay,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct VerdictEntry {
    #[serde(skip)]
    pub kind: VerdictKind,
    /// Its place among all entries.
    #[serde(skip)]
    pub rank: usize,
    #[serde(default)]
    prefix: String,
    actions: Vec<String>,
    pub why: String,
    pub systemd_since: Option<u32>,
    pub polkit_before: Option<u32>,
    #[serde(default)]
    pub has_free_arguments: bool,
    #[serde(default)]
    kinds: Vec<String>,
    #[serde(default)]
    programs: Vec<String>,
    pub arguments: Option<String>,
    pub not_arguments: Option<String>,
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
    IsMissingUnit(Vec<String>),
    MayBeMissingUnit(Vec<String>),
}

struct Verdicts {
    entries: Vec<VerdictEntry>,
    /// The ranks of the entries that name each id in full.
    by_id: FxHashMap<String, Vec<usize>>,
    globs: Vec<(String, usize)>,
}

#[expect(
    clippy::expect_used,
    reason = "the text is built in, and every test reads it"
)]
static VERDICTS: LazyLock<Verdicts> = LazyLock::new(|| {
    Verdicts::new(toml::from_str(include_str!("verdicts.toml")).expect("verdicts.toml is valid"))
});

impl Verdicts {
    fn new(file: File) -> Self {
        let mut verdicts = Self {
            entries: Vec::new(),
            by_id: FxHashMap::default(),
            globs: Vec::new(),
        };
        for (kind, entries) in [
            (VerdictKind::Root, file.root),
            (VerdictKind::NotAssessed, file.not_assessed),
            (VerdictKind::NoKnownWay, file.no_known_way),
        ] {
            for mut entry in entries {
                (entry.kind, entry.rank) = (kind, verdicts.entries.len());
                for id in entry.ids() {
                    match id.contains('*') {
                        true => verdicts.globs.push((id, entry.rank)),
                        false => verdicts.by_id.entry(id).or_default().push(entry.rank),
                    }
                }
                verdicts.entries.push(entry);
            }
        }
        verdicts
    }

    fn of_id(&self, id: &str) -> impl Iterator<Item = &VerdictEntry> {
        let matching = self.globs.iter().filter(|it| glob::matches(&it.0, id));
        let named = self.by_id.get(id).into_iter().flatten();
        let ranks = named.chain(matching.map(|(_, rank)| rank));
        ranks.filter_map(|&rank| self.entries.get(rank))
    }
}

/// The entries about `action`, the gravest first.
pub(super) fn entries(action: &Action) -> Vec<&'static VerdictEntry> {
    let mut entries = Vec::from_iter(VERDICTS.of_id(&action.id));
    if action.annotation(pkexec::PATH_ANNOTATION).is_some() && action.id != pkexec::ACTION {
        // A helper that was assessed under its action's id is made to take the user's arguments.
        let is_assessed = entries.iter().any(|it| it.kind == VerdictKind::NoKnownWay);
        let of_pkexec = VERDICTS.of_id(pkexec::ACTION);
        entries.extend(of_pkexec.filter(|it| it.kind == VerdictKind::Root || !is_assessed));
    }
    entries.sort_by_key(|it| (it.kind, !it.has_free_arguments));
    entries
}

impl VerdictEntry {
    fn ids(&self) -> impl Iterator<Item = String> {
        (self.actions.iter()).map(|it| format!("{}{it}", self.prefix))
    }

    /// The lists of the programs that it is about. It is about any if there is none.
    pub fn program_lists(&'static self) -> Vec<&'static [String]> {
        let lists = self.kinds.iter().map(|it| programs::of_kind(it));
        let lists = lists.chain([self.programs.as_slice()]);
        lists.filter(|it| !it.is_empty()).collect()
    }
}

/// What the catalogue says of a grant of all of an action, without a look at the host.
pub(crate) struct ActionVerdict {
    pub kind: VerdictKind,
    /// The ways to root, or else one reason.
    pub reasons: Vec<&'static str>,
}

impl ActionVerdict {
    pub fn of(action: &Action) -> Self {
        let path = action.annotation(pkexec::PATH_ANNOTATION);
        let mut entries = entries(action);
        entries.retain(|entry| match (path, entry.kind) {
            (Some(path), VerdictKind::Root) if entry.ids().any(|it| it == pkexec::ACTION) => {
                (entry.program_lists().iter()).any(|names| programs::is_among(path, names))
            }
            _ => true,
        });
        let Some(first) = entries.first() else {
            return Self {
                kind: VerdictKind::NotAssessed,
                reasons: vec![UNKNOWN],
            };
        };
        let is_told = |it: &&&VerdictEntry| it.kind == VerdictKind::Root || it.rank == first.rank;
        let mut reasons = Vec::from_iter(entries.iter().filter(is_told).map(|it| it.why.as_str()));
        reasons.dedup();
        Self {
            kind: first.kind,
            reasons,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Location;
    use crate::mechanism::Mechanism;
    use crate::profile::layers::BUILT_IN;

    #[test]
    fn every_test_is_on_a_key_that_its_action_passes_and_names_kinds_that_exist() {
        for entry in &VERDICTS.entries {
            for (id, test) in entry
                .ids()
                .flat_map(|id| entry.tests.iter().map(move |it| (id.clone(), it)))
            {
                let detail = Mechanism::of_id(&id).unwrap().detail(&test.key);
                assert!(detail.is_some(), "{id} {}", test.key);
            }
            assert!(
                entry
                    .kinds
                    .iter()
                    .all(|it| !programs::of_kind(it).is_empty())
            );
            for regex in entry.arguments.iter().chain(&entry.not_arguments) {
                assert!(regex_syntax::parse(regex).is_ok(), "{regex}");
                assert!(entry.ids().eq([pkexec::ACTION]), "{regex}");
            }
        }
    }

    #[test]
    fn no_action_has_two_verdicts_and_none_passes_by_a_glob() {
        let is_whole = |it: &&VerdictEntry| it.tests.is_empty() && it.arguments.is_none();
        for id in VERDICTS.by_id.keys().filter(|it| *it != pkexec::ACTION) {
            assert!(VERDICTS.of_id(id).filter(is_whole).count() <= 1, "{id}");
        }
        for (glob, rank) in &VERDICTS.globs {
            assert_ne!(
                VERDICTS.entries[*rank].kind,
                VerdictKind::NoKnownWay,
                "{glob}"
            );
        }
    }

    #[test]
    fn each_action_of_the_profiles_has_the_verdict_that_their_comments_give() {
        let mut faults = Vec::new();
        for (profile, text) in BUILT_IN {
            for group in text.split("\n\n") {
                let marked = match () {
                    () if group.starts_with("# Amounts to root") => VerdictKind::Root,
                    () if group.starts_with("# Not assessed") => VerdictKind::NotAssessed,
                    () => VerdictKind::NoKnownWay,
                };
                let ids = group.lines().filter_map(|line| line.split(' ').next());
                for id in ids.filter(|it| it.contains('.') && !it.starts_with(['#', 'u'])) {
                    let verdict = ActionVerdict::of(&Action::new(id, Location::file("x")));
                    if verdict.kind != marked || verdict.reasons == [UNKNOWN] {
                        faults.push(format!("{profile}: {id}: {:?}", verdict.kind));
                    }
                }
            }
        }
        assert_eq!(faults, [""; 0]);
    }
}
