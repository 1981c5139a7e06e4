//! Where `set` puts its line, so that the outcome does not depend on the order of the commands.

use super::exceptions::{Exception, require_copyable};
use super::precedence::{
    conflicts, covers, covers_but_for_action, has_any_say, is_stricter, only, specificity,
};
use super::{EntryLine, LocalFile};
use crate::error::Result;
use crate::model::{Field, Triple};
use crate::profile::mark::Mark;
use crate::profile::{Entry, Statement};

/// What became of the lines that are more specific than a new one. Each entry is narrowed to the
/// action and the fields concerned, and has the location that it had before the edit.
#[derive(Debug, Default)]
pub struct Placement {
    /// Those that the new line wins over, and that gave another result.
    pub overridden: Vec<Entry>,
    /// Those of other files that were copied, so that they go on winning.
    pub copied: Vec<Entry>,
    /// Those of the local file that go on granting more than the new line.
    pub still_granting: Vec<Entry>,
}

/// Where a statement goes.
struct Place<'a> {
    /// The index of the line that it is put before, or of its own line if that stays.
    index: usize,
    /// The line about the same thing that it rewrites.
    reused: Option<&'a EntryLine>,
}

impl LocalFile {
    /// Makes `statement` what the profiles give, except where a more specific line goes on winning.
    /// The fields that it leaves to `inherit` keep their values.
    pub fn set(&mut self, statement: &Statement) -> Result<Placement> {
        // `unset` could not bring back a copy, so a new line only comes to stand after it.
        let old = self
            .lines()
            .into_iter()
            .find(|line| line.is_about(statement));
        let is_new = old.is_none();
        if let Some(old) = old {
            self.clear_looser_copies(statement, old.index);
        }
        let (policy, lines) = (self.policy()?, self.lines());
        let entries = self.up_to_this_file(&policy);
        let exceptions = self.exceptions(statement, entries, &lines);
        let exception_at = |line: &EntryLine| {
            (exceptions.iter()).find(|it| it.line.is_some_and(|its| its.index == line.index))
        };
        let must_precede = |line: &EntryLine| {
            specificity(line) <= specificity(statement)
                || exception_at(line).is_some_and(|it| it.kept.values != it.effect.values)
        };
        let place = self.place(statement, &lines, must_precede);
        let stands_before =
            |line: Option<&EntryLine>| line.is_none_or(|line| line.index < place.index);
        let mut following: Vec<_> = (exceptions.iter())
            .filter(|it| has_any_say(&it.kept) && stands_before(it.line))
            .collect();
        let moved = movable(statement, &lines, place.index, &following);
        following.retain(|it| it.line.is_none() || moved.is_none());
        let passed = entries.len()
            - lines
                .iter()
                .filter(|line| line.index >= place.index)
                .count();
        let passed = entries.get(..passed).unwrap_or_default();
        for (at, exception) in following.iter().enumerate() {
            let others = following.get(at + 1..).unwrap_or_default();
            require_copyable(exception, statement, passed, others)?;
        }
        self.disown_copies(statement, &exceptions);
        let with_copies = |owner: Option<String>| {
            let mut edited = self.clone();
            let copies = following
                .iter()
                .map(|it| (&it.kept, it.mark().owned_by(owner.clone())));
            let moved = moved.as_deref().unwrap_or_default();
            edited.write(statement, &lines, &place, copies.collect(), moved);
            edited
        };
        let mut edited = with_copies(None);
        if is_new && !following.is_empty() {
            let mut undone = edited.clone();
            undone.unset(statement);
            if undone.document.len() > self.document.len() {
                edited = with_copies(Some(statement.head()));
            }
        }
        *self = edited;
        self.require_last_word(statement, |entry| {
            specificity(entry) <= specificity(statement)
                && (entry.identity.is_none() || entry.identity == statement.identity)
        })?;
        Ok(outcome(statement, &exceptions))
    }

    /// Writes `statement` after every line that conflicts with it.
    pub(super) fn set_last(&mut self, statement: &Statement) -> Result<()> {
        let lines = self.lines();
        let place = self.place(statement, &lines, |_| true);
        self.write(statement, &lines, &place, Vec::new(), &[]);
        self.require_last_word(statement, |_| true)
    }

    /// A copy that goes on winning over a new line no longer goes with the line that it was made for.
    fn disown_copies(&mut self, statement: &Statement, exceptions: &[Exception]) {
        let kept = exceptions.iter().filter(|it| has_any_say(&it.kept));
        for line in kept.filter_map(|it| it.line) {
            if let Some(mark @ Mark::KeptFrom { owner: Some(_), .. }) = &line.mark
                && !mark.names(statement)
            {
                let text = self.document.line(line.index);
                let text = text.replace(&line.comment, &mark.clone().owned_by(None).to_string());
                self.document.replace(line.index, &text);
            }
        }
    }

    /// Takes from the copies below the line at `index` that `statement` covers the fields in which
    /// they grant more than it.
    fn clear_looser_copies(&mut self, statement: &Statement, index: usize) {
        for line in self.lines().iter().rev().filter(|line| line.index > index) {
            if !self.is_copy_from_elsewhere(line)
                || specificity(line) <= specificity(statement)
                || !covers(statement, line)
            {
                continue;
            }
            let rest = only(line, |field| {
                let (old, new) = (line.values.get(field), statement.values.get(field));
                !statement.has_say(field) || old == new || is_stricter(old, new)
            });
            match has_any_say(&rest) {
                true => self.rewrite(line, &rest, true),
                false => self.document.remove(line.index),
            }
        }
    }

    /// After the conflicting lines that `must_precede` it, and before the other conflicting ones if
    /// it is new. Its old line is reused unless moving that would change its remaining fields' effect.
    fn place<'a>(
        &self,
        statement: &Statement,
        lines: &'a [EntryLine],
        must_precede: impl Fn(&EntryLine) -> bool,
    ) -> Place<'a> {
        let conflicting = || {
            (lines.iter()).filter(|line| !line.is_about(statement) && conflicts(line, statement))
        };
        let last = conflicting().rfind(|line| must_precede(line));
        let earliest = last.map_or(0, |line| line.index + 1);
        let is_reusable = |old: &&EntryLine| {
            let rest = remainder(old, statement);
            let mut passed =
                (lines.iter()).filter(|it| (old.index + 1..earliest).contains(&it.index));
            (old.mark.is_none() || !has_any_say(&rest)) && !passed.any(|it| conflicts(it, &rest))
        };
        let reused = (lines.iter().filter(|line| line.is_about(statement))).rfind(is_reusable);
        let index = match (reused, conflicting().find(|line| line.index >= earliest)) {
            (Some(old), _) => old.index.max(earliest),
            (None, Some(next)) => self.above_comments(next.index),
            (None, None) => self.document.len(),
        };
        Place { index, reused }
    }

    /// Puts `statement` in its `place`, with the `copies` and then the `moved` lines after it.
    fn write(
        &mut self,
        statement: &Statement,
        lines: &[EntryLine],
        place: &Place,
        copies: Vec<(&Statement, Mark)>,
        moved: &[&EntryLine],
    ) {
        let (length, mut inserted, mut dropped) = (self.document.len(), Vec::new(), Vec::new());
        let with_comments = |line: &EntryLine| {
            // A comment above several entries is about all of them, and stays with those that stay.
            let is_next = |other: &EntryLine| other.index == line.index + 1;
            let is_shared = lines.iter().any(is_next) && !moved.iter().any(|it| is_next(it));
            match is_shared || line.index == place.index {
                true => line.index..=line.index,
                false => self.above_comments(line.index)..=line.index,
            }
        };
        inserted.extend(place.reused.into_iter().flat_map(with_comments));
        let moved: Vec<_> = moved.iter().flat_map(|line| with_comments(line)).collect();
        let new = place
            .reused
            .is_none()
            .then(|| self.lay_out(statement, place.index));
        let copies = (copies.iter())
            .map(|(copy, mark)| format!("{}  {mark}", self.lay_out(copy, place.index)));
        for text in new.into_iter().chain(copies).collect::<Vec<_>>() {
            inserted.push(self.document.len());
            self.push(&text);
        }
        inserted.extend(moved);
        for old in lines.iter().filter(|line| line.is_about(statement)) {
            let rest = remainder(old, statement);
            if place.reused.is_some_and(|reused| reused.index == old.index) {
                let values = Triple::from_fn(|field| match statement.has_say(field) {
                    true => statement.values.get(field),
                    false => old.values.get(field),
                });
                // A line that is set by hand is the administrator's own from then on.
                self.rewrite(old, &Statement { values, ..rest }, old.mark.is_none());
            } else if has_any_say(&rest) {
                self.rewrite(old, &rest, true);
            } else if old.comment.is_empty() || old.mark.is_some() {
                dropped.push(old.index);
            } else {
                self.document.replace(old.index, &old.comment);
            }
        }
        let stays = |index: &usize| !inserted.contains(index) && !dropped.contains(index);
        let order = ((0..place.index).filter(stays))
            .chain(inserted.iter().copied())
            .chain((place.index..length).filter(stays));
        self.document.arrange(&order.collect::<Vec<_>>());
    }

    /// Where the comment on the line at `index` starts. One that opens the file is about the file.
    fn above_comments(&self, index: usize) -> usize {
        let is_comment = |index: &usize| self.document.line(*index).trim_start().starts_with('#');
        (0..index)
            .rev()
            .find(|index| !is_comment(index))
            .map_or(index, |other| other + 1)
    }
}

/// What is left of the line `old` once `statement` has taken the fields in which it has a say.
fn remainder(old: &Statement, statement: &Statement) -> Statement {
    only(old, |field| !statement.has_say(field))
}

/// The lines to move after `statement`, which goes to `index`: those of the `following` exceptions,
/// and those that win over them. `None` if that would change anything else, so that it takes copies.
fn movable<'a>(
    statement: &Statement,
    lines: &'a [EntryLine],
    index: usize,
    following: &[&Exception],
) -> Option<Vec<&'a EntryLine>> {
    let mut moved: Vec<&EntryLine> = Vec::new();
    for line in lines {
        let is_passed = |line: &Statement| moved.iter().any(|earlier| conflicts(earlier, line));
        if line.is_about(statement) {
            if line.index <= index && is_passed(&remainder(line, statement)) {
                return None;
            }
        } else if line.index < index {
            let is_line = |it: &&&Exception| it.line.is_some_and(|its| its.index == line.index);
            match following.iter().find(is_line) {
                Some(exception) if exception.is_kept_whole(statement) => {}
                None if !is_passed(line) => continue,
                None if !conflicts(line, statement)
                    && specificity(line) > specificity(statement) => {}
                _ => return None,
            }
            moved.push(line);
        }
    }
    Some(moved)
}

fn outcome(statement: &Statement, exceptions: &[Exception]) -> Placement {
    let mut outcome = Placement::default();
    for exception in exceptions {
        let add = |list: &mut Vec<Entry>, part: Statement| {
            list.extend(has_any_say(&part).then(|| Entry {
                statement: part,
                location: exception.entry.location.clone(),
            }));
        };
        let kept = &exception.kept;
        let grants_more =
            |field: Field| is_stricter(statement.values.get(field), kept.values.get(field));
        // A profile's `upstream` for some system account says nothing about a line for a group.
        let is_unrelated = exception.line.is_none()
            && !covers_but_for_action(statement, exception.entry)
            && Field::ALL
                .into_iter()
                .all(|field| exception.effect.values.get(field).result().is_none());
        if !is_unrelated {
            add(&mut outcome.overridden, exception.lost_to(statement));
        }
        match exception.line {
            None => add(&mut outcome.copied, kept.clone()),
            Some(_) => add(&mut outcome.still_granting, only(kept, grants_more)),
        }
    }
    outcome
}
