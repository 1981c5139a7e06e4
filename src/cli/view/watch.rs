//! A check that was seen on the bus, as one line of text.

use std::borrow::Cow;

use crate::cli::output::{BOLD, FAINT, PLAIN, YELLOW, paint, style_of};
use crate::live::wire::{Details, truncate};
use crate::model::Session;
use crate::system::clock::local_time_of_day;
use crate::watch::record::{Outcome, Reason, Record};

/// The user, the kind of login and the program, as far as they are known.
pub type Who<'a> = (Option<&'a str>, Option<Session>, Option<&'a str>);

pub fn line(record: &Record) -> String {
    let who = (
        record.user.as_deref(),
        record.session,
        record.program.as_deref(),
    );
    let result = match (record.result, record.outcome) {
        ("undetermined", Outcome::Unanswered) => "no answer",
        ("undetermined", _) => "a password",
        (word, _) => word,
    };
    let ending = match record.outcome {
        Outcome::Authenticated => ", authenticated",
        Outcome::Challenged => ", not asked for",
        Outcome::Dismissed => ", dismissed",
        Outcome::Failed => ", failed",
        Outcome::Unanswered if record.result != "undetermined" => ", no answer",
        _ => "",
    };
    let note = (record.note.as_ref()).map(|note| paint(YELLOW, format!("  [{note}]")));
    format!(
        "{}  {}  -> {}{ending}{}{}\n",
        paint(FAINT, local_time_of_day(record.time)),
        question(who, &record.action, &record.details),
        paint(style_of(result), result),
        reason(&record.reason),
        note.unwrap_or_default(),
    )
}

/// The details whose keys start with `polkit.` word the prompt, and are left out.
pub fn question((user, session, program): Who, action: &str, details: &Details) -> String {
    let program = program.map(|path| path.rsplit('/').next().unwrap_or(path));
    let who = [user, session.map(Session::as_str), program];
    let who = who
        .map(|part| part.map_or("unknown".into(), word))
        .join(" ");
    let mut text = format!("{}  {}", paint(PLAIN, who), paint(BOLD, word(action)));
    for (key, value) in details
        .iter()
        .filter(|(key, _)| !key.starts_with("polkit."))
    {
        text += &paint(PLAIN, format!(" {}={}", word(key), word(value)));
    }
    text
}

/// Empty if no line decided.
pub fn reason(reason: &Reason) -> String {
    let line = reason.line().map(|line| format!("  {line}"));
    let implied = (reason.implied_by.as_ref()).map(|action| format!(" (implied by {action})"));
    paint(
        FAINT,
        line.unwrap_or_default() + &implied.unwrap_or_default(),
    )
}

/// A client's text as one word, so that it cannot pass for other parts of the line.
fn word(text: &str) -> Cow<'_, str> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./:@+,~%".contains(c);
    match truncate(text) {
        start if start != text => format!("{start:?}...").into(),
        _ if !text.is_empty() && text.chars().all(is_plain) => text.into(),
        _ => format!("{text:?}").into(),
    }
}
