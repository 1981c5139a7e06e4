//! A diff for programs: every change, for each action and kind of login.

use serde_json::{Value, json};

use super::sessions;
use crate::analysis::diff::{Change, Diff, SideDecision};
use crate::analysis::{Cause, Request, Witness};
use crate::cli::view::decision;

pub fn json(diff: &Diff) -> Value {
    let mut changes = Vec::new();
    for action in &diff.actions {
        for change in &action.changes {
            changes.extend(sessions(&change.condition).map(|session| (action, change, session)));
        }
    }
    changes.sort_by_key(|&(action, change, session)| {
        (change.transition.direction, &action.id, session)
    });
    let changes = changes.into_iter().map(|(action, Change { transition, condition, accounts, .. }, session)| {
        let users = |side: &SideDecision| side.administrators.as_ref().map(|it| it.users.clone()).unwrap_or_default();
        let witness = Witness {
            action: action.id.clone(),
            request: Request { session, ..condition.example.clone() },
        };
        json!({
            "action": action.id,
            "description": action.description,
            "condition": condition.to_string(),
            "accounts": accounts,
            "user": condition.user,
            "member_of": condition.member_of.as_ref().map(|it| [it.kind.prefix(), &it.name].concat()),
            "session": session,
            "before": transition.before.word(),
            "after": transition.after.word(),
            "administrators_before": users(&transition.before),
            "administrators_after": users(&transition.after),
            "direction": transition.direction,
            "witness": witness,
        })
    });
    let undetermined = diff.undetermined.iter().map(|open| {
        let mut fields = decision::undetermined(&open.action, &open.reason);
        fields.insert("may_loosen".to_owned(), open.may_loosen.into());
        fields
    });
    let helper = diff.undetermined.iter().find_map(|open| {
        match (&open.reason.cause, &open.reason.location) {
            (Cause::Helper(command), Some(location)) => {
                Some(format!("`{command}`, which {location} spawns"))
            }
            _ => None,
        }
    });
    json!({
        "changes": changes.collect::<Vec<_>>(),
        "undetermined": undetermined.collect::<Vec<_>>(),
        "dormant": diff.dormant,
        "people_not_tried": diff.accounts_left_out,
        "helper_not_run": helper,
    })
}
