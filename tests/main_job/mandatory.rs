//! Lines that are asked before all other rules files.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{
    Action, Dice, GENERATED, LOCAL, MANDATORY_RULE, RESULTS, Table, Tree, pkla, seeds,
};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/site.local";
const VENDOR: &str = "/usr/share/polkit-1/rules.d/60-vendor.rules";

/// A package gives netop's group everything.
fn host() -> Tree {
    let tree = Tree::applied("");
    let grant = "polkit.addRule(function (action, subject) {\n\
                 if (subject.isInGroup('netdev')) return 'yes';\n});\n";
    tree.write(VENDOR, grant);
    tree
}

#[test]
fn a_line_that_loses_to_a_package_is_offered_as_mandatory_and_then_wins() {
    let tree = host();
    let plain = tree.read(GENERATED);
    tree.privs(&["set", "unix-user:netop", "*", "no"])
        .succeeds()
        .stderr_has("60-vendor.rules")
        .stderr_has("mandatory unix-user:netop * no");
    tree.privs(&["lint"])
        .stdout_has("mandatory unix-user:netop * no");
    assert_eq!(tree.triple(FORMAT, "netop"), "yes");
    tree.privs(&["unset", "unix-user:netop", "*"]).succeeds();

    tree.privs(&["set", "mandatory", "unix-user:netop", "*", "no"])
        .succeeds()
        .stdout_has("0 actions looser, 4 stricter")
        .stderr_is_empty();
    assert_eq!(tree.read(LOCAL), "mandatory unix-user:netop * no\n");
    let results = ["netop", "plain"].map(|user| tree.triple(FORMAT, user));
    assert_eq!(results, ["no", UPSTREAM]);
    tree.privs(&["explain", FORMAT, "--user", "netop"])
        .stdout_has(&format!("{LOCAL}:1"))
        .stdout_has("wins as the last mandatory match");
    tree.privs(&["status"])
        .succeeds()
        .stdout_has(MANDATORY_RULE);
    tree.privs(&["who-can", FORMAT]).stdout_has("netdev");

    tree.privs(&["unset", "unix-user:netop", "*"])
        .stderr_has("polkit-privs unset mandatory unix-user:netop '*'");
    tree.privs(&["unset", "mandatory", "unix-user:netop", "*"])
        .stdout_has(&format!("removed {MANDATORY_RULE}"));
    assert_eq!(tree.triple(FORMAT, "netop"), "yes");
    assert!(tree.read(GENERATED) == plain && !tree.exists(MANDATORY_RULE));
}

#[test]
fn the_last_mandatory_match_wins_and_other_fields_go_on_to_the_usual_order() {
    let tree = host();
    tree.write(
        DROP_IN,
        format!(
            "mandatory {FORMAT} no:inherit:auth_self\nMandatory unix-user:guest {FORMAT} upstream\n"
        ),
    );
    tree.write(LOCAL, format!("{FORMAT} auth_admin_keep\n"))
        .privs(&["apply"])
        .succeeds();
    for (user, results) in [
        ("plain", "no:auth_admin_keep:auth_self"),
        ("netop", "no:yes:auth_self"),
        ("guest", "auth_admin_keep"),
    ] {
        assert_eq!(tree.triple(FORMAT, user), results, "{user}");
    }
    tree.privs(&["diff"]).succeeds();
}

#[test]
fn a_line_that_a_mandatory_one_overrules_gets_a_warning() {
    let tree = Tree::applied("mandatory unix-user:guest * no\n");
    tree.privs(&["set", "unix-user:guest", FORMAT, "yes"])
        .succeeds()
        .stderr_has("never decides")
        .stderr_has("`mandatory unix-user:guest * no`");
    assert_eq!(tree.triple(FORMAT, "guest"), "no");
}

#[test]
fn reset_takes_the_mandatory_lines_of_its_action_and_no_wider_one() {
    let tree = Tree::applied(&format!(
        "mandatory unix-user:guest * no\nmandatory {FORMAT} no\n"
    ));
    tree.privs(&["reset", FORMAT]).succeeds();
    let results = ["guest", "plain"].map(|user| tree.triple(FORMAT, user));
    assert_eq!(results, ["no", UPSTREAM]);
    tree.privs(&["reset"]).succeeds();
    assert!(!tree.exists(MANDATORY_RULE) && !tree.exists(GENERATED));
}

#[test]
fn a_file_that_sorts_still_earlier_gets_a_warning() {
    let tree = Tree::example();
    tree.rules("0.rules", "// sorts after 00-\n");
    tree.rules(
        "00-0.rules",
        "polkit.addRule(function () { return 'yes'; });",
    );
    tree.privs(&["set", "mandatory", "unix-user:guest", "*", "no"])
        .succeeds()
        .stderr_has("00-0.rules")
        .stderr_has("sorts after 00-00-default-privs-mandatory.rules");
}

#[test]
fn imply_is_warned_of_and_closed_with_mandatory_lines() {
    let tree = host();
    let set = ["set", "mandatory", "unix-user:netop", REBOOT, "no"];
    tree.privs(&set)
        .stderr_has(&format!("mandatory unix-user:netop {FIRMWARE} no"));
    assert_eq!(tree.triple(REBOOT, "netop"), "yes");
    tree.privs(&[&set[..], &["--with-implying"]].concat())
        .succeeds();
    assert_eq!(tree.triple(REBOOT, "netop"), "no");
    tree.privs(&["unset", "mandatory", "unix-user:netop", REBOOT])
        .succeeds();
    assert_eq!(tree.read(LOCAL), "");
}

#[test]
fn explain_advises_a_mandatory_line_where_no_other_can_win() {
    let tree = host();
    tree.privs(&["explain", FORMAT, "--user", "netop"])
        .stdout_has(&format!("mandatory unix-user:netop {FORMAT}"));
}

#[test]
fn status_and_the_analysis_see_a_missing_or_edited_early_file() {
    let tree = host();
    tree.privs(&["set", "mandatory", "unix-user:netop", "*", "no"])
        .succeeds();
    let early = tree.read(MANDATORY_RULE);
    assert_eq!(tree.remove(MANDATORY_RULE).state(), "stale");
    assert_eq!(tree.triple(FORMAT, "netop"), "yes");
    tree.privs(&["diff"]).exits(3).stdout_has("netop");
    tree.write(MANDATORY_RULE, early + "// mine\n");
    assert_eq!(tree.state(), "edited");
    tree.privs(&["apply"]).stderr_has("had been edited");
    assert_eq!(tree.state(), "current");
}

#[test]
fn the_guard_sees_them_and_push_installs_them() {
    let (tree, parcel) = (host(), Tree::empty());
    let expectation =
        "version = 2\n[[expect]]\naction = \"*\"\nuser = \"netop\"\nresult = \"no\"\n";
    parcel
        .write("/tests/site.toml", expectation)
        .write("/lines/site.local", "unix-user:netop * no\n");
    let [lines, tests] = ["/lines", "/tests"].map(|it| parcel.path(it).display().to_string());
    let push = ["push", "--drop-ins", &lines, "--expectations", &tests];
    tree.refuses(&push);
    parcel.write("/lines/site.local", "mandatory unix-user:netop * no\n");
    tree.privs(&push).succeeds();
    tree.privs(&["test"]).succeeds();
    tree.refuses(&["set", "mandatory", "unix-user:netop", MOUNT, "upstream"]);
}

#[test]
fn a_misplaced_or_misspelt_word_is_an_error_and_an_action_of_that_name_is_none() {
    for (line, help) in [
        ("manditory unix-user:a * no", "`mandatory unix-user:a * no`"),
        (
            "unix-user:a mandatory a.b no",
            "`mandatory unix-user:a a.b no`",
        ),
        ("a.b no mandatory", "`mandatory a.b no`"),
        ("mandatory: a.b no", "`mandatory a.b no`"),
        ("mandatory a.b", "has no value"),
        ("mandatory administrators unix-user:a", "no word before it"),
        ("everyone unix-user:a a.b no", "or for one identity"),
    ] {
        let tree = Tree::example();
        tree.write(LOCAL, line).refuses(&["apply"]).stderr_has(help);
    }
    let tree = Tree::applied("mandatory no\neveryone k=v no\n");
    assert!(tree.read(GENERATED).contains("'mandatory': ['no'") && !tree.exists(MANDATORY_RULE));
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn polkitd_asks_them_before_pkla_entries_and_forgets_them_on_a_reload() {
    isolated(|| {
        let tree = Tree::applied(&format!("mandatory {FORMAT} no\n"));
        tree.install_pkla().write(
            "/var/lib/polkit-1/localauthority/10-vendor.d/vendor.pkla",
            pkla::entry("grant", "unix-user:*", FORMAT, "yes:yes:yes"),
        );
        let polkitd = Daemon::polkitd(&tree);
        assert_eq!(polkitd.triple(FORMAT, "plain"), "no:no:no");
        // The early file stays, as it does for an instant in each such change.
        let plain = Tree::applied("").read(GENERATED);
        polkitd.reloading(|| tree.write(GENERATED, plain));
        assert_eq!(polkitd.triple(FORMAT, "plain"), "yes:yes:yes");
    });
}

mod random {
    use super::*;

    const ACTIONS: [&str; 3] = ["org.a.one", "org.a.two", "org.b.one"];
    const USERS: [&str; 3] = ["plain", "guest", "netop"];
    const DEFAULTS: [&str; 3] = ["auth_admin", "auth_self", "yes"];
    /// As a line and as a rule write it, with the actions or users that it is for.
    type Test = (&'static str, &'static str, &'static [&'static str]);
    const WHAT: [Test; 5] = [
        ("*", "true", &ACTIONS),
        (
            "org.a.*",
            "action.id.indexOf('org.a.') == 0",
            &["org.a.one", "org.a.two"],
        ),
        (
            "*.one",
            "/one$/.test(action.id)",
            &["org.a.one", "org.b.one"],
        ),
        ("org.a.one", "action.id == 'org.a.one'", &["org.a.one"]),
        ("org.b.one", "action.id == 'org.b.one'", &["org.b.one"]),
    ];
    const WHO: [Test; 4] = [
        ("", "true", &USERS),
        ("", "true", &USERS),
        ("unix-user:guest", "subject.user == 'guest'", &["guest"]),
        (
            "unix-group:netdev",
            "subject.isInGroup('netdev')",
            &["netop"],
        ),
    ];
    /// In their order. The lines that are not mandatory come after the fourth.
    const FILES: [&str; 6] = ["00-a", "10-b", "49-c", "89-d", "91-e", "z"];

    #[derive(Clone, Copy)]
    struct Line {
        what: Test,
        who: Test,
        needs_detail: bool,
        values: [&'static str; 3],
    }

    impl Line {
        fn random(dice: &mut Dice) -> Self {
            let needs_detail = dice.one_in(4);
            Self {
                what: dice.pick(&WHAT),
                who: dice.pick(&WHO),
                needs_detail,
                values: [(); 3].map(|()| match dice.roll(1..=5) {
                    1 | 2 => "inherit",
                    3 => "upstream",
                    _ if needs_detail => dice.pick(&RESULTS).trim_end_matches("_keep"),
                    _ => dice.pick(&RESULTS),
                }),
            }
        }

        fn text(&self, keyword: &str) -> String {
            let condition = if self.needs_detail { "k=v" } else { "" };
            let (who, what, values) = (self.who.0, self.what.0, self.values.join(":"));
            format!("{keyword} {who} {what} {condition} {values}\n")
        }

        fn rule(&self) -> String {
            let words = self
                .values
                .map(|it| if RESULTS.contains(&it) { it } else { "" });
            format!(
                "polkit.addRule(function (action, subject) {{\n\
                 if ({} && {} && ({} || action.lookup('k') == 'v'))\n\
                 return {words:?}[!subject.local ? 0 : subject.active ? 2 : 1];\n}});\n",
                self.what.1, self.who.1, !self.needs_detail
            )
        }
    }

    /// The mandatory lines, each file and the other lines, in the order in which they are asked.
    fn fill(tree: &Tree, dice: &mut Dice) -> Vec<Vec<Line>> {
        tree.declare(&ACTIONS.map(|id| Action::new(id, &DEFAULTS.join(":"))))
            .select_profiles("local");
        let mut stages = vec![Vec::new(); FILES.len() + 2];
        let mut text = String::new();
        for _ in 0..dice.roll(4..=9) {
            let (line, (stage, keyword)) =
                (Line::random(dice), dice.pick(&[(0, "mandatory"), (5, "")]));
            text += &line.text(keyword);
            stages[stage].push(line);
        }
        for (number, name) in FILES.into_iter().enumerate() {
            if dice.one_in(2) {
                let (line, top) = (Line::random(dice), dice.pick(&["/etc", "/usr/share"]));
                tree.write(&format!("{top}/polkit-1/rules.d/{name}.rules"), line.rule());
                stages[number + if number < 4 { 1 } else { 2 }].push(line);
            }
        }
        tree.write(LOCAL, text).privs(&["apply"]).succeeds();
        stages
    }

    fn assert_agrees(
        stages: &[Vec<Line>],
        has_detail: bool,
        result: impl Fn(&str, &str, Session) -> String,
    ) {
        for (action, user) in ACTIONS.iter().flat_map(|id| USERS.map(|user| (*id, user))) {
            for session in [Session::Remote, Session::Inactive, Session::Active] {
                let applies = |it: &&Line| {
                    it.what.2.contains(&action)
                        && it.who.2.contains(&user)
                        && (has_detail || !it.needs_detail)
                };
                let answer = |lines: &Vec<Line>| {
                    let values = lines.iter().filter(applies);
                    let mut values = values.map(|it| it.values[session.field()]);
                    (values.rfind(|it| *it != "inherit")).filter(|it| *it != "upstream")
                };
                let wanted = stages.iter().find_map(answer);
                assert_eq!(
                    result(action, user, session),
                    wanted.unwrap_or(DEFAULTS[session.field()]),
                    "{action}, {user}, {session}, with the detail: {has_detail}"
                );
            }
        }
    }

    #[test]
    fn the_evaluator_and_the_analysis_agree_with_the_model() {
        for seed in seeds(12) {
            println!("seed {seed}");
            let tree = Tree::new();
            let stages = fill(&tree, &mut Dice::new(seed));
            let table = Table::of_matrix(&tree, &USERS, &["--detail=k=v"]).unwrap();
            assert_agrees(&stages, true, |action, user, session| {
                table.answer(action, user, session).result.clone()
            });
            // An expectation holds only if the analysis gives the same.
            let mut expectations = "version = 2\n".to_owned();
            for ((action, user, session), answer) in &table.0 {
                let others = if user == "netop" {
                    ""
                } else {
                    "except_groups = \"netdev\""
                };
                expectations += &format!(
                    "[[expect]]\naction = \"{action}\"\nuser = \"{user}\"\nsession = \"{session}\"\n\
                     {others}\ndetails = {{ k = \"v\" }}\nresult = \"{}\"\n",
                    answer.result
                );
            }
            tree.write("/etc/polkit-default-privs/tests.d/all.toml", expectations);
            tree.privs(&["test"]).succeeds();
        }
    }

    #[test]
    #[ignore = "needs root and polkitd"]
    fn polkitd_agrees_with_the_model() {
        isolated(|| {
            for seed in seeds(12) {
                println!("seed {seed}");
                let tree = Tree::new();
                let stages = fill(&tree, &mut Dice::new(seed));
                let polkitd = Daemon::polkitd(&tree);
                for details in [&[][..], &[("k", "v")]] {
                    assert_agrees(&stages, !details.is_empty(), |action, user, session| {
                        polkitd.ask_with(action, user, session, details).result
                    });
                }
            }
        });
    }
}
