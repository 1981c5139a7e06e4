//! Overrides as the data of `rule.js`.
//!
//! Lines for everyone are folded into one row for each action that they name. Globs and identity
//! lines are also listed in order, for the actions and users that no row settles. The text depends
//! on nothing but the entries: not on their files, nor on their comments or spacing.

use std::fmt::Write;

use super::header;
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::model::{Field, Triple};
use crate::profile::{Entry, Overrides, Value};

const TEMPLATE: &str = include_str!("rule.js");
const PLACEHOLDER: &str = "TABLE, LINES";

const ADVICE: &str = "\
// To change the policy, run `polkit-privs set`, or edit the local file and run
// set_polkit_default_privs. See polkit-default-privs(5).

";

/// Items in one function. Duktape compares each literal with up to 256 earlier ones of its
/// function, so small functions compile fastest.
const PART_SIZE: usize = 48;

/// The content of the rules file.
#[derive(Debug)]
pub struct Rules {
    pub text: String,
    pub digest: String,
}

/// What stands between the header and the data, in pieces, and what follows the data.
pub(super) fn frame() -> (impl Iterator<Item = &'static str>, &'static str) {
    let (code, end) = TEMPLATE.split_once(PLACEHOLDER).unwrap_or_default();
    // The types are for the checker, each on a line of its own.
    let lines = code.split_inclusive('\n');
    let lines = lines.filter(|line| !line.trim_start().starts_with("/**"));
    (std::iter::once(ADVICE).chain(lines), end)
}

pub fn render(overrides: &Overrides) -> Result<Rules> {
    let is_listed = |entry: &Entry| entry.identity.is_some() || entry.action.is_glob();
    let listed: Vec<_> = overrides
        .entries()
        .iter()
        .enumerate()
        .filter(|(_, entry)| is_listed(entry))
        .collect();
    let mut text = String::with_capacity(TEMPLATE.len() + 128 * overrides.entries().len() + 1024);
    let (code, end) = frame();
    text.extend(code);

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
        let winners = Triple::from_fn(|field| Overrides::last_say(&matching, field, |_| false));
        let values = Triple::from_fn(|field| {
            winners
                .get(field)
                .map_or(Value::Upstream, |(_, entry)| entry.values.get(field))
        });
        // Every field's winner for somebody who is everybody; a difference shows an exception.
        let has_exception = Field::ALL.into_iter().any(|field| {
            Overrides::last_say(&matching, field, |_| true)
                .is_some_and(|(_, entry)| entry.identity.is_some())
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
        &mut text,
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
    push_parts(&mut text, ["[", "]"], listed.iter(), |text, (_, entry)| {
        text.push_str("['");
        if let Some(identity) = &entry.identity {
            text.push_str(identity.kind.prefix());
            push_escaped(text, &identity.name);
        }
        text.extend(["', '", entry.action.as_str(), "', "]);
        push_values(text, entry.values);
    });
    text.push_str(end);

    let (header, digest) = header::for_body(&text);
    text.insert_str(0, &header);
    if text.len() > limits::RULES_SIZE {
        let message = format!(
            "the rules file would be larger than the limit of {} MiB",
            limits::RULES_SIZE >> 20
        );
        return Err(Diagnostic::error(message)
            .help("cover whole subsystems with one line each, such as `org.example.* no`")
            .into());
    }
    Ok(Rules { text, digest })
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
