//! `profile`

use crate::support::example::MOUNT;
use crate::support::{SYSCONFIG, Tree, saved_forms};

#[test]
fn a_switch_applies_and_creates_sysconfig_if_need_be() {
    let tree = Tree::applied("");
    tree.privs(&["profile"]).succeeds().prints("standard\n");
    tree.privs(&["profile", "restrictive", "local"]).succeeds();
    assert_eq!(
        tree.read(SYSCONFIG),
        "POLKIT_DEFAULT_PRIVS=\"restrictive local\"\n"
    );
    assert_eq!(tree.triple(MOUNT, "plain"), "no");
    let listed = tree.privs(&["profile", "--format", "json"]).json();
    assert_eq!(listed["profiles"][0], "restrictive");
}

#[test]
fn only_the_last_assignment_changes_however_the_file_is_saved() {
    let text = |name| {
        format!(
            "## Type: string \u{a9}\nPOLKIT_DEFAULT_PRIVS=easy\nOTHER='a  b'\n\
             export POLKIT_DEFAULT_PRIVS='{name}'  # ours\nLAST=$(date)\n"
        )
    };
    let forms = saved_forms(&text("standard"));
    for (old, new) in forms.iter().zip(saved_forms(&text("restrictive"))) {
        let tree = Tree::example();
        tree.write(SYSCONFIG, old).chmod(SYSCONFIG, 0o600);
        tree.privs(&["profile", "restrictive"]).succeeds();
        assert_eq!(tree.read_bytes(SYSCONFIG), new);
        assert_eq!(tree.mode(SYSCONFIG), 0o600);
    }
}

#[test]
fn a_switch_mends_a_mistyped_name() {
    let tree = Tree::example();
    tree.select_profiles("standrad")
        .privs(&["profile", "standard"])
        .succeeds();
    assert_eq!(tree.state(), "current");
}

#[test]
fn a_name_that_is_no_profile_is_refused() {
    let tree = Tree::applied("");
    tree.refuses(&["profile", "standard", "restrictve"])
        .stderr_has("did you mean `restrictive`?");
    tree.write("/etc/polkit-default-privs.$(id)", "");
    tree.refuses(&["profile", "$(id)"]);
    tree.refuses(&["profile", ""]);
}

#[test]
fn a_switch_to_a_broken_profile_is_undone() {
    Tree::applied("")
        .write("/etc/polkit-default-privs.restrictive", "a.b maybe\n")
        .refuses(&["profile", "restrictive"])
        .stderr_has("restrictive:1");
}
