//! Further administrators, which takes both sides of a change to tell.

use std::collections::BTreeSet;

use crate::analysis::diff::Comparison;
use crate::error::{Diagnostic, Result, Severity};
use crate::lint::{Code, Finding};
use crate::model::IdentityKind;
use crate::profile::Administrators;
use crate::text::listing;

/// A warning if `line` makes administrators of further users or groups, on one of the actions `ids`.
pub fn new_administrators(
    comparison: &Comparison,
    ids: &BTreeSet<&str>,
    line: &Administrators,
) -> Result<Option<Finding>> {
    for id in ids {
        for transition in comparison.transitions(id, None)?.values().iter().flatten() {
            let sides = [&transition.before, &transition.after];
            let [Some(before), Some(after)] = sides.map(|it| it.administrators.as_ref()) else {
                continue;
            };
            let groups = (after.identities.difference(&before.identities)).filter(|it| {
                it.identity()
                    .is_some_and(|it| it.kind != IdentityKind::User)
            });
            let users =
                (after.users.iter()).filter(|it| *it != "root" && !before.users.contains(it));
            let gained = Vec::from_iter(groups.map(ToString::to_string).chain(users.cloned()));
            if !gained.is_empty() {
                let warning = Diagnostic::warning(format!(
                    "this line amounts to root for {}: an administrator can do anything with their own password",
                    listing(&gained, "and", 6)
                ));
                let help = "unless that is meant, grant them single actions in its place";
                let warning = warning.at(line.location.clone()).help(help);
                return Ok(Some(Finding::new(
                    Code::RiskyGrant,
                    Severity::Warning,
                    warning,
                )));
            }
        }
    }
    Ok(None)
}
