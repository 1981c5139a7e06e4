//! JavaScript's regular expressions in the syntax of the regex crate, as Duktape matches them.
//!
//! Only the syntax that `translate` lists is decided. A test generates such expressions and holds
//! them to Duktape.

use std::cell::OnceCell;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::iter::Peekable;
use std::ops::Range;
use std::str::Chars;

use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_syntax::ast::{self, Ast, RepetitionKind, RepetitionRange};
use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

use crate::analysis::sets::{SPACES, is_plain_text};

/// Nested calls that Duktape's matcher is taken to allow; it throws at 10,000.
const DEEPEST_MATCH: usize = 9000;

/// A group that may be repeated more often than this counts as repeated without bound, since the
/// ways to match it can multiply with each round until Duktape throws.
const MOST_ROUNDS: u32 = 8;

/// The largest count in `{n,m}`. Duktape refuses to copy a group more often.
const MOST_COPIES: u32 = 1000;

#[derive(Debug)]
pub struct Regex {
    source: String,
    flags: String,
    /// `None` for one with a look-ahead, a back-reference or the flag `m`, or that is not valid.
    pub translated: Option<String>,
    /// Of `translated`.
    tree: Option<Ast>,
    /// Whether it may have `\D`, `\S` or `\W` in brackets, where Duktape ends them at U+FFFF.
    pub misses_high_characters: bool,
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
            .flatten()
            .filter(|it| regex_syntax::parse(it).is_ok());
        let tree = (translated.as_ref()).and_then(|it| ast::parse::Parser::new().parse(it).ok());
        let tree = tree.filter(|it| Effort::of(it, 0).is_some());
        let has_negated_class = ["\\D", "\\S", "\\W"].iter().any(|it| source.contains(it));
        Self {
            source: source.to_owned(),
            flags: flags.to_owned(),
            misses_high_characters: has_negated_class && source.contains('['),
            translated: translated.filter(|_| tree.is_some()),
            tree,
            matcher: OnceCell::new(),
        }
    }

    /// Whether Duktape's matcher stays within its limit on recursion for every text of at most
    /// `length` characters.
    pub fn is_safe_up_to(&self, length: usize) -> bool {
        let effort = self.tree.as_ref().and_then(|it| Effort::of(it, length));
        effort.is_some_and(|it| it.depth < DEEPEST_MATCH)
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
        let can_be_empty = Effort::of(self.tree.as_ref()?, 0)?.can_be_empty;
        let repeats_a_group = [")*", ")+", "){"].iter().any(|it| translated.contains(it));
        let is_doubtful =
            !found.is_empty() && (repeats_a_group || self.is_global() && can_be_empty);
        (!is_doubtful).then_some(found)
    }
}

/// What a part of an expression takes of Duktape's matcher, which calls itself at each alternative,
/// at each end of a capture, and for each round of a repetition of anything but a fixed sequence.
#[derive(Clone, Copy)]
struct Effort {
    /// A bound on the nested calls.
    depth: usize,
    can_be_empty: bool,
}

impl Effort {
    /// For a text of at most `length` characters. `None` if Duktape may refuse the expression.
    fn of(part: &Ast, length: usize) -> Option<Self> {
        let all = |parts: &[Ast]| -> Option<Vec<Self>> {
            parts.iter().map(|it| Self::of(it, length)).collect()
        };
        let (depth, can_be_empty) = match part {
            Ast::Empty(_) | Ast::Assertion(_) => (0, true),
            Ast::Group(group) => {
                let inner = Self::of(&group.ast, length)?;
                let calls = if group.is_capturing() { 2 } else { 0 };
                (inner.depth.saturating_add(calls), inner.can_be_empty)
            }
            Ast::Concat(concat) => all(&concat.asts)?.iter().fold((0, true), |sum, it| {
                (it.depth.saturating_add(sum.0), sum.1 && it.can_be_empty)
            }),
            Ast::Alternation(alternation) => {
                let options = all(&alternation.asts)?;
                let deepest = options.iter().map(|it| it.depth).max()?;
                let can_be_empty = options.iter().any(|it| it.can_be_empty);
                (deepest.saturating_add(options.len()), can_be_empty)
            }
            Ast::Repetition(repetition) => {
                let (least, most) = match repetition.op.kind {
                    RepetitionKind::ZeroOrOne => (0, Some(1)),
                    RepetitionKind::ZeroOrMore => (0, None),
                    RepetitionKind::OneOrMore => (1, None),
                    RepetitionKind::Range(RepetitionRange::Exactly(n)) => (n, Some(n)),
                    RepetitionKind::Range(RepetitionRange::AtLeast(n)) => (n, None),
                    RepetitionKind::Range(RepetitionRange::Bounded(n, m)) => (n, Some(m)),
                };
                (most.unwrap_or(least) <= MOST_COPIES).then_some(())?;
                let body = Self::of(&repetition.ast, length)?;
                // Duktape does not end a repetition whose round matched nothing.
                let fitting = if body.can_be_empty {
                    usize::MAX
                } else {
                    length.saturating_add(1)
                };
                let most = most.filter(|&it| it <= MOST_ROUNDS);
                let rounds = most.map_or(fitting, |most| fitting.min(most as usize));
                let depth = match body.depth {
                    0 => 1,
                    depth => rounds
                        .saturating_mul(depth.saturating_add(2))
                        .saturating_add(1),
                };
                (depth, least == 0 || body.can_be_empty)
            }
            _ => (0, false),
        };
        Some(Self {
            depth,
            can_be_empty,
        })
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
        // Duktape's tables for `\D`, `\S` and `\W`, which it uses only here, end at U+FFFF.
        '\\' => escape(chars).map(|mut item| {
            if let ClassItem::Many(members) = &mut item {
                members.intersect(&class(&[('\0', '\u{ffff}')]));
            }
            item
        }),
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
