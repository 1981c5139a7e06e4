//! What a shell would assign, as far as that can be known without one.

use std::collections::HashMap;
use std::ops::Range;

use super::shell::{self, Command, Part, Word, name_length};
use super::{MODE, PATH, PROFILES, VARIABLES};
use crate::error::{Diagnostic, Location, Severity};
use crate::limits;
use crate::text::is_blank;

pub struct Variable {
    /// `None` if it would take a shell to know.
    pub value: Option<String>,
    /// The last assignment.
    pub span: Range<usize>,
}

/// The assignments of the file, carried out.
pub struct Script<'a> {
    text: &'a str,
    pub variables: HashMap<&'a str, Variable>,
    /// The bytes in all values so far, which `$NAME` could otherwise double with each line.
    expanded: usize,
    pub diagnostics: Vec<Diagnostic>,
}

impl<'a> Script<'a> {
    pub fn read(text: &'a str) -> Self {
        let mut script = Self {
            text,
            variables: HashMap::new(),
            expanded: 0,
            diagnostics: Vec::new(),
        };
        for command in shell::commands(text) {
            script.run(&command);
            if script.diagnostics.len() >= limits::FAULTS_PER_FILE {
                script.diagnostics.push(
                    Diagnostic::error("too many faults; the rest of this file was not read")
                        .at(Location::file(PATH))
                        .help("check that it holds shell assignments"),
                );
                break;
            }
        }
        script
    }

    fn source(&self, word: &Word) -> &'a str {
        self.text.get(word.span.clone()).unwrap_or_default()
    }

    /// The name that `word` assigns to, and whether it appends.
    fn target(&self, word: &Word) -> Option<(&'a str, bool)> {
        let (name, rest) = self.source(word).split_at(name_length(self.source(word)));
        (!name.is_empty() && (rest.starts_with('=') || rest.starts_with("+=")))
            .then_some((name, rest.starts_with('+')))
    }

    fn run(&mut self, command: &Command) {
        let Some((first, others)) = command.words.split_first() else {
            return;
        };
        let declares = ["export", "readonly", "declare", "typeset"].contains(&self.source(first));
        let only_assigns = declares || command.words.iter().all(|word| self.target(word).is_some());
        let certain = !command.conditional && !command.broken;
        match self.source(first) {
            "unset" if certain => others
                .iter()
                .for_each(|word| _ = self.variables.remove(self.source(word))),
            "." | "source" => self.report(
                Severity::Warning,
                first.span.clone(),
                "this file is never executed, so the one that it includes is not read",
                format!("if {PROFILES} is set there, set it here instead"),
            ),
            _ if certain && !only_assigns && self.assign_spaced(command) => {}
            _ => {
                for word in &command.words {
                    match self.target(word) {
                        Some((name, appends)) => {
                            self.assign(name, appends, word, command, only_assigns)
                        }
                        None if declares && certain => {}
                        None => self.check_mention(word),
                    }
                    self.check_swallowed(word, only_assigns && !command.broken);
                }
            }
        }
    }

    fn assign(
        &mut self,
        name: &'a str,
        appends: bool,
        word: &Word,
        command: &Command,
        only_assigns: bool,
    ) {
        let before = self
            .variables
            .get(name)
            .filter(|_| appends)
            .map_or(Some(String::new()), |variable| variable.value.clone());
        let value = match () {
            () if command.broken => Err((
                "has a quote that is never closed".to_owned(),
                format!("close it, as in {name}=\"...\""),
            )),
            () if command.conditional => Err((
                "is set in a way that takes a shell to follow".to_owned(),
                "set it on a line of its own, outside any condition".to_owned(),
            )),
            () if !only_assigns => Err((
                "is followed by more words, which a shell would run as a command".to_owned(),
                format!("put the whole value in quotes, as in {name}=\"standard local\""),
            )),
            () => self.expand(word).map(|text| {
                text.split_once('=')
                    .map(|(_, value)| value.to_owned())
                    .unwrap_or_default()
            }),
        };
        let value = value
            .map(|value| before.map(|before| before + &value))
            .unwrap_or_else(|(cause, help)| {
                if VARIABLES.contains(&name) {
                    self.report(
                        Severity::Error,
                        word.span.clone(),
                        format!("{name} {cause}"),
                        help,
                    );
                }
                None
            });
        let is_slip_for = |ours: &&&str| {
            name != **ours
                && name.len().abs_diff(ours.len()) <= 2
                && strsim::osa_distance(&name.to_uppercase(), ours) <= 2
        };
        if let Some(meant) = [PROFILES, MODE].iter().find(is_slip_for) {
            self.report(
                Severity::Warning,
                word.span.clone(),
                format!("nothing reads {name}"),
                format!("did you mean {meant}?"),
            );
        }
        self.expanded += value.as_ref().map_or(0, String::len);
        self.variables.insert(
            name,
            Variable {
                value: value.filter(|value| {
                    value.len() <= limits::LINE_LENGTH || VARIABLES.contains(&name)
                }),
                span: word.span.clone(),
            },
        );
    }

    /// Reads `NAME = value` for our variables. A shell would not, but the meaning is plain.
    fn assign_spaced(&mut self, command: &Command) -> bool {
        let words = match command.words.split_first() {
            Some((first, others)) if self.source(first) == "export" => others,
            _ => &command.words,
        };
        let (Some(first), Some(last)) = (words.first(), words.last()) else {
            return false;
        };
        let Some(name) = VARIABLES
            .into_iter()
            .find(|name| self.source(first).trim_end_matches('=') == *name)
        else {
            return false;
        };
        let Ok(texts) = words
            .iter()
            .map(|word| self.expand(word))
            .collect::<Result<Vec<_>, _>>()
        else {
            return false;
        };
        let value = match texts.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [_, "=", value] => value,
            [head, value] if head.ends_with('=') => value,
            [_, value] if value.starts_with('=') => value.trim_start_matches('='),
            _ => return false,
        };
        let span = first.span.start..last.span.end;
        self.report(
            Severity::Warning,
            span.clone(),
            format!(
                "a shell does not read this as an assignment; it is taken as {name}=\"{value}\""
            ),
            "remove the spaces around =",
        );
        self.variables.insert(
            name,
            Variable {
                value: Some(value.to_owned()),
                span,
            },
        );
        true
    }

    /// The text of `word`, or the cause and mend of why it has none.
    fn expand(&self, word: &Word) -> Result<String, (String, String)> {
        let help = || "write the value out; this file is parsed and never executed".to_owned();
        let mut text = String::new();
        for part in &word.parts {
            text += match part {
                Part::Text(text) => text,
                Part::Computed => {
                    return Err(("has a value that needs a shell".to_owned(), help()));
                }
                Part::Variable(name) => match self.variables.get(name.as_str()) {
                    Some(Variable {
                        value: Some(value), ..
                    }) => value,
                    Some(_) => {
                        return Err((format!("uses ${name}, whose value needs a shell"), help()));
                    }
                    None => {
                        return Err((format!("uses ${name}, which no earlier line sets"), help()));
                    }
                },
            };
            if self.expanded + text.len() > limits::FILE_SIZE {
                return Err(("grows past the size limit".to_owned(), help()));
            }
        }
        Ok(text)
    }

    /// Refuses a word that would set one of our variables by other means than an assignment.
    fn check_mention(&mut self, word: &Word) {
        let source = self.source(word);
        let (leading, _) = source.split_at(name_length(source));
        let sets = |name: &&str| {
            let in_subshell = source.starts_with('(') && source.contains(&format!("{name}="));
            leading == *name
                || in_subshell
                || source.contains(&format!("${{{name}:="))
                || source.contains(&format!("${{{name}="))
        };
        if let Some(name) = VARIABLES.into_iter().find(sets) {
            self.report(
                Severity::Error,
                word.span.clone(),
                format!("this is not a plain assignment to {name}"),
                format!("write {name}=\"...\" on a line of its own"),
            );
        }
    }

    /// Reports an assignment of ours that stands inside a quote of several lines. As part of
    /// another variable's value that may be meant; anywhere else a stray quote has eaten it.
    fn check_swallowed(&mut self, word: &Word, is_value: bool) {
        let lines = self.source(word).lines().skip(1).map(|line| {
            line.trim_start_matches(is_blank)
                .trim_start_matches("export ")
        });
        if let Some(name) = lines
            .filter_map(|line| line.split_once('='))
            .map(|(name, _)| name)
            .find(|name| VARIABLES.contains(name))
        {
            let severity = if is_value {
                Severity::Warning
            } else {
                Severity::Error
            };
            self.report(
                severity,
                word.span.clone(),
                format!("a quote that opens here runs on over the line that sets {name}"),
                "close the quote on this line",
            );
        }
    }

    pub fn report(
        &mut self,
        severity: Severity,
        span: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.diagnostics
            .push(self.point_at(span, Diagnostic::new(severity, message).help(help)));
    }

    pub fn point_at(&self, span: Range<usize>, diagnostic: Diagnostic) -> Diagnostic {
        let before = self.text.get(..span.start).unwrap_or_default();
        let start = before.rfind('\n').map_or(0, |at| at + 1);
        let line = self
            .text
            .get(start..)
            .and_then(|rest| rest.lines().next())
            .unwrap_or_default();
        let number = memchr::memchr_iter(b'\n', before.as_bytes()).count() + 1;
        diagnostic
            .at(Location::file(PATH).at(number))
            .quoting(line, span.start - start..span.end - start)
    }

    pub fn value(&self, name: &str) -> &str {
        self.variables
            .get(name)
            .and_then(|variable| variable.value.as_deref())
            .unwrap_or_default()
    }
}
