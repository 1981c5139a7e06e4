//! `polkit-privs apply`, which is also `set_polkit_default_privs`.

use std::io::IsTerminal;

use super::arguments::Context;
use super::change::{ChangeArgs, DiffForm, Reporting, report_as_warnings};
use super::{Exit, output};
use crate::change::Plan;
use crate::error::{Diagnostic, Location, Result};
use crate::generate::RULES_PATH;
use crate::limits;
use crate::profile::resolve;
use crate::profile::sysconfig::{self, Mode};
use crate::text::{count, printable};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, Args { change }: &Args) -> Result<Exit> {
    let root = &context.root;
    if let Some(warnings) = Plan::switched_off(root) {
        output::report(&warnings);
        if !change.quiet && (change.dry_run || std::io::stdout().is_terminal()) {
            output::print(&format!(
                "nothing to do: CHECK_POLKIT_PRIVS is \"no\" in {}\n",
                sysconfig::PATH
            ))?;
        }
        return Ok(Exit::Done);
    }
    if change.dry_run
        && root
            .read(RULES_PATH, limits::RULES_SIZE)
            .is_err_and(|error| error.is_permission_denied())
    {
        return check_without_comparing(context);
    }
    let make = || Plan::apply(root, Vec::new());
    let plan = if change.dry_run {
        change.preview(context, make()?)?
    } else {
        change.commit(context, make)?
    };
    if !plan.rules_differ() {
        return Ok(Exit::Done);
    }
    if plan.mode() == Mode::Warn && !change.dry_run {
        let reporting = Reporting {
            diff: DiffForm::Text,
            ..Reporting::WARNINGS
        };
        ChangeArgs {
            quiet: false,
            ..*change
        }
        .show(context, &plan, reporting)?;
        match change.checks(context).rehearse(&plan) {
            Ok(warnings) => output::report(&warnings),
            Err(error) => report_as_warnings("if this were applied", error.diagnostics),
        }
        output::report([&Diagnostic::warning(format!(
            "nothing was written: CHECK_POLKIT_PRIVS is \"warn\" in {}",
            sysconfig::PATH
        ))]);
    }
    Ok(Exit::Done)
}

/// As much of a dry run as somebody can have who may not read the rules directory.
fn check_without_comparing(context: &Context) -> Result<Exit> {
    let policy = resolve(&context.root)?;
    let warning = Diagnostic::warning(
        "you may not read the installed rules, so what would change is not shown, \
         and no expectation is checked",
    )
    .at(Location::file(RULES_PATH))
    .help("run as root to see it");
    output::report(policy.warnings.iter().chain([&warning]));
    let entries = count(policy.overrides.entries().len(), "entry", "entries");
    output::print(&format!(
        "the files are sound: profile {}, {entries}\n",
        printable(&policy.profiles.join(" "))
    ))?;
    Ok(Exit::Done)
}
