//! The values of a line, and what to say of bad ones.

use std::ops::Range;

use super::Fault;
use super::conditions::{leading_key, unknown_operator};
use super::identity::identity_kind;
use crate::model::{Authorization, Triple};
use crate::profile::{Statement, Value};
use crate::text::{closing_quotes, is_blank, nearest};

/// `text` stands at `start` in its line.
pub fn values_from(text: &str, start: usize) -> Result<Triple<Value>, Fault> {
    let is_padding = |c| is_blank(c) || closing_quotes(c).is_some();
    let mut offset = start;
    let mut fields = text.split(':').map(|field| {
        let word = field.trim_matches(is_padding);
        let at = offset + field.len() - field.trim_start_matches(is_padding).len();
        offset += field.len() + 1;
        value_from(word).ok_or_else(|| unknown_value(word, at..at + word.len()))
    });
    match [fields.next(), fields.next(), fields.next(), fields.next()] {
        [Some(all), None, ..] => Ok(Triple::all(all?)),
        [Some(any), Some(inactive), Some(active), None] => Ok(Triple {
            any: any?,
            inactive: inactive?,
            active: active?,
        }),
        _ => Err(Fault::new(
            start..start + text.len(),
            format!(
                "{} fields, where there must be one or three",
                text.split(':').count()
            ),
            "write ANY:INACTIVE:ACTIVE, as in auth_admin:auth_admin:yes, or one value \
             for all three",
        )),
    }
}

fn value_from(word: &str) -> Option<Value> {
    Some(Value::Result(match word {
        "inherit" => return Some(Value::Inherit),
        "upstream" => return Some(Value::Upstream),
        "auth_admin_keep_session" | "auth_admin_keep_always" => Authorization::AuthAdminKeep,
        "auth_self_keep_session" | "auth_self_keep_always" => Authorization::AuthSelfKeep,
        "auth_admin_one_shot" => Authorization::AuthAdmin,
        "auth_self_one_shot" => Authorization::AuthSelf,
        _ => match Authorization::from_word(word) {
            Some(result) => result,
            None if word.contains(|c: char| c.is_ascii_uppercase()) => {
                return value_from(&word.to_ascii_lowercase());
            }
            None => return None,
        },
    }))
}

fn unknown_value(word: &str, span: Range<usize>) -> Fault {
    if word.is_empty() {
        return Fault::new(
            span,
            "a field is empty",
            "write a value, or `inherit` to leave the field as earlier lines set it",
        );
    }
    let words = Authorization::ALL
        .map(Authorization::as_str)
        .into_iter()
        .chain(["inherit", "upstream"]);
    let guess = match word.to_ascii_lowercase().as_str() {
        "true" | "allow" | "on" | "y" => Some("yes"),
        "false" | "deny" | "off" | "n" => Some("no"),
        "default" => Some("upstream"),
        _ => nearest(word, words.clone()).first().copied(),
    };
    let guess = guess
        .map(|guess| format!("did you mean `{guess}`? "))
        .unwrap_or_default();
    Fault::new(
        span,
        format!("`{word}` is not a value"),
        format!(
            "{guess}The values are {}",
            words.collect::<Vec<_>>().join(", ")
        ),
    )
}

/// A better account of bad values, where they are really further columns. `start` holds the
/// columns before them.
///
/// The help names the part to change and never offers a whole line: that could be a grant of root,
/// which the parser cannot tell.
pub fn misplaced_columns(start: &Statement, text: &str, span: Range<usize>) -> Option<Fault> {
    let words: Vec<_> = text
        .split(is_blank)
        .filter(|word| !word.is_empty())
        .collect();
    let is_values = |word: &str| values_from(word, 0).is_ok();
    let (message, help) = match words[..] {
        _ if words.iter().any(|word| identity_kind(word).is_some()) => {
            let identity = words.iter().find(|word| identity_kind(word).is_some())?;
            let why =
                "openSUSE's tool ignores a third column, and would give the value to everyone";
            (
                format!("an identity must come first: {why}"),
                format!("move `{identity}` to the start of the line"),
            )
        }
        [first, next, ..] if is_values(first) && leading_key(next).is_some() => (
            "a condition must come before the value: openSUSE's tool ignores a third column, and \
             would give the value whatever the details"
                .to_owned(),
            format!("move `{first}` to the end of the line"),
        ),
        [first, ..] if !is_values(first) && text.contains('=') => {
            return Some(unknown_operator(span));
        }
        [any, inactive, active] if words.iter().all(|word| value_from(word).is_some()) => (
            "the three values are separated by colons".to_owned(),
            format!("write `{any}:{inactive}:{active}`"),
        ),
        [first, next, ..] if is_values(first) && !next.starts_with(':') => (
            format!("`{next}` follows the value"),
            "put # before a comment, and each entry on a line of its own".to_owned(),
        ),
        [first, .., last]
            if is_values(last)
                && !text.contains(": ")
                && !text.contains(" :")
                && !start.conditions.is_empty() =>
        {
            (
                format!("`{first}` is neither a condition nor a value"),
                "put text that holds spaces in double quotes, and commas between alternatives"
                    .to_owned(),
            )
        }
        _ => return None,
    };
    Some(Fault::new(span, message, help))
}
