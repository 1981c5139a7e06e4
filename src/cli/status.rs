//! `polkit-privs status`

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use super::Exit;
use super::arguments::Context;
use super::change::report_as_warnings;
use super::output::{self, BOLD, FAINT, GREEN, PLAIN, RED, Table};
use crate::authority::Authority;
use crate::error::{Diagnostic, Result};
use crate::generate::status::{State, Status};
use crate::generate::{ADMINISTRATORS_PATH, MANDATORY_PATH, RULES_PATH};
use crate::lint::{self, Finding};
use crate::model::Identity;
use crate::profile::sysconfig::Mode;
use crate::profile::{Policy, resolve};
use crate::review::packages::{ExpectationCounts, check_expectations};
use crate::system::daemon;
use crate::text::{count, printable};

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    /// For the node exporter's textfile collector
    Prometheus,
}

#[derive(clap::Args)]
pub struct Args {
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let (version, _) = context.options.resolve_version(&context.root);
    let found = resolve(&context.root)
        .and_then(|policy| Ok((Status::of(&context.root, &policy)?.under(version), policy)));
    let expectations = check_expectations(&context.root, context.options)
        .map_err(|error| report_as_warnings("cannot check the expectations", error.diagnostics));
    let expectations = expectations.as_ref().ok().map(|(counts, _)| counts);
    if args.format == Format::Prometheus {
        output::print(&metrics(found.as_ref().ok(), expectations))?;
    }
    let (status, policy) = found?;
    output::report(policy.warnings.iter().chain(&version.note_if_unknown()));
    // A file that is current is still not in force if polkitd cannot read it.
    if status.state == State::Current
        && let Ok(Some(unreadable)) = daemon::unreadable_path(&context.root, Path::new(RULES_PATH))
    {
        output::report(&[Diagnostic::from(&unreadable)]);
    }
    if args.format == Format::Text {
        warn_of_administrators(context, &policy);
    }
    match args.format {
        Format::Text => output::print(&text(&status, &policy, expectations))?,
        Format::Json => output::print_json(&to_json(&status, &policy, expectations))?,
        Format::Prometheus => {}
    }
    Ok(Exit::answer(status.state == State::Current))
}

/// Warns if the `administrators` line of `policy` may not do what it says.
fn warn_of_administrators(context: &Context, policy: &Policy) {
    let Some(line) = &policy.administrators else {
        return;
    };
    let authority = Authority::load_with(&context.root, context.options);
    match authority.and_then(|authority| lint::of_administrators(&authority, line)) {
        Ok(found) => output::report(&Vec::from_iter(
            found.into_iter().map(Finding::into_diagnostic),
        )),
        Err(error) => {
            report_as_warnings("cannot tell who the administrators are", error.diagnostics)
        }
    }
}

fn to_json(
    status: &Status,
    policy: &Policy,
    expectations: Option<&ExpectationCounts>,
) -> serde_json::Value {
    json!({
        "state": status.state,
        "reason": status.reason,
        "profiles": policy.profiles,
        "files": policy.sources.iter().map(|source| &source.location.file).collect::<Vec<_>>(),
        "entries": policy.overrides.entries().len(),
        "administrators": policy.administrators.as_ref().map(|line| json!({
            "identities": line.identities.iter().map(Identity::to_polkit).collect::<Vec<_>>(),
            "source": line.location,
        })),
        "mode": policy.mode,
        "digest": status.digest,
        "installed_digest": status.installed_digest,
        "expectations": expectations.map(|it| it.total),
        "expectations_failed": expectations.map(|it| it.failed),
    })
}

fn text(status: &Status, policy: &Policy, expectations: Option<&ExpectationCounts>) -> String {
    let mut table = Table::default();
    let mut row =
        |label: &str, style, text: String| table.row([(BOLD, label.to_owned()), (style, text)]);
    row(
        "State",
        if status.state == State::Current {
            GREEN
        } else {
            RED
        },
        status.state.as_str().to_owned(),
    );
    row("Rules", PLAIN, format!("{RULES_PATH}: {}", status.reason));
    row("Profiles", PLAIN, policy.profiles.join(" "));
    let (style, tally) = match expectations {
        None => (RED, "could not be checked".to_owned()),
        Some(ExpectationCounts { total, failed: 0 }) => (GREEN, format!("0 of {total} fail")),
        Some(ExpectationCounts { total, failed }) => (
            RED,
            format!("{failed} of {total} fail; `polkit-privs test` shows why"),
        ),
    };
    if expectations.is_none_or(|it| it.total > 0) {
        row("Expectations", style, tally);
    }
    let mandatory = policy
        .overrides
        .entries()
        .iter()
        .filter(|it| it.is_mandatory);
    if let lines @ 1.. = mandatory.count() {
        let lines = count(lines, "line", "lines");
        row("Mandatory", PLAIN, format!("{MANDATORY_PATH}: {lines}"));
    }
    if let Some(line) = &policy.administrators {
        row(
            "Admin rule",
            PLAIN,
            format!("{ADMINISTRATORS_PATH}: `{line}` at {}", line.location),
        );
    }
    let sysconfig = policy
        .sysconfig
        .iter()
        .map(|location| location.file.to_string());
    let sources = policy.sources.iter().map(|source| {
        format!(
            "{} ({})",
            source.location.file,
            count(source.entries.len(), "entry", "entries")
        )
    });
    for (number, file) in sysconfig.chain(sources).enumerate() {
        row(if number == 0 { "Files" } else { "" }, PLAIN, file);
    }
    row("Digest", FAINT, status.digest.clone());
    let next = match (status.state, policy.mode) {
        (State::Ineffective, _) => "Upgrade polkit to 0.106 or later, or keep to .pkla files.\n",
        (_, Mode::No) => {
            "CHECK_POLKIT_PRIVS is \"no\", so set_polkit_default_privs does nothing.\n"
        }
        (_, Mode::Warn) => {
            "CHECK_POLKIT_PRIVS is \"warn\", so set_polkit_default_privs only reports.\n"
        }
        (State::Current, Mode::Set) => "",
        (_, Mode::Set) if policy.opensuse.is_some() => {
            "`polkit-privs diff` shows what would change; `polkit-privs apply` installs it.\n"
        }
        (_, Mode::Set) => {
            "`polkit-privs diff` shows what would change; set_polkit_default_privs installs it.\n"
        }
    };
    table.render(0) + next
}

/// A host whose files cannot be read still reports, since silence would hide the fault.
fn metrics(found: Option<&(Status, Policy)>, expectations: Option<&ExpectationCounts>) -> String {
    let mut text = String::new();
    let mut gauge = |name: &str, help: &str, samples: Vec<(String, usize)>| {
        let _ = writeln!(
            text,
            "# HELP polkit_default_privs_{name} {help}\n# TYPE polkit_default_privs_{name} gauge"
        );
        text.extend(
            samples
                .into_iter()
                .map(|(labels, value)| format!("polkit_default_privs_{name}{labels} {value}\n")),
        );
    };
    let is = |state| usize::from(found.is_some_and(|(status, _)| status.state == state));
    gauge(
        "valid",
        "Whether the profiles and the installed file could be read without error.",
        vec![(String::new(), found.is_some().into())],
    );
    gauge(
        "state",
        "The state of the installed rules file.",
        State::ALL
            .map(|state| (format!("{{state=\"{}\"}}", state.as_str()), is(state)))
            .into(),
    );
    if let Some((status, policy)) = found {
        let profiles = printable(&policy.profiles.join(" "))
            .replace('\\', "\\\\")
            .replace('"', "\\\"");
        let installed = status.installed_digest.as_deref().unwrap_or_default();
        let labels = format!(
            "{{profiles=\"{profiles}\",digest=\"{}\",installed_digest=\"{installed}\"}}",
            status.digest
        );
        gauge(
            "info",
            "The profiles, the digest of the rules that they give, and that of the installed ones.",
            vec![(labels, 1)],
        );
        gauge(
            "entries",
            "The number of entries in all profile files.",
            vec![(String::new(), policy.overrides.entries().len())],
        );
    }
    gauge(
        "expectations_valid",
        "Whether the expectations could be read and checked.",
        vec![(String::new(), expectations.is_some().into())],
    );
    if let Some(&ExpectationCounts { total, failed }) = expectations {
        gauge(
            "expectations",
            "The number of expectations.",
            vec![(String::new(), total)],
        );
        gauge(
            "expectations_failed",
            "The number of expectations that fail under the installed rules.",
            vec![(String::new(), failed)],
        );
    }
    text
}
