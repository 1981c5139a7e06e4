//! `set`, `unset` and `reset ACTION`.

use std::os::unix::fs::{MetadataExt, chown};

use crate::support::example::{FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, SYSCONFIG, Tree, saved_forms};

const DROP_IN: &str = "/etc/polkit-default-privs/local.d/fleet.local";

#[test]
fn set_writes_applies_and_shows_the_decisions_that_changed() {
    let tree = Tree::applied("");
    tree.privs(&["set", FORMAT, "no:no:auth_admin"])
        .succeeds()
        .stdout_has("Stricter")
        .stdout_has(&format!("Do {FORMAT}"))
        .stdout_lacks(MOUNT);
    assert_eq!(tree.read(LOCAL), format!("{FORMAT} no:no:auth_admin\n"));
    assert_eq!(tree.triple(FORMAT, "plain"), "no:no:auth_admin");
    assert_eq!(tree.state(), "current");
}

#[test]
fn each_edit_is_idempotent_and_takes_dry_run() {
    for command in [
        &["set", MOUNT, "auth_self"][..],
        &["set", "unix-group:staff", "org.example.*", "no"],
        &["unset", FORMAT],
        &["reset", MOUNT, FORMAT],
        &["profile", "restrictive"],
    ] {
        let tree = Tree::applied(&format!("{FORMAT} no\n"));
        let before = tree.snapshot();
        let dry = tree.privs(&[command, &["--dry-run"]].concat());
        dry.succeeds().stdout_has("would write").stdout_has("->");
        tree.assert_unchanged(&before);

        tree.privs(command).succeeds().stdout_has("->");
        let after = tree.snapshot();
        assert_ne!(after, before);
        tree.privs(command).succeeds().prints("");
        tree.assert_unchanged(&after);
    }
}

#[test]
fn comments_order_alignment_and_mode_are_kept() {
    let tree = Tree::applied(
        "# disks\n\
         org.example.disks.mount       no:no:yes      # ticket 4\n\
         \n\
         # never\n\
         org.example.disks.format      no\n",
    );
    tree.chmod(LOCAL, 0o640);
    tree.privs(&["set", MOUNT, "auth_self"]).succeeds();
    tree.privs(&["set", REBOOT, "yes"]).succeeds();
    tree.privs(&["unset", FORMAT]).succeeds();
    assert_eq!(
        tree.read(LOCAL),
        "# disks\n\
         org.example.disks.mount       auth_self      # ticket 4\n\
         \n\
         # never\n\
         org.example.power.reboot      yes\n"
    );
    assert_eq!(tree.mode(LOCAL), 0o640);
}

#[test]
fn the_encoding_and_line_ends_are_kept() {
    let text = |value| format!("# caf\u{e9}\n{MOUNT}\t{value}\n{FORMAT}\tno\n");
    for (old, new) in saved_forms(&text("no"))
        .iter()
        .zip(saved_forms(&text("yes")))
    {
        let tree = Tree::example();
        tree.write(LOCAL, old)
            .privs(&["set", MOUNT, "yes"])
            .succeeds();
        assert_eq!(tree.read_bytes(LOCAL), new);
    }
}

#[test]
fn a_new_line_gets_the_files_line_end_even_after_an_unfinished_one() {
    let tree = Tree::applied(&format!("# note\r\n{MOUNT} no"));
    tree.privs(&["set", FORMAT, "no"]).succeeds();
    let wanted = format!("# note\r\n{MOUNT} no\r\n{FORMAT} no");
    assert_eq!(tree.read(LOCAL).trim_end(), wanted);
}

#[test]
#[ignore = "needs root"]
fn the_group_of_the_file_is_kept() {
    let tree = Tree::applied("");
    chown(tree.path(LOCAL), None, Some(2100)).unwrap();
    tree.privs(&["set", MOUNT, "no"]).succeeds();
    assert_eq!(tree.path(LOCAL).metadata().unwrap().gid(), 2100);
}

#[test]
fn a_linked_local_file_stays_a_link() {
    let tree = Tree::example();
    tree.write("/etc/managed/polkit", "")
        .symlink(LOCAL, "managed/polkit");
    tree.privs(&["set", MOUNT, "no"]).succeeds();
    assert!(tree.path(LOCAL).is_symlink());
    assert_eq!(tree.read("/etc/managed/polkit"), format!("{MOUNT} no\n"));
}

#[test]
fn the_local_file_is_the_one_that_the_host_uses() {
    const OTHER: &str = "/etc/polkit-default-privs/local";
    const DIRECTORY_LAYOUT: (&str, &str) = ("/usr/etc/polkit-default-privs/profiles/standard", "");
    for (files, used) in [
        (&[][..], LOCAL),
        (&[DIRECTORY_LAYOUT], OTHER),
        (
            &[
                DIRECTORY_LAYOUT,
                (LOCAL, "a.b no\n"),
                (OTHER, "# template\n"),
            ],
            LOCAL,
        ),
        (&[(OTHER, "")], OTHER),
        (&[(LOCAL, "a.b no\n"), (OTHER, "a.c no\n")], OTHER),
    ] {
        let tree = Tree::example();
        for (path, content) in files {
            tree.write(path, content);
        }
        tree.privs(&["set", MOUNT, "no"]).succeeds();
        assert!(tree.read(used).contains(MOUNT), "{files:?}");
    }
}

#[test]
fn set_wins_over_a_later_glob_and_leaves_identity_lines_their_effect() {
    let tree = Tree::applied(&format!(
        "{MOUNT} yes\norg.example.disks.* auth_admin\nunix-group:staff {MOUNT} auth_self\n"
    ));
    tree.privs(&["set", MOUNT, "no"]).succeeds();
    assert_eq!(tree.triple(MOUNT, "netop"), "no");
    assert_eq!(tree.triple(MOUNT, "plain"), "auth_self");
    assert_eq!(tree.triple(FORMAT, "netop"), "auth_admin");
}

#[test]
fn an_identity_line_in_an_earlier_file_keeps_its_effect_too() {
    let tree = Tree::example();
    tree.write(DROP_IN, "unix-user:guest org.example.* no\n");
    tree.privs(&["set", MOUNT, "yes"])
        .succeeds()
        .stderr_has("by a copy in the local file");
    assert_eq!(tree.triple(MOUNT, "netop"), "yes");
    assert_eq!(tree.triple(MOUNT, "guest"), "no");
    tree.privs(&["unset", MOUNT]).succeeds();
    assert_eq!(tree.read(LOCAL), "");
}

#[test]
fn a_users_line_wins_over_later_ones_for_that_user_and_for_groups() {
    for later in ["unix-user:guest org.example.*", "unix-group:staff org.*"] {
        let tree = Tree::applied(&format!("unix-user:guest {MOUNT} auth_self\n{later} yes\n"));
        tree.privs(&["set", "unix-user:guest", MOUNT, "no"])
            .succeeds();
        assert_eq!(tree.triple(MOUNT, "guest"), "no");
        assert_eq!(tree.triple(FORMAT, "guest"), "yes");
    }
}

#[test]
fn a_glob_that_only_overlaps_an_identity_line_leaves_it_its_effect() {
    let tree = Tree::example();
    tree.write(DROP_IN, "unix-user:guest *.mount no\n");
    let command = ["set", "org.example.disks.*", "yes"];
    tree.privs(&command).succeeds();
    assert_eq!(tree.triple(MOUNT, "guest"), "no");
    assert_eq!(tree.triple(MOUNT, "netop"), "yes");
    tree.privs(&command).succeeds().prints("");
    tree.privs(&["unset", "org.example.disks.*"]).succeeds();
    assert_eq!(tree.read(LOCAL), "");
}

#[test]
fn keeping_an_identity_line_never_widens_it() {
    let tree = Tree::applied(&format!("unix-user:guest org.example.* yes\n{FORMAT} no\n"));
    tree.privs(&["set", "org.example.disks.*", "no"])
        .succeeds()
        .stderr_has("polkit-privs set unix-user:guest 'org.example.disks.*' yes");
    assert_eq!(tree.triple(FORMAT, "guest"), "no");
    assert_eq!(tree.triple(REBOOT, "guest"), "yes");

    Tree::applied("unix-user:guest *.mount auth_admin\norg.other.mount no\n*.format no\n")
        .refuses(&["set", "org.example.disks.*", "yes"])
        .stderr_has("would then win over `org.other.mount no`");
}

#[test]
fn unset_leaves_a_repeated_line_that_another_line_needs() {
    let tree = Tree::example();
    tree.write(DROP_IN, format!("unix-user:guest {MOUNT} no\n"));
    tree.privs(&["set", "org.example.*", "yes"]).succeeds();
    tree.privs(&["set", MOUNT, "auth_self"]).succeeds();
    tree.privs(&["unset", MOUNT]).succeeds();
    assert_eq!(tree.triple(MOUNT, "guest"), "no");
}

#[test]
fn names_with_spaces_quotes_and_backslashes_read_back_as_given() {
    for group in [
        "domain admins",
        "CORP\\staff",
        "o'neil \"x\"",
        "\u{fc}ber#1",
    ] {
        let tree = Tree::applied("");
        let identity = format!("unix-group:{group}");
        tree.add_group(group, 3000, &["guest"]);
        tree.privs(&["set", &identity, FORMAT, "no"]).succeeds();
        assert_eq!(tree.triple(FORMAT, "guest"), "no");
        assert_eq!(tree.triple(FORMAT, "plain"), UPSTREAM);
        tree.privs(&["unset", &identity, FORMAT]).succeeds();
        assert_eq!(tree.read(LOCAL), "");
    }
}

#[test]
fn after_reset_no_line_touches_the_action() {
    let tree = Tree::applied(&format!(
        "org.example.* no\nunix-user:guest {MOUNT} yes\nunix-group:staff org.* auth_self\n"
    ));
    tree.privs(&["reset", MOUNT]).succeeds();
    for user in ["guest", "plain", "netop"] {
        assert_eq!(tree.triple(MOUNT, user), UPSTREAM);
    }
    assert_eq!(tree.triple(FORMAT, "plain"), "auth_self");
    assert!(tree.read(LOCAL).ends_with(&format!("{MOUNT} upstream\n")));
}

#[test]
fn unset_says_where_else_the_action_is_set() {
    Tree::applied("")
        .privs(&["unset", MOUNT])
        .succeeds()
        .stderr_has("/etc/polkit-default-privs.standard:1");
}

#[test]
fn a_bad_argument_cannot_reach_the_file() {
    let tree = Tree::applied("");
    for words in [
        &[MOUNT, "yess"][..],
        &[MOUNT, "no\na.b yes"],
        &["a.b yes\na.c", "no"],
        &["unix-user:x\na.b yes\n#", MOUNT, "no"],
        &[MOUNT, "yes", "unix-group:wheel"],
        &["wheel", MOUNT, "yes"],
    ] {
        tree.refuses(&[&["set"], words].concat())
            .stderr_has("help:");
    }
}

#[test]
fn an_edit_whose_apply_is_refused_is_not_saved() {
    let tree = Tree::applied("");
    tree.write("/etc/polkit-default-privs.standard", "a.b maybe\n");
    tree.refuses(&["set", MOUNT, "no"]);
    tree.refuses(&["reset", MOUNT]);
}

#[test]
fn an_edit_that_a_later_profile_would_overrule_is_refused() {
    Tree::example()
        .write("/usr/etc/polkit-default-privs/profiles/standard", "")
        .write("/etc/polkit-default-privs/site", "org.example.* yes\n")
        .select_profiles("standard local site")
        .refuses(&["set", MOUNT, "no"])
        .stderr_has("/etc/polkit-default-privs/site:1");
}

#[test]
fn where_installing_is_switched_off_the_edit_is_saved_with_a_warning() {
    let tree = Tree::example();
    tree.write(SYSCONFIG, "CHECK_POLKIT_PRIVS=no\n");
    tree.privs(&["set", MOUNT, "no"])
        .succeeds()
        .stderr_has("not in force");
    assert!(tree.exists(LOCAL) && !tree.exists(GENERATED));
}

#[test]
fn the_administrators_line_is_set_replaced_unset_and_restored() {
    let tree = Tree::applied(&format!(
        "administrators unix-user:root # ours\n{FORMAT} no\n"
    ));
    let authenticators = || {
        let check = [
            "check",
            REBOOT,
            "--user",
            "plain",
            "--session",
            "remote",
            "--format=json",
        ];
        tree.privs(&check).json()["authenticators"].to_string()
    };
    let command = [
        "set",
        "administrators",
        "unix-group:netdev",
        "unix-user:guest",
    ];
    tree.privs(&command).succeeds();
    let line = command[1..].join(" ");
    assert_eq!(tree.read(LOCAL), format!("{line} # ours\n{FORMAT} no\n"));
    assert_eq!(authenticators(), r#"["guest","netop"]"#);
    tree.privs(&command).succeeds().prints("");
    tree.refuses(&["set", "administrators", "wheel"])
        .stderr_has("not an identity");

    tree.privs(&["unset", "administrators"]).succeeds();
    assert_eq!(tree.read(LOCAL), format!("{FORMAT} no\n"));
    assert_eq!(authenticators(), r#"["admin","backup-admin"]"#);
    tree.privs(&["undo"]).succeeds();
    assert_eq!(authenticators(), r#"["guest","netop"]"#);
}

#[test]
fn an_administrators_line_in_another_file_is_named() {
    let tree = Tree::example();
    tree.write("/usr/etc/polkit-default-privs/profiles/standard", "")
        .write(
            "/etc/polkit-default-privs/site",
            "administrators unix-user:admin\n",
        )
        .select_profiles("standard local site")
        .refuses(&["set", "administrators", "unix-user:guest"])
        .stderr_has("/etc/polkit-default-privs/site:1");
    tree.privs(&["unset", "administrators"])
        .succeeds()
        .stderr_has("site:1 has `administrators unix-user:admin`");
}
