//! `uncovered-action`: an action that no profile lists, and that upstream gives without an administrator.

use super::Best;
use crate::authority::decision::Basis;
use crate::error::{Diagnostic, Result, Severity};
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::Authorization;

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut open = Best::new();
    for case in survey.cases().filter(|case| case.depth == 0) {
        let is_default = matches!(case.decision.basis, Basis::Default(_));
        let subject = survey.subject(case);
        if is_default
            && case.decision.own >= Authorization::AuthSelf
            && scene.entry_for(&case.action.id, subject).is_none()
        {
            open.offer(&case.action.id, subject.field(), case);
        }
    }
    // Whoever chooses that profile expects nothing to be open by oversight.
    let is_strict =
        scene.profiles.in_use && scene.policy().profiles.iter().any(|it| it == "restrictive");
    let severity = if is_strict {
        Severity::Warning
    } else {
        Severity::Note
    };
    let mut findings = Vec::new();
    for (id, case) in open.into_items() {
        let witness = survey.witness(case)?;
        let message = format!(
            "no profile covers {witness}, and its default is `{}`",
            case.decision.own
        );
        let diagnostic = Diagnostic::warning(message).at(case.action.location.clone()).help(format!(
            "decide with `polkit-privs set {id} VALUE`; the value `upstream` accepts the defaults"
        ));
        findings.push(Finding::new(Code::UncoveredAction, severity, diagnostic).shown_by(witness));
    }
    Ok(findings)
}
