//! What the files of other packages have done to the policy.
//!
//! A package manager runs us only after a transaction, so each run leaves a copy of polkit's files
//! for the next one to compare with.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::{in_child, wait_for};
use crate::analysis::diff::Comparison;
use crate::analysis::{Analysis, Space};
use crate::authority::version::Version;
use crate::authority::{Authority, Options, local};
use crate::error::{Diagnostic, Result, Severity};
use crate::expectations::{self, ExpectationRunner, Suite, TestOutcome};
use crate::generate::installed::{Author, author_of};
use crate::generate::{PATHS, RULES_PATH};
use crate::limits;
use crate::lint::{self, Finding, HostProfiles};
use crate::system::daemon;
use crate::system::root::Root;
use crate::system::write::{self, Ownership, Staged};

const COPY_DIRECTORY: &str = "/var/lib/polkit-default-privs";
const COPY: &str = "/var/lib/polkit-default-privs/polkit-files";
const COPY_HEADER: &[u8] = b"polkit-default-privs files 1\n";
const COPY_SIZE: usize = 256 << 20;

/// The content of each file that polkitd can read, but for those that we generate.
type Files = BTreeMap<PathBuf, Vec<u8>>;

/// How the host's expectations stand under the installed rules.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct ExpectationCounts {
    pub total: usize,
    pub failed: usize,
}

/// The counts, and an error for each failure. With no expectations, no polkit file is read.
pub fn check_expectations(
    root: &Root,
    options: Options,
) -> Result<(ExpectationCounts, Vec<Diagnostic>)> {
    let suite = Suite::installed(root)?;
    if suite.expectations.is_empty() {
        return Ok(Default::default());
    }
    wait_for(in_child(root, options, || {
        let authority = Authority::load_with(root, options)?;
        let results = ExpectationRunner::new(&authority).run(&suite.expectations)?;
        let failed = results
            .iter()
            .filter(|it| it.outcome() == TestOutcome::Failed);
        let counts = ExpectationCounts {
            total: results.len(),
            failed: failed.count(),
        };
        let mut errors = expectations::diagnostics(results);
        errors.retain(|it| it.severity == Severity::Error);
        Ok((counts, errors))
    }))
}

/// A warning for each expectation that fails, for each grant of root that is new since the last
/// call, and for whatever kept either from being checked.
pub fn report(root: &Root, options: Options) -> Vec<Diagnostic> {
    let parts = [
        (
            "cannot check the expectations",
            check_expectations(root, options).map(|(_, errors)| errors),
        ),
        (
            "cannot tell which grants of root are new",
            new_grants_of_root(root, options),
        ),
    ];
    let warnings = parts.into_iter().flat_map(|(failure, part)| {
        part.unwrap_or_else(|mut error| {
            for found in &mut error.diagnostics {
                found.message = format!("{failure}: {}", found.message);
            }
            error.diagnostics
        })
    });
    let as_warning = |found| Diagnostic {
        severity: Severity::Warning,
        ..found
    };
    warnings.map(as_warning).collect()
}

fn new_grants_of_root(root: &Root, options: Options) -> Result<Vec<Diagnostic>> {
    let (then, now) = (read_copy(root).unwrap_or_default(), present_files(root)?);
    if then == now {
        return Ok(Vec::new());
    }
    let mut before = root.clone();
    for path in BTreeSet::from_iter(then.keys().chain(now.keys())) {
        let [then, now] = [&then, &now].map(|files| files.get(path).map(Vec::as_slice));
        // If the rules file was or is ours, the difference is not a package's doing.
        if then != now && (path != Path::new(RULES_PATH) || then.and(now).is_some()) {
            before = before.with_file(path, then);
        }
    }
    let mut found = wait_for(in_child(root, options, || compare(&before, root, options)))?;
    found.extend(
        write_copy(root, &now)
            .err()
            .into_iter()
            .flat_map(|it| it.diagnostics),
    );
    Ok(found)
}

fn compare(before: &Root, after: &Root, options: Options) -> Result<Vec<Diagnostic>> {
    let [old, new] = [before, after].map(|root| Authority::load_with(root, options));
    let (old, new, space) = (old?, new?, Space::default());
    let (policy, _) = HostProfiles::policy_in(after);
    let comparison = Comparison {
        old: Analysis::new(&space, &old, None),
        new: Analysis::new(&space, &new, Some(&policy.overrides)),
        is_one_host: true,
    };
    let profiles = HostProfiles {
        root: after.clone(),
        policy: &policy,
        in_use: false,
        pending: None,
    };
    let found = lint::new_grants_of_root(comparison, &profiles)?;
    Ok(found.into_iter().map(Finding::into_diagnostic).collect())
}

/// Whether polkit's files have changed since the last [`report`].
pub fn have_changed(root: &Root) -> Result<bool> {
    Ok(read_copy(root) != Some(present_files(root)?))
}

/// Makes the copy, unless there is one. What is installed by then does not count as new.
pub fn start_recording(root: &Root) -> Result<()> {
    match read_copy(root) {
        Some(_) => Ok(()),
        None => write_copy(root, &present_files(root)?),
    }
}

pub fn stop_recording(root: &Root) -> Result<()> {
    write::remove(root, COPY.as_ref())?;
    write::remove_empty_directory(root, COPY_DIRECTORY.as_ref());
    Ok(())
}

fn present_files(root: &Root) -> Result<Files> {
    let version = Version::NEWEST;
    let mut directories = Vec::from_iter(
        (version
            .rules_directories()
            .iter()
            .chain(version.action_directories()))
        .chain([&local::CONFIGURATION])
        .map(PathBuf::from),
    );
    for tree in local::TREES {
        directories.extend(root.list(tree)?);
    }
    let mut files = Files::new();
    // Whatever cannot be read is left out on both sides, and `lint` reports it.
    for path in directories
        .iter()
        .flat_map(|it| root.list(it).unwrap_or_default())
    {
        let suffix = path.extension().and_then(|it| it.to_str());
        let is_policy = matches!(suffix, Some("rules" | "policy" | "pkla" | "conf"))
            || path.ends_with(".rules");
        let Ok(Some(file)) = root.read(&path, limits::RULES_SIZE) else {
            continue;
        };
        let is_ours = PATHS.iter().any(|ours| path == Path::new(ours))
            && author_of(&file.bytes) != Author::OpenSuse;
        // Up to polkit 0.105, the local authority's files are read with root's rights.
        let is_hidden = matches!(suffix, Some("rules" | "policy"))
            && !file.is_public
            && daemon::unreadable_path(root, &path)?.is_some();
        if is_policy && !is_ours && !is_hidden {
            files.insert(path, file.bytes);
        }
    }
    Ok(files)
}

/// `None` if there is none that this release can read.
fn read_copy(root: &Root) -> Option<Files> {
    let file = root.read(COPY, COPY_SIZE).ok()??;
    postcard::from_bytes(file.bytes.strip_prefix(COPY_HEADER)?).ok()
}

fn write_copy(root: &Root, files: &Files) -> Result<()> {
    let content = postcard::to_extend(files, COPY_HEADER.to_vec())
        .map_err(|error| Diagnostic::error(format!("cannot write {COPY}: {error}")))?;
    Ok(Staged::new(root, COPY.as_ref(), &content, Ownership::Private)?.commit()?)
}
