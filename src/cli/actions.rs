//! `polkit-privs actions`

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Exit;
use super::arguments::{Context, Format, locale};
use super::output::{self, BOLD, FAINT, PLAIN, Table, YELLOW, paint, style_of};
use super::view::decision::report_trouble;
use crate::error::Result;
use crate::mechanism::{Detail, Mechanism, reasons_for_root};
use crate::model::Field;
use crate::profile::Entry;
use crate::report::matrix::select;
use crate::report::overview::{Overview, overviews};

#[derive(clap::Args)]
#[command(after_help = "The effective result is that for a user whom no rule singles out.")]
pub struct Args {
    /// An action id or glob [default: all]
    glob: Option<String>,
    /// Describe each action in full
    #[arg(long, short)]
    verbose: bool,
    /// List only the actions that differ from upstream
    #[arg(long)]
    show_overrides: bool,
    /// How to print the list
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    context.with_authority(|authority| {
        let (mut listed, decisions) =
            overviews(authority, &select(authority, args.glob.as_slice())?)?;
        listed.retain(|overview| overview.is_overridden || !args.show_overrides);
        let locale = locale();
        match args.format {
            Format::Json => {
                let actions: Vec<_> = listed.iter().map(|one| to_json(one, &locale)).collect();
                output::print_json(&json!({ "actions": actions }))
            }
            Format::Text if args.verbose => {
                let described = listed.iter().map(|one| describe(one, &locale));
                output::print(&described.collect::<String>())
            }
            Format::Text => output::print(&list(&listed, &locale)),
        }?;
        Ok(report_trouble(&decisions))
    })
}

fn sources(overview: &Overview) -> String {
    let sources = overview
        .sources
        .iter()
        .chain(overview.exceptions.iter().map(|entry| &entry.location));
    Some(
        sources
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(", "),
    )
    .filter(|sources| !sources.is_empty())
    .unwrap_or_else(|| "upstream".to_owned())
}

fn list(listed: &[Overview], locale: &str) -> String {
    let mut table = Table::default();
    if !listed.is_empty() {
        table.row(
            ["ACTION", "EFFECTIVE", "UPSTREAM", "SOURCE", "DESCRIPTION"].map(|title| (BOLD, title)),
        );
    }
    for overview @ Overview { action, .. } in listed {
        table.row([
            (PLAIN, action.id.clone()),
            (
                if overview.is_overridden {
                    YELLOW
                } else {
                    PLAIN
                },
                overview.effective.to_string(),
            ),
            (PLAIN, action.defaults.to_string()),
            (FAINT, sources(overview)),
            (PLAIN, on_one_line(action.description(locale))),
        ]);
    }
    table.render(0)
}

fn describe(overview @ Overview { action, .. }: &Overview, locale: &str) -> String {
    let mut table = Table::default();
    let mut row = |label: &str, style, text: &str| {
        table.row([(PLAIN, format!("{label}:")), (style, on_one_line(text))])
    };
    row("description", PLAIN, action.description(locale));
    row("message", PLAIN, action.message(locale));
    row("vendor", PLAIN, action.vendor());
    row("vendor_url", PLAIN, action.vendor_url());
    row("icon", PLAIN, action.icon_name());
    for field in Field::ALL {
        row(
            &format!("implicit {}", field.as_str()),
            PLAIN,
            action.defaults.get(field).as_str(),
        );
    }
    for (key, value) in action.annotations() {
        row("annotation", PLAIN, &format!("{key} -> {value}"));
    }
    for field in Field::ALL {
        row(
            &format!("effective {}", field.as_str()),
            style_of(overview.effective.get(field)),
            overview.effective.get(field),
        );
    }
    for entry in &overview.exceptions {
        row("exception", PLAIN, &entry.statement.to_string());
    }
    if let Some(mechanism) = Mechanism::of(action) {
        for detail in &mechanism.details {
            row("detail", PLAIN, &describe_detail(mechanism, detail));
        }
        if mechanism.details.is_empty() {
            row("detail", PLAIN, "none, so no condition can hold");
        }
        if let Some(version) = &mechanism.checks_root_since {
            let name = &mechanism.name;
            row(
                "note",
                PLAIN,
                &format!("From {name} {version} and polkit 125, root is checked too."),
            );
        }
        if let Some(note) = &mechanism.note {
            row("note", PLAIN, note);
        }
    }
    for reason in root_reasons(&action.id) {
        row("root if it", YELLOW, reason);
    }
    row("source", FAINT, &sources(overview));
    row("defined in", FAINT, &action.location.to_string());
    format!("{}:\n{}\n", paint(BOLD, &action.id), table.render(2))
}

fn describe_detail(mechanism: &Mechanism, detail: &Detail) -> String {
    let mut text = format!("{}: {}", detail.key, detail.about);
    if !detail.values.is_empty() {
        text += &format!(" ({})", detail.values.join(", "));
    }
    if let Some(version) = &detail.since {
        text += &format!("; since {} {version}", mechanism.name);
    }
    text
}

fn root_reasons(action: &str) -> Vec<&'static str> {
    reasons_for_root(action).map(|(_, why)| why).collect()
}

fn on_one_line(text: &str) -> String {
    text.split_ascii_whitespace().collect::<Vec<_>>().join(" ")
}

fn to_json(overview @ Overview { action, .. }: &Overview, locale: &str) -> Value {
    let exception =
        |entry: &Entry| json!({ "entry": entry.statement.to_string(), "source": entry.location });
    json!({
        "id": action.id,
        "description": action.description(locale),
        "message": action.message(locale),
        "vendor": action.vendor(),
        "vendor_url": action.vendor_url(),
        "icon_name": action.icon_name(),
        "annotations": action.annotations().collect::<BTreeMap<_, _>>(),
        "defined_in": action.location,
        "upstream": action.defaults,
        "effective": overview.effective,
        "overridden": overview.is_overridden,
        "sources": overview.sources,
        "mechanism": Mechanism::of(action),
        "ways_to_root": root_reasons(&action.id),
        "exceptions": overview.exceptions.iter().map(exception).collect::<Vec<_>>(),
    })
}
