//! The three kinds of subject, and what rules see of them.

use std::collections::HashMap;
use std::fs;

use crate::client::{FAILED, by_descriptor, by_pidfd, session, with, without};
use crate::support::polkitd::{process_subject, wait_until};
use crate::*;

on_both!(
    a_process_and_a_bus_name_take_the_field_of_their_login,
    a_start_time_and_a_uid_may_be_left_to_the_authority,
    rules_see_the_process_its_user_and_its_login,
    a_users_own_service_counts_as_in_their_main_login,
    a_uid_without_an_account_goes_by_its_number,
    a_malformed_subject_is_an_error,
    a_change_of_the_login_counts_at_once,
    a_connection_whose_process_has_ended_keeps_its_user_and_has_no_login,
);
on_ours!(
    a_session_is_a_subject,
    a_pidfd_names_a_process_only_while_that_runs,
    a_pidfd_that_is_named_but_not_sent_is_passed_over,
    a_process_that_nobody_has_waited_for_has_gone,
    a_bus_name_has_its_processs_groups_from_version_124,
    rules_see_the_unit_of_a_pidfd_from_version_124,
    a_systemd_that_is_restarting_is_asked_again,
    an_unknown_unit_fails_only_the_rules_that_read_it,
    a_process_that_ends_during_a_check_takes_its_login_along,
);

const WORDS: [(Session, &str); 4] = [
    (Session::Remote, "no"),
    (Session::Inactive, "challenge"),
    (Session::Active, "yes"),
    (Session::None, "no"),
];

/// A rule that says yes if `expression` is the detail `is`.
fn probe(expression: &str) -> String {
    rule(&format!(
        "if (String({expression}) == action.lookup('is')) return 'yes';"
    ))
}

fn a_process_and_a_bus_name_take_the_field_of_their_login(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let root = Client::root();
    for (kind, word) in WORDS {
        let login = daemon.login("plain", kind);
        let client = Client::of(&login);
        for asker in [&root, &client] {
            assert_eq!(asker.word(&login.subject(), BY_LOGIN), word, "{kind}");
            assert_eq!(asker.word(&client.subject(), BY_LOGIN), word, "{kind}");
        }
    }
}

fn a_start_time_and_a_uid_may_be_left_to_the_authority(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    for subject in [
        with(login.subject(), "start-time", 0u64),
        with(login.subject(), "uid", -1),
        with(login.subject(), "uid", PLAIN_UID),
        with(login.subject(), "more", vec![("a", 1.5)]),
        without(login.subject(), "uid"),
    ] {
        assert_eq!(root.word(&subject, BY_LOGIN), "yes", "{subject:?}");
        assert_eq!(root.word(&subject, NO), "no", "{subject:?}");
    }
}

fn rules_see_the_process_its_user_and_its_login(authority: Authority) {
    let tree = host();
    let seen = "[subject.pid, subject.user, subject.groups, subject.seat, subject.session]";
    tree.rules("10-probe.rules", probe(seen));
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let wanted = format!("{},plain,plain,staff,seat0,{}", login.pid(), login.id());
    let reply = daemon.check(&login.subject(), NO, &[("is", &wanted)], 0);
    assert!(reply.unwrap().authorized);
}

fn a_users_own_service_counts_as_in_their_main_login(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let service = daemon.login("plain", Session::None);
    let desk = Desk::new(&daemon);
    let cgroup = "/user.slice/user-2001.slice/user@2001.service/app.slice/editor.service";
    let hierarchies = format!("1:name=systemd:{cgroup}\n0::{cgroup}\n");
    fs::write(format!("/proc/{}/cgroup", service.pid()), hierarchies).unwrap();
    assert_eq!(desk.root.word(&service.subject(), BY_LOGIN), "no");
    let record = format!("NAME=plain\nSTATE=active\nDISPLAY={}\n", desk.login.id());
    fs::write("/run/systemd/users/2001", record).unwrap();
    assert_eq!(desk.root.word(&service.subject(), BY_LOGIN), "yes");
    assert!(
        desk.authenticate(&service.subject(), SELF, PLAIN_UID)
            .authorized
    );
}

fn a_change_of_the_login_counts_at_once(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let session = format!("/run/systemd/sessions/{}", desk.login.id());
    assert_eq!(desk.word(BY_LOGIN), "yes");
    fs::write("/run/systemd/users/2001", "NAME=plain\nSTATE=online\n").unwrap();
    assert_eq!(desk.word(BY_LOGIN), "challenge");
    let record = fs::read_to_string(&session).unwrap();
    fs::write(&session, record.replace("SEAT=seat0\n", "")).unwrap();
    assert_eq!(desk.word(BY_LOGIN), "no");
    fs::write(&session, record).unwrap();
    assert_eq!(desk.word(BY_LOGIN), "challenge");
    fs::remove_file(session).unwrap();
    assert_eq!(desk.word(BY_LOGIN), "no");
}

fn a_uid_without_an_account_goes_by_its_number(authority: Authority) {
    let tree = host();
    tree.rules(
        "10-probe.rules",
        probe("[subject.user, subject.groups.length]"),
    );
    let daemon = authority.start(&tree);
    let reply = daemon.check(&process_subject(1, 4711), NO, &[("is", "4711,0")], 0);
    assert!(reply.unwrap().authorized);
}

fn a_malformed_subject_is_an_error(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    for subject in [
        ("unix-user", login.subject().1),
        ("unix-session", HashMap::new()),
        ("system-bus-name", HashMap::new()),
        without(login.subject(), "pid"),
        without(login.subject(), "start-time"),
        with(login.subject(), "pid", "1"),
        session("absent"),
        session("../users/2001"),
        client::bus_name("org.freedesktop.DBus"),
    ] {
        assert_eq!(root.word(&subject, YES), FAILED, "{subject:?}");
    }
}

fn a_connection_whose_process_has_ended_keeps_its_user_and_has_no_login(authority: Authority) {
    let tree = host();
    tree.rules("10-probe.rules", probe("subject.user"));
    let daemon = authority.start(&tree);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let mut client = Client::of(&login);
    assert_eq!(root.word(&client.subject(), BY_LOGIN), "yes");
    client.process = None;
    assert_eq!(root.word(&client.subject(), BY_LOGIN), "no");
    assert_eq!(root.word(&client.subject(), YES), "yes");
    let as_plain = root.check(&client.subject(), NO, &[("is", "plain")], 0);
    assert_eq!(as_plain.word(), "yes");
}

fn a_process_that_ends_during_a_check_takes_its_login_along() {
    let tree = host();
    let wait = "if (subject.local) polkit.spawn(['/bin/cat', '/run/gate']);";
    tree.rules("10-wait.rules", rule(wait));
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let gate = load::Gate::new();
    for (action, word) in [(YES, "yes"), (BY_LOGIN, "no")] {
        let mut client = Client::of(&login);
        let call = root.check(&client.subject(), action, &[], 0);
        let reached = gate.reached();
        client.process = None;
        drop(reached);
        assert_eq!(call.word(), word);
    }
}

/// polkitd aborts on this.
fn a_session_is_a_subject() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let root = Client::root();
    for (kind, word) in &WORDS[..3] {
        let login = daemon.login("plain", *kind);
        assert_eq!(root.word(&session(login.id()), BY_LOGIN), *word, "{kind}");
    }
    let desk = Desk::new(&daemon);
    let subject = session(desk.login.id());
    assert!(desk.authenticate(&subject, SELF_KEEP, PLAIN_UID).authorized);
    assert_eq!(root.word(&subject, SELF_KEEP), "yes");
    assert_eq!(desk.word(SELF_KEEP), "challenge");
    let guest = Client::of(&daemon.login("guest", Session::Active));
    assert_eq!(guest.word(&subject, YES), client::NOT_AUTHORIZED);
}

fn a_pidfd_names_a_process_only_while_that_runs() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let subject = || by_pidfd(login.pid(), PLAIN_UID);
    assert_eq!(root.word(&subject(), BY_LOGIN), "yes");
    assert_eq!(root.word(&without(subject(), "uid"), BY_LOGIN), FAILED);
    let other = by_descriptor(fs::File::open("/proc/1").unwrap().into(), 0);
    assert_eq!(root.word(&other, YES), FAILED);
    // The pidfd counts, and not the pid beside it.
    let held = with(with(subject(), "pid", 1u32), "start-time", 0u64);
    assert_eq!(root.word(&held, BY_LOGIN), "yes");
    drop(login);
    assert_eq!(root.word(&held, YES), FAILED);
}

/// libpolkit sends such subjects.
fn a_pidfd_that_is_named_but_not_sent_is_passed_over() {
    /// A variant with the index of a descriptor.
    #[derive(serde::Serialize, zbus::Type)]
    #[zbus(signature = "v")]
    struct Typed(zbus::Signature, Value);

    #[derive(serde::Serialize)]
    #[serde(untagged)]
    enum Value {
        Narrow(u32),
        Wide(u64),
    }

    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let fields = HashMap::from([
        (
            "pid",
            Typed(zbus::Signature::U32, Value::Narrow(login.pid())),
        ),
        ("start-time", Typed(zbus::Signature::U64, Value::Wide(0))),
        ("pidfd", Typed(zbus::Signature::Fd, Value::Narrow(7))),
    ]);
    let arguments = (
        ("unix-process", fields),
        BY_LOGIN,
        client::Details::new(),
        0u32,
        "",
    );
    assert_eq!(root.send("CheckAuthorization", &arguments).word(), "yes");
}

fn a_process_that_nobody_has_waited_for_has_gone() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let subject = login.subject();
    signal(login.pid(), Signal::SIGKILL);
    wait_until("the refusal", || root.word(&subject, YES) == FAILED);
}

fn a_bus_name_has_its_processs_groups_from_version_124() {
    let tree = host();
    tree.rules("10-probe.rules", probe("subject.isInGroup('late')"));
    for (version, wanted) in [("122", "true"), ("124", "false")] {
        let daemon = Daemon::ours(&tree, &["--polkit-version", version]);
        let client = Client::of(&daemon.login("plain", Session::Active));
        let groups = fs::read_to_string("/etc/group").unwrap();
        fs::write("/etc/group", groups + "late:x:3000:plain\n").unwrap();
        let reply = daemon.check(&client.subject(), NO, &[("is", wanted)], 0);
        assert!(reply.unwrap().authorized, "{version}");
    }
}

fn rules_see_the_unit_of_a_pidfd_from_version_124() {
    let tree = host();
    let seen = "[subject.system_unit, subject.no_new_privileges]";
    tree.rules("10-probe.rules", probe(seen));
    let daemon = Daemon::ours(&tree, AS_127);
    let (login, root) = (daemon.login("plain", Session::None), Client::root());
    let subject = by_pidfd(login.pid(), PLAIN_UID);
    assert_eq!(root.check(&subject, NO, &[("is", ",")], 0).word(), "yes");

    let systemd = Client::root();
    systemd.ask_bus("RequestName", &("org.freedesktop.systemd1", 0u32));
    let call = root.check(&subject, NO, &[("is", "backup.service,true")], 0);
    let unit = zbus::ObjectPath::try_from("/unit").unwrap();
    let asked = systemd.receive("GetUnitByPIDFD");
    systemd.answer(&asked, &(unit, "backup.service", vec![0u8; 16]));
    systemd.answer(&systemd.receive("Get"), &zbus::Variant::from(true));
    assert_eq!(call.word(), "yes");

    let call = root.check(&subject, YES, &[], 0);
    systemd.refuse(&systemd.receive("GetUnitByPIDFD"), FAILED);
    assert_eq!(call.word(), FAILED);
    // A pid can be reused, so it is never taken for a unit's.
    assert_eq!(
        root.check(&login.subject(), NO, &[("is", ",")], 0).word(),
        "yes"
    );
}

/// A host whose one rule refuses an action to a unit, and a connection that stands for systemd.
fn with_a_rule_about_a_unit(tree: &Tree) -> (Daemon, Client) {
    let body =
        format!("if (action.id == '{SELF}' && subject.system_unit == 'a.scope') return 'no';");
    tree.rules("10-unit.rules", rule(&body));
    let daemon = Daemon::ours(tree, AS_127);
    let systemd = Client::root();
    systemd.ask_bus("RequestName", &("org.freedesktop.systemd1", 0u32));
    (daemon, systemd)
}

fn a_systemd_that_is_restarting_is_asked_again() {
    let tree = host();
    let (daemon, systemd) = with_a_rule_about_a_unit(&tree);
    fs::create_dir("/run/systemd/system").unwrap();
    let (login, root) = (daemon.login("plain", Session::None), Client::root());
    let call = root.check(&by_pidfd(login.pid(), PLAIN_UID), SELF, &[], 0);
    systemd.receive("GetUnitByPIDFD");
    drop(systemd);
    let systemd = Client::root();
    systemd.ask_bus("RequestName", &("org.freedesktop.systemd1", 0u32));
    let unit = zbus::ObjectPath::try_from("/unit").unwrap();
    let asked = systemd.receive("GetUnitByPIDFD");
    systemd.answer(&asked, &(unit, "a.scope", vec![0u8; 16]));
    assert_eq!(call.word(), "no");
}

fn an_unknown_unit_fails_only_the_rules_that_read_it() {
    let tree = host();
    let (daemon, systemd) = with_a_rule_about_a_unit(&tree);
    let (login, root) = (daemon.login("plain", Session::None), Client::root());
    for (action, word) in [(YES, "yes"), (ADMIN, "challenge"), (SELF, FAILED)] {
        let call = root.check(&by_pidfd(login.pid(), PLAIN_UID), action, &[], 0);
        systemd.refuse(&systemd.receive("GetUnitByPIDFD"), FAILED);
        assert_eq!(call.word(), word);
    }
    daemon.logs(&["refused", SELF, "10-unit.rules:2", "unit is not known"]);
}
