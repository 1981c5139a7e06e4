//! Writing to the terminal. Colour is dropped for pipes and under `NO_COLOR`.
//!
//! Prose is wrapped, and like warnings are grouped, only on a terminal. A program that reads our
//! output gets each message on one line, and each diagnostic in full.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::fd::AsFd;

use annotate_snippets::Renderer;
use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::error::{Diagnostic, Result};
use crate::system::fault::describe;
use crate::system::terminal;
use crate::text::printable;
use crate::wrap;

pub const BOLD: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();
pub const PLAIN: Style = Style::new();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const RED: Style = AnsiColor::Red.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();

/// How many diagnostics are listed below one that they are like.
pub const MOST_ALIKE: usize = 8;

/// The colour of a result's word.
pub fn style_of(word: &str) -> Style {
    match word {
        "yes" => GREEN,
        "no" => RED,
        "undetermined" => AnsiColor::Magenta.on_default(),
        _ if word.starts_with("auth_") => YELLOW,
        _ => PLAIN,
    }
}

/// `text` made safe for a terminal, in `style`.
pub fn paint(style: Style, text: impl Display) -> String {
    format!("{style}{}{style:#}", printable(&text.to_string()))
}

/// Writes a command's result, in which all text from files has been through [`paint`] or
/// [`printable`]. A reader that has gone is no error.
pub fn print(text: &str) -> Result<()> {
    print_part(text).map(drop)
}

/// As [`print`], and tells whether anybody still reads.
pub fn print_part(text: &str) -> Result<bool> {
    let mut stdout = io::stdout().lock();
    let written = match AutoStream::choice(&stdout) {
        ColorChoice::Never if text.contains('\x1b') => {
            stdout.write_all(anstream::adapter::strip_str(text).to_string().as_bytes())
        }
        _ => stdout.write_all(text.as_bytes()),
    };
    match written.and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Diagnostic::error(format!(
            "cannot write the output: {}",
            describe(&error)
        ))
        .help("check where it is redirected to")
        .into()),
        written => Ok(written.is_ok()),
    }
}

/// As [`print`], for a change that has been made and must not be reported as failed.
pub fn announce(text: &str) {
    let _ = print(text);
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(&json_text(value)?)
}

pub fn json_text(value: &impl Serialize) -> Result<String> {
    safe_json(serde_json::to_string_pretty(value))
}

pub fn json_line(value: &impl Serialize) -> Result<String> {
    safe_json(serde_json::to_string(value))
}

fn safe_json(json: serde_json::Result<String>) -> Result<String> {
    let json = json.map_err(|error| Diagnostic::error(format!("cannot write JSON: {error}")))?;
    // JSON lets through some characters that steer a terminal. Outside strings there are none.
    let mut text = String::with_capacity(json.len() + 1);
    for c in json.chars() {
        match c != '\n' && crate::text::is_unprintable(c) {
            true => text.push_str(&format!("\\u{:04x}", u32::from(c))),
            false => text.push(c),
        }
    }
    Ok(text + "\n")
}

/// The columns of the terminal that `stream` is; `None` if it is none.
fn width_of(stream: impl AsFd) -> Option<usize> {
    let reported = Some(terminal::columns(stream)?).filter(|&columns| columns > 0);
    let named = || std::env::var("COLUMNS").ok()?.parse().ok();
    Some(reported.or_else(named).unwrap_or(80))
}

/// The columns of standard output, if it is a terminal.
pub fn width() -> Option<usize> {
    width_of(io::stdout())
}

/// Prose for standard output, as whole lines that start at the column `indent`.
pub fn paragraph(indent: usize, style: Style, text: &str) -> String {
    hanging(indent, indent, style, text)
}

/// As [`paragraph`], where the lines after the first start at the column `further`.
pub fn hanging(indent: usize, further: usize, style: Style, text: &str) -> String {
    let room = |indent| width().map(|width| width.saturating_sub(indent));
    let text = printable(text);
    let first = wrap::lines(&text, room(indent)).into_iter().next();
    let first = first.unwrap_or_default();
    let rest = text.get(first.len() + 1..).filter(|it| !it.is_empty());
    let rest = rest
        .into_iter()
        .flat_map(|it| wrap::lines(it, room(further)));
    (std::iter::once((indent, first)).chain(rest.map(|line| (further, line))))
        .map(|(indent, line)| format!("{:indent$}{}\n", "", paint(style, line)))
        .collect()
}

/// Shows diagnostics on standard error.
pub fn report<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) {
    let mut pending: Vec<_> = diagnostics.into_iter().collect();
    if pending.is_empty() {
        return;
    }
    let width = width_of(io::stderr());
    pending.reverse();
    while let Some(first) = pending.pop() {
        let mut text = first.render(&Renderer::styled(), width) + "\n";
        if let Some(width) = width {
            let mut alike: Vec<_> =
                (pending.extract_if(.., |other| first.is_like(other))).collect();
            alike.reverse();
            text += &list_alike(first, &alike, width);
        }
        tell(&(text + if first.location.is_some() { "\n" } else { "" }));
    }
}

/// The short form of the diagnostics that are like `first`. Help is left out where it is the same.
pub fn list_alike(first: &Diagnostic, alike: &[&Diagnostic], width: usize) -> String {
    if alike.is_empty() {
        return String::new();
    }
    let room = Some(width.saturating_sub(4));
    let mut text = format!(
        "  {}\n",
        paint(BOLD, format!("{} more like this:", alike.len()))
    );
    let mut add = |lines: Vec<String>| text += &format!("  - {}\n", lines.join("\n    "));
    for other in alike.iter().take(MOST_ALIKE) {
        let mut lines = wrap::lines(&other.summary(), room);
        if let Some(help) = other.help.as_ref().filter(|_| other.help != first.help) {
            lines.extend(wrap::help(&format!("help: {help}"), room));
        }
        add(lines);
    }
    if alike.len() > MOST_ALIKE {
        let rest = alike.len() - MOST_ALIKE;
        let hint = format!("and {rest} more; through a pipe, as with `2>&1 | less`, all are shown");
        add(wrap::lines(&hint, room));
    }
    text
}

/// Writes to standard error.
pub fn tell(text: &str) {
    let _ = anstream::stderr().write_all(text.as_bytes());
}

/// Text in aligned columns.
#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<(Style, String)>>,
}

impl Table {
    pub fn row<T: Display>(&mut self, cells: impl IntoIterator<Item = (Style, T)>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|(style, text)| (style, printable(&text.to_string()).into_owned()))
                .collect(),
        );
    }

    /// On a terminal the last cell of a row is wrapped, or goes below the others if it has no room.
    pub fn render(&self, indent: usize) -> String {
        self.render_hanging(indent, indent + 2)
    }

    /// The same, where a cell that goes below the others starts at the column `below`.
    pub fn render_hanging(&self, indent: usize, below: usize) -> String {
        let terminal = width();
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let width = |column| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|(_, text): &(_, String)| text.width())
                .max()
        };
        let widths: Vec<_> = (0..columns).filter_map(width).collect();
        let mut text = String::new();
        for row in &self.rows {
            let (mut gap, mut start, mut end) = (indent, indent, "\n".to_owned());
            for (number, ((style, cell), width)) in row.iter().zip(&widths).enumerate() {
                let is_last = number + 1 == row.len() && (number > 0 || cell.contains(' '));
                let widest = || {
                    wrap::units(cell)
                        .map(|it| it.width())
                        .fold(wrap::LEAST_WIDTH, usize::max)
                };
                match terminal.filter(|&columns| is_last && start + cell.width() > columns) {
                    Some(columns) if number == 0 || start + widest() <= columns => {
                        end = " ".repeat(gap) + paragraph(start, *style, cell).trim_start();
                    }
                    Some(_) => end += &paragraph(below, *style, cell),
                    None if cell.is_empty() => {}
                    None => text.extend([
                        " ".repeat(std::mem::take(&mut gap)),
                        format!("{style}{cell}{style:#}"),
                    ]),
                }
                gap += width - cell.width() + 2;
                start += width + 2;
            }
            text += &end;
        }
        text
    }
}
