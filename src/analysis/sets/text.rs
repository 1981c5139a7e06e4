//! Strings that are made from one input, and tests on them as tests on that input.

use std::rc::Rc;

use super::{Alphabet, Containment, Input, Language, Pattern, Set, Space, State, Term, shown};

/// Steps in one text, and characters that one step counts.
const MOST_STEPS: usize = 8;
const LONGEST_CUT: usize = 200;

/// What `\s` matches and `trim` removes in Duktape (`duk_unicode_is_whitespace`).
pub(crate) const SPACES: [(char, char); 11] = [
    ('\t', '\r'),
    (' ', ' '),
    ('\u{a0}', '\u{a0}'),
    ('\u{1680}', '\u{1680}'),
    ('\u{180e}', '\u{180e}'),
    ('\u{2000}', '\u{200a}'),
    ('\u{2028}', '\u{2029}'),
    ('\u{202f}', '\u{202f}'),
    ('\u{205f}', '\u{205f}'),
    ('\u{3000}', '\u{3000}'),
    ('\u{feff}', '\u{feff}'),
];

pub(crate) fn is_space(c: char) -> bool {
    SPACES
        .iter()
        .any(|&(first, last)| (first..=last).contains(&c))
}

/// Whether Duktape has one character for each of Rust's, wherever `text` comes from.
pub(crate) fn is_plain_text(text: &str) -> bool {
    text.is_ascii() && !text.contains('\0')
        || text.chars().all(|c| ('\u{1}'..='\u{ffff}').contains(&c))
}

/// An input, and what was done to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Text {
    pub input: Input,
    pub steps: Rc<[TextStep]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TextStep {
    /// Puts a prefix and a suffix around it.
    Wrap(Rc<str>, Rc<str>),
    /// These count characters.
    Take(usize),
    Skip(usize),
    TakeLast(usize),
    SkipLast(usize),
    LowerCase,
    UpperCase,
    Trim,
    /// The part with that index between separators; empty if there is none.
    Field(char, usize),
    LastField(char),
}

impl From<Input> for Text {
    fn from(input: Input) -> Self {
        Self {
            input,
            steps: Rc::new([]),
        }
    }
}

impl Text {
    /// `None` if that is too much to follow.
    pub fn then(&self, step: TextStep) -> Option<Self> {
        let mut steps = self.steps.to_vec();
        match (steps.last_mut(), step) {
            (_, TextStep::Skip(0) | TextStep::SkipLast(0)) => {}
            (_, TextStep::Wrap(prefix, suffix)) if prefix.is_empty() && suffix.is_empty() => {}
            (Some(TextStep::Wrap(prefix, suffix)), TextStep::Wrap(before, after)) => {
                (*prefix, *suffix) = (
                    format!("{before}{prefix}").into(),
                    format!("{suffix}{after}").into(),
                );
            }
            (
                _,
                TextStep::Take(n)
                | TextStep::Skip(n)
                | TextStep::TakeLast(n)
                | TextStep::SkipLast(n)
                | TextStep::Field(_, n),
            ) if n > LONGEST_CUT => return None,
            (_, step) => steps.push(step),
        }
        (steps.len() <= MOST_STEPS).then(|| Self {
            input: self.input.clone(),
            steps: steps.into(),
        })
    }

    /// The prefix and the suffix, if it is just the input between them.
    pub fn as_wrapped(&self) -> Option<(&str, &str)> {
        match &*self.steps {
            [] => Some(("", "")),
            [TextStep::Wrap(prefix, suffix)] => Some((prefix, suffix)),
            _ => None,
        }
    }

    /// The requests for which it is `value`; `None` if that is not modelled.
    pub fn equals(&self, space: &Space, value: &str) -> Option<Set> {
        let Some((last, earlier)) = self.steps.split_last() else {
            return Some(space.equals(self.input.clone(), value));
        };
        let inner = Self {
            input: self.input.clone(),
            steps: earlier.into(),
        };
        let (text, comparison) = match last {
            TextStep::Wrap(prefix, suffix) => {
                let middle = value
                    .strip_prefix(&**prefix)
                    .and_then(|it| it.strip_suffix(&**suffix));
                return middle.map_or(Some(Set::NONE), |middle| inner.equals(space, middle));
            }
            &TextStep::Take(n) if n == value.chars().count() => (&inner, Containment::StartsWith),
            &TextStep::TakeLast(n) if n == value.chars().count() => (&inner, Containment::EndsWith),
            _ => (self, Containment::Equals),
        };
        text.matches(space, space.holding(comparison, value)?)
    }

    /// The requests for which it matches `pattern`; `None` if that is not modelled.
    pub fn matches(&self, space: &Space, mut pattern: Rc<Pattern>) -> Option<Set> {
        for step in self.steps.iter().rev() {
            pattern = space.pattern(Term::of((step, pattern.term)), || {
                let words = [&pattern.positive, &pattern.negative]
                    .map(|it| format!("({}) {it}", step.words()));
                Some((step.sources(&pattern.language)?.minimal(), words))
            })?;
        }
        Some(space.matches(self.input.clone(), &pattern))
    }
}

impl TextStep {
    fn words(&self) -> String {
        match self {
            Self::Wrap(prefix, suffix) => format!("between {prefix:?} and {suffix:?}"),
            Self::Take(n) => format!("cut to {n} characters"),
            Self::Skip(n) => format!("without its first {n} characters"),
            Self::TakeLast(n) => format!("in its last {n} characters"),
            Self::SkipLast(n) => format!("without its last {n} characters"),
            Self::LowerCase => "in lower case".to_owned(),
            Self::UpperCase => "in upper case".to_owned(),
            Self::Trim => "trimmed".to_owned(),
            Self::Field(separator, n) => {
                format!("in part {} by {}", n + 1, shown(&separator.to_string()))
            }
            Self::LastField(separator) => {
                format!("in its last part by {}", shown(&separator.to_string()))
            }
        }
    }

    /// The strings that this step turns into one of `results`.
    fn sources(&self, results: &Language) -> Option<Language> {
        const START: State = Language::START;
        let (alphabet, next) = (results.alphabet(), |state, c| results.step(state, c));
        let accepts = |state| results.is_accepting(state);
        match *self {
            Self::Wrap(ref prefix, ref suffix) => Language::explore(
                alphabet,
                results.run(START, prefix.chars()),
                |&state, c| next(state, c),
                |&state| accepts(results.run(state, suffix.chars())),
            ),
            Self::Take(n) | Self::Skip(n) => {
                let takes = matches!(self, Self::Take(_));
                let step = |&(left, state): &(usize, State), c| {
                    (
                        left.saturating_sub(1),
                        if (left > 0) == takes {
                            next(state, c)
                        } else {
                            state
                        },
                    )
                };
                Language::explore(alphabet, (n, START), step, |&(_, state)| accepts(state))
            }
            // The states after each of the last n characters' suffixes, the longest first.
            Self::TakeLast(n) => {
                let step = |states: &Vec<State>, c| {
                    let longer = states.iter().skip(usize::from(states.len() > n));
                    longer.map(|&state| next(state, c)).chain([START]).collect()
                };
                Language::explore(alphabet, vec![START], step, |states| {
                    states.first().is_some_and(|&it| accepts(it))
                })
            }
            // Whether it accepted at each of the last n places, the earliest first.
            Self::SkipLast(n) => {
                let step = |(state, earlier): &(State, Vec<bool>), c| {
                    let state = next(*state, c);
                    (
                        state,
                        earlier
                            .iter()
                            .copied()
                            .skip(1)
                            .chain([accepts(state)])
                            .collect(),
                    )
                };
                let start = (START, vec![accepts(START); n + 1]);
                Language::explore(alphabet, start, step, |(_, earlier)| {
                    earlier.first() == Some(&true)
                })
            }
            Self::LowerCase | Self::UpperCase if !results.is_ascii_only() => None,
            Self::LowerCase | Self::UpperCase => {
                let irregular = ('\u{80}'..='\u{fb17}').filter(|&c| self.is_irregular(c));
                let alphabet = Alphabet::default().with(('\u{1}'..='\u{7f}').chain(irregular));
                let step = |&state: &State, c| results.run(state, self.converted(c).chars());
                Language::explore(alphabet, START, step, |&state| accepts(state))
            }
            // The state, unless nothing but space was read, and the verdict without trailing space.
            Self::Trim => {
                let step = |&(state, verdict): &(Option<State>, bool), c| match is_space(c) {
                    true => (state.map(|state| next(state, c)), verdict),
                    false => {
                        let state = next(state.unwrap_or(START), c);
                        (Some(state), accepts(state))
                    }
                };
                let alphabet =
                    alphabet.with(SPACES.into_iter().flat_map(|(first, last)| first..=last));
                Language::explore(alphabet, (None, accepts(START)), step, |&(_, verdict)| {
                    verdict
                })
            }
            Self::Field(separator, n) => {
                let step = |&(index, state): &(usize, State), c| match c == separator {
                    true => ((index + 1).min(n + 1), state),
                    false => (index, if index == n { next(state, c) } else { state }),
                };
                Language::explore(
                    alphabet.with([separator]),
                    (0, START),
                    step,
                    |&(_, state)| accepts(state),
                )
            }
            Self::LastField(separator) => {
                let step = |&state: &State, c| {
                    if c == separator {
                        START
                    } else {
                        next(state, c)
                    }
                };
                Language::explore(alphabet.with([separator]), START, step, |&state| {
                    accepts(state)
                })
            }
        }
    }

    /// `c` in the case of this step.
    pub fn converted(&self, c: char) -> String {
        match self {
            Self::UpperCase => c.to_uppercase().collect(),
            _ => c.to_lowercase().collect(),
        }
    }

    /// Whether `c`, which is not ASCII, becomes anything but one such character, as ß becomes SS.
    fn is_irregular(&self, c: char) -> bool {
        let is_odd = |length: usize, first: Option<char>| {
            length > 1 || first.is_some_and(|it| it.is_ascii())
        };
        match self {
            Self::UpperCase => is_odd(c.to_uppercase().len(), c.to_uppercase().next()),
            _ => is_odd(c.to_lowercase().len(), c.to_lowercase().next()),
        }
    }
}
