//! What every command that changes a host does alike: preview or commit, then report.

use std::cell::{Cell, RefCell};
use std::io::IsTerminal;

use serde::{Deserialize, Serialize};

use super::arguments::{Context, locale};
use super::output::{self, PLAIN, announce, paragraph};
use super::{Exit, view};
use crate::analysis::diff::Diff;
use crate::authority::Authority;
use crate::change::review::{Review, ReviewScope, warnings_without_analysis};
use crate::change::{Checks, Done, Plan, commit};
use crate::error::{Diagnostic, Error, Result, Severity};
use crate::generate::administrators_warnings;
use crate::profile::sysconfig::{self, Mode};
use crate::profile::{Entry, Policy};
use crate::system::background::Background;
use crate::system::fault::describe;
use crate::system::root::Root;
use crate::text::printable;

/// What a command says of its change, besides the summary line.
#[derive(Clone, Copy)]
pub struct Reporting<'a> {
    /// The local lines to warn of if they will not have their effect. `None` for no warnings at
    /// all, where a preview has shown them.
    pub concerns: Option<&'a dyn Fn(&Entry) -> bool>,
    pub diff: DiffForm,
    /// Whether to warn of those lines even if nothing changes.
    pub even_if_unchanged: bool,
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

impl Reporting<'_> {
    /// All warnings about a change, and no diff.
    pub const WARNINGS: Self = Self {
        concerns: Some(&|_| true),
        diff: DiffForm::None,
        even_if_unchanged: false,
    };

    /// Reviews `plan` in another process, so that no failure of the analysis can stop the command.
    fn start(&self, context: &Context, plan: &Plan) -> Background<Review<ShownDiff>> {
        Background::start(|| {
            let locale = locale();
            let scope = ReviewScope {
                options: context.options,
                concerns: self.concerns,
                diff: (self.diff != DiffForm::None).then_some(&locale),
            };
            Review::of(plan, scope, |diff: &Diff| ShownDiff {
                text: view::diff::text(diff),
                json: (self.diff == DiffForm::TextAndJson)
                    .then(|| view::diff::json(diff).to_string()),
            })
        })
    }

    /// Whether there is anything to find out about `plan`, if it `is_carried_out` or else.
    fn needs_review(&self, plan: &Plan, is_carried_out: bool) -> bool {
        let differs = plan.changes_anything() || (!is_carried_out && plan.rules_differ());
        differs || (self.even_if_unchanged && plan.policy().is_some())
    }

    fn warn(&self, context: &Context, plan: &Plan, review: &Review<ShownDiff>) {
        let others = self
            .concerns
            .map(|_| warnings_without_analysis(plan, context.options));
        output::report(review.warnings.iter().chain(others.iter().flatten()));
        report_as_warnings("cannot tell what the change does", review.failures.clone());
    }
}

fn finish(started: Option<Background<Review<ShownDiff>>>) -> Review<ShownDiff> {
    match started.map(Background::finish) {
        None => Review::failed(Vec::new()),
        Some(Ok(review)) => review,
        Some(Err(error)) => Review::failed(vec![
            Diagnostic::error(format!("the analysis failed: {}", describe(&error))).help(
                "check the limits on processes and memory; `polkit-privs lint` examines the host",
            ),
        ]),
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
        let reporting = Reporting {
            concerns: Some(&concerns),
            diff: self.diff_form(),
            even_if_unchanged: true,
        };
        let (plan, _) = self.run(context, make, reporting)?;
        warn_if_withheld(&plan);
        Ok(Exit::Done)
    }

    fn diff_form(&self) -> DiffForm {
        if self.quiet {
            DiffForm::None
        } else {
            DiffForm::Text
        }
    }

    /// Previews or carries out the plan that `make` returns, as `--dry-run` says.
    pub fn run(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        reporting: Reporting,
    ) -> Result<(Plan, Option<ShownDiff>)> {
        match self.dry_run {
            true => self.preview_with(context, make()?, reporting),
            false => self.commit_with(context, make, reporting),
        }
    }

    /// Carries out the plan that `make` returns. If that changes anything, prints one line and the
    /// warnings.
    pub fn commit(&self, context: &Context, make: impl Fn() -> Result<Plan>) -> Result<Plan> {
        Ok(self.commit_with(context, make, Reporting::WARNINGS)?.0)
    }

    fn commit_with(
        &self,
        context: &Context,
        make: impl Fn() -> Result<Plan>,
        reporting: Reporting,
    ) -> Result<(Plan, Option<ShownDiff>)> {
        // The plan that is made under the lock is nearly always the first one again, so that is
        // reviewed while the rules are verified and written.
        let (is_first, early) = (Cell::new(true), RefCell::new(None));
        let make_and_review = || {
            let was_first = is_first.replace(false);
            let plan = make()?;
            if was_first && plan.changes_anything() {
                early.replace(Some((plan.effect(), reporting.start(context, &plan))));
            }
            Ok(plan)
        };
        let Done { plan, warnings } = commit(&context.root, self.checks(context), make_and_review)?;
        let of_policy = plan
            .policy()
            .into_iter()
            .flat_map(|policy| &policy.warnings);
        output::report(of_policy.chain(&warnings));
        let needs_review = reporting.needs_review(&plan, true);
        let review = finish(needs_review.then(|| {
            let early = early.take().filter(|(effect, _)| *effect == plan.effect());
            early.map_or_else(|| reporting.start(context, &plan), |(_, started)| started)
        }));
        match plan.changes_anything() {
            _ if self.quiet => {}
            true => {
                let counts = review.counts.filter(|_| plan.changes_rules());
                let counts = counts.map(|it| format!("; {it}")).unwrap_or_default();
                announce(&paragraph(0, PLAIN, &(plan.summary() + &counts)))
            }
            false if std::io::stdout().is_terminal() && !plan.rules_differ() => {
                announce("nothing to change\n")
            }
            false => {}
        }
        if let Some(diff) = review
            .diff
            .as_ref()
            .filter(|_| !self.quiet && plan.changes_rules())
        {
            announce(&format!("\n{}", diff.text));
        }
        // A plan that `CHECK_POLKIT_PRIVS` withholds as a whole is for the caller to show.
        if needs_review || !plan.rules_differ() {
            reporting.warn(context, &plan, &review);
        }
        Ok((plan, review.diff))
    }

    /// Shows what `plan` would do, with the warnings, and fails where carrying it out would.
    pub fn preview(&self, context: &Context, plan: Plan) -> Result<Plan> {
        let reporting = Reporting {
            diff: self.diff_form(),
            ..Reporting::WARNINGS
        };
        Ok(self.preview_with(context, plan, reporting)?.0)
    }

    fn preview_with(
        &self,
        context: &Context,
        plan: Plan,
        reporting: Reporting,
    ) -> Result<(Plan, Option<ShownDiff>)> {
        output::report(
            plan.policy()
                .into_iter()
                .flat_map(|policy| &policy.warnings),
        );
        let diff = self.show(context, &plan, reporting)?;
        if plan.changes_anything() {
            output::report(&self.checks(context).rehearse(&plan)?);
        }
        Ok((plan, diff))
    }

    /// Shows what `plan` would do, with the warnings.
    pub fn show(
        &self,
        context: &Context,
        plan: &Plan,
        reporting: Reporting,
    ) -> Result<Option<ShownDiff>> {
        let review = finish(
            reporting
                .needs_review(plan, false)
                .then(|| reporting.start(context, plan)),
        );
        if !self.quiet {
            // To show the diff is the whole job of a dry run.
            if self.dry_run && plan.rules_differ() && !review.failures.is_empty() {
                return Err(Error {
                    diagnostics: review.failures,
                });
            }
            print_plan(plan, review.diff.as_ref())?;
        }
        reporting.warn(context, plan, &review);
        Ok(review.diff)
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
