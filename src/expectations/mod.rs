//! Expectations: what a policy must decide, and the guard that holds every change to them.

mod crowd;
mod files;
mod format;
mod names;
mod trial;
mod verdict;

use std::collections::BTreeMap;
use std::fmt;

use crate::authority::{Authority, Options};
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::model::{Authorization, Session};
use crate::system::permissions::is_root;
use crate::system::root::Root;
use crate::system::trust;
pub use files::Suite;
pub use trial::Trial;
pub use verdict::{Outcome, Verdict, Witness};

pub const DIRECTORY: &str = "/etc/polkit-default-privs/tests.d";

/// One `[[expect]]` table.
#[derive(Debug)]
pub struct Expectation {
    pub location: Location,
    name: Option<String>,
    /// Ids or globs.
    actions: Vec<String>,
    except_actions: Vec<String>,
    /// Whether an id or glob may match nothing.
    if_installed: bool,
    whom: Whom,
    sessions: Vec<Session>,
    details: BTreeMap<String, String>,
    demand: Demand,
    /// A glob for the path or the name of the file that must decide.
    decided_by: Option<String>,
}

/// With neither users nor groups, everybody but root.
#[derive(Debug)]
struct Whom {
    users: Vec<String>,
    /// If given, be it empty, the users need no account.
    groups: Option<Vec<String>>,
    except_users: Vec<String>,
    except_groups: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
enum Demand {
    Exactly(Authorization),
    /// This, or anything stricter.
    AtLeast(Authorization),
}

impl Expectation {
    /// Its name, or else what it says.
    pub fn title(&self) -> String {
        let statement = || format!("{} gives {}", self.actions.join(", "), self.demand);
        self.name.clone().unwrap_or_else(statement)
    }
}

impl Demand {
    fn is_met(self, result: Authorization) -> bool {
        match self {
            Self::Exactly(wanted) => result == wanted,
            Self::AtLeast(loosest) => result <= loosest,
        }
    }
}

impl fmt::Display for Demand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exactly(wanted) => write!(f, "`{wanted}`"),
            Self::AtLeast(loosest) => write!(f, "`{loosest}` or stricter"),
        }
    }
}

/// Fails unless the expectations installed in `candidate` hold there. Returns the warnings.
pub fn guard(candidate: &Root, options: Options) -> Result<Vec<Diagnostic>> {
    let suite = Suite::installed(candidate)?;
    let mut found = suite.warnings;
    if is_root() {
        found.extend(
            suite
                .insecure_paths
                .iter()
                .filter_map(|it| trust::confirmed(candidate, it)),
        );
    }
    if !suite.expectations.is_empty() {
        let authority = Authority::load_with(candidate, options)?;
        let trial = Trial::new(&authority)?;
        for expectation in &suite.expectations {
            let verdict = trial.judge(expectation)?;
            found.extend(verdict.error());
            let remarks = verdict.remarks.into_iter();
            found.extend(remarks.filter(|remark| remark.severity != Severity::Note));
        }
    }
    Error::check(found)
}
