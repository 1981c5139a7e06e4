use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use crate::model::{Field, IdentityKind};
use crate::profile::Details;
use crate::profile::layers::{DROP_IN_DIRECTORY, FLAT_LOCAL};

fn line() -> impl Strategy<Value = String> {
    let identity = select(&["", "", "unix-group:g", "unix-group:h", "unix-user:u"][..]);
    let action = select(&["a.a", "a.a", "a.b", "a.*"][..]);
    let condition = select(&["", "", "", "k=1", "l=1"][..]);
    let value = || select(&["inherit", "upstream", "no", "auth_admin", "yes"][..]);
    (identity, action, condition, value(), value()).prop_map(|(who, what, test, any, active)| {
        format!("{who} {what} {test} {any}:{any}:{active}\n")
    })
}

fn statement(line: &str) -> Statement {
    parse_line(line.trim()).unwrap().unwrap().statement
}

/// What the lines give for each action, field, set of identities and set of details.
fn values(local: &LocalFile) -> Vec<Value> {
    let (overrides, mut values) = (local.policy().unwrap().overrides, Vec::new());
    let names = [
        (IdentityKind::Group, "g"),
        (IdentityKind::Group, "h"),
        (IdentityKind::User, "u"),
    ];
    let identities = names.map(|(kind, name)| Identity::new(kind, name));
    for bits in 0..32 {
        let has = |bit: usize| bits >> bit & 1 == 1;
        let is = |it: &Identity| (0..3).any(|bit| has(bit) && identities.get(bit) == Some(it));
        let keys = [(3, "k"), (4, "l")]
            .into_iter()
            .filter(|&(bit, _)| has(bit));
        let details = Details::from_iter(keys.map(|(_, key)| (key.into(), "1".into())));
        for action in ["a.a", "a.b", "a.c"] {
            values.extend(Field::ALL.map(|field| {
                let winner = overrides.winner(action, field, &details, is);
                winner.map_or(Value::Upstream, |it| it.values.get(field))
            }));
        }
    }
    values
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn set_and_unset_of_a_new_line_restore_every_decision(
        drop_in in vec(line(), 0..4),
        by_hand in vec(line(), 0..5),
        by_set in vec(line(), 0..3),
        new in line(),
    ) {
        let empty = tempfile::tempdir().unwrap();
        let root = (Root::open(empty.path()).unwrap())
            .with_file("/etc/polkit-default-privs.standard", Some(b"x.x no\n"))
            .with_file(format!("{DROP_IN_DIRECTORY}/a.local"), Some(drop_in.concat().as_bytes()))
            .with_file(FLAT_LOCAL, Some(by_hand.concat().as_bytes()));
        let (mut before, new) = (LocalFile::open(&root).unwrap(), statement(&new));
        for line in by_set {
            let mut edited = before.clone();
            if edited.set(&statement(&line)).is_ok() {
                before = edited;
            }
        }
        let mut after = before.clone();
        prop_assume!(!before.lines().iter().any(|it| it.is_about(&new)) && after.set(&new).is_ok());
        let text = |it: &LocalFile| String::from_utf8(it.content().unwrap_or_default()).unwrap();
        let between = text(&after);
        prop_assert!(after.unset(&new));
        let files = [text(&before), between, text(&after)].join("--\n");
        prop_assert!(values(&before) == values(&after), "{files}");
    }
}
