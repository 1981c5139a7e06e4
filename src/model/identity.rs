//! Users, groups and netgroups, as polkit names them.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum IdentityKind {
    User,
    Group,
    Netgroup,
}

impl IdentityKind {
    pub const ALL: [Self; 3] = [Self::User, Self::Group, Self::Netgroup];

    pub fn prefix(self) -> &'static str {
        match self {
            Self::User => "unix-user:",
            Self::Group => "unix-group:",
            Self::Netgroup => "unix-netgroup:",
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Group => "group",
            Self::Netgroup => "netgroup",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Identity {
    pub kind: IdentityKind,
    pub name: String,
}

impl Identity {
    pub fn new(kind: IdentityKind, name: impl Into<String>) -> Self {
        Self {
            kind,
            name: name.into(),
        }
    }

    /// Says that polkitd knows this account only as `canonical`.
    pub fn describe_as_alias_of(&self, canonical: &Self) -> String {
        format!(
            "polkitd knows the {} `{}` only as `{}`",
            self.kind.noun(),
            self.name,
            canonical.name
        )
    }

    /// polkit's form, in which nothing is quoted.
    pub fn to_polkit(&self) -> String {
        format!("{}{}", self.kind.prefix(), self.name)
    }

    /// Reads the form of `polkit_identity_from_string`, in which all after the prefix is the name.
    pub fn from_polkit(text: &str) -> Option<Self> {
        IdentityKind::ALL
            .into_iter()
            .find_map(|kind| Some(Self::new(kind, text.strip_prefix(kind.prefix())?)))
    }
}

/// The form in a profile line: the name is quoted where it has to be.
impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = |c: char| c.is_alphanumeric() || "._-@$+".contains(c);
        let prefix = self.kind.prefix();
        if self.name.chars().all(plain) && !self.name.chars().all(|c| c.is_ascii_digit()) {
            return write!(f, "{prefix}{}", self.name);
        }
        write!(f, "{prefix}{}", crate::text::quoted(&self.name))
    }
}
