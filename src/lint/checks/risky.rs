//! `risky-grant`: the administrator's files give away an action that amounts to root.

use std::collections::{BTreeMap, BTreeSet};

use super::{Best, likewise, reads_pkla};
use crate::error::{Location, Result, Severity};
use crate::lint::finding::Persona;
use crate::lint::survey::{is_answer, subject_for};
use crate::lint::variations::one_of;
use crate::lint::{Code, Finding, Scene, Survey, Witness};
use crate::mechanism::reasons_for_root;
use crate::model::{Authorization, Session};

pub fn check(scene: &Scene, survey: &Survey) -> Result<Vec<Finding>> {
    let (mut grants, mut actions) = (Best::new(), BTreeMap::<_, BTreeSet<_>>::new());
    // A grant for certain details, such as one unit, is the way to avoid this finding.
    for case in survey
        .cases()
        .filter(|case| survey.persona(case).details.is_empty())
    {
        let Some(result) = case
            .decision
            .result()
            .filter(|&it| it >= Authorization::AuthSelf)
        else {
            continue;
        };
        let (granted, decision) = match case.decision.implied_by.as_deref() {
            Some((by, decision)) => (by, decision),
            None => (&case.action.id, &case.decision),
        };
        let Some((order, way)) = way_to_root(&case.action.id).filter(|_| is_answer(decision))
        else {
            continue;
        };
        let source = scene.source(granted, survey.subject(case), decision);
        if let Some(source) = source.filter(|source| scene.is_own(source)) {
            actions
                .entry(source.clone())
                .or_default()
                .insert(case.action.id.as_str());
            let rank = (survey.rank(case), *granted != case.action.id, order);
            grants.offer(source, rank, (case, result, granted, way));
        }
    }
    let mut findings = Vec::new();
    for (source, (case, result, granted, way)) in grants.into_items() {
        let witness = survey.witness(case)?;
        let through = match *granted == case.action.id {
            true => String::new(),
            false => format!(" through {granted}, which implies it,"),
        };
        let others = likewise(
            actions.remove(&source).into_iter().flatten(),
            &case.action.id,
        );
        let message =
            format!("this gives `{result}`{through} on {witness}, and that action {way}{others}");
        findings.push(finding(scene, &source, message).shown_by(witness));
    }
    if !scene.has_polkit && !reads_pkla(scene, survey) {
        findings.extend(in_pkla_candidates(scene)?);
    }
    Ok(findings)
}

fn finding(scene: &Scene, source: &Location, message: String) -> Finding {
    let diagnostic = scene.about(source, message).help(
        "ask for `auth_admin`, or grant only certain units or programs in a rule \
         that tests `action.lookup`; if these users are meant to be root, use \
         --allow risky-grant",
    );
    Finding::new(Code::RiskyGrant, Severity::Warning, diagnostic)
}

/// With no polkit here, no rule asks the local authority; on the hosts that they are for, one will.
fn in_pkla_candidates(scene: &Scene) -> Result<Vec<Finding>> {
    let mut grants = Best::new();
    for action in scene.authority.actions().iter().chain(&scene.stand_ins) {
        let Some((order, way)) = way_to_root(&action.id) else {
            continue;
        };
        let covering = scene.local.covering(&action.id);
        for who in covering.iter().flat_map(|entry| &entry.identities) {
            let persona = (one_of(who).into_iter()).fold(Persona::default(), Persona::becoming);
            for session in [Session::Active, Session::Remote, Session::Inactive] {
                let subject = subject_for(scene.authority, &persona, session)?;
                let answer = (scene.local).decide(&covering, scene.authority.accounts(), &subject);
                let Some(answer) = answer.filter(|it| {
                    it.result >= Authorization::AuthSelf
                        && subject.uid != Some(0)
                        && scene.is_candidate(&it.location)
                }) else {
                    continue;
                };
                let witness = Witness {
                    action: action.id.clone(),
                    persona: persona.clone(),
                    session,
                    result: Some(answer.result),
                    account: None,
                };
                grants.offer(answer.location, order, (answer.result, witness, way));
            }
        }
    }
    let describe = |(source, (result, witness, way))| {
        let message = format!("this gives `{result}` on {witness}, and that action {way}");
        finding(scene, &source, message).shown_by(Some(witness))
    };
    Ok(grants.into_items().map(describe).collect())
}

/// How `action` leads to root, and the place of that way in the catalogue.
fn way_to_root(action: &str) -> Option<(usize, &'static str)> {
    reasons_for_root(action).next()
}
