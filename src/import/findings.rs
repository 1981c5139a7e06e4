//! What an import has to say besides its lines.

use std::collections::BTreeMap;

use crate::error::{Diagnostic, Location, Severity};

/// Findings by place, each once.
#[derive(Debug, Default)]
pub struct Findings(BTreeMap<(Option<Location>, String), Diagnostic>);

impl Findings {
    pub fn add(&mut self, finding: Diagnostic) {
        self.0
            .entry((finding.location.clone(), finding.message.clone()))
            .or_insert(finding);
    }

    /// Something that the lines do not carry over.
    pub fn loss(
        &mut self,
        location: &Location,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.add(Diagnostic::warning(message).at(location.clone()).help(help));
    }

    /// Something that they do carry over, but that may surprise.
    pub fn note(&mut self, location: &Location, message: String) {
        self.add(Diagnostic::new(Severity::Note, message).at(location.clone()));
    }

    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.values()
    }

    pub fn losses(&self) -> impl Iterator<Item = &Diagnostic> {
        self.iter()
            .filter(|finding| finding.severity != Severity::Note)
    }
}
