//! Rules that never end, or never stop allocating.

use crate::check::check;
use crate::rule;
use crate::support::example::{FORMAT, MOUNT};
use crate::support::{Action, PEOPLE, Table, Tree};

#[test]
fn an_endless_rule_is_stopped_and_named_and_spoils_only_its_own_cells() {
    let tree = Tree::applied("");
    let ids: Vec<_> = (0..40).map(|n| format!("org.example.loop.n{n}")).collect();
    let actions: Vec<_> = ids.iter().map(|id| Action::new(id, "yes")).collect();
    let body = "if (action.id.indexOf('.loop.') > 0 && subject.user != 'netop') for (;;) {}";
    tree.declare(&actions).rules("10-loop.rules", rule(body));
    // At 15 seconds each, these 480 cells would take two hours.
    let run = tree.privs(&["matrix", "--format", "tsv"]).succeeds();
    assert_eq!(run.stderr.matches("10-loop.rules:1").count(), 1, "{run}");
    for row in run.stdout.lines().filter(|row| row.contains(".loop.")) {
        assert_eq!(row.contains("\tyes\t"), row.contains("netop"), "{row}");
    }
    run.stderr_has("15 seconds")
        .stdout_has(&format!("{MOUNT}\tplain\tactive\tyes"));
}

#[test]
fn a_memory_hungry_rule_is_stopped_and_named() {
    let tree = Tree::applied("");
    let body = format!("for (var s = 'x'; action.id == '{FORMAT}'; ) s += s;");
    tree.rules("10-hungry.rules", rule(&body));
    check(&tree, FORMAT, "--user plain --session active")
        .prints("no\n")
        .stderr_has("10-hungry.rules:1")
        .stderr_has("MiB of memory");
    let table = Table::of_matrix(&tree, &PEOPLE, &[]).unwrap();
    assert_eq!(table.triple(FORMAT, "guest"), "no");
    assert_eq!(table.triple(MOUNT, "guest"), "no:auth_admin:yes");
}

#[test]
fn endless_recursion_is_an_exception_and_no_crash() {
    let tree = Tree::applied("");
    tree.rules(
        "10-deep.rules",
        rule("(function f() { [0].forEach(f); })();"),
    );
    check(&tree, FORMAT, "--user plain --session active")
        .prints("no\n")
        .stderr_has("RangeError");
}
