//! `opensuse-misread`: lines from which openSUSE's script writes a wrong or a broken file.

use crate::error::{Diagnostic, Result, Severity};
use crate::lint::{Code, Finding, LintContext};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let warnings = context.policy().opensuse.iter().flat_map(|it| &it.warnings);
    // Nothing installed tells whether a comment is new, so every change shows a line that is no entry.
    let is_shown = |warning: &&Diagnostic| {
        (warning.location.as_ref())
            .is_none_or(|place| context.is_judged(place) || context.entry_at(place).is_none())
    };
    let finding =
        |it: &Diagnostic| Finding::new(Code::OpensuseMisread, Severity::Warning, it.clone());
    Ok(warnings.filter(is_shown).map(finding).collect())
}
