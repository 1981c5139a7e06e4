//! The JavaScript that rules see: each expression must have the same value in both.

use crate::compare::{all_pass, rule};
use crate::support::polkitd::{Daemon, Session, isolated, polkit_version};
use crate::support::{Action, Tree};

/// Logs the value of the expression in the detail `source`, or what it throws.
const PROBE: &str = "
    var value;
    try { value = eval(action.lookup('source')); value = typeof value + ' ' + String(value); }
    catch (error) { value = 'throws ' + error; }
    polkit.log('probe<' + escape(value) + '>');";

/// Has a rule log the value of each line of `expressions`, in polkitd and under `explain`.
fn same_values(expressions: &str, sessions: &[Session]) {
    isolated(|| {
        let tree = Tree::new();
        tree.declare(&[Action::new("probe", "yes")]);
        tree.add_netgroup("night", &["plain"]);
        tree.rules("10-probe.rules", rule(PROBE));
        let polkitd = Daemon::polkitd(&tree);
        let compare = |(source, session): (&str, Session)| {
            polkitd.ask_with("probe", "plain", session, &[("source", source)]);
            let theirs = last_value(&polkitd.log()).expect("a value in polkitd's log");
            let mut args = vec![
                "explain",
                "probe",
                "--user=plain",
                "--polkit-version",
                polkit_version(),
            ];
            let detail = format!("--detail=source={source}");
            args.extend([
                &detail,
                "--session",
                session.name(),
                "--allow-spawn",
                "--format=json",
            ]);
            let run = tree.privs(&args);
            match last_value(&run.stdout) {
                Some(ours) if ours == theirs => Ok(()),
                Some(ours) => Err(format!(
                    "{source} ({session})\n  polkitd: {theirs}\n  we:      {ours}"
                )),
                None => Err(format!("{source} ({session})\n  polkitd: {theirs}\n{run}")),
            }
        };
        let sources = expressions
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty());
        let cases =
            sources.flat_map(|source| sessions.iter().map(move |session| (source, *session)));
        all_pass(cases.map(compare));
    });
}

fn last_value(output: &str) -> Option<String> {
    let (value, _) = output.rsplit_once("probe<")?.1.split_once('>')?;
    Some(
        value
            .replace("%20", " ")
            .replace("%2C", ",")
            .replace("%3A", ":"),
    )
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_built_in_objects_have_the_same_members() {
    let expressions = "
        Duktape.version
        Object.getOwnPropertyNames(new Function('return this')()).sort()
        Object.keys(new Function('return this')()).sort()
        [Object, Array, String, Number, Math, Date, JSON, Reflect, Symbol].map(function (o) { return Object.getOwnPropertyNames(o).sort(); })
        [Object, Array, String, Number, Date, RegExp, Function, Error, Uint8Array].map(function (o) { return Object.getOwnPropertyNames(o.prototype).sort(); })
        [typeof Promise, typeof Map, typeof Proxy, typeof globalThis, typeof TextEncoder, typeof CBOR, typeof performance]
        Object.getOwnPropertyNames(Duktape).filter(function (name) { return name !== 'errThrow'; })";
    same_values(expressions, &[Session::Active]);
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_language_has_the_same_corners() {
    let expressions = r#"
        let a = 1
        const b = 1; b = 2; b
        (x => x)(1)
        `a`
        for (var c of [1]) c
        [1].includes(1)
        [1].find(function () { return true; })
        ['ab'.startsWith('a'), 'ab'.endsWith('b'), 'ab'.includes('b'), 'a'.repeat(2)]
        'a'.padStart(2)
        Object.values({ a: 1 })
        Object.assign({}, { a: 1 }).a
        var [d] = [1]
        Math.max(...[1])
        null ?? 1
        ({}).a?.b
        try { throw 1; } catch { 2 }
        1_000
        [2 ** 10, 0b11, 0o17, 017, 08, '\u{1f600}'.length, '\101']
        ['😀'.length, '😀'.charCodeAt(0), 'é'.toUpperCase(), 'ß'.toUpperCase(), 'İ'.toLowerCase()]
        ['a'.localeCompare('B'), ['b', 'a', 'B', 10, 9].sort()]
        [0.1 + 0.2, 1e21, 1e-7, -0, 1 / -0, 9007199254740993, (0.5).toFixed(0), (255).toString(16), 1 << 31, -1 >>> 0]
        [parseInt('08'), parseInt('0x1f'), parseFloat('1e3x'), Number(''), Number('0b1'), Number(' 1 ')]
        Object.keys({ b: 1, 2: 1, a: 1, 1: 1 })
        [({ __proto__: { a: 1 } }).a, ({})['constructor'] === Object]
        [/a{/.test('a{'), /]/.test(']'), /\w/.test('é'), /é/i.test('É'), /^b/m.test('a\nb'), /\$/.test('$'), /\-\_/.test('-_')]
        /(?<name>a)/
        /a/s
        /(a*)*b/.test('aaaaaaaaaaaa')
        /^(a|b)*$/.test('ab'.repeat(20000))
        'a.b'.replace(/(a)\.(b)/, '$2$1$$$&') + 'a,b'.split(/(,)/)
        JSON.stringify({ a: [undefined, NaN], b: '\u2028é', c: new Date(0) })
        JSON.parse('{"a":1,}')
        JSON.parse('['.repeat(2000))
        [new Date(0).toISOString(), new Date(0).toUTCString(), Date.parse('2020-02-30'), Date.parse('1 May 2020'), Date.now() > 1.6e12]
        [new Date(0).toString(), new Date(0).toLocaleString(), new Date(0).getTimezoneOffset()]
        [encodeURIComponent('é/😀'), decodeURIComponent('%C3%A9')]
        String(function named(a) { return a; })
        (function () { return typeof this; })() + (function () { 'use strict'; return typeof this; })()
        (function () { if (true) { function inner() {} } return typeof inner; })()
        new Proxy({}, { get: function (t, k) { return k; } }).key
        [typeof Symbol(), Symbol.iterator.toString(), Object.prototype.toString.call(null)]
        new TextDecoder().decode(new TextEncoder().encode('é'))
        Duktape.enc('hex', 'a') + Duktape.enc('jx', { a: undefined })
        var depth = 0; try { (function f() { depth++; f(); depth; })(); } catch (e) {} depth > 9900
        eval('('.repeat(3000) + '1' + ')'.repeat(3000))
        'x'.repeat(1 << 24).length
        null.member
        absent
        (void 0)()
        new Array(-1)
        new Error('x').lineNumber"#;
    same_values(expressions, &[Session::Active]);
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_polkit_object_looks_the_same() {
    let expressions = "
        Object.keys(polkit)
        Object.getOwnPropertyNames(polkit)
        JSON.stringify(polkit.Result)
        [polkit._ruleFuncs.length, polkit._adminRuleFuncs.length, typeof polkit._ruleFuncs[0]]
        [typeof Action, typeof Subject, action instanceof Action, subject instanceof Subject]
        [arguments.length, this === new Function('return this')()]
        polkit.log('x')
        try { polkit.log(1); } catch (e) { e.name }
        polkit._userIsInNetGroup('plain', 'night')
        try { subject.isInNetGroup(); } catch (e) { e.name }
        Object.keys(action)
        String(action)
        JSON.stringify(action)
        [action.lookup(), action.lookup('absent'), action.lookup('id')]
        [subject.isInGroup('staff'), subject.isInGroup(['staff']), subject.isInGroup(2103), subject.isInGroup('Staff')]
        [subject.isInNetGroup('night'), subject.isInNetGroup('night\\0x'), subject.isInNetGroup('')]
        [subject.groups, Array.isArray(subject.groups)]
        [subject.uid, subject.system_unit, subject.no_new_privileges].map(function (v) { return typeof v; })";
    same_values(expressions, &[Session::Active]);
}

/// The pid and the session's id are made up in both, so only their types are compared.
#[test]
#[ignore = "needs root and polkitd"]
fn the_subject_looks_the_same_in_each_login() {
    let expressions = r"
        Object.keys(subject)
        [typeof subject.pid, subject.pid > 0, typeof subject.session, subject.session === null]
        JSON.stringify([subject.user, subject.seat, subject.local, subject.active])
        String(subject).replace(/pid=\d+/, '').replace(/session='\w+'/, '')";
    same_values(expressions, &Session::ALL);
}

#[test]
#[ignore = "needs root and polkitd"]
fn helpers_give_the_same_output_and_exceptions() {
    let expressions = r"
        polkit.spawn(['/bin/echo', 'é', 1, true])
        polkit.spawn(['/bin/echo', '😀']).length
        polkit.spawn(['/usr/bin/printf', '\\351t\\351']).length
        polkit.spawn(['/usr/bin/seq', '50000']).length
        polkit.spawn(['/bin/sh', '-c', 'echo out; echo err >&2; exit 3'])
        polkit.spawn(['/bin/sh', '-c', 'kill $$'])
        try { polkit.spawn('/bin/true'); } catch (e) { e.name }
        try { polkit.spawn(['/bin/absent']); } catch (e) { [e.name, e.message.split(':')[0]] }";
    same_values(expressions, &[Session::Active]);
}
