//! Changing the local file so that a statement holds, and disturbing nothing else.

use std::path::Path;

use super::document::Document;
use super::syntax::{Parsed, parse_line};
use super::{ActionPattern, Entry, Policy, Statement, Value, layers, layout, resolve};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::model::{Field, Identity, IdentityKind, Triple};
use crate::system::root::Root;
use crate::text::printable;

/// Starts the comment on a line that [`LocalFile::set`] repeated.
const KEPT: &str = "# kept from ";

/// The host's local file, being edited in memory.
pub struct LocalFile {
    root: Root,
    path: &'static Path,
    document: Document,
    existed: bool,
}

impl LocalFile {
    pub fn open(root: &Root) -> Result<Self> {
        let path = layers::local_file(root)?;
        let file = root.read(path, limits::FILE_SIZE)?;
        Ok(Self {
            root: root.clone(),
            path,
            document: Document::new(file.as_ref())?,
            existed: file.is_some(),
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

    /// Makes `statement` what the profiles give. A line for everyone leaves identity lines their
    /// effect: it goes before them, and those that it has to follow are repeated after it.
    /// Returns the repeated ones. A line for a user goes after those for groups.
    pub fn set(&mut self, statement: &Statement) -> Result<Vec<Entry>> {
        let is_plain = |line: &Statement| line.identity.is_none();
        let is_for_user = |line: &Statement| {
            line.identity
                .as_ref()
                .is_some_and(|identity| identity.kind == IdentityKind::User)
        };
        if !is_plain(statement) {
            let rival = |line: &Statement| {
                is_plain(line)
                    || line.identity == statement.identity
                    || (is_for_user(statement) && !is_for_user(line))
            };
            self.put(statement, rival, &[]);
            return self
                .require_last_word(statement, is_plain)
                .map(|()| Vec::new());
        }
        let old = self.policy()?;
        let before = exceptions(&old, &statement.action);
        let own: Vec<_> = before
            .iter()
            .filter(|entry| self.holds(entry))
            .filter_map(|entry| Some(entry.location.line? - 1))
            .collect();
        let index = self.put(statement, is_plain, &own);
        let after = exceptions(&self.policy()?, &statement.action);
        let mut kept = Vec::new();
        for mut entry in before {
            let survives = |field| {
                after.iter().any(|other| {
                    other.is_about(&entry) && other.values.get(field) == entry.values.get(field)
                })
            };
            entry.statement.values = Triple::from_fn(|field| {
                if survives(field) {
                    Value::Inherit
                } else {
                    entry.values.get(field)
                }
            });
            if entry.values != Triple::all(Value::Inherit) {
                require_repeatable(&old, &entry, &statement.action)?;
                let index = index + 1 + kept.len();
                let line = format!(
                    "{}  {KEPT}{}",
                    self.lay_out(&entry, index),
                    printable(&entry.location.file)
                );
                self.document.insert(index, &line);
                kept.push(entry);
            }
        }
        self.require_last_word(statement, is_plain)?;
        Ok(kept)
    }

    /// Adds `statement` as the last line.
    pub fn append(&mut self, statement: &Statement) -> Result<()> {
        let end = self.document.len();
        self.document.insert(end, &self.lay_out(statement, end));
        self.require_last_word(statement, |_| true)
    }

    /// Leaves no line with a say in `action`.
    pub fn reset(&mut self, action: &ActionPattern) -> Result<()> {
        let statement = Statement {
            identity: None,
            action: action.clone(),
            conditions: Vec::new(),
            values: Triple::all(Value::Upstream),
        };
        self.remove_where(|line, _| action.covers(&line.action) && !line.is_about(&statement));
        self.put(&statement, |_| true, &[]);
        self.require_last_word(&statement, |_| true)
    }

    /// Removes the lines for exactly this identity and action, and tells whether there were any.
    pub fn unset(&mut self, identity: Option<&Identity>, action: &ActionPattern) -> bool {
        let key = Statement {
            identity: identity.cloned(),
            action: action.clone(),
            conditions: Vec::new(),
            values: Triple::all(Value::Inherit),
        };
        let found = self.remove_where(|line, _| line.is_about(&key));
        if found && identity.is_none() {
            // What was repeated from another file is in force again without its copy, unless
            // another of our lines for everyone would then win over it.
            let own = format!("{KEPT}{}", self.path.display());
            let plain: Vec<_> = self
                .statements()
                .map(|(_, line)| line.statement)
                .filter(|line| line.identity.is_none())
                .collect();
            self.remove_where(|line, comment| {
                comment.starts_with(KEPT)
                    && comment != own
                    && line.action.overlaps(action)
                    && !plain.iter().any(|other| other.competes_with(line))
            });
        }
        found
    }

    fn holds(&self, entry: &Entry) -> bool {
        Path::new(&*entry.location.file) == self.path
    }

    fn statements(&self) -> impl Iterator<Item = (usize, Parsed)> {
        (0..self.document.len())
            .filter_map(|index| Some((index, parse_line(&self.document.line(index)).ok()??)))
    }

    /// What follows the values on a line, without the padding.
    fn comment(&self, index: usize, line: &Parsed) -> String {
        self.document
            .line(index)
            .get(line.values.end..)
            .unwrap_or_default()
            .trim()
            .to_owned()
    }

    /// Removes the lines for whose statement and comment `doomed` holds.
    fn remove_where(&mut self, doomed: impl Fn(&Statement, &str) -> bool) -> bool {
        let lines = self
            .statements()
            .filter(|(index, line)| doomed(&line.statement, &self.comment(*index, line)));
        let indices: Vec<_> = lines.map(|(index, _)| index).collect();
        indices
            .iter()
            .rev()
            .for_each(|&index| self.document.remove(index));
        !indices.is_empty()
    }

    /// Writes `statement` after every overlapping line that is a `rival`, and returns its index. Its
    /// old line is changed where it stands if that is late enough. A new line goes before the first
    /// of the lines `ahead_of` that it can precede, or else at the end.
    fn put(
        &mut self,
        statement: &Statement,
        rival: impl Fn(&Statement) -> bool,
        ahead_of: &[usize],
    ) -> usize {
        let (mut old, others): (Vec<_>, Vec<_>) = self
            .statements()
            .partition(|(_, line)| line.statement.is_about(statement));
        let last_rival = others
            .iter()
            .rfind(|(_, line)| rival(&line.statement) && line.statement.competes_with(statement));
        let earliest = last_rival.map_or(0, |(index, _)| index + 1);
        let mut index = match old.pop() {
            Some((index, line)) => {
                let mut text = self.document.line(index).into_owned();
                if line.statement.values != statement.values {
                    // A repeated line that is set by hand is the administrator's own from then on.
                    text.truncate(text.find(KEPT).map_or(text.len(), |_| line.values.end));
                    self.document
                        .replace(index, &layout::with_values(&text, line.values, statement));
                }
                self.document.move_down(index, earliest)
            }
            None => {
                let ahead = ahead_of.iter().find(|&&index| index >= earliest);
                let index = ahead.map_or(self.document.len(), |&index| self.above_comments(index));
                self.document.insert(index, &self.lay_out(statement, index));
                index
            }
        };
        for (duplicate, line) in old.into_iter().rev() {
            match self.comment(duplicate, &line).as_str() {
                "" => {
                    self.document.remove(duplicate);
                    index -= 1;
                }
                comment => self.document.replace(duplicate, comment),
            }
        }
        index
    }

    /// Where the comment on the line at `index` starts. One that opens the file is about the file.
    fn above_comments(&self, index: usize) -> usize {
        let is_comment = |index: &usize| self.document.line(*index).trim_start().starts_with('#');
        (0..index)
            .rev()
            .find(|index| !is_comment(index))
            .map_or(index, |other| other + 1)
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

    /// Fails if a file that is read after ours has a `rival` line that takes `statement` away.
    fn require_last_word(
        &self,
        statement: &Statement,
        rival: impl Fn(&Statement) -> bool,
    ) -> Result<()> {
        let policy = self.policy()?;
        let mut later = policy
            .overrides
            .entries()
            .iter()
            .rev()
            .take_while(|entry| !self.holds(entry));
        match later.find(|entry| {
            (rival(entry) || entry.identity == statement.identity) && entry.competes_with(statement)
        }) {
            None => Ok(()),
            Some(entry) => Err(Diagnostic::error(format!(
                "`{}` is read after {}, and would win over `{statement}`",
                entry.statement,
                self.path.display()
            ))
            .at(entry.location.clone())
            .help("change that line, or name `local` last in POLKIT_DEFAULT_PRIVS")
            .into()),
        }
    }
}

/// Fails if `exception`, repeated after a new line for `action`, would win over a line of `policy`
/// that now wins over it. Only a glob can: it may be overruled in part.
fn require_repeatable(policy: &Policy, exception: &Entry, action: &ActionPattern) -> Result<()> {
    let mut later = policy
        .overrides
        .entries()
        .iter()
        .rev()
        .take_while(|entry| entry.location != exception.location);
    // Identity lines for `action` keep their order.
    let passed = later.find(|entry| {
        (entry.identity.is_none() || !entry.action.overlaps(action))
            && entry.competes_with(exception)
    });
    match passed {
        None => Ok(()),
        Some(entry) => Err(Diagnostic::error(format!(
            "to keep its effect, `{}` would have to follow the new line, and would \
             then win over `{}` at {}",
            exception.statement, entry.statement, entry.location
        ))
        .at(exception.location.clone())
        .help("put the lines in the order that you mean with `polkit-privs edit`")
        .into()),
    }
}

/// The identity lines that have an effect on `action`, each narrowed to that effect.
fn exceptions(policy: &Policy, action: &ActionPattern) -> Vec<Entry> {
    let relevant: Vec<_> = policy
        .overrides
        .entries()
        .iter()
        .filter(|entry| entry.action.overlaps(action))
        .collect();
    let narrow = |(position, entry): (usize, &&Entry)| {
        let identity = Some(entry.identity.clone()?);
        let shared = if entry.action.covers(action) {
            action
        } else {
            &entry.action
        };
        let later = relevant
            .iter()
            .skip(position + 1)
            .filter(|later| later.identity.is_none())
            .filter(|later| later.action.covers(shared) || later.action.covers(action));
        let values = Triple::from_fn(|field: Field| {
            if later.clone().any(|later| later.has_say(field)) {
                Value::Inherit
            } else {
                entry.values.get(field)
            }
        });
        let statement = Statement {
            identity,
            action: shared.clone(),
            conditions: entry.conditions.clone(),
            values,
        };
        (values != Triple::all(Value::Inherit)).then(|| Entry {
            statement,
            location: entry.location.clone(),
        })
    };
    relevant.iter().enumerate().filter_map(narrow).collect()
}
