//! JavaScript's regular expressions in the syntax of the regex crate.

use std::cell::OnceCell;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::iter::Peekable;
use std::ops::Range;
use std::str::Chars;

use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

use crate::analysis::sets::{SPACES, is_plain_text};

#[derive(Debug)]
pub struct Regex {
    source: String,
    flags: String,
    /// `None` for one with a look-ahead, a back-reference or the flag `m`, or that is not valid.
    pub translated: Option<String>,
    matcher: OnceCell<Option<PikeVM>>,
}

impl Hash for Regex {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.source, &self.flags).hash(state);
    }
}

impl fmt::Display for Regex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}/{}", self.source, self.flags)
    }
}

/// The byte ranges of a match and of its groups.
pub type Captures = Vec<Option<Range<usize>>>;

impl Regex {
    pub fn new(source: &str, flags: &str) -> Self {
        let is_known = ["", "g", "i", "gi", "ig"].contains(&flags) && is_plain_text(source);
        let translated = is_known
            .then(|| translate(source, flags.contains('i')))
            .flatten();
        Self {
            source: source.to_owned(),
            flags: flags.to_owned(),
            translated: translated.filter(|it| regex_syntax::parse(it).is_ok()),
            matcher: OnceCell::new(),
        }
    }

    /// Its source, if that is a name without any special character or flag.
    pub fn as_word(&self) -> Option<&str> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        (self.flags.is_empty() && self.source.chars().all(is_plain)).then_some(&self.source)
    }

    pub fn is_global(&self) -> bool {
        self.flags.contains('g')
    }

    /// The same with the flag `g`.
    pub fn everywhere(&self) -> Self {
        Self::new(&self.source, &format!("g{}", self.flags.replace('g', "")))
    }

    /// The successive matches in `text`. `None` if they may not be JavaScript's: the engines differ
    /// in what a repeated group captures, and in where they go on after an empty match.
    pub fn matches(&self, text: &str) -> Option<Vec<Captures>> {
        let translated = self.translated.as_ref()?;
        let matcher = self
            .matcher
            .get_or_init(|| PikeVM::new(translated).ok())
            .as_ref()?;
        let mut cache = matcher.create_cache();
        let found = matcher.captures_iter(&mut cache, text);
        let found = found.map(|it| it.iter().map(|span| Some(span?.range())).collect());
        let found: Vec<Captures> = found
            .take(if self.is_global() { usize::MAX } else { 1 })
            .collect();
        let can_be_empty = || {
            regex_syntax::parse(translated).is_ok_and(|it| it.properties().minimum_len() == Some(0))
        };
        let repeats_a_group = [")*", ")+", "){"].iter().any(|it| translated.contains(it));
        let is_doubtful =
            !found.is_empty() && (repeats_a_group || self.is_global() && can_be_empty());
        (!is_doubtful).then_some(found)
    }
}

fn class(ranges: &[(char, char)]) -> ClassUnicode {
    ClassUnicode::new(
        ranges
            .iter()
            .map(|&(first, last)| ClassUnicodeRange::new(first, last)),
    )
}

/// One character, or a class such as `\d`.
enum ClassItem {
    One(char),
    Many(ClassUnicode),
}

impl ClassItem {
    fn into_class(self) -> ClassUnicode {
        match self {
            Self::One(c) => class(&[(c, c)]),
            Self::Many(class) => class,
        }
    }
}

fn translate(source: &str, ignores_case: bool) -> Option<String> {
    if ignores_case && (!source.is_ascii() || source.contains("\\u") || source.contains("\\x")) {
        return None;
    }
    let (mut chars, mut out, mut can_repeat) = (source.chars().peekable(), String::new(), false);
    while let Some(c) = chars.next() {
        let could_repeat = std::mem::replace(&mut can_repeat, false);
        let (item, is_negated) = match c {
            '^' | '$' | '|' | ')' => {
                can_repeat = c == ')';
                out.push(c);
                continue;
            }
            '(' => {
                out.push('(');
                if chars.next_if_eq(&'?').is_some() {
                    out.extend(['?', chars.next_if_eq(&':')?]);
                }
                continue;
            }
            '*' | '+' | '?' | '{' => {
                could_repeat.then(|| out.push(c))?;
                while c == '{' && !out.ends_with('}') {
                    out.push(chars.next_if(|&c| {
                        c.is_ascii_digit() || c == '}' || c == ',' && !out.ends_with('{')
                    })?);
                }
                out.extend(chars.next_if_eq(&'?'));
                continue;
            }
            '\\' if chars.next_if_eq(&'b').is_some() => {
                out.push_str(r"(?-u:\b)");
                continue;
            }
            '\\' => (escape(&mut chars)?, false),
            '.' => (
                ClassItem::Many(class(&[
                    ('\n', '\n'),
                    ('\r', '\r'),
                    ('\u{2028}', '\u{2029}'),
                ])),
                true,
            ),
            '[' => {
                let is_negated = chars.next_if_eq(&'^').is_some();
                (ClassItem::Many(bracket(&mut chars)?), is_negated)
            }
            c => (ClassItem::One(c), false),
        };
        let mut members = item.into_class();
        if ignores_case {
            let has = |c: &char| members.iter().any(|it| (it.start()..=it.end()).contains(c));
            let letters = ('A'..='Z').chain('a'..='z').filter(has);
            let both = letters.flat_map(|c| [c.to_ascii_lowercase(), c.to_ascii_uppercase()]);
            members.union(&class(&both.map(|c| (c, c)).collect::<Vec<_>>()));
        }
        if is_negated {
            members.negate();
        }
        out.push('[');
        for range in members.iter() {
            _ = write!(
                out,
                r"\x{{{:x}}}-\x{{{:x}}}",
                u32::from(range.start()),
                u32::from(range.end())
            );
        }
        out.push_str(if members.ranges().is_empty() {
            "a&&b]"
        } else {
            "]"
        });
        can_repeat = true;
    }
    Some(out)
}

/// What follows a backslash.
fn escape(chars: &mut Peekable<Chars>) -> Option<ClassItem> {
    let letter = chars.next()?;
    let mut members = match letter {
        'd' | 'D' => class(&[('0', '9')]),
        'w' | 'W' => class(&[('0', '9'), ('A', 'Z'), ('_', '_'), ('a', 'z')]),
        's' | 'S' => class(&SPACES),
        'n' => return Some(ClassItem::One('\n')),
        'r' => return Some(ClassItem::One('\r')),
        't' => return Some(ClassItem::One('\t')),
        'x' | 'u' => {
            let digits = if letter == 'x' { 2 } else { 4 };
            let code =
                (0..digits).try_fold(0, |code, _| Some(code * 16 + chars.next()?.to_digit(16)?))?;
            return char::from_u32(code).map(ClassItem::One);
        }
        c => return (c.is_ascii_punctuation() || c == ' ').then_some(ClassItem::One(c)),
    };
    if letter.is_ascii_uppercase() {
        members.negate();
    }
    Some(ClassItem::Many(members))
}

/// The members of a class, up to its closing bracket.
fn bracket(chars: &mut Peekable<Chars>) -> Option<ClassUnicode> {
    let item = |chars: &mut Peekable<Chars>| match chars.next()? {
        '\\' => escape(chars),
        c => Some(ClassItem::One(c)),
    };
    let mut members = ClassUnicode::empty();
    while chars.next_if_eq(&']').is_none() {
        let first = item(chars)?;
        let mut ahead = chars.clone();
        let is_range = matches!(first, ClassItem::One(_))
            && ahead.next() == Some('-')
            && ahead.next() != Some(']');
        members.union(
            &match is_range.then(|| chars.next().and_then(|_| item(chars))) {
                None => first.into_class(),
                Some(last) => match (first, last?) {
                    (ClassItem::One(first), ClassItem::One(last)) if first <= last => {
                        class(&[(first, last)])
                    }
                    _ => return None,
                },
            },
        );
    }
    Some(members)
}
