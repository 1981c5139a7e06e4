//! `polkit-privs set`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, output};
use crate::authority::Authority;
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::explain::effect::{Cause, shortfalls};
use crate::profile::edit::LocalFile;
use crate::profile::{Statement, syntax};

#[derive(clap::Args)]
#[command(override_usage = "polkit-privs set [OPTIONS] [IDENTITY] <ACTION> <VALUE>")]
pub struct Args {
    /// [unix-user:NAME | unix-group:NAME | unix-netgroup:NAME], then an action id or glob, then
    /// ANY:INACTIVE:ACTIVE or one value for all three
    #[arg(value_name = "WORD", num_args = 2..=3, required = true)]
    words: Vec<String>,
    /// Also restrict the actions that would grant this one through `imply`
    #[arg(long)]
    with_implying: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let mut statement = syntax::parse_arguments(&args.words)?;
    let identity = statement.identity.take();
    statement.identity = identity.map(|it| context.canonical(it)).transpose()?;
    let repeated = RefCell::default();
    let make = || {
        let mut local = LocalFile::open(&context.root)?;
        repeated.replace(local.set(&statement)?);
        if args.with_implying {
            restrict_implying(context, &mut local, &statement)?;
        }
        Plan::edit(&context.root, &local)
    };
    let exit = args
        .change
        .edit(context, make, |entry| entry.is_about(&statement))?;
    for entry in repeated.take() {
        let note = Diagnostic::new(
            Severity::Note,
            format!(
                "`{}` keeps its effect: it is repeated after the new line",
                entry.statement
            ),
        );
        let identity = entry
            .identity
            .iter()
            .map(ToString::to_string)
            .collect::<String>();
        output::report([&note.at(entry.location.clone()).help(format!(
            "to end that exception, run: polkit-privs unset '{identity}' '{}'",
            entry.action
        ))]);
    }
    Ok(exit)
}

fn restrict_implying(
    context: &Context,
    local: &mut LocalFile,
    statement: &Statement,
) -> Result<()> {
    let plan = Plan::edit(&context.root, local)?;
    let Some(policy) = plan.policy() else {
        return Ok(());
    };
    let authority = Authority::load_with(&plan.after(), context.options)?;
    for shortfall in shortfalls(
        &authority,
        &policy.overrides,
        policy
            .local_entries()
            .filter(|entry| entry.is_about(statement)),
    )? {
        if let Cause::Implied { remedy, .. } = shortfall.cause {
            remedy
                .statements()
                .try_for_each(|line| local.append(&line))?;
        }
    }
    Ok(())
}
