//! `polkit-authorityd`

use super::{Exit, output, with_context};
use crate::authority::version::Version;
use crate::error::Result;
use crate::service::{self, Level, Settings};

/// Answer polkit's clients on the system bus, in the place of polkitd
#[derive(clap::Parser)]
#[command(name = "polkit-authorityd", version)]
pub struct Args {
    /// Take the bus name from an authority that is running
    #[arg(short, long)]
    replace: bool,
    /// Log to syslog only, and not to standard error as well
    #[arg(short, long)]
    no_debug: bool,
    /// The least urgent messages to log
    #[arg(short, long, value_name = "LEVEL", default_value = "info")]
    log_level: Level,
    /// Decide as this version of polkit, and not as the installed one
    #[arg(long, value_name = "VERSION")]
    polkit_version: Option<Version>,
}

pub fn run(args: &Args) -> Result<Exit> {
    service::run(Settings {
        replace: args.replace,
        log_level: args.log_level,
        echo: (!args.no_debug).then_some(output::tell),
        version: args.polkit_version,
    })
    .map_err(with_context)?;
    Ok(Exit::Done)
}
