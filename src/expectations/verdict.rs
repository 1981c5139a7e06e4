//! What became of one expectation.

use serde::Serialize;

use super::Expectation;
use crate::error::{Diagnostic, Severity};
use crate::explain::explanation::{Explanation, StepKind};
use crate::text::count;

/// Remarks kept for one expectation. A rule can give cause for a new one at every question.
const MOST_REMARKS: usize = 10;

/// Failed actions that are named in text.
const MOST_ACTIONS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Passed,
    Failed,
    /// None of its actions is installed, which it allows for.
    Skipped,
}

/// A question whose answer is not the expected one.
#[derive(Debug, Serialize)]
pub struct Witness {
    /// The question, the answer and what was expected, in one sentence.
    pub summary: String,
    #[serde(flatten)]
    pub explanation: Explanation,
}

#[derive(Debug)]
pub struct Verdict<'a> {
    pub expectation: &'a Expectation,
    /// How many were tried.
    pub actions: usize,
    pub questions: usize,
    /// Why a part of it could not be asked.
    pub faults: Vec<Diagnostic>,
    pub failed_actions: Vec<String>,
    /// The plainest failure of each of the first few causes.
    pub witnesses: Vec<Witness>,
    /// Warnings and notes on how much the verdict proves.
    pub remarks: Vec<Diagnostic>,
}

impl Verdict<'_> {
    pub fn outcome(&self) -> Outcome {
        match self.actions {
            _ if !self.faults.is_empty() || !self.failed_actions.is_empty() => Outcome::Failed,
            0 => Outcome::Skipped,
            _ => Outcome::Passed,
        }
    }

    pub(super) fn remark(&mut self, severity: Severity, message: String, help: &str) {
        let alike = self.remarks.iter().filter(|old| old.severity == severity);
        if alike.clone().count() < MOST_REMARKS && !alike.clone().any(|old| old.message == message)
        {
            let remark = Diagnostic::new(severity, message).help(help);
            self.remarks
                .push(remark.at(self.expectation.location.clone()));
        }
    }

    /// Names the actions that fail, unless the witnesses already do.
    pub fn extent(&self) -> Option<String> {
        let is_shown = |id: &String| {
            let mut witnesses = self.witnesses.iter();
            witnesses.any(|witness| witness.explanation.action == *id)
        };
        let others: Vec<_> = self
            .failed_actions
            .iter()
            .filter(|id| !is_shown(id))
            .map(String::as_str)
            .collect();
        let (named, rest) = others.split_at(others.len().min(MOST_ACTIONS));
        let rest = match rest.len() {
            0 => String::new(),
            more => format!(" and {}", count(more, "more action", "more actions")),
        };
        (!named.is_empty()).then(|| format!("it also fails for {}{rest}", named.join(", ")))
    }

    /// The failure, if it is one, with the steps that had a say in each answer.
    pub(super) fn error(&self) -> Option<Diagnostic> {
        let mut lines = Vec::new();
        for fault in &self.faults {
            lines.push(fault.message.clone());
            let help = fault.help.iter().flat_map(|help| help.lines());
            lines.extend(help.map(|line| format!("  {line}")));
        }
        for witness in &self.witnesses {
            lines.push(witness.summary.clone());
            let steps = witness.explanation.steps.iter();
            for step in steps.filter(|step| step.decides || step.kind == StepKind::Helper) {
                let place = step.location.as_ref().map(|place| format!(" {place}"));
                let (label, note) = (step.kind.label(), &step.note);
                lines.push(format!("  {label}{}: {note}", place.unwrap_or_default()));
            }
        }
        lines.extend(self.extent());
        // Text from files must not start a line of its own.
        let lines: Vec<_> = lines.iter().map(|line| line.replace('\n', "\\n")).collect();
        (self.outcome() == Outcome::Failed).then(|| {
            Diagnostic::error(format!("expectation failed: {}", self.expectation.title()))
                .at(self.expectation.location.clone())
                .help(lines.join("\n"))
        })
    }
}
