//! The line `administrators IDENTITY...`.

use std::ops::Range;

use super::identity::{checked, identity_help, identity_kind};
use super::{Fault, LineCursor};
use crate::error::Diagnostic;
use crate::model::Identity;
use crate::profile::Administrators;
use crate::text::is_blank;

/// The identities of an `administrators` line, and the bytes of the line that hold them.
#[derive(Debug)]
pub struct ParsedAdministrators {
    pub identities: Vec<Identity>,
    pub span: Range<usize>,
}

/// Reads `line` if it is an `administrators` line. One that reads as an entry, such as
/// `administrators no`, is an entry for an action of that name.
pub fn parse_administrators(line: &str) -> Option<Result<ParsedAdministrators, Fault>> {
    let mut cursor = LineCursor { line, at: 0 };
    cursor.has_word();
    let first = cursor.rest().split(is_blank).next()?;
    cursor.at += first.len();
    (first.eq_ignore_ascii_case(Administrators::KEYWORD) && super::parse_line(line).is_err())
        .then(|| super::check_form(line).and_then(|()| cursor.administrators()))
}

/// Reads the identities that follow `administrators`, given as separate arguments.
pub fn parse_administrator_arguments(words: &[String]) -> Result<Vec<Identity>, Diagnostic> {
    let quoting = |word: &String| match Identity::from_polkit(word) {
        // The shell has taken the quotes from a name with spaces.
        Some(it) if it.name.contains(is_blank) && !it.name.contains(['"', '\'', ':']) => {
            it.to_string()
        }
        _ => word.clone(),
    };
    let words: Vec<_> = words.iter().map(quoting).collect();
    let line = format!("{} {}", Administrators::KEYWORD, words.join(" "));
    let mut cursor = LineCursor {
        line: &line,
        at: Administrators::KEYWORD.len(),
    };
    let parsed = super::check_form(&line).and_then(|()| cursor.administrators());
    parsed
        .map(|parsed| parsed.identities)
        .map_err(|fault| fault.in_line(&line))
}

impl LineCursor<'_> {
    fn administrators(&mut self) -> Result<ParsedAdministrators, Fault> {
        if !self.has_word() {
            return Err(Fault::new(
                0..self.at,
                "`administrators` names nobody",
                "write who may authenticate, as in `administrators unix-group:wheel unix-user:root`",
            ));
        }
        let (mut identities, mut span) = (Vec::new(), self.at..self.at);
        while self.has_word() {
            identities.push(self.administrator()?);
            span.end = self.at;
        }
        Ok(ParsedAdministrators { identities, span })
    }

    fn administrator(&mut self) -> Result<Identity, Fault> {
        let start = self.at;
        let prefixed = identity_kind(self.rest());
        self.at += prefixed.map_or(0, |kind| kind.prefix().len());
        let (word, quoted) = self.word()?;
        let span = start..self.at;
        let identity = match (prefixed, identity_kind(&word)) {
            (Some(kind), _) => Identity::new(kind, word),
            (None, Some(kind)) => {
                Identity::new(kind, word.get(kind.prefix().len()..).unwrap_or_default())
            }
            (None, None) => {
                let message = format!("`{word}` is not an identity");
                return Err(Fault::new(span, message, identity_help(&word)));
            }
        };
        let name = &identity.name;
        let (message, help) = match () {
            () if !quoted && name.contains([',', ';', ':']) => (
                "the identities are separated by spaces",
                "write them as in `administrators unix-group:wheel unix-user:root`",
            ),
            () if !quoted && name.contains('#') => (
                "this # could start a comment or be part of the name",
                "put a space before a comment, or the name in double quotes",
            ),
            // polkitd splits the list at commas, and gets other characters as surrogate pairs.
            () if name.contains(|c: char| c == ',' || c.len_utf16() > 1) => (
                "polkitd cannot take this name from an admin rule",
                "write the numeric id in its place",
            ),
            // polkit_identity_from_string takes a numeric id as well as a name.
            () => {
                let is_id = name.bytes().all(|byte| byte.is_ascii_digit());
                return checked(identity, span, quoted || is_id);
            }
        };
        Err(Fault::new(span, message, help))
    }
}
