//! Lint's JSON, read back, and the small hosts that the tests start from.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::pkla::COMPATIBILITY_RULE;
use crate::support::{LOCAL, Run, Tree};

pub const PKLA: &str = "/etc/polkit-1/localauthority/50-local.d/site.pkla";
pub const PACKAGE_RULES: &str = "/usr/share/polkit-1/rules.d/package.rules";

#[derive(Clone, Debug, Deserialize)]
pub struct Finding {
    pub code: String,
    pub severity: String,
    pub file: Option<String>,
    pub line: Option<usize>,
    pub message: String,
    pub help: String,
    pub witness: Option<Witness>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Witness {
    pub action: String,
    pub user: Option<String>,
    pub groups: Vec<String>,
    pub netgroups: Vec<String>,
    pub details: BTreeMap<String, String>,
    pub session: String,
    pub result: Option<String>,
    pub account: Option<String>,
}

#[derive(Debug, Deserialize)]
pub struct Report {
    pub findings: Vec<Finding>,
}

#[track_caller]
pub fn lint(tree: &Tree) -> Report {
    lint_with(tree, &[])
}

#[track_caller]
pub fn lint_with(tree: &Tree, args: &[&str]) -> Report {
    Report::of(tree.privs(&[&["lint", "--format", "json"], args].concat()))
}

impl Report {
    /// Also holds the run to the exit code that its findings call for.
    #[track_caller]
    pub fn of(run: Run) -> Self {
        let report: Self = serde_json::from_value(run.json()).unwrap();
        let has_error = report.findings.iter().any(|it| it.severity == "error");
        run.exits(if has_error { 3 } else { 0 }).stderr_is_empty();
        report
    }

    pub fn all(&self, code: &str) -> Vec<&Finding> {
        self.findings.iter().filter(|it| it.code == code).collect()
    }

    /// The one finding with `code`, which must have `severity`.
    #[track_caller]
    pub fn one(&self, code: &str, severity: &str) -> Finding {
        match self.all(code)[..] {
            [found] if found.severity == severity => found.clone(),
            _ => panic!("expected one {severity} `{code}`: {self:#?}"),
        }
    }

    #[track_caller]
    pub fn lacks(&self, code: &str) {
        assert!(self.all(code).is_empty(), "`{code}` in {self:#?}");
    }

    #[track_caller]
    pub fn is_clean(&self) {
        assert!(self.findings.is_empty(), "{self:#?}");
    }

    #[track_caller]
    pub fn has_only_notes(&self) {
        let mut severities = self.findings.iter().map(|it| &it.severity);
        assert!(severities.all(|it| it == "note"), "{self:#?}");
    }
}

impl Finding {
    /// `place` is the end of `FILE:LINE`, or of `FILE` for a finding without a line.
    #[track_caller]
    pub fn at(self, place: &str) -> Self {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let found = self.file.clone().unwrap_or_default() + &line;
        assert!(found.ends_with(place), "not at {place}: {self:#?}");
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.message.contains(text), "no {text:?} in {self:#?}");
        self
    }

    #[track_caller]
    pub fn advises(self, text: &str) -> Self {
        assert!(self.help.contains(text), "no {text:?} in {self:#?}");
        self
    }

    #[track_caller]
    pub fn witness(&self) -> Witness {
        self.witness.clone().expect("a witness")
    }

    /// Adds the profile lines of the help to the local file, and applies it.
    #[track_caller]
    pub fn fix(&self, tree: &Tree) {
        let (_, lines) = self.help.split_once('\n').expect("lines in the help");
        tree.append(LOCAL, format!("{lines}\n"));
        tree.privs(&["apply"]).succeeds();
    }
}

/// The example host with `local` applied, and a profile that covers its four actions.
pub fn host(local: &str) -> Tree {
    let tree = Tree::example();
    let profile = format!(
        "{MOUNT} no:auth_admin:yes\n{FORMAT} upstream\n{REBOOT} upstream\n{FIRMWARE} upstream\n"
    );
    tree.write("/etc/polkit-default-privs.standard", profile);
    tree.write(LOCAL, local).privs(&["apply"]).succeeds();
    tree
}

/// A file of one rule, whose `body` starts on line 2.
pub fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}

/// A rule that gives `result` on `action` if `condition` holds.
pub fn answer(action: &str, condition: &str, result: &str) -> String {
    rule(&format!(
        "if (action.id == '{action}' && {condition}) return polkit.Result.{result};"
    ))
}

/// Adds a rule that asks the local authority.
pub fn read_pkla(tree: &Tree) -> &Tree {
    let body = "return polkit.spawn(['/usr/bin/pkla-check-authorization', subject.user, \
                '' + subject.local, '' + subject.active, action.id]).trim();";
    tree.write(COMPATIBILITY_RULE, rule(body))
}
