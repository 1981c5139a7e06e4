//! A check that was seen on the bus, as one line of text, and the lines that are suggested.

use std::borrow::Cow;

use crate::cli::output::{BOLD, FAINT, PLAIN, RED, YELLOW, paint, style_of};
use crate::live::wire::{Details, truncate};
use crate::model::Session;
use crate::system::clock::local_time_of_day;
use crate::text::count;
use crate::watch::record::{Outcome, Reason, Record};
use crate::watch::suggest::{Refusals, Suggestion};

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

/// In the syntax of a profile: all but the suggested lines are comments.
pub fn suggestions(refusals: &Refusals, suggestions: &[Suggestion]) -> String {
    let comment = |style, text: &str| paint(style, format!("# {text}")) + "\n";
    let mut text = String::new();
    for Suggestion {
        action,
        subject,
        advice,
        may_not_be_needed,
    } in suggestions
    {
        let (user, session) = (word(&subject.user), subject.session());
        let heading = format!("{user}, {}: {}", session.meaning(), word(action));
        text += &format!("\n{}", comment(FAINT, &heading));
        match advice {
            Err(reason) => text += &comment(PLAIN, reason),
            Ok(advice) => {
                let style = advice
                    .amounts_to_root
                    .as_ref()
                    .map_or(PLAIN, |_| RED.bold());
                text += &comment(style, &advice.text);
                if *may_not_be_needed && !advice.lines.is_empty() {
                    let why = "This may not be needed: the program may only have asked what is allowed. Try without it first.";
                    text += &comment(YELLOW, why);
                }
                text.extend(advice.lines.iter().map(|line| paint(BOLD, line) + "\n"));
            }
        }
    }
    text.push('\n');
    for action in &refusals.unregistered {
        let why = "its .policy file or the package with that file is missing, and no line can help";
        text += &comment(
            YELLOW,
            &format!("{} is not registered: {why}.", word(action)),
        );
    }
    for (number, cause) in [
        (refusals.unknown, "as the subject had gone"),
        (
            refusals.beyond_limit,
            "as there were too many different ones",
        ),
    ] {
        let checks = count(number, "refused check", "refused checks");
        text.extend(
            (number > 0).then(|| comment(YELLOW, &format!("No line for {checks}, {cause}."))),
        );
    }
    text + &match suggestions.is_empty() {
        true => comment(PLAIN, "There is nothing to suggest."),
        false => comment(
            PLAIN,
            "Nothing was applied. Any user can cause a refusal, so review each line.",
        ),
    }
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
