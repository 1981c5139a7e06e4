//! Findings about a host, or about candidate files as if they were installed on it.
//!
//! A [`LintContext`] settles what is judged and holds its analysis. Each of the `checks` describes one
//! kind of fault as a set of requests, and has the evaluator confirm an example.

mod candidates;
mod checks;
mod code;
mod context;
mod examples;
mod finding;
mod profiles;

use std::path::PathBuf;

use crate::analysis::Space;
use crate::authority::{Authority, Options};
use crate::error::Result;
use crate::system::root::Root;
use candidates::Candidate;
pub use candidates::expand_directories;
pub use code::Code;
use context::LintContext;
pub use finding::{ConfirmedWitness, Finding};
use profiles::HostProfiles;

/// The findings for the host of `authority`, the gravest first.
pub fn host(authority: &Authority) -> Result<Vec<Finding>> {
    let profiles = HostProfiles::read(authority.root())?;
    match profiles.pending {
        Some(_) => examine(&profiles, authority.options(), &[]),
        None => checks::run(&LintContext::new(
            &Space::default(),
            authority,
            &profiles,
            &[],
        )?),
    }
    .map(in_order)
}

/// The findings that concern `files`, as if they were installed; without files, the host's.
pub fn tree(root: &Root, options: Options, files: &[PathBuf]) -> Result<Vec<Finding>> {
    if files.is_empty() {
        return examine(&HostProfiles::read(root)?, options, &[]).map(in_order);
    }
    let readable = root.clone().readable_part();
    let mut findings = Vec::new();
    for round in candidates::rounds(candidates::read(root, &readable, files)?) {
        let profiles = HostProfiles::read(&candidates::install(&readable, &round))?;
        let found = examine(&profiles, options, &round)?;
        findings.extend(candidates::concerning(found, &round));
    }
    findings.extend(candidates::blind_spots(&readable));
    Ok(in_order(findings))
}

fn examine(
    profiles: &HostProfiles,
    options: Options,
    candidates: &[Candidate],
) -> Result<Vec<Finding>> {
    let root = profiles.pending.as_ref().unwrap_or(&profiles.root);
    let authority = Authority::load_with(root, options)?;
    checks::run(&LintContext::new(
        &Space::default(),
        &authority,
        profiles,
        candidates,
    )?)
}

fn in_order(mut findings: Vec<Finding>) -> Vec<Finding> {
    let key = |finding: &Finding| {
        let found = &finding.diagnostic;
        (
            found.severity,
            found.location.clone(),
            finding.code,
            found.message.clone(),
        )
    };
    findings.sort_by_cached_key(key);
    findings.dedup_by_key(|finding| key(finding));
    findings
}
