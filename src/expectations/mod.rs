//! Expectations: what a policy must decide.

mod before;
mod check;
mod conditions;
mod files;
mod format;
mod requirement;
mod result;
mod runner;
mod scope;
mod sections;
mod version1;

use std::collections::BTreeMap;
use std::fmt;

use crate::error::{Diagnostic, Location, Severity};
use crate::limits;
use crate::model::{Authorization, Identity, Session, glob};
use crate::profile::Condition;
use crate::text::{count, listing};
pub use before::fails_only_as_before;
pub use files::Suite;
pub use result::{TestOutcome, TestResult, Violation};
pub use runner::ExpectationRunner;

/// One `[[expect]]` table.
#[derive(Debug)]
pub struct Expectation {
    pub location: Location,
    pub version: Version,
    name: Option<String>,
    /// Ids or globs.
    actions: Vec<String>,
    except_actions: Vec<String>,
    /// Whether an id or glob may match nothing.
    if_installed: bool,
    subjects: Subjects,
    sessions: Vec<Session>,
    details: BTreeMap<String, String>,
    /// A request is left out if it meets all conditions of one of these.
    except_details: Vec<Vec<Condition>>,
    result: Option<ExpectedResult>,
    /// Who at most may authenticate as an administrator, besides root.
    administrators: Option<Vec<Identity>>,
    /// A glob for the path or the name of the file that must decide.
    decided_by: Option<String>,
}

/// Of the file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// What is left open has its usual value.
    One,
    /// What is left open has every value.
    Two,
}

/// With neither users nor groups, everybody but root.
#[derive(Debug)]
struct Subjects {
    users: Vec<String>,
    /// If given, be it empty, the users need no account.
    groups: Option<Vec<String>>,
    except_users: Vec<String>,
    except_groups: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
enum ExpectedResult {
    Exactly(Authorization),
    /// This, or anything stricter.
    AtLeast(Authorization),
}

impl Expectation {
    /// Its name, or else what it says.
    pub fn title(&self) -> String {
        let statement = || match self.result {
            Some(result) => format!("{} gives {result}", self.actions.join(", ")),
            None => format!(
                "at most {} may authenticate for {}",
                self.administrators_in_words(),
                self.actions.join(", ")
            ),
        };
        self.name.clone().unwrap_or_else(statement)
    }

    /// Whether `actions` names the action `id`, and `except_actions` does not.
    fn is_about(&self, id: &str) -> bool {
        let names = |globs: &[String]| globs.iter().any(|it| glob::matches(it, id));
        names(&self.actions) && !names(&self.except_actions)
    }

    fn administrators_in_words(&self) -> String {
        let identities = self.administrators.iter().flatten();
        match &Vec::from_iter(identities.map(Identity::to_polkit))[..] {
            [] => "root".to_owned(),
            names => listing(names, "and", 10),
        }
    }
}

impl ExpectedResult {
    fn accepts(self, result: Authorization) -> bool {
        match self {
            Self::Exactly(wanted) => result == wanted,
            Self::AtLeast(loosest) => result <= loosest,
        }
    }
}

impl fmt::Display for ExpectedResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exactly(wanted) => write!(f, "`{wanted}`"),
            Self::AtLeast(loosest) => write!(f, "`{loosest}` or stricter"),
        }
    }
}

/// An error for each of `results` that is a failure, and the warnings.
pub fn diagnostics(results: Vec<TestResult>) -> Vec<Diagnostic> {
    let (mut found, mut failed) = (Vec::new(), 0_usize);
    for result in results {
        failed += usize::from(result.outcome() == TestOutcome::Failed);
        if failed <= limits::EXPLAINED_EXPECTATIONS {
            found.extend(result.error());
        }
        let remarks = result.remarks.into_iter();
        found.extend(remarks.filter(|remark| remark.severity != Severity::Note));
    }
    if let more @ 1.. = failed.saturating_sub(limits::EXPLAINED_EXPECTATIONS) {
        let message = count(more, "more expectation fails", "more expectations fail");
        found.push(Diagnostic::error(message).help("`polkit-privs test --pending` lists them"));
    }
    found
}
