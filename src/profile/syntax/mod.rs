//! Reading profile lines, in all the ways in which people type them.

mod administrators;
mod conditions;
mod identity;
mod plain;
mod values;

use std::borrow::Cow;
use std::ops::Range;

use super::{ActionPattern, Administrators, Entry, Statement, Value};
use crate::encoding::{self, Encoding};
use crate::error::Diagnostic;
use crate::limits;
use crate::model::{Identity, Triple};
use crate::system::root::File;
use crate::text::{closing_quotes, is_blank, nearest};
pub use administrators::{parse_administrator_arguments, parse_administrators};
use identity::{checked, identity_help, identity_kind, with_prefix};
use values::{misplaced_columns, values_from};

const FORM: &str = "a line is `[IDENTITY] ACTION [KEY=VALUE]... ANY:INACTIVE:ACTIVE`, or has one \
     value for all three";

/// In place of an identity it changes nothing for us, and makes openSUSE's script pass the line by.
pub const EVERYONE: &str = "everyone";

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

/// Appends the entries of `file` to `entries`, and what is wrong with it to `diagnostics`. Returns
/// its last `administrators` line.
pub fn parse_file(
    file: &File,
    entries: &mut Vec<Entry>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Administrators> {
    let (narrow, _) = Encoding::normalize(&file.bytes, &file.location)
        .map_err(|diagnostic| diagnostics.push(diagnostic))
        .ok()?;
    let (earlier, mut administrators) = (diagnostics.len(), None);
    // A guess from the usual length of a line, which spares copying the entries as they grow.
    entries.reserve((narrow.len() / 64).min(limits::ENTRIES));
    for (line, number) in encoding::lines(&narrow).zip(1..) {
        let location = || file.location.at(number);
        if diagnostics.len() - earlier == limits::FAULTS_PER_FILE {
            diagnostics.push(
                Diagnostic::error("too many faults; the rest of this file was not read")
                    .at(location())
                    .help(format!("check that this is a profile: {FORM}")),
            );
            break;
        }
        if entries.len() > limits::ENTRIES {
            break;
        }
        if let Some(statement) = plain::parse(line.bytes) {
            entries.extend(statement.map(|statement| Entry {
                statement,
                location: location(),
            }));
            continue;
        }
        let text = line.text();
        // Where the line's names and values end.
        let end = match parse_administrators(&text) {
            Some(parsed) => parsed.map(|parsed| {
                administrators = Some(Administrators {
                    identities: parsed.identities,
                    location: location(),
                });
                parsed.span.end
            }),
            None => parse_line(&text).map(|parsed| {
                let end = parsed.as_ref().map_or(0, |parsed| parsed.values.start);
                entries.extend(parsed.map(|Parsed { statement, .. }| Entry {
                    statement,
                    location: location(),
                }));
                end
            }),
        };
        let diagnostic = match end {
            Ok(end) if matches!(text, Cow::Owned(_)) => guessed_encoding(&text, end),
            Ok(_) => None,
            Err(fault) => Some(fault.in_line(&text)),
        };
        diagnostics.extend(diagnostic.map(|diagnostic| diagnostic.at(location())));
    }
    administrators
}

/// A warning if the first `end` bytes of `line`, which was read as Latin-1, depend on that guess.
fn guessed_encoding(line: &str, end: usize) -> Option<Diagnostic> {
    let word = line
        .get(..end)?
        .split(is_blank)
        .find(|word| !word.is_ascii())?;
    let name = identity_kind(word).and_then(|kind| word.get(kind.prefix().len()..));
    let message = format!(
        "this line is not UTF-8; read as Latin-1, it names `{}`",
        name.unwrap_or(word)
    );
    let warning = Diagnostic::warning(message).quoting(line, 0..end);
    Some(warning.help("save the file as UTF-8"))
}

/// Reads one entry; `None` if the line is blank or a comment.
pub fn parse_line(line: &str) -> Result<Option<Parsed>, Fault> {
    check_form(line)?;
    read_line(line)
        .map_err(|fault| (continuation(line).or_else(|| bare_name(line))).unwrap_or(fault))
}

/// The fault of a line that is meant to go on in the next.
fn continuation(line: &str) -> Option<Fault> {
    let before = line.trim_end_matches(is_blank).strip_suffix('\\')?;
    (!before.contains('#')).then(|| {
        Fault::new(
            before.len()..before.len() + 1,
            "a backslash does not continue a line",
            "write the whole entry on one line",
        )
    })
}

/// The fault of a line that would be sound if its first word had the prefix of an identity.
fn bare_name(line: &str) -> Option<Fault> {
    let mut cursor = LineCursor { line, at: 0 };
    cursor.keyword(Statement::MANDATORY);
    cursor.has_word();
    let (start, (name, _)) = (cursor.at, cursor.word().ok()?);
    let span = start..cursor.at;
    let rest = cursor.has_word().then(|| cursor.entry().ok())??.statement;
    let is_name = !name.contains([':', '*'])
        && name.matches('.').count() < 2
        && misspelt_keyword(line).is_none();
    let is_for_all = ["ALL", "*"].contains(&rest.action.as_str());
    let is_action = is_for_all || rest.action.as_str().contains('.') || !name.contains('.');
    let scope = match is_for_all {
        true => {
            ". Then name one action, as a grant of all of them amounts to root; `polkit-privs actions` lists them"
        }
        false => "",
    };
    (is_name && is_action && rest.identity.is_none()).then(|| {
        let message =
            format!("`{name}` is not an identity, as it lacks the prefix for a user or a group");
        Fault::new(
            span,
            message,
            format!("write {} in its place{scope}", with_prefix(&name)),
        )
    })
}

fn read_line(line: &str) -> Result<Option<Parsed>, Fault> {
    let mut cursor = LineCursor { line, at: 0 };
    if !cursor.has_word() {
        return Ok(None);
    }
    // A line that reads without the keywords, such as `mandatory no`, is for an action of that name.
    let without_keywords = cursor.clone().entry();
    let is_mandatory = without_keywords.is_err() && cursor.keyword(Statement::MANDATORY);
    let is_for_everyone = without_keywords.is_err() && cursor.keyword(EVERYONE);
    if !is_mandatory && !is_for_everyone {
        return without_keywords
            .map(Some)
            .map_err(|it| misspelt_keyword(line).unwrap_or(it));
    }
    let start = cursor.at;
    let rest = cursor.rest().split(is_blank).next().unwrap_or_default();
    if rest.eq_ignore_ascii_case(Administrators::KEYWORD) && cursor.clone().entry().is_err() {
        let message = "an `administrators` line takes no word before it";
        return Err(Fault::new(0..start, message, "remove the word"));
    }
    let mut parsed = cursor.entry()?;
    if is_for_everyone && parsed.statement.identity.is_some() {
        let message = format!("a line is for `{EVERYONE}` or for one identity");
        return Err(Fault::new(0..start, message, "remove one of the two"));
    }
    parsed.statement.is_mandatory = is_mandatory;
    Ok(Some(parsed))
}

/// The fault of a line that would be sound if it started with `mandatory`.
fn misspelt_keyword(line: &str) -> Option<Fault> {
    let words = || line.split(is_blank).filter(|word| !word.is_empty());
    let is_meant =
        |word: &&str| !nearest(word.trim_end_matches(':'), [Statement::MANDATORY]).is_empty();
    let word = words().find(is_meant)?;
    let start = line.find(word)?;
    let others = [line.get(..start)?, line.get(start + word.len()..)?].concat();
    let mut cursor = LineCursor {
        line: &others,
        at: 0,
    };
    (cursor.has_word() && !line.get(..start)?.contains('#')).then_some(())?;
    let statement = cursor.entry().ok()?.statement;
    Some(Fault::new(
        start..start + word.len(),
        format!("`{word}` cannot stand here"),
        format!("did you mean `{} {statement}`?", Statement::MANDATORY),
    ))
}

/// Refuses what no kind of line may be.
fn check_form(line: &str) -> Result<(), Fault> {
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
        memchr::memchr(b'\r', line.as_bytes()).filter(|&at| LineCursor { line, at }.has_word())
    {
        // Editors disagree on whether a line ends here, so an entry could hide in a comment.
        return Err(Fault::new(
            at..at + 1,
            "a carriage return in the middle of a line",
            "save the file with one kind of line end",
        ));
    }
    Ok(())
}

/// Reads an identity given as one argument, in which the shell may have taken the quotes.
pub fn parse_identity(text: &str) -> Result<Identity, Diagnostic> {
    identity_from(text).map_err(|fault| fault.in_line(text))
}

fn identity_from(text: &str) -> Result<Identity, Fault> {
    let mut cursor = LineCursor { line: text, at: 0 };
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

/// Reads `[mandatory] [IDENTITY] ACTION [KEY=VALUE]... VALUE` given as separate arguments.
pub fn parse_arguments(words: &[String]) -> Result<Statement, Diagnostic> {
    let is_value =
        |word: &str| identity_kind(word).is_none() && conditions::leading_key(word).is_none();
    let Some((values, head)) = (words.split_last())
        .filter(|(last, head)| is_value(last) && is_head(split_keywords(head).1))
    else {
        return Err(misplaced_argument(words));
    };
    let mut statement = parse_head_arguments(head)?;
    statement.values = values_from(values, 0).map_err(|fault| fault.in_line(values))?;
    if !statement.conditions.is_empty() {
        conditions::refuse_kept(statement.values, 0..values.len())
            .map_err(|fault| fault.in_line(values))?;
    }
    Ok(statement)
}

/// Reads `[mandatory] [IDENTITY] ACTION [KEY=VALUE]...` given as separate arguments. All its values
/// are `inherit`.
pub fn parse_head_arguments(words: &[String]) -> Result<Statement, Diagnostic> {
    let (is_mandatory, words) = split_keywords(words);
    let (identity, action, tests) = match split_head(words) {
        ([action], tests) => (None, action, tests),
        ([identity, action], tests) => (Some(parse_identity(identity)?), action, tests),
        _ => {
            let form = "give `[mandatory] [IDENTITY] ACTION [KEY=VALUE]...`";
            return Err(Fault::new(0..0, "wrong number of words", form).in_line(&words.join(" ")));
        }
    };
    let (action, mut conditions) = (parse_action(action)?, Vec::new());
    for word in tests {
        conditions::from_argument(word)
            .and_then(|condition| conditions::add(&mut conditions, condition, 0..word.len()))
            .map_err(|fault| fault.in_line(word))?;
    }
    Ok(Statement {
        is_mandatory,
        identity,
        action,
        conditions,
        values: Triple::all(Value::Inherit),
    })
}

/// Whether the `words` of a head start with `mandatory`, and those after it and after `everyone`.
fn split_keywords(words: &[String]) -> (bool, &[String]) {
    fn after<'a>(keyword: &str, words: &'a [String]) -> Option<&'a [String]> {
        let (first, rest) = words.split_first()?;
        (first.eq_ignore_ascii_case(keyword) && !split_head(rest).0.is_empty()).then_some(rest)
    }
    let rest = after(Statement::MANDATORY, words);
    let (is_mandatory, words) = (rest.is_some(), rest.unwrap_or(words));
    let rest = after(EVERYONE, words).filter(|rest| split_head(rest).0.len() == 1);
    (is_mandatory, rest.unwrap_or(words))
}

/// The words before the first condition, and the others.
fn split_head(words: &[String]) -> (&[String], &[String]) {
    let is_name = |word: &&String| conditions::leading_key(word).is_none();
    words.split_at(words.iter().take_while(is_name).count())
}

/// Whether `words` have the order of `[IDENTITY] ACTION [KEY=VALUE]...`.
fn is_head(words: &[String]) -> bool {
    let (names, tests) = split_head(words);
    let is_action = |word: &str| identity_kind(word).is_none() && !word.contains(['=', '!']);
    matches!(names, [action] | [_, action] if is_action(action))
        && tests
            .iter()
            .all(|word| conditions::leading_key(word).is_some())
}

/// Read as a line, misplaced arguments get the best account of what is amiss.
fn misplaced_argument(words: &[String]) -> Diagnostic {
    let line = words.join(" ");
    let fault = parse_line(&line).err();
    fault
        .unwrap_or_else(|| Fault::new(0..0, "wrong number of words", FORM))
        .in_line(&line)
}

#[derive(Clone)]
struct LineCursor<'a> {
    line: &'a str,
    at: usize,
}

impl<'a> LineCursor<'a> {
    fn rest(&self) -> &'a str {
        self.line.get(self.at..).unwrap_or_default()
    }

    /// Moves to the next word, and tells whether there is one before the comment or the end.
    fn has_word(&mut self) -> bool {
        self.at = self.line.len() - self.rest().trim_start_matches(is_blank).len();
        !self.rest().is_empty() && !self.rest().starts_with('#')
    }

    /// Takes `keyword` if that is the next word and more follow, and moves to the one after it.
    fn keyword(&mut self, keyword: &str) -> bool {
        let word = self.rest().split(is_blank).next().unwrap_or_default();
        let mut after = Self {
            line: self.line,
            at: self.at + word.len(),
        };
        let is_there = word.eq_ignore_ascii_case(keyword) && after.has_word();
        if is_there {
            *self = after;
        }
        is_there
    }

    /// Takes `[IDENTITY] ACTION [KEY=VALUE]... VALUES`.
    fn entry(&mut self) -> Result<Parsed, Fault> {
        let mut statement = Statement {
            is_mandatory: false,
            identity: self.identity()?,
            action: self.action()?,
            conditions: self.conditions()?,
            values: Triple::all(Value::Inherit),
        };
        let (values, span) = self.values(&statement)?;
        statement.values = values;
        Ok(Parsed {
            statement,
            values: span,
        })
    }

    /// Takes a word, or text in quotes, and tells whether it was quoted. As in a shell, `\'` between
    /// two quoted parts is an apostrophe.
    fn word(&mut self) -> Result<(Cow<'a, str>, bool), Fault> {
        let (start, rest) = (self.at, self.rest());
        let Some(mut word) = self.quoted()? else {
            let length = rest.find(is_blank).unwrap_or(rest.len());
            self.at += length;
            return Ok((Cow::Borrowed(rest.get(..length).unwrap_or_default()), false));
        };
        while self.rest().starts_with("\\'\"") {
            self.at += 2;
            word = format!("{word}'{}", self.quoted()?.unwrap_or_default());
        }
        if self.rest().starts_with(|c| !is_blank(c)) {
            return Err(Fault::new(
                start..self.at,
                "text follows the closing quote",
                "put a space after it; write a quote inside a name as \\\"",
            ));
        }
        Ok((Cow::Owned(word), true))
    }

    /// Takes text in quotes, if that is what stands next. Between double quotes `\"` and `\\` are
    /// escapes; every other backslash is itself, as in `DOMAIN\user`.
    fn quoted(&mut self) -> Result<Option<String>, Fault> {
        let mut chars = self.rest().char_indices().peekable();
        let Some((opening, closing)) = chars
            .next()
            .and_then(|(_, c)| Some((c, closing_quotes(c)?)))
        else {
            return Ok(None);
        };
        let mut text = String::new();
        while let Some((offset, c)) = chars.next() {
            if closing.contains(&c) {
                self.at += offset + c.len_utf8();
                return Ok(Some(text));
            }
            let escaped = chars
                .next_if(|&(_, next)| c == '\\' && opening == '"' && matches!(next, '"' | '\\'));
            text.push(escaped.map_or(c, |(_, next)| next));
        }
        Err(Fault::new(
            self.at..self.line.len(),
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

    /// Takes the values of a line whose other columns are in `start`.
    fn values(&mut self, start: &Statement) -> Result<(Triple<Value>, Range<usize>), Fault> {
        let head_end = self.at;
        if !self.has_word() {
            let head = start.head();
            return Err(Fault::new(
                head_end..head_end,
                format!("`{head}` has no value"),
                format!("add one, as in `{head} auth_admin`"),
            ));
        }
        let text = self.rest().split('#').next().unwrap_or_default();
        let text = text.trim_end_matches(is_blank);
        let span = self.at..self.at + text.len();
        let values = values_from(text, self.at)
            .map_err(|fault| misplaced_columns(start, text, span.clone()).unwrap_or(fault))?;
        if !start.conditions.is_empty() {
            conditions::refuse_kept(values, span.clone())?;
        }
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
