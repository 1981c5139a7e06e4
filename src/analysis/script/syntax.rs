//! The syntax tree of a rules file: ECMAScript 5, reduced to what the interpreter tells apart.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

pub use oxc_ast::ast::{BinaryOperator, UnaryOperator};

use super::regex::Regex;
use super::value::Value;
use crate::analysis::sets::recurse;

pub type Name = Rc<str>;

/// A line of the rules file with that index. It does not count in a hash, so that code which has
/// only moved is the same code.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceLine {
    pub file: usize,
    pub number: usize,
}

impl Hash for SourceLine {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// A function, or a whole file.
#[derive(Debug, Default, Hash)]
pub struct Function {
    /// The name by which a function expression can call itself.
    pub own_name: Option<Name>,
    /// Its `name` property, which is part of its identity.
    pub name: Option<Name>,
    pub parameters: Vec<Name>,
    /// Declared with `var` or `const`, which Duktape treats alike.
    pub variables: Vec<Name>,
    /// Declared functions. Duktape hoists those in blocks too.
    pub declarations: Vec<(Name, Rc<Function>)>,
    pub body: Vec<Statement>,
    pub is_strict: bool,
    pub uses_arguments: bool,
}

#[derive(Debug, Hash)]
pub enum Statement {
    Expression(Expression),
    If(Expression, Vec<Statement>, Vec<Statement>),
    Loop(Box<Loop>),
    ForIn {
        labels: Vec<Name>,
        target: Expression,
        object: Expression,
        body: Vec<Statement>,
    },
    Switch(Expression, Vec<(Option<Expression>, Vec<Statement>)>),
    Labelled(Name, Vec<Statement>),
    Break(Option<Name>),
    Continue(Option<Name>),
    Return(Expression),
    Throw(Expression),
    Try {
        body: Vec<Statement>,
        handler: Option<(Name, Vec<Statement>)>,
        finalizer: Vec<Statement>,
    },
}

/// `for`, `while` and `do`.
#[derive(Debug, Hash)]
pub struct Loop {
    pub labels: Vec<Name>,
    pub test: Expression,
    pub tests_first: bool,
    pub update: Option<Expression>,
    pub body: Vec<Statement>,
}

#[derive(Debug, Hash)]
pub struct Expression {
    pub line: SourceLine,
    pub kind: ExpressionKind,
}

#[derive(Debug, Hash)]
pub enum ExpressionKind {
    Constant(Value),
    /// The source of a string with NUL or a character beyond the basic plane. Duktape holds the
    /// latter as two surrogates, unlike the same character from the system.
    OddString(Name),
    Regex(Rc<Regex>),
    Name(Name),
    This,
    Array(Vec<Expression>),
    Object(Vec<(Name, Expression)>),
    Function(Rc<Function>),
    Member(Box<[Expression; 2]>),
    Call(Box<Expression>, Vec<Expression>),
    New(Box<Expression>, Vec<Expression>),
    Unary(UnaryOperator, Box<Expression>),
    Binary(BinaryOperator, Box<[Expression; 2]>),
    And(Vec<Expression>),
    Or(Vec<Expression>),
    Conditional(Box<[Expression; 3]>),
    /// The target and the value.
    Assign(Option<BinaryOperator>, Box<[Expression; 2]>),
    /// `++` and `--`.
    Update {
        by: i8,
        is_prefix: bool,
        target: Box<Expression>,
    },
    Sequence(Vec<Expression>),
    /// The inner expression, which looks like that mistake.
    Suspect(Mistake, Box<Expression>),
    /// What it is in words, and its source.
    Unsupported(&'static str, Name),
}

/// An expression that is valid, but usually a mistake.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mistake {
    /// `unit.indexOf("app-" == 0)`
    ComparisonAsArgument,
    /// `if (unit.indexOf("app-"))`
    PositionAsCondition,
    /// `if (verb == "start" || "stop")`
    ConstantAsCondition,
    /// `if (action.id = "...")`
    AssignmentAsCondition,
    /// `if (subject.isInGroup)`
    MethodAsCondition,
    /// The `A` of `A || B && C`, where `A` and `B` test the same thing and `C` another.
    AlternativeOutsideAnd,
}

impl Expression {
    pub fn as_name(&self) -> Option<&Name> {
        match &self.kind {
            ExpressionKind::Name(name) => Some(name),
            _ => None,
        }
    }

    /// The variable that holds its value, if there is one.
    pub fn resulting_variable(&self) -> Option<&Name> {
        match &self.kind {
            ExpressionKind::Sequence(parts) => parts.last()?.resulting_variable(),
            ExpressionKind::Suspect(_, inner) => inner.resulting_variable(),
            ExpressionKind::Assign(_, pair) => pair.first()?.as_name(),
            ExpressionKind::Update { target, .. } => target.as_name(),
            _ => self.as_name(),
        }
    }

    /// The object and the name of `a.b` or `a["b"]`.
    pub fn as_property(&self) -> Option<(&Self, &str)> {
        match &self.kind {
            ExpressionKind::Member(parts) => match &**parts {
                [
                    object,
                    Self {
                        kind: ExpressionKind::Constant(Value::String(name)),
                        ..
                    },
                ] => Some((object, name)),
                _ => None,
            },
            _ => None,
        }
    }

    /// The expressions directly in it, not counting those of a function.
    pub fn parts(&self) -> Vec<&Self> {
        match &self.kind {
            ExpressionKind::Array(parts)
            | ExpressionKind::And(parts)
            | ExpressionKind::Or(parts)
            | ExpressionKind::Sequence(parts) => parts.iter().collect(),
            ExpressionKind::Object(members) => members.iter().map(|(_, value)| value).collect(),
            ExpressionKind::Member(pair)
            | ExpressionKind::Binary(_, pair)
            | ExpressionKind::Assign(_, pair) => pair.iter().collect(),
            ExpressionKind::Call(callee, arguments) | ExpressionKind::New(callee, arguments) => {
                [&**callee].into_iter().chain(arguments).collect()
            }
            ExpressionKind::Unary(_, operand)
            | ExpressionKind::Suspect(_, operand)
            | ExpressionKind::Update {
                target: operand, ..
            } => vec![operand],
            ExpressionKind::Conditional(parts) => parts.iter().collect(),
            _ => Vec::new(),
        }
    }
}

impl Statement {
    /// Calls `visit` for it and every statement in it, with the expressions directly in each.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Self, Vec<&'a Expression>)) {
        let (expressions, blocks): (Vec<_>, Vec<&Vec<Self>>) = match self {
            Self::Expression(it) | Self::Return(it) | Self::Throw(it) => (vec![it], Vec::new()),
            Self::If(test, yes, no) => (vec![test], vec![yes, no]),
            Self::Loop(it) => (
                [&it.test].into_iter().chain(&it.update).collect(),
                vec![&it.body],
            ),
            Self::ForIn {
                target,
                object,
                body,
                ..
            } => (vec![target, object], vec![body]),
            Self::Switch(value, cases) => (
                [value]
                    .into_iter()
                    .chain(cases.iter().flat_map(|(test, _)| test))
                    .collect(),
                cases.iter().map(|(_, body)| body).collect(),
            ),
            Self::Labelled(_, body) => (Vec::new(), vec![body]),
            Self::Break(_) | Self::Continue(_) => Default::default(),
            Self::Try {
                body,
                handler,
                finalizer,
            } => {
                let handler = handler.iter().map(|(_, body)| body);
                (
                    Vec::new(),
                    [body, finalizer].into_iter().chain(handler).collect(),
                )
            }
        };
        visit(self, expressions);
        for statement in blocks.into_iter().flatten() {
            recurse(|| statement.walk(visit));
        }
    }
}
