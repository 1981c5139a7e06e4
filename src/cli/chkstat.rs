//! `chkstat-polkit`

use std::path::PathBuf;

use clap::Parser;

use super::Exit;
use super::arguments::{Context, HostArgs};
use super::change::ChangeArgs;
use crate::change::Plan;
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::profile::Policy;
use crate::profile::layers::{Layer, LayerKind};
use crate::system::root::File;

/// Install exactly these files' entries as polkit rules; without -set, show what would change
#[derive(Parser)]
#[command(name = "chkstat-polkit", version)]
pub struct Args {
    #[command(flatten)]
    pub host: HostArgs,
    /// Install the rules; also spelt -set
    #[arg(long)]
    set: bool,
    /// Go ahead even if the host's expectations fail; this is logged
    #[arg(long)]
    force: bool,
    /// Profile files, later ones winning; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

impl Args {
    pub fn from_command_line() -> Self {
        Self::parse_from(std::env::args_os().map(|argument| {
            if argument == "-set" {
                "--set".into()
            } else {
                argument
            }
        }))
    }
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    // The files are read once, as one may be a pipe.
    let files: Vec<_> = args
        .files
        .iter()
        .map(|path| match path.to_str() {
            Some("-") => standard_input(),
            _ => Ok(context.root.read_operand(path, limits::FILE_SIZE)?),
        })
        .collect();
    let make = || {
        let layers = files.iter().flatten().map(|file| Layer {
            kind: LayerKind::Named,
            path: None,
            file: file.clone(),
        });
        let unreadable = files.iter().filter_map(|file| file.as_ref().err().cloned());
        Plan::install(
            &context.root,
            Policy::layered(layers.collect(), unreadable.collect())?,
        )
    };
    let change = ChangeArgs {
        dry_run: !args.set,
        quiet: false,
        verbose: false,
        force: args.force,
    };
    Ok(change.install(context, make)?.exit)
}

/// No input at all is more likely a failed command before the pipe than a wish for no policy.
fn standard_input() -> Result<File, Diagnostic> {
    let file = File::standard_input(limits::FILE_SIZE)?;
    if file.bytes.is_empty() {
        return Err(Diagnostic::error("there is no input")
            .at(file.location)
            .help("check the command before the pipe; `polkit-privs reset` removes the rules"));
    }
    Ok(file)
}
