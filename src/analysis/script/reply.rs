//! Asking one rule, and what polkitd makes of its return value.

use std::rc::Rc;

use super::heap::{Class, Property};
use super::machine::{Departure, Jump, Machine, Observed, Run};
use super::value::{Value, Values};
use crate::analysis::administrators::{Administrator, Administrators};
use crate::analysis::local::LocalAnswer;
use crate::analysis::sets::{Cause, Input, Set, Space, Term, TextStep, Undetermined};
use crate::authority::rules::Chain;
use crate::error::Location;
use crate::model::Authorization;

/// What a rule does with a request, if it does more than decline.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Result(Authorization),
    /// It passes on what the local authority said.
    Local(LocalAnswer),
    Administrators(Administrators),
    Fails(Fault),
    /// A result that it may give to a request on which the interpreter gave up.
    Possibly(Authorization),
    /// It declines, but has changed `action` or `subject` for the rules after it.
    AltersRequest,
}

/// How a rule fails. polkitd takes each as `no`, or as naming no administrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Fault {
    Throws,
    UnknownResult,
    NotAString,
}

/// The requests to which a rule gives one reply from one line.
#[derive(Clone, Debug)]
pub struct Case {
    pub set: Set,
    pub reply: Reply,
    /// Of the `return` or of what threw.
    pub line: Option<Location>,
}

/// All that one run of a rule came to.
pub struct RunReport {
    /// Disjoint.
    pub cases: Vec<Case>,
    pub abandoned: Vec<(Set, Undetermined)>,
    pub observed: Vec<Observed>,
    pub paths: Vec<Set>,
    /// The variables and properties that it changed and that outlive the check.
    pub changed: Vec<Property>,
    /// The requests for which it changed any of them.
    pub changing: Set,
    pub has_tampered: bool,
    pub has_unknowns: bool,
    pub has_asked_local: bool,
}

impl RunReport {
    /// That of a rule which is not run for the requests of `set`.
    pub fn abandoned(set: Set, reason: Undetermined) -> Self {
        Self {
            cases: Vec::new(),
            abandoned: vec![(set, reason)],
            observed: Vec::new(),
            paths: Vec::new(),
            changed: Vec::new(),
            changing: Set::NONE,
            has_tampered: false,
            has_unknowns: false,
            has_asked_local: false,
        }
    }
}

/// Every reply that a rule may give to the requests of `set`, each for some value of `term`.
pub fn any_reply(
    space: &Space,
    chain: Chain,
    set: Set,
    term: Term,
    reason: Undetermined,
) -> Vec<Case> {
    let line = reason.location.clone();
    space.explain(term, reason);
    let case = |word: &str, reply| Case {
        set: space.and(set, space.equals(Input::Unknown(term), word)),
        reply,
        line: line.clone(),
    };
    match chain {
        Chain::Results => Authorization::ALL
            .map(|it| case(it.as_str(), Reply::Possibly(it)))
            .into(),
        Chain::Administrators => vec![case(
            "some",
            Reply::Administrators(Rc::new([Administrator::Unknown(term)])),
        )],
    }
}

impl Machine<'_> {
    /// Calls `rule` for the requests of `set`, and leaves the heap as it was.
    pub fn ask(&mut self, chain: Chain, rule: &Values, set: Set, run: Run) -> RunReport {
        self.run = Run {
            roots: rule.iter().map(|(_, value)| value.clone()).collect(),
            overflows_before: self.space.overflows(),
            ..run
        };
        self.heap.begin(false);
        self.path = set;
        let prototype = Some(self.realm.object_prototype);
        let arguments = [Class::Action, Class::Subject]
            .map(|it| Value::Object(self.heap.allocate(it, prototype)).into());
        self.cases(rule, |this, rule| match *rule {
            Value::Object(rule) if matches!(this.heap[rule].class, Class::Function(..)) => {
                this.enter(rule, &Value::Undefined, &arguments);
                Values::new()
            }
            _ if this.is_callable(rule) => this.not_modelled("a built-in function as a rule"),
            _ => this.throw_error(),
        });
        let mut cases = self.read_exits(chain);
        let space = self.space;
        let answered = cases
            .iter()
            .map(|case| case.set)
            .chain(self.run.abandoned.iter().map(|(set, _)| *set));
        if !self.run.altered.is_empty() {
            let set = space.minus(
                space.any(self.run.altered.iter().copied()),
                space.any(answered),
            );
            cases.push(Case {
                set,
                reply: Reply::AltersRequest,
                line: None,
            });
        }
        cases.retain(|case| case.set != Set::NONE);
        self.run.abandoned.retain(|(set, _)| *set != Set::NONE);
        if self.has_overflowed() {
            (cases, self.run.abandoned) =
                (Vec::new(), vec![(set, self.undetermined(Cause::Bound))]);
        }
        if self.run.action.is_none() && !self.run.results_read.is_empty() {
            let abandoned = self.run.abandoned.iter().map(|(set, _)| *set);
            let answered = space.any(cases.iter().map(|case| case.set).chain(abandoned));
            let read = self.run.results_read.drain(..);
            (self.run.observed).extend(read.filter(|it| space.and(it.set, answered) == Set::NONE));
        }
        let (journal, undone) = self.heap.undo().unzip();
        let writes = undone.iter().flatten().flatten();
        let changing = space.any(writes.map(|(set, _)| *set));
        journal
            .iter()
            .for_each(|journal| self.heap.free_new(journal));
        let run = std::mem::take(&mut self.run);
        RunReport {
            cases,
            abandoned: run.abandoned,
            observed: run.observed,
            paths: run.paths,
            changed: journal
                .iter()
                .flat_map(|journal| journal.changed().cloned())
                .collect(),
            changing,
            has_tampered: run.has_tampered,
            has_unknowns: run.unknowns > 0,
            has_asked_local: run.has_asked_local,
        }
    }

    /// Turns the exits into cases, one for each reply and line.
    fn read_exits(&mut self, chain: Chain) -> Vec<Case> {
        let mut found = Vec::new();
        // Reading a list of administrators may throw in turn.
        while !self.exits.is_empty() {
            for Departure { set, jump, line } in std::mem::take(&mut self.exits) {
                (self.path, self.line) = (set, line);
                let replies = match jump {
                    Jump::Return(value) => self.replies(chain, &value),
                    _ => vec![(set, Reply::Fails(Fault::Throws))],
                };
                found.extend(
                    replies
                        .into_iter()
                        .map(|(set, reply)| (set, (reply, self.location(line)))),
                );
            }
        }
        let case = |(set, (reply, line))| Case { set, reply, line };
        self.space.gather(found).into_iter().map(case).collect()
    }

    fn replies(&mut self, chain: Chain, value: &Value) -> Vec<(Set, Reply)> {
        let (space, truth) = (self.space, self.truth_of(value));
        self.path = space.and(self.path, truth);
        if self.is_idle() {
            return Vec::new();
        }
        let replies = match chain {
            Chain::Results => self.results(value),
            Chain::Administrators => {
                let methods = self.get(value, &Value::string("join"));
                let lists = self.cases(&methods, |it, join| {
                    it.call(join, value, &[Value::string(",").into()])
                });
                lists
                    .into_iter()
                    .map(|(set, list)| (set, self.administrators(&list)))
                    .collect()
            }
        };
        replies
            .into_iter()
            .map(|(set, reply)| (space.and(self.path, set), reply))
            .collect()
    }

    fn results(&mut self, value: &Value) -> Vec<(Set, Reply)> {
        if !value.is_string() {
            return vec![(Set::ALL, Reply::Fails(Fault::NotAString))];
        }
        let (space, trims) = (self.space, self.authority.version().trims_results());
        let (mut rest, mut replies) = (Set::ALL, Vec::new());
        for result in Authorization::ALL {
            let mut set = match value {
                Value::Text(text) if trims => self.text_equals(
                    &text.then(TextStep::Trim).unwrap_or(text.clone()),
                    result.as_str(),
                ),
                Value::Text(text) => self.text_equals(text, result.as_str()),
                _ => (value
                    .as_str()
                    .map(|it| if trims { it.trim_ascii() } else { it })
                    == Some(result.as_str()))
                .into(),
            };
            (set, rest) = (space.and(set, rest), space.minus(rest, set));
            let whole = set;
            for (local, answer) in self
                .run
                .local_answers
                .iter()
                .filter(|(_, it)| whole != Set::NONE && it.result == result)
            {
                replies.push((space.and(set, *local), Reply::Local(answer.clone())));
                set = space.minus(set, *local);
            }
            replies.extend((set != Set::NONE).then_some((set, Reply::Result(result))));
        }
        replies.extend((rest != Set::NONE).then_some((rest, Reply::Fails(Fault::UnknownResult))));
        replies
    }

    /// Reads the identities, which are separated by commas.
    fn administrators(&mut self, list: &Value) -> Reply {
        let named = |list: &str| {
            Vec::from_iter(
                list.split(',')
                    .filter(|it| !it.is_empty())
                    .map(|it| Administrator::Named(it.into())),
            )
        };
        let with_asker = || {
            let Value::Text(text) = list else { return None };
            let (before, after) = text.as_wrapped().filter(|_| text.input == Input::User)?;
            let before = before
                .strip_suffix("unix-user:")
                .filter(|it| it.is_empty() || it.ends_with(','))?;
            (after.is_empty() || after.starts_with(','))
                .then(|| [named(before), vec![Administrator::Asker], named(after)].concat())
        };
        Reply::Administrators(match list.as_str().map(named).or_else(with_asker) {
            Some(administrators) => administrators.into(),
            None if !list.is_string() => return Reply::Fails(Fault::NotAString),
            None => Rc::new([Administrator::Unknown(self.unknown(
                "administrators who depend on the request",
                &[list],
                (),
            ))]),
        })
    }
}
