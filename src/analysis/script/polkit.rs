//! `polkit`, `action` and `subject`, as `authority/rules/prelude.js` defines them.

use super::heap::Class;
use super::machine::{AddedRule, Machine, Observation};
use super::value::{ObjectId, Quantity, Value, Values};
use crate::analysis::local;
use crate::analysis::sets::{Cause, Input, Set, Term, Text, TextStep};
use crate::authority::PklaHelper;
use crate::model::Field;

impl Machine<'_> {
    fn text_or(&self, input: Input, absent: Set, otherwise: Value) -> Values {
        self.either(absent, otherwise, Value::Text(input.into()))
    }

    pub fn action_property(&mut self, name: &str) -> Values {
        match name {
            "id" => self
                .run
                .action
                .clone()
                .map_or(Value::Text(Input::Action.into()), Value::String)
                .into(),
            "lookup" => Value::Native("action", "lookup").into(),
            "toString" => Value::Native("action", "toString").into(),
            "constructor" | "__proto__" => self.not_modelled(format!("`action.{name}`")),
            _ => match name.strip_prefix("_detail_").map(Input::detail) {
                Some(detail) => {
                    self.text_or(detail.clone(), self.space.absent(detail), Value::Missing)
                }
                None => Value::Missing.into(),
            },
        }
    }

    pub fn subject_property(&mut self, name: &str) -> Values {
        let (space, version) = (self.space, self.authority.version());
        match name {
            "user" => Value::Text(Input::User.into()).into(),
            "groups" => Value::Groups(Set::ALL).into(),
            "local" => self.boolean(space.holds(Input::Local)),
            "active" => self.boolean(space.holds(Input::Active)),
            "seat" => self.text_or(
                Input::Seat,
                space.not(space.and(space.holds(Input::Local), space.holds(Input::HasSession))),
                Value::Null,
            ),
            "session" => self.text_or(
                Input::SessionId,
                space.not(space.holds(Input::HasSession)),
                Value::Null,
            ),
            "pid" => {
                let reason = self.undetermined(Cause::Varying("the process id"));
                Value::count(
                    Quantity::Natural(
                        self.new_unknown(Term::of("pid").reading_account(false), reason),
                    ),
                    1,
                )
                .into()
            }
            "uid" if version.has_subject_uid() => Value::count(Quantity::Uid, 0).into(),
            "system_unit" if version.has_system_unit() => self.text_or(
                Input::SystemUnit,
                space.absent(Input::SystemUnit),
                Value::Null,
            ),
            "no_new_privileges" if version.has_system_unit() => self.branch(
                space.absent(Input::SystemUnit),
                |this, lacks_unit| match lacks_unit {
                    true => Value::Missing.into(),
                    false => this.boolean(space.holds(Input::NoNewPrivileges)),
                },
            ),
            "isInGroup" => Value::Native("subject", "isInGroup").into(),
            "isInNetGroup" => Value::Native("subject", "isInNetGroup").into(),
            "toString" => Value::Native("subject", "toString").into(),
            "constructor" | "__proto__" => self.not_modelled(format!("`subject.{name}`")),
            _ => Value::Missing.into(),
        }
    }

    pub fn add_rule(&mut self, name: &str, this: &Value, arguments: &[Values]) -> Values {
        let is_polkit = self
            .realm
            .object("polkit")
            .is_some_and(|it| *this == Value::Object(it));
        let Some(added) = self.added.as_mut().filter(|_| is_polkit) else {
            return self.tamper();
        };
        added.push(AddedRule {
            is_admin_rule: name == "addAdminRule",
            function: arguments
                .first()
                .cloned()
                .unwrap_or_else(|| Value::Undefined.into()),
            set: self.path,
            line: self.line,
        });
        Value::Undefined.into()
    }

    /// The other functions of `polkit`, `action` and `subject`.
    pub fn polkit_function(&mut self, name: &str, this: &Value, argument: &Value) -> Values {
        let (owner, subject) = match *this {
            Value::Object(object) => (self.parameter_name(object), object),
            _ => (None, self.realm.global),
        };
        let is_unchanged = |key: &str| !self.heap.has(subject, &key.into());
        match (name, owner, argument) {
            ("log", ..) if argument.is_string() => Value::Undefined.into(),
            ("spawn", _, &Value::Object(argv)) if matches!(self.heap[argv].class, Class::Array) => {
                self.spawn(argv)
            }
            ("spawn", ..) if self.is_array(argument) => {
                self.not_modelled("a command that is made of an input")
            }
            ("log" | "spawn", ..) if !matches!(argument, Value::GroupIndex(_)) => {
                self.throw_error()
            }
            ("toString", Some("action" | "subject"), _) => self.string_of(this),
            ("lookup", Some("action"), _) => {
                let keys = self.string_of(argument);
                self.cases(&keys, |it, key| match key {
                    Value::String(key) => {
                        it.observe(Observation::LookedUp(key.clone()));
                        let found =
                            it.own_property(subject, &format!("_detail_{key}").as_str().into());
                        let defined = |(set, value)| {
                            (
                                set,
                                if value == Value::Missing {
                                    Value::Undefined
                                } else {
                                    value
                                },
                            )
                        };
                        found.into_iter().map(defined).collect()
                    }
                    _ => it.not_modelled("a detail whose key depends on the request"),
                })
            }
            ("isInGroup", Some("subject"), _) if is_unchanged("groups") => {
                let names = self.primitive_of(argument, false);
                self.cases(&names, |it, name| {
                    let is_member = if name.is_nullish() {
                        Set::NONE
                    } else {
                        it.is_member(Set::ALL, name)
                    };
                    it.boolean(is_member)
                })
            }
            ("isInNetGroup", Some("subject"), _) if is_unchanged("user") => match argument {
                Value::String(name) => {
                    self.observe(Observation::Compared(
                        Input::Netgroup(name.clone()),
                        name.clone(),
                    ));
                    self.boolean(self.space.holds(Input::Netgroup(name.clone())))
                }
                Value::Text(_) => {
                    let is_member = self.unknown_test(
                        "a netgroup whose name depends on the request",
                        &[argument, &Value::Groups(Set::ALL)],
                        self.host_files.accounts(),
                    );
                    self.boolean(is_member)
                }
                _ => self.throw_error(),
            },
            _ => self.not_modelled(format!("this call of `{name}`")),
        }
    }

    fn spawn(&mut self, argv: ObjectId) -> Values {
        self.with_elements(argv, &mut |this, elements| {
            let words: Vec<_> = elements
                .iter()
                .map(|it| this.cases(it, Self::string_of))
                .collect();
            this.combinations(&words, &mut Self::run_helper)
        })
    }

    fn run_helper(&mut self, words: &[Value]) -> Values {
        let helper = words
            .first()
            .and_then(Value::as_str)
            .and_then(PklaHelper::named);
        let flag = |word: &str| word.parse::<bool>().ok();
        if let (Some(PklaHelper::AdminIdentities), [_]) = (helper, words)
            && let Ok(output) = self.authority.pkla_administrators()
        {
            return Value::string(output).into();
        }
        if let (
            Some(PklaHelper::CheckAuthorization),
            [
                _,
                user,
                Value::String(local),
                Value::String(active),
                Value::String(action),
            ],
        ) = (helper, words)
            && *user == Value::Text(Text::from(Input::User))
            && let Some((local, active)) = flag(local).zip(flag(active))
        {
            return self.ask_local_authority(action, Field::of(local, active));
        }
        let command: Vec<_> = words
            .iter()
            .map(|word| word.as_str().unwrap_or("..."))
            .collect();
        // The unknown values of a run for all actions are dropped, so it need not read any file.
        let is_kept = self.run.action.is_some() || self.added.is_some();
        let files = is_kept.then(|| {
            self.host_files
                .for_helper(words.iter().flat_map(constant_parts))
        });
        let output = self.varying(Cause::Helper(command.join(" ")), (words, files));
        let fails = self.part_of(output, "fails");
        self.branch(
            self.space.holds(Input::Unknown(fails)),
            |this, fails| match fails {
                true => this.throw_polkit_error(),
                false => Value::Text(Input::Unknown(output).into()).into(),
            },
        )
    }

    /// What pkla-check-authorization prints.
    fn ask_local_authority(&mut self, action: &str, field: Field) -> Values {
        let Ok(authority) = self.authority.local() else {
            return self.not_modelled(".pkla files that cannot be read");
        };
        self.run.has_asked_local = true;
        let space = self.space;
        let answers = local::answers_in(space, authority, action, field);
        let mut output = Values::from(Value::string(""));
        for answer in answers.values().iter().flatten() {
            let set = space.filter(&answers, |it| it.as_ref() == Some(answer));
            self.run
                .local_answers
                .push((space.and(self.path, set), answer.clone()));
            output.push((set, Value::string(format!("{}\n", answer.result))));
        }
        output
            .iter_mut()
            .take(1)
            .for_each(|(set, _)| *set = space.filter(&answers, Option::is_none));
        self.run.unknowns += 1;
        self.merge(output)
    }
}

/// A constant string, or the constants that were joined to one that depends on the request.
fn constant_parts(value: &Value) -> Vec<&str> {
    let Value::Text(text) = value else {
        return Vec::from_iter(value.as_str());
    };
    let parts = text.steps.iter().filter_map(|step| match step {
        TextStep::Wrap(prefix, suffix) => Some([&**prefix, &**suffix]),
        _ => None,
    });
    parts.flatten().collect()
}
