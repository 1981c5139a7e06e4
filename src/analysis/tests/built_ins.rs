//! Each built-in function and operator that the interpreter models, against Duktape.

use super::{ACTIONS, host, rules_file};
use crate::analysis::administrators::Administrator;
use crate::analysis::script::MODELLED;
use crate::analysis::{Analysis, Cause, Input, Space};

const VALUES: [&str; 22] = [
    "undefined",
    "null",
    "true",
    "0",
    "1",
    "-2",
    "2.5",
    "NaN",
    "''",
    "'b'",
    "' 10 '",
    "'a.B-c'",
    "'[1]'",
    "'é'",
    "[]",
    "['b', 'a', 'b']",
    "({ b: 1, 0: 2 })",
    "/[.b]/",
    "/[.b]/g",
    "(function (x, y) { return x > 'a' ? y : x; })",
    "subject.user",
    "action.lookup('unit')",
];

/// The arguments that follow one of [`VALUES`].
const SECONDS: [&str; 5] = ["", ", 0", ", 3", ", -1", ", 'i'"];

/// How many of `expressions` the analysis decides. Panics on one that Duktape runs otherwise.
fn decided(expressions: &[String]) -> usize {
    let rule = |expression| {
        format!(
            "polkit.addAdminRule(function (action, subject) {{ \
             try {{ var value = {expression}; }} catch (e) {{ return ['threw']; }} \
             return subject.local ? [typeof value] : subject.active ? [value ? 'truthy' : 'falsy'] : [String(value)]; }});\n"
        )
    };
    let file = String::from_iter(expressions.iter().map(rule));
    let (authority, space) = (host(127, &[rules_file("10", &file)]), Space::default());
    assert_eq!(authority.faults().count(), 0, "{file}");
    let answers = Analysis::new(&space, &authority, None).admin_answers(ACTIONS[2]);
    // Code that may change anything stands as one more rule, and keeps all from being checked.
    match expressions {
        _ if answers.len() == expressions.len() => {}
        [_] => return 0,
        _ => {
            return expressions
                .chunks(expressions.len().div_ceil(8))
                .map(decided)
                .sum();
        }
    }
    let mut count = 0;
    for ((_, answer), expression) in answers.iter().zip(expressions) {
        let unknown = |input| match input {
            Input::Unknown(term) => Some(space.reason(term).cause),
            _ => None,
        };
        let mut causes = space.inputs_of(answer).into_iter().filter_map(unknown);
        assert!(!causes.any(|it| it == Cause::Mispredicted), "{expression}");
        let is_known = |list: &[Administrator]| matches!(list, [Administrator::Named(it), ..] if &**it != "threw");
        count += usize::from(
            answer
                .values()
                .iter()
                .any(|it| is_known(&it.administrators)),
        );
    }
    count
}

/// What stands before the name of a function of `owner`.
fn receivers(owner: &str) -> Vec<String> {
    let values: &[&str] = match owner {
        "global" | "Error" => return vec![String::new()],
        "Object.prototype" => &["({ b: 1, 0: 2 })"],
        "Function.prototype" => &["(function (x) { 'use strict'; return typeof this + x; })"],
        "Array.prototype" => &["['b', 'a', 'b']", "[]"],
        "String.prototype" => &["' a.B-b.1'", "action.lookup('unit')"],
        "Number.prototype" => &["(12)"],
        "Boolean.prototype" => &["true"],
        "RegExp.prototype" => &["/(b)|(1)/i"],
        "Date.prototype" => &["new Date()"],
        other => &[other],
    };
    values.iter().map(|it| format!("{it}.")).collect()
}

#[test]
fn each_modelled_function_does_what_duktapes_does() {
    for (owner, names) in MODELLED {
        // Adding rules is what every other test does.
        for name in names.split(' ').filter(|it| !it.starts_with("add")) {
            let mut lists = vec![
                String::new(),
                "null, ['b']".to_owned(),
                "'.', '_'".to_owned(),
            ];
            let has_second =
                ["Array.prototype", "String.prototype", "Math", "global"].contains(&owner);
            let seconds = &SECONDS[..if has_second { SECONDS.len() } else { 1 }];
            for first in VALUES.iter().filter(|_| owner != "Date.prototype") {
                lists.extend(seconds.iter().map(|second| format!("{first}{second}")));
            }
            let call = |receiver| {
                lists
                    .iter()
                    .map(move |list| format!("{receiver}{name}({list})"))
            };
            let calls = Vec::from_iter(receivers(owner).into_iter().flat_map(call));
            assert!(decided(&calls) > 0, "no call of {owner}.{name} is decided");
        }
    }
}

#[test]
fn each_operator_does_what_duktapes_does() {
    for operator in "== === != < >= + - * / % & | ^ << >> >>> && || in".split(' ') {
        let pair = |left| VALUES.map(|right| format!("{left} {operator} {right}"));
        assert!(decided(VALUES.map(pair).as_flattened()) > 20, "{operator}");
    }
    for form in [
        "!_",
        "+_",
        "-(_)",
        "~_",
        "typeof _",
        "void _",
        "_ instanceof Array",
        "_ instanceof RegExp",
    ] {
        assert!(
            decided(&VALUES.map(|it| form.replace('_', it))) > 10,
            "{form}"
        );
    }
}

#[test]
fn each_property_reads_as_in_duktape() {
    let names = "length name fileName prototype caller callee arguments constructor __proto__ \
        message stack lineNumber source global lastIndex index input toString valueOf call other";
    let others = [
        "arguments",
        "(function () { 'use strict'; return arguments; })()",
        "(function () { 'use strict'; })",
        "action",
        "subject",
        "subject.groups",
        "subject.isInGroup",
        "polkit",
        "polkit.log",
        "polkit.addRule",
        "Error",
        "new Error('b')",
        "new Date()",
        "Math",
        "Object",
        "parseInt",
        "({}).valueOf",
        "'ab'.match(/b/)",
        "subject.user.split('.')",
        "Object.create(null)",
    ];
    for name in names.split_ascii_whitespace() {
        let reads = VALUES
            .iter()
            .chain(&others)
            .map(|it| format!("({it}).{name}"));
        assert!(decided(&Vec::from_iter(reads)) > 0, "{name}");
    }
}
