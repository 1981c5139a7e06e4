//! `diff --against`, where the rules are the same and what they read is not.

use crate::support::example::MOUNT;
use crate::support::{Action, Run, Tree};

const EXEC: &str = "org.freedesktop.policykit.exec";

/// Compares a tree after `prepare` with one after `prepare` and `change`.
fn diff(prepare: impl Fn(&Tree), change: impl Fn(&Tree)) -> Run {
    let [before, after] = [Tree::example(), Tree::example()];
    prepare(&before);
    prepare(&after);
    change(&after);
    before.privs(&["diff", "--against", after.root().to_str().unwrap()])
}

fn granting(tree: &Tree, test: &str) {
    tree.rules(
        "10-site.rules",
        format!(
            "polkit.addRule(function (action, subject) {{ var unit = action.lookup('unit'); \
             if (action.id == '{MOUNT}' && {test}) return 'yes'; }});"
        ),
    );
}

#[test]
fn a_new_membership_is_undetermined_only_under_a_rule_that_may_read_it() {
    let join = |tree: &Tree| _ = tree.add_group("unit-web", 3100, &["plain"]);
    for (test, code) in [
        ("subject.isInGroup('unit-' + unit)", 4),
        ("polkit.spawn(['/bin/id', subject.user]) == 'x'", 4),
        ("unit && unit.replace('a', 'b') == subject.user", 0),
        ("new Date().getHours() < 8", 0),
    ] {
        diff(|tree| granting(tree, test), join).exits(code);
    }
    let netgroup = |tree: &Tree| _ = tree.add_netgroup("web", &["plain"]);
    diff(
        |tree| granting(tree, "subject.isInNetGroup('n' + unit)"),
        netgroup,
    )
    .exits(4);
    let administrators = |tree: &Tree| {
        let rule =
            "polkit.addAdminRule(function (a) { return ['unix-group:' + a.lookup('unit')]; });";
        tree.rules("00-site.rules", rule);
    };
    diff(administrators, join).exits(4);
}

#[test]
fn a_helper_is_the_same_only_with_the_same_files() {
    for (command, changed, code) in [
        ("'/usr/local/bin/may'", "/usr/local/bin/may", 4),
        ("'may'", "/usr/local/bin/may", 4),
        ("'/bin/sh', '-c', 'may ' + subject.user", "/etc/allowed", 4),
        (
            "'/bin/cat', '/etc/allowed.d/' + subject.user",
            "/etc/allowed.d/plain",
            4,
        ),
        ("'may'", "/etc/unrelated", 0),
    ] {
        let prepare = |tree: &Tree| {
            granting(tree, &format!("polkit.spawn([{command}])"));
            tree.write("/usr/local/bin/may", "#!/bin/sh\ngrep $1 /etc/allowed\n");
        };
        diff(prepare, |tree| _ = tree.write(changed, "plain\n")).exits(code);
    }
}

#[test]
fn a_program_that_pkexec_moves_to_another_action_is_undetermined() {
    let declare = |tree: &Tree, action: Action| {
        let policy = format!("<policyconfig>{}</policyconfig>", action.xml());
        tree.write("/usr/share/polkit-1/actions/tool.policy", policy);
    };
    let tool =
        || Action::new("org.example.tool", "no").annotate(&format!("{EXEC}.path"), "/bin/id");
    let with_pkexec = |tree: &Tree| _ = tree.declare(&[Action::new(EXEC, "auth_admin")]);
    let with_tool = |tree: &Tree| {
        with_pkexec(tree);
        tree.set_polkit("126")
            .write("/usr/bin/id", "")
            .symlink("/bin", "usr/bin");
        declare(tree, tool());
    };
    let changes: [&dyn Fn(&Tree); 3] = [
        &|tree| declare(tree, tool().annotate(&format!("{EXEC}.argv1"), "-u")),
        &|tree| _ = tree.remove("/usr/share/polkit-1/actions/tool.policy"),
        &|tree| _ = tree.set_polkit("127"),
    ];
    for change in changes {
        diff(with_tool, change).exits(4).stdout_has("exec.path");
    }
    diff(with_pkexec, |tree| declare(tree, tool())).exits(4);
    diff(with_tool, |_| {}).succeeds();
}

#[test]
fn a_new_imply_of_an_action_that_is_kept_is_undetermined() {
    for (default, code) in [("auth_admin_keep", 4), ("auth_admin", 0)] {
        let declare = |tree: &Tree, implied: &[&str]| {
            let action = Action::new("org.example.tool", default).implies(implied);
            let policy = format!("<policyconfig>{}</policyconfig>", action.xml());
            tree.write("/usr/share/polkit-1/actions/tool.policy", policy);
        };
        diff(|tree| declare(tree, &[]), |tree| declare(tree, &[MOUNT])).exits(code);
    }
}
