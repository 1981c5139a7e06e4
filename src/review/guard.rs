//! The guard: no change is installed that breaks the host's expectations.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{authority_before, compare, in_child, wait_for};
use crate::analysis::Space;
use crate::analysis::diff::{Diff, Direction};
use crate::authority::{Authority, Options, VersionSource};
use crate::change::{Approval, Plan};
use crate::error::{Diagnostic, Error, ErrorKind, Result, Severity};
use crate::expectations::{self, Expectation, ExpectationRunner, Suite, TestOutcome};
use crate::system::root::Root;

#[derive(Clone, Copy, Debug, Default)]
pub struct Guard {
    pub on_failure: OnFailure,
    pub options: Options,
}

/// What becomes of a change after which an expectation fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnFailure {
    #[default]
    Refuse,
    /// It is installed if it loosens nothing, and the expectation fails for no further request.
    /// Otherwise a host that a package has opened could not be closed again.
    RefuseIfWorse,
    /// It is installed, and that is logged.
    Force,
}

/// What one set of expectations says of a change that it does not stop.
#[derive(Default, Serialize, Deserialize)]
struct Passed {
    warnings: Vec<Diagnostic>,
    /// The errors of expectations that were failing before.
    old_failures: Vec<Diagnostic>,
}

impl Guard {
    /// Fails unless `plan` may be carried out.
    pub fn check(&self, plan: &Plan) -> Result<Approval> {
        self.decide(
            plan,
            "nothing was changed, as the host's expectations would not hold",
        )
    }

    /// Fails where carrying out `plan` would, for a preview.
    pub fn rehearse(&self, plan: &Plan) -> Result<Approval> {
        plan.start_verifying()?.map_or(Ok(()), |it| it.finish())?;
        let refusal = "this change would be refused, as the host's expectations would not hold";
        self.decide(plan, refusal)
    }

    fn decide(&self, plan: &Plan, refusal: &str) -> Result<Approval> {
        match self.check_all(plan) {
            Ok(passed) => Ok(passed.into_approval()),
            Err(Error { diagnostics }) if self.on_failure == OnFailure::Force => {
                let (mut warnings, places) = as_warnings(diagnostics);
                warnings.push(Diagnostic::warning(
                    "--force overrides the failed expectations",
                ));
                Ok(Approval {
                    warnings,
                    remark: Some(format!("--force overrode failed expectations: {places}")),
                    has_old_failures: false,
                })
            }
            Err(Error { mut diagnostics }) => {
                let help =
                    "fix the change or the expectations; --force overrides them, and is logged";
                diagnostics.push(Diagnostic::error(refusal).help(help));
                for found in &mut diagnostics {
                    found.kind.get_or_insert(ErrorKind::ExpectationFailed);
                }
                Err(Error { diagnostics })
            }
        }
    }

    /// Also checks the expectations that `plan` changes or removes, as they were, so that a change
    /// cannot get past one by weakening it in the same step.
    fn check_all(&self, plan: &Plan) -> Result<Passed> {
        let is_edited = |expectation: &Expectation| {
            let file = Path::new(&*expectation.location.file);
            plan.edits.iter().any(|(change, _)| change.path == file)
        };
        let passed = self.check_versions(plan, &plan.after(), &is_edited)?;
        if let Some(root) = plan.under_outgoing_expectations()? {
            let error =
                Diagnostic::error("the change breaks expectations that it also changes or removes")
                    .help(
                        "if that is meant, push the expectations alone first, or add \
                         --retire-expectations",
                    );
            (self.check_versions(plan, &root, &|_| false)).map_err(|it| it.with(error))?;
        }
        Ok(passed)
    }

    /// Checks the host's own polkit version too, so that `--polkit-version` cannot bypass the guard.
    fn check_versions(
        &self,
        plan: &Plan,
        root: &Root,
        is_new: &dyn Fn(&Expectation) -> bool,
    ) -> Result<Passed> {
        let mut passed = self.check_tree(plan, root, self.options, is_new)?;
        let Some(given) = self.options.version else {
            return Ok(passed);
        };
        let of_host = Options {
            version: None,
            ..self.options
        };
        let (own, source) = of_host.resolve_version(root);
        if own != given && (source != VersionSource::Assumed || !given.has_rules()) {
            let error = Diagnostic::error(format!(
                "the expectations hold for polkit {given}, but not for {own}, which this host is \
                 taken to have"
            ))
            .help("--polkit-version does not free a change from them");
            let second =
                (self.check_tree(plan, root, of_host, is_new)).map_err(|it| it.with(error));
            let old_failures = second?.old_failures;
            if passed.old_failures.is_empty() {
                passed.old_failures = old_failures;
            }
        }
        Ok(passed)
    }

    /// Checks the expectations that are installed in `root`, which has the policy that `plan` wants.
    fn check_tree(
        &self,
        plan: &Plan,
        root: &Root,
        options: Options,
        is_new: &dyn Fn(&Expectation) -> bool,
    ) -> Result<Passed> {
        let suite = Suite::trusted(root)?;
        let run = || {
            let authority = Authority::load_with(root, options)?;
            let results = ExpectationRunner::new(&authority).run(&suite.expectations)?;
            let failed = results
                .iter()
                .filter(|it| it.outcome() == TestOutcome::Failed);
            let failed = Vec::from_iter(failed.map(|it| it.expectation));
            let is_excused = self.on_failure == OnFailure::RefuseIfWorse
                && !failed.is_empty()
                && !failed.iter().any(|it| is_new(it))
                && is_no_worse(plan, &authority, &failed)?;
            let found = expectations::diagnostics(results);
            let found = if is_excused {
                found
            } else {
                Error::check(found)?
            };
            let (old_failures, warnings) =
                (found.into_iter()).partition(|it| it.severity == Severity::Error);
            Ok(Passed {
                warnings,
                old_failures,
            })
        };
        let mut passed = match suite.expectations.is_empty() {
            true => Passed::default(),
            false => wait_for(in_child(root, options, run))?,
        };
        passed.warnings.splice(..0, suite.warnings);
        Ok(passed)
    }
}

/// Whether it is proved that nothing gets looser, and that the `failed` expectations fail for no
/// request for which they held.
fn is_no_worse(plan: &Plan, new: &Authority, failed: &[&Expectation]) -> Result<bool> {
    let (old, space) = (authority_before(plan, new)?, Space::default());
    let comparison = &compare(plan, &space, [&old, new]);
    for expectation in failed {
        if !expectations::fails_only_as_before(comparison, expectation)? {
            return Ok(false);
        }
    }
    let diff = Diff::without_summary(comparison, comparison.ids_affected_by_rules(), "")?;
    Ok(diff.actions_going(Direction::Looser).next().is_none()
        && !diff.undetermined.iter().any(|it| it.may_loosen))
}

impl Passed {
    fn into_approval(mut self) -> Approval {
        let has_old_failures = !self.old_failures.is_empty();
        let (failures, places) = as_warnings(self.old_failures);
        self.warnings.extend(failures);
        self.warnings.extend(has_old_failures.then(|| {
            Diagnostic::warning(
                "these expectations were failing before; the change loosens nothing and makes them \
                 fail for no more requests, so it is not refused",
            )
            .help("fix what breaks them; until then each change exits with 3")
        }));
        Approval {
            warnings: self.warnings,
            remark: has_old_failures.then(|| format!("expectations were failing before: {places}")),
            has_old_failures,
        }
    }
}

/// `diagnostics` with each error as a warning, and the places of those errors.
fn as_warnings(mut diagnostics: Vec<Diagnostic>) -> (Vec<Diagnostic>, String) {
    let mut places = Vec::new();
    for found in &mut diagnostics {
        if found.severity == Severity::Error {
            found.severity = Severity::Warning;
            let place = found.location.as_ref().map(ToString::to_string);
            places.push(place.unwrap_or_else(|| found.message.clone()));
        }
    }
    (diagnostics, places.join(", "))
}
