//! Making a file that polkit could read of a build system's template, with the same line numbers.
//!
//! A placeholder is `@NAME@`, or CMake's `${NAME}` in upper case. Where any text is allowed it stays,
//! and so counts as a name of its own.

use super::Kind;
use crate::text::line_at;

pub struct Filled {
    pub text: String,
    /// The lines and placeholders that stand for code or for a result.
    pub unknown: Vec<(usize, String)>,
}

/// The placeholder that `text` starts with.
fn leading(text: &str) -> Option<&str> {
    let (start, end) = [("@", '@'), ("${", '}')]
        .into_iter()
        .find(|(it, _)| text.starts_with(it))?;
    let (name, _) = text.get(start.len()..)?.split_once(end)?;
    let is_allowed =
        |c: char| c == '_' || c.is_ascii_alphanumeric() && (end == '@' || !c.is_ascii_lowercase());
    (!name.is_empty() && name.chars().all(is_allowed))
        .then(|| text.get(..start.len() + name.len() + 1))?
}

pub fn has_placeholder(text: &str) -> bool {
    (text.char_indices()).any(|(at, _)| text.get(at..).and_then(leading).is_some())
}

pub fn fill(kind: Kind, template: &str) -> Filled {
    // intltool marks the elements to translate with an underscore.
    let template = &match kind {
        Kind::Policy => template.replace("<_", "<").replace("</_", "</"),
        _ => template.to_owned(),
    };
    let (mut text, mut unknown, mut rest) = (String::new(), Vec::new(), template.as_str());
    let mut script = ScriptPosition::default();
    while let Some(c) = rest.chars().next() {
        let Some(placeholder) = leading(rest) else {
            script.pass(c, &text);
            text.push(c);
            rest = rest.get(c.len_utf8()..).unwrap_or_default();
            continue;
        };
        rest = rest.get(placeholder.len()..).unwrap_or_default();
        let line = text.rsplit('\n').next().unwrap_or_default().trim();
        let is_alone = line.is_empty() && rest.lines().next().is_none_or(|it| it.trim().is_empty());
        let tag = text.rsplit('<').next().unwrap_or_default().trim_end();
        let stand_in = match kind {
            Kind::Rules if !script.is_in_code() => None,
            _ if is_alone && !tag.starts_with("!--") => Some(String::new()),
            Kind::Rules => {
                // The analysis takes a helper's output as any value.
                let any = format!("polkit.spawn(['{placeholder}'])");
                match text.ends_with('.') {
                    true => text.pop().map(|_| format!("[{any}]")),
                    false => Some(any),
                }
            }
            Kind::Policy if tag.starts_with("allow_") && tag.ends_with('>') => {
                Some("auth_admin".into())
            }
            Kind::Pkla if line.starts_with("Result") => Some("auth_admin".into()),
            Kind::Pkla if line.ends_with(['=', ';']) && line.starts_with("Identity") => {
                text.push_str("unix-group:");
                None
            }
            _ => None,
        };
        if stand_in.is_some() {
            unknown.push((line_at(text.as_bytes(), text.len()), placeholder.to_owned()));
        } else if rest.starts_with('/') && text.ends_with(['"', '\'', '>']) {
            text.push('/');
        }
        text += stand_in.as_deref().unwrap_or(placeholder);
    }
    Filled { text, unknown }
}

/// Where in JavaScript the text so far ends.
#[derive(Default)]
struct ScriptPosition {
    /// What ends the string, comment or regular expression that is open.
    closer: Option<&'static str>,
    is_escaped: bool,
}

impl ScriptPosition {
    fn is_in_code(&self) -> bool {
        self.closer.is_none()
    }

    /// Moves past `c`, which follows `before`.
    fn pass(&mut self, c: char, before: &str) {
        let is_escaped = std::mem::take(&mut self.is_escaped);
        let follows_slash = before.ends_with('/');
        self.closer = match (self.closer, c) {
            (None | Some("/"), '/')
                if follows_slash && !before.ends_with("\\/") && !before.ends_with("*/") =>
            {
                Some("\n")
            }
            (None | Some("/"), '*') if follows_slash && !before.ends_with("\\/") => Some("*/"),
            (None, '"') => Some("\""),
            (None, '\'') => Some("'"),
            (None, '/') if before.trim_end().ends_with(['(', '=', ',', '!', '&', '|']) => Some("/"),
            (Some("*/"), '/') if before.ends_with('*') => None,
            (Some("*/"), _) => Some("*/"),
            (Some(_), '\n') => None,
            (Some(closer), '\\') => {
                self.is_escaped = !is_escaped;
                Some(closer)
            }
            (Some(closer), _) if !is_escaped && closer.starts_with(c) => None,
            (closer, _) => closer,
        };
    }
}
