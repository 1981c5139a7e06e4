//! Findings about a host.

mod code;
mod finding;

use crate::authority::Authority;
use crate::authority::rules::LoadFaultKind;
use crate::error::{Result, Severity};
pub use code::Code;
pub use finding::{Finding, Witness};

/// The findings for the host of `authority`, the gravest first.
pub fn host(authority: &Authority) -> Result<Vec<Finding>> {
    let rules = authority.engine().loading().faults.iter().map(|fault| {
        let code = match fault.kind {
            LoadFaultKind::Syntax => Code::RulesSyntax,
            _ => Code::RulesException,
        };
        Finding::new(code, Severity::Error, fault.diagnostic.clone())
    });
    let actions = authority.actions().faults().iter();
    let actions =
        actions.map(|fault| Finding::new(Code::PolicySyntax, fault.severity, fault.clone()));
    Ok(rules.chain(actions).collect())
}
