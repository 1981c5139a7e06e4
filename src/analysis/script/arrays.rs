//! The methods of `Array.prototype`.

use std::rc::Rc;

use super::heap::{Class, Key};
use super::machine::{Jump, Machine};
use super::value::{ObjectId, Quantity, Value, Values};
use crate::analysis::sets::{Cause, Set, Text, TextStep, shown};

impl Machine<'_> {
    /// An object with `elements` and their `length`.
    pub fn new_list(&mut self, class: Class, elements: Vec<Values>) -> ObjectId {
        let prototype = match class {
            Class::Plain => self.realm.object_prototype,
            _ => self.realm.array_prototype,
        };
        let list = self.heap.allocate(class, Some(prototype));
        self.heap.write(
            list,
            "length".into(),
            Set::ALL,
            Value::index(elements.len()).into(),
        );
        for (index, element) in elements.into_iter().enumerate() {
            self.heap.write(list, index.into(), Set::ALL, element);
        }
        list
    }

    pub fn new_array(&mut self, elements: Vec<Values>) -> Value {
        Value::Object(self.new_list(Class::Array, elements))
    }

    pub fn is_array(&self, value: &Value) -> bool {
        match *value {
            Value::Groups(_) => true,
            Value::Object(object) => {
                object == self.realm.array_prototype
                    || self.heap[object].prototype == Some(self.realm.array_prototype)
            }
            _ => false,
        }
    }

    /// Runs `work` for each length that `array` can have.
    fn with_length(
        &mut self,
        array: ObjectId,
        work: &mut dyn FnMut(&mut Self, usize) -> Values,
    ) -> Values {
        let lengths = self.own_property(array, &"length".into());
        self.cases(&lengths, |this, length| match length.as_index() {
            Some(length) if length < this.run.steps_left => work(this, length),
            Some(_) => this.abandon(Cause::Bound),
            None => this.not_modelled("an array whose length depends on the request"),
        })
    }

    fn element(&mut self, array: ObjectId, index: usize) -> Values {
        self.spend(1);
        let values = self.own_property(array, &index.into());
        self.cases(&values, |this, value| match value {
            Value::Missing => this.not_modelled("an array with holes"),
            value => value.clone().into(),
        })
    }

    /// Runs `work` with the elements, for each length that `array` can have.
    pub fn with_elements(
        &mut self,
        array: ObjectId,
        work: &mut dyn FnMut(&mut Self, Vec<Values>) -> Values,
    ) -> Values {
        self.with_length(array, &mut |this, length| {
            let elements = (0..length)
                .map(|index| this.element(array, index))
                .collect();
            if this.is_idle() {
                Values::new()
            } else {
                work(this, elements)
            }
        })
    }

    pub fn push(&mut self, array: ObjectId, elements: &[Values]) -> Values {
        self.with_length(array, &mut |this, length| {
            for (offset, element) in elements.iter().enumerate() {
                this.put(array, (length + offset).into(), element.clone());
            }
            Value::index(length + elements.len()).into()
        })
    }

    /// Has `change` rearrange the elements, and returns what it does.
    fn rearrange(
        &mut self,
        array: ObjectId,
        change: &dyn Fn(&mut Vec<Values>) -> Option<Values>,
    ) -> Values {
        if self.heap[array].is_frozen || !matches!(self.heap[array].class, Class::Array) {
            return self.not_modelled("changing this list");
        }
        self.with_elements(array, &mut |this, mut elements| {
            let before = elements.len();
            let Some(result) = change(&mut elements) else {
                return this.not_modelled("sorting values that are not constant strings");
            };
            this.heap.write(
                array,
                "length".into(),
                this.path,
                Value::index(elements.len()).into(),
            );
            elements.resize(before.max(elements.len()), Value::Missing.into());
            for (index, element) in elements.into_iter().enumerate() {
                this.heap.write(array, index.into(), this.path, element);
            }
            result
        })
    }

    pub fn array_method(&mut self, name: &str, array: ObjectId, arguments: &[Value]) -> Values {
        match self.heap[array].class.clone() {
            Class::Array => {}
            Class::Plain if ["slice", "indexOf", "join"].contains(&name) => {}
            Class::Fields(text, separator) => {
                return self.fields_method(name, array, (text, separator), arguments);
            }
            Class::UnknownArray(term) => return self.abandon(self.space.reason(term).cause),
            _ => return self.not_modelled(format!("`{name}` on this object")),
        }
        let (whole, nothing) = (Values::from(Value::Object(array)), || {
            Value::Undefined.into()
        });
        match (name, arguments) {
            ("indexOf" | "lastIndexOf", [wanted]) => {
                self.with_elements(array, &mut |this, elements| {
                    let mut places = Vec::from_iter(elements.into_iter().enumerate());
                    if name == "lastIndexOf" {
                        places.reverse();
                    }
                    this.position(wanted, places)
                })
            }
            ("join" | "toString", []) | ("join", [Value::Undefined]) => {
                self.join(array, &Value::string(","))
            }
            ("join", [separator]) if separator.is_string() => self.join(array, separator),
            ("some" | "every" | "forEach" | "map" | "filter" | "reduce", [callback, rest @ ..])
                if rest.len() < 2 =>
            {
                match self.is_callable(callback) {
                    true => self.with_length(array, &mut |this, length| {
                        this.iterate(name, array, length, callback, rest.first())
                    }),
                    false => self.throw_error(),
                }
            }
            ("concat", _) => {
                let result = self.new_list(Class::Array, Vec::new());
                for part in [&Value::Object(array)].into_iter().chain(arguments) {
                    match *part {
                        _ if !self.is_array(part) => self.push(result, &[part.clone().into()]),
                        Value::Object(part) => self.with_elements(part, &mut |this, elements| {
                            this.push(result, &elements)
                        }),
                        _ => self.not_modelled("a copy of the user's groups"),
                    };
                }
                Value::Object(result).into()
            }
            ("slice", _) if arguments.iter().all(|it| it.as_integer().is_some()) => {
                let ends: Vec<_> = arguments.iter().filter_map(Value::as_integer).collect();
                self.with_elements(array, &mut |this, elements| {
                    let end = |index: usize, default| {
                        ends.get(index)
                            .map_or(default, |&it| from_either_end(it, elements.len()))
                    };
                    let part = elements
                        .get(end(0, 0)..end(1, elements.len()))
                        .unwrap_or_default();
                    this.new_array(part.to_vec()).into()
                })
            }
            ("pop", _) => self.rearrange(array, &|all| Some(all.pop().unwrap_or_else(nothing))),
            ("shift", _) => self.rearrange(array, &|all| {
                Some(if all.is_empty() {
                    nothing()
                } else {
                    all.remove(0)
                })
            }),
            ("unshift", _) => self.rearrange(array, &|all| {
                all.splice(..0, arguments.iter().cloned().map(Values::from));
                Some(Value::index(all.len()).into())
            }),
            ("reverse", _) => self.rearrange(array, &|all| {
                all.reverse();
                Some(whole.clone())
            }),
            ("sort", []) => self.rearrange(array, &|all| {
                let text = |values: &Values| match &values[..] {
                    [(_, Value::String(text))] => Some(text.clone()),
                    _ => None,
                };
                all.sort_by_cached_key(text);
                all.iter()
                    .all(|it| text(it).is_some())
                    .then(|| whole.clone())
            }),
            _ => self.not_modelled(format!("this call of `{name}`")),
        }
    }

    /// The index of the first of `places` that is `wanted`, or -1.
    fn position(&mut self, wanted: &Value, places: Vec<(usize, Values)>) -> Values {
        let (space, mut found, mut earlier) = (self.space, Values::new(), Vec::new());
        // One input equals only one of several constants, so earlier places need not be excluded.
        let mut constants = rustc_hash::FxHashSet::default();
        let is_exclusive = matches!(wanted, Value::Text(text) if text.steps.is_empty())
            && (places.iter()).all(|(_, it)| matches!(&it[..], [(_, Value::String(it))] if constants.insert(it.clone())));
        for (index, element) in places {
            let equal = element
                .iter()
                .map(|(set, it)| space.and(*set, self.strictly_equal(wanted, it)));
            let equal = space.any(equal);
            if !is_exclusive {
                earlier = vec![space.any(earlier)];
            }
            let excluded = earlier.first().copied().filter(|_| !is_exclusive);
            found.push((
                space.minus(equal, excluded.unwrap_or(Set::NONE)),
                Value::index(index),
            ));
            earlier.push(equal);
        }
        found.push((space.not(space.any(earlier)), Value::number(-1.0)));
        self.merge(found)
    }

    fn join(&mut self, array: ObjectId, separator: &Value) -> Values {
        self.with_elements(array, &mut |this, elements| {
            let mut joined = Values::from(Value::string(""));
            for (index, element) in elements.iter().enumerate() {
                let strings = this.cases(element, |this, value| match value {
                    Value::Undefined | Value::Null => Value::string("").into(),
                    // An array may hold itself.
                    _ if this.frame.depth > 100 => this.abandon(Cause::Bound),
                    value => {
                        this.frame.depth += 1;
                        let strings = crate::analysis::sets::recurse(|| this.string_of(value));
                        this.frame.depth -= 1;
                        strings
                    }
                });
                if index > 0 {
                    joined = this.pairs(&[joined, separator.clone().into()], Self::concatenate);
                }
                joined = this.pairs(&[joined, strings], Self::concatenate);
            }
            joined
        })
    }

    /// The methods that call a function for each element. `second` is their second argument.
    fn iterate(
        &mut self,
        name: &str,
        array: ObjectId,
        length: usize,
        callback: &Value,
        second: Option<&Value>,
    ) -> Values {
        let (mark, result) = (self.exits.len(), self.new_list(Class::Array, Vec::new()));
        let receiver = second
            .filter(|_| name != "reduce")
            .unwrap_or(&Value::Undefined);
        let mut total = second.cloned().map(Values::from);
        for index in 0..length {
            let element = self.element(array, index);
            let mut passed = vec![
                element.clone(),
                Value::index(index).into(),
                Value::Object(array).into(),
            ];
            if name == "reduce" {
                let Some(so_far) = total.replace(element.clone()) else {
                    continue;
                };
                passed.insert(0, so_far);
            }
            let returned = self.call(callback, receiver, &passed);
            let truth = if ["some", "every", "filter"].contains(&name) {
                self.truth(&returned)
            } else {
                Set::ALL
            };
            match name {
                "every" => self.break_unless(truth),
                "some" => self.break_unless(self.space.not(truth)),
                "map" => _ = self.push(result, &[returned]),
                "filter" => {
                    let kept = std::slice::from_ref(&element);
                    self.branch(truth, |this, keeps| {
                        if keeps {
                            this.push(result, kept)
                        } else {
                            Values::new()
                        }
                    });
                }
                _ => total = Some(returned),
            }
        }
        let finished = self.path;
        self.rejoin(mark, |jump| *jump == Jump::Break(None));
        match name {
            "some" | "every" => self.either(
                finished,
                Value::Boolean(name == "every"),
                Value::Boolean(name == "some"),
            ),
            "map" | "filter" => Value::Object(result).into(),
            "reduce" => total.unwrap_or_else(|| self.throw_error()),
            _ => Value::Undefined.into(),
        }
    }

    /// The methods on what `split` makes of a string that depends on the request.
    fn fields_method(
        &mut self,
        name: &str,
        list: ObjectId,
        (text, separator): (Text, char),
        arguments: &[Value],
    ) -> Values {
        const CHANGED: &str = "a list of parts after it was changed";
        // Reading it ends the analysis if the list was changed before.
        self.own_property(list, &"length".into());
        let part = match (name, arguments) {
            ("pop", _) => text.then(TextStep::LastField(separator)),
            ("shift", _) => text.then(TextStep::Field(separator, 0)),
            ("indexOf", [Value::String(wanted)]) if !wanted.contains(separator) => {
                let [between, escaped] =
                    [&separator.to_string(), &**wanted].map(regex_syntax::escape);
                let regex = format!("(?:^|{between}){escaped}(?:{between}|$)");
                let pattern = self.space.regex(
                    &regex,
                    ["has the part", "does not have the part"],
                    &shown(wanted),
                );
                let has = pattern.and_then(|pattern| text.matches(self.space, pattern));
                let position = self.unknown(
                    "the position of a part",
                    &[&Value::Text(text)],
                    (separator, wanted),
                );
                return match has {
                    Some(has) => self.either(
                        has,
                        Value::count(Quantity::Natural(position), 0),
                        Value::number(-1.0),
                    ),
                    None => self.not_modelled("the position of a part"),
                };
            }
            _ => None,
        };
        let Some(part) = part else {
            return self.not_modelled(format!("`{name}` on the parts of a string"));
        };
        let lost = Value::Unusable(Rc::new(Cause::NotModelled(CHANGED.to_owned())));
        self.heap
            .write(list, Key::from("length"), self.path, lost.into());
        Value::Text(part).into()
    }
}

/// The place that `slice` means by `index`, which counts from the end if it is negative.
pub fn from_either_end(index: i64, length: usize) -> usize {
    let distance = usize::try_from(index.unsigned_abs()).unwrap_or(usize::MAX);
    if index < 0 {
        length.saturating_sub(distance)
    } else {
        distance.min(length)
    }
}
