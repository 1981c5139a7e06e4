//! Lint's findings as text and as JSON.

use annotate_snippets::Renderer;
use serde::Serialize;

use crate::cli::output;
use crate::error::{Location, Severity};
use crate::lint::{Code, ConfirmedWitness, Finding};
use crate::text::count;

pub fn text(findings: &[Finding]) -> String {
    let mut text = String::new();
    for finding in findings {
        text += &(finding.clone().into_diagnostic()).render(&Renderer::styled(), output::width());
        text += "\n\n";
    }
    let tally = |(severity, one, many)| {
        let found = findings
            .iter()
            .filter(|it| it.diagnostic.severity == severity)
            .count();
        (found > 0).then(|| count(found, one, many))
    };
    let kinds = [
        (Severity::Error, "error", "errors"),
        (Severity::Warning, "warning", "warnings"),
        (Severity::Note, "note", "notes"),
    ];
    match kinds.into_iter().filter_map(tally).collect::<Vec<_>>() {
        none if none.is_empty() => "no findings\n".to_owned(),
        tallies => text + &tallies.join(", ") + "\n",
    }
}

#[derive(Serialize)]
struct LintReport<'a> {
    findings: Vec<JsonFinding<'a>>,
}

#[derive(Serialize)]
struct JsonFinding<'a> {
    code: Code,
    severity: Severity,
    file: Option<&'a str>,
    line: Option<usize>,
    message: &'a str,
    help: Option<&'a str>,
    witness: Option<&'a ConfirmedWitness>,
    related: &'a [Location],
}

pub fn json(findings: &[Finding]) -> impl Serialize {
    let items = findings.iter().map(|finding| {
        let found = &finding.diagnostic;
        JsonFinding {
            code: finding.code,
            severity: found.severity,
            file: found.location.as_ref().map(|place| &*place.file),
            line: found.location.as_ref().and_then(|place| place.line),
            message: &found.message,
            help: found.help.as_deref(),
            witness: finding.witness.as_ref(),
            related: &finding.related,
        }
    });
    LintReport {
        findings: items.collect(),
    }
}
