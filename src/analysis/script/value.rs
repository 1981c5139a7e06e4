//! What an expression can evaluate to, for all requests at once.

use std::rc::Rc;

use crate::analysis::sets::{Cause, Set, Term, Text, is_space};

/// The index of an object in the heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ObjectId(pub usize);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Value {
    Undefined,
    Null,
    Boolean(bool),
    /// The bits of an `f64`.
    Number(u64),
    /// Always plain, in the sense of `is_plain_text`.
    String(Rc<str>),
    /// A string that depends on the request.
    Text(Text),
    /// An integer that depends on the request.
    Count(Rc<Count>),
    /// A number that is not modelled.
    UnknownNumber(Term),
    Object(ObjectId),
    /// A built-in function, by the name of its owner and its own.
    Native(&'static str, &'static str),
    /// `subject.groups`, or those of them that put a request in the set as `Input::EachGroup`.
    Groups(Set),
    /// The position of `Input::EachGroup` in [`Value::Groups`], while a rule loops over them.
    GroupIndex(Set),
    /// In a property that does not exist.
    Missing,
    /// In a variable or property whose value is not known at all. Reading it ends the analysis.
    Unusable(Rc<Cause>),
}

/// `offset` plus or minus a quantity.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Count {
    pub quantity: Quantity,
    pub is_negated: bool,
    pub offset: i64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantity {
    Uid,
    Length(Text),
    /// `text.indexOf(part)`
    FirstIndex(Text, Rc<str>),
    /// `text.lastIndexOf(part)`
    LastIndex(Text, Rc<str>),
    /// `text.split(separator).length`
    Fields(Text, char),
    /// The length of [`Value::Groups`].
    Groups(Set),
    /// Not known but for being zero or more.
    Natural(Term),
}

/// A value for each request: the sets are disjoint, and cover the requests that get this far.
pub(crate) type Values = Vec<(Set, Value)>;

impl From<Value> for Values {
    fn from(value: Value) -> Self {
        vec![(Set::ALL, value)]
    }
}

impl Value {
    pub fn number(number: f64) -> Self {
        Self::Number(if number.is_nan() { f64::NAN } else { number }.to_bits())
    }

    pub fn index(index: usize) -> Self {
        Self::number(index as f64)
    }

    pub fn string(text: impl Into<Rc<str>>) -> Self {
        Self::String(text.into())
    }

    pub fn count(quantity: Quantity, offset: i64) -> Self {
        Self::Count(Rc::new(Count {
            quantity,
            is_negated: false,
            offset,
        }))
    }

    pub fn as_number(&self) -> Option<f64> {
        match *self {
            Self::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn as_integer(&self) -> Option<i64> {
        self.as_number()
            .filter(|it| it.fract() == 0.0 && it.abs() < 1e15)
            .map(|it| it as i64)
    }

    pub fn as_index(&self) -> Option<usize> {
        self.as_integer()?.try_into().ok()
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    pub fn is_nullish(&self) -> bool {
        matches!(self, Self::Undefined | Self::Null)
    }

    pub fn is_string(&self) -> bool {
        matches!(self, Self::String(_) | Self::Text(_))
    }

    pub fn is_number(&self) -> bool {
        matches!(
            self,
            Self::Number(_) | Self::Count(_) | Self::UnknownNumber(_)
        )
    }

    /// Whether it can change with the uid, the groups or the netgroups of one user.
    pub fn may_read_account(&self) -> bool {
        match self {
            Self::Undefined | Self::Null | Self::Boolean(_) | Self::Number(_) | Self::String(_) => {
                false
            }
            Self::Text(text) => text.input.may_read_account(),
            Self::UnknownNumber(term) => term.may_read_account(),
            Self::Count(count) => match &count.quantity {
                Quantity::Length(text)
                | Quantity::FirstIndex(text, _)
                | Quantity::LastIndex(text, _)
                | Quantity::Fields(text, _) => text.input.may_read_account(),
                Quantity::Natural(term) => term.may_read_account(),
                Quantity::Uid | Quantity::Groups(_) => true,
            },
            _ => true,
        }
    }

    pub fn is_primitive(&self) -> bool {
        self.is_nullish()
            || self.is_string()
            || self.is_number()
            || matches!(self, Self::Boolean(_))
    }
}

/// `Number(text)`, for decimal integers and for what is plainly no number.
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim_matches(is_space);
    let digits = text.strip_prefix('-').unwrap_or(text);
    match text.parse() {
        _ if text.is_empty() => Some(0.0),
        Ok(number) if digits.len() < 16 && digits.bytes().all(|it| it.is_ascii_digit()) => {
            Some(number)
        }
        _ => (!text.starts_with(|c: char| c.is_ascii_digit() || "+-.I".contains(c)))
            .then_some(f64::NAN),
    }
}
