//! What an administrator should hear of a plan: how many actions it loosens, and the warnings.
//!
//! Nothing here can stop a change.

mod missing_units;
mod opensuse;
mod root_grants;
mod site_rules;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Plan;
use crate::analysis::diff::{Comparison, Counts, Diff};
use crate::analysis::{Analysis, Space};
use crate::authority::{Authority, Options};
use crate::error::{Diagnostic, Error, Result};
use crate::explain::effect::{Cause, ineffective_entries};
use crate::generate::{ADMINISTRATORS_PATH, administrators_warnings};
use crate::profile::{Entry, Policy};
use crate::text::count;

/// The warnings of one kind that are shown.
const MOST_WARNINGS: usize = 10;

/// What to find out about a plan.
#[derive(Clone, Copy)]
pub struct ReviewScope<'a> {
    pub options: Options,
    /// The administrator's lines to warn of if they will not have their effect. With `None`, there
    /// are no warnings of any kind.
    pub concerns: Option<&'a dyn Fn(&Entry) -> bool>,
    /// The locale of the diff, if one is wanted.
    pub diff: Option<&'a str>,
}

/// What the analysis says of a plan. `D` is the diff in the caller's form.
#[derive(Serialize, Deserialize)]
pub struct Review<D> {
    /// `None` if the rules stay as they are, or the host has no actions.
    pub counts: Option<Counts>,
    pub diff: Option<D>,
    /// The gravest first.
    pub warnings: Vec<Diagnostic>,
    /// Why some of this is missing.
    pub failures: Vec<Diagnostic>,
}

impl<D> Review<D> {
    /// Loads the host once for everything in `scope`.
    pub fn of(plan: &Plan, scope: ReviewScope, show: impl FnOnce(&Diff) -> D) -> Self {
        let mut review = Self::failed(Vec::new());
        let filled = Authority::load_with(&plan.after(), scope.options)
            .and_then(|new| review.fill(plan, &new, scope, show));
        if let Err(error) = filled {
            review.failures = error.diagnostics;
        }
        review
    }

    /// A review with no findings.
    pub fn failed(failures: Vec<Diagnostic>) -> Self {
        Self {
            counts: None,
            diff: None,
            warnings: Vec::new(),
            failures,
        }
    }

    fn fill(
        &mut self,
        plan: &Plan,
        new: &Authority,
        scope: ReviewScope,
        show: impl FnOnce(&Diff) -> D,
    ) -> Result<()> {
        let policy = plan.policy();
        let (old, space) = (
            new.with_new_rules(&plan.before(), scope.options)?,
            Space::default(),
        );
        let rendered = (plan.wanted.as_ref()).map(|(policy, rules)| (&policy.overrides, rules));
        let comparison = Comparison {
            new: Analysis::with_rendered(&space, new, rendered),
            old: Analysis::new(&space, &old, None),
            is_one_host: true,
        };
        // Up to here nothing has waited for the actions.
        let has_actions = new.actions().iter().len() > 0;
        let ids = comparison.ids_affected_by_rules();
        if plan.rules_differ() {
            self.counts = has_actions.then(|| comparison.counts(&ids)).transpose()?;
        }
        if scope.concerns.is_some() {
            self.warnings
                .extend(site_rules::warnings(&comparison, &ids)?);
            let known = policy.map(|it| missing_units::warnings(new.root(), scope.options, it));
            self.warnings.extend(root_grants::warnings(
                &comparison,
                &ids,
                &known.unwrap_or_default(),
            )?);
        }
        if let Some((policy, concerns)) = policy.zip(scope.concerns) {
            if let Some(line) = &policy.administrators {
                if plan
                    .differing_files()
                    .any(|it| it.path == ADMINISTRATORS_PATH)
                {
                    self.warnings
                        .extend(root_grants::new_administrators(&comparison, &ids, line)?);
                }
                self.warnings.extend(administrators_warnings(new, line)?);
            }
            if has_actions {
                self.warnings
                    .extend(ineffective_lines(&comparison.new, &ids, policy, concerns)?);
            }
        }
        if let Some(locale) = scope.diff.filter(|_| plan.rules_differ()) {
            self.diff = Some(show(&Diff::of_actions(&comparison, ids, locale)?));
        }
        Ok(())
    }
}

/// The warnings about `plan` that need no analysis. With nothing to change and no condition on a
/// unit, they read no file.
pub fn warnings_without_analysis(plan: &Plan, options: Options) -> Vec<Diagnostic> {
    let Some(policy) = plan.policy() else {
        return Vec::new();
    };
    let mut warnings = missing_units::warnings(plan.root(), options, policy);
    if plan.rules_differ() {
        warnings.extend(opensuse::warnings(plan, policy));
    }
    warnings
}

/// The warnings about those of the administrator's lines that will not do what they say: the lines
/// that the change `concerns`, and any that `imply` overrules on one of the actions `ids`.
fn ineffective_lines(
    analysis: &Analysis,
    ids: &BTreeSet<&str>,
    policy: &Policy,
    concerns: &dyn Fn(&Entry) -> bool,
) -> Result<Vec<Diagnostic>, Error> {
    let actions = analysis.authority.actions();
    let implied = Vec::from_iter(
        ids.iter()
            .filter(|id| actions.impliers(id).next().is_some()),
    );
    let is_at_stake = |entry: &Entry| implied.iter().any(|id| entry.action.matches(id));
    let entries =
        Vec::from_iter((policy.local_entries()).filter(|it| concerns(it) || is_at_stake(it)));
    let version = analysis.authority.version();
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    if !version.has_rules() {
        let message =
            format!("polkit {version} reads no .rules files, so the profiles have no effect");
        return Ok(vec![
            Diagnostic::warning(message).help("upgrade polkit, or write .pkla files"),
        ]);
    }
    let mut found = ineffective_entries(analysis, &policy.overrides, entries)?;
    found.retain(|it| {
        concerns(it.entry) || matches!(it.cause, Cause::Implied { .. } | Cause::Undetermined(_))
    });
    let shown = found
        .iter()
        .take(MOST_WARNINGS)
        .map(|it| it.warning(analysis.authority));
    Ok(shown
        .chain(remainder(
            found.len(),
            "will not have the stated effect either",
            "lint",
        ))
        .collect())
}

/// The warning that stands for those of `total` which are not shown. `command` lists them.
fn remainder(total: usize, predicate: &str, command: &str) -> Option<Diagnostic> {
    let more = total.checked_sub(MOST_WARNINGS).filter(|&more| more > 0)?;
    let message = format!("{} {predicate}", count(more, "more line", "more lines"));
    Some(Diagnostic::warning(message).help(format!("`polkit-privs {command}` lists them all")))
}
