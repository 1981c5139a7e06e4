//! Running the generated files by themselves in polkitd's engine, to confirm that they give the resolved table.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::Rules;
use super::javascript::Code;
use super::retained::their_lines;
use crate::authority::rules::bulk::{BulkEvaluation, BulkQuery};
use crate::error::{Diagnostic, Error, Result};
use crate::model::{Authorization, Field, Identity};
use crate::profile::{Condition, Details, Entry, Overrides, Policy};

/// How many of the identities with a line for an action are tried on it. Each line is also tried
/// for its own identity, so this only bounds the work where many globs meet many actions.
const IDENTITIES_PER_ACTION: usize = 3;

/// Of the lines with conditions for one action or glob, how many are tried on a request that they
/// admit, and how many of those also on requests that they just miss. The last lines come first.
/// Each request passes the other lines of its action, so without a bound the work is quadratic.
const CONDITIONAL_LINES: usize = 256;
const LINES_WITH_NEAR_MISSES: usize = 16;

/// How many alternatives of one condition are tried.
const ALTERNATIVES: usize = 8;

/// A check that the files load cleanly and answer as their overrides do: in every field of every
/// action that is named, of actions that each glob matches, and of one that nothing names; and
/// with details that meet the conditions of a line, and that nearly do.
pub struct Verification<'a> {
    evaluations: Vec<BulkEvaluation>,
    queries: Vec<BulkQuery<'a>>,
    expected: Vec<Option<Authorization>>,
}

impl<'a> Verification<'a> {
    /// The check goes on in another process. Beside openSUSE's package it also covers the time
    /// after their script has run.
    pub fn of_policy(rules: &Rules, policy: &'a Policy) -> Result<Self> {
        let theirs = (policy.opensuse.as_ref()).map(|it| Code::of(&their_lines(policy, it)).text);
        let rules_files = std::iter::once(&rules.text).chain(&theirs);
        let scripts = Vec::from_iter(rules_files.map(|text| rules.as_one_script(text)));
        Self::start(&scripts, &policy.overrides)
    }

    #[cfg(any(test, fuzzing))]
    pub fn of_lines(rules: &Rules, overrides: &'a Overrides) -> Result<Self> {
        Self::start(&[rules.as_one_script(&rules.text)], overrides)
    }

    fn start(scripts: &[String], overrides: &'a Overrides) -> Result<Self> {
        let (queries, expected) = queries(overrides);
        let start = |script: &String| BulkEvaluation::start(script.as_bytes(), &queries);
        Ok(Self {
            evaluations: scripts.iter().map(start).collect::<Result<_>>()?,
            queries,
            expected,
        })
    }

    pub fn finish(mut self) -> Result<()> {
        let mut evaluations = std::mem::take(&mut self.evaluations).into_iter();
        evaluations.try_for_each(|evaluation| self.compare(evaluation))
    }

    fn compare(&self, evaluation: BulkEvaluation) -> Result<()> {
        let given = evaluation.finish()?.map_err(|fault| refusal(&fault))?;
        if given == self.expected {
            return Ok(());
        }
        let same = given
            .iter()
            .zip(&self.expected)
            .take_while(|(given, expected)| given == expected);
        let cell = same.count();
        let mut actions = self.queries.iter().flat_map(|query| &query.actions);
        let action = actions.nth(cell / 3).map_or("", |action| action);
        let word = |results: &[Option<Authorization>]| {
            let result = results.get(cell).copied().flatten();
            result.map_or("nothing", Authorization::as_str)
        };
        let (given, expected) = (word(&given), word(&self.expected));
        Err(refusal(&format!(
            "for `{action}` they give {given} in place of {expected}"
        )))
    }
}

/// What to ask, and the answers that `overrides` give.
fn queries<'a>(overrides: &'a Overrides) -> (Vec<BulkQuery<'a>>, Vec<Option<Authorization>>) {
    let mut queries = BTreeMap::<(Option<&Identity>, Details), (Vec<_>, Vec<_>)>::new();
    let mut add_with = |action: Cow<'a, str>,
                        identity: Option<&'a Identity>,
                        details: Details,
                        matching: &[(usize, &Entry)]| {
        let results = Field::ALL.map(|field| {
            let winner = Overrides::last_say(matching, field, |line| {
                line.applies(&details, |other| Some(other) == identity)
            });
            winner.and_then(|(_, entry)| entry.values.get(field).result())
        });
        let (actions, expected) = queries.entry((identity, details)).or_default();
        actions.push(action);
        expected.extend(results);
    };
    let mut conditional = BTreeMap::<_, Vec<_>>::new();
    for entry in (overrides.entries().iter().rev()).filter(|entry| !entry.conditions.is_empty()) {
        conditional.entry(&entry.action).or_default().push(entry);
    }
    for (pattern, entries) in conditional {
        let action = pattern.as_str().replace('*', "some.thing");
        let matching = overrides.matching(&action);
        for (rank, entry) in entries.into_iter().take(CONDITIONAL_LINES).enumerate() {
            let admitted = entry.example_details();
            let varied = (entry
                .conditions
                .iter()
                .filter(|_| rank < LINES_WITH_NEAR_MISSES))
            .flat_map(|condition| variations(&admitted, condition));
            for details in varied.chain([admitted.clone()]) {
                add_with(
                    action.clone().into(),
                    entry.identity.as_ref(),
                    details,
                    &matching,
                );
            }
            add_with(action.clone().into(), None, admitted, &matching);
        }
    }
    let mut add = |action, identity, matching: &[(usize, &Entry)]| {
        add_with(action, identity, Details::new(), matching);
    };
    for (action, matching) in overrides.named() {
        add(action.into(), None, &matching);
        let identities = |of_globs| {
            matching
                .iter()
                .rev()
                .filter(move |(_, entry)| entry.action.is_glob() == of_globs)
                .filter_map(|(_, entry)| entry.identity.as_ref())
        };
        for identity in identities(false)
            .chain(identities(true).take(IDENTITIES_PER_ACTION))
            .collect::<BTreeSet<_>>()
        {
            add(action.into(), Some(identity), &matching);
        }
    }
    let mut samples = BTreeMap::from([("unnamed.action".to_owned(), BTreeSet::from([None]))]);
    for entry in overrides
        .entries()
        .iter()
        .rev()
        .filter(|entry| entry.action.is_glob())
    {
        for (filler, most) in [("some.thing", usize::MAX), ("", IDENTITIES_PER_ACTION)] {
            let action = entry.action.as_str().replace('*', filler);
            let identities = samples.entry(action).or_default();
            identities.insert(None);
            if identities.len() <= most {
                identities.insert(entry.identity.as_ref());
            }
        }
    }
    for (action, identities) in &samples {
        let matching = overrides.matching(action);
        for identity in identities {
            add(action.clone().into(), *identity, &matching);
        }
    }
    let mut all = Vec::new();
    let queries = queries
        .into_iter()
        .map(|((identity, details), (actions, expected))| {
            all.extend(expected);
            BulkQuery {
                identity,
                details,
                actions,
            }
        });
    (queries.collect(), all)
}

/// `details` without the detail that `condition` tests, and with values that meet or just miss it.
fn variations(details: &Details, condition: &Condition) -> Vec<Details> {
    let mut without = details.clone();
    without.remove(&condition.key);
    let values = (condition.alternatives.iter().take(ALTERNATIVES))
        .map(|alternative| alternative.example(""))
        .flat_map(|value| [format!("{value}x"), format!("x{value}"), value]);
    let with = |value| {
        let mut details = without.clone();
        details.insert(condition.key.clone(), value);
        details
    };
    values.map(with).chain([without.clone()]).collect()
}

fn refusal(cause: &str) -> Error {
    Diagnostic::error(format!(
        "the generated rules failed their check and were not installed: {cause}"
    ))
    .help("this is a fault in polkit-default-privs; please report it with your profile files")
    .into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{overrides, render};

    fn verify(text: &str, overrides: &Overrides) -> Result<()> {
        Verification::start(&[text.to_owned()], overrides)?.finish()
    }

    #[test]
    fn rules_that_differ_from_the_table_in_any_way_are_refused() {
        let table = overrides(
            "org.a no:no:auth_admin\norg.b.* auth_self\nunix-group:wheel org.a inherit:inherit:yes\n\
             org.c unit=app-*.service verb=stop,reload yes\n\
             mandatory unix-user:bob org.* no",
        );
        let rules = render(&table, None).unwrap();
        let text = rules.as_one_script(&rules.text);
        verify(&text, &table).unwrap();
        for (sound, broken) in [
            ("'auth_admin'", "'yes'"),
            ("'org.a':", "'org.x':"),
            ("'org.b.*'", "'org.c.*'"),
            ("unix-group:wheel", "unix-group:users"),
            ("unix-group:wheel", ""),
            ("'org.a':", "'org.a:"),
            ("var result = \"upstream\"", "var result = \"yes\""),
            ("'reload'", "'start'"),
            ("['stop']", "['stop', '']"),
            ("'app-'", "''"),
            ("!== \"string\") return false", "!== \"string\") continue"),
            ("admits(line.conditions, action)", "true"),
            ("unix-user:bob", "unix-user:rob"),
            ("mandatory = rule", "other = rule"),
            ("polkit.addRule", "polkit.addAdminRule"),
        ] {
            assert!(text.contains(sound), "{sound}");
            assert!(
                verify(&text.replace(sound, broken), &table).is_err(),
                "{broken}"
            );
        }
    }
}
