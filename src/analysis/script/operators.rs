//! Conversions and operators.

use std::rc::Rc;

use super::heap::{Class, Key};
use super::machine::{Machine, Observation};
use super::syntax::{BinaryOperator as Binary, UnaryOperator as Unary};
use super::value::{Count, ObjectId, Quantity, Value, Values, parse_number};
use crate::analysis::sets::{Cause, Containment, Input, Relation, Set, Text, TextStep};

/// Bytes in a string that the interpreter builds.
const LONGEST_STRING: usize = 1 << 20;

impl Machine<'_> {
    /// The requests for which `values` is truthy.
    pub fn truth(&mut self, values: &Values) -> Set {
        let space = self.space;
        space.any(
            values
                .iter()
                .map(|(set, value)| space.and(*set, self.truth_of(value))),
        )
    }

    pub fn truth_of(&mut self, value: &Value) -> Set {
        match value {
            Value::Undefined | Value::Null => Set::NONE,
            Value::Boolean(truth) => (*truth).into(),
            Value::Number(_) => value
                .as_number()
                .is_some_and(|it| it != 0.0 && !it.is_nan())
                .into(),
            Value::String(text) => (!text.is_empty()).into(),
            Value::Text(text) => self.space.not(self.text_equals(text, "")),
            Value::Count(_) => self.space.not(self.strictly_equal(value, &Value::index(0))),
            Value::UnknownNumber(_) => self.unknown_test("the truth of a number", &[value], ()),
            Value::GroupIndex(_) => {
                self.position_of_group();
                Set::NONE
            }
            _ => Set::ALL,
        }
    }

    fn position_of_group(&mut self) -> Values {
        self.not_modelled("a position among the user's groups")
    }

    pub fn primitive_of(&mut self, value: &Value, prefers_number: bool) -> Values {
        let object = match *value {
            Value::Object(object) => object,
            Value::Groups(_) => self.realm.array_prototype,
            Value::Native(..) => self.realm.function_prototype,
            Value::GroupIndex(_) => return self.position_of_group(),
            _ => return value.clone().into(),
        };
        if !self.converts_as_usual(object) {
            return self.not_modelled("an object's own conversion to a string or number");
        }
        let opaque = |this: &mut Self, prefix: &str, what: &str| {
            let term = this.varying(Cause::NotModelled(format!("the text of {what}")), ());
            let text =
                Text::from(Input::Unknown(term)).then(TextStep::Wrap(prefix.into(), "".into()));
            text.map(|text| Value::Text(text).into())
                .unwrap_or_default()
        };
        match (value, self.heap[object].class.clone()) {
            (&Value::Groups(groups), _) => self.groups_method("toString", groups, &[]),
            (Value::Native(..), _) | (_, Class::Function(..)) => {
                opaque(self, "function ", "a function")
            }
            (_, Class::BuiltIn("Object")) => opaque(self, "function ", "a function"),
            (_, Class::Array) => self.array_method("join", object, &[]),
            (_, Class::Plain) if !self.heap[object].is_frozen => {
                Value::string("[object Object]").into()
            }
            (_, Class::BuiltIn("Object.prototype")) => Value::string("[object Object]").into(),
            (_, Class::Action) => opaque(self, "[Action id='", "`action`"),
            (_, Class::Subject) => opaque(self, "[Subject ", "`subject`"),
            (_, Class::Error) => opaque(self, "", "an error"),
            (_, Class::Fields(..)) => opaque(self, "", "a list of parts"),
            (_, Class::Date(term)) if prefers_number => Value::UnknownNumber(term).into(),
            (_, Class::Date(term) | Class::UnknownArray(term)) => {
                Value::Text(Input::Unknown(self.part_of(term, "toString")).into()).into()
            }
            _ => self.not_modelled("this object as a string or number"),
        }
    }

    /// Whether `toString`, `valueOf` and an array's `join` are the built-in ones.
    fn converts_as_usual(&self, object: ObjectId) -> bool {
        let own = &self.heap[object];
        let is_bare = matches!(own.class, Class::Plain) && own.prototype.is_none();
        let overrides = ["toString", "valueOf", "join"]
            .iter()
            .any(|&name| self.heap.has(object, &Key::from(name)));
        !(is_bare || overrides || own.is_stale)
    }

    pub fn string_of(&mut self, value: &Value) -> Values {
        let primitives = self.primitive_of(value, false);
        self.cases(&primitives, |this, value| {
            let text = match value {
                Value::String(_) | Value::Text(_) => return value.clone().into(),
                Value::Undefined => "undefined".to_owned(),
                Value::Null => "null".to_owned(),
                Value::Boolean(truth) => truth.to_string(),
                _ if value.as_number().is_some_and(f64::is_nan) => "NaN".to_owned(),
                _ => match value.as_integer() {
                    Some(integer) => integer.to_string(),
                    None => {
                        return this
                            .unknown_string("a number as a string", &[value], ())
                            .into();
                    }
                },
            };
            Value::string(text).into()
        })
    }

    pub fn number_of(&mut self, value: &Value) -> Values {
        let primitives = self.primitive_of(value, true);
        self.cases(&primitives, |this, value| {
            let known = match value {
                _ if value.is_number() => return value.clone().into(),
                Value::Undefined => Some(f64::NAN),
                Value::Null => Some(0.0),
                Value::Boolean(truth) => Some(u8::from(*truth).into()),
                _ => value.as_str().and_then(parse_number),
            };
            let unknown =
                || Value::UnknownNumber(this.unknown("a string as a number", &[value], ()));
            known.map_or_else(unknown, Value::number).into()
        })
    }

    pub fn unary(&mut self, operator: Unary, value: &Value) -> Values {
        match operator {
            Unary::Void | Unary::Delete => Value::Undefined.into(),
            Unary::LogicalNot => {
                let truth = self.truth_of(value);
                self.either(truth, Value::Boolean(false), Value::Boolean(true))
            }
            Unary::Typeof => Value::string(match value {
                Value::Undefined => "undefined",
                Value::Boolean(_) => "boolean",
                Value::GroupIndex(_) => return self.position_of_group(),
                _ if value.is_string() => "string",
                _ if value.is_number() => "number",
                _ if self.is_callable(value) => "function",
                _ => "object",
            })
            .into(),
            Unary::UnaryPlus => self.number_of(value),
            Unary::UnaryNegation => {
                self.binary(Binary::Multiplication, value, &Value::number(-1.0))
            }
            Unary::BitwiseNot => self.binary(Binary::BitwiseXOR, value, &Value::number(-1.0)),
        }
    }

    pub fn operate(&mut self, operator: Binary, operands: &[Values]) -> Values {
        self.pairs(operands, |this, left, right| {
            this.binary(operator, left, right)
        })
    }

    fn binary(&mut self, operator: Binary, left: &Value, right: &Value) -> Values {
        if matches!(left, Value::GroupIndex(_)) || matches!(right, Value::GroupIndex(_)) {
            return self.position_of_group();
        }
        if operator.is_equality() {
            self.observe_comparison(left, right);
        }
        let equal = |this: &mut Self, set| {
            let is_wanted = matches!(operator, Binary::Equality | Binary::StrictEquality);
            this.either(set, Value::Boolean(is_wanted), Value::Boolean(!is_wanted))
        };
        match operator {
            Binary::StrictEquality | Binary::StrictInequality => {
                let set = self.strictly_equal(left, right);
                equal(self, set)
            }
            Binary::Equality | Binary::Inequality => {
                let set = self.loosely_equal(left, right);
                equal(self, set)
            }
            Binary::In => match *right {
                Value::Object(object) => self.has_key(object, left, true),
                _ if right.is_primitive() => self.throw_error(),
                _ => self.not_modelled("`in` on this value"),
            },
            Binary::Instanceof => match *right {
                Value::Object(class)
                    if matches!(self.heap[class].class, Class::BuiltIn("Array")) =>
                {
                    Value::Boolean(self.is_array(left)).into()
                }
                Value::Object(class)
                    if matches!(self.heap[class].class, Class::BuiltIn("RegExp")) =>
                {
                    Value::Boolean(self.as_regex(left).is_some()).into()
                }
                _ => self.not_modelled("`instanceof`"),
            },
            _ => {
                let primitives =
                    [left, right].map(|it| self.primitive_of(it, operator != Binary::Addition));
                self.pairs(&primitives, |this, left, right| {
                    this.on_primitives(operator, left, right)
                })
            }
        }
    }

    fn observe_comparison(&mut self, left: &Value, right: &Value) {
        for (one, other) in [(left, right), (right, left)] {
            if let (&Value::Object(object), Value::String(text)) = (one, other)
                && let Some(name) = self.parameter_name(object)
            {
                self.observe(Observation::ComparedObject(name, text.clone()));
            }
            if let (Value::Boolean(_), Value::String(word)) = (one, other)
                && ["true", "false"].contains(&&**word)
            {
                self.observe(Observation::ComparedBoolean(word.clone()));
            }
        }
    }

    fn on_primitives(&mut self, operator: Binary, left: &Value, right: &Value) -> Values {
        if operator == Binary::Addition && (left.is_string() || right.is_string()) {
            let strings = [left, right].map(|it| self.string_of(it));
            return self.pairs(&strings, Self::concatenate);
        }
        if operator.is_compare() && left.is_string() && right.is_string() {
            let holds = match left.as_str().zip(right.as_str()) {
                Some((left, right)) => is_ordered(operator, &left, &right).into(),
                None => self.unknown_test("the order of strings", &[left, right], operator),
            };
            return self.boolean(holds);
        }
        let numbers = [left, right].map(|it| self.number_of(it));
        self.pairs(&numbers, |this, left, right| match operator.is_compare() {
            true => {
                let holds = this.compare_numbers(operator, left, right);
                this.boolean(holds)
            }
            false => this.arithmetic(operator, left, right).into(),
        })
    }

    /// Joins two strings.
    pub fn concatenate(&mut self, left: &Value, right: &Value) -> Values {
        let wrapped = match (left, right) {
            (Value::String(left), Value::String(right)) => {
                let length = left.len() + right.len();
                return match length < LONGEST_STRING && self.spend(length / 256) {
                    true => Value::string([&**left, right].concat()).into(),
                    false => self.abandon(Cause::Bound),
                };
            }
            (Value::String(prefix), Value::Text(text)) => {
                text.then(TextStep::Wrap(prefix.clone(), "".into()))
            }
            (Value::Text(text), Value::String(suffix)) => {
                text.then(TextStep::Wrap("".into(), suffix.clone()))
            }
            _ => None,
        };
        let is_short = |text: &Text| match text.steps.last() {
            Some(TextStep::Wrap(prefix, suffix)) => prefix.len() + suffix.len() < 4096,
            _ => true,
        };
        let unknown = || {
            self.unknown_string(
                "a string that is joined from several inputs",
                &[left, right],
                (),
            )
        };
        wrapped
            .filter(is_short)
            .map_or_else(unknown, Value::Text)
            .into()
    }

    fn arithmetic(&mut self, operator: Binary, left: &Value, right: &Value) -> Value {
        let changed = |count: &Count, negates: bool, shift: i64| {
            let offset = (if negates { -count.offset } else { count.offset }) + shift;
            (offset.abs() < 1 << 20).then(|| {
                Value::Count(Rc::new(Count {
                    quantity: count.quantity.clone(),
                    is_negated: count.is_negated != negates,
                    offset,
                }))
            })
        };
        let known = match (
            operator,
            left,
            right,
            left.as_integer().or(right.as_integer()),
        ) {
            (_, Value::Number(_), Value::Number(_), _) => left
                .as_number()
                .zip(right.as_number())
                .and_then(|(a, b)| calculate(operator, a, b))
                .map(Value::number),
            (Binary::Addition, Value::Count(it), _, Some(n))
            | (Binary::Addition, _, Value::Count(it), Some(n)) => changed(it, false, n),
            (Binary::Subtraction, Value::Count(it), _, Some(n)) => changed(it, false, -n),
            (Binary::BitwiseXOR, Value::Count(it), _, Some(-1)) if it.quantity != Quantity::Uid => {
                changed(it, true, -1)
            }
            _ => None,
        };
        known.unwrap_or_else(|| {
            Value::UnknownNumber(self.unknown("this arithmetic", &[left, right], operator))
        })
    }

    pub fn strictly_equal(&mut self, left: &Value, right: &Value) -> Set {
        match (left, right) {
            (Value::Text(text), Value::String(value))
            | (Value::String(value), Value::Text(text)) => {
                if text.steps.is_empty() && !matches!(text.input, Input::Unknown(_)) {
                    let input = if text.input == Input::EachGroup {
                        Input::Groups
                    } else {
                        text.input.clone()
                    };
                    self.observe(Observation::Compared(input, value.clone()));
                }
                self.text_equals(text, value)
            }
            (Value::Text(one), Value::Text(other)) if one != other => {
                match self
                    .relation(one, Containment::Equals, other)
                    .or_else(|| self.relation(other, Containment::Equals, one))
                {
                    Some(set) => set,
                    None => self.unknown_test(
                        "a comparison of two strings that depend on the request",
                        &[left, right],
                        (),
                    ),
                }
            }
            _ if left.is_number() && right.is_number() => {
                let [at_most, at_least] = [Binary::LessEqualThan, Binary::GreaterEqualThan]
                    .map(|it| self.compare_numbers(it, left, right));
                self.space.and(at_most, at_least)
            }
            (Value::GroupIndex(_), _) | (_, Value::GroupIndex(_)) => {
                self.position_of_group();
                Set::NONE
            }
            (Value::Groups(_), Value::Groups(_)) => {
                self.not_modelled("the identity of a list of groups");
                Set::NONE
            }
            _ => (left == right).into(),
        }
    }

    fn loosely_equal(&mut self, left: &Value, right: &Value) -> Set {
        let convert = |this: &mut Self, value: &Value, other: &Value| match value {
            _ if !value.is_primitive() => this.primitive_of(value, false),
            _ if !other.is_primitive() => value.clone().into(),
            _ => this.number_of(value),
        };
        match (left, right) {
            _ if left.is_nullish() || right.is_nullish() => {
                (left.is_nullish() && right.is_nullish()).into()
            }
            _ if left.is_string() && right.is_string()
                || left.is_number() && right.is_number()
                || !left.is_primitive() && !right.is_primitive() =>
            {
                self.strictly_equal(left, right)
            }
            _ => {
                if let (Value::Text(text), other) | (other, Value::Text(text)) = (left, right)
                    && let Some(set) = self.text_equals_number(text, other)
                {
                    return set;
                }
                let converted = [convert(self, left, right), convert(self, right, left)];
                let equal = self.pairs(&converted, |this, left, right| {
                    let set = this.loosely_equal(left, right);
                    this.boolean(set)
                });
                self.truth(&equal)
            }
        }
    }

    /// `text == other` for a constant integer or boolean. Only odd ways to write a number are unknown.
    fn text_equals_number(&mut self, text: &Text, other: &Value) -> Option<Set> {
        let number = match *other {
            Value::Boolean(truth) => truth.into(),
            _ => other.as_integer()?,
        };
        let space = self.space;
        let plain = r"^(0|-?[1-9][0-9]{0,14})$|^[!-*,/:-HJ-~]";
        let is_plain = text.matches(
            space,
            space.regex(
                plain,
                ["is a plain number or none", "is a number written oddly"],
                "",
            )?,
        )?;
        let odd = self.unknown_test(
            "a string as a number",
            &[&Value::Text(text.clone())],
            number,
        );
        Some(space.choose(is_plain, text.equals(space, &number.to_string())?, odd))
    }

    pub fn text_equals(&mut self, text: &Text, value: &str) -> Set {
        let known = text.equals(self.space, value);
        let unknown = || {
            self.unknown_test(
                "this test of a string",
                &[&Value::Text(text.clone())],
                value,
            )
        };
        known.unwrap_or_else(unknown)
    }

    /// The requests in which `text`, a detail, holds `part`, which is made from the user's name or
    /// from another detail.
    pub fn relation(&self, text: &Text, comparison: Containment, part: &Text) -> Option<Set> {
        let (Input::Detail(key), [], Input::User | Input::Detail(_)) =
            (&text.input, &*text.steps, &part.input)
        else {
            return None;
        };
        let (prefix, suffix) = part.as_wrapped().filter(|_| text.input != part.input)?;
        let shape = match comparison {
            Containment::Equals => vec![prefix, suffix],
            Containment::StartsWith => vec![prefix, suffix, ""],
            Containment::EndsWith => vec!["", prefix, suffix],
            Containment::Contains => vec!["", prefix, suffix, ""],
        };
        let relation = Relation {
            detail: key.clone(),
            comparison,
            prefix: prefix.to_owned(),
            other: part.input.clone(),
            suffix: suffix.to_owned(),
        };
        let has_shape = self.space.glob(text.input.clone(), &shape);
        (has_shape != Set::TOO_LARGE).then(|| {
            self.space.and(
                has_shape,
                self.space.holds(Input::Relation(Rc::new(relation))),
            )
        })
    }

    fn compare_numbers(&mut self, operator: Binary, left: &Value, right: &Value) -> Set {
        if let Some((left, right)) = left.as_number().zip(right.as_number()) {
            return is_ordered(operator, &left, &right).into();
        }
        self.run.open_comparisons += 1;
        let known = match (left, right.as_number(), left.as_number(), right) {
            (_, Some(number), ..) | (_, _, Some(number), _) if number.is_nan() => Some(Set::NONE),
            (Value::Count(count), Some(number), ..) => self.compare_count(count, operator, number),
            (_, _, Some(number), Value::Count(count)) => (operator.compare_inverse_operator())
                .and_then(|it| self.compare_count(count, it, number)),
            _ => None,
        };
        known.unwrap_or_else(|| {
            self.unknown_test("this comparison of numbers", &[left, right], operator)
        })
    }

    fn compare_count(&mut self, count: &Count, operator: Binary, number: f64) -> Option<Set> {
        let bound = match operator {
            Binary::LessThan | Binary::GreaterEqualThan => number.ceil(),
            _ => number.floor() + 1.0,
        };
        let bound = bound.clamp(-1e15, 1e15) as i64;
        let below = match count.is_negated {
            false => self.is_below(&count.quantity, bound - count.offset)?,
            true => self
                .space
                .not(self.is_below(&count.quantity, count.offset - bound + 1)?),
        };
        let wants_below = matches!(operator, Binary::LessThan | Binary::LessEqualThan);
        Some(if wants_below {
            below
        } else {
            self.space.not(below)
        })
    }

    /// The requests for which `quantity` is less than `bound`; `None` if that is not modelled.
    pub fn is_below(&mut self, quantity: &Quantity, bound: i64) -> Option<Set> {
        let space = self.space;
        if let (Quantity::FirstIndex(text, part) | Quantity::LastIndex(text, part), 0) =
            (quantity, bound)
            && let Some(contains) = self.joined_groups_contain(text, part)
        {
            return Some(space.not(contains));
        }
        let test = |text: &Text, regex: String, verbs: [&str; 2], object: String| {
            text.matches(space, space.regex(&format!("(?s){regex}"), verbs, &object)?)
        };
        let holding = |text: &Text, comparison, part: &str| {
            text.matches(space, space.holding(comparison, part)?)
        };
        let (last, escape, shown) = (
            bound - 1,
            regex_syntax::escape,
            crate::analysis::sets::shown,
        );
        Some(match quantity {
            Quantity::Uid => space.uid_below(bound),
            Quantity::FirstIndex(..) | Quantity::LastIndex(..) if bound < 0 => Set::NONE,
            Quantity::FirstIndex(text, part) | Quantity::LastIndex(text, part) if bound == 0 => {
                space.not(holding(text, Containment::Contains, part)?)
            }
            _ if bound <= 0 => Set::NONE,
            _ if bound > 500 => return None,
            Quantity::FirstIndex(text, part) => {
                let early = match bound {
                    1 => holding(text, Containment::StartsWith, part)?,
                    _ => test(
                        text,
                        format!("^.{{0,{last}}}{}", escape(part)),
                        ["has", "does not have"],
                        format!("{} before position {bound}", shown(part)),
                    )?,
                };
                space.choose(holding(text, Containment::Contains, part)?, early, Set::ALL)
            }
            Quantity::LastIndex(text, part) => space.not(test(
                text,
                format!("^.{{{bound},}}{}", escape(part)),
                ["has", "does not have"],
                format!("{} from position {bound} on", shown(part)),
            )?),
            Quantity::Length(text) => test(
                text,
                format!("^.{{0,{last}}}$"),
                ["has at most", "has more than"],
                format!("{last} characters"),
            )?,
            Quantity::Fields(text, separator) => {
                let separator = separator.to_string();
                let regex = format!("^(?:.*{}){{{last}}}", escape(&separator));
                space.not(test(
                    text,
                    regex,
                    ["has at least", "has fewer than"],
                    format!("{bound} parts by {}", shown(&separator)),
                )?)
            }
            Quantity::Groups(groups) if bound == 1 && !self.run.is_in_group_loop => {
                space.not(space.for_some_group(*groups))
            }
            Quantity::Groups(_) | Quantity::Natural(_) => return None,
        })
    }
}

fn is_ordered<T: PartialOrd>(operator: Binary, left: &T, right: &T) -> bool {
    match operator {
        Binary::LessThan => left < right,
        Binary::LessEqualThan => left <= right,
        Binary::GreaterThan => left > right,
        _ => left >= right,
    }
}

fn calculate(operator: Binary, left: f64, right: f64) -> Option<f64> {
    // ToInt32
    let [a, b] = [left, right].map(|it| it.trunc().rem_euclid(4_294_967_296.0) as u32 as i32);
    Some(match operator {
        Binary::Addition => left + right,
        Binary::Subtraction => left - right,
        Binary::Multiplication => left * right,
        Binary::Division => left / right,
        Binary::Remainder => left % right,
        Binary::BitwiseAnd => (a & b).into(),
        Binary::BitwiseOR => (a | b).into(),
        Binary::BitwiseXOR => (a ^ b).into(),
        Binary::ShiftLeft => a.wrapping_shl(b as u32).into(),
        Binary::ShiftRight => a.wrapping_shr(b as u32).into(),
        Binary::ShiftRightZeroFill => (a as u32).wrapping_shr(b as u32).into(),
        _ => return None,
    })
}
