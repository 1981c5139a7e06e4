//! Objects and variables whose content depends on the request.
//!
//! A property is the list of its writes, each with the requests for which it was made. The last
//! write that a request took part in is its value. That makes a write one step, and undoing the
//! writes of a check a matter of cutting lists.

#![expect(
    clippy::indexing_slicing,
    reason = "an id indexes the heap that made it"
)]

use std::fmt;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::regex::Regex;
use super::syntax::Function;
use super::value::{ObjectId, Value, Values};
use crate::analysis::sets::{Cause, Set, Space, Term, Text};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    Index(u32),
    Name(Rc<str>),
}

impl From<Rc<str>> for Key {
    fn from(name: Rc<str>) -> Self {
        let is_canonical = name.starts_with(|c: char| ('1'..='9').contains(&c)) || &*name == "0";
        let index = name
            .parse()
            .ok()
            .filter(|&index| is_canonical && index < u32::MAX);
        index.map_or(Self::Name(name), Self::Index)
    }
}

impl From<&str> for Key {
    fn from(name: &str) -> Self {
        Rc::<str>::from(name).into()
    }
}

impl From<usize> for Key {
    fn from(index: usize) -> Self {
        match u32::try_from(index) {
            Ok(index) if index < u32::MAX => Self::Index(index),
            _ => Self::Name(index.to_string().into()),
        }
    }
}

impl Key {
    /// Empty for an index.
    pub fn name(&self) -> &str {
        match self {
            Self::Index(_) => "",
            Self::Name(name) => name,
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(index) => index.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

pub type Property = (ObjectId, Key);

/// The values written to a property, each with the requests that wrote it; the oldest first.
type Writes = Vec<(Set, Values)>;

/// What the interpreter knows of an object besides its properties.
#[derive(Clone, Debug)]
pub enum Class {
    Plain,
    /// The variables of a call. Its prototype is the enclosing scope.
    Scope,
    Array,
    Function(Rc<Function>, ObjectId),
    /// `Math`, `Array.prototype` and the like.
    BuiltIn(&'static str),
    Regex(Rc<Regex>),
    Error,
    Date(Term),
    /// What `split` makes of a string that depends on the request.
    Fields(Text, char),
    /// An array of strings that are not modelled, such as the groups of a match.
    UnknownArray(Term),
    Action,
    Subject,
}

pub struct Object {
    pub class: Class,
    pub prototype: Option<ObjectId>,
    /// In the order in which they were first written.
    pub keys: Vec<Key>,
    writes: FxHashMap<Key, Writes>,
    /// Whether the order of its keys may differ from `keys`.
    pub is_unordered: bool,
    pub is_frozen: bool,
    /// Whether an earlier check may have changed it in any way.
    pub is_stale: bool,
}

/// The changes since some point to the objects that existed then.
pub struct Journal {
    first_new: ObjectId,
    /// How many writes each changed property had before, in the order of their first change.
    changed: Vec<(Property, usize)>,
    lengths: FxHashMap<Property, usize>,
    /// The properties whose earlier value was read; recorded only if `Some`.
    read: Option<FxHashSet<Property>>,
}

impl Journal {
    pub fn is_new(&self, object: ObjectId) -> bool {
        object >= self.first_new
    }

    pub fn changed(&self) -> impl Iterator<Item = &Property> {
        self.changed.iter().map(|(property, _)| property)
    }

    /// Whether a property that was changed was also read before that.
    pub fn reads_own_changes(&self) -> bool {
        (self.read.iter().flatten()).any(|property| self.lengths.contains_key(property))
    }
}

#[derive(Default)]
pub struct Heap {
    objects: Vec<Object>,
    /// The innermost last.
    journals: Vec<Journal>,
}

impl std::ops::Index<ObjectId> for Heap {
    type Output = Object;

    fn index(&self, id: ObjectId) -> &Object {
        &self.objects[id.0]
    }
}

impl std::ops::IndexMut<ObjectId> for Heap {
    fn index_mut(&mut self, id: ObjectId) -> &mut Object {
        &mut self.objects[id.0]
    }
}

impl Heap {
    pub fn allocate(&mut self, class: Class, prototype: Option<ObjectId>) -> ObjectId {
        self.objects.push(Object {
            class,
            prototype,
            keys: Vec::new(),
            writes: FxHashMap::default(),
            is_unordered: false,
            is_frozen: false,
            is_stale: false,
        });
        ObjectId(self.objects.len() - 1)
    }

    /// Whether `object` is older than the innermost journal, so that a change to it has to be undone.
    pub fn is_shared(&self, object: ObjectId) -> bool {
        self.journals.last().is_some_and(|it| !it.is_new(object))
    }

    /// Whether the property was ever written, for any request.
    pub fn has(&self, object: ObjectId, key: &Key) -> bool {
        self[object]
            .writes
            .get(key)
            .is_some_and(|it| !it.is_empty())
    }

    /// The writes of a property, the oldest first.
    pub fn writes(&self, object: ObjectId, key: &Key) -> &[(Set, Values)] {
        self[object].writes.get(key).map_or(&[], Vec::as_slice)
    }

    pub fn write(&mut self, object: ObjectId, key: Key, set: Set, values: Values) {
        let Object { keys, writes, .. } = &mut self.objects[object.0];
        let list = writes.entry(key.clone()).or_insert_with_key(|key| {
            keys.push(key.clone());
            Vec::new()
        });
        let mut kept = 0;
        for journal in self.journals.iter_mut().filter(|it| !it.is_new(object)) {
            kept = *journal
                .lengths
                .entry((object, key.clone()))
                .or_insert_with_key(|property| {
                    journal.changed.push((property.clone(), list.len()));
                    list.len()
                });
        }
        if list.len() > kept && list.last().is_some_and(|(last, _)| *last == set) {
            list.pop();
        }
        list.push((set, values));
    }

    /// The property's values for the requests of `path`. Equal values are not merged.
    pub fn read(&mut self, space: &Space, object: ObjectId, key: &Key, path: Set) -> Values {
        let writes = self.writes(object, key);
        let (values, oldest) = latest(space, writes, path);
        let length = writes.len();
        if let Some(journal) = self.journals.last_mut().filter(|it| !it.is_new(object))
            && let Some(read) = &mut journal.read
        {
            let property = (object, key.clone());
            if oldest < Some(journal.lengths.get(&property).map_or(length, |&it| it)) {
                read.insert(property);
            }
        }
        values
    }

    /// Starts a journal inside those that are open.
    pub fn begin(&mut self, records_reads: bool) {
        self.journals.push(Journal {
            first_new: ObjectId(self.objects.len()),
            changed: Vec::new(),
            lengths: FxHashMap::default(),
            read: records_reads.then(FxHashSet::default),
        });
    }

    /// Ends the innermost journal and undoes its changes. Also returns the writes that it took back
    /// from each of [`Journal::changed`].
    pub fn undo(&mut self) -> Option<(Journal, Vec<Writes>)> {
        let journal = self.journals.pop()?;
        let cut = |((object, key), length): &(Property, usize)| {
            let list = self.objects[object.0].writes.get_mut(key);
            list.map(|list| list.split_off(*length)).unwrap_or_default()
        };
        let undone = journal.changed.iter().map(cut).collect();
        Some((journal, undone))
    }

    /// Frees the objects made since `journal` began, to which nothing may refer any more.
    pub fn free_new(&mut self, journal: &Journal) {
        self.objects.truncate(journal.first_new.0);
    }

    /// Makes a property's value unknown. Tells whether that is news.
    pub fn make_stale(&mut self, (object, key): &Property) -> bool {
        let stale = Values::from(Value::Unusable(Rc::new(Cause::State)));
        let is_news = self
            .writes(*object, key)
            .last()
            .is_none_or(|(_, last)| *last != stale);
        if is_news {
            self.write(*object, key.clone(), Set::ALL, stale);
        }
        is_news
    }
}

/// For each request of `path`, the value of the last of `writes` that it took part in, or
/// [`Value::Missing`]. Also the position of the oldest write that counted; `None` if one is missing.
pub fn latest(space: &Space, writes: &[(Set, Values)], path: Set) -> (Values, Option<usize>) {
    let (mut found, mut rest) = (Values::new(), path);
    for (position, (set, values)) in writes.iter().enumerate().rev() {
        let later = rest;
        rest = space.minus(rest, *set);
        if rest == Set::NONE && found.is_empty() {
            return (values.clone(), Some(position));
        }
        if rest != later {
            let part = space.and(later, *set);
            found.extend(
                values
                    .iter()
                    .map(|(own, value)| (space.and(part, *own), value.clone())),
            );
        }
        if rest == Set::NONE {
            return (found, Some(position));
        }
    }
    found.push((rest, Value::Missing));
    (found, None)
}
