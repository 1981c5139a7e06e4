//! `wide-condition`: a rule or a line answers requests that its condition seems to exclude.

use std::collections::HashSet;

use super::Best;
use crate::analysis::details::as_mechanism_asks;
use crate::analysis::sets::Containment;
use crate::analysis::{Diagram, Input, Mistake, Observation, Observed, Outcome, Set};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::{Result, Severity};
use crate::lint::conditions::open_glob;
use crate::lint::context::is_answer;
use crate::lint::examples::Example;
use crate::lint::{Code, Finding, LintContext};
use crate::model::Authorization;
use crate::profile::Entry;

/// A test of a string that may hold with any text around what it looks for.
struct OpenPattern {
    input: Input,
    /// The requests that pass it.
    passing: Set,
    /// Globs, as their pieces, for values with something foreign at an end that may be open.
    foreign: Vec<[&'static str; 2]>,
}

/// What is wrong, and how to fix it.
type Words = (String, String);

pub fn in_rules(context: &LintContext) -> Result<Vec<Finding>> {
    let (answers, mut best, mut seen) = (context.own_answers(), Best::new(), HashSet::new());
    for (position, observed) in context.analysis.observations(Chain::Results) {
        let Some((answers, words)) = answers.get(&position).zip(words(&observed.observation))
        else {
            continue;
        };
        if !seen.insert((position, &observed.observation, observed.set)) {
            continue;
        }
        let example = |&(action, answers)| unmeant_request(context, observed, action, answers);
        if let Some((result, example)) = answers.iter().find_map(example) {
            let mistake = match observed.observation {
                Observation::LikelyMistake(mistake) => Some(mistake),
                _ => None,
            };
            best.offer(
                &observed.location,
                (mistake.is_none(), mistake),
                (position, words, result, example),
            );
        }
    }
    let mut findings = Vec::new();
    for (place, (position, (fault, help), result, example)) in best.into_items() {
        let witness = context.confirm(&example, place, |subject, _| {
            context.rule_gives(example.action, subject, position, result)
        })?;
        if let Some(witness) = witness {
            let message = format!("{fault}, so the rule gives `{result}` on {witness}");
            let diagnostic = context.about(place, message).help(help);
            findings.push(
                Finding::new(Code::WideCondition, Severity::Warning, diagnostic).shown_by(witness),
            );
        }
    }
    Ok(findings)
}

pub fn in_lines(context: &LintContext) -> Result<Vec<Finding>> {
    let entries = context
        .judged_entries()
        .filter(|_| context.generated.is_some());
    entries
        .filter_map(|entry| in_line(context, entry).transpose())
        .collect()
}

fn words(observation: &Observation) -> Option<Words> {
    let (fault, help) = match observation {
        Observation::LikelyMistake(Mistake::ComparisonAsArgument) => (
            "this searches for the outcome of a comparison, `true` or `false`",
            "move the closing parenthesis: `text.indexOf(\"part\") == 0`",
        ),
        Observation::LikelyMistake(Mistake::PositionAsCondition) => (
            "a position counts as true unless it is 0, even the -1 of no match",
            "compare it: `== 0` for a prefix, `>= 0` for a member of a list",
        ),
        Observation::LikelyMistake(Mistake::ConstantAsCondition) => (
            "a string by itself is always true",
            "repeat the comparison: `x == \"a\" || x == \"b\"`",
        ),
        Observation::LikelyMistake(Mistake::AssignmentAsCondition) => {
            ("`=` assigns, and is always true here", "compare with `==`")
        }
        Observation::LikelyMistake(Mistake::MethodAsCondition) => (
            "a method that is not called is always true",
            "call it: `subject.isInGroup(\"NAME\")`",
        ),
        Observation::LikelyMistake(Mistake::AlternativeOutsideAnd) => (
            "`&&` binds more tightly than `||`, and its other tests do not apply to this alternative",
            "write `(A || B) && C`; if this is meant, say so with `A || (B && C)`",
        ),
        Observation::Searched(
            input @ (Input::Detail(_) | Input::User),
            Containment::Contains | Containment::StartsWith,
            part,
        ) => {
            return Some((
                format!("this finds `{part}` in {input} with other text around it"),
                "compare the whole value with `==`, or test for a prefix with `indexOf(...) == 0`"
                    .to_owned(),
            ));
        }
        Observation::Matched(input @ (Input::Detail(_) | Input::User), regex, _) => {
            return Some((
                format!("{regex} matches a part of {input}"),
                "anchor the whole pattern at both ends: `/^(...)$/`".to_owned(),
            ));
        }
        _ => return None,
    };
    Some((fault.to_owned(), help.to_owned()))
}

/// A request that the rule answers only because of what was `observed`, and its answer.
fn unmeant_request<'a>(
    context: &LintContext,
    observed: &Observed,
    action: &'a Action,
    answers: &Diagram<Option<Outcome>>,
) -> Option<(Authorization, Example<'a>)> {
    let space = context.space;
    let reaching = context.analysis.narrow(observed.set, &action.id);
    if reaching == Set::NONE {
        return None;
    }
    let pattern = match &observed.observation {
        Observation::Searched(input, comparison, part) => {
            let passing = space.matches(input.clone(), &space.holding(*comparison, part)?);
            Some(OpenPattern::new(input, passing, part))
        }
        Observation::Matched(input, regex, passing) => {
            let source = regex.rsplit_once('/')?.0.strip_prefix('/')?;
            Some(OpenPattern::new(input, *passing, source))
        }
        _ => None,
    };
    // A guard may rightly refuse whatever holds some text, or lacks a prefix.
    let only_grants = pattern.is_some()
        || observed.observation == Observation::LikelyMistake(Mistake::PositionAsCondition);
    let least = if only_grants {
        Authorization::AuthSelf
    } else {
        Authorization::No
    };
    let results = space.map(answers, |it| {
        it.as_ref()
            .filter(|it| is_answer(it) && it.result >= least)
            .map(|it| it.result)
    });
    let answered = space.certain(space.filter(&results, Option::is_some));
    let unmeant = pattern.map_or(answered, |it| it.foreign_part(context, answered));
    let example = context.example(
        action,
        as_mechanism_asks(space, action, space.and(reaching, unmeant)),
    )?;
    Some((
        (*space.value_at(&results, &example.request).ok()?)?,
        example,
    ))
}

impl OpenPattern {
    /// `source` is the text or the regular expression that is looked for.
    fn new(input: &Input, passing: Set, source: &str) -> Self {
        let is_path = matches!(input, Input::Detail(key) if ["program", "command_line", "device"].contains(&&**key));
        // These say that they are about the end of a value, such as a unit's type or a user's domain.
        let is_suffix = [".*", ".+", "\\.", ".", "@"]
            .iter()
            .any(|it| source.starts_with(it));
        let start = if is_path { "/tmp/other/" } else { "other-" };
        let before = (!is_suffix && !is_anchored(source)).then_some([start, ""]);
        let names_a_unit = !is_suffix && source.ends_with(".service");
        let after = names_a_unit.then_some(["", "-other.service"]);
        Self {
            input: input.clone(),
            passing,
            foreign: before.into_iter().chain(after).collect(),
        }
    }

    /// The requests of `granted` with a foreign value, which are there only because they pass.
    fn foreign_part(&self, context: &LintContext, granted: Set) -> Set {
        let space = context.space;
        space.any(self.foreign.iter().map(|pieces| {
            let foreign = space.and(granted, space.glob(self.input.clone(), pieces));
            let anyway = space.minus(foreign, self.passing);
            let anyway = match space.is_empty(anyway) {
                true => Set::NONE,
                false => space.project(anyway, |input| *input != self.input),
            };
            space.minus(space.and(foreign, self.passing), anyway)
        }))
    }
}

/// Whether a regular expression starts with a `^` that holds for all its alternatives.
fn is_anchored(source: &str) -> bool {
    let (mut depth, mut chars) = (0, source.chars());
    while let Some(c) = chars.next() {
        match c {
            '\\' => _ = chars.next(),
            '(' => depth += 1,
            ')' => depth -= 1,
            '|' if depth == 0 => return false,
            _ => {}
        }
    }
    source.starts_with('^')
}

/// A grant for a glob that is open at both ends, such as `*backup*`.
fn in_line(context: &LintContext, entry: &Entry) -> Result<Option<Finding>> {
    let space = context.space;
    for condition in &entry.conditions {
        for alternative in &condition.alternatives {
            let Some((part, fault)) = open_glob(&condition.key, alternative) else {
                continue;
            };
            let input = Input::detail(&condition.key);
            let pattern = OpenPattern::new(
                &input,
                space.glob(input.clone(), alternative.pieces()),
                part,
            );
            let unmeant = |action| {
                let granted = space.filter(&context.analysis.own(action), |it| {
                    it.result >= Authorization::AuthSelf
                        && context
                            .entry_behind(it)
                            .is_some_and(|it| it.location == entry.location)
                });
                let foreign = pattern.foreign_part(context, space.certain(granted));
                context.example(action, as_mechanism_asks(space, action, foreign))
            };
            let Some(example) = context
                .actions_matching(&entry.action)
                .into_iter()
                .find_map(unmeant)
            else {
                continue;
            };
            let witness = context.confirm(&example, &entry.location, |_, decision| {
                Ok(decision.result() >= Some(Authorization::AuthSelf))
            })?;
            let diagnostic = (context.about(&entry.location, fault.message)).help(fault.help);
            let finding = Finding::new(Code::WideCondition, Severity::Warning, diagnostic);
            return Ok(witness.map(|it| finding.with_outcome(Some(it))));
        }
    }
    Ok(None)
}
