//! The lines that would have allowed the checks that were refused.

use std::collections::BTreeMap;

use super::record::{Outcome, Record};
use crate::authority::Authority;
use crate::error::Result;
use crate::explain::advice::{Advice, advise};
use crate::limits;
use crate::live::wire::Details;
use crate::model::{Authorization, Session, Subject};

/// The refused checks, each kind once.
#[derive(Default)]
pub struct Refusals {
    /// By action, user, kind of login and details.
    subjects: BTreeMap<(String, String, Session, Details), Subject>,
    bytes: usize,
    /// Refused checks whose user or login is not known.
    pub unknown: usize,
    /// Refused checks for which there was no room.
    pub beyond_limit: usize,
}

pub struct Suggestion<'a> {
    pub action: &'a str,
    pub subject: &'a Subject,
    /// Or why none is needed or possible.
    pub advice: Result<Advice, String>,
}

impl Refusals {
    /// Passes over a check that was authorized, or that no policy decided.
    pub fn add(&mut self, record: &Record) {
        if record.outcome.is_authorized() || record.outcome == Outcome::Error {
            return;
        }
        let Some(subject) = &record.subject else {
            self.unknown += 1;
            return;
        };
        let (action, user) = (record.action.clone(), subject.user.clone());
        let key = (action, user, subject.session(), subject.details.clone());
        if self.subjects.contains_key(&key) {
            return;
        }
        let details = subject.details.iter();
        let bytes = self.bytes
            + details
                .map(|(key, value)| key.len() + value.len())
                .sum::<usize>();
        if self.subjects.len() == limits::SUGGESTIONS || bytes > limits::WATCH_BACKLOG {
            self.beyond_limit += 1;
            return;
        }
        self.bytes = bytes;
        self.subjects.insert(key, subject.clone());
    }

    /// Refusals that the same lines would allow get one suggestion.
    pub fn suggestions(&self, authority: &Authority) -> Result<Vec<Suggestion<'_>>> {
        let mut suggestions: Vec<Suggestion> = Vec::new();
        for ((action, ..), subject) in &self.subjects {
            let advice = advice(authority, action, subject)?;
            let is_repeated = advice.as_ref().is_ok_and(|advice| {
                let mut earlier = suggestions
                    .iter()
                    .filter_map(|one| one.advice.as_ref().ok());
                !advice.lines.is_empty() && earlier.any(|other| other.lines == advice.lines)
            });
            if !is_repeated {
                suggestions.push(Suggestion {
                    action,
                    subject,
                    advice,
                });
            }
        }
        Ok(suggestions)
    }
}

fn advice(
    authority: &Authority,
    action: &str,
    subject: &Subject,
) -> Result<Result<Advice, String>> {
    let Some(action) = authority.actions().get(action) else {
        return Ok(Err("The action is no longer registered.".to_owned()));
    };
    let decision = authority.decide_result(action, subject)?;
    Ok(match decision.result() {
        Some(Authorization::Yes) => Err("The files allow this already.".to_owned()),
        _ => Ok(advise(authority, action, subject, &decision)?),
    })
}
