//! Entries whose order polkit 0.105 does not fix, and that the import takes in order of name.

use super::findings::Findings;
use super::verify::Verifier;
use crate::analysis::local::order_conflicts;
use crate::error::{Diagnostic, Severity};

/// On 0.105 the lines may not say what is in force, which is a loss. A later polkit reads the files
/// by name if it reads them at all, so there it only tells of what the host did before its upgrade.
pub fn check(verifier: &Verifier, findings: &mut Findings) {
    let severity = match verifier.host.version().has_rules() {
        true => Severity::Note,
        false => Severity::Warning,
    };
    let actions = verifier.actions.iter().map(|action| action.id);
    for conflict in order_conflicts(verifier.space, verifier.local, actions) {
        let help = "the lines follow the order of the names; check that this is what you want";
        let finding = Diagnostic::new(severity, conflict.message()).help(help);
        findings.add(finding.at(conflict.entry.clone()));
    }
}
