//! An explanation as text.

use crate::cli::output::{BOLD, FAINT, PLAIN, paint, style_of};
use crate::explain::explanation::Explanation;

/// The result, who may authenticate, and the steps, the deciding ones marked with `>`.
pub fn text(explanation: &Explanation) -> String {
    let Explanation {
        user,
        session,
        result,
        meaning,
        ..
    } = explanation;
    let mut text = format!(
        "{}: {}, {meaning}\n",
        paint(BOLD, format!("{user}, {}", session.meaning())),
        paint(style_of(result).bold(), result)
    );
    if !explanation.authenticators.is_empty() || explanation.authenticators_note.is_some() {
        let names = Some(explanation.authenticators.join(", ")).filter(|names| !names.is_empty());
        text += &format!(
            "  Who may authenticate: {}\n",
            paint(BOLD, names.as_deref().unwrap_or("undetermined"))
        );
        text.extend(
            explanation
                .authenticators_note
                .iter()
                .map(|note| format!("    {}\n", paint(FAINT, note))),
        );
    }
    text + "\n" + &steps(explanation)
}

/// The steps alone.
pub fn steps(explanation: &Explanation) -> String {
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
                "  {head}  {location}\n{:39}{}\n",
                "",
                paint(FAINT, &step.note)
            ),
            None => format!("  {head}  {}\n", paint(FAINT, &step.note)),
        };
    }
    text
}
