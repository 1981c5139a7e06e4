//! A diff as text and as JSON.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::analysis::cast::Actor;
use crate::analysis::diff::{ChangedAction, Diff, Direction, Outcome};
use crate::cli::output::{BOLD, FAINT, GREEN, PLAIN, RED, Table, YELLOW, paint, style_of};
use crate::model::Session;
use crate::text::count;

/// Entries for actions that are not installed which the text lists.
const MOST_DORMANT: usize = 20;

/// Loosenings first, each kind grouped by subsystem.
pub fn text(diff: &Diff) -> String {
    let mut text = String::new();
    for (direction, title) in [
        (Direction::Looser, "Looser"),
        (Direction::Undetermined, "Undetermined"),
        (Direction::Stricter, "Stricter"),
    ] {
        let mut subsystems = BTreeMap::<_, Vec<_>>::new();
        for action in diff.actions.iter().filter(|action| {
            action
                .changes
                .iter()
                .any(|change| change.direction == direction)
        }) {
            subsystems
                .entry(subsystem(&action.id))
                .or_default()
                .push(action);
        }
        if !subsystems.is_empty() {
            let actions = count(subsystems.values().map(Vec::len).sum(), "action", "actions");
            text += &format!(
                "{}\n\n",
                paint(mark(direction).0.bold(), format!("{title}: {actions}"))
            );
        }
        for (subsystem, actions) in subsystems {
            text += &format!("  {}\n", paint(BOLD, subsystem));
            for action in actions {
                text += &format!(
                    "    {}  {}\n{}",
                    paint(PLAIN, &action.id),
                    paint(FAINT, action.description.trim()),
                    rows(diff, action, direction).render(6)
                );
            }
            text.push('\n');
        }
    }
    if diff.actions.is_empty() {
        text += "No decision changes.\n";
    }
    if !diff.dormant.is_empty() {
        text += &format!(
            "Without effect until the action is installed: {}\n",
            count(diff.dormant.len(), "entry", "entries")
        );
        let mut table = Table::default();
        for entry in diff
            .dormant
            .iter()
            .filter(|_| diff.dormant.len() <= MOST_DORMANT)
        {
            table.row([
                (PLAIN, entry.action.clone()),
                (PLAIN, format!("{:#} -> {:#}", entry.before, entry.after)),
            ]);
        }
        text += &table.render(2);
        text.extend(
            (diff.dormant.len() > MOST_DORMANT)
                .then_some("  `polkit-privs diff --format json` lists them.\n"),
        );
    }
    if diff.cast.omitted > 0 {
        text += &format!(
            "Not tried: {} in the same groups as somebody who was.\n",
            count(diff.cast.omitted, "person", "people")
        );
    }
    text.extend(diff.missing_helper.iter().map(|helper| {
        format!(
            "Some decisions depend on {}; --allow-spawn runs it.\n",
            paint(PLAIN, helper)
        )
    }));
    text
}

pub fn json(diff: &Diff) -> Value {
    let mut changes: Vec<_> = diff
        .actions
        .iter()
        .flat_map(|action| action.changes.iter().map(move |change| (action, change)))
        .collect();
    changes.sort_by_key(|(_, change)| change.direction);
    let changes = changes.into_iter().map(|(action, change)| {
        let actor = diff.actor(change);
        let member_of = match actor {
            Actor::Member(identity) => Some([identity.kind.prefix(), &identity.name].concat()),
            _ => None,
        };
        json!({
            "action": action.id,
            "description": action.description,
            "user": if let Actor::User(name) = actor { Some(name) } else { None },
            "member_of": member_of,
            "session": change.session,
            "before": change.before.word(),
            "after": change.after.word(),
            "administrators_before": change.before.administrators(),
            "administrators_after": change.after.administrators(),
            "direction": change.direction,
        })
    });
    json!({
        "changes": changes.collect::<Vec<_>>(),
        "dormant": diff.dormant,
        "people_not_tried": diff.cast.omitted,
        "helper_not_run": diff.missing_helper,
    })
}

fn mark(direction: Direction) -> (anstyle::Style, &'static str) {
    match direction {
        Direction::Looser => (RED, "looser"),
        Direction::Undetermined => (YELLOW, "undetermined"),
        Direction::Stricter => (GREEN, "stricter"),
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

/// One row for each pair of results and each set of people whom it concerns in the same logins.
fn rows(diff: &Diff, action: &ChangedAction, direction: Direction) -> Table {
    let mut actors = BTreeMap::<_, BTreeSet<_>>::new();
    for change in action
        .changes
        .iter()
        .filter(|change| change.direction == direction)
    {
        actors
            .entry((change.session, &change.before, &change.after))
            .or_default()
            .insert(diff.actor(change));
    }
    let mut groups: Vec<(_, Vec<Session>)> = Vec::new();
    for ((session, before, after), actors) in actors {
        let key = (before, after, actors);
        match groups.iter_mut().find(|(known, _)| *known == key) {
            Some((_, sessions)) => sessions.push(session),
            None => groups.push((key, vec![session])),
        }
    }
    let mut table = Table::default();
    for ((before, after, actors), sessions) in groups {
        let shown = |outcome: &Outcome| match before.administrators() == after.administrators()
            || before.administrators().is_empty()
            || after.administrators().is_empty()
        {
            true => (style_of(outcome.word()), outcome.word().to_owned()),
            false => (
                style_of(outcome.word()),
                format!(
                    "{} ({})",
                    outcome.word(),
                    outcome.administrators().join(", ")
                ),
            ),
        };
        let sessions: Vec<_> = sessions.into_iter().map(Session::as_str).collect();
        let (style, word) = mark(direction);
        table.row([
            (style, word.to_owned()),
            (PLAIN, sessions.join(", ")),
            shown(before),
            (PLAIN, "->".to_owned()),
            shown(after),
            (PLAIN, whom(diff, &actors)),
        ]);
    }
    table
}

fn whom(diff: &Diff, actors: &BTreeSet<&Actor>) -> String {
    let name = |actor: &Actor| match actor {
        Actor::Member(identity) => format!("{} {}", identity.kind.noun(), identity.name),
        other => other.to_string(),
    };
    let all_others: Vec<_> = diff
        .cast
        .actors
        .iter()
        .filter(|actor| !actors.contains(actor))
        .map(name)
        .collect();
    match actors.contains(&Actor::Anybody) {
        true if all_others.is_empty() => "for everyone".to_owned(),
        true => format!("for everyone but {}", all_others.join(", ")),
        false => format!(
            "for {}",
            actors
                .iter()
                .copied()
                .map(name)
                .collect::<Vec<_>>()
                .join(", ")
        ),
    }
}
