//! Keeping the columns of a profile when lines are changed or added.

use std::ops::Range;

use unicode_width::UnicodeWidthChar;

use super::Statement;
use crate::text::is_blank;

/// `line` with the values of `statement` in place of the span `values`. A comment that stands in
/// a column stays in it if it can.
pub fn with_values(line: &str, values: Range<usize>, statement: &Statement) -> String {
    let (before, after) = (
        line.get(..values.start).unwrap_or_default(),
        line.get(values.end..).unwrap_or_default(),
    );
    let changed = format!("{before}{:#}", statement.values);
    let comment = after.trim_start_matches(is_blank);
    let through_gap = line.get(..line.len() - comment.len()).unwrap_or_default();
    match comment.is_empty() || comment == after {
        true => changed + after,
        false => pad_like(changed, through_gap) + comment,
    }
}

/// `statement` with the indent and value column of a line that has `model` before its values.
pub fn like(model: &str, statement: &Statement) -> String {
    let indent: String = model
        .chars()
        .take_while(|c| matches!(c, ' ' | '\t'))
        .collect();
    format!(
        "{}{:#}",
        pad_like(indent + &statement.head(), model),
        statement.values
    )
}

/// Ends `text` with a gap of the kind that `model` ends with, up to the same column if it is wide.
fn pad_like(mut text: String, model: &str) -> String {
    let gap = model
        .get(model.trim_end_matches(is_blank).len()..)
        .unwrap_or_default();
    let filler = if gap.contains('\t') { '\t' } else { ' ' };
    text.push(filler);
    while gap != " " && width(&text) < width(model) {
        text.push(filler);
    }
    text
}

fn width(text: &str) -> usize {
    text.chars().fold(0, |column, c| {
        if c == '\t' {
            (column / 8 + 1) * 8
        } else {
            column + c.width().unwrap_or(0)
        }
    })
}
