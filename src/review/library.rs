//! The changes that the library offers.

use super::Guard;
use crate::change::{Plan, commit};
use crate::error::Result;
use crate::system::root::Root;

/// Resolves the profiles and installs the rules file, as `set_polkit_default_privs` does. Tells
/// whether the file changed.
///
/// On an error nothing was changed. Nothing is installed unless `CHECK_POLKIT_PRIVS` allows it, and
/// all of the host's expectations then hold.
pub fn apply(root: &Root) -> Result<bool> {
    if Plan::switched_off(root).is_some() {
        return Ok(false);
    }
    commit_guarded(root, || Plan::apply(root, Vec::new()))
}

/// Removes the generated rules file, so that upstream's defaults apply. Tells whether there was one.
///
/// A file that neither this library nor openSUSE's tool generated is an error, and stays.
pub fn reset(root: &Root) -> Result<bool> {
    commit_guarded(root, || Plan::reset(root))
}

fn commit_guarded(root: &Root, make: impl Fn() -> Result<Plan>) -> Result<bool> {
    let done = commit(root, make, |plan| Guard::default().check(plan))?;
    Ok(done.plan.changes_rules())
}
