//! Reading profile lines, in all the ways in which people type them.

mod identity;
mod plain;
mod values;

use std::borrow::Cow;
use std::ops::Range;

use super::{ActionPattern, Entry, Statement, Value};
use crate::encoding::{self, Encoding};
use crate::error::Diagnostic;
use crate::limits;
use crate::model::{Identity, Triple};
use crate::system::root::File;
use crate::text::{closing_quotes, is_blank};
use identity::{checked, identity_help, identity_kind};
use values::{misplaced_columns, values_from};

const FORM: &str =
    "a line is `[IDENTITY] ACTION ANY:INACTIVE:ACTIVE`, or has one value for all three";

/// What is wrong with a line, and in which bytes of it.
#[derive(Debug)]
pub struct Fault {
    span: Range<usize>,
    message: String,
    help: String,
}

impl Fault {
    fn new(span: Range<usize>, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            help: help.into(),
        }
    }

    fn in_line(self, line: &str) -> Diagnostic {
        Diagnostic::error(self.message)
            .quoting(line, self.span)
            .help(self.help)
    }
}

/// A statement, and the bytes of its line that hold its values.
#[derive(Debug)]
pub struct Parsed {
    pub statement: Statement,
    pub values: Range<usize>,
}

/// Appends the entries of `file` to `entries`, and what is wrong with it to `diagnostics`.
pub fn parse_file(file: &File, entries: &mut Vec<Entry>, diagnostics: &mut Vec<Diagnostic>) {
    let narrow = match Encoding::narrow(&file.bytes, &file.location) {
        Ok((narrow, _)) => narrow,
        Err(diagnostic) => return diagnostics.push(diagnostic),
    };
    let earlier = diagnostics.len();
    // A guess from the usual length of a line, which spares copying the entries as they grow.
    entries.reserve((narrow.len() / 64).min(limits::ENTRIES));
    for (line, number) in encoding::lines(&narrow).zip(1..) {
        let location = || file.location.at(number);
        if diagnostics.len() - earlier == limits::FAULTS_PER_FILE {
            return diagnostics.push(
                Diagnostic::error("too many faults; the rest of this file was not read")
                    .at(location())
                    .help(format!("check that this is a profile: {FORM}")),
            );
        }
        if entries.len() > limits::ENTRIES {
            return;
        }
        if let Some(statement) = plain::parse(line.bytes) {
            entries.extend(statement.map(|statement| Entry {
                statement,
                location: location(),
            }));
            continue;
        }
        let text = line.text();
        match parse_line(&text) {
            Ok(None) => {}
            Ok(Some(Parsed { statement, values })) => {
                if let (Cow::Owned(_), Some(identity)) = (
                    &text,
                    statement
                        .identity
                        .as_ref()
                        .filter(|identity| !identity.name.is_ascii()),
                ) {
                    let message = format!(
                        "this line is not UTF-8; read as Latin-1, it names `{}`",
                        identity.name
                    );
                    diagnostics.push(
                        Diagnostic::warning(message)
                            .at(location())
                            .quoting(&text, 0..values.start)
                            .help("save the file as UTF-8"),
                    );
                }
                entries.push(Entry {
                    statement,
                    location: location(),
                });
            }
            Err(fault) => diagnostics.push(fault.in_line(&text).at(location())),
        }
    }
}

/// Reads one line; `None` if it is blank or a comment.
pub fn parse_line(line: &str) -> Result<Option<Parsed>, Fault> {
    if line.len() > limits::LINE_LENGTH {
        return Err(Fault::new(
            0..0,
            format!(
                "this line is longer than the limit of {} bytes",
                limits::LINE_LENGTH
            ),
            "write one entry to a line",
        ));
    }
    if let Some(at) =
        memchr::memchr(b'\r', line.as_bytes()).filter(|&at| Cursor { line, at }.has_word())
    {
        // Editors disagree on whether a line ends here, so an entry could hide in a comment.
        return Err(Fault::new(
            at..at + 1,
            "a carriage return in the middle of a line",
            "save the file with one kind of line end",
        ));
    }
    let mut cursor = Cursor { line, at: 0 };
    if !cursor.has_word() {
        return Ok(None);
    }
    let identity = cursor.identity()?;
    let action = cursor.action()?;
    let (values, span) = cursor.values(&action)?;
    Ok(Some(Parsed {
        statement: Statement {
            identity,
            action,
            values,
        },
        values: span,
    }))
}

/// Reads an identity given as one argument, in which the shell may have taken the quotes.
pub fn parse_identity(text: &str) -> Result<Identity, Diagnostic> {
    identity_from(text).map_err(|fault| fault.in_line(text))
}

fn identity_from(text: &str) -> Result<Identity, Fault> {
    let mut cursor = Cursor { line: text, at: 0 };
    match (cursor.identity(), Identity::from_polkit(text)) {
        (Ok(Some(identity)), _) if cursor.rest().is_empty() => Ok(identity),
        (Ok(Some(_)), Some(whole))
            if !whole
                .name
                .starts_with(|c| is_blank(c) || closing_quotes(c).is_some()) =>
        {
            checked(whole, 0..text.len(), false)
        }
        (Err(fault), _) => Err(fault),
        _ => Err(Fault::new(
            0..text.len(),
            format!("`{text}` is not an identity"),
            identity_help(text),
        )),
    }
}

/// Reads an action or glob given as one argument.
pub fn parse_action(text: &str) -> Result<ActionPattern, Diagnostic> {
    action_from(text, 0).map_err(|fault| fault.in_line(text))
}

/// Reads `[IDENTITY] ACTION VALUE` given as separate arguments.
pub fn parse_arguments(words: &[String]) -> Result<Statement, Diagnostic> {
    let line = words.join(" ");
    let (identity, action, values) = match words {
        [identity, action, values]
            if identity_kind(identity).is_some() || identity_kind(values).is_none() =>
        {
            (Some(parse_identity(identity)?), action, values)
        }
        [action, values] if identity_kind(action).is_none() => (None, action, values),
        // Read as a line, these get the best account of what is amiss.
        _ => {
            return Err(parse_line(&line)
                .err()
                .unwrap_or_else(|| Fault::new(0..0, "wrong number of words", FORM))
                .in_line(&line));
        }
    };
    Ok(Statement {
        identity,
        action: parse_action(action)?,
        values: values_from(values, 0).map_err(|fault| fault.in_line(values))?,
    })
}

struct Cursor<'a> {
    line: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    fn rest(&self) -> &'a str {
        self.line.get(self.at..).unwrap_or_default()
    }

    /// Moves to the next word, and tells whether there is one before the comment or the end.
    fn has_word(&mut self) -> bool {
        self.at = self.line.len() - self.rest().trim_start_matches(is_blank).len();
        !self.rest().is_empty() && !self.rest().starts_with('#')
    }

    /// Takes a word, or text in quotes, and tells whether it was quoted. Between double quotes
    /// `\"` and `\\` are escapes; every other backslash is itself, as in `DOMAIN\user`.
    fn word(&mut self) -> Result<(Cow<'a, str>, bool), Fault> {
        let (start, rest) = (self.at, self.rest());
        let mut chars = rest.char_indices().peekable();
        let Some((opening, closing)) = chars
            .next()
            .and_then(|(_, c)| Some((c, closing_quotes(c)?)))
        else {
            let length = rest.find(is_blank).unwrap_or(rest.len());
            self.at += length;
            return Ok((Cow::Borrowed(rest.get(..length).unwrap_or_default()), false));
        };
        let mut word = String::new();
        while let Some((offset, c)) = chars.next() {
            if closing.contains(&c) {
                self.at += offset + c.len_utf8();
                if self.rest().starts_with(|c| !is_blank(c)) {
                    return Err(Fault::new(
                        start..self.at,
                        "text follows the closing quote",
                        "put a space after it; write a quote inside a name as \\\"",
                    ));
                }
                return Ok((Cow::Owned(word), true));
            }
            let escaped = chars
                .next_if(|&(_, next)| c == '\\' && opening == '"' && matches!(next, '"' | '\\'));
            word.push(escaped.map_or(c, |(_, next)| next));
        }
        Err(Fault::new(
            start..self.line.len(),
            "this quote is never closed",
            "close it, or remove it",
        ))
    }

    fn identity(&mut self) -> Result<Option<Identity>, Fault> {
        let start = self.at;
        if let Some(kind) = identity_kind(self.rest()) {
            self.at += kind.prefix().len();
            // `unix-group: wheel ACTION VALUE` has a word to spare for the name.
            if self.rest().starts_with(is_blank)
                && self
                    .rest()
                    .split(is_blank)
                    .filter(|word| !word.is_empty())
                    .take_while(|word| !word.starts_with('#'))
                    .count()
                    > 2
            {
                self.has_word();
            }
            let (name, quoted) = self.word()?;
            return checked(Identity::new(kind, name), start..self.at, quoted).map(Some);
        }
        if self.rest().starts_with(|c| closing_quotes(c).is_some()) {
            let (word, _) = self.word()?;
            if let Some(kind) = identity_kind(&word) {
                return checked(
                    Identity::new(kind, word.get(kind.prefix().len()..).unwrap_or_default()),
                    start..self.at,
                    false,
                )
                .map(Some);
            }
            self.at = start;
        }
        Ok(None)
    }

    fn action(&mut self) -> Result<ActionPattern, Fault> {
        if !self.has_word() {
            return Err(Fault::new(
                0..self.at,
                "an identity needs an action and a value after it",
                FORM,
            ));
        }
        let start = self.at;
        let (word, quoted) = self.word()?;
        let opening = self
            .line
            .get(start..)
            .and_then(|rest| rest.chars().next())
            .filter(|_| quoted);
        action_from(&word, start + opening.map_or(0, char::len_utf8))
    }

    fn values(&mut self, action: &ActionPattern) -> Result<(Triple<Value>, Range<usize>), Fault> {
        let action_end = self.at;
        if !self.has_word() {
            return Err(Fault::new(
                action_end..action_end,
                format!("`{action}` has no value"),
                format!("add one, as in `{action} auth_admin:auth_admin:yes`"),
            ));
        }
        let text = self.rest().split('#').next().unwrap_or_default();
        let text = text.trim_end_matches(is_blank);
        let span = self.at..self.at + text.len();
        let values = values_from(text, self.at)
            .map_err(|fault| misplaced_columns(action, text, span.clone()).unwrap_or(fault))?;
        Ok((values, span))
    }
}

/// `word` stands at `start` in its line.
fn action_from(word: &str, start: usize) -> Result<ActionPattern, Fault> {
    ActionPattern::new(word).map_err(|offset| {
        let (before, after) = word.split_at_checked(offset).unwrap_or((word, ""));
        let c = after.chars().next().unwrap_or(' ');
        let help = match c {
            '/' | ';' | '!' if offset == 0 => "a comment starts with #".to_owned(),
            '[' | '='
                if offset == 0
                    || ["Identity", "Action"].contains(&before)
                    || before.starts_with("Result") =>
            {
                "this looks like a .pkla file; `polkit-privs import-pkla FILE` turns one \
                 into profile lines"
                    .to_owned()
            }
            '%' => identity_help(word),
            ':' if !before.contains('.') => identity_help(word),
            ':' | '=' | ',' | ';' | '#' => {
                format!("separate the action from its value with a space: {FORM}")
            }
            '?' | '[' | '{' | '(' | '|' | '\\' => "the only wildcard is *".to_owned(),
            '‐'..='―' | '−' => "write a plain hyphen: -".to_owned(),
            _ => "an action id holds letters, digits, dots, hyphens and underscores; * \
                 stands for any run of them"
                .to_owned(),
        };
        let message = match before.is_empty() && matches!(c, '_' | ' ') {
            true => format!("`{word}` is not an action id"),
            false => format!("`{word}` is not an action id, as it holds `{c}`"),
        };
        Fault::new(start + offset..start + offset + c.len_utf8(), message, help)
    })
}
