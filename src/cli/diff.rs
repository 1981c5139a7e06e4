//! `polkit-privs diff`

use std::path::PathBuf;

use super::arguments::{Context, Format, locale, profile_names};
use super::{Exit, output, view};
use crate::audit::diff::Diff;
use crate::change::FileChange;
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::{RULES_PATH, render};
use crate::limits;
use crate::profile::{layers, resolve};
use crate::system::root::Root;

#[derive(clap::Args)]
pub struct Args {
    /// Preview a switch to these profiles
    #[arg(long = "profile", value_name = "NAMES")]
    profiles: Vec<String>,
    /// Preview this file: NAME.local as a drop-in, any other as the local file. Repeatable
    #[arg(long, value_name = "FILE")]
    local: Vec<PathBuf>,
    /// Compare with what is installed in another tree, such as a new image
    #[arg(long, value_name = "ROOT", value_hint = clap::ValueHint::DirPath)]
    against: Option<PathBuf>,
    /// How to print the changes
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let after = match &args.against {
        Some(other) if args.profiles.is_empty() && args.local.is_empty() => Root::open(other)?,
        Some(other) => as_applied(context, Root::open(other)?, args)?,
        None => as_applied(context, context.root.clone(), args)?,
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

/// `root` as it would be with the profiles and files of `args` applied.
fn as_applied(context: &Context, mut root: Root, args: &Args) -> Result<Root> {
    if !args.profiles.is_empty() {
        let change = FileChange::profiles(&root, &profile_names(&args.profiles))?;
        root = root.with_file(change.path, change.content.as_deref());
    }
    for path in &args.local {
        let destination = layers::destination(&root, path)?;
        output::report([&Diagnostic::new(
            Severity::Note,
            format!("{} is taken as {}", path.display(), destination.display()),
        )]);
        root = root.with_candidate(
            destination,
            context.root.read_operand(path, limits::FILE_SIZE)?,
        );
    }
    let policy = resolve(&root)?;
    output::report(&policy.warnings);
    Ok(root.with_file(RULES_PATH, Some(render(&policy.overrides)?.text.as_bytes())))
}
