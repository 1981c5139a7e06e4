//! Version 2 of the format, in which what is left open means all of it, beside version 1.

use serde_json::json;

use crate::support::polkitd::{Daemon, isolated};
use crate::support::{Action, Run, Tree};
use crate::test_command::{
    FILE, NOBODY_MOUNTS, expect as expect_1, grant, host, host_granting_if, host_with_lines,
};

const WOULD_FAIL: &str = "would fail with version = 2";

fn save<'a>(tree: &'a Tree, keys: &str) -> &'a Tree {
    tree.write(FILE, format!("version = 2\n[[expect]]\n{keys}\n"))
}

fn expect(tree: &Tree, keys: &str) -> Run {
    save(tree, keys).privs(&["test"])
}

fn nobody_mounts(tree: &Tree, keys: &str) -> Run {
    expect(tree, &format!("{NOBODY_MOUNTS}\n{keys}"))
}

#[test]
fn what_version_1_leaves_out_fails_in_version_2_and_is_a_warning_in_version_1() {
    for (condition, keys, witness) in [
        (
            "action.lookup('program') == '/bin/bash'",
            "",
            "(program=/bin/bash)",
        ),
        ("/^app-.*/.test(action.lookup('unit'))", "", "(unit=app-"),
        (
            "action.lookup('a') == '1' && action.lookup('b') == '2'",
            "details = { a = 1 }",
            "(a=1, b=2)",
        ),
        (
            "action.lookup('unit') == 'job@' + subject.user",
            "",
            "unit=job@",
        ),
        (
            "subject.system_unit == 'a.service'",
            "",
            "(system_unit=a.service)",
        ),
        ("subject.session == 'c7'", "", "(session=c7)"),
        ("!subject.session", "", "(no session id)"),
        ("subject.uid === 5000", "", "with uid 5000"),
        ("/^lab[0-9]+$/.test(subject.user)", "", "a user named lab"),
        (
            "subject.groups.some(function (g) { return /^lab[0-9]+$/.test(g); })",
            "",
            "in group lab",
        ),
        (
            "subject.isInGroup('ops')",
            "groups = 'staff'",
            "in group ops",
        ),
        (
            "subject.isInGroup('ops')",
            "user = 'plain'",
            "plain, if in group ops",
        ),
        (
            "subject.user == 'future'",
            "groups = 'staff'",
            "future, if in group staff",
        ),
    ] {
        let tree = host_granting_if(condition);
        nobody_mounts(&tree, keys)
            .exits(3)
            .stdout_has(witness)
            .stdout_has("95-grant.rules:2");
        expect_1(&tree, &format!("{NOBODY_MOUNTS}\n{keys}"))
            .succeeds()
            .stdout_has(WOULD_FAIL)
            .stdout_has(witness);
        let near_miss = host_granting_if(&format!("subject.local && {condition}"));
        nobody_mounts(&near_miss, keys).succeeds();
        expect_1(&near_miss, NOBODY_MOUNTS)
            .succeeds()
            .stdout_lacks(WOULD_FAIL);
    }
}

#[test]
fn any_seat_counts_and_root_does_not() {
    let keys = "action = 'org.example.mount'\nsession = 'inactive'\nat_least = 'auth_admin'";
    let tree = host_granting_if("subject.seat == 'seat1'");
    expect(&tree, keys).exits(3).stdout_has("(seat=seat1)");
    expect_1(&tree, keys).succeeds().stdout_has(WOULD_FAIL);
    let tree = host_granting_if("subject.user == 'root' || subject.uid === 0");
    expect(&tree, keys).succeeds();
    nobody_mounts(&tree, "user = 'root'").exits(3);
    expect(&tree, "action = '*'\nuser = 'root'\nresult = 'yes'").succeeds();
}

#[test]
fn the_guard_refuses_a_narrow_grant_in_version_2_and_warns_of_it_in_version_1() {
    let tree = host_with_lines("");
    let set = ["set", "org.example.mount", "device=/dev/sdb1", "yes"];
    nobody_mounts(&tree, "").succeeds();
    tree.privs(&set).exits(1).stderr_has("device=/dev/sdb1");
    expect_1(&tree, NOBODY_MOUNTS).succeeds();
    tree.privs(&set).succeeds().stderr_has(WOULD_FAIL);
}

#[test]
fn a_denial_has_to_hold_for_members_of_two_groups() {
    let (grant, denial) = (
        "unix-group:ops org.example.mount yes\n",
        "unix-group:staff org.example.* no\n",
    );
    nobody_mounts(
        &host_with_lines(&[grant, denial].concat()),
        "groups = 'staff'",
    )
    .succeeds();
    let swapped = host_with_lines(&[denial, grant].concat());
    nobody_mounts(&swapped, "groups = 'staff'").exits(3);
    nobody_mounts(&swapped, "groups = 'staff'\nexcept_groups = 'ops'").succeeds();
    nobody_mounts(&swapped, "user = 'plain'\nexcept_groups = 'ops'").succeeds();
    nobody_mounts(&swapped, "user = 'plain'\nexcept_groups = 'staff'")
        .succeeds()
        .stdout_has("is not checked");
}

#[test]
fn except_details_leaves_out_just_what_it_names() {
    let tree = host_with_lines(
        "org.example.mount unit=web-*.service verb=start,stop yes\n\
         org.example.mount drive.removable=true yes\n",
    );
    let removable = "{ drive.removable = true }";
    for (exception, code) in [
        ("{ unit = 'web-*.service', verb = ['start', 'stop'] }", 0),
        ("{ unit = ['web-*', 'other'] }", 0),
        ("{ verb = '*' }", 0),
        ("{ unit = 'web-*.service', verb = 'start' }", 3),
        ("{ unit = 'web-a*' }", 3),
        ("{ unit = 'web-\\*.service' }", 3),
        ("{ unit = 'web-*', other = '*' }", 3),
    ] {
        nobody_mounts(
            &tree,
            &format!("except_details = [{exception}, {removable}]"),
        )
        .exits(code);
    }
    nobody_mounts(&tree, &format!("except_details = {removable}"))
        .exits(3)
        .stdout_has("unit=web-");
    nobody_mounts(&tree, "[[expect.except_details]]\nverb = '*'\n[[expect.except_details]]\n'drive.removable' = 'true'")
        .succeeds();
    nobody_mounts(&tree, "details = { a = 'b' }\nexcept_details = { a = '*' }")
        .exits(3)
        .stdout_has("leaves nothing");
}

#[test]
fn administrators_says_who_at_most_may_authenticate() {
    let keys = "action = 'org.example.mount*'\nadministrators = 'unix-group:wheel'";
    for (body, extra) in [
        ("return ['unix-group:wheel', 'unix-user:0'];", None),
        ("return null;", None),
        (
            "if (subject.isInGroup('wheel')) return ['unix-user:' + subject.user];",
            None,
        ),
        ("if (!subject.local) return ['unix-group:staff'];", None),
        (
            "return ['unix-group:wheel', 'unix-group:future'];",
            Some("lets unix-group:future"),
        ),
        ("return ['unix-user:admin'];", Some("lets unix-user:admin")),
        (
            "if (action.lookup('a') == 'b') return ['unix-group:staff'];",
            Some("(a=b)"),
        ),
        (
            "if (subject.isInGroup('ops')) return ['unix-user:' + subject.user];",
            Some("in group ops"),
        ),
        (
            "return polkit.spawn(['/bin/admins']).split(',');",
            Some("/bin/admins"),
        ),
    ] {
        let tree = host();
        let rule = format!("polkit.addAdminRule(function (action, subject) {{ {body} }});");
        let run = expect(tree.rules("00-admins.rules", rule), keys);
        match extra {
            Some(extra) => run
                .exits(3)
                .stdout_has(extra)
                .stdout_has("00-admins.rules:1"),
            None => run.succeeds(),
        };
    }
}

#[test]
fn undetermined_fails_with_the_line_and_the_reason_where_version_1_asks_the_evaluator() {
    let tree = host_granting_if("subject.isInGroup('ops') && new Date().getFullYear() < 2000");
    nobody_mounts(&tree, "")
        .exits(3)
        .stdout_has("is undetermined: /etc/polkit-1/rules.d/95-grant.rules:2: it depends on");
    let report = tree.privs(&["test", "--format=json"]).json();
    let reason = &report["expectations"][0]["undetermined"][0];
    assert_eq!(
        (&reason["action"], &reason["line"]),
        (&json!("org.example.mount"), &json!(2))
    );
    tree.privs(&["apply"])
        .exits(3)
        .stderr_has("95-grant.rules:2");
    tree.remove(crate::support::GENERATED);
    nobody_mounts(&tree, "except_groups = 'ops'").succeeds();
    expect_1(&tree, NOBODY_MOUNTS)
        .succeeds()
        .stdout_has(WOULD_FAIL);
    for who in [
        "subject.isInGroup('ops')",
        "subject.user == 'future'",
        "subject.uid === 2003",
    ] {
        let tree = host_granting_if(&format!("new Date().getFullYear() > 2000 && {who}"));
        expect_1(&tree, NOBODY_MOUNTS)
            .exits(3)
            .stdout_has("gives `yes`");
    }
}

#[test]
fn a_helper_that_is_run_settles_version_1_but_not_version_2() {
    for (program, code) in [("/bin/true", 0), ("/bin/echo", 3)] {
        let tree = host_granting_if(&format!("polkit.spawn(['{program}']) != ''"));
        expect_1(&tree, NOBODY_MOUNTS).exits(3);
        tree.privs(&["test", "--allow-spawn"]).exits(code);
        save(&tree, NOBODY_MOUNTS)
            .privs(&["test", "--allow-spawn"])
            .exits(3)
            .stdout_has("95-grant.rules:2");
    }
}

#[test]
fn a_line_for_an_alias_lets_no_expectation_pass() {
    let tree = host_with_lines("org.example.mount yes\nunix-group:alias org.example.mount no\n");
    tree.append("/etc/group", "real:x:4000:\nalias:x:4000:\n");
    let keys = format!("{NOBODY_MOUNTS}\ngroups = 'alias'");
    for run in [expect(&tree, &keys), expect_1(&tree, &keys)] {
        run.exits(3)
            .stdout_has("in group real")
            .stdout_has("only as `real`");
    }
}

#[test]
fn pkla_files_whose_order_decides_let_no_expectation_pass() {
    let tree = host();
    for (file, result) in [("a", "yes"), ("b", "no")] {
        tree.write(
            &format!("/etc/polkit-1/localauthority/50-local.d/{file}.pkla"),
            format!("[a]\nIdentity=unix-group:ops\nAction=org.example.mount\nResultAny={result}\n"),
        );
    }
    save(&tree, NOBODY_MOUNTS)
        .privs(&["test", "--polkit-version=0.105"])
        .exits(3)
        .stdout_has("inode order");
}

#[test]
fn in_version_1_a_built_in_profile_decides_where_it_leaves_the_default() {
    const CLOCK: &str = "org.freedesktop.timedate1.set-time";
    let tree = Tree::new();
    tree.declare(&[Action::new(CLOCK, "auth_admin_keep")]);
    let keys = format!(
        "action = '{CLOCK}'\nat_least = 'auth_admin_keep'\ndecided_by = '90-default-privs.rules'"
    );
    expect_1(&tree, &keys).exits(3);
    tree.privs(&["apply"]).succeeds().stderr_has(WOULD_FAIL);
    expect(&tree, &keys).exits(3);
    tree.rules(
        "95-site.rules",
        "polkit.addRule(function () { return 'no'; });",
    );
    expect_1(&tree, &keys).exits(3).stdout_has("95-site.rules");
}

#[test]
fn each_mistake_in_the_new_keys_is_an_error() {
    let tree = host();
    for (keys, cause) in [
        ("except_details = {}", "names no detail"),
        ("except_details = 'unit=a'", "a table of details"),
        ("except_details = { unit = [] }", "a table of details"),
        ("except_details = { unit = [['a']] }", "a table of details"),
        ("administrators = ['wheel']", "not an identity"),
        ("administrators = 'unix-group:*'", "not an identity"),
        ("admins = []", "did you mean `administrators`?"),
    ] {
        nobody_mounts(&tree, keys)
            .exits(1)
            .stderr_has(&format!("{FILE}:6:"))
            .stderr_has(cause);
    }
    for keys in ["except_details = { a = 'b' }", "administrators = []"] {
        expect_1(&tree, &format!("{NOBODY_MOUNTS}\n{keys}"))
            .exits(1)
            .stderr_has("write version = 2");
    }
}

#[test]
fn a_long_file_is_read_whole_with_the_right_lines() {
    let tree = Tree::new();
    tree.declare(&[Action::new("a.b", "no")]);
    let name = format!("name = '''\n[[expect]]\n{}'''", "x".repeat(20_000));
    let table =
        format!("[[expect]]\n{name}\naction = 'a.b'\nresult = 'no'\n[expect.details]\na = 1\n");
    let text = format!("version = 2\n{}", table.repeat(20));
    tree.write(FILE, &text)
        .privs(&["test"])
        .succeeds()
        .stdout_has("20 passed")
        .stdout_has(&format!("{FILE}:154,"));
    tree.write(FILE, text + "[[expect]]\nacton = 1\n")
        .privs(&["test"])
        .exits(1)
        .stderr_has(&format!("{FILE}:163:"));
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_a_witness_that_only_version_2_finds() {
    isolated(|| {
        let tree = host();
        let condition = "subject.isInGroup('ops') && /^lab[0-9]+$/.test(subject.user)";
        tree.rules("95-grant.rules", grant("org.example.all", condition));
        save(&tree, &format!("{NOBODY_MOUNTS}\ngroups = 'lab'"));
        let report = tree.privs(&["test", "--format=json"]).exits(3).json();
        let witness = &report["expectations"][0]["witnesses"][0];
        let user = witness["user"].as_str().unwrap();
        tree.add_user(user, 3000);
        for (gid, group) in (3001..).zip(witness["groups"].as_array().unwrap()) {
            tree.add_group(group.as_str().unwrap(), gid, &[user]);
        }
        assert_eq!(
            Daemon::polkitd(&tree).triple("org.example.mount", user),
            "yes:yes:yes"
        );
    });
}
