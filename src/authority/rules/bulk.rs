//! Running the generated rules, with no others beside them, on very many actions.
//!
//! It runs in Duktape in a worker, as the engine does, but tells nothing of how a result came about
//! and hands the rule the same objects again and again. That makes it several times as fast.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use super::engine_error;
use super::natives::display_text;
use super::protocol::TIME_LIMIT;
use crate::error::Result;
use crate::model::{Authorization, Identity, IdentityKind, Subject};
use crate::system::duktape::{Context, Type};
use crate::system::fault::describe;
use crate::system::worker::{self, Clock, Worker};

/// Actions that get one [`TIME_LIMIT`] together. It is processor time: nothing here waits, and a busy
/// host must not make a sound file fail.
const ACTIONS_AT_ONCE: usize = 1024;

/// Actions to ask about, for somebody who has at most one identity, and with certain details.
pub struct BulkQuery<'a> {
    pub identity: Option<&'a Identity>,
    pub details: BTreeMap<String, String>,
    pub actions: Vec<Cow<'a, str>>,
}

/// For each query, each of its actions and each field, the rule's result if it has one. Or else
/// what is wrong with the file.
pub type BulkResults = Result<Vec<Option<Authorization>>, String>;

/// An evaluation that is under way.
pub struct BulkEvaluation(Worker);

impl BulkEvaluation {
    /// Returns at once, so that the caller can do other work meanwhile.
    pub fn start(source: &[u8], queries: &[BulkQuery]) -> Result<Self> {
        let worker = Worker::start(|mut channel, _| {
            if let Some(js) = Context::new(None) {
                let results = run(&js, source, queries);
                worker::set_deadline(Clock::Processor, Duration::ZERO);
                let _ = channel.send(&results);
            }
        });
        worker
            .map(Self)
            .map_err(|error| engine_error(&describe(&error)))
    }

    pub fn finish(mut self) -> Result<BulkResults> {
        let stopped = |_| engine_error("its process ran out of time or memory, or ended early");
        self.0.channel.receive().map_err(stopped)
    }
}

fn run(js: &Context, source: &[u8], queries: &[BulkQuery]) -> BulkResults {
    let top = || display_text(js.to_bytes(-1));
    worker::set_deadline(Clock::Processor, TIME_LIMIT);
    js.eval("polkit", include_bytes!("bulk.js"))
        .map_err(display_text)?;
    js.push_global_object();
    js.pcall(1).map_err(|_| top())?;
    js.eval("rules", source).map_err(display_text)?;

    let mut results = Vec::new();
    for BulkQuery {
        identity,
        details,
        actions,
    } in queries
    {
        let name = |kind| {
            Some(
                identity
                    .filter(|identity| identity.kind == kind)?
                    .name
                    .as_str(),
            )
        };
        for actions in actions.chunks(ACTIONS_AT_ONCE) {
            worker::set_deadline(Clock::Processor, TIME_LIMIT);
            js.dup(0);
            js.push_array(actions, |action| js.push_string(action));
            js.push_string(name(IdentityKind::User).unwrap_or(Subject::STAND_IN_USER));
            for kind in [IdentityKind::Group, IdentityKind::Netgroup] {
                name(kind).map_or_else(|| js.push_null(), |name| js.push_string(name));
            }
            let details: Vec<_> = details
                .iter()
                .flat_map(|(key, value)| [key, value])
                .collect();
            js.push_array(&details, |text| js.push_string(text));
            js.pcall(5).map_err(|_| top())?;
            for index in 0..3 * actions.len() {
                js.get_prop_index(-1, index as u32);
                results.push(match js.get_type(-1) {
                    Type::Null | Type::Undefined => None,
                    kind => {
                        let word = (kind == Type::String).then(|| js.to_bytes(-1));
                        let result = word
                            .and_then(|word| Authorization::from_word(str::from_utf8(&word).ok()?));
                        Some(result.ok_or_else(|| format!("the rule returns `{}`", top()))?)
                    }
                });
                js.pop();
            }
            js.pop();
        }
    }
    Ok(results)
}
