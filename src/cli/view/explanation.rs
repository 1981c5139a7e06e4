//! An explanation as text.

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use crate::cli::output::{self, BOLD, FAINT, PLAIN, paint, paragraph, style_of};
use crate::explain::explanation::Explanation;

/// Where the location and the note of a step start, and where they do on a narrow terminal.
const NOTE_COLUMN: usize = 39;
const NARROW_NOTE_COLUMN: usize = 6;

/// A terminal with fewer columns has no room for notes beside the steps.
const WIDE: usize = 100;

/// The result, who may authenticate, and the steps, the deciding ones marked with `>`.
pub fn text(explanation: &Explanation) -> String {
    let Explanation {
        user,
        session,
        result,
        meaning,
        ..
    } = explanation;
    let subject = format!("{user}, {}", session.meaning());
    let mut text = format!(
        "{}: {},{}",
        paint(BOLD, &subject),
        paint(style_of(result).bold(), result),
        beside_or_below(subject.width() + result.len() + 3, 2, PLAIN, meaning)
    );
    if !explanation.authenticators.is_empty() || explanation.authenticators_note.is_some() {
        const LABEL: &str = "  Who may authenticate:";
        let names = Some(explanation.authenticators.join(", ")).filter(|names| !names.is_empty());
        let names = names.as_deref().unwrap_or("undetermined");
        text.extend([LABEL, &beside_or_below(LABEL.len(), 4, BOLD, names)]);
        text.extend(
            explanation
                .authenticators_note
                .iter()
                .map(|note| paragraph(4, FAINT, note)),
        );
    }
    text + "\n" + &steps(explanation)
}

/// Ends a line of `taken` columns with `text`, or puts it below at `indent` if it does not fit.
fn beside_or_below(taken: usize, indent: usize, style: Style, text: &str) -> String {
    match output::width() {
        Some(width) if taken + 1 + text.width() > width => {
            format!("\n{}", paragraph(indent, style, text))
        }
        _ => format!(" {}\n", paint(style, text)),
    }
}

/// The steps alone.
pub fn steps(explanation: &Explanation) -> String {
    let indent = match output::width() {
        Some(width) if width < WIDE => NARROW_NOTE_COLUMN,
        _ => NOTE_COLUMN,
    };
    let last_column = |style, text: &str| match indent {
        NOTE_COLUMN if style == FAINT => {
            paragraph(indent, style, text).replacen(&" ".repeat(indent), " ", 1)
        }
        _ => beside_or_below(NOTE_COLUMN - 1, NARROW_NOTE_COLUMN, style, text),
    };
    let mut text = String::new();
    for step in &explanation.steps {
        let (mark, style) = if step.decides {
            ('>', BOLD)
        } else {
            (' ', PLAIN)
        };
        let result = step.result.unwrap_or_default();
        let head = format!(
            "{mark} {}  {}",
            paint(style, format!("{:16}", step.kind.label())),
            paint(style_of(result), format!("{result:15}"))
        );
        text += &match &step.location {
            Some(location) => format!(
                "  {head} {}{}",
                last_column(PLAIN, &location.to_string()),
                paragraph(indent, FAINT, &step.note)
            ),
            None => format!("  {head} {}", last_column(FAINT, &step.note)),
        };
    }
    text
}
