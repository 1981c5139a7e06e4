//! `implied-grant`: a line or a rule restricts an action, and `imply` grants it all the same.

use std::collections::HashMap;

use super::Best;
use crate::authority::Decision;
use crate::error::{Location, Result, Severity};
use crate::explain::effect::{Cause, shortfalls};
use crate::lint::survey::is_answer;
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::Authorization;

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut defeats = Best::new();
    for case in survey.cases().filter(|case| is_answer(&case.decision)) {
        let Some((by, grant)) = case.decision.implied_by.as_deref() else {
            continue;
        };
        let subject = survey.subject(case);
        let restricted = scene.source(&case.action.id, subject, &case.decision);
        let Some((restricted, granted)) = restricted.zip(scene.source(by, subject, grant)) else {
            continue;
        };
        let severity = severity(scene, (&restricted, case.decision.own), (&granted, grant));
        let rank = (severity, !scene.is_candidate(&granted), survey.rank(case));
        defeats.offer(restricted, rank, (severity, case, by, granted));
    }
    let defeats: Vec<_> = defeats.into_items().collect();
    let mut mends = mends(scene, defeats.iter().map(|(restricted, _)| restricted))?;
    let mut findings = Vec::new();
    for (restricted, (severity, case, by, granted)) in &defeats {
        let witness = survey.witness(case)?;
        let message = format!(
            "this says `{}` on {witness}, but the result is `yes`: {by} implies it, \
             and {granted} allows that",
            case.decision.own
        );
        let impliers = scene.authority.actions().impliers(&case.action.id);
        let impliers: Vec<_> = impliers.map(|action| action.id.as_str()).collect();
        let help = (mends.remove(restricted)).unwrap_or_else(|| {
            format!("restrict what implies it as well: {}", impliers.join(", "))
        });
        let annotation = scene
            .authority
            .actions()
            .get(by)
            .map(|action| &action.location);
        let finding = Finding::new(
            Code::ImpliedGrant,
            *severity,
            scene.about(restricted, message).help(help),
        );
        findings.push(
            finding
                .shown_by(witness)
                .involving([granted])
                .involving(annotation),
        );
    }
    Ok(findings)
}

/// A grant that brings along what a profile only asks a password for is what `imply` is for. It is
/// more than a note if a package makes it where the profile could have prevented that.
fn severity(
    scene: &Scene,
    (restricted, stated): (&Location, Authorization),
    (granted, grant): (&Location, &Decision),
) -> Severity {
    let is_of_a_package = scene.layer(granted).is_none()
        && !scene.is_own(granted)
        && !scene.is_before_profiles(grant);
    let undoes_profile =
        scene.layer(restricted).is_some() && (is_of_a_package || stated == Authorization::No);
    if scene.is_own(restricted) || undoes_profile {
        Severity::Warning
    } else {
        Severity::Note
    }
}

/// For those of `places` that are lines of a profile, the lines that would make them hold.
fn mends<'a>(
    scene: &Scene,
    places: impl Iterator<Item = &'a Location>,
) -> Result<HashMap<Location, String>> {
    let entries: Vec<_> = places.filter_map(|place| scene.entry_at(place)).collect();
    if entries.is_empty() {
        return Ok(HashMap::new());
    }
    let found = shortfalls(scene.authority, &scene.policy().overrides, entries)?;
    let implied = found
        .iter()
        .filter(|it| matches!(it.cause, Cause::Implied { .. }));
    Ok(implied
        .filter_map(|it| Some((it.entry.location.clone(), it.warning(scene.authority).help?)))
        .filter(|(_, help)| !help.is_empty())
        .collect())
}
