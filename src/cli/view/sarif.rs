//! Lint's findings as SARIF 2.1.0, which code review services show beside the lines.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::error::Location;
use crate::lint::{Code, Finding};
use crate::system::root::Root;

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// Its section on a code is that code's help, so that there is one text to keep up.
const MANUAL: &str = include_str!("../../../docs/reference/lint.md");

/// The most that GitHub takes for a `fullDescription`.
const LONGEST_DESCRIPTION: usize = 1024;

/// `candidates` are the files that were named on the command line.
pub fn log(findings: &[Finding], root: &Root, candidates: &[PathBuf]) -> Value {
    let uris = Uris::new(root, candidates);
    // Services refuse a result that has no place, so those are told as notices about the run.
    let (placed, general): (Vec<_>, Vec<_>) = findings
        .iter()
        .partition(|finding| finding.diagnostic.location.is_some());
    let notice = |finding: &Finding| {
        json!({
            "associatedRule": {"id": finding.code},
            "level": finding.diagnostic.severity,
            "message": message(finding),
        })
    };
    json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": "polkit-privs",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": Code::value_variants().iter().map(rule).collect::<Value>(),
            }},
            "invocations": [{
                "executionSuccessful": true,
                "toolExecutionNotifications": general.into_iter().map(notice).collect::<Value>(),
            }],
            "results": placed.into_iter().map(|finding| result(finding, &uris)).collect::<Value>(),
        }],
    })
}

fn rule(code: &Code) -> Value {
    let section = MANUAL
        .split_once(&format!("\n### {code}\n"))
        .and_then(|(_, rest)| rest.split("\n#").next())
        .map_or_else(|| code.summary(), |text| without_links(text.trim()));
    let first_paragraph = section.lines().next().unwrap_or_default();
    let description: String = first_paragraph.chars().take(LONGEST_DESCRIPTION).collect();
    json!({
        "id": code,
        "shortDescription": {"text": code.summary()},
        "fullDescription": {"text": description},
        "help": {"text": section, "markdown": section},
    })
}

/// Replaces each `[text](target)` by its text, since the targets are relative to the manual.
fn without_links(markdown: &str) -> String {
    let (mut plain, mut rest) = (String::new(), markdown);
    while let Some((before, after)) = rest.split_once("](")
        && let Some((before, text)) = before.rsplit_once('[')
        && let Some((_target, after)) = after.split_once(')')
    {
        plain.extend([before, text]);
        rest = after;
    }
    plain + rest
}

fn result(finding: &Finding, uris: &Uris) -> Value {
    let location = |place: &Location| {
        json!({"physicalLocation": {
            "artifactLocation": {"uri": uris.of(&place.file)},
            "region": {"startLine": place.line.unwrap_or(1)},
        }})
    };
    json!({
        "ruleId": finding.code,
        "ruleIndex": Code::value_variants().iter().position(|&code| code == finding.code),
        "level": finding.diagnostic.severity,
        "message": message(finding),
        "locations": finding.diagnostic.location.iter().map(location).collect::<Value>(),
        "relatedLocations": finding.related.iter().map(location).collect::<Value>(),
        "properties": {"witness": finding.witness},
    })
}

/// Brackets are escaped, since they would make a link of text from a file.
fn message(finding: &Finding) -> Value {
    let found = &finding.diagnostic;
    let help = found.help.iter().map(|help| format!("\nhelp: {help}"));
    let text = found.message.clone() + &help.collect::<String>();
    json!({"text": text.replace('[', "\\[").replace(']', "\\]")})
}

/// Names files as a repository does: relative to the working directory, if they are below it.
struct Uris<'a> {
    root: &'a Root,
    candidates: &'a [PathBuf],
    working_directory: Option<PathBuf>,
}

impl<'a> Uris<'a> {
    fn new(root: &'a Root, candidates: &'a [PathBuf]) -> Self {
        Self {
            root,
            candidates,
            // The running system is not a repository, even when lint is started in `/`.
            working_directory: std::env::current_dir()
                .ok()
                .filter(|it| it.parent().is_some()),
        }
    }

    fn of(&self, file: &str) -> String {
        let relative = self.relative(Path::new(file));
        let path = relative.as_deref().and_then(Path::to_str).unwrap_or(file);
        let scheme = if path.starts_with('/') { "file://" } else { "" };
        let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
            true => char::from(byte).to_string(),
            false => format!("%{byte:02X}"),
        };
        let escaped: String = path.trim_start_matches("./").bytes().map(escape).collect();
        format!("{scheme}{escaped}")
    }

    /// A location holds a path inside the root, or a candidate's path as it was given.
    fn relative(&self, file: &Path) -> Option<PathBuf> {
        let is_outside = self.candidates.iter().any(|candidate| candidate == file)
            && self.root.locate(file).is_none_or(|inside| inside != file);
        let real = match is_outside {
            true => file.to_owned(),
            false => self.root.path().join(file.strip_prefix("/").ok()?),
        };
        let relative = real.strip_prefix(self.working_directory.as_ref()?).ok()?;
        Some(relative.to_owned())
    }
}
