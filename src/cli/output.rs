//! Writing to the terminal. Colour is dropped for pipes and under `NO_COLOR`.

use std::fmt::Display;
use std::io::{self, Write};

use annotate_snippets::Renderer;
use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::error::{Diagnostic, Result};
use crate::system::fault::describe;
use crate::text::printable;

pub const BOLD: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();
pub const PLAIN: Style = Style::new();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const RED: Style = AnsiColor::Red.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();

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
        _ => Ok(()),
    }
}

/// As [`print`], for a change that has been made and must not be reported as failed.
pub fn announce(text: &str) {
    let _ = print(text);
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value)
        .map_err(|error| Diagnostic::error(format!("cannot write JSON: {error}")))?;
    // JSON lets through some characters that steer a terminal. Outside strings there are none.
    let mut text = String::with_capacity(json.len() + 1);
    for c in json.chars() {
        match c != '\n' && crate::text::is_unprintable(c) {
            true => text.push_str(&format!("\\u{:04x}", u32::from(c))),
            false => text.push(c),
        }
    }
    print(&(text + "\n"))
}

/// Shows diagnostics on standard error.
pub fn report<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) {
    for diagnostic in diagnostics {
        let gap = if diagnostic.location.is_some() {
            "\n\n"
        } else {
            "\n"
        };
        tell(&(diagnostic.render(None, &Renderer::styled()) + gap));
    }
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

    pub fn render(&self, indent: usize) -> String {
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
            let mut gap = indent;
            for ((style, cell), width) in row.iter().zip(&widths) {
                if !cell.is_empty() {
                    text.extend([
                        " ".repeat(std::mem::take(&mut gap)),
                        format!("{style}{cell}{style:#}"),
                    ]);
                }
                gap += width - cell.width() + 2;
            }
            text.push('\n');
        }
        text
    }
}
