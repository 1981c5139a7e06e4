//! `polkit-privs completions`

use super::Exit;
use crate::error::{Diagnostic, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args) -> Result<Exit> {
    Err(Diagnostic::error("this command is not written yet").into())
}
