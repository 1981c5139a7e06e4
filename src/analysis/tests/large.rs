//! Lists that are long enough for the shortcuts of the sets, against brute force.

use super::dice::{Dice, seeds};
use crate::analysis::sets::{Builder, Input, Request, Set, Space};
use crate::model::{Session, glob};

const TEAMS: usize = 30;

/// A line's tests; an empty one admits everything.
struct Line {
    user: String,
    group: String,
    unit: String,
    verb: String,
    result: usize,
}

fn line(dice: &mut Dice) -> Line {
    let team = dice.roll(1..=TEAMS);
    let unit = match dice.roll(0..=19) {
        0 => dice
            .pick(&["*-db.service", "*.timer", "t1*", "*db*", ""])
            .to_owned(),
        1..=3 => format!("t{team}-db.service"),
        4..=6 => format!("*-t{team}.service"),
        _ => format!("t{team}-*.service"),
    };
    let (user, group) = match dice.one_in(6) {
        true => (format!("u{}", dice.roll(1..=3)), String::new()),
        false => (String::new(), format!("g{}", dice.pick(&[team, team, 1]))),
    };
    Line {
        user,
        group,
        unit,
        verb: dice.pick(&["start", "stop", ""]).to_owned(),
        result: dice.pick(&[1, 1, 1, 2, 3, 4]),
    }
}

fn request(dice: &mut Dice) -> Request {
    let [team, other] = [(); 2].map(|()| dice.roll(1..=TEAMS));
    let tail = dice
        .pick(&[
            "db.service",
            "web.service",
            "db.timer",
            &format!("t{other}.service"),
        ])
        .to_owned();
    let mut request = Request::new(Session::Active);
    request.user = Some(format!("u{}", dice.roll(1..=6)));
    request.groups = dice.several(1..=3, |dice| format!("g{}", dice.pick(&[team, other, 1])));
    let verb = dice.pick(&["start", "stop", "kill"]).to_owned();
    for (key, value) in [("unit", format!("t{team}-{tail}")), ("verb", verb)] {
        request
            .details
            .extend((!dice.one_in(12)).then(|| (key.to_owned(), value)));
    }
    request
}

impl Line {
    fn set(&self, space: &Space) -> Set {
        let tests = [
            (Input::User, &self.user),
            (Input::Groups, &self.group),
            (Input::detail("unit"), &self.unit),
            (Input::detail("verb"), &self.verb),
        ];
        let tests = tests.into_iter().filter(|(_, text)| !text.is_empty());
        space.all(tests.map(|(input, text)| space.glob(input, &Vec::from_iter(text.split('*')))))
    }

    fn admits(&self, request: &Request) -> bool {
        let passes = |test: &str, value: Option<&String>| {
            test.is_empty() || value.is_some_and(|value| glob::matches(test, value))
        };
        passes(&self.user, request.user.as_ref())
            && (self.group.is_empty() || request.groups.contains(&self.group))
            && passes(&self.unit, request.details.get("unit"))
            && passes(&self.verb, request.details.get("verb"))
    }
}

#[test]
fn a_long_list_is_overlaid_partitioned_and_covered_exactly() {
    for seed in seeds(4) {
        let (mut dice, space) = (Dice::new(seed), Space::default());
        let lines = dice.several(50..=60, line);
        let result = |request: &Request| {
            let last = lines.iter().rfind(|line| line.admits(request));
            last.map_or(0, |line| line.result)
        };
        let mut builder = Builder::new(&space);
        let layers = lines
            .iter()
            .map(|it| (it.set(&space), builder.value(it.result)));
        let (layers, outside) = (Vec::from_iter(layers), builder.value(0));
        let whole = builder.overlay(&layers, outside);
        let diagram = builder.finish(whole);
        let requests = dice.several(300..=300, request);
        let is_in = |set: Set, request| *space.value_at(&set.into(), request).unwrap();
        for (&value, set) in space.partition(&diagram) {
            for request in &requests {
                assert_eq!(
                    is_in(set, request),
                    result(request) == value,
                    "seed {seed}: {request}"
                );
            }
            if value < 2 {
                continue;
            }
            let conditions = space.conditions(set).unwrap();
            for it in &conditions {
                assert_eq!(result(&it.example), value, "seed {seed}: {it}");
                assert!(!it.who.contains("further"), "seed {seed}: {it}");
            }
            let covered = space.any(conditions.iter().map(|it| it.set));
            for request in &requests {
                assert_eq!(
                    is_in(covered, request),
                    result(request) == value,
                    "seed {seed}: {request}"
                );
            }
        }
    }
}

#[test]
fn lines_that_overlap_keep_one_condition_each() {
    // With the second size, a pattern for a suffix overlaps too many others to list them.
    for teams in [40, 80] {
        let space = Space::default();
        let line = |who: Input, name: String, unit: String| {
            let unit = space.glob(Input::detail("unit"), &Vec::from_iter(unit.split('*')));
            space.and(space.equals(who, &name), unit)
        };
        let mut lines = Vec::new();
        for n in 0..teams {
            lines.push(line(
                Input::Groups,
                format!("team{n}"),
                format!("team{n}-*.service"),
            ));
            lines.push(line(
                Input::User,
                format!("user{n}"),
                format!("user{n}.service"),
            ));
            lines.extend(
                (n % (teams / 5) == 0)
                    .then(|| line(Input::Groups, format!("dba{n}"), format!("*-db{n}.service"))),
            );
        }
        let conditions = space.conditions(space.any(lines.iter().copied())).unwrap();
        let all = Vec::from_iter(conditions.iter().map(ToString::to_string));
        assert!(
            all.len() == lines.len() && all.iter().all(|it| it.len() < 60),
            "{all:#?}"
        );
    }
}

#[test]
fn alternatives_are_bracketed_where_they_could_be_misread() {
    let space = Space::default();
    let [unit, verb] = ["unit", "verb"].map(Input::detail);
    let one_of = |input: &Input, values: &[&str]| {
        let glob = |it: &&str| space.glob(input.clone(), &Vec::from_iter(it.split('*')));
        space.any(values.iter().map(glob))
    };
    for (units, verbs, words) in [
        (
            &["a", "b*"][..],
            &["stop"][..],
            "(unit is a or starts with b) and verb is stop",
        ),
        (&["a", "b"], &["stop"], "(unit is a or b) and verb is stop"),
        (
            &["a"],
            &["re*", "stop"],
            "unit is a and (verb is stop or starts with re)",
        ),
        (
            &["a"],
            &["start", "stop"],
            "unit is a and verb is start or stop",
        ),
    ] {
        let set = space.and(one_of(&unit, units), one_of(&verb, verbs));
        let conditions = space.conditions(set).unwrap();
        let all = Vec::from_iter(conditions.iter().map(ToString::to_string));
        assert_eq!(all, [format!("everyone, when {words}")]);
    }
}

#[test]
fn every_value_of_a_condition_is_named_and_only_exceptions_are_counted() {
    let space = Space::default();
    let users = space.any((10..40).map(|n| space.equals(Input::User, &format!("u{n}"))));
    let units =
        space.any((10..40).map(|n| space.glob(Input::detail("unit"), &[&format!("t{n}-"), ""])));
    for (set, prefix) in [(users, "u"), (units, "t")] {
        let names_all = |text: String| (10..40).all(|n| text.contains(&format!("{prefix}{n}")));
        let [within, outside] =
            [set, space.not(set)].map(|it| space.conditions(it).unwrap().remove(0));
        assert!(
            names_all(within.brief()) && names_all(outside.to_string()),
            "{within}"
        );
        assert!(
            outside.brief().contains(" more") && outside.brief().len() < 130,
            "{}",
            outside.brief()
        );
    }
}
