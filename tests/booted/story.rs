//! From a refusal to a narrow grant.

use serde_json::json;

use crate::host::{Host, MANAGE_UNITS};

on_both!(
    a_refusal_is_watched_and_its_suggestion_allows_just_that,
    one_line_lets_a_group_restart_one_unit_and_nothing_else,
);
on_both!(crossed: watch_sees_real_logins_and_explain_agrees);

const RESTART: &str = "systemctl --no-ask-password restart shop.service";

/// What a grant to restart `shop.service` must not allow.
const OTHERS: [&str; 9] = [
    "systemctl --no-ask-password stop shop.service",
    "systemctl --no-ask-password kill shop.service",
    "systemctl --no-ask-password restart mail.service",
    "systemctl --no-ask-password mask shop.service",
    "systemctl --no-ask-password daemon-reload",
    "systemd-run --no-ask-password touch /root/ran",
    "systemd-run --no-ask-password --unit shop.service touch /root/ran",
    "run0 --no-ask-password touch /root/ran",
    "pkexec --disable-internal-agent touch /root/ran",
];

fn only_the_restart_works_and_only_for_alice(host: &Host) {
    let before = host.main_pid("shop");
    host.ssh("alice", RESTART).succeeds();
    let after = host.main_pid("shop");
    assert_ne!(before, after);

    let script = OTHERS.map(|command| format!("{command} 2>&1 && echo ALLOWED"));
    let tried = host
        .ssh("alice", &script.join("\n"))
        .stdout_lacks("ALLOWED");
    let is_refusal = |line: &&str| {
        let line = line.to_lowercase();
        line.contains("authentication") || line.contains("access denied")
    };
    assert!(
        tried.stdout.lines().filter(is_refusal).count() >= OTHERS.len() - 1,
        "{tried}"
    );
    assert_ne!(host.ssh("bob", RESTART).code, Some(0));
    assert_eq!(host.main_pid("shop"), after);
    host.root("test ! -e /root/ran").succeeds();
}

fn a_refusal_is_watched_and_its_suggestion_allows_just_that(host: &Host) {
    host.root("polkit-privs profile standard").succeeds();
    let mut watch = host.watch("--refused --suggest");
    for command in [RESTART, "pkexec --disable-internal-agent bash; exit"] {
        // On a busy machine, a command may have ended before watch gets a turn.
        let was_seen = (0..5).any(|_| {
            let number = watch.stdout().lines().count();
            assert_ne!(host.ssh("alice", command).code, Some(0));
            watch.line(number).contains("  alice remote ")
        });
        assert!(was_seen);
    }
    host.interrupt(&mut watch);
    let shown = watch.stdout();
    println!("{shown}");

    let refusal = format!(
        "alice remote systemctl  {MANAGE_UNITS} unit=shop.service verb=restart  -> auth_admin"
    );
    let refusal = shown.lines().find(|line| line.contains(&refusal)).unwrap();
    let (file, line) = refusal.rsplit(' ').next().unwrap().split_once(':').unwrap();
    let file = file.replace("<built-in>", "/usr/share/polkit-default-privs/profiles");
    host.root(&format!("sed -n {line}p {file}"))
        .stdout_has("org.freedesktop.systemd1.");

    let suggested = |action: &str| {
        let mut blocks = shown.split("\n\n").skip(1);
        blocks.find(|block| block.contains(action)).unwrap()
    };
    assert!(suggested("policykit.exec").contains("amounts to root"));
    let [_, advice, line] = suggested(MANAGE_UNITS).lines().collect::<Vec<_>>()[..] else {
        panic!("not one line");
    };
    assert!(!advice.contains("amounts to root"));
    assert_ne!(host.ssh("alice", RESTART).code, Some(0));
    host.set(line);
    only_the_restart_works_and_only_for_alice(host);
}

fn one_line_lets_a_group_restart_one_unit_and_nothing_else(host: &Host) {
    assert_ne!(host.ssh("alice", RESTART).code, Some(0));
    host.set(&format!(
        "unix-group:web {MANAGE_UNITS} unit=shop.service verb=restart yes"
    ));
    only_the_restart_works_and_only_for_alice(host);
}

fn watch_sees_real_logins_and_explain_agrees(host: &Host) {
    const AT_THE_CONSOLE: &str = "systemd-run -q --pipe --wait --uid=bob -p PAMName=login \
        -E XDG_SEAT=seat0 -E XDG_SESSION_TYPE=tty -E XDG_SESSION_CLASS=user";
    const AS_A_SERVICE: &str = "systemd-run -q --pipe --wait --uid=bob --unit=job";
    let watch = host.watch("--user bob --format json");
    // It lingers after its check, so that even a busy machine's watch sees it.
    let client = "pkcheck -a org.freedesktop.login1.inhibit-block-shutdown -p $$ >/dev/null 2>&1; \
        polkit-privs explain org.freedesktop.login1.inhibit-block-shutdown --pid $$ \
        --format json; sleep 1";
    host.write("/srv/client", client);
    host.root("chmod o+rx /etc/polkit-1/rules.d").succeeds();
    let runs = [
        (
            "remote",
            "auth_admin_keep",
            host.ssh("bob", "sh /srv/client"),
        ),
        (
            "active",
            "yes",
            host.root(&format!("{AT_THE_CONSOLE} sh /srv/client")),
        ),
        (
            "none",
            "auth_admin_keep",
            host.root(&format!("{AS_A_SERVICE} sh /srv/client")),
        ),
    ];
    for (number, (session, result, run)) in runs.into_iter().enumerate() {
        let (seen, told) = (watch.record(number), &run.json()["explanations"][0]);
        for said in [&seen, told] {
            let said = json!([said["user"], said["session"], said["result"]]);
            assert_eq!(said, json!(["bob", session, result]), "{seen}");
        }
        assert!(seen["note"].is_null(), "{seen}");
    }
}
