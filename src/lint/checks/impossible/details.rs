//! Tests in lines and rules for keys and values that an action's mechanism never passes.

use std::collections::{BTreeMap, HashSet};

use crate::analysis::{Diagram, Input, Observation, Set, lines};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::{Location, Result};
use crate::lint::conditions::{ConditionFault, DetailUse, TestKind, ValueTest, unknown_key};
use crate::lint::context::is_answer;
use crate::lint::examples::Example;
use crate::lint::{Code, Finding, LintContext};
use crate::mechanism::Mechanism;
use crate::model::Authorization;
use crate::profile::{ActionPattern, Entry};

/// A [`DetailUse`] with its places and answers.
struct PlacedUse<'a> {
    usage: DetailUse<'a>,
    place: &'a Location,
    /// One for each of its tests.
    test_places: Vec<&'a Location>,
    /// One for each of its actions.
    answers: Vec<Diagram<Option<Authorization>>>,
    /// The ids that a rule names in full.
    named: HashSet<&'a str>,
}

pub fn in_lines(context: &LintContext) -> Result<Vec<Finding>> {
    let entries = Vec::from_iter(
        context
            .judged_entries()
            .filter(|it| !it.conditions.is_empty()),
    );
    let mut findings = check(
        context,
        entries.iter().flat_map(|it| uses_in_line(context, it)),
    )?;
    for entry in entries.iter().filter(|it| it.conditions.len() > 1) {
        let actions = context.actions_matching(&entry.action);
        if let Some(fault) = (context.conditions()).contradiction(&actions, &entry.conditions) {
            findings.push(finding(context, &entry.location, fault, None)?);
        }
    }
    // The catalogue also knows actions that are not installed.
    let is_absent = |id: &ActionPattern| !id.is_glob() && context.action(id.as_str()).is_none();
    for entry in entries.into_iter().filter(|it| is_absent(&it.action)) {
        let action = Action::new(entry.action.as_str(), entry.location.clone());
        let faults = |condition| context.conditions().faults(&[&action], condition, false);
        for fault in entry.conditions.iter().flat_map(faults) {
            findings.push(finding(context, &entry.location, fault, None)?);
        }
    }
    Ok(findings)
}

pub fn in_rules(context: &LintContext) -> Result<Vec<Finding>> {
    check(context, uses_in_rules(context))
}

fn check<'a>(
    context: &LintContext,
    uses: impl Iterator<Item = PlacedUse<'a>>,
) -> Result<Vec<Finding>> {
    let (mut findings, mut reported) = (Vec::new(), HashSet::new());
    for placed in uses.filter(|it| !it.answers.is_empty()) {
        let unknown = placed.unknown_key(context)?;
        findings.extend(unknown.filter(|_| reported.insert(placed.place)));
        let mut seen = HashSet::new();
        let tests = placed.usage.tests.iter().zip(&placed.test_places);
        for (test, place) in tests.filter(|(it, _)| seen.insert(&it.text)) {
            if let Some(fault) = context.conditions().value_fault(&placed.usage, test) {
                let example = placed.real_request(context, test, &fault);
                findings.push(finding(context, place, fault, example)?);
            }
        }
    }
    Ok(findings)
}

fn restricts(result: Option<Authorization>) -> bool {
    result.is_some_and(|it| it < Authorization::AuthSelf)
}

fn uses_in_line<'a>(context: &'a LintContext, entry: &'a Entry) -> Vec<PlacedUse<'a>> {
    let (space, place) = (context.space, &entry.location);
    let results = entry.values.values().map(|it| it.result());
    let result = results.into_iter().flatten().max();
    let admitted = space.any(lines::values(space, entry).into_iter().map(|(set, _)| set));
    let answers = space.map(&admitted.into(), |&is: &bool| {
        is.then(|| result.unwrap_or(Authorization::No))
    });
    // `no:no:yes` is a grant for the console, not a denial.
    let is_denial = restricts(result);
    let mut actions = context.actions_matching(&entry.action);
    // polkitd asks about an implying action with the details of the one that it implies.
    let installed = context.authority.actions();
    let is_implied = |it: &&Action| {
        installed
            .impliers(&it.id)
            .any(|by| entry.action.matches(&by.id))
    };
    if is_denial {
        actions.extend(installed.iter().filter(is_implied));
    }
    let placed = entry.conditions.iter().map(|condition| PlacedUse {
        usage: DetailUse::of_condition(space, actions.clone(), condition, is_denial),
        place,
        test_places: vec![place; condition.alternatives.len()],
        answers: vec![answers.clone(); actions.len()],
        named: HashSet::new(),
    });
    placed.collect()
}

fn uses_in_rules<'a>(context: &'a LintContext) -> impl Iterator<Item = PlacedUse<'a>> {
    let (space, answers, mut uses) = (context.space, context.own_answers(), BTreeMap::new());
    for (position, observed) in context.analysis.observations(Chain::Results) {
        let Some(answers) = answers.get(&position) else {
            continue;
        };
        let place = &observed.location;
        let (key, test) = match &observed.observation {
            Observation::LookedUp(key) => (key, None),
            Observation::Compared(input @ Input::Detail(key), value) => {
                let passing = space.equals(input.clone(), value);
                (key, Some((value, TestKind::Literal, passing)))
            }
            Observation::Searched(input @ Input::Detail(key), comparison, part) => {
                let pattern = space.holding(*comparison, part);
                let passing = pattern.map(|it| space.matches(input.clone(), &it));
                (key, passing.map(|set| (part, TestKind::Other, set)))
            }
            Observation::Matched(Input::Detail(key), regex, set) => {
                (key, Some((regex, TestKind::Other, *set)))
            }
            _ => continue,
        };
        let placed = uses.entry((position, &**key)).or_insert_with(|| {
            let results = answers.iter().map(|&(action, answers)| {
                let result =
                    |it: &Option<_>| it.as_ref().filter(|it| is_answer(it)).map(|it| it.result);
                (action, space.map(answers, result))
            });
            let (actions, answers): (Vec<&Action>, Vec<_>) = results
                .filter(|(_, it)| space.inputs_of(it).contains(&Input::detail(key)))
                .unzip();
            let usage = DetailUse {
                key,
                actions,
                tests: Vec::new(),
                answered: space.any(answers.iter().map(|it| space.filter(it, Option::is_some))),
                restricts: (answers.iter().flat_map(|it| it.values()))
                    .all(|&it| it.is_none() || restricts(it)),
            };
            PlacedUse {
                usage,
                place,
                test_places: Vec::new(),
                answers,
                named: HashSet::new(),
            }
        });
        // Rules compare with these to tell whether the detail is there.
        if let Some((text, kind, passing)) = test
            && !["", "undefined"].contains(&&**text)
        {
            let text = text.to_string();
            placed.usage.tests.push(ValueTest {
                text,
                kind,
                passing,
            });
            placed.test_places.push(place);
        }
    }
    for (id, position) in context.analysis.named_actions(Chain::Results) {
        for (_, placed) in uses.range_mut((position, "")..(position + 1, "")) {
            placed.named.insert(id);
        }
    }
    uses.into_values()
}

impl<'a> PlacedUse<'a> {
    fn answers(&self) -> impl Iterator<Item = (&'a Action, &Diagram<Option<Authorization>>)> {
        self.usage.actions.iter().copied().zip(&self.answers)
    }

    /// A key that none of the actions has, or that a named action lacks and needs for some answer.
    fn unknown_key(&self, context: &LintContext) -> Result<Option<Finding>> {
        let (space, key) = (context.space, self.usage.key);
        let absent = space.absent(Input::detail(key));
        let loses_an_answer = |answers: &Diagram<Option<Authorization>>| {
            let getting = |answer| space.and(absent, space.filter(answers, |it| it == answer));
            (answers.values().iter()).any(|it| it.is_some() && space.is_empty(getting(it)))
        };
        let is_useless =
            (self.usage.actions.iter()).all(|it| unknown_key(&context.host, it, key).is_some());
        let found = self.answers().find_map(|(action, answers)| {
            let counts =
                is_useless || self.named.contains(action.id.as_str()) && loses_an_answer(answers);
            Some((
                action,
                answers,
                counts.then(|| unknown_key(&context.host, action, key))??,
            ))
        });
        let Some((action, answers, fault)) = found else {
            return Ok(None);
        };
        let meant = space.minus(space.filter(answers, Option::is_some), absent);
        let example = context.example(action, meant).filter(|_| fault.is_certain);
        let example = example.map(|mut example| {
            let is_passed = |key: &str| Mechanism::of(action).is_none_or(|it| it.may_pass(key));
            example.request.details.retain(|key, _| is_passed(key));
            example
        });
        finding(context, self.place, fault, example).map(Some)
    }

    /// The request that `test` was meant for, as the mechanism really makes it.
    fn real_request(
        &self,
        context: &'a LintContext,
        test: &ValueTest,
        fault: &ConditionFault,
    ) -> Option<Example<'a>> {
        let space = context.space;
        let mut example = self.answers().find_map(|(action, answers)| {
            let answered: Set = space.filter(answers, Option::is_some);
            context.example(action, space.and(test.passing, answered))
        })?;
        match &fault.asked {
            Some(id) => example.action = context.action(id)?,
            None => {
                let details = &mut example.request.details;
                details.insert(self.usage.key.to_owned(), fault.passed.clone()?);
            }
        }
        Some(example)
    }
}

fn finding(
    context: &LintContext,
    place: &Location,
    fault: ConditionFault,
    example: Option<Example>,
) -> Result<Finding> {
    let witness = example.map(|it| context.illustrate(&it, place));
    let diagnostic = context.about(place, fault.message).help(fault.help);
    let finding = Finding::new(Code::ImpossibleCondition, fault.severity, diagnostic);
    Ok(finding.with_outcome(witness.transpose()?.flatten()))
}
