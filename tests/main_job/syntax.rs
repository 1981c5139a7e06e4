//! Profile lines as people type and save them.

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{GENERATED, LOCAL, Tree, saved_forms};

/// Holds that each of `forms` installs the same bytes as `clean`.
#[track_caller]
fn all_read_like<T: AsRef<[u8]>>(clean: &str, forms: impl IntoIterator<Item = T>) {
    let tree = Tree::applied(clean);
    let wanted = tree.read(GENERATED);
    for form in forms {
        tree.remove(GENERATED).write(LOCAL, &form);
        tree.privs(&["apply"]).succeeds().stderr_lacks("error");
        let shown = form.as_ref().escape_ascii();
        assert!(tree.read(GENERATED) == wanted, "{shown} reads differently");
    }
}

#[test]
fn any_encoding_and_line_end_reads_like_utf8() {
    let clean = format!("{MOUNT} no:no:yes\n# caf\u{e9}\nunix-group:b\u{fc}ro {FORMAT} no\n");
    all_read_like(&clean, saved_forms(&clean));
}

#[test]
fn spacing_quotes_capitals_and_comments_do_not_matter() {
    let forms = [
        "  ID no:no:yes",
        "\tID\t\tno:no:yes\t \n\n",
        "ID no : no :yes",
        "ID NO:No:YES",
        "ID\u{a0}no:no:yes\u{200b}",
        "'ID' \"no:no:yes\"",
        "\u{201c}ID\u{201d} \u{2018}no:no:yes\u{2019}",
        "ID no:no:yes # it's for the lab",
        "ID no:no:yes#tight",
        "  #don't touch */ \\\nID no:no:yes\n\t# \"",
        "# first file\n\u{feff}ID no:no:yes",
        "ID yes\nID no:no:yes",
    ];
    all_read_like(
        &format!("{MOUNT} no:no:yes\n"),
        forms.map(|form| form.replace("ID", MOUNT)),
    );
}

#[test]
fn an_identity_may_be_quoted_in_any_usual_way() {
    let forms = [
        "unix-group:'domain admins'",
        "\"unix-group:domain admins\"",
        "Unix-Group: \"domain admins\"",
    ];
    let line = |identity| format!("{identity} {MOUNT} yes\n");
    all_read_like(&line("unix-group:\"domain admins\""), forms.map(line));
}

#[test]
fn a_condition_may_be_quoted_in_any_usual_way() {
    let forms = [
        "k='a b'*,c",
        "k=\u{201c}a b\u{201d}**,\"c\"",
        "\tk=a\" \"b*,c\u{a0}",
    ];
    let line = |condition| format!("{MOUNT} {condition} yes # k=v\n");
    all_read_like(&line("k=\"a b\"*,c"), forms.map(line));
}

#[test]
fn legacy_values_mean_todays() {
    let lines = |first, second| format!("{MOUNT} {first}\n{FORMAT} {second}\n");
    all_read_like(
        &lines(
            "auth_admin_keep:auth_admin_keep:auth_admin",
            "auth_self_keep:auth_self_keep:auth_self",
        ),
        [lines(
            "auth_admin_keep_always:auth_admin_keep_session:auth_admin_one_shot",
            "auth_self_keep_always:auth_self_keep_session:auth_self_one_shot",
        )],
    );
}

#[test]
fn a_bad_line_is_shown_with_its_place_cause_and_mend_and_changes_nothing() {
    let tree = Tree::applied("");
    for (line, cause, fix) in [
        ("a.b no:no:yess", "`yess` is not a value", "mean `yes`"),
        ("a.b deny", "`deny` is not a value", "mean `no`"),
        ("a.b auth-admin", "is not a value", "mean `auth_admin`"),
        ("a.b no:yes", "2 fields", "ANY:INACTIVE:ACTIVE"),
        ("a.b no:no:no:no", "4 fields", "ANY:INACTIVE:ACTIVE"),
        ("a.b no::yes", "a field is empty", "`inherit`"),
        ("a.b", "has no value", "add one"),
        ("a.b no no yes", "colons", "`no:no:yes`"),
        ("a.b=yes", "holds `=`", "with a space"),
        ("a.b no c.d yes", "follows the value", "line of its own"),
        (
            "a.b yes unix-user:x",
            "must come first",
            "`unix-user:x` to the start",
        ),
        (
            "alice ALL yes",
            "not an identity",
            "`unix-user:alice` in its place",
        ),
        ("%wheel a.b yes", "not an identity", "`unix-group:wheel`"),
        ("group:wheel a.b yes", "holds `:`", "`unix-group:wheel`"),
        ("unix-user:a,b a.b no", "for one user", "a line for each"),
        (
            "unix-user:* a.b no",
            "no wildcard",
            "leave the identity out",
        ),
        ("unix-user:1000 a.b no", "not a number", "write the name"),
        ("unix-group:\"a b a.b no", "never closed", "close it"),
        ("unix-group:wheel", "needs an action", "[IDENTITY] ACTION"),
        ("a.b\u{2013}c no", "not an action id", "plain hyphen"),
        ("a.[bc] no", "holds `[`", "only wildcard is *"),
        ("a.b yes k=v", "before the value", "`yes` to the end"),
        ("a.b k=v", "has no value", "`a.b k=v auth_admin"),
        (
            "a.b k=v auth_self_keep",
            "whatever the details",
            "`auth_self`",
        ),
        ("a.b k= yes", "is missing", "`k=*`"),
        ("a.b k=v, w yes", "is missing", "no space after"),
        ("a.b k=v k=w no", "two conditions", "`k=v,w`"),
        ("a.b k=v,l=w no", "follows a comma", "with a space"),
        ("a.b k!=v no", "no other operator", "a later one"),
        ("a.b k==v no", "no other operator", "double quotes"),
        ("a.b k = v no", "no space around", "a later one"),
        ("a.b k=v#w yes", "could start a comment", "double quotes"),
        (
            "a.b k=/bin/ls -l yes",
            "neither a condition",
            "double quotes",
        ),
        ("a.b k=\"v yes", "never closed", "close it"),
        ("administrators", "names nobody", "unix-group:wheel"),
        (
            "administrators %wheel",
            "not an identity",
            "`unix-group:wheel`",
        ),
        (
            "administrators unix-user:a;unix-user:b",
            "by spaces",
            "write them",
        ),
        ("// note", "not an action id", "starts with #"),
        ("ResultAny=yes", "not an action id", "import-pkla"),
    ] {
        tree.write(LOCAL, format!("{MOUNT} yes\n\n{line}\n"))
            .refuses(&["apply"])
            .stderr_has(&format!("{LOCAL}:3"))
            .stderr_has(line)
            .stderr_has(cause)
            .stderr_has(fix);
    }
}

#[test]
fn all_errors_of_all_files_are_shown_together() {
    let tree = Tree::applied("");
    tree.select_profiles("standard site $(id)")
        .write("/etc/polkit-default-privs.standard", "a.b maybe\n")
        .write(LOCAL, "a.b no:\nc.d yes\ne.f\n")
        .refuses(&["apply"])
        .stderr_has("/etc/sysconfig/security:1")
        .stderr_has("/etc/polkit-default-privs.standard:1")
        .stderr_has(&format!("{LOCAL}:1"))
        .stderr_has(&format!("{LOCAL}:3"));
}

#[test]
fn an_entry_cannot_hide_behind_a_stray_carriage_return() {
    Tree::applied("")
        .write(LOCAL, format!("# note\r{MOUNT} no\n"))
        .refuses(&["apply"])
        .stderr_has("carriage return");
}

#[test]
fn a_bad_line_cannot_steer_the_terminal() {
    Tree::applied("")
        .write(LOCAL, "a.b \x1b]0;title\x07\u{9b}2J\u{202e}\n")
        .refuses(&["apply"])
        .stderr_has(&format!("{LOCAL}:1"))
        .stderr_lacks("\x1b")
        .stderr_lacks("\x07")
        .stderr_lacks("\u{9b}")
        .stderr_lacks("\u{202e}");
}

#[test]
fn a_name_without_its_prefix_and_a_continued_line_are_refused_with_their_cause() {
    for (line, cause, fix) in [
        (
            "@web org.example.a yes",
            "not an identity",
            "`unix-group:web`",
        ),
        (
            "web org.example.a unit=a.service yes",
            "not an identity",
            "`unix-group:web`",
        ),
        (
            "mandatory web.team org.example.a no",
            "not an identity",
            "`unix-group:web.team`",
        ),
        (
            "unix-group:web org.example.a \\\n  yes",
            "backslash",
            "on one line",
        ),
        (
            "org.example.a unit=a.service,\\\n  b.service yes",
            "backslash",
            "on one line",
        ),
    ] {
        let tree = Tree::example();
        let run = tree.write(LOCAL, format!("{line}\n")).refuses(&["apply"]);
        run.stderr_has(cause).stderr_has(fix);
    }
}
