//! Answers by action, user and login: what `matrix` prints, or what an authority said.

use std::collections::BTreeMap;

use super::Tree;
use super::polkitd::{Answer, Session, polkit_version, reads_rules};

/// An action, a user and a kind of login.
pub type Cell = (String, String, Session);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table(pub BTreeMap<Cell, Answer>);

impl Table {
    /// Runs `matrix` for `users` and all four kinds of login, as the polkitd under test.
    #[track_caller]
    pub fn of_matrix(tree: &Tree, users: &[&str], flags: &[&str]) -> Result<Self, String> {
        let mut args = vec![
            "matrix",
            "--format",
            "tsv",
            "--polkit-version",
            polkit_version(),
        ];
        args.extend(users.iter().flat_map(|user| ["--user", user]));
        args.extend(Session::ALL.iter().flat_map(|s| ["--session", s.name()]));
        args.extend(flags);
        let run = tree.privs(&args);
        let cells = run.stdout.lines().map(parse_row).collect::<Option<_>>();
        match cells {
            // With polkit 0.105, the order of files can leave a cell undetermined.
            Some(cells) if run.code == Some(0) || run.code == Some(4) && !reads_rules() => {
                Ok(Self(cells))
            }
            _ => Err(format!("matrix failed\n{run}")),
        }
    }

    #[track_caller]
    pub fn answer(&self, action: &str, user: &str, session: Session) -> &Answer {
        match self.0.get(&(action.to_owned(), user.to_owned(), session)) {
            Some(answer) => answer,
            None => panic!("no cell for {action}, {user}, {session}"),
        }
    }

    /// The result words as `ANY:INACTIVE:ACTIVE`, or one word if they are the same.
    #[track_caller]
    pub fn triple(&self, action: &str, user: &str) -> String {
        let words = [Session::Remote, Session::Inactive, Session::Active]
            .map(|session| self.answer(action, user, session).result.as_str());
        if words.iter().all(|word| *word == words[0]) {
            words[0].to_owned()
        } else {
            words.join(":")
        }
    }

    /// Who may authenticate in an active login.
    #[track_caller]
    pub fn who(&self, action: &str, user: &str) -> &str {
        &self.answer(action, user, Session::Active).who
    }
}

fn parse_row(row: &str) -> Option<(Cell, Answer)> {
    let [action, user, session, result, who] = row.split('\t').collect::<Vec<_>>()[..] else {
        return None;
    };
    let session = Session::ALL.into_iter().find(|s| s.name() == session)?;
    let answer = Answer {
        result: result.to_owned(),
        who: who.to_owned(),
    };
    Some(((action.to_owned(), user.to_owned(), session), answer))
}
