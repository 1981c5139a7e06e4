//! The messages between the engine and its worker process.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::reads::Reads;
use crate::model::{Authorization, Subject};
use crate::system::worker::SharedCounters;

/// polkitd's `RUNAWAY_KILLER_TIMEOUT`: its limit for loading one file, and for running the rules on
/// one check.
pub const TIME_LIMIT: Duration = Duration::from_secs(15);

/// One of polkit's two lists of rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Chain {
    /// `polkit.addRule`
    Results,
    /// `polkit.addAdminRule`
    Administrators,
}

/// A line of the rules file with that index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScriptLine {
    pub script: usize,
    pub line: usize,
}

/// One question, by index into the actions and subjects that come with it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Query {
    pub action: usize,
    pub subject: usize,
    /// The position of the first rule to ask.
    pub from: usize,
    /// Whether to ask no rule after that one.
    pub is_single: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Batch<'a> {
    pub chain: Chain,
    pub trace: bool,
    pub actions: Vec<Cow<'a, str>>,
    pub subjects: Vec<Cow<'a, Subject>>,
    pub queries: Vec<Query>,
}

impl Batch<'_> {
    /// The action and the subject of the query at `step`.
    pub fn question(&self, step: usize) -> Option<(&str, &Subject)> {
        let query = self.queries.get(step)?;
        Some((
            self.actions.get(query.action)?,
            self.subjects.get(query.subject)?,
        ))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum FromWorker {
    Loaded(Loaded),
    Answers(Vec<RawAnswer>),
    /// Answered with a [`SpawnReply`].
    Spawn {
        argv: Vec<Vec<u8>>,
        place: Option<ScriptLine>,
    },
    /// Answered with a `bool`.
    InNetgroup {
        user: String,
        netgroup: String,
    },
}

/// The helper's output, or the message of the exception to throw.
pub type SpawnReply = Result<Vec<u8>, String>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Loaded {
    /// Where each rule of [`Chain::Results`] was added, in the order in which they run.
    pub rules: Vec<Option<ScriptLine>>,
    pub admin_rules: Vec<Option<ScriptLine>>,
    /// Each file that did not run to its end: the error, and where it was thrown if any of the
    /// file ran at all.
    pub errors: Vec<(usize, String, Option<ScriptLine>)>,
    /// Each file that did what SpiderMonkey may do otherwise, with the first place and reason.
    pub unportable: Vec<(usize, Option<ScriptLine>, String)>,
    pub events: Vec<(Option<ScriptLine>, TraceEvent)>,
}

/// Duktape's message ends in `(line N)`.
pub fn line_of_syntax_error(error: &str) -> Option<usize> {
    let (_, rest) = error.rsplit_once("(line ")?;
    let digits = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    digits.parse().ok()
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RawAnswer {
    pub reply: Reply,
    /// The position of the rule that ran last.
    pub rule: Option<usize>,
    /// Where the result was named or the exception thrown, if that is known.
    pub place: Option<ScriptLine>,
    /// The first thing that a rule did which SpiderMonkey may do otherwise.
    pub unportable: Option<(Option<ScriptLine>, String)>,
    pub events: Vec<(Option<ScriptLine>, TraceEvent)>,
}

/// What a chain of rules returned.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// No rule had an answer.
    Nothing,
    Result(Authorization),
    /// The administrators, separated by commas.
    Identities(String),
    Failed(Failure),
}

/// How a rule failed. polkitd takes each as `no`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Failure {
    #[error("threw {0}")]
    Threw(String),
    #[error("returned \"{0}\", which is not a result")]
    UnknownResult(String),
    #[error("returned {0}, which is not a string and makes polkitd abort")]
    NotAString(String),
    #[error("ran past the limit of {} seconds and was stopped", TIME_LIMIT.as_secs())]
    OutOfTime,
    #[error("took more than {} MiB of memory and was stopped", crate::limits::RULES_MEMORY >> 20)]
    OutOfMemory,
    #[error("crashed the JavaScript engine")]
    Crashed,
}

/// Something that a rule did on the way to its answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TraceEvent {
    Logged(String),
    /// This and the following events are recorded only when tracing.
    AskedGroup(String),
    AskedNetgroup(String),
    AskedDetail(String),
}

/// What the worker is running, in shared memory so that the parent can read it after a kill.
pub struct Progress<'a> {
    /// The index of the file being loaded, or of the query being answered.
    pub step: &'a AtomicU32,
    /// The position of the running rule plus one, or zero.
    pub rule: &'a AtomicU32,
    /// The rules that the file being loaded has added.
    pub added: &'a AtomicU32,
    /// The [`Reads`] of the running rule, if it is watched.
    pub reads: &'a AtomicU32,
}

impl<'a> Progress<'a> {
    pub fn on([step, rule, added, reads]: &'a SharedCounters) -> Self {
        Self {
            step,
            rule,
            added,
            reads,
        }
    }

    /// Marks the start of a step, in which nothing has run yet.
    pub fn begin(&self, step: usize) {
        self.step.store(step as u32, Relaxed);
        self.rule.store(0, Relaxed);
        self.added.store(0, Relaxed);
        self.reads.store(Reads::EVERYTHING.0, Relaxed);
    }

    pub fn step(&self) -> usize {
        self.step.load(Relaxed) as usize
    }

    pub fn rule(&self) -> Option<usize> {
        (self.rule.load(Relaxed) as usize).checked_sub(1)
    }
}
