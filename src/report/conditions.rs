//! The profile lines with conditions. The tables are for one set of details, and miss most of them.

use super::html::{Escaped, each};
use super::matrix::Matrix;
use crate::authority::Authority;
use crate::generate::InForce;
use crate::profile::{Entry, Overrides};

/// A table of the installed lines with conditions for the actions of `matrix`, if there are any.
/// `profiles` are the overrides of the profile files, if they are what is installed.
pub fn markup(authority: &Authority, profiles: Option<&Overrides>, matrix: &Matrix) -> String {
    let read = profiles
        .is_none()
        .then(|| InForce::of(authority, None))
        .flatten();
    let is_shown = |entry: &&Entry| {
        !entry.conditions.is_empty()
            && (matrix.actions.iter()).any(|action| entry.action.matches(&action.id))
    };
    let entries = profiles
        .or(read.as_ref().map(InForce::overrides))
        .map(Overrides::entries);
    let rows = each(
        entries.unwrap_or_default().iter().filter(is_shown),
        |entry| {
            format!(
                "<tr><th scope=\"row\"><code>{}</code></th><td>{}</td></tr>\n",
                Escaped(&entry.statement),
                Escaped(&entry.location)
            )
        },
    );
    if rows.is_empty() {
        return rows;
    }
    format!(
        r#"<table id="conditions">
<thead><tr><th scope="col">Lines for requests with certain details</th><th scope="col">Source</th></tr></thead>
<tbody>
{rows}</tbody>
</table>
<p class="faint">The other tables count such a line only if this report was made with details that meet its conditions.</p>
"#
    )
}
