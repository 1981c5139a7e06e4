//! `set` beside lines that are more specific than its own, and the copies that it leaves.

use crate::support::example::{FORMAT, MOUNT, REBOOT};
use crate::support::{LOCAL, Tree};

const STANDARD: &str = "/etc/polkit-default-privs.standard";
const DROP_IN: &str = "/etc/polkit-default-privs/local.d/fleet.local";

fn set(tree: &Tree, line: &str) -> crate::support::Run {
    let words: Vec<_> = ["set"].into_iter().chain(line.split(' ')).collect();
    tree.privs(&words).succeeds()
}

/// A host on which 0.1.0 ran `set FORMAT no` while `standard` had an exception for it.
fn with_copy_from_standard() -> Tree {
    let exception = format!("unix-group:wheel {FORMAT} inherit:inherit:yes");
    let tree = Tree::example();
    tree.append(STANDARD, format!("{exception}\n")).write(
        LOCAL,
        format!("{FORMAT} no\n{exception}  # kept from {STANDARD}\n"),
    );
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    assert_eq!(tree.triple(FORMAT, "admin"), "no:no:yes");
    tree
}

#[test]
fn no_means_no_and_the_printed_command_keeps_an_exception() {
    for file in [STANDARD, DROP_IN] {
        let tree = Tree::example();
        tree.append(file, "unix-group:wheel org.example.* inherit:inherit:yes\n");
        let line = format!("unix-group:wheel {FORMAT} inherit:inherit:yes");
        set(&tree, &format!("{FORMAT} no"))
            .stderr_has("overrides 1 exception")
            .stderr_has(file)
            .stderr_has(&format!("polkit-privs set {line}\n"));
        assert_eq!(tree.read(LOCAL), format!("{FORMAT} no\n"));
        assert_eq!(tree.triple(FORMAT, "admin"), "no");
        set(&tree, &line);
        assert_eq!(tree.triple(FORMAT, "admin"), "no:no:yes");
    }
}

#[test]
fn lifting_a_restriction_of_the_profile_is_a_warning() {
    let tree = Tree::example();
    tree.append(STANDARD, format!("unix-user:guest {FORMAT} no\n"));
    set(&tree, &format!("-q {FORMAT} yes")).stderr_has("warning: the new line lifts 1 restriction");
}

#[test]
fn many_exceptions_make_one_short_message_and_a_dry_run_lists_all() {
    let tree = Tree::example();
    for number in 0..40 {
        tree.append(
            STANDARD,
            format!("unix-group:wheel org.example.a{number} yes\n"),
        );
    }
    let listed = set(&tree, "-nq * auth_admin").stderr;
    assert_eq!(listed.matches("polkit-privs set").count(), 40);
    let run = set(&tree, "-q * auth_admin").stderr_has("and 30 more");
    assert!(run.stderr.lines().count() < 20, "{run}");
}

#[test]
fn a_block_in_a_drop_in_survives_whatever_was_set_before() {
    let tree = Tree::example();
    tree.write(DROP_IN, format!("unix-user:guest {FORMAT} auth_admin\n"));
    for (line, guest) in [
        (format!("{FORMAT} no"), "no"),
        (format!("{FORMAT} yes"), "auth_admin"),
        (format!("unix-group:staff {FORMAT} auth_self"), "auth_admin"),
        (format!("{FORMAT} auth_self_keep"), "auth_admin"),
        (format!("unix-group:staff {FORMAT} no"), "no"),
    ] {
        set(&tree, &line);
        assert_eq!(tree.triple(FORMAT, "guest"), guest, "after {line}");
    }
}

#[test]
fn a_copied_block_does_not_win_over_the_exception_to_it() {
    let tree = Tree::example();
    tree.write(
        DROP_IN,
        format!("unix-group:staff {FORMAT} no\nunix-user:guest {FORMAT} yes\n"),
    );
    set(&tree, &format!("{FORMAT} auth_self"));
    assert_eq!(tree.triple(FORMAT, "plain"), "no");
    assert_eq!(tree.triple(FORMAT, "guest"), "auth_self");
}

#[test]
fn a_copy_whose_original_is_gone_gets_a_warning() {
    let tree = Tree::example();
    tree.write(DROP_IN, format!("unix-user:guest {FORMAT} no\n"));
    set(&tree, &format!("{FORMAT} yes")).stderr_lacks("warning");
    tree.write(DROP_IN, "")
        .privs(&["apply"])
        .succeeds()
        .stderr_has("the original is gone");
}

#[test]
fn a_switch_removes_the_copies_from_the_old_profile() {
    for command in [
        &["profile", "restrictive"][..],
        &["push", "--profile", "restrictive"],
    ] {
        let tree = with_copy_from_standard();
        let own = format!("unix-user:netop {REBOOT} yes  # kept from the old server\n");
        tree.append(LOCAL, &own).privs(&["apply"]).succeeds();
        tree.privs(&["profile", "standard"])
            .succeeds()
            .stderr_is_empty();
        tree.privs(&["diff", "--profile", "restrictive"])
            .stdout_has(FORMAT);
        tree.privs(command).succeeds().stderr_lacks("warning");
        assert_eq!(tree.read(LOCAL), format!("{FORMAT} no\n{own}"));
        assert_eq!(tree.triple(FORMAT, "admin"), "no");
    }
}

#[test]
fn after_a_switch_by_hand_apply_and_lint_warn_of_the_copies() {
    let tree = with_copy_from_standard();
    let warning = format!("1 line that `set` copied from {STANDARD}, which is no longer in use");
    tree.select_profiles("restrictive")
        .privs(&["apply"])
        .succeeds()
        .stderr_has(&warning)
        .stderr_has(&format!("{LOCAL}:2"))
        .stderr_has("run: polkit-privs profile restrictive");
    assert_eq!(tree.triple(FORMAT, "admin"), "no:no:yes");
    tree.privs(&["lint"]).stdout_has(&warning);
    tree.privs(&["profile", "restrictive"])
        .succeeds()
        .stderr_has("removes the `# kept from` lines");
    assert_eq!(tree.triple(FORMAT, "admin"), "no");
}

#[test]
fn setting_the_line_again_ends_a_copied_grant() {
    let tree = with_copy_from_standard();
    set(&tree, &format!("{FORMAT} no")).stderr_has("overrides 1 exception");
    assert_eq!(tree.read(LOCAL), format!("{FORMAT} no\n"));
}

#[test]
fn fields_left_to_inherit_keep_their_values() {
    let tree = Tree::applied(&format!("{FORMAT} no # ticket 4\n"));
    set(&tree, &format!("{FORMAT} inherit:inherit:auth_self"));
    assert_eq!(
        tree.read(LOCAL),
        format!("{FORMAT} no:no:auth_self # ticket 4\n")
    );
}

#[test]
fn a_kept_field_does_not_come_to_win_over_a_later_line() {
    let tree = Tree::applied(&format!("{FORMAT} yes\norg.example.* no\n"));
    set(&tree, &format!("{FORMAT} inherit:inherit:auth_self"));
    assert_eq!(tree.triple(FORMAT, "plain"), "no:no:auth_self");
}

#[test]
fn a_grant_to_a_group_leaves_the_block_on_a_member() {
    let tree = Tree::applied(&format!(
        "# site\n\n# ticket 7\nunix-user:guest {FORMAT} no\n\nunix-group:netdev {MOUNT} no\n"
    ));
    set(&tree, "unix-group:staff org.example.disks.* yes");
    assert_eq!(tree.triple(FORMAT, "guest"), "no");
    assert_eq!(tree.triple(FORMAT, "plain"), "yes");
    let file = tree.read(LOCAL);
    assert!(
        file.ends_with(&format!("yes\n# ticket 7\nunix-user:guest {FORMAT} no\n")),
        "{file}"
    );
}

#[test]
fn a_grant_that_a_line_below_it_overrides_is_not_revived() {
    let text = format!("unix-user:guest {FORMAT} yes\nunix-group:staff {FORMAT} no\n");
    let tree = Tree::applied(&text);
    set(&tree, &format!("unix-group:staff {FORMAT} no"));
    assert_eq!(tree.read(LOCAL), text);
}

#[test]
fn a_line_with_conditions_is_set_and_unset_apart_from_one_without() {
    let tree = Tree::applied("");
    set(&tree, &format!("{FORMAT} bus=usb,sd seat=a no"));
    set(&tree, &format!("{FORMAT} yes"));
    set(
        &tree,
        &format!("{FORMAT} seat=a bus=sd,usb inherit:inherit:auth_admin"),
    );
    let narrow = format!("{FORMAT} bus=usb,sd seat=a no:no:auth_admin\n");
    assert_eq!(tree.read(LOCAL), format!("{FORMAT} yes\n{narrow}"));
    tree.privs(&["unset", FORMAT]).succeeds();
    assert_eq!(tree.read(LOCAL), narrow);
    tree.privs(&["unset", FORMAT])
        .succeeds()
        .stderr_has(&format!("polkit-privs unset {FORMAT} bus=usb,sd seat=a"));
    tree.privs(&["unset", FORMAT, "seat=a", "bus=usb,sd"])
        .succeeds();
    assert_eq!(tree.read(LOCAL), "");

    set(&tree, &format!("unix-user:guest {FORMAT} bus=usb yes"));
    tree.privs(&["reset", FORMAT]).succeeds();
    assert_eq!(tree.read(LOCAL), format!("{FORMAT} upstream\n"));
}

#[test]
fn the_help_names_the_words() {
    let help = Tree::empty().privs(&["set", "--help"]).succeeds();
    help.stdout_lacks("WORD")
        .stdout_has("[IDENTITY] <ACTION> [KEY=VALUE]... <RESULT>");
}

#[test]
fn setting_a_line_that_exists_still_names_the_exception_that_grants() {
    let tree = Tree::applied(&format!("{FORMAT} no\nunix-group:staff {FORMAT} yes\n"));
    set(&tree, &format!("{FORMAT} no")).stderr_has(&format!("unix-group:staff {FORMAT} yes"));
}

#[test]
fn a_copy_goes_with_the_line_that_it_was_made_for() {
    let local = format!("unix-group:netdev {FORMAT} yes\n");
    let tree = Tree::applied(&local);
    tree.write(DROP_IN, format!("unix-user:netop {FORMAT} no\n"));
    set(&tree, &format!("unix-group:staff {FORMAT} yes"));
    assert!(tree.read(LOCAL).contains("# kept from"));
    tree.privs(&["unset", "unix-group:staff", FORMAT])
        .succeeds();
    assert_eq!(tree.read(LOCAL), local);
}
