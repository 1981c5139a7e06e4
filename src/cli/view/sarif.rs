//! Lint's findings as SARIF 2.1.0, which code review services show beside the lines.

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::error::Location;
use crate::lint::{Code, Finding};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

pub fn log(findings: &[Finding]) -> Value {
    let rule = |code: &Code| json!({"id": code, "shortDescription": {"text": code.summary()}});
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
            "results": placed.into_iter().map(result).collect::<Value>(),
        }],
    })
}

fn result(finding: &Finding) -> Value {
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

fn location(place: &Location) -> Value {
    json!({"physicalLocation": {
        "artifactLocation": {"uri": uri(&place.file)},
        "region": {"startLine": place.line.unwrap_or(1)},
    }})
}

/// A relative path stays relative, so that it is found in the repository.
fn uri(path: &str) -> String {
    let scheme = if path.starts_with('/') { "file://" } else { "" };
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    let escaped: String = path.trim_start_matches("./").bytes().map(escape).collect();
    format!("{scheme}{escaped}")
}
