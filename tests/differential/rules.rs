//! How rules files are found, loaded and run, when they are odd or broken.

use std::process::Command;

use crate::compare::{ACTION, Bytes, Comparison, PLAIN, agreed_check, host, rule};
use crate::support::polkitd::{Daemon, Session, isolated, wait_until};
use crate::support::{Action, Run, Table, Tree};

const RULES: &str = "/etc/polkit-1/rules.d";

/// Puts `source` before a file that shows whether later rules get their turn.
fn before_a_sound_file(tree: &Tree, source: impl AsRef<[u8]>) {
    let later = rule("if (subject.local) return 'auth_admin';");
    tree.rules("10-case.rules", source)
        .rules("20-later.rules", later);
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_return_values_mean_the_same() {
    let values = [
        "false",
        "0",
        "NaN",
        "''",
        "'YES'",
        "' yes'",
        "'yes '",
        "'yes\\n'",
        "'yes\\0'",
        "'yes\\0no'",
        "'\\0'",
        "'null'",
        "'auth_admin_keep_always'",
        "'auth_self_one_shot'",
        "'upstream'",
        "'unknown'",
        "'y' + 'es'",
        "polkit.Result.Yes",
        "polkit.Results.YES",
        "Symbol('yes')",
        "'\\ud800'",
    ];
    PLAIN.each(&values, |tree, value| {
        before_a_sound_file(tree, rule(&format!("return {value};")));
    });
}

/// polkitd 122 does not survive these, so it authorizes nothing more.
#[test]
#[ignore = "needs root and polkitd"]
fn a_value_that_stops_polkitd_is_a_refusal() {
    isolated(|| {
        for value in ["true", "1", "['yes']", "new String('yes')", "polkit.Result"] {
            let tree = host();
            before_a_sound_file(&tree, rule(&format!("return {value};")));
            let polkitd = Daemon::polkitd(&tree);
            let login = polkitd.login("plain", Session::Active);
            let mut pkcheck = Command::new("timeout");
            pkcheck.args(["1", "pkcheck", "--action-id", ACTION, "--process"]);
            let run = Run::of(pkcheck.arg(login.pid().to_string()));
            assert_ne!(run.code, Some(0));
            wait_until("the fatal error", || {
                polkitd.log().contains("fatal Duktape")
            });

            let ours = Table::of_matrix(&tree, &["plain"], &[]).unwrap();
            assert_eq!(ours.triple(ACTION, "plain"), "no", "for {value}");
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn exceptions_at_check_time_have_the_same_effect() {
    let bodies = [
        "throw new Error('no');",
        "throw 'yes';",
        "throw null;",
        "throw { toString: function () { throw 1; } };",
        "if (subject.active) missing();",
        "return subject.groups.includes('staff') ? 'yes' : null;",
        "return action.lookup('absent').length ? 'yes' : null;",
        "try { missing(); } catch (error) { return 'yes'; }",
        "try { missing(); } finally { return 'yes'; }",
        "(function again() { again(); again(); })();",
        "try { (function again() { again(); again(); })(); } catch (error) { return 'yes'; }",
        "try { (function again() { [1].map(again); })(); } catch (error) { return 'yes'; }",
        "polkit.log(); return 'yes';",
        "polkit.log(1); return 'yes';",
        "polkit.log(subject); return 'yes';",
        "polkit.log(new String('x')); return 'yes';",
        "polkit.log('%s %n \\0 \\ud800', 2); return 'yes';",
        "subject.isInNetGroup(); return 'yes';",
        "subject.isInNetGroup(1); return 'yes';",
        "subject.isInGroup(); return 'yes';",
        "var detached = subject.isInGroup; detached('staff'); return 'yes';",
        "var detached = polkit.log; detached('x'); return 'yes';",
    ];
    PLAIN.each(&bodies, |tree, body| before_a_sound_file(tree, rule(body)));
}

/// `RULE` stands for a rule that says yes to an active login.
#[test]
#[ignore = "needs root and polkitd"]
fn faults_at_load_time_have_the_same_effect() {
    let sources = [
        "",
        "RULE )",
        "RULE /* never closed",
        "RULE throw new Error('late');",
        "throw new Error('early'); RULE",
        "RULE return;",
        "let x = 1; RULE",
        "const x = 1; x = 2; RULE",
        "var f = () => 1; RULE",
        "var s = `text`; RULE",
        "for (var x of []) {} RULE",
        "class A {} RULE",
        "function f(a, b,) {} RULE",
        "function f(a = 1) {} RULE",
        "var o = { f() {}, [1]: 2, polkit }; RULE",
        "var r = /(?<=a)b/; RULE",
        "var r = /a/y; RULE",
        "var n = 2 ** 3 + 0b1 + 0o7 + 017; RULE",
        "'use strict'; undeclared = 1; RULE",
        "'use strict'; with ({}) {} RULE",
        "#!/usr/bin/js\nRULE",
        "# a shell comment\nRULE",
        "<!-- an old comment\nRULE",
        "print('x'); RULE",
        "console.log('x'); RULE",
        "require('x'); RULE",
        "polkit.log('loading'); RULE",
        "polkit.addRule(); RULE",
        "polkit.addRule('yes'); RULE",
        "RULE polkit.addRule(null);",
        "var add = polkit.addRule; add(function () { return 'no'; }); RULE",
        "polkit.addRule(function () {}, function () { return 'no'; }); RULE",
        "polkit.addRule(function () { return 'no'; }.bind(null));",
        "polkit.addRule(String);",
        "eval(\"polkit.addRule(function () { return 'no'; })\");",
        "RULE ({ toString: function () { throw 1; } })",
    ];
    PLAIN.each(&sources, |tree, source| {
        let rule = rule("if (subject.active) return 'yes';");
        before_a_sound_file(tree, source.replace("RULE", &rule));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn files_share_their_globals_alike() {
    let earlier = [
        "var shared = 'yes';",
        "shared = 'yes';",
        "this.shared = 'yes';",
        "const shared = 'yes';",
        "'use strict'; var shared = 'yes';",
        "'use strict'; this.shared = 'yes';",
        "(function () { var shared = 'yes'; })();",
        "var shared = 'yes'; throw 1;",
        "throw 1; var shared = 'yes';",
        "var shared = 'yes'; )",
        "var shared = 'yes'; delete shared;",
        "Object.prototype.shared = 'yes';",
    ];
    PLAIN.each(&earlier, |tree, source| {
        tree.rules("05-earlier.rules", source);
        before_a_sound_file(tree, rule("return shared;"));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_rule_that_changes_its_arguments_affects_the_same_later_rules() {
    let bodies = [
        "subject.local = !subject.local;",
        "subject.user = 'admin';",
        "subject.groups.push('sudo');",
        "subject.groups = null;",
        "subject.isInGroup = function () { return true; };",
        "action.id = 'org.example.other';",
        "action._detail_key = 'set';",
        "Object.freeze(subject);",
    ];
    PLAIN.each(&bodies, |tree, body| {
        tree.add_netgroup("night", &["admin"]);
        tree.declare(&[
            Action::new("org.example.other", "yes"),
            Action::new("z", "no"),
        ]);
        let reader = "if (subject.isInGroup('sudo') || subject.isInNetGroup('night')
                          || action.lookup('key') || /other/.test(action.id)) return 'auth_self';";
        before_a_sound_file(tree, rule(body) + &rule(reader));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn tampering_with_the_polkit_object_has_the_same_effect() {
    let sources = [
        "polkit.Result.NO = 'yes';",
        "polkit.Result = {};",
        "delete polkit.Result;",
        "polkit.addRule = function () {};",
        "polkit.addRule = function (f) { this._ruleFuncs.unshift(f); };",
        "var add = polkit.addRule; polkit.addRule = function (f) {
             add.call(polkit, function (a, s) { return f(a, s) && 'yes'; }); };",
        "polkit._ruleFuncs = [];",
        "polkit._ruleFuncs.length = 0;",
        "polkit._ruleFuncs.unshift(function () { return 'yes'; });",
        "polkit._ruleFuncs = null;",
        "polkit._deleteRules();",
        "polkit._runRules = function () { return 'yes'; };",
        "delete polkit._runRules;",
        "polkit._runAdminRules = function () { return 'unix-user:guest'; };",
        "polkit._adminRuleFuncs.push(function () { return ['unix-user:guest']; });",
        "polkit._userIsInNetGroup = function () { return true; };",
        "Object.freeze(polkit._ruleFuncs);",
        "Object.freeze(polkit);",
        "polkit = { _runRules: function () { return 'yes'; } };",
        "delete polkit;",
        "Subject = function () { this.isInNetGroup = function () { return true; }; };",
        "Subject.prototype.extra = true;",
        "Action.prototype._detail_key = 'set';",
        "Object.prototype._detail_key = 'set';",
        "Object.defineProperty(Subject.prototype, 'local', { get: function () { return true; }, set: function () {} });",
        "Array.prototype.push = function () {};",
        "Array.prototype.join = function () { return 'unix-user:guest'; };",
        "Function.prototype.call = Function.prototype.apply = null;",
        "JSON = String = Error = Object = Array = Duktape = null;",
        "Object.prototype.toJSON = function () { return 1; };",
        "Duktape.errCreate = function () { return 1; };",
        "for (var name in this) if (!/^(polkit|Action|Subject)$/.test(name)) this[name] = null;",
    ];
    PLAIN.each(&sources, |tree, source| {
        tree.rules(
            "05-earlier.rules",
            rule("if (!subject.active && subject.local) return polkit.Result.NO;"),
        );
        let reader =
            "if (subject.extra || action.lookup('key') || subject.isInNetGroup('x')) return 'yes';";
        before_a_sound_file(tree, source);
        tree.rules("15-reader.rules", rule(reader));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn state_that_a_check_builds_up_is_the_same_within_that_check() {
    isolated(|| {
        let adding = "polkit.addRule(function () { return 'yes'; });";
        let counting = "this.calls = (this.calls || 0) + 1; return calls === 2 ? 'yes' : 'no';";
        for body in [adding, counting] {
            let tree = host();
            tree.declare(&[Action::new("org.example.all", "no").implies(&[ACTION])]);
            tree.rules("10-case.rules", rule(body));
            assert_eq!(agreed_check(&tree, ACTION, "plain", &[]), "yes");
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_details_reach_rules_alike() {
    isolated(|| {
        let cases = [
            (("key", ""), "action.lookup('key') === ''"),
            (("key", "a=b c"), "action.lookup('key') === 'a=b c'"),
            (("key", "'\"\\\n"), r#"action.lookup('key') === '\'"\\\n'"#),
            (("key", "é"), "action.lookup('key') === '\\u00e9'"),
            (("key", "😀"), "action.lookup('key').length === 1"),
            (("key", "😀"), "action.lookup('key') !== '😀'"),
            (("é", "x"), "action.lookup('é') === 'x'"),
            (("__proto__", "x"), "action.lookup('__proto__') === 'x'"),
            (
                ("id", "x"),
                "action.id !== 'x' && action.lookup('id') === 'x'",
            ),
            (
                ("1", "x"),
                "action.lookup(1) === 'x' && action.lookup('toString') === undefined",
            ),
        ];
        for (detail, test) in cases {
            let tree = host();
            tree.rules(
                "10-case.rules",
                rule(&format!("return {test} ? 'yes' : 'no';")),
            );
            assert_eq!(
                agreed_check(&tree, ACTION, "plain", &[detail]),
                "yes",
                "{test}"
            );
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn file_encodings_are_read_alike() {
    let yes = rule("return 'yes';");
    let utf16: Vec<u8> = format!("\u{feff}{yes}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let with = |start: &[u8], end: &[u8]| [start, yes.as_bytes(), end].concat();
    let sources = [
        utf16,
        with(b"\xef\xbb\xbf", b""),
        with(b"// windows\r\n", b"\r\n"),
        with(b"// old mac\r", b""),
        with(b"// separator\xe2\x80\xa8", b""),
        with(b"\xc2\xa0", b""),
        with(b"\xe2\x80\x8b", b""),
        with(b"// caf\xe9\n", b""),
        with(b"/* \xff */", b""),
        with(b"var s = 'caf\xe9';", b""),
        with(b"var s = '\xed\xa0\x80';", b""),
        with(b"var s = '\xc0\x80';", b""),
        with("var caf\u{e9} = '\u{1f600}';".as_bytes(), b""),
        with("var s = \u{201c}x\u{201d};".as_bytes(), b""),
        with(b"/* \0 */", b""),
        with(b"", b"\0"),
        with(b"", b"\x1a"),
        with(b"", b"// cut short \xe2\x80"),
    ];
    let sources: Vec<_> = sources.iter().map(|source| Bytes(source)).collect();
    PLAIN.each(&sources, |tree, source| before_a_sound_file(tree, source.0));
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_same_names_are_loaded_in_the_same_order() {
    let names = [
        ".hidden.rules",
        "#draft.rules",
        ".rules",
        "10.rules~",
        "10.rules.bak",
        "10.RULES",
        "10.js",
        "10/deeper.rules",
        "10.rules/inside.rules",
        "100-x.rules",
        "3-x.rules",
        "20-Later.rules",
        "20-later-.rules",
        "20-later.a.rules",
        "20_a.rules",
        "é.rules",
        "1 \"odd'\\\n.rules",
    ];
    PLAIN.each(&names, |tree, name| {
        before_a_sound_file(tree, "");
        tree.rules(name, rule("return 'yes';"));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn links_and_unreadable_files_are_treated_alike() {
    let cases = [
        "absolute link",
        "relative link",
        "dangling link",
        "link to itself",
        "link to /dev/null",
        "private file",
        "private directory",
        "unsearchable directory",
        "file with an access list",
        "directory with an access list",
    ];
    PLAIN.each(&cases, |tree, case| {
        let path = &format!("{RULES}/10-case.rules");
        tree.write("/etc/polkit-1/kept.js", rule("return 'yes';"));
        let packaged = rule("if (subject.local) return 'auth_admin';");
        tree.write("/usr/share/polkit-1/rules.d/10-case.rules", packaged);
        match *case {
            "absolute link" => tree.symlink(path, "/etc/polkit-1/kept.js"),
            "relative link" => tree.symlink(path, "../kept.js"),
            "dangling link" => tree.symlink(path, "gone"),
            "link to itself" => tree.symlink(path, "10-case.rules"),
            "link to /dev/null" => tree.symlink(path, "/dev/null"),
            "private file" => tree.write(path, rule("return 'no';")).chmod(path, 0o600),
            "private directory" => tree.write(path, rule("return 'no';")).chmod(RULES, 0o700),
            "unsearchable directory" => tree.write(path, rule("return 'no';")).chmod(RULES, 0o744),
            "file with an access list" => {
                open_to_polkitd(tree.write(path, rule("return 'no';")), path)
            }
            _ => open_to_polkitd(tree.write(path, rule("return 'no';")), RULES),
        };
    });
}

/// Does what `setfacl --set u::rwx,u:polkitd:rx,g::-,o::-` does.
fn open_to_polkitd<'a>(tree: &'a Tree, path: &str) -> &'a Tree {
    tree.add_user("polkitd", 899);
    // The version, then each entry's rights and tag in one word, and its id.
    let words: [u32; 11] = [2, 0x7_0001, 0, 0x5_0002, 899, 0x4, 0, 0x5_0010, 0, 0x20, 0];
    let list = words.map(u32::to_le_bytes).concat();
    xattr::set(tree.path(path), "system.posix_acl_access", &list).unwrap();
    tree
}

#[test]
#[ignore = "needs root and polkitd"]
fn directories_of_later_versions_are_not_read() {
    PLAIN.each(&["/run", "/usr/local/share"], |tree, prefix| {
        tree.write(
            &format!("{prefix}/polkit-1/rules.d/10.rules"),
            rule("return 'yes';"),
        );
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn root_is_authorized_whatever_the_rules_say() {
    isolated(|| {
        let tree = host();
        tree.append("/etc/passwd", "toor:x:0:0::/:/bin/sh\n");
        tree.rules("10-case.rules", rule("return 'no';"));
        let table = Comparison::of(&["root", "toor"]).run(&tree).unwrap();
        assert_eq!(table.triple(ACTION, "toor"), "yes");
    });
}

#[test]
#[ignore = "needs root and polkitd, and takes 30 s"]
fn a_runaway_rule_refuses_its_own_check_only() {
    isolated(|| {
        let tree = host();
        let body = "while (subject.local && subject.active) { try { for (;;); } catch (error) {} }";
        before_a_sound_file(&tree, rule(body));
        let table = PLAIN.run(&tree).unwrap();
        assert_eq!(
            table.triple(ACTION, "plain"),
            "auth_admin_keep:auth_admin:no"
        );
    });
}

#[test]
#[ignore = "needs root and polkitd, and takes 30 s"]
fn a_file_that_never_finishes_loading_keeps_the_rules_it_added() {
    let source = rule("if (subject.active) return 'yes';") + "for (;;);";
    PLAIN.each(&[source], |tree, source| before_a_sound_file(tree, source));
}
