//! Who can do what: decisions for actions, users and logins.

use crate::authority::actions::Action;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Result};
use crate::model::{Session, Subject, glob};

pub struct Matrix<'a> {
    pub actions: Vec<&'a Action>,
    pub sessions: Vec<Session>,
    /// Each user in each session, a user's sessions standing together.
    pub subjects: Vec<Subject>,
    /// For each action, one for each subject.
    pub decisions: Vec<Decision>,
}

impl<'a> Matrix<'a> {
    pub fn new(
        authority: &'a Authority,
        actions: Vec<&'a Action>,
        users: &[Subject],
        sessions: &[Session],
        depth: Depth,
    ) -> Result<Self> {
        let subjects: Vec<_> = users
            .iter()
            .flat_map(|user| {
                sessions
                    .iter()
                    .map(|&session| user.clone().in_session(session))
            })
            .collect();
        let decisions = authority.decide_all(&actions, &subjects, depth)?;
        Ok(Self {
            actions,
            sessions: sessions.to_vec(),
            subjects,
            decisions,
        })
    }

    pub fn cells(&self) -> impl Iterator<Item = (&'a Action, &Subject, &Decision)> {
        let questions = self
            .actions
            .iter()
            .flat_map(|&action| self.subjects.iter().map(move |subject| (action, subject)));
        questions
            .zip(&self.decisions)
            .map(|((action, subject), decision)| (action, subject, decision))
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
