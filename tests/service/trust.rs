//! Who may ask what, register for whom, and confirm an authentication.

use crate::client::{AGENT_PATH, FAILED, NOT_AUTHORIZED, by_pidfd, identity, session, with};
use crate::support::polkitd::{NAME, process_subject};
use crate::*;

on_both!(
    only_root_and_an_owner_ask_about_others_or_pass_details,
    an_agent_registers_only_for_its_own_login_or_user,
    one_agent_serves_a_subject_and_only_it_can_unregister,
    only_root_confirms_and_only_an_identity_that_was_offered,
    a_cookie_dies_with_its_prompt,
    a_forged_signal_of_the_bus_is_ignored,
);
on_ours!(
    the_third_response_takes_the_uid_from_the_agents_process,
    roots_agent_for_a_user_may_be_helped_as_either,
    a_uid_of_the_wrong_type_still_guards,
);

fn only_root_and_an_owner_ask_about_others_or_pass_details(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let plain = Client::of(&login);
    let [owner, guest] =
        ["netop", "guest"].map(|user| Client::of(&daemon.login(user, Session::None)));
    for subject in [login.subject(), plain.subject()] {
        assert_eq!(plain.word(&subject, BY_LOGIN), "yes");
        assert_eq!(owner.word(&subject, BY_LOGIN), "yes");
        assert_eq!(owner.word(&subject, YES), NOT_AUTHORIZED);
        // A group among the owners counts for nothing.
        assert_eq!(guest.word(&subject, BY_LOGIN), NOT_AUTHORIZED);
        assert_eq!(guest.word(&subject, "org.example.absent"), NOT_AUTHORIZED);
        let detailed = |client: &Client| client.check(&subject, BY_LOGIN, &[("a", "b")], 0).word();
        assert_eq!(detailed(&owner), "yes");
        assert_eq!(detailed(&plain), NOT_AUTHORIZED);
    }
    assert_eq!(plain.word(&process_subject(1, 0), NO), NOT_AUTHORIZED);
}

fn an_agent_registers_only_for_its_own_login_or_user(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let [own, second, foreign] =
        ["plain", "plain", "guest"].map(|user| daemon.login(user, Session::Active));
    let (agent, root) = (Client::of(&own), Client::root());
    for subject in [
        session(second.id()),
        session(foreign.id()),
        foreign.subject(),
        agent.subject(),
    ] {
        assert_eq!(agent.register(&subject), Err(FAILED.into()), "{subject:?}");
    }
    assert_eq!(root.register(&session(own.id())), Err(FAILED.into()));
    agent.register(&session(own.id())).unwrap();
    agent.register(&second.subject()).unwrap();
    root.register(&foreign.subject()).unwrap();
}

fn one_agent_serves_a_subject_and_only_it_can_unregister(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let (first, second) = (Client::of(&login), Client::of(&login));
    for subject in [session(login.id()), login.subject()] {
        assert_eq!(first.unregister(&subject), Err(FAILED.into()));
        daemon.reloading(|| first.register(&subject).unwrap());
        assert_eq!(second.register(&subject), Err(FAILED.into()));
        assert_eq!(second.unregister(&subject), Err(FAILED.into()));
        let elsewhere = (&subject, format!("{AGENT_PATH}/other"));
        assert!(
            first
                .call("UnregisterAuthenticationAgent", &elsewhere)
                .is_err()
        );
        daemon.reloading(|| first.unregister(&subject).unwrap());
        second.register(&subject).unwrap();
    }
}

fn only_root_confirms_and_only_an_identity_that_was_offered(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let (call, prompt) = desk.prompt(ADMIN);
    let cookie = prompt.cookie.as_str();
    let wheel = ("unix-group", [("gid", zbus::Variant::from(2100u32))].into());
    for refused in [
        desk.agent.confirm(PLAIN_UID, cookie, ADMIN_UID),
        (desk.agent).call(
            "AuthenticationAgentResponse",
            &(cookie, identity(ADMIN_UID)),
        ),
        desk.root.confirm(PLAIN_UID, cookie, PLAIN_UID),
        desk.root.confirm(PLAIN_UID, cookie, 0),
        desk.root.confirm(PLAIN_UID, "", ADMIN_UID),
        desk.root.confirm(PLAIN_UID, &cookie[1..], ADMIN_UID),
        (desk.root).call(
            "AuthenticationAgentResponse",
            &(cookie, with(wheel, "uid", ADMIN_UID)),
        ),
    ] {
        assert_eq!(refused, Err(FAILED.into()));
    }
    prompt.finish();
    assert_eq!(call.word(), "no");

    let (call, prompt) = desk.prompt(ADMIN);
    let first_version = (&prompt.cookie, identity(ADMIN_UID));
    desk.root
        .call("AuthenticationAgentResponse", &first_version)
        .unwrap();
    prompt.finish();
    assert_eq!(call.word(), "yes");
}

fn a_cookie_dies_with_its_prompt(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let (first, old) = desk.prompt(SELF);
    let (second, new) = desk.prompt(SELF);
    desk.root
        .confirm(PLAIN_UID, &old.cookie, PLAIN_UID)
        .unwrap();
    old.finish();
    assert_eq!(first.word(), "yes");
    assert!(
        desk.root
            .confirm(PLAIN_UID, &old.cookie, PLAIN_UID)
            .is_err()
    );
    new.finish();
    assert_eq!(second.word(), "no");
}

fn a_forged_signal_of_the_bus_is_ignored(authority: Authority) {
    const BUS: &str = "org.freedesktop.DBus";
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let guest = Client::of(&daemon.login("guest", Session::Remote));
    let forged = |name| zbus::Message::signal("/org/freedesktop/DBus", BUS, name).destination(NAME);
    let agent = desk.agent.name();
    guest.post(forged("NameOwnerChanged").build(&(&agent, &agent, "")));
    guest.post(forged("NameLost").build(&NAME));
    assert_eq!(guest.word(&guest.subject(), YES), "yes");
    assert!(
        desk.authenticate(&desk.login.subject(), SELF, PLAIN_UID)
            .authorized
    );
}

fn the_third_response_takes_the_uid_from_the_agents_process() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (desk, guest) = (Desk::new(&daemon), daemon.login("guest", Session::Remote));
    let (call, prompt) = desk.prompt(SELF);
    let confirm = |client: &Client, agent| {
        let arguments = (&prompt.cookie, identity(PLAIN_UID), agent);
        client.call("AuthenticationAgentResponse3", &arguments)
    };
    let own = || by_pidfd(desk.agent.pid(), PLAIN_UID);
    let ended = daemon.login("plain", Session::Active).subject();
    for agent in [guest.subject(), session(desk.login.id()), ended] {
        assert_eq!(confirm(&desk.root, agent), Err(FAILED.into()));
    }
    assert_eq!(confirm(&desk.agent, own()), Err(FAILED.into()));
    confirm(&desk.root, own()).unwrap();
    prompt.finish();
    assert_eq!(call.word(), "yes");
}

/// polkitd wants root's uid up to version 124, and the user's from then on.
fn roots_agent_for_a_user_may_be_helped_as_either() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Remote), Client::root());
    root.register(&login.subject()).unwrap();
    for (uid, word) in [
        (0, "yes"),
        (PLAIN_UID, "yes"),
        (GUEST_UID, "no"),
        (u32::MAX, "no"),
    ] {
        let call = root.begin(&login.subject(), SELF, "");
        let prompt = root.prompt();
        assert_eq!(
            root.confirm(uid, &prompt.cookie, PLAIN_UID).is_ok(),
            word == "yes"
        );
        prompt.finish();
        assert_eq!(call.word(), word);
    }
}

fn a_uid_of_the_wrong_type_still_guards() {
    let tree = host();
    let _daemon = Daemon::ours(&tree, &[]);
    let became_root = with(process_subject(1, 0), "uid", PLAIN_UID);
    assert_eq!(Client::root().word(&became_root, NO), FAILED);
}
