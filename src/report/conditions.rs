//! The profile lines with conditions. The tables are for one set of details, and miss most of them.

use super::html::{Escaped, each};
use super::matrix::Matrix;
use crate::authority::Authority;
use crate::generate::InForce;
use crate::profile::{Entry, Overrides};

/// A longer table is folded away.
const MOST_UNFOLDED: usize = 12;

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
    let entries = Vec::from_iter(entries.unwrap_or_default().iter().filter(is_shown));
    let rows = each(&entries, |entry| {
        format!(
            "<tr><th scope=\"row\"><code>{}</code></th><td>{}</td></tr>\n",
            Escaped(&entry.statement),
            Escaped(&entry.location)
        )
    });
    if rows.is_empty() {
        return rows;
    }
    let table = format!(
        r#"<table id="conditions">
<thead><tr><th scope="col">Lines for requests with certain details</th><th scope="col">Source</th></tr></thead>
<tbody>
{rows}</tbody>
</table>
<p class="faint">The other tables count such a line only if this report was made with details that meet its conditions.</p>
"#
    );
    match entries.len() {
        ..=MOST_UNFOLDED => table,
        many => {
            format!("<details><summary>{many} lines with conditions</summary>\n{table}</details>\n")
        }
    }
}
