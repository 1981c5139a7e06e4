//! Expressions, variables and assignment.

use super::heap::{Class, Key};
use super::machine::Machine;
use super::machine::Observation;
use super::syntax::{BinaryOperator, Expression, ExpressionKind, Name, UnaryOperator};
use super::value::{ObjectId, Value, Values};
use crate::analysis::sets::{Set, recurse};

/// What an assignment writes to, with its parts evaluated.
enum Target<'e> {
    Variable(&'e Name),
    Member([Values; 2]),
}

impl Machine<'_> {
    pub fn evaluate(&mut self, expression: &Expression) -> Values {
        if !self.spend(1) {
            return Values::new();
        }
        self.line = expression.line;
        match &expression.kind {
            ExpressionKind::Constant(value) => value.clone().into(),
            ExpressionKind::Name(name) => self.variable(name, true),
            _ => recurse(|| self.compound(expression)),
        }
    }

    /// The requests for which `expression` is truthy.
    pub fn condition(&mut self, expression: &Expression) -> Set {
        let values = self.evaluate(expression);
        self.truth(&values)
    }

    /// Evaluates `expressions` in order, and comes back to the line of `whole`.
    fn operands(&mut self, whole: &Expression, expressions: &[Expression]) -> Vec<Values> {
        let values = expressions.iter().map(|it| self.evaluate(it)).collect();
        self.line = whole.line;
        values
    }

    /// The two operands of an operator, or the object and the key of a member.
    fn operand_pair(&mut self, whole: &Expression, [left, right]: &[Expression; 2]) -> [Values; 2] {
        let values = [self.evaluate(left), self.evaluate_after([left], right)];
        self.line = whole.line;
        values
    }

    /// Evaluates `later`, an operand that follows the `earlier` ones. Duktape does not copy an
    /// operand that is a local variable, so it sees what `later` assigns to that variable, against
    /// the standard. The interpreter gives up where that happens.
    pub fn evaluate_after<'e>(
        &mut self,
        earlier: impl IntoIterator<Item = &'e Expression>,
        later: &Expression,
    ) -> Values {
        if matches!(
            later.kind,
            ExpressionKind::Constant(_) | ExpressionKind::Name(_)
        ) {
            return self.evaluate(later);
        }
        let keys = earlier
            .into_iter()
            .filter_map(Expression::resulting_variable);
        let keys = keys.map(|name| Key::Name(name.clone()));
        let mut variables =
            Vec::from_iter(keys.map(|key| (self.scope_of(self.frame.scope, &key), key)));
        variables.retain(|(scope, _)| *scope != self.realm.global);
        let state = |this: &Self| {
            let writes = variables
                .iter()
                .map(|(scope, key)| this.heap.writes(*scope, key));
            Vec::from_iter(writes.map(|writes| (writes.len(), writes.last().cloned())))
        };
        let (before, values) = (state(self), self.evaluate(later));
        match state(self) == before {
            true => values,
            false => self.not_modelled("an expression that reads a variable and then changes it"),
        }
    }

    fn compound(&mut self, whole: &Expression) -> Values {
        match &whole.kind {
            ExpressionKind::Constant(_) | ExpressionKind::Name(_) => self.evaluate(whole),
            ExpressionKind::Unsupported(what, _) => self.not_modelled(*what),
            ExpressionKind::OddString(source) => self
                .unknown_string(
                    "a string with NUL or a character beyond U+FFFF",
                    &[],
                    source,
                )
                .into(),
            ExpressionKind::Regex(regex) => self.new_regex(regex.clone()).into(),
            ExpressionKind::This => match self.frame.this.clone() {
                this if self.frame.is_strict || !this.is_primitive() => this.into(),
                Value::Undefined | Value::Null => Value::Object(self.realm.global).into(),
                _ => self.not_modelled("`this` as a wrapper object"),
            },
            ExpressionKind::Array(elements) => {
                let elements = self.operands(whole, elements);
                self.new_array(elements).into()
            }
            ExpressionKind::Object(members) => {
                let object = self
                    .heap
                    .allocate(Class::Plain, Some(self.realm.object_prototype));
                for (name, value) in members {
                    let values = self.evaluate(value);
                    self.heap
                        .write(object, name.clone().into(), Set::ALL, values);
                }
                Value::Object(object).into()
            }
            ExpressionKind::Function(function) => self.closure(function).into(),
            ExpressionKind::Member(parts) => {
                let parts = self.operand_pair(whole, parts);
                self.pairs(&parts, Self::get)
            }
            ExpressionKind::Call(callee, arguments) => self.evaluate_call(whole, callee, arguments),
            ExpressionKind::New(callee, arguments) => {
                let (callees, arguments) = (self.evaluate(callee), self.operands(whole, arguments));
                self.cases(&callees, |this, callee| this.construct(callee, &arguments))
            }
            ExpressionKind::Unary(UnaryOperator::Delete, operand) => match self.target(operand) {
                Some(Target::Member(parts)) => self.pairs(&parts, Self::delete),
                _ => self.tamper(),
            },
            ExpressionKind::Unary(operator, operand) => {
                let values = match operand.as_name() {
                    Some(name) => self.variable(name, *operator != UnaryOperator::Typeof),
                    None => self.evaluate(operand),
                };
                self.cases(&values, |this, value| this.unary(*operator, value))
            }
            ExpressionKind::Binary(operator, operands) => {
                let operands = self.operand_pair(whole, operands);
                self.operate(*operator, &operands)
            }
            ExpressionKind::Suspect(mistake, inner) => {
                let values = self.evaluate(inner);
                let (entry, truth) = (self.path, self.truth(&values));
                (self.path, self.line) = (self.space.and(entry, truth), whole.line);
                self.observe(Observation::LikelyMistake(*mistake));
                self.path = entry;
                values
            }
            ExpressionKind::And(operands) => self.short_circuit(operands, false),
            ExpressionKind::Or(operands) => self.short_circuit(operands, true),
            ExpressionKind::Conditional(parts) => {
                let [test, yes, no] = &**parts;
                let holds = self.condition(test);
                self.branch(holds, |this, holds| {
                    this.evaluate(if holds { yes } else { no })
                })
            }
            ExpressionKind::Assign(operator, parts) => {
                let [place, value] = &**parts;
                let Some(target) = self.target(place) else {
                    return self.tamper();
                };
                let present = operator.map(|operator| (operator, self.read(&target)));
                let earlier = place.parts().into_iter().chain(operator.map(|_| place));
                let mut values = self.evaluate_after(earlier, value);
                self.line = whole.line;
                if let Some((operator, present)) = present {
                    values = self.operate(operator, &[present, values]);
                }
                self.write(&target, values.clone());
                values
            }
            ExpressionKind::Update {
                by,
                is_prefix,
                target,
            } => {
                let Some(target) = self.target(target) else {
                    return self.tamper();
                };
                let present = self.read(&target);
                let old = self.cases(&present, |this, value| this.number_of(value));
                let step = Value::number((*by).into()).into();
                let new = self.operate(BinaryOperator::Addition, &[old.clone(), step]);
                self.write(&target, new.clone());
                if *is_prefix { new } else { old }
            }
            ExpressionKind::Sequence(parts) => {
                self.operands(whole, parts).pop().unwrap_or_default()
            }
        }
    }

    /// Runs `work` for each pair of a value of the first list and one of the second.
    pub fn pairs(
        &mut self,
        lists: &[Values],
        mut work: impl FnMut(&mut Self, &Value, &Value) -> Values,
    ) -> Values {
        self.combinations(lists, &mut |this, values| match values {
            [left, right] => work(this, left, right),
            _ => Values::new(),
        })
    }

    fn evaluate_call(
        &mut self,
        whole: &Expression,
        callee: &Expression,
        arguments: &[Expression],
    ) -> Values {
        let ExpressionKind::Member(parts) = &callee.kind else {
            let (callees, arguments) = (self.evaluate(callee), self.operands(whole, arguments));
            return self.cases(&callees, |this, callee| {
                this.call(callee, &Value::Undefined, &arguments)
            });
        };
        let parts = self.operand_pair(callee, parts);
        let methods = self.pairs(&parts, Self::get);
        let arguments = self.operands(whole, arguments);
        let receivers = parts.into_iter().next().unwrap_or_default();
        self.pairs(&[receivers, methods], |this, receiver, method| {
            this.call(method, receiver, &arguments)
        })
    }

    /// `&&` and `||`: the first operand whose truth is `stops_at`, or else the last.
    fn short_circuit(&mut self, operands: &[Expression], stops_at: bool) -> Values {
        let (space, entry) = (self.space, self.path);
        let marks = (self.exits.len(), self.run.abandoned.len());
        let mut results = Values::new();
        for (index, operand) in operands.iter().enumerate() {
            let mut stopping = Vec::new();
            for (set, value) in self.evaluate(operand) {
                let stops = match index + 1 == operands.len() {
                    true => set,
                    false => {
                        let truth = self.truth_of(&value);
                        if stops_at {
                            space.and(set, truth)
                        } else {
                            space.minus(set, truth)
                        }
                    }
                };
                results.push((space.and(self.path, stops), value));
                stopping.push(stops);
            }
            self.path = space.minus(self.path, space.any(stopping));
        }
        self.path = match marks == (self.exits.len(), self.run.abandoned.len()) {
            true => entry,
            false => space.any(results.iter().map(|(set, _)| *set)),
        };
        self.merge(results)
    }

    /// The innermost scope that declares `key`, or else the global object.
    pub fn scope_of(&self, mut scope: ObjectId, key: &Key) -> ObjectId {
        while scope != self.realm.global && !self.heap.has(scope, key) {
            scope = self.heap[scope].prototype.unwrap_or(self.realm.global);
        }
        scope
    }

    fn variable(&mut self, name: &Name, must_exist: bool) -> Values {
        let key = Key::Name(name.clone());
        let values = self.lookup(self.scope_of(self.frame.scope, &key), &key);
        if values.iter().all(|(_, value)| *value != Value::Missing) {
            return values;
        }
        self.cases(&values, |this, value| match value {
            Value::Missing if must_exist => this.throw_error(),
            Value::Missing => Value::Undefined.into(),
            value => value.clone().into(),
        })
    }

    fn target<'e>(&mut self, target: &'e Expression) -> Option<Target<'e>> {
        match &target.kind {
            ExpressionKind::Name(name) => Some(Target::Variable(name)),
            ExpressionKind::Member(parts) => Some(Target::Member(self.operand_pair(target, parts))),
            _ => None,
        }
    }

    fn read(&mut self, target: &Target) -> Values {
        match target {
            Target::Variable(name) => self.variable(name, true),
            Target::Member(parts) => self.pairs(parts, Self::get),
        }
    }

    fn write(&mut self, target: &Target, values: Values) {
        match target {
            Target::Variable(name) => {
                let key = Key::Name((*name).clone());
                let scope = self.scope_of(self.frame.scope, &key);
                if self.frame.is_strict && scope == self.realm.global {
                    let exists = self.has_property(scope, &key, true);
                    self.branch(exists, |this, exists| {
                        if exists {
                            Values::new()
                        } else {
                            this.throw_error()
                        }
                    });
                }
                self.put(scope, key, values);
            }
            Target::Member(parts) => {
                _ = self.pairs(parts, |this, object, key| this.set(object, key, &values))
            }
        }
    }

    pub fn assign(&mut self, target: &Expression, values: Values) {
        match self.target(target) {
            Some(target) => self.write(&target, values),
            None => _ = self.tamper(),
        }
    }
}
