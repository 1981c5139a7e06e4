//! Changing the local file so that a statement holds, and disturbing nothing else.

mod exceptions;
mod place;
mod precedence;
#[cfg(test)]
mod tests;

use std::ops::{Deref, Range};
use std::path::Path;

use super::document::Document;
use super::mark::{self, Mark};
use super::syntax::{parse_administrators, parse_line};
use super::{
    ActionPattern, Administrators, Entry, Policy, Statement, Value, layers, layout, opensuse,
    resolve,
};
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::model::{Identity, Triple};
use crate::system::journal;
use crate::system::root::Root;
pub use place::Placement;
pub use precedence::is_stricter;
use precedence::{conflicts, covers, specificity};

/// A line of the local file that holds an entry.
struct EntryLine {
    index: usize,
    statement: Statement,
    /// The bytes that hold the values.
    span: Range<usize>,
    /// What follows the values, without the padding.
    comment: String,
    mark: Option<Mark>,
}

impl Deref for EntryLine {
    type Target = Statement;

    fn deref(&self) -> &Statement {
        &self.statement
    }
}

/// The host's local file, being edited in memory.
#[derive(Clone)]
pub struct LocalFile {
    root: Root,
    path: &'static Path,
    document: Document,
    existed: bool,
    /// Whether openSUSE's script reads the file too.
    is_shared: bool,
}

impl LocalFile {
    pub fn open(root: &Root) -> Result<Self> {
        let root = &journal::undone(root)?;
        let path = layers::local_file(root)?;
        let file = root.read(path, limits::FILE_SIZE)?;
        Ok(Self {
            root: root.clone(),
            path,
            document: Document::new(file.as_ref())?,
            existed: file.is_some(),
            is_shared: opensuse::has_script(root) && opensuse::reads(root, path),
        })
    }

    pub fn path(&self) -> &'static Path {
        self.path
    }

    /// The file as it now is; `None` while there is still no file.
    pub fn content(&self) -> Option<Vec<u8>> {
        (self.existed || self.document.len() > 0).then(|| self.document.to_bytes())
    }

    /// The policy with the file as it now is.
    pub fn policy(&self) -> Result<Policy> {
        resolve(
            &self
                .root
                .clone()
                .with_file(self.path, self.content().as_deref()),
        )
    }

    /// Adds `statement` as the last line, marked as belonging to the line `owner`. It is made as
    /// strict as each line with conditions that it would win over.
    pub fn add_implying(&mut self, statement: &Statement, owner: &Statement) -> Result<()> {
        let policy = self.policy()?;
        let passed = (policy.overrides.entries().iter())
            .filter(|entry| !entry.conditions.is_empty() && conflicts(entry, statement));
        let mut statement = statement.clone();
        for entry in passed.collect::<Vec<_>>() {
            statement.values = Triple::from_fn(|field| {
                let (ours, theirs) = (statement.values.get(field), entry.values.get(field));
                if is_stricter(theirs, ours) {
                    theirs
                } else {
                    ours
                }
            });
        }
        let text = self.lay_out(&statement, self.document.len());
        self.push(&format!("{text}  {}", Mark::Implying(owner.head())));
        self.require_last_word(&statement, |_| true)
    }

    /// The lines that [`LocalFile::add_implying`] added for `owner`.
    pub fn implying(&self, owner: &Statement) -> Vec<Statement> {
        let lines = self
            .lines()
            .into_iter()
            .filter(|line| is_implying_for(line, owner));
        lines.map(|line| line.statement).collect()
    }

    /// Removes the lines that [`LocalFile::add_implying`] added for `owner`, and returns them.
    pub fn remove_implying(&mut self, owner: &Statement) -> Vec<Statement> {
        self.remove_where(|line| is_implying_for(line, owner))
    }

    /// Leaves no line with a say in `action`, but for the mandatory ones that are wider or in other
    /// files. Returns the lines for implying actions that went too.
    pub fn reset(&mut self, action: &ActionPattern) -> Result<Vec<Statement>> {
        let statement = Statement {
            is_mandatory: false,
            identity: None,
            action: action.clone(),
            conditions: Vec::new(),
            values: Triple::all(Value::Upstream),
        };
        let removed =
            self.remove_where(|line| action.covers(&line.action) && !line.is_about(&statement));
        let owners = removed.iter().chain([&statement]);
        let implying = owners
            .flat_map(|owner| self.remove_implying(owner))
            .collect();
        self.set_last(&statement)?;
        Ok(implying)
    }

    /// Removes the lines with the identity, action and conditions of `head`, and the copies that
    /// only they needed. Tells whether there were any.
    pub fn unset(&mut self, head: &Statement) -> bool {
        if self.remove_where(|line| line.is_about(head)).is_empty() {
            return false;
        }
        let mut originals = self.lines();
        originals.retain(|line| !matches!(line.mark, Some(Mark::KeptFrom { .. })));
        let path = self.path;
        self.remove_where(|copy| match &copy.mark {
            Some(mark @ Mark::KeptFrom { owner: Some(_), .. }) if mark.names(head) => true,
            // The original is in force again, unless another of our lines would win over it.
            Some(Mark::KeptFrom { file, .. }) if Path::new(file) != path => {
                let is_wider = |line: &Statement| specificity(line) < specificity(copy);
                is_wider(head)
                    && copy.is_mandatory == head.is_mandatory
                    && copy.action.overlaps(&head.action)
                    && !(originals.iter()).any(|line| is_wider(line) && conflicts(line, copy))
            }
            Some(Mark::KeptFrom { .. }) => {
                let is_source =
                    |line: &Statement| specificity(line) == specificity(copy) && covers(line, copy);
                is_source(head) && !originals.iter().any(|line| is_source(line))
            }
            _ => false,
        });
        true
    }

    /// Removes the copies of lines in profiles that `policy` does not read, and returns them.
    pub fn remove_copies_of_unused_profiles(&mut self, policy: &Policy) -> Vec<Statement> {
        self.remove_where(|line| {
            matches!(&line.mark, Some(Mark::KeptFrom { file, .. })
                if !mark::is_local(file) && policy.source_named(file).is_none())
        })
    }

    /// Rewrites the last `administrators` line, or adds one.
    pub fn set_administrators(&mut self, identities: &[Identity]) -> Result<()> {
        let names: Vec<_> = identities.iter().map(ToString::to_string).collect();
        let parsed = |index| {
            Some((
                index,
                parse_administrators(&self.document.line(index))?.ok()?,
            ))
        };
        match (0..self.document.len()).rev().find_map(parsed) {
            Some((_, old)) if old.identities == identities => {}
            Some((index, old)) => {
                let mut text = self.document.line(index).into_owned();
                text.replace_range(old.span, &names.join(" "));
                self.replace(index, &text);
            }
            None => self.push(&format!("{} {}", Administrators::KEYWORD, names.join(" "))),
        }
        match self.policy()?.administrators {
            Some(last) if Path::new(&*last.location.file) != self.path => {
                Err(self.overruled(&last, &last.location, "the new line").into())
            }
            _ => Ok(()),
        }
    }

    /// Removes the `administrators` lines, and tells whether there were any.
    pub fn unset_administrators(&mut self) -> bool {
        let length = self.document.len();
        let is_other = |index: &usize| parse_administrators(&self.document.line(*index)).is_none();
        self.document
            .arrange(&(0..length).filter(is_other).collect::<Vec<_>>());
        self.document.len() < length
    }

    /// Whether `entry` is in this file.
    pub fn holds(&self, entry: &Entry) -> bool {
        Path::new(&*entry.location.file) == self.path
    }

    fn lines(&self) -> Vec<EntryLine> {
        let line = |index| {
            let text = self.document.line(index);
            let parsed = parse_line(&text).ok()??;
            Some(EntryLine {
                index,
                mark: Mark::of(&text, &parsed),
                comment: text.get(parsed.values.end..)?.trim().to_owned(),
                span: parsed.values,
                statement: parsed.statement,
            })
        };
        (0..self.document.len()).filter_map(line).collect()
    }

    fn line_of<'a>(&self, entry: &Entry, lines: &'a [EntryLine]) -> Option<&'a EntryLine> {
        let number = entry.location.line.filter(|_| self.holds(entry))?;
        lines.get(
            lines
                .binary_search_by_key(&number, |line| line.index + 1)
                .ok()?,
        )
    }

    /// The entries of `policy` without those of the profiles that are read after this file.
    fn up_to_this_file<'a>(&self, policy: &'a Policy) -> &'a [Entry] {
        let is_local = |source: &&super::Source| source.kind == layers::LayerKind::Local;
        let entries = policy.overrides.entries();
        let ours = (policy.sources.iter()).find(|it| it.path.as_deref() == Some(self.path));
        let last = ours.or_else(|| policy.sources.iter().rfind(is_local));
        (last.and_then(|source| entries.get(..source.entries.end))).unwrap_or(entries)
    }

    /// Removes the lines for which `is_unwanted` holds, and returns them.
    fn remove_where(&mut self, is_unwanted: impl Fn(&EntryLine) -> bool) -> Vec<Statement> {
        let mut lines = self.lines();
        lines.retain(is_unwanted);
        for line in lines.iter().rev() {
            self.document.remove(line.index);
        }
        lines.into_iter().map(|line| line.statement).collect()
    }

    /// Gives `line` the values of `statement`.
    fn rewrite(&mut self, line: &EntryLine, statement: &Statement, keeps_comment: bool) {
        let mut text = self.document.line(line.index).into_owned();
        if !keeps_comment {
            text.truncate(line.span.end);
        }
        if line.values != statement.values {
            text = layout::with_values(&text, line.span.clone(), statement);
        }
        self.replace(line.index, &text);
    }

    fn push(&mut self, line: &str) {
        let line = self.spelling(line);
        self.document.push(&line);
    }

    fn replace(&mut self, index: usize, line: &str) {
        let line = self.spelling(line);
        self.document.replace(index, &line);
    }

    /// `line` as it is to stand in this file.
    fn spelling(&self, line: &str) -> String {
        let other = self.is_shared.then(|| opensuse::harmless_spelling(line));
        other.flatten().unwrap_or_else(|| line.to_owned())
    }

    /// `statement` in the columns of the entry nearest to `index`.
    fn lay_out(&self, statement: &Statement, index: usize) -> String {
        let parsed = |index| {
            Some((
                self.document.line(index),
                parse_line(&self.document.line(index)).ok()??,
            ))
        };
        match (0..index)
            .rev()
            .chain(index..self.document.len())
            .find_map(parsed)
        {
            Some((line, parsed)) => layout::like(
                line.get(..parsed.values.start).unwrap_or_default(),
                statement,
            ),
            None => statement.to_string(),
        }
    }

    /// Fails if a file that is read after ours has a line that `would_win` and that conflicts with
    /// `statement`.
    fn require_last_word(
        &self,
        statement: &Statement,
        would_win: impl Fn(&Statement) -> bool,
    ) -> Result<()> {
        let policy = self.policy()?;
        let entries = policy.overrides.entries().iter();
        let mut later = entries.rev().take_while(|entry| !self.holds(entry));
        match later.find(|entry| would_win(entry) && conflicts(entry, statement)) {
            None => Ok(()),
            Some(entry) => {
                let ours = format!("`{statement}`");
                Err(self
                    .overruled(&entry.statement, &entry.location, &ours)
                    .into())
            }
        }
    }

    fn overruled(&self, line: &impl std::fmt::Display, at: &Location, ours: &str) -> Diagnostic {
        let path = self.path.display();
        Diagnostic::error(format!(
            "`{line}` is read after {path}, and would win over {ours}"
        ))
        .at(at.clone())
        .help("change that line, or name `local` last in POLKIT_DEFAULT_PRIVS")
    }
}

fn is_implying_for(line: &EntryLine, owner: &Statement) -> bool {
    matches!(&line.mark, Some(mark @ Mark::Implying(_)) if mark.names(owner))
}
