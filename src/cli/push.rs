//! `polkit-privs push`

use std::cell::Cell;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::arguments::{Context, Format, profile_names};
use super::change::{ChangeArgs, Changed, DiffForm, Reporting, ShownDiff, report_as_warnings};
use super::{Exit, output};
use crate::authority::Options;
use crate::change::Plan;
use crate::change::push::{FileSet, Kind, Owner, Push};
use crate::encoding;
use crate::error::{Diagnostic, Result};
use crate::expectations::Suite;
use crate::profile::layers::EXPECTATIONS_DIRECTORY;
use crate::system::journal;

#[derive(clap::Args)]
pub struct Args {
    /// Switch to these profiles [default: keep the host's]
    #[arg(long = "profile", value_name = "NAMES")]
    profiles: Option<Vec<String>>,
    /// Install this directory's *.local files, and remove those pushed before that it lacks
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    drop_ins: Option<PathBuf>,
    /// Install this directory's *.toml files, and remove those pushed before that it lacks
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    expectations: Option<PathBuf>,
    /// Push under this name; a push leaves the files of other owners alone
    #[arg(long, value_name = "NAME", default_value = "default")]
    owner: Owner,
    /// Replace and take over files of the same name that this owner did not push
    #[arg(long)]
    adopt: bool,
    /// Do not hold the new policy to the expectations that this push changes or removes
    #[arg(long)]
    retire_expectations: bool,
    /// With --dry-run, exit 3 if anything would change
    #[arg(long, requires = "dry_run")]
    exit_code: bool,
    /// How to print what changed
    #[arg(long, value_enum, default_value_t, conflicts_with = "quiet")]
    format: Format,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let root = &context.root;
    require_rules(context)?;
    let directories = [
        (Kind::DropIn, &args.drop_ins),
        (Kind::Expectation, &args.expectations),
    ];
    let push = Push {
        profiles: args.profiles.as_deref().map(profile_names),
        file_sets: directories
            .into_iter()
            .filter_map(|(kind, directory)| Some(FileSet::read(root, kind, directory.as_ref()?)))
            .collect::<Result<_>>()?,
        owner: args.owner.clone(),
        adopt: args.adopt,
        retires_expectations: args.retire_expectations,
    };
    // Undoing an interrupted push is a change that no plan shows.
    let was_interrupted = journal::is_present(root);
    let changed = Cell::new(false);
    let make = || {
        let plan = push.plan(root)?;
        // `--force` gets past the guard, but must not install a file that would fail it for ever.
        let mut written = plan.edits.iter().filter(|(it, _)| it.content.is_some());
        if written.any(|(it, _)| it.path.starts_with(EXPECTATIONS_DIRECTORY)) {
            Suite::installed(&plan.after())?;
        }
        changed.set(plan.changes_anything() || was_interrupted);
        Ok(plan)
    };
    let exit = match args.format {
        Format::Text => args.change.edit(context, make)?,
        Format::Json => run_for_json(context, args.change, make, was_interrupted)?,
    };
    Ok(Exit::answer(
        exit == Exit::Done && !(args.exit_code && changed.get()),
    ))
}

/// A rollout must not pass on a host where it has no effect, whatever `--polkit-version` says.
fn require_rules(context: &Context) -> Result<()> {
    let versions =
        [context.options, Options::default()].map(|it| it.resolve_version(&context.root).0);
    let Some(old) = versions.iter().find(|version| !version.has_rules()) else {
        return Ok(());
    };
    let message = format!(
        "nothing was changed, as polkit {old} reads no rules files and the push would have no effect"
    );
    Err(Diagnostic::error(message)
        .help("upgrade polkit to 0.106 or later, or leave this host out")
        .into())
}

fn run_for_json(
    context: &Context,
    change: ChangeArgs,
    make: impl Fn() -> Result<Plan>,
    was_interrupted: bool,
) -> Result<Exit> {
    let silent = ChangeArgs {
        quiet: true,
        ..change
    };
    let reporting = Reporting {
        diff: DiffForm::TextAndJson,
        is_verbose: change.verbose,
        ..Reporting::WARNINGS
    };
    let Changed { plan, diff, exit } = silent.run(context, make, reporting)?;
    let diff = diff.filter(|_| plan.changes_rules());
    let changed = plan.changes_anything() || was_interrupted;
    match output::print_json(&to_json(&plan, changed, exit, diff.as_ref())) {
        // Exit 1 promises that nothing was changed.
        Err(error) if !change.dry_run && changed => {
            report_as_warnings("the push was made", error.diagnostics)
        }
        printed => printed?,
    }
    Ok(exit)
}

fn to_json(plan: &Plan, changed: bool, exit: Exit, diff: Option<&ShownDiff>) -> Value {
    let files = plan.edits.iter().map(|(change, previous)| {
        json!({
            "path": change.path,
            "before": previous.as_deref().map(encoding::readable),
            "after": change.content.as_deref().map(encoding::readable),
        })
    });
    let plain = |diff: &ShownDiff| anstream::adapter::strip_str(&diff.text).to_string();
    json!({
        "changed": changed,
        "rules_changed": plan.changes_rules(),
        "expectations_fail": exit == Exit::No,
        "profiles": plan.policy().map(|policy| &policy.profiles),
        "digest": plan.wanted.as_ref().map(|(_, rules)| &rules.digest),
        "files": files.collect::<Vec<_>>(),
        "diff": diff.and_then(|diff| serde_json::from_str::<Value>(diff.json.as_ref()?).ok()),
        "diff_text": diff.map(plain),
    })
}
