//! What became of one expectation.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Expectation;
use crate::analysis::{Request, Undetermined};
use crate::authority::actions::Action;
use crate::error::Diagnostic;
use crate::explain::explanation::{Explanation, StepKind};
use crate::text::{count, listing};

/// Remarks kept for one expectation. A rule can give cause for a new one at every question.
const MOST_REMARKS: usize = 10;

/// Failed actions that are named in text.
const MOST_ACTIONS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TestOutcome {
    Passed,
    Failed,
    /// None of its actions is installed, which it allows for.
    Skipped,
}

/// A request whose decision is not the expected one.
#[derive(Debug)]
pub struct Violation {
    /// The request, the answer and what was expected, in one sentence.
    pub summary: String,
    pub request: Request,
    pub explanation: Explanation,
}

#[derive(Debug)]
pub struct TestResult<'a> {
    pub expectation: &'a Expectation,
    /// How many were checked.
    pub actions: usize,
    /// How many requests the evaluator decided.
    pub questions: usize,
    /// Why a part of it could not be asked.
    pub faults: Vec<Diagnostic>,
    pub failed_actions: Vec<String>,
    /// The plainest failure of each of the first few causes.
    pub violations: Vec<Violation>,
    /// The actions that fail because the analysis has no answer, each with its first reason.
    pub undetermined: Vec<(String, Undetermined)>,
    /// Warnings and notes on how much the outcome proves.
    pub remarks: Vec<Diagnostic>,
}

impl<'a> TestResult<'a> {
    pub(super) fn new(expectation: &'a Expectation) -> Self {
        Self {
            expectation,
            actions: 0,
            questions: 0,
            faults: Vec::new(),
            failed_actions: Vec::new(),
            violations: Vec::new(),
            undetermined: Vec::new(),
            remarks: Vec::new(),
        }
    }

    pub fn outcome(&self) -> TestOutcome {
        match self.actions {
            _ if !self.faults.is_empty() || !self.failed_actions.is_empty() => TestOutcome::Failed,
            0 => TestOutcome::Skipped,
            _ => TestOutcome::Passed,
        }
    }

    pub(super) fn remark(&mut self, remark: Diagnostic) {
        let mut alike = (self.remarks.iter()).filter(|old| old.severity == remark.severity);
        if alike.clone().count() < MOST_REMARKS && !alike.any(|old| old.message == remark.message) {
            self.remarks
                .push(remark.at(self.expectation.location.clone()));
        }
    }

    pub(super) fn add_undetermined(&mut self, action: &Action, reason: Undetermined) {
        if (self.undetermined.last()).is_none_or(|(id, _)| *id != action.id) {
            self.undetermined.push((action.id.clone(), reason));
        }
    }

    pub(super) fn has_details(&self) -> bool {
        self.outcome() == TestOutcome::Failed || !self.remarks.is_empty()
    }

    /// Keeps the outcome and its first cause, which bounds the memory for a very long file.
    pub(super) fn drop_details(&mut self) {
        (self.remarks, self.undetermined) = Default::default();
        self.failed_actions.truncate(1);
        self.failed_actions.shrink_to_fit();
        self.faults.truncate(1);
        self.faults.shrink_to_fit();
        self.faults.iter_mut().for_each(|fault| fault.help = None);
    }

    /// One sentence for each reason why actions are undetermined.
    pub fn reasons(&self) -> Vec<String> {
        let mut by_reason = BTreeMap::<_, Vec<_>>::new();
        for (id, reason) in &self.undetermined {
            by_reason.entry(reason).or_default().push(id);
        }
        let sentence = |(reason, ids): (_, Vec<_>)| {
            let verb = if ids.len() == 1 { "is" } else { "are" };
            let ids = listing(&ids, "and", MOST_ACTIONS);
            format!("{ids} {verb} undetermined: {reason}")
        };
        by_reason.into_iter().map(sentence).collect()
    }

    /// Names the actions that fail, unless the violations or the reasons already do.
    pub fn extent(&self) -> Option<String> {
        let is_shown = |id: &String| {
            self.violations
                .iter()
                .any(|it| it.explanation.action == *id)
                || self.undetermined.iter().any(|(other, _)| other == id)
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
        for violation in &self.violations {
            lines.push(violation.summary.clone());
            let steps = violation.explanation.steps.iter();
            for step in steps.filter(|step| step.decides || step.kind == StepKind::Helper) {
                let place = step.location.as_ref().map(|place| format!(" {place}"));
                let (label, note) = (step.kind.label(), &step.note);
                lines.push(format!("  {label}{}: {note}", place.unwrap_or_default()));
            }
        }
        lines.extend(self.reasons());
        lines.extend(self.extent());
        // Text from files must not start a line of its own.
        let lines: Vec<_> = lines.iter().map(|line| line.replace('\n', "\\n")).collect();
        (self.outcome() == TestOutcome::Failed).then(|| {
            Diagnostic::error(format!("expectation failed: {}", self.expectation.title()))
                .at(self.expectation.location.clone())
                .help(lines.join("\n"))
        })
    }
}
