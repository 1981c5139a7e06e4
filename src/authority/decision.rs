//! A decision, with the steps that led to it.

use std::sync::Arc;

use super::local::LocalAnswer;
use super::rules::{Failure, TraceEvent};
use super::uncertainty::Uncertainty;
use crate::error::Location;
use crate::model::Authorization;
use crate::system::accounts::User;

/// What the authority answers for one action and subject.
#[derive(Clone, Debug)]
pub struct Decision {
    /// The action's own result, before `imply` is applied.
    pub(crate) own: Authorization,
    pub(crate) basis: Basis,
    /// The authorized action that implies this one, and its decision.
    pub(crate) implied_by: Option<Box<(String, Decision)>>,
    /// Whether the result of an action that implies this one is `*_keep`.
    pub(crate) implier_needs_keep: bool,
    /// What is unknown, and on which the result depends.
    pub(crate) missing: Option<Box<Uncertainty>>,
    /// Who may authenticate. Set if the result requires authentication, at
    /// [`Depth::Authenticators`](super::Depth) and beyond.
    pub(crate) authenticators: Option<Arc<Authenticators>>,
    /// What the rules logged and read, each with the line on which they did.
    pub(crate) events: Vec<(Option<Location>, TraceEvent)>,
    /// The events from checking the actions that imply this one, at [`Depth::Trace`](super::Depth).
    pub(crate) implier_events: Vec<(Option<Location>, TraceEvent)>,
}

/// What gave an action its own result.
#[derive(Clone, Debug)]
pub(crate) enum Basis {
    /// uid 0 is authorized, as the mechanism did not pass `ALWAYS_CHECK`.
    Root,
    /// Nothing overrides the `.policy` file.
    Default(Location),
    /// A rule answered. It has no location if it was not added through `polkit.addRule`.
    Rule {
        position: Option<usize>,
        location: Option<Location>,
    },
    /// A rule failed, which means `no`.
    Failure {
        position: Option<usize>,
        location: Option<Location>,
        failure: Failure,
    },
    /// A `.pkla` entry: by itself, or through the compatibility rule at `position`.
    Local {
        position: Option<usize>,
        answer: Box<LocalAnswer>,
    },
}

/// The users who may authenticate for a check, and where they were named.
#[derive(Clone, Debug, Default)]
pub(crate) struct Authenticators {
    /// In the order in which polkitd offers them.
    pub users: Vec<User>,
    /// What the admin rule or `AdminIdentities` named, and where.
    pub identities: Vec<String>,
    pub location: Option<Location>,
    /// How the admin rule failed, in which case only root may authenticate.
    pub failure: Option<Failure>,
    /// What is unknown, and on which the list depends.
    pub missing: Option<Uncertainty>,
}

/// What the rules added with `polkit.addAdminRule` return for one check.
#[derive(Clone, Debug)]
pub(crate) struct AdminRuleAnswer {
    /// The position of the admin rule that answered or failed, if one did.
    pub position: Option<usize>,
    /// The identities that it returned, not yet expanded to users.
    pub named: Authenticators,
}

impl Decision {
    pub(super) fn new(own: Authorization, basis: Basis) -> Self {
        Self {
            own,
            basis,
            implied_by: None,
            implier_needs_keep: false,
            missing: None,
            authenticators: None,
            events: Vec::new(),
            implier_events: Vec::new(),
        }
    }

    /// The result; `None` if it is undetermined, as when it depends on a helper that was not run.
    pub fn result(&self) -> Option<Authorization> {
        match self.implied_by {
            Some(_) => Some(Authorization::Yes),
            None => self.missing.is_none().then_some(self.own),
        }
    }

    /// The sorted names of the users who may authenticate, if the result asks for that.
    pub fn authenticators(&self) -> Vec<&str> {
        let users = self
            .authenticators
            .iter()
            .filter(|who| who.missing.is_none())
            .flat_map(|who| &who.users);
        let mut names: Vec<_> = users.map(|user| user.name.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The file and line that decided; `None` for root, who needs none.
    pub fn source(&self) -> Option<(&str, usize)> {
        let location = self.location()?;
        Some((&location.file, location.line?))
    }

    /// The result's word, or `undetermined`.
    pub(crate) fn word(&self) -> &'static str {
        self.result().map_or("undetermined", Authorization::as_str)
    }

    /// Whether polkitd's reply has `polkit.retains_authorization_after_challenge`. Its
    /// `check_authorization_sync` also sets that detail while it checks an implying action,
    /// although no temporary authorization comes of that.
    pub(crate) fn retains_authorization(&self) -> bool {
        self.implier_needs_keep || self.own.is_kept()
    }

    /// Where the result comes from, following `imply`.
    pub(crate) fn location(&self) -> Option<&Location> {
        match self.implied_by.as_deref() {
            Some((_, implying)) => implying.location(),
            None => self.basis.location(),
        }
    }

    /// What leaves the result, or the list of who may authenticate, open.
    pub(crate) fn uncertainty(&self) -> Option<&Uncertainty> {
        self.missing
            .as_deref()
            .or_else(|| self.authenticators.as_ref()?.missing.as_ref())
    }
}

impl Basis {
    pub fn location(&self) -> Option<&Location> {
        match self {
            Self::Root => None,
            Self::Default(location) => Some(location),
            Self::Rule { location, .. } | Self::Failure { location, .. } => location.as_ref(),
            Self::Local { answer, .. } => Some(&answer.location),
        }
    }

    /// The position, among all rules, of the one that answered or failed.
    pub fn position(&self) -> Option<usize> {
        match self {
            Self::Root | Self::Default(_) => None,
            Self::Rule { position, .. }
            | Self::Failure { position, .. }
            | Self::Local { position, .. } => *position,
        }
    }
}
