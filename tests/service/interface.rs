//! The shape of the Authority interface.

use std::collections::{BTreeMap, BTreeSet};

use crate::client::{Client, FAILED, Fields, PROPERTIES};
use crate::support::polkitd::{Daemon, INTERFACE, NAME, PATH, Session};
use crate::*;

on_both!(
    actions_are_listed_in_the_callers_language,
    each_result_has_its_reply,
    root_is_authorized_for_every_registered_action,
    an_implying_action_overrides_a_refusal,
    properties_can_be_read_and_not_set,
    a_malformed_call_gets_the_standard_error,
    a_change_of_logins_is_announced,
    helpers_run_as_polkitd_and_their_failure_refuses,
);
on_ours!(
    introspection_names_the_methods_of_127,
    a_challenge_names_its_result,
    a_reply_names_what_a_rule_answered,
    always_check_puts_root_to_the_rules,
    the_signal_tells_what_changed_from_version_125,
);

const RETAINS: &str = "polkit.retains_authorization_after_challenge";

type S = String;
pub type Description = (S, S, S, S, S, S, u32, u32, u32, BTreeMap<S, S>);

fn actions_are_listed_in_the_callers_language(authority: Authority) {
    let tree = Tree::new();
    tree.write(
        "/usr/share/polkit-1/actions/brew.policy",
        r#"<policyconfig><vendor>Tea</vendor><vendor_url>https://example.org/</vendor_url>
<action id="org.example.brew"><icon_name>kettle</icon_name>
<description>Brew</description><description xml:lang="de">Aufbrühen</description>
<message>May I?</message><message xml:lang="de_AT">Darf ich?</message>
<defaults><allow_any>auth_self</allow_any><allow_inactive>auth_admin_keep</allow_inactive>
<allow_active>yes</allow_active></defaults><annotate key="cups">2</annotate></action>
</policyconfig>"#,
    );
    let daemon = authority.start(&tree);
    let user = Client::of(&daemon.login("plain", Session::Remote));
    for (locale, description, message) in [
        ("", "Brew", "May I?"),
        ("de_AT.UTF-8", "Aufbrühen", "Darf ich?"),
        ("de_DE", "Aufbrühen", "May I?"),
        ("fr_FR", "Brew", "May I?"),
    ] {
        let wanted: Description = (
            "org.example.brew".into(),
            description.into(),
            message.into(),
            "Tea".into(),
            "https://example.org/".into(),
            "kettle".into(),
            1,
            4,
            5,
            BTreeMap::from([("cups".into(), "2".into())]),
        );
        let listed = user.send("EnumerateActions", &locale).values();
        assert_eq!(listed, Ok(vec![wanted]), "{locale}");
    }
}

fn each_result_has_its_reply(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let subject = daemon.login("plain", Session::Active);
    for (action, authorized, challenge, retains) in [
        (YES, true, false, None),
        (NO, false, false, None),
        (SELF, false, true, None),
        (ADMIN, false, true, None),
        (SELF_KEEP, false, true, Some("1")),
        (ADMIN_KEEP, false, true, Some("1")),
    ] {
        // With no agent, allowing interaction changes nothing.
        for flags in [0, 1] {
            let reply = daemon.check(&subject.subject(), action, &[("disk", "sda")], flags);
            let reply = reply.unwrap();
            assert_eq!((reply.authorized, reply.challenge), (authorized, challenge));
            assert_eq!(reply.details.get(RETAINS).map(String::as_str), retains);
            assert_eq!(reply.details["disk"], "sda");
        }
    }
}

fn root_is_authorized_for_every_registered_action(authority: Authority) {
    let tree = host();
    tree.rules("10-none.rules", rule("return 'no';"));
    let _daemon = authority.start(&tree);
    let root = Client::root();
    let reply = root.check(&root.subject(), NO, &[("a", "b")], 0).reply();
    assert!(reply.is_ok_and(|reply| reply.authorized && reply.details.is_empty()));
    assert_eq!(root.word(&root.subject(), "org.example.absent"), FAILED);
}

fn an_implying_action_overrides_a_refusal(authority: Authority) {
    let tree = host();
    tree.declare(&[
        Action::new("org.example.all", "no:no:yes").implies(&[NO]),
        Action::new("org.example.more", "auth_admin_keep").implies(&[ADMIN]),
    ]);
    let daemon = authority.start(&tree);
    assert_eq!(daemon.triple(NO, "plain"), "no:no:yes");
    let answer = daemon.ask(ADMIN, "plain", Session::Active);
    assert_eq!(answer.result, "auth_admin_keep");
}

fn properties_can_be_read_and_not_set(authority: Authority) {
    let tree = host();
    let _daemon = authority.start(&tree);
    let root = Client::root();
    let at = |method| [NAME, PATH, PROPERTIES, method];
    let all: Fields = root.send_to(at("GetAll"), &INTERFACE).values().unwrap();
    let names = BTreeSet::from_iter(all.keys().map(String::as_str));
    assert!(names == ["BackendFeatures", "BackendName", "BackendVersion"].into());
    assert_eq!(u32::try_from(&all["BackendFeatures"]).unwrap(), 1);
    let name = root.send_to(at("Get"), &(INTERFACE, "BackendName"));
    assert_eq!(
        name.values::<zbus::OwnedVariant>().unwrap(),
        all["BackendName"]
    );
    let set = (INTERFACE, "BackendName", zbus::Variant::from("other"));
    let invalid = "org.freedesktop.DBus.Error.InvalidArgs";
    assert_eq!(root.send_to(at("Set"), &set).word(), invalid);
    assert_eq!(root.send_to(at("Get"), &(INTERFACE, "X")).word(), invalid);
    let ping = [NAME, PATH, "org.freedesktop.DBus.Peer", "Ping"];
    root.send_to(ping, &()).wait().unwrap();
}

fn a_malformed_call_gets_the_standard_error(authority: Authority) {
    let tree = host();
    let _daemon = authority.start(&tree);
    let root = Client::root();
    let error = |name| format!("org.freedesktop.DBus.Error.{name}");
    assert_eq!(root.send("Grant", &()).word(), error("UnknownMethod"));
    let elsewhere = [NAME, "/other", INTERFACE, "EnumerateActions"];
    assert_eq!(root.send_to(elsewhere, &"").word(), error("UnknownMethod"));
    for method in [
        "CheckAuthorization",
        "EnumerateActions",
        "RevokeTemporaryAuthorizations",
    ] {
        assert_eq!(root.send(method, &()).word(), error("InvalidArgs"));
        assert_eq!(root.send(method, &(1u8, "a")).word(), error("InvalidArgs"));
    }
    assert_eq!(root.word(&root.subject(), YES), "yes");
}

/// As logind does it.
fn replace_a_session() {
    std::fs::write("/run/systemd/sessions/.new", "UID=2004\n").unwrap();
    std::fs::rename("/run/systemd/sessions/.new", "/run/systemd/sessions/c1").unwrap();
}

fn a_change_of_logins_is_announced(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    for _ in 0..2 {
        daemon.reloading(replace_a_session);
    }
}

fn helpers_run_as_polkitd_and_their_failure_refuses(authority: Authority) {
    let tree = host();
    let body = "if (polkit.spawn([action.lookup('program'), '-un']) == 'polkitd\\n') return 'yes';";
    tree.rules("10-spawn.rules", rule(body));
    let daemon = authority.start(&tree);
    let ask = |program| daemon.ask_with(SELF, "plain", Session::Active, &[("program", program)]);
    assert_eq!(ask("/usr/bin/id").result, "yes");
    assert_eq!(ask("/bin/true").result, "auth_self");
    assert_eq!(ask("/bin/false").result, "no");
    assert_eq!(ask("/absent").result, "no");
}

fn introspection_names_the_methods_of_127() {
    let tree = host();
    let _daemon = Daemon::ours(&tree, &[]);
    let root = Client::root();
    let introspect = |path| {
        let at = [
            NAME,
            path,
            "org.freedesktop.DBus.Introspectable",
            "Introspect",
        ];
        root.send_to(at, &()).values::<String>().unwrap()
    };
    assert_eq!(introspect("/"), "<node>\n<node name=\"org\"/>\n</node>\n");
    let xml = introspect(PATH);
    let own = xml.split_once(INTERFACE).unwrap().1;
    let methods = own.split("<method name=\"").skip(1);
    let methods: Vec<_> = methods
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert_eq!(methods.len(), 12);
    for method in methods {
        let error = root.send(method, &1u8).word();
        assert_eq!(error, "org.freedesktop.DBus.Error.InvalidArgs", "{method}");
    }
}

fn a_challenge_names_its_result() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let login = daemon.login("plain", Session::Active);
    let forged = [("polkit.result", "yes")];
    let reply = daemon.check(&login.subject(), ADMIN_KEEP, &forged, 0);
    assert_eq!(reply.unwrap().details["polkit.result"], "auth_admin_keep");
}

/// As polkit 127 does, in `polkit_backend_common_js_authority_check_authorization_sync`.
fn a_reply_names_what_a_rule_answered() {
    let tree = host();
    tree.rules("10-echo.rules", rule("return action.lookup('answer');"));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let (root, subject) = (&desk.root, desk.login.subject());
    let named = |call: client::Call| {
        let mut reply = call.reply().unwrap();
        (reply.authorized, reply.details.remove("polkit.result"))
    };
    let answering = |action, word| named(root.check(&subject, action, &[("answer", word)], 0));
    assert_eq!(answering(NO, "yes"), (true, Some("yes".into())));
    assert_eq!(answering(YES, "no"), (false, Some("no".into())));
    assert_eq!(answering(YES, ""), (true, None));
    assert_eq!(answering(YES, "nonsense"), (false, None));

    desk.authenticate(&subject, SELF_KEEP, PLAIN_UID);
    let kept = answering(SELF_KEEP, "auth_self_keep");
    assert_eq!(kept, (true, Some("auth_self_keep".into())));

    let (call, _prompt) = (root.begin(&subject, ADMIN, "job"), desk.agent.prompt());
    root.call("CancelCheckAuthorization", &"job").unwrap();
    assert_eq!(named(call), (false, Some("auth_admin".into())));
}

fn always_check_puts_root_to_the_rules() {
    const ALWAYS_CHECK: u32 = 2;
    let tree = host();
    let body = format!("if (action.id == '{SELF}' && subject.user == 'root') return 'yes';");
    tree.rules("10-root.rules", rule(&body));
    let _daemon = Daemon::ours(&tree, &[]);
    let root = Client::root();
    let words =
        [NO, ADMIN, SELF].map(|id| root.check(&root.subject(), id, &[], ALWAYS_CHECK).word());
    assert_eq!(words, ["no", "challenge", "yes"]);
}

fn the_signal_tells_what_changed_from_version_125() {
    let tree = host();
    let daemon = Daemon::ours(&tree, AS_127);
    let root = Client::root();
    root.ask_bus("AddMatch", &"member='Changed'");
    let next = || root.receive("Changed").body().deserialize::<u16>().unwrap();
    signal(daemon.pid(), Signal::SIGHUP);
    assert_eq!(next(), 0);
    replace_a_session();
    assert_eq!(next(), 1);
}
