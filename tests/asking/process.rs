//! `explain --pid`

use std::fs;

use crate::rule;
use crate::support::example::{FORMAT, MOUNT};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Run, Tree, program};

fn explain(action: &str, pid: u32, flags: &[&str]) -> Run {
    let mut command = std::process::Command::new(program("polkit-privs"));
    Run::of((command.args(["explain", action, "--pid", &pid.to_string()])).args(flags))
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_process_is_explained_in_its_own_login_as_polkitd_decides() {
    isolated(|| {
        let tree = Tree::applied("");
        let polkitd = Daemon::polkitd(&tree);
        for session in Session::ALL {
            let login = polkitd.login("plain", session);
            let told = explain(MOUNT, login.pid(), &["--format", "json"]).json();
            let [told] = &told["explanations"].as_array().unwrap()[..] else {
                panic!("{told}");
            };
            assert_eq!([&told["user"], &told["session"]], ["plain", session.name()]);
            assert_eq!(told["result"], polkitd.ask(MOUNT, "plain", session).result);
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn rules_see_the_unit_and_a_group_joined_since_the_login_is_named() {
    isolated(|| {
        let tree = Tree::applied(&format!("unix-group:late {FORMAT} yes\n"));
        let by_unit = format!("if (action.id == '{MOUNT}' && subject.system_unit) return 'yes';");
        tree.rules("10-unit.rules", rule(&by_unit));
        let polkitd = Daemon::polkitd(&tree);
        let login = polkitd.login("plain", Session::None);
        let as_version = |action, version| {
            explain(action, login.pid(), &["--polkit-version", version]).succeeds()
        };
        as_version(MOUNT, "126")
            .stdout_has(&format!("in test-{}.service", login.id()))
            .stdout_has("service: yes")
            .stdout_lacks("since logging in");

        let groups = fs::read_to_string("/etc/group").unwrap();
        fs::write("/etc/group", groups + "late:x:3000:plain\n").unwrap();
        as_version(FORMAT, "126")
            .stdout_has("plain has joined late since logging in")
            .stdout_has("only in a new login")
            .stdout_has("service: auth_admin");
        as_version(FORMAT, "122")
            .stdout_has("counts already")
            .stdout_has("service: yes");
    });
}

#[test]
fn a_process_that_does_not_run_is_an_error() {
    let tree = Tree::applied("");
    tree.privs(&["explain", MOUNT, "--pid", "4194304"])
        .exits(1)
        .stderr_has("cannot look at the process 4194304");
    tree.privs(&["explain", MOUNT, "--pid", "1", "--user", "plain"])
        .exits(2);
}
