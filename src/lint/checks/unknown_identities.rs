//! `unknown-identity`: a line, a rule or a `.pkla` entry is about an account that the host lacks.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Best;
use crate::analysis::administrators::Administrator;
use crate::analysis::{Input, Observation, Set};
use crate::authority::local::Who;
use crate::error::{Location, Result, Severity};
use crate::generate::{ADMINISTRATORS_PATH, is_generated};
use crate::lint::{Code, Finding, LintContext};
use crate::model::{Identity, IdentityKind};
use crate::text::{listing, nearest};

/// What distributions call the group of administrators.
const ADMIN_GROUPS: [&str; 3] = ["sudo", "wheel", "admin"];

/// The unknown names of one line that get a finding each. One more counts the rest.
const MOST_OF_ONE_LINE: usize = 10;

/// A place that names an identity.
struct IdentityMention {
    identity: Identity,
    place: Location,
    /// The actions that it is named for, as a set that tests only their id.
    actions: Set,
    /// Whether polkitd looks the name up, and so accepts an alias. Elsewhere it compares text.
    is_looked_up: bool,
}

impl IdentityMention {
    fn new(identity: Identity, place: &Location, is_looked_up: bool) -> Self {
        Self {
            identity,
            place: place.clone(),
            actions: Set::ALL,
            is_looked_up,
        }
    }
}

/// The identities that one file names for one purpose, so that one of them may be enough.
type Alternatives = Vec<IdentityMention>;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (accounts, space) = (context.authority.accounts(), context.space);
    let (administrators, of_files) = match context.change {
        Some(_) => Default::default(),
        None => (administrator_lists(context), true),
    };
    let mut findings = Vec::from_iter(
        administrators
            .iter()
            .filter_map(|it| malformed(context, it)),
    );
    if !context.has_accounts() {
        return Ok(findings);
    }
    let lines = (context.judged_entries()).filter_map(|it| {
        Some(vec![IdentityMention::new(
            it.identity.clone()?,
            &it.location,
            false,
        )])
    });
    let named = administrators.iter().map(|(place, names)| {
        let identities = names.iter().filter_map(|text| Identity::from_polkit(text));
        identities
            .map(|it| IdentityMention::new(it, place, true))
            .collect()
    });
    let in_files = of_files.then(|| in_rules(context).into_iter().chain(in_pkla(context)));
    let all = lines.chain(named).chain(in_files.into_iter().flatten());
    // For each identity, whether it exists, and its canonical name if that is another.
    let (mut known, mut unknown) = (HashMap::new(), Best::new());
    for alternatives in all {
        for IdentityMention { identity, .. } in &alternatives {
            if !known.contains_key(identity) {
                let exists = is_number(identity) || accounts.knows(identity)?;
                known.insert(identity.clone(), (exists, accounts.canonical(identity)?));
            }
        }
        let (matching, idle): (Vec<_>, Vec<_>) = alternatives.into_iter().partition(|it| {
            (known.get(&it.identity)).is_some_and(|(exists, canonical)| {
                *exists && (it.is_looked_up || canonical.is_none())
            })
        });
        let covered = space.any(matching.iter().map(|it| it.actions));
        let has_action = |set| context.actions_in(set).next().is_some();
        for IdentityMention {
            identity,
            place,
            actions,
            ..
        } in idle
        {
            let has_other = !matching.is_empty() && !has_action(space.minus(actions, covered));
            if let Some(severity) = severity(context.is_own(&place), &identity, has_other)
                && (actions == Set::ALL || has_action(actions))
            {
                unknown.offer((place, identity), severity, severity);
            }
        }
    }
    let (mut helps, mut unknown) = (HashMap::new(), Vec::from_iter(unknown.into_items()));
    unknown.sort_by(|((a, _), first), ((b, _), second)| (a, first).cmp(&(b, second)));
    let lines = unknown.chunk_by(|a, b| a.0.0 == b.0.0);
    for rest in lines.clone().filter_map(|it| it.get(MOST_OF_ONE_LINE..)) {
        let names = Vec::from_iter(rest.iter().map(|((_, identity), _)| &identity.name));
        findings.extend(rest.first().map(|((place, _), severity)| {
            let message = format!(
                "further names here match nobody: {}",
                listing(&names, "and", MOST_OF_ONE_LINE)
            );
            let diagnostic = context
                .about(place, message)
                .help("check them with `getent passwd NAME` or `getent group NAME`");
            Finding::new(Code::UnknownIdentity, *severity, diagnostic)
        }));
    }
    for ((place, identity), severity) in lines
        .flat_map(|it| it.iter().take(MOST_OF_ONE_LINE))
        .cloned()
    {
        let (message, help) = match known.get(&identity) {
            Some((_, Some(canonical))) => (
                identity.describe_as_alias_of(canonical),
                format!("write `{}`", canonical.name),
            ),
            _ => {
                let (noun, name) = (identity.kind.noun(), &identity.name);
                let message =
                    format!("this host has no {noun} `{name}`, so that name matches nobody");
                let is_rule = context.script(&place).is_some();
                let help = helps.entry((identity.clone(), is_rule));
                (
                    message,
                    help.or_insert_with(|| self::help(context, &identity, is_rule))
                        .clone(),
                )
            }
        };
        let diagnostic = context.about(&place, message).help(help);
        findings.push(Finding::new(Code::UnknownIdentity, severity, diagnostic));
    }
    Ok(findings)
}

/// Each list that an admin rule returns, and where it was written: in the rule or in
/// `AdminIdentities`. The `administrators` line has a check of its own.
fn administrator_lists(context: &LintContext) -> BTreeSet<(Location, Vec<String>)> {
    let (mut lists, mut seen) = (BTreeSet::new(), HashSet::new());
    let configured = context
        .local
        .admin_identities()
        .map(|(identities, _)| identities);
    let rules = context
        .actions_with_rules()
        .flat_map(|(_, it)| &it.admin_answers);
    for admin_answer in rules
        .filter(|&it| seen.insert(it))
        .flat_map(|(_, it)| it.values())
    {
        let names = admin_answer
            .administrators
            .iter()
            .filter_map(|it| match it {
                Administrator::Named(text) => Some(text.to_string()),
                _ => None,
            });
        let names: Vec<_> = names.collect();
        if let Some(place) = &admin_answer.line {
            let is_passed_on = !context.is_own(place) && configured == Some(&names[..]);
            let place = context
                .local
                .admin_identities()
                .filter(|_| is_passed_on)
                .map_or(place, |it| it.1);
            if &*place.file != ADMINISTRATORS_PATH {
                lists.insert((place.clone(), names));
            }
        }
    }
    lists
}

/// What an admin rule names that is no identity on any host, such as a bare `wheel`.
fn malformed(context: &LintContext, (place, names): &(Location, Vec<String>)) -> Option<Finding> {
    let text = names
        .iter()
        .find(|it| Identity::from_polkit(it).is_none())?;
    let message =
        format!("`{text}` is no identity, so polkitd leaves it out of the administrators");
    let diagnostic = (context.about(place, message))
        .help("start it with `unix-user:`, `unix-group:` or `unix-netgroup:`");
    Some(Finding::new(
        Code::UnknownIdentity,
        Severity::Warning,
        diagnostic,
    ))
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

fn help(context: &LintContext, Identity { kind, name }: &Identity, is_rule: bool) -> String {
    if let Some(other) = context
        .authority
        .accounts()
        .of_another_kind(&Identity::new(*kind, name))
    {
        let test = match other.kind {
            _ if !is_rule => String::new(),
            IdentityKind::User => format!(", or test `subject.user == \"{name}\"`"),
            IdentityKind::Group => format!(", or test `subject.isInGroup(\"{name}\")`"),
            IdentityKind::Netgroup => format!(", or test `subject.isInNetGroup(\"{name}\")`"),
        };
        return format!(
            "`{name}` is a {} here: name `{other}`{test}",
            other.kind.noun()
        );
    }
    let names = context.authority.accounts().names(*kind);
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
        (None, None) => {
            let (noun, database) = match kind {
                IdentityKind::User => ("user", "passwd"),
                _ => (kind.noun(), kind.noun()),
            };
            format!("check the name with `getent {database} NAME`, or create the {noun}")
        }
    }
}

/// By file: whom the rules test for.
fn in_rules(context: &LintContext) -> Vec<Alternatives> {
    let mut found = BTreeMap::<_, Alternatives>::new();
    for (.., observed) in context
        .observations()
        .filter(|(.., it)| !is_generated(&it.location))
    {
        let (kind, name) = match &observed.observation {
            Observation::Compared(Input::User, name) => (IdentityKind::User, name),
            Observation::Compared(Input::Groups, name) => (IdentityKind::Group, name),
            Observation::Compared(Input::Netgroup(_), name) => (IdentityKind::Netgroup, name),
            _ => continue,
        };
        if !name.is_empty() {
            found
                .entry(&observed.location.file)
                .or_default()
                .push(IdentityMention {
                    actions: (context.space).project(observed.set, |input| *input == Input::Action),
                    ..IdentityMention::new(Identity::new(kind, &**name), &observed.location, false)
                });
        }
    }
    found.into_values().collect()
}

fn in_pkla(context: &LintContext) -> Vec<Alternatives> {
    let is_read = context.reads_pkla();
    let named = |who: &Who| match who {
        Who::Netgroup(name) => Some(Identity::new(IdentityKind::Netgroup, name)),
        Who::Glob(text) if !text.contains(['*', '?', ',']) && text.trim() == text => {
            Identity::from_polkit(text)
        }
        Who::Glob(_) | Who::Default => None,
    };
    let entries = context.local.entries().iter();
    let mut found: Vec<Alternatives> = entries
        .filter(|entry| is_read || context.is_candidate(&entry.location))
        .map(|entry| {
            entry
                .identities
                .iter()
                .filter_map(named)
                .map(|it| IdentityMention::new(it, &entry.location, false))
                .collect()
        })
        .collect();
    if let Some((identities, place)) = context.local.admin_identities().filter(|_| is_read) {
        let identities = identities
            .iter()
            .filter_map(|text| Identity::from_polkit(text));
        found.push(
            identities
                .map(|identity| IdentityMention::new(identity, place, true))
                .collect(),
        );
    }
    found
}
