//! `/etc/sysconfig/security`, which is parsed and never executed.

use crate::support::example::MOUNT;
use crate::support::{GENERATED, SYSCONFIG, Tree, saved_forms};

#[track_caller]
fn selects(content: impl AsRef<[u8]>, profiles: &str) {
    let tree = Tree::empty();
    let run = tree.write(SYSCONFIG, &content).privs(&["profile"]);
    let shown = content.as_ref().escape_ascii();
    assert!(run.stdout.trim_end() == profiles, "{shown}\n{run}");
}

#[test]
fn assignments_read_as_a_shell_reads_them() {
    for text in [
        "VAR=restrictive",
        "VAR='restrictive' # was: easy",
        "  export VAR=\"restrictive\";",
        "VAR=easy\n#VAR=standard\nVAR=restrictive",
        "export \"VAR=restrictive\"",
        "export 'VAR'=restrictive",
        "VAR=restrictive\nunset -f VAR",
        "VAR=easy\nunset \"VAR\"\nPERMISSION_SECURITY=secure",
        "VAR=restrictive\necho \"VAR=$VAR\"",
        "A=1; VAR=restrictive B=2",
        "LEVEL=restrictive\nVAR=\"$LEVEL\"",
        "A=restr\nVAR=${A}ict'ive'",
        "VAR=\"\n  restrictive\n\"",
        "VAR=restr\\\nictive",
        "OTHER=$(hostname)\nif true; then X=1; fi\nVAR=restrictive",
        "OTHER=\"it's\"\nVAR=restrictive\nMORE='#'",
        "cat <<END\nVAR=easy\nEND\nVAR=restrictive",
    ] {
        selects(text.replace("VAR", "POLKIT_DEFAULT_PRIVS"), "restrictive");
    }
}

#[test]
fn any_encoding_and_line_end_reads_like_utf8() {
    let clean = "POLKIT_DEFAULT_PRIVS=\"restrictive local\"\n# s\u{fb}ret\u{e9}\nA=b\n";
    for form in saved_forms(clean) {
        selects(form, "restrictive local");
    }
}

#[test]
fn what_no_shell_would_read_but_has_one_meaning_is_taken_so() {
    selects("POLKIT_DEFAULT_PRIVS = restrictive", "restrictive");
    selects("POLKIT_DEFAULT_PRIVS=\u{201c}easy\u{201d}", "easy");
}

#[test]
fn an_empty_list_follows_permission_security() {
    for (level, profile) in [
        ("secure local", "restrictive"),
        ("paranoid", "restrictive"),
        ("easy local", "standard"),
        ("", "standard"),
    ] {
        let text = format!("POLKIT_DEFAULT_PRIVS=\"\"\nPERMISSION_SECURITY=\"{level}\"\n");
        selects(text, profile);
    }
}

#[test]
fn a_value_that_needs_a_shell_is_refused_and_nothing_is_run() {
    let tree = Tree::applied("");
    let mark = tree.path("/ran");
    for text in [
        "VAR=$(touch MARK)",
        "VAR=\"`touch MARK`\"",
        "VAR=${OTHER:-easy}",
        "VAR=$UNSET",
        "VAR=standard local",
        "VAR=\"standard",
        "test -e /x && VAR=easy",
        "if true; then VAR=easy; fi",
        "VAR=(easy)",
        "eval \"export VAR=easy\"",
        "\"VAR=easy\"",
        "\"VAR\"=\"easy\"",
        "$VAR=easy",
        "# note\rVAR=easy",
        "<<<<<<< ours\nVAR=easy\n=======\nVAR=\n>>>>>>> theirs",
    ] {
        for name in [
            "POLKIT_DEFAULT_PRIVS",
            "CHECK_POLKIT_PRIVS",
            "PERMISSION_SECURITY",
        ] {
            let line = text.replace("MARK", mark.to_str().unwrap());
            tree.write(SYSCONFIG, format!("# top\n{}\n", line.replace("VAR", name)))
                .refuses(&["apply"])
                .stderr_has(&format!("{SYSCONFIG}:2"))
                .stderr_has("help:");
        }
    }
}

#[test]
fn a_stray_quote_cannot_swallow_the_profile_in_silence() {
    selects(
        "A=\"x\nPOLKIT_DEFAULT_PRIVS=\"restrictive\"\n",
        "restrictive",
    );
    Tree::example()
        .write(
            SYSCONFIG,
            "A=\"x\nPOLKIT_DEFAULT_PRIVS=restrictive\nB=y\"\n",
        )
        .privs(&["apply"])
        .stderr_has("runs on over the line that sets POLKIT_DEFAULT_PRIVS");
}

#[test]
fn a_misspelt_variable_gets_a_warning() {
    Tree::example()
        .write(SYSCONFIG, "POLKIT_DEFAULT_PRIV=restrictive\n")
        .privs(&["apply"])
        .succeeds()
        .stderr_has("did you mean POLKIT_DEFAULT_PRIVS?");
}

#[test]
fn an_assignment_that_may_not_do_what_it_seems_to_gets_a_warning() {
    for (text, warning) in [
        ("POLKIT-DEFAULT-PRIVS=restrictive", "did you mean"),
        ("polkit_default_privs = restrictive", "did you mean"),
        ("PERMISSIONS_SECURITY=secure", "did you mean"),
        ("A=\"b\"POLKIT_DEFAULT_PRIVS=restrictive", "sets nothing"),
        ("return\nPOLKIT_DEFAULT_PRIVS=easy", "may stop before"),
    ] {
        Tree::example()
            .write(SYSCONFIG, text)
            .privs(&["apply"])
            .succeeds()
            .stderr_has(warning);
    }
}

#[test]
fn warn_shows_what_would_change_and_writes_nothing() {
    let tree = Tree::example();
    let before = tree
        .write(SYSCONFIG, "CHECK_POLKIT_PRIVS=warn\n")
        .snapshot();
    tree.set_default_privs(&[])
        .succeeds()
        .stdout_has(MOUNT)
        .stderr_has("nothing was written");
    tree.assert_unchanged(&before);
}

#[test]
fn no_does_nothing_at_all() {
    let tree = Tree::applied("");
    tree.write(SYSCONFIG, "CHECK_POLKIT_PRIVS=no\nPOLKIT_DEFAULT_PRIVS=x\n");
    let before = tree.snapshot();
    tree.set_default_privs(&[])
        .succeeds()
        .prints("")
        .stderr_is_empty();
    tree.assert_unchanged(&before);
}

#[test]
fn set_and_empty_install_and_anything_else_warns_and_installs() {
    for (mode, warns) in [("set", false), ("", false), ("yes", true), ("off", true)] {
        let tree = Tree::example();
        tree.write(SYSCONFIG, format!("CHECK_POLKIT_PRIVS=\"{mode}\"\n"));
        let run = tree.set_default_privs(&[]).succeeds();
        assert_eq!(run.stderr.contains("warning"), warns, "{run}");
        assert!(tree.exists(GENERATED));
    }
}
