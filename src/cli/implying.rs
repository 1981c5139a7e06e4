//! The lines of `set --with-implying`, which `set`, `unset` and `reset` add and remove.

use std::collections::HashSet;

use super::arguments::Context;
use crate::analysis::{Analysis, Space};
use crate::authority::Authority;
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::lint::remedy::{Remedy, remedies};
use crate::profile::edit::LocalFile;
use crate::profile::syntax::parse_line;
use crate::profile::{Entry, Statement};
use crate::review::{in_child, wait_for};

/// A line that `imply` defeats, and the lines that would stop that.
type Defeated = (Statement, Vec<Statement>);

/// Adds the lines that keep implying actions from granting what `statement` restricts.
pub fn add(context: &Context, local: &mut LocalFile, statement: &Statement) -> Result<()> {
    let found = defeated(context, local, |line| line.is_about(statement))?;
    add_all(local, &found)
}

/// Follows the removal of the lines `removed` from the file that was `before`: adds lines for each
/// other entry that relied on them. Returns what to tell the user.
pub fn after_removal(
    context: &Context,
    before: &LocalFile,
    local: &mut LocalFile,
    removed: &[Statement],
) -> Result<Vec<Diagnostic>> {
    if removed.is_empty() {
        return Ok(Vec::new());
    }
    let known = defeated(context, before, |_| true)?;
    let mut found = defeated(context, local, |_| true)?;
    found.retain(|it| !known.contains(it) && !it.1.is_empty());
    add_all(local, &found)?;
    let lines: String = removed.iter().map(|line| format!("\n{line}")).collect();
    let note = |message: String| Diagnostic::new(Severity::Note, message);
    let gone = note("the lines that --with-implying wrote go too".to_owned());
    let needed = found.iter().map(|(line, _)| {
        note(format!(
            "`{line}` relied on them, and gets such lines of its own"
        ))
    });
    Ok([gone.help(format!("they are:{lines}"))]
        .into_iter()
        .chain(needed)
        .collect())
}

fn add_all(local: &mut LocalFile, found: &[Defeated]) -> Result<()> {
    for (owner, lines) in found {
        lines
            .iter()
            .try_for_each(|line| local.add_implying(line, owner))?;
    }
    Ok(())
}

/// The administrator's lines that are `wanted` and that `imply` defeats.
fn defeated(
    context: &Context,
    local: &LocalFile,
    wanted: impl Fn(&Statement) -> bool,
) -> Result<Vec<Defeated>> {
    let plan = Plan::edit(&context.root, local)?;
    let Some(policy) = plan.policy() else {
        return Ok(Vec::new());
    };
    let find = || {
        let authority = Authority::load_with(&plan.after(), context.options)?;
        let space = Space::default();
        let analysis = Analysis::new(&space, &authority, Some(&policy.overrides));
        let own = HashSet::<_>::from_iter(policy.local_entries().map(|it| &it.location));
        let is_wanted = |line: &Entry| own.contains(&line.location) && wanted(line);
        let as_text = |(line, remedy): (&Entry, Remedy)| {
            let lines = [line.statement.clone()]
                .into_iter()
                .chain(remedy.statements());
            Vec::from_iter(lines.map(|it| it.to_string()))
        };
        let found = remedies(&analysis, &policy.overrides, is_wanted);
        Ok(Vec::from_iter(found.into_iter().map(as_text)))
    };
    let read_back = |texts: Vec<String>| {
        let mut lines = texts
            .iter()
            .filter_map(|it| Some(parse_line(it).ok()??.statement));
        Some((lines.next()?, lines.collect()))
    };
    let found = wait_for(in_child(&context.root, context.options, find))?;
    Ok(found.into_iter().filter_map(read_back).collect())
}
