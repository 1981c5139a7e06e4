//! All that a rule can get at: its code, the functions that it may call, and their data.
//!
//! That gives a rule an identity, and bounds what it may do after the interpreter has given up.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::heap::{Class, Key, Property};
use super::host_files::HostFiles;
use super::machine::Machine;
use super::syntax::{Expression, ExpressionKind, Function, Name, Statement, UnaryOperator};
use super::value::{ObjectId, Value};
use crate::analysis::sets::{Set, Term, recurse};

/// The methods that change the array that they are called on.
const CHANGING: [&str; 7] = [
    "push", "pop", "shift", "unshift", "splice", "sort", "reverse",
];

/// The methods that return a new array.
const CREATING: [&str; 7] = ["split", "slice", "concat", "map", "filter", "match", "keys"];

/// Globals and properties through which code can change anything.
const UNBOUNDED_GLOBALS: [&str; 6] = [
    "eval",
    "Function",
    "Reflect",
    "Duktape",
    "Proxy",
    "globalThis",
];
const UNBOUNDED_PROPERTIES: [&str; 17] = [
    "addRule",
    "addAdminRule",
    "_deleteRules",
    "_ruleFuncs",
    "_adminRuleFuncs",
    "_runRules",
    "constructor",
    "__proto__",
    "assign",
    "defineProperty",
    "defineProperties",
    "setPrototypeOf",
    "freeze",
    "seal",
    "preventExtensions",
    "__defineGetter__",
    "__defineSetter__",
];

/// What a function's text says that it may do to the variables outside it.
#[derive(Default)]
struct Uses {
    mentioned: BTreeSet<Name>,
    assigned: BTreeSet<Name>,
    /// Assigned something that may be an object with other references to it.
    aliased: BTreeSet<Name>,
    /// Those whose object it changes.
    changed: BTreeSet<Name>,
    /// Its strings and the names of the properties that it reads.
    texts: BTreeSet<Name>,
    has_this: bool,
    is_unbounded: bool,
}

impl Uses {
    fn of(function: &Function) -> Self {
        let mut uses = Self::default();
        for (_, declared) in &function.declarations {
            uses.add(Self::of(declared));
        }
        for statement in &function.body {
            statement.walk(&mut |statement, expressions| {
                match statement {
                    Statement::ForIn { target, .. } => uses.assign(target, None),
                    Statement::Try {
                        handler: Some((name, _)),
                        ..
                    } => _ = uses.aliased.insert(name.clone()),
                    _ => {}
                }
                expressions.into_iter().for_each(|it| uses.expression(it));
            });
        }
        uses.aliased.extend(
            function
                .parameters
                .iter()
                .chain(&function.own_name)
                .cloned(),
        );
        let declared = function.declarations.iter().map(|(name, _)| name);
        for name in function
            .parameters
            .iter()
            .chain(&function.variables)
            .chain(declared)
        {
            let (is_changed, is_aliased) = (uses.changed.remove(name), uses.aliased.remove(name));
            uses.is_unbounded |= is_changed && is_aliased;
            uses.mentioned.remove(name);
            uses.assigned.remove(name);
        }
        uses
    }

    fn add(&mut self, other: Self) {
        self.mentioned.extend(other.mentioned);
        self.assigned.extend(other.assigned);
        self.aliased.extend(other.aliased);
        self.changed.extend(other.changed);
        self.texts.extend(other.texts);
        self.has_this |= other.has_this;
        self.is_unbounded |= other.is_unbounded;
    }

    fn assign(&mut self, target: &Expression, value: Option<&Expression>) {
        match &target.kind {
            ExpressionKind::Name(name) => {
                self.assigned.insert(name.clone());
                self.aliased
                    .extend(value.is_some_and(|it| !is_new(it)).then(|| name.clone()));
            }
            ExpressionKind::Member(parts) => parts
                .first()
                .into_iter()
                .for_each(|object| self.change(object)),
            _ => self.is_unbounded = true,
        }
    }

    fn change(&mut self, object: &Expression) {
        match object.as_name() {
            Some(name) => _ = self.changed.insert(name.clone()),
            None => self.is_unbounded |= !is_new(object),
        }
    }

    fn expression(&mut self, expression: &Expression) {
        let mut parts = expression.parts();
        match &expression.kind {
            ExpressionKind::Name(name) => {
                self.is_unbounded |= UNBOUNDED_GLOBALS.contains(&&**name);
                self.mentioned.insert(name.clone());
            }
            ExpressionKind::Constant(Value::String(name)) => {
                self.is_unbounded |=
                    CHANGING.contains(&&**name) || UNBOUNDED_PROPERTIES.contains(&&**name);
                self.texts.insert(name.clone());
            }
            ExpressionKind::Unsupported(..) => self.is_unbounded = true,
            ExpressionKind::This => self.has_this = true,
            ExpressionKind::Function(function) => self.add(recurse(|| Self::of(function))),
            ExpressionKind::Assign(operator, pair) => {
                let [target, value] = &**pair;
                self.assign(target, operator.is_none().then_some(value));
            }
            ExpressionKind::Update { target, .. }
            | ExpressionKind::Unary(UnaryOperator::Delete, target) => self.assign(target, None),
            ExpressionKind::Call(callee, arguments) => {
                if let Some((object, _)) = callee
                    .as_property()
                    .filter(|(_, name)| CHANGING.contains(name) || is_date_setter(name))
                {
                    self.change(object);
                    parts = [object].into_iter().chain(arguments).collect();
                }
            }
            _ => {}
        }
        parts
            .into_iter()
            .for_each(|part| recurse(|| self.expression(part)));
    }
}

fn is_date_setter(name: &str) -> bool {
    name.starts_with("set") && super::builtins::member("Date.prototype", name).is_some()
}

/// Whether `expression` gives a primitive, or an object to which nothing else refers.
fn is_new(expression: &Expression) -> bool {
    match &expression.kind {
        ExpressionKind::Constant(_)
        | ExpressionKind::Array(_)
        | ExpressionKind::Object(_)
        | ExpressionKind::Binary(..)
        | ExpressionKind::Unary(..) => true,
        ExpressionKind::Call(callee, _) => callee.as_property().is_some_and(|(object, name)| {
            CREATING.contains(&name) || ["sort", "reverse"].contains(&name) && is_new(object)
        }),
        _ => false,
    }
}

/// What some rules can get at.
pub struct Reach {
    /// Equal for rules with the same code and data.
    pub identity: Term,
    /// The variables and properties that they may assign.
    pub assigned: Vec<Property>,
    /// The objects that they may change.
    pub changed: Vec<ObjectId>,
    /// Whether they may change anything at all.
    pub is_unbounded: bool,
    /// Whether they can see something that is kept between checks.
    pub meets_state: bool,
    /// The strings in their code and data, and the names of the properties that they read.
    texts: BTreeSet<Name>,
}

impl Reach {
    /// Stands for the files that the rules may read; `None` if they can read none.
    pub fn files(&self, host_files: &HostFiles) -> Option<Term> {
        let texts = || self.texts.iter().map(|it| &**it);
        match texts().any(|it| it == "spawn") {
            true => Some(host_files.for_helper(texts())),
            false => (texts().any(|it| it.ends_with("InNetGroup"))).then(|| host_files.accounts()),
        }
    }
}

/// One step of the walk, with objects by the order in which they are met.
#[derive(Hash)]
enum Token {
    Value(Set, Value),
    Write(Set),
    Key(Key),
    Object(Term),
}

struct ReachWalk<'m, 'a> {
    machine: &'m Machine<'a>,
    numbers: FxHashMap<ObjectId, usize>,
    open: Vec<ObjectId>,
    tokens: Vec<Token>,
    meets_state: bool,
    /// Whether it has met an object of which the heap does not hold all: an error's message, or the
    /// order of some keys.
    meets_incomplete_object: bool,
    uses: Uses,
    assigned: Vec<Property>,
    changed: Vec<ObjectId>,
}

impl ReachWalk<'_, '_> {
    fn value(&mut self, set: Set, value: &Value) {
        let mut value = value.clone();
        match &mut value {
            Value::Object(object) => {
                let next = self.numbers.len();
                let number = *self.numbers.entry(*object).or_insert(next);
                self.open.extend((number == next).then_some(*object));
                *object = ObjectId(number);
            }
            Value::Unusable(_) => self.meets_state = true,
            Value::String(text) => _ = self.uses.texts.insert(text.clone()),
            Value::Native(_, name) => _ = self.uses.texts.insert((*name).into()),
            _ => {}
        }
        self.tokens.push(Token::Value(set, value));
    }

    fn property(&mut self, object: ObjectId, key: &Key) {
        self.tokens.push(Token::Key(key.clone()));
        for (set, values) in self.machine.heap.writes(object, key) {
            self.tokens.push(Token::Write(*set));
            values
                .iter()
                .for_each(|(set, value)| self.value(*set, value));
        }
    }

    fn object(&mut self, id: ObjectId) {
        let object = &self.machine.heap[id];
        self.meets_state |= object.is_stale;
        self.meets_incomplete_object |= object.is_unordered || matches!(object.class, Class::Error);
        let class = match &object.class {
            Class::Function(function, scope) => self.function(function, *scope),
            Class::Regex(regex) => {
                self.assigned
                    .extend(regex.is_global().then(|| (id, "lastIndex".into())));
                Term::of(regex)
            }
            Class::Date(term) | Class::UnknownArray(term) => *term,
            Class::Fields(text, separator) => Term::of((text, separator)),
            Class::BuiltIn(name) => Term::of(name),
            class => Term::of(std::mem::discriminant(class)),
        };
        self.tokens.push(Token::Object(Term::of((
            class,
            object.prototype.is_some(),
            object.is_frozen,
        ))));
        object.keys.iter().for_each(|key| self.property(id, key));
    }

    fn function(&mut self, function: &Rc<Function>, scope: ObjectId) -> Term {
        let (uses, heap) = (Uses::of(function), &self.machine.heap);
        for name in &uses.mentioned {
            let key = Key::Name(name.clone());
            let scope = self.machine.scope_of(scope, &key);
            self.property(scope, &key);
            let is_built_in = scope == self.machine.realm.global
                && super::builtins::member("global", name).is_some();
            self.uses.is_unbounded |=
                is_built_in && (uses.changed.contains(name) || uses.assigned.contains(name));
            let values = heap
                .writes(scope, &key)
                .iter()
                .flat_map(|(_, values)| values);
            for (_, value) in values.filter(|_| uses.changed.contains(name)) {
                match *value {
                    Value::Object(object) if !matches!(heap[object].class, Class::BuiltIn(_)) => {
                        self.changed.push(object)
                    }
                    Value::Object(_) | Value::Native(..) => self.uses.is_unbounded = true,
                    _ => {}
                }
            }
            self.assigned
                .extend(uses.assigned.contains(name).then_some((scope, key)));
        }
        if uses.has_this || uses.is_unbounded {
            self.value(Set::ALL, &Value::Object(self.machine.realm.global));
        }
        self.uses.add(uses);
        Term::of(function)
    }

    fn finish(&mut self, roots: &[Value]) {
        roots.iter().for_each(|root| self.value(Set::ALL, root));
        while let Some(object) = self.open.pop() {
            self.object(object);
        }
    }
}

impl Machine<'_> {
    /// The reach of `rules`. If they can see state, it includes that of the rules which change any.
    pub fn reach(&self, rules: &[Value]) -> Reach {
        let mut walk = ReachWalk {
            machine: self,
            numbers: FxHashMap::default(),
            open: Vec::new(),
            tokens: Vec::new(),
            meets_state: false,
            meets_incomplete_object: false,
            uses: Uses::default(),
            assigned: Vec::new(),
            changed: Vec::new(),
        };
        // Any code can get at what files have added to the built-in objects.
        let built_ins = self
            .realm
            .objects()
            .iter()
            .filter(|&&it| it != self.realm.global);
        walk.finish(&Vec::from_iter(built_ins.map(|&it| Value::Object(it))));
        walk.finish(rules);
        if walk.meets_state {
            walk.finish(&self.stateful_rules);
        }
        let Uses {
            changed, aliased, ..
        } = &walk.uses;
        // Only the whole text of the files stands for line numbers, and for how objects were made.
        let reads_lines = ["lineNumber", "stack"]
            .iter()
            .any(|it| walk.uses.texts.contains(*it));
        let text =
            (reads_lines || walk.meets_incomplete_object).then(|| self.hand_written_digest());
        let polkit = (self.authority.version().release, self.has_spidermonkey());
        Reach {
            identity: Term::of((&walk.tokens, polkit, text)),
            is_unbounded: walk.uses.is_unbounded || !changed.is_disjoint(aliased),
            assigned: walk.assigned,
            changed: walk.changed,
            meets_state: walk.meets_state,
            texts: walk.uses.texts,
        }
    }

    /// The identity of the rule that is running.
    pub fn identity(&self) -> Term {
        *self
            .run
            .identity
            .get_or_init(|| self.reach(&self.run.roots).identity)
    }
}
