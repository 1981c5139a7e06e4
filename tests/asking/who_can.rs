//! `who-can`: every condition under which an action needs no administrator.

use serde_json::{Value, json};

use crate::rule;
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, LOCAL, Run, Tree, policy};

const RUN: &str = "org.example.run";
const MANAGE: &str = "org.example.manage";
const EXEC: &str = "org.freedesktop.policykit.exec";
const UNITS: &str = "org.freedesktop.systemd1.manage-units";

/// Every action needs an administrator, `wheel`, but for the lines of `local`.
fn host(local: &str) -> Tree {
    let tree = Tree::new();
    let action = |id| Action::new(id, "auth_admin");
    tree.declare(&[
        action(RUN),
        action(MANAGE).implies(&[RUN]),
        action(EXEC),
        action(UNITS),
    ]);
    tree.rules(
        "50-default.rules",
        admin_rule("return ['unix-group:wheel'];"),
    );
    tree.append("/etc/passwd", "www:x:33:33::/:/usr/sbin/nologin\n")
        .add_group("www", 33, &[]);
    tree.select_profiles("local").write(LOCAL, local);
    tree.privs(&["apply"]).succeeds();
    tree
}

fn admin_rule(body: &str) -> String {
    rule(body).replace("addRule", "addAdminRule")
}

fn who_can(tree: &Tree, args: &[&str]) -> Run {
    tree.privs(&[&["who-can"], args].concat())
}

fn answer(tree: &Tree, args: &[&str]) -> Value {
    who_can(tree, &[args, &["--format", "json"]].concat())
        .succeeds()
        .json()
}

/// "RESULT CONDITION: ACCOUNTS" for each grant.
fn grants(answer: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let words = |grant: &Value| {
        let accounts = Vec::from_iter(grant["accounts"].as_array().unwrap().iter().map(text));
        format!(
            "{} {}: {}",
            text(&grant["result"]),
            text(&grant["condition"]),
            accounts.join(" ")
        )
    };
    answer["grants"]
        .as_array()
        .unwrap()
        .iter()
        .map(words)
        .collect()
}

#[test]
fn each_grant_has_its_condition_its_line_and_todays_accounts() {
    let tree = host(&format!(
        "unix-user:plain {RUN} inherit:inherit:auth_self\nunix-user:guest {RUN} no\n\
         unix-user:www {RUN} unit=web.service yes\nunix-group:future {MANAGE} yes\n"
    ));
    who_can(&tree, &["org.example.*"])
        .succeeds()
        .prints(&format!(
            "{MANAGE}  Do {MANAGE}
  yes  for members of future (any login)
    {LOCAL}:4; today: no account

{RUN}  Do {RUN}
  auth_self  for user plain, if not in future (active)
    {LOCAL}:1; today: plain
  yes  for user www, when unit is web.service (any login)
    {LOCAL}:3; today: www
  yes  for members of future (any login)
    {LOCAL}:4; implied by {MANAGE}; today: no account
"
        ));
}

#[test]
fn json_has_the_documented_keys() {
    let tree = host(&format!("unix-group:netdev {RUN} key=1 no:no:yes\n"));
    let witness = json!({
        "action": RUN, "user": null, "groups": ["netdev"], "netgroups": [],
        "details": { "key": "1" }, "session": "active",
    });
    let grant = json!({
        "action": RUN, "result": "yes", "condition": "members of netdev, when key is 1",
        "sessions": ["active"], "source": { "file": LOCAL, "line": 1 }, "implied_by": null,
        "admin_rule": null, "accounts": ["netop"], "account_count": 1, "witness": witness,
    });
    assert_eq!(
        answer(&tree, &[RUN, EXEC]),
        json!({ "grants": [grant], "undetermined": [], "nobody": [EXEC] })
    );
}

#[test]
fn an_admin_rule_that_names_the_asker_is_a_grant() {
    for named in ["'unix-user:' + subject.user", "'unix-group:netdev'"] {
        let tree = host("");
        let body = format!("if (subject.isInGroup('netdev')) return [{named}];");
        let found = answer(tree.rules("10-own.rules", admin_rule(&body)), &[MANAGE]);
        assert_eq!(grants(&found), ["auth_admin members of netdev: netop"]);
        assert_eq!(found["grants"][0]["admin_rule"]["line"], 2);
    }
}

#[test]
fn nobody_is_said_only_where_it_is_proved() {
    let tree = host("");
    who_can(&tree, &[RUN])
        .succeeds()
        .stdout_has("Nobody without an administrator: 1 action");
    let spawning = "if (subject.isInGroup('lab')) return polkit.spawn(['/bin/gate'])";
    for source in [
        rule(spawning),
        admin_rule(&format!("{spawning}.split(' ');")),
    ] {
        tree.rules("10-gate.rules", source);
        for args in [&[RUN][..], &["--become-root"]] {
            who_can(&tree, args)
                .exits(4)
                .stdout_has("10-gate.rules:2: ")
                .stdout_lacks("Nobody");
        }
    }
    let found = who_can(&tree, &[RUN, "--format", "json"]).exits(4).json();
    assert_eq!(
        (&found["nobody"], &found["undetermined"][0]["line"]),
        (&json!([]), &json!(2))
    );
}

#[test]
fn become_root_takes_the_grants_that_amount_to_root_and_names_the_administrators() {
    let tree = host(&format!(
        "{RUN} yes\nunix-user:www {EXEC} program=/usr/bin/bash yes\n\
         unix-group:staff {UNITS} unit=web.service verb=restart yes\n"
    ));
    tree.append("/etc/passwd", "first:x:3000:2100::/:/bin/sh\n");
    let found = answer(&tree, &["--become-root"]);
    assert_eq!(
        grants(&found),
        ["yes user www, when program is /usr/bin/bash: www"]
    );
    assert_eq!(found["grants"][0]["witness"]["details"]["user"], "root");
    let administrators = &found["administrators"][0];
    assert_eq!(administrators["identities"], json!(["unix-group:wheel"]));
    assert_eq!(administrators["actions"], json!([EXEC, UNITS]));
    let run = who_can(&tree, &["--become-root", "--polkit-version", "126"]).succeeds();
    run.stdout_has("root: it starts a shell")
        .stdout_has("50-default.rules:2; today: admin, backup-admin and first");
    who_can(&host(""), &["--become-root"])
        .succeeds()
        .stdout_has("Nobody but an administrator");
}

#[test]
fn what_is_not_assessed_is_listed_by_line_or_by_a_packages_file_and_is_never_nobody() {
    const ZONE: &str = "org.freedesktop.timedate1.set-timezone";
    let tree = host(&format!(
        "unix-user:www org.example.* yes\nunix-user:www {ZONE} yes\n\
         unix-group:staff {EXEC} program=/opt/tool command_line=/opt/tool yes\n"
    ));
    let open = ["org.other.a", "org.other.b"].map(|id| Action::new(id, "yes"));
    tree.write("/usr/share/polkit-1/actions/other.policy", policy(&open));
    tree.write(
        "/usr/share/polkit-1/actions/zone.policy",
        policy(&[Action::new(ZONE, "no")]),
    );
    let found = answer(&tree, &["--become-root"]);
    assert_eq!(found["grants"], json!([]));
    let unassessed = found["not_assessed"].as_array().unwrap();
    let ids = Vec::from_iter(unassessed.iter().map(|it| it["action"].as_str().unwrap()));
    assert_eq!(ids, [MANAGE, RUN, EXEC, "org.other.a", "org.other.b"]);
    assert_eq!(unassessed[2]["source"]["line"], 3);
    assert_eq!(found["nobody"], json!([UNITS]));

    let text = who_can(&tree, &["--become-root"]).succeeds().stdout;
    let page = tree
        .privs(&["matrix", "--format", "html"])
        .succeeds()
        .stdout;
    for told in [&text, page.split("<section").nth(1).unwrap()] {
        let (before, after) = told.split_once("Not assessed").unwrap();
        assert!(
            !before.contains("Nobody") && !after.contains(ZONE),
            "{told}"
        );
        for part in [&format!("{LOCAL}:1"), &format!("{LOCAL}:3"), "other.policy"] {
            assert_eq!(after.matches(part).count(), 1, "{part} in {told}");
        }
    }
}

#[test]
fn an_undetermined_grant_that_is_not_assessed_is_told_and_changes_no_exit_code() {
    let tree = host("");
    let gate = format!("if (action.id == '{RUN}') return polkit.spawn(['/bin/gate']);");
    tree.rules("10-gate.rules", rule(&gate));
    who_can(&tree, &["--become-root"])
        .succeeds()
        .stdout_has("10-gate.rules:2: ")
        .stdout_lacks("Nobody");
    let found = answer(&tree, &["--become-root"]);
    assert_eq!(found["not_assessed_undetermined"][0]["action"], RUN);
}

#[test]
fn many_group_lines_each_keep_a_short_condition_and_are_listed_once() {
    let line = |number| format!("unix-group:g{number} org.freedesktop.* yes\n");
    let tree = host(&String::from_iter((0..40).map(line)));
    let found = grants(&answer(&tree, &[EXEC]));
    assert_eq!(
        found,
        Vec::from_iter((0..40).map(|it| format!("yes members of g{it}: ")))
    );
    let [merged, each] =
        [&[][..], &["--verbose"]].map(|args| who_can(&tree, args).succeeds().stdout);
    let times = |text: &str| text.matches("for members of g17 ").count();
    assert_eq!([times(&merged), times(&each)], [1, 2]);
    assert!(merged.contains(EXEC) && merged.contains(UNITS), "{merged}");
}

#[test]
fn the_grants_of_many_actions_are_merged_and_root_comes_first() {
    let tree = host(&format!(
        "org.example.many.* yes\nunix-user:www {EXEC} yes\n"
    ));
    let ids = Vec::from_iter((0..30).map(|n| format!("org.example.many.act{n}")));
    tree.declare(&Vec::from_iter(ids.iter().map(|id| Action::new(id, "no"))));
    let run = who_can(&tree, &[]).succeeds().stdout_has(&format!(
        "30 of org.example.many.*\n  yes  for everyone (any login)\n    {LOCAL}:1; today: all 6 accounts\n"
    ));
    let lines = Vec::from_iter(run.stdout.lines());
    assert!(
        lines[0].starts_with(EXEC) && lines[3].starts_with("    root: it "),
        "{lines:#?}"
    );
    assert!(lines.len() < 20, "{lines:#?}");
}

#[test]
fn a_group_that_a_later_line_refuses_is_left_out() {
    let tree = host(&format!(
        "{MANAGE} yes\nunix-group:staff {MANAGE} no\nunix-group:guest {MANAGE} yes\n"
    ));
    assert_eq!(
        grants(&answer(&tree, &[MANAGE])),
        [
            "yes everyone but members of staff: admin netop backup-admin www",
            "yes members of guest: guest"
        ]
    );
}

#[test]
fn many_accounts_are_counted_unless_all_are_asked_for() {
    let tree = host(&format!("unix-group:staff {MANAGE} yes\n"));
    let account = |uid| format!("u{uid}:x:{uid}:{}::/:/bin/sh\n", 2102 + uid % 2);
    tree.append("/etc/passwd", String::from_iter((3000..3400).map(account)));
    who_can(&tree, &[MANAGE])
        .succeeds()
        .stdout_has("plain, guest, u3001, u3003, u3005, u3007, u3009 and 195 more");
    for (args, named) in [(&[MANAGE][..], 100), (&[MANAGE, "--all-accounts"], 202)] {
        let grant = &answer(&tree, args)["grants"][0];
        assert_eq!(grant["accounts"].as_array().unwrap().len(), named);
        assert_eq!(grant["account_count"], 202);
    }
}

#[test]
fn a_glob_that_matches_nothing_is_an_error() {
    who_can(&host(""), &["org.exmaple.*"])
        .exits(1)
        .prints("")
        .stderr_has("no registered action");
}

#[test]
fn the_report_starts_with_who_can_become_root_and_keeps_text_as_text() {
    let tree = host("");
    let test = "subject.user == 'www' && action.lookup('note') == '<img src=x>'";
    tree.rules("10-<b>.rules", rule(&format!("if ({test}) return 'yes';")));
    let page = tree
        .privs(&["matrix", "--format", "html"])
        .succeeds()
        .stdout;
    let first = page.split("<section").nth(1).unwrap();
    for part in [
        "Who can become root",
        "user www, when note is",
        "&lt;img src=x&gt;",
        "10-&lt;b&gt;.rules:2",
        "unix-group:wheel",
    ] {
        assert!(first.contains(part), "no {part} in {first}");
    }
    assert!(!page.contains("<img"));
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_the_witnesses() {
    isolated(|| {
        let tree = host(&format!(
            "unix-group:ops {MANAGE} no:no:yes\nunix-user:www {EXEC} program=/usr/bin/bash yes\n"
        ));
        let test = "/^lab[0-9]+$/.test(subject.user) && subject.isInGroup('oncall')";
        tree.rules(
            "10-lab.rules",
            rule(&format!(
                "if (action.id == '{UNITS}' && {test}) return 'auth_self';"
            )),
        );
        let own = format!(
            "if (action.id == '{RUN}' && subject.isInGroup('own')) return ['unix-user:' + subject.user];"
        );
        tree.rules("11-own.rules", admin_rule(&own));
        let answers = [answer(&tree, &[]), answer(&tree, &["--become-root"])];
        let found = Vec::from_iter(
            answers
                .iter()
                .flat_map(|it| it["grants"].as_array().unwrap()),
        );
        assert!(found.len() >= 7, "{answers:#?}");
        let accounts = ["/etc/passwd", "/etc/group"].map(|path| (path, tree.read(path)));
        for grant in found {
            let witness = &grant["witness"];
            let user = witness["user"].as_str().unwrap_or("newcomer");
            for (path, content) in &accounts {
                tree.write(path, content);
            }
            if user != "www" {
                tree.add_user(user, 3000);
                for (group, gid) in witness["groups"].as_array().unwrap().iter().zip(3001..) {
                    tree.add_group(group.as_str().unwrap(), gid, &[user]);
                }
            }
            let session = Session::ALL
                .into_iter()
                .find(|it| witness["session"] == it.name());
            let details = witness["details"].as_object().unwrap().iter();
            let details =
                Vec::from_iter(details.map(|(key, it)| (key.as_str(), it.as_str().unwrap())));
            let action = witness["action"].as_str().unwrap();
            let given = Daemon::polkitd(&tree).ask_with(action, user, session.unwrap(), &details);
            match grant["result"].as_str().unwrap() {
                "yes" => assert_eq!(given.result, "yes", "{grant:#}"),
                _ => assert_eq!(
                    (&*given.result, &*given.who),
                    ("auth_self", user),
                    "{grant:#}"
                ),
            }
        }
    });
}
