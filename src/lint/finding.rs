//! One thing that lint has to say, and the question that shows it.

use std::fmt;

use serde::Serialize;

use super::Code;
use crate::analysis::Witness;
use crate::error::{Diagnostic, Location, Severity};
use crate::model::Authorization;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub code: Code,
    /// The severity, the place, the cause and the fix. The message tells of the witness too.
    pub diagnostic: Diagnostic,
    pub witness: Option<ConfirmedWitness>,
    /// The other places that take part, such as the line that overrules a rule.
    pub related: Vec<Location>,
    /// Whether it is a note only because it may be intended, or is not acute yet. The change that brings it warns of it.
    pub may_be_intended: bool,
    /// What its line or rule says to the witness, where something else decides.
    pub overruled: Option<Authorization>,
}

impl Finding {
    pub fn new(code: Code, severity: Severity, diagnostic: Diagnostic) -> Self {
        Self {
            code,
            diagnostic: Diagnostic {
                severity,
                ..diagnostic
            },
            witness: None,
            related: Vec::new(),
            may_be_intended: false,
            overruled: None,
        }
    }

    /// Its own place, and then the related ones.
    pub fn places(&self) -> impl Iterator<Item = &Location> {
        self.diagnostic.location.iter().chain(&self.related)
    }

    /// The diagnostic, which then shows the code.
    pub fn into_diagnostic(self) -> Diagnostic {
        Diagnostic {
            code: Some(self.code.to_string().into()),
            ..self.diagnostic
        }
    }

    /// Makes a note of it if it `may_be_intended`.
    pub(super) fn unless_intended(mut self, may_be_intended: bool) -> Self {
        if may_be_intended {
            (self.diagnostic.severity, self.may_be_intended) = (Severity::Note, true);
        }
        self
    }

    pub(super) fn overruling(self, stated: impl Into<Option<Authorization>>) -> Self {
        Self {
            overruled: stated.into(),
            ..self
        }
    }

    pub(super) fn shown_by(self, witness: impl Into<Option<ConfirmedWitness>>) -> Self {
        Self {
            witness: witness.into(),
            ..self
        }
    }

    /// As [`Finding::shown_by`], and ends the message with the witness and its result.
    pub(super) fn with_outcome(mut self, witness: Option<ConfirmedWitness>) -> Self {
        if let Some(witness) = &witness
            && let Some(result) = witness.result
        {
            self.diagnostic.message += &format!("; the result is `{result}` on {witness}");
        }
        self.shown_by(witness)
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

/// A witness, and the answer that the evaluator gave to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ConfirmedWitness {
    #[serde(flatten)]
    pub(crate) witness: Witness,
    /// `None` if it depends on a helper that was not run.
    pub result: Option<Authorization>,
    /// An account of the host that gets the same answer for the same reason.
    pub account: Option<String>,
}

/// "ACTION (FACTS) for WHO such as ACCOUNT, LOGIN".
impl fmt::Display for ConfirmedWitness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Witness { action, request } = &self.witness;
        f.write_str(action)?;
        let facts = request.facts();
        if !facts.is_empty() {
            write!(f, " ({})", facts.join(", "))?;
        }
        write!(f, " for {}", request.who())?;
        if let Some(account) = self.account.as_ref().filter(|_| request.user.is_none()) {
            write!(f, " such as {account}")?;
        }
        write!(f, ", {}", request.session.meaning())
    }
}
