//! Every changing command shows the findings that its change adds, and only those.

use crate::support::example::{FIRMWARE, FORMAT, MOUNT, REBOOT};
use crate::support::{Action, GENERATED, LOCAL, Run, SYSCONFIG, Tree, pkla};

const UNITS: &str = "org.freedesktop.systemd1.manage-units";
const EXEC: &str = "org.freedesktop.policykit.exec";
const DISKS: &str = "org.freedesktop.udisks2.filesystem-mount";

/// The example host with systemd 257, pkexec and udisks, and with `local` applied.
fn server(local: &str) -> Tree {
    let tree = Tree::example();
    tree.declare(&[
        Action::new(UNITS, "auth_admin"),
        Action::new(EXEC, "auth_admin"),
        Action::new(DISKS, "auth_admin"),
    ]);
    for file in [
        "libsystemd-shared-257.so",
        "system/web.service",
        "system/worker@.service",
    ] {
        tree.write(&format!("/usr/lib/systemd/{file}"), "");
    }
    tree.write("/usr/sbin/tool", "");
    apply(&tree, local);
    tree
}

fn apply(tree: &Tree, local: &str) -> Run {
    tree.write(LOCAL, format!("{local}\n"));
    tree.set_default_privs(&["--quiet"]).succeeds()
}

fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}

fn codes(text: &str) -> Vec<&str> {
    let heads = text.lines().filter_map(|line| {
        (line
            .strip_prefix("warning[")
            .or(line.strip_prefix("error[")))?
        .split_once(']')
    });
    heads.map(|(code, _)| code).collect()
}

/// Lines with a mistake, each with its code and some words of the finding.
fn mistakes() -> Vec<(String, &'static str, &'static str)> {
    let impossible = [
        (format!("{DISKS} id.type=fat32 no"), "`vfat`"),
        (format!("{DISKS} id.type=VF* no"), "`vfat`"),
        (format!("{DISKS} drive.removable.bus=ubs no"), "`usb`"),
        (format!("{DISKS} id.type=vfat;exfat no"), "commas"),
        (format!("{MOUNT} mode=a|b no"), "commas"),
        (
            format!("{EXEC} command_line=\"/usr/sbin/tool \u{2013}x\" no"),
            "typographic dash",
        ),
        (
            format!("{EXEC} command_line=\"/usr/sbin/tool\u{a0}-x\" no"),
            "no-break space",
        ),
        (
            format!("{EXEC} program=\"/usr/sbin/tool -x\" no"),
            "`command_line`",
        ),
        (format!("{EXEC} program=/usr/bin/tool no"), "/usr/sbin/tool"),
        (format!("{UNITS} unit=Web.service no"), "differs in case"),
        (
            format!("{UNITS} unit=wbe.service no"),
            "did you mean `web.service`",
        ),
        (
            format!("{UNITS} unit=wroker@1.service no"),
            "`worker@1.service`",
        ),
        (
            format!("{UNITS} unit=worker@.service verb=stop yes"),
            "worker@*.service",
        ),
        (
            format!("{UNITS} units=web.service yes"),
            "did you mean `unit`",
        ),
    ];
    let others = [
        (
            format!("unix-user:guest {FORMAT} no\n{FORMAT} inherit:inherit:yes"),
            "bypassed-entry",
            "comes later",
        ),
        (
            format!("unix-user:guest {FORMAT} yes\n{FORMAT} no:inherit:inherit"),
            "bypassed-entry",
            "comes later",
        ),
        (
            format!("unix-user:guest org.example.disks.* no\n{FORMAT} yes"),
            "bypassed-entry",
            "guest",
        ),
        (
            format!("{UNITS} unit=web.service no\n{UNITS} verb=reload yes"),
            "bypassed-entry",
            "verb=reload",
        ),
        (
            format!("{DISKS} yes\n{DISKS} drive.model=X no"),
            "incomplete-denial",
            "LVM",
        ),
        (
            format!("{DISKS} yes\n{DISKS} id.label=* no"),
            "incomplete-denial",
            "no `id.label`",
        ),
    ];
    let impossible = impossible.map(|(lines, words)| (lines, "impossible-condition", words));
    impossible.into_iter().chain(others).collect()
}

#[test]
fn the_main_job_warns_of_a_mistake_once_and_in_lint_s_words() {
    let tree = server("");
    for (lines, code, words) in mistakes() {
        let stderr = apply(&tree, &lines).stderr_has(words).stderr;
        assert_eq!(codes(&stderr), [code], "{lines}: {stderr}");
        let linted = tree.privs(&["lint", "--quiet"]).stdout;
        assert_eq!(codes(&linted), [code], "{lines}: {linted}");
        assert!(linted.contains(words), "{lines}: {linted}");
        apply(&tree, &format!("# moved\n{REBOOT} yes\n{lines}")).stderr_is_empty();
        apply(&tree, "");
    }
}

#[test]
fn sound_lines_are_quiet() {
    let lines = [
        format!("{FORMAT} no\n{FORMAT} inherit:inherit:auth_admin\nunix-group:staff {FORMAT} yes"),
        format!("org.example.disks.f* upstream:upstream:inherit\nunix-user:admin {MOUNT} yes"),
        format!("unix-group:staff {UNITS} unit=worker@*.service,web.service verb=restart yes"),
        format!("unix-group:netdev {UNITS} unit=web2.service verb=reload yes"),
        format!("{UNITS} unit=elsewhere.service verb=stop no"),
        format!("{DISKS} id.type=ext3,xfs,jfs id.label=\"A b\" no"),
    ];
    for lines in lines {
        apply(&server(""), &lines).stderr_is_empty();
    }
}

#[test]
fn every_command_and_every_preview_shows_the_same_finding() {
    let line = format!("{UNITS} unit=web no");
    type Command = fn(&Tree, &str, &[&str]) -> Run;
    let commands: [Command; 5] = [
        |tree, line, flags| tree.write(LOCAL, line).set_default_privs(flags),
        |tree, line, flags| {
            tree.privs(&[&["set"], flags, &Vec::from_iter(line.split(' '))].concat())
        },
        |tree, line, flags| {
            tree.write("/srv/a.local", line);
            tree.privs(&[&["push", "--drop-ins", "/srv"], flags].concat())
        },
        |tree, line, flags| {
            tree.write("/etc/polkit-default-privs.site", line);
            tree.privs(&[&["profile", "standard", "site"], flags].concat())
        },
        |tree, line, flags| {
            let mut command = tree.command("polkit-privs");
            command.env("EDITOR", format!("echo '{line}' >>"));
            Run::of(command.arg("edit").args(flags))
        },
    ];
    for command in commands {
        let tree = server("");
        for flags in [&["--dry-run"][..], &[]] {
            let stderr = command(&tree, &line, flags).succeeds().stderr;
            assert_eq!(codes(&stderr), ["impossible-condition"], "{stderr}");
        }
    }
    let tree = server("");
    let warning = "warning[impossible-condition]";
    tree.write(LOCAL, &line)
        .privs(&["diff"])
        .stderr_has(warning);
    tree.privs(&["apply"]).succeeds();
    tree.privs(&["diff"]).stderr_is_empty();
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    tree.privs(&["set", UNITS, "unit=web", "no"])
        .stderr_has(warning);
    tree.privs(&["unset", UNITS, "unit=web"]).stderr_is_empty();
    tree.privs(&["undo"]).succeeds().stderr_has(warning);
}

#[test]
fn a_finding_about_an_old_line_is_shown_when_a_change_uncovers_or_widens_it() {
    let grant = format!("unix-group:staff {EXEC} yes");
    let tree = server(&format!("{grant}\n{EXEC} auth_admin"));
    assert_eq!(codes(&apply(&tree, &grant).stderr), ["risky-grant"]);
    apply(
        &tree,
        &format!("{grant}\nunix-user:guest {EXEC} auth_admin"),
    )
    .stderr_is_empty();
    apply(&tree, &grant)
        .stderr_has("risky-grant")
        .stderr_has("guest");

    let (block, open) = (
        format!("unix-user:guest {FORMAT} no"),
        "org.example.disks.* yes",
    );
    let tree = server(&format!("{open}\n{block}"));
    apply(&tree, &format!("{block}\n{open}")).stderr_has("A DENIAL IS LIFTED");

    let denial = format!("{UNITS} unit=web.service no");
    let tree = server(&denial);
    let stderr = apply(&tree, &format!("{UNITS} auth_admin_keep\n{denial}")).stderr;
    assert_eq!(codes(&stderr), ["incomplete-denial"]);
}

#[test]
fn the_findings_of_new_lines_come_first_and_past_fifty_of_a_kind_are_counted() {
    let block = format!("unix-user:guest {FORMAT} no");
    let lines = format!("{block}\n{FORMAT} yes\norg.example.absent no");
    let stderr = apply(&server(&block), &lines).stderr;
    assert_eq!(codes(&stderr), ["unknown-action", "shadowed-entry"]);
    let lines = String::from_iter((0..53).map(|it| format!("unix-user:u{it} {FORMAT} no\n")));
    let run = apply(&server(""), &lines).stderr_has("3 more findings");
    assert_eq!(codes(&run.stderr).len(), 50);
}

#[test]
fn what_a_distribution_s_profile_causes_is_left_to_lint() {
    let tree = Tree::example();
    let vendor = rule(&format!("if (action.id == '{MOUNT}') return 'yes';"));
    tree.write("/usr/share/polkit-1/rules.d/vendor.rules", vendor)
        .append(
            "/etc/polkit-default-privs.restrictive",
            format!("{REBOOT} no\n"),
        );
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    tree.privs(&["profile", "restrictive"])
        .succeeds()
        .stderr_is_empty();
    let linted = tree.privs(&["lint", "--quiet"]).stdout;
    for code in ["shadowed-rule", "implied-grant", "uncovered-action"] {
        assert!(codes(&linted).contains(&code), "{linted}");
    }
}

type Prepare = fn(&Tree);
type AddFiles = fn(&Tree) -> &Tree;

/// For each code that the main job can add: what is there before, and the line that adds it.
fn added_by_lines() -> Vec<(&'static str, Prepare, String)> {
    fn nothing(_: &Tree) {}
    fn answer(tree: &Tree, name: &str, condition: &str) {
        let body = format!("if (action.id == '{FORMAT}' && {condition}) return 'yes';");
        tree.rules(name, rule(&body));
    }
    vec![
        (
            "bypassed-entry",
            |it| answer(it, "10-a.rules", "subject.local"),
            format!("{FORMAT} no"),
        ),
        (
            "free-arguments",
            nothing,
            format!("{EXEC} program=/opt/tool yes"),
        ),
        ("implied-grant", nothing, format!("{REBOOT} no")),
        (
            "impossible-condition",
            nothing,
            format!("{UNITS} verb=enable no"),
        ),
        (
            "incomplete-denial",
            nothing,
            format!("{UNITS} auth_admin_keep\n{UNITS} verb=stop no"),
        ),
        (
            "not-checked",
            |it| answer(it, "95-a.rules", "polkit.spawn(['/bin/a']) == 'b'"),
            format!("{FORMAT} no"),
        ),
        (
            "opensuse-misread",
            |it| _ = it.add_opensuses_script(),
            format!("  #don't\n{FORMAT} no"),
        ),
        ("risky-grant", nothing, format!("{EXEC} yes")),
        (
            "rules-ignored",
            |it| _ = it.set_polkit("0.105"),
            format!("{FORMAT} no"),
        ),
        (
            "shadowed-entry",
            nothing,
            format!("unix-user:root {FORMAT} no"),
        ),
        (
            "shadowed-rule",
            |it| answer(it, "95-a.rules", "true"),
            format!("{FORMAT} no"),
        ),
        (
            "uncovered-action",
            |it| {
                _ = it
                    .remove("/etc/polkit-default-privs.restrictive")
                    .select_profiles("restrictive")
            },
            format!("{FIRMWARE} upstream"),
        ),
        (
            "unknown-action",
            nothing,
            "org.example.disks.mout no".to_owned(),
        ),
        (
            "unknown-identity",
            nothing,
            format!("unix-group:stuff {FORMAT} no"),
        ),
        (
            "wide-condition",
            nothing,
            format!("{UNITS} unit=*web* verb=reload yes"),
        ),
    ]
}

/// For each other code that can be a warning or an error: the files that add it to an image.
const ADDED_BY_FILES: &[(&str, AddFiles)] = &[
    ("missing-return", |it| {
        it.rules("10-a.rules", rule("if (subject.local) polkit.Result.YES;"))
    }),
    ("not-applied", |it| it.append(GENERATED, "// a remark\n")),
    ("pkla-ignored", |it| it.write("/etc/polkit-1/a.pkla", "")),
    ("pkla-order", |it| {
        for (name, result) in [("a", "yes"), ("b", "no")] {
            let path = format!("/etc/polkit-1/localauthority/50-local.d/{name}.pkla");
            it.write(
                &path,
                pkla::entry("only", "unix-group:staff", MOUNT, result),
            );
        }
        it.set_polkit("0.105")
    }),
    ("pkla-syntax", |it| {
        it.write("/etc/polkit-1/localauthority/50-local.d/a.pkla", "[a]\nb\n")
    }),
    ("policy-ignored", |it| {
        it.write("/etc/polkit-1/a.policy", "")
    }),
    ("policy-syntax", |it| {
        it.write("/usr/share/polkit-1/actions/a.policy", "<policyconfig><a")
    }),
    ("profile-syntax", |it| {
        it.write(LOCAL, "org.example.a maybe\n")
    }),
    ("rules-exception", |it| it.rules("10-a.rules", "missing();")),
    ("rules-result", |it| {
        it.rules("10-a.rules", rule("return 'maybe';"))
    }),
    ("rules-runaway", |it| {
        it.rules(
            "10-a.rules",
            "for (var a = 'x', all = [];;) all.push(a += a.slice(0, 1 << 20));",
        )
    }),
    ("rules-syntax", |it| it.rules("10-a.rules", "(")),
    ("rules-unportable", |it| {
        it.rules("10-a.rules", "polkit.addRule(() => null);")
            .set_polkit("0.117");
        it.set_polkitd_strings(&["libmozjs-78.so.0"])
    }),
    ("sysconfig-syntax", |it| {
        it.write(SYSCONFIG, "POLKIT_DEFAULT_PRIVS=$(id)\n")
    }),
    ("unreadable-by-polkitd", |it| {
        it.symlink("/etc/polkit-1/rules.d/10-a.rules", "/gone")
    }),
    ("unsafe-permissions", |it| it.chmod(LOCAL, 0o666)),
];

#[test]
fn a_change_warns_of_each_code_that_it_adds() {
    // This one is always a note, and a change shows none.
    let mut covered = vec!["file-encoding"];
    for (code, prepare, lines) in added_by_lines() {
        let tree = server("");
        prepare(&tree);
        let stderr = apply(&tree, &lines).stderr;
        assert!(codes(&stderr).contains(&code), "{code}: {stderr}");
        covered.push(code);
    }
    let old = server("");
    for &(code, add) in ADDED_BY_FILES {
        let new = server("");
        let against = ["diff", "--against", add(&new).root().to_str().unwrap()];
        let stderr = old.privs(&against).stderr;
        assert!(codes(&stderr).contains(&code), "{code}: {stderr}");
        covered.push(code);
    }
    let usage = old.privs(&["lint", "--allow", "?"]).exits(2).stderr;
    let (_, list) = usage.split_once("possible values:").unwrap();
    let all = list.split_once(']').unwrap().0.split(',').map(str::trim);
    assert_eq!(
        Vec::from_iter(all.filter(|it| !covered.contains(it))),
        [""; 0]
    );
}

#[test]
fn between_two_trees_a_finding_whose_line_has_only_moved_is_not_new() {
    let (old, new, faulty) = (server(""), server(""), rule("return 'maybe';"));
    old.rules("10-a.rules", &faulty);
    new.rules("10-a.rules", format!("// a remark\n{faulty}"));
    let against = ["diff", "--against", new.root().to_str().unwrap()];
    old.privs(&against).succeeds().stderr_is_empty();
}

#[test]
fn a_rule_that_keeps_an_authorization_for_some_details_is_found() {
    let tree = server("");
    let lint = |result: &str| {
        let test = format!("action.id == '{FORMAT}' && action.lookup('bus') == 'usb'");
        tree.rules(
            "10-a.rules",
            rule(&format!("if ({test}) return '{result}';")),
        );
        tree.privs(&["lint", "--quiet"]).stdout
    };
    let found = lint("auth_self_keep");
    assert_eq!(codes(&found), ["wide-condition"]);
    assert!(found.contains("polkit.Result.AUTH_SELF`"), "{found}");
    assert_eq!(lint("auth_self"), "");
}
