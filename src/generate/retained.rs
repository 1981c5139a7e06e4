//! The administrator's lines in a file of their own, beside openSUSE's package.
//!
//! Their script replaces `90-default-privs.rules` whenever it runs. The retained file sorts just
//! before that one, and answers from then on; where it does not, their profile does.

use std::collections::BTreeMap;

use super::author::{Author, author_of};
use crate::authority::rules::Script;
use crate::error::Location;
use crate::model::{Authorization, Field, Triple};
use crate::profile::opensuse::ScriptReading;
use crate::profile::{ActionPattern, Details, Entry, Overrides, Policy, Statement, Value};

/// The lines of the retained file, but for the mandatory ones.
pub(super) struct RetainedLines {
    /// Here `upstream` leaves a request to openSUSE's rule.
    pub answers: Overrides,
    /// These give a result for the requests that have to pass openSUSE's rule by.
    pub upstream: Option<Overrides>,
}

impl RetainedLines {
    pub fn of(policy: &Policy, reading: &ScriptReading) -> Self {
        const YES: Value = Value::Result(Authorization::Yes);
        // Each value is `None` if openSUSE's rule is to answer.
        let mut lines: Vec<(Statement, Triple<Option<Value>>)> = Vec::new();
        for action in &reading.misread_actions {
            let line = plain_line(action.clone(), Triple::all(Value::Upstream));
            lines.push((line, Triple::all(Some(Value::Upstream))));
        }
        let sources = policy.sources.iter();
        let entries =
            sources.flat_map(|it| policy.entries_of(it).iter().map(|entry| (it.kind, entry)));
        for ((kind, entry), &is_read_alike) in entries.zip(&reading.is_read_alike) {
            let is_theirs = is_read_alike
                && !reading.breaks_javascript
                && !reading.misread_actions.contains(&entry.action);
            let values = match () {
                () if entry.is_mandatory => continue,
                () if !is_theirs => entry.values.map(Some),
                // Their script can then withdraw a grant of the file that it reads, and can lift
                // no restriction.
                () if kind.is_administrators() => entry.values.map(|it| (it != YES).then_some(it)),
                () if (lines.iter()).any(|(line, _)| line.action.overlaps(&entry.action)) => {
                    Triple::all(None)
                }
                () => continue,
            };
            lines.push((entry.statement.clone(), values));
        }
        let with = |value: fn(Option<Value>) -> Value| {
            let statements = lines.iter().map(|(line, values)| Statement {
                values: values.map(value),
                ..line.clone()
            });
            unlocated(statements)
        };
        let has_upstream =
            (lines.iter()).any(|(_, it)| it.values().contains(&Some(Value::Upstream)));
        Self {
            answers: with(|value| value.unwrap_or(Value::Upstream)),
            upstream: has_upstream.then(|| {
                with(|value| match value {
                    Some(Value::Upstream) => YES,
                    Some(Value::Inherit) => Value::Inherit,
                    _ => Value::Upstream,
                })
            }),
        }
    }
}

fn plain_line(action: ActionPattern, values: Triple<Value>) -> Statement {
    Statement {
        is_mandatory: false,
        identity: None,
        action,
        conditions: Vec::new(),
        values,
    }
}

fn unlocated(statements: impl Iterator<Item = Statement>) -> Overrides {
    let location = Location::file("");
    let entry = |statement| Entry {
        statement,
        location: location.clone(),
    };
    Overrides::new(statements.map(entry).collect())
}

/// The lines that openSUSE's script reads as we do.
pub(super) fn their_lines(policy: &Policy, reading: &ScriptReading) -> Overrides {
    let entries = policy
        .overrides
        .entries()
        .iter()
        .zip(&reading.is_read_alike);
    unlocated(entries.filter(|it| *it.1).map(|it| it.0.statement.clone()))
}

/// Whether `file` is what openSUSE's script writes from the files of `policy`.
pub(super) fn is_their_current_file(file: &[u8], policy: &Policy, reading: &ScriptReading) -> bool {
    let is_usable = author_of(file) == Author::OpenSuse && !reading.breaks_javascript;
    let text = str::from_utf8(file).ok().filter(|_| is_usable);
    let Some(mut table) = text.and_then(their_table) else {
        return false;
    };
    let lines = their_lines(policy, reading);
    let mut wanted = BTreeMap::from_iter(lines.entries().iter().map(|line| {
        let words = Field::ALL.map(|field| line.values.get(field).as_str());
        (line.action.as_str(), words.to_vec())
    }));
    for action in &reading.misread_actions {
        wanted.remove(action.as_str());
        table.remove(action.as_str());
    }
    // Of a line that only we understand, the script takes the first word as an id.
    table.retain(|id, _| {
        wanted.contains_key(id)
            || (id.contains('.') && ActionPattern::new(id).is_ok_and(|it| !it.is_glob()))
    });
    table == wanted
}

/// The rows of the table in `theirs`, and after them the retained lines `answers` and `upstream` as one
/// set of lines. Where those leave a request to the table, they have its value.
pub(super) fn with_their_table(
    theirs: Option<&Script>,
    answers: &Overrides,
    upstream: Option<&Overrides>,
) -> Overrides {
    let text = theirs.and_then(|script| str::from_utf8(&script.source).ok());
    let rows = text.and_then(their_table).unwrap_or_default().into_iter();
    let rows = rows.filter_map(|(id, words)| {
        let value = |at: usize| Some(Value::Result(Authorization::from_word(words.get(at)?)?));
        let values = Triple {
            any: value(0)?,
            inactive: value(1)?,
            active: value(2)?,
        };
        let action = ActionPattern::new(id).ok().filter(|it| !it.is_glob())?;
        Some((id, plain_line(action, values)))
    });
    let rows = BTreeMap::from_iter(rows);
    let with_table_values = |line: &Entry| {
        let is_row = !line.is_mandatory && line.is_unconditional() && !line.action.is_glob();
        let is_passed_by = |field| {
            let winner = upstream?.winner(line.action.as_str(), field, &Details::new(), |_| false);
            winner?.values.get(field).result()
        };
        let values = Triple::from_fn(|field| match line.values.get(field) {
            Value::Upstream if is_row && is_passed_by(field).is_none() => {
                (rows.get(line.action.as_str())).map_or(Value::Upstream, |it| it.values.get(field))
            }
            value => value,
        });
        Statement {
            values,
            ..line.statement.clone()
        }
    };
    unlocated(
        rows.values()
            .cloned()
            .chain(answers.entries().iter().map(with_table_values)),
    )
}

/// The table in a file of openSUSE's script. Each row is `'ID':` and, in the next line,
/// `[ 'ANY', 'INACTIVE', 'ACTIVE' ],`. `None` if it has none, or is not a single rule.
fn their_table(text: &str) -> Option<BTreeMap<&str, Vec<&str>>> {
    let mut table = BTreeMap::new();
    let mut lines = text.lines().map(str::trim);
    while let Some(line) = lines.next() {
        if let Some(row) = line.strip_prefix('\'') {
            let values = lines.next()?.strip_prefix("[ '")?.strip_suffix("' ],")?;
            table.insert(row.strip_suffix("':")?, values.split("', '").collect());
        }
    }
    (text.matches("addRule").count() == 1 && !table.is_empty()).then_some(table)
}
