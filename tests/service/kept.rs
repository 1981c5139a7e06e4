//! Temporary authorizations.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::client::{FAILED, Fields, Outcome, by_pidfd, session};
use crate::support::polkitd::{process_subject, wait_until};
use crate::terminal::Terminal;
use crate::*;

on_both!(
    a_kept_authorization_serves_one_process_and_one_action,
    it_outlasts_a_connection_and_ends_with_the_process,
    it_is_listed_for_five_minutes_and_can_be_revoked,
    only_its_own_session_sees_and_revokes_it,
    it_grants_what_its_action_implies,
);
on_ours!(
    it_expires_when_polkitd_conf_says,
    it_ends_when_its_giver_is_no_administrator_any_more,
    a_session_revokes_what_a_processs_agent_obtained,
    it_serves_later_commands_of_one_shell_from_version_127,
);

const ID: &str = "polkit.temporary_authorization_id";

type Listed = (String, String, (String, Fields), u64, u64);

fn list(client: &Client, login: &Login) -> Outcome<Vec<Listed>> {
    let call = client.send("EnumerateTemporaryAuthorizations", &(session(login.id()),));
    call.values()
}

fn revoke_all(client: &Client, login: &Login) -> Outcome<()> {
    client.call("RevokeTemporaryAuthorizations", &(session(login.id()),))
}

/// Has `admin` or `plain` authenticate, and returns the authorization's id.
fn obtain(desk: &Desk, action: &str) -> String {
    let by = if action == SELF_KEEP {
        PLAIN_UID
    } else {
        ADMIN_UID
    };
    let reply = desk.authenticate(&desk.login.subject(), action, by);
    assert!(reply.authorized);
    reply.details[ID].clone()
}

fn a_kept_authorization_serves_one_process_and_one_action(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let id = daemon.reloading(|| obtain(&desk, ADMIN_KEEP));
    let reply = daemon
        .check(&desk.login.subject(), ADMIN_KEEP, &[], 1)
        .unwrap();
    assert!(reply.authorized && reply.details[ID] == id);
    assert_eq!(desk.word(SELF_KEEP), "challenge");
    assert_eq!(
        desk.root.word(&desk.agent.subject(), ADMIN_KEEP),
        "challenge"
    );
    daemon.reloading(|| tree.rules("10-other.rules", ""));
    assert_eq!(desk.word(ADMIN_KEEP), "yes");
}

fn it_outlasts_a_connection_and_ends_with_the_process(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let program = Client::of(&desk.login);
    assert!(
        desk.authenticate(&program.subject(), SELF_KEEP, PLAIN_UID)
            .authorized
    );
    assert_eq!(desk.root.word(&program.subject(), SELF_KEEP), "yes");
    program.disconnect();
    let process = process_subject(program.pid(), PLAIN_UID);
    assert_eq!(desk.root.word(&process, SELF_KEEP), "yes");
    drop(program);
    wait_until("its end", || {
        list(&desk.agent, &desk.login).unwrap().is_empty()
    });
}

fn it_is_listed_for_five_minutes_and_can_be_revoked(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let now = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
    };
    let before = now();
    let ids = [ADMIN_KEEP, SELF_KEEP].map(|action| obtain(&desk, action));
    let listed = list(&desk.agent, &desk.login).unwrap();
    assert_eq!(listed.len(), 2);
    let (id, action, (kind, fields), obtained, expires) = &listed[0];
    assert_eq!([id, action, kind], [&ids[0], ADMIN_KEEP, "unix-process"]);
    assert_eq!(u32::try_from(&fields["pid"]).unwrap(), desk.login.pid());
    // polkitd rounds each of the two times by itself.
    assert!((before - 1..=now() + 1).contains(obtained));
    assert!((299..=300).contains(&(expires - obtained)));

    let revoke = || desk.agent.call("RevokeTemporaryAuthorizationById", id);
    daemon.reloading(revoke).unwrap();
    assert_eq!(revoke(), Err(FAILED.into()));
    assert_eq!(
        [ADMIN_KEEP, SELF_KEEP].map(|id| desk.word(id)),
        ["challenge", "yes"]
    );
    daemon
        .reloading(|| revoke_all(&desk.agent, &desk.login))
        .unwrap();
    assert_eq!(desk.word(SELF_KEEP), "challenge");
}

fn only_its_own_session_sees_and_revokes_it(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let id = obtain(&desk, SELF_KEEP);
    for user in ["plain", "guest"] {
        let login = daemon.login(user, Session::Remote);
        let other = Client::of(&login);
        assert_eq!(list(&other, &desk.login), Err(FAILED.into()));
        assert_eq!(list(&other, &login), Ok(vec![]));
        assert_eq!(revoke_all(&other, &desk.login), Err(FAILED.into()));
        assert_eq!(
            other.call("RevokeTemporaryAuthorizationById", &id),
            Err(FAILED.into())
        );
        revoke_all(&other, &login).unwrap();
    }
    let by_process = desk
        .agent
        .call("RevokeTemporaryAuthorizations", &(desk.login.subject(),));
    assert_eq!(by_process, Err(FAILED.into()));
    assert_eq!(desk.word(SELF_KEEP), "yes");
}

fn it_grants_what_its_action_implies(authority: Authority) {
    let tree = host();
    tree.declare(&[Action::new("org.example.all", "auth_admin_keep").implies(&[NO])]);
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    assert_eq!(desk.word(NO), "no");
    obtain(&desk, "org.example.all");
    assert_eq!(desk.word(NO), "yes");
}

fn it_expires_when_polkitd_conf_says() {
    let tree = host();
    tree.write(
        "/etc/polkit-1/polkitd.conf",
        "[Polkitd]\nExpirationSeconds=soon\n",
    );
    tree.write(
        "/usr/share/polkit-1/polkitd.conf",
        "[Polkitd]\nExpirationSeconds=1\n",
    );
    let daemon = Daemon::ours(&tree, &[]);
    daemon.logs(&["/etc/polkit-1/polkitd.conf:2", "is no number"]);
    let desk = Desk::new(&daemon);
    obtain(&desk, SELF_KEEP);
    wait_until("its end", || desk.word(SELF_KEEP) == "challenge");
    wait_until("its removal", || {
        list(&desk.agent, &desk.login).unwrap().is_empty()
    });
}

fn it_ends_when_its_giver_is_no_administrator_any_more() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let id = obtain(&desk, ADMIN_KEEP);
    obtain(&desk, SELF_KEEP);
    tree.write(ADMIN_RULES, administrators("unix-user:backup-admin"));
    wait_until("its end", || desk.word(ADMIN_KEEP) == "challenge");
    daemon.logs(&["revoked", &id, "no administrator"]);
    assert_eq!(desk.word(SELF_KEEP), "yes");
}

/// In polkitd nobody can.
fn a_session_revokes_what_a_processs_agent_obtained() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    desk.agent.unregister(&session(desk.login.id())).unwrap();
    desk.agent.register(&desk.login.subject()).unwrap();
    obtain(&desk, SELF_KEEP);
    assert_eq!(list(&desk.agent, &desk.login).unwrap().len(), 1);
    revoke_all(&desk.agent, &desk.login).unwrap();
    assert_eq!(desk.word(SELF_KEEP), "challenge");
}

fn it_serves_later_commands_of_one_shell_from_version_127() {
    // The inner shell has the cgroup of its children, which that of the staged login has not.
    const SHELL: &str = "sh -c 'while read x; do sleep 600 & echo pid=$!; done'; exit";
    let tree = host();
    for (version, shared) in [("126", "challenge"), ("127", "yes")] {
        let daemon = Daemon::ours(&tree, &["--polkit-version", version]);
        let (login, root) = (daemon.login("plain", Session::Active), Client::root());
        let [shell, other] = [(); 2].map(|()| Terminal::run(&login, SHELL));
        let start = |shell: &Terminal| {
            shell.enter("");
            shell.value("pid=").parse::<u32>().unwrap()
        };
        let first = start(&shell);
        root.register(&by_pidfd(first, PLAIN_UID)).unwrap();
        let call = root.begin(&by_pidfd(first, PLAIN_UID), SELF_KEEP, "");
        let prompt = root.prompt();
        root.confirm(0, &prompt.cookie, PLAIN_UID).unwrap();
        prompt.finish();
        assert_eq!(call.word(), "yes");
        signal(first, Signal::SIGKILL);

        let second = start(&shell);
        assert_eq!(root.word(&by_pidfd(second, PLAIN_UID), SELF_KEEP), shared);
        for stranger in [
            process_subject(second, PLAIN_UID),
            by_pidfd(second, GUEST_UID),
            by_pidfd(start(&other), PLAIN_UID),
        ] {
            assert_eq!(root.word(&stranger, SELF_KEEP), "challenge", "{stranger:?}");
        }
    }
}
