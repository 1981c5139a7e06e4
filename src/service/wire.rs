//! polkit's types and errors as they go over the bus.

use std::collections::BTreeMap;
use std::fmt;
use std::os::fd::{AsFd, OwnedFd};

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, SeqAccess};
use zbus::{DBusError, Message, Signature, Type, Variant};

use super::log::brief;
use crate::authority::actions::Action;
use crate::error::Error;
use crate::model::Authorization;

pub type Answer<T> = Result<T, Fault>;

/// An error reply.
#[derive(Debug)]
pub struct Fault {
    pub name: String,
    pub message: String,
}

impl Fault {
    /// One of polkit's errors.
    pub fn polkit(name: &str, message: impl Into<String>) -> Self {
        Self {
            name: format!("org.freedesktop.PolicyKit1.Error.{name}"),
            message: message.into(),
        }
    }

    /// One of the errors in the D-Bus specification.
    pub fn standard(name: &str, message: impl Into<String>) -> Self {
        Self {
            name: format!("org.freedesktop.DBus.Error.{name}"),
            message: message.into(),
        }
    }

    pub fn failed(message: impl Into<String>) -> Self {
        Self::polkit("Failed", message)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let lines: Vec<_> = error.diagnostics.iter().map(super::log::line).collect();
        Self::failed(lines.join("; "))
    }
}

/// The error of another party keeps its name.
impl From<zbus::Error> for Fault {
    fn from(error: zbus::Error) -> Self {
        match error {
            zbus::Error::MethodError(name, message, _) => Self {
                name: name.to_string(),
                message: message.unwrap_or_default(),
            },
            zbus::Error::FDO(standard) => Self {
                name: standard.name().to_string(),
                message: standard.description().unwrap_or_default().to_owned(),
            },
            other => Self::failed(other.to_string()),
        }
    }
}

pub type Details = BTreeMap<String, String>;

/// A subject or an identity that is received: its kind and its fields.
pub type Tagged = (String, Fields);

/// A subject or an identity that is sent.
pub type Described = (&'static str, BTreeMap<&'static str, Variant<'static>>);

/// The arguments of a call, or the values of a reply.
pub fn read<T: de::DeserializeOwned + Type>(message: &Message) -> Answer<T> {
    message.body().deserialize().map_err(|error| {
        Fault::standard("InvalidArgs", format!("Cannot read the arguments: {error}"))
    })
}

/// An `a{sv}`.
#[derive(Default, serde::Deserialize, Type)]
pub struct Fields(BTreeMap<String, Field>);

impl Fields {
    pub fn get(&self, key: &str) -> Option<&Field> {
        self.0.get(key)
    }

    pub fn number(&self, key: &str) -> Option<u32> {
        match self.get(key)? {
            &Field::U32(number) => Some(number),
            _ => None,
        }
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(key)? {
            Field::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The descriptor `key` of `message`. A message with no descriptors has none, whatever its
    /// fields say: libpolkit names pidfds that it does not send.
    pub fn descriptor(&self, key: &str, message: &Message) -> Answer<Option<OwnedFd>> {
        let attached = message.data().fds();
        let (Some(&Field::Handle(index)), false) = (self.get(key), attached.is_empty()) else {
            return Ok(None);
        };
        let descriptor = attached.get(index as usize);
        let descriptor = descriptor.ok_or_else(|| missing(key, "h"))?.as_fd();
        let copy = descriptor.try_clone_to_owned();
        copy.map(Some)
            .map_err(|error| Fault::failed(format!("Cannot keep the {key}: {error}")))
    }
}

pub fn missing(key: &str, signature: &str) -> Fault {
    Fault::failed(format!("The field `{key}' of type {signature} is missing"))
}

/// A variant. Unlike zbus's own, it keeps no value that polkit has no use for, and takes a
/// descriptor's index as it is.
pub enum Field {
    Bool(bool),
    I32(i32),
    U32(u32),
    U64(u64),
    Text(String),
    Handle(u32),
    Numbers(Vec<u32>),
    Other,
}

impl Type for Field {
    const SIGNATURE: &'static Signature = &Signature::Variant;
}

impl<'de> Deserialize<'de> for Field {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FieldVisitor)
    }
}

struct FieldVisitor;

impl<'de> de::Visitor<'de> for FieldVisitor {
    type Value = Field;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a variant")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Field, A::Error> {
        let field = match parts.next_element::<Signature>()? {
            Some(Signature::Bool) => parts.next_element()?.map(Field::Bool),
            Some(Signature::I32) => parts.next_element()?.map(Field::I32),
            Some(Signature::U32) => parts.next_element()?.map(Field::U32),
            Some(Signature::U64) => parts.next_element()?.map(Field::U64),
            Some(Signature::Str) => parts.next_element()?.map(Field::Text),
            Some(Signature::Fd) => parts.next_element()?.map(Field::Handle),
            Some(other) if other == "au" => parts.next_element()?.map(Field::Numbers),
            _ => parts.next_element::<IgnoredAny>()?.map(|_| Field::Other),
        };
        field.ok_or_else(|| de::Error::custom("a variant has no value"))
    }
}

/// The uid of a `unix-user` identity; `None` for the other kinds, which are never offered.
pub fn identity((kind, fields): &Tagged) -> Answer<Option<u32>> {
    match kind.as_str() {
        "unix-user" => (fields.number("uid").map(Some)).ok_or_else(|| missing("uid", "u")),
        "unix-group" | "unix-netgroup" => Ok(None),
        other => Err(Fault::failed(format!(
            "Unknown identity of kind `{}'",
            brief(other)
        ))),
    }
}

pub fn user(uid: u32) -> Described {
    ("unix-user", BTreeMap::from([("uid", uid.into())]))
}

/// An item of `EnumerateActions`.
#[derive(serde::Serialize, Type)]
pub struct Description<'a> {
    id: &'a str,
    description: &'a str,
    message: &'a str,
    vendor: &'a str,
    vendor_url: &'a str,
    icon_name: &'a str,
    any: u32,
    inactive: u32,
    active: u32,
    annotations: BTreeMap<&'a str, &'a str>,
}

impl<'a> Description<'a> {
    pub fn of(action: &'a Action, locale: &str) -> Self {
        let defaults = action.defaults.map(|result| match result {
            Authorization::No => 0,
            Authorization::AuthSelf => 1,
            Authorization::AuthAdmin => 2,
            Authorization::AuthSelfKeep => 3,
            Authorization::AuthAdminKeep => 4,
            Authorization::Yes => 5,
        });
        Self {
            id: &action.id,
            description: action.description(locale),
            message: action.message(locale),
            vendor: action.vendor(),
            vendor_url: action.vendor_url(),
            icon_name: action.icon_name(),
            any: defaults.any,
            inactive: defaults.inactive,
            active: defaults.active,
            annotations: action.annotations().collect(),
        }
    }
}
