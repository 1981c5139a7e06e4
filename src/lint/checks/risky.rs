//! `risky-grant`: the administrator's files grant a request that amounts to root.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use super::{Best, likewise};
use crate::analysis::root_grants::{ways_with_kept, with_one_program};
use crate::analysis::{Diagram, Witness, local};
use crate::authority::actions::Action;
use crate::error::{Location, Result, Severity};
use crate::lint::context::is_answer;
use crate::lint::details::as_mechanism_asks;
use crate::lint::examples::Example;
use crate::lint::{Code, ConfirmedWitness, Finding, LintContext};
use crate::mechanism::{Mechanism, WayToRoot, reasons_for_root};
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
    let (mut best, mut actions) = (Best::new(), BTreeMap::<_, BTreeSet<_>>::new());
    for action in context.actions() {
        if reasons_for_root(&action.id).next().is_none() {
            continue;
        }
        let unread = (!context.has_polkit && !context.reads_pkla())
            .then(|| grants_of_pkla_candidates(context, action));
        for grants in [grants(context, action)].into_iter().chain(unread) {
            for (grant, example, way) in ways_taken(context, action, &grants) {
                let order = reasons_for_root(&action.id).find(|&(_, why)| why == way.why);
                let rank = (
                    example.request.depends_on.is_some(),
                    way.needs_systemd,
                    grant.implied_by.is_some(),
                    order,
                    context.rank(&example),
                );
                if way.needs_systemd.is_none() {
                    actions
                        .entry(grant.source.clone())
                        .or_default()
                        .insert(action.id.as_str());
                }
                best.offer(grant.source.clone(), rank, (grant, example, way));
            }
        }
    }
    let mut findings = Vec::new();
    for (source, (grant, example, way)) in best.into_items() {
        let Some(witness) = confirm(context, &grant, &example)? else {
            continue;
        };
        let through = (grant.implied_by.as_ref())
            .map(|by| format!(" through {by}, which implies it,"))
            .unwrap_or_default();
        let (severity, when) = match way.needs_systemd {
            Some(version) => (
                Severity::Note,
                format!("after an upgrade to systemd {version} "),
            ),
            None => (Severity::Warning, String::new()),
        };
        let others = likewise(
            actions.remove(&source).into_iter().flatten(),
            &example.action.id,
        );
        let message = format!(
            "this gives `{}`{through} on {witness}, and {when}such a request {}{others}",
            grant.result, way.why
        );
        let diagnostic = context.about(&source, message).help(help(&example, &way));
        findings.push(Finding::new(Code::RiskyGrant, severity, diagnostic).shown_by(witness));
    }
    Ok(findings)
}

fn grants(context: &LintContext, action: &Action) -> Diagram<Option<RiskyGrant>> {
    context
        .space
        .map(&context.analysis.decisions(action), |outcome| {
            let is_grant = outcome.result >= Authorization::AuthSelf && is_answer(outcome);
            let source = is_grant.then(|| context.analysis.location(action, outcome))??;
            context.is_own(&source).then(|| RiskyGrant {
                result: outcome.result,
                source,
                implied_by: outcome.implied_by.clone(),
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

/// For each of `grants` that amounts to root, the most direct way, and those that need an upgrade.
fn ways_taken<'a>(
    context: &LintContext,
    action: &'a Action,
    grants: &Diagram<Option<RiskyGrant>>,
) -> Vec<(RiskyGrant, Example<'a>, WayToRoot)> {
    let (space, mut found) = (context.space, Vec::new());
    let mut open: HashSet<_> = grants.values().iter().flatten().cloned().collect();
    let granted = as_mechanism_asks(space, action, space.filter(grants, Option::is_some));
    let is_kept = |it: &RiskyGrant| it.result == Authorization::AuthSelfKeep;
    let kept = space.filter(grants, |it| it.as_ref().is_some_and(is_kept));
    for (way, taking) in ways_with_kept(space, &context.host, &action.id, granted, kept) {
        let within = space.zip(grants, &taking.into(), |grant, &takes| {
            grant
                .as_ref()
                .filter(|&it| takes && open.contains(it))
                .cloned()
        });
        for (grant, mut example) in context.examples(action, &within) {
            example.request = with_one_program(space, &within, example.request);
            if way.needs_systemd.is_none() && example.request.depends_on.is_none() {
                open.remove(&grant);
            }
            found.push((grant, example, way.clone()));
        }
        if open.is_empty() {
            break;
        }
    }
    found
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

fn help(example: &Example, way: &WayToRoot) -> String {
    let tests = |key| way.tests.iter().any(|&(tested, _)| tested == key);
    let narrowing = match Mechanism::of(example.action) {
        _ if way.why == WayToRoot::KEPT.why => " or `auth_self`, which are not kept",
        Some(mechanism) if mechanism.is_pkexec() => {
            ", or grant one whole `command_line` of a program that cannot run others"
        }
        _ if tests("unit") => {
            ", or name both the verbs and units that exist, as in `unit=NAME.service \
             verb=restart`; `restart` also starts a stopped unit, and creates none"
        }
        _ if !way.tests.is_empty() => {
            ", or grant only exact values of the details that `polkit-privs actions --verbose` lists"
        }
        _ => "",
    };
    format!(
        "ask for `auth_admin`{narrowing}; if these users are meant to be root, use --allow \
         risky-grant"
    )
}
