//! From the source of a rules file to its [syntax tree](super::syntax), through oxc.

use std::rc::Rc;

use oxc_allocator::Allocator;
use oxc_ast::ast::{self, Expression as Js, Statement as JsStatement};
use oxc_parser::{ParseOptions, Parser};
use oxc_span::{GetSpan, SourceType, Span};

use super::mistakes;
use super::regex::Regex;
use super::syntax::{Expression, ExpressionKind, Function, Loop, Name, SourceLine, Statement};
use super::value::Value;
use crate::analysis::sets::is_plain_text;

/// Levels of nesting that are followed.
const DEEPEST: usize = 1000;

/// oxc recurses for each level of nesting. Duktape has accepted the file, so there are at most 2,500.
const STACK_SIZE: usize = 64 << 20;

/// The file with that index, or the line on which oxc rejects it.
pub fn parse(file: usize, source: &[u8]) -> Result<Function, usize> {
    let source = str::from_utf8(source).map_err(|_| 1usize)?;
    let mut reader = TreeBuilder {
        file,
        source,
        line_ends: memchr::memchr_iter(b'\n', source.as_bytes()).collect(),
        function: Function::default(),
        assigned: Vec::new(),
        depth: 0,
    };
    stacker::maybe_grow(
        source.len().saturating_mul(1024).min(STACK_SIZE / 2),
        STACK_SIZE,
        || {
            let allocator = Allocator::default();
            let options = ParseOptions {
                preserve_parens: false,
                ..ParseOptions::default()
            };
            let parser = Parser::new(&allocator, source, SourceType::cjs());
            let parsed = parser.with_options(options).parse();
            if let Some(error) = parsed.errors.first() {
                let offset = error
                    .labels
                    .iter()
                    .flatten()
                    .map(|label| label.offset())
                    .next();
                return Err(reader.line(Span::empty(offset.unwrap_or(0) as u32)).number);
            }
            Ok(reader.body(Vec::new(), &parsed.program.directives, &parsed.program.body))
        },
    )
}

struct TreeBuilder<'s> {
    file: usize,
    source: &'s str,
    line_ends: Vec<usize>,
    /// The one that is being read.
    function: Function,
    /// The names that are assigned, from the start of the file on.
    assigned: Vec<Name>,
    depth: usize,
}

impl TreeBuilder<'_> {
    fn line(&self, span: Span) -> SourceLine {
        SourceLine {
            file: self.file,
            number: 1 + self
                .line_ends
                .partition_point(|&end| end < span.start as usize),
        }
    }

    fn at(&self, span: Span, kind: ExpressionKind) -> Expression {
        let line = self.line(span);
        Expression { line, kind }
    }

    fn unsupported(&self, span: Span, what: &'static str) -> Expression {
        self.at(
            span,
            ExpressionKind::Unsupported(what, span.source_text(self.source).into()),
        )
    }

    fn body(
        &mut self,
        parameters: Vec<Name>,
        directives: &[ast::Directive],
        body: &[JsStatement],
    ) -> Function {
        let inner = Function {
            is_strict: self.function.is_strict || directives.iter().any(|it| it.is_use_strict()),
            parameters,
            ..Function::default()
        };
        let outer = std::mem::replace(&mut self.function, inner);
        let body = self.block(body);
        Function {
            body,
            ..std::mem::replace(&mut self.function, outer)
        }
    }

    fn function(&mut self, function: &ast::Function) -> Option<Rc<Function>> {
        let name = |it: &ast::FormalParameter| {
            Some(it.pattern.get_binding_identifier()?.name.as_str().into())
        };
        let parameters = function
            .params
            .items
            .iter()
            .map(name)
            .collect::<Option<_>>()?;
        let (body, first) = (function.body.as_ref()?, self.assigned.len());
        let mut read = self.body(parameters, &body.directives, &body.statements);
        read.name = function.id.as_ref().map(|id| id.name.as_str().into());
        read.own_name = read.name.clone().filter(|_| function.is_expression());
        // `arguments` follows an assignment to a parameter, and a function's own name ignores one.
        let is_special = |name: &Name| {
            read.uses_arguments && read.parameters.contains(name)
                || read.own_name.as_ref() == Some(name)
        };
        let is_plain = !self.assigned.iter().skip(first).any(is_special);
        (is_plain && !function.generator && !function.r#async).then(|| Rc::new(read))
    }

    fn block<'a, 'b: 'a>(
        &mut self,
        statements: impl IntoIterator<Item = &'a JsStatement<'b>>,
    ) -> Vec<Statement> {
        let mut block = Vec::new();
        for statement in statements {
            self.statement(statement, Vec::new(), &mut block);
        }
        block
    }

    fn statement(
        &mut self,
        statement: &JsStatement,
        labels: Vec<Name>,
        block: &mut Vec<Statement>,
    ) {
        self.depth += 1;
        let read = (self.depth < DEEPEST).then(|| self.known_statement(statement, labels, block));
        self.depth -= 1;
        if read.flatten().is_none() {
            let what = match statement {
                JsStatement::WithStatement(_) => "`with`",
                _ => "this statement",
            };
            block.push(Statement::Expression(
                self.unsupported(statement.span(), what),
            ));
        }
    }

    fn known_statement(
        &mut self,
        statement: &JsStatement,
        mut labels: Vec<Name>,
        block: &mut Vec<Statement>,
    ) -> Option<()> {
        let label =
            |label: &Option<ast::LabelIdentifier>| label.as_ref().map(|it| it.name.as_str().into());
        let repeat = |this: &mut Self, labels, test: Option<&Js>, update: Option<&Js>, body| {
            Statement::Loop(Box::new(Loop {
                labels,
                test: this.or_constant(test, statement.span(), Value::Boolean(true)),
                tests_first: !matches!(statement, JsStatement::DoWhileStatement(_)),
                update: update.map(|it| this.expression(it)),
                body: this.block([body]),
            }))
        };
        let read = match statement {
            JsStatement::EmptyStatement(_) | JsStatement::DebuggerStatement(_) => return Some(()),
            JsStatement::BlockStatement(it) => {
                block.extend(self.block(&it.body));
                return Some(());
            }
            JsStatement::VariableDeclaration(it) => return self.declare(it, block).map(drop),
            JsStatement::FunctionDeclaration(it) => {
                let declared = (it.id.as_ref()?.name.as_str().into(), self.function(it));
                let unsupported = || {
                    let body = vec![Statement::Expression(
                        self.unsupported(it.span, "this function"),
                    )];
                    Rc::new(Function {
                        body,
                        ..Function::default()
                    })
                };
                let function = declared.1.unwrap_or_else(unsupported);
                self.function.declarations.push((declared.0, function));
                return Some(());
            }
            JsStatement::ExpressionStatement(it) => {
                Statement::Expression(self.expression(&it.expression))
            }
            JsStatement::IfStatement(it) => Statement::If(
                mistakes::in_condition(self.expression(&it.test)),
                self.block([&it.consequent]),
                self.block(&it.alternate),
            ),
            JsStatement::WhileStatement(it) => repeat(self, labels, Some(&it.test), None, &it.body),
            JsStatement::DoWhileStatement(it) => {
                repeat(self, labels, Some(&it.test), None, &it.body)
            }
            JsStatement::ForStatement(it) => {
                match &it.init {
                    Some(ast::ForStatementInit::VariableDeclaration(it)) => {
                        _ = self.declare(it, block)?
                    }
                    Some(init) => block.push(Statement::Expression(
                        self.expression(init.as_expression()?),
                    )),
                    None => {}
                }
                repeat(self, labels, it.test.as_ref(), it.update.as_ref(), &it.body)
            }
            JsStatement::ForInStatement(it) => Statement::ForIn {
                labels,
                target: match &it.left {
                    ast::ForStatementLeft::VariableDeclaration(it) => {
                        let name = self.declare(it, block)?;
                        self.assigned.push(name.clone());
                        self.at(it.span, ExpressionKind::Name(name))
                    }
                    target => self.target(target.as_simple_assignment_target()?)?,
                },
                object: self.expression(&it.right),
                body: self.block([&it.body]),
            },
            JsStatement::SwitchStatement(it) => {
                let value = self.expression(&it.discriminant);
                let case = |case: &ast::SwitchCase| {
                    (
                        case.test.as_ref().map(|it| self.expression(it)),
                        self.block(&case.consequent),
                    )
                };
                Statement::Switch(value, it.cases.iter().map(case).collect())
            }
            JsStatement::LabeledStatement(it) => {
                let (name, mut body) = (Name::from(it.label.name.as_str()), Vec::new());
                labels.push(name.clone());
                self.statement(&it.body, labels, &mut body);
                Statement::Labelled(name, body)
            }
            JsStatement::BreakStatement(it) => Statement::Break(label(&it.label)),
            JsStatement::ContinueStatement(it) => Statement::Continue(label(&it.label)),
            JsStatement::ReturnStatement(it) => Statement::Return(Expression {
                line: self.line(it.span),
                ..self.or_constant(it.argument.as_ref(), it.span, Value::Undefined)
            }),
            JsStatement::ThrowStatement(it) => Statement::Throw(self.expression(&it.argument)),
            JsStatement::TryStatement(it) => Statement::Try {
                body: self.block(&it.block.body),
                handler: match &it.handler {
                    Some(handler) => {
                        let name = handler.param.as_ref()?.pattern.get_binding_identifier()?;
                        Some((name.name.as_str().into(), self.block(&handler.body.body)))
                    }
                    None => None,
                },
                finalizer: self.block(it.finalizer.iter().flat_map(|it| &it.body)),
            },
            _ => return None,
        };
        block.push(read);
        Some(())
    }

    /// Hoists the names and adds their assignments to `block`. Returns the last name.
    fn declare(
        &mut self,
        declaration: &ast::VariableDeclaration,
        block: &mut Vec<Statement>,
    ) -> Option<Name> {
        use ast::VariableDeclarationKind::{Const, Var};
        matches!(declaration.kind, Var | Const).then_some(())?;
        for declarator in &declaration.declarations {
            let name = Name::from(declarator.id.get_binding_identifier()?.name.as_str());
            self.function.variables.push(name.clone());
            if let Some(init) = &declarator.init {
                self.assigned.push(name.clone());
                let pair = [
                    self.at(declarator.span, ExpressionKind::Name(name)),
                    self.expression(init),
                ];
                block.push(Statement::Expression(
                    self.at(declarator.span, ExpressionKind::Assign(None, pair.into())),
                ));
            }
        }
        self.function.variables.last().cloned()
    }

    fn or_constant(&mut self, expression: Option<&Js>, span: Span, value: Value) -> Expression {
        match expression {
            Some(expression) => self.expression(expression),
            None => self.at(span, ExpressionKind::Constant(value)),
        }
    }

    fn expression(&mut self, expression: &Js) -> Expression {
        self.depth += 1;
        let kind = (self.depth < DEEPEST)
            .then(|| self.kind(expression))
            .flatten();
        self.depth -= 1;
        match kind {
            Some(kind) => mistakes::in_call(self.at(expression.span(), kind)),
            None => self.unsupported(expression.span(), "this expression"),
        }
    }

    /// Whether the code at `span` has no parentheses of its own.
    fn is_bare(&self, span: Span) -> bool {
        let before = self.source.get(..span.start as usize).unwrap_or_default();
        let after = self.source.get(span.end as usize..).unwrap_or_default();
        // An operand of `||` has the operator on one side, unless parentheses come between.
        before.trim_end().ends_with("||") || after.trim_start().starts_with("||")
    }

    fn arguments(&mut self, arguments: &[ast::Argument]) -> Option<Vec<Expression>> {
        arguments
            .iter()
            .map(|it| Some(self.expression(it.as_expression()?)))
            .collect()
    }

    fn kind(&mut self, expression: &Js) -> Option<ExpressionKind> {
        Some(match expression {
            Js::BooleanLiteral(it) => ExpressionKind::Constant(Value::Boolean(it.value)),
            Js::NullLiteral(_) => ExpressionKind::Constant(Value::Null),
            Js::NumericLiteral(it) => ExpressionKind::Constant(Value::number(it.value)),
            Js::StringLiteral(it) if it.lone_surrogates || !is_plain_text(&it.value) => {
                ExpressionKind::OddString(it.span.source_text(self.source).into())
            }
            Js::StringLiteral(it) => ExpressionKind::Constant(Value::string(it.value.as_str())),
            Js::RegExpLiteral(it) => ExpressionKind::Regex(Rc::new(Regex::new(
                &it.regex.pattern.text,
                &it.regex.flags.to_string(),
            ))),
            Js::Identifier(it) => {
                self.function.uses_arguments |= it.name == "arguments";
                ExpressionKind::Name(it.name.as_str().into())
            }
            Js::ThisExpression(_) => ExpressionKind::This,
            Js::ArrayExpression(it) => {
                let elements = it
                    .elements
                    .iter()
                    .map(|it| Some(self.expression(it.as_expression()?)));
                ExpressionKind::Array(elements.collect::<Option<_>>()?)
            }
            Js::ObjectExpression(it) => ExpressionKind::Object(
                it.properties
                    .iter()
                    .map(|it| self.property(it))
                    .collect::<Option<_>>()?,
            ),
            Js::FunctionExpression(it) => ExpressionKind::Function(self.function(it)?),
            Js::CallExpression(it) if !it.optional => ExpressionKind::Call(
                self.expression(&it.callee).into(),
                self.arguments(&it.arguments)?,
            ),
            Js::NewExpression(it) => ExpressionKind::New(
                self.expression(&it.callee).into(),
                self.arguments(&it.arguments)?,
            ),
            Js::UnaryExpression(it) => {
                ExpressionKind::Unary(it.operator, self.expression(&it.argument).into())
            }
            Js::BinaryExpression(it) => ExpressionKind::Binary(
                it.operator,
                [self.expression(&it.left), self.expression(&it.right)].into(),
            ),
            Js::LogicalExpression(it) => {
                // A long list of alternatives nests to the left, without bound.
                let (mut operands, mut first) = (Vec::new(), expression);
                while let Js::LogicalExpression(inner) = first
                    && inner.operator == it.operator
                {
                    operands.push(&inner.right);
                    first = &inner.left;
                }
                operands.push(first);
                operands.reverse();
                let is_bare = Vec::from_iter(operands.iter().map(|it| self.is_bare(it.span())));
                let mut operands: Vec<_> =
                    operands.into_iter().map(|it| self.expression(it)).collect();
                if it.operator == ast::LogicalOperator::Or {
                    mistakes::in_alternatives(&mut operands, &is_bare);
                }
                match it.operator {
                    ast::LogicalOperator::And => ExpressionKind::And(operands),
                    ast::LogicalOperator::Or => ExpressionKind::Or(operands),
                    ast::LogicalOperator::Coalesce => return None,
                }
            }
            Js::ConditionalExpression(it) => {
                let [test, yes, no] =
                    [&it.test, &it.consequent, &it.alternate].map(|it| self.expression(it));
                ExpressionKind::Conditional([mistakes::in_condition(test), yes, no].into())
            }
            Js::AssignmentExpression(it) if !it.operator.is_logical() => {
                let target = self.target(it.left.as_simple_assignment_target()?)?;
                ExpressionKind::Assign(
                    it.operator.to_binary_operator(),
                    [target, self.expression(&it.right)].into(),
                )
            }
            Js::UpdateExpression(it) => ExpressionKind::Update {
                by: if it.operator == ast::UpdateOperator::Increment {
                    1
                } else {
                    -1
                },
                is_prefix: it.prefix,
                target: self.target(&it.argument)?.into(),
            },
            Js::SequenceExpression(it) => ExpressionKind::Sequence(
                it.expressions
                    .iter()
                    .map(|it| self.expression(it))
                    .collect(),
            ),
            _ => self.member(expression.as_member_expression()?)?,
        })
    }

    fn member(&mut self, member: &ast::MemberExpression) -> Option<ExpressionKind> {
        let object = self.expression(member.object());
        let key = match member {
            ast::MemberExpression::ComputedMemberExpression(it) => self.expression(&it.expression),
            ast::MemberExpression::StaticMemberExpression(it) => self.at(
                it.property.span,
                ExpressionKind::Constant(Value::string(it.property.name.as_str())),
            ),
            ast::MemberExpression::PrivateFieldExpression(_) => return None,
        };
        Some(ExpressionKind::Member([object, key].into()))
    }

    fn target(&mut self, target: &ast::SimpleAssignmentTarget) -> Option<Expression> {
        let kind = match target {
            ast::SimpleAssignmentTarget::AssignmentTargetIdentifier(it) => {
                self.assigned.push(it.name.as_str().into());
                ExpressionKind::Name(it.name.as_str().into())
            }
            _ => self.member(target.as_member_expression()?)?,
        };
        Some(self.at(target.span(), kind))
    }

    fn property(&mut self, property: &ast::ObjectPropertyKind) -> Option<(Name, Expression)> {
        let property = property.as_property()?;
        let is_odd = matches!(&property.key, ast::PropertyKey::StringLiteral(it) if it.lone_surrogates)
            || matches!(&property.key, ast::PropertyKey::NumericLiteral(it) if it.value >= 1e15 || it.value.fract() != 0.0);
        let name = property.key.static_name()?;
        let is_plain = property.kind == ast::PropertyKind::Init
            && !(property.computed || is_odd)
            && is_plain_text(&name)
            && name != "__proto__";
        is_plain.then(|| (Name::from(&*name), self.expression(&property.value)))
    }
}
