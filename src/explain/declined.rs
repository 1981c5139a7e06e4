//! The rules and lines that could have answered a request and did not, with what they test.

use super::step::{Step, StepKind, step};
use crate::analysis::{Account, Analysis, Condition, Outcome, Set, Source};
use crate::authority::Decision;
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::error::Location;
use crate::model::{Authorization, Session, Subject};
use crate::profile::{Details, Overrides};
use crate::text::{count, listing, shell_word};

/// The answers of one rule, or the lines with conditions, that are shown.
const MOST_ANSWERS: usize = 5;

/// The conditions that are named for one answer.
const MOST_CONDITIONS: usize = 3;

/// A step for each line of `overrides` that only the details keep from applying, and for each answer
/// that a rule which was asked gives to other requests.
pub fn declined(
    analysis: &Analysis,
    overrides: Option<&Overrides>,
    (action, subject): (&Action, &Subject),
    decision: &Decision,
) -> Vec<Step> {
    if let Basis::Root = decision.basis {
        return Vec::new();
    }
    let mut steps = Vec::new();
    if let Some(overrides) = overrides {
        steps.extend(lines(analysis, overrides, action, subject));
    }
    let answers = analysis.answers(&action.id);
    let (space, accounts) = (analysis.space, analysis.authority.accounts());
    let account = Account::new(subject, accounts, &space.netgroups());
    for (position, answers) in answers {
        let was_asked = decision.basis.position().is_none_or(|it| position < it);
        if !was_asked || analysis.generated_positions().contains(&position) {
            continue;
        }
        let answers = space.map(&answers, |outcome: &Option<Outcome>| {
            let is_answer =
                |it: &&Outcome| matches!(it.source, Source::Rule { .. } | Source::Local { .. });
            let outcome = outcome.as_ref().filter(is_answer)?;
            Some((analysis.location(action, outcome), outcome.result))
        });
        let mut distinct = Vec::from_iter(answers.values().iter().flatten());
        distinct.sort();
        let describe = |answer: &(Option<Location>, Authorization)| {
            let set = space.filter(&answers, |it| it.as_ref() == Some(answer));
            let (location, result) = answer;
            let note = format!(
                "gives {result} only {}",
                requirements(analysis, set, &account, subject)?
            );
            Some(step(
                StepKind::Declined,
                Some(result.as_str()),
                location.as_ref(),
                false,
                note,
            ))
        };
        steps.extend(at_most(
            distinct.into_iter(),
            describe,
            ["more answer of that rule", "more answers of that rule"],
        ));
    }
    steps
}

fn lines(
    analysis: &Analysis,
    overrides: &Overrides,
    action: &Action,
    subject: &Subject,
) -> Vec<Step> {
    let (accounts, field) = (analysis.authority.accounts(), subject.field());
    let mut matching = overrides.matching(&action.id);
    matching.retain(|(_, line)| {
        line.has_say(field)
            && !line.admits(&subject.details)
            && line
                .identity
                .as_ref()
                .is_none_or(|it| accounts.holds(subject, it))
    });
    let describe = |(_, line): (usize, &crate::profile::Entry)| {
        let value = |key: &String| subject.details.get(key).map(String::as_str);
        let unmet = Vec::from_iter(
            line.conditions
                .iter()
                .filter(|it| !it.matches(value(&it.key))),
        );
        let facts: Vec<_> = (unmet.iter())
            .map(|it| {
                format!(
                    "{} is {}",
                    it.key,
                    value(&it.key).map_or("absent".into(), shell_word)
                )
            })
            .collect();
        let mut example = line.example_details();
        example.retain(|key, _| unmet.iter().any(|it| it.key == *key));
        let note = format!(
            "{}: does not apply, as {}{}",
            line.statement,
            facts.join(" and "),
            hint(&example)
        );
        Some(step(
            StepKind::Declined,
            Some(line.values.get(field).as_str()),
            Some(&line.location),
            false,
            note,
        ))
    };
    at_most(
        matching.into_iter(),
        describe,
        ["more line with conditions", "more lines with conditions"],
    )
}

/// The steps for the first `items`, and one that counts the others.
fn at_most<T>(
    mut items: impl ExactSizeIterator<Item = T>,
    describe: impl Fn(T) -> Option<Step>,
    [one, many]: [&str; 2],
) -> Vec<Step> {
    let mut steps = Vec::from_iter(items.by_ref().filter_map(describe).take(MOST_ANSWERS));
    if items.len() > 0 {
        steps.push(step(
            StepKind::Declined,
            None,
            None,
            false,
            count(items.len(), one, many),
        ));
    }
    steps
}

/// What the requests of `set` have, to follow "only". If other details would put `subject` in it,
/// those are named alone. `None` if the set is empty or too large.
fn requirements(
    analysis: &Analysis,
    set: Set,
    account: &Account,
    subject: &Subject,
) -> Option<String> {
    let space = analysis.space;
    let for_account = space.set_for_account(set, account);
    let example = space
        .example(space.and(for_account, space.session(subject.session())))
        .ok()?;
    let mut conditions = space
        .conditions(if example.is_some() { for_account } else { set })
        .ok()?;
    conditions.retain(|it| example.is_none() || it.sessions.contains(&subject.session()));
    let words = |it: &Condition| {
        let who = (it.who != "everyone").then(|| format!("to {}", it.who));
        let logins = (example.is_none() && it.sessions.len() < Session::ALL.len()).then(|| {
            listing(
                &Vec::from_iter(it.sessions.iter().map(|it| it.meaning())),
                "or",
                Session::ALL.len(),
            )
        });
        let when = (!it.when.is_empty()).then(|| format!("when {}", it.when.join(" and ")));
        Vec::from_iter([who, logins, when].into_iter().flatten()).join(" ")
    };
    let mut phrases = Vec::from_iter(conditions.iter().map(words).filter(|it| !it.is_empty()));
    let unknown = space.reasons(set).into_iter().next();
    if phrases.len() > MOST_CONDITIONS {
        phrases.truncate(MOST_CONDITIONS);
        phrases.push("in further cases".to_owned());
    }
    let mut details = example.map(|it| it.details).unwrap_or_default();
    details.retain(|key, value| subject.details.get(key) != Some(value));
    match (phrases.join(", or "), unknown) {
        (text, None) if text.is_empty() => None,
        (text, None) => Some(text + &hint(&details)),
        (text, Some(reason)) => Some(
            format!("{text} in some cases ({})", reason.cause)
                .trim_start()
                .to_owned(),
        ),
    }
}

fn hint(details: &Details) -> String {
    let option = |(key, value)| format!(" --detail {}", shell_word(&format!("{key}={value}")));
    match details.is_empty() {
        true => String::new(),
        false => format!("; try{}", String::from_iter(details.iter().map(option))),
    }
}
