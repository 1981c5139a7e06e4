//! Calls, and the built-in functions that are not about strings, arrays or polkit.

use std::rc::Rc;

use super::builtins;
use super::heap::Class;
use super::machine::Machine;
use super::regex::Regex;
use super::value::{ObjectId, Value, Values};
use crate::analysis::sets::{Cause, Input, Set, is_plain_text, recurse};

const CLOCK: Cause = Cause::Varying("the clock");

impl Machine<'_> {
    pub fn is_callable(&self, value: &Value) -> bool {
        match *value {
            Value::Native(..) => true,
            Value::Object(object) => {
                self.heap[object].prototype == Some(self.realm.function_prototype)
                    || object == self.realm.function_prototype
            }
            _ => false,
        }
    }

    pub fn call(&mut self, callee: &Value, this: &Value, arguments: &[Values]) -> Values {
        if !self.spend(1) {
            return Values::new();
        }
        let (owner, name) = match *callee {
            _ if !self.is_callable(callee) => return self.throw_error(),
            Value::Native(owner, name) => (owner, name),
            Value::Object(object) => match self.heap[object].class {
                Class::BuiltIn(name) => ("global", name),
                _ => return self.call_closure(object, this, arguments),
            },
            _ => return Values::new(),
        };
        if !builtins::is_modelled(owner, name) {
            return self.not_modelled(format!("`{name}`"));
        }
        // These take their arguments as they are, which spares a case for each combination.
        match (owner, name, this, arguments) {
            ("Function.prototype", "call", _, [receivers, rest @ ..]) => {
                return self.cases(receivers, |it, receiver| {
                    recurse(|| it.call(this, receiver, rest))
                });
            }
            ("Array.prototype", "push", &Value::Object(array), _)
                if matches!(self.heap[array].class, Class::Array) =>
            {
                return self.push(array, arguments);
            }
            ("global", "Array", _, _) if arguments.len() != 1 => {
                return self.new_array(arguments.to_vec()).into();
            }
            ("polkit", "addRule" | "addAdminRule", ..) => {
                return self.add_rule(name, this, arguments);
            }
            _ => {}
        }
        self.combinations(arguments, &mut |it, arguments| {
            it.native(owner, name, this, arguments)
        })
    }

    /// `new callee(arguments)`
    pub fn construct(&mut self, callee: &Value, arguments: &[Values]) -> Values {
        let name = match *callee {
            _ if !self.is_callable(callee) => return self.throw_error(),
            Value::Native("Error", _) => "Error",
            _ => match self.class_of(callee) {
                Some((_, Class::BuiltIn(name))) => name,
                _ => "",
            },
        };
        match (name, arguments) {
            ("Array" | "RegExp" | "Error", _) | ("Object", []) => {
                self.call(callee, &Value::Undefined, arguments)
            }
            ("Date", _) => self.combinations(arguments, &mut |this, arguments| {
                let term = match arguments {
                    [] => this.varying(CLOCK, ()),
                    _ if arguments.iter().all(Value::is_primitive) => {
                        this.unknown("a date", &Vec::from_iter(arguments), ())
                    }
                    _ => return this.not_modelled("a date that is made from an object"),
                };
                Value::Object(
                    this.heap
                        .allocate(Class::Date(term), this.realm.object("Date.prototype")),
                )
                .into()
            }),
            _ => self.not_modelled("`new` with this constructor"),
        }
    }

    pub fn new_regex(&mut self, regex: Rc<Regex>) -> Value {
        let object = self
            .heap
            .allocate(Class::Regex(regex), self.realm.object("RegExp.prototype"));
        self.heap
            .write(object, "lastIndex".into(), Set::ALL, Value::index(0).into());
        Value::Object(object)
    }

    pub fn as_regex(&self, value: &Value) -> Option<(ObjectId, Rc<Regex>)> {
        match self.class_of(value)? {
            (object, Class::Regex(regex)) => Some((object, regex)),
            _ => None,
        }
    }

    fn class_of(&self, value: &Value) -> Option<(ObjectId, Class)> {
        match *value {
            Value::Object(object) => Some((object, self.heap[object].class.clone())),
            _ => None,
        }
    }

    fn native(&mut self, owner: &str, name: &str, this: &Value, arguments: &[Value]) -> Values {
        let first = arguments.first().unwrap_or(&Value::Undefined);
        if let ("Array.prototype", &Value::Groups(groups)) = (owner, this) {
            return self.groups_method(name, groups, arguments);
        }
        let are_primitive = arguments.iter().all(Value::is_primitive);
        let operands = Vec::from_iter(arguments);
        match (owner, name, self.class_of(this), self.class_of(first)) {
            ("polkit" | "action" | "subject", ..) => self.polkit_function(name, this, first),
            ("String.prototype", ..) if this.is_string() => {
                self.string_method(name, this, arguments)
            }
            ("Array.prototype", _, Some((array, _)), _) => {
                self.array_method(name, array, arguments)
            }
            ("RegExp.prototype", "test" | "exec", Some((_, Class::Regex(_))), _) => {
                let strings = self.string_of(first);
                self.cases(&strings, |it, string| {
                    it.execute(this, string, name == "test")
                })
            }
            ("Date.prototype", _, Some((_, Class::Date(term))), _) if arguments.is_empty() => {
                match name {
                    "getTime" | "valueOf" => Value::UnknownNumber(term).into(),
                    _ if name.starts_with("get") => {
                        Value::UnknownNumber(self.part_of(term, name)).into()
                    }
                    "toISOString" if self.space.reason(term).cause != CLOCK => {
                        self.not_modelled("this date")
                    }
                    _ if name.starts_with("to") => {
                        Value::Text(Input::Unknown(self.part_of(term, name)).into()).into()
                    }
                    _ => self.not_modelled("changing a date"),
                }
            }
            ("Number.prototype", "toString", ..) if this.is_number() && arguments.is_empty() => {
                self.string_of(this)
            }
            ("Boolean.prototype", "toString", ..) if matches!(this, Value::Boolean(_)) => {
                self.string_of(this)
            }
            ("Object.prototype", "toString", Some((_, Class::Plain | Class::Error)), _) => {
                self.string_of(this)
            }
            ("Object.prototype", "hasOwnProperty", Some((object, _)), _) => {
                self.has_key(object, first, false)
            }
            ("Object.prototype", "hasOwnProperty", ..)
                if matches!(this, Value::Native("Object.prototype", _)) =>
            {
                let names =
                    ["length", "name"].map(|it| self.strictly_equal(first, &Value::string(it)));
                match first.is_string() || first.is_nullish() {
                    true => self.boolean(self.space.any(names)),
                    false => self.not_modelled("the properties of a built-in function"),
                }
            }
            ("Function.prototype", "apply", ..) => match arguments {
                [receiver, Value::Object(list)] => self
                    .with_elements(*list, &mut |it, elements| {
                        it.call(this, receiver, &elements)
                    }),
                _ => self.not_modelled("`apply` without an array"),
            },
            ("Object", "keys", _, Some((object, _))) => self.keys_of(object),
            ("Object", "keys", ..) if matches!(first, Value::Native(..)) => {
                self.new_array(Vec::new()).into()
            }
            ("Object", "freeze", _, Some((object, Class::Plain | Class::Array)))
                if !self.heap.is_shared(object) =>
            {
                self.heap[object].is_frozen = true;
                first.clone().into()
            }
            ("Object", "create", ..) if arguments == [Value::Null] => {
                Value::Object(self.heap.allocate(Class::Plain, None)).into()
            }
            ("global", "Object", ..) if first.is_nullish() => Value::Object(
                self.heap
                    .allocate(Class::Plain, Some(self.realm.object_prototype)),
            )
            .into(),
            ("global", "Object", ..) if !first.is_primitive() => first.clone().into(),
            ("global", "Array", ..) if !first.is_number() => {
                self.new_array(vec![first.clone().into()]).into()
            }
            ("global", "String", ..) if arguments.is_empty() => Value::string("").into(),
            ("global", "String", ..) => self.string_of(first),
            ("global", "Number", ..) if !arguments.is_empty() => self.number_of(first),
            ("global", "Boolean", ..) => {
                let truth = self.truth_of(first);
                self.boolean(truth)
            }
            ("global", "RegExp", ..) => self.compile(arguments),
            ("global", "Date", ..) if are_primitive => {
                Value::Text(Input::Unknown(self.varying(CLOCK, ())).into()).into()
            }
            ("Error", ..) if are_primitive => {
                Value::Object(self.heap.allocate(Class::Error, None)).into()
            }
            ("Array", "isArray", ..) => Value::Boolean(self.is_array(first)).into(),
            ("Date", "now", ..) => Value::UnknownNumber(self.varying(CLOCK, ())).into(),
            ("Math", "random", ..) => {
                Value::UnknownNumber(self.varying(Cause::Varying("a random number"), ())).into()
            }
            ("Math", ..) | ("global", "parseInt" | "parseFloat", ..) if are_primitive => {
                let unknown =
                    || Value::UnknownNumber(self.unknown(&format!("`{name}`"), &operands, ()));
                calculate(name, arguments)
                    .map_or_else(unknown, Value::number)
                    .into()
            }
            ("global", "isNaN", ..) => {
                let numbers = self.number_of(first);
                self.cases(&numbers, |it, number| {
                    let is_number = match number {
                        Value::Count(_) => Set::ALL,
                        _ => it.strictly_equal(number, number),
                    };
                    it.boolean(it.space.not(is_number))
                })
            }
            ("JSON", "parse", ..) if arguments.len() == 1 => {
                let value = first
                    .as_str()
                    .and_then(|text| serde_json::from_str(text).ok())
                    .and_then(|json| self.value_of_json(&json));
                value.map_or_else(|| self.not_modelled("this JSON"), Values::from)
            }
            ("JSON", "stringify", _, Some((_, Class::Action | Class::Subject)))
            | ("JSON", "stringify", _, None)
                if arguments.len() == 1
                    && !matches!(first, Value::Native(..) | Value::GroupIndex(_)) =>
            {
                let term = self.varying(Cause::NotModelled("`JSON.stringify`".to_owned()), ());
                self.either(
                    (*first == Value::Undefined).into(),
                    Value::Undefined,
                    Value::Text(Input::Unknown(term).into()),
                )
            }
            _ => self.not_modelled(format!("this call of `{name}`")),
        }
    }

    fn keys_of(&mut self, object: ObjectId) -> Values {
        let Some(keys) = self.enumerable_keys(object) else {
            return self.not_modelled("the keys of this object");
        };
        let list = self.new_list(Class::Array, Vec::new());
        for key in keys {
            let has = self.has_property(object, &key, false);
            self.branch(has, |this, has| match has {
                true => this.push(list, &[Value::string(key.to_string()).into()]),
                false => Values::new(),
            });
        }
        Value::Object(list).into()
    }

    /// `RegExp(source, flags)`
    pub fn compile(&mut self, arguments: &[Value]) -> Values {
        let regex = match arguments {
            [] | [Value::Undefined] => Regex::new("", ""),
            [Value::String(source)] | [Value::String(source), Value::Undefined] => {
                Regex::new(source, "")
            }
            [Value::String(source), Value::String(flags)] => Regex::new(source, flags),
            _ => return self.not_modelled("a regular expression that depends on the request"),
        };
        match regex.translated {
            Some(_) => self.new_regex(Rc::new(regex)).into(),
            None => self.not_modelled(format!("the regular expression {regex}")),
        }
    }

    fn value_of_json(&mut self, json: &serde_json::Value) -> Option<Value> {
        use serde_json::Value as Json;
        Some(match json {
            Json::Null => Value::Null,
            Json::Bool(truth) => Value::Boolean(*truth),
            Json::Number(number) => Value::number(i32::try_from(number.as_i64()?).ok()?.into()),
            Json::String(text) => Value::string(is_plain_text(text).then_some(text.as_str())?),
            Json::Array(items) => {
                let items = items
                    .iter()
                    .map(|it| self.value_of_json(it).map(Values::from));
                let items = items.collect::<Option<_>>()?;
                self.new_array(items)
            }
            Json::Object(members) => {
                let object = self
                    .heap
                    .allocate(Class::Plain, Some(self.realm.object_prototype));
                self.heap[object].is_unordered = true;
                for (name, value) in members {
                    let value = self.value_of_json(value).filter(|_| is_plain_text(name))?;
                    self.heap
                        .write(object, name.as_str().into(), Set::ALL, value.into());
                }
                Value::Object(object)
            }
        })
    }
}

/// The usual functions on integers that are constant.
fn calculate(name: &str, arguments: &[Value]) -> Option<f64> {
    if let ("parseInt", [Value::String(text), radix @ ..]) = (name, arguments) {
        let is_decimal =
            radix.iter().all(|it| it.as_index() == Some(10)) && !text.starts_with(['0', '-']);
        return text
            .parse::<i32>()
            .ok()
            .filter(|_| is_decimal)
            .map(f64::from);
    }
    let integers = arguments
        .iter()
        .map(|it| it.as_integer().filter(|_| *it != Value::number(-0.0)));
    let integers: Vec<_> = integers.collect::<Option<_>>()?;
    let result = match (name, &integers[..]) {
        ("min", _) => integers.iter().min().copied(),
        ("max", _) => integers.iter().max().copied(),
        ("abs", [only]) => Some(only.abs()),
        ("floor" | "ceil" | "round", [only]) => Some(*only),
        _ => None,
    };
    result.map(|it| it as f64)
}
