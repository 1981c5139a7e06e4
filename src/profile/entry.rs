//! What one line of a profile says.

use std::fmt;

use serde::{Serialize, Serializer};

use super::{Condition, Details};
use crate::error::Location;
use crate::model::{Authorization, Field, Identity, Triple, glob};
use crate::text::shell_word;

/// What a line gives one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Value {
    /// The line has no say in this field.
    Inherit,
    /// No override: later rules files, and then the `.policy` default, decide.
    Upstream,
    Result(Authorization),
}

impl Value {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Inherit => "inherit",
            Self::Upstream => "upstream",
            Self::Result(result) => result.as_str(),
        }
    }

    pub fn result(self) -> Option<Authorization> {
        match self {
            Self::Result(result) => Some(result),
            Self::Inherit | Self::Upstream => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

/// An action id in which `*` stands for any run of characters. It holds nothing that needs
/// escaping in JavaScript or on a terminal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ActionPattern {
    text: Box<str>,
    is_glob: bool,
}

impl ActionPattern {
    /// Fails with the offset of the first character that cannot be part of one.
    pub fn new(text: &str) -> Result<Self, usize> {
        const KINDS: [u8; 256] = {
            let (mut kinds, mut byte) = ([FOREIGN; 256], 0u8);
            while byte < 128 {
                #[expect(clippy::indexing_slicing, reason = "checked while compiling")]
                let kind = &mut kinds[byte as usize];
                *kind = match byte {
                    b'*' => STAR,
                    b'.' | b'-' | b'_' | b'+' | b'@' => 0,
                    _ if byte.is_ascii_alphanumeric() => 0,
                    _ => FOREIGN,
                };
                byte += 1;
            }
            kinds
        };
        const STAR: u8 = 1;
        const FOREIGN: u8 = 2;
        let kind = |byte: u8| KINDS.get(usize::from(byte)).map_or(FOREIGN, |&kind| kind);
        let kinds = text.bytes().fold(0, |kinds, byte| kinds | kind(byte));
        // Some JavaScript engines cannot hold `__proto__` as a key.
        if kinds & FOREIGN != 0 || text.is_empty() || text == "__proto__" {
            return Err(text
                .bytes()
                .position(|byte| kind(byte) == FOREIGN)
                .unwrap_or(0));
        }
        Ok(Self {
            text: text.into(),
            is_glob: kinds == STAR,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn is_glob(&self) -> bool {
        self.is_glob
    }

    pub fn matches(&self, action: &str) -> bool {
        glob::matches(&self.text, action)
    }

    /// Whether it matches every action that `other` matches.
    pub fn covers(&self, other: &Self) -> bool {
        // A `*` in `other`, taken as a letter, can only be matched by one of ours.
        self.matches(&other.text)
    }

    /// Whether some action matches both.
    pub fn overlaps(&self, other: &Self) -> bool {
        let ends = |pattern: &Self| {
            Some((
                pattern.text.split_once('*')?.0.to_owned(),
                pattern.text.rsplit_once('*')?.1.to_owned(),
            ))
        };
        match (ends(self), ends(other)) {
            (Some((head, tail)), Some((other_head, other_tail))) => {
                (head.starts_with(&other_head) || other_head.starts_with(&head))
                    && (tail.ends_with(&other_tail) || other_tail.ends_with(&tail))
            }
            _ => self.covers(other) || other.covers(self),
        }
    }
}

impl fmt::Display for ActionPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// `[mandatory] [IDENTITY] ACTION [KEY=VALUE]... ANY:INACTIVE:ACTIVE`. It displays as a line that
/// reads back the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Statement {
    /// Whether it is asked before other rules files, and so before all lines that are not.
    pub is_mandatory: bool,
    pub identity: Option<Identity>,
    pub action: ActionPattern,
    /// All must hold. No two have the same key.
    pub conditions: Vec<Condition>,
    pub values: Triple<Value>,
}

impl Statement {
    pub const MANDATORY: &str = "mandatory";

    /// Whether it gives a result that needs no administrator in some field.
    pub fn may_grant(&self) -> bool {
        (self.values.values().iter()).any(|it| it.result() >= Some(Authorization::AuthSelf))
    }

    pub fn has_say(&self, field: Field) -> bool {
        self.values.get(field) != Value::Inherit
    }

    /// Whether it is for everyone, whatever the details.
    pub fn is_unconditional(&self) -> bool {
        self.identity.is_none() && self.conditions.is_empty()
    }

    /// Whether its conditions hold for a request with `details`.
    pub fn admits(&self, details: &Details) -> bool {
        (self.conditions.iter()).all(|it| it.matches(details.get(&it.key).map(String::as_str)))
    }

    /// Whether, the action aside, it is for a request with `details` by somebody who `is` certain
    /// identities.
    pub fn applies(&self, details: &Details, is: impl Fn(&Identity) -> bool) -> bool {
        self.admits(details) && self.identity.as_ref().is_none_or(is)
    }

    /// Details that it admits.
    pub fn example_details(&self) -> Details {
        let example =
            |it: &Condition| Some((it.key.clone(), it.alternatives.first()?.example("x")));
        self.conditions.iter().filter_map(example).collect()
    }

    /// Whether both have the same conditions, in any order.
    pub fn has_conditions_of(&self, other: &Self) -> bool {
        self.conditions.len() == other.conditions.len()
            && (self.conditions.iter())
                .all(|it| other.conditions.iter().any(|its| it.is_same_as(its)))
    }

    /// Whether both have the same [`Statement::head`], but for the order of the conditions.
    pub fn is_about(&self, other: &Self) -> bool {
        self.action == other.action
            && self.is_mandatory == other.is_mandatory
            && self.identity == other.identity
            && self.has_conditions_of(other)
    }

    /// Whether, identities and conditions aside, the order of the two can matter.
    pub fn competes_with(&self, other: &Self) -> bool {
        self.is_mandatory == other.is_mandatory && self.shares_a_field_with(other)
    }

    /// Whether both have a say in some field of some action.
    pub fn shares_a_field_with(&self, other: &Self) -> bool {
        self.action.overlaps(&other.action)
            && Field::ALL
                .into_iter()
                .any(|field| self.has_say(field) && other.has_say(field))
    }

    /// The words before the values.
    pub fn head_words(&self) -> impl Iterator<Item = String> {
        let keyword = self.is_mandatory.then(|| Self::MANDATORY.to_owned());
        (keyword.into_iter())
            .chain(self.identity.iter().map(ToString::to_string))
            .chain([self.action.to_string()])
            .chain(self.conditions.iter().map(ToString::to_string))
    }

    /// Everything before the values.
    pub fn head(&self) -> String {
        Vec::from_iter(self.head_words()).join(" ")
    }

    /// The same as the arguments of `set` and `unset`.
    pub fn head_for_shell(&self) -> String {
        let words = self.head_words().map(|it| shell_word(&it).into_owned());
        Vec::from_iter(words).join(" ")
    }
}

impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:#}", self.head(), self.values)
    }
}

/// A statement, and where it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub statement: Statement,
    pub location: Location,
}

impl std::ops::Deref for Entry {
    type Target = Statement;

    fn deref(&self) -> &Statement {
        &self.statement
    }
}

/// An `administrators` line: who may authenticate for `auth_admin`. It displays as a line that
/// reads back the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Administrators {
    /// At least one. A name of digits is a numeric id.
    pub identities: Vec<Identity>,
    pub location: Location,
}

impl Administrators {
    pub const KEYWORD: &str = "administrators";
}

impl fmt::Display for Administrators {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::KEYWORD)?;
        (self.identities.iter()).try_for_each(|identity| write!(f, " {identity}"))
    }
}
