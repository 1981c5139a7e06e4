//! Input past the limits is refused within bounded memory, and input at the limits works.

use std::fmt::Write;
use std::fs::File;
use std::process::Command;

use crate::support::example::MOUNT;
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, GENERATED, LOCAL, Run, SYSCONFIG, Tree, program};

const MOST_ENTRIES: usize = 200_000;
const CHECK: &[&str] = &["check", MOUNT, "--user", "plain", "--session", "active"];

/// Runs `polkit-privs` in 256 MiB of address space.
fn capped(tree: &Tree, arguments: &[&str]) -> Run {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -v 262144 && exec \"$@\"", "sh"]);
    command.arg(program("polkit-privs")).arg("--root");
    Run::of(command.arg(tree.root()).args(arguments))
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut text, n| {
        writeln!(text, "{}", line(n)).unwrap();
        text
    })
}

#[test]
fn a_huge_file_is_refused_unread() {
    for (path, command) in [
        (LOCAL, &["apply"][..]),
        (SYSCONFIG, &["apply"]),
        (GENERATED, &["status"]),
        ("/etc/polkit-default-privs/tests.d/a.toml", &["test"]),
        ("/etc/polkit-1/rules.d/10-a.rules", CHECK),
        ("/usr/share/polkit-1/actions/a.policy", CHECK),
        ("/etc/group", CHECK),
    ] {
        let tree = Tree::applied("");
        let file = File::create(tree.write(path, "").path(path)).unwrap();
        file.set_len(8 << 30).unwrap();
        capped(&tree, command)
            .exits(1)
            .stderr_has(path)
            .stderr_has("larger than the limit");
    }
}

#[test]
fn a_profile_past_a_limit_is_refused_in_a_few_words() {
    for (content, cause) in [
        (
            format!("a.{} no\n", "b".repeat(8 << 20)),
            "longer than the limit",
        ),
        (
            lines(MOST_ENTRIES + 1, |n| format!("a.n{n} no")),
            "200000 entries",
        ),
        ("?\n".repeat(4 << 20), "too many faults"),
    ] {
        let tree = Tree::applied("");
        let installed = tree.write(LOCAL, content).read(GENERATED);
        let run = capped(&tree, &["apply"]).exits(1).stderr_has(cause);
        assert!(run.stderr.len() < 64 << 10);
        assert_eq!(tree.read(GENERATED), installed);
    }
}

#[test]
fn a_sysconfig_value_that_doubles_on_each_line_is_refused() {
    let tree = Tree::example();
    let doubling = lines(64, |_| {
        "POLKIT_DEFAULT_PRIVS=$POLKIT_DEFAULT_PRIVS$POLKIT_DEFAULT_PRIVS".into()
    });
    tree.write(SYSCONFIG, format!("POLKIT_DEFAULT_PRIVS=x\n{doubling}"));
    capped(&tree, &["apply"]).exits(1).stderr_has("size limit");
}

#[test]
fn deep_or_exploding_xml_is_named() {
    let entities = lines(30, |n| format!("<!ENTITY e{} '&e{n};&e{n};&e{n};'>", n + 1));
    for content in [
        format!("<policyconfig>{}", "<a>".repeat(1 << 20)),
        format!(
            "<!DOCTYPE policyconfig [<!ENTITY e0 'text'>{entities}]><policyconfig><vendor>&e30;</vendor></policyconfig>"
        ),
    ] {
        let tree = Tree::example();
        tree.write("/usr/share/polkit-1/actions/z.policy", content);
        let run = capped(&tree, CHECK).stderr_has("z.policy");
        assert!(matches!(run.code, Some(0 | 1)), "{run}");
    }
}

#[test]
fn a_glob_that_would_make_a_matcher_backtrack_is_answered() {
    let (tree, id) = (Tree::example(), format!("x.{}", "a".repeat(200)));
    tree.declare(&[Action::new(&id, "auth_self")]);
    tree.write(LOCAL, format!("x.{}b* yes\n", "*a".repeat(60)));
    tree.privs(&["apply"]).succeeds();
    assert_eq!(tree.triple(&id, "plain"), "auth_self");
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_loads_the_largest_files_that_we_generate() {
    isolated(|| {
        for identity in ["", "unix-group:staff"] {
            let tree = Tree::new();
            let id = |n: usize| format!("org.example.subsystem{}.{}.n{n}", n % 500, "x".repeat(16));
            let asked = [0, MOST_ENTRIES / 2, MOST_ENTRIES - 1].map(id);
            tree.declare(&asked.each_ref().map(|id| Action::new(id, "no")));
            // Two files, as one that held all would be past the limit of size.
            for (half, path) in ["/etc/polkit-default-privs/local.d/a.local", LOCAL]
                .iter()
                .enumerate()
            {
                let line = |n| format!("{identity} {} auth_admin_keep", id(2 * n + half));
                tree.write(path, lines(MOST_ENTRIES / 2, line));
            }
            tree.select_profiles("local").privs(&["apply"]).succeeds();
            let polkitd = Daemon::polkitd(&tree);
            for id in &asked {
                assert_eq!(
                    polkitd.ask(id, "plain", Session::Active).result,
                    "auth_admin_keep"
                );
            }
        }
    });
}

#[test]
fn an_expectation_file_near_the_limit_is_read_in_bounded_memory() {
    let table = format!(
        "[[expect]]\naction = 'a'\nresult = 'no'\nif_installed = true\n# {}\n",
        "-".repeat(99)
    );
    for (body, code, words) in [
        (table.repeat(95_000), 0, "95000 skipped"),
        (
            format!("expect = [{}]", "{a=1},".repeat(2_500_000)),
            1,
            "longer than the limit",
        ),
    ] {
        let tree = Tree::applied("");
        tree.write(
            "/etc/polkit-default-privs/tests.d/a.toml",
            format!("version = 2\n{body}"),
        );
        let run = capped(&tree, &["test"]).exits(code);
        assert!((run.stdout + &run.stderr).contains(words));
    }
}

#[test]
fn rules_past_what_the_analysis_reads_are_said_to_be_unchecked() {
    let tree = Tree::applied("");
    // Duktape takes up to 65,536 constants in one function.
    let rule = |part| {
        let names = lines(30_000, |n| format!("'user{part}-{n}',"));
        format!(
            "polkit.addRule(function (a, s) {{ if ([{names}].indexOf(s.user) >= 0) return 'yes'; }});"
        )
    };
    tree.rules("10-large.rules", lines(18, rule));
    capped(&tree, &["lint", "--deny-warnings"])
        .exits(3)
        .stdout_has("10-large.rules:1")
        .stdout_has("more than the analysis reads");
    capped(&tree, &["who-can"]).exits(4).stdout_lacks("Nobody");
}
