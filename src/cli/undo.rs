//! `polkit-privs undo`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, output};
use crate::change::undo::Undo;
use crate::error::{Diagnostic, Result, Severity};

#[derive(clap::Args)]
pub struct Args {
    /// A change that `history` lists [default: the last one that is not undone]
    number: Option<u64>,
    /// Do not hold the restored policy to the expectations that this changes or removes
    #[arg(long)]
    retire_expectations: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let chosen = RefCell::new(None);
    let make = || {
        let Undo {
            mut plan,
            number,
            record,
        } = Undo::plan(&context.root, args.number)?;
        plan.retires_expectations = args.retire_expectations;
        chosen.replace(Some((number, record)));
        Ok(plan)
    };
    let exit = args.change.edit(context, make)?;
    if let Some((number, record)) = chosen.take().filter(|_| !args.change.quiet) {
        let state = match record.undone {
            Some(_) => "had been undone already",
            None if args.change.dry_run => "would be undone",
            None => "is undone",
        };
        let made = record.made;
        let message = format!(
            "change {number} {state}: `{}` at {}",
            made.command, made.time
        );
        output::report([&Diagnostic::new(Severity::Note, message)]);
    }
    Ok(exit)
}
