//! What the text of a rules file shows: its use of names, and what it does while it loads.
//!
//! Duktape accepts two constructs that it runs otherwise than a standard engine. It takes `const`
//! for `var`, and it hoists a function that is declared in a block.

use std::collections::HashMap;

use oxc_allocator::Allocator;
use oxc_ast::AstKind;
use oxc_ast::ast::{
    CallExpression, Expression, SimpleAssignmentTarget, Statement, UnaryOperator,
    VariableDeclaration,
};
use oxc_ast_visit::{Visit, walk};
use oxc_parser::Parser;
use oxc_span::{GetSpan, SourceType, Span};

use crate::authority::rules::Chain;

/// Duktape's global names that a standard engine lacks.
const DUKTAPE_GLOBALS: [&str; 6] = [
    "Duktape",
    "Buffer",
    "CBOR",
    "TextDecoder",
    "TextEncoder",
    "performance",
];

/// The parser recurses without a limit. Duktape's own limit bounds the nesting of a file that it
/// accepts; for any other file only its length does.
const PARSER_STACK: usize = 128 << 20;
const LONGEST_UNCHECKED_SOURCE: usize = 16 << 10;

pub enum ParsedScript {
    Valid(Outline),
    /// It is not JavaScript by today's standard.
    Invalid,
    /// It is too long to parse safely, or is not UTF-8, which only some builds accept.
    Unknown,
}

impl ParsedScript {
    pub fn outline(&self) -> Option<&Outline> {
        match self {
            Self::Valid(outline) => Some(outline),
            Self::Invalid | Self::Unknown => None,
        }
    }
}

pub fn parse(source: &[u8], duktape_accepts: bool) -> ParsedScript {
    let is_bounded = duktape_accepts || source.len() <= LONGEST_UNCHECKED_SOURCE;
    let Some(text) = str::from_utf8(source).ok().filter(|_| is_bounded) else {
        return ParsedScript::Unknown;
    };
    stacker::grow(PARSER_STACK, || {
        let allocator = Allocator::default();
        let parsed = Parser::new(&allocator, text, SourceType::cjs()).parse();
        if !parsed.errors.is_empty() {
            return ParsedScript::Invalid;
        }
        let mut reader = OutlineReader::default();
        reader.visit_program(&parsed.program);
        ParsedScript::Valid(reader.outline)
    })
}

#[derive(Default)]
pub struct Outline {
    /// The chains to which it adds rules while it loads.
    pub chains: Vec<Chain>,
    /// Whether loading it does more than declare names and add rules.
    has_effects: bool,
    uses: HashMap<String, Vec<Use>>,
    /// The offset of the first function that is declared in a block.
    function_in_block: Option<u32>,
}

/// One mention of a name.
#[derive(Clone, Copy)]
struct Use {
    kind: UseKind,
    offset: u32,
    /// The innermost function; `None` at the top level.
    function: Option<Span>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum UseKind {
    Read,
    Assignment,
    Declaration,
    /// A `const`, with the block to which the standard confines it and the end of its declarator.
    Constant {
        block: Span,
        ready: u32,
    },
}

impl Outline {
    /// Whether the rules of the `others` are the same with and without this file.
    pub fn only_adds_rules<'a>(&self, mut others: impl Iterator<Item = &'a Self>) -> bool {
        let is_global = |found: &Use| found.function.is_none() && found.kind != UseKind::Read;
        let globals: Vec<_> = (self.uses.iter())
            .filter(|(_, uses)| uses.iter().any(is_global))
            .collect();
        !self.has_effects
            && others.all(|other| {
                !globals
                    .iter()
                    .any(|(name, _)| other.uses.contains_key(*name))
            })
    }

    /// The offset of the first construct that the engines may run differently, and the reason.
    pub fn unportable<'a>(
        &self,
        others: impl Iterator<Item = &'a Self>,
    ) -> Option<(usize, String)> {
        let others: Vec<_> = others.collect();
        let of_name = |(name, uses): (&String, &Vec<Use>)| {
            let is_undeclared = uses.iter().all(|found| found.kind == UseKind::Read);
            if is_undeclared && DUKTAPE_GLOBALS.contains(&name.as_str()) {
                return Some((uses.first()?.offset, format!("only Duktape has `{name}`")));
            }
            let is_set_elsewhere = (others.iter().filter_map(|other| other.uses.get(name)))
                .flatten()
                .any(|found| match found.kind {
                    UseKind::Read => false,
                    UseKind::Assignment => true,
                    _ => found.function.is_none(),
                });
            let constant = uses.iter().find(|found| {
                matches!(found.kind, UseKind::Constant { .. })
                    && (is_set_elsewhere && found.function.is_none()
                        || !is_like_a_variable(found, uses))
            })?;
            let reason = format!("Duktape takes `const {name}` for `var`, which differs here");
            Some((constant.offset, reason))
        };
        let in_block = self.function_in_block.map(|offset| {
            let reason = "Duktape hoists a function that is declared in a block";
            (offset, reason.to_owned())
        });
        let (offset, reason) = self.uses.iter().filter_map(of_name).chain(in_block).min()?;
        Some((offset as usize, reason))
    }
}

/// Whether `var` in place of `constant` would change nothing, given all `uses` of its name.
fn is_like_a_variable(constant: &Use, uses: &[Use]) -> bool {
    /// Comparing each use with each constant of its name takes quadratic time.
    const MAX_USES: usize = 500;
    let UseKind::Constant { block: own, .. } = constant.kind else {
        return true;
    };
    let is_within = |span: Span, found: &Use| (span.start..span.end).contains(&found.offset);
    let sees_a_constant = |read: &Use| {
        uses.iter().any(|other| match other.kind {
            UseKind::Constant { block, ready } if is_within(block, read) => {
                // A closure in a loop would get a constant of its own in each round.
                let is_whole_function = other.function.map_or(block.start == 0, |f| f == block);
                read.offset >= ready && (is_whole_function || read.function == other.function)
            }
            _ => false,
        })
    };
    let mut nearby = uses.iter().filter(|found| {
        found.offset != constant.offset && constant.function.is_none_or(|f| is_within(f, found))
    });
    uses.len() <= MAX_USES
        && nearby.all(|found| match found.kind {
            UseKind::Read => sees_a_constant(found),
            UseKind::Assignment => false,
            UseKind::Declaration => found.function != constant.function,
            UseKind::Constant { .. } => {
                found.function != constant.function || !is_within(own, found)
            }
        })
}

#[derive(Default)]
struct OutlineReader {
    outline: Outline,
    functions: Vec<Span>,
    /// The program, functions, blocks, loops and switches around the node.
    blocks: Vec<Span>,
    /// The kind of each `const` binding, by its offset, from when its declaration is entered.
    constants: HashMap<u32, UseKind>,
}

impl OutlineReader {
    fn add(&mut self, name: &str, span: Span, kind: UseKind) {
        let uses = self.outline.uses.entry(name.to_owned()).or_default();
        uses.push(Use {
            kind,
            offset: span.start,
            function: self.functions.last().copied(),
        });
    }

    fn note_constants(&mut self, declaration: &VariableDeclaration) {
        let block = self.blocks.last().copied().unwrap_or_default();
        for Span { start, end, .. } in declaration.declarations.iter().map(GetSpan::span) {
            self.constants
                .insert(start, UseKind::Constant { block, ready: end });
        }
    }

    fn note_call_while_loading(&mut self, call: &CallExpression) {
        let calls = |name| call.callee.is_specific_member_access("polkit", name);
        if calls("addRule") {
            self.outline.chains.push(Chain::Results);
        } else if calls("addAdminRule") {
            self.outline.chains.push(Chain::Administrators);
        } else if !calls("log") {
            self.outline.has_effects = true;
        }
    }
}

fn is_function(kind: AstKind) -> bool {
    matches!(
        kind,
        AstKind::Function(_) | AstKind::ArrowFunctionExpression(_)
    )
}

fn is_block(kind: AstKind) -> bool {
    is_function(kind)
        || matches!(
            kind,
            AstKind::Program(_)
                | AstKind::BlockStatement(_)
                | AstKind::ForStatement(_)
                | AstKind::ForInStatement(_)
                | AstKind::ForOfStatement(_)
                | AstKind::SwitchCase(_)
        )
}

impl<'a> Visit<'a> for OutlineReader {
    fn enter_node(&mut self, kind: AstKind<'a>) {
        let is_loading = self.functions.is_empty();
        match kind {
            AstKind::Function(function) if function.is_declaration() => {
                if self.blocks.len() > 1 && self.blocks.last() != self.functions.last() {
                    let first = &mut self.outline.function_in_block;
                    first.get_or_insert(function.span.start);
                }
                // Its name belongs to the scope around it, though it is visited inside.
                if let Some(name) = &function.id {
                    self.add(&name.name, name.span, UseKind::Declaration);
                }
            }
            AstKind::VariableDeclaration(declaration) if declaration.kind.is_const() => {
                self.note_constants(declaration)
            }
            AstKind::BindingIdentifier(name) => {
                let constant = self.constants.remove(&name.span.start);
                self.add(
                    &name.name,
                    name.span,
                    constant.unwrap_or(UseKind::Declaration),
                );
            }
            AstKind::IdentifierReference(name) => self.add(&name.name, name.span, UseKind::Read),
            AstKind::CallExpression(call) if is_loading => self.note_call_while_loading(call),
            AstKind::NewExpression(new) if is_loading => {
                let harmless = ["Array", "Map", "RegExp", "Set"];
                self.outline.has_effects |=
                    !harmless.iter().any(|name| new.callee.is_specific_id(name));
            }
            AstKind::UnaryExpression(unary) if is_loading => {
                self.outline.has_effects |= unary.operator == UnaryOperator::Delete
            }
            AstKind::AssignmentExpression(_)
            | AstKind::UpdateExpression(_)
            | AstKind::TaggedTemplateExpression(_)
            | AstKind::ForInStatement(_)
            | AstKind::ForOfStatement(_) => self.outline.has_effects |= is_loading,
            _ => {}
        }
        if is_function(kind) {
            self.functions.push(kind.span());
        }
        if is_block(kind) {
            self.blocks.push(kind.span());
        }
    }

    fn leave_node(&mut self, kind: AstKind<'a>) {
        if is_function(kind) {
            self.functions.pop();
        }
        if is_block(kind) {
            self.blocks.pop();
        }
    }

    fn visit_simple_assignment_target(&mut self, target: &SimpleAssignmentTarget<'a>) {
        if let SimpleAssignmentTarget::AssignmentTargetIdentifier(name) = target {
            self.add(&name.name, name.span, UseKind::Assignment);
        }
        walk::walk_simple_assignment_target(self, target);
    }

    // A chain of operators or of `else if` nests deeply, though no parser recurses for it.
    fn visit_expression(&mut self, expression: &Expression<'a>) {
        with_stack(|| walk::walk_expression(self, expression));
    }

    fn visit_statement(&mut self, statement: &Statement<'a>) {
        with_stack(|| walk::walk_statement(self, statement));
    }
}

fn with_stack(visit: impl FnOnce()) {
    stacker::maybe_grow(64 << 10, 4 << 20, visit);
}
