//! Running a rules file by itself in polkitd's engine, to confirm that it gives the resolved table.

use std::collections::{BTreeMap, BTreeSet};

use super::RULES_PATH;
use crate::authority::rules::{Engine, Environment, Reply, Script, SpawnReply};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Error, Location, Result};
use crate::model::{Field, Identity, Session, Subject};
use crate::profile::{Entry, Overrides};

/// How many of the identities with a line for an action are tried on it. Each line is also tried
/// for its own identity, so this only bounds the work where many globs meet many actions.
const IDENTITIES_PER_ACTION: usize = 3;

/// A world with no helpers and no account database.
struct Alone;

impl Environment for Alone {
    type Spawned = ();

    fn spawn(&self, _: &[Vec<u8>], _: Option<&Subject>) -> Result<(SpawnReply, ())> {
        Ok((
            Err("Error spawning helper: helpers are not run".to_owned()),
            (),
        ))
    }

    fn in_netgroup(&self, _: &str, netgroup: &str, subject: Option<&Subject>) -> bool {
        subject.is_some_and(|subject| subject.netgroups.iter().any(|name| name == netgroup))
    }
}

/// One rules file, with no other beside it.
pub struct Isolated(Engine);

impl Isolated {
    pub fn load(source: &[u8]) -> Result<Self> {
        let script = Script::new(Location::file(RULES_PATH), source.to_vec());
        Ok(Self(
            Engine::start(vec![script], Version::NEWEST, &Alone)?.0,
        ))
    }

    /// What the file answers somebody with that identity, for each action in each of
    /// [`Session::LOGINS`].
    pub fn survey(&self, actions: &[&str], identity: Option<&Identity>) -> Result<Vec<Reply>> {
        let subjects = Session::LOGINS.map(|session| Subject::standing_for(identity, session));
        self.0.survey(actions, &subjects, &Alone)
    }
}

/// Fails unless `text` loads cleanly and answers as `overrides` do: in every field of every action
/// that is named, of actions that each glob matches, and of one that nothing names.
pub fn verify(text: &str, overrides: &Overrides) -> Result<()> {
    let file = Isolated::load(text.as_bytes())?;
    if let Some(fault) = file.0.loading().faults.first() {
        return Err(refusal(&fault.diagnostic.message));
    }
    let mut probes = BTreeMap::<Option<&Identity>, (Vec<&str>, Vec<Reply>)>::new();
    let mut add = |action, identity, matching: &[(usize, &Entry)]| {
        let (actions, expected) = probes.entry(identity).or_default();
        actions.push(action);
        expected.extend(Field::ALL.map(|field| {
            let winner = Overrides::last_say(matching, field, |other| Some(other) == identity);
            winner
                .and_then(|(_, entry)| entry.values.get(field).result())
                .map_or(Reply::Nothing, Reply::Result)
        }));
    };
    for (action, matching) in overrides.named() {
        add(action, None, &matching);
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
            add(action, Some(identity), &matching);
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
            add(action, *identity, &matching);
        }
    }
    for (identity, (actions, expected)) in probes {
        let given = file.survey(&actions, identity)?;
        let cells = actions
            .iter()
            .flat_map(|action| Field::ALL.map(|field| (action, field.as_str())));
        let mut compared = cells.zip(given.iter().zip(&expected));
        if let Some(((action, field), (given, expected))) =
            compared.find(|(_, (given, expected))| given != expected)
        {
            return Err(refusal(&format!(
                "for `{action}` ({field}) they give {given:?} in place of {expected:?}"
            )));
        }
    }
    Ok(())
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
    use crate::generate::render;
    use crate::profile::syntax::parse_line;

    fn overrides(text: &str) -> Overrides {
        let entry = |line| Entry {
            statement: parse_line(line).unwrap().unwrap().statement,
            location: Location::file("test"),
        };
        Overrides::new(text.lines().map(entry).collect())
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
