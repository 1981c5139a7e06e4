//! Lint's checks of conditions, applied to `details` and `except_details`.

use super::{Expectation, TestResult};
use crate::authority::actions::Action;
use crate::error::{Diagnostic, Severity};
use crate::lint::conditions::{ConditionChecker, ConditionFault, open_glob};
use crate::profile::{Alternative, Condition};

/// An expectation about requests that nobody makes proves nothing, so it fails. An exception for
/// such requests only leaves out nothing, and gets a warning.
pub fn check(
    checker: &ConditionChecker,
    expectation: &Expectation,
    actions: &[&Action],
    result: &mut TestResult,
) {
    let warning = |key: &str, fault: ConditionFault| {
        let severity = if fault.severity == Severity::Note {
            Severity::Note
        } else {
            Severity::Warning
        };
        Diagnostic::new(severity, format!("in `{key}`: {}", fault.message)).help(fault.help)
    };
    let exact = |(key, value): (&String, &String)| Condition {
        key: key.clone(),
        alternatives: vec![Alternative::Literal(value.clone())],
    };
    let details = Vec::from_iter(expectation.details.iter().map(exact));
    let has_star = expectation.details.values().any(|it| it.contains('*'));
    let faults = (details.iter()).flat_map(|it| checker.faults(actions, it, true));
    for fault in faults.chain(checker.contradiction(actions, &details)) {
        if !fault.is_certain {
            result.remark(warning("details", fault));
            continue;
        }
        let help = match has_star {
            true => "`details` takes exact values; leave the key out to check every value with \
                     version = 2, and narrow that with `except_details`"
                .to_owned(),
            false => fault.help,
        };
        let message = format!("`details` describes no real request: {}", fault.message);
        result.faults.push(Diagnostic::error(message).help(help));
    }
    for conditions in &expectation.except_details {
        let impossible = (conditions.iter()).flat_map(|it| checker.faults(actions, it, false));
        let wide = conditions.iter().flat_map(|condition| {
            (condition.alternatives.iter()).filter_map(|it| open_glob(&condition.key, it))
        });
        let faults = impossible.chain(checker.contradiction(actions, conditions));
        for fault in faults.chain(wide.map(|(_, fault)| fault)) {
            result.remark(warning("except_details", fault));
        }
    }
}
