//! `import-pkla`: the printed lines decide as the `.pkla` files did, or the difference is named.

use crate::support::pkla::{COMPATIBILITY_RULE, entry};
use crate::support::polkitd::{Daemon, isolated};
use crate::support::{Action, GENERATED, LOCAL, PEOPLE, Run, Tree};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const ETC: &str = "/etc/polkit-1/localauthority";
const VAR: &str = "/var/lib/polkit-1/localauthority";
const FILE: &str = "/etc/polkit-1/localauthority/50-local.d/site.pkla";
const ACTIONS: [&str; 4] = ["org.a.one", "org.a.two", "org.b.one", "org.b.two"];

/// A host with no profile.
fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&ACTIONS.map(|id| Action::new(id, "auth_admin_keep")));
    tree.select_profiles("local");
    tree
}

/// A host whose one file has these entries.
fn host_with(entries: &[(&str, &str, &str)]) -> Tree {
    let tree = host();
    for (number, (identities, actions, results)) in entries.iter().enumerate() {
        tree.append(
            FILE,
            entry(&format!("entry {number}"), identities, actions, results),
        );
    }
    tree
}

/// The lines without comments and alignment.
fn lines(run: &Run) -> Vec<String> {
    let lines = run
        .stdout
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

/// Imports, and holds that the installed lines give the matrix that the entries gave.
#[track_caller]
fn import_alike(tree: &Tree) -> Run {
    let matrix = || tree.privs(&["matrix", "--format", "tsv"]).succeeds().stdout;
    let rule = "polkit.addRule(function (action, subject) {
        return polkit.spawn(['pkla-check-authorization', subject.user, '' + subject.local,
                             '' + subject.active, action.id]).trim();
    });";
    tree.write(COMPATIBILITY_RULE, rule);
    let before = matrix();
    tree.remove(COMPATIBILITY_RULE);
    let run = tree.privs(&["import-pkla"]);
    tree.write(LOCAL, &run.stdout);
    tree.privs(&["apply"]).succeeds();
    assert_eq!(matrix(), before, "{run}");
    tree.remove(LOCAL).remove(GENERATED);
    run
}

#[test]
fn staff_with_exceptions_become_a_group_line_and_user_lines() {
    let tree = host_with(&[
        ("unix-group:staff", "org.a.*", "no:no:yes"),
        (
            "unix-user:guest;unix-user:homer",
            "org.a.*",
            "no:no:auth_admin",
        ),
    ]);
    import_alike(&tree).succeeds().prints(&format!(
        "# Imported from .pkla files. Keep the order: the last matching line wins.\n\n\
         # entry 0 ({FILE}:1)\n\
         unix-group:staff org.a.*  no:no:yes\n\n\
         # entry 1 ({FILE}:7)\n\
         unix-user:guest org.a.*  no:no:auth_admin\n\
         unix-user:homer org.a.*  no:no:auth_admin\n"
    ));
}

#[test]
fn defaults_come_before_groups_and_groups_before_users() {
    let tree = host_with(&[
        ("unix-user:guest;unix-netgroup:night", "org.a.one", "no"),
        ("unix-group:staff", "org.a.one", "::yes"),
        ("default", "org.a.one", "auth_self"),
    ]);
    tree.add_netgroup("night", &["netop"]);
    assert_eq!(
        lines(&import_alike(&tree).succeeds()),
        [
            "org.a.one auth_self",
            "unix-group:staff org.a.one inherit:inherit:yes",
            "unix-user:guest org.a.one no",
            "unix-netgroup:night org.a.one no",
        ]
    );
}

#[test]
fn all_users_beat_a_later_group() {
    let tree = host_with(&[
        ("unix-user:*", "org.a.one", "no"),
        ("unix-group:sudo", "org.a.one", "yes"),
    ]);
    let run = import_alike(&tree).succeeds();
    assert_eq!(
        lines(&run),
        ["unix-group:sudo org.a.one yes", "org.a.one no"]
    );
}

#[test]
fn of_two_groups_the_one_listed_first_wins_and_that_is_pointed_out() {
    let tree = host_with(&[
        ("unix-group:sudo", "org.a.one", "no"),
        ("unix-group:wheel", "org.a.*", "yes"),
    ]);
    let run = import_alike(&tree)
        .succeeds()
        .stderr_has("unix-group:sudo wins over unix-group:wheel");
    assert_eq!(
        lines(&run),
        [
            "unix-group:wheel org.a.* yes",
            "unix-group:sudo org.a.one no"
        ]
    );
}

#[test]
fn a_users_own_group_wins_without_a_line_for_the_user() {
    let tree = host_with(&[
        ("unix-group:guest", "org.a.one", "no"),
        ("unix-group:staff", "org.a.one", "yes"),
    ]);
    import_alike(&tree).succeeds().stdout_lacks("unix-user:");
}

#[test]
fn a_primary_group_that_turns_the_order_gets_a_line_for_the_user() {
    let tree = host_with(&[
        ("unix-group:sudo", "org.a.one", "yes"),
        ("unix-group:wheel", "org.a.one", "no"),
    ]);
    tree.write(
        "/etc/passwd",
        tree.read("/etc/passwd").replace("2005:2005", "2005:2100"),
    );
    let run = import_alike(&tree)
        .exits(3)
        .stderr_has("lines that name them");
    assert_eq!(
        lines(&run).last().unwrap(),
        "unix-user:backup-admin org.a.one no"
    );
}

#[test]
fn among_many_users_each_one_that_differs_gets_a_line() {
    let tree = host_with(&[
        ("unix-group:*", "org.a.one", "yes"),
        ("unix-group:staff", "org.a.one", "no"),
    ]);
    for uid in 3000..3120 {
        let gid = if uid % 60 == 0 { 2103 } else { 2001 };
        tree.append("/etc/passwd", format!("u{uid}:x:{uid}:{gid}::/:/bin/sh\n"));
    }
    let run = import_alike(&tree).exits(3).stderr_has("125 users");
    assert_eq!(
        lines(&run),
        [
            "unix-group:staff org.a.one no",
            "org.a.one yes",
            "unix-user:u3000 org.a.one no",
            "unix-user:u3060 org.a.one no"
        ]
        .map(str::to_owned)[..]
    );
}

#[test]
fn a_later_entry_of_the_directory_takes_back_results_that_it_leaves_unset() {
    let tree = host_with(&[
        ("unix-group:staff", "org.a.one", "yes"),
        ("unix-group:staff", "org.a.*", "::no"),
    ]);
    let run = import_alike(&tree)
        .succeeds()
        .stderr_has("replaces all its results");
    assert_eq!(lines(&run), ["unix-group:staff org.a.* inherit:inherit:no"]);
}

#[test]
fn a_later_directory_leaves_them_standing() {
    let tree = host_with(&[("unix-group:staff", "org.a.one", "::no")]);
    tree.write(
        &format!("{VAR}/50-local.d/z.pkla"),
        entry("z", "unix-group:staff", "org.a.one", "yes"),
    );
    assert_eq!(
        lines(&import_alike(&tree).succeeds()),
        [
            "unix-group:staff org.a.one yes",
            "unix-group:staff org.a.one inherit:inherit:no"
        ]
    );
}

#[test]
fn what_is_taken_back_in_part_falls_to_the_entries_below() {
    let tree = host_with(&[
        ("default", "org.*", "no::"),
        ("unix-group:staff", "org.a.*", "yes"),
        ("unix-group:staff", "org.a.one", "::auth_self"),
    ]);
    assert_eq!(
        lines(&import_alike(&tree).succeeds()),
        [
            "org.* no:inherit:inherit",
            "unix-group:staff org.a.* yes",
            "unix-group:staff org.a.one upstream:upstream:inherit",
            "unix-group:staff org.a.one no:inherit:inherit",
            "unix-group:staff org.a.one inherit:inherit:auth_self",
        ]
    );
}

#[test]
fn an_upstream_that_would_set_the_profile_aside_is_named() {
    let tree = host_with(&[
        ("default", "org.a.*", "no"),
        ("default", "org.a.one", "::yes"),
    ]);
    tree.write(LOCAL, "org.a.one no\n");
    tree.privs(&["import-pkla"])
        .exits(3)
        .stderr_has("also sets aside `org.a.one no`");
}

#[test]
fn globs_that_profiles_lack_are_spelt_out_and_named() {
    let tree = host_with(&[("unix-user:*admin", "org.?.one", "yes")]);
    let run = import_alike(&tree)
        .exits(3)
        .stderr_has("`unix-user:*admin`")
        .stderr_has("`org.?.one`")
        .stdout_has("# Not carried over");
    assert_eq!(
        lines(&run),
        [
            "unix-user:admin org.a.one yes",
            "unix-user:admin org.b.one yes",
            "unix-user:backup-admin org.a.one yes",
            "unix-user:backup-admin org.b.one yes"
        ]
    );
}

#[test]
fn return_values_are_named_and_administrators_become_a_line() {
    let tree = host_with(&[("unix-group:staff", "org.a.one", "yes")]);
    tree.append(FILE, "ReturnValue=a=b\n").write(
        &format!("{ETC}.conf.d/60.conf"),
        "[Configuration]\nAdminIdentities=unix-group:netdev;unix-user:plain\n",
    );
    let run = tree
        .privs(&["import-pkla"])
        .exits(3)
        .stderr_has("ReturnValue")
        .stdout_has("60.conf:2");
    assert_eq!(
        lines(&run),
        [
            "unix-group:staff org.a.one yes",
            "administrators unix-group:netdev unix-user:plain"
        ]
    );
}

#[test]
fn an_entry_that_never_worked_is_named_and_not_brought_to_life() {
    let tree = host();
    tree.write(
        FILE,
        "[a]\nIdentity=unix-user:*\nAction=*\nResultsAny=yes\n",
    )
    .write(
        &format!("{ETC}/top.pkla"),
        entry("top", "default", "*", "yes"),
    );
    for paths in [&[][..], &[ETC]] {
        let run = tree.privs(&[&["import-pkla"], paths].concat()).exits(3);
        let run = run
            .stderr_has("site.pkla:4")
            .stderr_has("did you mean `ResultAny`?")
            .stderr_has("top.pkla");
        assert_eq!(lines(&run), [""; 0]);
    }
}

#[test]
fn a_rule_that_would_answer_first_is_named() {
    let tree = host_with(&[("unix-group:staff", "org.a.one", "no")]);
    let rule = "polkit.addRule(function (action, subject) { if (subject.user == 'guest') return 'yes'; });";
    tree.rules("10-first.rules", rule);
    tree.privs(&["import-pkla"])
        .succeeds()
        .stderr_has("10-first.rules:1");
    tree.remove("/etc/polkit-1/rules.d/10-first.rules")
        .rules("60-between.rules", rule);
    tree.privs(&["import-pkla"])
        .exits(3)
        .stderr_has("60-between.rules:1 answers before the profiles do: guest");
}

#[test]
fn a_rule_that_would_answer_first_for_a_group_that_does_not_exist_yet_is_named() {
    let tree = host_with(&[("default", "org.a.one", "no")]);
    let rule = "polkit.addRule(function (action, subject) { if (subject.isInGroup('lab')) return 'yes'; });";
    tree.rules("60-between.rules", rule)
        .privs(&["import-pkla"])
        .exits(3)
        .stderr_has("60-between.rules:1 answers before the profiles do: a member of group lab");
}

#[test]
fn a_difference_for_users_who_do_not_exist_yet_is_put_in_words() {
    let tree = host_with(&[
        ("unix-group:*", "org.a.one", "yes"),
        ("unix-group:lab", "org.a.one", "no"),
    ]);
    import_alike(&tree).exits(3).stdout_has(
        "the lines give `yes` where the files gave `no`, to everyone but members of a group whose name is not lab",
    );
    let tree = host_with(&[("unix-user:lab*", "org.a.one", "no")]);
    import_alike(&tree).exits(3).stderr_has(
        "on org.a.one, the lines give no result where the files gave `no`, to users whose name matches lab*",
    );
}

#[test]
fn a_difference_that_takes_another_order_of_groups_is_a_note() {
    let tree = host_with(&[
        ("unix-group:ops", "org.a.one", "no"),
        ("unix-group:oncall", "org.a.one", "yes"),
    ]);
    import_alike(&tree)
        .succeeds()
        .stderr_has("to members of both oncall and ops, when ")
        .stderr_has("among the user's groups");
}

#[test]
fn names_and_titles_stay_text() {
    let tree = host();
    tree.add_group("domain \"x\" users", 3000, &["guest"]);
    let identities = "unix-group:domain \"x\" users;unix-user:AD\\\\jo;unix-user:a\\n* yes";
    tree.write(
        &format!("{ETC}/50.d/a\n* yes\n.pkla"),
        entry("a\u{2028}* yes", identities, "org.a.one;a\\nb", "no"),
    );
    assert_eq!(
        lines(&import_alike(&tree).exits(3)),
        [
            r#"unix-group:"domain \"x\" users" org.a.one no"#,
            r#"unix-user:"AD\\jo" org.a.one no"#
        ]
    );
}

#[test]
fn named_paths_are_read_in_polkits_order_and_nothing_else_is() {
    let tree = host_with(&[("default", "org.b.one", "no")]);
    let elsewhere = Tree::empty();
    let paths = [
        format!("{ETC}/10.d/a.pkla"),
        format!("{VAR}/10.d/b.pkla"),
        format!("{ETC}/05.d/c.pkla"),
    ];
    for (path, result) in paths.iter().zip(["no", "yes", "auth_self"]) {
        elsewhere.write(path, entry("e", "default", "org.a.one", result));
    }
    let real = |path: &str| elsewhere.path(path).display().to_string();
    let wanted = ["org.a.one auth_self", "org.a.one yes", "org.a.one no"];
    let [a, b, c] = paths.map(|path| real(&path));
    assert_eq!(
        lines(&tree.privs(&["import-pkla", &a, &b, &c, &a]).succeeds()),
        wanted
    );
    assert_eq!(
        lines(
            &tree
                .privs(&["import-pkla", &real("/etc/polkit-1"), &real(VAR)])
                .succeeds()
        ),
        wanted
    );
    assert_eq!(
        lines(&tree.privs(&["import-pkla", FILE]).succeeds()),
        ["org.b.one no"]
    );
}

#[test]
fn a_directory_that_only_root_may_enter_is_imported() {
    let tree = host_with(&[("default", "org.a.one", "no")]);
    let run = tree.chmod(ETC, 0o700).privs(&["import-pkla"]).succeeds();
    assert_eq!(lines(&run), ["org.a.one no"]);
}

#[test]
fn a_missing_path_is_an_error() {
    host()
        .privs(&["import-pkla", "missing.pkla"])
        .exits(1)
        .prints("")
        .stderr_has("missing.pkla");
}

#[test]
fn a_host_without_entries_prints_nothing_and_says_so() {
    host()
        .privs(&["import-pkla"])
        .succeeds()
        .prints("")
        .stderr_has("no .pkla entries");
}

#[test]
fn nothing_is_written() {
    let tree = host_with(&[("default", "*", "no")]);
    let before = tree.snapshot();
    tree.privs(&["import-pkla"]).succeeds();
    tree.assert_unchanged(&before);
}

fn random_entry() -> impl Strategy<Value = (String, String)> {
    let list = |items: &'static [&'static str]| {
        prop::sample::subsequence(items, 1..3).prop_map(|items| items.join(";"))
    };
    let file = prop::sample::select(vec![
        format!("{VAR}/10.d/a.pkla"),
        format!("{ETC}/10.d/a.pkla"),
        format!("{ETC}/10.d/b.pkla"),
    ]);
    let identities = list(&[
        "default",
        "*",
        "unix-user:*",
        "unix-group:*",
        "unix-group:sudo",
        "unix-group:wheel",
        "unix-group:staff",
        "unix-group:guest",
        "unix-group:s*",
        "unix-user:guest",
        "unix-user:admin",
        "unix-netgroup:night",
    ]);
    let actions = list(&[
        "*",
        "org.a.*",
        "*.one",
        "org.?.two",
        "org.a.one",
        "org.b.two",
    ]);
    let results = prop::array::uniform3(prop::sample::select(
        &["", "", "no", "yes", "auth_self"][..],
    ));
    (file, identities, actions, results, any::<u32>()).prop_map(
        |(file, identities, actions, results, name)| {
            (
                file,
                entry(&name.to_string(), &identities, &actions, &results.join(":")),
            )
        },
    )
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn random_entries_import_to_the_same_decisions(entries in prop::collection::vec(random_entry(), 1..7)) {
        let tree = host();
        tree.add_netgroup("night", &["guest", "admin"]);
        for (file, entry) in entries {
            tree.append(&file, entry);
        }
        let run = import_alike(&tree);
        // Lines for single users are a last resort, which is always owned up to.
        prop_assert!(run.code == Some(3) || run.code == Some(0) && !run.stdout.contains("# Users for whom"), "{run}");
    }
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn debians_files_import_to_the_same_decisions_in_polkitd() {
    isolated(|| {
        let tree = Tree::debian();
        // Each package has a rules file with the same grants, which would hide a missing line.
        tree.remove("/usr/share/polkit-1/rules.d")
            .mkdir("/usr/share/polkit-1/rules.d")
            .select_profiles("local");
        let run = tree.privs(&["import-pkla"]).succeeds();
        let lines = lines(&run);
        let mut actions: Vec<_> = lines
            .iter()
            .filter_map(|line| line.rsplit(' ').nth(1))
            .collect();
        actions.sort_unstable();
        actions.dedup();
        let answers = || {
            let polkitd = Daemon::polkitd(&tree);
            let users = || PEOPLE.into_iter().chain(["geoclue"]);
            let cells = actions
                .iter()
                .flat_map(|action| users().map(move |user| (action, user)));
            cells
                .map(|(action, user)| (action, user, polkitd.triple(action, user)))
                .collect::<Vec<_>>()
        };
        let upstream = answers();
        tree.install_pkla();
        let before = answers();
        tree.remove(COMPATIBILITY_RULE).write(LOCAL, &run.stdout);
        tree.privs(&["apply"]).succeeds();
        assert_ne!(before, upstream);
        assert_eq!(answers(), before);
    });
}

#[test]
#[ignore = "needs the Debian tree"]
fn debians_files_import_whole_beside_its_rules() {
    let tree = Tree::debian();
    tree.select_profiles("local");
    import_alike(&tree).succeeds().stderr_has("6 entries");
}
