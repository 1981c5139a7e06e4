//! `missing-return`: a rule names a result, and does not return it.

use std::collections::HashSet;

use crate::analysis::Observation;
use crate::error::{Result, Severity};
use crate::lint::{Code, Finding, LintContext};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (mut findings, mut reported) = (Vec::new(), HashSet::new());
    for (.., observed) in context.own_observations() {
        let place = &observed.location;
        if let Observation::Unreturned(answer) = &observed.observation
            && !reported.contains(place)
            && let Some(example) = context.example_on_any_action(observed.set)
        {
            reported.insert(place);
            let message = format!("the rule does not return this `{answer}`, so it has no effect");
            let diagnostic = context.about(place, message).help(format!(
                "write `return {answer};` on one line, in the rule's own function; what a helper or \
                 a callback of `forEach` returns must be returned again"
            ));
            let finding = Finding::new(Code::MissingReturn, Severity::Warning, diagnostic);
            findings.push(finding.with_outcome(context.illustrate(&example, place)?));
        }
    }
    Ok(findings)
}
