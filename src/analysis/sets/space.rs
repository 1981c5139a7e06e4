//! Sets of requests, and the operations on them.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Language;
use super::edge::Edges;
use super::input::{Cause, Containment, Groups, Input, Pattern, Term, Test, Undetermined, shown};
use super::nodes::{Node, Nodes, Treatment};
use crate::model::{Field, Identity, IdentityKind, Session};

/// A pattern with no more strings than this becomes a list of them, which reads better.
const MOST_LISTED: usize = 32;

/// A set of requests for one action, in the [`Space`] that made it.
///
/// Two sets that are equal as values have the same requests, but not the reverse: only
/// [`Space::example`] and [`Space::is_empty`] tell whether a set has any.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Set(pub(super) Node);

impl Set {
    pub const ALL: Self = Self(Node::TRUE);
    pub const NONE: Self = Self(Node::FALSE);
    /// Stands for a set that is too large to work out. Every question about it is undetermined.
    pub const TOO_LARGE: Self = Self(Node::OVERFLOW);
}

impl From<bool> for Set {
    fn from(all: bool) -> Self {
        if all { Self::ALL } else { Self::NONE }
    }
}

/// All requests that anybody but root can make. Policies that are compared share one.
#[derive(Default)]
pub(crate) struct Space {
    pub(super) nodes: RefCell<Nodes>,
    pub(super) edges: RefCell<Edges>,
    reasons: RefCell<FxHashMap<Term, Undetermined>>,
    patterns: RefCell<FxHashMap<Term, Option<Rc<Pattern>>>>,
    matches: RefCell<FxHashMap<(Input, Term), Set>>,
}

impl Space {
    pub fn choose(&self, set: Set, yes: Set, no: Set) -> Set {
        Set(self.nodes.borrow_mut().choose(set.0, yes.0, no.0))
    }

    pub fn and(&self, a: Set, b: Set) -> Set {
        self.choose(a, b, Set::NONE)
    }

    pub fn or(&self, a: Set, b: Set) -> Set {
        self.choose(a, Set::ALL, b)
    }

    pub fn not(&self, set: Set) -> Set {
        self.choose(set, Set::NONE, Set::ALL)
    }

    pub fn minus(&self, a: Set, b: Set) -> Set {
        self.choose(b, Set::NONE, a)
    }

    /// The union.
    pub fn any(&self, sets: impl IntoIterator<Item = Set>) -> Set {
        by_halves(&Vec::from_iter(sets), &|a, b| self.or(a, b)).unwrap_or(Set::NONE)
    }

    /// The intersection.
    pub fn all(&self, sets: impl IntoIterator<Item = Set>) -> Set {
        by_halves(&Vec::from_iter(sets), &|a, b| self.and(a, b)).unwrap_or(Set::ALL)
    }

    /// Each distinct value of `cases` once, with the union of its sets.
    pub fn gather<T: Clone + Eq + std::hash::Hash>(&self, cases: Vec<(Set, T)>) -> Vec<(Set, T)> {
        let (mut places, mut gathered) = (FxHashMap::default(), Vec::<(Vec<Set>, T)>::new());
        for (set, value) in cases.into_iter().filter(|(set, _)| *set != Set::NONE) {
            let place = *places.entry(value).or_insert_with_key(|value| {
                gathered.push((Vec::new(), value.clone()));
                gathered.len() - 1
            });
            if let Some((sets, _)) = gathered.get_mut(place) {
                sets.push(set);
            }
        }
        gathered
            .into_iter()
            .map(|(sets, value)| (self.any(sets), value))
            .collect()
    }

    pub(super) fn test(&self, input: Input, test: Test) -> Set {
        Set(self.nodes.borrow_mut().test(input, test))
    }

    /// The requests in which `input`, which is yes or no, is yes.
    pub fn holds(&self, input: Input) -> Set {
        self.test(input, Test::Holds)
    }

    pub fn absent(&self, input: Input) -> Set {
        match input.is_optional() {
            true => self.test(input, Test::Equals(None)),
            false => Set::NONE,
        }
    }

    pub fn equals(&self, input: Input, value: &str) -> Set {
        match input {
            _ if !is_possible(&input, value) => Set::NONE,
            Input::Groups => self.holds(Input::Group(value.into())),
            input => self.test(input, Test::Equals(Some(value.into()))),
        }
    }

    pub fn uid_below(&self, bound: i64) -> Set {
        // polkitd passes the uid to rules as a signed number of 32 bits.
        match i32::try_from(bound) {
            Ok(i32::MIN) => Set::NONE,
            Ok(_) => self.test(Input::Uid, Test::Below(bound)),
            Err(_) => Set::from(bound > 0),
        }
    }

    pub fn session(&self, session: Session) -> Set {
        let side = |input, is: bool| self.choose(self.holds(input), is.into(), (!is).into());
        self.and(
            side(
                Input::Local,
                matches!(session, Session::Inactive | Session::Active),
            ),
            side(
                Input::Active,
                matches!(session, Session::Remote | Session::Active),
            ),
        )
    }

    /// The logins for which `field` counts.
    pub fn field(&self, field: Field) -> Set {
        match field {
            Field::Any => self.not(self.holds(Input::Local)),
            Field::Inactive => self.session(Session::Inactive),
            Field::Active => self.session(Session::Active),
        }
    }

    /// The requests of that user, or of the members of that group or netgroup.
    pub fn identity(&self, Identity { kind, name }: &Identity) -> Set {
        match kind {
            IdentityKind::User => self.equals(Input::User, name),
            IdentityKind::Group => self.equals(Input::Groups, name),
            IdentityKind::Netgroup => self.holds(Input::Netgroup(name.as_str().into())),
        }
    }

    pub fn member(&self, groups: &Groups) -> Set {
        match groups {
            Groups::Named(name) => self.equals(Input::Groups, name),
            Groups::Matching(pattern) => self.matches(Input::Groups, pattern),
        }
    }

    /// The pattern that `term` stands for. `make` gives its language and words the first time, or
    /// `None` if the language is too large.
    pub fn pattern(
        &self,
        term: Term,
        make: impl FnOnce() -> Option<(Language, [String; 2])>,
    ) -> Option<Rc<Pattern>> {
        if let Some(known) = self.patterns.borrow().get(&term) {
            return known.clone();
        }
        let pattern = make().map(|(language, [positive, negative])| {
            Rc::new(Pattern {
                term,
                language,
                positive,
                negative,
            })
        });
        self.patterns.borrow_mut().insert(term, pattern.clone());
        pattern
    }

    /// The strings in which `regex`, in the syntax of the regex crate, finds a match. `words` are
    /// the verb and its negation, and `object` follows them.
    pub fn regex(&self, regex: &str, words: [&str; 2], object: &str) -> Option<Rc<Pattern>> {
        self.pattern(Term::of(regex), || {
            let words = words.map(|verb| format!("{verb} {object}").trim_end().to_owned());
            Some((Language::matching(regex)?, words))
        })
    }

    /// The strings that hold `part` in that way.
    pub fn holding(&self, comparison: Containment, part: &str) -> Option<Rc<Pattern>> {
        let regex = comparison.anchor(&regex_syntax::escape(part));
        self.regex(&regex, comparison.words(), &shown(part))
    }

    /// The requests whose `input` is `pieces` with any text between them.
    pub fn glob(&self, input: Input, pieces: &[impl AsRef<str>]) -> Set {
        // Two stars in a row are one.
        let is_needed = |&(index, piece): &(usize, &str)| {
            !piece.is_empty() || index == 0 || index + 1 == pieces.len()
        };
        let pieces = pieces
            .iter()
            .map(AsRef::as_ref)
            .enumerate()
            .filter(is_needed);
        let pieces: Vec<_> = pieces.map(|(_, piece)| piece).collect();
        let pattern = match pieces[..] {
            [whole] => return self.equals(input, whole),
            [prefix, ""] => self.holding(Containment::StartsWith, prefix),
            ["", suffix] => self.holding(Containment::EndsWith, suffix),
            ["", part, ""] => self.holding(Containment::Contains, part),
            _ => {
                let escaped: Vec<_> = pieces.iter().map(|it| regex_syntax::escape(it)).collect();
                let regex = Containment::Equals.anchor(&escaped.join(".*"));
                let object = shown(&pieces.join("*"));
                self.regex(&regex, ["matches", "does not match"], &object)
            }
        };
        pattern.map_or(Set::TOO_LARGE, |pattern| self.matches(input, &pattern))
    }

    /// The requests whose `input` is present and matches.
    pub fn matches(&self, input: Input, pattern: &Rc<Pattern>) -> Set {
        let key = (input.clone(), pattern.term);
        if let Some(&known) = self.matches.borrow().get(&key) {
            return known;
        }
        let domain = domain(&input);
        let listed = |language: Option<Language>| {
            let strings = language?.strings(MOST_LISTED)?;
            Some(self.any(strings.iter().map(|text| self.equals(input.clone(), text))))
        };
        let all_but = || {
            let others = listed(domain.without(&pattern.language))?;
            // Every user has a group, but having none of some groups says nothing of the others.
            (input != Input::Groups || others == Set::NONE)
                .then(|| self.not(self.or(others, self.absent(input.clone()))))
        };
        let set = listed(domain.intersection(&pattern.language))
            .or_else(all_but)
            .unwrap_or_else(|| self.test(input.clone(), Test::Matches(pattern.clone())));
        self.matches.borrow_mut().insert(key, set);
        set
    }

    /// Records why the value of `term` is not known.
    pub fn explain(&self, term: Term, reason: Undetermined) {
        self.reasons.borrow_mut().insert(term, reason);
    }

    pub fn reason(&self, term: Term) -> Undetermined {
        let known = self.reasons.borrow().get(&term).cloned();
        known.unwrap_or_else(|| Cause::Bound.into())
    }

    /// How many operations have reached a bound so far.
    pub fn overflows(&self) -> usize {
        self.nodes.borrow().overflows
    }

    pub(super) fn rewrite(
        &self,
        node: Node,
        treatment: impl Fn(&Input, &Test) -> Treatment,
    ) -> Node {
        self.nodes.borrow_mut().rewrite(node, &treatment)
    }

    /// The requests that are in `set` whatever the unknown values are.
    pub fn certain(&self, set: Set) -> Set {
        self.without_unknowns(set, Node::FALSE)
    }

    /// The requests that are in `set` for some unknown values.
    pub fn possible(&self, set: Set) -> Set {
        self.without_unknowns(set, Node::TRUE)
    }

    fn without_unknowns(&self, set: Set, leaf: Node) -> Set {
        // Unknown values are tested last, so nothing else is lost with them.
        Set(self.rewrite(set.0, |input, _| match input {
            Input::Unknown(_) => Treatment::Replace(leaf),
            _ => Treatment::Keep,
        }))
    }

    /// The requests that some request of `set` agrees with in the inputs that `keep` accepts.
    pub fn project(&self, set: Set, keep: impl Fn(&Input) -> bool) -> Set {
        Set(self.rewrite(set.0, |input, _| match keep(input) {
            true => Treatment::Keep,
            false => Treatment::Either,
        }))
    }

    /// The inputs that `set` tests, each once.
    pub fn inputs(&self, set: Set) -> Vec<Input> {
        let nodes = self.nodes.borrow();
        let mut seen = rustc_hash::FxHashSet::default();
        let inputs = nodes.reachable(set.0).map(|it| nodes.input(it.atom));
        inputs
            .filter(|&input| seen.insert(input))
            .cloned()
            .collect()
    }

    /// The netgroups that anything has tested so far.
    pub fn netgroups(&self) -> Vec<String> {
        self.nodes.borrow().atoms.netgroups.clone()
    }

    /// Splits `set` on `input`, which it tests first if at all: what is left of it for each
    /// constant, and the set for all other values, which [`Space::follow`] takes further.
    pub fn by_constant(&self, set: Set, input: &Input) -> (Vec<(Rc<str>, Set)>, Set) {
        let (nodes, mut node, mut listed) = (self.nodes.borrow(), set.0, Vec::new());
        while let Some(branch) = nodes
            .branch(node)
            .filter(|it| nodes.input(it.atom) == input)
            && let Test::Equals(Some(value)) = nodes.test_of(branch.atom)
        {
            listed.push((value.clone(), Set(branch.yes)));
            node = branch.no;
        }
        (listed, Set(node))
    }

    /// What is left of the second result of [`Space::by_constant`] when `input` is `value`.
    pub fn follow(&self, set: Set, input: &Input, value: &str) -> Set {
        let nodes = self.nodes.borrow();
        match nodes
            .branch(set.0)
            .filter(|it| nodes.input(it.atom) == input)
        {
            Some(branch) => Set(nodes.follow_patterns(set.0, branch.atom, Some(value))),
            None => set,
        }
    }

    /// The requests of users with a group that puts them in `set`, as [`Input::EachGroup`].
    pub fn for_some_group(&self, set: Set) -> Set {
        let Some(classes) = self.classes(set.0, &Input::EachGroup) else {
            return Set::TOO_LARGE;
        };
        let members = |(groups, rest): (Groups, Node)| self.and(self.member(&groups), Set(rest));
        self.any(classes.into_iter().map(members))
    }
}

/// Joins `sets` pairwise, so that a long list of constants takes n log n steps in any order.
pub(super) fn by_halves<T: Copy>(sets: &[T], join: &impl Fn(T, T) -> T) -> Option<T> {
    if sets.len() < 2 {
        return sets.first().copied();
    }
    let (left, right) = sets.split_at(sets.len() / 2);
    Some(join(by_halves(left, join)?, by_halves(right, join)?))
}

/// Whether `input` is a name, which is never empty and has no colon or control character.
pub(super) fn is_name(input: &Input) -> bool {
    matches!(
        input,
        Input::User | Input::Groups | Input::EachGroup | Input::Seat | Input::SessionId
    )
}

fn is_possible(input: &Input, value: &str) -> bool {
    let is_foreign = |c| c == '\0' || is_name(input) && (c == ':' || c < ' ');
    !(value.contains(is_foreign) || is_name(input) && value.is_empty())
}

/// The strings that `input` can be.
pub(super) fn domain(input: &Input) -> Language {
    let alphabet = super::Alphabet::default().with([':', '\x1f']);
    let step = |state: &Option<bool>, c| state.map(|_| true).filter(|_| c != ':' && c >= ' ');
    let names = || Language::explore(alphabet, Some(false), step, |state| *state == Some(true));
    (is_name(input).then(names).flatten()).unwrap_or_else(Language::everything)
}
