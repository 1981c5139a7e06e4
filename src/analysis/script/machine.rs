//! The state of the interpreter, and running code for many requests at once.
//!
//! There is one heap and one `path`: the set of requests that get to the current point. A branch
//! narrows the path, runs, and joins it again, so the work grows with the code and not with the
//! number of ways through it. `return`, `throw` and the like move requests from the path to `exits`.

use std::cell::OnceCell;
use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::builtins::Realm;
use super::heap::{Class, Heap};
use super::host_files::HostFiles;
use super::syntax::{Mistake, Name, SourceLine};
use super::value::{ObjectId, Quantity, Value, Values};
use crate::analysis::local::LocalAnswer;
use crate::analysis::sets::{Cause, Containment, Input, Set, Space, Term, Text, Undetermined};
use crate::authority::Authority;
use crate::authority::version::JsEngine;
use crate::error::Location;
use crate::generate::is_generated;

/// Steps that the rest of a run gets each time that some requests have used theirs up.
const SPARE_STEPS: [usize; 2] = [20_000, 20_000];

pub struct Machine<'a> {
    pub space: &'a Space,
    pub authority: &'a Authority,
    pub host_files: Rc<HostFiles>,
    pub heap: Heap,
    pub realm: Realm,
    pub frame: Frame,
    pub path: Set,
    pub exits: Vec<Departure>,
    pub line: SourceLine,
    pub run: Run,
    /// The rules that the files have added; `None` once they have all loaded.
    pub added: Option<Vec<AddedRule>>,
    /// The rules that change something which outlives a check.
    pub stateful_rules: Vec<Value>,
    pub hand_written_digest: OnceCell<Term>,
}

#[derive(Clone)]
pub struct Frame {
    pub scope: ObjectId,
    pub this: Value,
    pub is_strict: bool,
    pub depth: usize,
}

/// Requests that have left the path, and where they go on.
#[derive(Clone)]
pub struct Departure {
    pub set: Set,
    pub jump: Jump,
    pub line: SourceLine,
}

#[derive(Clone, PartialEq)]
pub enum Jump {
    Break(Option<Name>),
    Continue(Option<Name>),
    Return(Value),
    Throw(Value),
}

/// A call of `addRule` or `addAdminRule`.
pub struct AddedRule {
    pub is_admin_rule: bool,
    pub function: Values,
    /// All requests, unless loading depends on something unknown.
    pub set: Set,
    pub line: SourceLine,
}

/// Something that a rule did for some requests.
#[derive(Clone, Debug)]
pub struct Observed {
    pub location: Location,
    pub observation: Observation,
    /// It tests the action's id as `Input::Action`.
    pub set: Set,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Observation {
    /// It compared an input with a constant. For `Input::Groups`, it asked for that group.
    Compared(Input, Rc<str>),
    /// It looked for a constant in an input.
    Searched(Input, Containment, Rc<str>),
    /// It called `action.lookup` with this key.
    LookedUp(Rc<str>),
    /// It read a property that `action`, `subject`, `polkit` or `polkit.Result` lacks.
    NoSuchProperty(&'static str, Rc<str>),
    /// It compared one of those objects itself with a string.
    ComparedObject(&'static str, Rc<str>),
    /// It compared a boolean with this word.
    ComparedBoolean(Rc<str>),
    /// It tested an input with a regular expression, which matches for the requests of that set.
    Matched(Input, Rc<str>, Set),
    /// An expression that looks like this mistake was true.
    LikelyMistake(Mistake),
    /// It named this answer, and did not return it.
    Unreturned(Rc<str>),
}

/// What is recorded of one run of a rule, or of loading one file.
#[derive(Default)]
pub struct Run {
    /// `None` while the action's id is an input like any other.
    pub action: Option<Rc<str>>,
    /// The functions that make up the rule's identity.
    pub roots: Vec<Value>,
    pub identity: OnceCell<Term>,
    pub steps_left: usize,
    pub times_out_of_steps: usize,
    pub overflows_before: usize,
    /// The requests for which the interpreter gave up, and why.
    pub abandoned: Vec<(Set, Undetermined)>,
    /// Whether it gave up on a change to what all rules rely on.
    pub has_tampered: bool,
    /// The requests for which the rule wrote to `action` or `subject`.
    pub altered: Vec<Set>,
    /// What the local authority said, and in which entry.
    pub local_answers: Vec<(Set, LocalAnswer)>,
    pub has_asked_local: bool,
    pub observed: Vec<Observed>,
    /// Each read of a `polkit.Result`, as the observation that it is if no answer follows.
    pub results_read: Vec<Observed>,
    /// How many unknown values it has made, and how many of them differ from call to call.
    pub unknowns: usize,
    pub varying: usize,
    /// How many comparisons it has made of a number without an upper bound.
    pub open_comparisons: usize,
    pub is_in_group_loop: bool,
    /// The requests that got to each point of the code, each set once.
    pub paths: Vec<Set>,
    pub known_paths: FxHashSet<Set>,
    /// The strings that the user's groups were joined into, with those groups and the separator.
    pub joined_groups: Vec<(Value, Set, Rc<str>)>,
}

impl Machine<'_> {
    pub fn location(&self, line: SourceLine) -> Option<Location> {
        let script = self.authority.engine().scripts().get(line.file)?;
        Some(script.location.at(line.number))
    }

    /// Stands for the text of all rules files but the generated ones, which declare no name.
    pub fn hand_written_digest(&self) -> Term {
        *self.hand_written_digest.get_or_init(|| {
            let scripts = self.authority.engine().scripts().iter();
            let others = scripts.filter(|it| !is_generated(&it.location));
            Term::of(Vec::from_iter(others.map(|it| &it.source)))
        })
    }

    pub fn is_idle(&self) -> bool {
        self.path == Set::NONE
    }

    /// Whether a set of this run was too large, so that none of its results can be trusted.
    pub fn has_overflowed(&self) -> bool {
        self.space.overflows() > self.run.overflows_before
    }

    /// Counts `steps`, and tells whether there is still something to run.
    pub fn spend(&mut self, steps: usize) -> bool {
        let run = &mut self.run;
        if !run.is_in_group_loop && run.known_paths.insert(self.path) {
            run.paths.push(self.path);
        }
        self.run.steps_left = self.run.steps_left.saturating_sub(steps);
        if self.has_overflowed() {
            self.path = Set::NONE;
        } else if self.run.steps_left == 0 && !self.is_idle() {
            self.abandon(Cause::Bound);
            self.run.steps_left = SPARE_STEPS
                .get(self.run.times_out_of_steps)
                .map_or(0, |&it| it);
            self.run.times_out_of_steps += 1;
        }
        !self.is_idle()
    }

    pub fn undetermined(&self, cause: Cause) -> Undetermined {
        let location = self.location(self.line);
        Undetermined { location, cause }
    }

    /// Gives up on the requests of the path.
    pub fn abandon(&mut self, cause: Cause) -> Values {
        if !self.is_idle() {
            let reason = self.undetermined(cause);
            let set = std::mem::replace(&mut self.path, Set::NONE);
            self.run.abandoned.push((set, reason));
        }
        Values::new()
    }

    pub fn not_modelled(&mut self, what: impl Into<String>) -> Values {
        self.abandon(Cause::NotModelled(what.into()))
    }

    /// Gives up on code that changes what other rules see.
    pub fn tamper(&mut self) -> Values {
        self.run.has_tampered |= !self.is_idle();
        self.abandon(Cause::SideEffect)
    }

    pub fn jump(&mut self, jump: Jump) -> Values {
        if !self.is_idle() {
            let (set, line) = (std::mem::replace(&mut self.path, Set::NONE), self.line);
            self.exits.push(Departure { set, jump, line });
        }
        Values::new()
    }

    pub fn has_spidermonkey(&self) -> bool {
        self.authority.js_engine() == JsEngine::SpiderMonkey
    }

    /// Throws one of Duktape's own errors, which SpiderMonkey may not raise.
    pub fn throw_error(&mut self) -> Values {
        match self.has_spidermonkey() {
            true => self.abandon(Cause::SpiderMonkey(
                "in Duktape it raises an error".to_owned(),
            )),
            false => self.throw_polkit_error(),
        }
    }

    /// Throws an error of polkitd's own functions, which is the same with either engine.
    pub fn throw_polkit_error(&mut self) -> Values {
        let error = self.heap.allocate(Class::Error, None);
        self.jump(Jump::Throw(Value::Object(error)))
    }

    /// Removes the exits from `mark` on whose jump `takes` accepts.
    pub fn take_exits(&mut self, mark: usize, takes: impl Fn(&Jump) -> bool) -> Vec<Departure> {
        let mark = mark.min(self.exits.len());
        self.exits
            .extract_if(mark.., |exit| takes(&exit.jump))
            .collect()
    }

    /// Brings those exits back to the path.
    pub fn rejoin(&mut self, mark: usize, takes: impl Fn(&Jump) -> bool) {
        let exits = self.take_exits(mark, takes);
        self.path = self
            .space
            .any(exits.iter().map(|exit| exit.set).chain([self.path]));
    }

    pub fn observe(&mut self, observation: Observation) {
        if let Some(location) = self.location(self.line).filter(|_| !self.is_idle()) {
            let set = self.path;
            self.run.observed.push(Observed {
                location,
                observation,
                set,
            });
        }
    }

    /// Runs `work` for each of `cases`, on the requests of the path that are in its set. The sets
    /// are disjoint and cover the path.
    pub fn cases<T>(
        &mut self,
        cases: &[(Set, T)],
        mut work: impl FnMut(&mut Self, &T) -> Values,
    ) -> Values {
        if let [(_, only)] = cases {
            return if self.is_idle() {
                Values::new()
            } else {
                work(self, only)
            };
        }
        let (space, entry) = (self.space, self.path);
        let (mut results, mut ends, mut has_narrowed) =
            (Values::new(), Vec::new(), cases.is_empty());
        for (set, case) in cases {
            let start = space.and(entry, *set);
            self.path = start;
            if start != Set::NONE && self.spend(1) {
                let values = work(self, case);
                let values = values.into_iter().filter(|_| self.path != Set::NONE);
                results.extend(values.map(|(own, value)| (space.and(*set, own), value)));
            }
            has_narrowed |= self.path != start;
            ends.push(self.path);
        }
        self.path = if has_narrowed { space.any(ends) } else { entry };
        self.merge(results)
    }

    /// Runs `work` for the requests in `set` with `true`, and for the others with `false`.
    pub fn branch(&mut self, set: Set, mut work: impl FnMut(&mut Self, bool) -> Values) -> Values {
        match set {
            _ if self.is_idle() => Values::new(),
            Set::ALL | Set::NONE => work(self, set == Set::ALL),
            _ => self.cases(&[(set, true), (self.space.not(set), false)], |it, &side| {
                work(it, side)
            }),
        }
    }

    /// Runs `work` for each combination of one value from each of `lists`.
    pub fn combinations(
        &mut self,
        lists: &[Values],
        work: &mut dyn FnMut(&mut Self, &[Value]) -> Values,
    ) -> Values {
        self.combinations_after(&mut Vec::with_capacity(lists.len()), lists, work)
    }

    fn combinations_after(
        &mut self,
        chosen: &mut Vec<Value>,
        lists: &[Values],
        work: &mut dyn FnMut(&mut Self, &[Value]) -> Values,
    ) -> Values {
        let mark = chosen.len();
        let mut lists = lists.iter();
        let open = lists.find(|values| match &values[..] {
            [(_, only)] => {
                chosen.push(only.clone());
                false
            }
            _ => true,
        });
        let result = match open {
            None if self.is_idle() => Values::new(),
            None => work(self, chosen),
            Some(values) => self.cases(values, |this, value| {
                chosen.push(value.clone());
                let result = crate::analysis::sets::recurse(|| {
                    this.combinations_after(chosen, lists.as_slice(), work)
                });
                chosen.pop();
                result
            }),
        };
        chosen.truncate(mark);
        result
    }

    /// Joins the sets of equal values.
    pub fn merge(&self, mut values: Values) -> Values {
        values.retain(|(set, _)| *set != Set::NONE);
        if values
            .windows(2)
            .all(|pair| matches!(pair, [(_, a), (_, b)] if a == b))
        {
            values.truncate(1);
        } else {
            values = self.space.gather(values);
        }
        if let [(set, _)] = &mut values[..] {
            *set = Set::ALL;
        }
        values
    }

    /// `yes` for the requests in `set`, and `no` for the others.
    pub fn either(&self, set: Set, yes: Value, no: Value) -> Values {
        match set {
            Set::ALL => yes.into(),
            Set::NONE => no.into(),
            _ => vec![(set, yes), (self.space.not(set), no)],
        }
    }

    pub fn boolean(&self, set: Set) -> Values {
        self.either(set, Value::Boolean(true), Value::Boolean(false))
    }

    /// The term for the result of `operation`, which depends on nothing but `operands` and `more`.
    /// It is unknown for the reason that an operand is, or else for not being modelled.
    pub fn unknown(&mut self, operation: &str, operands: &[&Value], more: impl Hash) -> Term {
        let inherited = operands.iter().filter_map(|value| self.term_in(value));
        let mut reasons = inherited.map(|term| self.space.reason(term));
        let reason = reasons.find(|it| !matches!(it.cause, Cause::NotModelled(_)));
        let reason =
            reason.unwrap_or_else(|| self.undetermined(Cause::NotModelled(operation.to_owned())));
        let reads_account = operands.iter().any(|it| it.may_read_account());
        let term = Term::of((operation, operands, more)).reading_account(reads_account);
        self.new_unknown(term, reason)
    }

    /// The term for a value that may be another each time. The same rule gets the same terms for the
    /// same action, which is how it gives the same answer on both sides of a comparison.
    pub fn varying(&mut self, cause: Cause, more: impl Hash) -> Term {
        self.run.varying += 1;
        // While files load there is no rule whose identity stands for the code and its data.
        let is_computed = self.added.is_some() && matches!(cause, Cause::NotModelled(_));
        let code = match is_computed {
            true => self.hand_written_digest(),
            false => self.identity(),
        };
        let term = Term::of((code, &self.run.action, self.run.varying, &cause, more));
        let term = term.reading_account(!matches!(cause, Cause::Varying(_)));
        self.new_unknown(term, self.undetermined(cause))
    }

    pub fn new_unknown(&mut self, term: Term, reason: Undetermined) -> Term {
        self.run.unknowns += 1;
        // One term cannot stand for a value of each of the user's groups.
        if self.run.is_in_group_loop {
            self.abandon(reason.cause.clone());
        }
        self.space.explain(term, reason);
        term
    }

    /// The term for a part or a property of the unknown value `whole`.
    pub fn part_of(&mut self, whole: Term, part: impl Hash) -> Term {
        let term = Term::of((whole, part)).reading_account(whole.may_read_account());
        self.new_unknown(term, self.space.reason(whole))
    }

    pub fn unknown_test(&mut self, operation: &str, operands: &[&Value], more: impl Hash) -> Set {
        let term = self.unknown(operation, operands, more);
        self.space.holds(Input::Unknown(term))
    }

    pub fn unknown_string(
        &mut self,
        operation: &str,
        operands: &[&Value],
        more: impl Hash,
    ) -> Value {
        Value::Text(Input::Unknown(self.unknown(operation, operands, more)).into())
    }

    fn term_in(&self, value: &Value) -> Option<Term> {
        let in_text = |text: &Text| match text.input {
            Input::Unknown(term) => Some(term),
            _ => None,
        };
        match value {
            Value::UnknownNumber(term) => Some(*term),
            Value::Text(text) => in_text(text),
            Value::Count(count) => match &count.quantity {
                Quantity::Natural(term) => Some(*term),
                Quantity::Length(text)
                | Quantity::FirstIndex(text, _)
                | Quantity::LastIndex(text, _)
                | Quantity::Fields(text, _) => in_text(text),
                Quantity::Uid | Quantity::Groups(_) => None,
            },
            _ => None,
        }
    }
}
