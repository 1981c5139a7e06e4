//! Expectations: what a policy must decide.

use crate::authority::Options;
use crate::error::{Diagnostic, Result};
use crate::system::root::Root;

pub const DIRECTORY: &str = "/etc/polkit-default-privs/tests.d";

/// Fails unless the expectations installed in `candidate` hold there.
pub fn guard(candidate: &Root, _: Options) -> Result<()> {
    if candidate.list_ending(DIRECTORY, ".toml")?.is_empty() {
        return Ok(());
    }
    Err(Diagnostic::error("expectations cannot be checked yet").into())
}
