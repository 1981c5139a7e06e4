//! How the rules file is put in place.

use std::os::unix::fs::{MetadataExt, chown};
use std::process::Command;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Tree, program};

const RULES_DIRECTORY: &str = "/etc/polkit-1/rules.d";

#[test]
fn a_change_prints_one_line_and_leaves_only_the_rules_file() {
    let tree = Tree::example();
    let before = tree.snapshot();
    let run = tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    assert_eq!(run.stdout.lines().count(), 1, "{run}");
    assert_eq!(
        tree.changes_since(&before),
        ["/etc/polkit-1", RULES_DIRECTORY, GENERATED]
    );
    assert_eq!(tree.triple(MOUNT, "plain"), "no:auth_admin:yes");
}

#[test]
fn identical_content_is_not_written_again() {
    let tree = Tree::applied(&format!("{FORMAT} no\n"));
    let identity = |path| {
        let metadata = tree.path(path).metadata().unwrap();
        (metadata.ino(), metadata.modified().unwrap())
    };
    let before = [GENERATED, RULES_DIRECTORY, "/etc"].map(identity);
    tree.write(LOCAL, format!("# a new comment\n{FORMAT}   no:no:no\n"));
    tree.set_default_privs(&[]).succeeds().prints("");
    assert_eq!([GENERATED, RULES_DIRECTORY, "/etc"].map(identity), before);
}

#[test]
fn quiet_and_dry_run_do_as_they_say() {
    let tree = Tree::example();
    let before = tree.snapshot();
    tree.set_default_privs(&["--dry-run"])
        .succeeds()
        .stdout_has(MOUNT);
    tree.assert_unchanged(&before);
    tree.set_default_privs(&["--quiet"]).succeeds().prints("");
    assert_eq!(tree.state(), "current");
}

#[test]
fn modes_do_not_depend_on_the_umask() {
    for umask in ["000", "077"] {
        let tree = Tree::example();
        let mut shell = Command::new("sh");
        shell.args(["-c", "umask $1 && exec \"$2\" --root \"$3\"", "sh", umask]);
        shell.arg(program("set_polkit_default_privs"));
        Run::of(shell.arg(tree.root())).succeeds();
        let modes = ["/etc/polkit-1", RULES_DIRECTORY, GENERATED].map(|path| tree.mode(path));
        assert_eq!(modes, [0o755, 0o755, 0o644]);
    }
}

#[test]
fn a_wrong_mode_is_mended() {
    let tree = Tree::applied("");
    tree.chmod(GENERATED, 0o666).privs(&["apply"]).succeeds();
    assert_eq!(tree.mode(GENERATED), 0o644);
}

#[test]
#[ignore = "needs root"]
fn an_existing_directory_keeps_its_owner_and_mode() {
    let tree = Tree::example();
    tree.add_user("polkitd", 990).mkdir(RULES_DIRECTORY);
    chown(tree.path(RULES_DIRECTORY), Some(990), Some(0)).unwrap();
    tree.chmod(RULES_DIRECTORY, 0o700);
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    let directory = tree.path(RULES_DIRECTORY).metadata().unwrap();
    assert_eq!((directory.uid(), tree.mode(RULES_DIRECTORY)), (990, 0o700));
}

#[test]
#[ignore = "needs root"]
fn a_directory_that_polkitd_cannot_read_gets_a_warning() {
    let tree = Tree::example();
    tree.add_user("polkitd", 990).mkdir(RULES_DIRECTORY);
    // A member of the group has its rights alone, even where others have more.
    for (group, mode) in [(0, 0o700), (0, 0o711), (990, 0o705)] {
        chown(tree.path(RULES_DIRECTORY), Some(0), Some(group)).unwrap();
        let run = tree.chmod(RULES_DIRECTORY, mode).privs(&["apply"]);
        run.succeeds().stderr_has("the polkitd user cannot read");
        tree.remove(GENERATED);
    }
    tree.chmod(RULES_DIRECTORY, 0o755)
        .chmod("/etc/polkit-1", 0o711);
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
}

#[test]
#[ignore = "needs root"]
fn the_new_file_has_the_selinux_label_of_the_old() {
    const LABEL: &[u8] = b"system_u:object_r:etc_t:s0\0";
    let tree = Tree::applied("");
    xattr::set(tree.path(GENERATED), "security.selinux", LABEL).unwrap();
    tree.privs(&["set", FORMAT, "no"]).succeeds();
    let label = xattr::get(tree.path(GENERATED), "security.selinux").unwrap();
    assert_eq!(label.as_deref(), Some(LABEL));
}

#[test]
#[ignore = "needs root"]
fn root_refuses_inputs_that_others_can_write() {
    const DROP_INS: &str = "/etc/polkit-default-privs/local.d";
    for path in [
        LOCAL,
        SYSCONFIG,
        "/etc/polkit-default-privs.standard",
        DROP_INS,
    ] {
        let tree = Tree::applied("");
        tree.select_profiles("standard")
            .write(&format!("{DROP_INS}/a.local"), format!("{MOUNT} yes\n"));
        tree.append("/etc/group", "system:x:0:plain\n");
        let mode = tree.mode(path);
        for bits in [0o020, 0o002] {
            let run = tree.chmod(path, mode | bits).refuses(&["apply"]);
            run.stderr_has(&format!("chmod go-w {path}"));
        }
        chown(tree.chmod(path, mode).path(path), Some(2001), None).unwrap();
        let run = tree.refuses(&["apply"]);
        run.stderr_has(&format!("chown root: {path}"));
    }
}

#[test]
fn without_permission_it_says_to_run_as_root_or_use_dry_run() {
    let tree = Tree::applied("");
    tree.write(LOCAL, format!("{FORMAT} no\n"))
        .chmod(RULES_DIRECTORY, 0o555);
    let before = tree.snapshot();
    tree.privs_unprivileged(&["apply"])
        .exits(1)
        .stderr_has("run as root, or use --dry-run");
    tree.privs_unprivileged(&["apply", "--dry-run"])
        .succeeds()
        .stdout_has(FORMAT);
    tree.assert_unchanged(&before);
    tree.chmod(RULES_DIRECTORY, 0o755);
}

#[test]
fn an_edited_or_foreign_file_is_backed_up_and_no_backup_is_lost() {
    let tree = Tree::applied("");
    let edited = tree.append(GENERATED, "// mine\n").read(GENERATED);
    let backup = format!("{GENERATED}.bak");
    tree.privs(&["apply"]).succeeds().stderr_has(&backup);
    tree.write(GENERATED, "polkit.log('hand-made');\n");
    tree.privs(&["apply"]).succeeds().stderr_has(".bak.1");
    assert_eq!(tree.read(&backup), edited);
    assert_eq!(
        tree.read(&format!("{backup}.1")),
        "polkit.log('hand-made');\n"
    );
    assert_eq!(tree.state(), "current");
}

#[test]
fn the_file_is_ascii_with_ids_and_results_as_plain_literals() {
    let tree = Tree::applied(&format!(
        "unix-user:\"\u{e9}'\\\"</script>\" {FORMAT} yes\n"
    ));
    let text = tree.read(GENERATED);
    assert!(text.is_ascii() && !text.contains("</script>"));
    assert!(text.contains(&format!("'{MOUNT}': ['no', 'auth_admin', 'yes']")));
}

#[test]
fn the_file_leaves_no_global_variable() {
    let tree = Tree::applied("unix-group:staff org.* inherit:inherit:upstream\n");
    tree.rules(
        "00-first.rules",
        "var known = Object.getOwnPropertyNames(this).join();",
    );
    tree.rules(
        "99-last.rules",
        "var now = function (g) { return Object.getOwnPropertyNames(g).filter(function (n) { return n != 'now'; }).join(); }.bind(null, this);\n\
         polkit.addRule(function () { return now() == known ? 'auth_self' : 'no'; });",
    );
    assert_eq!(tree.triple(FORMAT, "plain"), "auth_self");
}

#[test]
fn root_may_come_before_or_after_the_subcommand_but_not_twice() {
    let tree = Tree::example();
    let mut command = Command::new(program("polkit-privs"));
    Run::of(command.args(["apply", "--root"]).arg(tree.root())).succeeds();
    tree.privs(&["reset", "--root", tree.root().to_str().unwrap()])
        .exits(2);
    assert_eq!(tree.state(), "current");
}
