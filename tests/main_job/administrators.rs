//! The `administrators` line, and the second generated file.

use crate::support::example::FORMAT;
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{ADMIN_RULE, GENERATED, LOCAL, Table, Tree};

const LINES: &str = "org.example.* auth_admin
administrators unix-user:guest
Administrators  unix-group:netdev 'unix-user:0'  # the last one wins
";

fn offered(tree: &Tree) -> String {
    let table = Table::of_matrix(tree, &["plain"], &[]).unwrap();
    table.who(FORMAT, "plain").to_owned()
}

fn digests(tree: &Tree) -> [serde_json::Value; 2] {
    let status = tree.privs(&["status", "--format", "json"]).json();
    ["digest", "installed_digest"].map(|key| status[key].clone())
}

#[test]
fn the_file_exists_only_while_there_is_a_line_and_counts_in_state_and_digest() {
    let plain = "org.example.* auth_admin\n";
    let tree = Tree::applied(plain);
    let (rules, before, [digest, _]) = (tree.read(GENERATED), offered(&tree), digests(&tree));
    assert!(!tree.exists(ADMIN_RULE));

    assert_eq!(tree.write(LOCAL, LINES).state(), "stale");
    tree.privs(&["diff"]).exits(3).stdout_has("netdev");
    tree.privs(&["apply", "--dry-run"])
        .stdout_has(&format!("would write {ADMIN_RULE}"));
    let applied = tree.privs(&["apply"]).succeeds();
    assert_eq!(applied.stderr.matches("warning").count(), 1);
    applied.stderr_has("amounts to root for unix-group:netdev and netop");
    assert_eq!([offered(&tree), tree.state()], ["netop,root", "current"]);
    let [wanted, installed] = digests(&tree);
    assert!(wanted == installed && wanted != digest);

    assert_eq!(tree.write(LOCAL, plain).state(), "stale");
    tree.privs(&["apply"])
        .stdout_has(&format!("removed {ADMIN_RULE}"));
    assert_eq!(
        (offered(&tree), digests(&tree)),
        (before, [digest.clone(), digest])
    );
    assert_eq!(tree.read(GENERATED), rules);
}

#[test]
fn an_edited_file_is_reported_and_kept_and_reset_removes_both_files() {
    let tree = Tree::applied(LINES);
    let edited = tree.read(ADMIN_RULE).replace("null", "[]");
    assert_eq!(tree.write(ADMIN_RULE, &edited).state(), "edited");
    assert!(digests(&tree)[1].is_null());
    tree.privs(&["apply"])
        .succeeds()
        .stderr_has("had been edited");
    assert_eq!(tree.read(&format!("{ADMIN_RULE}.bak")), edited);
    tree.privs(&["reset"]).succeeds();
    assert!(!tree.exists(ADMIN_RULE) && !tree.exists(GENERATED));
    tree.write(ADMIN_RULE, "// mine\n")
        .refuses(&["reset"])
        .stderr_has(ADMIN_RULE);
}

#[test]
fn a_list_without_a_login_and_an_earlier_admin_rule_get_warnings() {
    let tree = Tree::example();
    tree.append("/etc/passwd", "robot:x:900:900::/:/usr/sbin/nologin\n")
        .rules(
            "10-mine.rules",
            "polkit.addAdminRule(function () { return ['unix-user:guest']; });",
        )
        .write(LOCAL, "administrators unix-group:whele unix-user:robot\n");
    for command in ["apply", "status"] {
        tree.privs(&[command])
            .succeeds()
            .stderr_has(&format!("{LOCAL}:1"))
            .stderr_has("no group `whele`")
            .stderr_has("nobody who can log in")
            .stderr_has("10-mine.rules:1 answers first");
    }
}

#[test]
fn lint_finds_no_fault_in_a_sound_line() {
    let lint = |lines| Tree::applied(lines).privs(&["lint"]).stdout;
    assert_eq!(lint(LINES), lint("org.example.* auth_admin\n"));
}

#[test]
fn a_line_for_an_action_named_administrators_keeps_its_meaning() {
    let tree = Tree::applied("administrators no\n");
    assert!(tree.read(GENERATED).contains("'administrators': ['no'") && !tree.exists(ADMIN_RULE));
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_offers_the_named_administrators_until_the_line_is_gone() {
    isolated(|| {
        let tree = Tree::applied(LINES);
        tree.add_user("o'br\u{ed}en", 3000)
            .add_group("domain admins", 3001, &["backup-admin"])
            .add_netgroup("night", &["guest"]);
        let polkitd = Daemon::polkitd(&tree);
        let who = || polkitd.ask(FORMAT, "plain", Session::Active).who;
        assert_eq!(who(), "netop,root");
        for (line, names) in [
            (
                "administrators unix-user:\"o'br\u{ed}en\" unix-group:\"domain admins\" unix-netgroup:night",
                "backup-admin,guest,o'br\u{ed}en",
            ),
            ("", "admin,backup-admin"),
        ] {
            tree.write(LOCAL, format!("org.example.* auth_admin\n{line}\n"));
            polkitd.reloading(|| tree.privs(&["apply"]).succeeds());
            assert_eq!(who(), names);
        }
    });
}
