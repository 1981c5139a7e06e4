//! What every command that changes a host does alike: preview or commit, then report.

use std::io::IsTerminal;

use super::arguments::{Context, locale};
use super::output::{self, announce};
use super::{Exit, view};
use crate::analysis::diff::Diff;
use crate::authority::Authority;
use crate::change::{Checks, Done, Plan, commit};
use crate::error::{Diagnostic, Result, Severity};
use crate::explain::effect::shortfalls;
use crate::generate::administrators_warnings;
use crate::profile::sysconfig::{self, Mode};
use crate::profile::{Entry, Policy};
use crate::system::root::Root;
use crate::text::{count, printable};

/// Lines without their stated effect that are shown; `lint` shows all.
const MOST_SHORTFALLS: usize = 10;

#[derive(Clone, Copy, clap::Args)]
pub struct ChangeArgs {
    /// Show the decisions that would change, and write nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// Go ahead even if the host's expectations fail; this is logged
    #[arg(long)]
    pub force: bool,
}

impl ChangeArgs {
    pub fn checks(&self, context: &Context) -> Checks {
        Checks {
            force: self.force,
            authority: context.options,
        }
    }

    /// Carries out an edit, shows the decisions that it changed, and warns of those of the lines
    /// that it `concerns` which will not have their effect.
    pub fn edit(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        concerns: impl Fn(&Entry) -> bool,
    ) -> Result<Exit> {
        let plan = if self.dry_run {
            self.preview(context, make()?)?
        } else {
            self.commit(context, make)?
        };
        if !self.dry_run && !self.quiet && plan.changes_rules() {
            match Diff::between(&plan.before(), &plan.after(), context.options, &locale()) {
                Ok(diff) => announce(&format!("\n{}", view::diff::text(&diff))),
                Err(error) => report_as_warnings(
                    "the change was made, but its effect cannot be shown",
                    error.diagnostics,
                ),
            }
        }
        warn_if_withheld(&plan);
        warn_of_shortfalls(context, &plan, concerns);
        Ok(Exit::Done)
    }

    /// Carries out the plan that `make` returns, and prints one line if that changed anything.
    pub fn commit(&self, context: &Context, make: impl Fn() -> Result<Plan>) -> Result<Plan> {
        let Done { plan, warnings } = commit(&context.root, self.checks(context), make)?;
        output::report(
            plan.policy()
                .into_iter()
                .flat_map(|policy| &policy.warnings)
                .chain(&warnings),
        );
        match plan.changes_anything() {
            _ if self.quiet => {}
            true => announce(&format!("{}\n", printable(&plan.summary()))),
            false if std::io::stdout().is_terminal() && !plan.rules_differ() => {
                announce("nothing to change\n")
            }
            false => {}
        }
        Ok(plan)
    }

    /// Shows what `plan` would do, and fails where carrying it out would.
    pub fn preview(&self, context: &Context, plan: Plan) -> Result<Plan> {
        output::report(
            plan.policy()
                .into_iter()
                .flat_map(|policy| &policy.warnings),
        );
        self.show(context, &plan)?;
        if plan.changes_anything() {
            output::report(&self.checks(context).rehearse(&plan)?);
        }
        Ok(plan)
    }

    /// Shows what `plan` would do.
    pub fn show(&self, context: &Context, plan: &Plan) -> Result<()> {
        if self.quiet {
            return Ok(());
        }
        let verb = |is_kept: bool| if is_kept { "write" } else { "remove" };
        let mut text: String = plan
            .edits
            .iter()
            .map(|(change, _)| {
                format!(
                    "would {} {}\n",
                    verb(change.content.is_some()),
                    printable(&change.path.to_string_lossy())
                )
            })
            .collect();
        if plan.rules_differ() {
            let diff = Diff::between(&plan.before(), &plan.after(), context.options, &locale())?;
            for file in plan.differing_files() {
                text += &format!("would {} {}\n", verb(file.wanted.is_some()), file.path);
            }
            text += &format!("\n{}", view::diff::text(&diff));
        }
        output::print(if text.is_empty() {
            "nothing to change\n"
        } else {
            &text
        })
    }
}

/// Warns if an edit is saved but `CHECK_POLKIT_PRIVS` keeps it from being applied.
pub fn warn_if_withheld(plan: &Plan) {
    if plan.mode() != Mode::Set && plan.rules_differ() {
        let warning = Diagnostic::warning(format!(
            "CHECK_POLKIT_PRIVS in {} keeps the rules from being installed, so this is \
             not in force",
            sysconfig::PATH
        ));
        output::report([&warning.help("set it to \"set\" and run set_polkit_default_privs")]);
    }
}

/// Warns of the administrator's lines that `plan` installs and that will not do what they say.
pub fn warn_of_shortfalls(context: &Context, plan: &Plan, concerns: impl Fn(&Entry) -> bool) {
    let Some(policy) = plan.policy() else { return };
    if policy.administrators.is_some() {
        warn_of_administrators(context, &plan.after(), policy);
    }
    let entries: Vec<_> = policy
        .local_entries()
        .filter(|entry| concerns(entry))
        .collect();
    if entries.is_empty() {
        return;
    }
    let find = || -> Result<Vec<Diagnostic>> {
        let Some(authority) = Authority::load_if_any_action(&plan.after(), context.options)? else {
            return Ok(Vec::new());
        };
        if !authority.version().has_rules() {
            let warning = Diagnostic::warning(format!(
                "polkit {} reads no .rules files, so the profiles have no effect",
                authority.version()
            ));
            return Ok(vec![warning.help("upgrade polkit, or write .pkla files")]);
        }
        let found = shortfalls(&authority, &policy.overrides, entries)?;
        let more = found.len().checked_sub(MOST_SHORTFALLS + 1).map(|more| {
            Diagnostic::warning(format!(
                "{} will not have the stated effect either",
                count(more + 1, "more line", "more lines")
            ))
            .help("`polkit-privs lint` lists them all")
        });
        Ok(found
            .iter()
            .take(MOST_SHORTFALLS)
            .map(|shortfall| shortfall.warning(&authority))
            .chain(more)
            .collect())
    };
    match find() {
        Ok(warnings) => output::report(&warnings),
        Err(error) => report_as_warnings(
            "cannot tell whether the local lines have their effect",
            error.diagnostics,
        ),
    }
}

/// Warns if the `administrators` line of `policy`, installed in `root`, may not do what it says.
pub fn warn_of_administrators(context: &Context, root: &Root, policy: &Policy) {
    let Some(line) = &policy.administrators else {
        return;
    };
    let authority = Authority::load_with(root, context.options);
    match authority.and_then(|authority| administrators_warnings(&authority, line)) {
        Ok(warnings) => output::report(&warnings),
        Err(error) => {
            report_as_warnings("cannot tell who the administrators are", error.diagnostics)
        }
    }
}

pub fn report_as_warnings(context: &str, diagnostics: Vec<Diagnostic>) {
    for found in diagnostics {
        output::report([&Diagnostic {
            severity: Severity::Warning,
            message: format!("{context}: {}", found.message),
            ..found
        }]);
    }
}
