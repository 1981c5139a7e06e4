//! The requests that amount to root on a host, as tests on their details.

use super::HostFacts;
use super::catalogue::{CATALOGUE, RootEntry, TestEntry, TestKind};
use crate::profile::{Alternative, Details};

const PROGRAM_DIRECTORIES: [&str; 5] = ["/usr/bin", "/usr/sbin", "/bin", "/sbin", "/usr/local/bin"];

/// A set of requests for one action. A grant that admits any of them amounts to root.
#[derive(Clone, Debug)]
pub(crate) struct WayToRoot {
    /// Completes "such a request ...".
    pub why: &'static str,
    /// The systemd version that opens this way, if the host is known to have an older one.
    pub needs_systemd: Option<u32>,
    /// Keys and their tests, all of which a request passes. A key can have several.
    pub tests: Vec<(&'static str, DetailTest)>,
    /// Whether it needs the name of a unit that the host lacks.
    pub is_through_missing_unit: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DetailTest {
    Absent,
    OneOf(Vec<Alternative>),
    /// Present, and none of these.
    NoneOf(Vec<Alternative>),
}

/// The ways to root through `action` on `host`, the most direct first.
pub(crate) fn ways_to_root(action: &str, host: &HostFacts) -> impl Iterator<Item = WayToRoot> {
    let exists = move |entry: &&RootEntry| {
        entry.is_for(action)
            && entry
                .polkit_before
                .is_none_or(|it| host.polkit.release < it)
    };
    let way = move |entry: &'static RootEntry| WayToRoot {
        why: &entry.why,
        is_through_missing_unit: (entry.tests.iter())
            .any(|it| matches!(it.kind, TestKind::IsMissingUnit(_))),
        needs_systemd: (entry.systemd_since)
            .filter(|&it| host.systemd().is_some_and(|own| own < it)),
        tests: entry
            .tests
            .iter()
            .flat_map(|test| resolve(test, host))
            .collect(),
    };
    CATALOGUE.root.iter().filter(exists).map(way)
}

/// The [`WayToRoot::why`] of each way through `action` on any host, with its rank among the ways of
/// all actions. This reads nothing of a host.
pub(crate) fn reasons_for_root(action: &str) -> impl Iterator<Item = (usize, &'static str)> {
    let entries = CATALOGUE.root.iter().enumerate();
    entries
        .filter(move |(_, entry)| entry.is_for(action))
        .map(|(rank, entry)| (rank, entry.why.as_str()))
}

impl WayToRoot {
    /// `auth_self_keep` for any details, on an action that has another way.
    pub const KEPT: Self = Self {
        why: "leaves an authorization that polkitd keeps for all details, those that give root included",
        needs_systemd: None,
        tests: Vec::new(),
        is_through_missing_unit: false,
    };

    /// "such a request ...", to follow "amounts to root:".
    pub fn reason(&self) -> String {
        match self.needs_systemd {
            Some(version) => format!("from systemd {version}, such a request {}", self.why),
            None => format!("such a request {}", self.why),
        }
    }

    /// Whether a request with `details` is one of the set.
    pub fn holds_for(&self, details: &Details) -> bool {
        (self.tests.iter()).all(|(key, test)| test.passes(details.get(*key).map(String::as_str)))
    }
}

impl DetailTest {
    pub fn passes(&self, value: Option<&str>) -> bool {
        match (self, value) {
            (Self::Absent, value) => value.is_none(),
            (_, None) => false,
            (Self::OneOf(globs), Some(value)) => globs.iter().any(|it| it.matches(value)),
            (Self::NoneOf(globs), Some(value)) => !globs.iter().any(|it| it.matches(value)),
        }
    }
}

fn resolve(test: &'static TestEntry, host: &HostFacts) -> Vec<(&'static str, DetailTest)> {
    use DetailTest::{Absent, NoneOf, OneOf};
    let tests = match &test.kind {
        TestKind::Absent(true) => vec![Absent],
        TestKind::Absent(false) => vec![NoneOf(Vec::new())],
        TestKind::Is(values) => vec![OneOf(globs(values))],
        TestKind::IsNot(values) => vec![NoneOf(globs(values))],
        TestKind::IsProgram(lists) => vec![OneOf(globs(program_paths(lists, host)))],
        TestKind::RunsProgram(lists) => {
            vec![OneOf(globs(program_paths(lists, host).map(|it| it + " *")))]
        }
        TestKind::IsMissingUnit(suffixes) => missing_unit(suffixes, host).into(),
    };
    tests
        .into_iter()
        .map(|it| (test.key.as_str(), it))
        .collect()
}

fn globs(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Alternative> {
    let pieces = |text: &str| text.split('*').map(str::to_owned).collect();
    (texts
        .into_iter()
        .map(|text| Alternative::from_pieces(pieces(text.as_ref()))))
    .collect()
}

/// The paths of the programs in `lists`, and the real ones of those that are links on `host`.
fn program_paths(lists: &[String], host: &HostFacts) -> impl Iterator<Item = String> {
    let names = lists
        .iter()
        .filter_map(|list| CATALOGUE.programs.get(list))
        .flatten();
    names.flat_map(|name| {
        let usual = PROGRAM_DIRECTORIES.map(|directory| format!("{directory}/{name}"));
        let real = host.real_program(name).cloned();
        let real = real.filter(|it| !usual.contains(it) && !it.contains(['*', ' ']));
        usual.into_iter().chain(real)
    })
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::authority::version::Version;
    use crate::system::root::Root;

    fn is_root(action: &str, files: &[&str], details: &[(&str, &str)]) -> bool {
        let tree = tempfile::tempdir().unwrap();
        let root = (files.iter()).fold(Root::open(tree.path()).unwrap(), |root, file| {
            root.with_file(format!("/usr/lib/systemd/{file}"), Some(b""))
        });
        let details = details.iter().map(|&(k, v)| (k.into(), v.into())).collect();
        let host = HostFacts::new(&root, Version::new(126));
        ways_to_root(&format!("org.freedesktop.{action}"), &host)
            .any(|way| way.needs_systemd.is_none() && way.holds_for(&details))
    }

    #[test]
    fn starting_a_unit_is_root_from_257_if_the_host_lacks_it() {
        let units = ["system/web.service", "system/vpn@.service"];
        let asks = |files: &[&str], unit, verb| {
            is_root(
                "systemd1.manage-units",
                files,
                &[("unit", unit), ("verb", verb)],
            )
        };
        assert!(asks(&units, "wbe.service", "start") && asks(&units, "web.service", "bind-mount"));
        assert!(!asks(&units, "web.service", "start") && !asks(&units, "vpn@a.service", "start"));
        assert!(!asks(&units, "wbe.service", "restart"));
        assert!(!asks(
            &[units[0], "libsystemd-shared-252.so"],
            "wbe.service",
            "start"
        ));
        assert!(!asks(&[], "web.service", "start") && asks(&[], "app-payload.service", "start"));
        assert!(is_root("systemd1.manage-units", &units, &[]));
    }

    #[test]
    fn pkexec_is_root_for_a_shell_an_editor_or_free_arguments_to_a_package_manager() {
        for (command, user, verdict) in [
            ("/usr/bin/bash", "root", true),
            ("/usr/bin/bash", "backup", false),
            ("/usr/bin/bash /opt/report.sh", "root", false),
            ("/usr/bin/bash -c uptime", "root", false),
            ("/usr/bin/bash /opt/report.sh /tmp/out", "root", false),
            ("/usr/bin/env LANG=C /opt/report", "root", false),
            ("/usr/bin/apt-get install bash", "root", false),
            ("/usr/bin/systemctl restart sshd", "root", false),
            ("/usr/bin/bash -i", "root", true),
            ("/usr/bin/su -", "root", true),
            ("/usr/bin/sudo -i", "root", true),
            ("/usr/bin/env bash", "root", true),
            ("/usr/bin/nice /bin/sh", "root", true),
            ("/usr/bin/python3 -u /home/ann/job.py", "root", true),
            ("/usr/local/bin/bash", "root", true),
            ("/usr/bin/vim.gtk3", "root", true),
            ("/usr/bin/vim /etc/motd", "root", true),
            ("/usr/bin/apt-get update", "root", false),
            ("/usr/bin/apt-get install /tmp/payload", "root", true),
            ("/tmp/payload sensors", "root", true),
            ("/opt/tools/../../tmp/payload", "root", true),
            ("/usr/sbin/smartctl -H /dev/../tmp/payload", "root", false),
        ] {
            let program = command.split(' ').next().unwrap();
            let details = [
                ("program", program),
                ("command_line", command),
                ("user", user),
            ];
            assert_eq!(
                is_root("policykit.exec", &[], &details),
                verdict,
                "{command}"
            );
        }
    }
}
