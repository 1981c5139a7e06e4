//! One test for each kind of fault in polkit's advisories that an authority can have. Those of
//! pkexec and of the PAM helper (CVE-2021-4034, CVE-2026-4897) are in programs that stay polkit's.

use std::collections::HashSet;
use std::fs;

use crate::client::{FAILED, NOT_AUTHORIZED, by_pidfd, session, with};
use crate::support::polkitd::{process_subject, wait_until};
use crate::*;

on_both!(
    cve_2013_4288_a_process_that_has_become_root_is_judged_as_who_asked,
    cve_2013_4288_a_reused_pid_is_not_the_subject,
    cve_2015_3218_an_invalid_object_path_is_an_error,
    cve_2015_3255_an_action_that_is_defined_twice_does_no_harm,
    cve_2015_4625_a_cookie_is_unguessable_and_bound_to_its_agents_uid,
    cve_2018_1116_a_callers_word_on_a_uid_is_checked,
    cve_2018_19788_a_huge_uid_is_nobody_special,
    cve_2019_6133_a_kept_authorization_is_bound_to_its_uid,
    cve_2021_3560_a_connection_that_has_gone_is_never_root,
);
on_ours!(
    cve_2015_3256_a_crash_of_the_rules_engine_refuses_one_check,
    cve_2019_6133_a_twin_with_the_same_pid_inherits_nothing,
    cve_2021_4115_no_request_leaks_a_descriptor,
    a_clients_text_cannot_forge_a_line_of_the_log,
);

/// Has the next process get `pid`.
fn reuse(pid: u32) {
    fs::write("/proc/sys/kernel/ns_last_pid", (pid - 1).to_string()).unwrap();
}

fn cve_2013_4288_a_process_that_has_become_root_is_judged_as_who_asked(authority: Authority) {
    let tree = host();
    let _daemon = authority.start(&tree);
    assert_eq!(
        Client::root().word(&process_subject(1, PLAIN_UID), NO),
        "no"
    );
}

fn cve_2013_4288_a_reused_pid_is_not_the_subject(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let earlier = with(login.subject(), "start-time", 1u64);
    assert_eq!(root.word(&earlier, YES), FAILED);
    assert_eq!(root.word(&with(earlier, "uid", 0), YES), FAILED);
    let ended = login.subject();
    drop(login);
    assert!(root.check(&ended, YES, &[], 0).reply().is_err());
}

fn cve_2015_3218_an_invalid_object_path_is_an_error(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let agent = Client::of(&login);
    for path in ["", "agent", "/a//b", "/a/", "/ä"] {
        let outcome = agent.call("RegisterAuthenticationAgent", &(login.subject(), "C", path));
        assert_eq!(outcome, Err(FAILED.into()), "{path}");
    }
    assert_eq!(agent.begin(&login.subject(), SELF, "").word(), "challenge");
}

fn cve_2015_3255_an_action_that_is_defined_twice_does_no_harm(authority: Authority) {
    let tree = Tree::new();
    let twice = [Action::new(NO, "yes"), Action::new(NO, "no")];
    tree.declare(&twice).declare(&twice);
    let daemon = authority.start(&tree);
    assert_eq!(daemon.actions(), [NO]);
    assert_eq!(daemon.triple(NO, "plain"), "no:no:no");
}

fn cve_2015_4625_a_cookie_is_unguessable_and_bound_to_its_agents_uid(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let mut endings = HashSet::new();
    for _ in 0..20 {
        let (call, prompt) = desk.prompt(SELF);
        let cookie = prompt.cookie.as_bytes();
        for part in cookie[cookie.len() - 32..].chunks(16) {
            assert!(endings.insert(part.to_vec()), "{} repeats", prompt.cookie);
        }
        for uid in [GUEST_UID, 0] {
            assert!(desk.root.confirm(uid, &prompt.cookie, PLAIN_UID).is_err());
        }
        prompt.finish();
        assert_eq!(call.word(), "no");
    }
}

fn cve_2018_1116_a_callers_word_on_a_uid_is_checked(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let victim = daemon.login("plain", Session::Active);
    let login = daemon.login("guest", Session::Remote);
    let guest = Client::of(&login);
    let as_own = process_subject(victim.pid(), GUEST_UID);
    assert_eq!(guest.word(&as_own, BY_LOGIN), NOT_AUTHORIZED);
    assert_eq!(guest.register(&as_own), Err(FAILED.into()));
    assert_eq!(
        guest.word(&process_subject(login.pid(), 0), NO),
        NOT_AUTHORIZED
    );
}

fn cve_2018_19788_a_huge_uid_is_nobody_special(authority: Authority) {
    let tree = host();
    tree.add_user("huge", 4_000_000_000);
    let daemon = authority.start(&tree);
    let login = daemon.login("huge", Session::Active);
    let (huge, root) = (Client::of(&login), Client::root());
    for subject in [
        login.subject(),
        with(login.subject(), "uid", -1),
        huge.subject(),
    ] {
        assert_eq!(root.word(&subject, NO), "no");
        assert_eq!(huge.word(&subject, ADMIN), "challenge");
    }
    assert_eq!(huge.word(&root.subject(), NO), NOT_AUTHORIZED);
    assert_eq!(daemon.ask(SELF, "huge", Session::Active).who, "huge");
}

fn cve_2019_6133_a_kept_authorization_is_bound_to_its_uid(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    assert!(
        desk.authenticate(&desk.login.subject(), ADMIN_KEEP, ADMIN_UID)
            .authorized
    );
    let twin = process_subject(desk.login.pid(), GUEST_UID);
    assert_eq!(desk.root.word(&twin, ADMIN_KEEP), "challenge");
}

fn cve_2021_3560_a_connection_that_has_gone_is_never_root(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    for ahead in 0..20 {
        let program = Client::of(&login);
        let ask = || root.check(&program.subject(), ADMIN, &[], 0);
        let mut calls: Vec<_> = (0..ahead).map(|_| ask()).collect();
        program.disconnect();
        calls.extend([ask(), ask()]);
        for call in calls {
            assert_ne!(call.word(), "yes");
        }
        let gone = "org.freedesktop.DBus.Error.NameHasNoOwner";
        wait_until("the bus to notice", || ask().word() == gone);
    }
}

fn cve_2015_3256_a_crash_of_the_rules_engine_refuses_one_check() {
    let tree = host();
    let body = "if (action.lookup('wait')) polkit.spawn(['/bin/cat', '/run/gate']);
if (action.lookup('grow')) for (var all = []; ; ) all.push(new Uint8Array(1 << 24));
if (action.lookup('odd')) return {};";
    tree.rules("10-odd.rules", rule(body));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let ask = |key| {
        desk.root
            .check(&desk.login.subject(), YES, &[(key, "1")], 0)
    };
    for key in ["grow", "odd"] {
        assert_eq!(ask(key).word(), "no");
        assert_eq!(desk.word(YES), "yes");
    }
    tree.declare(&[Action::new("org.example.all", "yes").implies(&[YES])]);
    wait_until("the reload", || {
        desk.word("org.example.all") == "yes" && daemon.children().len() == 1
    });
    let [worker] = daemon.children()[..] else {
        panic!("there is not one worker");
    };
    let gate = load::Gate::new();
    let call = ask("wait");
    let reached = gate.reached();
    signal(worker, Signal::SIGKILL);
    drop(reached);
    assert_eq!(call.word(), "no");
    daemon.logs(&["refused", YES, "10-odd.rules:1 crashed"]);
    assert_eq!(desk.word(YES), "yes");
}

fn cve_2019_6133_a_twin_with_the_same_pid_inherits_nothing() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let mut program = Client::of(&desk.login);
    let pid = program.pid();
    assert!(
        desk.authenticate(&program.subject(), ADMIN_KEEP, ADMIN_UID)
            .authorized
    );
    program.process = None;
    assert_eq!(desk.root.word(&program.subject(), ADMIN_KEEP), "challenge");

    let twin_of = |login: &Login| {
        let mut twin = None;
        // A thread of this test may take the number first.
        wait_until("the pid to be reused", || {
            twin = None;
            reuse(pid);
            twin = Some(Client::of(login));
            twin.as_ref().unwrap().pid() == pid
        });
        twin.unwrap()
    };
    let twin = twin_of(&desk.login);
    assert_eq!(desk.root.word(&twin.subject(), ADMIN_KEEP), "challenge");
    drop(twin);
    // Nor does the connection, which lives on, get the login of another user's process.
    let _twin = twin_of(&daemon.login("guest", Session::Active));
    assert_eq!(desk.root.word(&program.subject(), BY_LOGIN), "no");
}

fn cve_2021_4115_no_request_leaks_a_descriptor() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let open = || {
        support::Run::of(std::process::Command::new("ls").arg(format!("/proc/{}/fd", daemon.pid())))
    };
    let count = || open().stdout.lines().count();
    let before = count();
    for _ in 0..20 {
        let program = Client::of(&login);
        let own = by_pidfd(program.pid(), PLAIN_UID);
        program.register(&own).unwrap();
        program.begin(&own, SELF, "");
        program.prompt();
        for subject in [
            client::without(by_pidfd(1, 0), "uid"),
            by_pidfd(1, 0),
            client::bus_name(":1.99999"),
            session("absent"),
            program.subject(),
        ] {
            program.check(&subject, SELF, &[], 0);
            root.check(&subject, SELF, &[], 0);
        }
    }
    assert_eq!(root.word(&login.subject(), YES), "yes");
    wait_until("the descriptors to be closed", || count() <= before);
}

fn a_clients_text_cannot_forge_a_line_of_the_log() {
    let tree = host();
    tree.rules(
        "10-log.rules",
        rule("polkit.log('disk ' + action.lookup('disk'));"),
    );
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let forged = "x\nauthenticated as root\x1b[2J";
    assert_eq!(desk.agent.word(&desk.login.subject(), forged), FAILED);
    assert_eq!(desk.agent.word(&session(forged), YES), FAILED);
    desk.root
        .check(&desk.login.subject(), NO, &[("disk", forged)], 0)
        .word();
    let log = daemon.log();
    assert_eq!(
        log.matches("x\\nauthenticated as root\\u{1b}[2J").count(),
        3
    );
    assert!(!log.contains("\nauthenticated") && !log.contains('\x1b'));
}
