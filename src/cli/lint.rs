//! `polkit-privs lint`

use std::io::IsTerminal;
use std::path::PathBuf;

use super::arguments::Context;
use super::{Exit, output, view};
use crate::error::{Result, Severity};
use crate::lint::{self, Code};

#[derive(clap::Args)]
pub struct Args {
    /// Judge these .local, .rules, .pkla or .policy files, or those in a directory, as if installed, and not the host
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Judge a project's polkit files and their templates without any host [default: those below .]
    #[arg(long)]
    standalone: bool,
    /// Leave out the findings with this code. Repeatable
    #[arg(long, value_name = "CODE", value_delimiter = ',')]
    allow: Vec<Code>,
    /// Exit with 3 for a warning too, and not only for an error
    #[arg(long)]
    deny_warnings: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    quiet: bool,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    Sarif,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let (files, mut findings) = if args.standalone {
        let here = Vec::from_iter(args.files.is_empty().then(|| PathBuf::from(".")));
        let findings = lint::project(&[&args.files[..], &here].concat(), context.options)?;
        let places = findings.iter().flat_map(|it| &it.diagnostic.location);
        (
            places.map(|it| PathBuf::from(&*it.file)).collect(),
            findings,
        )
    } else {
        let files = lint::expand_directories(&context.root, &args.files)?;
        let findings = lint::tree(&context.root, context.options, &files)?;
        (files, findings)
    };
    findings.retain(|finding| {
        let is_hushed = args.quiet && finding.diagnostic.severity == Severity::Note;
        !is_hushed && !args.allow.contains(&finding.code)
    });
    match args.format {
        Format::Text if findings.is_empty() && (args.quiet || !std::io::stdout().is_terminal()) => {
            Ok(())
        }
        Format::Text => output::print(&view::lint::text(&findings)),
        Format::Json => output::print_json(&view::lint::json(&findings)),
        Format::Sarif => output::print_json(&view::sarif::log(&findings, &context.root, &files)),
    }?;
    let mildest_denied = if args.deny_warnings {
        Severity::Warning
    } else {
        Severity::Error
    };
    let mut severities = findings.iter().map(|finding| finding.diagnostic.severity);
    Ok(Exit::answer(
        severities.all(|severity| severity > mildest_denied),
    ))
}
