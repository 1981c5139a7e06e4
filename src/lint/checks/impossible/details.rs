//! Tests for keys and values that an action's mechanism never passes.

use std::collections::{BTreeMap, HashSet};
use std::slice;

use crate::analysis::details::with_possible_value;
use crate::analysis::{Diagram, Input, Observation, Set, lines};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::{Location, Result, Severity};
use crate::lint::context::is_answer;
use crate::lint::{Code, Finding, LintContext};
use crate::mechanism::{Detail, Mechanism, pkexec};
use crate::model::Authorization;
use crate::profile::{Alternative, Entry};
use crate::text::{listing, nearest};

/// Keys or values that a help lists.
const MOST_LISTED: usize = 8;

/// How one rule or line uses one detail.
struct Usage<'a> {
    key: &'a str,
    place: &'a Location,
    /// The actions on which its answer depends on the detail, with its answers.
    actions: Vec<(&'a Action, Diagram<Option<Authorization>>)>,
    /// The ids that it names in full.
    named: HashSet<&'a str>,
    tests: Vec<ValueTest<'a>>,
}

struct ValueTest<'a> {
    place: &'a Location,
    /// The value or the pattern.
    text: String,
    is_literal: bool,
    passing: Set,
}

/// Why a test fails.
struct ImpossibleTest {
    severity: Severity,
    message: String,
    help: String,
    /// What is passed in place of the value that is tested for.
    passed: Option<String>,
    /// The action that is asked for in place of the one that is tested for.
    asked: Option<String>,
}

impl ImpossibleTest {
    fn new(message: String, help: String, passed: Option<String>) -> Self {
        Self {
            severity: Severity::Warning,
            message,
            help,
            passed,
            asked: None,
        }
    }
}

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let of_lines = context
        .own_entries()
        .flat_map(|entry| in_line(context, entry));
    let (mut findings, mut reported) = (Vec::new(), HashSet::new());
    for usage in of_lines
        .chain(in_rules(context))
        .filter(|it| !it.actions.is_empty())
    {
        let unknown = unknown_key(context, &usage)?;
        findings.extend(unknown.filter(|_| reported.insert(usage.place)));
        let mut seen = HashSet::new();
        for test in usage.tests.iter().filter(|it| seen.insert(&it.text)) {
            if let Some(mismatch) = mismatch(context, &usage, test) {
                findings.push(describe(context, &usage, test, mismatch)?);
            }
        }
    }
    Ok(findings)
}

fn in_line<'a>(context: &'a LintContext, entry: &'a Entry) -> Vec<Usage<'a>> {
    if entry.conditions.is_empty() {
        return Vec::new();
    }
    let (space, place) = (context.space, &entry.location);
    let result = entry
        .values
        .values()
        .into_iter()
        .filter_map(|it| it.result())
        .max();
    let admitted = space.any(lines::values(space, entry).into_iter().map(|(set, _)| set));
    let answers = space.map(&admitted.into(), |&is: &bool| {
        is.then(|| result.unwrap_or(Authorization::No))
    });
    let actions = context.actions_matching(&entry.action);
    let mut usages = Vec::new();
    for condition in &entry.conditions {
        let test = |alternative: &Alternative| ValueTest {
            place,
            text: alternative.pieces().join("*"),
            is_literal: matches!(alternative, Alternative::Literal(_)),
            passing: lines::one_of(space, &condition.key, slice::from_ref(alternative)),
        };
        usages.push(Usage {
            key: &condition.key,
            place,
            actions: actions.iter().map(|&it| (it, answers.clone())).collect(),
            named: HashSet::new(),
            tests: condition.alternatives.iter().map(test).collect(),
        });
    }
    usages
}

fn in_rules<'a>(context: &'a LintContext) -> impl Iterator<Item = Usage<'a>> {
    let (space, answers, mut usages) = (context.space, context.own_answers(), BTreeMap::new());
    let observations = context.analysis.observations(Chain::Results);
    for (position, observed) in observations.filter(|(it, _)| answers.contains_key(it)) {
        let place = &observed.location;
        let (key, test) = match &observed.observation {
            Observation::LookedUp(key) => (key, None),
            Observation::Compared(input @ Input::Detail(key), value) => {
                (key, Some((value, true, space.equals(input.clone(), value))))
            }
            Observation::Searched(input @ Input::Detail(key), comparison, part) => {
                let pattern = space.holding(*comparison, part);
                (
                    key,
                    pattern.map(|it| (part, false, space.matches(input.clone(), &it))),
                )
            }
            Observation::Matched(Input::Detail(key), regex, set) => {
                (key, Some((regex, false, *set)))
            }
            _ => continue,
        };
        let usage = usages.entry((position, &**key)).or_insert_with(|| {
            let results = answers
                .get(&position)
                .into_iter()
                .flatten()
                .map(|&(action, answers)| {
                    (
                        action,
                        space.map(answers, |it| {
                            it.as_ref().filter(|it| is_answer(it)).map(|it| it.result)
                        }),
                    )
                });
            let depends =
                |(_, it): &(_, Diagram<_>)| space.inputs_of(it).contains(&Input::detail(key));
            let actions = results.filter(depends).collect();
            Usage {
                key,
                place,
                actions,
                named: HashSet::new(),
                tests: Vec::new(),
            }
        });
        // Rules compare with these to tell whether the detail is there.
        let test = test.filter(|(text, ..)| !["", "undefined"].contains(&&***text));
        usage
            .tests
            .extend(test.map(|(text, is_literal, passing)| ValueTest {
                place,
                text: text.to_string(),
                is_literal,
                passing,
            }));
    }
    for (id, position) in context.analysis.named_actions(Chain::Results) {
        for (_, usage) in usages.range_mut((position, "")..(position + 1, "")) {
            usage.named.insert(id);
        }
    }
    usages.into_values()
}

/// A key that none of the actions has, or that a named action lacks and needs for some answer.
fn unknown_key(context: &LintContext, usage: &Usage) -> Result<Option<Finding>> {
    let (space, key) = (context.space, usage.key);
    let lacking = |action| Mechanism::of(action).filter(|it| !it.may_pass(key));
    let absent = space.absent(Input::detail(key));
    let loses_an_answer = |answers: &Diagram<Option<Authorization>>| {
        answers
            .values()
            .iter()
            .filter(|it| it.is_some())
            .any(|answer| {
                space.is_empty(space.and(absent, space.filter(answers, |it| it == answer)))
            })
    };
    let is_useless = usage
        .actions
        .iter()
        .all(|(action, _)| lacking(action).is_some());
    let found = usage.actions.iter().find_map(|(action, answers)| {
        let counts =
            is_useless || usage.named.contains(action.id.as_str()) && loses_an_answer(answers);
        Some((*action, answers, lacking(action).filter(|_| counts)?))
    });
    let Some((action, answers, mechanism)) = found else {
        return Ok(None);
    };
    let keys = Vec::from_iter(mechanism.details.iter().map(|it| it.key.as_str()));
    let help = match (nearest(key, keys.iter().copied()).first(), keys.is_empty()) {
        (Some(meant), _) => format!("did you mean `{meant}`?"),
        (None, true) => {
            "it passes no details there, so the action can only be granted or refused whole"
                .to_owned()
        }
        (None, false) => format!(
            "it passes {}; `polkit-privs actions --verbose {}` describes them",
            listing(&keys, "and", MOST_LISTED),
            action.id
        ),
    };
    let meant = space.minus(space.filter(answers, Option::is_some), absent);
    let example = context.example(action, meant).map(|mut example| {
        example
            .request
            .details
            .retain(|key, _| mechanism.may_pass(key));
        example
    });
    let witness = example
        .map(|it| context.illustrate(&it, usage.place))
        .transpose()?;
    let message = format!(
        "{} passes no `{key}` with {}, so no value of it can match",
        mechanism.name, action.id
    );
    let diagnostic = context.about(usage.place, message).help(help);
    let finding = Finding::new(Code::ImpossibleCondition, Severity::Warning, diagnostic);
    Ok(Some(finding.with_outcome(witness.flatten())))
}

fn mismatch(context: &LintContext, usage: &Usage, test: &ValueTest) -> Option<ImpossibleTest> {
    let (space, key, text) = (context.space, usage.key, &test.text);
    let mut known = Vec::<(&Mechanism, &Detail)>::new();
    for (action, _) in &usage.actions {
        match Mechanism::of(action).map(|it| (it, it.detail(key))) {
            Some((mechanism, Some(detail))) => known.push((mechanism, detail)),
            Some((mechanism, None)) if !mechanism.may_pass(key) => {}
            _ => return None,
        }
    }
    known.dedup_by(|a, b| std::ptr::eq(a.1, b.1));
    let &(mechanism, detail) = known.first()?;
    let is_tested = |value: &str| {
        let requests = space.equals(Input::detail(key), value);
        (usage.tests.iter()).any(|it| !space.is_empty(space.and(it.passing, requests)))
    };
    let is_possible = |&(_, detail): &(_, &Detail)| match test.is_literal {
        true => detail.may_be(text),
        false => !space.is_empty(space.and(test.passing, with_possible_value(space, detail))),
    };
    if !known.iter().any(is_possible) {
        let meant = test.is_literal.then(|| meant_value(detail, text)).flatten();
        // A list may name a value in both spellings.
        if meant
            .as_deref()
            .is_some_and(|it| key == "unit" && is_tested(it))
        {
            return None;
        }
        let help = match &meant {
            Some(meant) => format!("did you mean `{meant}`?"),
            None if detail.values.is_empty() => format!("`{key}` is {}", detail.about),
            None => format!(
                "`{key}` is {}",
                listing(&detail.values, "or", 2 * MOST_LISTED)
            ),
        };
        let verb = if test.is_literal { "is" } else { "matches" };
        let message = format!("{} passes no `{key}` that {verb} `{text}`", mechanism.name);
        return Some(ImpossibleTest::new(message, help, meant));
    }
    match key {
        "command_line" if !test.is_literal && mechanism.is_pkexec() => {
            // The text counts as a program only if no answer has it later in the line.
            let (program, rest) = text.split_once(' ')?;
            let of_program = space.glob(Input::detail(key), &[&format!("{program} "), ""]);
            let first_argument = rest.split_once(' ').map(|(first, _)| first);
            let others = space.minus(test.passing, of_program);
            let is_only = (usage.actions.iter()).all(|(_, answers)| {
                space.is_empty(space.and(others, space.filter(answers, Option::is_some)))
            });
            under_another_action(context, usage, program, first_argument).filter(|_| is_only)
        }
        _ if !test.is_literal => None,
        // No unit has a star in its name.
        "unit" if text.contains('*') => Some(ImpossibleTest::new(
            format!("`{text}` is compared as it stands, and no unit has a star in its name"),
            "in a rule, test with a regular expression; in a line, leave out the quotes".to_owned(),
            None,
        )),
        "unit" => {
            let primary = context
                .host
                .units()
                .and_then(|units| units.primary_name(text));
            primary.filter(|it| !is_tested(it)).map(|primary| {
                let message =
                    format!("`{text}` is an alias, and systemd passes the unit's primary name");
                ImpossibleTest::new(message, format!("write `{primary}`"), Some(primary))
            })
        }
        "program" | "command_line" if mechanism.is_pkexec() => {
            let mut words = text.split(' ').filter(|_| key == "command_line");
            match under_another_action(context, usage, words.next().unwrap_or(text), words.next()) {
                None if key == "program" => through_a_link(context, text, is_tested),
                found => found,
            }
        }
        _ => None,
    }
}

fn meant_value(detail: &Detail, text: &str) -> Option<String> {
    let near = nearest(text, detail.values.iter().map(String::as_str));
    let completed = [format!("{text}.service"), format!("/usr/bin/{text}")];
    let completed = completed
        .into_iter()
        .find(|it| detail.key != "device" && detail.may_be(it));
    near.first().map(|&it| it.to_owned()).or(completed)
}

/// pkexec asks for a program that an `exec.path` annotation names under that annotation's action.
fn under_another_action(
    context: &LintContext,
    usage: &Usage,
    program: &str,
    first_argument: Option<&str>,
) -> Option<ImpossibleTest> {
    let arguments = Vec::from_iter(first_argument.map(str::to_owned));
    let is_for = |id: &str| usage.actions.iter().any(|(action, _)| action.id == id);
    if !is_for(pkexec::ACTION) || !context.is_installed(pkexec::ACTION) {
        return None;
    }
    let asked = &pkexec::request(context.authority, "root", program, &arguments)
        .ok()?
        .action
        .id;
    (!is_for(asked)).then(|| ImpossibleTest {
        asked: Some(asked.clone()),
        ..ImpossibleTest::new(
            format!("pkexec asks for {program} under {asked}, whose exec.path annotation names it, and not under {}", pkexec::ACTION),
            format!("name {asked} as the action"),
            None,
        )
    })
}

/// From polkit 127, pkexec passes the real path of a program.
fn through_a_link(
    context: &LintContext,
    program: &str,
    is_tested: impl Fn(&str) -> bool,
) -> Option<ImpossibleTest> {
    let real = pkexec::real_path(context.authority.root(), program)
        .ok()
        .flatten();
    let real = real.filter(|it| it != program && !is_tested(it))?;
    Some(
        match context.authority.version().passes_real_program_path() {
            true => ImpossibleTest::new(
                format!("pkexec passes the real path as `program`, which for {program} is {real}"),
                format!(
                    "write `{real}`, or test `command_line`, which keeps the path as it was typed"
                ),
                Some(real),
            ),
            false => ImpossibleTest {
                severity: Severity::Note,
                ..ImpossibleTest::new(
                    format!(
                        "{program} will stop matching with polkit 127, whose pkexec passes the real path, {real}"
                    ),
                    format!("name `{real}` as well"),
                    Some(real),
                )
            },
        },
    )
}

/// The witness is the request that was meant, as the mechanism really makes it.
fn describe(
    context: &LintContext,
    usage: &Usage,
    test: &ValueTest,
    mismatch: ImpossibleTest,
) -> Result<Finding> {
    let space = context.space;
    let meant = usage.actions.iter().find_map(|(action, answers)| {
        context.example(
            action,
            space.and(test.passing, space.filter(answers, Option::is_some)),
        )
    });
    let real = meant.and_then(|mut example| {
        match (&mismatch.asked, &mismatch.passed) {
            (Some(id), _) => example.action = context.action(id)?,
            (None, value) => {
                _ = example
                    .request
                    .details
                    .insert(usage.key.to_owned(), value.clone()?)
            }
        }
        Some(example)
    });
    let witness = real
        .map(|it| context.illustrate(&it, test.place))
        .transpose()?;
    let diagnostic = context
        .about(test.place, mismatch.message)
        .help(mismatch.help);
    let finding = Finding::new(Code::ImpossibleCondition, mismatch.severity, diagnostic);
    Ok(finding.with_outcome(witness.flatten()))
}
