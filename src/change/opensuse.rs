//! The plans of our package's scripts on a host that has, or is about to get, openSUSE's package.

use std::collections::HashSet;

use super::Plan;
use crate::error::Result;
use crate::generate::installed::InstalledFiles;
use crate::generate::{PATHS, RETAINED_PATH, RULES_PATH, render_policy};
use crate::profile::layers::LayerKind;
use crate::profile::sysconfig::{Mode, Sysconfig};
use crate::profile::{Entry, Overrides, Policy, Source, opensuse};
use crate::system::root::Root;

impl Plan {
    /// Adds the retained file for the lines that are in force, and changes no decision. `None` if
    /// there is one, or if the rules file is not ours.
    pub fn retain(root: &Root) -> Result<Option<Self>> {
        let installed = InstalledFiles::read(root)?;
        let is_needed = installed.get(RETAINED_PATH).is_none();
        let Some((lines, administrators)) = installed.lines().filter(|_| is_needed) else {
            return Ok(None);
        };
        let is_arriving = !opensuse::has_script(root);
        let mut policy = policy_of(&opensuse::with_script(root.clone()));
        // The files may have edits that were never applied, or that the guard refused.
        if installed.digest() != Some(render_policy(&policy)?.digest) {
            let theirs = (policy.sources.iter()).filter(|it| !it.kind.is_administrators());
            let theirs = theirs.flat_map(|source| policy.entries_of(source));
            let theirs = HashSet::<_>::from_iter(theirs.map(|entry| entry.statement.clone()));
            let is_theirs =
                |entry: &Entry| opensuse::is_plain(entry) && theirs.contains(&entry.statement);
            let kind = |entry: &Entry| match is_theirs(entry) {
                true => LayerKind::Distribution,
                false => LayerKind::Local,
            };
            policy.sources = sources(lines.entries(), kind);
            if let Some(reading) = &mut policy.opensuse {
                reading.is_read_alike = lines.entries().iter().map(is_theirs).collect();
            }
            (policy.overrides, policy.administrators) = (lines, administrators);
        }
        // Their package brings the profile that takes the place of a built-in one.
        let built_in =
            (policy.sources.iter()).filter(|it| is_arriving && it.kind == LayerKind::BuiltIn);
        for index in built_in.flat_map(|source| source.entries.clone()) {
            let reading = policy.opensuse.as_mut();
            if let Some(is_theirs) = reading.and_then(|it| it.is_read_alike.get_mut(index)) {
                *is_theirs = true;
            }
        }
        Self::install(root, policy).map(Some)
    }

    /// Leaves in force just the lines that openSUSE's script reads, in the rules file alone. `None`
    /// if we have no other file, so that its next run takes over by itself.
    pub fn hand_back(root: &Root) -> Result<Option<Self>> {
        let installed = InstalledFiles::read(root)?;
        if (PATHS.into_iter()).all(|path| path == RULES_PATH || installed.get(path).is_none()) {
            return Ok(None);
        }
        let mut policy = policy_of(root);
        let reading = policy.opensuse.take().unwrap_or_default();
        let lines = policy
            .overrides
            .entries()
            .iter()
            .zip(&reading.is_read_alike);
        let lines = Vec::from_iter(lines.filter(|it| *it.1).map(|it| it.0.clone()));
        policy.sources = sources(&lines, |_| LayerKind::Distribution);
        (policy.overrides, policy.administrators) = (Overrides::new(lines), None);
        policy.warnings = reading.warnings;
        Self::install(root, policy).map(Some)
    }
}

/// The sound lines of the host's files. A package's script cannot wait for the others to be fixed.
fn policy_of(root: &Root) -> Policy {
    Policy {
        mode: Mode::Set,
        warnings: Vec::new(),
        insecure_paths: Vec::new(),
        ..Policy::despite_errors(root, Sysconfig::load(root))
    }
}

/// One source for each run of `entries` of one file and kind.
fn sources(entries: &[Entry], kind: impl Fn(&Entry) -> LayerKind) -> Vec<Source> {
    let mut end = 0;
    let runs = entries.chunk_by(|a, b| a.location.file == b.location.file && kind(a) == kind(b));
    let source = |run: &[Entry]| {
        end += run.len();
        Some(Source {
            kind: kind(run.first()?),
            path: None,
            location: run.first()?.location.clone(),
            entries: end - run.len()..end,
        })
    };
    runs.filter_map(source).collect()
}
