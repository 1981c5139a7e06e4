//! Accounts from a directory service, for which `nss_corp.c` stands in.

use std::fs;
use std::process::Command;

use crate::support::polkitd::{Daemon, Session, isolated, wait_until};
use crate::support::{Action, LOCAL, Run, Tree, program};

const ACTION: &str = "org.example.run";
const CAROL: &str = "carol@corp.example";
const CONTRACTORS: &str = "contractors@corp.example";
const EXPECTATIONS: &str = "/etc/polkit-default-privs/tests.d/site.toml";

/// A tree that has joined the directory. Only within `isolated`, since it mounts.
fn joined() -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new(ACTION, "yes")])
        .mkdir("/etc/polkit-1/rules.d")
        .select_profiles("standard")
        .write(LOCAL, "")
        .write(
            "/etc/nsswitch.conf",
            "passwd: files corp\ngroup: files corp\n",
        )
        .mkdir("/module");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fleet/nss_corp.c");
    let mut cc = Command::new("cc");
    cc.args([
        "-std=gnu2x",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-shared",
        "-fPIC",
        source,
    ]);
    Run::of(cc.arg("-o").arg(tree.path("/module/libnss_corp.so.2"))).succeeds();
    let layers = format!("lowerdir={}:/usr/lib", tree.path("/module").display());
    let mount = ["-n", "-t", "overlay", "-o", &layers, "overlay", "/usr/lib"];
    Run::of(Command::new("mount").args(mount)).succeeds();
    tree
}

/// Runs `polkit-privs` on the running system, which is the tree while a daemon runs.
fn privs(args: &[&str]) -> Run {
    Run::of(Command::new(program("polkit-privs")).args(args))
}

fn expect(who: &str, result: &str) {
    let text =
        format!("version = 1\n[[expect]]\naction = \"{ACTION}\"\n{who}\nresult = \"{result}\"\n");
    fs::create_dir_all(EXPECTATIONS.rsplit_once('/').unwrap().0).unwrap();
    fs::write(EXPECTATIONS, text).unwrap();
}

#[track_caller]
fn await_answer(daemon: &Daemon, result: &str) {
    wait_until(&format!("the answer {result}"), || {
        daemon.ask(ACTION, CAROL, Session::Active).result == result
    });
}

#[test]
#[ignore = "needs root, polkitd and a C compiler"]
fn set_writes_the_name_that_polkitd_compares_with_and_unset_finds_it() {
    isolated(|| {
        let tree = joined();
        let polkitd = Daemon::polkitd(&tree);
        for (alias, canonical) in [
            ("unix-group:Contractors", CONTRACTORS),
            (r#"unix-group:"CORP\\contractors""#, CONTRACTORS),
            (r#"unix-user:"CORP\\Carol""#, CAROL),
        ] {
            privs(&["set", alias, ACTION, "no"])
                .succeeds()
                .stderr_has(&format!("only as `{canonical}`"));
            assert!(fs::read_to_string(LOCAL).unwrap().contains(canonical));
            await_answer(&polkitd, "no");
            privs(&["unset", alias, ACTION]).succeeds();
            await_answer(&polkitd, "yes");
        }
    });
}

#[test]
#[ignore = "needs root, polkitd and a C compiler"]
fn a_line_with_an_alias_matches_nobody_and_that_is_reported() {
    isolated(|| {
        let tree = joined();
        let polkitd = Daemon::polkitd(&tree);
        let named = format!("only as `{CONTRACTORS}`");
        fs::write(LOCAL, format!("unix-group:Contractors {ACTION} no\n")).unwrap();
        polkitd.reloading(|| privs(&["apply"]).succeeds().stderr_has(&named));
        privs(&["lint"]).stdout_has(&named);
        expect("groups = [\"Contractors\"]", "no");
        let test = privs(&["test"]).exits(3);
        assert!(test.to_string().contains(&named), "{test}");
        await_answer(&polkitd, "yes");
        privs(&["check", ACTION, "--user=Carol", "--session=active"]).prints("yes\n");
        privs(&[
            "check",
            ACTION,
            "--user=x",
            "--group=Contractors",
            "--session=active",
        ])
        .prints("yes\n")
        .stderr_has(&named);
        expect("groups = \"Contractors\"", "no");
        privs(&["test"]).exits(3).stdout_has(&named);
    });
}

#[test]
#[ignore = "needs root, polkitd and a C compiler"]
fn a_group_of_50_000_members_works_like_any_other() {
    isolated(|| {
        let tree = joined();
        for start in [Daemon::polkitd, |tree: &Tree| Daemon::ours(tree, &[])] {
            let daemon = start(&tree);
            expect(&format!("user = \"{CAROL}\""), "auth_self");
            privs(&[
                "set",
                "unix-group:everyone@corp.example",
                ACTION,
                "auth_self",
            ])
            .succeeds();
            await_answer(&daemon, "auth_self");
            privs(&["check", ACTION, "--user", CAROL, "--session=active"]).prints("auth_self\n");
            privs(&["lint"]).succeeds().stdout_lacks("unknown-identity");
            privs(&["set", ACTION, "yes"]).succeeds();
            privs(&["test"]).succeeds();
        }
    });
}
