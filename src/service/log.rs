//! The service's log: one line for each event, to syslog's authpriv.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lock;
use super::request::Caller;
use crate::authority::rules::TraceEvent;
use crate::error::Location;
use crate::limits;
use crate::live::wire::{BusError, located, truncate};
use crate::system::log::authpriv_at;
use crate::text::printable;

const PERIOD: Duration = Duration::from_secs(60);

/// syslog's levels, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Level {
    #[value(alias = "emergency")]
    Emerg,
    Alert,
    #[value(alias = "critical")]
    Crit,
    #[value(alias = "error")]
    Err,
    Warning,
    Notice,
    Info,
    Debug,
}

pub struct Log {
    level: Mutex<Level>,
    echo: Option<fn(&str)>,
    /// When the period began, and the lines that each user has caused in it.
    lines: Mutex<(Instant, HashMap<u32, usize>)>,
}

impl Log {
    pub fn new(level: Level, echo: Option<fn(&str)>) -> Self {
        Self {
            level: Mutex::new(level),
            echo,
            lines: Mutex::new((Instant::now(), HashMap::new())),
        }
    }

    pub fn level(&self) -> Level {
        *lock(&self.level)
    }

    pub fn set_level(&self, level: Level) {
        *lock(&self.level) = level;
    }

    pub fn write(&self, level: Level, message: impl Display) {
        if level <= self.level() {
            let line = message.to_string();
            authpriv_at(level as i32, &line);
            if let Some(echo) = self.echo {
                echo(&format!("{}\n", printable(&line)));
            }
        }
    }

    /// For events that the user `uid` can cause at will. Each user has a number of lines a minute.
    pub fn write_limited(&self, uid: u32, level: Level, message: impl Display) {
        if level > self.level() {
            return;
        }
        match self.count(uid).checked_sub(limits::LOG_LINES) {
            None | Some(0) => self.write(level, message),
            Some(1) => self.write(
                Level::Warning,
                format_args!(
                    "uid {uid} has caused {} lines within a minute; the rest of them are left out",
                    limits::LOG_LINES
                ),
            ),
            Some(_) => {}
        }
    }

    pub fn refused_call(&self, caller: &Caller, method: &str, error: &BusError) {
        let (method, cause) = (truncate(method), &error.message);
        let line = format_args!("refused the call {method} of {caller}: {cause}");
        self.write_limited(caller.uid, Level::Notice, line);
    }

    fn count(&self, uid: u32) -> usize {
        let mut lines = lock(&self.lines);
        if lines.0.elapsed() > PERIOD {
            *lines = (Instant::now(), HashMap::new());
        }
        let count = lines.1.entry(uid).or_default();
        *count += 1;
        *count
    }
}

/// What rules passed to `polkit.log`, each after its file and line.
pub fn logged(events: &[(Option<Location>, TraceEvent)]) -> impl Iterator<Item = String> {
    events.iter().filter_map(|(location, event)| match event {
        TraceEvent::Logged(text) => Some(located(location.as_ref(), text)),
        _ => None,
    })
}
