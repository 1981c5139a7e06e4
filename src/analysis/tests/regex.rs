//! Seeded regular expressions against Duktape.

use super::dice::{Dice, seeds};
use super::{ACTIONS, agree, host, rules_file};
use crate::analysis::{Analysis, Cause, Request, Space};
use crate::model::Session;

const ATOMS: &[&str] = &[
    "a", "a", "b", "k", "S", "1", "-", "_", "é", ".", "]", "}", "\\.", "\\-", "\\/", "\\_", "\\$",
    "\\ ", "\\d", "\\D", "\\s", "\\S", "\\w", "\\W", "\\n", "\\t", "\\x41", "\\u00e9", "\\uffff",
];

/// What stands between brackets.
const MEMBERS: &[&str] = &[
    "a",
    "b",
    "a-z",
    "A-Z",
    "Z-a",
    "0-9",
    "-",
    "^",
    ".",
    "[",
    "\\]",
    "\\\\",
    "é",
    " -~",
    "\\d",
    "\\D",
    "\\s",
    "\\S",
    "\\w",
    "\\W",
    "\\n",
    "\\x00-\\x1f",
    "\\u0100-\\uffff",
];

const QUANTIFIERS: &[&str] = &[
    "*", "+", "?", "*?", "+?", "??", "{2}", "{0}", "{1,}", "{0,2}", "{1,2}?",
];

/// Syntax that is not modelled, or that Duktape refuses.
const ODD: &[&str] = &[
    "(?=a)",
    "(?!b)",
    "\\B",
    "\\1",
    "\\0",
    "\\cJ",
    "\\v",
    "\\e",
    "{",
    "a{,2}",
    "[\\b]",
    "(a){1001}",
    "(",
    "[b-a]",
];

const PIECES: &[&str] = &[
    "a", "a", "b", "A", "k", "s", "S", "1", "-", "_", ".", " ", "\n", "]", "/", "é", "É", "ſ",
    "\u{212a}", "\u{a0}", "\u{2028}", "\u{ffff}", "😀",
];

fn alternatives(dice: &mut Dice, depth: usize) -> String {
    let most = if dice.one_in(3) { 3 } else { 1 };
    let sequence = |dice: &mut Dice| dice.several(0..=3, |dice| term(dice, depth)).concat();
    dice.several(1..=most, sequence).join("|")
}

fn term(dice: &mut Dice, depth: usize) -> String {
    let atom = match dice.roll(0..=39) {
        0 => return dice.pick(ODD).to_owned(),
        1..=4 => return dice.pick(&["^", "$", "\\b"]).to_owned(),
        5..=12 if depth < 2 => format!(
            "({}{})",
            dice.pick(&["", "?:"]),
            alternatives(dice, depth + 1)
        ),
        13..=23 => {
            let members = dice.several(0..=3, |dice| dice.pick(MEMBERS)).concat();
            format!("[{}{members}]", dice.pick(&["", "", "^"]))
        }
        _ => dice.pick(ATOMS).to_owned(),
    };
    atom + if dice.one_in(2) {
        dice.pick(QUANTIFIERS)
    } else {
        ""
    }
}

fn rule(test: &str) -> String {
    format!(
        "polkit.addRule(function (action) {{ if (action.id != '{}') return; \
         var unit = action.lookup('unit'); return {test} ? 'yes' : 'auth_self'; }});",
        ACTIONS[2]
    )
}

fn request(unit: String) -> Request {
    let mut request = Request::new(Session::Remote);
    request.details.insert("unit".to_owned(), unit);
    request
}

#[test]
fn a_regular_expression_matches_what_it_does_in_duktape() {
    let (count, mut decided) = (seeds(250).count(), 0);
    for seed in seeds(250) {
        let mut dice = Dice::new(seed);
        let mut source = alternatives(&mut dice, 0);
        if dice.one_in(2) {
            source = format!("^(?:{source})$");
        }
        let flags = dice.pick(&["", "", "i", "g"]);
        let regex = format!("new RegExp({}, '{flags}')", serde_json::json!(source));
        let test = match dice.roll(0..=5) {
            0 => format!("unit.search({regex}) == 0"),
            1 => format!("unit.match({regex})"),
            2 => format!(
                "'ab-1.a'.replace({regex}, '_') + 'ab-1.a'.split({regex}) + 'ab-1.a'.match({regex}) == unit"
            ),
            _ => format!("{regex}.test(unit)"),
        };
        let text = |dice: &mut Dice| dice.several(0..=4, |dice| dice.pick(PIECES)).concat();
        let requests = dice.several(40..=40, |dice| request(text(dice)));
        let authority = host(127, &[rules_file("10", &rule(&test))]);
        decided +=
            usize::from(agree(&authority, &requests, &format!("seed {seed}: {test}")).is_empty());
    }
    // The others have odd syntax, or repeat a group that can be empty.
    assert!(decided * 4 > count * 3, "{decided} of {count} are decided");
}

#[test]
fn an_expression_with_an_empty_class_can_still_match_nothing() {
    let test = "'a.b'.split(/[]*\\.*|/).length == 2";
    let authority = host(127, &[rules_file("10", &rule(test))]);
    assert_eq!(agree(&authority, &[request(String::new())], test).len(), 1);
}

#[test]
fn a_repeated_group_is_decided_only_where_duktape_cannot_run_out_of_stack() {
    let (short, long) = ("ab.".repeat(20), "ab.".repeat(6000));
    for (regex, open) in [
        ("/^[ab.]*$/", 0),
        ("/^(?:ab\\.)*$/", 0),
        ("/^([ab]+\\.){0,8}$/", 0),
        ("/^([ab]+\\.){0,30}$/", 1),
        ("/^([ab]+\\.)*$/", 1),
        ("/^(?:a|b|\\.)+$/", 1),
        ("/^([ab]*\\.?)*$/", 2),
        ("/(.*)*/", 2),
    ] {
        let authority = host(
            127,
            &[rules_file("10", &rule(&format!("{regex}.test(unit)")))],
        );
        let requests = [request(short.clone()), request(long.clone())];
        assert_eq!(agree(&authority, &requests, regex).len(), open, "{regex}");
    }
}

#[test]
fn a_regular_expression_may_throw_even_if_its_result_is_not_used() {
    for call in [
        "unit.replace(_, '')",
        "unit.split(_)",
        "unit.search(_)",
        "_.exec(unit)",
    ] {
        for regex in ["/(.*)*/", "/(?=a)(.*)*/"] {
            let test = format!("({}, true)", call.replace('_', regex));
            let (authority, space) = (
                host(127, &[rules_file("10", &rule(&test))]),
                Space::default(),
            );
            let action = authority.action(ACTIONS[2]).unwrap();
            let results = Analysis::new(&space, &authority, None).results(action);
            let reason = space
                .value_at(&results, &request("a".to_owned()))
                .unwrap_err();
            assert!(matches!(reason.cause, Cause::NotModelled(_)), "{test}");
        }
    }
}
