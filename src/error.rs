//! Located diagnostics, and the error that carries them.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;

use crate::text::printable;

/// The result of a library call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file, by its path inside the root, and a line of it where one applies.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(crate) struct Location {
    pub file: Arc<str>,
    pub line: Option<usize>,
}

impl Location {
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self {
            file: path.as_ref().to_string_lossy().into(),
            line: None,
        }
    }

    /// A line, counted from 1, of the same file.
    pub fn at(&self, line: usize) -> Self {
        Self {
            file: self.file.clone(),
            line: Some(line),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.file))?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Error,
    Warning,
    Note,
}

/// One thing that is wrong: where, why, and how to mend it.
///
/// The texts are kept as given. Rendering escapes them, so they may quote anything.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub location: Option<Location>,
    /// The line itself, and the bytes of it that are at fault.
    pub excerpt: Option<Box<(String, Range<usize>)>>,
    /// May span several lines.
    pub help: Option<String>,
}

/// How many characters of a line are shown before and after the start of a fault.
const EXCERPT_REACH: usize = 160;

impl Diagnostic {
    pub fn new(severity: Severity, message: impl Into<String>) -> Self {
        Self {
            severity,
            message: message.into(),
            location: None,
            excerpt: None,
            help: None,
        }
    }

    pub fn error(message: impl Into<String>) -> Self {
        Self::new(Severity::Error, message)
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, message)
    }

    pub fn at(mut self, location: Location) -> Self {
        self.location = Some(location);
        self
    }

    /// Shows `line` with the bytes `span` of it underlined.
    pub fn quoting(mut self, line: &str, span: Range<usize>) -> Self {
        let (before, rest) = line.split_at_checked(span.start).unwrap_or(("", line));
        let (fault, after) = rest.split_at_checked(span.len()).unwrap_or((rest, ""));
        let skipped = before.chars().count().saturating_sub(EXCERPT_REACH);
        let shown = |text: &str, skip: usize| {
            let part: String = text.chars().skip(skip).take(EXCERPT_REACH).collect();
            printable(&part.replace('\t', " ")).into_owned()
        };
        let (before, fault) = (shown(before, skipped), shown(fault, 0));
        let span = before.len()..before.len() + fault.len();
        self.excerpt = Some(Box::new((before + &fault + &shown(after, 0), span)));
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Lays the diagnostic out for a terminal, under `code` if it has one.
    pub fn render(&self, code: Option<&str>, renderer: &Renderer) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Note => Level::NOTE,
        };
        let mut title = level.primary_title(printable(&self.message));
        if let Some(code) = code {
            title = title.id(code);
        }
        let mut group = Group::with_title(title);
        if let Some(location) = &self.location {
            let path = printable(&location.file);
            group = match (location.line, self.excerpt.as_deref()) {
                (Some(line), Some((text, span))) => {
                    let snippet = Snippet::source(text).line_start(line).path(path);
                    group.element(snippet.annotation(AnnotationKind::Primary.span(span.clone())))
                }
                (Some(line), None) => group.element(Origin::path(path).line(line)),
                (None, _) => group.element(Origin::path(path)),
            };
        }
        if let Some(help) = &self.help {
            let lines: Vec<_> = help.split('\n').map(printable).collect();
            group = group.element(Level::HELP.message(lines.join("\n")));
        }
        renderer
            .clone()
            .term_width(4 * EXCERPT_REACH)
            .render(&[group])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(None, &Renderer::plain()))
    }
}

/// Everything that was found wrong in one call.
///
/// Its `Display` form names, for each fault, the file, the line, the cause and the mend.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .diagnostics.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n\n"))]
pub struct Error {
    pub(crate) diagnostics: Vec<Diagnostic>,
}

impl Error {
    /// Fails with all of `diagnostics` if one of them is an error, and else hands them back.
    pub(crate) fn check(diagnostics: Vec<Diagnostic>) -> Result<Vec<Diagnostic>> {
        if diagnostics
            .iter()
            .any(|found| found.severity == Severity::Error)
        {
            return Err(Self { diagnostics });
        }
        Ok(diagnostics)
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self {
            diagnostics: vec![diagnostic],
        }
    }
}
