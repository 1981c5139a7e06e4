//! Located diagnostics, and the error that carries them.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::{Deserialize, Serialize};

use crate::text::printable;
use crate::wrap;

/// The result of a library call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file, by its path inside the root, and a line of it where one applies.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Error,
    Warning,
    Note,
}

/// The cause of an [`Error`], for callers that handle some causes themselves.
///
/// A later version may add kinds, and give one of them to an error that is now [`Self::Other`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file has content that cannot be used, such as a syntax error, or is not a regular file.
    InvalidFile,
    /// A user other than root can write an input file or a directory above it.
    UnsafePermissions,
    /// This process may not read or write a file.
    PermissionDenied,
    /// Reading or writing a file failed for another reason, such as a full disk.
    Io,
    /// The change would break the host's expectations.
    ExpectationFailed,
    /// The action is not registered.
    UnknownAction,
    /// The user has no account.
    UnknownUser,
    /// None of the above.
    Other,
}

/// One thing that is wrong: where, why, and how to fix it.
///
/// The texts are kept as given. Rendering escapes them, so they may quote anything.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub location: Option<Location>,
    /// The line itself, and the bytes of it that are at fault.
    pub excerpt: Option<Box<(String, Range<usize>)>>,
    /// May span several lines. Those after a line that ends in a colon are never wrapped.
    pub help: Option<String>,
    /// `None` for [`ErrorKind::InvalidFile`] if there is a location, and else [`ErrorKind::Other`].
    pub kind: Option<ErrorKind>,
    /// That of the finding which it tells of.
    pub code: Option<Box<str>>,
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
            kind: None,
            code: None,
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

    pub fn of_kind(mut self, kind: ErrorKind) -> Self {
        self.kind = Some(kind);
        self
    }

    /// Whether both say the same of different things: their messages differ only in quoted text,
    /// ids, paths and numbers. Errors are never alike, as each has to be fixed.
    pub fn is_like(&self, other: &Self) -> bool {
        fn wording(message: &str) -> impl Iterator<Item = &str> {
            let is_name = |word: &str| {
                (word.trim_end_matches(['.', ',', ':', ';']))
                    .contains(|c: char| c.is_ascii_digit() || "`./:".contains(c))
            };
            wrap::units(message).map(move |word| if is_name(word) { "" } else { word })
        }
        self.severity == other.severity
            && self.severity != Severity::Error
            && wording(&self.message).eq(wording(&other.message))
    }

    /// The location and the message in one line.
    pub fn summary(&self) -> String {
        let message = printable(&self.message);
        match &self.location {
            Some(location) => format!("{location}: {message}"),
            None => message.into_owned(),
        }
    }

    /// Lays the diagnostic out, and wraps it to `width` if one is given.
    pub fn render(&self, renderer: &Renderer, width: Option<usize>) -> String {
        self.render_under(None, renderer, width)
    }

    /// The same with a short first line and a note in place of the message, if `parts` has them.
    pub fn render_under(
        &self,
        parts: Option<(&str, &str)>,
        renderer: &Renderer,
        width: Option<usize>,
    ) -> String {
        let code = self.code.as_deref();
        let room = |margin: usize| width.map(|width| width.saturating_sub(margin));
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Note => Level::NOTE,
        };
        let label = "warning: ".len() + code.map_or(0, |code| code.len() + "[]".len());
        let message = wrap::lines(
            &printable(parts.map_or(&self.message, |it| it.0)),
            room(label),
        )
        .join("\n");
        // Only a secondary title may hold line breaks; it is not made bold.
        let mut title = match message.contains('\n') {
            true => level.secondary_title(message),
            false => level.primary_title(message),
        };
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
        let line = self.location.as_ref().and_then(|location| location.line);
        let margin = line.unwrap_or(0).to_string().len() + " = help: ".len();
        if let Some((_, note)) = parts {
            let note = wrap::lines(&printable(note), room(margin));
            group = group.element(Level::NOTE.message(note.join("\n")));
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(wrap::help(help, room(margin)).join("\n")));
        }
        renderer
            .clone()
            .term_width(width.unwrap_or(4 * EXCERPT_REACH))
            .render(&[group])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain(), None))
    }
}

/// Everything that was found wrong in one call.
///
/// Its `Display` form names, for each fault, the file, the line, the cause and the fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", .diagnostics.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n\n"))]
pub struct Error {
    pub(crate) diagnostics: Vec<Diagnostic>,
}

impl Error {
    /// The cause of the first fault.
    pub fn kind(&self) -> ErrorKind {
        match self.errors().next() {
            Some(Diagnostic {
                kind: Some(kind), ..
            }) => *kind,
            Some(first) if first.location.is_some() => ErrorKind::InvalidFile,
            _ => ErrorKind::Other,
        }
    }

    /// The same with one more diagnostic at its end.
    pub(crate) fn with(mut self, diagnostic: Diagnostic) -> Self {
        self.diagnostics.push(diagnostic);
        self
    }

    /// The diagnostics without the warnings and notes.
    pub(crate) fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        (self.diagnostics.iter()).filter(|found| found.severity == Severity::Error)
    }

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
