//! The worker process: loads the rules files into Duktape, then answers batches of questions.

use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::Script;
use super::natives::{WorkerState, c_string, display_text};
use super::protocol::{
    Batch, Chain, Failure, FromWorker, Loaded, Progress, Query, RawAnswer, Reply, ScriptLine,
    TIME_LIMIT,
};
use super::runaway::Runaways;
use super::spidermonkey::{NEWER_BUILT_INS, WATCH};
use crate::authority::version::{JsEngine, Version};
use crate::model::{Authorization, Subject};
use crate::system::duktape::{Context, Type};
use crate::system::worker::{self, Channel, Clock, SharedCounters};

/// Where the prelude's entry points, and `ask` among them, stay on Duktape's stack.
const ENTRY_POINTS: i32 = 0;
const ASK: i32 = 1;

/// Loads `scripts`, then answers the parent's batches until it closes the channel.
pub fn serve(
    channel: Channel,
    counters: &'static SharedCounters,
    scripts: &[Script],
    version: Version,
    runaways: Runaways,
) -> io::Result<()> {
    let state = Rc::new(WorkerState {
        channel: channel.into(),
        progress: Progress::on(counters),
        runaways,
        batch: None.into(),
        record: Default::default(),
        added: Default::default(),
        cut_after: None.into(),
        place: None.into(),
    });
    let js = Context::new(Some(state.clone())).ok_or(io::ErrorKind::OutOfMemory)?;
    let mut interpreter = Interpreter {
        js: &js,
        state: &state,
        deadline_set: None,
    };
    interpreter.run_prelude(version)?;
    let mut message = FromWorker::Loaded(interpreter.load(scripts));
    loop {
        worker::set_deadline(Clock::Wall, Duration::ZERO);
        interpreter.deadline_set = None;
        state.channel.borrow_mut().send(&message)?;
        let batch = state.channel.borrow_mut().receive()?;
        message = FromWorker::Answers(interpreter.answer(batch)?);
    }
}

struct Interpreter<'a> {
    js: &'a Context,
    state: &'a WorkerState,
    deadline_set: Option<Instant>,
}

impl Interpreter<'_> {
    fn run_prelude(&self, version: Version) -> io::Result<()> {
        let js = self.js;
        js.eval("polkit", include_bytes!("prelude.js"))
            .map_err(|error| io::Error::other(display_text(error)))?;
        js.push_global_object();
        js.push_natives();
        js.push_cell(self.state.progress.rule);
        js.push_boolean(version.has_subject_uid());
        js.push_boolean(version.has_system_unit());
        match version.js_engine() {
            JsEngine::Duktape => js.push_null(),
            JsEngine::SpiderMonkey => {
                js.eval("polkit", WATCH)
                    .map_err(|error| io::Error::other(display_text(error)))?;
                js.push_array(NEWER_BUILT_INS, |(owner, members)| {
                    js.push_array([owner, members], |text| js.push_string(text))
                });
                js.pcall(1).map_err(|_| io::ErrorKind::InvalidData)?;
            }
        }
        js.pcall(6).map_err(|_| io::ErrorKind::InvalidData)?;
        js.get_prop_string(ENTRY_POINTS, "ask");
        Ok(())
    }

    /// Starts on a file or a question, which gets the whole time limit.
    fn begin_step(&mut self, step: usize) {
        // Most steps take microseconds. To save a system call for each, the deadline is this much
        // too long and is renewed only after this much time.
        const SLACK: Duration = Duration::from_millis(50);
        self.state.progress.begin(step);
        if self.deadline_set.is_none_or(|set| set.elapsed() > SLACK) {
            worker::set_deadline(Clock::Wall, TIME_LIMIT + SLACK);
            self.deadline_set = Some(Instant::now());
        }
    }

    fn load(&mut self, scripts: &[Script]) -> Loaded {
        let (mut errors, mut events, mut unportable) = (Vec::new(), Vec::new(), Vec::new());
        for (index, script) in scripts.iter().enumerate() {
            let cut_after = script.stopped.as_ref().map(|&(added, _)| added);
            if cut_after == Some(0) {
                continue;
            }
            self.begin_step(index);
            self.state.cut_after.set(cut_after);
            let outcome = self.js.eval(&format!("#{index}"), &script.source);
            let record = self.state.record.take();
            events.extend(record.events);
            unportable.extend(record.unportable.map(|(place, why)| (index, place, why)));
            match outcome {
                Ok(()) => self.js.pop(),
                Err(_) if cut_after.is_some() => {}
                Err(error) => errors.push((index, display_text(error), record.thrown)),
            }
        }
        self.state.cut_after.set(None);
        self.begin_step(scripts.len());
        Loaded {
            rules: self.origins(Chain::Results),
            admin_rules: self.origins(Chain::Administrators),
            errors,
            unportable,
            events,
        }
    }

    fn origins(&self, chain: Chain) -> Vec<Option<ScriptLine>> {
        let js = self.js;
        js.get_prop_string(ENTRY_POINTS, "origins");
        js.push_boolean(chain == Chain::Administrators);
        let length = if js.pcall(1).is_ok() {
            js.get_length(-1)
        } else {
            0
        };
        let origin = |position| {
            js.get_prop_index(-1, position as u32);
            let call = usize::try_from(js.get_number(-1) as i64).ok();
            js.pop();
            *self.state.added.borrow().get(call?)?
        };
        let origins = (0..length).map(origin).collect();
        js.pop();
        origins
    }

    fn answer(&mut self, batch: Batch<'static>) -> io::Result<Vec<RawAnswer>> {
        let js = self.js;
        self.begin_step(0);
        js.get_prop_string(ENTRY_POINTS, "begin");
        js.push_array(&batch.actions, |action| js.push_string(action));
        js.push_array(&batch.subjects, |subject| push_subject(js, subject));
        self.push_watched();
        js.push_boolean(batch.trace);
        js.pcall(4).map_err(|_| io::ErrorKind::InvalidData)?;
        js.pop();
        let (chain, queries) = (batch.chain, batch.queries.clone());
        self.state.batch.replace(Some(batch));
        let answer = |(step, query)| {
            self.begin_step(step);
            self.answer_one(chain, query)
        };
        Ok(queries.into_iter().enumerate().map(answer).collect())
    }

    /// Pushes null, or for each chain an object whose keys are the positions of its watched rules.
    fn push_watched(&self) {
        let js = self.js;
        if self.state.runaways.is_empty() {
            return js.push_null();
        }
        js.push_array([Chain::Results, Chain::Administrators], |chain| {
            js.push_object();
            for position in self.state.runaways.watched(chain) {
                js.push_boolean(true);
                js.put_prop_index(-2, position as u32);
            }
        });
    }

    fn answer_one(&self, chain: Chain, query: Query) -> RawAnswer {
        let reply = self
            .state
            .known_failure(None)
            .map_or_else(|| self.run_chain(chain, query), Reply::Failed);
        let record = self.state.record.take();
        let rule = self.state.progress.rule();
        let (reply, place) = match (record.known_failure, reply) {
            (Some(failure), _) => (Reply::Failed(failure), None),
            (None, reply @ Reply::Failed(Failure::Threw(_))) => (reply, record.thrown),
            (None, reply) => {
                let named = record
                    .named
                    .filter(|&(by, result, _)| by == rule && reply == Reply::Result(result));
                (reply, named.map(|(.., place)| place))
            }
        };
        RawAnswer {
            reply,
            rule,
            place,
            unportable: record.unportable,
            events: record.events,
        }
    }

    fn run_chain(&self, chain: Chain, query: Query) -> Reply {
        let js = self.js;
        js.dup(ASK);
        js.push_number(query.action as u32);
        js.push_number(query.subject as u32);
        js.push_boolean(chain == Chain::Administrators);
        js.push_number(query.from as u32);
        js.push_boolean(query.is_single);
        let text = || display_text(js.to_bytes(-1));
        let reply = match (js.pcall(5), js.get_type(-1), chain) {
            (Err(_), ..) => Reply::Failed(Failure::Threw(text())),
            (_, Type::Null, _) => Reply::Nothing,
            (_, Type::String, Chain::Administrators) => Reply::Identities(c_string(js, -1)),
            (_, Type::String, Chain::Results) => {
                let result = Authorization::from_word(&c_string(js, -1));
                result.map_or_else(
                    || Reply::Failed(Failure::UnknownResult(text())),
                    Reply::Result,
                )
            }
            _ => Reply::Failed(Failure::NotAString(text())),
        };
        js.pop();
        reply
    }
}

/// Pushes the data from which `prelude.js` builds what polkitd's `push_subject` gives to rules.
fn push_subject(js: &Context, subject: &Subject) {
    let field = |name: &str, push: &dyn Fn()| {
        push();
        js.put_prop_string(-2, name);
    };
    let optional = |text: &Option<String>| {
        text.as_deref()
            .map_or_else(|| js.push_null(), |text| js.push_string(text))
    };
    js.push_object();
    field("uid", &|| {
        js.push_number(subject.uid.unwrap_or(Subject::STAND_IN_UID).cast_signed())
    });
    field("pid", &|| js.push_number(subject.pid));
    field("user", &|| js.push_string(&subject.user));
    field("groups", &|| {
        js.push_array(&subject.groups, |group| js.push_string(group))
    });
    field("seat", &|| optional(&subject.seat));
    field("session", &|| optional(&subject.session_id));
    field("unit", &|| optional(&subject.system_unit));
    field("noNewPrivileges", &|| {
        js.push_boolean(subject.no_new_privileges)
    });
    field("hasUnknownUnit", &|| {
        js.push_boolean(subject.has_unknown_unit)
    });
    field("local", &|| js.push_boolean(subject.local));
    field("active", &|| js.push_boolean(subject.active));
    field("details", &|| {
        js.push_array(
            subject.details.iter().flat_map(|(key, value)| [key, value]),
            |text| js.push_string(text),
        )
    });
}
