//! `risky-grant` and `free-arguments`: the administrator's files grant a request that amounts to
//! root, or let pkexec run a program as root with any arguments.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::{Best, likewise};
use crate::analysis::root_grants::RootFinder;
use crate::analysis::{Diagram, Witness, local};
use crate::authority::actions::Action;
use crate::error::{Location, Result, Severity};
use crate::lint::examples::Example;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::mechanism::{ActionVerdict, Mechanism, RootVerdict, VerdictKind, WayToRoot};
use crate::model::Authorization;

/// A result that needs no administrator, from one of the administrator's files.
#[derive(Clone, PartialEq, Eq, Hash)]
struct RiskyGrant {
    result: Authorization,
    source: Location,
    implied_by: Option<Rc<str>>,
    /// Whether it is from a `.pkla` candidate that no rule on this machine asks for.
    is_unread: bool,
}

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let finder = RootFinder::new(context.space, &context.host, context.authority.actions());
    let (mut best, mut actions) = (Best::new(), BTreeMap::<_, BTreeSet<_>>::new());
    let may_be_risky = |action: &&Action| {
        Mechanism::of(action).is_some_and(Mechanism::is_pkexec)
            || ActionVerdict::of(action).kind == VerdictKind::Root
    };
    for action in context
        .actions()
        .filter(|it| context.concerns(it))
        .filter(may_be_risky)
    {
        let unread = (!context.has_polkit && !context.reads_pkla())
            .then(|| grants_of_pkla_candidates(context, action));
        for grants in [grants(context, action)].into_iter().chain(unread) {
            let is_kept = |it: &RiskyGrant| it.result == Authorization::AuthSelfKeep;
            let assessed = finder.assess(action, &grants, is_kept);
            let undetermined = assessed.undetermined.into_iter();
            (context.undetermined.borrow_mut())
                .extend(undetermined.map(|it| context.analysis.locate(&action.id, it)));
            for found in assessed
                .found
                .into_iter()
                .filter(|it| it.verdict.is_risky())
            {
                let (gravity, way) = (found.gravity(), found.verdict.way());
                let (source, request) = (found.grant.source.clone(), found.example.clone());
                let example = Example { action, request };
                if way.is_none_or(|it| it.needs_systemd.is_none()) {
                    let alike = actions.entry((source.clone(), way.is_some())).or_default();
                    alike.insert(action.id.as_str());
                }
                let rank = (
                    gravity,
                    found.grant.implied_by.is_some(),
                    way.map(|it| it.rank),
                    context.rank(&example),
                );
                best.offer(source, rank, (found, example));
            }
        }
    }
    let mut findings = Vec::new();
    for (source, (found, example)) in best.into_items() {
        let Some(witness) = confirm(context, &found.grant, &example)? else {
            continue;
        };
        let through = (found.grant.implied_by.as_ref())
            .map(|by| format!(" through {by}, which implies it,"))
            .unwrap_or_default();
        let gives = format!("gives `{}`{through} on {witness}", found.grant.result);
        let alike = actions.remove(&(source.clone(), found.verdict.way().is_some()));
        let others = likewise(alike.into_iter().flatten(), &example.action.id);
        let (code, severity, message, help) = match &found.verdict {
            RootVerdict::Root(way) => {
                let (severity, when) = match way.needs_systemd {
                    Some(version) => (
                        Severity::Note,
                        format!(" after an upgrade to systemd {version}"),
                    ),
                    None => (Severity::Warning, String::new()),
                };
                let why = way.why;
                let message = format!(
                    "this grant amounts to root{when}: it {gives}, and such a request {why}{others}"
                );
                (
                    Code::RiskyGrant,
                    severity,
                    message,
                    help(example.action, way),
                )
            }
            RootVerdict::NotAssessed { why, .. } => (
                Code::FreeArguments,
                Severity::Warning,
                format!("this {gives}, and {why}{others}"),
                "unless the program is safe with any arguments, name the whole `command_line`, or \
                 ask for `auth_admin`"
                    .to_owned(),
            ),
        };
        let diagnostic = context
            .about(&source, message + &missing_unit(context, &source, &example))
            .help(help);
        let finding = Finding::new(code, severity, diagnostic).shown_by(witness);
        findings.push(finding.unless_intended(severity == Severity::Note));
    }
    Ok(findings)
}

/// The end of a message, if the line at `source` names the unit of `example` and the host lacks that.
fn missing_unit(context: &LintContext, source: &Location, example: &Example) -> String {
    let conditions = context
        .entry_at(source)
        .into_iter()
        .flat_map(|it| &it.conditions);
    let mut named = conditions.flat_map(|it| &it.alternatives);
    let unit = example.request.details.get("unit").filter(|&unit| {
        named.any(|it| it.pieces() == [unit.as_str()])
            && context.host.units().is_some_and(|it| !it.has(unit))
    });
    unit.map(|it| format!("; this host has no unit `{it}`"))
        .unwrap_or_default()
}

fn grants(context: &LintContext, action: &Action) -> Diagram<Option<RiskyGrant>> {
    context
        .space
        .map(&context.own_decisions(action), |decision| {
            let (outcome, source) = decision.clone()?;
            (outcome.result >= Authorization::AuthSelf).then_some(RiskyGrant {
                result: outcome.result,
                source,
                implied_by: outcome.implied_by,
                is_unread: false,
            })
        })
}

/// With no polkit here, no rule asks the local authority; on the hosts that they are for, one will.
fn grants_of_pkla_candidates(
    context: &LintContext,
    action: &Action,
) -> Diagram<Option<RiskyGrant>> {
    let answers = local::answers(context.space, &context.local, &action.id);
    context.space.map(&answers, |answer| {
        let answer = answer
            .as_ref()
            .filter(|it| it.result >= Authorization::AuthSelf)?;
        context.is_candidate(&answer.location).then(|| RiskyGrant {
            result: answer.result,
            source: answer.location.clone(),
            implied_by: None,
            is_unread: true,
        })
    })
}

fn confirm(
    context: &LintContext,
    grant: &RiskyGrant,
    example: &Example,
) -> Result<Option<ConfirmedWitness>> {
    if !grant.is_unread {
        return context.confirm(example, &grant.source, |_, decision| {
            Ok(decision.result() == Some(grant.result))
        });
    }
    let (action, request) = (example.action.id.clone(), example.request.clone());
    let answer = (context.local).check(context.authority.accounts(), &request.subject(), &action);
    Ok(answer
        .filter(|it| it.result == grant.result)
        .map(|answer| ConfirmedWitness {
            witness: Witness { action, request },
            result: Some(answer.result),
            account: None,
        }))
}

fn help(action: &Action, way: &WayToRoot) -> String {
    let narrowing = match Mechanism::of(action) {
        _ if way.is_through_keeping => " or `auth_self`, which are not kept",
        _ if way.tests.is_empty() => ", or name only the actions that are needed",
        Some(mechanism) if mechanism.is_pkexec() => {
            ", or grant one whole `command_line` that runs no other program, and reads nothing from \
             the working directory"
        }
        _ if way.tests.contains(&"unit") => {
            ", or name both the verbs and units that exist, as in `unit=NAME.service \
             verb=restart`; `restart` also starts a stopped unit, and creates none"
        }
        _ => {
            ", or grant only exact values of the details that `polkit-privs actions --verbose` lists"
        }
    };
    format!("unless these users are meant to be root, ask for `auth_admin`{narrowing}")
}
