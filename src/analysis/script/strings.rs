//! The methods of `String.prototype`, and regular expressions at work.

use std::rc::Rc;

use super::arrays::from_either_end;
use super::heap::Class;
use super::machine::{Machine, Observation};
use super::regex::{Captures, Regex};
use super::value::{Quantity, Value, Values};
use crate::analysis::sets::{Cause, Containment, Input, Set, Term, Text, TextStep, is_space};

/// The longest end of a string that `text.length - n` is followed for.
const LONGEST_TAIL: i64 = 64;

/// Characters up to which a regular expression that repeats a group without bound is decided. Each
/// one multiplies the states of the string's automaton.
const LONGEST_REPEATED: usize = 64;

/// A place in a string: so many characters from its start, or from its end.
#[derive(Clone, Copy)]
enum StringPosition {
    Front(usize),
    Back(usize),
}

impl Machine<'_> {
    /// Calls the method `name` of the string `this`.
    pub fn string_method(&mut self, name: &str, this: &Value, arguments: &[Value]) -> Values {
        let first = arguments.first().unwrap_or(&Value::Undefined);
        let rest = arguments.get(1..).unwrap_or_default();
        self.spend(this.as_str().map_or(0, |text| text.len() / 256));
        if let ("split" | "replace", Some((_, regex))) = (name, self.as_regex(first)) {
            self.exhaust_matcher(&regex, this);
        }
        match name {
            "toString" | "valueOf" => this.clone().into(),
            "concat" => arguments.iter().fold(this.clone().into(), |joined, part| {
                let part = self.string_of(part);
                self.pairs(&[joined, part], Self::concatenate)
            }),
            "startsWith" | "endsWith" | "includes" if self.as_regex(first).is_some() => {
                self.throw_error()
            }
            "startsWith" | "endsWith" | "includes" | "indexOf" | "lastIndexOf" => {
                let parts = self.string_of(first);
                self.cases(&parts, |it, part| it.find(name, this, part, rest))
            }
            "match" | "search" => {
                let regexes = match self.as_regex(first) {
                    Some(_) => first.clone().into(),
                    None => self.compile(std::slice::from_ref(first)),
                };
                self.cases(&regexes, |it, regex| it.search(name, this, regex))
            }
            "split" => self.split(this, arguments),
            "replace" => self.replace(this, arguments),
            "toLowerCase" | "toLocaleLowerCase" => {
                self.transform(name, this, TextStep::LowerCase).into()
            }
            "toUpperCase" | "toLocaleUpperCase" => {
                self.transform(name, this, TextStep::UpperCase).into()
            }
            "trim" => self.transform(name, this, TextStep::Trim).into(),
            "slice" | "substring" | "substr" | "charAt" => self.cut(name, this, arguments),
            "charCodeAt" | "localeCompare" => self.unknown_result(name, this, arguments, |term| {
                Value::UnknownNumber(term).into()
            }),
            _ => self.not_modelled(format!("`{name}`")),
        }
    }

    /// What `make` builds on the term for this call, which cannot throw.
    fn unknown_result(
        &mut self,
        name: &str,
        this: &Value,
        arguments: &[Value],
        make: impl FnOnce(Term) -> Values,
    ) -> Values {
        let regexes: Vec<_> = arguments
            .iter()
            .map(|it| self.as_regex(it).map(|(_, regex)| regex))
            .collect();
        let others = arguments
            .iter()
            .zip(&regexes)
            .filter(|(_, regex)| regex.is_none());
        let operands: Vec<_> = [this]
            .into_iter()
            .chain(others.map(|(value, _)| value))
            .collect();
        match operands.iter().all(|it| it.is_primitive()) {
            true => make(self.unknown(&format!("this call of `{name}`"), &operands, regexes)),
            false => self.not_modelled(format!("this call of `{name}`")),
        }
    }

    fn unknown_text(&mut self, name: &str, this: &Value, arguments: &[Value]) -> Values {
        let text = |term| Value::Text(Input::Unknown(term).into()).into();
        self.unknown_result(name, this, arguments, text)
    }

    fn unknown_array(&mut self, term: Term) -> Value {
        Value::Object(
            self.heap
                .allocate(Class::UnknownArray(term), Some(self.realm.array_prototype)),
        )
    }

    fn transform(&mut self, name: &str, this: &Value, step: TextStep) -> Value {
        let known = match this {
            Value::Text(text) => text.then(step).map(Value::Text),
            Value::String(text) if step == TextStep::Trim => {
                Some(Value::string(text.trim_matches(is_space)))
            }
            Value::String(text) if text.is_ascii() => Some(Value::string(String::from_iter(
                text.chars().map(|c| step.converted(c)),
            ))),
            _ => None,
        };
        known.unwrap_or_else(|| self.unknown_string(&format!("this call of `{name}`"), &[this], ()))
    }

    /// The requests for which the string `this` holds the string `part` in that way.
    fn holds(&mut self, this: &Value, comparison: Containment, part: &Value) -> Set {
        if let (Value::Text(text), Containment::Contains, Some(part)) =
            (this, comparison, part.as_str())
            && let Some(contains) = self.joined_groups_contain(text, part)
        {
            return contains;
        }
        let known = match (this, part) {
            (Value::String(text), Value::String(part)) => Some(comparison.holds(text, part).into()),
            (Value::Text(text), Value::String(part)) => {
                if text.steps.is_empty() {
                    self.observe(Observation::Searched(
                        text.input.clone(),
                        comparison,
                        part.clone(),
                    ));
                }
                (self.space.holding(comparison, part))
                    .and_then(|pattern| text.matches(self.space, pattern))
            }
            (Value::Text(text), Value::Text(part)) => self.relation(text, comparison, part),
            // `"start stop".indexOf(verb)`
            (Value::String(text), Value::Text(part)) if text.len() <= 200 => {
                let ends: Vec<_> = text
                    .char_indices()
                    .map(|(at, _)| at)
                    .chain([text.len()])
                    .collect();
                let tails = ends.iter().filter_map(|&at| text.get(at..));
                let beginnings = |tail: &str| {
                    tail.chars().rev().fold(String::new(), |rest, c| {
                        format!("(?:{}{rest})?", regex_syntax::escape(&c.to_string()))
                    })
                };
                let options: Vec<_> = match comparison {
                    Containment::StartsWith => vec![beginnings(text)],
                    Containment::EndsWith => tails.map(regex_syntax::escape).collect(),
                    _ => tails.map(beginnings).collect(),
                };
                let regex = Containment::Equals.anchor(&options.join("|"));
                let pattern = self.space.regex(
                    &regex,
                    ["is a part of", "is no part of"],
                    &format!("{text:?}"),
                );
                pattern.and_then(|pattern| part.matches(self.space, pattern))
            }
            _ => None,
        };
        known.unwrap_or_else(|| {
            self.unknown_test("this search in a string", &[this, part], comparison)
        })
    }

    fn find(&mut self, name: &str, this: &Value, part: &Value, rest: &[Value]) -> Values {
        let from = rest.first().filter(|it| **it != Value::Undefined);
        let is_at_start = from.is_some_and(|it| it.as_index() == Some(0));
        let comparison = match name {
            "startsWith" if from.is_none() || is_at_start => Some(Containment::StartsWith),
            "includes" if from.is_none() || is_at_start => Some(Containment::Contains),
            "endsWith" if from.is_none() => Some(Containment::EndsWith),
            _ => None,
        };
        if let Some(comparison) = comparison {
            let holds = self.holds(this, comparison, part);
            return self.boolean(holds);
        }
        let (absent, from) = (
            Value::number(-1.0),
            from.filter(|_| name != "indexOf" || !is_at_start),
        );
        let tail = from.and_then(|from| tail_length(this, from));
        let natural = |it: &mut Self| {
            Quantity::Natural(it.unknown(
                "the position of a string in another",
                &[this, part],
                (name, tail),
            ))
        };
        match (name, this, part, from) {
            ("indexOf" | "lastIndexOf", Value::String(text), Value::String(part), None) => {
                let found = if name == "indexOf" {
                    text.find(&**part)
                } else {
                    text.rfind(&**part)
                };
                found
                    .map_or(absent, |at| Value::index(characters_before(text, at)))
                    .into()
            }
            ("indexOf", Value::String(text), Value::String(part), Some(from))
                if from.as_integer().is_some() =>
            {
                let start = from.as_index().unwrap_or(0).min(text.chars().count());
                let rest: String = text.chars().skip(start).collect();
                rest.find(&**part)
                    .map_or(absent, |at| {
                        Value::index(start + characters_before(&rest, at))
                    })
                    .into()
            }
            ("indexOf", Value::Text(text), Value::String(part), None) => {
                if text.steps.is_empty() {
                    self.observe(Observation::Searched(
                        text.input.clone(),
                        Containment::Contains,
                        part.clone(),
                    ));
                }
                Value::count(Quantity::FirstIndex(text.clone(), part.clone()), 0).into()
            }
            ("lastIndexOf", Value::Text(text), Value::String(part), None) => {
                Value::count(Quantity::LastIndex(text.clone(), part.clone()), 0).into()
            }
            ("lastIndexOf", ..) if is_at_start => {
                let starts = self.holds(this, Containment::StartsWith, part);
                self.either(starts, Value::index(0), absent)
            }
            ("indexOf", _, Value::String(suffix), Some(_))
                if tail == Some(suffix.chars().count() as i64) =>
            {
                let (ends, position) =
                    (self.holds(this, Containment::EndsWith, part), natural(self));
                self.either(ends, Value::count(position, 0), absent)
            }
            ("indexOf", .., None) => {
                let [starts, contains] = [Containment::StartsWith, Containment::Contains]
                    .map(|it| self.holds(this, it, part));
                let later = Value::count(natural(self), 1);
                self.branch(starts, |it, starts| match starts {
                    true => Value::index(0).into(),
                    false => it.either(contains, later.clone(), absent.clone()),
                })
            }
            _ => {
                let (space, arguments) = (self.space, [std::slice::from_ref(part), rest].concat());
                self.unknown_result(name, this, &arguments, |term| {
                    match name.ends_with("ndexOf") {
                        true => Value::count(Quantity::Natural(term), -1).into(),
                        false => {
                            let holds = space.holds(Input::Unknown(term));
                            vec![
                                (holds, Value::Boolean(true)),
                                (space.not(holds), Value::Boolean(false)),
                            ]
                        }
                    }
                })
            }
        }
    }

    /// Takes the requests off the path for which Duktape's matcher may reach its limit on recursion
    /// with `regex` and the string `this`, which throws. Whether it does is not known.
    fn exhaust_matcher(&mut self, regex: &Regex, this: &Value) {
        let is_safe = match this {
            _ if regex.is_safe_up_to(usize::MAX) => return,
            Value::Text(text) if regex.is_safe_up_to(LONGEST_REPEATED) => {
                self.is_below(&Quantity::Length(text.clone()), LONGEST_REPEATED as i64 + 1)
            }
            _ => this.as_str().map(|it| regex.is_safe_up_to(it.len()).into()),
        };
        self.branch(is_safe.unwrap_or(Set::NONE), |it, is_safe| {
            if is_safe {
                return Values::new();
            }
            let what = match regex.translated {
                Some(_) => format!("when {regex} repeats a group too often for Duktape"),
                None => format!("the regular expression {regex}"),
            };
            let throws = it.unknown_test(&what, &[this], "throws");
            it.branch(throws, |it, throws| match throws {
                true => it.throw_error(),
                false => Values::new(),
            })
        });
    }

    /// The requests for which `regex` finds a match in the string `this`, or at its start.
    fn matches(&mut self, regex: &Regex, this: &Value, at_start: bool) -> Set {
        if let (Value::Text(text), Some(word), false) = (this, regex.as_word(), at_start)
            && let Some(contains) = self.joined_groups_contain(text, word)
        {
            return contains;
        }
        let is_portable = !(regex.misses_high_characters && self.has_spidermonkey());
        let source = regex.translated.as_ref().filter(|_| is_portable).map(|it| {
            if at_start {
                format!("^(?:{it})")
            } else {
                it.clone()
            }
        });
        let verbs = if at_start {
            ["starts with", "does not start with"]
        } else {
            ["matches", "does not match"]
        };
        let pattern = source.and_then(|it| self.space.regex(&it, verbs, &regex.to_string()));
        let known = pattern.and_then(|pattern| match this {
            Value::Text(text) => text.matches(self.space, pattern),
            _ => Some(pattern.language.contains(this.as_str()?).into()),
        });
        if let (Some(set), Value::Text(text), false) = (known, this, at_start)
            && text.steps.is_empty()
        {
            self.observe(Observation::Matched(
                text.input.clone(),
                regex.to_string().into(),
                set,
            ));
        }
        known.unwrap_or_else(|| {
            self.unknown_test(
                &format!("the regular expression {regex}"),
                &[this],
                at_start,
            )
        })
    }

    /// `regex.test(this)` and `regex.exec(this)`.
    pub fn execute(&mut self, value: &Value, this: &Value, only_tests: bool) -> Values {
        let Some((object, regex)) = self.as_regex(value) else {
            return Values::new();
        };
        if regex.is_global()
            && self.own_property(object, &"lastIndex".into()) != Values::from(Value::index(0))
        {
            return self.abandon(Cause::State);
        }
        self.exhaust_matcher(&regex, this);
        let matches = self.matches(&regex, this, false);
        self.branch(matches, |it, matches| {
            if matches && regex.is_global() {
                let cause =
                    Cause::NotModelled("where a global regular expression goes on".to_owned());
                it.put(
                    object,
                    "lastIndex".into(),
                    Value::Unusable(Rc::new(cause)).into(),
                );
            }
            match matches {
                _ if only_tests => Value::Boolean(matches).into(),
                true => it.captures(&regex, this, false).into(),
                false => Value::Null.into(),
            }
        })
    }

    /// The array for a match that was found, or for all of them.
    fn captures(&mut self, regex: &Regex, this: &Value, lists_all: bool) -> Value {
        let found = this
            .as_str()
            .and_then(|text| Some((text, regex.matches(text)?)));
        let Some((text, found)) = found else {
            let term = self.unknown(
                "what a regular expression captures",
                &[this],
                (regex, lists_all),
            );
            return self.unknown_array(term);
        };
        let first = found.first().cloned().unwrap_or_default();
        let spans = if lists_all {
            found.iter().filter_map(|it| it.first().cloned()).collect()
        } else {
            first.clone()
        };
        let part = |span: Option<_>| {
            span.and_then(|it: std::ops::Range<usize>| text.get(it))
                .map_or(Value::Undefined, Value::string)
                .into()
        };
        let array = self.new_list(Class::Array, spans.into_iter().map(part).collect());
        if let Some(Some(span)) = first.first().filter(|_| !lists_all) {
            self.heap.write(
                array,
                "index".into(),
                Set::ALL,
                Value::index(characters_before(text, span.start)).into(),
            );
            self.heap
                .write(array, "input".into(), Set::ALL, this.clone().into());
        }
        Value::Object(array)
    }

    fn search(&mut self, name: &str, this: &Value, value: &Value) -> Values {
        let Some((object, regex)) = self.as_regex(value) else {
            return Values::new();
        };
        self.exhaust_matcher(&regex, this);
        let matches = self.matches(&regex, this, false);
        if name == "match" && regex.is_global() {
            self.put(object, "lastIndex".into(), Value::index(0).into());
        }
        self.branch(matches, |it, matches| match (name, matches) {
            ("match", true) => it.captures(&regex, this, regex.is_global()).into(),
            ("match", false) => Value::Null.into(),
            (_, false) => Value::number(-1.0).into(),
            (_, true) => {
                let (starts, later) = (
                    it.matches(&regex, this, true),
                    it.unknown("the position of a match", &[this], &regex),
                );
                it.either(
                    starts,
                    Value::index(0),
                    Value::count(Quantity::Natural(later), 1),
                )
            }
        })
    }

    fn split(&mut self, this: &Value, arguments: &[Value]) -> Values {
        let strings = |parts: Vec<&str>| {
            parts
                .into_iter()
                .map(|it| Value::string(it).into())
                .collect()
        };
        match (this, arguments) {
            (_, [] | [Value::Undefined]) => self.new_array(vec![this.clone().into()]).into(),
            (Value::String(text), [Value::String(separator)]) => {
                let parts = text
                    .split(&**separator)
                    .filter(|it| !(separator.is_empty() && it.is_empty()));
                self.spend(text.len() / 4);
                self.new_array(strings(parts.collect())).into()
            }
            (Value::Text(text), [Value::String(separator)]) if separator.chars().count() == 1 => {
                let separator = separator.chars().next().unwrap_or_default();
                Value::Object(self.heap.allocate(
                    Class::Fields(text.clone(), separator),
                    Some(self.realm.array_prototype),
                ))
                .into()
            }
            _ => {
                if let (Value::String(text), [pattern]) = (this, arguments)
                    && let Some((_, regex)) = self.as_regex(pattern)
                    && let Some(found) = regex.everywhere().matches(text)
                    && !text.is_empty()
                    && found.iter().all(|it| it.len() == 1)
                {
                    return self.new_array(strings(between(text, &found))).into();
                }
                let mut term = None;
                self.unknown_result("split", this, arguments, |made| {
                    term = Some(made);
                    Values::new()
                });
                term.map(|term| self.unknown_array(term).into())
                    .unwrap_or_default()
            }
        }
    }

    fn replace(&mut self, this: &Value, arguments: &[Value]) -> Values {
        if let Some((object, _)) = arguments
            .first()
            .and_then(|it| self.as_regex(it))
            .filter(|(_, it)| it.is_global())
        {
            self.put(object, "lastIndex".into(), Value::index(0).into());
        }
        let known = match (this, arguments) {
            (Value::String(text), [pattern, Value::String(new)])
                if !new.contains('$') && text.len() * new.len() < 1 << 20 =>
            {
                match self.as_regex(pattern) {
                    Some((_, regex)) => regex
                        .matches(text)
                        .map(|found| between(text, &found).join(new)),
                    None => pattern.as_str().map(|old| text.replacen(old, new, 1)),
                }
            }
            _ => None,
        };
        known.map_or_else(
            || self.unknown_text("replace", this, arguments),
            |text| Value::string(text).into(),
        )
    }

    /// `slice`, `substring`, `substr` and `charAt`.
    fn cut(&mut self, name: &str, this: &Value, arguments: &[Value]) -> Values {
        // Where `text.length - n` is negative, each length is a case of its own.
        let tails = arguments
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, tail_length(this, it)?)));
        if let (Value::Text(text), Some((at, tail))) = (this, tails.max_by_key(|&(_, tail)| tail)) {
            let below: Option<Vec<_>> = (0..=tail)
                .map(|n| self.is_below(&Quantity::Length(text.clone()), n))
                .collect();
            let Some(below) = below else {
                return self.unknown_text(name, this, arguments);
            };
            let short = below.iter().zip(below.iter().skip(1)).zip(0..);
            let mut cases: Vec<_> = short
                .map(|((&a, &b), length)| (self.space.minus(b, a), Some(length)))
                .collect();
            cases.extend(below.last().map(|&short| (self.space.not(short), None)));
            return self.cases(&cases, |it, length| match length {
                None => it.cut_between(name, this, arguments),
                Some(length) => {
                    let mut arguments = arguments.to_vec();
                    arguments
                        .get_mut(at)
                        .into_iter()
                        .for_each(|it| *it = Value::number((length - tail) as f64));
                    it.cut(name, this, &arguments)
                }
            });
        }
        self.cut_between(name, this, arguments)
    }

    fn cut_between(&mut self, name: &str, this: &Value, arguments: &[Value]) -> Values {
        let known = places(name, this, arguments).and_then(|(start, end)| match this {
            Value::Text(text) => cut_text(text, start, end).map(Value::Text),
            _ => {
                let text = this.as_str()?;
                let index = |place| match place {
                    StringPosition::Front(n) => n,
                    StringPosition::Back(0) => usize::MAX,
                    StringPosition::Back(n) => from_either_end(-(n as i64), text.chars().count()),
                };
                Some(Value::string(String::from_iter(
                    text.chars().take(index(end)).skip(index(start)),
                )))
            }
        });
        known.map_or_else(|| self.unknown_text(name, this, arguments), Values::from)
    }
}

/// `n`, if `index` is `this.length - n`.
fn tail_length(this: &Value, index: &Value) -> Option<i64> {
    let (Value::Text(text), Value::Count(count)) = (this, index) else {
        return None;
    };
    let is_length =
        !count.is_negated && matches!(&count.quantity, Quantity::Length(of) if of == text);
    (is_length && (-LONGEST_TAIL..=0).contains(&count.offset)).then_some(-count.offset)
}

/// The part of `this` that a call means. Each `this.length - n` among the arguments is not negative.
fn places(
    name: &str,
    this: &Value,
    arguments: &[Value],
) -> Option<(StringPosition, StringPosition)> {
    let place =
        |value: &Value, counts_back: bool| match (tail_length(this, value), value.as_integer()) {
            (Some(tail), _) => Some(StringPosition::Back(tail as usize)),
            (_, Some(n)) if n < 0 && counts_back => {
                Some(StringPosition::Back(n.unsigned_abs() as usize))
            }
            (_, n) => Some(StringPosition::Front(n?.max(0) as usize)),
        };
    let argument = |index: usize| arguments.get(index).filter(|it| **it != Value::Undefined);
    let counts_back = matches!(name, "slice" | "substr");
    let start = argument(0).map_or(Some(StringPosition::Front(0)), |it| place(it, counts_back))?;
    Some(match (name, start, argument(1)) {
        ("charAt", ..)
            if argument(0)
                .and_then(Value::as_integer)
                .is_some_and(|n| n < 0) =>
        {
            (start, start)
        }
        ("charAt", StringPosition::Front(n), _) => (start, StringPosition::Front(n + 1)),
        ("charAt", StringPosition::Back(n), _) => {
            (start, StringPosition::Back(n.saturating_sub(1)))
        }
        (_, _, None) => (start, StringPosition::Back(0)),
        ("slice", _, Some(end)) => (start, place(end, true)?),
        ("substr", _, Some(length)) => match (start, place(length, false)?) {
            (StringPosition::Front(n), StringPosition::Front(length)) => {
                (start, StringPosition::Front(n + length))
            }
            (StringPosition::Front(0), end) => (start, end),
            (StringPosition::Back(n), StringPosition::Front(length)) if length >= n => {
                (start, StringPosition::Back(0))
            }
            _ => return None,
        },
        (_, _, Some(end)) => match (start, place(end, false)?) {
            (StringPosition::Front(a), StringPosition::Front(b)) => (
                StringPosition::Front(a.min(b)),
                StringPosition::Front(a.max(b)),
            ),
            (StringPosition::Back(a), StringPosition::Back(b)) => (
                StringPosition::Back(a.max(b)),
                StringPosition::Back(a.min(b)),
            ),
            ends @ ((StringPosition::Front(0), _) | (_, StringPosition::Back(0))) => ends,
            _ => return None,
        },
    })
}

fn cut_text(text: &Text, start: StringPosition, end: StringPosition) -> Option<Text> {
    match (start, end) {
        (StringPosition::Front(start), StringPosition::Front(end)) => {
            text.then(TextStep::Take(end))?.then(TextStep::Skip(start))
        }
        (StringPosition::Front(start), StringPosition::Back(end)) => text
            .then(TextStep::Skip(start))?
            .then(TextStep::SkipLast(end)),
        (StringPosition::Back(start), StringPosition::Back(end)) => text
            .then(TextStep::TakeLast(start))?
            .then(TextStep::SkipLast(end)),
        (StringPosition::Back(_), StringPosition::Front(_)) => None,
    }
}

fn characters_before(text: &str, offset: usize) -> usize {
    text.char_indices()
        .take_while(|&(at, _)| at < offset)
        .count()
}

/// The parts of `text` around the matches.
fn between<'t>(text: &'t str, found: &[Captures]) -> Vec<&'t str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for span in found.iter().filter_map(|it| it.first()?.as_ref()) {
        parts.extend(text.get(start..span.start));
        start = span.end;
    }
    parts.extend(text.get(start..));
    parts
}
