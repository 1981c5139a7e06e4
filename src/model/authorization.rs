//! polkit's six results, and the three fields in which they are given.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What polkit answers. Ordered from the strictest to the loosest.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
pub enum Authorization {
    /// Refused.
    #[default]
    No,
    /// Allowed after an administrator authenticates.
    AuthAdmin,
    /// As `AuthAdmin`, and remembered for a few minutes.
    AuthAdminKeep,
    /// Allowed after the user authenticates.
    AuthSelf,
    /// As `AuthSelf`, and remembered for a few minutes.
    AuthSelfKeep,
    /// Allowed.
    Yes,
}

impl Authorization {
    pub(crate) const ALL: [Self; 6] = [
        Self::No,
        Self::AuthAdmin,
        Self::AuthAdminKeep,
        Self::AuthSelf,
        Self::AuthSelfKeep,
        Self::Yes,
    ];

    /// polkit's word for the result, such as `auth_admin_keep`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::No => "no",
            Self::AuthAdmin => "auth_admin",
            Self::AuthAdminKeep => "auth_admin_keep",
            Self::AuthSelf => "auth_self",
            Self::AuthSelfKeep => "auth_self_keep",
            Self::Yes => "yes",
        }
    }

    /// Accepts exactly the words of polkit's `polkit_implicit_authorization_from_string`.
    pub(crate) fn from_word(word: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|result| result.as_str() == word)
    }

    /// Whether somebody has to authenticate.
    pub(crate) fn is_challenge(self) -> bool {
        !matches!(self, Self::No | Self::Yes)
    }

    pub(crate) fn needs_administrator(self) -> bool {
        matches!(self, Self::AuthAdmin | Self::AuthAdminKeep)
    }

    pub(crate) fn is_kept(self) -> bool {
        matches!(self, Self::AuthAdminKeep | Self::AuthSelfKeep)
    }

    /// The result in plain words. For how long `*_keep` is remembered depends on the host.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::No => "refused",
            Self::AuthAdmin => "allowed with an administrator's password, asked every time",
            Self::AuthAdminKeep => "allowed with an administrator's password, remembered",
            Self::AuthSelf => "allowed with the user's own password, asked every time",
            Self::AuthSelfKeep => "allowed with the user's own password, remembered",
            Self::Yes => "allowed without a password",
        }
    }
}

impl fmt::Display for Authorization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// One of the three values of `ANY:INACTIVE:ACTIVE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Field {
    Any,
    Inactive,
    Active,
}

impl Field {
    pub const ALL: [Self; 3] = [Self::Any, Self::Inactive, Self::Active];

    pub fn of(local: bool, active: bool) -> Self {
        match (local, active) {
            (false, _) => Self::Any,
            (true, false) => Self::Inactive,
            (true, true) => Self::Active,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Any => "any",
            Self::Inactive => "inactive",
            Self::Active => "active",
        }
    }
}

/// A value for each [`Field`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Triple<T = Authorization> {
    pub any: T,
    pub inactive: T,
    pub active: T,
}

impl<T: Copy> Triple<T> {
    pub fn from_fn(mut value: impl FnMut(Field) -> T) -> Self {
        Self {
            any: value(Field::Any),
            inactive: value(Field::Inactive),
            active: value(Field::Active),
        }
    }

    pub fn all(value: T) -> Self {
        Self::from_fn(|_| value)
    }

    pub fn get(&self, field: Field) -> T {
        match field {
            Field::Any => self.any,
            Field::Inactive => self.inactive,
            Field::Active => self.active,
        }
    }

    pub fn values(&self) -> [T; 3] {
        [self.any, self.inactive, self.active]
    }

    pub fn map<U: Copy>(&self, mut change: impl FnMut(T) -> U) -> Triple<U> {
        Triple::from_fn(|field| change(self.get(field)))
    }
}

/// `a:b:c`; with `{:#}`, one word if all three are equal.
impl<T: fmt::Display + PartialEq> fmt::Display for Triple<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() && self.any == self.inactive && self.any == self.active {
            return write!(f, "{}", self.any);
        }
        write!(f, "{}:{}:{}", self.any, self.inactive, self.active)
    }
}
