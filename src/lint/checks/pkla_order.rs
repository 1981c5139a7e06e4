//! `pkla-order`: entries that disagree, and whose order polkit 0.105 takes from inode numbers.

use std::collections::BTreeMap;

use crate::analysis::local::unordered_pairs;
use crate::authority::uncertainty::{Uncertainty, UncertaintyKind};
use crate::error::{Result, Severity};
use crate::lint::{Code, Finding, LintContext};
use crate::model::Field;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    if context.authority.version().has_rules() {
        return Ok(Vec::new());
    }
    let mut first_action = BTreeMap::new();
    for action in context.actions() {
        let covering = context.local.covering(&action.id);
        for field in Field::ALL {
            for (_, entry, rival) in
                unordered_pairs(context.space, &context.local, &covering, field)
            {
                let pair = (&entry.location, &rival.location);
                first_action.entry(pair).or_insert(&action.id);
            }
        }
    }
    let finding = |((place, rival), action)| {
        let severity = match context.is_own(place) || context.is_own(rival) {
            true => Severity::Warning,
            false => Severity::Note,
        };
        let order = Uncertainty {
            location: None,
            kind: UncertaintyKind::InodeOrder(rival.clone()),
        };
        let message = format!("the answer on {action} can depend on {}", order.reason());
        let diagnostic = context.about(place, message).help(order.help());
        Finding {
            related: vec![rival.clone()],
            ..Finding::new(Code::PklaOrder, severity, diagnostic)
        }
    };
    Ok(first_action.into_iter().map(finding).collect())
}
