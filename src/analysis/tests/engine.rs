//! What the interpreter takes for granted about Duktape.

use super::{ACTIONS, host, rules_file};
use crate::analysis::script::{BUILT_INS, built_in_names};
use crate::analysis::sets::{TextStep, is_space};
use crate::authority::decision::Basis;
use crate::model::{Session, Subject};

/// The value of `expression` in Duktape, as a string.
fn evaluate(expression: &str) -> String {
    let rule = format!(
        "var global = this; polkit.addRule(function () {{ throw '<' + ({expression}) + '>'; }});"
    );
    let decision = host(127, &[rules_file("10", &rule)])
        .check(ACTIONS[2], &Subject::new("ann", Session::Remote));
    let Basis::Failure { failure, .. } = decision.unwrap().basis else {
        panic!("the rule did not run");
    };
    failure
        .to_string()
        .trim_start_matches("threw <")
        .trim_end_matches('>')
        .to_owned()
}

#[test]
fn the_built_in_objects_have_exactly_the_listed_members() {
    for built_in in &BUILT_INS {
        let mut listed: Vec<_> = built_in_names(built_in.name).collect();
        listed.extend((built_in.name == "global").then_some("global"));
        listed.sort_unstable();
        let real = evaluate(&format!(
            "Object.getOwnPropertyNames({}).sort().join(' ')",
            built_in.name
        ));
        assert_eq!(real, listed.join(" "), "{}", built_in.name);
    }
}

/// The code points of the basic plane for which the JavaScript `describe` of `c` is not empty.
fn table(describe: &str) -> String {
    evaluate(&format!(
        "(function () {{ for (var all = '', n = 1; n < 0x10000; n++) {{ var c = String.fromCharCode(n), \
         it = {describe}; if (it) all += n + ':' + it + ' '; }} return all; }})()"
    ))
}

fn expected(describe: impl Fn(char) -> Option<String>) -> String {
    let entries =
        ('\u{1}'..='\u{ffff}').filter_map(|c| Some(format!("{}:{} ", u32::from(c), describe(c)?)));
    entries.collect()
}

#[test]
fn white_space_is_duktapes() {
    let spaces = expected(|c| is_space(c).then(|| "true".to_owned()));
    assert_eq!(table("c.trim() === ''"), spaces);
    assert_eq!(table("/\\s/.test(c)"), spaces);
}

#[test]
fn the_characters_whose_case_is_irregular_are_duktapes() {
    for (step, method) in [
        (TextStep::LowerCase, "toLowerCase"),
        (TextStep::UpperCase, "toUpperCase"),
    ] {
        let outline = |c| {
            String::from_iter(
                step.converted(c)
                    .chars()
                    .map(|c| if c.is_ascii() { c } else { '?' }),
            )
        };
        let ours = expected(|c| Some(outline(c)).filter(|it| !c.is_ascii() && it != "?"));
        let real = table(&format!(
            "n > 127 && c.{method}().replace(/[^\\x00-\\x7f]/g, '?').replace(/^\\?$/, '')"
        ));
        assert_eq!(real, ours, "{method}");
    }
}
