//! A decision as JSON, and what went wrong on the way to it.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::analysis::Undetermined;
use crate::authority::Decision;
use crate::authority::decision::Basis;
use crate::authority::uncertainty::Uncertainty;
use crate::cli::{Exit, output};
use crate::error::{Diagnostic, Location};
use crate::model::{Session, Subject};

#[derive(Serialize)]
pub struct Cell<'a> {
    action: &'a str,
    user: &'a str,
    session: Session,
    result: &'a str,
    authenticators: Vec<&'a str>,
    source: Option<&'a Location>,
    implied_by: Option<&'a str>,
    helper_not_run: Option<&'a str>,
    depends_on: Option<String>,
}

impl<'a> Cell<'a> {
    pub fn new(action: &'a str, subject: &'a Subject, decision: &'a Decision) -> Self {
        Self {
            action,
            user: subject.name(),
            session: subject.session(),
            result: decision.word(),
            authenticators: decision.authenticators(),
            source: decision.location(),
            implied_by: decision
                .implied_by
                .as_deref()
                .map(|(action, _)| action.as_str()),
            helper_not_run: decision.uncertainty().and_then(Uncertainty::helper),
            depends_on: decision.uncertainty().map(ToString::to_string),
        }
    }
}

/// Names, once each, the rules that failed and what left an answer undetermined. Returns the exit
/// code of a report on `decisions`.
pub fn report_trouble<'a>(decisions: impl IntoIterator<Item = &'a Decision>) -> Exit {
    let (mut exit, mut seen) = (Exit::Done, BTreeSet::new());
    let mut warn =
        |location: Option<&Location>, is_unknown: bool, describe: &dyn Fn() -> Diagnostic| {
            if seen.insert((location.cloned(), is_unknown)) {
                output::report([&Diagnostic {
                    location: location.cloned(),
                    ..describe()
                }]);
            }
        };
    for decision in decisions {
        if let Some(unknown) = decision.uncertainty() {
            exit = Exit::Undetermined;
            warn(unknown.location.as_ref(), true, &|| unknown.warning());
            continue;
        }
        if let Basis::Failure {
            location, failure, ..
        } = &decision.basis
        {
            warn(location.as_ref(), false, &|| {
                Diagnostic::warning(format!("this rule {failure}"))
                    .help("fix it: whatever reaches the fault is refused")
            });
        }
        if let Some((who, failure)) = decision
            .authenticators
            .as_ref()
            .and_then(|who| Some((who, who.failure.as_ref()?)))
        {
            warn(who.location.as_ref(), false, &|| {
                Diagnostic::warning(format!("this admin rule {failure}"))
                    .help("fix it: until then only root may authenticate")
            });
        }
    }
    exit
}

/// What is undetermined on `action`, as JSON.
pub fn undetermined(action: &str, reason: &Undetermined) -> Map<String, Value> {
    let location = reason.location.as_ref();
    let fields = [
        ("action", json!(action)),
        ("file", json!(location.map(|it| &it.file))),
        ("line", json!(location.and_then(|it| it.line))),
        ("reason", json!(reason.cause.to_string())),
    ];
    Map::from_iter(fields.map(|(key, value)| (key.to_owned(), value)))
}
