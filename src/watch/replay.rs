//! Deciding the checks of a recording again, under a candidate policy.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::record::{Reason, decide};
use crate::analysis::diff::Direction;
use crate::authority::{Authority, Decision};
use crate::encoding;
use crate::error::{Diagnostic, Error, Location, Result};
use crate::explain::explanation::Explainer;
use crate::limits;
use crate::live::wire::Details;
use crate::model::{Authorization, Session, Subject};
use crate::system::root::File;

/// What a line of a recording says of the question.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct Question {
    pub action: String,
    #[serde(deserialize_with = "Option::deserialize")]
    pub user: Option<String>,
    uid: Option<u32>,
    groups: Option<Vec<String>>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub session: Option<Session>,
    seat: Option<String>,
    system_unit: Option<String>,
    #[serde(default)]
    no_new_privileges: bool,
    #[serde(default)]
    always_check: bool,
    #[serde(default)]
    pub details: Details,
    pub program: Option<String>,
}

#[derive(Deserialize)]
struct RecordedLine {
    #[serde(flatten)]
    question: Question,
    result: String,
    outcome: Option<String>,
    expected: Option<ExpectedField>,
    #[serde(default)]
    missed_before: usize,
}

#[derive(Deserialize)]
struct ExpectedField {
    result: Authorization,
}

/// Checks that were the same in all but their time and process.
#[derive(Serialize)]
pub struct Recorded {
    #[serde(flatten)]
    pub question: Question,
    pub count: usize,
    /// The line of the recording that holds the first of them.
    pub first_line: usize,
    /// What the policy gave then. `None` if the recording does not say.
    #[serde(skip)]
    result: Option<Authorization>,
}

#[derive(Default, Serialize)]
pub struct Replay {
    /// All checks in the recording.
    pub checks: usize,
    /// Those that ended in an error, and so have no result to compare.
    pub errors: usize,
    /// Those that the recording says it lacks.
    pub missed: usize,
    pub changes: Vec<ChangedCheck>,
    pub undetermined: Vec<UndeterminedCheck>,
}

#[derive(Serialize)]
pub struct ChangedCheck {
    #[serde(flatten)]
    pub recorded: Recorded,
    pub before: Authorization,
    /// `None` if the action is not registered.
    pub after: Option<Authorization>,
    pub direction: Direction,
    #[serde(flatten)]
    pub reason: Reason,
    /// Who may authenticate before and after, if only that changes.
    pub authenticators: Option<[Vec<String>; 2]>,
    /// Whether the installed policy gives `after` too.
    pub is_installed: bool,
}

#[derive(Serialize)]
pub struct UndeterminedCheck {
    #[serde(flatten)]
    pub recorded: Recorded,
    pub reason: String,
}

/// What a policy gives for a recorded question.
enum ReplayedAnswer {
    Unregistered,
    Undetermined(String),
    Decided(Authorization, Box<(Subject, Decision)>),
}

impl Replay {
    /// `recording` is the output of `watch --format json`.
    pub fn of(recording: &File, installed: &Authority, candidate: &Authority) -> Result<Self> {
        let mut replay = Self::default();
        let explainer = Explainer::new(candidate);
        for recorded in replay.read(recording)? {
            replay.compare(recorded, [installed, candidate], &explainer)?;
        }
        Ok(replay)
    }

    /// The distinct checks, in the order in which they first occur.
    fn read(&mut self, recording: &File) -> Result<Vec<Recorded>> {
        let text = encoding::decode(&recording.bytes, &recording.location)?;
        let (mut distinct, mut errors) = (HashMap::new(), Vec::new());
        for (number, text) in (1..).zip(text.lines()) {
            if text.trim().is_empty() {
                continue;
            }
            let (line, result) = match parse(text) {
                Ok(parsed) => parsed,
                Err(_) if errors.len() == limits::FAULTS_PER_FILE => break,
                Err(cause) => {
                    errors.push(unreadable(&cause, recording.location.at(number)));
                    continue;
                }
            };
            self.checks += 1;
            self.missed = self.missed.saturating_add(line.missed_before);
            if line.result == "error" {
                self.errors += 1;
                continue;
            }
            distinct
                .entry((line.question, result))
                .or_insert((number, 0))
                .1 += 1;
        }
        Error::check(errors)?;
        let recorded = |((question, result), (first_line, count))| Recorded {
            question,
            count,
            first_line,
            result,
        };
        let mut all: Vec<_> = distinct.into_iter().map(recorded).collect();
        all.sort_by_key(|recorded| recorded.first_line);
        Ok(all)
    }

    fn compare(
        &mut self,
        recorded: Recorded,
        [installed, candidate]: [&Authority; 2],
        explainer: &Explainer,
    ) -> Result<()> {
        let question = &recorded.question;
        let (now, then) = (question.ask(installed)?, question.ask(candidate)?);
        let before = match (recorded.result.or(now.result()), &then) {
            (_, ReplayedAnswer::Undetermined(reason)) => Err(reason.clone()),
            (before, _) => before.ok_or_else(|| "its result at the time is not known".to_owned()),
        };
        let before = match before {
            Ok(before) => before,
            Err(reason) => {
                self.undetermined
                    .push(UndeterminedCheck { recorded, reason });
                return Ok(());
            }
        };
        let after = then.result();
        let mut is_looser = after > Some(before);
        let mut authenticators = None;
        if after == Some(before) {
            let old = now.administrators(installed, &question.action)?;
            let new = then.administrators(candidate, &question.action)?;
            let Some((old, new)) = old.zip(new).filter(|(old, new)| old != new) else {
                return Ok(());
            };
            is_looser = new.iter().any(|name| !old.contains(name));
            authenticators = Some([old, new]);
        }
        let reason = match &then {
            ReplayedAnswer::Decided(_, both) => {
                Reason::of(explainer, &question.action, &both.0, &both.1)
            }
            _ => Reason::default(),
        };
        let is_same = after == now.result() && !matches!(now, ReplayedAnswer::Undetermined(_));
        self.changes.push(ChangedCheck {
            recorded,
            before,
            after,
            direction: if is_looser {
                Direction::Looser
            } else {
                Direction::Stricter
            },
            reason,
            is_installed: is_same && authenticators.is_none(),
            authenticators,
        });
        Ok(())
    }
}

impl Question {
    fn ask(&self, authority: &Authority) -> Result<ReplayedAnswer> {
        let undetermined = |reason: &str| Ok(ReplayedAnswer::Undetermined(reason.to_owned()));
        if authority.actions().get(&self.action).is_none() {
            return Ok(ReplayedAnswer::Unregistered);
        }
        let Some(user) = &self.user else {
            return undetermined("the subject had gone");
        };
        let subject = self.subject(authority, user)?;
        let decided = decide(authority, &self.action, &subject, self.session.is_some())?;
        let Some((subject, decision)) = decided else {
            return undetermined("it depends on the login, which is not known");
        };
        match (decision.result(), decision.uncertainty()) {
            (Some(result), _) => Ok(ReplayedAnswer::Decided(
                result,
                Box::new((subject, decision)),
            )),
            (None, unknown) => {
                let unknown = unknown.map(ToString::to_string).unwrap_or_default();
                undetermined(&format!("it depends on {unknown}"))
            }
        }
    }

    /// What the recording leaves out is taken from the user's account.
    fn subject(&self, authority: &Authority, user: &str) -> Result<Subject> {
        let session = self.session.unwrap_or(Session::None);
        let account = match authority.accounts().user(user)? {
            Some(account) => authority.subject_of(&account, session)?,
            None => Subject::new(user, session),
        };
        // `watch` always writes a uid, and no seat for a program under `systemd --user`, which has
        // no session id either.
        let seat = (self.seat.clone()).or(account.seat.filter(|_| self.uid.is_none()));
        Ok(Subject {
            has_process_groups: self.groups.is_some() && account.uid.is_some(),
            uid: self.uid.or(account.uid),
            groups: self.groups.clone().unwrap_or(account.groups),
            session_id: (account.session_id).filter(|_| seat.is_some() || !account.local),
            seat,
            system_unit: self.system_unit.clone(),
            no_new_privileges: self.no_new_privileges,
            always_check: self.always_check,
            details: self.details.clone(),
            ..account
        })
    }
}

impl ReplayedAnswer {
    fn result(&self) -> Option<Authorization> {
        match self {
            Self::Decided(result, _) => Some(*result),
            _ => None,
        }
    }

    /// The administrators who may authenticate, if the result asks for one and they are known.
    fn administrators(&self, authority: &Authority, action: &str) -> Result<Option<Vec<String>>> {
        let Self::Decided(result, both) = self else {
            return Ok(None);
        };
        if !result.needs_administrator() {
            return Ok(None);
        }
        let decision = authority.challenge(authority.action(action)?, &both.0, *result)?;
        let names = decision.authenticators().into_iter().map(str::to_owned);
        Ok(decision.uncertainty().is_none().then(|| names.collect()))
    }
}

/// A line, and the result that the policy gave for it.
fn parse(text: &str) -> Result<(RecordedLine, Option<Authorization>), String> {
    let line: RecordedLine = serde_json::from_str(text).map_err(|error| {
        let cause = error.to_string();
        cause.split(" at line ").next().unwrap_or(&cause).to_owned()
    })?;
    let result = match (line.outcome.as_deref(), line.result.as_str()) {
        // A temporary authorization says nothing about the policy.
        (Some("kept"), _) => line.expected.as_ref().map(|expected| expected.result),
        (_, "undetermined" | "error") => None,
        (_, word) => Some(Authorization::from_word(word).ok_or(format!("`{word}` is no result"))?),
    };
    Ok((line, result))
}

fn unreadable(cause: &str, location: Location) -> Diagnostic {
    Diagnostic::error(format!("this is no recorded check: {cause}"))
        .at(location)
        .help("record with `polkit-privs watch --format json`, and remove a line that was cut off")
}
