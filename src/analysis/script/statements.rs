//! Statements, and calls of functions that a rules file defines.

use std::rc::Rc;

use super::builtins;
use super::heap::Class;
use super::machine::Observation;
use super::machine::{Departure, Frame, Jump, Machine};
use super::mistakes;
use super::syntax::{BinaryOperator, Expression, ExpressionKind, Function, Loop, Name, Statement};
use super::value::{ObjectId, Quantity, Value, Values};
use crate::analysis::sets::{Cause, Set, recurse};

/// Calls inside one another.
const DEEPEST_CALL: usize = 200;

/// Rounds of a loop whose end depends on a number without an upper bound, such as a length.
const MOST_OPEN_ROUNDS: usize = 12;

impl Machine<'_> {
    /// Runs a file as eval code, which is how polkitd does. Returns the requests for which an
    /// exception ends it: all or none, unless that depends on something unknown.
    pub fn run_file(&mut self, file: &Function) -> Set {
        let global = self.realm.global;
        self.frame = Frame {
            // Strict eval code keeps its variables to itself.
            scope: if file.is_strict {
                self.heap.allocate(Class::Scope, Some(global))
            } else {
                global
            },
            this: Value::Object(global),
            is_strict: file.is_strict,
            depth: 0,
        };
        self.hoist(file);
        self.block(&file.body);
        self.space.any(self.exits.drain(..).map(|exit| exit.set))
    }

    fn hoist(&mut self, function: &Function) {
        let scope = self.frame.scope;
        for (name, declared) in &function.declarations {
            let closure = self.closure(declared);
            self.declare(scope, name, Some(closure.into()));
        }
        for name in &function.variables {
            self.declare(scope, name, None);
        }
    }

    /// Without a `value`, a variable that exists stays as it is.
    fn declare(&mut self, scope: ObjectId, name: &Name, value: Option<Values>) {
        let key = name.clone().into();
        if scope != self.realm.global {
            if value.is_some() || !self.heap.has(scope, &key) {
                self.heap.write(
                    scope,
                    key,
                    Set::ALL,
                    value.unwrap_or_else(|| Value::Undefined.into()),
                );
            }
            return;
        }
        // Duktape takes a name that the global object inherits as declared already.
        if builtins::member("Object.prototype", name).is_some() {
            return drop(self.not_modelled(format!("a global variable named `{name}`")));
        }
        let present = self.own_property(scope, &key);
        self.cases(&present, |this, present| {
            if value.is_some() || *present == Value::Missing {
                this.put(
                    scope,
                    key.clone(),
                    value.clone().unwrap_or_else(|| Value::Undefined.into()),
                );
            }
            Values::new()
        });
    }

    pub fn closure(&mut self, function: &Rc<Function>) -> Value {
        let class = Class::Function(function.clone(), self.frame.scope);
        Value::Object(
            self.heap
                .allocate(class, Some(self.realm.function_prototype)),
        )
    }

    /// Runs a function's body. Leaves each way out of it among the exits, and the path empty.
    pub fn enter(&mut self, callee: ObjectId, this: &Value, arguments: &[Values]) {
        let Class::Function(function, outer) = self.heap[callee].class.clone() else {
            return drop(self.throw_error());
        };
        if self.frame.depth > DEEPEST_CALL {
            return drop(self.abandon(Cause::Bound));
        }
        let scope = self.heap.allocate(Class::Scope, Some(outer));
        let frame = Frame {
            scope,
            this: this.clone(),
            is_strict: function.is_strict,
            depth: self.frame.depth + 1,
        };
        let caller = std::mem::replace(&mut self.frame, frame);
        if let Some(name) = function
            .own_name
            .as_ref()
            .filter(|it| !function.variables.contains(it))
        {
            self.declare(scope, name, Some(Value::Object(callee).into()));
        }
        if function.uses_arguments {
            let list = self.new_list(Class::Plain, arguments.to_vec());
            (self.heap[list].is_frozen, self.heap[list].is_unordered) = (true, true);
            for name in ["callee", "caller"] {
                let cause = Cause::NotModelled(format!("`arguments.{name}`"));
                let unusable = Value::Unusable(Rc::new(cause)).into();
                self.heap.write(list, name.into(), Set::ALL, unusable);
            }
            self.declare(scope, &"arguments".into(), Some(Value::Object(list).into()));
        }
        for (index, name) in function.parameters.iter().enumerate() {
            let value = arguments
                .get(index)
                .cloned()
                .unwrap_or_else(|| Value::Undefined.into());
            self.declare(scope, name, Some(value));
        }
        self.hoist(&function);
        recurse(|| self.block(&function.body));
        self.jump(Jump::Return(Value::Undefined));
        self.frame = caller;
    }

    pub fn call_closure(&mut self, callee: ObjectId, this: &Value, arguments: &[Values]) -> Values {
        let (entry, line) = (self.path, self.line);
        let (mark, abandoned) = (self.exits.len(), self.run.abandoned.len());
        self.enter(callee, this, arguments);
        self.line = line;
        let returned = self.take_exits(mark, |jump| matches!(jump, Jump::Return(_)));
        self.path = match self.exits.len() == mark && self.run.abandoned.len() == abandoned {
            true => entry,
            false => self.space.any(returned.iter().map(|exit| exit.set)),
        };
        self.merge(carried(returned))
    }

    pub fn block(&mut self, statements: &[Statement]) {
        for (index, statement) in statements.iter().enumerate() {
            if !self.spend(1) {
                break;
            }
            // A line break after `return` ends the statement.
            if let (Statement::Expression(discarded), _)
            | (Statement::Return(_), Some(Statement::Expression(discarded))) =
                (statement, statements.get(index + 1))
                && let Some(answer) = mistakes::as_answer(discarded)
            {
                self.line = discarded.line;
                self.observe(Observation::Unreturned(answer.into()));
            }
            recurse(|| self.statement(statement));
        }
    }

    fn statement(&mut self, statement: &Statement) {
        let mark = self.exits.len();
        match statement {
            Statement::Expression(expression) => _ = self.evaluate(expression),
            Statement::If(test, yes, no) => {
                let holds = self.condition(test);
                self.branch(holds, |this, holds| {
                    this.block(if holds { yes } else { no });
                    Values::new()
                });
            }
            Statement::Loop(repeated) => {
                self.repeat(repeated);
                self.rejoin(mark, |jump| *jump == Jump::Break(None));
            }
            Statement::ForIn {
                labels,
                target,
                object,
                body,
            } => {
                let objects = self.evaluate(object);
                self.cases(&objects, |this, object| {
                    this.for_in(labels, target, object, body)
                });
                self.rejoin(mark, |jump| *jump == Jump::Break(None));
            }
            Statement::Switch(value, cases) => {
                self.switch(value, cases);
                self.rejoin(mark, |jump| *jump == Jump::Break(None));
            }
            Statement::Labelled(label, body) => {
                self.block(body);
                self.rejoin(
                    mark,
                    |jump| matches!(jump, Jump::Break(Some(it)) if it == label),
                );
            }
            Statement::Break(label) => _ = self.jump(Jump::Break(label.clone())),
            Statement::Continue(label) => _ = self.jump(Jump::Continue(label.clone())),
            Statement::Return(value) | Statement::Throw(value) => {
                let jump = if matches!(statement, Statement::Return(_)) {
                    Jump::Return
                } else {
                    Jump::Throw
                };
                let values = self.evaluate(value);
                self.line = value.line;
                self.cases(&values, |this, value| this.jump(jump(value.clone())));
            }
            Statement::Try {
                body,
                handler,
                finalizer,
            } => {
                self.block(body);
                if let Some((name, handler)) = handler {
                    self.catch(mark, name, handler);
                }
                if !finalizer.is_empty() {
                    self.finally(mark, finalizer);
                }
            }
        }
    }

    /// One round of a loop's body, after which `continue` is back on the path.
    fn round(&mut self, labels: &[Name], body: &[Statement]) {
        let mark = self.exits.len();
        self.block(body);
        self.rejoin(mark, |jump| {
            matches!(jump, Jump::Continue(label) if label.as_ref().is_none_or(|it| labels.contains(it)))
        });
    }

    /// Leaves every request that ends the loop among the exits, as if by `break`.
    fn repeat(&mut self, repeated: &Loop) {
        if let Some(([index, bound], groups)) = self.as_loop_over_groups(repeated) {
            return self.loop_over_groups(index, groups, &mut |this| {
                // Reading the bound in the round shows it if the body changes it.
                this.evaluate(bound);
                this.round(&repeated.labels, &repeated.body);
            });
        }
        let (mut open_rounds, mut tests) = (0, repeated.tests_first);
        while self.spend(1) {
            if std::mem::replace(&mut tests, true) {
                let before = self.run.open_comparisons;
                let holds = self.condition(&repeated.test);
                self.break_unless(holds);
                open_rounds += usize::from(self.run.open_comparisons > before);
                if open_rounds > MOST_OPEN_ROUNDS {
                    self.not_modelled("a loop whose end depends on the request");
                }
            }
            self.round(&repeated.labels, &repeated.body);
            if let Some(update) = &repeated.update {
                self.evaluate(update);
            }
        }
    }

    /// Has the requests outside `set` leave the innermost loop.
    pub fn break_unless(&mut self, set: Set) {
        let (staying, leaving) = (
            self.space.and(self.path, set),
            self.space.minus(self.path, set),
        );
        self.path = leaving;
        self.jump(Jump::Break(None));
        self.path = staying;
    }

    /// The index, the bound and the groups, if the loop is `for (i = 0; i < subject.groups.length; i++)`.
    fn as_loop_over_groups<'l>(
        &mut self,
        repeated: &'l Loop,
    ) -> Option<(&'l [Expression; 2], Set)> {
        let (
            ExpressionKind::Binary(BinaryOperator::LessThan, operands),
            ExpressionKind::Update { by: 1, target, .. },
        ) = (&repeated.test.kind, &repeated.update.as_ref()?.kind)
        else {
            return None;
        };
        let [index, bound] = &**operands;
        let mut root = bound;
        while let Some((object, _)) = root.as_property() {
            root = object;
        }
        // Such a bound has no side effect, so it may be evaluated once more.
        (root.as_name().is_some() && index.as_name()? == target.as_name()?).then_some(())?;
        match (&self.evaluate(index)[..], &self.evaluate(bound)[..]) {
            ([(_, start)], [(_, Value::Count(count))]) if start.as_index() == Some(0) => {
                match count.quantity {
                    Quantity::Groups(groups) if count.offset == 0 && !count.is_negated => {
                        Some((operands, groups))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn loop_over_groups(
        &mut self,
        index: &Expression,
        groups: Set,
        round: &mut dyn FnMut(&mut Self),
    ) {
        self.for_each_group(groups, &mut |this| {
            let position = Values::from(Value::GroupIndex(groups));
            this.assign(index, position.clone());
            round(this);
            if this.evaluate(index) != position {
                this.not_modelled("a loop over the user's groups that changes its index");
            }
        });
        let cause = Cause::NotModelled("the number of the user's groups".to_owned());
        self.assign(index, Value::Unusable(Rc::new(cause)).into());
    }

    fn for_in(
        &mut self,
        labels: &[Name],
        target: &Expression,
        object: &Value,
        body: &[Statement],
    ) -> Values {
        match *object {
            Value::Groups(groups) if self.heap[self.realm.array_prototype].keys.is_empty() => {
                self.loop_over_groups(target, groups, &mut |this| this.round(labels, body));
            }
            Value::Undefined | Value::Null => {}
            Value::Object(object) => {
                let Some(keys) = self.enumerable_keys(object) else {
                    return self.not_modelled("`for...in` over this object");
                };
                for key in keys {
                    let has = self.has_property(object, &key, false);
                    self.branch(has, |this, has| {
                        if has {
                            this.assign(target, Value::string(key.to_string()).into());
                            this.round(labels, body);
                        }
                        Values::new()
                    });
                }
            }
            _ => _ = self.not_modelled("`for...in` over this value"),
        }
        Values::new()
    }

    fn switch(&mut self, value: &Expression, cases: &[(Option<Expression>, Vec<Statement>)]) {
        let (space, values) = (self.space, self.evaluate(value));
        let entering = |(test, _): &(Option<Expression>, _)| {
            let operands = [values.clone(), self.evaluate_after([value], test.as_ref()?)];
            let equal = self.operate(BinaryOperator::StrictEquality, &operands);
            let (equal, path) = (self.truth(&equal), self.path);
            self.path = space.minus(path, equal);
            Some(space.and(path, equal))
        };
        let entering: Vec<_> = cases.iter().map(entering).collect();
        let mut unmatched = std::mem::replace(&mut self.path, Set::NONE);
        for (entering, (_, body)) in entering.into_iter().zip(cases) {
            let entering = entering.unwrap_or_else(|| std::mem::replace(&mut unmatched, Set::NONE));
            self.path = space.or(self.path, entering);
            self.block(body);
        }
        self.path = space.or(self.path, unmatched);
    }

    fn catch(&mut self, mark: usize, name: &Name, handler: &[Statement]) {
        let thrown = self.take_exits(mark, |jump| matches!(jump, Jump::Throw(_)));
        let (normal, outer) = (self.path, self.frame.scope);
        self.path = self.space.any(thrown.iter().map(|exit| exit.set));
        self.frame.scope = self.heap.allocate(Class::Scope, Some(outer));
        self.declare(self.frame.scope, name, Some(self.merge(carried(thrown))));
        self.block(handler);
        self.frame.scope = outer;
        self.path = self.space.or(self.path, normal);
    }

    fn finally(&mut self, mark: usize, finalizer: &[Statement]) {
        let (space, normal) = (self.space, self.path);
        let pending = self.take_exits(mark, |_| true);
        self.path = space.any(pending.iter().map(|exit| exit.set).chain([normal]));
        self.block(finalizer);
        let finished = self.path;
        let resumed = pending.into_iter().map(|exit| Departure {
            set: space.and(exit.set, finished),
            ..exit
        });
        self.exits
            .extend(resumed.filter(|exit| exit.set != Set::NONE));
        self.path = space.and(normal, finished);
    }
}

/// The values that `exits` return or throw.
fn carried(exits: Vec<Departure>) -> Values {
    let value = |exit: Departure| match exit.jump {
        Jump::Return(value) | Jump::Throw(value) => Some((exit.set, value)),
        Jump::Break(_) | Jump::Continue(_) => None,
    };
    exits.into_iter().filter_map(value).collect()
}
