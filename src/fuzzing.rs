//! What each fuzz target holds of any bytes. The tests here run them on `fuzz/seeds`, where the
//! input of each finding is kept.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a panic is the finding")]

use std::sync::LazyLock;

use crate::authority::actions::Actions;
use crate::authority::rules::Script;
use crate::authority::rules::bulk::{BulkEvaluation, BulkQuery};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::expectations::Suite;
use crate::generate::verify::Verification;
use crate::generate::{read_back, render};
use crate::import::import;
use crate::limits;
use crate::model::Field;
use crate::profile::edit::LocalFile;
use crate::profile::layers::LOCAL;
use crate::profile::sysconfig::{self, Sysconfig};
use crate::profile::{Policy, opensuse, resolve, syntax};
use crate::system::accounts::Accounts;
use crate::text::is_unprintable;
use crate::{Authority, Root};

/// An otherwise empty host with `data` in the file `path`.
fn host(path: &str, data: &[u8]) -> Root {
    static EMPTY: LazyLock<Root> = LazyLock::new(|| {
        // The root stays open after its directory is gone, and then nothing can appear in it.
        let root = Root::open(tempfile::tempdir().unwrap().path()).unwrap();
        root.with_file(sysconfig::PATH, Some(b"POLKIT_DEFAULT_PRIVS=local"))
    });
    EMPTY.clone().with_file(path, Some(data))
}

fn are_safe_to_show<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) {
    for shown in diagnostics.into_iter().map(Diagnostic::to_string) {
        assert!(
            !shown.contains(|c| c != '\n' && is_unprintable(c)),
            "{shown:?}"
        );
    }
}

fn accepted<T>(outcome: Result<T>) -> Option<T> {
    outcome
        .inspect_err(|error| are_safe_to_show(&error.diagnostics))
        .ok()
}

fn as_local_file(data: &[u8]) -> Option<Policy> {
    accepted(resolve(&host(LOCAL, data)))
}

/// Each line of an accepted profile displays as a line that reads back the same.
pub fn profile(data: &[u8]) {
    let Some(policy) = as_local_file(data) else {
        return;
    };
    if let Some(line) = &policy.administrators {
        let parsed = syntax::parse_administrators(&line.to_string()).unwrap();
        assert_eq!(parsed.unwrap().identities, line.identities);
    }
    for entry in policy.overrides.entries() {
        let line = entry.statement.to_string();
        assert_eq!(
            syntax::parse_line(&line).unwrap().unwrap().statement,
            entry.statement
        );
        if let Some(other) = opensuse::harmless_spelling(&line) {
            let read = syntax::parse_line(&other).map(|it| it.unwrap().statement);
            assert!(other.len() > limits::LINE_LENGTH || read.unwrap() == entry.statement);
            assert_eq!(opensuse::harmless_spelling(&other), None);
        }
    }
}

/// An accepted profile generates JavaScript that gives the resolved table, for each of its
/// identities and conditions and for actions made from its own. So does what is read back from it.
pub fn generated(data: &[u8]) {
    let Some(Policy { overrides, .. }) = as_local_file(data) else {
        return;
    };
    let rules = render(&overrides, None).unwrap();
    (Verification::of_lines(&rules, &overrides).unwrap().finish()).unwrap();
    let text = rules.as_one_script(&rules.text);
    let read = read_back(&Script::new(Location::file(""), rules.text.into())).unwrap();
    let entries = || overrides.entries().iter().take(12);
    let ids: Vec<_> = entries()
        .flat_map(|entry| {
            ["", "a", ".", "a.b"].map(|filler| entry.action.as_str().replace('*', filler))
        })
        .flat_map(|id| [format!("{id}.x"), format!("x{id}"), id])
        .collect();
    let (mut probes, mut wanted) = (Vec::new(), Vec::new());
    for (identity, details) in entries().map(|it| (it.identity.as_ref(), it.example_details())) {
        let result = |id, field| {
            let last = |is_mandatory| {
                overrides.entries().iter().rfind(|entry| {
                    entry.is_mandatory == is_mandatory
                        && entry.action.matches(id)
                        && entry.has_say(field)
                        && entry.admits(&details)
                        && (entry.identity.is_none() || entry.identity.as_ref() == identity)
                })
            };
            let answering = last(true).filter(|it| it.values.get(field).result().is_some());
            let last = answering.or_else(|| last(false));
            let read = read.winner(id, field, &details, |it| Some(it) == identity);
            let [last, read] = [last, read].map(|entry| entry?.values.get(field).result());
            assert_eq!(last, read);
            last
        };
        wanted.extend(
            ids.iter()
                .flat_map(|id| Field::ALL.map(|field| result(id, field))),
        );
        let actions = ids.iter().map(Into::into).collect();
        probes.push(BulkQuery {
            identity,
            details,
            actions,
        });
    }
    let survey = BulkEvaluation::start(text.as_bytes(), &probes).unwrap();
    assert_eq!(survey.finish().unwrap(), Ok(wanted));
}

/// Setting the first line's statement in the file that the other lines make leaves a sound file
/// with that statement, and a second time changes nothing.
pub fn edit(data: &[u8]) {
    let mut halves = data.splitn(2, |&byte| byte == b'\n');
    let (line, file) = (halves.next().unwrap(), halves.next().unwrap_or_default());
    let Ok(Some(syntax::Parsed { statement, .. })) =
        syntax::parse_line(&String::from_utf8_lossy(line))
    else {
        return;
    };
    if as_local_file(file).is_none() {
        return;
    }
    let set = |file: &[u8]| {
        let mut local = LocalFile::open(&host(LOCAL, file)).unwrap();
        accepted(local.set(&statement)).and(local.content())
    };
    let Some(once) = set(file) else {
        // No order may keep an exception only where the new line covers a part of it.
        return assert!(statement.action.is_glob() || !statement.is_unconditional());
    };
    let policy = as_local_file(&once).unwrap();
    assert!(
        policy
            .overrides
            .entries()
            .iter()
            .any(|entry| entry.is_about(&statement)
                && Field::ALL.into_iter().all(|field| {
                    !statement.has_say(field)
                        || entry.values.get(field) == statement.values.get(field)
                }))
    );
    assert_eq!(set(&once), Some(once));
}

/// Switching the profile in sysconfig is refused, or changes nothing else that we read.
pub fn sysconfig(data: &[u8]) {
    let root = host(sysconfig::PATH, data);
    let before = Sysconfig::load(&root);
    are_safe_to_show(&before.diagnostics);
    if let Some(content) = accepted(sysconfig::with_profiles(&root, &["easy".to_owned()])) {
        let after = Sysconfig::load(&host(sysconfig::PATH, &content));
        assert_eq!(after.profiles.names, ["easy"]);
        let refers_to_it = content.contains(&b'$');
        assert!(after.mode == before.mode || refers_to_it || accepted(resolve(&root)).is_none());
    }
}

/// A `.policy` file is never an error: its faults are reported, and its actions can be found.
pub fn policy(data: &[u8]) {
    let root = host("/usr/share/polkit-1/actions/a.policy", data);
    let actions = Actions::load(&root, Version::NEWEST).unwrap();
    are_safe_to_show(actions.faults());
    for action in actions.iter() {
        assert_eq!(
            actions.get(&action.id).unwrap().description("de"),
            action.description("de")
        );
    }
}

/// What a `.pkla` file is imported to is a sound profile.
pub fn pkla(data: &[u8]) {
    let root = host("/etc/polkit-1/localauthority/50-local.d/a.pkla", data)
        .with_file(
            "/etc/passwd",
            Some(b"a:x:1000:1000::/:/bin/sh\nb:x:1001:1001::/:/bin/sh\n"),
        )
        .with_file("/etc/group", Some(b"a:x:1000:\ng:x:1001:a\n"));
    if let Some(imported) = accepted(import(&Authority::load(&root).unwrap(), &[])) {
        let policy = resolve(&host(LOCAL, imported.text.as_bytes())).unwrap();
        assert_eq!(policy.overrides.entries().len(), imported.lines);
        assert_eq!(policy.administrators.is_some(), imported.has_administrators);
    }
}

/// An expectation file is read or refused.
pub fn expectations(data: &[u8]) {
    accepted(Suite::installed(&host(
        &format!("{}/a.toml", crate::profile::layers::EXPECTATIONS_DIRECTORY),
        data,
    )));
}

/// Whoever an account file lists can be looked up.
pub fn accounts(data: &[u8]) {
    let root = host("/etc/passwd", data).with_file("/etc/group", Some(data));
    let accounts = Accounts::load(&root.with_file("/etc/netgroup", Some(data))).unwrap();
    for user in accounts.users() {
        assert!(accounts.user_by_uid(user.uid).unwrap().is_some());
        accounts
            .group_names(&accounts.gids_of(&user).unwrap())
            .unwrap();
    }
    for word in String::from_utf8_lossy(data).split_whitespace().take(8) {
        for user in accounts.netgroup_users(word).into_iter().flatten() {
            accounts.in_netgroup(&user, word);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_target_holds_on_its_seeds() {
        for (name, target) in [
            ("profile", profile as fn(&[u8])),
            ("generated", generated),
            ("edit", edit),
            ("sysconfig", sysconfig),
            ("policy", policy),
            ("pkla", pkla),
            ("expectations", expectations),
            ("accounts", accounts),
        ] {
            let seeds = format!("{}/.fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            for seed in std::fs::read_dir(seeds).unwrap() {
                let path = seed.unwrap().path();
                println!("{}", path.display());
                target(&std::fs::read(path).unwrap());
            }
        }
    }
}
