//! The worker's state, and the functions through which `prelude.js` reaches it.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::protocol::{Batch, Failure, FromWorker, Progress, ScriptLine, SpawnReply, TraceEvent};
use super::reads::Reads;
use super::runaway::Runaways;
use crate::model::Authorization;
use crate::system::duktape::{Context, Natives, Return, Type};
use crate::system::worker::{self, Channel, Clock};

const FUNCTIONS: [(&str, i32); 12] = [
    ("locate", 2),
    ("added", 0),
    ("log", 1),
    ("asked", 2),
    ("named", 1),
    ("thrown", 0),
    ("unportable", 1),
    ("spawn", 1),
    ("inNetgroup", 2),
    ("enterWatched", 0),
    ("leaveWatched", 0),
    ("reads", 1),
];

/// The most events that are kept for one question.
const MAX_EVENTS: usize = 1000;
/// The most bytes that are kept of a text that is only displayed.
const MAX_TEXT_LENGTH: usize = 4096;

/// What the rules did while one question was answered, or one file loaded.
#[derive(Default)]
pub struct Trace {
    pub events: Vec<(Option<ScriptLine>, TraceEvent)>,
    /// The latest read of `polkit.Result`, with the position of the rule that made it.
    pub named: Option<(Option<usize>, Authorization, ScriptLine)>,
    pub thrown: Option<ScriptLine>,
    /// The first report of `spidermonkey/watch.js`.
    pub unportable: Option<(Option<ScriptLine>, String)>,
    /// Set when a watched rule was not run, because it is known to fail on this question.
    pub known_failure: Option<Failure>,
}

pub struct WorkerState {
    pub channel: RefCell<Channel>,
    pub progress: Progress<'static>,
    pub runaways: Runaways,
    pub batch: RefCell<Option<Batch<'static>>>,
    pub record: RefCell<Trace>,
    /// Where each call of `addRule` or `addAdminRule` was made.
    pub added: RefCell<Vec<Option<ScriptLine>>>,
    /// After how many added rules to abort the file being loaded, because it did not finish before.
    pub cut_after: Cell<Option<u32>>,
    /// Set by `locate` for the call that follows it.
    pub place: Cell<Option<ScriptLine>>,
}

impl WorkerState {
    /// The known failure of `rule` on the current question.
    pub fn known_failure(&self, rule: Option<usize>) -> Option<Failure> {
        let batch = self.batch.borrow();
        let batch = batch.as_ref()?;
        let (action, subject) = batch.question(self.progress.step())?;
        self.runaways
            .known_failure(batch.chain, rule, action, subject)
    }

    fn ask_parent<T: DeserializeOwned>(&self, call: &FromWorker) -> T {
        let mut channel = self.channel.borrow_mut();
        channel
            .send(call)
            .and_then(|()| channel.receive())
            .unwrap_or_else(|_| worker::exit(1))
    }

    fn record_event(&self, event: TraceEvent) {
        let events = &mut self.record.borrow_mut().events;
        let event = (self.place.get(), event);
        // Without this, a loop that repeats one test would fill the list and hide later rules'
        // events.
        let repeats = !matches!(event.1, TraceEvent::Logged(_)) && events.last() == Some(&event);
        if !repeats && events.len() < MAX_EVENTS {
            events.push(event);
        }
    }

    fn spawn(&self, js: &Context) {
        let argument = |index| {
            js.get_prop_index(0, index as u32);
            until_nul(js.pop_bytes())
        };
        let argv = (0..js.get_length(0)).map(argument).collect();
        match self.ask_parent::<SpawnReply>(&FromWorker::Spawn {
            argv,
            place: self.place.get(),
        }) {
            Ok(output) => js.push_bytes(&until_nul(output)),
            Err(message) => {
                js.push_bare_object();
                js.push_string(&message);
                js.put_prop_index(-2, 0);
            }
        }
    }

    fn enter_watched(&self) -> bool {
        let known_failure = self.known_failure(self.progress.rule());
        let runs = known_failure.is_none();
        self.record.borrow_mut().known_failure = known_failure;
        if runs {
            self.progress.reads.store(Reads::NOTHING.0, Relaxed);
            worker::set_deadline(Clock::Processor, self.runaways.time_limit());
        }
        runs
    }
}

impl Natives for WorkerState {
    fn functions(&self) -> &'static [(&'static str, i32)] {
        &FUNCTIONS
    }

    fn call(&self, js: &Context, name: &str) -> Return {
        let text = |index| display_text(js.to_bytes(index));
        match name {
            "locate" => self
                .place
                .set((js.get_type(0) == Type::Number).then(|| ScriptLine {
                    script: js.get_number(0) as usize,
                    line: js.get_number(1) as usize,
                })),
            "added" => {
                self.added.borrow_mut().push(self.place.get());
                let added = self.progress.added.fetch_add(1, Relaxed) + 1;
                js.push_boolean(self.cut_after.get() != Some(added));
                return Return::Top;
            }
            "log" => self.record_event(TraceEvent::Logged(text(0))),
            "asked" => self.record_event(match text(0).as_str() {
                "group" => TraceEvent::AskedGroup(text(1)),
                "netgroup" => TraceEvent::AskedNetgroup(text(1)),
                _ => TraceEvent::AskedDetail(text(1)),
            }),
            "named" => {
                let named = Authorization::from_word(&text(0)).zip(self.place.get());
                self.record.borrow_mut().named =
                    named.map(|(result, place)| (self.progress.rule(), result, place));
            }
            "thrown" => self.record.borrow_mut().thrown = self.place.get(),
            "unportable" => {
                let found = (self.place.get(), text(0));
                self.record.borrow_mut().unportable.get_or_insert(found);
            }
            "spawn" => {
                self.spawn(js);
                return Return::Top;
            }
            "inNetgroup" => {
                js.push_boolean(self.ask_parent(&FromWorker::InNetgroup {
                    user: c_string(js, 0),
                    netgroup: c_string(js, 1),
                }));
                return Return::Top;
            }
            "enterWatched" => {
                js.push_boolean(self.enter_watched());
                return Return::Top;
            }
            "leaveWatched" => {
                worker::set_deadline(Clock::Processor, Duration::ZERO);
                self.progress.reads.store(Reads::EVERYTHING.0, Relaxed);
            }
            "reads" => {
                _ = self
                    .progress
                    .reads
                    .fetch_or(Reads::property(&text(0)).0, Relaxed)
            }
            _ => {}
        }
        Return::Undefined
    }
}

/// polkitd handles C strings, which end at the first NUL.
fn until_nul(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(memchr::memchr(0, &bytes).unwrap_or(bytes.len()));
    bytes
}

/// A string as polkitd would hand it to the C library. Bytes that are not UTF-8, such as a
/// surrogate pair, name no account there and do not here.
pub fn c_string(js: &Context, index: i32) -> String {
    String::from_utf8_lossy(&until_nul(js.to_bytes(index))).into_owned()
}

/// A string for display. Duktape stores a character outside the basic plane as two surrogates of
/// three bytes each, which are joined here.
pub fn display_text(mut bytes: Vec<u8>) -> String {
    bytes.truncate(MAX_TEXT_LENGTH);
    let mut joined = Vec::with_capacity(bytes.len());
    let mut rest = bytes.as_slice();
    while let Some((&first, after)) = rest.split_first() {
        rest = if let [
            0xed,
            a @ 0xa0..=0xaf,
            b,
            0xed,
            c @ 0xb0..=0xbf,
            d,
            after @ ..,
        ] = rest
        {
            let ten_bits =
                |high: &u8, low: &u8| u32::from(high & 0x0f) << 6 | u32::from(low & 0x3f);
            let c = char::from_u32(0x10000 + (ten_bits(a, b) << 10 | ten_bits(c, d)))
                .unwrap_or_default();
            joined.extend(c.encode_utf8(&mut [0; 4]).bytes());
            after
        } else {
            joined.push(first);
            after
        };
    }
    String::from_utf8_lossy(&joined).into_owned()
}
