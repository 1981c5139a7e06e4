//! Hosts whose polkitd has SpiderMonkey, for which Duktape can stand only in part.

use crate::builds::diff;
use crate::support::{Action, LOCAL, Run, Tree};

const ACTION: &str = "org.example.run";
const ARROW: &str = "polkit.addRule((action, subject) => 'yes');\n";

fn host(version: &str, library: &str) -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new(ACTION, "auth_admin")])
        .set_polkit(version)
        .set_polkitd_strings(&[library]);
    tree
}

fn rhel_8(files: &[(&str, &str)]) -> Tree {
    let tree = host("0.115", "libmozjs-60.so.0");
    for (name, source) in files {
        tree.rules(&format!("{name}.rules"), source);
    }
    tree
}

fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}

fn check(tree: &Tree, user: &str) -> Run {
    tree.privs(&["check", ACTION, "--user", user, "--session=active"])
}

#[test]
fn the_engine_is_read_from_the_daemon_and_else_follows_from_the_release() {
    for (version, library, answer) in [
        ("0.115", "libmozjs-60.so.0", "undetermined"),
        ("0.117", "libduktape.so.206", "auth_admin"),
        ("0.117", "libc.so.6", "undetermined"),
        ("122", "libmozjs-102.so.0", "undetermined"),
        ("122", "libduktape.so.207", "auth_admin"),
        ("122", "libc.so.6", "auth_admin"),
    ] {
        let tree = host(version, library);
        tree.rules("10.rules", ARROW);
        let ask = ["check", ACTION, "--user=plain", "--session=active"];
        for flags in [&[][..], &["--polkit-version", version]] {
            let run = tree.privs(&[&ask, flags].concat());
            assert_eq!(run.stdout.trim(), answer, "{version} with {library}: {run}");
        }
        tree.privs(&[&ask[..], &["--polkit-version=126"]].concat())
            .prints("auth_admin\n");
    }
}

#[test]
fn a_file_that_only_duktape_rejects_is_not_said_to_be_skipped() {
    let tree = rhel_8(&[("10", ARROW)]);
    check(&tree, "plain")
        .exits(4)
        .stderr_has("SpiderMonkey")
        .stderr_has("10.rules:1")
        .stderr_lacks("skips");
    tree.privs(&["explain", ACTION, "--user=plain"])
        .exits(4)
        .stdout_has("SpiderMonkey");
    tree.privs(&["lint"]).stdout_lacks("skips");
}

#[test]
fn a_file_that_is_not_javascript_is_skipped_by_both() {
    let tree = rhel_8(&[("10", "polkit.addRule(function () { return 'yes';\n")]);
    check(&tree, "plain")
        .prints("auth_admin\n")
        .stderr_has("skips");
}

#[test]
fn deep_nesting_does_not_overflow_the_parser() {
    for opening in ["(", "[", "{", "x=>", "`${"] {
        for length in [16 << 10, 1 << 20] {
            let source = opening.repeat(length / opening.len());
            let run = check(&rhel_8(&[("10", &source)]), "plain");
            assert!(matches!(run.code, Some(3 | 4)), "{opening}: {run}");
        }
    }
}

#[test]
fn what_the_engines_run_differently_is_undetermined() {
    for body in [
        "if (['a'].includes(action.id)) return 'yes';",
        "try { if (subject.groups.find(String)) return 'yes'; } catch (e) {}",
        "if (Array.prototype.includes) return 'yes';",
        "if (typeof Map === 'function') return 'yes';",
        "if (/(r)/.test(action.id) && RegExp.$1) return 'yes';",
        "if (new RegExp('(?<x>r)').test(action.id)) return 'yes';",
        "const a = 'no'; a = 'yes'; return a;",
        "const a = 'yes'; { const a = 'no'; } return a;",
        "if (subject.local) { const a = 'yes'; } return a;",
        "if (false) { function a() {} } if (!a) return 'yes';",
        "if (typeof Duktape === 'undefined') return 'yes';",
    ] {
        let run = check(&rhel_8(&[("10", &rule(body))]), "plain");
        assert_eq!(run.code, Some(4), "{body}: {run}");
        let run = diff(&rhel_8(&[]), &rhel_8(&[("10", &rule(body))]));
        assert_eq!(run.code, Some(4), "{body}: {run}");
    }
    let twice = rhel_8(&[("10", "const a = 1;"), ("20", "const a = 2;")]);
    check(&twice, "plain").exits(4);
}

#[test]
fn what_the_engines_run_alike_has_its_answer() {
    for (body, answer) in [
        (
            "if (subject.groups.indexOf('staff') >= 0) return 'yes';",
            "yes",
        ),
        ("if (action.id.includes('run')) return ' yes\\n';", "yes"),
        ("const a = 'yes'; return a;", "yes"),
        (
            "if (subject.local) { const a = 'yes'; return a; } else { const a = 'no'; return a; }",
            "yes",
        ),
        ("function a() { return 'yes'; } return a();", "yes"),
        ("var mine = { values: 'yes' }; return mine.values;", "yes"),
        (
            "if (subject.user === 'admin') return [].includes(1);",
            "auth_admin",
        ),
        ("throw new Error('refused');", "no"),
    ] {
        let run = check(&rhel_8(&[("10", &rule(body))]), "plain");
        assert_eq!(run.stdout.trim(), answer, "{body}: {run}");
    }
}

#[test]
fn the_generated_rules_run_alike() {
    let tree = rhel_8(&[]);
    for words in [
        &["unix-group:staff", "org.example.*", "yes"][..],
        &["unix-user:guest", ACTION, "no"],
    ] {
        tree.privs(&[&["set"], words].concat()).succeeds();
    }
    for (user, answer) in [
        ("plain", "yes\n"),
        ("guest", "no\n"),
        ("admin", "auth_admin\n"),
    ] {
        check(&tree, user).prints(answer).stderr_is_empty();
    }
}

#[test]
fn a_later_file_spoils_an_earlier_answer_only_if_it_could_change_that_rule() {
    let early = "var allowed = 'plain';\n".to_owned()
        + &rule("if (subject.user === allowed) return 'yes';");
    let tree = rhel_8(&[("10", &early), ("20", &format!("let own = [1];\n{ARROW}"))]);
    check(&tree, "plain").prints("yes\n");
    check(&tree, "guest").exits(4);
    for meddling in [
        "var allowed = `guest`;",
        "polkit._ruleFuncs.unshift(() => 'no');",
    ] {
        check(tree.rules("20.rules", meddling), "plain").exits(4);
    }
}

#[test]
fn an_admin_rule_leaves_only_the_administrators_open() {
    let tree = rhel_8(&[("10", "polkit.addAdminRule(() => ['unix-group:staff']);")]);
    check(&tree, "plain").prints("auth_admin\n");
    tree.privs(&["matrix", "--format=tsv", "--user=plain", "--session=active"])
        .exits(4)
        .stdout_has("auth_admin\tundetermined");
}

#[test]
fn neither_an_expectation_nor_the_guard_passes_on_duktapes_word() {
    let expectation = format!(
        "version = 1\n[[expect]]\naction = \"{ACTION}\"\nuser = \"plain\"\nresult = \"no\"\n"
    );
    let harmless = rule("if (['other'].includes(action.id)) return 'yes';");
    for source in [ARROW, &harmless] {
        let tree = rhel_8(&[]);
        tree.privs(&["set", ACTION, "no"]).succeeds();
        tree.write("/etc/polkit-default-privs/tests.d/a.toml", &expectation)
            .rules("10.rules", source);
        let test = tree.privs(&["test"]);
        assert!(matches!(test.code, Some(3 | 4)), "{test}");
        tree.privs(&["set", ACTION, "yes"]).exits(1);
        tree.privs(&["set", ACTION, "yes", "--force", "--dry-run"])
            .stdout_lacks("No decision changes")
            .stdout_has("SpiderMonkey");
    }
}

#[test]
fn a_file_that_only_adds_rules_leaves_open_only_the_changes_that_it_could_hide() {
    let changed = |name| {
        let tree = rhel_8(&[(name, ARROW)]);
        tree.privs(&["apply"]).succeeds();
        tree.privs(&["diff"]).succeeds();
        tree.write(LOCAL, format!("{ACTION} no\n")).privs(&["diff"])
    };
    changed("10").exits(4).stdout_has("10.rules:1");
    // The profile comes first now, but what it replaces is not known.
    changed("95").stdout_lacks("No decision changes");

    let tree = rhel_8(&[("95", ARROW)]);
    tree.write(LOCAL, format!("{ACTION} no\n"));
    tree.privs(&["apply"]).succeeds();
    tree.write(LOCAL, format!("{ACTION} auth_self\n"));
    tree.privs(&["diff"]).exits(3).stdout_lacks("SpiderMonkey");
}
