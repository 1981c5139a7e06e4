//! Splitting shell text into commands and words, without running any of it.

use std::ops::Range;

use crate::limits;
use crate::text::{closing_quotes, is_blank};

/// A piece of a word.
#[derive(Debug, PartialEq, Eq)]
pub enum WordPart {
    Text(String),
    /// `$NAME` or `${NAME}`
    Variable(String),
    /// Anything that only a shell could work out.
    Computed,
}

#[derive(Debug)]
pub struct Word {
    pub span: Range<usize>,
    pub parts: Vec<WordPart>,
}

/// A simple command, or one of the words that open and close a compound one.
#[derive(Debug, Default)]
pub struct ShellCommand {
    pub words: Vec<Word>,
    /// Whether it takes a shell to tell if it runs, or if what it assigns lasts.
    pub conditional: bool,
    /// Whether a quote in it is never closed. It is then cut off at the end of its first line.
    pub broken: bool,
}

/// The commands of `text`, whose lines end in LF.
pub fn commands(text: &str) -> impl Iterator<Item = ShellCommand> {
    let mut lexer = Lexer {
        text,
        at: 0,
        depth: 0,
        chained: false,
        here_documents: Vec::new(),
        unclosed: 0,
    };
    std::iter::from_fn(move || lexer.command())
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    /// How many compound commands and subshells are open.
    depth: usize,
    /// Whether the last command ended in `&&`, `||` or `|`.
    chained: bool,
    /// The words that end the here-documents which start after this line.
    here_documents: Vec<String>,
    /// How often something was not closed. Each time costs a scan to the end, so it is bounded.
    unclosed: usize,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        self.text.get(self.at..).unwrap_or_default()
    }

    fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    fn take(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.at += c.len_utf8())
    }

    fn eat(&mut self, expected: &str) -> bool {
        self.rest()
            .strip_prefix(expected)
            .inspect(|_| self.at += expected.len())
            .is_some()
    }

    /// Gives up on a quote or bracket that is never closed.
    fn back_to(&mut self, start: usize) {
        self.at = start;
        self.unclosed += 1;
    }

    fn skip_to_line_end(&mut self) -> &'a str {
        let line = self.rest().split('\n').next().unwrap_or_default();
        self.at += line.len();
        line
    }

    fn command(&mut self) -> Option<ShellCommand> {
        let mut command = ShellCommand::default();
        while let Some(c) = self.peek() {
            if self.unclosed > limits::FAULTS_PER_FILE {
                command.words.push(Word {
                    span: self.at..self.text.len(),
                    parts: vec![WordPart::Computed],
                });
                (command.broken, self.at) = (true, self.text.len());
                break;
            }
            if command.words.is_empty() {
                command.conditional = self.depth > 0 || self.chained;
            }
            match c {
                '#' => _ = self.skip_to_line_end(),
                '\n' | ';' | '&' | '|' | '(' | ')' => {
                    self.operator(&mut command);
                    if !command.words.is_empty() {
                        break;
                    }
                }
                _ if self.eat("\\\n") => {}
                _ if is_blank(c) => _ = self.take(),
                '<' | '>' => self.redirection(),
                _ => match self.word() {
                    Ok(word) if command.words.is_empty() && self.is_keyword(&word) => {}
                    Ok(word) => command.words.push(word),
                    Err(start) => {
                        self.back_to(start);
                        self.skip_to_line_end();
                        command.words.push(Word {
                            span: start..self.at,
                            parts: vec![WordPart::Computed],
                        });
                        command.broken = true;
                    }
                },
            }
        }
        (!command.words.is_empty()).then_some(command)
    }

    fn operator(&mut self, command: &mut ShellCommand) {
        if self.eat("&&") || self.eat("||") {
            self.chained = true;
            return;
        }
        self.chained &= command.words.is_empty();
        match self.take() {
            Some('|') => (command.conditional, self.chained) = (true, true),
            Some('&') => command.conditional = true,
            // A subshell, an array or the head of a function. `)` alone ends a pattern of `case`.
            Some('(') => {
                let opened = self.at;
                command.conditional = true;
                match self.skip_nested('(', ')') {
                    Some(()) => command.words.push(Word {
                        span: opened - 1..self.at,
                        parts: vec![WordPart::Computed],
                    }),
                    None => self.back_to(opened),
                }
            }
            Some('\n') => {
                for end in std::mem::take(&mut self.here_documents) {
                    while self.skip_to_line_end().trim_start_matches('\t') != end
                        && self.take().is_some()
                    {}
                }
            }
            _ => {}
        }
    }

    fn redirection(&mut self) {
        let is_here_document = !self.eat("<<<") && (self.eat("<<-") || self.eat("<<"));
        self.at = self.text.len()
            - self
                .rest()
                .trim_start_matches(['<', '>', '&', ' ', '\t'])
                .len();
        match self.word() {
            Ok(Word { parts, .. }) if is_here_document => {
                self.here_documents
                    .extend(parts.into_iter().filter_map(|part| {
                        if let WordPart::Text(end) = part {
                            Some(end)
                        } else {
                            None
                        }
                    }));
            }
            Ok(_) => {}
            Err(start) => self.back_to(start),
        }
    }

    /// Notes a word that opens or closes a compound command.
    fn is_keyword(&mut self, word: &Word) -> bool {
        match self.text.get(word.span.clone()).unwrap_or_default() {
            "if" | "case" | "while" | "until" | "for" | "select" | "{" => self.depth += 1,
            "fi" | "esac" | "done" | "}" => self.depth = self.depth.saturating_sub(1),
            "then" | "else" | "elif" | "do" | "!" => {}
            "function" => {
                self.at = self.text.len() - self.rest().trim_start_matches(is_blank).len();
                let _ = self.word();
            }
            _ => return false,
        }
        true
    }

    /// Fails with the word's start if a quote or bracket in it is never closed.
    fn word(&mut self) -> Result<Word, usize> {
        let start = self.at;
        let mut parts = Vec::new();
        while let Some(c) = self
            .peek()
            .filter(|&c| !is_blank(c) && !";&|()<>".contains(c))
        {
            self.take();
            match closing_quotes(c) {
                Some(closing) => self.quoted(closing, &mut parts),
                None if c == '\\' => self
                    .take()
                    .map(|escaped| push_unless_line_end(&mut parts, escaped)),
                None => self.expandable(c, &mut parts),
            }
            .ok_or(start)?;
        }
        Ok(Word {
            span: start..self.at,
            parts,
        })
    }

    fn quoted(&mut self, closing: &[char], parts: &mut Vec<WordPart>) -> Option<()> {
        loop {
            match self.take()? {
                c if closing.contains(&c) => return Some(()),
                c if closing.contains(&'\'') => push(parts, c),
                '\\' if self.rest().starts_with(['$', '`', '"', '\\', '\n']) => {
                    push_unless_line_end(parts, self.take()?)
                }
                c => self.expandable(c, parts)?,
            }
        }
    }

    /// Reads what starts with `c` where the shell expands.
    fn expandable(&mut self, c: char, parts: &mut Vec<WordPart>) -> Option<()> {
        let braced = self
            .rest()
            .strip_prefix('{')
            .map(|rest| rest.split_at(name_length(rest)));
        let braced = braced
            .filter(|(_, after)| after.starts_with('}'))
            .map_or("", |(name, _)| name);
        let part = match (c, self.peek()) {
            ('`', _) => self.skip_nested('`', '`').map(|()| WordPart::Computed)?,
            ('$', _) if name_length(self.rest()) > 0 => {
                let (name, _) = self.rest().split_at(name_length(self.rest()));
                self.at += name.len();
                WordPart::Variable(name.to_owned())
            }
            ('$', _) if !braced.is_empty() => {
                self.at += braced.len() + 2;
                WordPart::Variable(braced.to_owned())
            }
            ('$', Some(opening @ ('{' | '('))) => {
                self.take();
                self.skip_nested(opening, if opening == '{' { '}' } else { ')' })
                    .map(|()| WordPart::Computed)?
            }
            ('$', Some(next)) if !is_blank(next) => WordPart::Computed,
            _ => {
                push(parts, c);
                return Some(());
            }
        };
        parts.push(part);
        Some(())
    }

    /// Moves past the `closing` that belongs to an `opening` just taken.
    fn skip_nested(&mut self, opening: char, closing: char) -> Option<()> {
        let mut depth = 1usize;
        while depth > 0 {
            match self.take()? {
                '\\' => _ = self.take(),
                c if c == closing => depth -= 1,
                c if c == opening => depth += 1,
                quote @ ('"' | '\'') => self.at += self.rest().find(quote)? + 1,
                _ => {}
            }
        }
        Some(())
    }
}

/// The length of the variable name that `text` starts with.
pub fn name_length(text: &str) -> usize {
    match text.starts_with(|c: char| c.is_ascii_digit()) {
        true => 0,
        false => text
            .bytes()
            .take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
            .count(),
    }
}

fn push(parts: &mut Vec<WordPart>, c: char) {
    match parts.last_mut() {
        Some(WordPart::Text(text)) => text.push(c),
        _ => parts.push(WordPart::Text(c.into())),
    }
}

fn push_unless_line_end(parts: &mut Vec<WordPart>, c: char) {
    if c != '\n' {
        push(parts, c);
    }
}
