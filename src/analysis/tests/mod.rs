//! The analysis against the evaluator, which runs the same files in Duktape.

mod built_ins;
mod constructs;
#[path = "../../../tests/support/dice.rs"]
mod dice;
mod engine;
mod grammar;
mod large;
mod random;
mod regex;
mod summary;

use std::collections::BTreeSet;

use super::administrators::{Administrator, canonical};
use super::{Analysis, Cause, Input, Request, Space, Undetermined};
use crate::authority::actions::Action;
use crate::authority::version::Version;
use crate::authority::{Authority, Decision, Depth, Options};
use crate::model::{Authorization, Session};
use crate::system::root::Root;

const ACTIONS: [&str; 3] = [
    "org.example.units",
    "org.example.units-all",
    "org.other.mount",
];

/// The second action implies the first.
const POLICY: &str = r#"<policyconfig>
<action id="org.example.units"><defaults><allow_any>auth_admin</allow_any>
  <allow_inactive>auth_admin</allow_inactive><allow_active>auth_admin_keep</allow_active></defaults></action>
<action id="org.example.units-all"><defaults><allow_active>auth_admin</allow_active></defaults>
  <annotate key="org.freedesktop.policykit.imply">org.example.units</annotate></action>
<action id="org.other.mount"><defaults><allow_any>auth_admin</allow_any><allow_active>yes</allow_active></defaults></action>
</policyconfig>"#;

/// A host with [`ACTIONS`] and `files`, each with its path.
fn host(release: u32, files: &[(String, String)]) -> Authority {
    let empty = tempfile::tempdir().unwrap();
    let root = Root::open(empty.path()).unwrap();
    let root = root.with_file(
        "/usr/share/polkit-1/actions/org.example.policy",
        Some(POLICY.as_bytes()),
    );
    let root = files.iter().fold(root, |root, (path, text)| {
        root.with_file(path, Some(text.as_bytes()))
    });
    let options = Options {
        version: Some(Version::new(release)),
        ..Options::default()
    };
    let authority = Authority::load_with(&root, options).unwrap();
    // The .pkla files are read on first use, which has to be while the directory exists.
    authority.local().unwrap();
    authority
}

fn rules_file(name: &str, text: &str) -> (String, String) {
    (
        format!("/etc/polkit-1/rules.d/{name}.rules"),
        text.to_owned(),
    )
}

fn decide(analysis: &Analysis, action: &Action, requests: &[Request]) -> Vec<Decision> {
    let subjects: Vec<_> = requests.iter().map(Request::subject).collect();
    analysis
        .authority
        .decide_all(&[action], &subjects, Depth::Authenticators)
        .unwrap()
}

/// Whether `input` is not independent of the others, so that an example may be impossible.
fn may_be_impossible(input: &Input) -> bool {
    matches!(input, Input::Relation(_) | Input::Precedes(_))
}

/// Checks that the evaluator gives each of `requests`, and each example of the analysis, a decision
/// that the analysis allows for. Returns the reason for each decision that it left undetermined.
#[track_caller]
fn agree(authority: &Authority, requests: &[Request], context: &str) -> Vec<Undetermined> {
    let space = Space::default();
    let analysis = Analysis::new(&space, authority, None);
    let mut undetermined = Vec::new();
    for action in authority.actions().iter() {
        let results = analysis.results(action);
        let named = analysis.administrators(&action.id);
        let both = space.zip(&analysis.decisions(action), &named, |outcome, named| {
            (outcome.clone(), named.clone())
        });
        let inputs = space.inputs_of(&both);
        for input in &inputs {
            if let Input::Unknown(term) = *input {
                let reason = space.reason(term);
                assert_ne!(reason.cause, Cause::Mispredicted, "{reason}\n{context}");
            }
        }
        let examples = space.examples(&both).unwrap_or_default().into_iter();
        let (claimed, examples): (Vec<_>, Vec<_>) =
            examples.filter(|(_, it)| it.depends_on.is_none()).unzip();
        for (((outcome, _), request), decision) in claimed
            .iter()
            .zip(&examples)
            .zip(decide(&analysis, action, &examples))
        {
            let is_related = inputs.iter().any(may_be_impossible);
            let confirmed = decision
                .result()
                .is_none_or(|result| result == outcome.result);
            assert!(
                confirmed || is_related,
                "the example {request:?} of {outcome:?} on {} gets {decision:?}\n{context}",
                action.id
            );
        }
        let possible = Authorization::ALL.map(|result| {
            (
                result,
                space.possible(space.filter(&results, |it| *it == result)),
            )
        });
        for (request, decision) in requests.iter().zip(decide(&analysis, action, requests)) {
            let failure = || format!("{request:?} on {} gets {decision:?}\n{context}", action.id);
            undetermined.extend(space.value_at(&results, request).err());
            for (result, set) in possible
                .iter()
                .filter(|(it, _)| decision.result() == Some(*it))
            {
                assert_ne!(
                    space.value_at(&(*set).into(), request),
                    Ok(&false),
                    "not {result}, but {}",
                    failure()
                );
            }
            let offered = decision
                .authenticators
                .as_ref()
                .filter(|it| decision.own.needs_administrator() && it.missing.is_none());
            if let (Some(offered), Ok(named)) = (offered, space.value_at(&named, request))
                && !named.administrators.iter().any(Administrator::is_unknown)
            {
                let asker =
                    Administrator::Named(format!("unix-user:{}", request.subject().user).into());
                let expected = named.administrators.iter().map(|it| {
                    if *it == Administrator::Asker {
                        &asker
                    } else {
                        it
                    }
                });
                let offered: Vec<_> = offered
                    .identities
                    .iter()
                    .map(|it| Administrator::Named(it.as_str().into()))
                    .collect();
                let accounts = authority.accounts();
                assert_eq!(
                    canonical(expected, accounts),
                    canonical(&offered, accounts),
                    "{}",
                    failure()
                );
            }
        }
    }
    undetermined
}

const USERS: [&str; 5] = ["ann", "ben", "lab12", "svc-web", "constructor"];
const GROUPS: [&str; 5] = ["ops", "dev", "wheel", "team-a", "Team-B"];
const UNITS: [&str; 12] = [
    "web.service",
    "db.service",
    "app-a.service",
    "app-ann.service",
    "app-1.timer",
    "xapp-a.service",
    "WEB.service",
    " web.service ",
    "",
    "app-",
    "toString",
    "ann-vm",
];
const VERBS: [&str; 4] = ["start", "stop", "restart", "1"];

/// Requests from a small universe, with random strings besides.
fn requests(dice: &mut dice::Dice, count: usize) -> Vec<Request> {
    const PIECES: [&str; 16] = [
        "app", "-", ".", "service", "web", "a", "A", "1", "@", " ", "\n", "é", "😀", "\u{212a}",
        "ß", "lab",
    ];
    let string = |dice: &mut dice::Dice, usual: &[&str]| match dice.one_in(4) {
        true => dice.several(1..=4, |dice| dice.pick(&PIECES)).concat(),
        false => dice.pick(usual).to_owned(),
    };
    let name = |dice: &mut dice::Dice, usual: &[&str]| string(dice, usual).replace('\n', "n");
    let request = |_| {
        let mut request = Request::new(dice.pick(&Session::ALL));
        request.user = Some(name(dice, &USERS));
        request.uid = Some(dice.pick(&[2, 999, 1000, 1001, 70_000]));
        let mut seen = BTreeSet::new();
        request.groups = dice.several(1..=4, |dice| name(dice, &GROUPS));
        request.groups.retain(|name| seen.insert(name.clone()));
        request
            .netgroups
            .extend(dice.one_in(2).then(|| "lab".to_owned()));
        request.seat = dice.one_in(3).then(|| "seat1".to_owned());
        request.has_session = dice.one_in(2).then(|| dice.one_in(2));
        request.session_id = dice.one_in(3).then(|| "c2".to_owned());
        request.system_unit = dice.one_in(2).then(|| string(dice, &UNITS));
        request.no_new_privileges = dice.one_in(2);
        for (key, usual) in [("unit", &UNITS[..]), ("verb", &VERBS)] {
            request
                .details
                .extend((!dice.one_in(5)).then(|| (key.to_owned(), string(dice, usual))));
        }
        request
    };
    (0..count).map(request).collect()
}
