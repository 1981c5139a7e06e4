//! Seeded policies from a grammar of what people write.

use super::dice::Dice;
use super::{ACTIONS, GROUPS, UNITS, USERS, VERBS, rules_file};
use crate::generate::{RULES_PATH, overrides, render};

/// Each `{NAME}` stands for a choice; see [`expand`].
const TESTS: &[&str] = &[
    "action.id {eq} '{action}'",
    "action.id.indexOf('org.example.') {eq} 0",
    "/^org\\.example\\.units(-all)?$/.test(action.id)",
    "action.id.split('.')[1] {eq} 'example'",
    "['{action}', '{action}'].indexOf(action.id) {found}",
    "subject.isInGroup('{group}')",
    "subject.isInGroup('{group}')",
    "subject.groups.indexOf('{group}') {found}",
    "subject.groups.some(function (g) { return /^team-/i.test(g) && g != '{group}'; })",
    "subject.groups.every(function (g) { return g.length > 3 || g == '{group}'; })",
    "subject.groups.filter(function (g) { return ['{group}', '{group}'].indexOf(g) >= 0; }).length > 0",
    "['{group}', '{group}'].some(function (g) { return subject.isInGroup(g); })",
    "['{group}', '{group}', '{group}'].filter(subject.isInGroup, subject).length >= 2",
    "inAny(subject, ['{group}', '{group}'])",
    "hasGroup(subject, '{group}')",
    "subject.groups.join(' ').indexOf('{group}') {found}",
    "String(subject.groups).match('ea') || (subject.groups + '').includes('{group}')",
    "subject.isInNetGroup('lab')",
    "subject.local",
    "subject.active",
    "subject.active {eq} true",
    "subject.seat {eq} 'seat0'",
    "subject.seat",
    "subject.session",
    "/^c/.test(subject.session)",
    "subject.uid {order} 1000",
    "subject.system_unit {eq} '{unit}'",
    "subject.no_new_privileges",
    "subject.user {eq} '{user}'",
    "/^lab[0-9]+$/.test(subject.user)",
    "OWNERS[subject.user] && OWNERS[subject.user].indexOf({string}) {found}",
    "OWNERS.hasOwnProperty(subject.user)",
    "subject.user in OWNERS",
    "ALLOWED[{string}]",
    "action.lookup('unit') {eq} 'app-' + subject.user + '.service'",
    "String(action.lookup('unit')).indexOf(subject.user + '-') {eq} 0",
    "action.lookup('verb') {eq} '{verb}'",
    "'start stop'.indexOf(action.lookup('verb')) {found}",
    "typeof action.lookup('unit') {eq} 'string'",
    "{string}",
    "{string} {eq} '{unit}'",
    "{string} {eq} '{unit}'",
    "{string} {eq} '{part}'",
    "{string} {eq} undefined",
    "['{unit}', '{unit}', '{part}'].indexOf({string}) {found}",
    "{string}.indexOf('{part}') {found}",
    "{string}.indexOf('{part}') {order} {number}",
    "{string}.lastIndexOf('{part}') {order} {number}",
    "{string}.lastIndexOf('{part}', 0) {eq} 0",
    "~{string}.indexOf('{part}')",
    "{string}.startsWith('{part}')",
    "{string}.endsWith('{part}')",
    "{string}.includes('{part}')",
    "endsWith({string}, '{part}')",
    "{string}.length {order} {number}",
    "{string}.split('-').length {order} {number}",
    "{string}.split('.').indexOf('service') {found}",
    "{regex}.test({string})",
    "{string}.match({regex})",
    "{string}.search({regex}) {eq} 0",
    "new RegExp('^' + '{part}').test({string})",
    "seen",
    "count {order} {number}",
];

/// Tests that the analysis does not model, or that have an effect.
const HARD_TESTS: &[&str] = &[
    "subject.user.split('').reverse().join('') == 'nna'",
    "parseInt({string}.split('-')[1], 10) % 2 == 1",
    "{string}.replace(/a/g, 'b') == 'bpp-b.service'",
    "(/^app-(.*)\\.service$/.exec({string}) || [])[1] == 'a'",
    "/^(?!app)/.test({string})",
    "subject.groups[0] == '{group}'",
    "subject.groups.length > 2",
    "subject.groups.join(',').indexOf('ops,dev') >= 0",
    "subject.isInGroup({string})",
    "subject.isInGroup('team-' + String(unit).charAt(0))",
    "subject.groups.map(function (g) { return g.toLowerCase(); }).indexOf('{group}') >= 0",
    "subject.isInNetGroup(String(unit).slice(0, 3))",
    "unit == (unit = '{unit}')",
    "arguments.callee.length == 2",
    "/^([a-z]*-?)*\\.service$/.test({string})",
    "{string} < 'b'",
    "action.lookup('verb') == 1",
    "(subject.user = '{user}') && subject.local",
    "new Date().getFullYear() > 2000",
];

/// Tests that read or change something which is kept between checks.
const STATEFUL_TESTS: &[&str] = &[
    "++calls % 2",
    "(last = subject.user) == '{user}'",
    "last == '{user}'",
    "(ALLOWED[subject.user] = true) && subject.local",
    "GLOBAL.test({string})",
];

const STRINGS: &[&str] = &[
    "action.lookup('unit')",
    "action.lookup('unit')",
    "unit",
    "unit",
    "(unit || '')",
    "action.lookup('verb')",
    "subject.user",
    "String(unit)",
    "('app-' + unit)",
    "(subject.local ? unit : 'web.service')",
    "{string}.toLowerCase()",
    "{string}.toUpperCase()",
    "{string}.trim()",
    "{string}.substring({number}, {number})",
    "{string}.substr({number}, {number})",
    "{string}.slice({signed})",
    "{string}.slice({number}, {signed})",
    "unit.substr(unit.length - {number})",
    "unit.substring(0, unit.length - {number})",
    "{string}.charAt({number})",
    "{string}[{number}]",
    "{string}.split('.')[{number}]",
    "{string}.split('-').pop()",
];

const STATEMENTS: &[&str] = &[
    "if ({test}) {answer}",
    "if ({test}) {answer}",
    "if ({test}) { {statement} {statement} }",
    "if ({test}) { {statement} } else { {statement} }",
    "switch ({string}) { case '{unit}': case '{verb}': {answer} case '{user}': seen = true; default: {statement} break; case '{part}': count++; }",
    "for (var i = 0, all = ['{group}', '{group}']; i < all.length; i++) { if (!subject.isInGroup(all[i])) continue; count += 2; if ({test}) break; }",
    "for (var n = 0; n < subject.groups.length; n++) { var g = subject.groups[n]; if (g == '{group}') {round} if (g.indexOf('team') == 0) seen = true; }",
    "for (var k in subject.groups) if (subject.groups[k] === '{group}') { seen = true; break; }",
    "for (var owner in OWNERS) if (subject.user == owner && {test}) {answer}",
    "outer: do { ['{unit}', '{unit}'].forEach(function (u) { if (u === unit) count++; }); while ({test}) { break outer; } seen = !seen; } while (false);",
    "try { {statement} } catch (e) { {statement} }",
    "try { if ({test}) throw 'x'; {statement} } finally { if ({test}) {answer} }",
    "seen = {test};",
    "unit = {string};",
    "implicit = {test}; if (implicit) count++;",
    "var list = []; if ({test}) list.push('{unit}'); list.push('{unit}'); seen = list.indexOf(unit) == 0;",
    "polkit.log('asked by ' + subject + ' for ' + action.id + ' on ' + unit);",
];

const RESULTS: &[&str] = &[
    "return polkit.Result.YES;",
    "return polkit.Result.YES;",
    "return polkit.Result.NO;",
    "return 'auth_self';",
    "return polkit.Result.AUTH_ADMIN;",
    "return polkit.Result.NOT_HANDLED;",
    "return polkit.Result.Yes;",
    "return {test} ? 'yes' : null;",
    "return {test} && 'auth_self_keep';",
    "return { start: 'yes', stop: 'never' }[action.lookup('verb')];",
];

const ADMINISTRATORS: &[&str] = &[
    "return ['unix-group:{group}'];",
    "return ['unix-user:' + subject.user, 'unix-group:{group}'];",
    "return ['{group}', '{group}'].filter(subject.isInGroup, subject).map(function (g) { return 'unix-group:' + g; });",
    "return 'unix-group:{group}';",
    "return null;",
];

const PRELUDE: &str = "\
var OWNERS = { ann: ['web.service', 'db.service'], 'svc-web': ['start'] }, calls = 0, last, GLOBAL = /a/g;
var ALLOWED = { 'web.service': true, 'db.service': false, ann: 1 };
function inAny(subject, groups) { for (var i in groups) if (subject.isInGroup(groups[i])) return true; return false; }
function hasGroup(subject, name) { for (var i = 0; i < subject.groups.length; i++) if (subject.groups[i] == name) return true; }
function endsWith(text, end) { return text.indexOf(end, text.length - end.length) !== -1; }
";

const PKLA_RULE: &str = "polkit.addRule(function (action, subject) {
    var answer = polkit.spawn(['/usr/bin/pkla-check-authorization', subject.user, String(subject.local), String(subject.active), action.id]);
    return answer == '' ? null : answer.replace(/\\n$/, '');
});";

pub struct Writer<'d> {
    pub dice: &'d mut Dice,
    /// Whether to write code that the analysis does not decide.
    pub is_hard: bool,
    /// Whether it has written one of [`STATEFUL_TESTS`].
    pub has_state: bool,
    /// The depth at which choices start; a greater one gives shorter rules.
    pub depth: usize,
    pub answers: &'static [&'static str],
}

impl Writer<'_> {
    /// Replaces each `{NAME}` in `template`. Deeper choices are ever more often the plain ones.
    fn expand(&mut self, template: &str, depth: usize) -> String {
        let (mut text, mut rest) = (String::new(), template);
        while let Some((before, after)) = rest.split_once('{') {
            let (name, beyond) = after.split_once('}').unwrap_or_default();
            text += before;
            match self.choose(name, depth) {
                Some(chosen) => (text, rest) = (text + &self.expand(chosen, depth + 1), beyond),
                None => (text, rest) = (text + "{", after),
            }
        }
        text + rest
    }

    fn choose(&mut self, name: &str, depth: usize) -> Option<&'static str> {
        let is_plain = self.dice.roll(0..=5) < depth;
        let options: &[&str] = match name {
            "test" if !is_plain && self.dice.one_in(2) => {
                &["({test} && {test})", "({test} || {test})", "!({test})"]
            }
            "test" if self.is_hard && self.dice.one_in(8) => HARD_TESTS,
            "test" if self.is_hard && self.dice.one_in(20) => {
                self.has_state = true;
                STATEFUL_TESTS
            }
            "test" => TESTS,
            "string" if is_plain => &STRINGS[..10],
            "string" => STRINGS,
            "statement" if is_plain => &STATEMENTS[..1],
            "statement" => STATEMENTS,
            // A test in a round can make the answer depend on the order of the groups.
            "round" if self.is_hard => &["{answer}"],
            "round" => &["return polkit.Result.YES;", "return null;"],
            "answer" if is_plain => &self.answers[..3],
            "answer" => self.answers,
            "action" => &ACTIONS,
            "pattern" => &["org.example.*", "*", "{action}", "{action}"],
            "user" => &USERS,
            "group" => &GROUPS,
            "unit" => &UNITS,
            "verb" => &VERBS,
            "part" => &[
                "app-", "service", ".service", "a", "web", "-", "WEB", "lab", "und", "k", "SS",
            ],
            "regex" => &[
                "/^app-[a-z]+\\.service$/",
                "/\\d/",
                "/^(web|db)\\b/i",
                "/^.{3}-/",
                "/[^a-z.]$/",
                "/\\s/",
                "/^$/",
                "/^[\\s\\S]{3}[\\W_]/",
            ],
            "eq" => &["==", "===", "!=", "!=="],
            "found" => &[">= 0", "!= -1", "> -1", "< 0", "=== -1"],
            "order" => &["<", "<=", ">", ">=", "==", "!="],
            "number" => &["0", "1", "2", "3", "4", "8"],
            "signed" => &["-8", "-1", "2", "4"],
            "result" => &["yes", "no", "auth_self", "auth_admin"],
            "value" => &["{result}", "{result}", "inherit", "upstream"],
            "identity" => &[
                "",
                "unix-user:{user}",
                "unix-group:{group}",
                "unix-group:{group}",
                "unix-netgroup:lab",
            ],
            "condition" => &[
                "",
                "",
                "unit=web.service,app-*",
                "verb=start unit=*.service",
            ],
            "who" => &[
                "unix-user:{user}",
                "unix-user:lab*",
                "unix-group:{group}",
                "unix-group:{group}",
                "unix-group:?eam-*",
                "unix-group:*",
                "*:ops",
                "unix-netgroup:lab",
            ],
            "key" => &["ResultAny", "ResultActive", "ResultInactive"],
            _ => return None,
        };
        Some(self.dice.pick(options))
    }

    fn several(&mut self, most: usize, template: &str) -> String {
        (0..self.dice.roll(1..=most))
            .map(|_| self.expand(template, self.depth))
            .collect()
    }

    fn rule(&mut self, function: &str, answers: &'static [&'static str]) -> String {
        self.answers = answers;
        let body = self.several(2, "    {statement}\n");
        format!(
            "polkit.{function}(function (action, subject) {{\n    var unit = action.lookup('unit'), seen = false, count = 0;\n{body}}});\n"
        )
    }

    fn pkla(&mut self, directory: &str) -> (String, String) {
        let entries = (0..self.dice.roll(1..=3)).map(|n| {
            format!(
                "[{n}]\n{}",
                self.expand(
                    "Identity={who};{who}\nAction={pattern}\n{key}={result}\n{key}={result}\n",
                    0
                )
            )
        });
        (
            format!("/etc/polkit-1/localauthority/{directory}/a.pkla"),
            entries.collect(),
        )
    }

    /// The file that stands at `place`, of [`PLACES`], among those of a host.
    pub fn file(&mut self, place: usize) -> (String, String) {
        match place {
            0 => rules_file("10-first", &self.rule("addRule", RESULTS)),
            1 => rules_file("20-admins", &self.rule("addAdminRule", ADMINISTRATORS)),
            2 => rules_file("95-last", &self.rule("addRule", RESULTS)),
            3 => {
                let lines = self.several(
                    4,
                    "{identity} {pattern} {condition} {value}:{value}:{result}\n",
                );
                (
                    RULES_PATH.to_owned(),
                    render(&overrides(&lines), None).unwrap().text,
                )
            }
            4 => self.pkla("10-vendor.d"),
            _ => self.pkla("50-local.d"),
        }
    }

    /// A release of polkit and the files of a host. The first are those of [`Writer::file`].
    pub fn host(&mut self) -> (u32, Vec<(String, String)>) {
        let mut files: Vec<_> = (0..PLACES).map(|place| self.file(place)).collect();
        files.push(rules_file("00-shared", PRELUDE));
        files.extend(
            self.dice
                .one_in(4)
                .then(|| rules_file("49-pkla", PKLA_RULE)),
        );
        (
            self.dice.pick(&[105, 122, 122, 127, 127, 127, 127, 127]),
            files,
        )
    }
}

pub const PLACES: usize = 6;
