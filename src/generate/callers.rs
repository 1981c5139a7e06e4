//! The generated files that hold fixed code, and whose job is their place among the rules files.
//!
//! Each uses what the rules file has put in [`SHARED`], and does nothing without it. So they can be
//! made before a change and removed after it, and the change itself is one rename.

use super::{ADMINISTRATORS_PATH, END_PATH, MANDATORY_PATH, header};

/// The object through which our files reach each other.
pub(super) const SHARED: &str = "polkit._defaultPrivs";

pub(super) const PATHS: [&str; 3] = [MANDATORY_PATH, ADMINISTRATORS_PATH, END_PATH];

// polkitd keeps its `polkit` object when it loads the files again, so the first two start by
// dropping what an earlier rules file has defined.
const MANDATORY: &str = "\
// Asks the mandatory lines, which 90-default-privs.rules defines, before other
// rules files. See polkit-default-privs(5).
polkit._defaultPrivs = {};
polkit.addRule(function (action, subject) {
    var lines = polkit._defaultPrivs.mandatory;
    return (lines && lines(action, subject)) || null;
});
";

const ADMINISTRATORS: &str = "\
// Names the administrators, whom 90-default-privs.rules defines, before the
// distribution's admin rule. See polkit-default-privs(5).
polkit._defaultPrivs = {};
polkit.addAdminRule(function () {
    return polkit._defaultPrivs.administrators || null;
});
";

const END: &str = "\
// For an `upstream` line, 90-default-privs.retained.rules hides the action's id
// from openSUSE's rule. This puts it back. See polkit-default-privs(5).
if (polkit._defaultPrivs) polkit._defaultPrivs.restoresId = true;
polkit.addRule(function (action) {
    if (action._defaultPrivsId) action.id = action._defaultPrivsId;
});
";

/// The content of the file at `path`, which is one of [`PATHS`].
pub(super) fn content(path: &str) -> String {
    let body = match path {
        MANDATORY_PATH => MANDATORY,
        ADMINISTRATORS_PATH => ADMINISTRATORS,
        _ => END,
    };
    header::for_body(3, body).0 + body
}
