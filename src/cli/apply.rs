//! `polkit-privs apply`, which is also `set_polkit_default_privs`.

use std::io::IsTerminal;

use super::arguments::Context;
use super::change::{ChangeArgs, Changed, report_as_warnings};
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
    let Changed { plan, exit, .. } = change.install(context, || Plan::apply(root, Vec::new()))?;
    if plan.mode() == Mode::Warn && plan.rules_differ() && !change.dry_run {
        let verbose = ChangeArgs {
            quiet: false,
            ..*change
        };
        verbose.show(context, &plan, verbose.with_diff())?;
        match change.guard(context).rehearse(&plan) {
            Ok(approval) => output::report(&approval.warnings),
            Err(error) => report_as_warnings("if this were applied", error.diagnostics),
        }
        output::report([&Diagnostic::warning(format!(
            "nothing was written: CHECK_POLKIT_PRIVS is \"warn\" in {}",
            sysconfig::PATH
        ))]);
    }
    Ok(exit)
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
