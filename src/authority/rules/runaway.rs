//! Records the rules that were stopped, so that a command waits for polkitd's 15-second limit (its
//! `runaway_killer_common`) once, and not for every question.
//!
//! A rule that was stopped is *watched* from then on: it runs under a short limit on processor
//! time, and what it reads of the question is recorded. If it is stopped again, it is taken to
//! fail, without being run, on every question that has the same values for what it read.

use std::time::Duration;

use super::protocol::{Chain, Failure};
use super::reads::Reads;
use crate::model::Subject;

/// One occasion on which a rule was stopped.
#[derive(Debug)]
pub struct Runaway {
    pub chain: Chain,
    /// `None` if the worker died outside any rule.
    pub rule: Option<usize>,
    pub failure: Failure,
    pub reads: Reads,
    pub action: String,
    pub subject: Subject,
}

impl Runaway {
    fn covers(&self, action: &str, subject: &Subject) -> bool {
        let known = &self.subject;
        let unread = |part| self.reads.0 & part == 0;
        (unread(Reads::ACTION) || self.action == action)
            && (unread(Reads::USER)
                || (&known.user, &known.groups, &known.netgroups)
                    == (&subject.user, &subject.groups, &subject.netgroups))
            && (unread(Reads::LOGIN)
                || (known.session(), &known.seat, &known.session_id)
                    == (subject.session(), &subject.seat, &subject.session_id))
            && (unread(Reads::DETAILS) || known.details == subject.details)
    }
}

#[derive(Debug, Default)]
pub struct Runaways(Vec<Runaway>);

impl Runaways {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A rule keeps the failure of its first stop. Otherwise one that exhausts memory would later
    /// be reported as timing out, under the short time limit.
    pub fn record(&mut self, mut runaway: Runaway) {
        if let Some(first) = self.of(runaway.chain, runaway.rule).next() {
            runaway.failure = first.failure.clone();
        }
        self.0.push(runaway);
    }

    fn of(&self, chain: Chain, rule: Option<usize>) -> impl Iterator<Item = &Runaway> {
        self.0
            .iter()
            .filter(move |runaway| (runaway.chain, runaway.rule) == (chain, rule))
    }

    /// The positions of the watched rules.
    pub fn watched(&self, chain: Chain) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter(move |runaway| runaway.chain == chain)
            .filter_map(|runaway| runaway.rule)
    }

    /// How `rule` is known to fail on this question, if it is.
    pub fn known_failure(
        &self,
        chain: Chain,
        rule: Option<usize>,
        action: &str,
        subject: &Subject,
    ) -> Option<Failure> {
        self.of(chain, rule)
            .find(|runaway| runaway.covers(action, subject))
            .map(|runaway| runaway.failure.clone())
    }

    /// The processor time that a watched rule gets: less with each stop, but always a hundred times
    /// what a usual rule needs.
    pub fn time_limit(&self) -> Duration {
        (Duration::from_millis(400) / self.0.len().max(1) as u32).max(Duration::from_millis(2))
    }
}
