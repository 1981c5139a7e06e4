//! The tests that diagrams are made of: their order, and what one answer says about another.

#![expect(
    clippy::indexing_slicing,
    reason = "atoms index the table that they were made for"
)]

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::input::{Input, Test};

/// Pairs of patterns that are compared. Beyond that, they count as independent.
const MOST_OVERLAPS: usize = 250_000;

/// A pattern that can hold together with more tests than this is taken to exclude none.
const MOST_COMPATIBLE: usize = 64;

/// With no more patterns than this on one input, no test is [worth following](Atoms::is_worth_following).
const FEW_PATTERNS: usize = 16;

/// The broad patterns of one input that are. Each costs a comparison with every other pattern.
const MOST_BROAD: usize = 8;

/// A test of one input, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Atom(u32);

/// The place of a test in the order in which diagrams ask them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Level {
    pub input: u32,
    /// Comparisons with a constant come first.
    test: u32,
}

impl Level {
    const PATTERNS: u32 = 1 << 24;

    /// The level between the constants of the same input and its other tests.
    pub fn past_constants(self) -> Self {
        let test = Self::PATTERNS;
        Self { test, ..self }
    }

    fn past_input(self) -> Self {
        let test = u32::MAX;
        Self { test, ..self }
    }
}

struct AtomInfo {
    input: Input,
    test: Test,
    level: Level,
    /// Its input's place in [`Atoms::inputs`].
    input_number: usize,
    compatible: RefCell<Compatible>,
}

struct InputInfo {
    input: Input,
    level: u32,
    constants: Vec<Atom>,
    patterns: Vec<Atom>,
    /// The patterns with too many compatible tests, in the order in which that was found.
    broad: RefCell<Vec<Atom>>,
}

/// The tests of one string that may be true while a given one is.
#[derive(Default)]
struct Compatible {
    /// How many of the input's constants and patterns have been looked at.
    compared: [usize; 2],
    /// In the order of their levels.
    atoms: Rc<[Atom]>,
    are_too_many: bool,
}

/// How the values that pass one test relate to those that pass another.
#[derive(Clone, Copy, Default)]
struct Overlap {
    is_disjoint: bool,
    is_subset: bool,
    is_superset: bool,
}

#[derive(Default)]
pub(super) struct Atoms {
    atoms: Vec<AtomInfo>,
    numbers: FxHashMap<(Input, Test), Atom>,
    inputs: Vec<InputInfo>,
    input_numbers: FxHashMap<Input, usize>,
    overlaps: FxHashMap<(Atom, Atom), Overlap>,
    /// The names in all [`Input::Netgroup`]s.
    pub netgroups: Vec<String>,
}

impl Atoms {
    /// A new test comes before the older ones of its rank, so that adding one to a long list takes
    /// one step.
    pub fn add(&mut self, input: Input, test: Test) -> Atom {
        let new = match self.numbers.entry((input, test)) {
            Entry::Occupied(known) => return *known.get(),
            Entry::Vacant(new) => new,
        };
        let ((input, test), atom) = (new.key().clone(), Atom(self.atoms.len() as u32));
        let age = (Level::PATTERNS - 1).saturating_sub(atom.0);
        let input_number = *self.input_numbers.entry(input.clone()).or_insert_with(|| {
            if let Input::Netgroup(name) = &input {
                self.netgroups.push(name.to_string());
            }
            self.inputs.push(InputInfo {
                input: input.clone(),
                level: u32::from(input.rank()) << 24 | age,
                constants: Vec::new(),
                patterns: Vec::new(),
                broad: RefCell::default(),
            });
            self.inputs.len() - 1
        });
        let of_input = &mut self.inputs[input_number];
        let mut level = Level {
            input: of_input.level,
            test: Level::PATTERNS | age,
        };
        match test {
            Test::Equals(_) => {
                level.test = age;
                of_input.constants.push(atom);
            }
            Test::Matches(_) => of_input.patterns.push(atom),
            _ => {}
        }
        self.atoms.push(AtomInfo {
            input,
            test,
            level,
            input_number,
            compatible: RefCell::default(),
        });
        *new.insert(atom)
    }

    fn info(&self, atom: Atom) -> &AtomInfo {
        &self.atoms[atom.0 as usize]
    }

    pub fn input(&self, atom: Atom) -> &Input {
        &self.info(atom).input
    }

    pub fn test(&self, atom: Atom) -> &Test {
        &self.info(atom).test
    }

    pub fn level(&self, atom: Atom) -> Level {
        self.info(atom).level
    }

    /// How many patterns the input of `atom` is tested with.
    pub fn pattern_count(&self, atom: Atom) -> usize {
        self.inputs[self.info(atom).input_number].patterns.len()
    }

    /// The tests of the same input that may be true while `atom` is, itself included, in the order
    /// of their levels. All others are then false. `None` if that excludes too little to be of use.
    pub fn compatible(&self, atom: Atom) -> Option<Rc<[Atom]>> {
        let own = self.info(atom);
        let of_input = &self.inputs[own.input_number];
        let mut known = own.compatible.borrow_mut();
        // A user can be in a group of each kind.
        if of_input.input == Input::Groups || known.are_too_many {
            return None;
        }
        let constants = match own.test {
            Test::Equals(_) => std::slice::from_ref(&atom),
            Test::Matches(_) => &of_input.constants,
            _ => return None,
        };
        let compared = [constants.len(), of_input.patterns.len()];
        if known.compared != compared {
            let [old_constants, old_patterns] = std::mem::replace(&mut known.compared, compared);
            let new = (constants[old_constants..].iter()).chain(&of_input.patterns[old_patterns..]);
            let new = new.filter(|&&other| may_both_hold(&own.test, self.test(other)));
            let mut atoms = Vec::from_iter(known.atoms.iter().chain(new).copied());
            if atoms.len() > MOST_COMPATIBLE && matches!(own.test, Test::Matches(_)) {
                known.are_too_many = true;
                of_input.broad.borrow_mut().push(atom);
                return None;
            }
            atoms.sort_unstable_by_key(|&it| self.level(it));
            known.atoms = atoms.into();
        }
        Some(known.atoms.clone())
    }

    /// Whether to look for the tests that `atom` settles even below those that it leaves open.
    pub fn is_worth_following(&self, atom: Atom) -> bool {
        let of_input = &self.inputs[self.info(atom).input_number];
        of_input.patterns.len() > FEW_PATTERNS
            && (self.compatible(atom).is_some()
                || (of_input.broad.borrow().iter().take(MOST_BROAD)).any(|&it| it == atom))
    }

    /// The first level from `from` on whose test may be true while `atom`, of the same input, is.
    pub fn next_compatible(&self, atom: Atom, from: Level) -> Level {
        self.compatible(atom).map_or(from, |atoms| {
            let place = atoms.partition_point(|&it| self.level(it) < from);
            (atoms.get(place)).map_or(from.past_input(), |&it| self.level(it))
        })
    }

    /// The answer to `later`, a test of the same input, if giving `answer` to `atom` settles it.
    pub fn implied(&mut self, atom: Atom, answer: bool, later: Atom) -> Option<bool> {
        if let own @ Test::Equals(_) = self.test(atom) {
            return answer.then(|| may_both_hold(own, self.test(later)));
        }
        let overlap = self.overlap(atom, later);
        match answer {
            true if overlap.is_subset => Some(true),
            true if overlap.is_disjoint => Some(false),
            false if overlap.is_superset => Some(false),
            _ => None,
        }
    }

    fn overlap(&mut self, a: Atom, b: Atom) -> Overlap {
        let apart = Overlap {
            is_disjoint: *self.input(a) != Input::Groups,
            ..Overlap::default()
        };
        let (ours, theirs) = match (self.test(a), self.test(b)) {
            (Test::Matches(ours), Test::Matches(theirs)) => (&ours.language, &theirs.language),
            (Test::Below(ours), Test::Below(theirs)) => {
                return Overlap {
                    is_disjoint: false,
                    is_subset: ours <= theirs,
                    is_superset: ours >= theirs,
                };
            }
            _ => return Overlap::default(),
        };
        if !ours.may_overlap(theirs) {
            return apart;
        }
        let overlap = match self.overlaps.get(&(a, b)) {
            Some(&known) => return known,
            None if self.overlaps.len() > MOST_OVERLAPS => return Overlap::default(),
            None if !ours.has_string(true, theirs) => apart,
            None => Overlap {
                is_disjoint: false,
                is_subset: !ours.has_string(false, theirs),
                is_superset: !theirs.has_string(false, ours),
            },
        };
        self.overlaps.insert((a, b), overlap);
        overlap
    }
}

/// Whether one string may pass both tests. The answer is exact if either is a constant.
fn may_both_hold(a: &Test, b: &Test) -> bool {
    match (a, b) {
        (Test::Matches(a), Test::Matches(b)) => a.language.may_overlap(&b.language),
        (Test::Equals(value), Test::Matches(pattern))
        | (Test::Matches(pattern), Test::Equals(value)) => {
            (value.as_ref()).is_some_and(|value| pattern.language.contains(value))
        }
        _ => a == b,
    }
}
