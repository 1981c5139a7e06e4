//! `polkit-privs import-pkla`

use std::path::PathBuf;

use super::arguments::Context;
use super::{Exit, output};
use crate::authority::Authority;
use crate::error::Result;
use crate::import::{Import, import};
use crate::text::count;

#[derive(clap::Args)]
pub struct Args {
    /// .pkla or .conf files, or directories of them [default: all that polkit would read]
    #[arg(value_name = "PATH", value_hint = clap::ValueHint::AnyPath)]
    paths: Vec<PathBuf>,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let host = Authority::load_with(&context.root, context.options)?;
    let import = import(&host, &args.paths)?;
    output::print(&import.text)?;
    output::report(import.findings.iter());
    let losses = import.findings.losses().count();
    output::tell(&summary(&import, losses));
    Ok(Exit::answer(losses == 0))
}

fn summary(import: &Import, losses: usize) -> String {
    let mut done = match import.entries {
        0 => "There are no .pkla entries to import.\n".to_owned(),
        entries => format!(
            "{} became {}, checked for {} and {}.\n",
            count(entries, "entry", "entries"),
            count(import.lines, "line", "lines"),
            count(import.users, "user", "users"),
            count(import.actions, "action", "actions"),
        ),
    };
    if import.entries > 0 {
        done += "The check also covered users and groups that do not exist yet.\n";
    }
    if import.has_administrators {
        done += "AdminIdentities became an `administrators` line.\n";
    }
    match losses {
        0 => done,
        _ => format!(
            "{done}Not everything was carried over: see the {} above.\n",
            count(losses, "warning", "warnings")
        ),
    }
}
