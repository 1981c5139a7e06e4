//! The rules engine: polkit's JavaScript, run by Duktape in a confined worker process.
//!
//! Duktape cannot be interrupted, so a rule that exceeds its time or memory limit ends the worker.
//! The engine reads from shared memory which rule was running, records that, and starts another
//! worker.

pub mod bulk;
pub mod files;
mod interpreter;
mod loading;
mod natives;
mod protocol;
mod reads;
mod runaway;
mod spidermonkey;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::uncertainty::{Uncertainty, UncertaintyKind};
use super::version::{JsEngine, Version};
use crate::error::{Diagnostic, Error, Location, Result};
use crate::model::Subject;
use crate::system::fault::describe;
use crate::system::worker::{ExitCause, Worker};
pub use files::Script;
pub use loading::{LoadFaultKind, Loading};
use protocol::{Batch, FromWorker, Loaded, Progress, RawAnswer, ScriptLine, TIME_LIMIT};
pub use protocol::{Chain, Failure, Query, Reply, SpawnReply, TraceEvent};
use reads::Reads;
use runaway::{Runaway, Runaways};
pub use spidermonkey::{UnportableFile, newer_members};

/// Questions sent at once. If the worker dies, the earlier questions of its batch are run again.
const BATCH_SIZE: usize = 1024;
const BATCH_SIZE_AFTER_A_STOP: usize = 32;

/// Serves the rules' calls that leave the worker. `subject` is `None` while files load.
pub trait Environment {
    /// What the caller records about each call of `polkit.spawn`.
    type Spawned;

    fn spawn(
        &self,
        argv: &[Vec<u8>],
        subject: Option<&Subject>,
    ) -> Result<(SpawnReply, Self::Spawned)>;

    fn in_netgroup(&self, user: &str, netgroup: &str, subject: Option<&Subject>) -> bool;
}

/// A call of `polkit.spawn`.
#[derive(Clone, Debug)]
pub struct Spawn<S> {
    pub location: Option<Location>,
    /// The position of the rule that made it.
    pub rule: Option<usize>,
    pub outcome: S,
}

/// The answer of a chain of rules to one question.
#[derive(Debug)]
pub struct Answer<S> {
    pub reply: Reply,
    /// The position of the rule that gave the reply.
    pub rule: Option<usize>,
    /// The line on which it did, as far as that is known; else where the rule was added.
    pub location: Option<Location>,
    pub events: Vec<(Option<Location>, TraceEvent)>,
    pub spawns: Vec<Spawn<S>>,
    /// Why the host's SpiderMonkey may answer otherwise.
    pub unportable: Option<Uncertainty>,
}

/// Questions for one chain of rules.
pub struct Questions<'a> {
    pub chain: Chain,
    /// Whether to record exact lines, and which groups and details the rules ask about.
    pub trace: bool,
    pub actions: &'a [&'a str],
    pub subjects: &'a [Subject],
    pub queries: &'a [Query],
}

#[derive(Debug)]
pub struct Engine {
    scripts: Vec<Script>,
    version: Version,
    loading: Loading,
    running: Mutex<Running>,
}

#[derive(Debug, Default)]
struct Running {
    worker: Option<Worker>,
    runaways: Runaways,
}

/// The calls of `polkit.spawn` in one exchange, each with the step at which it was made.
type Spawns<S> = Vec<(usize, Spawn<S>)>;

/// The worker's last message in one exchange, or how it died.
type WorkerExchange<S> = Result<(FromWorker, Spawns<S>), Failure>;

impl Engine {
    /// Runs `scripts` in order, as polkitd's `load_scripts` does. Also returns the helpers that
    /// they spawned while loading.
    pub fn start<E: Environment>(
        mut scripts: Vec<Script>,
        version: Version,
        environment: &E,
    ) -> Result<(Self, Vec<Spawn<E::Spawned>>)> {
        loop {
            let mut worker = fork(&scripts, version, &mut Runaways::default())?;
            match exchange(&mut worker, &scripts, None, environment)? {
                Ok((FromWorker::Loaded(loaded), spawns)) => {
                    let loading = Loading::new(&scripts, loaded, version);
                    let running = Mutex::new(Running {
                        worker: Some(worker),
                        ..Running::default()
                    });
                    let spawns = spawns.into_iter().map(|(_, spawn)| spawn).collect();
                    return Ok((
                        Self {
                            scripts,
                            version,
                            loading,
                            running,
                        },
                        spawns,
                    ));
                }
                Ok(_) => return Err(engine_error("it answered out of turn")),
                Err(failure) => {
                    let progress = Progress::on(worker.counters());
                    let started = progress.reads.load(Relaxed) != 0;
                    let script = scripts
                        .get_mut(progress.step())
                        .filter(|_| started)
                        .ok_or_else(|| engine_error("its process ended early"))?;
                    // A file that was stopped is loaded again only up to the last rule that it had
                    // added. If it is stopped again, it has caught the exception that should have
                    // ended it there, and is left out altogether.
                    let added = if script.stopped.is_some() {
                        0
                    } else {
                        progress.added.load(Relaxed)
                    };
                    script.stopped = Some((added, failure));
                }
            }
        }
    }

    pub fn scripts(&self) -> &[Script] {
        &self.scripts
    }

    pub fn loading(&self) -> &Loading {
        &self.loading
    }

    /// Answers `questions`, in their order.
    pub fn ask<E: Environment>(
        &self,
        questions: &Questions,
        environment: &E,
    ) -> Result<Vec<Answer<E::Spawned>>> {
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        let mut answers = Vec::with_capacity(questions.queries.len());
        while let Some(rest) = questions
            .queries
            .get(answers.len()..)
            .filter(|rest| !rest.is_empty())
        {
            let size = if running.runaways.is_empty() {
                BATCH_SIZE
            } else {
                BATCH_SIZE_AFTER_A_STOP
            };
            let batch = questions.batch(rest.get(..size).unwrap_or(rest))?;
            answers.extend(
                self.attempt(&mut running, &batch, environment)?
                    .into_iter()
                    .flatten(),
            );
        }
        Ok(answers)
    }

    /// Forgets which rules were stopped, so that each gets its full time limit again.
    pub fn reset_timeouts(&self) {
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        if !running.runaways.is_empty() {
            *running = Running::default();
        }
    }

    /// Answers a batch, or returns `None` after recording why the worker died on it.
    fn attempt<E: Environment>(
        &self,
        running: &mut Running,
        batch: &Batch,
        environment: &E,
    ) -> Result<Option<Vec<Answer<E::Spawned>>>> {
        let mut worker = match running.worker.take() {
            Some(worker) => worker,
            None => self.restart(&mut running.runaways, environment)?,
        };
        Progress::on(worker.counters()).begin(0);
        match exchange(&mut worker, &self.scripts, Some(batch), environment)? {
            Ok((FromWorker::Answers(raw), spawns)) if raw.len() == batch.queries.len() => {
                running.worker = Some(worker);
                let mut answers: Vec<_> = raw
                    .into_iter()
                    .map(|raw| self.locate(batch.chain, raw))
                    .collect();
                for (step, spawn) in spawns {
                    answers
                        .get_mut(step)
                        .ok_or_else(|| engine_error("it lost its place"))?
                        .spawns
                        .push(spawn);
                }
                Ok(Some(answers))
            }
            Ok(_) => Err(engine_error("it answered out of turn")),
            Err(failure) => {
                let progress = Progress::on(worker.counters());
                let (action, subject) = batch
                    .question(progress.step())
                    .ok_or_else(|| engine_error("it lost its place"))?;
                let (chain, rule) = (batch.chain, progress.rule());
                if running
                    .runaways
                    .known_failure(chain, rule, action, subject)
                    .is_some()
                {
                    return Err(engine_error("its process keeps ending"));
                }
                let reads = Reads(progress.reads.load(Relaxed));
                running.runaways.record(Runaway {
                    chain,
                    rule,
                    failure,
                    reads,
                    action: action.to_owned(),
                    subject: subject.clone(),
                });
                Ok(None)
            }
        }
    }

    fn restart(&self, runaways: &mut Runaways, environment: &impl Environment) -> Result<Worker> {
        let mut worker = fork(&self.scripts, self.version, runaways)?;
        match exchange(&mut worker, &self.scripts, None, environment)? {
            Ok((FromWorker::Loaded(Loaded { rules, .. }), _))
                if rules.len() == self.loading.rules(Chain::Results).len() =>
            {
                Ok(worker)
            }
            _ => Err(engine_error(
                "the rules did not load again as they did before",
            )),
        }
    }

    fn locate<S>(&self, chain: Chain, raw: RawAnswer) -> Answer<S> {
        let rule = raw.rule.filter(|_| raw.reply != Reply::Nothing);
        let added_at = || self.loading.rules(chain).get(rule?)?.clone();
        Answer {
            unportable: self.unportable(chain, &raw, added_at),
            location: location(&self.scripts, raw.place).or_else(added_at),
            events: raw
                .events
                .into_iter()
                .map(|(place, event)| (location(&self.scripts, place), event))
                .collect(),
            reply: raw.reply,
            rule,
            spawns: Vec::new(),
        }
    }

    /// Why the host's SpiderMonkey may not give the answer `raw`, whose rule was `added_at` there.
    fn unportable(
        &self,
        chain: Chain,
        raw: &RawAnswer,
        added_at: impl Fn() -> Option<Location>,
    ) -> Option<Uncertainty> {
        if self.version.js_engine() == JsEngine::Duktape {
            return None;
        }
        let answering = added_at().and_then(|place| {
            (self.scripts.iter()).position(|script| script.location.file == place.file)
        });
        let mut files = self.loading.unportable.iter();
        if let Some(file) = files.find(|file| file.affects(chain, answering)) {
            return Some(file.uncertainty.clone());
        }
        let (place, reason) = match &raw.reply {
            Reply::Failed(
                stop @ (Failure::OutOfTime | Failure::OutOfMemory | Failure::Crashed),
            ) => (None, format!("in Duktape it {stop}")),
            _ => raw.unportable.clone()?,
        };
        Some(Uncertainty {
            location: location(&self.scripts, place).or_else(added_at),
            kind: UncertaintyKind::SpiderMonkey(reason),
        })
    }
}

impl<'a> Questions<'a> {
    /// Packs `queries` with just the actions and subjects that they name.
    fn batch(&self, queries: &[Query]) -> Result<Batch<'a>> {
        let mut batch = Batch {
            chain: self.chain,
            trace: self.trace,
            actions: Vec::new(),
            subjects: Vec::new(),
            queries: Vec::new(),
        };
        let mut packed_subjects = HashMap::new();
        let mut last_action = None;
        for query in queries {
            let (Some(action), Some(subject)) = (
                self.actions.get(query.action),
                self.subjects.get(query.subject),
            ) else {
                return Err(engine_error("a question names nothing"));
            };
            if last_action.replace(query.action) != Some(query.action) {
                batch.actions.push(Cow::Borrowed(action));
            }
            let subject = *packed_subjects.entry(query.subject).or_insert_with(|| {
                batch.subjects.push(Cow::Borrowed(subject));
                batch.subjects.len() - 1
            });
            batch.queries.push(Query {
                action: batch.actions.len() - 1,
                subject,
                ..*query
            });
        }
        Ok(batch)
    }
}

fn fork(scripts: &[Script], version: Version, runaways: &mut Runaways) -> Result<Worker> {
    // The closure only runs in the child, so the parent's `runaways` stay as they are.
    let worker = Worker::start(|channel, counters| {
        _ = interpreter::serve(
            channel,
            counters,
            scripts,
            version,
            std::mem::take(runaways),
        )
    });
    let with_timeout = worker.and_then(|worker| {
        worker
            .channel
            .set_timeout(TIME_LIMIT + Duration::from_secs(5))
            .map(|()| worker)
    });
    with_timeout.map_err(|error| engine_error(&describe(&error)))
}

/// Sends `batch`, if any, and serves the worker's calls until it has finished or died.
fn exchange<E: Environment>(
    worker: &mut Worker,
    scripts: &[Script],
    batch: Option<&Batch>,
    environment: &E,
) -> Result<WorkerExchange<E::Spawned>> {
    let mut spawns = Vec::new();
    let mut sent = batch.map_or(Ok(()), |batch| worker.channel.send(batch));
    let mut silent_at = None;
    while sent.is_ok() {
        let message = worker.channel.receive();
        let progress = Progress::on(worker.counters());
        let (step, rule) = (progress.step(), progress.rule());
        let subject = batch.and_then(|batch| Some(batch.question(step)?.1));
        sent = match message {
            Ok(FromWorker::Spawn { argv, place }) => {
                let (reply, outcome) = environment.spawn(&argv, subject)?;
                spawns.push((
                    step,
                    Spawn {
                        location: location(scripts, place),
                        rule,
                        outcome,
                    },
                ));
                worker.channel.send(&reply)
            }
            Ok(FromWorker::InNetgroup { user, netgroup }) => worker
                .channel
                .send(&environment.in_netgroup(&user, &netgroup, subject)),
            Ok(finished) => return Ok(Ok((finished, spawns))),
            // The worker enforces its own deadline. A second timeout at the same step means that it
            // has been suspended, and ends the exchange.
            Err(error)
                if error.kind() == io::ErrorKind::WouldBlock
                    && silent_at.replace(step) != Some(step) =>
            {
                Ok(())
            }
            Err(error) => Err(error),
        };
    }
    Ok(Err(match worker.reap() {
        ExitCause::OutOfTime => Failure::OutOfTime,
        ExitCause::OutOfMemory => Failure::OutOfMemory,
        ExitCause::Crashed => Failure::Crashed,
    }))
}

fn location(scripts: &[Script], place: Option<ScriptLine>) -> Option<Location> {
    let ScriptLine { script, line } = place?;
    Some(scripts.get(script)?.location.at(line))
}

fn engine_error(cause: &str) -> Error {
    Diagnostic::error(format!("cannot run the rules engine: {cause}"))
        .help("check the limits on processes and memory, and run the command again")
        .into()
}
