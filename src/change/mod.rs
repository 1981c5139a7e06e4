//! Changing a host: a plan is made, proved, and then carried out under the lock.

mod commit;
pub(crate) mod history;
mod plan;
mod proof;
pub(crate) mod push;
pub(crate) mod review;
pub(crate) mod undo;

use crate::error::Result;
use crate::system::root::Root;
pub(crate) use commit::{Done, commit, require_write_access};
pub(crate) use plan::{FileChange, Plan};
pub(crate) use proof::Checks;

/// Resolves the profiles and installs the rules file, as `set_polkit_default_privs` does. Tells
/// whether the file changed.
///
/// On an error nothing was changed. Nothing is installed unless `CHECK_POLKIT_PRIVS` allows it.
pub fn apply(root: &Root) -> Result<bool> {
    if Plan::switched_off(root).is_some() {
        return Ok(false);
    }
    Ok(
        commit(root, Checks::default(), || Plan::apply(root, Vec::new()))?
            .plan
            .changes_rules(),
    )
}

/// Removes the generated rules file, so that upstream's defaults apply. Tells whether there was one.
///
/// A file that neither this library nor openSUSE's tool generated is an error, and stays.
pub fn reset(root: &Root) -> Result<bool> {
    Ok(commit(root, Checks::default(), || Plan::reset(root))?
        .plan
        .changes_rules())
}
