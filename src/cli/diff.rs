//! `polkit-privs diff`

use std::path::PathBuf;

use super::arguments::{CandidateArgs, Context, Format, locale};
use super::{Exit, output, view};
use crate::analysis::diff::Direction;
use crate::error::Result;
use crate::review;
use crate::system::root::Root;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    candidate: CandidateArgs,
    /// Show what changes from this host to another tree, such as a new image
    #[arg(long, value_name = "ROOT", value_hint = clap::ValueHint::DirPath)]
    against: Option<PathBuf>,
    /// Which changes give exit code 3
    #[arg(long, value_enum, default_value_t, value_name = "KIND")]
    fail_on: FailOn,
    /// Decide only the checks in this recording of `watch --format json`
    #[arg(long, value_name = "FILE")]
    replay: Option<PathBuf>,
    /// List every action by itself, with exactly the requests that change
    #[arg(long, short)]
    verbose: bool,
    /// How to print the changes
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum FailOn {
    /// Every change
    #[default]
    Any,
    /// Only one that allows somebody more
    Looser,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let after = match &args.against {
        Some(other) if args.candidate.is_empty() => Root::open(other)?,
        Some(other) => args.candidate.as_applied(context, Root::open(other)?)?,
        None => args.candidate.as_applied(context, context.root.clone())?,
    };
    if let Some(path) = &args.replay {
        let replay = super::replay::run(context, after, path, args.format)?;
        let counts = |direction| args.fail_on == FailOn::Any || direction == Direction::Looser;
        let fails = replay.changes.iter().any(|change| counts(change.direction));
        return Ok(exit(fails, !replay.undetermined.is_empty()));
    }
    let sides = match args.against {
        Some(_) => name_sides(&context.root, &after),
        None => String::new(),
    };
    let (diff, warnings) =
        review::between_trees([&context.root, &after], context.options, &locale())?;
    match args.format {
        Format::Text => output::print(&(sides + &view::diff::text(&diff, args.verbose))),
        Format::Json => output::print_json(&view::diff::json(&diff)),
    }?;
    output::report(&warnings);
    let (fails, is_open) = match args.fail_on {
        FailOn::Any => (!diff.actions.is_empty(), !diff.undetermined.is_empty()),
        FailOn::Looser => (
            diff.actions_going(Direction::Looser).next().is_some(),
            diff.undetermined.iter().any(|open| open.may_loosen),
        ),
    };
    Ok(exit(fails, is_open))
}

/// The first line of a comparison of two trees. With the two swapped, a grant would pass as stricter.
fn name_sides(before: &Root, after: &Root) -> String {
    let [before, after] = [before, after].map(|root| match root.is_live() {
        true => "this host".to_owned(),
        false => root.path().display().to_string(),
    });
    output::paint(
        output::BOLD,
        format!("From {before} (old) to {after} (new)"),
    ) + "\n\n"
}

fn exit(fails: bool, is_open: bool) -> Exit {
    match is_open && !fails {
        true => Exit::Undetermined,
        false => Exit::answer(!fails),
    }
}
