//! No command installs a change that breaks the host's expectations.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::support::polkitd::isolated;
use crate::support::{Action, GENERATED, LOCAL, Run, SYSCONFIG, Tree, program};

const TESTS: &str = "/etc/polkit-default-privs/tests.d";
const DISKS: &str = "/etc/polkit-default-privs/tests.d/disks.toml";
const DROP_IN: &str = "/etc/polkit-default-privs/local.d/50-fleet.local";
const MOUNT: &str = "org.example.mount";

const NOBODY_MOUNTS: &str = r#"version = 1

[[expect]]
name = "Nobody mounts disks over SSH"
action = "org.example.mount*"
session = "remote"
result = "no"
"#;

/// A host on which only a line of the profile `site` keeps remote users from mounting.
fn guarded() -> Tree {
    let tree = Tree::new();
    tree.declare(&[
        Action::new(MOUNT, "yes"),
        Action::new("org.example.other", "no"),
    ]);
    tree.write(
        "/etc/polkit-default-privs.site",
        "org.example.mount no:no:yes\n",
    )
    .select_profiles("standard site")
    .write(DISKS, NOBODY_MOUNTS);
    tree.privs(&["apply"]).succeeds();
    tree
}

fn remote_result(tree: &Tree) -> String {
    let run = tree.privs(&["check", MOUNT, "--user", "plain", "--session", "remote"]);
    run.stdout.trim().to_owned()
}

/// `command` with some flags would let `plain` mount remotely. It is refused and changes nothing,
/// a dry run says so, and `--force` gets it through.
#[track_caller]
fn assert_guarded(tree: &Tree, command: impl Fn(&[&str]) -> Run) {
    let before = tree.snapshot();
    command(&[])
        .exits(1)
        .stderr_has("expectation failed: Nobody mounts disks over SSH")
        .stderr_has("disks.toml:3")
        .stderr_has("--force");
    command(&["--dry-run"])
        .exits(1)
        .stderr_has("would be refused");
    command(&["--dry-run", "--force"])
        .succeeds()
        .stderr_has("--force overrides");
    tree.assert_unchanged(&before);
    assert_eq!(remote_result(tree), "no");

    command(&["--force"])
        .succeeds()
        .stderr_has("warning: expectation failed")
        .stderr_has("--force overrides");
    assert_eq!(remote_result(tree), "yes");
}

#[track_caller]
fn assert_privs_guarded(tree: &Tree, args: &[&str]) {
    assert_guarded(tree, |flags| tree.privs(&[args, flags].concat()));
}

#[test]
fn apply_is_guarded() {
    let tree = guarded();
    tree.write(LOCAL, "org.example.mount yes\n");
    assert_privs_guarded(&tree, &["apply"]);
}

#[test]
fn set_polkit_default_privs_is_guarded_against_a_copied_drop_in() {
    let tree = guarded();
    tree.write(DROP_IN, "unix-group:staff org.example.* yes\n");
    assert_guarded(&tree, |flags| tree.set_default_privs(flags));
}

#[test]
fn set_is_guarded() {
    assert_privs_guarded(&guarded(), &["set", "unix-user:plain", MOUNT, "yes"]);
}

#[test]
fn unset_is_guarded() {
    let tree = guarded();
    tree.write(LOCAL, "org.example.mount no\n")
        .select_profiles("standard");
    tree.privs(&["apply"]).succeeds();
    assert_privs_guarded(&tree, &["unset", MOUNT]);
}

#[test]
fn resetting_everything_is_guarded() {
    assert_privs_guarded(&guarded(), &["reset"]);
}

#[test]
fn resetting_an_action_is_guarded() {
    assert_privs_guarded(&guarded(), &["reset", MOUNT]);
}

#[test]
fn switching_profiles_is_guarded() {
    assert_privs_guarded(&guarded(), &["profile", "easy"]);
}

#[test]
fn edit_is_guarded() {
    let (tree, scratch) = (guarded(), Tree::empty());
    assert_guarded(&tree, |flags| {
        let mut command = tree.command("polkit-privs");
        command.env("EDITOR", "echo 'org.example.mount yes' >>");
        Run::of(
            command
                .env("TMPDIR", scratch.root())
                .arg("edit")
                .args(flags),
        )
    });
}

#[test]
fn chkstat_polkit_is_guarded() {
    let tree = guarded();
    tree.write("/etc/loose", "org.example.other yes\n");
    assert_guarded(&tree, |flags| {
        let flags = match flags {
            ["--dry-run", rest @ ..] => rest.to_vec(),
            _ => [&["-set"], flags].concat(),
        };
        tree.chkstat(&[&flags[..], &["/etc/loose"]].concat())
    });
}

#[test]
fn the_library_is_guarded() {
    let tree = guarded();
    tree.write(LOCAL, "org.example.mount yes\n");
    let before = tree.snapshot();
    let root = polkit_default_privs::Root::open(tree.root()).unwrap();
    for outcome in [polkit_default_privs::apply, polkit_default_privs::reset].map(|f| f(&root)) {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains("Nobody mounts disks over SSH"), "{error}");
    }
    tree.assert_unchanged(&before);
}

#[test]
fn a_change_that_keeps_the_expectations_goes_through_in_silence() {
    let tree = guarded();
    tree.privs(&["set", MOUNT, "no:yes:yes"])
        .succeeds()
        .stderr_is_empty();
    tree.privs(&["set", "--force", MOUNT, "no"])
        .succeeds()
        .stderr_is_empty();
}

#[test]
fn a_refusal_names_the_witness_and_the_line_to_blame() {
    let tree = guarded();
    tree.write(
        DROP_IN,
        "# from the fleet\nunix-group:future org.example.mount yes\n",
    );
    tree.privs(&["apply", "--quiet"])
        .exits(1)
        .stderr_has("org.example.mount gives `yes` to a user in group future, logged in remotely; expected `no`")
        .stderr_has(&format!("profile line {DROP_IN}:2"))
        .stderr_has("nothing was changed");
}

#[test]
fn it_is_the_candidate_that_is_checked_so_a_fix_goes_through() {
    let tree = guarded();
    tree.privs(&["set", "--force", MOUNT, "yes"]).succeeds();
    tree.privs(&["set", "org.example.other", "yes"]).exits(1);
    tree.privs(&["unset", MOUNT]).succeeds();
    tree.privs(&["test"]).succeeds();
}

#[test]
fn an_edit_that_is_saved_but_not_applied_is_checked_as_if_it_were() {
    let tree = guarded();
    tree.append(SYSCONFIG, "CHECK_POLKIT_PRIVS=no\n");
    tree.privs(&["set", MOUNT, "yes"]).exits(1);
    assert!(!tree.exists(LOCAL));
}

#[test]
fn warn_mode_tells_of_the_refusal_and_still_exits_0() {
    let tree = guarded();
    tree.append(SYSCONFIG, "CHECK_POLKIT_PRIVS=warn\n")
        .write(LOCAL, "org.example.mount yes\n");
    let before = tree.snapshot();
    tree.set_default_privs(&[])
        .succeeds()
        .stderr_has("Nobody mounts disks over SSH")
        .stderr_has("would be refused");
    tree.assert_unchanged(&before);
}

#[test]
fn a_broken_expectation_file_blocks_until_forced() {
    let other = format!("{TESTS}/other.toml");
    type Breakage<'a> = &'a dyn Fn(&Tree) -> &Tree;
    let breakages: [(Breakage, &str); 6] = [
        (
            &|tree| tree.write(&other, "version = 1\n[[expect"),
            "not TOML",
        ),
        (&|tree| tree.write(&other, ""), "states no version"),
        (&|tree| tree.write(&other, "version = 3\n"), "upgrade"),
        (
            &|tree| tree.write(&other, NOBODY_MOUNTS.replace("session", "sesion")),
            "unknown key",
        ),
        (&|tree| tree.symlink(&other, "/gone"), "leads nowhere"),
        (&|tree| tree.mkdir(&other), "a directory"),
    ];
    for (breakage, cause) in breakages {
        let tree = guarded();
        let before = breakage(&tree).snapshot();
        tree.privs(&["set", MOUNT, "no"])
            .exits(1)
            .stderr_has("other.toml")
            .stderr_has(cause);
        tree.assert_unchanged(&before);
        tree.privs(&["set", MOUNT, "no", "--force"])
            .succeeds()
            .stderr_has(cause);
    }
}

#[test]
fn a_directory_of_expectations_that_cannot_be_listed_blocks() {
    let tree = guarded();
    tree.remove(TESTS).symlink(TESTS, "/gone");
    tree.privs(&["set", MOUNT, "no"]).exits(1).stderr_has(TESTS);
    std::fs::remove_file(tree.path(TESTS)).unwrap();
    tree.write(TESTS, NOBODY_MOUNTS);
    tree.privs(&["set", MOUNT, "no"]).exits(1).stderr_has(TESTS);
}

#[test]
fn an_undetermined_answer_blocks() {
    let tree = guarded();
    tree.rules(
        "10-ask.rules",
        "polkit.addRule(function () { try { polkit.spawn(['/bin/vote']); } catch (e) { return 'no'; } });",
    );
    tree.privs(&["set", MOUNT, "no:yes:yes"])
        .exits(1)
        .stderr_has("undetermined")
        .stderr_has("--allow-spawn");
}

#[test]
fn a_first_installation_is_guarded_too() {
    let tree = guarded();
    tree.remove(GENERATED)
        .write(LOCAL, "org.example.other yes\n")
        .select_profiles("standard");
    tree.set_default_privs(&[]).exits(1);
    assert!(!tree.exists(GENERATED));
}

#[test]
fn hidden_files_and_backups_are_passed_over_and_a_misnamed_file_is_pointed_out() {
    let tree = guarded();
    tree.symlink(&format!("{TESTS}/.#disks.toml"), "editor@host")
        .write(&format!("{TESTS}/disks.toml.rpmsave"), "broken");
    tree.privs(&["set", MOUNT, "no"])
        .succeeds()
        .stderr_is_empty();
    tree.write(&format!("{TESTS}/more.toml.txt"), NOBODY_MOUNTS);
    tree.privs(&["unset", MOUNT])
        .succeeds()
        .stderr_has("more.toml.txt")
        .stderr_lacks("--force");
}

#[test]
#[ignore = "needs root"]
fn as_root_expectations_that_others_can_write_block() {
    for (path, mode) in [(DISKS, 0o666), (TESTS, 0o777)] {
        let tree = guarded();
        tree.chmod(path, mode);
        tree.privs(&["set", MOUNT, "no"])
            .exits(1)
            .stderr_has(&format!("chmod go-w {path}\n"));
    }
}

#[test]
#[ignore = "needs root"]
fn a_refusal_is_logged_and_so_is_an_override_with_what_it_overrode() {
    isolated(|| {
        // Only a running system logs, so the tree takes this machine's place.
        let tree = guarded();
        tree.write("/dev/null", "").mkdir("/run");
        let log = UnixDatagram::bind(tree.path("/dev/log")).unwrap();
        log.set_nonblocking(true).unwrap();
        Run::of(
            Command::new("mount")
                .args(["-n", "--bind", "/dev/null"])
                .arg(tree.path("/dev/null")),
        )
        .succeeds();
        for directory in ["/dev", "/run", "/usr/share", "/etc"] {
            Run::of(
                Command::new("mount")
                    .args(["-n", "--rbind"])
                    .arg(tree.path(directory))
                    .arg(directory),
            )
            .succeeds();
        }
        let logged = |args: &[&str], code| {
            Run::of(Command::new(program("polkit-privs")).args(args)).exits(code);
            let mut line = [0; 4096];
            let length = log.recv(&mut line).expect("a line in the log");
            String::from_utf8_lossy(&line[..length]).into_owned()
        };
        let line = logged(&["set", "--force", MOUNT, "no"], 0);
        assert!(!line.contains("--force"), "{line}");
        let line = logged(&["set", MOUNT, "yes"], 1);
        let authpriv_warning = "<84>";
        assert!(line.starts_with(authpriv_warning), "{line}");
        let refusal = format!("refused `polkit-privs set {MOUNT} yes`: {DISKS}:3");
        assert!(line.contains(&refusal), "{line}");
        let line = logged(&["set", "--force", MOUNT, "yes"], 0);
        let authpriv_notice = "<85>";
        assert!(line.starts_with(authpriv_notice), "{line}");
        assert!(
            line.ends_with(&format!("--force overrode failed expectations: {DISKS}:3")),
            "{line}"
        );
    });
}

#[test]
fn push_is_guarded() {
    let tree = guarded();
    tree.write(
        "/srv/drop-ins/50-fleet.local",
        "unix-user:plain org.* yes\n",
    );
    assert_privs_guarded(&tree, &["push", "--drop-ins", "/srv/drop-ins"]);
}

#[test]
fn naming_another_version_of_polkit_is_no_way_past() {
    let tree = guarded();
    // Without any rules, as on 0.105, the expectation holds.
    tree.declare(&[Action::new("org.example.eject", "no")])
        .write(DISKS, NOBODY_MOUNTS.replace("mount*", "eject"));
    let set = |value| {
        let version = "--polkit-version=0.105";
        tree.privs(&[version, "set", "org.example.eject", value])
    };
    let before = tree.snapshot();
    set("yes").exits(1).stderr_has("hold for polkit 0.105");
    tree.assert_unchanged(&before);
    set("no:no:yes").succeeds();
}

#[test]
fn expectations_in_a_subdirectory_are_not_passed_over_in_silence() {
    let tree = guarded();
    tree.write(&format!("{TESTS}/notes/README"), "");
    tree.privs(&["test"]).succeeds().stderr_is_empty();
    tree.write(&format!("{TESTS}/site/more.toml"), NOBODY_MOUNTS);
    tree.privs(&["set", "org.example.other", "auth_admin"])
        .succeeds()
        .stderr_has("in a subdirectory")
        .stderr_has("tests.d/site");
}

/// A host on which a package's rule lets `plain` mount remotely.
fn broken_by_a_package() -> Tree {
    let tree = guarded();
    let rule = "polkit.addRule(function (a, s) { if (s.user == 'plain' && a.id == 'org.example.mount') return 'yes'; });";
    tree.write("/usr/share/polkit-1/rules.d/10-vendor.rules", rule);
    tree
}

#[test]
fn a_stricter_change_is_installed_with_exit_3_if_an_expectation_was_failing_before() {
    let tree = broken_by_a_package();
    let block = ["set", "unix-user:guest", "*", "no"];
    let before = tree.snapshot();
    tree.privs(&[&block[..], &["--dry-run"]].concat()).exits(3);
    tree.assert_unchanged(&before);
    (tree.privs(&block).exits(3))
        .stderr_has("Nobody mounts disks over SSH")
        .stderr_has("failing before");
    assert_eq!(tree.triple(MOUNT, "guest"), "no");
    tree.set_default_privs(&[]).succeeds();
    tree.append(LOCAL, "unix-user:netop * no\n")
        .set_default_privs(&[])
        .exits(3);
    tree.write("/srv/lines/a.local", "unix-user:admin * no\n");
    let pushed = (tree.privs(&["push", "--drop-ins", "/srv/lines", "--format=json"]))
        .exits(3)
        .json();
    assert_eq!(
        [&pushed["changed"], &pushed["expectations_fail"]],
        [true; 2]
    );
}

#[test]
fn an_old_failure_excuses_no_change_that_loosens_or_fails_for_more_requests() {
    let tree = broken_by_a_package();
    tree.refuses(&["set", "org.example.other", "auth_admin"]);
    let exact = NOBODY_MOUNTS
        .replace("remote", "active")
        .replace("\"no\"", "\"yes\"");
    tree.write(&format!("{TESTS}/console.toml"), &exact);
    tree.refuses(&["set", "unix-user:guest", "*", "no"]);
    tree.rules(
        "05-site.rules",
        "polkit.addRule(function (a, s) { if (s.user == 'admin') return 'no'; });",
    );
    tree.refuses(&["set", "unix-user:guest", "*", "no"]);
    tree.privs(&["set", "unix-user:guest", MOUNT, "no:no:yes"])
        .exits(3);
}

#[test]
fn an_expectation_that_a_push_brings_must_hold_and_the_library_excuses_none() {
    let tree = broken_by_a_package();
    tree.write("/srv/tests/new.toml", NOBODY_MOUNTS);
    tree.refuses(&["push", "--expectations", "/srv/tests"]);
    tree.write(LOCAL, "unix-user:guest * no\n");
    let root = polkit_default_privs::Root::open(tree.root()).unwrap();
    let error = polkit_default_privs::apply(&root).unwrap_err();
    assert_eq!(
        error.kind(),
        polkit_default_privs::ErrorKind::ExpectationFailed
    );
}

#[test]
fn a_line_in_another_file_is_no_old_failure_of_decided_by() {
    let tree = broken_by_a_package();
    let site = "version = 2\n[[expect]]\naction = 'org.example.mount'\nuser = 'guest'\ndecided_by = '*.site'\n";
    tree.write(&format!("{TESTS}/site.toml"), site);
    tree.refuses(&["set", "unix-user:guest", MOUNT, "no"]);
}
