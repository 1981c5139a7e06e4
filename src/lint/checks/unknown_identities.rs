//! `unknown-identity`: a line, a rule or a `.pkla` entry is about an account that the host lacks.

use std::collections::{BTreeMap, HashMap};

use super::{Best, reads_pkla};
use crate::authority::local::Who;
use crate::authority::rules::TraceEvent;
use crate::error::{Location, Result, Severity};
use crate::generate::is_generated;
use crate::lint::survey::Case;
use crate::lint::variations::Change;
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::{Identity, IdentityKind, Subject};
use crate::system::accounts::User;
use crate::text::nearest;

/// What distributions call the group of administrators.
const ADMIN_GROUPS: [&str; 3] = ["sudo", "wheel", "admin"];

/// The identities that one file names for one purpose, so that one of them may be enough.
type Alternatives<'a> = BTreeMap<Identity, (Location, Option<&'a Case<'a>>)>;

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let accounts = scene.authority.accounts();
    let is_a_host = match scene.authority.root().is_live() {
        true => scene.has_polkit,
        false => !accounts.users().is_empty(),
    };
    let mut findings = malformed_administrators(scene, survey);
    if !is_a_host {
        return Ok(findings);
    }
    let lines = scene.own_entries().filter_map(|entry| {
        Some(Alternatives::from([(
            entry.identity.clone()?,
            (entry.location.clone(), None),
        )]))
    });
    let all = lines
        .chain(in_rules(scene, survey))
        .chain(in_pkla(scene, survey));
    let (mut known, mut unknown) = (HashMap::new(), Best::new());
    for alternatives in all {
        for identity in alternatives.keys() {
            if !known.contains_key(identity) {
                known.insert(
                    identity.clone(),
                    is_number(identity) || accounts.knows(identity)?,
                );
            }
        }
        let exists = |identity: &Identity| known.get(identity) == Some(&true);
        let has_other = alternatives.keys().any(exists);
        for (identity, (place, case)) in alternatives.into_iter().filter(|(it, _)| !exists(it)) {
            if let Some(severity) = severity(scene.is_own(&place), &identity, has_other) {
                unknown.offer((place, identity), severity, (severity, case));
            }
        }
    }
    let mut helps = HashMap::new();
    for ((place, identity), (severity, case)) in unknown.into_items() {
        let message = format!(
            "this host has no {} `{}`, so that name matches nobody",
            identity.kind.noun(),
            identity.name
        );
        let help: &String = helps
            .entry(identity)
            .or_insert_with_key(|identity| help(scene, identity));
        let finding = Finding::new(
            Code::UnknownIdentity,
            severity,
            scene.about(&place, message).help(help),
        );
        findings.push(finding.shown_by(case.map(|case| survey.witness(case)).transpose()?));
    }
    Ok(findings)
}

/// What admin rules name that is no identity on any host, such as a bare `wheel`.
fn malformed_administrators(scene: &Scene, survey: &Survey) -> Vec<Finding> {
    let mut first = BTreeMap::new();
    for nomination in survey.cases().flat_map(|case| &case.nominations) {
        let mut texts = nomination.named.identities.iter();
        let malformed = texts.find(|it| !it.is_empty() && Identity::from_polkit(it).is_none());
        if let Some((place, text)) = nomination.named.location.as_ref().zip(malformed) {
            first.entry(place).or_insert(text);
        }
    }
    let finding = |(place, text)| {
        let diagnostic = scene
            .about(
                place,
                format!("`{text}` is no identity, so polkitd leaves it out of the administrators"),
            )
            .help("start it with `unix-user:`, `unix-group:` or `unix-netgroup:`");
        Finding::new(Code::UnknownIdentity, Severity::Warning, diagnostic)
    };
    first.into_iter().map(finding).collect()
}

/// Packages name the groups of several distributions, and users that exist once a service is set up.
fn severity(is_own: bool, identity: &Identity, has_other: bool) -> Option<Severity> {
    let is_synonym =
        identity.kind == IdentityKind::Group && ADMIN_GROUPS.contains(&identity.name.as_str());
    match (is_own, has_other) {
        (true, true) if is_synonym => Some(Severity::Note),
        (true, _) => Some(Severity::Warning),
        (false, true) => None,
        (false, false) if identity.kind == IdentityKind::User => Some(Severity::Note),
        (false, false) => Some(Severity::Warning),
    }
}

/// An id needs no entry in the database.
fn is_number(identity: &Identity) -> bool {
    identity.name.parse::<u32>().is_ok()
}

fn help(scene: &Scene, Identity { kind, name }: &Identity) -> String {
    let names = scene.authority.accounts().names(*kind);
    let is_admins = |name: &str| *kind == IdentityKind::Group && ADMIN_GROUPS.contains(&name);
    let synonym = ADMIN_GROUPS
        .into_iter()
        .find(|&other| is_admins(name) && names.iter().any(|it| it == other));
    match (
        synonym,
        nearest(name, names.iter().map(String::as_str)).first(),
    ) {
        (Some(group), _) => format!("the administrators' group here is `{group}`; name that one"),
        (None, Some(meant)) => format!("did you mean `{meant}`?"),
        (None, None) => format!("check the name, or create the {}", kind.noun()),
    }
}

/// By file and action: whom the rules test for, and whom admin rules name.
fn in_rules<'a>(scene: &Scene, survey: &'a Survey) -> Vec<Alternatives<'a>> {
    let mut found = BTreeMap::<_, Alternatives>::new();
    let users = scene.authority.accounts().users();
    for case in survey.cases() {
        let mut add = |identity, place: &Location, is_nomination, witness| {
            let key = (place.file.clone(), &case.action.id, is_nomination);
            found
                .entry(key)
                .or_default()
                .entry(identity)
                .or_insert_with(|| (place.clone(), witness));
        };
        for (place, event) in case.events().filter(|(place, _)| !is_generated(place)) {
            match event {
                TraceEvent::AskedGroup(name) => {
                    add(Identity::new(IdentityKind::Group, name), place, false, None)
                }
                TraceEvent::AskedNetgroup(name) => add(
                    Identity::new(IdentityKind::Netgroup, name),
                    place,
                    false,
                    None,
                ),
                _ => {}
            }
        }
        for nomination in &case.nominations {
            let identities = nomination.named.identities.iter();
            for identity in identities.filter_map(|text| Identity::from_polkit(text)) {
                // A rule that names the asker, whoever that is, names nobody in particular.
                let is_echo = survey.subject(case).is(&identity) && case.depth > 0
                    || identity.name == Subject::STAND_IN_USER;
                if let Some(place) = nomination.named.location.as_ref().filter(|_| !is_echo) {
                    add(identity, place, true, None);
                }
            }
        }
        if let Some((identity, place)) = compared_with(scene, survey, case) {
            let is_part =
                |user: &User| user.name != identity.name && user.name.contains(&identity.name);
            if identity.kind != IdentityKind::User || !users.iter().any(is_part) {
                add(identity.clone(), &place, false, Some(case));
            }
        }
    }
    found.into_values().collect()
}

/// The name that `case` tried on a rule which reads the user or the groups, if it made a difference.
fn compared_with<'a>(
    scene: &Scene,
    survey: &Survey,
    case: &'a Case,
) -> Option<(&'a Identity, Location)> {
    let (_, variation) = case.origin.as_ref()?;
    let (Change::Becomes(identity), Some(file)) = (&variation.change, &variation.file) else {
        return None;
    };
    let parent = survey.parent(case)?;
    let is_tested = |(_, event): (_, &TraceEvent)| match event {
        TraceEvent::AskedGroup(name) | TraceEvent::AskedNetgroup(name) => *name == identity.name,
        _ => false,
    };
    let is_detail = survey
        .persona(case)
        .details
        .values()
        .any(|value| *value == identity.name);
    if is_detail || parent.events().any(is_tested) {
        return None;
    }
    if case.conduct(file) == parent.conduct(file) {
        return None;
    }
    Some((
        identity,
        scene
            .script(&Location::file(&**file))?
            .place_of(&identity.name),
    ))
}

fn in_pkla<'a>(scene: &Scene, survey: &Survey) -> Vec<Alternatives<'a>> {
    let is_read = reads_pkla(scene, survey);
    let named = |who: &Who| match who {
        Who::Netgroup(name) => Some(Identity::new(IdentityKind::Netgroup, name)),
        Who::Glob(text) if !text.contains(['*', '?', ',']) && text.trim() == text => {
            Identity::from_polkit(text)
        }
        Who::Glob(_) | Who::Default => None,
    };
    let entries = scene.local.entries().iter();
    let mut found: Vec<Alternatives> = entries
        .filter(|entry| is_read || scene.is_candidate(&entry.location))
        .map(|entry| {
            entry
                .identities
                .iter()
                .filter_map(named)
                .map(|it| (it, (entry.location.clone(), None)))
                .collect()
        })
        .collect();
    if let Some((identities, place)) = scene.local.admin_identities().filter(|_| is_read) {
        let identities = identities
            .iter()
            .filter_map(|text| Identity::from_polkit(text));
        found.push(
            identities
                .map(|identity| (identity, (place.clone(), None)))
                .collect(),
        );
    }
    found
}
