//! Releases and builds of polkit that differ from Debian 12's.

use crate::support::pkla::entry;
use crate::support::{Action, Run, Tree, policy};

const ACTION: &str = "org.example.run";
const SITE: &str = "/etc/polkit-1/localauthority/50-local.d";

fn host(version: &str) -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new(ACTION, "auth_admin")])
        .set_polkit(version);
    tree
}

fn check(tree: &Tree, action: &str) -> Run {
    tree.privs(&["check", action, "--user=plain", "--session=active"])
}

pub fn diff(old: &Tree, new: &Tree) -> Run {
    old.privs(&["diff", "--against", new.root().to_str().unwrap()])
}

#[test]
#[ignore = "needs the Debian 13 tree"]
fn debian_13_is_detected_as_polkit_126() {
    let explain = ["explain", "org.freedesktop.login1.reboot", "--user=plain"];
    let run = Tree::debian_13().privs(&[&explain[..], &["--format=json"]].concat());
    assert_eq!(run.succeeds().json()["polkit_version"], "126");
}

#[test]
fn a_release_after_the_newest_known_one_gets_a_note() {
    let note = "polkit 129 is newer than 128";
    check(&host("128"), ACTION).stderr_is_empty();
    let tree = host("129");
    check(&tree, ACTION).prints("auth_admin\n").stderr_has(note);
    tree.privs(&["matrix"]).succeeds().stderr_has(note);
    tree.privs(&["status"]).stderr_has(note);
    tree.privs(&["explain", ACTION, "--user=plain"])
        .stdout_has(note);
}

#[test]
fn suses_polkit_123_reads_actions_from_etc_last() {
    let with_actions = |tree: Tree| {
        let both = [ACTION, "org.example.site"].map(|id| Action::new(id, "yes"));
        tree.write("/etc/polkit-1/actions/example-1.policy", policy(&both));
        tree.declare(&[Action::new("org.example.kept", "no")]);
        tree.write("/etc/polkit-1/actions/example-2.policy", policy(&[]));
        tree
    };
    let suse = "ID=\"opensuse-leap\"\nID_LIKE=\"suse opensuse\"\n";
    let [by_daemon, by_name, unpatched, other] = [(); 4].map(|()| with_actions(host("123")));
    by_daemon.set_polkitd_strings(&["/usr/share/polkit-1/actions", "/etc/polkit-1/actions"]);
    by_name.write("/etc/os-release", suse);
    unpatched
        .write("/etc/os-release", suse)
        .set_polkitd_strings(&["/usr/share/polkit-1/actions"]);
    for tree in [by_daemon, by_name] {
        check(&tree, "org.example.site").prints("yes\n");
        check(&tree, ACTION).prints("yes\n").stderr_lacks("inode");
        // Unlike in 126, a file does not hide another of its name.
        check(&tree, "org.example.kept").prints("no\n");
        tree.privs(&["lint"]).stdout_lacks("policy-ignored");
    }
    for tree in [unpatched, other] {
        check(&tree, "org.example.site").stderr_has("not registered");
    }
}

#[test]
fn an_xml_version_that_only_an_older_expat_accepts_gets_a_warning() {
    let tree = host("126");
    let text = "<?xml version='1.'?><policyconfig><action id='odd'/></policyconfig>";
    tree.write("/etc/polkit-1/actions/odd.policy", text);
    check(&tree, "odd").prints("no\n").stderr_has("expat 2.9");
}

#[test]
fn an_unsupported_host_is_named_as_such() {
    for (path, content, message) in [
        ("/etc/os-release", "ID=nixos\n", "NixOS is not supported"),
        ("/etc/NIXOS", "", "NixOS is not supported"),
        ("/lib/ld-musl-x86_64.so.1", "", "musl are not supported"),
    ] {
        let tree = Tree::new();
        tree.write(path, content);
        check(&tree, ACTION).exits(1).stderr_has(message);
        for command in ["actions", "matrix", "diff"] {
            tree.privs(&[command]).exits(1).stderr_has(message);
        }
    }
}

#[test]
fn on_0_105_files_of_one_directory_that_disagree_leave_the_answer_open() {
    let staff = |results| entry("staff", "unix-group:staff", ACTION, results);
    let answer = |version, files: &[(&str, String)]| {
        let tree = host(version);
        for (name, text) in files {
            tree.write(&format!("{SITE}/{name}.pkla"), text);
        }
        (check(&tree, ACTION), tree)
    };
    let (run, tree) = answer("0.105", &[("a", staff("yes")), ("b", staff("no"))]);
    run.exits(4).prints("undetermined\n").stderr_has("inode");
    tree.privs(&["explain", ACTION, "--user=plain"])
        .exits(4)
        .stdout_has("inode order")
        .stdout_has("a.pkla:1")
        .stdout_has("b.pkla:1");
    tree.privs(&["import-pkla"])
        .exits(3)
        .stderr_has("inode order");
    let one_file = host("0.105");
    one_file.write(&format!("{SITE}/b.pkla"), staff("no"));
    diff(&one_file, &tree).exits(4).stdout_has("inode order");
    diff(&tree, &tree).succeeds();
    tree.privs(&["check", ACTION, "--user=admin", "--session=active"])
        .prints("auth_admin\n");

    // Beside any other file, even the entries of one file may be read backwards.
    let two = (
        "a",
        entry("one", "unix-group:staff", ACTION, "yes") + &staff("no"),
    );
    answer("0.105", std::slice::from_ref(&two)).0.prints("no\n");
    answer("0.105", &[two, ("b", String::new())]).0.exits(4);

    // An entry that leaves the field unset hides the other, if it is read last.
    let unset = ("b", staff("no::"));
    answer("0.105", &[("a", staff("yes")), unset.clone()])
        .0
        .exits(4);
    let user = ("c", entry("user", "unix-user:plain", ACTION, "auth_self"));
    let later = ("../90-mandatory.d/a", staff("no"));
    for (files, result) in [
        (vec![("a", staff("no")), ("b", staff("no"))], "no"),
        (vec![("a", staff("auth_admin")), unset], "auth_admin"),
        (
            vec![("a", staff("yes")), ("b", staff("no")), user],
            "auth_self",
        ),
        (vec![("a", staff("yes")), ("b", staff("no")), later], "no"),
    ] {
        answer("0.105", &files).0.prints(&format!("{result}\n"));
    }
}

#[test]
fn a_comment_after_an_identity_is_reported() {
    for identity in [
        "unix-group:netdev  # checked",
        "unix-group:netdev; # checked",
    ] {
        let tree = host("0.105");
        tree.write(
            &format!("{SITE}/a.pkla"),
            entry("a", identity, ACTION, "yes"),
        );
        let help = "a comment needs a line of its own";
        tree.privs(&["import-pkla"]).exits(3).stderr_has(help);
        tree.privs(&["lint"]).stdout_has(help);
    }
}
