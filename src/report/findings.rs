//! What lint has found.

use super::html::{Escaped, Prose, each};
use crate::error::Severity;
use crate::lint::Finding;
use crate::text::count;

/// Errors and warnings in full, and the notes folded away.
pub fn markup(findings: &[Finding]) -> String {
    let of = |severity| {
        let findings = findings.iter();
        findings.filter(move |finding| finding.diagnostic.severity == severity)
    };
    let notes = of(Severity::Note).count();
    let mut markup = format!(
        "<p>{}, {}, {}.</p>\n<ul class=\"findings\">\n{}{}</ul>\n",
        count(of(Severity::Error).count(), "error", "errors"),
        count(of(Severity::Warning).count(), "warning", "warnings"),
        count(notes, "note", "notes"),
        each(of(Severity::Error), |finding| item("error", finding)),
        each(of(Severity::Warning), |finding| item("warning", finding)),
    );
    if notes > 0 {
        markup += &format!(
            "<details><summary>Notes</summary>\n<ul class=\"findings\">\n{}</ul></details>\n",
            each(of(Severity::Note), |finding| item("note", finding))
        );
    }
    markup
}

fn item(
    severity: &str,
    Finding {
        code, diagnostic, ..
    }: &Finding,
) -> String {
    let help = diagnostic.help.iter().flat_map(|help| help.lines());
    format!(
        "<li><span class=\"badge {severity}\">{severity}</span> <b>{code}</b> {}<p>{}</p>{}</li>\n",
        each(&diagnostic.location, |place| format!(
            "<code>{}</code>",
            Escaped(place)
        )),
        Prose(&diagnostic.message),
        each(help, |line| format!(
            "<p class=\"faint\">{}</p>",
            Prose(line)
        ))
    )
}
