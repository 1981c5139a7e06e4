//! Wrapping prose to a width, without breaking text that a user is meant to copy.

use unicode_width::UnicodeWidthStr;

use crate::text::printable;

/// Lines are not made shorter than this, however narrow the terminal is.
pub const LEAST_WIDTH: usize = 30;

/// How the commands that messages suggest begin.
const COPIED: [&str; 6] = [
    "polkit-privs ",
    "set_polkit_default_privs ",
    "systemctl ",
    "chmod ",
    "chown ",
    "chgrp ",
];

/// The pieces of `text` between which a line may break: its words, but quoted text counts as one,
/// and so does a command from its start, or from the colon before it, to the end.
pub fn units(text: &str) -> impl Iterator<Item = &str> {
    let (mut rest, mut is_after_colon) = (text, true);
    std::iter::from_fn(move || {
        let is_command = is_after_colon && COPIED.iter().any(|start| rest.starts_with(start));
        let mut quote = None;
        let ends_unit = |&(at, c): &(usize, char)| {
            let is_closed = || rest.get(at + 1..).is_some_and(|after| after.contains(c));
            match quote {
                Some(open) if open == c => quote = None,
                None if matches!(c, '`' | '"') && is_closed() => quote = Some(c),
                _ => {}
            }
            c == ' ' && quote.is_none() && !is_command
        };
        let end = rest.char_indices().find(ends_unit);
        let (unit, after) = rest.split_at(end.map_or(rest.len(), |(at, _)| at));
        let is_over = rest.is_empty();
        (rest, is_after_colon) = (after.get(1..).unwrap_or_default(), unit.ends_with(':'));
        (!is_over).then_some(unit)
    })
}

/// `text` in lines of at most `width` columns, or in one line if there is no width. A unit that is
/// wider gets a line to itself.
pub fn lines(text: &str, width: Option<usize>) -> Vec<String> {
    let width = width.map(|width| width.max(LEAST_WIDTH));
    let Some(width) = width.filter(|&width| text.width() > width) else {
        return vec![text.to_owned()];
    };
    let mut lines: Vec<String> = Vec::new();
    for unit in units(text) {
        match lines.last_mut() {
            Some(line) if line.width() + 1 + unit.width() <= width => line.extend([" ", unit]),
            _ => lines.push(unit.to_owned()),
        }
    }
    lines
}

/// The [`lines`] of a help text, made printable. What follows a line that ends in a colon is a list
/// of lines to copy, which stay whole.
pub fn help(text: &str, mut width: Option<usize>) -> Vec<String> {
    let mut wrapped = Vec::new();
    for line in text.split('\n') {
        wrapped.extend(lines(&printable(line), width));
        width = width.filter(|_| !line.ends_with(':'));
    }
    wrapped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_characters_count_as_two_columns() {
        let text = ["管理者管理者"; 4].join(" ");
        assert_eq!(lines(&text, Some(30)), ["管理者管理者 管理者管理者"; 2]);
        assert_eq!(lines(&text, None), [text]);
    }

    #[test]
    fn quoted_text_commands_and_listed_lines_stay_whole() {
        let line = "unix-group:staff org.example.disks.mount inherit:inherit:yes";
        let command = format!("polkit-privs set {line}");
        let text = format!("with `{line}`, run: {command}\nor add:\n{line}");
        let quoted = format!("`{line}`,");
        assert_eq!(
            help(&text, Some(30)),
            ["with", &quoted, "run:", &command, "or add:", line]
        );
    }

    #[test]
    fn a_quote_that_is_never_closed_does_not_stop_the_wrapping() {
        assert_eq!(units("a \"b c").collect::<Vec<_>>(), ["a", "\"b", "c"]);
    }
}
