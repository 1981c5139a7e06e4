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
    for (key, value) in &expectation.details {
        let condition = Condition {
            key: key.clone(),
            alternatives: vec![Alternative::Literal(value.clone())],
        };
        for fault in checker.faults(actions, &condition, true) {
            if !fault.is_certain {
                result.remark(warning("details", fault));
                continue;
            }
            let help = match value.contains('*') {
                true => "`details` takes exact values; leave the key out to check every value \
                         with version = 2, and narrow that with `except_details`"
                    .to_owned(),
                false => fault.help,
            };
            let message = format!("`details` describes no real request: {}", fault.message);
            result.faults.push(Diagnostic::error(message).help(help));
        }
    }
    for condition in expectation.except_details.iter().flatten() {
        let impossible = checker.faults(actions, condition, false);
        let wide = (condition.alternatives.iter()).filter_map(|it| open_glob(&condition.key, it));
        for fault in impossible.into_iter().chain(wide.map(|(_, fault)| fault)) {
            result.remark(warning("except_details", fault));
        }
    }
}
