//! `polkit-privs diff --replay`

use std::path::Path;

use super::arguments::{Context, Format};
use super::output::{self, BOLD, FAINT, PLAIN, paint, style_of};
use super::view::watch::{question, reason};
use crate::analysis::diff::Direction;
use crate::authority::Authority;
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::model::Authorization;
use crate::system::root::Root;
use crate::text::count;
use crate::watch::replay::{ChangedCheck, Recorded, Replay};

/// Prints how `candidate` would decide the checks that are recorded in `path`.
pub fn run(context: &Context, candidate: Root, path: &Path, format: Format) -> Result<Replay> {
    let recording = context.root.read_operand(path, limits::RECORDING_SIZE)?;
    let after = Context {
        root: candidate,
        ..*context
    };
    let installed = Authority::load_with(&context.root, context.options)?;
    let replay = after.with_authority(|candidate| Replay::of(&recording, &installed, candidate))?;
    match format {
        Format::Text => output::print(&text(&replay)),
        Format::Json => output::print_json(&replay),
    }?;
    if replay.missed > 0 {
        let missed = count(replay.missed, "check", "checks");
        let message = format!("the recording lacks {missed}, as watch had fallen behind");
        output::report([&Diagnostic::warning(message)]);
    }
    Ok(replay)
}

fn text(replay: &Replay) -> String {
    let mut text = String::new();
    let mut section = |title: &str, entries: Vec<(&Recorded, String)>| {
        let checks = entries.iter().map(|(recorded, _)| recorded.count).sum();
        if checks > 0 {
            let title = format!("{title}: {}", count(checks, "check", "checks"));
            text += &format!("{}\n\n", paint(BOLD, title));
            text.extend(
                entries
                    .iter()
                    .map(|(recorded, below)| entry(recorded, below)),
            );
            text.push('\n');
        }
    };
    for (title, direction) in [
        ("Looser", Direction::Looser),
        ("Stricter", Direction::Stricter),
    ] {
        let changes = (replay.changes.iter()).filter(|change| change.direction == direction);
        section(
            title,
            changes.map(|one| (&one.recorded, change(one))).collect(),
        );
    }
    let open = replay.undetermined.iter();
    let open = open.map(|one| (&one.recorded, paint(PLAIN, &one.reason)));
    section("Undetermined", open.collect());

    let compared = count(
        replay.checks - replay.errors,
        "recorded check",
        "recorded checks",
    );
    let changed: usize = replay.changes.iter().map(|one| one.recorded.count).sum();
    text += &match changed {
        _ if replay.checks == 0 => "The recording holds no checks.\n".to_owned(),
        0 if replay.undetermined.is_empty() => format!("No decision changes in {compared}.\n"),
        0 => format!("Of {compared}, none is known to change.\n"),
        _ => format!("Of {compared}, {changed} would be decided otherwise.\n"),
    };
    if replay.errors > 0 {
        let errors = count(replay.errors, "check", "checks");
        text += &format!("Left out: {errors} that ended in an error.\n");
    }
    text
}

fn entry(recorded: &Recorded, below: &str) -> String {
    let asked = &recorded.question;
    let who = (
        asked.user.as_deref(),
        asked.session,
        asked.program.as_deref(),
    );
    let times = match recorded.count {
        1 => String::new(),
        times => paint(FAINT, format!("  ({times} times)")),
    };
    let question = question(who, &asked.action, &asked.details);
    format!("  {question}{times}\n    {below}\n")
}

fn change(change: &ChangedCheck) -> String {
    let word = |word: &str| paint(style_of(word), word);
    let before = word(change.before.as_str());
    if let Some([old, new]) = &change.authenticators {
        let (old, new) = (old.join(", "), new.join(", "));
        return format!("{before}, by {}", paint(PLAIN, format!("{old} -> {new}")));
    }
    let after = word(change.after.map_or("not registered", Authorization::as_str));
    let remark = match change.is_installed {
        true => "  (so already with the installed policy)",
        false => "",
    };
    format!("{before} -> {after}{}{remark}", reason(&change.reason))
}
