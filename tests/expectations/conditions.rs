//! `details` and `except_details` get the checks that a line's conditions get.

use crate::support::{Action, Run, Tree};
use crate::test_command::FILE;

const UNITS: &str = "org.freedesktop.systemd1.manage-units";

fn host() -> Tree {
    let (tree, unit) = (Tree::new(), "/usr/lib/systemd/system/web.service");
    tree.declare(&[Action::new(UNITS, "no")]).write(unit, "");
    tree.symlink("/etc/systemd/system/www.service", unit);
    tree
}

fn expect(tree: &Tree, version: u8, keys: &str) -> Run {
    let text =
        format!("version = {version}\n[[expect]]\naction = '{UNITS}'\nresult = 'no'\n{keys}\n");
    tree.write(FILE, text).privs(&["test"])
}

#[test]
fn details_that_no_request_has_fail_with_the_fix() {
    let tree = host();
    for (details, fix) in [
        ("unit = 'web'", "`web.service`"),
        ("unit = 'www.service'", "`web.service`"),
        ("unit = 'web*'", "exact values"),
        ("unit = 'web*.service'", "exact values"),
        ("verb = 'relaod'", "`reload`"),
        ("units = 'web.service'", "`unit`"),
    ] {
        for version in [1, 2] {
            let keys = format!("details = {{ {details} }}");
            expect(&tree, version, &keys).exits(3).stdout_has(fix);
        }
    }
    tree.refuses(&["set", UNITS, "verb=reload", "auth_admin"])
        .stderr_has("no real request");
    let sound = "details = { unit = 'web.service', verb = 'reload' }";
    expect(&tree, 2, sound).succeeds().stdout_lacks("details");
}

#[test]
fn a_command_line_of_another_program_fails() {
    const EXEC: &str = "org.freedesktop.policykit.exec";
    let tree = Tree::new();
    tree.declare(&[Action::new(EXEC, "no")]).set_polkit("126");
    for (command, code) in [("/usr/bin/who -a", 3), ("/usr/bin/id -u", 0)] {
        let details = format!("program = '/usr/bin/id', command_line = '{command}'");
        let keys = format!("action = '{EXEC}'\nresult = 'no'\ndetails = {{ {details} }}");
        tree.write(FILE, format!("version = 2\n[[expect]]\n{keys}\n"));
        tree.privs(&["test"]).exits(code);
    }
}

#[test]
fn a_doubtful_value_and_a_useless_or_wide_exception_get_a_warning() {
    for (keys, warning) in [
        (
            "details = { unit = 'wbe.service' }",
            "did you mean `web.service`",
        ),
        ("except_details = [{ unit = 'web' }]", "can never match"),
        (
            "except_details = [{ unit = '*web*' }]",
            "any text around it",
        ),
    ] {
        expect(&host(), 2, keys).succeeds().stdout_has(warning);
    }
}
