//! Findings about a host, or about candidate files as if they were installed on it.
//!
//! A [`LintContext`] settles what is judged and holds its analysis. Each of the `checks` describes one
//! kind of fault as a set of requests, and has the evaluator confirm an example. With a
//! [`Change`], the same checks look only at what that brings.

mod candidates;
mod change;
mod checks;
mod code;
pub mod conditions;
mod context;
mod examples;
mod finding;
mod profiles;
mod project;
pub mod remedy;

use std::path::PathBuf;

use crate::analysis::diff::Comparison;
use crate::analysis::{Analysis, Space};
use crate::authority::{Authority, Options};
use crate::error::Result;
use crate::profile::Overrides;
use crate::system::root::Root;
use candidates::Candidate;
pub use candidates::expand_directories;
pub use change::Change;
pub use checks::administrators::of_line as of_administrators;
pub use code::Code;
use context::LintContext;
pub use finding::{ConfirmedWitness, Finding};
pub use profiles::HostProfiles;
pub use project::project;

/// The findings for the host of `authority`, the gravest first.
pub fn host(authority: &Authority) -> Result<Vec<Finding>> {
    examine(authority.root(), authority.options(), Some(authority), &[]).map(in_order)
}

/// The findings that concern `files`, as if they were installed; without files, the host's.
pub fn tree(root: &Root, options: Options, files: &[PathBuf]) -> Result<Vec<Finding>> {
    if files.is_empty() {
        return examine(root, options, None, &[]).map(in_order);
    }
    let readable = root.clone().readable_part();
    let mut findings = Vec::new();
    for round in candidates::rounds(candidates::read(root, &readable, files)?) {
        let found = examine(
            &candidates::install(&readable, &round),
            options,
            None,
            &round,
        )?;
        findings.extend(candidates::concerning(found, &round));
    }
    findings.extend(candidates::blind_spots(&readable));
    Ok(in_order(findings))
}

/// The findings that a `change` of the profiles adds or widens. `analysis` is that of its new side,
/// which has `profiles` in force.
pub fn added<'a>(
    analysis: Analysis<'a>,
    profiles: &'a HostProfiles<'a>,
    change: Change,
) -> Result<Vec<Finding>> {
    checks::run(&LintContext::new(analysis, profiles, &[], Some(change))?).map(in_order)
}

/// The grants of root that the new side of `comparison` adds, in whichever file, and what could not
/// be settled of that.
pub fn new_grants_of_root<'a>(
    comparison: Comparison<'a>,
    profiles: &'a HostProfiles<'a>,
) -> Result<Vec<Finding>> {
    let change = Change::new(
        &comparison,
        &Overrides::new(Vec::new()),
        &comparison.ids(),
        [],
    );
    let context = LintContext::new(comparison.new, profiles, &[], Some(change))?;
    checks::grants_of_root(&context).map(in_order)
}

/// `loaded` is the authority of `root`, if the caller has it.
fn examine(
    root: &Root,
    options: Options,
    loaded: Option<&Authority>,
    candidates: &[Candidate],
) -> Result<Vec<Finding>> {
    let (policy, is_chosen) = HostProfiles::policy_in(root);
    let profiles = HostProfiles::of(root, &policy, is_chosen)?;
    let authority = match loaded.filter(|_| profiles.pending.is_none()) {
        Some(authority) => authority,
        None => &Authority::load_with(profiles.pending.as_ref().unwrap_or(root), options)?,
    };
    let space = Space::default();
    let analysis = Analysis::new(
        &space,
        authority,
        profiles.in_use.then_some(&policy.overrides),
    );
    checks::run(&LintContext::new(analysis, &profiles, candidates, None)?)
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
