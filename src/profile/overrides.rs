//! Which line decides a field: the last matching mandatory line, and else the last matching line.

use std::collections::HashMap;

use super::{ActionPattern, Details, Entry, Statement, Value};
use crate::model::{Field, Identity, Subject};
use crate::system::accounts::Accounts;

/// All entries in order, indexed so that a look-up touches only those that could match.
#[derive(Debug)]
pub(crate) struct Overrides {
    entries: Vec<Entry>,
    /// The positions of the exact entries, sorted by action and then by position.
    exact: Vec<usize>,
    /// The positions of the globs, under the dotted prefix that precedes their first `*`.
    globs: HashMap<String, Vec<usize>>,
    has_mandatory: bool,
}

/// Sorts as `action` does. Ids share long prefixes, which compare fastest as numbers.
fn sort_key(action: &str) -> (u128, u128, &[u8]) {
    let number = |bytes: &[u8]| {
        let padded = || std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
        u128::from_be_bytes(bytes.first_chunk().copied().unwrap_or_else(padded))
    };
    let from = |start: usize| action.as_bytes().get(start..).unwrap_or_default();
    (number(from(0)), number(from(16)), from(32))
}

impl Overrides {
    pub fn new(entries: Vec<Entry>) -> Self {
        let (mut exact, mut globs) = (
            Vec::with_capacity(entries.len()),
            HashMap::<_, Vec<_>>::new(),
        );
        for (position, entry) in entries.iter().enumerate() {
            let action = entry.action.as_str();
            match entry
                .action
                .is_glob()
                .then(|| action.split_once('*'))
                .flatten()
            {
                None => exact.push((sort_key(action), position)),
                Some((literal, _)) => globs
                    .entry(literal.trim_end_matches(|c| c != '.').to_owned())
                    .or_default()
                    .push(position),
            }
        }
        exact.sort_unstable();
        let exact = exact.into_iter().map(|(_, position)| position).collect();
        Self {
            has_mandatory: entries.iter().any(|entry| entry.is_mandatory),
            entries,
            exact,
            globs,
        }
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn has_mandatory(&self) -> bool {
        self.has_mandatory
    }

    pub fn without_mandatory(&self) -> Self {
        let others = self.entries.iter().filter(|it| !it.is_mandatory);
        Self::new(others.cloned().collect())
    }

    /// The mandatory lines, as if they were the only lines and so needed no mark.
    pub fn mandatory_alone(&self) -> Self {
        let mut lines = Vec::from_iter(self.entries.iter().filter(|it| it.is_mandatory).cloned());
        (lines.iter_mut()).for_each(|line| line.statement.is_mandatory = false);
        Self::new(lines)
    }

    /// Each action that an exact entry names, in sorted order, with its [`Overrides::matching`].
    pub fn named(&self) -> impl Iterator<Item = (&str, Vec<(usize, &Entry)>)> {
        let groups = self
            .exact
            .chunk_by(|&a, &b| self.action_at(a) == self.action_at(b));
        groups.filter_map(|exact| {
            let action = self.action_at(*exact.first()?);
            Some((action, self.with_globs(action, exact)))
        })
    }

    /// The entries that match `action`, whatever their identity and conditions, with their
    /// positions. They are in order, except that the mandatory ones come last.
    pub fn matching(&self, action: &str) -> Vec<(usize, &Entry)> {
        let start = self
            .exact
            .partition_point(|&position| self.action_at(position) < action);
        let rest = self.exact.get(start..).unwrap_or_default();
        let same = rest.iter().take_while(|&&it| self.action_at(it) == action);
        self.with_globs(action, rest.get(..same.count()).unwrap_or_default())
    }

    /// As [`Overrides::matching`], for any of the actions that `pattern` matches.
    pub fn overlapping(&self, pattern: &ActionPattern) -> Vec<(usize, &Entry)> {
        let entries = self.entries.iter().enumerate();
        let mut found = Vec::from_iter(entries.filter(|(_, it)| it.action.overlaps(pattern)));
        found.sort_by_key(|(_, entry)| entry.is_mandatory);
        found
    }

    /// The entry that decides `field` of `action` with `details`, for somebody who `is` certain
    /// identities.
    pub fn winner(
        &self,
        action: &str,
        field: Field,
        details: &Details,
        is: impl Fn(&Identity) -> bool,
    ) -> Option<&Entry> {
        Self::last_say(&self.matching(action), field, |line| {
            line.applies(details, &is)
        })
        .map(|(_, entry)| entry)
    }

    /// The [`Overrides::winner`] for `subject` in its own login, with its details.
    pub fn line_for(&self, action: &str, subject: &Subject, accounts: &Accounts) -> Option<&Entry> {
        self.winner(action, subject.field(), &subject.details, |identity| {
            accounts.holds(subject, identity)
        })
    }

    /// The last of the entries `matching` an action that has a say in `field` and `applies`. If that
    /// is a mandatory `upstream`, it is the last such entry that is not mandatory.
    pub fn last_say<'a>(
        matching: &[(usize, &'a Entry)],
        field: Field,
        applies: impl Fn(&Statement) -> bool,
    ) -> Option<(usize, &'a Entry)> {
        let mut candidates = (matching.iter().rev().copied())
            .filter(|(_, entry)| entry.has_say(field) && applies(entry));
        match candidates.next()? {
            (_, last) if last.is_mandatory && last.values.get(field) == Value::Upstream => {
                candidates.find(|(_, entry)| !entry.is_mandatory)
            }
            last => Some(last),
        }
    }

    fn action_at(&self, position: usize) -> &str {
        self.entries
            .get(position)
            .map_or("", |entry| entry.action.as_str())
    }

    fn with_globs(&self, action: &str, exact: &[usize]) -> Vec<(usize, &Entry)> {
        let entry = |&position: &usize| Some((position, self.entries.get(position)?));
        let mut matching: Vec<_> = exact.iter().filter_map(entry).collect();
        if !self.globs.is_empty() {
            let ends = std::iter::once(0).chain(action.match_indices('.').map(|(dot, _)| dot + 1));
            let candidates = ends
                .filter_map(|end| self.globs.get(action.get(..end)?))
                .flatten();
            matching.extend(
                candidates
                    .filter_map(entry)
                    .filter(|(_, entry)| entry.action.matches(action)),
            );
            matching.sort_unstable_by_key(|&(position, _)| position);
        }
        if self.has_mandatory {
            matching.sort_by_key(|(_, entry)| entry.is_mandatory);
        }
        matching
    }
}
