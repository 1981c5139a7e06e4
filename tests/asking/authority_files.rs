//! `.policy` and `.pkla` files as polkit reads them, and telling which polkit a tree has.

use crate::support::polkitd::{Daemon, isolated};
use crate::support::{Action, Tree, policy};

const ACTIONS: &str = "/usr/share/polkit-1/actions";
const POLICY: &str = "/usr/share/polkit-1/actions/case.policy";
const OWN_POLICY: &str = "/etc/polkit-1/actions/case.policy";
const ETC: &str = "/etc/polkit-1/localauthority";
const PKLA: &str = "/etc/polkit-1/localauthority/50-local.d/case.pkla";

/// The results of `plain` for each action, as `ID ANY:INACTIVE:ACTIVE`.
fn decisions(tree: &Tree, version: &str) -> Vec<String> {
    let run = tree
        .privs(&[
            "matrix",
            "--format",
            "tsv",
            "--user",
            "plain",
            "--polkit-version",
            version,
        ])
        .succeeds();
    let rows: Vec<Vec<_>> = run
        .stdout
        .lines()
        .map(|line| line.split('\t').collect())
        .collect();
    let result = |rows: &[Vec<&str>], session| {
        rows.iter().find(|row| row[2] == session).unwrap()[3].to_owned()
    };
    let triple = |rows: &[Vec<&str>]| {
        ["remote", "inactive", "active"]
            .map(|session| result(rows, session))
            .join(":")
    };
    rows.chunks(3)
        .map(|rows| format!("{} {}", rows[0][0], triple(rows)))
        .collect()
}

/// A file in which `middle` stands between the actions `a` and `z`, from line 3 on.
fn around(prolog: &str, middle: impl AsRef<[u8]>) -> Vec<u8> {
    let start = format!("{prolog}<policyconfig>\n<action id='a'/>\n");
    [
        start.as_bytes(),
        middle.as_ref(),
        b"\n<action id='z'/></policyconfig>",
    ]
    .concat()
}

fn allowing(any: &str) -> String {
    format!("<action id='m'><defaults><allow_any>{any}</allow_any></defaults></action>")
}

const A: &str = "a no:no:no";
const Z: &str = "z no:no:no";
const M_YES: &str = "m yes:no:no";

/// A file, the decisions that it gives, and what we say about it.
type Case = (Vec<u8>, &'static [&'static str], &'static str);

fn policy_cases() -> Vec<Case> {
    let external = "<!DOCTYPE policyconfig SYSTEM 'policyconfig.dtd'>";
    let subset = |declarations: &str| format!("<!DOCTYPE policyconfig [{declarations}]>");
    let laughs: String = (1..10)
        .map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10)))
        .collect();
    let latin1 = "<?xml version='1.0' encoding='iso-8859-1'?>";
    let crlf = String::from_utf8(around("\u{feff}", allowing("yes")))
        .unwrap()
        .replace('\n', "\r\n");
    let utf16 = "\u{feff}<policyconfig><action id='a'/></policyconfig>"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    let implying = |ids| {
        format!(
            "<action id='m'><defaults><allow_any>yes</allow_any></defaults><annotate key='org.freedesktop.policykit.imply'>{ids}</annotate></action>"
        )
    };
    vec![
        (crlf.into_bytes(), &[A, M_YES, Z], ""),
        (around(latin1, b"<!-- \xe9 -->"), &[A, Z], ""),
        (around("", b"<!-- \xe9 -->"), &[A], "not in the encoding"),
        (utf16.collect(), &[], "UTF-16"),
        (
            around("<?xml version='1.0' encoding='latin1'?>", ""),
            &[],
            "`latin1` is not supported",
        ),
        (
            around("\n<?xml version='1.0'?>", ""),
            &[],
            "not at the very start",
        ),
        (around("", allowing("<![CDATA[yes]]>")), &[A, M_YES, Z], ""),
        (around("", allowing("no<!-- c -->yes")), &[A, M_YES, Z], ""),
        (
            around("", allowing("y&#101;s")),
            &[A],
            "`y` is not a result",
        ),
        (around("", allowing("yes\n")), &[A], "white space"),
        (
            around("", allowing("auth_admni")),
            &[A],
            "did you mean `auth_admin`?",
        ),
        (
            around("", allowing("yes").replace("allow_any", "alow_any")),
            &[A, "m no:no:no", Z],
            "did you mean <allow_any>?",
        ),
        (
            around("", "<action id='m' name='n'/>"),
            &[A],
            "`id` and no other",
        ),
        (
            around(
                "",
                allowing("yes").replace("</action>", "<annotate key='k' value='v'/></action>"),
            ),
            &[A, M_YES],
            "`key` and no other",
        ),
        (
            around("", "<icon_name>a.png</icon_name>"),
            &[A],
            "names a file",
        ),
        (around("", "<vendor>A & B</vendor>"), &[A], "`&amp;`"),
        (around("", "<vendor></vendr>"), &[A], "</vendor> is due"),
        (around("", "<!-- a -- b -->"), &[A], "`--`"),
        (around("", "<vendor>&nbsp;</vendor>"), &[A], "not defined"),
        (around(external, "<vendor>&nbsp;</vendor>"), &[A, Z], ""),
        (
            around(&subset("<!ENTITY y 'yes'>"), allowing("&y;")),
            &[A, M_YES, Z],
            "",
        ),
        (
            around(&subset("<!ENTITY x SYSTEM 'word'>"), allowing("&x;")),
            &[A, "m no:no:no", Z],
            "",
        ),
        (
            around(&subset("<!ENTITY r '&r;'>"), "&r;"),
            &[A],
            "refer to themselves",
        ),
        (
            around(
                &subset(&format!("<!ENTITY e0 '{}'>{laughs}", "x".repeat(999))),
                "&e9;",
            ),
            &[A],
            "expand beyond",
        ),
        (
            around(&subset("<!ATTLIST action id CDATA 'm'>"), "<action/>"),
            &[A, "m no:no:no", Z],
            "",
        ),
        (
            around("", implying("a z")),
            &["a yes:no:no", M_YES, "z yes:no:no"],
            "",
        ),
        (
            around("", implying("a\nz")),
            &[A, M_YES, "z yes:no:no"],
            "keeps only the end",
        ),
        (around("", implying("a\tz")), &[A, M_YES, Z], ""),
        (
            around("", allowing("no") + &allowing("yes")),
            &[A, M_YES, Z],
            "also defined",
        ),
    ]
}

fn with_policy(bytes: &[u8]) -> Tree {
    let tree = Tree::new();
    tree.write(POLICY, bytes)
        .write(&format!("{ACTIONS}/word"), "yes");
    tree
}

/// The warnings that come with the decisions.
fn warnings(tree: &Tree, version: &str) -> String {
    let run = tree.privs(&["matrix", "--polkit-version", version]);
    run.succeeds().stderr
}

/// The warnings about a `.policy` file of the administrator's own.
fn warnings_about_policy(bytes: &[u8]) -> String {
    warnings(Tree::new().write(OWN_POLICY, bytes), "126")
}

#[track_caller]
fn assert_reports(found: &str, wanted: &str, case: &[u8]) {
    assert!(
        found.contains(wanted) && found.is_empty() == wanted.is_empty(),
        "expected {wanted:?} for {}, not {found}",
        case.escape_ascii()
    );
}

#[test]
fn a_policy_file_counts_up_to_its_first_fault() {
    for (bytes, wanted, _) in policy_cases() {
        assert_eq!(
            decisions(&with_policy(&bytes), "122"),
            wanted,
            "{}",
            bytes.escape_ascii()
        );
    }
}

#[test]
fn each_fault_of_a_policy_file_is_reported_with_its_cause() {
    for (bytes, _, wanted) in policy_cases() {
        assert_reports(&warnings_about_policy(&bytes), wanted, &bytes);
    }
}

#[test]
fn a_fault_names_its_line_with_any_line_ends() {
    let text = String::from_utf8(around("<?xml version='1.0'\n?>\n", allowing("maybe"))).unwrap();
    for end in ["\n", "\r\n", "\r"] {
        let found = warnings_about_policy(text.replace('\n', end).as_bytes());
        assert_reports(&found, "case.policy:5", end.as_bytes());
    }
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_reads_those_policy_files_the_same_way() {
    isolated(|| {
        for (bytes, wanted, _) in policy_cases() {
            let tree = with_policy(&bytes);
            let polkitd = Daemon::polkitd(&tree);
            let decided = |id: String| format!("{id} {}", polkitd.triple(&id, "plain"));
            let found: Vec<_> = polkitd.actions().into_iter().map(decided).collect();
            assert_eq!(found, wanted, "{}", bytes.escape_ascii());
        }
    });
}

#[test]
fn nesting_stops_where_polkitd_has_no_more_room() {
    let nested =
        |depth: usize| with_policy(&around("", "<x>".repeat(depth) + &"</x>".repeat(depth)));
    assert_eq!(decisions(&nested(31), "127"), [A, Z]);
    assert_eq!(decisions(&nested(32), "127"), [A]);
    assert_eq!(decisions(&nested(100_000), "127"), [A]);
}

#[test]
fn since_126_a_sound_file_in_etc_hides_the_packages_file() {
    let tree = Tree::new();
    tree.write(POLICY, policy(&[Action::new("a", "no")]))
        .write(OWN_POLICY, policy(&[Action::new("a", "yes")]));
    assert_eq!(decisions(&tree, "125"), [A]);
    assert_eq!(decisions(&tree, "126"), ["a yes:yes:yes"]);
    tree.append(OWN_POLICY, "stray");
    assert_eq!(decisions(&tree, "126"), [A]);
}

#[test]
fn translations_and_vendors_fall_back() {
    let action = "<vendor>Of the file</vendor><action id='m'><description>Plain</description>
        <description xml:lang=\"de\">Deutsch</description>
        <description xml:lang='pt_BR'>Brasileiro</description></action>";
    let tree = with_policy(&around("", action));
    for (locale, wanted) in [
        ("de_AT.UTF-8", "Deutsch"),
        ("pt_BR", "Brasileiro"),
        ("pt_PT", "Plain"),
    ] {
        let mut command = tree.command("polkit-privs");
        command
            .args(["actions", "m", "--verbose"])
            .env("LANG", locale);
        crate::support::Run::of(&mut command)
            .succeeds()
            .stdout_has(wanted)
            .stdout_has("Of the file");
    }
}

#[test]
fn of_a_packaged_file_only_faults_that_lose_actions_are_warned_of() {
    let about = |middle| warnings(&with_policy(&around("", middle)), "122");
    assert_eq!(about("<unknown/>"), "");
    assert_reports(&about("<action/>"), "stops reading here", b"");
}

#[test]
fn a_name_that_is_no_file_is_skipped_and_reported() {
    let paths = [
        (format!("{ACTIONS}/odd.policy"), "122"),
        ("/etc/polkit-1/rules.d/odd.rules".to_owned(), "122"),
        (PKLA.to_owned(), "0.105"),
    ];
    for (path, version) in paths {
        for (target, wanted) in [
            ("nowhere", "leads nowhere"),
            (&path, "leads nowhere"),
            ("/etc/passwd/below", "leads nowhere"),
            ("/etc", "skips this directory"),
        ] {
            let tree = with_policy(&around("", ""));
            tree.symlink(&path, target);
            assert_eq!(decisions(&tree, version), [A, Z]);
            assert_reports(&warnings(&tree, version), wanted, path.as_bytes());
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_file_that_only_root_may_read_counts_only_for_0_105() {
    let tree = with_policy(&around("", ""));
    tree.chmod(POLICY, 0o600);
    assert_eq!(decisions(&tree, "0.105"), [A, Z]);
    assert_eq!(decisions(&tree, "122"), [""; 0]);
}

#[test]
#[ignore = "needs root and polkitd"]
fn of_several_files_that_define_an_action_polkitd_takes_the_same() {
    isolated(|| {
        for round in 0..4 {
            let tree = Tree::new();
            for (file, result) in ["yes", "no", "auth_self", "auth_admin"].iter().enumerate() {
                let path = format!("{ACTIONS}/{file}-{round}.policy");
                tree.write(&path, policy(&[Action::new("a", result)]));
            }
            let wanted = Daemon::polkitd(&tree).triple("a", "plain");
            assert_eq!(decisions(&tree, "122"), [format!("a {wanted}")]);
        }
    });
}

#[test]
fn a_fifo_or_a_huge_file_is_an_error() {
    for path in [format!("{ACTIONS}/odd.policy"), PKLA.to_owned()] {
        let tree = with_policy(&around("", ""));
        let matrix = || {
            tree.privs(&["matrix", "--polkit-version", "0.105"])
                .exits(1)
                .stderr_has(&path)
        };
        tree.write(&path, "");
        std::fs::File::create(tree.path(&path))
            .unwrap()
            .set_len(1 << 32)
            .unwrap();
        matrix().stderr_has("larger than the limit");
        tree.remove(&path);
        nix::unistd::mkfifo(&tree.path(&path), nix::sys::stat::Mode::all()).unwrap();
        matrix().stderr_has("a FIFO");
    }
}

const GRANT: &str = "[a]\nIdentity=unix-group:staff\nAction=a\nResultAny=yes\n";

/// A `.pkla` file, what it gives a remote `plain`, and what we say about it.
fn pkla_cases() -> Vec<(Vec<u8>, &'static str, &'static str)> {
    let with = |old, new| GRANT.replace(old, new).into_bytes();
    let then = |more: &[u8]| [GRANT.as_bytes(), more].concat();
    vec![
        (with("\n", "\r\n"), "yes", ""),
        (with("=", " =\t"), "yes", ""),
        (with("yes", "yes\\"), "yes", ""),
        (then(b"# caf\xe9\n"), "yes", ""),
        (with("[a]", "\u{feff}[a]"), "no", "byte-order mark"),
        (
            GRANT.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "no",
            "whole file",
        ),
        (then(b"; a comment\n"), "no", "starts with `#`"),
        (with("[a]\n", ""), "no", "before the first"),
        (with("yes", "yes "), "no", "white space"),
        (with("yes", "Yes"), "no", "did you mean `yes`?"),
        (
            with("ResultAny", "ResultsAny"),
            "no",
            "did you mean `ResultAny`?",
        ),
        (with("Action=a\n", ""), "no", "`Action` is missing"),
        (with("Action=a", "Action=b; a"), "no", "matches no action"),
        (with("Action=a", "Action=a;\\x"), "no", "lone backslash"),
        (with("unix-group:staff", "staff"), "no", "start it with"),
        (with("staff", "2103"), "no", "not the number"),
        (with("staff", "st?f*"), "yes", ""),
        (then(b"Action=b\n"), "no", "sets `Action` again"),
        (
            then(b"[b]\n[a]\nResultAny=auth_self\n"),
            "auth_self",
            "merges",
        ),
        (
            then(b"[b]\nIdentity=unix-group:staff\nAction=*\nResultActive=yes\n"),
            "no",
            "",
        ),
    ]
}

fn with_pkla(bytes: &[u8]) -> Tree {
    let tree = Tree::new();
    tree.declare(&[Action::new("a", "no")]).write(PKLA, bytes);
    tree
}

#[test]
fn a_pkla_file_is_read_as_glib_reads_it() {
    for (bytes, wanted, _) in pkla_cases() {
        let found = decisions(&with_pkla(&bytes), "0.105");
        assert!(
            found[0].starts_with(&format!("a {wanted}:")),
            "{found:?} for {}",
            bytes.escape_ascii()
        );
    }
}

#[test]
fn each_slip_in_a_pkla_file_is_reported_with_its_mend() {
    for (bytes, _, wanted) in pkla_cases() {
        assert_reports(&warnings(&with_pkla(&bytes), "0.105"), wanted, &bytes);
    }
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn the_real_helper_reads_those_pkla_files_the_same_way() {
    isolated(|| {
        for (bytes, wanted, _) in pkla_cases() {
            let tree = with_pkla(&bytes);
            let found = Daemon::polkitd(tree.install_pkla()).triple("a", "plain");
            assert!(
                found.starts_with(&format!("{wanted}:")),
                "{found} for {}",
                bytes.escape_ascii()
            );
        }
    });
}

#[test]
fn polkit_0_105_does_not_know_the_identity_default() {
    let tree = with_pkla(GRANT.replace("unix-group:staff", "default").as_bytes());
    assert_eq!(decisions(&tree, "0.105"), [A]);
    assert_reports(&warnings(&tree, "0.105"), "matches nobody", b"");
}

#[test]
fn the_last_file_that_names_administrators_wins() {
    let tree = with_pkla(GRANT.replace("yes", "auth_admin").as_bytes());
    let naming = |user| format!("[Configuration]\nAdminIdentities=unix-user:{user}\n");
    tree.write(&format!("{ETC}.conf.d/50.conf"), naming("admin"))
        .write(&format!("{ETC}.conf.d/60.conf"), naming("netop"))
        .write(&format!("{ETC}.conf.d/70.conf"), "[Configuration]\n")
        .write(
            &format!("{ETC}.conf.d/80.conf"),
            naming("guest") + "stray\n",
        );
    tree.privs(&[
        "matrix",
        "--format",
        "tsv",
        "--user",
        "plain",
        "--session",
        "remote",
        "--polkit-version",
        "0.105",
    ])
    .prints("a\tplain\tremote\tauth_admin\tnetop\n");
}

/// What a tree behaves as: it has a different answer ready for 0.105, for 122 and for 126.
fn era(files: &[(&str, &[u8])]) -> &'static str {
    let tree = with_pkla(GRANT.as_bytes());
    tree.write(
        "/run/polkit-1/rules.d/a.rules",
        "polkit.addRule(function () { return 'auth_self'; });",
    );
    for (path, content) in files {
        tree.write(path, content);
    }
    match tree
        .privs(&["check", "a", "--user", "plain", "--session", "remote"])
        .stdout
        .trim()
    {
        "yes" => "0.105",
        "no" => "122",
        "auth_self" => "newest",
        other => panic!("unexpected answer {other:?}"),
    }
}

#[test]
fn the_version_is_read_from_each_kind_of_host() {
    let dpkg = "/var/lib/dpkg/status";
    let cases: [(&str, &[u8], &str); 10] = [
        (dpkg, b"Package: a\nVersion: 127\n\nPackage: polkitd\nStatus: install ok installed\nVersion: 122-3\n", "122"),
        (dpkg, b"Package: policykit-1\nStatus: hold ok installed\nVersion: 0.105-31+deb11u1\n", "0.105"),
        ("/lib/apk/db/installed", b"P:musl\nV:1.2\n\nP:polkit-elogind\nV:122-r0\no:polkit\n\n", "122"),
        ("/var/lib/pacman/local/polkit-122-1/desc", b"", "122"),
        ("/var/db/pkg/sys-auth/polkit-122-r1/SLOT", b"", "122"),
        ("/usr/share/doc/polkit-0.112/README", b"", "122"),
        ("/usr/lib64/pkgconfig/polkit-gobject-1.pc", b"Name: polkit\nVersion: 0.105\n", "0.105"),
        ("/usr/bin/pkaction", b"\x7fELF\0usage\x000.117\0pkaction version %s\n\0", "122"),
        ("/usr/bin/pkaction", b"\x7fELF\x000.105\0pkaction version %s\n\0", "0.105"),
        ("/usr/bin/pkaction", b"\x7fELF\x00126\0pkaction version %s\n\0", "newest"),
    ];
    for (path, content, wanted) in cases {
        assert_eq!(era(&[(path, content)]), wanted, "{path}");
    }
}

#[test]
fn traces_of_other_packages_tell_no_version() {
    let removed = b"Package: policykit-1\nStatus: deinstall ok config-files\nVersion: 0.105-31\n\n\
        Package: polkitd-pkla\nStatus: install ok installed\nVersion: 122-3\n";
    let files: [(&str, &[u8]); 3] = [
        ("/var/lib/dpkg/status", removed),
        ("/var/lib/pacman/local/polkit-gnome-0.105-11/desc", b""),
        (
            "/usr/bin/pkaction",
            b"\x7fELF\x000.105\x00122\0pkaction version %s\n\0",
        ),
    ];
    assert_eq!(era(&files), "newest");
}

#[test]
#[ignore = "needs polkitd"]
fn the_version_is_read_from_the_real_pkaction() {
    assert_eq!(
        era(&[(
            "/usr/bin/pkaction",
            &std::fs::read("/usr/bin/pkaction").unwrap()
        )]),
        "122"
    );
}

#[test]
fn a_rules_directory_that_cannot_be_listed_is_an_error() {
    let tree = with_policy(&around("", ""));
    tree.write("/etc/polkit-1/rules.d", "")
        .privs(&["matrix"])
        .exits(1)
        .stderr_has("/etc/polkit-1/rules.d");
}

#[test]
fn white_space_around_a_result_is_forgiven_only_before_121() {
    let tree = Tree::new();
    tree.declare(&[Action::new("a", "auth_admin")]).rules(
        "a.rules",
        "polkit.addRule(function () { return 'yes\\n'; });",
    );
    assert_eq!(decisions(&tree, "0.115"), ["a yes:yes:yes"]);
    assert_eq!(decisions(&tree, "121"), [A]);
}

#[test]
fn only_the_table_shows_the_keeping_that_polkitd_announces_for_an_implied_action() {
    let tree = Tree::new();
    tree.declare(&[
        Action::new("a", "no:auth_self:auth_admin"),
        Action::new("b", "auth_admin_keep").implies(&["a"]),
    ]);
    assert_eq!(
        decisions(&tree, "122")[0],
        "a no:auth_self_keep:auth_admin_keep"
    );
    tree.privs(&["check", "a", "--user", "plain", "--session", "active"])
        .prints("auth_admin\n");
}
