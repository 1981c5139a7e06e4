//! `polkit-privs test`: the format, and whom an expectation covers.

use crate::support::polkitd::{Daemon, isolated};
use crate::support::{Action, Dice, GENERATED, LOCAL, Run, Tree, seeds};

pub const FILE: &str = "/etc/polkit-default-privs/tests.d/site.toml";
const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/expectations.toml");
pub const NOBODY_MOUNTS: &str = "action = 'org.example.mount'\nsession = 'remote'\nresult = 'no'";

pub fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[
        Action::new("org.example.mount", "no:auth_admin:yes"),
        Action::new("org.example.mount-system", "no:no:auth_admin_keep"),
        Action::new("org.example.all", "no").implies(&["org.example.mount"]),
    ]);
    tree
}

pub fn host_with_lines(lines: &str) -> Tree {
    let tree = host();
    tree.write(LOCAL, lines).privs(&["apply"]).succeeds();
    tree
}

/// A host with a rule that grants `org.example.mount` under `condition`.
pub fn host_granting_if(condition: &str) -> Tree {
    let tree = host();
    tree.rules("95-grant.rules", grant("org.example.mount", condition));
    tree
}

pub fn grant(action: &str, condition: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{\n    \
         if (action.id == '{action}' && ({condition})) return polkit.Result.YES;\n}});\n"
    )
}

fn file(keys: &str) -> String {
    format!("version = 1\n[[expect]]\n{keys}\n")
}

/// Runs one expectation that has these keys.
pub fn expect(tree: &Tree, keys: &str) -> Run {
    tree.write(FILE, file(keys)).privs(&["test"])
}

mod results {
    use super::*;

    #[test]
    fn result_asks_for_exactly_that_answer() {
        let tree = host();
        let asking = |result| {
            format!("action = 'org.example.mount'\nsession = 'inactive'\nresult = '{result}'")
        };
        for result in crate::support::RESULTS {
            expect(&tree, &asking(result)).exits(if result == "auth_admin" { 0 } else { 3 });
        }
    }

    #[test]
    fn at_least_takes_that_answer_and_every_stricter_one() {
        let tree = Tree::new();
        tree.declare(
            &crate::support::RESULTS.map(|result| Action::new(&format!("a.{result}"), result)),
        );
        for (rank, bound) in crate::support::RESULTS[..5].iter().enumerate() {
            tree.write(FILE, file(&format!("action = 'a.*'\nat_least = '{bound}'")));
            let report = tree.privs(&["test", "--format", "json"]).exits(3).json();
            let mut looser: Vec<_> = crate::support::RESULTS[rank + 1..]
                .iter()
                .map(|result| format!("a.{result}"))
                .collect();
            looser.sort();
            assert_eq!(
                report["expectations"][0]["failed_actions"],
                serde_json::json!(looser)
            );
        }
    }

    #[test]
    fn without_a_session_all_four_are_tried() {
        for condition in [
            "!subject.active && !subject.local",
            "subject.active && !subject.local",
            "subject.local && !subject.active",
            "subject.local && subject.active",
        ] {
            let tree = host();
            let keys = "action = 'org.example.all'\nresult = 'no'";
            expect(&tree, keys).succeeds();
            tree.rules("95-grant.rules", grant("org.example.all", condition));
            expect(&tree, keys).exits(3);
        }
    }

    #[test]
    fn a_failure_prints_its_explanation() {
        let tree = host_with_lines("\nunix-group:staff org.example.mount* yes\n");
        expect(
            &tree,
            "name = 'No mounts'\naction = 'org.example.mount*'\nsession = 'remote'\nresult = 'no'",
        )
        .exits(3)
        .stdout_has(&format!("FAILED  No mounts  ({FILE}:2, 2 actions)"))
        .stdout_has("org.example.mount gives `yes` to plain, logged in remotely; expected `no`")
        .stdout_has(&format!("> profile line      yes              {LOCAL}:2"))
        .stdout_has("it also fails for org.example.mount-system")
        .stdout_has("0 passed, 1 failed, 0 skipped");
    }

    #[test]
    fn json_gives_each_outcome_with_its_witnesses() {
        let tree = host();
        let more = "\n[[expect]]\naction = 'org.example.mount'\nresult = 'no'\n\
                    [[expect]]\naction = 'org.absent.*'\nresult = 'no'\nif_installed = true";
        tree.write(FILE, file(&format!("{NOBODY_MOUNTS}{more}")));
        let report = tree.privs(&["test", "--format", "json"]).exits(3).json();
        for (index, outcome) in ["passed", "failed", "skipped"].into_iter().enumerate() {
            assert_eq!(report[outcome], 1);
            assert_eq!(report["expectations"][index]["outcome"], outcome);
        }
        let failed = &report["expectations"][1];
        assert_eq!(
            (&failed["file"], &failed["line"]),
            (&FILE.into(), &6.into())
        );
        assert_eq!(failed["witnesses"][0]["session"], "inactive");
        assert_eq!(failed["witnesses"][0]["result"], "auth_admin");
        assert_eq!(failed["witnesses"][0]["steps"][0]["kind"], "default");
    }

    #[test]
    fn each_glob_or_id_that_matches_nothing_fails() {
        let tree = host();
        expect(
            &tree,
            "action = ['org.example.all', 'org.exmple.*']\nresult = 'no'",
        )
        .exits(3)
        .stdout_has("no installed action matches `org.exmple.*`");
        expect(&tree, "action = 'org.example.al'\nresult = 'no'")
            .exits(3)
            .stdout_has("did you mean org.example.all");
    }

    #[test]
    fn if_installed_still_checks_what_is_installed() {
        expect(
            &host(),
            "action = ['org.absent.*', 'org.example.mount']\nresult = 'no'\nif_installed = true",
        )
        .exits(3)
        .stdout_lacks("org.absent.*`");
    }

    #[test]
    fn except_actions_leaves_some_out_but_not_all() {
        let tree = host();
        expect(
            &tree,
            "action = 'org.example.*'\nexcept_actions = '*.mount*'\nresult = 'no'",
        )
        .succeeds()
        .stdout_has("1 action)");
        expect(
            &tree,
            "action = 'org.example.*'\nexcept_actions = 'org.*'\nresult = 'no'",
        )
        .exits(3)
        .stdout_has("leaves nothing");
    }

    #[test]
    fn an_undetermined_answer_fails() {
        let tree = host_granting_if("polkit.spawn(['/bin/vote']) == 'aye'");
        expect(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("is undetermined")
            .stdout_has("/bin/vote");
    }

    #[test]
    fn a_refusal_that_comes_from_a_broken_rule_is_pointed_out() {
        expect(
            &host_granting_if("subject.groups.includes('x')"),
            NOBODY_MOUNTS,
        )
        .succeeds()
        .stdout_has("95-grant.rules:2 threw");
    }

    #[test]
    fn details_reach_the_rules_and_an_unset_one_is_pointed_out() {
        let tree = host_granting_if("action.lookup('drive.removable') == 'true'");
        let with = |details| expect(&tree, &format!("{NOBODY_MOUNTS}\n{details}"));
        with("")
            .succeeds()
            .stdout_has("reads the detail `drive.removable`");
        with("details = { 'drive.removable' = 'false' }")
            .succeeds()
            .stdout_lacks("reads the detail");
        with("details = { 'drive.removable' = 'true' }").exits(3);
        with("[expect.details]\ndrive.removable = true").exits(3);
    }

    #[test]
    fn decided_by_names_the_profile_or_the_rules_by_path_name_or_glob() {
        let tree = host_with_lines("org.example.mount no\n");
        let by = |file| expect(&tree, &format!("{NOBODY_MOUNTS}\ndecided_by = '{file}'"));
        for file in [LOCAL, GENERATED, "polkit-default-privs.local", "*.rules"] {
            by(file).succeeds();
        }
        by("example-1.policy").exits(3);
        by("privs.local").exits(3);
        tree.rules(
            "10-first.rules",
            "polkit.addRule(function () { return 'no'; });",
        );
        by(LOCAL)
            .exits(3)
            .stdout_has("is decided by /etc/polkit-1/rules.d/10-first.rules:1");
    }

    #[test]
    fn the_installed_rules_are_tested_unless_a_candidate_is_named() {
        let tree = host_with_lines("");
        tree.write(LOCAL, "org.example.mount yes\n")
            .write("/tmp/fleet.local", "org.example.all yes\n")
            .write("/etc/polkit-default-privs.loose", "org.example.all yes\n");
        expect(&tree, NOBODY_MOUNTS).succeeds().stdout_has("stale");
        let before = tree.snapshot();
        tree.privs(&["test", "--pending"]).exits(3);
        tree.assert_unchanged(&before);
        tree.remove(LOCAL).privs(&["test", "--pending"]).succeeds();
        tree.privs(&["test", "--profile", "standard loose"])
            .exits(3);
        tree.privs(&["test", "--local", "/tmp/fleet.local"])
            .exits(3)
            .stdout_has("/tmp/fleet.local:1");
    }
}

mod whom {
    use super::*;

    #[test]
    fn everybody_leaves_out_root_alone() {
        let tree = host();
        tree.append("/etc/passwd", "toor:x:0:0::/:/bin/sh\n");
        expect(&tree, NOBODY_MOUNTS).succeeds();
        expect(&tree, &format!("{NOBODY_MOUNTS}\nuser = 'root'")).exits(3);
    }

    #[test]
    fn everybody_covers_whomever_a_profile_line_singles_out() {
        for (identity, witness) in [
            ("unix-user:guest", "to guest,"),
            ("unix-user:future", "to a user named future,"),
            (
                "unix-user:\"o'neil \\\"x\\\"\"",
                "to a user named o'neil \"x\",",
            ),
            ("unix-user:\"müller𝒳\"", "to a user named müller𝒳,"),
            ("unix-user:yes", "to a user named yes,"),
            ("unix-group:netdev", "to netop,"),
            (
                "unix-group:\"domain admins\"",
                "to a user in group domain admins,",
            ),
            ("unix-group:\"grüppe𝒳\"", "to a user in group grüppe𝒳,"),
            ("unix-netgroup:lab", "to a user in netgroup lab,"),
        ] {
            for action in ["org.example.mount", "org.*", "org.example.all"] {
                let tree = host_with_lines(&format!("{identity} {action} yes\n"));
                expect(&tree, NOBODY_MOUNTS).exits(3).stdout_has(witness);
            }
            let tree = host_with_lines(&format!("{identity} org.* inherit:yes:yes\n"));
            expect(&tree, NOBODY_MOUNTS).succeeds();
        }
    }

    #[test]
    fn everybody_covers_whomever_a_rule_singles_out() {
        for condition in [
            "subject.user == 'future'",
            "subject.user == 'Ann Lee'",
            "({ future: true })[subject.user]",
            "'ann,bob'.split(',').indexOf(subject.user) >= 0",
            "/^svc-/.test(subject.user)",
            "/^g.e.t$/.test(subject.user)",
            "subject.uid === 2003",
            "subject.isInGroup('future')",
            "subject.isInGroup(['com', 'puted'].join(''))",
            "subject.isInGroup(subject.user + '-admins')",
            "subject.isInNetGroup('lab')",
            "subject.isInGroup('a') && subject.isInGroup('b') && !subject.isInGroup('c') && subject.isInNetGroup('d')",
            "subject.isInGroup('a') && subject.user == 'future'",
            "subject.user == 'guest' && !subject.isInGroup('staff')",
            "subject.groups.indexOf('future') >= 0",
            "subject.groups.indexOf('a') >= 0 && subject.groups.indexOf('b') >= 0 && subject.user == 'ann'",
        ] {
            expect(&host_granting_if(condition), NOBODY_MOUNTS)
                .exits(3)
                .stdout_has("95-grant.rules:2");
            let near_miss = format!("({condition}) && subject.local");
            expect(&host_granting_if(&near_miss), NOBODY_MOUNTS).succeeds();
        }
    }

    #[test]
    fn a_group_that_only_an_implying_action_asks_about_is_covered() {
        let tree = host();
        tree.rules(
            "95-grant.rules",
            grant("org.example.all", "subject.isInGroup('fu' + 'ture')"),
        );
        expect(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("a user in group future")
            .stdout_has("org.example.all is allowed and implies this action");
    }

    #[test]
    fn a_line_that_uncovers_a_later_rule_for_one_group_is_found() {
        let tree =
            host_with_lines("org.example.mount no\nunix-group:a org.example.mount upstream\n");
        expect(&tree, NOBODY_MOUNTS).succeeds();
        tree.rules(
            "95-grant.rules",
            grant("org.example.mount", "subject.isInGroup('b')"),
        );
        expect(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("a user in group a and in group b");
    }

    #[test]
    fn everybody_covers_whomever_a_pkla_entry_singles_out() {
        let compatibility = "polkit.addRule(function (action, subject) {
            return polkit.spawn(['/usr/bin/pkla-check-authorization', subject.user,
                String(subject.local), String(subject.active), action.id]).trim() || null;
        });";
        for identity in [
            "unix-user:future",
            "unix-user:svc-*",
            "unix-group:fu?ure*",
            "unix-netgroup:lab",
            "*:ops",
        ] {
            let tree = host();
            tree.rules("49-pkla.rules", compatibility);
            expect(&tree, NOBODY_MOUNTS).succeeds();
            tree.write(
                "/etc/polkit-1/localauthority/50-local.d/a.pkla",
                format!("[a]\nIdentity={identity}\nAction=org.example.mount\nResultAny=yes\n"),
            );
            for version in ["0.105", "122"] {
                tree.privs(&["test", "--polkit-version", version])
                    .exits(3)
                    .stdout_has("a.pkla:1");
            }
        }
    }

    #[test]
    fn a_grant_cannot_hide_behind_a_full_trace() {
        let grant = "org.* no\nunix-group:future org.example.mount yes\n";
        let tree = host_with_lines(grant);
        tree.rules(
            "10-noise.rules",
            "polkit.addRule(function () { for (var n = 0; n < 1000; n++) polkit.log('' + n); });",
        );
        expect(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("a user in group future");

        // Nor behind a line for the name under which the groups are tried.
        let tree = host();
        tree.write(FILE, file(NOBODY_MOUNTS))
            .write(LOCAL, format!("{grant}unix-user:\"(anybody)\" org.* no\n"));
        tree.privs(&["apply"]).exits(1);
    }

    #[test]
    fn a_rule_that_asks_the_same_many_times_hides_no_later_question() {
        let tree = host_granting_if("subject.isInGroup('fu' + 'ture')");
        tree.rules("10-loop.rules", "polkit.addRule(function (action, subject) { for (var n = 0; n < 1000; n++) subject.user; });");
        expect(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("a user in group future");
    }

    #[test]
    fn an_edited_rules_file_is_searched_like_any_other() {
        let tree = host_with_lines("");
        tree.append(
            GENERATED,
            grant("org.example.mount", "subject.user == 'future'"),
        );
        expect(&tree, NOBODY_MOUNTS).exits(3);
    }

    #[test]
    fn a_rule_that_counts_many_groups_blocks_nothing() {
        let asking = |groups| {
            let tests: Vec<_> = (0..groups)
                .map(|n| format!("subject.isInGroup('g' + {n})"))
                .collect();
            host_granting_if(&format!("{} > 99", tests.join(" + ")))
        };
        for groups in [4, 20] {
            expect(&asking(groups), NOBODY_MOUNTS).succeeds();
        }
    }

    #[test]
    fn exceptions_leave_out_just_those_users_and_members() {
        let lines = "unix-group:wheel org.example.mount yes\nunix-user:admin org.example.mount yes\nunix-user:backup org.example.mount yes\n";
        let tree = host_with_lines(lines);
        let except = |keys| expect(&tree, &format!("{NOBODY_MOUNTS}\n{keys}"));
        except("except_groups = 'wheel'").exits(3);
        except("except_users = ['backup', 'admin', 'backup-admin']").exits(3);
        except("except_groups = 'wheel'\nexcept_users = 'backup'").succeeds();
        tree.privs(&["set", "unix-group:sudo", "org.example.mount", "yes"])
            .exits(1)
            .stderr_has("a user in group sudo");
    }

    #[test]
    fn user_means_those_accounts_with_their_own_groups() {
        let tree = host_with_lines("unix-group:wheel org.example.mount yes\n");
        let asking = |keys| expect(&tree, &format!("{NOBODY_MOUNTS}\n{keys}"));
        asking("user = ['plain', 'guest']").succeeds();
        asking("user = ['plain', 'admin']").exits(3);
        asking("user = 'plain'\ngroups = ['wheel']").exits(3);
        asking("user = 'plian'")
            .exits(3)
            .stdout_has("there is no user `plian`")
            .stdout_has("did you mean `plain`?");
        asking("user = 'future'\ngroups = []").succeeds();
    }

    #[test]
    fn groups_alone_means_a_new_member_and_each_present_one() {
        let tree = host_with_lines(
            "unix-user:guest org.example.mount yes\nunix-group:ops org.example.mount yes\n",
        );
        let asking = |keys| expect(&tree, &format!("{NOBODY_MOUNTS}\n{keys}"));
        asking("groups = 'wheel'").succeeds();
        asking("groups = 'staff'").exits(3).stdout_has("to guest,");
        asking("groups = ['wheel', 'ops']").exits(3);
        asking("groups = 'whel'")
            .succeeds()
            .stdout_has("this host has no group `whel`");
        tree.privs(&["set", "org.example.all", "no"])
            .succeeds()
            .stderr_has("warning: this host has no group `whel`");
    }

    /// The oracle asks about every user in every set of groups.
    #[test]
    fn on_random_policies_everybody_fails_just_if_somebody_is_allowed() {
        use polkit_default_privs::{Authority, Authorization, Root, Session, Subject};
        const GROUPS: [&str; 4] = ["g0", "g1", "g2", "g3"];
        const USERS: [&str; 3] = ["u0", "u1", "other"];
        let mut outcomes = std::collections::BTreeSet::new();
        for seed in seeds(40) {
            let mut dice = Dice::new(seed);
            let mut lines = "org.example.* no\n".to_owned();
            for _ in 0..4 {
                let identity = match dice.roll(0..=2) {
                    0 => format!("unix-user:{}", dice.pick(&USERS[..2])),
                    _ => format!("unix-group:{}", dice.pick(&GROUPS)),
                };
                let action = dice.pick(&["org.example.mount", "org.example.all", "org.*"]);
                let value = dice.pick(&["no", "no", "upstream", "upstream", "inherit:yes:yes"]);
                lines += &format!("{identity} {action} {value}\n");
            }
            let tree = host_with_lines(&lines);
            let mut term = || {
                let not = dice.pick(&["", "", "!"]);
                match dice.roll(0..=3) {
                    0 => format!("{not}(subject.user == '{}')", dice.pick(&USERS[..2])),
                    _ => format!("{not}subject.isInGroup('{}')", dice.pick(&GROUPS)),
                }
            };
            let condition = [term(), term(), term()].join(" && ");
            let action = dice.pick(&["org.example.mount", "org.example.all"]);
            tree.rules("95-grant.rules", grant(action, &condition));

            let authority = Authority::load(&Root::open(tree.root()).unwrap()).unwrap();
            let is_allowed = |(user, set): (&str, usize)| {
                let groups = (0..4).filter(|n| set >> n & 1 == 1).map(|n| GROUPS[n]);
                let subject = groups.fold(Subject::new(user, Session::Remote), Subject::with_group);
                let decision = authority.check("org.example.mount", &subject).unwrap();
                decision.result() == Some(Authorization::Yes)
            };
            let mut everybody = USERS
                .into_iter()
                .flat_map(|user| (0..16).map(move |set| (user, set)));
            let code = if everybody.any(is_allowed) { 3 } else { 0 };
            let run = expect(&tree, NOBODY_MOUNTS);
            assert_eq!(
                run.code,
                Some(code),
                "seed {seed}\n{lines}{condition}\n{run}"
            );
            outcomes.insert(code);
        }
        assert_eq!(outcomes.len(), 2, "the policies should go both ways");
    }

    #[test]
    #[ignore = "needs root and polkitd"]
    fn polkitd_confirms_a_witness_once_that_user_exists() {
        isolated(|| {
            let tree = host_with_lines("org.example.* no\nunix-group:a org.example.all upstream\n");
            tree.rules(
                "95-grant.rules",
                grant(
                    "org.example.all",
                    "subject.isInGroup('b') && subject.user == 'future'",
                ),
            );
            tree.write(FILE, file(NOBODY_MOUNTS));
            let report = tree.privs(&["test", "--format", "json"]).exits(3).json();
            let witness = &report["expectations"][0]["witnesses"][0];
            let user = witness["user"].as_str().unwrap();
            tree.add_user(user, 3000);
            for (gid, group) in (3001..).zip(witness["groups"].as_array().unwrap()) {
                tree.add_group(group.as_str().unwrap(), gid, &[user]);
            }
            let polkitd = Daemon::polkitd(&tree);
            assert_eq!(polkitd.triple("org.example.mount", user), "yes:yes:yes");
            assert_eq!(polkitd.triple("org.example.mount", "plain"), "no:no:no");
        });
    }
}

mod format {
    use super::*;

    #[test]
    fn each_mistake_is_an_error_with_its_line_and_its_mend() {
        let tree = host();
        for (keys, line, cause, fix) in [
            (
                "usr = 'plain'",
                5,
                "unknown key `usr`",
                "did you mean `user`?",
            ),
            (
                "group = 'wheel'",
                5,
                "unknown key `group`",
                "did you mean `groups`?",
            ),
            (
                "login = 'remote'",
                5,
                "unknown key `login`",
                "did you mean `session`?",
            ),
            (
                "colour = 'red'",
                5,
                "unknown key `colour`",
                "write one of: name, action",
            ),
            (
                "version = 1",
                5,
                "unknown key `version`",
                "above the first [[expect]]",
            ),
            (
                "[[expects]]",
                5,
                "unknown key `expects`",
                "did you mean `expect`?",
            ),
            (
                "session = 'ssh'",
                5,
                "not a kind of login",
                "did you mean `remote`?",
            ),
            (
                "session = []",
                5,
                "nothing would be checked",
                "at least one session",
            ),
            (
                "user = []",
                5,
                "nothing would be checked",
                "at least one user",
            ),
            ("user = ''", 5, "this is empty", "fill it in"),
            ("user = 1000", 5, "found this integer", "double quotes"),
            ("user = '*'", 5, "is not a name", "to mean everybody"),
            ("groups = 'a, b'", 5, "is not a name", "as a list"),
            (
                "groups = 'unix-group:wheel'",
                5,
                "is not a name",
                "write just \"wheel\"",
            ),
            (
                "user = 'a'\nexcept_groups = 'b'",
                6,
                "beside `user`",
                "remove",
            ),
            (
                "groups = 'a'\nexcept_groups = 'a'",
                6,
                "leaves nobody",
                "remove",
            ),
            (
                "at_least = 'no'",
                5,
                "one of `result` and `at_least`",
                "stricter",
            ),
            (
                "if_installed = 'yes'",
                5,
                "neither true nor false",
                "without quotes",
            ),
            ("details = 'a=b'", 5, "details are keys", "details = {"),
            (
                "details = { 'a.b' = '1', a.b = '2' }",
                5,
                "given twice",
                "details = {",
            ),
            ("result = 'yes'", 5, "duplicate key", "each key once"),
            ("user = plain", 5, "not TOML", "key = \"value\""),
            ("user = “plain”", 5, "not TOML", "straight"),
            ("user =\u{a0}'plain'", 5, "not TOML", "no-break space"),
            (
                "[[expect]]\nresult = 'no'",
                5,
                "names no action",
                "action = ",
            ),
            (
                "[[expect]]\naction = 'a'",
                5,
                "one of `result` and `at_least`",
                "result = ",
            ),
            (
                "[[expect]]\naction = []\nresult = 'no'",
                6,
                "nothing would be checked",
                "at least one action",
            ),
            (
                "[[expect]]\naction = 'a'\nresult = 'auth-admin'",
                7,
                "not a result",
                "`auth_admin`",
            ),
            (
                "[[expect]]\naction = 'a'\nat_least = 'yes'",
                7,
                "could never fail",
                "result = \"yes\"",
            ),
        ] {
            expect(
                &tree,
                &format!("action = 'org.example.all'\nresult = 'no'\n{keys}"),
            )
            .exits(1)
            .prints("")
            .stderr_has(&format!("{FILE}:{line}:"))
            .stderr_has(cause)
            .stderr_has(fix);
        }
    }

    #[test]
    fn the_version_and_the_double_brackets_are_required() {
        let tree = host();
        for (head, fix) in [
            ("[[expect]]", "version = 1"),
            ("version = '1'\n[[expect]]", "version = 1"),
            ("version = 0\n[[expect]]", "version = 1"),
            ("version = 3\n[[expect]]", "upgrade"),
            ("version = 1\n[expect]", "double brackets"),
            ("version = 1", "put the line [[expect]] above it"),
        ] {
            tree.write(FILE, format!("{head}\n{NOBODY_MOUNTS}\n"));
            tree.privs(&["test"]).exits(1).stderr_has(fix);
        }
    }

    #[test]
    fn the_faults_of_all_files_are_shown_together() {
        let tree = host();
        tree.write(
            &FILE.replace("site", "other"),
            file("action = 1\nresult = 'nope'"),
        );
        expect(&tree, "acton = 'a'\nresult = 'no'")
            .exits(1)
            .stderr_has("other.toml:3")
            .stderr_has("other.toml:4")
            .stderr_has("site.toml:3")
            .stderr_lacks("names no action");
    }

    #[test]
    fn having_nothing_to_check_is_an_error() {
        let tree = host();
        tree.privs(&["test"]).exits(1).stderr_has("no expectations");
        tree.write(FILE, "version = 1\n").privs(&["test"]).exits(1);
        tree.privs(&["test", "/absent.toml"])
            .exits(1)
            .stderr_has("/absent.toml");
    }

    #[test]
    fn named_files_and_directories_replace_the_installed_ones() {
        let (tree, repository) = (host(), Tree::empty());
        tree.write(FILE, "broken")
            .write("/srv/tests/a.toml", file(NOBODY_MOUNTS));
        repository
            .write("/tests/a.toml", file(NOBODY_MOUNTS))
            .write("/tests/b.toml", file(NOBODY_MOUNTS))
            .write("/tests/README", "words");
        let mut command = tree.command("polkit-privs");
        command.current_dir(repository.root());
        Run::of(command.args(["test", "tests", "tests/a.toml", "/srv/tests"]))
            .succeeds()
            .stdout_has("4 passed");
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let tree = host_with_lines("unix-group:\"büro\" org.example.mount yes\n");
        let text = file(&format!(
            "name = \"\"\"\nIm Büro\"\"\" # café\ngroups = 'büro'\n{NOBODY_MOUNTS}"
        ));
        let clean = tree.write(FILE, &text).privs(&["test"]).exits(3);
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let saved: [Vec<u8>; 7] = [
            windows.clone().into(),
            wide(&windows, u16::to_le_bytes),
            wide(&windows, u16::to_be_bytes),
            wide(&text, u16::to_le_bytes),
            text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
            text.replace('\n', "\r").into(),
            text.trim_end().into(),
        ];
        for bytes in saved {
            tree.write(FILE, bytes)
                .privs(&["test"])
                .exits(3)
                .prints(&clean.stdout);
        }
    }

    #[test]
    fn text_from_a_file_cannot_steer_the_terminal() {
        let tree = host();
        let keys = "name = \"a\\u001b]0;b\\nok\"\naction = \"x\\u001b[2J\"\nresult = 'no'";
        expect(&tree, keys)
            .exits(3)
            .stdout_has("a\\u{1b}]0;b\\nok")
            .stdout_has("x\\u{1b}[2J");
        tree.privs(&["apply"])
            .exits(3)
            .stderr_has("a\\u{1b}]0;b\\nok");
    }

    #[test]
    fn the_example_holds_and_catches_a_remote_mount() {
        let tree = Tree::new();
        let ids = [
            "udisks2.filesystem-mount",
            "login1.inhibit-delay-sleep",
            "systemd1.manage-units",
            "systemd1.manage-unit-files",
            "policykit.exec",
            "login1.reboot-multiple-sessions",
        ];
        tree.declare(&ids.map(|id| {
            let default = if id.starts_with("login1") {
                "yes"
            } else {
                "auth_admin"
            };
            Action::new(&format!("org.freedesktop.{id}"), default)
        }));
        assert_example_holds(&tree);
    }

    #[test]
    #[ignore = "needs the Debian tree"]
    fn the_example_holds_on_debians_packages() {
        assert_example_holds(&Tree::debian());
        assert_example_holds(&Tree::debian_13());
    }

    fn assert_example_holds(tree: &Tree) {
        for profile in ["standard", "restrictive"] {
            tree.privs(&["test", "--profile", profile, EXAMPLE])
                .succeeds()
                .stdout_has("5 passed");
        }
        tree.copy_in(EXAMPLE.as_ref(), FILE).chmod(FILE, 0o644);
        tree.privs(&[
            "set",
            "unix-group:media",
            "org.freedesktop.udisks2.*",
            "yes",
        ])
        .exits(1)
        .stderr_has("Nobody mounts disks over SSH");
    }
}
