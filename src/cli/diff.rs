//! `polkit-privs diff`

use std::path::PathBuf;

use super::arguments::{CandidateArgs, Context, Format, locale};
use super::{Exit, output, view};
use crate::analysis::diff::Diff;
use crate::error::Result;
use crate::system::root::Root;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    candidate: CandidateArgs,
    /// Compare with what is installed in another tree, such as a new image
    #[arg(long, value_name = "ROOT", value_hint = clap::ValueHint::DirPath)]
    against: Option<PathBuf>,
    /// How to print the changes
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let after = match &args.against {
        Some(other) if args.candidate.is_empty() => Root::open(other)?,
        Some(other) => args.candidate.as_applied(context, Root::open(other)?)?,
        None => args.candidate.as_applied(context, context.root.clone())?,
    };
    let diff = Diff::between(&context.root, &after, context.options, &locale())?;
    match args.format {
        Format::Text => output::print(&view::diff::text(&diff)),
        Format::Json => output::print_json(&view::diff::json(&diff)),
    }?;
    Ok(match diff.actions.is_empty() {
        true if diff.missing_helper.is_some() => Exit::Undetermined,
        is_empty => Exit::answer(is_empty),
    })
}
