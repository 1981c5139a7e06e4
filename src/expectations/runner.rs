//! Checking expectations against an authority.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::slice::from_ref;

use super::check::{Check, Counterexample, Unproved};
use super::requirement::Requirement;
use super::scope::Scope;
use super::{Expectation, TestResult, Version, Violation, conditions};
use crate::analysis::{Analysis, Space};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::{Diagnostic, Result};
use crate::explain::explanation::Explainer;
use crate::limits;
use crate::lint::conditions::ConditionChecker;
use crate::mechanism::HostFacts;
use crate::model::glob;
use crate::profile::resolve;

/// Requests that are explained for one expectation, each with another cause.
const MOST_VIOLATIONS: usize = 3;

/// Expectations that share one analysis, whose bound on nodes they would otherwise use up together.
const EXPECTATIONS_AT_ONCE: usize = 1000;

pub struct ExpectationRunner<'a> {
    authority: &'a Authority,
    host: HostFacts,
    pub explainer: Explainer<'a>,
    /// How many expectations have failed or got a remark so far.
    detailed: Cell<usize>,
}

impl<'a> ExpectationRunner<'a> {
    pub fn new(authority: &'a Authority) -> Self {
        Self {
            authority,
            host: HostFacts::new(authority.root(), authority.version()),
            explainer: Explainer::new(authority),
            detailed: Cell::new(0),
        }
    }

    pub fn run<'e>(&self, expectations: &'e [Expectation]) -> Result<Vec<TestResult<'e>>> {
        // Only `decided_by` needs to know the file of a profile line.
        let needs_lines = expectations.iter().any(|it| it.decided_by.is_some());
        let policy = needs_lines.then(|| resolve(self.authority.root()).ok());
        let overrides = policy.iter().flatten().map(|it| &it.overrides).next();
        let mut results = Vec::with_capacity(expectations.len());
        for expectations in expectations.chunks(EXPECTATIONS_AT_ONCE) {
            let space = Space::default();
            let analysis = Analysis::new(&space, self.authority, overrides);
            for expectation in expectations {
                let mut result = self.check(&analysis, expectation)?;
                if !self.has_room_for_details() {
                    result.drop_details();
                } else if result.has_details() {
                    self.detailed.set(self.detailed.get() + 1);
                }
                results.push(result);
            }
        }
        Ok(results)
    }

    fn has_room_for_details(&self) -> bool {
        self.detailed.get() < limits::EXPLAINED_EXPECTATIONS
    }

    fn check<'e>(
        &self,
        analysis: &Analysis,
        expectation: &'e Expectation,
    ) -> Result<TestResult<'e>> {
        let mut result = TestResult::new(expectation);
        let actions = self.select(expectation, &mut result.faults);
        result.actions = actions.len();
        let checker = ConditionChecker {
            authority: self.authority,
            space: analysis.space,
            host: &self.host,
        };
        conditions::check(&checker, expectation, &actions, &mut result);
        let requirement = Requirement {
            analysis,
            explainer: &self.explainer,
            version: expectation.version,
            expectation,
        };
        let violations = actions.iter().map(|action| requirement.violations(action));
        let violations = violations.collect::<Result<Vec<_>>>()?;
        let mut scope = Scope::of(analysis, expectation)?;
        result.faults.append(&mut scope.errors);
        scope.warnings.drain(..).for_each(|it| result.remark(it));
        let (result, accounts) = (RefCell::new(result), OnceCell::new());
        let (mut causes, mut has_warned) = (BTreeSet::new(), false);
        for (action, violations) in actions.into_iter().zip(violations) {
            let impliers = self.authority.actions().impliers(&action.id);
            let check = Check {
                requirement: &requirement,
                scope: &scope,
                deciding: &Vec::from_iter([action].into_iter().chain(impliers)),
                action,
                violations: analysis.space.and(violations, scope.set),
                accounts: &accounts,
                named: OnceCell::new(),
                result: &result,
            };
            for &session in &expectation.sessions {
                let Some(finding) = check.run(session)? else {
                    continue;
                };
                let mut result = result.borrow_mut();
                if result.failed_actions.last() != Some(&action.id) {
                    result.failed_actions.push(action.id.clone());
                }
                let has_room = causes.len() < MOST_VIOLATIONS && self.has_room_for_details();
                match finding {
                    Unproved::Undetermined(reason) => result.add_undetermined(action, reason),
                    Unproved::Counterexample(_) if !has_room => break,
                    Unproved::Counterexample(found) => {
                        if causes.insert(found.mismatch.cause.clone()) {
                            result.violations.extend(self.explain(action, *found)?);
                        }
                    }
                }
            }
            let has_failed = !result.borrow().failed_actions.is_empty();
            if expectation.version == Version::One && !has_failed && !has_warned {
                let warning = warning_of_version_2(check)?;
                has_warned = warning.is_some();
                warning
                    .into_iter()
                    .for_each(|it| result.borrow_mut().remark(it));
            }
        }
        Ok(result.into_inner())
    }

    /// The actions that `expectation` is about. Adds a fault for each glob that matches none.
    fn select(&self, expectation: &Expectation, faults: &mut Vec<Diagnostic>) -> Vec<&'a Action> {
        let installed = || self.authority.actions().iter();
        let kept = || installed().filter(|action| expectation.is_about(&action.id));
        for pattern in &expectation.actions {
            let is_match = |action: &Action| glob::matches(pattern, &action.id);
            if expectation.if_installed || kept().any(is_match) {
                continue;
            }
            faults.push(if installed().any(is_match) {
                Diagnostic::error(format!("`except_actions` leaves nothing of `{pattern}`"))
                    .help("remove one of the two")
            } else {
                let guess = self
                    .authority
                    .suggest_action(&pattern.replace(['*', '?'], ""));
                Diagnostic::error(format!("no installed action matches `{pattern}`")).help(format!(
                    "{guess}\nif some hosts lack it, add if_installed = true"
                ))
            });
        }
        kept().collect()
    }

    fn explain(&self, action: &Action, found: Counterexample) -> Result<Option<Violation>> {
        let (subjects, decisions) = (from_ref(&found.subject), from_ref(&found.decision));
        let mut explanations = self
            .explainer
            .explain(&[(action, 0)], subjects, decisions)?;
        Ok(explanations.pop().map(|explanation| Violation {
            summary: found.mismatch.summary,
            request: found.request,
            explanation,
        }))
    }
}

/// Says why an expectation that holds in version 1 of the format would fail in version 2.
fn warning_of_version_2(check: Check) -> Result<Option<Diagnostic>> {
    let requirement = Requirement {
        version: Version::Two,
        ..*check.requirement
    };
    let analysis = requirement.analysis;
    let check = Check {
        requirement: &requirement,
        violations: (analysis.space).and(requirement.violations(check.action)?, check.scope.set),
        ..check
    };
    if analysis.space.is_empty(check.violations) {
        return Ok(None);
    }
    for &session in &check.requirement.expectation.sessions {
        let (why, help) = match check.run(session)? {
            None => continue,
            Some(Unproved::Counterexample(found)) => (
                found.mismatch.summary,
                "version 1 does not check that. If it is meant, say so, as with `except_details` or \
                 `except_groups`; then write version = 2",
            ),
            Some(Unproved::Undetermined(reason)) => (
                format!("{} is undetermined: {reason}", check.action.id),
                "only today's accounts and some examples were tried",
            ),
        };
        let message = format!("this expectation would fail with version = 2: {why}");
        return Ok(Some(Diagnostic::warning(message).help(help)));
    }
    Ok(None)
}
