//! `not-applied` and `not-checked`: what the other findings do and do not rest on.

use std::collections::BTreeMap;

use crate::error::{Diagnostic, Location, Result, Severity};
use crate::generate::RULES_PATH;
use crate::generate::status::{State, Status};
use crate::lint::scene::{MOST_IDS_OF_A_FILE, all_ids_in};
use crate::lint::{Code, Finding, Scene, Survey};

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let mut notes = Vec::new();
    if !scene.has_polkit {
        notes.push(
            Diagnostic::warning(
                "no polkit actions are installed here, so well-known ones stood in, and \
                 nothing was judged that depends on a host's packages",
            )
            .help("to check against a host's files too, name a copy of them with --root"),
        );
    }
    if survey.is_cut_short {
        notes.push(
            Diagnostic::warning(
                "the rules tell apart so many users, groups and details that only some \
                 were tried",
            )
            .help(
                "test `action.id` first in each rule, and state what matters with \
                 `polkit-privs test`",
            ),
        );
    }
    for script in scene.authority.engine().scripts() {
        if scene.is_own(&script.location) && all_ids_in(script).len() > MOST_IDS_OF_A_FILE {
            let message = format!(
                "this file names more than {MOST_IDS_OF_A_FILE} actions; of the rest, only \
                 installed ones were tried"
            );
            let note = Diagnostic::warning(message).at(script.location.clone());
            notes.push(note.help("split the file, or move its lists to a local file"));
        }
    }
    let mut helpers = BTreeMap::new();
    for case in survey.cases() {
        let of_results = case
            .opinions()
            .filter_map(|opinion| opinion.missing.as_deref());
        let of_administrators = case
            .nominations
            .iter()
            .filter_map(|it| it.named.missing.as_ref());
        for helper in of_results.chain(of_administrators) {
            helpers.entry(&helper.location).or_insert(helper);
        }
    }
    for (place, unknown) in helpers {
        let message = match unknown.helper() {
            Some(command) => {
                format!("the helper `{command}` was not run, so what depends on it is unknown")
            }
            None => format!("some answers depend on {}", unknown.reason()),
        };
        let note = match place {
            Some(place) => scene.about(place, message),
            None => Diagnostic::warning(message),
        };
        notes.push(note.help(match unknown.helper() {
            Some(_) => "if it is safe to run many times, add --allow-spawn",
            None => unknown.help(),
        }));
    }
    let not_checked = |note| Finding::new(Code::NotChecked, Severity::Note, note);
    let mut findings: Vec<_> = notes.into_iter().map(not_checked).collect();
    if scene.profiles.pending.is_some() {
        findings.push(not_applied(scene)?);
    }
    Ok(findings)
}

fn not_applied(scene: &Scene) -> Result<Finding> {
    let Status { state, reason, .. } = Status::of(&scene.profiles.root, scene.policy())?;
    let severity = if state == State::Edited {
        Severity::Warning
    } else {
        Severity::Note
    };
    let message = format!(
        "this file is {}: {reason}; the other findings take the profiles as applied",
        state.as_str()
    );
    let diagnostic = Diagnostic::warning(message)
        .at(Location::file(RULES_PATH))
        .help("`polkit-privs diff` shows what would change, and `polkit-privs apply` changes it");
    Ok(Finding::new(Code::NotApplied, severity, diagnostic))
}
