//! `polkit-privs profile`

use std::cell::RefCell;

use serde_json::json;

use super::arguments::{Context, Format, profile_names};
use super::change::ChangeArgs;
use super::{Exit, output};
use crate::change::{FileChange, Plan};
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::profile::layers;
use crate::profile::sysconfig::Sysconfig;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Args {
    /// easy, standard, restrictive, or your own; later ones win
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// How to show the profiles
    #[arg(long, value_enum, default_value_t, conflicts_with = "names")]
    format: Format,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let root = &context.root;
    if !args.names.is_empty() {
        let names = profile_names(&args.names);
        let pruned = RefCell::new(None);
        let make = || {
            let changes = FileChange::profiles(root, &names)?;
            pruned.replace(changes.get(1).map(|local| Location::file(&local.path)));
            Plan::apply(root, changes)
        };
        let exit = args.change.edit(context, make)?;
        let message = "the switch removes the `# kept from` lines of profiles that are not in use";
        let note = |file| Diagnostic::new(Severity::Note, message).at(file);
        output::report(&pruned.take().map(note));
        return Ok(exit);
    }
    let Sysconfig {
        profiles,
        diagnostics,
        ..
    } = Sysconfig::load(root);
    output::report(&Error::check(diagnostics)?);
    match args.format {
        Format::Text => output::print(&format!("{}\n", printable(&profiles.names.join(" ")))),
        Format::Json => output::print_json(
            &json!({ "profiles": profiles.names, "available": layers::available(root) }),
        ),
    }?;
    Ok(Exit::Done)
}
