//! `unknown-action`: the administrator's files name an action that is not installed.

use std::collections::{BTreeMap, HashSet};

use crate::analysis::{Input, Observation};
use crate::authority::rules::Chain;
use crate::error::{Location, Result, Severity};
use crate::lint::profiles::well_known_ids;
use crate::lint::{Code, Finding, LintContext};
use crate::model::glob;

/// Searching for similar ids is slow, and a long list of them is no longer read.
const MOST_SUGGESTIONS: usize = 200;

/// Edits that still make one id a typo for another.
const MOST_EDITS: usize = 2;

const NOT_REGISTERED: &str =
    "if the id is right, install the package whose .policy file registers it, or remove this";

/// An id or a glob that matches nothing, and where it stands.
type ActionMention = (Location, String);

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let installed = context
        .authority
        .actions()
        .iter()
        .map(|action| action.id.clone());
    let well_known = if context.has_polkit {
        Vec::new()
    } else {
        well_known_ids()
    };
    let known: Vec<_> = installed.chain(well_known).collect();
    let lines = in_entries(context, &known)
        .into_iter()
        .map(|mention| (mention, true));
    let others = match context.change {
        Some(_) => Vec::new(),
        None => [in_rules(context, &known), in_pkla(context, &known)].concat(),
    };
    let mentions = lines.chain(others.into_iter().map(|mention| (mention, false)));
    let mut findings = Vec::new();
    for (turn, ((place, id), is_line)) in mentions.enumerate() {
        let searches = turn < MOST_SUGGESTIONS;
        // A line on a host is a warning either way; elsewhere the typo decides what is reported.
        let is_decisive = !(is_line && context.has_polkit);
        let meant = (searches || is_decisive)
            .then(|| meant_id(&id, &known))
            .flatten();
        let is_rule = context.script(&place).is_some();
        let stem = id.strip_suffix('.').unwrap_or(&id);
        let is_below = |other: &String| {
            other
                .strip_prefix(stem)
                .is_some_and(|it| it.starts_with('.'))
        };
        let is_prefix = (searches || is_rule) && known.iter().any(is_below);
        if is_prefix || is_rule && id.contains('*') {
            let (why, prefix) = match id.split_once('*') {
                Some((prefix, _)) => ("in a rule, `*` is no wildcard", prefix.to_owned()),
                None => ("it is only the start of some ids", format!("{stem}.")),
            };
            let help = match is_rule {
                true => format!("write `action.id.indexOf(\"{prefix}\") == 0`"),
                false => format!("write `{prefix}*` for all of them"),
            };
            let message = format!("no action is named `{id}`: {why}");
            let diagnostic = context.about(&place, message).help(help);
            findings.push(Finding::new(
                Code::UnknownAction,
                Severity::Warning,
                diagnostic,
            ));
            continue;
        }
        // Rules often list the ids of several releases. Without a host, only a typo can be told.
        let (severity, message) = match meant {
            None if !context.has_polkit => continue,
            _ if !context.has_polkit => (
                Severity::Warning,
                format!("`{id}` is almost, but not quite, a well-known action"),
            ),
            None if !is_line => (
                Severity::Note,
                format!("no installed action matches `{id}`"),
            ),
            _ => (
                Severity::Warning,
                format!("no installed action matches `{id}`"),
            ),
        };
        let help = match meant {
            Some(meant) => format!("did you mean {meant}?"),
            None if searches => format!(
                "{NOT_REGISTERED}; otherwise, {}",
                context.authority.suggest_action(&id.replace('*', ""))
            ),
            None => NOT_REGISTERED.to_owned(),
        };
        findings.push(Finding::new(
            Code::UnknownAction,
            severity,
            context.about(&place, message).help(help),
        ));
    }
    Ok(findings)
}

/// What `id` would be without its typo. For `PREFIX*` that is another such glob.
fn meant_id(id: &str, known: &[String]) -> Option<String> {
    let (stem, star) = id.strip_suffix(".*").map_or((id, ""), |stem| (stem, ".*"));
    let dots = stem.matches('.').count();
    let lower = stem.to_lowercase();
    let comparable = known.iter().filter_map(|other| match star {
        "" => Some(other.as_str()),
        _ => other.get(..other.match_indices('.').nth(dots)?.0),
    });
    let near = comparable
        .filter(|other| other.len().abs_diff(stem.len()) <= MOST_EDITS)
        .filter(|other| unmatched_letters(stem, other) <= 2 * MOST_EDITS);
    let (distance, meant) = near
        .map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .min()?;
    (distance <= MOST_EDITS).then(|| format!("{meant}{star}"))
}

/// How many letters one text has that the other lacks. An edit adds at most two, and this is far
/// cheaper to count.
fn unmatched_letters(one: &str, other: &str) -> usize {
    let mut surplus = [0_isize; 32];
    for (text, step) in [(one, 1), (other, -1)] {
        for byte in text.bytes() {
            // The low bits of a letter are the same in either case.
            if let Some(count) = surplus.get_mut(usize::from(byte % 32)) {
                *count += step;
            }
        }
    }
    surplus.iter().map(|count| count.unsigned_abs()).sum()
}

fn in_entries(context: &LintContext, known: &[String]) -> Vec<ActionMention> {
    let exact: HashSet<_> = known.iter().map(String::as_str).collect();
    let unmatched = context
        .judged_entries()
        .filter(|entry| match entry.action.is_glob() {
            true => !known.iter().any(|id| entry.action.matches(id)),
            false => !exact.contains(entry.action.as_str()),
        });
    unmatched
        .map(|entry| (entry.location.clone(), entry.action.to_string()))
        .collect()
}

/// The ids that the administrator's rules single out, and the parts of ids that they look for.
fn in_rules(context: &LintContext, known: &[String]) -> Vec<ActionMention> {
    let exact: HashSet<_> = known.iter().map(String::as_str).collect();
    let mut mentions = BTreeMap::new();
    for (.., observed) in context.own_observations() {
        let id = match &observed.observation {
            Observation::Compared(Input::Action, id) if !exact.contains(&**id) => id,
            Observation::Searched(Input::Action, comparison, part)
                if !known.iter().any(|id| comparison.holds(id, part)) =>
            {
                part
            }
            _ => continue,
        };
        (mentions.entry((observed.location.file.clone(), &**id)))
            .or_insert(observed.location.clone());
    }
    // The keys of a table are compared with nothing.
    for chain in [Chain::Results, Chain::Administrators] {
        for (id, position) in context.analysis.named_actions(chain) {
            let rule = context.analysis.rule_location(chain, position);
            // A pattern with few matches is listed too, but nobody wrote those ids.
            if let Some(rule) = rule.filter(|it| !exact.contains(id) && context.is_own(it))
                && let Some(script) = context.script(rule)
                && script.place_of(id).line.is_some()
            {
                mentions.insert((rule.file.clone(), id), script.place_of(id));
            }
        }
    }
    mentions
        .into_iter()
        .map(|((_, id), place)| (place, id.to_owned()))
        .collect()
}

fn in_pkla(context: &LintContext, known: &[String]) -> Vec<ActionMention> {
    let is_read = context.reads_pkla();
    let entries = context.local.entries().iter();
    let own = entries.filter(|it| {
        context.is_candidate(&it.location) || (is_read && context.is_own(&it.location))
    });
    let exact: HashSet<_> = known.iter().collect();
    // A pattern with white space in it is a syntax fault.
    let is_unknown = |pattern: &&String| {
        let is_matched = match pattern.contains(['*', '?']) {
            true => known.iter().any(|id| glob::matches(pattern, id)),
            false => exact.contains(pattern),
        };
        !pattern.is_empty() && !pattern.contains(char::is_whitespace) && !is_matched
    };
    own.flat_map(|entry| {
        (entry.actions.iter().filter(is_unknown))
            .map(|pattern| (entry.location.clone(), pattern.clone()))
    })
    .collect()
}
