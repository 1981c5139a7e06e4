//! Putting text into HTML.

use std::collections::HashMap;
use std::fmt::{self, Display, Write};

use crate::text::printable;

/// Displays as an element's text or a quoted attribute, whatever it holds. Characters that hide or
/// reorder text are spelt out, as on a terminal.
pub struct Escaped<T>(pub T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in printable(&self.0.to_string()).chars() {
            match c {
                '&' => f.write_str("&amp;"),
                '<' => f.write_str("&lt;"),
                '>' => f.write_str("&gt;"),
                '"' => f.write_str("&quot;"),
                '\'' => f.write_str("&#39;"),
                _ => f.write_char(c),
            }?;
        }
        Ok(())
    }
}

/// As [`Escaped`], for a message in which backticks enclose code.
pub struct Prose<'a>(pub &'a str);

impl Display for Prose<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        while let Some((before, after)) = rest.split_once('`')
            && let Some((code, after)) = after.split_once('`')
        {
            write!(f, "{}<code>{}</code>", Escaped(before), Escaped(code))?;
            rest = after;
        }
        Escaped(rest).fmt(f)
    }
}

/// A result's word in its colour.
pub fn badge(word: &'static str) -> String {
    format!(r#"<span class="badge {word}">{word}</span>"#)
}

/// The markup of each item, in a row.
pub fn each<T>(items: impl IntoIterator<Item = T>, markup: impl FnMut(T) -> String) -> String {
    items.into_iter().map(markup).collect()
}

/// Pieces of markup, each kept once and known by its position.
#[derive(Default)]
pub struct MarkupPool {
    positions: HashMap<String, usize>,
}

impl MarkupPool {
    pub fn add(&mut self, markup: String) -> usize {
        let next = self.positions.len();
        *self.positions.entry(markup).or_insert(next)
    }

    pub fn into_pieces(self) -> Vec<String> {
        let mut pieces: Vec<_> = self.positions.into_iter().collect();
        pieces.sort_unstable_by_key(|&(_, position)| position);
        pieces.into_iter().map(|(markup, _)| markup).collect()
    }
}
