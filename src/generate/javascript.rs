//! Overrides as the data of `rule.js`.
//!
//! Lines for every request are folded into one row for each action that they name. Globs, and lines
//! with an identity or conditions, are listed in order, for the requests that no row settles. The
//! text depends on nothing but the entries: not on their files, nor on their comments or spacing.

use std::fmt::Write;

use crate::model::{Field, Identity, Triple};
use crate::profile::{Condition, Entry, Overrides, Statement, Value};

const TEMPLATE: &str = include_str!("rule.js");
const PLACEHOLDER: &str = "TABLE, LINES";

/// The marks around the parts of the template that only a policy with conditions gets. With them
/// the file is of format 2, and without them of format 1.
const CONDITIONS_START: &str = "/*[*/";
const CONDITIONS_END: &str = "/*]*/";

pub(super) const ADVICE: &str = "\
// To change the policy, run `polkit-privs set`, or edit the local file and run
// set_polkit_default_privs. See polkit-default-privs(5).

";

/// Items in one function. Duktape compares each literal with up to 256 earlier ones of its
/// function, so small functions compile fastest.
const PART_SIZE: usize = 48;

/// JavaScript that adds one rule, which decides as some lines do.
pub(super) struct Code {
    pub text: String,
    /// Of a file that holds nothing else.
    pub format: u8,
}

impl Code {
    /// None of the lines may be marked as mandatory.
    pub fn of(overrides: &Overrides) -> Self {
        let with_conditions = (overrides.entries().iter()).any(|it| !it.conditions.is_empty());
        let (mut text, end) = frame(with_conditions);
        text.reserve(128 * overrides.entries().len() + 1024);
        push_data(&mut text, overrides);
        text.push_str(end);
        Self {
            text,
            format: if with_conditions { 2 } else { 1 },
        }
    }
}

/// The array that an admin rule returns.
pub(super) fn administrators_array(identities: &[Identity]) -> String {
    let mut text = String::new();
    push_list(&mut text, identities, |text, identity| {
        text.extend(["'", identity.kind.prefix()]);
        push_escaped(text, &identity.name);
        text.push('\'');
    });
    text
}

/// What stands before the data, and what follows the data.
pub(super) fn frame(with_conditions: bool) -> (String, &'static str) {
    let (template, end) = TEMPLATE.split_once(PLACEHOLDER).unwrap_or_default();
    let code: String = (template.split(CONDITIONS_END))
        .flat_map(|part| {
            part.split(CONDITIONS_START)
                .take(if with_conditions { 2 } else { 1 })
        })
        .collect();
    // The types are for the checker, each on a line of its own.
    let lines = code.split_inclusive('\n');
    let lines = lines.filter(|line| !line.trim_start().starts_with("/**"));
    (lines.collect(), end)
}

fn push_data(text: &mut String, overrides: &Overrides) {
    let is_listed = |entry: &Entry| !entry.is_unconditional() || entry.action.is_glob();
    let listed: Vec<_> = overrides
        .entries()
        .iter()
        .enumerate()
        .filter(|(_, entry)| is_listed(entry))
        .collect();
    let rows = overrides.named().filter_map(|(action, matching)| {
        // Most actions have one line, which is for everyone and gives three results.
        if let [(_, entry)] = matching[..]
            && !is_listed(entry)
            && Field::ALL
                .into_iter()
                .all(|field| entry.values.get(field).result().is_some())
        {
            return Some((action, entry.values, None));
        }
        let winners = Triple::from_fn(|field| {
            Overrides::last_say(&matching, field, Statement::is_unconditional)
        });
        let values = Triple::from_fn(|field| {
            winners
                .get(field)
                .map_or(Value::Upstream, |(_, entry)| entry.values.get(field))
        });
        // Every field's winner if all lines applied; a difference shows an exception.
        let has_exception = Field::ALL.into_iter().any(|field| {
            Overrides::last_say(&matching, field, |_| true)
                .is_some_and(|(_, entry)| !entry.is_unconditional())
        });
        let first_lines = winners.map(|winner| {
            winner.map_or(0, |(position, _)| {
                listed.partition_point(|&(listed, _)| listed <= position)
            })
        });
        let says_nothing = values == Triple::all(Value::Upstream)
            && !matching.iter().any(|(_, entry)| is_listed(entry));
        let is_named_for_everyone = matching.iter().any(|(_, entry)| !is_listed(entry));
        (is_named_for_everyone && !says_nothing).then_some((
            action,
            values,
            has_exception.then_some(first_lines),
        ))
    });
    push_parts(
        text,
        ["{", "}"],
        rows,
        |text, (action, values, first_lines)| {
            text.extend(["'", action, "': ["]);
            push_values(text, values);
            if let Some(Triple {
                any,
                inactive,
                active,
            }) = first_lines
            {
                let _ = write!(text, ", [{any}, {inactive}, {active}]");
            }
        },
    );
    text.push_str(", ");
    push_parts(text, ["[", "]"], listed.iter(), |text, (_, entry)| {
        text.push_str("['");
        if let Some(identity) = &entry.identity {
            text.push_str(identity.kind.prefix());
            push_escaped(text, &identity.name);
        }
        text.extend(["', '", entry.action.as_str(), "', "]);
        push_values(text, entry.values);
        if !entry.conditions.is_empty() {
            text.push_str(", ");
            push_list(text, &entry.conditions, push_condition);
        }
    });
}

/// Writes an array of at least one function, each of which returns some of `items` in `brackets`.
/// `push` writes an item up to its closing square bracket.
fn push_parts<T>(
    text: &mut String,
    [opening, closing]: [&str; 2],
    items: impl Iterator<Item = T>,
    push: impl Fn(&mut String, T),
) {
    text.extend(["[function () { return ", opening, "\n"]);
    for (number, item) in items.enumerate() {
        if number > 0 && number % PART_SIZE == 0 {
            text.extend([closing, "; }, function () { return ", opening, "\n"]);
        }
        text.push_str("    ");
        push(text, item);
        text.push_str("],\n");
    }
    text.extend([closing, "; }]"]);
}

fn push_list<T>(text: &mut String, items: &[T], push: impl Fn(&mut String, &T)) {
    text.push('[');
    for (number, item) in items.iter().enumerate() {
        text.push_str(if number > 0 { ", " } else { "" });
        push(text, item);
    }
    text.push(']');
}

fn push_condition(text: &mut String, condition: &Condition) {
    text.push('[');
    push_literal(text, &condition.key);
    text.push_str(", ");
    push_list(text, &condition.alternatives, |text, alternative| {
        push_list(text, alternative.pieces(), |text, piece| {
            push_literal(text, piece)
        });
    });
    text.push(']');
}

fn push_literal(text: &mut String, value: &str) {
    text.push('\'');
    push_escaped(text, value);
    text.push('\'');
}

fn push_values(
    text: &mut String,
    Triple {
        any,
        inactive,
        active,
    }: Triple<Value>,
) {
    text.extend([
        "'",
        any.as_str(),
        "', '",
        inactive.as_str(),
        "', '",
        active.as_str(),
        "'",
    ]);
}

/// Writes `name` for a single-quoted literal, in ASCII that cannot end a string, line or comment.
fn push_escaped(text: &mut String, name: &str) {
    for unit in name.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii_alphanumeric() || b" ._-@$+".contains(&byte) => {
                text.push(byte.into())
            }
            _ => _ = write!(text, "\\u{unit:04x}"),
        }
    }
}
