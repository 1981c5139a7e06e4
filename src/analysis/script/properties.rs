//! Reading and writing properties.

use super::builtins::{self, Member};
use super::heap::{Class, Key};
use super::machine::{Machine, Observation};
use super::value::{ObjectId, Quantity, Value, Values};
use crate::analysis::sets::{Cause, Input, Set, Text, TextStep};
use crate::authority::rules;

/// Built-in functions that a file may replace with its own, as neither polkitd's own JavaScript nor
/// the generated rule calls them.
const REPLACEABLE: [&str; 5] = ["startsWith", "endsWith", "includes", "repeat", "trim"];

/// The properties that a function may have of its own.
const OF_FUNCTIONS: [&str; 6] = [
    "length",
    "name",
    "fileName",
    "prototype",
    "caller",
    "arguments",
];

impl Machine<'_> {
    /// The property of `object` itself; [`Value::Missing`] where there is none.
    pub fn own_property(&mut self, object: ObjectId, key: &Key) -> Values {
        if self.heap[object].is_stale {
            return self.abandon(Cause::State);
        }
        let written = self.heap.read(self.space, object, key, self.path);
        let written = self.merge(written);
        if !written
            .iter()
            .any(|(_, value)| matches!(value, Value::Missing | Value::Unusable(_)))
        {
            return written;
        }
        self.cases(&written, |this, value| match value {
            Value::Unusable(cause) => this.abandon(Cause::clone(cause)),
            Value::Missing => this.implicit_property(object, key),
            value => value.clone().into(),
        })
    }

    /// The members that the host's engine gives to the built-in `owner`, and Duktape does not.
    fn newer_members(&self, owner: &str) -> impl Iterator<Item = &'static str> + use<> {
        let members = self.has_spidermonkey().then(|| rules::newer_members(owner));
        members.into_iter().flatten()
    }

    /// A property that the object has without any file having written it.
    fn implicit_property(&mut self, object: ObjectId, key: &Key) -> Values {
        match (self.heap[object].class.clone(), key) {
            (Class::Action, _) => self.action_property(key.name()),
            (Class::Subject, _) => self.subject_property(key.name()),
            (Class::BuiltIn(owner), _) => match builtins::member(owner, key.name()) {
                None if self.newer_members(owner).any(|name| name == key.name()) => {
                    let name = format!("{owner}.{key}");
                    let name = name.trim_start_matches("global.");
                    self.abandon(Cause::SpiderMonkey(format!("Duktape has no `{name}`")))
                }
                None => Value::Missing.into(),
                Some(Member::Constant(value)) => value.into(),
                Some(Member::Object(name)) => self
                    .realm
                    .object(name)
                    .map(|it| Value::Object(it).into())
                    .unwrap_or_default(),
                Some(Member::Other) if owner == "global" => self.not_modelled(format!("`{key}`")),
                Some(Member::Other) => self.not_modelled(format!("`{owner}.{key}`")),
            },
            (Class::Function(function, _), Key::Name(name)) => match &**name {
                "length" => Value::index(function.parameters.len()).into(),
                name if OF_FUNCTIONS.contains(&name) => {
                    self.not_modelled(format!("the `{name}` of a function"))
                }
                _ => Value::Missing.into(),
            },
            (Class::Error, _) if ["message", "name", "stack"].contains(&key.name()) => {
                let term = self.varying(Cause::NotModelled("the text of an error".to_owned()), ());
                Value::Text(Input::Unknown(term).into()).into()
            }
            (Class::Error, _) if key.name() == "toString" => {
                Value::Native("Object.prototype", "toString").into()
            }
            (Class::Error, _) => self.not_modelled(format!("the `{key}` of an error")),
            (Class::Fields(text, separator), &Key::Index(index)) => {
                // Reading it ends the analysis if the list was changed.
                self.own_property(object, &"length".into());
                let field = text.then(TextStep::Field(separator, index as usize));
                let lacks = self.is_below(&Quantity::Fields(text, separator), i64::from(index) + 1);
                match field.zip(lacks) {
                    Some((field, lacks)) => self.either(lacks, Value::Missing, Value::Text(field)),
                    None => self.not_modelled("this part of a string"),
                }
            }
            (Class::Fields(text, separator), _) if key.name() == "length" => {
                Value::count(Quantity::Fields(text, separator), 0).into()
            }
            (Class::UnknownArray(term), Key::Index(_)) => {
                let element = Input::Unknown(self.part_of(term, key));
                let exists = Input::Unknown(self.part_of(term, ("has", key)));
                self.either(
                    self.space.holds(exists),
                    Value::Text(element.into()),
                    Value::Undefined,
                )
            }
            (Class::UnknownArray(term), _) if key.name() == "length" => {
                Value::count(Quantity::Natural(self.part_of(term, key)), 0).into()
            }
            (Class::UnknownArray(_), _) if ["index", "input"].contains(&key.name()) => {
                self.not_modelled(format!("the `{key}` of a match"))
            }
            _ => Value::Missing.into(),
        }
    }

    /// The property of `object` or of its prototypes; [`Value::Missing`] where there is none.
    pub fn lookup(&mut self, object: ObjectId, key: &Key) -> Values {
        let own = self.own_property(object, key);
        let prototype = self.heap[object].prototype;
        let Some(prototype) = prototype.filter(|_| own.iter().any(|(_, it)| *it == Value::Missing))
        else {
            return own;
        };
        self.cases(&own, |this, value| match value {
            Value::Missing if key.name() == "__proto__" => Value::Object(prototype).into(),
            Value::Missing => this.lookup(prototype, key),
            value => value.clone().into(),
        })
    }

    /// The requests for which `object` has the property, itself or also by inheritance.
    pub fn has_property(&mut self, object: ObjectId, key: &Key, inherits: bool) -> Set {
        if matches!(
            self.heap[object].class,
            Class::UnknownArray(_) | Class::Error
        ) {
            self.not_modelled("which properties this object has");
        }
        let values = if inherits {
            self.lookup(object, key)
        } else {
            self.own_property(object, key)
        };
        let present = values.iter().filter(|(_, value)| *value != Value::Missing);
        self.space.any(present.map(|(set, _)| *set))
    }

    /// Runs `work` for each key that `key` can be. For a string that depends on the request, those
    /// are the keys of `object` and its prototypes, and `None` stands for all others.
    fn keys(
        &mut self,
        object: ObjectId,
        key: &Value,
        work: &mut dyn FnMut(&mut Self, Option<&Key>) -> Values,
    ) -> Values {
        if let Some(index) = key.as_index() {
            return work(self, Some(&index.into()));
        }
        let strings = self.string_of(key);
        self.cases(&strings, |this, key| match key {
            Value::String(name) => work(this, Some(&name.clone().into())),
            Value::Text(_) if this.heap[object].is_stale => this.abandon(Cause::State),
            Value::Text(text) => {
                let Some(keys) = this.possible_keys(object) else {
                    return this.not_modelled(
                        "a property of this object whose name depends on the request",
                    );
                };
                let cases = this.key_cases(text, keys);
                this.cases(&cases, |this, key| work(this, key.as_ref()))
            }
            _ => Values::new(),
        })
    }

    /// The keys of `object` and its prototypes, each with whether a file wrote it.
    fn possible_keys(&self, object: ObjectId) -> Option<Vec<(Key, bool)>> {
        let (mut keys, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        for object in std::iter::successors(Some(object), |&it| self.heap[it].prototype) {
            let built_in = match self.heap[object].class {
                Class::Plain | Class::Array => Vec::new(),
                Class::BuiltIn(owner) => (builtins::names(owner).chain(self.newer_members(owner)))
                    .map(Key::from)
                    .collect(),
                _ => return None,
            };
            let written = self.heap[object].keys.iter().map(|key| (key.clone(), true));
            let all = written.chain(built_in.into_iter().map(|key| (key, false)));
            keys.extend(all.filter(|(key, _)| seen.insert(key.clone())));
        }
        Some(keys)
    }

    fn key_cases(&mut self, text: &Text, keys: Vec<(Key, bool)>) -> Vec<(Set, Option<Key>)> {
        let (space, unknowns) = (self.space, self.run.unknowns);
        let case = |(key, is_written): (Key, bool)| {
            let set = match is_written {
                true => {
                    self.strictly_equal(&Value::Text(text.clone()), &Value::string(key.to_string()))
                }
                false => self.text_equals(text, key.name()),
            };
            (set, Some(key))
        };
        let mut cases: Vec<_> = keys.into_iter().map(case).collect();
        // Tests that are not modelled do not exclude one another by themselves.
        if self.run.unknowns > unknowns {
            let mut earlier = Set::NONE;
            for (set, _) in &mut cases {
                (*set, earlier) = (space.minus(*set, earlier), space.or(earlier, *set));
            }
        }
        cases.push((
            space.not(space.any(cases.iter().map(|(set, _)| *set))),
            None,
        ));
        cases
    }

    /// `key in object`, and `hasOwnProperty`.
    pub fn has_key(&mut self, object: ObjectId, key: &Value, inherits: bool) -> Values {
        self.keys(object, key, &mut |this, key| {
            let has = key.map_or(Set::NONE, |key| this.has_property(object, key, inherits));
            this.boolean(has)
        })
    }

    /// `value[key]`
    pub fn get(&mut self, value: &Value, key: &Value) -> Values {
        let object = match (value, key) {
            (Value::Undefined | Value::Null, _) => return self.throw_error(),
            (Value::Groups(groups), Value::GroupIndex(of)) if groups == of => {
                return Value::Text(Input::EachGroup.into()).into();
            }
            (&Value::Object(object), _) => object,
            // A rule finds these in its own tables, and they have only a length and a name.
            (Value::Native("Object.prototype", _), _) => self.realm.function_prototype,
            (Value::Native(..), Value::String(name)) if ["call", "apply"].contains(&&**name) => {
                self.realm.function_prototype
            }
            (Value::Native(_, name), _) => {
                return self.not_modelled(format!("the properties of `{name}`"));
            }
            (_, Value::String(_) | Value::Number(_)) => match self.realm.prototype_of(value) {
                Some(prototype) => prototype,
                None => return self.not_modelled("a position among the user's groups"),
            },
            _ if value.is_primitive() && !value.is_string() => match self.realm.prototype_of(value)
            {
                Some(prototype) => prototype,
                None => return Values::new(),
            },
            _ => return self.not_modelled("an index that depends on the request"),
        };
        self.keys(object, key, &mut |this, key| {
            let Some(key) = key else {
                return Value::Undefined.into();
            };
            if let Some(values) = this.property_of_primitive(value, object, key) {
                return values;
            }
            let values = this.lookup(object, key);
            this.cases(&values, |this, found| match found {
                Value::Missing => {
                    if let Some(owner) = this.parameter_name(object) {
                        this.observe(Observation::NoSuchProperty(owner, key.to_string().into()));
                    }
                    Value::Undefined.into()
                }
                Value::String(_) if this.parameter_name(object) == Some("polkit.Result") => {
                    let earlier = this.run.observed.len();
                    this.observe(Observation::Unreturned(
                        format!("polkit.Result.{key}").into(),
                    ));
                    this.run
                        .results_read
                        .extend(this.run.observed.drain(earlier..));
                    found.clone().into()
                }
                found => found.clone().into(),
            })
        })
    }

    /// A property that a value which is no object of the heap does not take from its `prototype`.
    fn property_of_primitive(
        &mut self,
        value: &Value,
        prototype: ObjectId,
        key: &Key,
    ) -> Option<Values> {
        Some(match (value, key, key.name()) {
            (Value::Object(_), ..) => return None,
            (_, _, "__proto__") => Value::Object(prototype).into(),
            (Value::String(text), _, "length") => Value::index(text.chars().count()).into(),
            (Value::Text(text), _, "length") => {
                Value::count(Quantity::Length(text.clone()), 0).into()
            }
            (&Value::Groups(groups), _, "length") => {
                Value::count(Quantity::Groups(groups), 0).into()
            }
            (Value::Groups(_), Key::Index(_), _) => {
                self.not_modelled("a position among the user's groups")
            }
            (Value::String(_) | Value::Text(_), &Key::Index(index), _) => {
                let found = self.string_method("charAt", value, &[Value::index(index as usize)]);
                self.cases(&found, |this, character| {
                    let exists = this.truth_of(character);
                    this.either(exists, character.clone(), Value::Undefined)
                })
            }
            (&Value::Native(owner, name), _, "length") => match builtins::arity(owner, name) {
                Some(arity) => Value::index(arity).into(),
                None => self.not_modelled("the length of a built-in function"),
            },
            (Value::Native(..), _, "name") => self.not_modelled("the name of a built-in function"),
            _ => return None,
        })
    }

    /// `value[key] = values`
    pub fn set(&mut self, value: &Value, key: &Value, values: &Values) -> Values {
        let object = match *value {
            Value::Undefined | Value::Null => return self.throw_error(),
            Value::Object(object) => object,
            _ if value.is_primitive() => {
                return self.not_modelled("a property of a string or number");
            }
            _ => return self.tamper(),
        };
        let strings = self.string_of(key);
        self.cases(&strings, |this, key| {
            match key {
                Value::String(name) if &**name == "__proto__" => _ = this.tamper(),
                Value::String(name) => this.put(object, name.clone().into(), values.clone()),
                _ if this.heap[object].is_stale => _ = this.abandon(Cause::State),
                _ => _ = this.not_modelled("writing a property whose name depends on the request"),
            }
            Values::new()
        })
    }

    pub fn delete(&mut self, value: &Value, key: &Value) -> Values {
        match *value {
            Value::Object(object) if matches!(self.heap[object].class, Class::Plain) => {
                self.heap[object].is_unordered = true;
                self.set(value, key, &Value::Missing.into());
                Value::Boolean(true).into()
            }
            _ => self.tamper(),
        }
    }

    /// Writes a property, or a variable, for the requests of the path.
    pub fn put(&mut self, object: ObjectId, key: Key, values: Values) {
        if self.is_idle() {
            return;
        }
        let target = &self.heap[object];
        match (&target.class, &key) {
            (Class::Scope, _) => {}
            _ if target.is_stale => return drop(self.abandon(Cause::State)),
            _ if target.is_frozen => return drop(self.not_modelled("writing to a frozen object")),
            (Class::Action | Class::Subject, _) => self.run.altered.push(self.path),
            (Class::BuiltIn("String.prototype"), _) if REPLACEABLE.contains(&key.name()) => {}
            (Class::BuiltIn("Object.prototype"), _) | (Class::BuiltIn(_), Key::Index(_)) => {
                return drop(self.tamper());
            }
            (&Class::BuiltIn(owner), _) => {
                let is_inherited =
                    owner != "global" && builtins::member("Object.prototype", key.name()).is_some();
                if is_inherited || builtins::member(owner, key.name()).is_some() {
                    return drop(self.tamper());
                }
            }
            (Class::Array, &Key::Index(index)) => self.extend_to(object, index as usize + 1),
            (Class::Plain, _) => {
                // Requests that took different ways may have added their keys in different orders.
                let is_partial =
                    |(set, _): &(Set, Values)| self.space.minus(self.path, *set) != Set::NONE;
                let first = self.heap.writes(object, &key).first();
                self.heap[object].is_unordered |= first.is_some_and(is_partial);
            }
            (Class::Regex(_), _) if key.name() == "lastIndex" => {}
            (Class::Array | Class::Function(..), _) if !OF_FUNCTIONS.contains(&key.name()) => {}
            _ => return drop(self.not_modelled(format!("writing `{key}` of this object"))),
        }
        self.heap.write(object, key, self.path, values);
    }

    fn extend_to(&mut self, array: ObjectId, length: usize) {
        let lengths = self.own_property(array, &"length".into());
        self.cases(&lengths, |this, present| {
            if present.as_index().is_some_and(|present| present < length) {
                this.heap.write(
                    array,
                    "length".into(),
                    this.path,
                    Value::index(length).into(),
                );
            }
            Values::new()
        });
    }

    /// The keys that `for...in` may give, in its order; `None` if that is not known.
    pub fn enumerable_keys(&self, object: ObjectId) -> Option<Vec<Key>> {
        let own = &self.heap[object];
        let mut keys = own.keys.clone();
        match own.class {
            Class::Plain => {}
            Class::Array => keys.retain(|key| key.name() != "length"),
            Class::BuiltIn("Object" | "Object.prototype") => {}
            _ => return None,
        }
        keys.sort_by_key(|key| match key {
            Key::Index(index) => *index,
            Key::Name(_) => u32::MAX,
        });
        let names = keys
            .iter()
            .filter(|key| matches!(key, Key::Name(_)))
            .count();
        let inherits = own
            .prototype
            .is_some_and(|it| !self.heap[it].keys.is_empty());
        (!(inherits || own.is_stale || own.is_unordered && names > 0)).then_some(keys)
    }

    /// What a rule calls `object`, if it is one of polkit's.
    pub fn parameter_name(&self, object: ObjectId) -> Option<&'static str> {
        match self.heap[object].class {
            Class::Action => Some("action"),
            Class::Subject => Some("subject"),
            Class::BuiltIn(name @ ("polkit" | "polkit.Result")) => Some(name),
            _ => None,
        }
    }
}
