//! `polkit-privs reset`

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, output};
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
    let make = || {
        let mut local = LocalFile::open(root)?;
        actions.iter().try_for_each(|action| local.reset(action))?;
        Plan::edit(root, &local)
    };
    change.edit(context, make, |entry| actions.contains(&entry.action))
}

fn reset_all(context: &Context, change: &ChangeArgs) -> Result<Exit> {
    let make = || Plan::reset(&context.root);
    if change.dry_run {
        return change.preview(context, make()?).map(|_| Exit::Done);
    }
    change.commit(context, make)?;
    if !change.quiet {
        output::announce(&format!(
            "Upstream's defaults are in force.\n\
             To get the profile back, run set_polkit_default_privs; package updates may do that too.\n\
             To keep it off, set CHECK_POLKIT_PRIVS=\"no\" in {}.\n",
            sysconfig::PATH
        ));
    }
    Ok(Exit::Done)
}
