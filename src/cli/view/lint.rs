//! Lint's findings as text and as JSON.

use annotate_snippets::Renderer;
use serde::Serialize;

use crate::cli::output;
use crate::error::{Location, Severity};
use crate::lint::{Code, ConfirmedWitness, Finding};
use crate::text::count;

/// A longer message goes below the finding's place.
const LONGEST_HEADLINE: usize = 72;

/// The first line of a finding with a long message, and the rest. That line is the clause before a
/// colon, or else tells the kind of finding.
fn split(finding: &Finding) -> Option<(String, &str)> {
    let message = Some(&finding.diagnostic.message).filter(|it| it.len() > LONGEST_HEADLINE)?;
    let is_headline = |clause: &str| {
        let is_whole = ['`', '"']
            .iter()
            .all(|&it| clause.matches(it).count() % 2 == 0);
        is_whole && clause.contains(' ') && clause.len() <= LONGEST_HEADLINE
    };
    if let Some((clause, rest)) = message.split_once(": ").filter(|it| is_headline(it.0)) {
        return Some((clause.to_owned(), rest));
    }
    let mut summary = finding.code.summary();
    summary.get_mut(..1)?.make_ascii_lowercase();
    (summary.len() < message.len()).then_some((summary, message))
}

/// On a terminal, a long run of like findings is listed in short under the first of them.
pub fn text(findings: &[Finding]) -> String {
    let (mut text, width) = (String::new(), output::width());
    let mut pending = Vec::from_iter(findings.iter().rev());
    while let Some(first) = pending.pop() {
        let diagnostic = first.clone().into_diagnostic();
        let parts = split(first);
        let parts = parts.as_ref().map(|(headline, rest)| (&**headline, *rest));
        text += &diagnostic.render_under(parts, &Renderer::styled(), width);
        text += "\n";
        let is_alike =
            |other: &&Finding| other.code == first.code && diagnostic.is_like(&other.diagnostic);
        if let Some(width) = width
            && pending
                .iter()
                .copied()
                .filter(is_alike)
                .nth(output::MOST_ALIKE)
                .is_some()
        {
            let alike = pending.extract_if(.., |other| is_alike(other));
            let mut alike = Vec::from_iter(alike.map(|it| &it.diagnostic));
            alike.reverse();
            text += &output::list_alike(&diagnostic, &alike, width);
        }
        text += "\n";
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
