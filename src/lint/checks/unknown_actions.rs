//! `unknown-action`: the administrator's files name an action that is not installed.

use std::collections::{HashMap, HashSet};

use super::reads_pkla;
use crate::error::{Location, Result, Severity};
use crate::lint::scene::{ANY_ACTION, filled_in, ids_in, well_known_ids};
use crate::lint::survey::is_answer;
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::glob;

/// Searching for similar ids is slow, and a long list of them is no longer read.
const MOST_SUGGESTIONS: usize = 200;

/// Edits that still make one id a slip for another.
const SLIP: usize = 2;

/// An id or a glob that matches nothing, and where it stands.
type Mention = (Location, String);

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let installed = scene
        .authority
        .actions()
        .iter()
        .map(|action| action.id.clone());
    let well_known = if scene.has_polkit {
        Vec::new()
    } else {
        well_known_ids()
    };
    let known: Vec<_> = installed.chain(well_known).collect();
    let lines = in_entries(scene, &known)
        .into_iter()
        .map(|mention| (mention, true));
    let others = [
        in_rules(scene, survey, &known),
        in_pkla(scene, survey, &known),
    ]
    .concat();
    let mentions = lines.chain(others.into_iter().map(|mention| (mention, false)));
    let mut findings = Vec::new();
    for (turn, ((place, id), is_line)) in mentions.enumerate() {
        let searches = turn < MOST_SUGGESTIONS;
        // A line on a host is a warning either way; elsewhere the slip decides what is reported.
        let is_decisive = !(is_line && scene.has_polkit);
        let meant = (searches || is_decisive)
            .then(|| slip_for(&id, &known))
            .flatten();
        if id.contains('*') && scene.script(&place).is_some() {
            let message = format!("no action is named `{id}`: in a rule, `*` is no wildcard");
            let prefix = id.split('*').next().unwrap_or_default();
            let help = format!("write `action.id.indexOf(\"{prefix}\") == 0`");
            let diagnostic = scene.about(&place, message).help(help);
            findings.push(Finding::new(
                Code::UnknownAction,
                Severity::Warning,
                diagnostic,
            ));
            continue;
        }
        // Rules often list the ids of several releases. Without a host, only a slip can be told.
        let (severity, message) = match meant {
            None if !scene.has_polkit => continue,
            _ if !scene.has_polkit => (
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
            None if searches => scene.authority.suggest_action(&id.replace('*', "")),
            None => "`polkit-privs actions` lists the installed actions".to_owned(),
        };
        findings.push(Finding::new(
            Code::UnknownAction,
            severity,
            scene.about(&place, message).help(help),
        ));
    }
    Ok(findings)
}

/// What `id` would be without a slip of the hand. For `PREFIX*` that is another such glob.
fn slip_for(id: &str, known: &[String]) -> Option<String> {
    let (stem, star) = id.strip_suffix(".*").map_or((id, ""), |stem| (stem, ".*"));
    let dots = stem.matches('.').count();
    let lower = stem.to_lowercase();
    let comparable = known.iter().filter_map(|other| match star {
        "" => Some(other.as_str()),
        _ => other.get(..other.match_indices('.').nth(dots)?.0),
    });
    let near = comparable
        .filter(|other| other.len().abs_diff(stem.len()) <= SLIP)
        .filter(|other| unmatched_letters(stem, other) <= 2 * SLIP);
    let (distance, meant) = near
        .map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .min()?;
    (distance <= SLIP).then(|| format!("{meant}{star}"))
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

fn in_entries(scene: &Scene, known: &[String]) -> Vec<Mention> {
    let overrides = &scene.policy().overrides;
    let matching = known.iter().flat_map(|id| overrides.matching(id));
    let matched: HashSet<_> = matching.map(|(_, entry)| &entry.location).collect();
    let unmatched = scene
        .own_entries()
        .filter(|entry| !matched.contains(&entry.location));
    unmatched
        .map(|entry| (entry.location.clone(), entry.action.to_string()))
        .collect()
}

/// A string counts as an id if its file treats an action of that name unlike any other.
fn in_rules(scene: &Scene, survey: &Survey, known: &[String]) -> Vec<Mention> {
    let mut answers = HashMap::<_, HashSet<_>>::new();
    for case in survey
        .all_cases()
        .iter()
        .filter(|case| !scene.is_installed(&case.action.id))
    {
        for opinion in case.opinions().filter(|opinion| is_answer(opinion)) {
            let rule = scene.authority.rule_location(&opinion.basis);
            let answer = (survey.subject(case), opinion.own);
            let key = (rule.map(|rule| &rule.file), case.action.id.as_str());
            answers.entry(key).or_default().insert(answer);
        }
    }
    let mut mentions = Vec::new();
    for script in scene
        .authority
        .engine()
        .scripts()
        .iter()
        .filter(|it| scene.is_own(&it.location))
    {
        let to = |id: &str| answers.get(&(Some(&script.location.file), id)).cloned();
        // Other files' questions bring in subjects too, so only new answers count, not their number.
        let usual = to(ANY_ACTION).unwrap_or_default();
        let is_special = |id: &str| {
            to(id).is_some_and(|given| {
                given.iter().any(|(subject, result)| {
                    !usual
                        .iter()
                        .any(|(other, same)| same == result && other.session() == subject.session())
                })
            })
        };
        let ids = ids_in(script).into_iter();
        let (parts, unknown): (Vec<_>, Vec<_>) =
            ids.partition(|id| known.iter().any(|other| other.contains(id)));
        // Below a prefix that the file tests, any string is answered, be it in a comment.
        let is_below_a_prefix = |id: &str| {
            parts
                .iter()
                .any(|part| !known.contains(part) && id.contains(part))
        };
        for id in unknown {
            let is_pattern = filled_in(&id).is_some_and(|other| is_special(&other));
            if !is_below_a_prefix(&id) && !is_pattern && is_special(&id) {
                mentions.push((script.place_of(&id), id));
            }
        }
    }
    mentions
}

fn in_pkla(scene: &Scene, survey: &Survey, known: &[String]) -> Vec<Mention> {
    let is_read = reads_pkla(scene, survey);
    let entries = scene.local.entries().iter();
    let own = entries
        .filter(|it| scene.is_candidate(&it.location) || (is_read && scene.is_own(&it.location)));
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
