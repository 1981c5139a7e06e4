//! The catalogue's verdicts on one host, each with the tests that its requests pass.

use super::verdicts::{TestEntry, TestKind, UNKNOWN, VerdictEntry, VerdictKind, entries};
use super::{HostFacts, pkexec};
use crate::authority::actions::Action;
use crate::profile::Alternative;

/// What the catalogue says of a request, unless that is "no known way".
#[derive(Clone, Debug)]
pub(crate) enum RootVerdict {
    Root(WayToRoot),
    NotAssessed {
        /// A clause that stands by itself.
        why: &'static str,
        /// Whether pkexec runs a program as root with arguments of the user's choice.
        has_free_arguments: bool,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct WayToRoot {
    /// Completes "such a request ...".
    pub why: &'static str,
    /// Lower for a more direct way, among those of all actions.
    pub rank: usize,
    /// The systemd version that opens this way, if the host is known to have an older one.
    pub needs_systemd: Option<u32>,
    /// The keys on which a condition can exclude it.
    pub tests: Vec<&'static str>,
    /// Whether it needs polkitd to keep an authorization that was for other details.
    pub is_through_keeping: bool,
}

/// Requests for one action that have the same verdict for the same reason.
pub(crate) struct RequestClass {
    /// `None` for "no known way".
    pub verdict: Option<RootVerdict>,
    /// Keys and their tests, all of which a request passes; the cheapest first.
    pub tests: Vec<(&'static str, DetailTest)>,
}

pub(crate) enum DetailTest {
    Absent,
    OneOf(Vec<Alternative>),
    /// Present, and none of these.
    NoneOf(Vec<Alternative>),
    /// A regular expression for the whole value.
    Matches(String),
    DoesNotMatch(String),
    /// The path of a program in one of these lists of names, with or without arguments.
    RunsProgram(Vec<&'static [String]>),
}

/// The classes of the requests for `action`. The first that has a request gives its verdict, and the
/// last has all.
pub(crate) fn classes(action: &Action, host: &HostFacts) -> impl Iterator<Item = RequestClass> {
    let exists =
        |it: &&VerdictEntry| (it.polkit_before).is_none_or(|version| host.polkit.release < version);
    let why =
        match action.id == pkexec::ACTION || action.annotation(pkexec::PATH_ANNOTATION).is_some() {
            true => "the catalogue has no entry for this command",
            false => UNKNOWN,
        };
    let others = RequestClass {
        verdict: Some(RootVerdict::NotAssessed {
            why,
            has_free_arguments: false,
        }),
        tests: Vec::new(),
    };
    let listed = entries(action).into_iter().filter(exists);
    listed.map(|it| class(it, host)).chain([others])
}

/// The verdict on `auth_self_keep` for any details, on an action that has another way.
pub(crate) fn kept() -> RootVerdict {
    RootVerdict::Root(WayToRoot {
        why: "leaves an authorization that polkitd keeps for all details, those that give root included",
        rank: usize::MAX,
        needs_systemd: None,
        tests: Vec::new(),
        is_through_keeping: true,
    })
}

impl RootVerdict {
    /// Whether such a grant gets a warning.
    pub fn is_risky(&self) -> bool {
        match self {
            Self::Root(_) => true,
            Self::NotAssessed {
                has_free_arguments, ..
            } => *has_free_arguments,
        }
    }

    pub fn way(&self) -> Option<&WayToRoot> {
        match self {
            Self::Root(way) => Some(way),
            Self::NotAssessed { .. } => None,
        }
    }
}

impl WayToRoot {
    /// Lower for a way that is open without an upgrade, and then for a more direct one.
    pub fn order(&self) -> (Option<u32>, usize) {
        (self.needs_systemd, self.rank)
    }

    /// "such a request ...", to follow "amounts to root:".
    pub fn reason(&self) -> String {
        match self.needs_systemd {
            Some(version) => format!("from systemd {version}, such a request {}", self.why),
            None => format!("such a request {}", self.why),
        }
    }
}

fn class(entry: &'static VerdictEntry, host: &HostFacts) -> RequestClass {
    let mut tests = Vec::from_iter(entry.tests.iter().flat_map(|test| resolve(test, host)));
    tests.extend(command_tests(entry));
    let way = || WayToRoot {
        why: &entry.why,
        rank: entry.rank,
        needs_systemd: (entry.systemd_since)
            .filter(|&it| host.systemd().is_some_and(|own| own < it)),
        tests: tests.iter().map(|(key, _)| *key).collect(),
        is_through_keeping: false,
    };
    let verdict = match entry.kind {
        VerdictKind::Root => Some(RootVerdict::Root(way())),
        VerdictKind::NotAssessed => Some(RootVerdict::NotAssessed {
            why: &entry.why,
            has_free_arguments: entry.has_free_arguments,
        }),
        VerdictKind::NoKnownWay => None,
    };
    RequestClass { verdict, tests }
}

/// The tests for an entry about commands that pkexec runs.
fn command_tests(entry: &'static VerdictEntry) -> Vec<(&'static str, DetailTest)> {
    use DetailTest::{DoesNotMatch, Matches, OneOf, RunsProgram};
    let after_path = |arguments: &String| format!("/[^ ]*(?:{arguments})");
    let arguments = entry.arguments.iter().map(after_path).map(Matches);
    let others = entry.not_arguments.iter().map(after_path).map(DoesNotMatch);
    let mut tests = Vec::from_iter(arguments.chain(others).map(|it| ("command_line", it)));
    let lists = entry.program_lists();
    if lists.is_empty() {
        return tests;
    }
    // Either key settles the program. A grant that names one admits any value of the other, so a way
    // must pass both tests, and a command with no known way only one.
    if entry.kind != VerdictKind::NoKnownWay {
        tests.push(("user", OneOf(globs(["root"]))));
        tests.push(("program", RunsProgram(lists.clone())));
    }
    tests.push(("command_line", RunsProgram(lists)));
    tests
}

fn resolve(test: &'static TestEntry, host: &HostFacts) -> Vec<(&'static str, DetailTest)> {
    use DetailTest::{Absent, NoneOf, OneOf};
    let tests = match &test.kind {
        TestKind::Absent(true) => vec![Absent],
        TestKind::Absent(false) => vec![NoneOf(Vec::new())],
        TestKind::Is(values) => vec![OneOf(globs(values))],
        TestKind::IsNot(values) => vec![NoneOf(globs(values))],
        TestKind::IsMissingUnit(suffixes) => missing_unit(suffixes, host).into(),
        TestKind::MayBeMissingUnit(suffixes) => {
            let unknown = suffixes.iter().filter(|_| host.units().is_none());
            vec![OneOf(globs(unknown.map(|suffix| format!("*{suffix}"))))]
        }
    };
    tests
        .into_iter()
        .map(|it| (test.key.as_str(), it))
        .collect()
}

/// `texts`, in which a star stands for any run of characters.
fn globs(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Alternative> {
    let pieces = |text: &str| text.split('*').map(str::to_owned).collect();
    (texts
        .into_iter()
        .map(|text| Alternative::from_pieces(pieces(text.as_ref()))))
    .collect()
}

/// Tests for a name with one of `suffixes` that no unit of the host has.
fn missing_unit(suffixes: &[String], host: &HostFacts) -> [DetailTest; 2] {
    let ending = |stem: &str| globs(suffixes.iter().map(|suffix| format!("{stem}{suffix}")));
    let Some(units) = host.units() else {
        // Any exact name or template may exist on the host that this tree stands for.
        return [
            DetailTest::OneOf(ending("*payload*")),
            DetailTest::NoneOf(globs(["*@*"])),
        ];
    };
    let taken = (units.names())
        .filter(|name| suffixes.iter().any(|suffix| name.ends_with(suffix)))
        .map(|name| match name.split_once("@.") {
            Some((stem, suffix)) => {
                Alternative::Glob(vec![format!("{stem}@"), format!(".{suffix}")])
            }
            None => Alternative::Literal(name.to_owned()),
        });
    // systemd takes no empty name, and starts no template.
    let invalid = ending("").into_iter().chain(ending("*@"));
    [
        DetailTest::OneOf(ending("*")),
        DetailTest::NoneOf(taken.chain(invalid).collect()),
    ]
}
