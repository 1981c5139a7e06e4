//! `rules-exception`, `rules-result` and `rules-runaway`: rules that fail when they are asked.

use super::Best;
use crate::authority::decision::Basis;
use crate::authority::rules::{Chain, Failure, TraceEvent};
use crate::authority::source::result_help;
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::lint::survey::Case;
use crate::lint::{Code, Finding, Scene, Survey};
use crate::model::Authorization;
use crate::text::nearest;

/// What pkexec passes with every question.
const PKEXEC_DETAILS: [&str; 5] = [
    "program",
    "command_line",
    "user",
    "user.gecos",
    "user.display",
];

/// One failure of a rule.
struct Incident<'a> {
    case: &'a Case<'a>,
    chain: Chain,
    failure: &'a Failure,
    /// Whether polkitd gets as far as this rule.
    is_reached: bool,
    /// A detail that the rule looked up in vain before it threw.
    lacks: Option<&'a str>,
}

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let (mut incidents, mut misnomers) = (Best::new(), Best::new());
    for case in survey.cases() {
        for (place, incident) in incidents_of(survey, case) {
            let rank = (
                incident.lacks.is_some(),
                !incident.is_reached,
                survey.rank(case),
            );
            incidents.offer((place, code_of(incident.failure)), rank, incident);
        }
        for (place, event) in case.events() {
            if let TraceEvent::AskedResult(name) = event {
                misnomers.offer((place, name), survey.rank(case), case);
            }
        }
    }
    let mut findings = Vec::new();
    for ((place, _), incident) in incidents.into_items() {
        findings.push(describe(scene, survey, place, &incident)?);
    }
    for ((place, name), case) in misnomers.into_items() {
        let witness = survey.witness(case)?;
        let message = format!(
            "`polkit.Result.{name}` does not exist, so this rule gives no answer on {witness}"
        );
        let diagnostic = scene.about(place, message).help(constant_help(name));
        findings
            .push(Finding::new(Code::RulesResult, Severity::Error, diagnostic).shown_by(witness));
    }
    Ok(findings)
}

fn incidents_of<'a>(survey: &Survey, case: &'a Case) -> Vec<(Option<&'a Location>, Incident<'a>)> {
    let results = case.opinions().enumerate().filter_map(|(turn, opinion)| {
        let Basis::Failure {
            location, failure, ..
        } = &opinion.basis
        else {
            return None;
        };
        let found = (Chain::Results, turn, location, failure, &opinion.events);
        opinion.missing.is_none().then_some(found)
    });
    let administrators = case
        .nominations
        .iter()
        .enumerate()
        .filter_map(|(turn, it)| {
            let failure = it
                .named
                .failure
                .as_ref()
                .filter(|_| it.named.missing.is_none())?;
            Some((
                Chain::Administrators,
                turn,
                &it.named.location,
                failure,
                &it.events,
            ))
        });
    let details = &survey.persona(case).details;
    let mut incidents = Vec::new();
    for (chain, turn, place, failure, events) in results.chain(administrators) {
        let file = |place: Option<&'a Location>| place.map(|place| &place.file);
        let lacks = events.iter().rev().find_map(|(asker, event)| match event {
            TraceEvent::AskedDetail(key) if file(asker.as_ref()) == file(place.as_ref()) => {
                (matches!(failure, Failure::Threw(_)) && !details.contains_key(key))
                    .then_some(key.as_str())
            }
            _ => None,
        });
        // A rule may count on an earlier one of its file to deal with a case.
        let is_guarded = chain == Chain::Results
            && (case.opinions().take(turn)).any(|earlier| {
                !matches!(earlier.basis, Basis::Failure { .. })
                    && (lacks.is_some() || file(earlier.basis.location()) == file(place.as_ref()))
            });
        if is_guarded || lacks.is_some_and(|key| is_always_passed(case, key)) {
            continue;
        }
        let is_reached = turn == 0
            && (chain == Chain::Results
                || case
                    .decision
                    .result()
                    .is_some_and(Authorization::needs_administrator));
        incidents.push((
            place.as_ref(),
            Incident {
                case,
                chain,
                failure,
                is_reached,
                lacks,
            },
        ));
    }
    incidents
}

fn is_always_passed(case: &Case, key: &str) -> bool {
    let is_pkexec = case.action.id == "org.freedesktop.policykit.exec"
        || case
            .action
            .annotation("org.freedesktop.policykit.exec.path")
            .is_some();
    is_pkexec && PKEXEC_DETAILS.contains(&key)
}

fn code_of(failure: &Failure) -> Code {
    match failure {
        Failure::Threw(_) => Code::RulesException,
        Failure::UnknownResult(_) | Failure::NotAString(_) => Code::RulesResult,
        Failure::OutOfTime | Failure::OutOfMemory | Failure::Crashed => Code::RulesRunaway,
    }
}

fn describe(
    scene: &Scene,
    survey: &Survey,
    place: Option<&Location>,
    incident: &Incident,
) -> Result<Finding> {
    let &Incident {
        case,
        chain,
        failure,
        is_reached,
        lacks,
    } = incident;
    let witness = survey.witness(case)?;
    let outcome = match (chain, failure) {
        _ if !is_reached => "for now polkitd does not get as far as this rule",
        (Chain::Administrators, _) => "polkitd then accepts only root's password",
        (_, Failure::NotAString(_)) => "every check on the host fails until it is restarted",
        _ => "polkitd takes that as `no`, and asks no later rule",
    };
    let condition = lacks
        .map(|key| format!(", if the caller passes no `{key}`"))
        .unwrap_or_default();
    let message = format!("this rule {failure}, when asked about {witness}{condition}; {outcome}");
    let help = match (lacks, chain, failure) {
        (Some(key), ..) => format!("test that `action.lookup(\"{key}\")` is set before you use it"),
        (_, _, Failure::Threw(error))
            if error.contains("Error spawning") || error.contains("Helper") =>
        {
            "`polkit.spawn` throws when the helper fails; put the call in `try` and \
             `catch`"
                .to_owned()
        }
        (_, Chain::Administrators, Failure::Threw(_)) => {
            "mend the rule; it must return an array such as [\"unix-group:wheel\"], or \
             nothing"
                .to_owned()
        }
        (_, _, Failure::Threw(_)) => {
            "mend the line; polkitd has little more than ECMAScript 5, so write \
             `list.indexOf(x) >= 0` for `list.includes(x)`"
                .to_owned()
        }
        (_, _, Failure::UnknownResult(word)) => result_help(word),
        (_, _, Failure::NotAString(_)) => {
            "return a `polkit.Result`, such as `polkit.Result.YES`, or nothing".to_owned()
        }
        _ => "look for a loop or a recursion that does not end; polkitd answers nobody \
             while it runs"
            .to_owned(),
    };
    let severity = match (lacks, place) {
        (None, _) => Severity::Error,
        (Some(_), Some(place)) if !scene.is_own(place) => Severity::Note,
        (Some(_), _) => Severity::Warning,
    };
    let diagnostic = match place {
        Some(place) => scene.about(place, message),
        None => Diagnostic::error(message),
    };
    Ok(Finding::new(code_of(failure), severity, diagnostic.help(help)).shown_by(witness))
}

fn constant_help(name: &str) -> String {
    let mut names = Authorization::ALL
        .map(|result| result.as_str().to_uppercase())
        .to_vec();
    names.push("NOT_HANDLED".to_owned());
    match nearest(name, names.iter().map(String::as_str)).first() {
        Some(meant) => format!("did you mean `polkit.Result.{meant}`?"),
        None => format!("write one of {}", names.join(", ")),
    }
}
