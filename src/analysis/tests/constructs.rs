//! Constructs one by one: those that are decided, and those that must not be taken for harmless.

use super::dice::Dice;
use super::{agree, host, requests, rules_file};
use crate::analysis::diff::{Comparison, Diff};
use crate::analysis::{Analysis, Cause, Request, Space};
use crate::model::Session;

fn rule(body: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{ var unit = action.lookup('unit'); {body} }});\n"
    )
}

fn granting(test: &str) -> String {
    rule(&format!(
        "if (action.id == 'org.other.mount' && ({test})) return 'yes';"
    ))
}

fn diff(before: &str, after: &str) -> Diff {
    let [old, new] = [before, after].map(|text| host(127, &[rules_file("10", text)]));
    let space = Space::default();
    let comparison = Comparison {
        old: Analysis::new(&space, &old, None),
        new: Analysis::new(&space, &new, None),
        is_one_host: true,
    };
    Diff::of(&comparison, "").unwrap()
}

#[test]
fn usual_constructs_are_decided() {
    let requests = requests(&mut Dice::new(0), 200);
    let polyfill = "if (!Array.prototype.includes) Array.prototype.includes = function (x) { return this.indexOf(x) >= 0; };";
    for file in [
        polyfill.to_owned() + &granting("['web.service'].includes(unit) || subject.groups.includes('ops')"),
        granting("['web.service'].includes(unit)"), granting("Object.freeze(['ann']).indexOf(subject.user) == 0"),
        "var T = JSON.parse('{\"ann\": [\"web.service\"]}');".to_owned() + &granting("(T[subject.user] || []).indexOf(unit) >= 0"),
        "Object.keys({ ops: 1, dev: 1 }).forEach(function (g) { polkit.addRule(function (a, s) { if (s.isInGroup(g)) return 'yes'; }); });".to_owned(),
        "'use strict'; var NAMES = Object.freeze('ann ben'.split(/\\s+/));".to_owned() + &granting("NAMES.indexOf(subject.user) + 1"),
        "'use strict';".to_owned() + &rule("undeclared = 1; return 'yes';"),
        "function any() { return [].slice.call(arguments, 1).some(arguments[0].isInGroup, arguments[0]); }".to_owned() + &granting("any(subject, 'ops', 'dev')"),
        granting("['ops', 'dev'].reduce(function (all, g) { return all && subject.isInGroup(g); }, true)"),
        granting("action == 'org.other.mount' || subject.isLocal || subject.isInGroup(['ops'])"),
        granting("new RegExp('^(' + ['web', 'db'].join('|') + ')\\\\.service$').test(unit)"),
        granting("action.id.match(/^org\\.(\\w+)\\./)[1] == 'other' && action.id.replace('org.', '') == 'other.mount'"),
        rule("polkit.log(JSON.stringify(action) + new Date() + subject.pid + '😀'); return action.lookup('verb');"),
        rule("for (i = 0; i < 2; i++) if (subject.isInGroup(['ops', 'dev'][i])) return 'yes';"),
        rule("return 'yes';") + "missing(); " + &rule("return 'no';"),
        "polkit.addRule('yes');".to_owned(),
    ] {
        assert_eq!(agree(&host(127, &[rules_file("10", &file)]), &requests, &file), [], "{file}");
    }
}

#[test]
fn the_same_test_in_other_words_is_no_change() {
    let loop_over_groups = "(function () { for (var i = 0; i < subject.groups.length; i++) if (subject.groups[i] == 'ops') return true; })()";
    for tests in [
        &[
            "unit && unit.indexOf('app-') == 0",
            "unit && /^app-/.test(unit)",
            "unit && unit.startsWith('app-')",
            "unit && unit.substr(0, 4) === 'app-'",
            "unit && unit.lastIndexOf('app-', 0) === 0",
        ][..],
        &[
            "/\\.timer$/.test(unit)",
            "unit && unit.slice(-6) == '.timer'",
            "unit && unit.substr(unit.length - 6) == '.timer'",
            "unit && unit.endsWith('.timer')",
        ],
        &[
            "unit == 'a' || unit == 'b'",
            "/^[ab]$/.test(unit)",
            "({ a: 1, b: 1 })[unit] === 1",
            "({ a: 1, b: 1 }).hasOwnProperty(unit)",
        ],
        &[
            "subject.isInGroup('ops')",
            "subject.groups.indexOf('ops') != -1",
            loop_over_groups,
            "subject.groups.some(function (g) { return /^ops$/.test(g); })",
        ],
        &[
            "subject.local && subject.session",
            "subject.seat",
            "subject.seat !== null",
        ],
        &[
            "subject.uid >= 1000",
            "!(subject.uid < 1000)",
            "subject.uid > 999.5",
        ],
        &[
            "false",
            "subject.user == 'root'",
            "subject.uid === 0",
            "subject.user == ''",
            "unit && unit.startsWith('a') && unit.endsWith('b') && unit.length < 2",
        ],
    ] {
        for other in &tests[1..] {
            let diff = diff(&granting(tests[0]), &granting(other));
            assert!(
                diff.actions.is_empty() && diff.undetermined.is_empty(),
                "{other}: {diff:?}"
            );
        }
    }
}

#[test]
fn a_change_behind_a_hard_part_is_never_taken_for_none() {
    let hard = "unit.split('').some(function (c) { return c == SECRET[0]; })";
    let counter = granting("count > 5") + &rule("count += STEP;");
    for (file, before, after) in [
        (
            format!("var SECRET = ['X'];{}", granting(hard)),
            "'X'",
            "'Y'",
        ),
        (
            format!(
                "var SECRET = 'a'; function helper(unit) {{ return {hard} && X; }}{}",
                granting("helper(unit)")
            ),
            "&& X",
            "&& 1",
        ),
        (
            format!(
                "String.prototype.odd = function () {{ return X; }};{}",
                granting("unit.split('').some(function (c) { return c.odd(); })")
            ),
            "X",
            "1",
        ),
        (
            format!("var count = 0, STEP = 0;{counter}"),
            "STEP = 0",
            "STEP = 1",
        ),
        (
            format!(
                "var open = [];{}{}",
                granting("open.length"),
                rule("unit.split('').forEach(function (c) { X });")
            ),
            " X ",
            " open.push(c); ",
        ),
        (
            rule("unit.split('').forEach(function (c) { X });")
                + &granting("subject.user == 'ann'"),
            " X ",
            " subject.user = 'ann'; ",
        ),
        (
            rule("X") + &rule("if (subject.isInGroup('ops')) return 'yes';"),
            "X",
            "subject.groups.push('ops');",
        ),
        (
            rule("X") + &rule("if (subject.local) return 'yes';"),
            "X",
            "subject.local = true;",
        ),
        (
            "X;".to_owned() + &rule("return polkit.Result.NO;"),
            "X",
            "polkit.Result.NO = 'yes'",
        ),
        (
            "X;".to_owned() + &granting("subject.admin"),
            "X",
            "Object.prototype.admin = true",
        ),
        (rule("return 'no';") + "X;", "X", "polkit._deleteRules()"),
        (granting("X"), "X", "eval('true')"),
        (granting("X"), "X", "({ get a() { return true; } }).a"),
        (
            granting("X"),
            "X",
            "Math.random() < 0.5 && Math.random() > 0.5",
        ),
        (granting("new Date().getHours() == 25"), "25", "3"),
        (
            granting("polkit.spawn(['/bin/a']) == 'ok'"),
            "/bin/a",
            "/bin/b",
        ),
        (granting("subject.groups[0] == 'ops'"), "[0]", "[1]"),
        (granting("subject.pid == 0"), "0", "77"),
        (granting("unit == 'a'"), "'a'", "'😀'"),
        (granting("/^web[\\s\\S]*$/.test(unit)"), "[\\s\\S]*$", ""),
        (
            granting("/^([a-z]*-?)*$/.test(unit)"),
            "([a-z]*-?)*",
            "[a-z-]*",
        ),
        (granting("arguments.callee.name + '' && X"), "X", "0"),
        (granting("Error.prototype.name && X"), "X", "0"),
        (granting("unit == (unit = 'a')"), "(unit = 'a')", "'a'"),
        (
            rule("var i = 0; return ['yes', 'no'][i + i++];"),
            "i + i++",
            "0",
        ),
        (
            rule("var i = 0, l = []; l[i] = ++i; return l[0] && 'yes';"),
            "++i",
            "1",
        ),
        (
            granting(
                "subject.groups.some(function (g, i) { return g == 'a' && [1].indexOf(i) == 0; })",
            ),
            "[1]",
            "[2]",
        ),
        (granting("subject.seat"), "seat", "local"),
        (
            granting("subject.session"),
            "session",
            "local || subject.active",
        ),
        (
            "var E = new Error('a');".to_owned() + &granting("E.message == 'a'"),
            "'a'",
            "'b'",
        ),
        (
            "var S = JSON.stringify('a');".to_owned() + &granting("S[1] == 'a'"),
            "'a'",
            "'b'",
        ),
        (
            "var M = JSON.parse('{\"a\":1,\"b\":1}');".to_owned()
                + &granting("Object.keys(M)[0] == 'a'"),
            "\"a\":1,\"b\":1",
            "\"b\":1,\"a\":1",
        ),
        (
            "var f = one; function one() {}".to_owned() + &granting("f.name == 'one'"),
            "one; function one",
            "two; function two",
        ),
        (
            granting("new Error().lineNumber == 1"),
            "polkit",
            "\npolkit",
        ),
        (
            "var d = new Date(0);".to_owned()
                + &rule("if (subject.groups[0]) X;")
                + &granting("d.getTime()"),
            "X",
            "d.setTime(5)",
        ),
        (
            rule(
                "var n = subject.groups.length; for (var i = 0; i < n; i++) { if (subject.groups[i] == 'ops') return 'yes'; X }",
            ),
            "X",
            "n = 0;",
        ),
        (rule("return 'no';"), "'no'", "true"),
    ] {
        let diff = diff(&file, &file.replacen(before, after, 1));
        assert!(
            !diff.actions.is_empty() || !diff.undetermined.is_empty(),
            "{file} with {after}"
        );
    }
}

#[test]
fn rules_with_state_are_the_same_only_in_the_same_order_and_behind_the_same_rules() {
    let (set, clear) = (
        rule("flag = subject.isInGroup('ops');"),
        rule("flag = false;"),
    );
    let (read, refuse) = (
        granting("flag"),
        rule("if (action.id == 'org.example.units-all' && !subject.local) return 'no';"),
    );
    for [before, after] in [
        [&[&set, &read][..], &[&read, &set]],
        [&[&set, &clear, &read], &[&clear, &set, &read]],
        [&[&read, &set], &[&read, &set, &set]],
        [&[&read, &set], &[&read, &refuse, &set]],
    ] {
        let file = |rules: &[&String]| {
            rules
                .iter()
                .fold("var flag;".to_owned(), |all, it| all + it)
        };
        let diff = diff(&file(before), &file(after));
        let mut causes = diff.undetermined.iter().map(|it| &it.reason.cause);
        assert!(causes.any(|it| *it == Cause::State), "{}", file(after));
    }
}

#[test]
fn a_rule_that_duktape_runs_otherwise_than_predicted_is_undetermined() {
    // The interpreter tells built-in functions apart by name, and these are one function.
    let same = "Date.prototype.toGMTString === Date.prototype.toUTCString";
    // The second is decided only once the action's id is given.
    for test in [
        "unit == 'a'",
        "action.id.replace('org.', '') == 'other.mount'",
    ] {
        let diff = diff("", &format!("\n{}", granting(&format!("{test} && {same}"))));
        let open = diff
            .undetermined
            .iter()
            .find(|it| it.action == "org.other.mount");
        let reason = &open.unwrap().reason;
        assert_eq!(reason.cause, Cause::Mispredicted);
        assert_eq!(reason.location.as_ref().unwrap().line, Some(2));
    }
}

#[test]
fn imply_is_undetermined_where_polkitd_aborts_first() {
    let file = rule("if (action.id == 'org.example.units') return true; return 'yes';");
    let (authority, space) = (host(127, &[rules_file("10", &file)]), Space::default());
    let action = authority.action("org.example.units").unwrap();
    let results = Analysis::new(&space, &authority, None).results(action);
    let reason = space.value_at(&results, &Request::new(Session::Remote));
    assert_eq!(reason.unwrap_err().cause, Cause::Aborts);
}

#[test]
fn a_hard_rule_that_stays_spoils_nothing() {
    for hard in [
        granting("polkit.spawn(['/bin/check', subject.user]) == 'ok'"),
        granting("new Date().getHours() < 8"),
        granting("subject.groups.slice(1).length"),
        "var seen = {};".to_owned() + &granting("!seen[unit] && (seen[unit] = true)"),
        granting("(function () { for (;;); })()"),
    ] {
        let other =
            rule("if (action.id == 'org.example.units' && subject.user == 'ann') return 'no';");
        let diff = diff(&hard, &format!("// A comment.\n{other}{hard}"));
        assert!(diff.undetermined.is_empty(), "{hard}: {diff:?}");
        assert_eq!(
            Vec::from_iter(diff.actions.iter().map(|it| &it.id)),
            ["org.example.units"]
        );
    }
}

#[test]
fn what_is_undetermined_has_its_line_and_its_cause() {
    for (test, cause) in [
        (
            "polkit.spawn(['/bin/check', subject.user])",
            Cause::Helper("/bin/check ...".to_owned()),
        ),
        ("Date.now() < 5", Cause::Varying("the clock")),
        ("++count < 0", Cause::State),
        (
            "(function () { while (subject.isInGroup('ops')); })()",
            Cause::Bound,
        ),
    ] {
        let diff = diff("", &format!("var count = 0;\n{}", granting(test)));
        assert!(!diff.undetermined.is_empty(), "{test}");
        for open in diff.undetermined {
            assert_eq!(
                (open.action.as_str(), open.reason.location.unwrap().line),
                ("org.other.mount", Some(2))
            );
            assert_eq!(open.reason.cause, cause);
        }
    }
}

#[test]
fn conditions_read_as_phrases() {
    for (test, words) in [
        (
            "subject.isInGroup('ops') && subject.isInGroup('dev') && unit == 'web.service'",
            &["members of both dev and ops, when unit is web.service"][..],
        ),
        (
            "subject.isInGroup('ops') || subject.isInGroup('dev') || subject.isInGroup('qa')",
            &["members of dev, ops or qa"],
        ),
        (
            "subject.isInGroup('ops') && !subject.isInGroup('guests')",
            &["members of ops who are not in guests"],
        ),
        (
            "subject.user != 'ann' && !subject.isInGroup('guests')",
            &["everyone but user ann and members of guests"],
        ),
        (
            "subject.user == 'ann' || subject.user == 'ben' || subject.isInNetGroup('lab')",
            &["members of netgroup lab", "users ann and ben"],
        ),
        (
            "/^lab[0-9]+$/.test(subject.user)",
            &["users whose name matches /^lab[0-9]+$/"],
        ),
        (
            "subject.groups.some(function (g) { return g.startsWith('team-'); })",
            &["members of a group whose name starts with team-"],
        ),
        (
            "subject.uid < 1000 && unit === undefined",
            &["everyone, when the uid is below 1000 and unit is absent"],
        ),
    ] {
        let diff = diff(
            "",
            &rule(&format!(
                "if (action.id == 'org.other.mount' && !subject.local && ({test})) return 'yes';"
            )),
        );
        let said: Vec<_> = diff
            .actions
            .iter()
            .flat_map(|it| &it.changes)
            .map(|it| it.condition.to_string())
            .collect();
        assert_eq!(said, words);
    }
}

#[test]
fn a_diagram_that_explodes_is_undetermined_and_spoils_no_other_action() {
    // With all of the first kind tested before any of the second, it has 2^40 nodes.
    let pairs = "for (var n = 0; n < 40; n++) if (action.lookup('d' + n) && subject.isInGroup('g' + n)) return 'yes';";
    let exploding = rule(&format!(
        "if (action.id == 'org.other.mount') {{ {pairs} }}"
    ));
    let plain = rule("if (action.id == 'org.example.units' && subject.user == 'ann') return 'no';");
    let diff = diff("", &(exploding + &plain));
    assert!(
        diff.undetermined
            .iter()
            .all(|it| it.action == "org.other.mount" && it.reason.cause == Cause::Bound),
        "{diff:?}"
    );
    assert!(
        !diff.undetermined.is_empty() && diff.actions.iter().any(|it| it.id == "org.example.units")
    );
}
