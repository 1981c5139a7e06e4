//! Tests of `action` and `subject` that cannot hold, whatever the mechanism.

use std::collections::HashSet;

use crate::analysis::{Input, Observation, Observed, Set};
use crate::authority::rules::Chain;
use crate::error::{Result, Severity};
use crate::lint::{Code, Finding, LintContext};
use crate::text::nearest;

const SUBJECT_PROPERTIES: [&str; 12] = [
    "user",
    "groups",
    "local",
    "active",
    "seat",
    "session",
    "pid",
    "isInGroup",
    "isInNetGroup",
    "uid",
    "system_unit",
    "no_new_privileges",
];

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (mut findings, mut reported) = (Vec::new(), HashSet::new());
    let mut answering: HashSet<_> = context.own_answers().into_keys().collect();
    answering.extend(
        context
            .analysis
            .named_actions(Chain::Results)
            .map(|(_, position)| position),
    );
    let space = context.space;
    for (chain, position, observed) in context.own_observations() {
        let is_silent = chain == Chain::Results && !answering.contains(&position);
        let Some((message, help)) = words(context, observed, is_silent) else {
            continue;
        };
        let place = &observed.location;
        if reported.insert((place, message.clone())) {
            let meant = match &observed.observation {
                Observation::ComparedObject("action", id) => space.equals(Input::Action, id),
                Observation::ComparedObject(_, user) => space.equals(Input::User, user),
                _ => Set::ALL,
            };
            let example = context.example_on_any_action(space.and(observed.set, meant));
            let witness = example
                .as_ref()
                .map(|it| context.illustrate(it, place))
                .transpose()?;
            let diagnostic = context.about(place, message).help(help);
            let finding = Finding::new(Code::ImpossibleCondition, Severity::Warning, diagnostic);
            findings.push(finding.with_outcome(witness.flatten()));
        }
    }
    Ok(findings)
}

/// The message and the help. `is_silent` tells that the rule answers no request at all.
fn words(context: &LintContext, observed: &Observed, is_silent: bool) -> Option<(String, String)> {
    let space = context.space;
    match &observed.observation {
        Observation::ComparedObject(object @ ("action" | "subject"), text) => Some((
            format!("`{object}` is an object, and never equals \"{text}\""),
            format!(
                "compare `{object}.{}`",
                if *object == "action" { "id" } else { "user" }
            ),
        )),
        Observation::ComparedBoolean(word) => Some((
            format!("a boolean never equals the string \"{word}\""),
            format!("write `{word}` without quotes"),
        )),
        Observation::NoSuchProperty(object @ ("action" | "subject"), name) => {
            missing_property(context, object, name)
        }
        Observation::Compared(input @ (Input::Action | Input::User | Input::Detail(_)), value)
            if is_silent
                && !value.is_empty()
                && space.is_empty(space.and(observed.set, space.equals(input.clone(), value))) =>
        {
            Some((
                format!(
                    "an earlier test has ruled out that {input} is `{value}`, and the rule never answers"
                ),
                "join alternatives with `||`, not with `&&`".to_owned(),
            ))
        }
        _ => None,
    }
}

fn missing_property(context: &LintContext, object: &str, name: &str) -> Option<(String, String)> {
    let version = context.authority.version();
    // `JSON.stringify` looks for `toJSON`, and these two are undefined for just some requests.
    if name == "toJSON"
        || name.starts_with("_detail_")
        || name == "no_new_privileges" && version.has_system_unit()
    {
        return None;
    }
    let message =
        format!("`{object}.{name}` does not exist, so it is `undefined` for every request");
    let bare = name
        .strip_prefix("is")
        .or(name.strip_prefix("get"))
        .unwrap_or(name);
    let near = |known: &[&'static str]| {
        let mut near = [name, bare]
            .into_iter()
            .flat_map(|it| nearest(it, known.iter().copied()));
        near.next()
    };
    let help = match object {
        "subject" if SUBJECT_PROPERTIES.contains(&name) => {
            format!("polkit {version} does not have it yet; test something else, or upgrade polkit")
        }
        "subject" => match near(&SUBJECT_PROPERTIES) {
            Some(meant) => format!("did you mean `subject.{meant}`?"),
            None => format!("a subject has {}", SUBJECT_PROPERTIES.join(", ")),
        },
        _ if SUBJECT_PROPERTIES.contains(&name) => {
            format!(
                "write `subject.{name}`, or `action.lookup(\"{name}\")` for a detail; a rule's parameters are `(action, subject)`, in that order"
            )
        }
        _ => match near(&["id", "lookup"]) {
            Some(meant) => format!("did you mean `action.{meant}`?"),
            None => format!("an action has `id`; read a detail with `action.lookup(\"{name}\")`"),
        },
    };
    Some((message, help))
}
