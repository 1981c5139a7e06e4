//! References to characters and entities, with a bound on what they may expand to.

use std::borrow::Cow;
use std::collections::HashMap;

use super::syntax::{Cursor, is_legal};
use super::{XmlError, shortened};

/// Bytes that the entities of one file may expand to. expat's protection against the "billion
/// laughs" attack starts at the same size.
const MAX_EXPANSION: usize = 8 << 20;

/// Entities that may be open at once.
const MAX_NESTING: usize = 32;

pub enum Entity {
    Internal(String),
    External,
    Unparsed,
}

/// The entities that a document type declares.
#[derive(Default)]
pub struct Entities {
    pub declared: HashMap<String, Entity>,
    /// Whether an unknown entity may be declared in an external part, which is never read.
    pub partly_unread: bool,
    /// Bytes that the default values of attributes have expanded to.
    pub expanded_bytes: usize,
}

/// What `&name;` stands for.
pub enum Reference<'a> {
    Character(char),
    /// To be parsed in its place, and followed by [`Expansion::leave`].
    Text(&'a str),
    External,
    /// Not declared in the file, but perhaps in an external part, which is never read.
    Skipped,
}

pub struct Expansion<'a> {
    entities: &'a Entities,
    depth: usize,
    pub expanded_bytes: usize,
}

impl<'a> Expansion<'a> {
    pub fn new(entities: &'a Entities) -> Self {
        Self {
            entities,
            depth: 0,
            expanded_bytes: entities.expanded_bytes,
        }
    }

    /// Adds to the size of the expansion, and fails past the limits.
    pub fn count_bytes(&mut self, bytes: usize) -> Result<(), XmlError> {
        self.expanded_bytes += bytes;
        if self.expanded_bytes > MAX_EXPANSION || self.depth > MAX_NESTING {
            return Err(XmlError::new(
                "entities refer to themselves, or expand beyond all reason",
                "write the text out",
            ));
        }
        Ok(())
    }

    /// Resolves `&name;`.
    pub fn enter(&mut self, name: &str) -> Result<Reference<'a>, XmlError> {
        let fault = |what| XmlError::malformed(format!("`&{};` {what}", shortened(name)));
        let character = match name {
            "lt" => '<',
            "gt" => '>',
            "amp" => '&',
            "quot" => '"',
            "apos" => '\'',
            _ if !is_name(name) => character(name).ok_or_else(|| fault("is no valid reference"))?,
            _ => {
                return match self.entities.declared.get(name) {
                    Some(Entity::Internal(text)) => {
                        self.depth += 1;
                        self.count_bytes(text.len()).map(|()| Reference::Text(text))
                    }
                    Some(Entity::External) => Ok(Reference::External),
                    Some(Entity::Unparsed) => Err(fault("is not text")),
                    None if self.entities.partly_unread => Ok(Reference::Skipped),
                    None => Err(fault("is not defined")),
                };
            }
        };
        Ok(Reference::Character(character))
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }

    /// The value of an attribute that is written as `raw`, normalised as by expat's
    /// `appendAttributeValue`.
    pub fn attribute_value<'r>(&mut self, raw: &'r str) -> Result<Cow<'r, str>, XmlError> {
        if !raw
            .bytes()
            .any(|byte| byte < b' ' || byte == b'&' || byte == b'<')
        {
            return Ok(raw.into());
        }
        let mut value = String::new();
        self.append_value(raw, &mut value)?;
        Ok(value.into())
    }

    fn append_value(&mut self, raw: &str, value: &mut String) -> Result<(), XmlError> {
        let fault = |what| XmlError::malformed(format!("the value of an attribute holds {what}"));
        let mut chars = raw.chars();
        while let Some(c) = chars.next() {
            match c {
                '<' => return Err(fault("a `<`")),
                '\t' | '\n' | '\r' => value.push(' '),
                '&' => {
                    let (name, rest) = chars
                        .as_str()
                        .split_once(';')
                        .ok_or_else(|| fault("a lone `&`"))?;
                    chars = rest.chars();
                    match self.enter(name)? {
                        Reference::Character(c) => value.push(c),
                        Reference::Text(text) => {
                            self.append_value(text, value)?;
                            self.leave();
                        }
                        Reference::External => return Err(fault("an external entity")),
                        Reference::Skipped => {}
                    }
                }
                c => value.push(c),
            }
        }
        Ok(())
    }
}

fn is_name(text: &str) -> bool {
    Cursor(text).name() == Some(text)
}

/// Reads `#228` and `#xe4`.
fn character(reference: &str) -> Option<char> {
    let number = reference.strip_prefix('#')?;
    let (digits, radix) = number
        .strip_prefix('x')
        .map_or((number, 10), |digits| (digits, 16));
    let code = u32::from_str_radix(digits, radix)
        .ok()
        .filter(|_| !digits.starts_with('+'))?;
    char::from_u32(code).filter(|&c| is_legal(c))
}

/// The text of an entity that is declared as `literal`. As in expat's `storeEntityValue`, character
/// references are resolved at once, and entity references only on use.
pub fn replacement_text(literal: &str) -> Option<String> {
    let mut parts = literal.split('&');
    let mut text = parts.next()?.to_owned();
    for part in parts {
        match part.split_once(';')? {
            (name, _) if is_name(name) => text.extend(["&", part]),
            (number, rest) => {
                text.push(character(number)?);
                text.push_str(rest);
            }
        }
    }
    (!literal.contains('%')).then_some(text)
}
