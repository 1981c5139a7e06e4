//! The lines that would have allowed the checks that were refused.

use std::collections::{BTreeMap, BTreeSet};

use super::record::{Outcome, Record};
use crate::authority::Authority;
use crate::error::Result;
use crate::explain::advice::{Advice, advise};
use crate::limits;
use crate::live::wire::Details;
use crate::model::{Authorization, Session, Subject};

/// NetworkManager checks these for each program that can give it secrets, whatever that then does.
const ASKED_IN_ADVANCE: &str = "org.freedesktop.NetworkManager.wifi.share.";

/// The refused checks, each kind once.
#[derive(Default)]
pub struct Refusals {
    /// By action, user, kind of login and details.
    subjects: BTreeMap<(String, String, Session, Details), Subject>,
    /// The users and actions of the refused checks that allowed a password prompt.
    prompting: BTreeSet<(String, String)>,
    bytes: usize,
    /// The actions that were asked for, and that no `.policy` file registers.
    pub unregistered: BTreeSet<String>,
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
    /// Whether the program may only have been asking what is allowed.
    pub may_not_be_needed: bool,
}

impl Refusals {
    /// Passes over a check that was authorized, or that no policy decided.
    pub fn add(&mut self, record: &Record) {
        if !record.is_registered && self.unregistered.len() < limits::SUGGESTIONS {
            // A client can send an id of any length.
            self.unregistered
                .insert(record.action.chars().take(limits::LINE_LENGTH).collect());
        }
        if record.outcome.is_authorized() || record.outcome == Outcome::Error {
            return;
        }
        let Some(subject) = &record.subject else {
            self.unknown += 1;
            return;
        };
        let (action, user) = (record.action.clone(), subject.user.clone());
        let key = (action, user, subject.session(), subject.details.clone());
        let prompting = record.may_prompt.then(|| (key.1.clone(), key.0.clone()));
        if self.subjects.contains_key(&key) {
            self.prompting.extend(prompting);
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
        self.prompting.extend(prompting);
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
                    may_not_be_needed: self.may_not_be_needed(action, subject),
                });
            }
        }
        Ok(suggestions)
    }

    /// A program that allows a prompt for what it is about to do allows none when it only asks. A
    /// check with details is about something that it really tried.
    fn may_not_be_needed(&self, action: &str, subject: &Subject) -> bool {
        let mut prompting = self
            .prompting
            .iter()
            .filter(|(it, _)| *it == subject.user)
            .peekable();
        let has_others = prompting.peek().is_some();
        subject.details.is_empty()
            && !prompting.any(|(_, it)| it == action)
            && (has_others || action.starts_with(ASKED_IN_ADVANCE))
    }
}

fn advice(
    authority: &Authority,
    action: &str,
    subject: &Subject,
) -> Result<Result<Advice, String>> {
    let Some(action) = authority.actions().get(action) else {
        return Ok(Err(
            "The action is no longer registered: its .policy file or its package is missing."
                .to_owned(),
        ));
    };
    let decision = authority.decide_result(action, subject)?;
    Ok(match decision.result() {
        Some(Authorization::Yes) => Err("The files allow this already.".to_owned()),
        _ => Ok(advise(authority, action, subject, &decision)?),
    })
}
