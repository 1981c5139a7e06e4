//! Running a rules file by itself in polkitd's engine, to confirm that it gives the resolved table.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use crate::authority::rules::bulk::{BulkEvaluation, BulkQuery};
use crate::error::{Diagnostic, Error, Result};
use crate::model::{Authorization, Field, Identity};
use crate::profile::{Entry, Overrides};

/// How many of the identities with a line for an action are tried on it. Each line is also tried
/// for its own identity, so this only bounds the work where many globs meet many actions.
const IDENTITIES_PER_ACTION: usize = 3;

/// A check that a rules file loads cleanly and answers as its overrides do: in every field of every
/// action that is named, of actions that each glob matches, and of one that nothing names.
pub struct Verification<'a> {
    evaluation: BulkEvaluation,
    queries: Vec<BulkQuery<'a>>,
    expected: Vec<Option<Authorization>>,
}

impl<'a> Verification<'a> {
    /// The check goes on in another process.
    pub fn start(text: &str, overrides: &'a Overrides) -> Result<Self> {
        let (queries, expected) = queries(overrides);
        Ok(Self {
            evaluation: BulkEvaluation::start(text.as_bytes(), &queries)?,
            queries,
            expected,
        })
    }

    pub fn finish(self) -> Result<()> {
        let given = self.evaluation.finish()?.map_err(|fault| refusal(&fault))?;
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
    let mut queries = BTreeMap::<Option<&Identity>, (Vec<_>, Vec<_>)>::new();
    let mut add =
        |action: Cow<'a, str>, identity: Option<&'a Identity>, matching: &[(usize, &Entry)]| {
            let (actions, expected) = queries.entry(identity).or_default();
            actions.push(action);
            expected.extend(Field::ALL.map(|field| {
                let winner = Overrides::last_say(matching, field, |other| Some(other) == identity);
                winner.and_then(|(_, entry)| entry.values.get(field).result())
            }));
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
        .filter(|entry| entry.action.is_glob())
    {
        for action in ["", "some.thing"].map(|filler| entry.action.as_str().replace('*', filler)) {
            let identities = samples.entry(action).or_default();
            identities.extend([None, entry.identity.as_ref()]);
        }
    }
    for (action, identities) in &samples {
        let matching = overrides.matching(action);
        for identity in identities {
            add(action.clone().into(), *identity, &matching);
        }
    }
    let mut all = Vec::new();
    let queries = queries.into_iter().map(|(identity, (actions, expected))| {
        all.extend(expected);
        BulkQuery { identity, actions }
    });
    (queries.collect(), all)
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
        Verification::start(text, overrides)?.finish()
    }

    #[test]
    fn rules_that_differ_from_the_table_in_any_way_are_refused() {
        let table = overrides(
            "org.a no:no:auth_admin\norg.b.* auth_self\nunix-group:wheel org.a inherit:inherit:yes",
        );
        let text = render(&table).unwrap().text;
        verify(&text, &table).unwrap();
        for (sound, broken) in [
            ("'auth_admin'", "'yes'"),
            ("'org.a':", "'org.x':"),
            ("'org.b.*'", "'org.c.*'"),
            ("unix-group:wheel", "unix-group:users"),
            ("unix-group:wheel", ""),
            ("'org.a':", "'org.a:"),
            ("var result = \"upstream\"", "var result = \"yes\""),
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
