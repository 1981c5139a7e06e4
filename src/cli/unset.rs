//! `polkit-privs unset`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, implying, output, set};
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::profile::edit::LocalFile;
use crate::profile::{Administrators, Entry, Policy, Statement, syntax};

#[derive(clap::Args)]
#[command(
    override_usage = "polkit-privs unset [OPTIONS] [mandatory] [IDENTITY] <ACTION>
                          [KEY=VALUE]...
       polkit-privs unset [OPTIONS] administrators"
)]
pub struct Args {
    /// The identity, the action and the conditions of the line, as `set` takes them
    #[arg(value_name = "ACTION", required = true)]
    words: Vec<String>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let head = syntax::parse_head_arguments(&args.words)?;
    // `set` writes the canonical name, and a line written by hand may have the alias.
    let canonical = set::with_canonical_identity(context, head.clone())?;
    let is_administrators = args.words == [Administrators::KEYWORD];
    let messages = RefCell::default();
    let make = || {
        let before = LocalFile::open(&context.root)?;
        let mut local = before.clone();
        let mut was_there = is_administrators && local.unset_administrators();
        let mut removed = Vec::new();
        for head in [&head, &canonical] {
            was_there |= local.unset(head);
            removed.extend(local.remove_implying(head));
        }
        let mut found = implying::after_removal(context, &before, &mut local, &removed)?;
        let plan = Plan::edit(&context.root, &local)?;
        if !was_there {
            let note = Diagnostic::new(Severity::Note, "the local file has no such line");
            found.push(Diagnostic {
                help: plan.policy().and_then(|policy| match is_administrators {
                    true => (policy.administrators.as_ref()).map(|line| {
                        format!("{} has `{line}`; `set` overrides that", line.location)
                    }),
                    false => nearest_line(policy, &local, &head),
                }),
                ..note
            });
        }
        messages.replace(found);
        Ok(plan)
    };
    let exit = args.change.edit(context, make)?;
    output::report(&messages.take());
    Ok(exit)
}

/// Says where else the action of `head` is set.
fn nearest_line(policy: &Policy, local: &LocalFile, head: &Statement) -> Option<String> {
    let mut entries = policy.overrides.entries().iter();
    let entry: &Entry = entries.rfind(|entry| entry.action == head.action)?;
    let fix = match local.holds(entry) {
        true => format!(
            "to remove that, run: polkit-privs unset {}",
            entry.head_for_shell()
        ),
        false => "`set` and `reset ACTION` override that".to_owned(),
    };
    Some(format!(
        "{} has `{}`; {fix}",
        entry.location, entry.statement
    ))
}
