//! A diff as text and as JSON.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::analysis::diff::{Change, ChangedAction, Diff, Direction, Standing};
use crate::analysis::{Cause, Condition, Request, Witness};
use crate::cli::output::{
    BOLD, FAINT, GREEN, PLAIN, RED, Table, YELLOW, paint, paragraph, style_of,
};
use crate::model::Session;
use crate::text::{count, listing};

/// Entries for actions that are not installed which the text lists.
const MOST_DORMANT: usize = 20;

/// Actions that the text names for one reason why something is undetermined.
const MOST_UNDETERMINED: usize = 4;

/// Loosenings first, each kind grouped by subsystem.
pub fn text(diff: &Diff) -> String {
    let mut text = changes(diff, Direction::Looser)
        + &undetermined(diff)
        + &changes(diff, Direction::Stricter);
    match (diff.actions.is_empty(), diff.undetermined.is_empty()) {
        (true, true) => text += "No decision changes.\n",
        (true, false) => {
            text += "No change was found, but there may be one in what is undetermined.\n"
        }
        (false, _) => {}
    }
    text + &dormant(diff)
}

fn changes(diff: &Diff, direction: Direction) -> String {
    let mut subsystems = BTreeMap::<_, Vec<_>>::new();
    for action in diff.actions_going(direction) {
        subsystems
            .entry(subsystem(&action.id))
            .or_default()
            .push(action);
    }
    if subsystems.is_empty() {
        return String::new();
    }
    let (style, _, title) = mark(direction);
    let actions = count(subsystems.values().map(Vec::len).sum(), "action", "actions");
    let mut text = format!("{}\n\n", paint(style.bold(), format!("{title}: {actions}")));
    for (subsystem, actions) in subsystems {
        text += &format!("  {}\n", paint(BOLD, subsystem));
        for action in actions {
            let mut head = Table::default();
            head.row([(PLAIN, &*action.id), (FAINT, action.description.trim())]);
            text += &(head.render(4) + &rows(action, direction).render(6));
        }
        text.push('\n');
    }
    text
}

fn undetermined(diff: &Diff) -> String {
    let mut reasons = BTreeMap::<_, Vec<&str>>::new();
    for open in &diff.undetermined {
        reasons.entry(&open.reason).or_default().push(&open.action);
    }
    if reasons.is_empty() {
        return String::new();
    }
    let actions = diff.undetermined_actions();
    let title = format!("Undetermined: {}", count(actions, "action", "actions"));
    let mut text = format!("{}\n\n", paint(YELLOW.bold(), title));
    for (reason, actions) in reasons {
        let help = if matches!(reason.cause, Cause::Helper(_)) {
            "; --allow-spawn tries it on some requests"
        } else {
            ""
        };
        text += &paragraph(2, PLAIN, &format!("{reason}{help}"));
        text += &paragraph(4, PLAIN, &listing(&actions, "and", MOST_UNDETERMINED));
    }
    text + "\n"
}

fn dormant(diff: &Diff) -> String {
    if diff.dormant.is_empty() {
        return String::new();
    }
    let entries = count(diff.dormant.len(), "entry", "entries");
    let title = format!("Without effect until the action is installed: {entries}\n");
    if diff.dormant.len() > MOST_DORMANT {
        return title + "  `polkit-privs diff --format json` lists them.\n";
    }
    let mut table = Table::default();
    for entry in &diff.dormant {
        table.row([
            (PLAIN, entry.action.clone()),
            (PLAIN, format!("{:#} -> {:#}", entry.before, entry.after)),
        ]);
    }
    title + &table.render(2)
}

/// The logins of a condition. A service takes the same field as a remote login, so it is listed only
/// where a remote login is not.
fn sessions(condition: &Condition) -> impl Iterator<Item = Session> {
    let has_remote = condition.sessions.contains(&Session::Remote);
    (condition.sessions.iter().copied())
        .filter(move |&session| !(has_remote && session == Session::None))
}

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
        let users = |side: &Standing| side.administrators.as_ref().map(|it| it.users.clone()).unwrap_or_default();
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
        let mut fields = super::decision::undetermined(&open.action, &open.reason);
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

/// The colour, the word for a row, and the title.
fn mark(direction: Direction) -> (anstyle::Style, &'static str, &'static str) {
    match direction {
        Direction::Looser => (RED, "looser", "Looser"),
        Direction::Stricter => (GREEN, "stricter", "Stricter"),
    }
}

/// `org.freedesktop.login1` of `org.freedesktop.login1.reboot`.
fn subsystem(action: &str) -> &str {
    let end = action
        .match_indices('.')
        .take(3)
        .last()
        .map_or(action.len(), |(dot, _)| dot);
    action.get(..end).unwrap_or(action)
}

/// One row for each change.
fn rows(action: &ChangedAction, direction: Direction) -> Table {
    let mut changes: Vec<_> = action
        .changes
        .iter()
        .filter(|it| it.transition.direction == direction)
        .collect();
    changes.sort_by_key(|change| (change.condition.sessions.first(), &change.transition));
    let mut table = Table::default();
    for Change {
        transition,
        condition,
        ..
    } in changes
    {
        let rosters = transition
            .before
            .administrators
            .as_ref()
            .zip(transition.after.administrators.as_ref());
        let lists_users =
            rosters.is_some_and(|(before, after)| before.identities == after.identities);
        let shown = |side: &Standing| {
            let names =
                side.administrators
                    .as_ref()
                    .map(|roster| match lists_users {
                        true => roster.users.join(", "),
                        false => Vec::from_iter(roster.identities.iter().map(ToString::to_string))
                            .join(", "),
                    });
            (
                style_of(side.word()),
                names.map_or(side.word().to_owned(), |names| {
                    format!("{} ({names})", side.word())
                }),
            )
        };
        let (style, word, _) = mark(direction);
        table.row([
            (style, word.to_owned()),
            (
                PLAIN,
                Vec::from_iter(sessions(condition).map(Session::as_str)).join(", "),
            ),
            shown(&transition.before),
            (PLAIN, "->".to_owned()),
            shown(&transition.after),
            (PLAIN, format!("for {condition}")),
        ]);
    }
    table
}
