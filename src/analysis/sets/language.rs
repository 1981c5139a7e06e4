//! Regular languages: the sets of strings that a prefix, a glob or a regular expression accepts.
//!
//! A character is a code point, which is how Duktape reads a string from the system. No string
//! holds NUL, since neither D-Bus nor the C library can pass one.

#![expect(
    clippy::indexing_slicing,
    reason = "states and classes index the tables that they were made for"
)]

use std::cell::OnceCell;
use std::collections::{BTreeSet, VecDeque};
use std::hash::Hash;
use std::rc::Rc;

use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::DFA;
use regex_automata::nfa::thompson;
use regex_automata::util::start;
use regex_syntax::hir::{Class, Hir, HirKind};
use rustc_hash::FxHashMap;

/// States of one automaton, past which a test counts as not modelled.
const MOST_STATES: usize = 3000;

/// The characters that make the most readable examples, best first.
const READABLE: &str = "xabcdefghijklmnopqrstuvwyz1234567890-._/@XABCDEFGHIJKLMNOPQRSTUVWYZ";

/// The characters at which a new class of equally treated characters starts.
#[derive(Clone, Debug)]
pub(crate) struct Alphabet(BTreeSet<char>);

impl Default for Alphabet {
    fn default() -> Self {
        Self(BTreeSet::from(['\u{1}']))
    }
}

impl Alphabet {
    /// Gives each of `chars` a class of its own.
    pub fn with(mut self, chars: impl IntoIterator<Item = char>) -> Self {
        chars.into_iter().for_each(|c| self.split(c, c));
        self
    }

    fn split(&mut self, first: char, last: char) {
        self.0.insert(first.max('\u{1}'));
        self.0.extend((last..=char::MAX).nth(1));
    }

    fn add(&mut self, hir: &Hir) {
        match hir.kind() {
            HirKind::Empty => {}
            HirKind::Literal(bytes) => {
                let text = String::from_utf8_lossy(&bytes.0);
                text.chars().for_each(|c| self.split(c, c));
            }
            HirKind::Class(Class::Unicode(class)) => {
                class.iter().for_each(|it| self.split(it.start(), it.end()));
            }
            HirKind::Class(Class::Bytes(class)) => {
                (class.iter()).for_each(|it| self.split(it.start().into(), it.end().into()));
            }
            HirKind::Look(_) => {
                let word = [('0', '9'), ('A', 'Z'), ('_', '_'), ('a', 'z')];
                word.into_iter().for_each(|(a, b)| self.split(a, b));
            }
            HirKind::Repetition(repetition) => self.add(&repetition.sub),
            HirKind::Capture(capture) => self.add(&capture.sub),
            HirKind::Concat(parts) | HirKind::Alternation(parts) => {
                parts.iter().for_each(|part| self.add(part));
            }
        }
    }
}

/// A state of a [`Language`].
pub(crate) type State = usize;

/// A deterministic automaton. Every constructor returns `None` if it would be too large. It is cheap
/// to clone.
#[derive(Clone, Debug)]
pub(crate) struct Language {
    /// The first character of each class.
    classes: Rc<[char]>,
    /// A row for each state, and a column for each class.
    next: Rc<[u32]>,
    accepting: Rc<[bool]>,
    /// Whether an accepting state can be reached.
    live: Rc<[bool]>,
    /// What all of its strings start with, and what they end with.
    affixes: Rc<OnceCell<[String; 2]>>,
    example: Rc<OnceCell<Option<String>>>,
}

impl Language {
    pub const START: State = 0;

    /// The language of the automaton that the arguments describe. `step` must treat the characters
    /// of one class alike.
    pub fn explore<S: Clone + Eq + Hash>(
        alphabet: Alphabet,
        start: S,
        mut step: impl FnMut(&S, char) -> S,
        mut accepts: impl FnMut(&S) -> bool,
    ) -> Option<Self> {
        let classes = Vec::from_iter(alphabet.0);
        let mut numbers = FxHashMap::from_iter([(start.clone(), 0)]);
        let (mut states, mut next, mut accepting) = (vec![start], Vec::new(), Vec::new());
        while let Some(state) = states.get(accepting.len()).cloned() {
            if states.len() > MOST_STATES {
                return None;
            }
            accepting.push(accepts(&state));
            for &c in &classes {
                next.push(*numbers.entry(step(&state, c)).or_insert_with_key(|new| {
                    states.push(new.clone());
                    states.len() as u32 - 1
                }));
            }
        }
        Some(Self::new(classes, next, accepting))
    }

    fn new(
        classes: impl Into<Rc<[char]>>,
        next: impl Into<Rc<[u32]>>,
        accepting: Vec<bool>,
    ) -> Self {
        let (classes, next) = (classes.into(), next.into());
        let mut live = accepting.clone();
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for (state, row) in next.chunks(classes.len()).enumerate().rev() {
                if !live[state] && row.iter().any(|&to| live[to as usize]) {
                    (live[state], has_grown) = (true, true);
                }
            }
        }
        Self {
            classes,
            next,
            accepting: accepting.into(),
            live: live.into(),
            affixes: Rc::default(),
            example: Rc::default(),
        }
    }

    pub fn everything() -> Self {
        Self::new(vec!['\u{1}'], vec![0], vec![true])
    }

    /// The strings in which `pattern`, in the syntax of the regex crate, finds a match.
    pub fn matching(pattern: &str) -> Option<Self> {
        #[derive(Clone, PartialEq, Eq, Hash)]
        enum Search {
            At(LazyStateID),
            Found,
        }
        let hir = regex_syntax::parse(pattern).ok()?;
        let limited = thompson::Config::new().nfa_size_limit(Some(1 << 20));
        let mut compiler = thompson::Compiler::new();
        let nfa = compiler.configure(limited).build_from_hir(&hir).ok()?;
        // Clearing the cache would renumber the states, so it is made an error.
        let config = DFA::config().minimum_cache_clear_count(Some(0));
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa).ok()?;
        let cache = std::cell::RefCell::new(dfa.create_cache());
        let failed = std::cell::Cell::new(false);
        let start = dfa.start_state(&mut cache.borrow_mut(), &start::Config::new());
        let mut alphabet = Alphabet::default();
        alphabet.add(&hir);
        let step = |state: &Search, c: char| {
            let &Search::At(mut state) = state else {
                return Search::Found;
            };
            for byte in c.encode_utf8(&mut [0; 4]).bytes() {
                match dfa.next_state(&mut cache.borrow_mut(), state, byte) {
                    Ok(next) if next.is_match() => return Search::Found,
                    Ok(next) => state = next,
                    Err(_) => failed.set(true),
                }
            }
            Search::At(state)
        };
        let accepts = |state: &Search| match *state {
            Search::Found => true,
            Search::At(state) => (dfa.next_eoi_state(&mut cache.borrow_mut(), state))
                .inspect_err(|_| failed.set(true))
                .is_ok_and(|end| end.is_match()),
        };
        let language = Self::explore(alphabet, Search::At(start.ok()?), step, accepts)?;
        (!failed.get()).then(|| language.minimal())
    }

    /// Exactly these strings.
    pub fn of<'a>(strings: impl IntoIterator<Item = &'a str>) -> Option<Self> {
        let strings = BTreeSet::from_iter(strings);
        let alphabet = Alphabet::default().with(strings.iter().flat_map(|text| text.chars()));
        let step = |read: &Option<String>, c| {
            let read = format!("{}{c}", read.as_ref()?);
            let next = strings.range(read.as_str()..).next()?;
            next.starts_with(&read).then_some(read)
        };
        let accepts =
            |read: &Option<String>| read.as_deref().is_some_and(|it| strings.contains(it));
        Self::explore(alphabet, Some(String::new()), step, accepts)
    }

    pub fn alphabet(&self) -> Alphabet {
        Alphabet(self.classes.iter().copied().collect())
    }

    /// Whether it treats all characters beyond ASCII alike.
    pub fn is_ascii_only(&self) -> bool {
        let first = self.class_of('\u{80}');
        let mut rows = self.next.chunks(self.classes.len());
        rows.all(|row| row[first..].iter().all(|&to| to == row[first]))
    }

    fn class_of(&self, c: char) -> usize {
        self.classes.partition_point(|&first| first <= c).max(1) - 1
    }

    fn row(&self, state: State) -> &[u32] {
        &self.next[state * self.classes.len()..][..self.classes.len()]
    }

    pub fn step(&self, state: State, c: char) -> State {
        self.row(state)[self.class_of(c)] as State
    }

    pub fn run(&self, state: State, text: impl IntoIterator<Item = char>) -> State {
        text.into_iter().fold(state, |state, c| self.step(state, c))
    }

    pub fn is_accepting(&self, state: State) -> bool {
        self.accepting[state]
    }

    pub fn contains(&self, text: &str) -> bool {
        let step = |state, c| Some(self.step(state, c)).filter(|&next| self.live[next]);
        (text.chars().try_fold(Self::START, step)).is_some_and(|end| self.accepting[end])
    }

    /// The size of its table, in thousands.
    pub fn effort(&self) -> usize {
        self.next.len() / 1000
    }

    pub fn is_empty(&self) -> bool {
        !self.live[Self::START]
    }

    pub fn complement(&self) -> Self {
        let accepting = self.accepting.iter().map(|accepts| !accepts).collect();
        Self::new(self.classes.clone(), self.next.clone(), accepting)
    }

    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let mut alphabet = self.alphabet();
        alphabet.0.extend(other.classes.iter());
        let step = |state: &Option<(State, State)>, c| {
            let (a, b) = (*state)?;
            Some((self.step(a, c), other.step(b, c)))
                .filter(|&(a, b)| self.live[a] && other.live[b])
        };
        let accepts = |state: &Option<_>| {
            state.is_some_and(|(a, b)| self.is_accepting(a) && other.is_accepting(b))
        };
        Self::explore(alphabet, Some((Self::START, Self::START)), step, accepts)
    }

    /// Whether it may share a string with `other`, going only by how their strings start and end.
    pub fn may_overlap(&self, other: &Self) -> bool {
        let ([start, end], [other_start, other_end]) = (self.affixes(), other.affixes());
        (start.starts_with(other_start) || other_start.starts_with(start))
            && (end.ends_with(other_end) || other_end.ends_with(end))
    }

    fn affixes(&self) -> &[String; 2] {
        self.affixes.get_or_init(|| match self.is_empty() {
            true => Default::default(),
            false => [self.common_prefix(), self.common_suffix()],
        })
    }

    /// The one character of `classes`, if they are all the same class and it has no other.
    fn only_character(&self, mut classes: impl Iterator<Item = usize>) -> Option<char> {
        let class = classes.next()?;
        let mut characters = self.characters(class);
        let first = characters.next()?;
        (characters.next().is_none() && classes.all(|it| it == class)).then_some(first)
    }

    fn common_prefix(&self) -> String {
        let (mut state, mut prefix) = (Self::START, String::new());
        loop {
            let row = self.row(state);
            let classes = (0..row.len()).filter(|&class| self.live[row[class] as usize]);
            match self.only_character(classes) {
                Some(c) if !self.accepting[state] => {
                    prefix.push(c);
                    state = self.step(state, c);
                }
                _ => return prefix,
            }
        }
    }

    /// Walks backwards from the accepting states, for as long as only one character leads to them.
    fn common_suffix(&self) -> String {
        const LONGEST: usize = 64;
        let (mut states, mut reversed) = (self.accepting.to_vec(), Vec::new());
        let width = self.classes.len();
        while !states[Self::START] && reversed.len() < LONGEST {
            let arriving = (0..self.next.len()).filter(|&cell| states[self.next[cell] as usize]);
            let Some(c) = self.only_character(arriving.map(|cell| cell % width)) else {
                break;
            };
            reversed.push(c);
            let earlier = (0..states.len()).map(|state| states[self.step(state, c)]);
            states = earlier.collect();
        }
        reversed.into_iter().rev().collect()
    }

    /// Whether it has a string that is in `other`, or if not `is_in`, one that is not.
    pub fn has_string(&self, is_in: bool, other: &Self) -> bool {
        let mut classes = [&self.classes[..], &other.classes[..]].concat();
        classes.sort_unstable();
        classes.dedup();
        let mut open = vec![(Self::START, Self::START)];
        let mut seen = rustc_hash::FxHashSet::from_iter(open.clone());
        while let Some((a, b)) = open.pop() {
            // Past the bound, "yes" is the answer from which nothing is concluded.
            if self.accepting[a] && other.accepting[b] == is_in || seen.len() > MOST_STATES {
                return true;
            }
            for &c in &classes {
                let ours = self.step(a, c);
                if self.live[ours] {
                    let theirs = other.step(b, c);
                    let is_new = (other.live[theirs] || !is_in) && seen.insert((ours, theirs));
                    open.extend(is_new.then_some((ours, theirs)));
                }
            }
        }
        false
    }

    pub fn without(&self, other: &Self) -> Option<Self> {
        self.intersection(&other.complement())
    }

    /// The same language with the fewest states, by Moore's refinement.
    pub fn minimal(self) -> Self {
        let mut blocks: Vec<u32> = self.accepting.iter().map(|&it| it.into()).collect();
        let mut count = 0;
        loop {
            let mut numbers = FxHashMap::default();
            let refine = |state: State| {
                let targets = self.row(state).iter().map(|&to| blocks[to as usize]);
                let fresh = numbers.len() as u32;
                *(numbers.entry((blocks[state], Vec::from_iter(targets)))).or_insert(fresh)
            };
            blocks = (0..blocks.len()).map(refine).collect();
            if std::mem::replace(&mut count, numbers.len()) == count {
                break;
            }
        }
        let (mut next, mut accepting) = (Vec::new(), Vec::new());
        for (state, &block) in blocks.iter().enumerate() {
            if block as usize == accepting.len() {
                accepting.push(self.accepting[state]);
                next.extend(self.row(state).iter().map(|&to| blocks[to as usize]));
            }
        }
        Self::new(self.classes, next, accepting)
    }

    fn characters(&self, class: usize) -> impl Iterator<Item = char> + use<> {
        let end = self.classes.get(class + 1).copied();
        (self.classes[class]..=char::MAX).take_while(move |&c| Some(c) != end)
    }

    /// All its strings, if they are no more than `most`.
    pub fn strings(&self, most: usize) -> Option<Vec<String>> {
        let mut found = Vec::new();
        let mut open = Vec::from_iter((!self.is_empty()).then(|| (Self::START, 0, String::new())));
        while let Some((state, length, read)) = open.pop() {
            for (class, &to) in self.row(state).iter().enumerate().rev() {
                if self.live[to as usize] {
                    let longer = |c| (to as State, length + 1, format!("{read}{c}"));
                    open.extend(self.characters(class).take(most + 1).map(longer));
                }
            }
            found.extend(self.accepting[state].then_some(read));
            // A path longer than the number of states has a loop.
            if found.len() + open.len() > most || length > self.accepting.len() {
                return None;
            }
        }
        Some(found)
    }

    /// A short string of the language: not empty and of ordinary characters, if there is one.
    pub fn example(&self) -> Option<String> {
        self.example.get_or_init(|| self.find_example()).clone()
    }

    fn find_example(&self) -> Option<String> {
        let others = (0..self.classes.len()).filter_map(|class| {
            let printable = self.characters(class).take(200).find(|c| !c.is_control());
            printable.or(self.classes.get(class).copied())
        });
        let all: Vec<char> = READABLE.chars().chain(others).collect();
        let printable: Vec<char> = all.iter().copied().filter(|c| !c.is_control()).collect();
        (self.shortest(&all[..READABLE.len()]))
            .or_else(|| self.shortest(&printable))
            .or_else(|| self.accepting[Self::START].then(String::new))
            .or_else(|| self.shortest(&all))
    }

    /// The shortest string of one or more of `chars`.
    fn shortest(&self, chars: &[char]) -> Option<String> {
        let mut seen = vec![false; self.accepting.len()];
        let mut open = VecDeque::from([(Self::START, String::new())]);
        while let Some((state, read)) = open.pop_front() {
            for &c in chars {
                let next = self.step(state, c);
                if self.accepting[next] {
                    return Some(format!("{read}{c}"));
                }
                if self.live[next] && !std::mem::replace(&mut seen[next], true) {
                    open.push_back((next, format!("{read}{c}")));
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn language(pattern: &str) -> Language {
        Language::matching(pattern).unwrap()
    }

    #[test]
    fn a_pattern_is_searched_for_unless_it_is_anchored() {
        let loose = language(r"app-[a-z]+\.service$");
        let anchored = language(r"^app-[a-z]+\.service$");
        assert!(anchored.without(&loose).unwrap().is_empty());
        let extra = loose.without(&anchored).unwrap().example().unwrap();
        assert_eq!(extra, "xapp-x.service");
    }

    #[test]
    fn a_character_is_a_code_point() {
        let two = language("^..$");
        assert!(two.contains("é😀") && !two.contains("é") && !two.contains("abc"));
    }

    #[test]
    fn a_finite_language_is_listed() {
        let mut verbs = language("^(re)?start$|^stop$").strings(8).unwrap();
        verbs.sort();
        assert_eq!(verbs, ["restart", "start", "stop"]);
        assert_eq!(language("^a+$").strings(8), None);
        assert_eq!(language("^a.$").strings(8), None);
    }

    #[test]
    fn an_example_falls_back_to_odd_strings() {
        assert_eq!(language("^$").example().unwrap(), "");
        assert_eq!(language("^\n$").example().unwrap(), "\n");
        let listed = Language::of(["a", "ab"]).unwrap();
        assert_eq!(language("^ab?$").without(&listed).unwrap().example(), None);
    }

    #[test]
    fn languages_are_told_apart_by_their_ends_only_if_they_share_no_string() {
        let patterns = [
            "^a-.*x$", "^a-b", "^b-", "-y$", "x$", "^(a|b)-", "^a*$", "b", "^$", "^(ab)+$", "bab$",
        ];
        for (a, b) in patterns.iter().flat_map(|a| patterns.map(|b| (a, b))) {
            let (a, b) = (language(a), language(b));
            assert!(a.may_overlap(&b) || !a.has_string(true, &b));
        }
        assert_eq!(language(r"^a-(?s:.*)\.timer$").affixes(), &["a-", ".timer"]);
    }

    #[test]
    fn an_automaton_that_explodes_is_refused() {
        assert!(Language::matching("a.{30}$").is_none());
    }
}
