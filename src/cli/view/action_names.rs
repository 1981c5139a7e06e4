//! Naming many actions in a few lines.

use std::collections::BTreeMap;

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use crate::cli::output::{BOLD, FAINT, Table, paint, width};
use crate::text::on_one_line;

/// So many actions get a line each, with their descriptions.
pub const MOST_DESCRIBED: usize = 4;

/// The prefixes that are named before shorter ones stand for the rest.
const MOST_PREFIXES: usize = 10;

/// The width of a column of names. Two fit a terminal of 80.
const COLUMN: usize = 38;

/// The lines that say which `actions`, each an id and a description, the lines below are about.
pub fn heading(indent: usize, actions: &[(&str, &str)]) -> String {
    if actions.len() > MOST_DESCRIBED {
        let ids = Vec::from_iter(actions.iter().map(|&(id, _)| id));
        return by_prefix(indent, BOLD, &ids);
    }
    let line = |&(id, description): &(&str, &str)| {
        let mut table = Table::default();
        table.row([(BOLD, id), (FAINT, &on_one_line(description))]);
        table.render_hanging(indent, indent + 6)
    };
    actions.iter().map(line).collect()
}

/// Lines in which each of `ids` is named, or is counted under a prefix: "11 of org.example.*".
pub fn by_prefix(indent: usize, style: Style, ids: &[&str]) -> String {
    let (names, mut text) = (names(ids), String::new());
    let mut names = names.iter().peekable();
    while let Some(first) = names.next() {
        text += &format!("{:indent$}{}", "", paint(style, first));
        let room = width().unwrap_or(80).saturating_sub(indent + COLUMN);
        if let Some(second) = names.next_if(|it| first.width() + 2 <= COLUMN && it.width() <= room)
        {
            text += &(" ".repeat(COLUMN - first.width()) + &paint(style, second));
        }
        text += "\n";
    }
    text
}

fn names(ids: &[&str]) -> Vec<String> {
    if ids.len() <= 2 * MOST_DESCRIBED {
        return ids.iter().map(ToString::to_string).collect();
    }
    let (mut rest, mut names) = (ids.to_vec(), Vec::new());
    for (parts, most) in [(3, MOST_PREFIXES), (2, 3), (1, 2), (0, 1)] {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for id in rest.drain(..) {
            groups.entry(prefix(id, parts)).or_default().push(id);
        }
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|(_, ids)| std::cmp::Reverse(ids.len()));
        let others = groups.split_off(most.min(groups.len()));
        rest.extend(others.into_iter().flat_map(|(_, ids)| ids));
        groups.sort_by_key(|&(prefix, _)| prefix);
        let more = if names.is_empty() { "" } else { " more" };
        names.extend(groups.into_iter().map(|(prefix, ids)| match ids[..] {
            [id] => id.to_owned(),
            _ => format!("{}{more} of {prefix}*", ids.len()),
        }));
    }
    names
}

/// Up to `parts` parts of `id`, each with its dot.
fn prefix(id: &str, parts: usize) -> &str {
    let dots = id.match_indices('.').take(parts);
    let end = dots.last().map_or(0, |(dot, _)| dot + 1);
    id.get(..end).unwrap_or_default()
}
