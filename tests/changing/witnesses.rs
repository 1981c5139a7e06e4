//! Changes that no account of the host shows yet, and whether polkitd confirms what `diff` says.

use serde_json::Value;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{LOCAL, Tree};

/// A file before and after, and the condition of a looser change. An empty file is none.
struct Case(&'static str, String, String, &'static str);

const RULES: &str = "/etc/polkit-1/rules.d/10-site.rules";

fn rule(test: &str, result: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{ /* the site's own */\n\
         if (action.id == '{FORMAT}' && ({test})) return '{result}';\n}});\n"
    )
}

fn cases() -> Vec<Case> {
    let grant = |test, condition| Case(RULES, String::new(), rule(test, "yes"), condition);
    let [allow, deny] =
        ["ops {} yes", "temps {} no"].map(|it| format!("unix-group:{}\n", it.replace("{}", MOUNT)));
    let admins =
        |list| format!("polkit.addAdminRule(function (action, subject) {{ return [{list}]; }});");
    vec![
        grant(
            "action.lookup('program') === '/bin/bash'",
            "everyone, when program is /bin/bash",
        ),
        grant(
            "/^lab[0-9]+$/.test(subject.user)",
            "users whose name matches /^lab[0-9]+$/",
        ),
        grant(
            "['a', 'b'].every(subject.isInGroup, subject)",
            "members of both a and b",
        ),
        grant(
            "subject.groups.some(function (g) { return g.indexOf('adm-') == 0; })",
            "members of a group whose name starts with adm-",
        ),
        grant(
            "action.lookup('unit') == 'backup@' + subject.user",
            "everyone, when unit is \"backup@\" + the user's name",
        ),
        Case(
            RULES,
            rule("action.lookup('bus') == 'usb'", "no"),
            String::new(),
            "everyone, when bus is usb",
        ),
        Case(
            RULES,
            rule("/^a-/.test(action.lookup('unit'))", "yes"),
            rule("/a-/.test(action.lookup('unit'))", "yes"),
            "everyone, when unit matches /a-/ and does not match /^a-/",
        ),
        Case(
            RULES,
            String::new(),
            admins("'unix-group:wheel', 'unix-group:helpdesk'"),
            "everyone",
        ),
        Case(
            RULES,
            String::new(),
            admins("'unix-user:' + subject.user"),
            "everyone",
        ),
        Case(
            LOCAL,
            allow.clone() + &deny,
            deny + &allow,
            "members of both ops and temps",
        ),
    ]
}

/// The two hosts, and the first change with the case's condition.
fn compare(Case(path, before, after, condition): &Case) -> ([Tree; 2], Value) {
    let trees = [before, after].map(|text| {
        let tree = Tree::example();
        tree.write(path, text).privs(&["apply"]).succeeds();
        tree
    });
    let against = trees[1].root().to_str().unwrap();
    let diff = trees[0]
        .privs(&["diff", "--against", against, "--format", "json"])
        .exits(3)
        .json();
    assert_eq!(diff["undetermined"], serde_json::json!([]), "{after}");
    let change = diff["changes"][0].clone();
    assert_eq!(
        [&change["direction"], &change["condition"]],
        ["looser", condition],
        "{after}"
    );
    (trees, change)
}

#[test]
fn each_change_is_found_and_put_in_words() {
    for case in cases() {
        let (_, change) = compare(&case);
        assert_eq!(change["witness"]["action"], change["action"]);
    }
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_confirms_each_witness() {
    isolated(|| {
        for case in cases() {
            let (trees, change) = compare(&case);
            let witness = &change["witness"];
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            let user = witness["user"].as_str().unwrap_or("newcomer");
            let session = [Session::Remote, Session::Inactive, Session::Active]
                .into_iter()
                .find(|it| witness["session"] == it.name());
            let details: Vec<_> = witness["details"]
                .as_object()
                .unwrap()
                .iter()
                .map(|(key, value)| (key.as_str(), value.as_str().unwrap()))
                .collect();
            let [before, after] = trees.map(|tree| {
                tree.add_user(user, 7000);
                for (gid, group) in (7100..).zip(witness["groups"].as_array().unwrap()) {
                    tree.add_group(&text(group), gid, &[user]);
                }
                Daemon::polkitd(&tree).ask_with(
                    &text(&witness["action"]),
                    user,
                    session.unwrap(),
                    &details,
                )
            });
            match change["before"] == change["after"] {
                true => assert!(
                    after.who.contains(user) && !before.who.contains(user),
                    "{change}"
                ),
                false => assert_eq!(
                    [&change["before"], &change["after"]],
                    [&before.result, &after.result],
                    "{change}"
                ),
            }
        }
    });
}
