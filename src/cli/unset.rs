//! `polkit-privs unset`

use std::cell::Cell;

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, output};
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::profile::edit::LocalFile;
use crate::profile::{resolve, syntax};

#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub struct Args {
    /// unix-user:NAME, unix-group:NAME or unix-netgroup:NAME
    identity: Option<String>,
    /// An action id or glob, exactly as the line has it
    action: String,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let identity = args
        .identity
        .as_deref()
        .map(syntax::parse_identity)
        .transpose()?;
    let action = syntax::parse_action(&args.action)?;
    // `set` writes the canonical name, and a line written by hand may have the alias.
    let canonical = identity
        .clone()
        .map(|it| context.canonical(it))
        .transpose()?;
    let removed = Cell::new(false);
    let make = || {
        let mut local = LocalFile::open(&context.root)?;
        removed.set(
            local.unset(identity.as_ref(), &action) | local.unset(canonical.as_ref(), &action),
        );
        Plan::edit(&context.root, &local)
    };
    let exit = args.change.edit(context, make, |_| false)?;
    if !removed.get() {
        let note = Diagnostic::new(Severity::Note, "the local file has no such line");
        let policy = resolve(&context.root).ok();
        let elsewhere = policy
            .iter()
            .flat_map(|policy| policy.overrides.entries())
            .rfind(|entry| entry.action == action);
        output::report([&match elsewhere {
            Some(entry) => note.help(format!(
                "{} has `{}`; `set` and `reset ACTION` override that",
                entry.location, entry.statement
            )),
            None => note,
        }]);
    }
    Ok(exit)
}
