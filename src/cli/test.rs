//! `polkit-privs test`

use std::path::PathBuf;

use serde_json::json;

use super::arguments::{CandidateArgs, Context, Format};
use super::output::{self, BOLD, FAINT, GREEN, PLAIN, RED, YELLOW, paint};
use super::{Exit, view};
use crate::error::{Diagnostic, Result};
use crate::expectations::{DIRECTORY, Outcome, Suite, Trial, Verdict};
use crate::text::count;

#[derive(clap::Args)]
pub struct Args {
    /// Expectation files, or directories of them [default: /etc/polkit-default-privs/tests.d]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Test what `apply` would install now, and not what is installed
    #[arg(long)]
    pending: bool,
    #[command(flatten)]
    candidate: CandidateArgs,
    /// How to print the outcome
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let suite = match args.files.as_slice() {
        [] => Suite::installed(&context.root),
        files => Suite::named(&context.root, files),
    }?;
    output::report(&suite.warnings);
    if suite.expectations.is_empty() {
        let help = format!("name a file with an [[expect]] table, or put one in {DIRECTORY}");
        return Err(Diagnostic::error("there are no expectations to check")
            .help(help)
            .into());
    }
    let mut root = context.root.clone();
    if args.pending || !args.candidate.is_empty() {
        root = args.candidate.as_applied(context, root)?;
    }
    Context { root, ..*context }.with_authority(|authority| {
        let trial = Trial::new(authority)?;
        let expectations = suite.expectations.iter();
        let verdicts = expectations
            .map(|expectation| trial.judge(expectation))
            .collect::<Result<Vec<_>>>()?;
        let caveats = &trial.explainer.caveats;
        match args.format {
            Format::Text => output::print(&text(&verdicts, caveats)),
            Format::Json => output::print_json(&json!({
                "passed": tally(&verdicts, Outcome::Passed),
                "failed": tally(&verdicts, Outcome::Failed),
                "skipped": tally(&verdicts, Outcome::Skipped),
                "caveats": caveats,
                "expectations": verdicts.iter().map(as_json).collect::<Vec<_>>(),
            })),
        }?;
        Ok(Exit::answer(tally(&verdicts, Outcome::Failed) == 0))
    })
}

fn tally(verdicts: &[Verdict], outcome: Outcome) -> usize {
    let outcomes = verdicts.iter().map(Verdict::outcome);
    outcomes.filter(|&other| other == outcome).count()
}

fn as_json(verdict: &Verdict) -> serde_json::Value {
    let messages = |found: &[Diagnostic]| -> Vec<_> {
        let message = |found: &Diagnostic| json!({ "severity": found.severity, "message": found.message, "help": found.help });
        found.iter().map(message).collect()
    };
    json!({
        "name": verdict.expectation.title(),
        "file": verdict.expectation.location.file,
        "line": verdict.expectation.location.line,
        "outcome": verdict.outcome(),
        "actions": verdict.actions,
        "questions": verdict.questions,
        "faults": messages(&verdict.faults),
        "failed_actions": verdict.failed_actions,
        "witnesses": verdict.witnesses,
        "remarks": messages(&verdict.remarks),
    })
}

fn text(verdicts: &[Verdict], caveats: &[String]) -> String {
    let caveat = |caveat| format!("{}\n", paint(YELLOW, format!("Note: {caveat}")));
    let mut text: String = caveats.iter().map(caveat).collect();
    for verdict in verdicts {
        let (style, word, extent) = match verdict.outcome() {
            Outcome::Passed => (GREEN, "ok", count(verdict.actions, "action", "actions")),
            Outcome::Failed => (
                RED.bold(),
                "FAILED",
                count(verdict.actions, "action", "actions"),
            ),
            Outcome::Skipped => (YELLOW, "skipped", "not installed".to_owned()),
        };
        text += &format!(
            "{} {}  {}\n",
            paint(style, format!("{word:7}")),
            paint(PLAIN, verdict.expectation.title()),
            paint(
                FAINT,
                format!("({}, {extent})", verdict.expectation.location)
            )
        );
        for line in details(verdict).lines() {
            let indent = if line.is_empty() { "" } else { "        " };
            text.extend([indent, line, "\n"]);
        }
    }
    text + &format!(
        "\n{} passed, {} failed, {} skipped\n",
        tally(verdicts, Outcome::Passed),
        tally(verdicts, Outcome::Failed),
        tally(verdicts, Outcome::Skipped)
    )
}

fn details(verdict: &Verdict) -> String {
    let message = |style, found: &Diagnostic| {
        let help = found.help.iter().flat_map(|help| help.lines());
        let help: String = help
            .map(|line| format!("  {}\n", paint(FAINT, line)))
            .collect();
        format!("{}\n{help}", paint(style, &found.message))
    };
    let mut text = String::new();
    text.extend(verdict.faults.iter().map(|fault| message(BOLD, fault)));
    for witness in &verdict.witnesses {
        let steps = view::explanation::steps(&witness.explanation);
        text += &format!("{}\n{steps}", paint(BOLD, &witness.summary));
    }
    text.extend(verdict.extent().map(|extent| paint(PLAIN, extent) + "\n"));
    text.extend(verdict.remarks.iter().map(|remark| message(YELLOW, remark)));
    text
}
