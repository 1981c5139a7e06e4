//! The conditions of a line, and what to say of bad ones.

use std::ops::Range;

use super::{Fault, LineCursor};
use crate::limits;
use crate::model::{Authorization, Triple};
use crate::profile::{Alternative, Condition, Value};
use crate::text::{closing_quotes, is_blank, is_unprintable, quoted};

/// The key, if `text` starts with `KEY=`.
pub fn leading_key(text: &str) -> Option<&str> {
    let after = text.trim_start_matches(Condition::is_key_character);
    let key = text.get(..text.len() - after.len())?;
    (after.starts_with('=') && key.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_'))
        .then_some(key)
}

impl LineCursor<'_> {
    /// Takes every `KEY=VALUE` that stands next.
    pub(super) fn conditions(&mut self) -> Result<Vec<Condition>, Fault> {
        let mut conditions = Vec::new();
        loop {
            let end = self.at;
            self.has_word();
            let Some(key) = leading_key(self.rest()) else {
                self.at = end;
                return Ok(conditions);
            };
            let start = self.at;
            let condition = self.condition(key)?;
            add(&mut conditions, condition, start..self.at)?;
        }
    }

    /// Takes the condition that starts with `key` and `=`.
    fn condition(&mut self, key: &str) -> Result<Condition, Fault> {
        self.at += key.len() + 1;
        let mut alternatives = vec![self.alternative(key)?];
        while self.rest().starts_with(',') {
            self.at += 1;
            if let Some(next) = leading_key(self.rest()) {
                return Err(Fault::new(
                    self.at - 1..self.at + next.len() + 1,
                    format!("`{next}=` follows a comma, which separates values of `{key}`"),
                    "separate conditions with a space; put a value that holds = in double quotes",
                ));
            }
            alternatives.push(self.alternative(key)?);
        }
        Ok(Condition {
            key: key.to_owned(),
            alternatives,
        })
    }

    /// Takes bare text, stars and quoted text, up to a comma or a blank.
    fn alternative(&mut self, key: &str) -> Result<Alternative, Fault> {
        let start = self.at;
        let (mut pieces, mut piece) = (Vec::new(), String::new());
        while let Some(c) = self
            .rest()
            .chars()
            .next()
            .filter(|&c| c != ',' && !is_blank(c))
        {
            if let Some(text) = self.quoted()? {
                piece.push_str(&text);
                continue;
            }
            let span = self.at..self.at + c.len_utf8();
            match c {
                '*' => pieces.push(std::mem::take(&mut piece)),
                '#' => {
                    return Err(Fault::new(
                        span,
                        "this # could start a comment or be part of the value",
                        "put a value that holds # in double quotes",
                    ));
                }
                '=' | '!' | '~' if self.at == start => return Err(unknown_operator(span)),
                _ => piece.push(c),
            }
            self.at = span.end;
        }
        if self.at == start {
            return Err(Fault::new(
                start..start,
                format!("a value of `{key}` is missing"),
                format!(
                    "write no space after = or a comma, as in `{key}=a,b`. `{key}=*` is any \
                     value, and `{key}=\"\"` the empty one"
                ),
            ));
        }
        pieces.push(piece);
        printable(Alternative::from_pieces(pieces), start..self.at)
    }
}

fn printable(alternative: Alternative, span: Range<usize>) -> Result<Alternative, Fault> {
    if (alternative.pieces().iter()).any(|piece| piece.contains(is_unprintable)) {
        let message = "this value holds a control character";
        return Err(Fault::new(span, message, "type the value again"));
    }
    Ok(alternative)
}

pub fn unknown_operator(span: Range<usize>) -> Fault {
    Fault::new(
        span,
        "a condition is `KEY=VALUE`, with no other operator and no space around the =",
        "for every value but one, write a line for all values and a later one for the \
         exception. Put a value that starts with =, ! or ~ in double quotes",
    )
}

/// Adds `condition`, which stands at `span`, to the earlier `conditions` of its line.
pub fn add(
    conditions: &mut Vec<Condition>,
    condition: Condition,
    span: Range<usize>,
) -> Result<(), Fault> {
    if let Some(earlier) = conditions.iter().find(|it| it.key == condition.key) {
        let mut merged = earlier.clone();
        merged.alternatives.extend(condition.alternatives);
        return Err(Fault::new(
            span,
            format!(
                "`{}` has two conditions, and both would have to hold",
                merged.key
            ),
            format!("for either value, write `{merged}`"),
        ));
    }
    if conditions.len() == limits::CONDITIONS {
        return Err(Fault::new(
            span,
            format!(
                "this line has more than the limit of {} conditions",
                limits::CONDITIONS
            ),
            "keep the conditions that tell the requests apart",
        ));
    }
    conditions.push(condition);
    Ok(())
}

/// Reads a condition given as one argument. The shell may have taken the quotes from a value that
/// holds spaces. That is accepted where the quotes can have had no other effect.
pub fn from_argument(text: &str) -> Result<Condition, Fault> {
    let key = leading_key(text).ok_or_else(|| unknown_operator(0..text.len()))?;
    let span = key.len() + 1..text.len();
    let value = text.get(span.clone()).unwrap_or_default();
    let is_syntax = |c| matches!(c, '*' | ',') || closing_quotes(c).is_some();
    if value.contains(|c| c == '#' || is_blank(c))
        && !value.starts_with(|c| is_blank(c) || matches!(c, '=' | '!' | '~'))
        && !value.contains(is_syntax)
        && !value
            .split(is_blank)
            .skip(1)
            .any(|word| leading_key(word).is_some())
    {
        return Ok(Condition {
            key: key.to_owned(),
            alternatives: vec![printable(Alternative::Literal(value.to_owned()), span)?],
        });
    }
    let mut cursor = LineCursor { line: text, at: 0 };
    let condition = cursor.condition(key)?;
    if !cursor.rest().is_empty() {
        return Err(Fault::new(
            span,
            "this value holds a space, and it is not clear which part of it is literal text",
            format!(
                "keep the double quotes from the shell, as in '{key}={}'; stars and commas \
                 outside them are syntax. Give each condition as an argument of its own",
                quoted(value)
            ),
        ));
    }
    Ok(condition)
}

/// Refuses `*_keep` among the `values`, at `span`, of a line that has conditions.
pub fn refuse_kept(values: Triple<Value>, span: Range<usize>) -> Result<(), Fault> {
    let mut results = values.values().into_iter().filter_map(Value::result);
    let Some(kept) = results.find(|result| result.is_kept()) else {
        return Ok(());
    };
    let once = match kept.needs_administrator() {
        true => Authorization::AuthAdmin,
        false => Authorization::AuthSelf,
    };
    Err(Fault::new(
        span,
        format!(
            "a line with conditions cannot give `{kept}`: polkitd keeps the authorization for \
             the whole action, whatever the details"
        ),
        format!("write `{once}`"),
    ))
}
