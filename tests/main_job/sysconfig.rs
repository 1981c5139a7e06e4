//! `/etc/sysconfig/security`, which is parsed and never executed.

use crate::support::example::MOUNT;
use crate::support::{GENERATED, Run, SYSCONFIG, Tree, saved_forms};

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
fn a_misspelt_variable_is_an_error_where_a_default_would_take_its_place() {
    let tree = Tree::applied("");
    for (text, meant) in [
        ("POLKIT_DEFAULT_PRIV=restrictive", "POLKIT_DEFAULT_PRIVS"),
        (
            "POLKIT_DEFAULT_PRIV=restrictive\nPOLKIT_DEFAULT_PRIVS=\"\"",
            "POLKIT_DEFAULT_PRIVS",
        ),
        ("POLKIT-DEFAULT-PRIVS=restrictive", "POLKIT_DEFAULT_PRIVS"),
        ("polkit_default_privs = restrictive", "POLKIT_DEFAULT_PRIVS"),
        (
            "POLKIT_DEFAULT_PRIVILEGES=restrictive",
            "POLKIT_DEFAULT_PRIVS",
        ),
        ("PERMISSIONS_SECURITY=secure", "PERMISSION_SECURITY"),
        ("CHECK_POLKIT_PRIV=no", "CHECK_POLKIT_PRIVS"),
    ] {
        tree.write(SYSCONFIG, text)
            .refuses(&["apply"])
            .stderr_has(&format!("{SYSCONFIG}:1"))
            .stderr_has(&format!("did you mean {meant}?"));
    }
}

#[test]
fn a_switch_of_profile_gets_past_a_misspelt_variable() {
    let tree = Tree::example();
    tree.write(SYSCONFIG, "POLKIT_DEFAULT_PRIV=restrictive\n")
        .privs(&["profile", "restrictive"])
        .succeeds()
        .stderr_has("warning: nothing reads POLKIT_DEFAULT_PRIV");
    assert_eq!(tree.triple(MOUNT, "plain"), "no");
}

#[test]
fn a_read_only_variable_keeps_its_value_as_in_bash() {
    for text in [
        "declare -r VAR=restrictive\nVAR=easy",
        "readonly VAR=restrictive\nexport VAR=easy",
        "typeset -xr VAR=restrictive\nVAR+=\" easy\"",
        "VAR=restrictive\nreadonly VAR\nunset VAR",
        "declare -r A=restrictive\nA=easy\nVAR=$A",
        "declare -x VAR=easy\nVAR=restrictive",
        "readonly -f VAR\nVAR=restrictive",
    ] {
        let text = text.replace("VAR", "POLKIT_DEFAULT_PRIVS");
        selects(&text, "restrictive");
        let script = format!("{text}\necho $POLKIT_DEFAULT_PRIVS");
        let tree = Tree::empty();
        let file = tree.write("script", script).path("script");
        Run::of(std::process::Command::new("bash").arg(file)).prints("restrictive\n");
    }
    let tree = Tree::example();
    tree.write(
        SYSCONFIG,
        "readonly CHECK_POLKIT_PRIVS=set\nCHECK_POLKIT_PRIVS=no\n",
    )
    .privs(&["apply"])
    .succeeds()
    .stderr_has("this line has no effect");
    for text in [
        "test -e /x && readonly VAR\nVAR=easy",
        "declare -u VAR=easy",
    ] {
        tree.write(SYSCONFIG, text.replace("VAR", "POLKIT_DEFAULT_PRIVS"))
            .refuses(&["apply"]);
    }
}

#[test]
fn the_environment_sets_what_the_file_does_not() {
    const PROFILES: &str = "POLKIT_DEFAULT_PRIVS";
    for (name, value, text, is_used) in [
        (PROFILES, "restrictive", "A=b", true),
        (
            PROFILES,
            "restrictive",
            "POLKIT_DEFAULT_PRIVS+=\" local\"",
            true,
        ),
        (
            "PERMISSION_SECURITY",
            "secure",
            "POLKIT_DEFAULT_PRIVS=",
            true,
        ),
        (
            "PERMISSION_SECURITY",
            "secure",
            "POLKIT_DEFAULT_PRIVS=standard",
            false,
        ),
        (PROFILES, "restrictive", "POLKIT_DEFAULT_PRIVS=", false),
        (PROFILES, "restrictive", "unset POLKIT_DEFAULT_PRIVS", false),
    ] {
        let tree = Tree::example();
        let mut command = tree
            .write(SYSCONFIG, text)
            .command("set_polkit_default_privs");
        let run = Run::of(command.env(name, value)).succeeds();
        assert_eq!(
            run.stderr.contains("from the environment"),
            is_used,
            "{run}"
        );
        assert_eq!(tree.triple(MOUNT, "plain") == "no", is_used, "{text}");
    }
    let tree = Tree::example();
    Run::of(
        tree.command("set_polkit_default_privs")
            .env("CHECK_POLKIT_PRIVS", "no"),
    )
    .succeeds()
    .stderr_has("from the environment");
    assert!(!tree.exists(GENERATED));
}

#[test]
fn an_assignment_that_may_not_do_what_it_seems_to_gets_a_warning() {
    for (text, warning) in [
        (
            "POLKIT_DEFAULT_PRIV=easy\nPOLKIT_DEFAULT_PRIVS=standard",
            "did you mean",
        ),
        (
            "PERMISSIONS_SECURITY=secure\nPOLKIT_DEFAULT_PRIVS=standard",
            "did you mean",
        ),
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
