//! Seeded policies against brute force.

use super::dice::{Dice, seeds};
use super::grammar::{PLACES, Writer};
use super::{agree, decide, host, requests};
use crate::analysis::diff::{Comparison, Diff};
use crate::analysis::{Analysis, Cause, Space};

fn writer(dice: &mut Dice, is_hard: bool) -> Writer<'_> {
    Writer {
        dice,
        is_hard,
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
fn every_request_gets_what_the_analysis_says_and_few_are_left_open() {
    let (mut asked, mut open) = (0, 0);
    for seed in seeds(150) {
        let (mut dice, is_hard) = (Dice::new(seed), seed % 3 == 0);
        let (release, files) = writer(&mut dice, is_hard).host();
        let requests = requests(&mut dice, 80);
        let left = agree(
            &host(release, &files),
            &requests,
            &listing(seed, release, &files),
        );
        if !is_hard {
            (asked, open) = (asked + 3 * requests.len(), open + left);
        }
    }
    // One call that is not modelled can leave a whole host open, which is 1% of the requests.
    assert!(
        open * 25 < asked,
        "{open} of {asked} requests are undetermined"
    );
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
            let is_unconfirmed = diff
                .undetermined
                .iter()
                .any(|it| it.reason.cause == Cause::Unconfirmed);
            assert!(
                !is_unconfirmed
                    || seed % 3 == 0
                    || release == 105
                    || ["subject.user + '", "pkla-check"]
                        .iter()
                        .any(|it| context.contains(it)),
                "{:?}\n{context}",
                diff.undetermined
            );
            let has_state = context.contains("calls %")
                || context.contains("last ==")
                || context.contains("GLOBAL.")
                || context.contains("ALLOWED[subject.user] =");
            for ((request, old), new) in requests
                .iter()
                .zip(of_old)
                .zip(of_new)
                .filter(|_| !is_open && !has_state)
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
