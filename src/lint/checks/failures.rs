//! `rules-exception`, `rules-result` and `rules-runaway`: rules that fail when they are asked.

use std::collections::HashSet;
use std::rc::Rc;

use super::Best;
use crate::analysis::details::{with_details, with_usual_details};
use crate::analysis::{AdminAnswer, Fault, Input, Observation, Outcome, Set, Source, Witness};
use crate::authority::Depth;
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::rules::{Chain, Failure};
use crate::authority::source::result_help;
use crate::error::{Location, Result, Severity};
use crate::lint::context::{ActionRules, is_answer};
use crate::lint::examples::Example;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::model::{Authorization, Subject};
use crate::text::nearest;

/// A line on which a rule fails, or on which the analysis gave up.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Site {
    is_admin_rule: bool,
    position: usize,
    line: Option<Location>,
    /// `None` where the analysis gave up.
    fault: Option<Fault>,
}

/// A request that gets to a [`Site`].
struct Incident<'a> {
    example: Example<'a>,
    /// Whether polkitd gets as far as this rule.
    is_reached: bool,
    /// The detail whose absence makes the rule throw.
    lacks: Option<String>,
}

/// The requests for one action that get to a [`Site`] if its rule is asked.
#[derive(Clone, PartialEq, Eq, Hash)]
struct FailingRequests {
    site: Site,
    set: Set,
    /// The requests that no earlier rule answers.
    reached: Set,
}

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (mut incidents, mut seen) = (Best::new(), HashSet::new());
    for (action, rules) in context.actions_with_rules() {
        let regions = [
            of_rules(context, action, rules),
            of_admin_rules(context, action, rules),
        ];
        for region in regions.concat() {
            if let Some(incident) = (seen.insert(region.clone()))
                .then(|| incident(context, action, &region))
                .flatten()
            {
                // After a few bounds the analysis gives up on all requests, so the first region
                // is the exact one.
                let rank = region.site.fault.map(|_| {
                    let example = &incident.example;
                    (
                        example.request.depends_on.is_some(),
                        incident.lacks.is_some(),
                        !incident.is_reached,
                        context.rank(example),
                    )
                });
                incidents.offer(region.site, rank, incident);
            }
        }
    }
    let mut best = Best::new();
    for (site, incident) in incidents.into_items() {
        if let Some(finding) = confirm(context, &site, &incident)? {
            let found = &finding.diagnostic;
            let rank = (found.severity, !incident.is_reached);
            best.offer((found.location.clone(), finding.code), rank, finding);
        }
    }
    let mut findings: Vec<_> = best.into_items().map(|(_, finding)| finding).collect();
    findings.extend(misspelt_results(context)?);
    Ok(findings)
}

fn site_of(outcome: &Outcome) -> Option<Site> {
    let (position, line, fault) = match outcome.source.clone() {
        Source::Failure {
            position,
            line,
            fault,
        } => (position, line, Some(fault)),
        Source::Unknown { position, line } => (position, line, None),
        _ => return None,
    };
    Some(Site {
        is_admin_rule: false,
        position,
        line,
        fault,
    })
}

fn of_rules(context: &LintContext, action: &Action, rules: &ActionRules) -> Vec<FailingRequests> {
    let (space, analysis, mut regions) = (context.space, &context.analysis, Vec::new());
    let file = |position| Some(&analysis.rule_location(Chain::Results, position)?.file);
    for (position, answers) in &rules.answers {
        let sites: HashSet<_> = answers
            .values()
            .iter()
            .flatten()
            .filter_map(site_of)
            .collect();
        if sites.is_empty() {
            continue;
        }
        let answered = |counts: &dyn Fn(usize) -> bool| {
            let earlier = analysis.own_with(action, |it| it < *position && counts(it));
            space.filter(&earlier, is_answer)
        };
        // A rule may count on an earlier one of its file to deal with a case.
        let guarded = answered(&|earlier| file(earlier) == file(*position));
        let asked = space.minus(with_usual_details(space, action), guarded);
        let reached = space.not(answered(&|_| true));
        for site in sites {
            let at_site =
                |it: &Option<Outcome>| it.as_ref().and_then(site_of).as_ref() == Some(&site);
            let set = space.and(asked, space.filter(answers, at_site));
            regions.push(FailingRequests { site, set, reached });
        }
    }
    regions
}

fn of_admin_rules(
    context: &LintContext,
    action: &Action,
    rules: &ActionRules,
) -> Vec<FailingRequests> {
    let (space, analysis, mut regions) = (context.space, &context.analysis, Vec::new());
    for (position, admin_answers) in &rules.admin_answers {
        let is_suspect = |it: &&AdminAnswer| {
            it.fault.is_some() || it.administrators.iter().any(|it| it.is_unknown())
        };
        for admin_answer in admin_answers.values().iter().filter(is_suspect) {
            let set = space.filter(admin_answers, |it| it == admin_answer);
            let reached = space.and(
                space.filter(&analysis.administrators(&action.id), |it| {
                    it == admin_answer
                }),
                space.filter(&analysis.results(action), |it| it.needs_administrator()),
            );
            let site = Site {
                is_admin_rule: true,
                position: *position,
                line: admin_answer.line.clone(),
                fault: admin_answer.fault,
            };
            let set = space.and(set, with_usual_details(space, action));
            regions.push(FailingRequests { site, set, reached });
        }
    }
    regions
}

fn incident<'a>(
    context: &LintContext,
    action: &'a Action,
    region: &FailingRequests,
) -> Option<Incident<'a>> {
    let (
        space,
        &FailingRequests {
            ref site,
            set,
            reached,
        },
    ) = (context.space, region);
    let keys = space
        .inputs(set)
        .into_iter()
        .filter_map(|input| match input {
            Input::Detail(key) => Some(key),
            _ => None,
        });
    let keys: Vec<_> = keys.collect();
    let with_all_but = |missing: Option<&str>| {
        let others = keys
            .iter()
            .map(|key| &**key)
            .filter(|&key| Some(key) != missing);
        space.and(set, with_details(space, others))
    };
    if site.fault != Some(Fault::Throws) || !space.is_empty(with_all_but(None)) {
        let of_reached = context.example(action, space.and(set, reached));
        return Some(Incident {
            is_reached: of_reached.is_some(),
            example: of_reached.or_else(|| context.example(action, set))?,
            lacks: None,
        });
    }
    // A rule may count on any earlier one to deal with requests that lack a detail.
    let asked = if site.is_admin_rule {
        Set::ALL
    } else {
        reached
    };
    let lacking = |key: &str, set| {
        Some((
            context.example(action, space.and(set, asked))?,
            key.to_owned(),
        ))
    };
    let alone = keys
        .iter()
        .filter_map(|key| lacking(key, with_all_but(Some(key))));
    let among_others =
        |key: &Rc<str>| lacking(key, space.and(set, space.absent(Input::detail(key))));
    let (example, key) = alone
        .min_by_key(|(example, _)| context.rank(example))
        .or_else(|| keys.iter().find_map(among_others))?;
    Some(Incident {
        is_reached: space.value_at(&reached.into(), &example.request) == Ok(&true),
        example,
        lacks: Some(key),
    })
}

/// How and where the evaluator sees the rule of `site` fail, if it does.
fn failure_at(
    context: &LintContext,
    site: &Site,
    action: &Action,
    subject: &Subject,
) -> Result<Option<(Failure, Option<Location>)>> {
    let (position, missing, failed) = if site.is_admin_rule {
        let Some(answer) = context.ask_admin_rules_from(action, subject, site.position)? else {
            return Ok(None);
        };
        let named = answer.named;
        (
            answer.position,
            named.missing,
            named.failure.map(|it| (it, named.location)),
        )
    } else {
        let Some(decision) = context.ask_from(action, subject, site.position, Depth::Trace)? else {
            return Ok(None);
        };
        let position = decision.basis.position();
        let failed = match decision.basis {
            Basis::Failure {
                failure, location, ..
            } => Some((failure, location)),
            _ => None,
        };
        (position, decision.missing.map(|it| *it), failed)
    };
    let is_certain = missing.is_none() && position == Some(site.position);
    context
        .undetermined
        .borrow_mut()
        .extend(missing.map(Into::into));
    Ok(failed.filter(|_| is_certain))
}

/// Asks the evaluator, even where the analysis reached a bound: the rule may run without end.
fn confirm(context: &LintContext, site: &Site, incident: &Incident) -> Result<Option<Finding>> {
    let mut example = incident.example.clone();
    example.request.depends_on = None;
    let fails = |subject: &Subject| failure_at(context, site, example.action, subject);
    let Some((failure, place)) = fails(&example.request.subject())? else {
        return Ok(None);
    };
    let Some(place) = place.or(site.line.clone()) else {
        return Ok(None);
    };
    let witness = match code_of(&failure) {
        // Each further question could take as long.
        Code::RulesRunaway => Some(ConfirmedWitness {
            witness: Witness {
                action: example.action.id.clone(),
                request: example.request.clone(),
            },
            result: (incident.is_reached && !site.is_admin_rule).then_some(Authorization::No),
            account: None,
        }),
        _ => context.confirm(&example, &place, |subject, _| Ok(fails(subject)?.is_some()))?,
    };
    let chain = if site.is_admin_rule {
        Chain::Administrators
    } else {
        Chain::Results
    };
    Ok(witness.map(|witness| describe(context, &place, (chain, &failure), incident, witness)))
}

/// Constants such as `polkit.Result.Yes`.
fn misspelt_results(context: &LintContext) -> Result<Vec<Finding>> {
    let mut misspelt = Best::new();
    for (.., observed) in context.observations() {
        if let Observation::NoSuchProperty("polkit.Result", name) = &observed.observation
            && let Some(example) = context.example_on_any_action(observed.set)
        {
            misspelt.offer((&observed.location, name), context.rank(&example), example);
        }
    }
    let mut findings = Vec::new();
    for ((place, name), example) in misspelt.into_items() {
        let Some(witness) = context.illustrate(&example, place)? else {
            continue;
        };
        let message = format!(
            "`polkit.Result.{name}` does not exist, so this rule gives no answer on {witness}"
        );
        let diagnostic = context.about(place, message).help(constant_help(name));
        findings
            .push(Finding::new(Code::RulesResult, Severity::Error, diagnostic).shown_by(witness));
    }
    Ok(findings)
}

fn code_of(failure: &Failure) -> Code {
    match failure {
        Failure::Threw(_) => Code::RulesException,
        Failure::UnknownResult(_) | Failure::NotAString(_) => Code::RulesResult,
        Failure::OutOfTime | Failure::OutOfMemory | Failure::Crashed => Code::RulesRunaway,
    }
}

fn describe(
    context: &LintContext,
    place: &Location,
    (chain, failure): (Chain, &Failure),
    incident: &Incident,
    witness: ConfirmedWitness,
) -> Finding {
    let (is_reached, lacks) = (incident.is_reached, incident.lacks.as_deref());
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
            "fix the rule; it must return an array such as [\"unix-group:wheel\"], or \
             nothing"
                .to_owned()
        }
        (_, _, Failure::Threw(_)) => {
            "fix the line; polkitd has little more than ECMAScript 5, so write \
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
    let severity = match lacks {
        None => Severity::Error,
        Some(_) if context.is_own(place) => Severity::Warning,
        Some(_) => Severity::Note,
    };
    let diagnostic = context.about(place, message).help(help);
    Finding::new(code_of(failure), severity, diagnostic).shown_by(witness)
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
