//! `polkit-privs reset`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::{ChangeArgs, lines_where};
use super::{Exit, implying, output};
use crate::change::Plan;
use crate::error::Result;
use crate::profile::edit::LocalFile;
use crate::profile::{syntax, sysconfig};

#[derive(clap::Args)]
pub struct Args {
    /// Record `ACTION upstream` in the local file and apply [default: remove the rules file]
    #[arg(value_name = "ACTION")]
    actions: Vec<String>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, Args { actions, change }: &Args) -> Result<Exit> {
    let root = &context.root;
    if actions.is_empty() {
        return reset_all(context, change);
    }
    let actions = actions
        .iter()
        .map(|action| syntax::parse_action(action))
        .collect::<Result<Vec<_>, _>>()?;
    let messages = RefCell::default();
    let make = || {
        let before = LocalFile::open(root)?;
        let (mut local, mut removed) = (before.clone(), Vec::new());
        for action in &actions {
            removed.extend(local.reset(action)?);
        }
        messages.replace(implying::after_removal(
            context, &before, &mut local, &removed,
        )?);
        Plan::edit(root, &local)
    };
    let exit = change.edit_naming(
        context,
        make,
        &lines_where(|it| actions.contains(&it.action)),
    )?;
    output::report(&messages.take());
    Ok(exit)
}

fn reset_all(context: &Context, change: &ChangeArgs) -> Result<Exit> {
    let exit = change.install(context, || Plan::reset(&context.root))?.exit;
    if !change.quiet && !change.dry_run {
        output::announce(&format!(
            "Upstream's defaults are in force.\n\
             To get the profile back, run set_polkit_default_privs; package updates may do that too.\n\
             To keep it off, set CHECK_POLKIT_PRIVS=\"no\" in {}.\n",
            sysconfig::PATH
        ));
    }
    Ok(exit)
}
