//! What every command that changes a host does alike: plan, guard, commit, report.

use std::io::IsTerminal;

use serde::{Deserialize, Serialize};

use super::arguments::{Context, locale};
use super::output::{self, PLAIN, announce, paragraph};
use super::{Exit, view};
use crate::analysis::diff::Diff;
use crate::change::{Plan, commit};
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::profile::sysconfig::{self, Mode};
use crate::profile::{Entry, Policy};
use crate::review::{Guard, OnFailure, PendingReview, Review, ReviewScope};
use crate::text::printable;

/// What a command says of its change, besides the summary line.
#[derive(Clone, Copy)]
pub struct Reporting<'a> {
    /// As in [`ReviewScope`].
    pub named: &'a dyn Fn(&Policy) -> Vec<Location>,
    pub diff: DiffForm,
    /// Whether the text of the diff lists every action.
    pub is_verbose: bool,
    /// False where a preview has shown the warnings.
    pub warns: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DiffForm {
    None,
    Text,
    TextAndJson,
}

/// A diff, ready to print.
#[derive(Serialize, Deserialize)]
pub struct ShownDiff {
    pub text: String,
    pub json: Option<String>,
}

/// A change that was made or previewed.
pub struct Changed {
    pub plan: Plan,
    pub diff: Option<ShownDiff>,
    /// [`Exit::No`] if expectations fail that were failing before.
    pub exit: Exit,
}

impl Reporting<'_> {
    /// The warnings that the change adds, and no diff.
    pub const WARNINGS: Self = Self {
        named: &|_| Vec::new(),
        diff: DiffForm::None,
        is_verbose: false,
        warns: true,
    };

    fn start(&self, context: &Context, plan: &Plan) -> PendingReview<ShownDiff> {
        let locale = locale();
        let scope = ReviewScope {
            options: context.options,
            named: self.named,
            diff: (self.diff != DiffForm::None).then_some(&locale),
        };
        Review::start(plan, scope, |diff: &Diff| ShownDiff {
            text: view::diff::text(diff, self.is_verbose),
            json: (self.diff == DiffForm::TextAndJson).then(|| view::diff::json(diff).to_string()),
        })
    }

    fn warn(&self, review: &Review<ShownDiff>) {
        output::report(review.warnings.iter().filter(|_| self.warns));
        report_as_warnings("cannot tell what the change does", review.failures.clone());
    }
}

/// For [`Reporting::named`]: the administrator's lines that pass `test`.
pub fn lines_where(test: impl Fn(&Entry) -> bool) -> impl Fn(&Policy) -> Vec<Location> {
    move |policy| {
        let lines = policy.local_entries().filter(|entry| test(entry));
        lines.map(|entry| entry.location.clone()).collect()
    }
}

#[derive(Clone, Copy, clap::Args)]
pub struct ChangeArgs {
    /// Show the decisions that would change, and write nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// List every action whose decisions change
    #[arg(long, short, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Go ahead even if the host's expectations fail; this is logged
    #[arg(long)]
    pub force: bool,
}

impl ChangeArgs {
    pub fn guard(&self, context: &Context) -> Guard {
        Guard {
            on_failure: match self.force {
                true => OnFailure::Force,
                false => OnFailure::RefuseIfWorse,
            },
            options: context.options,
        }
    }

    /// Previews or carries out an edit, and shows the decisions that it changes.
    pub fn edit(&self, context: &Context, make: impl Fn() -> Result<Plan>) -> Result<Exit> {
        self.edit_naming(context, make, Reporting::WARNINGS.named)
    }

    /// The same for a command that names lines, whose findings it shows even if they are not new.
    pub fn edit_naming(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        named: &dyn Fn(&Policy) -> Vec<Location>,
    ) -> Result<Exit> {
        let reporting = Reporting {
            named,
            ..self.with_diff()
        };
        let changed = self.run(context, make, reporting)?;
        warn_if_withheld(&changed.plan);
        Ok(changed.exit)
    }

    /// The warnings, and the diff unless `--quiet` is given.
    pub fn with_diff(&self) -> Reporting<'static> {
        Reporting {
            diff: match self.quiet {
                true => DiffForm::None,
                false => DiffForm::Text,
            },
            is_verbose: self.verbose,
            ..Reporting::WARNINGS
        }
    }

    /// Previews the plan that `make` returns with its diff, or carries it out and prints one line.
    /// With `--verbose`, the diff follows that.
    pub fn install(&self, context: &Context, make: impl Fn() -> Result<Plan>) -> Result<Changed> {
        match self.dry_run {
            true => self.preview(context, make()?, self.with_diff()),
            false if self.verbose => self.commit(context, make, self.with_diff()),
            false => self.commit(context, make, Reporting::WARNINGS),
        }
    }

    /// Previews or carries out the plan that `make` returns, as `--dry-run` says.
    pub fn run(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        reporting: Reporting,
    ) -> Result<Changed> {
        match self.dry_run {
            true => self.preview(context, make()?, reporting),
            false => self.commit(context, make, reporting),
        }
    }

    fn commit(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        reporting: Reporting,
    ) -> Result<Changed> {
        let mut started = None;
        let done = commit(&context.root, make, |plan| {
            started = Some(reporting.start(context, plan));
            self.guard(context).check(plan)
        })?;
        let plan = done.plan;
        output::report(plan.policy_warnings().chain(&done.warnings));
        // A plan that `CHECK_POLKIT_PRIVS` withholds as a whole is for the caller to show.
        let unchanged = || (!plan.rules_differ()).then(|| reporting.start(context, &plan));
        let review = started.or_else(unchanged).map(PendingReview::finish);
        if !self.quiet {
            print_summary(&plan, review.as_ref());
        }
        let diff = review.and_then(|review| {
            reporting.warn(&review);
            review.diff
        });
        let exit = Exit::answer(!done.has_old_failures);
        Ok(Changed { plan, diff, exit })
    }

    /// Shows what `plan` would do, with the warnings, and fails where carrying it out would.
    pub fn preview(&self, context: &Context, plan: Plan, reporting: Reporting) -> Result<Changed> {
        output::report(plan.policy_warnings());
        let diff = self.show(context, &plan, reporting)?;
        let approval = (plan.changes_anything()).then(|| self.guard(context).rehearse(&plan));
        let approval = approval.transpose()?.unwrap_or_default();
        output::report(&approval.warnings);
        let exit = Exit::answer(!approval.has_old_failures);
        Ok(Changed { plan, diff, exit })
    }

    /// Shows what `plan` would do, with the warnings.
    pub fn show(
        &self,
        context: &Context,
        plan: &Plan,
        reporting: Reporting,
    ) -> Result<Option<ShownDiff>> {
        let review = reporting.start(context, plan).finish();
        if !self.quiet {
            // To show the diff is the whole job of a dry run.
            if self.dry_run && plan.rules_differ() && !review.failures.is_empty() {
                return Err(Error {
                    diagnostics: review.failures,
                });
            }
            print_plan(plan, review.diff.as_ref())?;
        }
        reporting.warn(&review);
        Ok(review.diff)
    }
}

fn print_summary(plan: &Plan, review: Option<&Review<ShownDiff>>) {
    if !plan.changes_anything() {
        if std::io::stdout().is_terminal() && !plan.rules_differ() {
            announce("nothing to change\n");
        }
        return;
    }
    let review = review.filter(|_| plan.changes_rules());
    let counts = review.and_then(|it| it.counts.as_ref());
    let counts = counts.map(|it| format!("; {it}")).unwrap_or_default();
    announce(&paragraph(0, PLAIN, &(plan.summary() + &counts)));
    if let Some(diff) = review.and_then(|it| it.diff.as_ref()) {
        announce(&format!("\n{}", diff.text));
    }
}

fn print_plan(plan: &Plan, diff: Option<&ShownDiff>) -> Result<()> {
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
    for file in plan.differing_files() {
        text += &format!("would {} {}\n", verb(file.wanted.is_some()), file.path);
    }
    text.extend(diff.map(|diff| format!("\n{}", diff.text)));
    output::print(if text.is_empty() {
        "nothing to change\n"
    } else {
        &text
    })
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

pub fn report_as_warnings(context: &str, diagnostics: Vec<Diagnostic>) {
    for found in diagnostics {
        output::report([&Diagnostic {
            severity: Severity::Warning,
            message: format!("{context}: {}", found.message),
            ..found
        }]);
    }
}
