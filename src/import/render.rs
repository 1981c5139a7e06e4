//! The text of an import, ready to be appended to a local file.

use std::collections::HashMap;

use unicode_width::UnicodeWidthStr;

use super::findings::Findings;
use crate::authority::local::LocalAuthority;
use crate::profile::{Administrators, Entry};
use crate::text::printable;

/// Characters of a comment; the files that it quotes may have lines of any length.
const COMMENT_LENGTH: usize = 400;

/// Columns up to which values are aligned.
const ALIGNED_WIDTH: usize = 100;

pub fn text(
    local: &LocalAuthority,
    lines: &[Entry],
    exceptions: &[Entry],
    administrators: Option<&Administrators>,
    findings: &Findings,
) -> String {
    let sections: HashMap<_, _> = local
        .entries()
        .iter()
        .map(|entry| (&entry.location, &entry.section))
        .collect();
    let mut blocks = Vec::new();
    if !lines.is_empty() {
        blocks.push(comment(
            "Imported from .pkla files. Keep the order: the last matching line wins.",
        ));
    }
    for lines in lines.chunk_by(|a, b| a.location == b.location) {
        let source = lines
            .first()
            .and_then(|line| sections.get_key_value(&line.location));
        let title = source.map(|(location, section)| comment(&format!("{section} ({location})")));
        blocks.push(title.unwrap_or_default() + &aligned(lines));
    }
    if !exceptions.is_empty() {
        blocks.push(
            comment("Users for whom the lines above differ from the .pkla files")
                + &aligned(exceptions),
        );
    }
    blocks.extend(administrators.map(|line| {
        format!(
            "{}{line}\n",
            comment(&format!("AdminIdentities ({})", line.location))
        )
    }));
    let losses = findings.losses().map(|loss| {
        let place = loss
            .location
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        comment(&format!("Not carried over: {place}: {}", loss.message))
    });
    blocks.extend(Some(losses.collect::<String>()).filter(|losses| !losses.is_empty()));
    blocks.join("\n")
}

fn comment(text: &str) -> String {
    let text: String = text.chars().take(COMMENT_LENGTH).collect();
    format!("# {}\n", printable(&text))
}

fn aligned(lines: &[Entry]) -> String {
    let heads: Vec<_> = lines.iter().map(|line| line.head()).collect();
    let width = heads
        .iter()
        .map(|head| head.width())
        .filter(|&width| width <= ALIGNED_WIDTH)
        .max()
        .unwrap_or(0);
    let line = |(head, line): (&String, &Entry)| {
        let padding = " ".repeat(width.saturating_sub(head.width()));
        format!("{head}{padding}  {:#}\n", line.values)
    };
    heads.iter().zip(lines).map(line).collect()
}
