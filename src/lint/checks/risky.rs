//! `risky-grant`: the administrator's files give away an action that amounts to root.

use std::collections::{BTreeMap, BTreeSet};

use super::{Best, likewise, reads_pkla};
use crate::error::{Location, Result, Severity};
use crate::lint::finding::Persona;
use crate::lint::survey::{is_answer, subject_for};
use crate::lint::variations::one_of;
use crate::lint::{Code, Finding, Scene, Survey, Witness};
use crate::model::{Authorization, Session, glob};

/// Actions that lead straight to root, and how. The classification is model-labelled.
const WAYS_TO_ROOT: [(&str, &[&str]); 7] = [
    (
        "runs any program as root",
        &[
            "org.freedesktop.policykit.exec",
            "org.freedesktop.machine1.host-shell",
            "org.freedesktop.machine1.shell",
            "org.opensuse.yast.*",
        ],
    ),
    (
        "makes systemd run any command as root",
        &[
            "org.freedesktop.systemd1.manage-units",
            "org.freedesktop.systemd1.manage-unit-files",
            "org.freedesktop.systemd1.set-environment",
            "org.freedesktop.portable1.attach-images",
        ],
    ),
    (
        "installs software whose scripts run as root",
        &[
            "org.freedesktop.packagekit.package-install",
            "org.freedesktop.packagekit.package-install-untrusted",
            "org.freedesktop.packagekit.system-sources-configure",
            "org.freedesktop.packagekit.system-trust-signing-key",
            "org.debian.apt.install-file",
            "org.debian.apt.change-repository",
            "com.ubuntu.pkexec.synaptic",
            "io.snapcraft.snapd.manage",
        ],
    ),
    (
        "creates administrators, or logs in as one",
        &[
            "org.freedesktop.accounts.user-administration",
            "org.freedesktop.accounts.set-login-option",
            "org.freedesktop.home1.create-home",
            "org.freedesktop.home1.update-home",
            "org.freedesktop.realmd.configure-realm",
            "org.gnome.controlcenter.user-accounts.administration",
            "net.reactivated.fprint.device.setusername",
        ],
    ),
    (
        "writes any file",
        &[
            "org.gtk.vfs.file-operations*",
            "org.kde.kio.admin.commands",
            "org.kde.ktexteditor*.katetextbuffer.savefile",
        ],
    ),
    (
        "rewrites the system's disks or their mounts",
        &[
            "org.freedesktop.udisks2.open-device-system",
            "org.freedesktop.udisks2.modify-device-system",
            "org.freedesktop.udisks2.modify-system-configuration",
            "org.gnome.gparted",
        ],
    ),
    (
        "gives a guest any disk of the host",
        &["org.libvirt.unix.manage"],
    ),
];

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

/// How `action` leads to root, and the place of that way in the list.
fn way_to_root(action: &str) -> Option<(usize, &'static str)> {
    let mut ways = WAYS_TO_ROOT.iter().enumerate();
    ways.find(|(_, (_, patterns))| {
        patterns
            .iter()
            .any(|pattern| glob::matches(pattern, action))
    })
    .map(|(order, &(way, _))| (order, way))
}
