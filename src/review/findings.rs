//! Which of lint's findings a change shows, and in what order.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::administrators::new_administrators;
use crate::analysis::Analysis;
use crate::analysis::diff::Comparison;
use crate::authority::Authority;
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::lint::{self, Change, Code, Finding, HostProfiles};
use crate::model::Authorization;
use crate::profile::layers::LayerKind;
use crate::text::count;

/// The findings of one code that are shown.
const MOST_OF_ONE_CODE: usize = 50;

/// Lines that are looked at even if a change leaves them as they are.
#[derive(Default)]
pub struct OldLines {
    /// Those that the command names.
    pub named: Vec<Location>,
    /// Those that may have become grants of root, since the host lacks their unit.
    pub with_missing_unit: Vec<Location>,
}

impl OldLines {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.with_missing_unit.is_empty()
    }
}

/// The warnings that the new side of `comparison` adds or widens: those about new lines first, then
/// lifted denials. Only the decisions on the actions `ids` differ.
pub fn added<'a>(
    comparison: Comparison<'a>,
    ids: &BTreeSet<&'a str>,
    profiles: &'a HostProfiles<'a>,
    mut lines: HashSet<Location>,
    old_lines: OldLines,
) -> Result<Vec<Finding>> {
    lines.extend(old_lines.named);
    let mut only_for_root = old_lines.with_missing_unit;
    only_for_root.retain(|place| !lines.contains(place));
    let all_lines = lines.iter().chain(&only_for_root).cloned();
    let change = Change::new(&comparison, &profiles.policy.overrides, ids, all_lines);
    let line = (profiles.policy.administrators.as_ref()).filter(|it| lines.contains(&it.location));
    let administrators = line.map(|line| new_administrators(&comparison, ids, line));
    let mut found = Vec::from_iter(administrators.transpose()?.flatten());
    let Comparison { old, new, .. } = comparison;
    found.extend(lint::added(new, profiles, change)?);
    let mut ranked = Vec::new();
    for mut finding in found {
        if finding.may_be_intended {
            finding.diagnostic.severity = Severity::Warning;
        }
        let place = finding.diagnostic.location.as_ref();
        let is_new = place.is_some_and(|it| lines.contains(it));
        let is_wanted =
            finding.code == Code::RiskyGrant || !place.is_some_and(|it| only_for_root.contains(it));
        if finding.diagnostic.severity == Severity::Note
            || !is_wanted
            || is_of_distribution(&finding, profiles)
        {
            continue;
        }
        let is_lifted = lifts_denial(&old, profiles, &finding)?;
        if is_lifted {
            finding
                .diagnostic
                .message
                .insert_str(0, "A DENIAL IS LIFTED: ");
        }
        ranked.push(((!is_new, !is_lifted), finding));
    }
    ranked.sort_by_key(|&(rank, _)| rank);
    Ok(ranked.into_iter().map(|(_, finding)| finding).collect())
}

/// Whether a distribution's profile causes `finding` with no part of the administrator's in it.
/// `lint` shows these. A change would repeat them on every host of that distribution.
fn is_of_distribution(finding: &Finding, profiles: &HostProfiles) -> bool {
    let is_distributed = |place: &Location| {
        matches!(
            profiles.layer(place),
            Some(LayerKind::Distribution | LayerKind::Package)
        )
    };
    !matches!(
        finding.code,
        Code::RiskyGrant | Code::FreeArguments | Code::NotChecked
    ) && finding.places().any(is_distributed)
        && !finding.places().any(|it| profiles.is_own(it))
}

/// Whether `finding` is about a `no` of the administrator's that was in force before the change.
fn lifts_denial(old: &Analysis, profiles: &HostProfiles, finding: &Finding) -> Result<bool> {
    let place = finding.diagnostic.location.as_ref();
    let is_overruled = finding.overruled == Some(Authorization::No);
    let Some(shown) = finding.witness.as_ref() else {
        return Ok(false);
    };
    let was_installed = (old.authority.actions().get(&shown.witness.action)).is_some();
    Ok(is_overruled
        && was_installed
        && place.is_some_and(|it| profiles.is_own(it))
        && shown.result > Some(Authorization::No)
        && old.result_for(&shown.witness)? == Some(Authorization::No))
}

/// Between two hosts any file can differ, so this adds whatever lint finds on the second alone.
pub fn add_those_of_other_files(
    found: &mut Vec<Finding>,
    [old, new]: [&Authority; 2],
) -> Result<()> {
    let place = |it: &Finding| (it.code, it.diagnostic.location.clone());
    let shown = HashSet::<_>::from_iter(found.iter().map(place));
    let mut others = lint::host(new)?;
    others.retain(|it| it.diagnostic.severity != Severity::Note && !shown.contains(&place(it)));
    if !others.is_empty() {
        let known = HashSet::<_>::from_iter(lint::host(old)?.iter().map(without_line_numbers));
        others.retain(|it| !known.contains(&without_line_numbers(it)));
    }
    found.extend(others);
    Ok(())
}

/// What stays the same of a finding when lines are added above those that it names.
fn without_line_numbers(finding: &Finding) -> impl Eq + std::hash::Hash + use<> {
    let found = &finding.diagnostic;
    let parts = found.message.split(':');
    let message =
        String::from_iter(parts.map(|it| it.trim_start_matches(|c: char| c.is_ascii_digit())));
    (
        finding.code,
        found.severity as u8,
        found.location.as_ref().map(|it| it.file.clone()),
        found.excerpt.as_ref().map(|it| it.0.trim().to_owned()),
        message,
    )
}

/// `findings` as diagnostics. Those past the first few of their code are counted.
pub fn shown(findings: Vec<Finding>) -> Vec<Diagnostic> {
    let (mut totals, mut shown) = (BTreeMap::<Code, usize>::new(), Vec::new());
    for finding in findings {
        let total = totals.entry(finding.code).or_default();
        *total += 1;
        shown.extend((*total <= MOST_OF_ONE_CODE).then(|| finding.into_diagnostic()));
    }
    for (code, total) in totals {
        if let more @ 1.. = total.saturating_sub(MOST_OF_ONE_CODE) {
            let more = count(more, "more finding", "more findings");
            let warning = Diagnostic::warning(format!("the change adds {more} of the kind {code}"));
            shown.push(warning.help("`polkit-privs lint` lists them all"));
        }
    }
    shown
}
