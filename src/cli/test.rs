//! `polkit-privs test`

use std::path::PathBuf;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::arguments::{CandidateArgs, Context, Format};
use super::output::{self, BOLD, FAINT, GREEN, PLAIN, RED, YELLOW, paint};
use super::{Exit, view};
use crate::error::{Diagnostic, Result};
use crate::expectations::{ExpectationRunner, Suite, TestOutcome, TestResult, Version, Violation};
use crate::model::Subject;
use crate::profile::layers::EXPECTATIONS_DIRECTORY;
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

#[derive(Serialize)]
struct TestReport<'a> {
    caveats: &'a [String],
    #[serde(serialize_with = "one_by_one")]
    expectations: &'a [TestResult<'a>],
    failed: usize,
    passed: usize,
    skipped: usize,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let suite = match args.files.as_slice() {
        [] => Suite::installed(&context.root),
        files => Suite::named(&context.root, files),
    }?;
    output::report(&suite.warnings);
    if suite.expectations.is_empty() {
        let help =
            format!("name a file with an [[expect]] table, or put one in {EXPECTATIONS_DIRECTORY}");
        return Err(Diagnostic::error("there are no expectations to check")
            .help(help)
            .into());
    }
    let mut root = context.root.clone();
    if args.pending || !args.candidate.is_empty() {
        root = args.candidate.as_applied(context, root)?;
    }
    Context { root, ..*context }.with_authority(|authority| {
        let runner = ExpectationRunner::new(authority);
        let results = runner.run(&suite.expectations)?;
        let caveats = &runner.explainer.caveats;
        match args.format {
            Format::Text => output::print(&text(&results, caveats)),
            Format::Json => output::print_json(&TestReport {
                caveats,
                expectations: &results,
                failed: tally(&results, TestOutcome::Failed),
                passed: tally(&results, TestOutcome::Passed),
                skipped: tally(&results, TestOutcome::Skipped),
            }),
        }?;
        Ok(Exit::answer(tally(&results, TestOutcome::Failed) == 0))
    })
}

fn tally(results: &[TestResult], outcome: TestOutcome) -> usize {
    let outcomes = results.iter().map(TestResult::outcome);
    outcomes.filter(|&other| other == outcome).count()
}

/// A `Value` for all expectations of a long file at once would take gigabytes.
fn one_by_one<S: Serializer>(results: &[TestResult], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(results.iter().map(as_json))
}

/// The keys of an explanation and those of a request.
fn witness(violation: &Violation, version: Version) -> Value {
    let mut request = violation.request.clone();
    if version == Version::One {
        request.user = Some(violation.explanation.user.clone());
    } else {
        request.user.take_if(|name| name == Subject::STAND_IN_USER);
    }
    let summary = json!({ "summary": violation.summary });
    let parts = [json!(violation.explanation), json!(request), summary];
    let objects = parts.iter().filter_map(Value::as_object);
    Value::Object(objects.flat_map(Clone::clone).collect())
}

fn as_json(result: &TestResult) -> Value {
    let witnesses = result.violations.iter();
    let witnesses = Vec::from_iter(witnesses.map(|it| witness(it, result.expectation.version)));
    let undetermined = Vec::from_iter(result.undetermined.iter().map(|(action, reason)| {
        let place = reason.location.as_ref();
        json!({
            "action": action,
            "file": place.map(|it| &it.file),
            "line": place.and_then(|it| it.line),
            "reason": reason.cause.to_string(),
        })
    }));
    let messages = |found: &[Diagnostic]| -> Vec<_> {
        let message = |found: &Diagnostic| json!({ "severity": found.severity, "message": found.message, "help": found.help });
        found.iter().map(message).collect()
    };
    json!({
        "name": result.expectation.title(),
        "file": result.expectation.location.file,
        "line": result.expectation.location.line,
        "outcome": result.outcome(),
        "actions": result.actions,
        "questions": result.questions,
        "faults": messages(&result.faults),
        "failed_actions": result.failed_actions,
        "witnesses": witnesses,
        "undetermined": undetermined,
        "remarks": messages(&result.remarks),
    })
}

fn text(results: &[TestResult], caveats: &[String]) -> String {
    let caveat = |caveat| format!("{}\n", paint(YELLOW, format!("Note: {caveat}")));
    let mut text: String = caveats.iter().map(caveat).collect();
    for result in results {
        let (style, word, extent) = match result.outcome() {
            TestOutcome::Passed => (GREEN, "ok", count(result.actions, "action", "actions")),
            TestOutcome::Failed => (
                RED.bold(),
                "FAILED",
                count(result.actions, "action", "actions"),
            ),
            TestOutcome::Skipped => (YELLOW, "skipped", "not installed".to_owned()),
        };
        text += &format!(
            "{} {}  {}\n",
            paint(style, format!("{word:7}")),
            paint(PLAIN, result.expectation.title()),
            paint(
                FAINT,
                format!("({}, {extent})", result.expectation.location)
            )
        );
        for line in details(result).lines() {
            let indent = if line.is_empty() { "" } else { "        " };
            text.extend([indent, line, "\n"]);
        }
    }
    text + &format!(
        "\n{} passed, {} failed, {} skipped\n",
        tally(results, TestOutcome::Passed),
        tally(results, TestOutcome::Failed),
        tally(results, TestOutcome::Skipped)
    )
}

fn details(result: &TestResult) -> String {
    let message = |style, found: &Diagnostic| {
        let help = found.help.iter().flat_map(|help| help.lines());
        let help: String = help
            .map(|line| format!("  {}\n", paint(FAINT, line)))
            .collect();
        format!("{}\n{help}", paint(style, &found.message))
    };
    let mut text = String::new();
    text.extend(result.faults.iter().map(|fault| message(BOLD, fault)));
    for violation in &result.violations {
        let steps = view::explanation::steps(&violation.explanation);
        text += &format!("{}\n{steps}", paint(BOLD, &violation.summary));
    }
    text.extend(
        result
            .reasons()
            .into_iter()
            .map(|it| paint(BOLD, it) + "\n"),
    );
    text.extend(result.extent().map(|extent| paint(PLAIN, extent) + "\n"));
    text.extend(result.remarks.iter().map(|remark| message(YELLOW, remark)));
    text
}
