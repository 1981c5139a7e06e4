//! The grants that a change adds, and that amount to root.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use super::{MOST_WARNINGS, remainder};
use crate::analysis::diff::Comparison;
use crate::analysis::root_grants::{ways_with_kept, with_one_program};
use crate::analysis::{Set, Witness};
use crate::error::{Diagnostic, Location, Result};
use crate::mechanism::{HostFacts, Mechanism, WayToRoot};
use crate::model::{Authorization, IdentityKind};
use crate::profile::Administrators;
use crate::text::listing;

/// What one line gives.
struct LineGrant<'a> {
    witness: Witness,
    result: Authorization,
    way: WayToRoot,
    actions: BTreeSet<&'a str>,
}

/// A warning for each line that now gives root through one of the actions `ids` with no
/// administrator's password, but for the lines that the warnings `known` are about.
pub fn warnings<'a>(
    comparison: &Comparison<'a>,
    ids: &BTreeSet<&'a str>,
    known: &[Diagnostic],
) -> Result<Vec<Diagnostic>> {
    let (Comparison { old, new, .. }, space) = (comparison, comparison.space());
    let host = HostFacts::new(new.authority.root(), new.authority.version());
    let (mut grants, mut warnings) = (BTreeMap::<Location, LineGrant>::new(), Vec::new());
    for action in ids.iter().filter_map(|id| new.authority.actions().get(id)) {
        let gains = space.zip(
            &old.results(action),
            &new.results(action),
            |before, after| after > before && *after >= Authorization::AuthSelf,
        );
        let gained = space.filter(&gains, |&gains| gains);
        if gained == Set::NONE {
            continue;
        }
        let lines_within = |set| {
            space.map(&space.within(&new.decisions(action), set), |outcome| {
                let outcome = outcome.as_ref()?;
                Some((new.location(action, outcome)?, outcome.result))
            })
        };
        let granting = LazyCell::new(|| lines_within(gained));
        let kept = space.filter(&new.results(action), |&it| {
            it == Authorization::AuthSelfKeep
        });
        for (way, taking) in ways_with_kept(space, &host, &action.id, gained, kept) {
            let lines = lines_within(taking);
            let Ok(examples) = space.examples(&lines) else {
                let message = format!(
                    "cannot tell whether the change gives root through {}",
                    action.id
                );
                warnings
                    .push(Diagnostic::warning(message).help("its policy is too large to work out"));
                break;
            };
            for (found, request) in examples {
                let Some((place, result)) = found.clone() else {
                    continue;
                };
                let grant = grants.entry(place).or_insert_with(|| LineGrant {
                    witness: Witness {
                        action: action.id.clone(),
                        request: with_one_program(space, &lines, request),
                    },
                    result,
                    way: way.clone(),
                    actions: BTreeSet::new(),
                });
                grant.actions.insert(&action.id);
            }
            // One way is enough for a line, and the later ones take large automata.
            let is_found = |(place, _): &(Location, _)| {
                (grants.get(place)).is_some_and(|it| it.actions.contains(action.id.as_str()))
            };
            if !granting.is_too_large() && granting.values().iter().flatten().all(is_found) {
                break;
            }
        }
    }
    grants.retain(|place, it| {
        let is_known = known
            .iter()
            .any(|known| known.location.as_ref() == Some(place));
        !(is_known && it.way.is_through_missing_unit)
    });
    let total = grants.len();
    for (place, grant) in grants.into_iter().take(MOST_WARNINGS) {
        warnings.push(grant.warning(comparison)?.at(place));
    }
    warnings.extend(remainder(total, "will give what amounts to root", "lint"));
    Ok(warnings)
}

/// A warning if `line` makes administrators of further users or groups, on one of the actions `ids`.
pub fn new_administrators(
    comparison: &Comparison,
    ids: &BTreeSet<&str>,
    line: &Administrators,
) -> Result<Option<Diagnostic>> {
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
                return Ok(Some(warning.at(line.location.clone()).help(help)));
            }
        }
    }
    Ok(None)
}

impl LineGrant<'_> {
    fn warning(&self, Comparison { old, new, .. }: &Comparison) -> Result<Diagnostic> {
        let Self {
            witness,
            result,
            way,
            ..
        } = self;
        let action = new.authority.action(&witness.action)?;
        let is_new = witness.request.depends_on.is_none()
            || old.result_for(witness)?.is_some_and(|it| it < *result);
        let gets = match is_new && new.result_for(witness)? == Some(*result) {
            true => "now gets",
            false => "may now get",
        };
        let mut message = format!(
            "this grant amounts to root: {witness}, {gets} `{result}`, and {}",
            way.reason()
        );
        let others = Vec::from_iter(self.actions.iter().filter(|&&id| id != witness.action));
        if !others.is_empty() {
            message += &format!(
                "; it also gives root through {}",
                listing(&others, "and", 3)
            );
        }
        let keys = Mechanism::of(action).map_or(&[][..], |it| &it.identified_by);
        let narrower = match keys.is_empty() || way.tests.is_empty() || !others.is_empty() {
            true => "name only the actions that are needed".to_owned(),
            false => format!(
                "narrow it with conditions on {}",
                listing(keys, "and", keys.len())
            ),
        };
        Ok(Diagnostic::warning(message).help(format!(
            "unless that is meant, set `auth_admin`, or {narrower}"
        )))
    }
}
