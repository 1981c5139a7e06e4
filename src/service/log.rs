//! The service's log: one line for each event, to syslog's authpriv.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lock;
use crate::authority::rules::TraceEvent;
use crate::error::{Diagnostic, Location};
use crate::limits;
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

    pub fn say(&self, level: Level, message: impl Display) {
        if level <= self.level() {
            let line = message.to_string();
            authpriv_at(level as i32, &line);
            if let Some(echo) = self.echo {
                echo(&format!("{}\n", printable(&line)));
            }
        }
    }

    /// For what the user `uid` can bring about at will, and so could fill the log with.
    pub fn about(&self, uid: u32, level: Level, message: impl Display) {
        if level > self.level() {
            return;
        }
        match self.count(uid).checked_sub(limits::LOG_LINES) {
            None | Some(0) => self.say(level, message),
            Some(1) => self.say(
                Level::Warning,
                format_args!(
                    "uid {uid} has caused {} lines within a minute; the rest of them are left out",
                    limits::LOG_LINES
                ),
            ),
            Some(_) => {}
        }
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

/// A diagnostic on one line.
pub fn line(diagnostic: &Diagnostic) -> String {
    let help = diagnostic.help.as_ref().map(|help| format!(" ({help})"));
    let text = format!("{}{}", diagnostic.message, help.unwrap_or_default());
    located(diagnostic.location.as_ref(), &text)
}

/// What rules passed to `polkit.log`, each after its file and line.
pub fn logged(events: &[(Option<Location>, TraceEvent)]) -> impl Iterator<Item = String> {
    events.iter().filter_map(|(location, event)| match event {
        TraceEvent::Logged(text) => Some(located(location.as_ref(), text)),
        _ => None,
    })
}

fn located(location: Option<&Location>, text: &str) -> String {
    location.map_or_else(|| text.to_owned(), |location| format!("{location}: {text}"))
}

/// The start of a text from a client, so that it cannot push the rest out of a line.
pub fn brief(text: &str) -> &str {
    let end = text
        .char_indices()
        .nth(255)
        .map_or(text.len(), |(at, _)| at);
    text.get(..end).unwrap_or(text)
}
