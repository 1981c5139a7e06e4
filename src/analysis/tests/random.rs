//! Seeded policies against brute force.

use std::collections::BTreeSet;

use super::dice::{Dice, seeds};
use super::grammar::{PLACES, Writer};
use super::{GROUPS, USERS, agree, decide, host, may_be_impossible, requests};
use crate::analysis::diff::{Comparison, Diff};
use crate::analysis::{Analysis, Cause, Request, Space};
use crate::authority::{Decision, Depth};
use crate::model::Subject;

fn writer(dice: &mut Dice, is_hard: bool) -> Writer<'_> {
    Writer {
        dice,
        is_hard,
        has_state: false,
        depth: 0,
        answers: &[],
    }
}

fn listing(seed: u64, release: u32, files: &[(String, String)]) -> String {
    let own = files
        .iter()
        .map(|(path, text)| format!("== {path}\n{}\n", text.rsplit("})([").next().unwrap()));
    format!("seed {seed}, polkit {release}\n{}", String::from_iter(own))
}

#[test]
fn every_request_gets_what_the_analysis_says_and_only_hard_rules_leave_any_open() {
    for seed in seeds(150) {
        let (mut dice, is_hard) = (Dice::new(seed), seed % 3 == 0);
        let (release, files) = writer(&mut dice, is_hard).host();
        let (requests, context) = (requests(&mut dice, 80), listing(seed, release, &files));
        let open = agree(&host(release, &files), &requests, &context);
        assert!(is_hard || open.is_empty(), "{}\n{context}", open[0]);
    }
}

#[test]
fn diff_covers_every_request_whose_decision_differs() {
    let mut differing = 0;
    for seed in seeds(60) {
        let mut dice = Dice::new(seed);
        let mut writer = writer(&mut dice, seed % 3 == 0);
        let (release, before) = writer.host();
        let (mut after, place) = (before.clone(), writer.dice.roll(0..=PLACES - 1));
        after[place] = writer.file(place);
        let (is_hard, has_state) = (writer.is_hard, writer.has_state);
        let context =
            listing(seed, release, &before) + &listing(seed, release, &after[place..=place]);
        let (old, new, space) = (
            host(release, &before),
            host(release, &after),
            Space::default(),
        );
        let comparison = Comparison {
            old: Analysis::new(&space, &old, None),
            new: Analysis::new(&space, &new, None),
            is_one_host: true,
        };
        let requests = requests(&mut dice, 80);
        // Brute force comes first, so that rules with state see the same checks on both sides.
        let decisions = |side: &Analysis| {
            Vec::from_iter(
                side.authority
                    .actions()
                    .iter()
                    .map(|it| decide(side, it, &requests)),
            )
        };
        let (of_old, of_new) = (decisions(&comparison.old), decisions(&comparison.new));
        let diff = Diff::of(&comparison, "").unwrap();
        super::summary::assert_is_complete_and_true(&comparison, &diff, &context);
        for ((action, of_old), of_new) in new.actions().iter().zip(of_old).zip(of_new) {
            let changes = diff
                .actions
                .iter()
                .filter(|it| it.id == action.id)
                .flat_map(|it| &it.changes);
            let is_open = diff.undetermined.iter().any(|it| it.action == action.id);
            let results = [&comparison.old, &comparison.new].map(|side| side.results(action));
            let mut inputs = results.iter().flat_map(|it| space.inputs_of(it));
            let is_unconfirmed = (diff.undetermined.iter())
                .any(|it| it.action == action.id && it.reason.cause == Cause::Unconfirmed);
            assert!(
                !is_unconfirmed || is_hard || inputs.any(|it| may_be_impossible(&it)),
                "{:?}\n{context}",
                diff.undetermined
            );
            // The analysis takes both sides to have seen the same checks, which they have not here.
            let meets_state = |request| {
                has_state
                    && results
                        .iter()
                        .any(|it| space.value_at(it, request).is_err())
            };
            for ((request, old), new) in requests
                .iter()
                .zip(of_old)
                .zip(of_new)
                .filter(|((request, _), _)| !is_open && !meets_state(request))
            {
                let listed = changes.clone().filter(|change| {
                    change.condition.sessions.contains(&request.session)
                        && space.value_at(&change.condition.set.into(), request) == Ok(&true)
                });
                let listed: Vec<_> = listed
                    .map(|it| (it.transition.before.result, it.transition.after.result))
                    .collect();
                let actual = (old.result(), new.result());
                let is_right = listed.iter().all(|it| *it == actual)
                    && (actual.0 == actual.1 || !listed.is_empty());
                assert!(
                    is_right,
                    "{request:?} on {} gets {actual:?}, not {listed:?}\n{context}",
                    action.id
                );
                differing += usize::from(actual.0 != actual.1);
            }
        }
    }
    assert!(differing > 200, "only {differing} requests differed");
}

/// The account files for [`USERS`], each of whom is in some of [`GROUPS`].
fn account_files(dice: &mut Dice) -> [(String, String); 3] {
    let (mut passwd, mut group) = (
        "root:x:0:0::/:/bin/sh\n".to_owned(),
        "users:x:100:\n".to_owned(),
    );
    for (number, name) in USERS.iter().enumerate() {
        let uid = dice.pick(&[1000, 1000, 1000, 900]) + number;
        passwd += &format!("{name}:x:{uid}:100::/:/bin/sh\n");
    }
    for (number, name) in GROUPS.iter().enumerate() {
        let members = Vec::from_iter(USERS.into_iter().filter(|_| dice.one_in(3)));
        group += &format!("{name}:x:{}:{}\n", 200 + number, members.join(","));
    }
    let netgroup = ["lab", "web"].map(|name| format!("{name} (,{},)\n", dice.pick(&USERS)));
    [
        ("passwd", passwd),
        ("group", group),
        ("netgroup", netgroup.concat()),
    ]
    .map(|(name, text)| (format!("/etc/{name}"), text))
}

#[test]
fn diff_covers_every_decision_that_differs_with_the_accounts() {
    let mut differing = 0;
    for seed in seeds(100) {
        let mut dice = Dice::new(seed);
        let mut writer = writer(&mut dice, seed % 3 != 0);
        writer.depth = 4;
        let ((release, files), has_state) = (writer.host(), writer.has_state);
        let (before, others) = (account_files(&mut dice), account_files(&mut dice));
        let (mut after, place) = (before.clone(), dice.roll(0..=2));
        after[place] = others[place].clone();
        let context = listing(seed, release, &[&files[..], &before, &after].concat());
        let [old, new] = [before, after].map(|it| host(release, &[&files[..], &it].concat()));
        let space = Space::default();
        let comparison = Comparison {
            old: Analysis::new(&space, &old, None),
            new: Analysis::new(&space, &new, None),
            is_one_host: false,
        };
        let diff = Diff::of(&comparison, "").unwrap();
        let requests = requests(&mut dice, 40);
        let subjects = |side: &Analysis| {
            let subject = |(request, name): (&Request, &str)| {
                let account = side.authority.subject(name, request.session).unwrap();
                Subject {
                    user: account.user,
                    uid: account.uid,
                    groups: account.groups,
                    has_added_groups: false,
                    netgroups: Vec::new(),
                    has_no_other_netgroups: false,
                    ..request.subject()
                }
            };
            Vec::from_iter(requests.iter().zip(USERS.into_iter().cycle()).map(subject))
        };
        for action in new.actions().iter().filter(|_| !has_state) {
            let [of_old, of_new] = [&comparison.old, &comparison.new].map(|side| {
                let decisions =
                    side.authority
                        .decide_all(&[action], &subjects(side), Depth::Authenticators);
                let outcome = |it: &Decision| {
                    let users = it.authenticators().into_iter().map(str::to_owned);
                    (it.result(), BTreeSet::from_iter(users))
                };
                Vec::from_iter(decisions.unwrap().iter().map(outcome))
            });
            let is_listed = diff.actions.iter().any(|it| it.id == action.id)
                || diff.undetermined.iter().any(|it| it.action == action.id);
            assert!(is_listed || of_old == of_new, "{}\n{context}", action.id);
            differing += usize::from(of_old != of_new);
        }
    }
    assert!(differing > 12, "only {differing} actions differed");
}

#[test]
fn a_policy_equals_itself_however_hard_it_is() {
    for seed in seeds(30) {
        let (release, files) = writer(&mut Dice::new(seed), true).host();
        let (authority, space) = (host(release, &files), Space::default());
        let comparison = Comparison {
            old: Analysis::new(&space, &authority, None),
            new: Analysis::new(&space, &authority, None),
            is_one_host: false,
        };
        let diff = Diff::of(&comparison, "").unwrap();
        assert!(
            diff.actions.is_empty() && diff.undetermined.is_empty(),
            "{diff:?}\n{}",
            listing(seed, release, &files)
        );
    }
}
