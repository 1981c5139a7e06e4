//! Loops over `subject.groups`, a list of any length and order.
//!
//! The body runs once, for a group whose name is the input `EachGroup`. What it does for some name
//! is then what the loop does for a user who has such a group. That is right only where the order
//! of the groups cannot matter, and the other requests are given up.

use std::rc::Rc;

use super::heap::{Class, Journal, latest};
use super::machine::{Departure, Jump, Machine, Observation};
use super::value::{Quantity, Value, Values};
use crate::analysis::sets::{Cause, Containment, Input, Set, Text};

const ORDER: &str = "a loop that depends on the order or the number of the user's groups";

impl Machine<'_> {
    /// Runs `body` for each of the user's groups that is among `groups`.
    pub fn for_each_group(&mut self, groups: Set, body: &mut dyn FnMut(&mut Self)) {
        if self.run.is_in_group_loop {
            return drop(self.not_modelled("a loop over the user's groups inside another"));
        }
        let (space, entry, line) = (self.space, self.path, self.line);
        let marks = (
            self.exits.len(),
            self.run.abandoned.len(),
            self.run.observed.len(),
        );
        let side_effects = (self.run.altered.len(), self.run.local_answers.len());
        self.run.is_in_group_loop = true;
        self.heap.begin(true);
        self.path = space.and(entry, groups);
        body(self);
        self.run.is_in_group_loop = false;
        (self.path, self.line) = (entry, line);
        let exits = self.take_exits(marks.0, |_| true);
        for observed in self.run.observed.iter_mut().skip(marks.2) {
            observed.set = space.for_some_group(observed.set);
        }
        for (set, _) in self.run.abandoned.iter_mut().skip(marks.1) {
            *set = space.and(self.path, space.for_some_group(*set));
            self.path = space.minus(self.path, *set);
        }
        let Some((journal, undone)) = self.heap.undo() else {
            return;
        };
        if journal.reads_own_changes()
            || side_effects != (self.run.altered.len(), self.run.local_answers.len())
        {
            self.run.altered.truncate(side_effects.0);
            self.run.local_answers.truncate(side_effects.1);
            return drop(self.not_modelled(ORDER));
        }
        let leaving = space.any(exits.iter().map(|exit| exit.set));
        for ((object, key), writes) in journal.changed().zip(undone) {
            let (mut written, _) = latest(space, &writes, Set::ALL);
            written.retain(|(_, value)| *value != Value::Missing);
            let deletes = writes
                .iter()
                .flat_map(|(_, it)| it)
                .any(|(_, it)| *it == Value::Missing);
            let lost = Value::Unusable(Rc::new(Cause::NotModelled(ORDER.to_owned())));
            let (mut earlier, mut doubtful) = (Set::NONE, Set::from(deletes));
            for (set, value) in space.gather(written) {
                let some = space.for_some_group(set);
                // Another group may end the loop before this one has had its turn.
                let cut_short = space.for_some_group(space.minus(leaving, set));
                let is_kept = !self.belongs_to_one_round(&value, &journal);
                let clashing = space.any([earlier, cut_short, Set::from(!is_kept)]);
                doubtful = space.or(doubtful, space.and(some, clashing));
                earlier = space.or(earlier, some);
                self.heap.write(
                    *object,
                    key.clone(),
                    space.and(self.path, some),
                    value.into(),
                );
            }
            self.heap.write(
                *object,
                key.clone(),
                space.and(self.path, doubtful),
                lost.into(),
            );
            self.heap[*object].is_unordered = true;
        }
        self.leave_group_loop(exits, &journal);
    }

    fn leave_group_loop(&mut self, exits: Vec<Departure>, journal: &Journal) {
        let space = self.space;
        let mut ways: Vec<Departure> = Vec::new();
        for exit in exits {
            let set = space.and(self.path, space.for_some_group(exit.set));
            match ways.iter_mut().find(|way| way.jump == exit.jump) {
                Some(way) => way.set = space.or(way.set, set),
                None => ways.push(Departure { set, ..exit }),
            }
        }
        let (mut taken, mut doubtful) = (Set::NONE, Set::NONE);
        for way in &ways {
            let is_lost = matches!(&way.jump, Jump::Return(value) | Jump::Throw(value)
                if self.belongs_to_one_round(value, journal));
            doubtful = space.or(
                doubtful,
                space.and(way.set, space.or(taken, is_lost.into())),
            );
            taken = space.or(taken, way.set);
        }
        let staying = space.minus(self.path, taken);
        self.path = doubtful;
        self.not_modelled(ORDER);
        self.path = staying;
        let certain = ways.into_iter().map(|way| Departure {
            set: space.minus(way.set, doubtful),
            ..way
        });
        self.exits
            .extend(certain.filter(|way| way.set != Set::NONE));
    }

    /// Whether `value` has a meaning only in the round that made it.
    fn belongs_to_one_round(&self, value: &Value, journal: &Journal) -> bool {
        let is_name = |text: &Text| text.input == Input::EachGroup;
        match value {
            Value::Text(text) => is_name(text),
            Value::Count(count) => match &count.quantity {
                Quantity::Length(text)
                | Quantity::FirstIndex(text, _)
                | Quantity::LastIndex(text, _)
                | Quantity::Fields(text, _) => is_name(text),
                _ => false,
            },
            Value::GroupIndex(_) => true,
            Value::Object(object) => {
                journal.is_new(*object) && !matches!(self.heap[*object].class, Class::Error)
            }
            _ => false,
        }
    }

    /// The methods of `Array.prototype` on the user's groups.
    pub fn groups_method(&mut self, name: &str, groups: Set, arguments: &[Value]) -> Values {
        let (space, whole) = (self.space, Value::Groups(groups));
        let first = arguments.first().unwrap_or(&Value::Undefined);
        let member = Value::Text(Input::EachGroup.into());
        let passed = [member, Value::GroupIndex(groups), whole.clone()].map(Values::from);
        let verdict = |this: &mut Self| {
            let result = this.call(first, &Value::Undefined, &passed);
            this.truth(&result)
        };
        match (name, arguments.len()) {
            ("indexOf" | "lastIndexOf", 1) => {
                let has = if first.is_string() {
                    self.is_member(groups, first)
                } else {
                    Set::NONE
                };
                let position =
                    self.unknown("a position among the user's groups", &[&whole, first], name);
                self.either(
                    has,
                    Value::count(Quantity::Natural(position), 0),
                    Value::number(-1.0),
                )
            }
            ("some" | "every", 1) => {
                let mark = self.exits.len();
                self.for_each_group(groups, &mut |this| {
                    let holds = verdict(this);
                    this.break_unless(if name == "every" {
                        holds
                    } else {
                        space.not(holds)
                    });
                });
                let finished = self.path;
                self.rejoin(mark, |jump| *jump == Jump::Break(None));
                self.either(
                    finished,
                    Value::Boolean(name == "every"),
                    Value::Boolean(name == "some"),
                )
            }
            ("forEach", 1) => {
                self.for_each_group(groups, &mut |this| _ = verdict(this));
                Value::Undefined.into()
            }
            ("filter", 1) => {
                let mut kept = Set::NONE;
                self.for_each_group(groups, &mut |this| {
                    let holds = verdict(this);
                    kept = space.and(this.path, holds);
                });
                Value::Groups(kept).into()
            }
            ("join" | "toString", _) if first.is_primitive() => {
                let joined =
                    self.unknown_string("the user's groups as one string", &[&whole, first], name);
                let separator = match first {
                    _ if name == "toString" => Some(","),
                    Value::Undefined => Some(","),
                    other => other.as_str().filter(|it| !it.is_empty()),
                };
                self.run
                    .joined_groups
                    .extend(separator.map(|it| (joined.clone(), groups, it.into())));
                joined.into()
            }
            ("push" | "pop" | "shift" | "unshift" | "sort" | "reverse", _) => self.tamper(),
            _ => self.not_modelled(format!("`{name}` on the user's groups")),
        }
    }

    /// The requests for which `text` contains `part`, if that is the user's groups joined into one
    /// string and `part` cannot reach from one name into the next.
    pub fn joined_groups_contain(&self, text: &Text, part: &str) -> Option<Set> {
        let mut all = self.run.joined_groups.iter();
        let (_, groups, separator) =
            all.find(|(joined, ..)| matches!(joined, Value::Text(it) if it == text))?;
        (!part.is_empty() && !part.contains(|c| separator.contains(c))).then_some(())?;
        let pattern = self.space.holding(Containment::Contains, part)?;
        let names = self.space.matches(Input::EachGroup, &pattern);
        Some(self.space.for_some_group(self.space.and(*groups, names)))
    }

    /// The requests of users who have the string `name` among `groups`.
    pub fn is_member(&mut self, groups: Set, name: &Value) -> Set {
        match name.as_str() {
            Some(name) => {
                self.observe(Observation::Compared(Input::Groups, name.into()));
                match groups {
                    Set::ALL => self.space.equals(Input::Groups, name),
                    _ => {
                        let named = self.space.equals(Input::EachGroup, name);
                        self.space.for_some_group(self.space.and(groups, named))
                    }
                }
            }
            None => self.unknown_test(
                "a group whose name depends on the request",
                &[name, &Value::Groups(groups)],
                (),
            ),
        }
    }
}
