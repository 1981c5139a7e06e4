//! `polkit-privs actions`

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Exit;
use super::arguments::{Context, Format, locale};
use super::output::{self, BOLD, FAINT, PLAIN, Table, YELLOW, paint, paragraph, style_of};
use super::view::action_names::heading;
use super::view::decision::report_trouble;
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::error::{Diagnostic, Result, Severity};
use crate::mechanism::{ActionVerdict, Detail, Mechanism, VerdictKind};
use crate::model::Field;
use crate::profile::Entry;
use crate::report::matrix::select;
use crate::report::overview::{Overview, overviews};
use crate::report::search::search;
use crate::text::on_one_line;

/// The places that the list names for one action before it counts the rest.
const MOST_SOURCES: usize = 4;

#[derive(clap::Args)]
#[command(after_help = "The effective result is that for a user whom no rule singles out.")]
pub struct Args {
    /// An action id, a glob, or a word in the id [default: all]
    glob: Option<String>,
    /// List only the actions whose prompt or description has these words, in your language
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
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
    // Without all the rules, nothing can be said about overrides.
    let root = match args.show_overrides {
        true => context.root.clone(),
        false => context.root.clone().readable_part(),
    };
    let context = Context { root, ..*context };
    context.with_authority(|authority| {
        let locale = locale();
        let mut actions = match args.glob.as_deref().map(|it| with_word(authority, it)) {
            Some(found) if !found.is_empty() => found,
            _ => select(authority, args.glob.as_slice())?,
        };
        if let Some(text) = &args.search {
            actions = find(&actions, text, &locale)?;
        }
        let (mut listed, mut decisions) = overviews(authority, &actions)?;
        listed.retain(|overview| overview.is_overridden || !args.show_overrides);
        let mut unreadable = context.root.skipped_paths();
        unreadable.retain(|path| path.iter().any(|name| name == "polkit-1"));
        let view = View {
            locale,
            is_upstream_only: !unreadable.is_empty(),
        };
        match args.format {
            Format::Json => {
                let actions: Vec<_> = listed.iter().map(|one| to_json(one, &view)).collect();
                output::print_json(&json!({ "actions": actions, "unreadable": unreadable }))
            }
            Format::Text if args.verbose => {
                let described = listed.iter().map(|one| describe(one, &view));
                output::print(&described.collect::<String>())
            }
            Format::Text if output::width().is_some() => output::print(&blocks(&listed, &view)),
            Format::Text => output::print(&list(&listed, &view)),
        }?;
        if view.is_upstream_only {
            decisions.clear();
            let paths: Vec<_> = unreadable
                .iter()
                .map(|path| path.to_string_lossy())
                .collect();
            let paths = paths.join(", ");
            let message = format!("these are only upstream's values, as you may not read {paths}");
            let help = "run as root to see the results in force";
            output::report([&Diagnostic::new(Severity::Note, message).help(help)]);
        }
        Ok(report_trouble(&decisions))
    })
}

struct View {
    locale: String,
    /// Whether some of the policy could not be read, so that the effective results are not known.
    is_upstream_only: bool,
}

/// The actions whose ids hold `word`, unless that is an id itself. What looks like an id must be whole
/// parts of one, so that asking for an action that is not installed stays an error.
fn with_word<'a>(authority: &'a Authority, word: &str) -> Vec<&'a Action> {
    let part = match word.matches('.').count() {
        _ if authority.actions().get(word).is_some() => return Vec::new(),
        0 | 1 => word.to_lowercase(),
        _ => format!(".{}.", word.trim_matches('.').to_lowercase()),
    };
    let holds = |action: &&Action| format!(".{}.", action.id.to_lowercase()).contains(&part);
    authority.actions().iter().filter(holds).collect()
}

fn find<'a>(actions: &[&'a Action], text: &str, locale: &str) -> Result<Vec<&'a Action>> {
    let found = search(actions, text, locale);
    let message = format!("no action has all the words of `{text}`");
    if found.actions.is_empty() {
        let help = "try fewer words; as root, `polkit-privs watch` names the action of each check";
        return Err(Diagnostic::error(message).help(help).into());
    }
    if !found.is_exact {
        let message = message + "; these come closest";
        output::report([&Diagnostic::new(Severity::Note, message)]);
    }
    Ok(found.actions)
}

/// The places that decide, up to `most` of them.
fn sources(overview: &Overview, most: usize) -> String {
    let exceptions = overview.exceptions.iter().map(|entry| &entry.location);
    let mut places = Vec::from_iter(
        overview
            .sources
            .iter()
            .chain(exceptions)
            .map(ToString::to_string),
    );
    if places.len() > most {
        let rest = places.split_off(most - 1).len();
        places.push(format!("{rest} more"));
    }
    match places.is_empty() {
        true => "upstream".to_owned(),
        false => places.join(", "),
    }
}

/// For a terminal: a few short lines for each action.
fn blocks(listed: &[Overview], view: &View) -> String {
    let block = |overview @ Overview { action, .. }: &Overview| {
        let (mut table, upstream) = (Table::default(), action.defaults.to_string());
        let effective = overview.effective.to_string();
        if view.is_upstream_only || !overview.is_overridden && effective == upstream {
            table.row([(FAINT, "upstream "), (PLAIN, &upstream)]);
        } else {
            table.row([(FAINT, "effective"), (YELLOW, &effective)]);
            table.row([(FAINT, "upstream"), (PLAIN, &upstream)]);
            table.row([(FAINT, "source"), (FAINT, &sources(overview, MOST_SOURCES))]);
        }
        heading(0, &[(&action.id, action.description(&view.locale))]) + &table.render(2)
    };
    let legend = match view.is_upstream_only {
        true => "Results are for remote:inactive:active logins.",
        false => "Results are for remote:inactive:active logins. By default upstream's hold.",
    };
    let legend = (!listed.is_empty()).then(|| paragraph(0, FAINT, legend));
    legend.into_iter().chain(listed.iter().map(block)).collect()
}

/// For a pipe: one line for each action.
fn list(listed: &[Overview], view: &View) -> String {
    let mut table = Table::default();
    let mut row = |[id, effective, upstream, source, description]: [(_, String); 5]| match view
        .is_upstream_only
    {
        true => table.row([id, upstream, description]),
        false => table.row([id, effective, upstream, source, description]),
    };
    if !listed.is_empty() {
        let titles = ["ACTION", "EFFECTIVE", "UPSTREAM", "SOURCE", "DESCRIPTION"];
        row(titles.map(|title| (BOLD, title.to_owned())));
    }
    for overview @ Overview { action, .. } in listed {
        let style = if overview.is_overridden {
            YELLOW
        } else {
            PLAIN
        };
        row([
            (PLAIN, action.id.clone()),
            (style, overview.effective.to_string()),
            (PLAIN, action.defaults.to_string()),
            (FAINT, sources(overview, MOST_SOURCES)),
            (PLAIN, on_one_line(action.description(&view.locale))),
        ]);
    }
    table.render(0)
}

fn describe(overview @ Overview { action, .. }: &Overview, view: &View) -> String {
    let (locale, is_known) = (&view.locale, !view.is_upstream_only);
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
    for field in Field::ALL.into_iter().filter(|_| is_known) {
        row(
            &format!("effective {}", field.as_str()),
            style_of(overview.effective.get(field)),
            overview.effective.get(field),
        );
    }
    for entry in overview.exceptions.iter().filter(|_| is_known) {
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
    let verdict = ActionVerdict::of(action);
    for reason in verdict.reasons {
        match verdict.kind {
            VerdictKind::Root => row("root if it", YELLOW, reason),
            VerdictKind::NotAssessed => row("root", YELLOW, &format!("not assessed: {reason}")),
            VerdictKind::NoKnownWay => row("root", PLAIN, &format!("no known way: {reason}")),
        };
    }
    match is_known {
        true => row("source", FAINT, &sources(overview, usize::MAX)),
        false => row(
            "effective",
            YELLOW,
            "not known; the implicit results are upstream's",
        ),
    }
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

fn to_json(overview @ Overview { action, .. }: &Overview, view: &View) -> Value {
    let (locale, known) = (&view.locale, (!view.is_upstream_only).then_some(overview));
    let exception =
        |entry: &Entry| json!({ "entry": entry.statement.to_string(), "source": entry.location });
    let ActionVerdict { kind, reasons } = ActionVerdict::of(action);
    let is_root = kind == VerdictKind::Root;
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
        "effective": known.map(|known| known.effective),
        "overridden": known.map(|known| known.is_overridden),
        "sources": known.map(|known| &known.sources),
        "mechanism": Mechanism::of(action),
        "root_verdict": kind,
        "root_verdict_reason": reasons.first(),
        "ways_to_root": if is_root { reasons } else { Vec::new() },
        "exceptions": known.map(|known| Vec::from_iter(known.exceptions.iter().map(exception))),
    })
}
