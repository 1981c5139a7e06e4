//! polkit's types and errors as they go over the bus.

use std::collections::BTreeMap;
use std::fmt;
use std::os::fd::{AsFd, OwnedFd};

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, SeqAccess};
use zbus::{DBusError, Message, Signature, Type, Variant};

use crate::authority::actions::Action;
use crate::error::{Diagnostic, Error, Location};
use crate::model::Authorization;

pub type BusResult<T> = Result<T, BusError>;

/// An error reply.
#[derive(Debug)]
pub struct BusError {
    pub name: String,
    pub message: String,
}

impl BusError {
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

impl From<Error> for BusError {
    fn from(error: Error) -> Self {
        let lines: Vec<_> = error.diagnostics.iter().map(one_line).collect();
        Self::failed(lines.join("; "))
    }
}

/// An error reply from another connection keeps its name.
impl From<zbus::Error> for BusError {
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

/// Of `CheckAuthorization`: the subject, the action, the details, the flags, the cancellation id.
pub type CheckArguments = (Received, String, Details, u32, String);

/// The flags of `CheckAuthorization`.
pub mod flag {
    pub const ALLOW_USER_INTERACTION: u32 = 1;
    pub const ALWAYS_CHECK: u32 = 2;
}

#[derive(Default, serde::Serialize, serde::Deserialize, Type)]
pub struct CheckReply {
    pub is_authorized: bool,
    pub is_challenge: bool,
    pub details: Details,
}

/// The details that the authority adds to a [`CheckReply`].
pub mod detail {
    pub const RESULT: &str = "polkit.result";
    pub const RETAINS: &str = "polkit.retains_authorization_after_challenge";
    pub const TEMPORARY_ID: &str = "polkit.temporary_authorization_id";
    pub const DISMISSED: &str = "polkit.dismissed";
}

/// A subject or an identity that is received: its kind and its fields.
pub type Received = (String, Fields);

/// A subject or an identity that is sent.
pub type Sent = (&'static str, BTreeMap<&'static str, Variant<'static>>);

/// The arguments of a call, or the values of a reply.
pub fn read<T: de::DeserializeOwned + Type>(message: &Message) -> BusResult<T> {
    message.body().deserialize().map_err(|error| {
        BusError::standard("InvalidArgs", format!("Cannot read the arguments: {error}"))
    })
}

/// An `a{sv}`.
#[derive(Default, serde::Deserialize, Type)]
pub struct Fields(BTreeMap<String, Value>);

impl Fields {
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }

    pub fn number(&self, key: &str) -> Option<u32> {
        match self.get(key)? {
            &Value::U32(number) => Some(number),
            _ => None,
        }
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(key)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The descriptor `key` of `message`. A message with no descriptors has none, whatever its
    /// fields say: libpolkit names pidfds that it does not send.
    pub fn descriptor(&self, key: &str, message: &Message) -> BusResult<Option<OwnedFd>> {
        let attached = message.data().fds();
        let (Some(&Value::Handle(index)), false) = (self.get(key), attached.is_empty()) else {
            return Ok(None);
        };
        let descriptor = attached.get(index as usize);
        let descriptor = descriptor.ok_or_else(|| missing(key, "h"))?.as_fd();
        let copy = descriptor.try_clone_to_owned();
        copy.map(Some)
            .map_err(|error| BusError::failed(format!("Cannot keep the {key}: {error}")))
    }
}

pub fn missing(key: &str, signature: &str) -> BusError {
    BusError::failed(format!("The field `{key}' of type {signature} is missing"))
}

/// A variant. Unlike zbus's own, it keeps no value that polkit has no use for, and takes a
/// descriptor's index as it is.
pub enum Value {
    Bool(bool),
    I32(i32),
    U32(u32),
    U64(u64),
    Text(String),
    Handle(u32),
    Numbers(Vec<u32>),
    Other,
}

impl Type for Value {
    const SIGNATURE: &'static Signature = &Signature::Variant;
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a variant")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Value, A::Error> {
        let field = match parts.next_element::<Signature>()? {
            Some(Signature::Bool) => parts.next_element()?.map(Value::Bool),
            Some(Signature::I32) => parts.next_element()?.map(Value::I32),
            Some(Signature::U32) => parts.next_element()?.map(Value::U32),
            Some(Signature::U64) => parts.next_element()?.map(Value::U64),
            Some(Signature::Str) => parts.next_element()?.map(Value::Text),
            Some(Signature::Fd) => parts.next_element()?.map(Value::Handle),
            Some(other) if other == "au" => parts.next_element()?.map(Value::Numbers),
            _ => parts.next_element::<IgnoredAny>()?.map(|_| Value::Other),
        };
        field.ok_or_else(|| de::Error::custom("a variant has no value"))
    }
}

/// The uid of a `unix-user` identity; `None` for the other kinds, which are never offered.
pub fn identity((kind, fields): &Received) -> BusResult<Option<u32>> {
    match kind.as_str() {
        "unix-user" => (fields.number("uid").map(Some)).ok_or_else(|| missing("uid", "u")),
        "unix-group" | "unix-netgroup" => Ok(None),
        other => Err(BusError::failed(format!(
            "Unknown identity of kind `{}'",
            truncate(other)
        ))),
    }
}

pub fn user(uid: u32) -> Sent {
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

/// A diagnostic on one line, for an error reply or the log.
pub fn one_line(diagnostic: &Diagnostic) -> String {
    let help = diagnostic.help.as_ref().map(|help| format!(" ({help})"));
    let text = format!("{}{}", diagnostic.message, help.unwrap_or_default());
    located(diagnostic.location.as_ref(), &text)
}

pub fn located(location: Option<&Location>, text: &str) -> String {
    location.map_or_else(|| text.to_owned(), |location| format!("{location}: {text}"))
}

/// The start of a text from a client, so that it cannot push the rest out of a line.
pub fn truncate(text: &str) -> &str {
    let end = text.char_indices().nth(255);
    end.and_then(|(at, _)| text.get(..at)).unwrap_or(text)
}
