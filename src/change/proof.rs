//! What a plan has to pass before it is carried out.

use super::Plan;
use crate::authority::{Options, VersionSource};
use crate::error::{Diagnostic, Error, ErrorKind, Result, Severity};
use crate::expectations;
use crate::generate::verify::Verification;
use crate::system::root::Root;

/// How a plan is proved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checks {
    /// Whether to go ahead even if the host's expectations fail.
    pub force: bool,
    pub authority: Options,
}

/// What proving a plan came to.
#[derive(Debug)]
pub struct Proof {
    pub warnings: Vec<Diagnostic>,
    /// Where the expectations are that `force` overrode, if it did.
    pub overridden: Option<String>,
}

/// Starts the check that the rules of `plan` give the resolved table, if there are new ones.
pub(super) fn start_verifying(plan: &Plan) -> Result<Option<Verification<'_>>> {
    let wanted = plan.wanted.as_ref().filter(|_| plan.rules_differ());
    wanted
        .map(|(policy, rules)| Verification::start(&rules.text, &policy.overrides))
        .transpose()
}

pub(super) fn verify_rules(plan: &Plan) -> Result<()> {
    start_verifying(plan)?.map_or(Ok(()), Verification::finish)
}

impl Checks {
    /// Fails unless `plan` meets the host's expectations.
    pub(super) fn prove(&self, plan: &Plan) -> Result<Proof> {
        self.prove_saying(
            plan,
            "nothing was changed, as the host's expectations would not hold",
        )
    }

    /// Fails where carrying out `plan` would, for a dry run. Returns the warnings.
    pub fn rehearse(&self, plan: &Plan) -> Result<Vec<Diagnostic>> {
        verify_rules(plan)?;
        let refusal = "this change would be refused, as the host's expectations would not hold";
        Ok(self.prove_saying(plan, refusal)?.warnings)
    }

    fn prove_saying(&self, plan: &Plan, refusal: &str) -> Result<Proof> {
        let mut diagnostics = match self.guard(plan) {
            Ok(warnings) => {
                return Ok(Proof {
                    warnings,
                    overridden: None,
                });
            }
            Err(error) => error.diagnostics,
        };
        if !self.force {
            let help = "fix the change or the expectations; --force overrides them, and is logged";
            diagnostics.push(Diagnostic::error(refusal).help(help));
            for found in &mut diagnostics {
                found.kind.get_or_insert(ErrorKind::ExpectationFailed);
            }
            return Err(Error { diagnostics });
        }
        let mut places = Vec::new();
        for found in &mut diagnostics {
            if found.severity == Severity::Error {
                found.severity = Severity::Warning;
                let place = found.location.as_ref().map(ToString::to_string);
                places.push(place.unwrap_or_else(|| found.message.clone()));
            }
        }
        diagnostics.push(Diagnostic::warning(
            "--force overrides the failed expectations",
        ));
        Ok(Proof {
            warnings: diagnostics,
            overridden: Some(places.join(", ")),
        })
    }

    /// A change cannot get past an expectation by removing or weakening it in the same step.
    fn guard(&self, plan: &Plan) -> Result<Vec<Diagnostic>> {
        let warnings = self.guard_tree(&plan.after())?;
        let Some(root) = plan.under_outgoing_expectations()? else {
            return Ok(warnings);
        };
        self.guard_tree(&root).map_err(|mut error| {
            error.diagnostics.push(
                Diagnostic::error("the change breaks expectations that it also changes or removes")
                    .help(
                        "if that is meant, push the expectations alone first, or add \
                         --retire-expectations",
                    ),
            );
            error
        })?;
        Ok(warnings)
    }

    /// Nor by naming another polkit than the host's, such as one that reads no rules.
    fn guard_tree(&self, root: &Root) -> Result<Vec<Diagnostic>> {
        let warnings = expectations::guard(root, self.authority)?;
        let Some(given) = self.authority.version else {
            return Ok(warnings);
        };
        let unnamed = Options {
            version: None,
            ..self.authority
        };
        let (own, source) = unnamed.resolve_version(root);
        if own != given && (source != VersionSource::Assumed || !given.has_rules()) {
            expectations::guard(root, unnamed).map_err(|mut error| {
                error.diagnostics.push(
                    Diagnostic::error(format!(
                        "the expectations hold for polkit {given}, but not for {own}, which \
                         this host is taken to have"
                    ))
                    .help("--polkit-version does not free a change from them"),
                );
                error
            })?;
        }
        Ok(warnings)
    }
}
