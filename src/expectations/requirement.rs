//! Whether a decision is as expected: for all requests as a set, and for one from the evaluator.

use std::collections::BTreeSet;

use super::{Expectation, Version};
use crate::analysis::administrators::{Administrator, canonical};
use crate::analysis::{Analysis, Diagram, Input, Outcome, Set, Source, lines};
use crate::authority::Decision;
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::rules::Chain;
use crate::error::{Location, Result};
use crate::explain::explanation::Explainer;
use crate::generate::{InForce, RULES_PATH, is_generated};
use crate::model::{Identity, IdentityKind, Subject, glob};
use crate::profile::Entry;
use crate::profile::layers::BUILT_IN_DIRECTORY;
use crate::text::listing;

/// What an expectation asks of the decisions of one policy.
pub struct Requirement<'a, 'p> {
    pub analysis: &'a Analysis<'p>,
    pub explainer: &'a Explainer<'a>,
    pub expectation: &'a Expectation,
    /// The version of the format to read it as.
    pub version: Version,
}

/// How a decision differs from what is expected.
pub struct UnmetRequirement {
    pub summary: String,
    /// The line that is responsible.
    pub cause: Option<Location>,
}

impl Requirement<'_, '_> {
    /// The requests for which `action` is not decided as expected, whomever the expectation is about.
    pub fn violations(&self, action: &Action) -> Result<Set> {
        let wrong = self.wrong_answers(action)?;
        Ok((self.analysis.space).or(wrong, self.decided_elsewhere(action)))
    }

    /// Those of [`Requirement::violations`] that get another result, or further administrators.
    pub fn wrong_answers(&self, action: &Action) -> Result<Set> {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let decisions = analysis.decisions(action);
        let is_wrong = |outcome: &Outcome| {
            (self.expectation.result).is_some_and(|it| !it.accepts(outcome.result))
        };
        let wrong = space.filter(&decisions, is_wrong);
        let Some(allowed) = self.allowed_administrators()? else {
            return Ok(wrong);
        };
        let admin_answers = analysis.administrators(&action.id);
        let mut unwanted = Vec::new();
        for admin_answer in admin_answers.values() {
            let named = self.canonical(admin_answer.administrators.iter())?;
            for extra in named.difference(&allowed) {
                let requests = match extra {
                    Administrator::Named(_) => Set::ALL,
                    Administrator::Asker => {
                        let identities = allowed.iter().filter_map(Administrator::identity);
                        space.not(space.any(identities.map(|it| space.identity(&it))))
                    }
                    Administrator::Unknown(term) => {
                        space.not(space.equals(Input::Unknown(*term), "unix-user:root"))
                    }
                };
                unwanted.push(space.and(
                    requests,
                    space.filter(&admin_answers, |it| it == admin_answer),
                ));
            }
        }
        unwanted.extend(admin_answers.is_too_large().then_some(Set::TOO_LARGE));
        let challenged = space.filter(&decisions, |it| it.result.needs_administrator());
        Ok(space.or(wrong, space.and(challenged, space.any(unwanted))))
    }

    /// The requests for which another file decides than that of `decided_by`.
    pub fn decided_elsewhere(&self, action: &Action) -> Set {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let Some(file) = &self.expectation.decided_by else {
            return Set::NONE;
        };
        let decisions = analysis.decisions(action);
        let elsewhere = space.filter(&decisions, |outcome| {
            let generated = matches!(outcome.source, Source::Entry(_)).then(|| {
                analysis.rule_location(Chain::Results, analysis.position(&outcome.source)?)
            });
            let line = analysis.location(action, outcome);
            !(line.iter().chain(generated.flatten())).any(|it| is_named(it, file))
        });
        let elsewhere = space.minus(elsewhere, self.decided_beside_opensuse(action, file));
        let Some(overrides) = analysis.overrides() else {
            return elsewhere;
        };
        let standing_in = space.filter(&lines::winners(space, overrides, &action.id), |winner| {
            let entry = winner.and_then(|(index, _)| overrides.entries().get(index));
            entry.is_some_and(|entry| self.stands_for_default(entry, file))
        });
        let by_default = space.filter(&decisions, |it| it.source == Source::Default);
        space.minus(elsewhere, space.and(standing_in, by_default))
    }

    /// The requests that `file` decides, if openSUSE's script has written the rules file and that is
    /// current. The analysis then knows no profile lines, but only the generated files.
    fn decided_beside_opensuse(&self, action: &Action, file: &str) -> Set {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let is_retained = (analysis.generated.as_ref()).is_some_and(InForce::is_retained);
        let Some(overrides) = self.explainer.installed().filter(|_| is_retained) else {
            return Set::NONE;
        };
        let by_line = |action: &Action, implied_by: Option<&str>, decisions: &Diagram<Outcome>| {
            let winners = lines::winners(space, overrides, &action.id);
            let is_by_file = space.zip(decisions, &winners, |outcome, winner| {
                let line = winner.and_then(|(index, _)| overrides.entries().get(index));
                outcome.implied_by.as_deref() == implied_by
                    && (analysis.location(action, outcome)).is_some_and(|it| is_generated(&it))
                    && line.is_some_and(|it| is_named(&it.location, file))
            });
            space.filter(&is_by_file, |&it| it)
        };
        let decisions = analysis.decisions(action);
        let impliers = analysis.authority.actions().impliers(&action.id);
        let implied = impliers.map(|it| by_line(it, Some(&it.id), &decisions));
        space.any(implied.chain([by_line(action, None, &decisions)]))
    }

    /// Whether `file` counts as deciding where `entry` wins and leaves the result to the default.
    /// Files of version 1 were written when the built-in profiles repeated each default.
    fn stands_for_default(&self, entry: &Entry, file: &str) -> bool {
        self.version == Version::One
            && entry.location.file.starts_with(BUILT_IN_DIRECTORY)
            && (is_named(&entry.location, file) || is_named(&Location::file(RULES_PATH), file))
    }

    /// `who` describes the request, and follows "to" or "for".
    pub fn mismatch(
        &self,
        action: &Action,
        subject: &Subject,
        decision: &Decision,
        who: impl Fn() -> String,
    ) -> Result<Option<UnmetRequirement>> {
        let (id, deciding) = match decision.implied_by.as_deref() {
            Some((id, implying)) => (id, implying),
            None => (&action.id, decision),
        };
        let line = self.explainer.profile_line(id, subject, deciding);
        let mut sources = line.into_iter().chain(decision.location());
        let mut cause = sources.clone().next();
        let left_to_default = || {
            let is_default = matches!(deciding.basis, Basis::Default(_));
            let overrides = self.analysis.overrides().filter(|_| is_default)?;
            overrides.line_for(&action.id, subject, self.analysis.authority.accounts())
        };
        let expected = self.expectation;
        let uncertainty = match expected.administrators {
            Some(_) => decision.uncertainty(),
            None => decision.missing.as_deref(),
        };
        let (own, word) = (&action.id, decision.word());
        let summary = if let Some(unknown) = uncertainty {
            format!(
                "{id} is undetermined for {}: it depends on {unknown}",
                who()
            )
        } else if let Some(wanted) = expected.result
            && !decision.result().is_some_and(|it| wanted.accepts(it))
        {
            format!("{own} gives `{word}` to {}; expected {wanted}", who())
        } else if let Some(file) = &expected.decided_by
            && !sources.any(|source| is_named(source, file))
            && !left_to_default().is_some_and(|entry| self.stands_for_default(entry, file))
        {
            let cause = cause.map_or_else(|| "no file".to_owned(), ToString::to_string);
            format!("{own} is decided by {cause} for {}; expected {file}", who())
        } else if let extra @ [_, ..] = &self.extra_administrators(subject, decision)?[..] {
            cause = (decision.authenticators.as_ref()).and_then(|it| it.location.as_ref());
            let place = cause.map(|it| format!(" ({it})")).unwrap_or_default();
            format!(
                "{own} lets {}{place} authenticate for {}; expected at most {}",
                listing(extra, "and", 5),
                who(),
                expected.administrators_in_words()
            )
        } else {
            return Ok(None);
        };
        let cause = cause.cloned();
        Ok(Some(UnmetRequirement { summary, cause }))
    }

    /// Those who may authenticate as an administrator for `decision`, and are not expected to.
    fn extra_administrators(&self, subject: &Subject, decision: &Decision) -> Result<Vec<String>> {
        let is_challenge = decision.result().is_some_and(|it| it.needs_administrator());
        let authenticators = decision.authenticators.as_ref().filter(|_| is_challenge);
        let Some((named, mut allowed)) = authenticators.zip(self.allowed_administrators()?) else {
            return Ok(Vec::new());
        };
        let accounts = self.analysis.authority.accounts();
        let holds = |it: Identity| accounts.holds(subject, &it);
        if allowed
            .iter()
            .filter_map(Administrator::identity)
            .any(holds)
        {
            allowed.insert(by_name(&Identity::new(IdentityKind::User, &subject.user)));
        }
        let named = named.identities.iter();
        let named = Vec::from_iter(named.map(|it| Administrator::Named(it.as_str().into())));
        let named = self.canonical(named.iter())?;
        Ok(Vec::from_iter(
            named.difference(&allowed).map(ToString::to_string),
        ))
    }

    /// Those of `administrators`, and root, whom polkitd takes when it finds nobody else.
    fn allowed_administrators(&self) -> Result<Option<BTreeSet<Administrator>>> {
        let Some(identities) = &self.expectation.administrators else {
            return Ok(None);
        };
        let mut allowed = Vec::from_iter(identities.iter().map(by_name));
        allowed.push(Administrator::root());
        self.canonical(allowed.iter()).map(Some)
    }

    /// polkitd looks an administrator up by name, so here an alias stands for its account.
    fn canonical<'b>(
        &self,
        named: impl Iterator<Item = &'b Administrator>,
    ) -> Result<BTreeSet<Administrator>> {
        let accounts = self.analysis.authority.accounts();
        let rename = |administrator: Administrator| {
            let identity = administrator.identity();
            let other = identity.map(|it| accounts.canonical(&it)).transpose()?;
            Ok(other.flatten().map_or(administrator, |it| by_name(&it)))
        };
        canonical(named, accounts).into_iter().map(rename).collect()
    }
}

fn by_name(identity: &Identity) -> Administrator {
    Administrator::Named(identity.to_polkit().into())
}

/// Whether `pattern` matches the file's path, or just its name.
fn is_named(source: &Location, pattern: &str) -> bool {
    let name = source.file.rsplit('/').next().unwrap_or_default();
    glob::matches(pattern, &source.file) || glob::matches(pattern, name)
}
