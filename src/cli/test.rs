//! `polkit-privs test`

use super::Exit;
use super::arguments::Context;
use crate::error::{Diagnostic, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Context, _: &Args) -> Result<Exit> {
    Err(Diagnostic::error("this command is not written yet").into())
}
