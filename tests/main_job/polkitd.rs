//! What we install, as Debian's real polkitd obeys it.

use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, GENERATED, LOCAL, Tree};

const REBOOT: &str = "org.freedesktop.login1.reboot-multiple-sessions";
const LINGER: &str = "org.freedesktop.login1.set-self-linger";
const MOUNT: &str = "org.example.disk.mount";
const FORMAT: &str = "org.example.disk.format";
const PRINT: &str = "org.example.print";
const UPSTREAM: &str = "auth_admin:auth_self:yes";

fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[REBOOT, MOUNT, FORMAT, PRINT].map(|id| Action::new(id, UPSTREAM)));
    tree
}

/// Applies `lines` as the local file, and starts polkitd.
fn under(tree: &Tree, lines: &str) -> Daemon {
    tree.write(LOCAL, lines).set_default_privs(&[]).succeeds();
    let polkitd = Daemon::polkitd(tree);
    assert!(!polkitd.log().contains("Error compiling"));
    polkitd
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_running_polkitd_follows_apply_an_override_a_switch_and_reset() {
    isolated(|| {
        let tree = host();
        tree.declare(&[Action::new(LINGER, UPSTREAM)])
            .mkdir("/etc/polkit-1/rules.d");
        let polkitd = Daemon::polkitd(&tree);
        let apply = || polkitd.reloading(|| tree.set_default_privs(&[]).succeeds());
        let triples = || [REBOOT, PRINT].map(|action| polkitd.triple(action, "plain"));
        assert_eq!(triples(), [UPSTREAM; 2]);

        apply();
        let standard = "auth_admin:auth_self:auth_admin_keep";
        assert_eq!(triples(), [standard, UPSTREAM]);

        tree.write(LOCAL, format!("{PRINT} no:no:auth_self_keep\n"));
        apply();
        assert_eq!(triples(), [standard, "no:no:auth_self_keep"]);

        tree.select_profiles("restrictive");
        apply();
        assert_eq!(
            polkitd.triple(LINGER, "plain"),
            "auth_admin_keep:auth_admin_keep:auth_admin_keep"
        );
        assert_eq!(triples(), [standard, "no:no:auth_self_keep"]);

        polkitd.reloading(|| tree.privs(&["reset"]).succeeds());
        assert_eq!(triples(), [UPSTREAM; 2]);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn an_apply_that_changes_nothing_or_is_refused_causes_no_reload() {
    isolated(|| {
        let tree = host();
        let polkitd = under(&tree, &format!("{PRINT} no\n"));
        let signals = polkitd.changed_signals();
        tree.set_default_privs(&[]).succeeds();
        tree.write(LOCAL, format!("{PRINT} yse\n"));
        tree.set_default_privs(&[]).exits(1);
        assert_eq!(polkitd.changed_signals(), signals);
        assert_eq!(polkitd.triple(PRINT, "plain"), "no:no:no");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn polkitd_can_read_what_is_installed_under_a_strict_umask() {
    use nix::sys::stat::{Mode, umask};
    isolated(|| {
        let tree = host();
        umask(Mode::from_bits_truncate(0o077));
        let polkitd = under(&tree, &format!("{PRINT} no\n"));
        assert_eq!(polkitd.triple(PRINT, "plain"), "no:no:no");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn without_root_flag_the_programs_change_the_running_system() {
    use crate::support::{Run, program};
    use std::process::Command;
    isolated(|| {
        let tree = host();
        tree.add_netgroup("night", &["guest"])
            .mkdir("/etc/polkit-1/rules.d");
        tree.select_profiles("standard");
        tree.write(LOCAL, format!("unix-netgroup:night {PRINT} no\n"));
        // While it runs, the tree's files are those of this mount namespace.
        let polkitd = Daemon::polkitd(&tree);
        let mut apply = Command::new(program("set_polkit_default_privs"));
        polkitd.reloading(|| Run::of(&mut apply).succeeds());
        assert!(tree.exists(GENERATED));
        for (user, word) in [("guest", "no"), ("plain", "yes")] {
            assert_eq!(polkitd.ask(PRINT, user, Session::Active).result, word);
            let mut check = Command::new(program("polkit-privs"));
            check.args(["check", PRINT, "--user", user, "--session", "active"]);
            Run::of(&mut check).prints(&format!("{word}\n"));
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn on_the_running_system_a_change_is_logged_and_a_new_directory_gets_a_warning() {
    use crate::support::polkitd::Stage;
    use crate::support::{Run, program};
    use std::os::unix::net::UnixDatagram;
    use std::process::Command;
    isolated(|| {
        let tree = host();
        let _stage = Stage::new(tree.select_profiles("standard"));
        Run::of(Command::new("mount").args(["-t", "tmpfs", "tmpfs", "/dev"])).succeeds();
        let log = UnixDatagram::bind("/dev/log").unwrap();
        log.set_nonblocking(true).unwrap();
        let mut apply = Command::new(program("set_polkit_default_privs"));
        let apply = apply.stdin(std::process::Stdio::piped());
        Run::of(apply).succeeds().stderr_has("try-restart polkit");
        Run::of(apply).succeeds().stderr_is_empty();

        let mut line = [0; 1024];
        let length = log.recv(&mut line).unwrap();
        let line = String::from_utf8_lossy(&line[..length]);
        // authpriv.notice
        assert!(line.starts_with("<85>"), "{line}");
        assert!(
            line.contains("root (uid 0): installed /etc/polkit-1/"),
            "{line}"
        );
        assert!(log.recv(&mut [0]).is_err(), "only the change is logged");
        drop(log);
        Run::of(
            Command::new("umount")
                .arg("/dev")
                .stdin(std::process::Stdio::piped()),
        )
        .succeeds();
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_service_takes_the_any_field() {
    isolated(|| {
        let tree = host();
        let polkitd = under(&tree, &format!("{PRINT} auth_self_keep:no:no\n"));
        let answer = polkitd.ask(PRINT, "plain", Session::None);
        assert_eq!(answer.result, "auth_self_keep");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn legacy_values_become_ones_that_polkitd_knows() {
    isolated(|| {
        let tree = host();
        let values = "auth_admin_keep_always:auth_self_keep_session:auth_admin_one_shot";
        let polkitd = under(&tree, &format!("{PRINT} {values}\n"));
        let triple = polkitd.triple(PRINT, "plain");
        assert_eq!(triple, "auth_admin_keep:auth_self_keep:auth_admin");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_glob_covers_its_actions_even_those_installed_later() {
    isolated(|| {
        let tree = host();
        let polkitd = under(
            &tree,
            &format!("{FORMAT} yes\norg.example.disk.* no\n{MOUNT} yes\n"),
        );
        let later = ["org.example.disk.eject", "org.example.diskXeject"];
        polkitd.reloading(|| tree.declare(&later.map(|id| Action::new(id, UPSTREAM))));
        let triples = [FORMAT, MOUNT, later[0], later[1]].map(|id| polkitd.triple(id, "plain"));
        assert_eq!(triples, ["no:no:no", "yes:yes:yes", "no:no:no", UPSTREAM]);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn inherit_keeps_the_earlier_line_and_upstream_hands_on_to_later_rules() {
    isolated(|| {
        let tree = host();
        let later = format!(
            "polkit.addRule(function (action) {{ if (action.id == '{FORMAT}') return 'auth_self_keep'; }});"
        );
        tree.rules("95-later.rules", later);
        let lines = "org.example.* no\norg.example.disk.* inherit:upstream:yes\n";
        let polkitd = under(&tree, lines);
        assert_eq!(polkitd.triple(MOUNT, "plain"), "no:auth_self:yes");
        assert_eq!(polkitd.triple(FORMAT, "plain"), "no:auth_self_keep:yes");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn identity_lines_grant_and_block_in_the_order_written() {
    isolated(|| {
        let tree = host();
        tree.add_netgroup("night", &["netop"]);
        let lines = format!(
            "unix-user:admin {MOUNT} yes
             {MOUNT} auth_admin
             unix-group:staff org.example.disk.* inherit:inherit:yes
             unix-user:guest org.example.* no
             unix-netgroup:night {MOUNT} upstream\n"
        );
        let polkitd = under(&tree, &lines);
        for (user, triple) in [
            ("admin", "auth_admin:auth_admin:auth_admin"),
            ("plain", "auth_admin:auth_admin:yes"),
            ("guest", "no:no:no"),
            ("netop", UPSTREAM),
        ] {
            assert_eq!(polkitd.triple(MOUNT, user), triple, "for {user}");
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_names_stay_text_and_match_their_accounts() {
    let names = [
        "domain admins",
        r"EXAMPLE\staff",
        "o'brien",
        "say\"hi",
        "\");throw(\"",
        "*/x",
        "$&",
        "a#b",
        "pl*",
        "jörð",
        "管理者",
        "crew😀",
        "__proto__",
        "constructor",
    ];
    isolated(|| {
        let tree = host();
        let mut lines = String::new();
        for (id, name) in (3000..).zip(names) {
            tree.add_user(name, id);
            let quoted = name.replace('\\', r"\\").replace('"', "\\\"");
            lines += &format!("unix-user:\"{quoted}\" {MOUNT} no\n");
            lines += &format!("unix-group:\"{quoted}\" {FORMAT} no\n");
        }
        let polkitd = under(&tree, &lines);
        let results =
            |user| [MOUNT, FORMAT].map(|id| polkitd.ask(id, user, Session::Active).result);
        for name in names {
            assert_eq!(results(name), ["no"; 2], "for {name}");
        }
        assert_eq!(results("plain"), ["yes"; 2]);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn an_action_named_like_a_javascript_member_is_an_ordinary_action() {
    isolated(|| {
        let tree = host();
        let ids = ["__proto__", "constructor", "toString", "hasOwnProperty"];
        tree.declare(&ids.map(|id| Action::new(id, UPSTREAM)));
        let polkitd = under(&tree, &format!("{PRINT} no\n"));
        assert_eq!(ids.map(|id| polkitd.triple(id, "plain")), [UPSTREAM; 4]);
    });
}

/// Random layered profiles, against a model that shares no code with the resolver.
mod layered {
    use crate::support::polkitd::{Daemon, Session, isolated};
    use crate::support::{Action, Dice, LOCAL, RESULTS, Table, Tree, seeds};

    const UPSTREAM: [&str; 3] = ["auth_admin_keep", "auth_self", "auth_self_keep"];
    const ACTIONS: [&str; 6] = [
        "org.x.disk",
        "org.x.disk.mount",
        "org.x.disk.mount-other",
        "org.x.diskXmount",
        "org.x.net.Up_link",
        "com.y.mount",
    ];
    const GLOBS: [&str; 8] = [
        "org.*",
        "org.x.disk*",
        "org.x.disk.*",
        "*.mount",
        "*mount*",
        "org.*.mount",
        "*.*.*.*",
        "org.x.disk*disk",
    ];
    const USERS: [&str; 4] = ["plain", "guest", "admin", "netop"];
    /// Each identity, with the users that it stands for.
    const IDENTITIES: [(&str, &[&str]); 7] = [
        ("unix-user:plain", &["plain"]),
        ("unix-user:admin", &["admin"]),
        ("unix-group:admin", &["admin"]),
        ("unix-group:staff", &["plain", "guest"]),
        ("unix-group:\"night shift\"", &["guest", "netop"]),
        ("unix-netgroup:staff", &["admin", "netop"]),
        ("unix-group:absent", &[]),
    ];
    /// The details with which each cell is asked.
    const REQUESTS: [&[(&str, &str)]; 6] = [
        &[],
        &[("unit", "web.service"), ("verb", "start")],
        &[("unit", "app-1.service"), ("verb", "stop")],
        &[("unit", "a,*'\"\\ \u{1f600}?"), ("verb", "")],
        &[("verb", "start"), ("drive.bus", "usb")],
        &[
            ("unit", "__proto__"),
            ("verb", "0"),
            ("drive.bus", "\u{1f600}b"),
        ],
    ];
    /// Conditions, with the requests that they admit.
    const CONDITIONS: [(&str, &[usize]); 18] = [
        ("unit=web.service", &[1]),
        ("unit=web,web.servic?", &[]),
        ("unit=*", &[1, 2, 3, 5]),
        ("unit=*.service verb=stop,reload", &[2]),
        ("unit=a*-*.*e,*\u{1f600}*", &[2, 3]),
        ("unit=\"a,*'\\\"\\\\ \u{1f600}?\"", &[3]),
        ("unit=\"*\",web*b.service", &[]),
        ("verb=start", &[1, 4]),
        ("verb=\"\"", &[3]),
        ("verb=st* drive.bus=usb", &[4]),
        ("constructor=*", &[]),
        ("unit=app-*,app-1*,app-1.service,app*x", &[2]),
        ("unit=web.service*,app-1.services*", &[1]),
        ("verb=start,stop unit=web*", &[1]),
        ("unit=__proto__,length", &[5]),
        ("verb=0,1", &[5]),
        ("drive.bus=\u{1f600}*", &[5]),
        ("drive.bus=\u{1f600}b,usb", &[4, 5]),
    ];
    /// Earliest first, for the profiles `standard site`.
    const LAYERS: [&str; 6] = [
        "/etc/polkit-default-privs.standard",
        "/etc/polkit-default-privs.d/package.standard",
        "/etc/polkit-default-privs.site",
        "/etc/polkit-default-privs/local.d/10-fleet.local",
        "/etc/polkit-default-privs/local.d/9-host.local",
        LOCAL,
    ];

    struct Line {
        identity: (&'static str, &'static [&'static str]),
        action: &'static str,
        conditions: (&'static str, &'static [usize]),
        values: [&'static str; 3],
    }

    impl Line {
        /// With `is_dense`, most lines have conditions and are for one action.
        fn random(dice: &mut Dice, is_dense: bool) -> Self {
            let identity = if dice.one_in(2) {
                dice.pick(&IDENTITIES)
            } else {
                ("", &USERS[..])
            };
            let action = if is_dense && !dice.one_in(12) {
                ACTIONS[1]
            } else if dice.one_in(3) {
                dice.pick(&GLOBS)
            } else {
                dice.pick(&ACTIONS)
            };
            let conditions = match dice.one_in(3) != is_dense {
                true => dice.pick(&CONDITIONS),
                false => ("", &[0, 1, 2, 3, 4, 5][..]),
            };
            let values = [(); 3].map(|()| match dice.roll(1..=6) {
                1 | 2 => "inherit",
                3 => "upstream",
                _ if conditions.0.is_empty() => dice.pick(&RESULTS),
                _ => dice.pick(&RESULTS).trim_end_matches("_keep"),
            });
            Self {
                identity,
                action,
                conditions,
                values,
            }
        }

        fn text(&self) -> String {
            format!(
                "{} {} {} {}\n",
                self.identity.0,
                self.action,
                self.conditions.0,
                self.values.join(":")
            )
        }
    }

    fn matches(glob: &str, id: &str) -> bool {
        match glob.split_once('*') {
            None => glob == id,
            Some((head, tail)) => id
                .strip_prefix(head)
                .is_some_and(|rest| (0..=rest.len()).any(|skip| matches(tail, &rest[skip..]))),
        }
    }

    /// For each field, the last matching line wins.
    fn model(lines: &[&Line], action: &str, user: &str, session: Session) -> &'static str {
        let field = session.field();
        let last = lines
            .iter()
            .filter(|line| line.identity.1.contains(&user) && matches(line.action, action))
            .map(|line| line.values[field])
            .rfind(|value| *value != "inherit");
        last.filter(|value| *value != "upstream")
            .unwrap_or(UPSTREAM[field])
    }

    /// Applies the layers of `seed`, and holds that `result` gives the model's word in every cell.
    fn agrees_with_the_model<A>(
        seed: u64,
        load: impl Fn(&Tree) -> A,
        result: impl Fn(&A, &str, &str, Session, usize) -> String,
    ) {
        let tree = Tree::new();
        tree.declare(&ACTIONS.map(|id| Action::new(id, &UPSTREAM.join(":"))))
            .add_group("night shift", 3000, &["guest", "netop"])
            .add_netgroup("staff", &["admin", "netop"])
            .select_profiles("standard site");
        let mut dice = Dice::new(seed);
        let mut lines = Vec::new();
        for path in LAYERS {
            let layer = dice.several(1..=4, |dice| Line::random(dice, seed % 3 == 2));
            tree.write(path, layer.iter().map(Line::text).collect::<String>());
            lines.extend(layer);
        }
        tree.privs(&["apply"]).succeeds();

        let authority = load(&tree);
        let text: String = lines.iter().map(Line::text).collect();
        for (request, details) in REQUESTS.iter().enumerate() {
            let admitting = lines
                .iter()
                .filter(|line| line.conditions.1.contains(&request));
            let lines: Vec<_> = admitting.collect();
            // With details, one kind of login for each seed keeps the test quick.
            let one = [dice.pick(&Session::ALL)];
            for &session in if details.is_empty() {
                &Session::ALL[..]
            } else {
                &one
            } {
                for (user, action) in USERS
                    .into_iter()
                    .flat_map(|user| ACTIONS.map(|id| (user, id)))
                {
                    assert_eq!(
                        result(&authority, action, user, session, request),
                        model(&lines, action, user, session),
                        "seed {seed}: {action}, {user}, {session}, {details:?} under\n{text}"
                    );
                }
            }
        }
    }

    #[test]
    fn matrix_agrees_with_the_model() {
        for seed in seeds(30) {
            agrees_with_the_model(
                seed,
                |tree| {
                    REQUESTS.map(|details| {
                        let flags: Vec<_> = details
                            .iter()
                            .map(|(key, value)| format!("--detail={key}={value}"))
                            .collect();
                        let flags: Vec<_> = flags.iter().map(String::as_str).collect();
                        Table::of_matrix(tree, &USERS, &flags).unwrap()
                    })
                },
                |tables, action, user, session, request| {
                    tables[request].answer(action, user, session).result.clone()
                },
            );
        }
    }

    #[test]
    #[ignore = "needs root and polkitd"]
    fn polkitd_agrees_with_the_model() {
        isolated(|| {
            for seed in seeds(15) {
                agrees_with_the_model(
                    seed,
                    Daemon::polkitd,
                    |polkitd, action, user, session, request| {
                        polkitd
                            .ask_with(action, user, session, REQUESTS[request])
                            .result
                    },
                );
            }
        });
    }
}
