//! One thing that lint has to say, and the question that shows it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use super::Code;
use crate::error::{Diagnostic, Location, Severity};
use crate::model::{Authorization, Identity, IdentityKind, Session};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub code: Code,
    /// The severity, the place, the cause and the mend. The message tells of the witness too.
    pub diagnostic: Diagnostic,
    pub witness: Option<Witness>,
    /// The other places that take part, such as the line that overrules a rule.
    pub related: Vec<Location>,
}

impl Finding {
    pub(super) fn new(code: Code, severity: Severity, diagnostic: Diagnostic) -> Self {
        Self {
            code,
            diagnostic: Diagnostic {
                severity,
                ..diagnostic
            },
            witness: None,
            related: Vec::new(),
        }
    }

    pub(super) fn shown_by(self, witness: impl Into<Option<Witness>>) -> Self {
        Self {
            witness: witness.into(),
            ..self
        }
    }

    pub(super) fn involving<'a>(mut self, places: impl IntoIterator<Item = &'a Location>) -> Self {
        for place in places {
            if !self.related.contains(place) {
                self.related.push(place.clone());
            }
        }
        self
    }
}

/// A question that anybody can put to polkitd, and the answer that it gets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Witness {
    pub action: String,
    #[serde(flatten)]
    pub persona: Persona,
    pub session: Session,
    /// `None` if it depends on a helper that was not run.
    pub result: Option<Authorization>,
    /// An account of the host that gets the same answer for the same reason.
    pub account: Option<String>,
}

/// All that is supposed of who asks. With nothing set, it is a user whom nothing singles out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Persona {
    pub user: Option<String>,
    /// Besides those of the user's account.
    pub groups: BTreeSet<String>,
    pub netgroups: BTreeSet<String>,
    pub details: BTreeMap<String, String>,
}

impl Persona {
    /// The same, but that user, or in that group or netgroup too.
    pub fn becoming(mut self, Identity { kind, name }: Identity) -> Self {
        match kind {
            IdentityKind::User => self.user = Some(name),
            IdentityKind::Group => _ = self.groups.insert(name),
            IdentityKind::Netgroup => _ = self.netgroups.insert(name),
        }
        self
    }
}

impl fmt::Display for Persona {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = self.groups.iter().map(|name| format!("group {name}"));
        let netgroups = self.netgroups.iter().map(|name| format!("netgroup {name}"));
        let memberships = groups.chain(netgroups).collect::<Vec<_>>().join(" and ");
        match (&self.user, memberships.is_empty()) {
            (None, true) => f.write_str("an ordinary user"),
            (None, false) => write!(f, "a member of {memberships}"),
            (Some(user), true) => write!(f, "user {user}"),
            (Some(user), false) => write!(f, "user {user} as a member of {memberships}"),
        }
    }
}

/// "ACTION for WHO, LOGIN".
impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.action)?;
        let details = self.persona.details.iter();
        let details: Vec<_> = details
            .map(|(key, value)| format!("{key}={value}"))
            .collect();
        if !details.is_empty() {
            write!(f, " ({})", details.join(", "))?;
        }
        write!(f, " for {}", self.persona)?;
        if let Some(account) = self
            .account
            .as_ref()
            .filter(|_| self.persona.user.is_none())
        {
            write!(f, " such as {account}")?;
        }
        write!(f, ", {}", self.session.meaning())
    }
}
