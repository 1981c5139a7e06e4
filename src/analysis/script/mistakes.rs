//! Expressions that are valid, but usually a mistake. The parser marks them, and the
//! interpreter records the requests for which each is true. Whether that matters is lint's question.

use std::collections::BTreeSet;

use super::syntax::{Expression, ExpressionKind, Mistake};
use super::value::Value;
use crate::analysis::sets::recurse;
use crate::model::Authorization;

/// The methods that give the position of a match, or -1.
const POSITIONS: [&str; 3] = ["indexOf", "lastIndexOf", "search"];
const STRING_TESTS: [&str; 5] = ["startsWith", "endsWith", "includes", "match", "test"];

fn mark(expression: &mut Expression, mistake: Mistake) {
    let kind = std::mem::replace(&mut expression.kind, ExpressionKind::This);
    let line = expression.line;
    expression.kind = ExpressionKind::Suspect(mistake, Expression { line, kind }.into());
}

fn method(expression: &Expression) -> Option<(&str, &[Expression])> {
    match &expression.kind {
        ExpressionKind::Call(callee, arguments) => Some((callee.as_property()?.1, arguments)),
        _ => None,
    }
}

fn as_text(expression: &Expression) -> Option<&str> {
    match &expression.kind {
        ExpressionKind::Constant(Value::String(text)) => Some(text),
        _ => None,
    }
}

/// Marks `expression` if it searches a string for the outcome of a comparison.
pub fn in_call(mut expression: Expression) -> Expression {
    if let Some((name, [first, ..])) = method(&expression)
        && (POSITIONS.contains(&name) || STRING_TESTS.contains(&name))
        && matches!(first.kind, ExpressionKind::Binary(it, _) if it.is_equality() || it.is_compare())
    {
        mark(&mut expression, Mistake::ComparisonAsArgument);
    }
    expression
}

/// Marks the parts of the test of an `if` that are true more often than they seem.
pub fn in_condition(mut test: Expression) -> Expression {
    mark_condition(&mut test);
    test
}

fn mark_condition(test: &mut Expression) {
    let is_position = method(test).is_some_and(|(name, _)| POSITIONS.contains(&name));
    let is_method = (test.as_property()).is_some_and(|(_, name)| name.starts_with("isIn"));
    let mistake = match &mut test.kind {
        ExpressionKind::And(operands) | ExpressionKind::Or(operands) => {
            return recurse(|| operands.iter_mut().for_each(mark_condition));
        }
        ExpressionKind::Constant(Value::String(_)) => Mistake::ConstantAsCondition,
        ExpressionKind::Assign(None, pair) if pair.last().and_then(as_text).is_some() => {
            Mistake::AssignmentAsCondition
        }
        _ if is_position => Mistake::PositionAsCondition,
        _ if is_method => Mistake::MethodAsCondition,
        _ => return,
    };
    mark(test, mistake);
}

/// Marks those `operands` of `||` that test only a part of what a neighbouring `&&` does.
/// `is_bare` tells for each whether it stands without parentheses.
pub fn in_alternatives(operands: &mut [Expression], is_bare: &[bool]) {
    let is_and = |it: &Expression| matches!(it.kind, ExpressionKind::And(_));
    let mut conjunctions = operands
        .iter()
        .zip(is_bare)
        .filter(|&(it, &bare)| bare && is_and(it));
    // Several make a list of cases, which is what the precedence is for.
    let (Some((conjunction, _)), None) = (conjunctions.next(), conjunctions.next()) else {
        return;
    };
    let all = topics(conjunction);
    for operand in operands.iter_mut().filter(|it| !is_and(it)) {
        let own = topics(operand);
        if !own.is_empty() && own.is_subset(&all) && own != all {
            mark(operand, Mistake::AlternativeOutsideAnd);
        }
    }
}

/// What `expression` reads: who asks, the login, a property, a detail or a variable.
fn topics(expression: &Expression) -> BTreeSet<String> {
    let topic = match (
        &expression.kind,
        method(expression),
        expression.as_property(),
    ) {
        (_, Some(("lookup", [key])), _) => as_text(key),
        (.., Some((_, "user" | "uid" | "groups" | "isInGroup" | "isInNetGroup"))) => Some("(who)"),
        (.., Some((_, "local" | "active" | "seat" | "session"))) => Some("(login)"),
        (.., Some((_, name @ ("id" | "system_unit")))) => Some(name),
        (ExpressionKind::Name(name), ..) if &**name != "undefined" => Some(&**name),
        _ => None,
    };
    match topic {
        Some(topic) => BTreeSet::from([topic.to_owned()]),
        None => recurse(|| expression.parts().into_iter().flat_map(topics).collect()),
    }
}

/// How `expression` is written, if it is what a rule or an admin rule returns.
pub fn as_answer(expression: &Expression) -> Option<String> {
    match (&expression.kind, expression.as_property()) {
        (_, Some((owner, name))) if name != "NOT_HANDLED" => {
            (owner.as_property()?.1 == "Result").then(|| format!("polkit.Result.{name}"))
        }
        (ExpressionKind::Array(names), _) => {
            let first = as_text(names.first()?).filter(|it| it.starts_with("unix-"))?;
            Some(format!(
                "[\"{first}\"{}]",
                if names.len() > 1 { ", ..." } else { "" }
            ))
        }
        _ => Authorization::from_word(as_text(expression)?).map(|it| format!("\"{it}\"")),
    }
}
