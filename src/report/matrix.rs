//! Who can do what: decisions for actions, users and logins.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Location, Result};
use crate::model::{Session, Subject, glob};

/// The questions of a matrix. Its answers can be too many to hold, so they are asked for in parts.
pub struct Matrix<'a> {
    pub authority: &'a Authority,
    pub actions: Vec<&'a Action>,
    /// All have the same details.
    pub users: Vec<Subject>,
    pub sessions: Vec<Session>,
    troubled: RefCell<BTreeMap<Trouble, Decision>>,
}

/// Whether something is undetermined, a rule fails, and an admin rule fails; each with its place.
type Trouble = [Option<Option<Location>>; 3];

impl<'a> Matrix<'a> {
    pub fn new(
        authority: &'a Authority,
        actions: Vec<&'a Action>,
        users: Vec<Subject>,
        sessions: &[Session],
    ) -> Self {
        Self {
            authority,
            actions,
            users,
            sessions: sessions.to_vec(),
            troubled: RefCell::default(),
        }
    }

    pub fn details(&self) -> BTreeMap<String, String> {
        (self.users.first()).map_or_else(BTreeMap::new, |user| user.details.clone())
    }

    /// Each of the `users` at these places in each session, a user's sessions standing together.
    pub fn subjects(&self, users: impl IntoIterator<Item = usize>) -> Vec<Subject> {
        let users = users.into_iter().filter_map(|place| self.users.get(place));
        users
            .flat_map(|user| self.sessions.iter().map(|&it| user.clone().in_session(it)))
            .collect()
    }

    /// For each of `actions`, a decision for each of `subjects`.
    pub fn decide(
        &self,
        actions: &[&Action],
        subjects: &[Subject],
        depth: Depth,
    ) -> Result<Vec<Decision>> {
        let decisions = self.authority.decide_all(actions, subjects, depth)?;
        for decision in &decisions {
            let fails = matches!(decision.basis, Basis::Failure { .. });
            let naming = decision.authenticators.as_ref();
            let trouble = [
                decision.uncertainty().map(|it| it.location.clone()),
                fails.then(|| decision.basis.location().cloned()),
                naming
                    .filter(|it| it.failure.is_some())
                    .map(|it| it.location.clone()),
            ];
            if trouble.iter().any(Option::is_some) {
                (self.troubled.borrow_mut().entry(trouble)).or_insert_with(|| decision.clone());
            }
        }
        Ok(decisions)
    }

    /// One decision for each rule that failed or left an answer undetermined.
    pub fn into_troubled(self) -> Vec<Decision> {
        self.troubled.into_inner().into_values().collect()
    }
}

/// The actions that any of `globs` matches, sorted; all of them if there is no glob. A glob that
/// matches nothing is an error.
pub fn select<'a>(authority: &'a Authority, globs: &[String]) -> Result<Vec<&'a Action>> {
    let all = || authority.actions().iter();
    for pattern in globs {
        if !pattern.contains(['*', '?']) {
            authority.action(pattern)?;
        } else if !all().any(|action| glob::matches(pattern, &action.id)) {
            let help = authority.suggest_action(&pattern.replace(['*', '?'], ""));
            return Err(
                Diagnostic::error(format!("no registered action matches `{pattern}`"))
                    .help(help)
                    .into(),
            );
        }
    }
    Ok(all()
        .filter(|action| {
            globs.is_empty()
                || globs
                    .iter()
                    .any(|pattern| glob::matches(pattern, &action.id))
        })
        .collect())
}
