//! `polkit.spawn`, which runs nothing unless it is allowed to.

use std::os::unix::fs::MetadataExt;

use crate::check::check;
use crate::rule;
use crate::support::Tree;
use crate::support::example::{FORMAT, MOUNT};

const SUBJECT: &str = "--user plain --session remote";

/// A host whose rule for [`FORMAT`] has a helper create a file in the second tree.
fn host() -> (Tree, Tree) {
    let (tree, marks) = (Tree::example(), Tree::empty());
    let mark = marks.chmod("/", 0o777).path("ran");
    let body = format!(
        "if (action.id != '{FORMAT}') return null;\n\
         try {{ polkit.spawn(['/bin/touch', '{}']); return 'yes'; }} catch (error) {{ return 'no'; }}",
        mark.display()
    );
    tree.rules("10-helper.rules", rule(&body));
    (tree, marks)
}

#[test]
fn by_default_the_answer_is_undetermined_even_if_the_rule_catches() {
    let (tree, marks) = host();
    check(&tree, FORMAT, SUBJECT)
        .exits(4)
        .prints("undetermined\n")
        .stderr_has("/bin/touch")
        .stderr_has("10-helper.rules:3");
    check(&tree, MOUNT, SUBJECT).exits(3);
    tree.privs(&["explain", FORMAT, "--user", "plain"])
        .exits(4)
        .stdout_has("/bin/touch");
    tree.privs(&["matrix"]).exits(4).stdout_has("undetermined");
    tree.privs(&["set", MOUNT, "no"]).succeeds();
    assert!(!marks.exists("ran"));
}

#[test]
fn allow_spawn_runs_it_but_never_as_root() {
    let (tree, marks) = host();
    check(&tree, FORMAT, &format!("{SUBJECT} --allow-spawn")).succeeds();
    assert_ne!(marks.path("ran").metadata().unwrap().uid(), 0);
}

#[test]
fn a_helper_asked_for_while_loading_leaves_every_answer_open() {
    let tree = Tree::example();
    tree.rules(
        "10-load.rules",
        "try { polkit.spawn(['/bin/true']); polkit.addRule(function () { return 'yes'; }); } catch (e) {}",
    );
    check(&tree, MOUNT, SUBJECT).exits(4);
}

#[test]
fn an_answer_that_rests_on_a_made_up_pid_is_undetermined() {
    let tree = Tree::example();
    let body = "polkit.spawn(['/bin/test', '-e', '/proc/' + subject.pid]); return 'yes';";
    tree.rules("10-helper.rules", rule(body));
    check(&tree, FORMAT, &format!("{SUBJECT} --allow-spawn"))
        .exits(4)
        .stderr_has("/proc/<pid>")
        .stderr_has("--pid");
}
