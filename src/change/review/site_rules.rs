//! The decisions that a change takes away from the site's own rules and `.pkla` files.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::{MOST_WARNINGS, remainder};
use crate::analysis::diff::Comparison;
use crate::analysis::{Nomination, Outcome, Source, Witness};
use crate::error::{Diagnostic, Location, Result};
use crate::generate::{ADMINISTRATORS_PATH, is_generated, runs_earlier};
use crate::model::Authorization;
use crate::text::listing;

/// The gravest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gravity {
    LiftsDenial,
    Loosens,
    Tightens,
}

/// What one line of the site no longer decides.
struct Takeover<'a> {
    witness: Witness,
    /// For the witness, before and after.
    results: [Authorization; 2],
    /// Where the witness gets its new result.
    by: Option<Location>,
    implied_by: Option<Rc<str>>,
    actions: BTreeSet<&'a str>,
}

/// Whether an administrator put the file there, and not a package or we.
fn is_of_site(place: &Location) -> bool {
    let of_packages = [
        "/usr/share/",
        "/var/lib/polkit-1/localauthority/10-vendor.d/",
    ];
    !(of_packages.iter().any(|top| place.file.starts_with(top))
        || is_generated(place)
        || &*place.file == ADMINISTRATORS_PATH)
}

/// A warning for each line of the site whose answer on one of the actions `ids` no longer counts.
pub fn warnings<'a>(
    comparison: &Comparison<'a>,
    ids: &BTreeSet<&'a str>,
) -> Result<Vec<Diagnostic>> {
    let (takeovers, too_large) = find(comparison, ids);
    let mut warnings = Vec::new();
    for ((gravity, place), takeover) in takeovers.iter().take(MOST_WARNINGS) {
        let warning = takeover.warning(*gravity, takeover.is_confirmed(comparison)?);
        warnings.push(warning.at(place.clone()));
    }
    warnings.extend(remainder(
        takeovers.len(),
        "of this site's rules will no longer decide either",
        "lint",
    ));
    if !too_large.is_empty() {
        let message = format!(
            "cannot tell whether this site's rules still decide on {}",
            listing(&too_large, "and", 3)
        );
        warnings.push(Diagnostic::warning(message).help("the policy is too large to work out"));
    }
    warnings.extend(replaced_admin_rules(comparison, ids));
    Ok(warnings)
}

/// Also returns the actions whose policy is too large to tell.
fn find<'a>(
    comparison: &Comparison<'a>,
    ids: &BTreeSet<&'a str>,
) -> (BTreeMap<(Gravity, Location), Takeover<'a>>, Vec<&'a str>) {
    let (Comparison { old, new, .. }, space) = (comparison, comparison.space());
    let (mut takeovers, mut too_large) = (BTreeMap::<_, Takeover>::new(), Vec::new());
    let mut scripts = old.authority.engine().scripts().iter();
    let has_later_site_rule =
        scripts.any(|it| is_of_site(&it.location) && !runs_earlier(&it.location.file));
    for action in ids.iter().filter_map(|id| new.authority.actions().get(id)) {
        let site_line = |outcome: &Outcome| match outcome.source {
            Source::Default | Source::Entry(_) => None,
            _ => Some((
                old.location(action, outcome).filter(is_of_site)?,
                outcome.result,
            )),
        };
        let decisions = old.decisions(action);
        // A rule has lost nothing yet where our line runs before it and gives the same result.
        let before = match has_later_site_rule {
            false => space.map(&decisions, site_line),
            true => {
                let without_ours = old.own_with(action, |it| Some(it) != old.generated_position());
                space.zip(&decisions, &without_ours, |outcome, next| {
                    site_line(outcome).or(site_line(next).filter(|_| next.result == outcome.result))
                })
            }
        };
        if !before.is_too_large() && before.values().iter().all(Option::is_none) {
            continue;
        }
        let after = new.decisions(action);
        let taken = space.zip(&before, &after, |before, after| {
            let (place, result) = before.clone()?;
            (result != after.result).then_some((place, [result, after.result]))
        });
        let Ok(examples) = space.examples(&taken) else {
            too_large.push(action.id.as_str());
            continue;
        };
        for (found, request) in examples {
            let Some((place, results)) = found.clone() else {
                continue;
            };
            let gravity = match results {
                [Authorization::No, _] => Gravity::LiftsDenial,
                [before, after] if after > before => Gravity::Loosens,
                _ => Gravity::Tightens,
            };
            let outcome = space.value_at(&after, &request).ok();
            let takeover = takeovers
                .entry((gravity, place))
                .or_insert_with(|| Takeover {
                    by: outcome.and_then(|it| new.location(action, it)),
                    implied_by: outcome.and_then(|it| it.implied_by.clone()),
                    witness: Witness {
                        action: action.id.clone(),
                        request,
                    },
                    results,
                    actions: BTreeSet::new(),
                });
            takeover.actions.insert(&action.id);
        }
    }
    // A rule that the analysis cannot follow may give any result, which is said once.
    let mut unknown = BTreeSet::new();
    takeovers.retain(|(_, place), it| {
        it.witness.request.depends_on.is_none() || unknown.insert(place.clone())
    });
    (takeovers, too_large)
}

impl Takeover<'_> {
    fn is_confirmed(&self, Comparison { old, new, .. }: &Comparison) -> Result<bool> {
        let [before, after] = self.results.map(Some);
        Ok(old.result_for(&self.witness)? == before && new.result_for(&self.witness)? == after)
    }

    fn warning(&self, gravity: Gravity, is_confirmed: bool) -> Diagnostic {
        let (witness, [before, after]) = (&self.witness, self.results);
        let mut message = match gravity {
            _ if !is_confirmed => format!(
                "this rule of the site may no longer decide, and a denial may be lifted: {witness}, \
                 may now get `{after}`, and what the rule gave is undetermined ({})",
                witness.request.doubt().cause
            ),
            Gravity::LiftsDenial => format!(
                "A DENIAL IS LIFTED: this rule of the site refused {witness}, and the result is now `{after}`"
            ),
            _ => format!(
                "this rule of the site no longer decides: it gave `{before}` on {witness}, and the result is now `{after}`"
            ),
        };
        let others = Vec::from_iter(self.actions.iter().filter(|&&id| id != witness.action));
        if !others.is_empty() {
            message += &format!("; likewise on {}", listing(&others, "and", 3));
        }
        let by = self
            .by
            .as_ref()
            .map(|by| format!("{by} decides in its place. "));
        let remedy = match &self.implied_by {
            Some(id) => format!(
                "It allows {id}, which implies this action: to keep the rule in force, restrict that too"
            ),
            None => "To keep the rule in force, give its file a name that sorts before \
                     90-default-privs.rules"
                .to_owned(),
        };
        Diagnostic::warning(message).help(format!(
            "{}{remedy}; `polkit-privs explain` shows what decides",
            by.unwrap_or_default()
        ))
    }
}

/// The site's admin rules that an `administrators` line now answers before, with another list.
fn replaced_admin_rules(comparison: &Comparison, ids: &BTreeSet<&str>) -> Vec<Diagnostic> {
    let (Comparison { old, new, .. }, space) = (comparison, comparison.space());
    let mut places = BTreeSet::new();
    for id in ids {
        let before = old.administrators(id);
        if !before
            .values()
            .iter()
            .any(|it| it.line.as_ref().is_some_and(is_of_site))
        {
            continue;
        }
        let replaced = space.zip(
            &before,
            &new.administrators(id),
            |before: &Nomination, after| {
                before
                    .line
                    .clone()
                    .filter(|it| is_of_site(it) && before.administrators != after.administrators)
            },
        );
        places.extend(
            space
                .examples(&replaced)
                .unwrap_or_default()
                .into_iter()
                .filter_map(|(it, _)| it.clone()),
        );
    }
    let warning = |place| {
        Diagnostic::warning(
            "this admin rule of the site no longer decides who the administrators are",
        )
        .at(place)
        .help("the `administrators` line answers first; remove whichever of the two is not meant")
    };
    places.into_iter().map(warning).collect()
}
