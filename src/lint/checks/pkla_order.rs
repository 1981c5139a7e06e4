//! `pkla-order`: entries that disagree, and whose order polkit 0.105 takes from inode numbers.

use crate::analysis::local::{OrderConflict, order_conflicts};
use crate::error::{Result, Severity};
use crate::lint::{Code, Finding, LintContext};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    if context.authority.version().has_rules() {
        return Ok(Vec::new());
    }
    let finding = |conflict: OrderConflict| {
        let severity = match context.is_own(conflict.entry) || context.is_own(conflict.rival) {
            true => Severity::Warning,
            false => Severity::Note,
        };
        let diagnostic =
            (context.about(conflict.entry, conflict.message())).help(conflict.uncertainty().help());
        Finding {
            related: vec![conflict.rival.clone()],
            ..Finding::new(Code::PklaOrder, severity, diagnostic)
        }
    };
    let actions = context.actions().map(|action| action.id.as_str());
    let conflicts = order_conflicts(context.space, &context.local, actions);
    Ok(conflicts.into_iter().map(finding).collect())
}
