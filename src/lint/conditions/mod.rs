//! Whether a test of a detail can hold for a request that its mechanism makes. Lines, rules and
//! expectations all get these checks.

mod programs;
mod spelling;
mod units;

use std::slice;

use crate::analysis::details::with_possible_value;
use crate::analysis::{Input, Set, Space, lines};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::Severity;
use crate::mechanism::{Detail, HostFacts, Mechanism};
use crate::profile::{Alternative, Condition};
use crate::text::{listing, nearest};

/// Keys that a help lists.
const MOST_LISTED: usize = 8;

pub struct ConditionChecker<'a> {
    pub authority: &'a Authority,
    pub space: &'a Space,
    pub host: &'a HostFacts,
}

/// How one line, rule or expectation tests one detail.
pub(super) struct DetailUse<'a> {
    pub key: &'a str,
    /// Those on which the detail makes a difference.
    pub actions: Vec<&'a Action>,
    pub tests: Vec<ValueTest>,
    /// The requests that get an answer.
    pub answered: Set,
    /// Whether some of them are refused, or need an administrator.
    pub restricts: bool,
}

pub(super) struct ValueTest {
    /// The value or the pattern.
    pub text: String,
    pub kind: TestKind,
    pub passing: Set,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TestKind {
    Literal,
    Glob,
    /// A regular expression, or a search for a part.
    Other,
}

/// Why a test does not hold for the requests that it was meant for.
pub struct ConditionFault {
    pub severity: Severity,
    pub message: String,
    pub help: String,
    /// False if some request may pass the test all the same.
    pub is_certain: bool,
    /// What is passed in place of the value that is tested for.
    pub(super) passed: Option<String>,
    /// The action that is asked for in place of the one that is tested for.
    pub(super) asked: Option<String>,
}

impl ConditionFault {
    fn certain(message: String, help: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            message,
            help: help.into(),
            is_certain: true,
            passed: None,
            asked: None,
        }
    }

    fn likely(message: String, help: impl Into<String>) -> Self {
        Self {
            is_certain: false,
            ..Self::certain(message, help)
        }
    }

    /// For something that the known versions never pass, on a host that has a newer one.
    fn not_known(mechanism: &Mechanism, version: u32, what: &str) -> Self {
        let name = &mechanism.name;
        let message = format!(
            "it is not known whether {name} {version} passes {what}: earlier versions do not, and \
             the catalogue ends before this one"
        );
        Self {
            severity: Severity::Note,
            ..Self::likely(message, "`polkit-privs watch` shows what it passes")
        }
    }

    fn passing(self, value: impl Into<Option<String>>) -> Self {
        Self {
            passed: value.into(),
            ..self
        }
    }
}

impl<'a> DetailUse<'a> {
    pub fn of_condition(
        space: &Space,
        actions: Vec<&'a Action>,
        condition: &'a Condition,
        restricts: bool,
    ) -> Self {
        let test = |alternative: &Alternative| ValueTest {
            text: alternative.pieces().join("*"),
            kind: match alternative {
                Alternative::Literal(_) => TestKind::Literal,
                Alternative::Glob(_) => TestKind::Glob,
            },
            passing: lines::one_of(space, &condition.key, slice::from_ref(alternative)),
        };
        Self {
            key: &condition.key,
            actions,
            tests: condition.alternatives.iter().map(test).collect(),
            answered: lines::one_of(space, &condition.key, &condition.alternatives),
            restricts,
        }
    }

    fn is_tested(&self, space: &Space, value: &str) -> bool {
        let requests = space.equals(Input::detail(self.key), value);
        (self.tests.iter()).any(|it| !space.is_empty(space.and(it.passing, requests)))
    }
}

/// The fault of testing `key` on `action`, if its mechanism passes no such key.
pub(super) fn unknown_key(host: &HostFacts, action: &Action, key: &str) -> Option<ConditionFault> {
    let mechanism = Mechanism::of(action).filter(|it| !it.may_pass(key))?;
    if let Some(version) = mechanism.newer_version(host)
        && mechanism.may_have_added(key)
    {
        let what = format!("`{key}` with {}", action.id);
        return Some(ConditionFault::not_known(mechanism, version, &what));
    }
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
    let message = format!(
        "{} passes no `{key}` with {}, so no value of it can match",
        mechanism.name, action.id
    );
    Some(ConditionFault::certain(message, help))
}

/// If `alternative` is a glob that is open at both ends, such as `*backup*`: the text that it looks
/// for, and what is wrong with that.
pub fn open_glob<'a>(key: &str, alternative: &'a Alternative) -> Option<(&'a str, ConditionFault)> {
    let [first, part, .., last] = alternative.pieces() else {
        return None;
    };
    let input = Input::detail(key);
    let message = format!("this finds `{part}` in {input} with any text around it");
    let fault = ConditionFault::likely(message, "give the whole value, or at least its start");
    (first.is_empty() && last.is_empty()).then_some((part, fault))
}

impl ConditionChecker<'_> {
    /// What is wrong with `condition` on `actions`. It `restricts` if a request that misses it may
    /// get more than one that meets it.
    pub fn faults(
        &self,
        actions: &[&Action],
        condition: &Condition,
        restricts: bool,
    ) -> Vec<ConditionFault> {
        let lacking = actions
            .iter()
            .map(|it| unknown_key(self.host, it, &condition.key));
        if let Some(faults) = lacking.collect::<Option<Vec<_>>>() {
            return Vec::from_iter(faults.into_iter().min_by_key(|it| it.is_certain));
        }
        let usage = DetailUse::of_condition(self.space, actions.to_vec(), condition, restricts);
        let tests = usage.tests.iter();
        tests
            .filter_map(|test| self.value_fault(&usage, test))
            .collect()
    }

    pub(super) fn value_fault(
        &self,
        usage: &DetailUse,
        test: &ValueTest,
    ) -> Option<ConditionFault> {
        let mut known = Vec::<(&Mechanism, &Detail)>::new();
        for action in &usage.actions {
            match Mechanism::of(action).map(|it| (it, it.detail(usage.key))) {
                Some((mechanism, Some(detail))) => known.push((mechanism, detail)),
                Some((mechanism, None)) if !mechanism.may_pass(usage.key) => {}
                _ => return spelling::foreign_character(usage.key, test, false),
            }
        }
        known.dedup_by(|a, b| std::ptr::eq(a.1, b.1));
        let &(mechanism, detail) = known.first()?;
        let fault = spelling::foreign_character(usage.key, test, true);
        let fault = fault.or_else(
            || match known.iter().any(|(_, it)| self.may_pass(it, test)) {
                false => Some(never_passed(self.host, mechanism, detail, test)),
                true if usage.key == "unit" => units::fault(self.host, usage, test),
                true if mechanism.is_pkexec() => programs::fault(self, usage, test),
                true => None,
            },
        );
        let fault = fault.or_else(|| spelling::other_spelling(mechanism, detail, test))?;
        // A list may name a value in both spellings, for hosts that differ. Verbs are the same on all.
        let meant = fault.passed.as_deref().filter(|_| usage.key != "verb");
        (!meant.is_some_and(|it| usage.is_tested(self.space, it))).then_some(fault)
    }

    fn may_pass(&self, detail: &Detail, test: &ValueTest) -> bool {
        let space = self.space;
        match test.kind {
            TestKind::Literal => detail.may_be(&test.text),
            _ => !space.is_empty(space.and(test.passing, with_possible_value(space, detail))),
        }
    }
}

fn never_passed(
    host: &HostFacts,
    mechanism: &Mechanism,
    detail: &Detail,
    test: &ValueTest,
) -> ConditionFault {
    let (key, text, is_literal) = (&detail.key, &test.text, test.kind == TestKind::Literal);
    if let Some(version) = mechanism.newer_version(host)
        && detail.may_have_added(text)
    {
        return ConditionFault::not_known(mechanism, version, &format!("`{text}` as `{key}`"));
    }
    let meant = is_literal
        .then(|| spelling::meant_value(detail, text))
        .flatten();
    let help = match &meant {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if detail.values.is_empty() => format!("`{key}` is {}", detail.about),
        None => format!(
            "`{key}` is {}",
            listing(&detail.values, "or", 3 * MOST_LISTED)
        ),
    };
    let verb = if is_literal { "is" } else { "matches" };
    let message = format!(
        "{} passes no `{key}` that {verb} `{text}`, so this can never match",
        mechanism.name
    );
    ConditionFault::certain(message, help).passing(meant)
}
