//! Asking both authorities, and reporting where they differ.

use std::collections::BTreeSet;
use std::fmt::{self, Debug};

use crate::support::polkitd::{Daemon, Session, isolated, polkit_version, reads_rules};
use crate::support::{Action, Cell, PEOPLE, Run, Table, Tree};

/// The action of [`host`].
pub const ACTION: &str = "org.example.run";
/// Its defaults, which differ from any one result that a rule might give.
pub const DEFAULTS: &str = "auth_admin_keep:auth_self_keep:auth_self";

/// Asks about one ordinary user.
pub const PLAIN: Comparison = Comparison::of(&["plain"]);

const DIFFERENCES_SHOWN: usize = 6;

/// A case that need not be UTF-8, shown as text.
pub struct Bytes<'a>(pub &'a [u8]);

impl Debug for Bytes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0.escape_ascii())
    }
}

/// The usual accounts, and [`ACTION`].
pub fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new(ACTION, DEFAULTS)]);
    tree
}

/// A rules file with one rule.
pub fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}

/// A rules file with one admin rule.
pub fn admin_rule(body: &str) -> String {
    format!("polkit.addAdminRule(function (action, subject) {{\n{body}\n}});\n")
}

/// Whom to ask about, and with which further flags of `matrix`.
#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub users: &'a [&'a str],
    pub flags: &'a [&'a str],
}

impl<'a> Comparison<'a> {
    pub const fn of(users: &'a [&'a str]) -> Self {
        Self { users, flags: &[] }
    }

    /// Holds that both list the same actions, and agree in each cell that `wanted` picks.
    /// Gives polkitd's answers, or else a report.
    pub fn sample(self, tree: &Tree, mut wanted: impl FnMut() -> bool) -> Result<Table, String> {
        let polkitd = Daemon::polkitd(tree);
        let actions = polkitd.actions();
        let mut theirs = Table::default();
        // By login first, since each change of a user's state makes work for polkitd.
        for session in Session::ALL {
            for user in self.users {
                for action in actions.iter().filter(|_| wanted()) {
                    let cell = (action.clone(), (*user).to_owned(), session);
                    theirs.0.insert(cell, polkitd.ask(action, user, session));
                }
            }
        }
        assert!(!theirs.0.is_empty(), "there is nothing to compare");
        drop(polkitd);

        let ours = Table::of_matrix(tree, self.users, self.flags)?;
        let differences = differences(&actions, &theirs, &ours);
        if differences.is_empty() {
            return Ok(theirs);
        }
        let shown = &differences[..differences.len().min(DIFFERENCES_SHOWN)];
        let count = differences.len();
        Err(format!("{count} differences\n{}", shown.join("\n")))
    }

    pub fn run(self, tree: &Tree) -> Result<Table, String> {
        self.sample(tree, || true)
    }

    /// The whole of a test: each case, added to a [`host`] by `arrange`, gets the same answers.
    pub fn each<C: Debug>(self, cases: &[C], arrange: impl Fn(&Tree, &C)) {
        isolated(|| {
            all_pass(cases.iter().map(|case| {
                let tree = host();
                arrange(&tree, case);
                let name = format!("{case:?}");
                println!("{name:.200}");
                self.run(&tree)
                    .map_err(|report| format!("{name:.600}: {report}"))
            }));
        });
    }
}

/// Holds that both agree about every person, and gives their answers.
#[track_caller]
pub fn agreed(tree: &Tree) -> Table {
    match Comparison::of(&PEOPLE).run(tree) {
        Ok(table) => table,
        Err(report) => panic!("{report}"),
    }
}

/// Holds that `check` and a fresh polkitd agree about an active login, and gives the result word.
#[track_caller]
pub fn agreed_check(tree: &Tree, action: &str, user: &str, details: &[(&str, &str)]) -> String {
    let theirs = Daemon::polkitd(tree).ask_with(action, user, Session::Active, details);
    let mut command = tree.command("polkit-privs");
    command.args(["check", action, "--user", user, "--session", "active"]);
    command.args(["--polkit-version", polkit_version()]);
    for (key, value) in details {
        command.arg(format!("--detail={key}={value}"));
    }
    Run::of(&mut command).prints(&format!("{}\n", theirs.result));
    theirs.result
}

/// Fails with all of the reports, if there is one.
#[track_caller]
pub fn all_pass<T>(outcomes: impl Iterator<Item = Result<T, String>>) {
    let reports: Vec<_> = outcomes.filter_map(Result::err).collect();
    assert!(reports.is_empty(), "\n\n{}\n", reports.join("\n\n"));
}

fn differences(actions: &[String], theirs: &Table, ours: &Table) -> Vec<String> {
    let their_actions: BTreeSet<_> = actions.iter().collect();
    let our_actions: BTreeSet<_> = ours.0.keys().map(|(action, ..)| action).collect();
    let missing = their_actions.difference(&our_actions);
    let extra = our_actions.difference(&their_actions);
    let mut found: Vec<_> = missing
        .map(|action| format!("  only polkitd has {action:?}"))
        .chain(extra.map(|action| format!("  only we have {action:?}")))
        .collect();
    for (cell, expected) in &theirs.0 {
        let (action, user, session): &Cell = cell;
        let answer = ours.0.get(cell);
        let is_open = !reads_rules() && answer.is_some_and(|it| it.result == "undetermined");
        if our_actions.contains(action) && answer != Some(expected) && !is_open {
            let answer = answer.map_or("nothing".to_owned(), ToString::to_string);
            found.push(format!(
                "  {action} {user} {session}: polkitd says [{expected}], we say [{answer}]"
            ));
        }
    }
    found
}
