//! What a shell would assign, as far as that can be known without one.

use std::collections::HashMap;
use std::ops::Range;

use super::shell::{self, ShellCommand, Word, WordPart, name_length};
use super::{PATH, PROFILES, VARIABLES};
use crate::error::{Diagnostic, Location, Severity};
use crate::limits;
use crate::profile::layers::BUILT_IN;
use crate::text::closing_quotes;

pub struct Variable {
    /// `None` if it would take a shell to know.
    pub value: Option<String>,
    /// The last assignment.
    pub span: Range<usize>,
}

/// The assignments of the file, carried out.
pub struct ShellScript<'a> {
    text: &'a str,
    pub variables: HashMap<&'a str, Variable>,
    /// The bytes in all values so far, which `$NAME` could otherwise double with each line.
    expanded: usize,
    /// Whether an `exit` or a `return` has been passed over.
    may_have_ended: bool,
    /// Those of our variables that still have the value, or part of the value, from the environment.
    pub inherited: HashMap<&'a str, String>,
    /// The variables that were made read-only, and whether that is certain.
    read_only: HashMap<&'a str, bool>,
    /// Assignments to names that look misspelt: the name, the variable that was meant, and where.
    pub misspelt: Vec<(String, &'static str, Range<usize>)>,
    pub diagnostics: Vec<Diagnostic>,
}

impl<'a> ShellScript<'a> {
    /// Reads `text` as a shell that was started with this process's environment would.
    pub fn read(text: &'a str) -> Self {
        let from_environment = |name| {
            let value = std::env::var_os(name).filter(|value| !value.is_empty())?;
            Some((name, value.to_string_lossy().into_owned()))
        };
        let mut script = Self {
            text,
            variables: HashMap::new(),
            expanded: 0,
            may_have_ended: false,
            inherited: VARIABLES.into_iter().filter_map(from_environment).collect(),
            read_only: HashMap::new(),
            misspelt: Vec::new(),
            diagnostics: Vec::new(),
        };
        script.check_lines();
        for command in shell::commands(text) {
            script.run(&command);
            if script.diagnostics.len() + script.misspelt.len() >= limits::FAULTS_PER_FILE {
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

    /// The name that `word` assigns to, and whether it appends. After a command that `declares`,
    /// the name may stand in quotes.
    fn target(&self, word: &Word, declares: bool) -> Option<(&'a str, bool)> {
        let unquoted = |text: &'a str| text.trim_start_matches(|c| declares && is_quote(c));
        let source = unquoted(self.source(word));
        let (name, rest) = source.split_at(name_length(source));
        let rest = unquoted(rest);
        (!name.is_empty() && (rest.starts_with('=') || rest.starts_with("+=")))
            .then_some((name, rest.starts_with('+')))
    }

    fn run(&mut self, command: &ShellCommand) {
        let Some((first, others)) = command.words.split_first() else {
            return;
        };
        let declares = ["export", "readonly", "declare", "typeset"].contains(&self.source(first));
        let only_assigns = declares
            || command
                .words
                .iter()
                .all(|word| self.target(word, false).is_some());
        let certain = !command.conditional && !command.broken;
        match self.source(first) {
            // With -f it is about functions.
            "unset" if others.iter().any(|word| self.source(word) == "-f") => {}
            "unset" if certain => others.iter().for_each(|word| {
                let name = self.source(word).trim_matches(is_quote);
                if !self.refuses_change(name, word) {
                    self.variables.remove(name);
                    self.inherited.remove(name);
                }
            }),
            "exit" | "return" => self.may_have_ended = true,
            "." | "source" => self.report(
                Severity::Warning,
                first.span.clone(),
                "this file is never executed, so the one that it includes is not read",
                format!("if {PROFILES} is set there, set it here instead"),
            ),
            _ if certain && !only_assigns && self.assign_spaced(command) => {}
            _ => {
                for word in &command.words {
                    match self.target(word, declares) {
                        Some((name, appends)) => {
                            self.assign(name, appends, word, command, only_assigns)
                        }
                        None if declares && certain => {}
                        None => self.check_mention(word, first),
                    }
                    self.check_swallowed(word, only_assigns && !command.broken);
                }
                if declares {
                    self.set_attributes(first, others, certain);
                }
            }
        }
    }

    /// Takes note of what `readonly`, or the options of `declare`, do to the variables in `words`.
    fn set_attributes(&mut self, program: &Word, words: &[Word], certain: bool) {
        let program = self.source(program);
        let options: String = (words.iter())
            .filter_map(|word| self.source(word).strip_prefix('-'))
            .collect();
        // These options are about functions, or only print.
        if program == "export" || options.contains(['f', 'F', 'p']) {
            return;
        }
        for word in words {
            let source = self.source(word).trim_start_matches(is_quote);
            let (name, _) = source.split_at(name_length(source));
            if program == "readonly" || options.contains('r') {
                *self.read_only.entry(name).or_default() |= certain;
            }
            if VARIABLES.contains(&name) && options.contains(['A', 'i', 'l', 'n', 'u']) {
                self.report(
                    Severity::Error,
                    word.span.clone(),
                    format!("{name} is declared with an option that changes its value"),
                    format!("write {name}=\"...\" on a line of its own"),
                );
            }
        }
    }

    /// Whether `name` is read-only, so that bash would not let `word` assign to it or unset it.
    fn refuses_change(&mut self, name: &'a str, word: &Word) -> bool {
        let Some(&certain) = self.read_only.get(name) else {
            return false;
        };
        if VARIABLES.contains(&name) {
            let (severity, message) = match certain {
                true => (
                    Severity::Warning,
                    "is read-only here, so this line has no effect",
                ),
                false => (
                    Severity::Error,
                    "may be read-only here; it takes a shell to tell",
                ),
            };
            self.report(
                severity,
                word.span.clone(),
                format!("{name} {message}"),
                "remove this line, or the earlier `readonly` or `declare -r`",
            );
        } else if !certain {
            let (value, span) = (None, word.span.clone());
            self.variables.insert(name, Variable { value, span });
        }
        true
    }

    fn assign(
        &mut self,
        name: &'a str,
        appends: bool,
        word: &Word,
        command: &ShellCommand,
        only_assigns: bool,
    ) {
        if self.refuses_change(name, word) {
            return;
        }
        if !appends {
            self.inherited.remove(name);
        }
        let before = match self.variables.get(name).filter(|_| appends) {
            Some(variable) => variable.value.clone(),
            None => Some(self.inherited.get(name).cloned().unwrap_or_default()),
        };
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
        self.check_spelling(name, value.as_deref(), word);
        if self.may_have_ended && VARIABLES.contains(&name) {
            self.report(
                Severity::Warning,
                word.span.clone(),
                format!("a shell may stop before this line; {name} is set all the same"),
                "remove this line, or the `exit` or `return` before it",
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
    fn assign_spaced(&mut self, command: &ShellCommand) -> bool {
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
        if self.refuses_change(name, first) {
            return true;
        }
        self.inherited.remove(name);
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

    /// The text of `word`, or the cause and fix of why it has none.
    fn expand(&self, word: &Word) -> Result<String, (String, String)> {
        let help = || "write the value out; this file is parsed and never executed".to_owned();
        let mut text = String::new();
        for part in &word.parts {
            text += match part {
                WordPart::Text(text) => text,
                WordPart::Computed => {
                    return Err(("has a value that needs a shell".to_owned(), help()));
                }
                WordPart::Variable(name) => match self.variables.get(name.as_str()) {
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

    /// Takes note of a `name` that is nearly one of ours, or that speaks of polkit and is given the
    /// name of a profile as its `value`.
    fn check_spelling(&mut self, name: &str, value: Option<&str>, word: &Word) {
        if VARIABLES.contains(&name) {
            return;
        }
        let upper = name.to_uppercase();
        let is_near = |ours: &&str| {
            name.len().abs_diff(ours.len()) <= 2 && strsim::osa_distance(&upper, ours) <= 2
        };
        let mut words = value.unwrap_or_default().split_whitespace();
        let names_profile = (upper.contains("POLKIT") || upper.contains("PRIV"))
            && words.any(|word| BUILT_IN.iter().any(|(profile, _)| *profile == word));
        let meant = VARIABLES.into_iter().find(is_near);
        let is_used = || {
            [format!("${name}"), format!("${{{name}}}")]
                .iter()
                .any(|it| self.text.contains(it))
        };
        if let Some(meant) = meant.or((names_profile && !is_used()).then_some(PROFILES)) {
            self.misspelt
                .push((name.to_owned(), meant, word.span.clone()));
        }
    }

    /// Refuses a word of the command `first` that would set one of our variables by other means
    /// than an assignment, or that is meant to.
    fn check_mention(&mut self, word: &Word, first: &Word) {
        let (source, program) = (self.source(word), self.source(first));
        let is_first = word.span == first.span;
        let bare = match is_first || ["unset", "read"].contains(&program) {
            true => source.trim_start_matches(|c| is_quote(c) || c == '$'),
            false => source,
        };
        let (leading, _) = bare.split_at(name_length(bare));
        let is_code = source.starts_with('(') || program == "eval";
        let sets = |name: &&str| {
            leading == *name
                || (is_code && source.contains(&format!("{name}=")))
                || source.contains(&format!("${{{name}:="))
                || source.contains(&format!("${{{name}="))
        };
        match VARIABLES.into_iter().find(sets) {
            Some(name) => self.report(
                Severity::Error,
                word.span.clone(),
                format!("this is not a plain assignment to {name}"),
                format!("write {name}=\"...\" on a line of its own"),
            ),
            None if is_first => {
                self.check_spelling(source.split('=').next().unwrap_or_default(), None, word)
            }
            None => {}
        }
    }

    /// Reports an assignment of ours that stands inside a quote of several lines, or inside the
    /// value of another. In a sound value that may be meant; anywhere else a stray quote has eaten it.
    fn check_swallowed(&mut self, word: &Word, is_value: bool) {
        let source = self.source(word);
        let (line, others) = source.split_once('\n').unwrap_or((source, ""));
        let value = line.split_once('=').map_or("", |(_, value)| value);
        if let Some(name) = assigned_in(others) {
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
        } else if let Some(name) = assigned_in(value).filter(|_| is_value) {
            self.report(
                Severity::Warning,
                word.span.clone(),
                format!("`{name}=` is part of another value here, so it sets nothing"),
                "start a new line before it",
            );
        }
    }

    /// Refuses lines on whose meaning a reader and a shell would not agree.
    fn check_lines(&mut self) {
        let mut start = 0;
        for line in self.text.split_inclusive('\n') {
            let after_comment = line.split_once('#').map_or("", |(_, comment)| comment);
            let mut hidden = after_comment.split('\r').skip(1);
            let fault = if line.starts_with("<<<<<<< ") {
                Some((
                    "a merge has left its conflict in this file",
                    "keep one side, and remove the marks",
                ))
            } else if hidden.any(|text| assigned_in(text).is_some()) {
                Some((
                    "a carriage return does not end this comment, so the assignment after \
                     it is lost",
                    "save the file with one kind of line end",
                ))
            } else {
                None
            };
            if let Some((message, help)) = fault {
                let span = start..start + line.trim_end().len();
                return self.report(Severity::Error, span, message, help);
            }
            start += line.len();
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
        match self.variables.get(name) {
            Some(variable) => variable.value.as_deref().unwrap_or_default(),
            None => self.inherited.get(name).map_or("", String::as_str),
        }
    }
}

fn is_quote(c: char) -> bool {
    closing_quotes(c).is_some()
}

/// One of our variables that has a `=` after it in `text`.
fn assigned_in(text: &str) -> Option<&'static str> {
    VARIABLES
        .into_iter()
        .find(|name| text.split(name).skip(1).any(|rest| rest.starts_with('=')))
}
