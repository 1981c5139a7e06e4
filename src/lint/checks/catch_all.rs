//! One finding for a rule that answers in place of many packages' rules.

use std::collections::BTreeMap;

use super::shadowed;
use crate::error::{Location, Result, Severity};
use crate::lint::{Code, Finding, LintContext};
use crate::text::listing;

/// The notes about up to so many rules that one line forestalls stand by themselves.
const MOST_APART: usize = 2;

/// The findings of [`shadowed::by_rules`]. The warnings about the administrator's own rules stay apart.
pub fn shadowed_rules(context: &LintContext) -> Result<Vec<Finding>> {
    let (mut findings, mut by_earlier) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for finding in shadowed::by_rules(context)? {
        match (finding.diagnostic.severity, finding.related.first()) {
            (Severity::Note, Some(earlier)) => {
                by_earlier.entry(earlier.clone()).or_default().push(finding)
            }
            _ => findings.push(finding),
        }
    }
    for (earlier, notes) in by_earlier {
        match notes.len() {
            ..=MOST_APART => findings.extend(notes),
            _ => findings.push(merged(context, &earlier, &notes)),
        }
    }
    Ok(findings)
}

fn merged(context: &LintContext, earlier: &Location, notes: &[Finding]) -> Finding {
    let rules = Vec::from_iter(
        notes
            .iter()
            .filter_map(|it| it.diagnostic.location.as_ref()),
    );
    let mut files = Vec::from_iter(rules.iter().filter_map(|it| it.file.rsplit('/').next()));
    files.dedup();
    let witness = notes.iter().find_map(|it| it.witness.clone());
    let message = format!(
        "this answers first, so {} later rules never get a say, in {}",
        rules.len(),
        listing(&files, "and", 4)
    );
    let diagnostic = context.about(earlier, message).help(
        "rules run in the order of their files' names, and the first answer wins: unless that is \
         meant, return nothing for the actions that this is not about",
    );
    let finding = Finding::new(Code::ShadowedRule, Severity::Note, diagnostic);
    finding.with_outcome(witness).involving(rules)
}
