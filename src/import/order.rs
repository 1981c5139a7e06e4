//! From the local authority's precedence to "the last matching line wins".
//!
//! The local authority goes through the directories once for `default`, once for each group and
//! once for the user. Each such visit of a directory is a layer, and later layers win field by
//! field, as later lines do. Within a layer, though, the last match wins whole: where it has no
//! result, the layers below decide again.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::findings::Findings;
use super::split::{EntryPart, PassKind, check_count};
use crate::error::Result;
use crate::model::{Identity, IdentityKind, Triple};
use crate::profile::{Entry, Overrides, Statement, Value};
use crate::system::accounts::Accounts;

/// The lines for `parts`, in the order in which they mean the same.
pub fn lines(
    parts: &[EntryPart],
    accounts: &Accounts,
    findings: &mut Findings,
) -> Result<Vec<Entry>> {
    let of = |pass| parts.iter().filter(move |part| part.pass == pass);
    let mut stack = Stack {
        lines: Vec::new(),
        findings,
    };
    stack.add_pass(of(PassKind::Default), None)?;

    let first_for_groups = stack.lines.len();
    let rank = group_ranks(accounts);
    let mut by_group = BTreeMap::<_, Vec<_>>::new();
    let mut for_all = Vec::new();
    for (position, part) in of(PassKind::Group).enumerate() {
        match &part.line.identity {
            Some(group) => by_group
                .entry((rank.get(&group.name), group))
                .or_default()
                .push((position, part)),
            None => for_all.push((position, part)),
        }
    }
    for ((_, group), mut own) in by_group {
        own.extend(&for_all);
        own.sort_by_key(|&(position, _)| position);
        stack.add_pass(own.into_iter().map(|(_, part)| part), Some(group))?;
    }
    // `unix-group:*` matches the primary group too, which has the last word among groups.
    stack.add_pass(for_all.into_iter().map(|(_, part)| part), None)?;
    note_rival_groups(
        stack.lines.get(first_for_groups..).unwrap_or_default(),
        stack.findings,
    );

    stack.add_pass(of(PassKind::User), None)?;
    let mut lines = stack.lines;
    let mut later = HashSet::new();
    lines.reverse();
    lines.retain(|line| later.insert(line.statement.clone()));
    lines.reverse();
    Ok(lines)
}

/// Which of two groups wins for a member of both: their primary group, else the one listed first.
fn group_ranks(accounts: &Accounts) -> HashMap<String, (bool, usize)> {
    let primary: HashSet<_> = accounts.users().iter().map(|user| user.gid).collect();
    let groups = accounts.groups().into_iter().rev().enumerate();
    groups
        .map(|(place, group)| {
            (
                group.name,
                (
                    group.members.is_empty() && primary.contains(&group.gid),
                    place,
                ),
            )
        })
        .collect()
}

struct Stack<'a> {
    lines: Vec<Entry>,
    findings: &'a mut Findings,
}

impl Stack<'_> {
    /// In the pass of one `group`, the parts for all groups take results away but get no lines.
    fn add_pass<'p>(
        &mut self,
        parts: impl Iterator<Item = &'p EntryPart>,
        group: Option<&Identity>,
    ) -> Result<()> {
        let parts: Vec<_> = parts.collect();
        for layer in parts.chunk_by(|a, b| a.store == b.store) {
            let is_written = |line: &Entry| group.is_none() || line.identity.is_some();
            let layer = self.without_replaced(layer.iter().map(|part| part.line.clone()).collect());
            let below = self.lines.len();
            for (position, line) in layer.entries().iter().enumerate() {
                if line.values.values().contains(&Value::Inherit) {
                    for earlier in
                        overlapping(&layer, position).filter(|earlier| is_written(earlier))
                    {
                        self.take_back(earlier, line, below)?;
                    }
                }
                if is_written(line) {
                    self.push(line.clone())?;
                }
            }
        }
        Ok(())
    }

    /// A layer without the parts that a later one replaces for every identity and action.
    fn without_replaced(&mut self, layer: Vec<Entry>) -> Overrides {
        let layer = Overrides::new(layer);
        let mut kept = Vec::new();
        for (position, line) in layer.entries().iter().enumerate() {
            let mut covering = layer.matching(line.action.as_str()).into_iter();
            match covering.rfind(|&(place, later)| {
                place > position && (later.identity.is_none() || later.identity == line.identity)
            }) {
                Some((_, later)) if later.location == line.location => {}
                Some((_, later)) => self.findings.note(
                    &line.location,
                    format!(
                        "`{}` needs no line: the entry at {} replaces all its results",
                        line.head(),
                        later.location
                    ),
                ),
                None => kept.push(line.clone()),
            }
        }
        Overrides::new(kept)
    }

    /// Where `later` replaces a result of `earlier` by none, lets the first `below` lines decide.
    fn take_back(&mut self, earlier: &Entry, later: &Entry, below: usize) -> Result<()> {
        let values =
            Triple::from_fn(
                |field| match earlier.has_say(field) && !later.has_say(field) {
                    true => Value::Upstream,
                    false => Value::Inherit,
                },
            );
        let Some(gap) = self.restrict(&earlier.statement, later, values) else {
            return Ok(());
        };
        self.push(gap.clone())?;
        for position in 0..below {
            let Some(lower) = self
                .lines
                .get(position)
                .filter(|lower| lower.action.overlaps(&gap.action))
                .cloned()
            else {
                continue;
            };
            let values = Triple::from_fn(|field| {
                if gap.has_say(field) {
                    lower.values.get(field)
                } else {
                    Value::Inherit
                }
            });
            if let Some(again) = self.restrict(&lower, &gap, values) {
                self.push(Entry {
                    location: lower.location,
                    ..again
                })?;
            }
        }
        Ok(())
    }

    /// A line that gives `values` where both `other` and `line` match, if any is needed and possible.
    fn restrict(
        &mut self,
        other: &Statement,
        line: &Entry,
        values: Triple<Value>,
    ) -> Option<Entry> {
        let identity = match (&other.identity, &line.identity) {
            _ if values == Triple::all(Value::Inherit) => return None,
            (None, either) | (either, None) => Some(either),
            (Some(a), Some(b)) if a == b => Some(&line.identity),
            (Some(a), Some(b)) if a.kind == IdentityKind::User && b.kind == IdentityKind::User => {
                return None;
            }
            _ => None,
        };
        let action = [(&other.action, &line.action), (&line.action, &other.action)]
            .into_iter()
            .find_map(|(wide, narrow)| wide.covers(narrow).then_some(narrow));
        let (Some(identity), Some(action)) = (identity, action) else {
            let message = format!(
                "this entry leaves results unset, and no line can say what follows where \
                 `{}` meets `{}`; that is kept only for today's accounts and actions",
                line.head(),
                other.head()
            );
            self.findings.loss(
                &line.location,
                message,
                "give the entry all three results, and import again",
            );
            return None;
        };
        Some(Entry {
            statement: Statement {
                is_mandatory: false,
                identity: identity.clone(),
                action: action.clone(),
                conditions: Vec::new(),
                values,
            },
            location: line.location.clone(),
        })
    }

    fn push(&mut self, line: Entry) -> Result<()> {
        check_count(self.lines.len(), &line)?;
        self.lines.push(line);
        Ok(())
    }
}

/// The lines before `position` that have an action in common with the one there.
fn overlapping(lines: &Overrides, position: usize) -> impl Iterator<Item = &Entry> {
    let earlier: Vec<_> = match lines.entries().split_at_checked(position) {
        Some((earlier, [line, ..])) if line.action.is_glob() => earlier
            .iter()
            .filter(|earlier| earlier.action.overlaps(&line.action))
            .collect(),
        Some((_, [line, ..])) => lines
            .matching(line.action.as_str())
            .into_iter()
            .filter_map(|(place, earlier)| (place < position).then_some(earlier))
            .collect(),
        _ => Vec::new(),
    };
    earlier.into_iter()
}

/// Points out where groups disagree, since there the order of the entries never counted.
fn note_rival_groups(lines: &[Entry], findings: &mut Findings) {
    let lines = Overrides::new(lines.to_vec());
    let name = |line: &Entry| {
        line.identity
            .as_ref()
            .map_or_else(|| "unix-group:*".to_owned(), Identity::to_string)
    };
    for (position, line) in lines.entries().iter().enumerate() {
        let disagrees = |other: &&Entry| {
            let pairs = other.values.values().into_iter().zip(line.values.values());
            other.identity != line.identity
                && pairs
                    .filter_map(|(a, b)| a.result().zip(b.result()))
                    .any(|(a, b)| a != b)
        };
        if let Some(rival) = overlapping(&lines, position).find(disagrees) {
            let (winner, loser) = (name(line), name(rival));
            findings.note(
                &line.location,
                format!(
                    "{winner} wins over {loser} ({}) for members of both: polkit went by the \
                     order of a user's groups, not of the entries",
                    rival.location
                ),
            );
        }
    }
}
