//! Flags, exit codes, the three formats, and the manual.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::json;

use crate::candidates::run;
use crate::report::{answer, host, lint_with, rule};
use crate::support::example::{FORMAT, REBOOT};
use crate::support::{LOCAL, Run, Tree, program};

/// A host with an error, a warning and a note.
fn faulty() -> Tree {
    let tree = host(&format!("{REBOOT} no\n{FORMAT} no\n{FORMAT} no\n"));
    tree.rules("10-site.rules", rule("let x;"));
    tree
}

#[test]
fn text_shows_code_place_line_and_mend_with_the_gravest_first() {
    insta::assert_snapshot!(faulty().privs(&["lint"]).exits(3).stderr_is_empty().stdout);
}

#[test]
fn json_has_the_documented_keys() {
    insta::assert_snapshot!(
        faulty()
            .privs(&["lint", "--format", "json"])
            .exits(3)
            .stdout
    );
}

#[test]
fn allow_silences_a_code_and_deny_warnings_fails_on_a_warning_but_not_a_note() {
    let tree = faulty();
    lint_with(&tree, &["--allow", "rules-syntax"]).lacks("rules-syntax");
    tree.privs(&["lint", "--allow", "rules-syntax", "--deny-warnings"])
        .exits(3);
    let both = [
        "lint",
        "--deny-warnings",
        "--allow",
        "rules-syntax,implied-grant",
    ];
    tree.privs(&both).succeeds().stdout_has("1 note");
    tree.privs(&[&both[..], &["--quiet"]].concat())
        .succeeds()
        .prints("");
    tree.privs(&["lint", "--allow", "rule-syntax"])
        .exits(2)
        .stderr_has("rules-syntax");
}

#[test]
fn text_from_files_cannot_steer_the_terminal() {
    let tree = host("");
    tree.rules(
        "10-\x1b[2J.rules",
        answer(FORMAT, "subject.isInGroup('\\x1b[1m\\n\u{202e}')", "NO"),
    );
    for format in ["text", "json", "sarif"] {
        let run = tree
            .privs(&["lint", "--format", format])
            .stdout_has("has no group");
        run.stdout_lacks("\x1b").stdout_lacks("\u{202e}");
    }
}

#[test]
fn sarif_has_a_result_for_each_finding_with_a_path_in_the_repository() {
    let files = [("./rules/my site.rules", "\nlet x;\n")];
    let log = run(&Tree::empty(), &files, &["--format", "sarif"])
        .exits(3)
        .json();
    assert_eq!(log["version"], "2.1.0");
    let run = &log["runs"][0];
    let [result] = &run["results"].as_array().unwrap()[..] else {
        panic!("{log:#}");
    };
    let rule = &run["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
    assert_eq!(
        [&result["ruleId"], &rule["id"], &result["level"]],
        ["rules-syntax", "rules-syntax", "error"]
    );
    assert!(
        result["message"]["text"]
            .as_str()
            .unwrap()
            .contains("ECMAScript 5")
    );
    assert_eq!(
        result["locations"][0]["physicalLocation"],
        json!({"artifactLocation": {"uri": "rules/my%20site.rules"}, "region": {"startLine": 2}})
    );
    let notice = &run["invocations"][0]["toolExecutionNotifications"][0];
    assert_eq!(notice["associatedRule"]["id"], "not-checked");
}

#[test]
fn sarif_names_a_hosts_files_by_uri() {
    let log = faulty().privs(&["lint", "--format", "sarif"]).json();
    let implied = &log["runs"][0]["results"][1];
    let place = &implied["locations"][0]["physicalLocation"]["artifactLocation"];
    assert_eq!(place["uri"], format!("file://{LOCAL}"));
    assert_eq!(implied["properties"]["witness"]["action"], REBOOT);
}

#[test]
fn sarif_names_the_files_of_a_root_in_the_repository_as_the_repository_does() {
    let repository = Tree::empty();
    repository
        .copy_in(faulty().root(), "/hosts/web")
        .write("/new.rules", "let x;\n");
    let uri = |directory: &str, args: &[&str], result: usize| {
        let mut command = Command::new(program("polkit-privs"));
        command.current_dir(repository.path(directory));
        let log = Run::of(command.args(["lint", "--format=sarif"]).args(args)).json();
        let place = &log["runs"][0]["results"][result]["locations"][0];
        place["physicalLocation"]["artifactLocation"]["uri"].clone()
    };
    assert_eq!(uri("/hosts/web", &["--root=."], 1), LOCAL[1..]);
    assert_eq!(
        uri("/", &["--root=hosts/web"], 1),
        format!("hosts/web{LOCAL}")
    );
    let absolute = repository.path("/new.rules");
    let candidate = ["--root=hosts/web", absolute.to_str().unwrap()];
    assert_eq!(uri("/", &candidate, 0), "new.rules");
}

#[test]
fn each_sarif_rule_has_the_texts_that_github_requires() {
    let log = Tree::empty().privs(&["lint", "--format", "sarif"]).json();
    for rule in log["runs"][0]["tool"]["driver"]["rules"]
        .as_array()
        .unwrap()
    {
        let [short, full, help] = ["shortDescription", "fullDescription", "help"]
            .map(|key| rule[key]["text"].as_str().unwrap());
        assert!(
            !short.is_empty() && full != short && full.len() <= 1024,
            "{rule}"
        );
        assert!(help.starts_with(full) && !help.contains("]("), "{rule}");
    }
}

#[test]
fn the_manual_has_a_section_for_each_code_and_no_other() {
    let log = Tree::empty().privs(&["lint", "--format", "sarif"]).json();
    let rules = log["runs"][0]["tool"]["driver"]["rules"]
        .as_array()
        .unwrap();
    let codes: BTreeSet<_> = rules
        .iter()
        .map(|rule| rule["id"].as_str().unwrap())
        .collect();
    let manual = include_str!("../../docs/reference/lint.md").lines();
    let sections: BTreeSet<_> = manual
        .filter_map(|line| line.strip_prefix("### "))
        .collect();
    assert_eq!(sections, codes);
}
