//! Which files are read, and in which order.

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, SYSCONFIG, Tree};

const PROFILES: &str = "/usr/etc/polkit-default-privs/profiles";
const OWN: &str = "/etc/polkit-default-privs";

/// Checks that exactly `files` are read, in this order, and that the last one's line wins.
#[track_caller]
fn reads_in_order(tree: &Tree, names: &str, files: &[&str]) {
    tree.select_profiles(names);
    for file in files {
        tree.write(file, format!("{FORMAT} no\n"));
    }
    tree.write(files.last().unwrap(), format!("{FORMAT} auth_self\n"));
    tree.set_default_privs(&[]).succeeds();
    let status = tree.privs(&["status", "--format", "json"]).json();
    let read = status["files"].as_array().unwrap();
    let read: Vec<_> = read.iter().filter(|file| *file != SYSCONFIG).collect();
    assert_eq!(read, files);
    assert_eq!(tree.triple(FORMAT, "plain"), "auth_self");
}

#[test]
fn a_host_with_no_files_gets_the_built_in_standard_profile() {
    let tree = Tree::empty();
    tree.set_default_privs(&[])
        .succeeds()
        .stdout_has("profile standard")
        .stderr_is_empty();
    assert!(
        tree.read(GENERATED)
            .contains("'org.freedesktop.login1.reboot-multiple-sessions'")
    );
    tree.privs(&["status"])
        .succeeds()
        .stdout_has("<built-in>/standard");
}

#[test]
fn the_flat_layout_reads_base_packages_other_names_and_then_local_files() {
    let tree = Tree::example();
    for unread in ["alpha.easy", "alpha.standard.rpmsave", "beta~"] {
        tree.write(&format!("{OWN}.d/{unread}"), "not a profile");
    }
    reads_in_order(
        &tree,
        "local site restrictive standard",
        &[
            "/etc/polkit-default-privs.restrictive",
            "/etc/polkit-default-privs.standard",
            "/etc/polkit-default-privs.d/alpha",
            "/etc/polkit-default-privs.d/alpha.site",
            "/etc/polkit-default-privs.d/alpha.standard",
            "/etc/polkit-default-privs.d/alpha.local",
            "/etc/polkit-default-privs.d/beta.restrictive",
            "/etc/polkit-default-privs.site",
            "/etc/polkit-default-privs/site",
            "/etc/polkit-default-privs/local.d/10-fleet.local",
            "/etc/polkit-default-privs/local.d/9-host.local",
            "/etc/polkit-default-privs.local",
            "/etc/polkit-default-privs/local",
        ],
    );
}

#[test]
fn the_directory_layout_wins_over_flat_profiles_and_reads_no_package_files() {
    let tree = Tree::example();
    tree.write(&format!("{OWN}.d/alpha"), "not a profile");
    let standard = format!("{PROFILES}/standard");
    reads_in_order(
        &tree,
        "site standard",
        &[&standard, &format!("{OWN}/site"), &format!("{OWN}/local")],
    );
}

#[test]
fn in_the_directory_layout_a_named_local_keeps_its_place() {
    let standard = format!("{PROFILES}/standard");
    reads_in_order(
        &Tree::example(),
        "standard local site",
        &[&standard, &format!("{OWN}/local"), &format!("{OWN}/site")],
    );
}

#[test]
fn local_alone_selects_no_profile() {
    let tree = Tree::example();
    reads_in_order(&tree, "local", &[LOCAL]);
    assert_eq!(tree.triple(MOUNT, "plain"), UPSTREAM);
}

#[test]
fn leftovers_of_editors_and_package_managers_among_the_drop_ins_are_not_read() {
    let tree = Tree::example();
    for name in ["a.local~", "a.local.rpmnew", "README", ".a.local"] {
        tree.write(&format!("{OWN}/local.d/{name}"), "not a profile");
    }
    tree.symlink(&format!("{OWN}/local.d/.#a.local"), "root@host.1");
    reads_in_order(&tree, "local", &[&format!("{OWN}/local.d/a.local")]);
}

#[test]
fn a_misnamed_drop_in_and_an_emptied_profile_get_a_warning() {
    let misnamed = ["site.conf", "site.local.txt", "SITE.LOCAL", "50-site"];
    let paths = misnamed.map(|name| format!("{OWN}/local.d/{name}"));
    for path in paths.iter().chain([&format!("{OWN}.standard")]) {
        let tree = Tree::example();
        tree.write(path, "")
            .privs(&["apply"])
            .succeeds()
            .stderr_has(path);
    }
    let tree = Tree::example();
    tree.write(&format!("{OWN}/local.d/50-site.local.disabled"), "");
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
}

#[test]
fn two_local_files_with_entries_get_a_warning() {
    let tree = Tree::applied("# only a comment\n");
    tree.write(&format!("{OWN}/local"), format!("{FORMAT} no\n"));
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    tree.write(LOCAL, format!("{FORMAT} yes\n"));
    tree.privs(&["apply"]).succeeds().stderr_has("both");
}

#[test]
fn one_missing_name_is_a_warning_and_only_missing_names_are_an_error() {
    let tree = Tree::example();
    tree.select_profiles("restrictive sight");
    tree.privs(&["apply"])
        .succeeds()
        .stderr_has("warning: there is no profile `sight`");
    for names in ["restrictve", "restrictve local"] {
        tree.select_profiles(names)
            .refuses(&["apply"])
            .stderr_has("/etc/sysconfig/security:1")
            .stderr_has("did you mean `restrictive`?");
    }
}

#[test]
fn a_name_cannot_be_a_path() {
    let tree = Tree::example();
    tree.write("/etc/other", format!("{MOUNT} yes\n"))
        .select_profiles("standard ../other")
        .refuses(&["apply"])
        .stderr_has("is a path");
}

#[test]
fn a_dangling_link_to_a_profile_is_an_error_and_not_a_reason_to_use_ours() {
    let tree = Tree::example();
    tree.symlink(&format!("{PROFILES}/standard"), "/gone")
        .refuses(&["apply"])
        .stderr_has("leads nowhere");
}

#[test]
fn each_field_comes_from_the_last_line_with_a_say_and_remembers_it() {
    let tree = Tree::applied(&format!(
        "# ours\n{MOUNT} inherit:inherit:auth_self\n{MOUNT} inherit:no:inherit\n"
    ));
    assert_eq!(tree.triple(MOUNT, "plain"), "no:no:auth_self");
    tree.privs(&["actions", MOUNT])
        .stdout_has(&format!("{OWN}.standard:1, {LOCAL}:3, {LOCAL}:2"));
}
