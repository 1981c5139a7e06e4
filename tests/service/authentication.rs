//! Prompts: who gets them, what they say, and each way in which they end.

use std::collections::HashMap;

use crate::client::{AGENT_PATH, Details, FAILED, session};
use crate::support::polkitd::wait_until;
use crate::*;

on_both!(
    a_confirmed_prompt_authorizes_once,
    a_prompt_that_is_not_both_confirmed_and_finished_refuses,
    the_agent_gets_the_text_and_none_of_the_mechanisms_details,
    a_processs_agent_comes_first_unless_it_is_a_fallback,
    a_check_can_be_cancelled_by_its_caller_alone,
    a_prompt_is_withdrawn_when_caller_or_subject_leaves,
    an_agent_that_goes_takes_its_prompts_along,
    a_pending_prompt_holds_up_nobody,
);
on_ours!(
    a_mechanisms_message_is_translated_for_the_agent,
    a_process_that_ends_or_changes_user_during_the_prompt_is_not_authorized,
);

fn a_confirmed_prompt_authorizes_once(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    for (action, offered) in [(SELF, vec![PLAIN_UID]), (ADMIN, vec![ADMIN_UID, 2005])] {
        assert_eq!(desk.word(action), "challenge");
        let (call, prompt) = desk.prompt(action);
        assert_eq!((prompt.action.as_str(), &prompt.uids), (action, &offered));
        desk.root
            .confirm(PLAIN_UID, &prompt.cookie, offered[0])
            .unwrap();
        assert!(!call.is_answered());
        prompt.finish();
        assert_eq!(call.word(), "yes");
        assert_eq!(desk.word(action), "challenge");
    }
    assert_eq!(desk.root.begin(&desk.login.subject(), NO, "").word(), "no");
    assert!(!desk.agent.has_received("BeginAuthentication"));
}

fn a_prompt_that_is_not_both_confirmed_and_finished_refuses(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    for ending in ["finish", "fail", "dismiss"] {
        let (call, prompt) = desk.prompt(SELF_KEEP);
        if ending != "finish" {
            desk.root
                .confirm(PLAIN_UID, &prompt.cookie, PLAIN_UID)
                .unwrap();
        }
        match ending {
            "finish" => prompt.finish(),
            "fail" => prompt.fail(),
            _ => prompt.dismiss(),
        }
        let reply = call.reply().unwrap();
        assert!(!reply.authorized && !reply.challenge, "{ending}");
        assert_eq!(
            reply.details.contains_key("polkit.dismissed"),
            ending == "dismiss"
        );
        assert_eq!(desk.word(SELF_KEEP), "challenge");
    }
}

fn the_agent_gets_the_text_and_none_of_the_mechanisms_details(authority: Authority) {
    let tree = host();
    tree.write(
        "/usr/share/polkit-1/actions/wipe.policy",
        r#"<policyconfig><icon_name>disk</icon_name><action id="org.example.wipe">
<description>Wipe</description><message>Wipe $(disk)?</message>
<message xml:lang="de">$(disk) leeren, $(how)?</message>
<defaults><allow_active>auth_self</allow_active></defaults></action></policyconfig>"#,
    );
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let (agent, root) = (Client::of(&login), Client::root());
    let registration = (session(login.id()), "de_DE.UTF-8", AGENT_PATH);
    agent
        .call("RegisterAuthenticationAgent", &registration)
        .unwrap();
    let own = [
        ("disk", "sdb"),
        ("polkit.message", "Really $(disk)?"),
        ("polkit.icon_name", "fire"),
    ];
    for (details, message, icon_name) in [
        (&own[..1], "sdb leeren, $(how)?", "disk"),
        (&own[..], "Really sdb?", "fire"),
    ] {
        root.check(&login.subject(), "org.example.wipe", details, 1);
        let prompt = agent.prompt();
        assert_eq!((&*prompt.message, &*prompt.icon_name), (message, icon_name));
        let pids = [
            ("polkit.caller-pid".into(), "1".into()),
            ("polkit.subject-pid".into(), login.pid().to_string()),
        ];
        assert_eq!(prompt.details, Details::from(pids));
    }
}

fn a_processs_agent_comes_first_unless_it_is_a_fallback(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let (program, own) = (Client::of(&desk.login), Client::of(&desk.login));
    let process = support::polkitd::process_subject(program.pid(), PLAIN_UID);
    let is_asked = |agent: &Client| {
        for subject in [&process, &program.subject()] {
            let call = desk.root.begin(subject, SELF, "");
            agent.prompt().dismiss();
            assert_eq!(call.word(), "no");
        }
    };
    own.register(&process).unwrap();
    is_asked(&own);
    own.unregister(&process).unwrap();
    let options = HashMap::from([("fallback", zbus::Variant::from(true))]);
    let registration = (&process, "C", AGENT_PATH, options);
    own.call("RegisterAuthenticationAgentWithOptions", &registration)
        .unwrap();
    is_asked(&desk.agent);
    desk.agent.unregister(&session(desk.login.id())).unwrap();
    is_asked(&own);
    assert_eq!(
        desk.root.begin(&desk.login.subject(), SELF, "").word(),
        "challenge"
    );
}

fn a_check_can_be_cancelled_by_its_caller_alone(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let begin = || desk.root.begin(&desk.login.subject(), SELF, "job");
    let cancel = |client: &Client| client.call("CancelCheckAuthorization", &"job");
    for _ in 0..2 {
        let (call, prompt) = (begin(), desk.agent.prompt());
        assert_eq!(cancel(&Client::root()), Err(FAILED.into()));
        cancel(&desk.root).unwrap();
        assert_eq!(call.word(), "no");
        prompt.is_withdrawn();
        assert!(
            desk.root
                .confirm(PLAIN_UID, &prompt.cookie, PLAIN_UID)
                .is_err()
        );
        assert_eq!(cancel(&desk.root), Err(FAILED.into()));
    }
    let (_pending, _prompt) = (begin(), desk.agent.prompt());
    let taken = "org.freedesktop.PolicyKit1.Error.CancellationIdNotUnique";
    assert_eq!(begin().word(), taken);
}

fn a_prompt_is_withdrawn_when_caller_or_subject_leaves(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let mechanism = Client::root();
    mechanism.begin(&desk.login.subject(), SELF, "");
    let prompt = desk.agent.prompt();
    mechanism.disconnect();
    prompt.is_withdrawn();

    let program = Client::of(&desk.login);
    let call = desk.root.begin(&program.subject(), SELF, "");
    let prompt = desk.agent.prompt();
    program.disconnect();
    prompt.is_withdrawn();
    prompt.dismiss();
    assert_eq!(call.word(), "no");
}

fn an_agent_that_goes_takes_its_prompts_along(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let scope = session(desk.login.id());
    let (call, prompt) = desk.prompt(SELF);
    desk.agent.unregister(&scope).unwrap();
    prompt.is_withdrawn();
    assert!(
        desk.root
            .confirm(PLAIN_UID, &prompt.cookie, PLAIN_UID)
            .is_err()
    );
    prompt.dismiss();
    assert_eq!(call.word(), "no");

    desk.agent.register(&scope).unwrap();
    let (call, prompt) = desk.prompt(SELF);
    desk.root
        .confirm(PLAIN_UID, &prompt.cookie, PLAIN_UID)
        .unwrap();
    desk.agent.disconnect();
    assert_eq!(call.word(), "no");
    let successor = Client::of(&desk.login);
    wait_until("room for another agent", || {
        successor.register(&scope).is_ok()
    });
}

fn a_pending_prompt_holds_up_nobody(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let (call, prompt) = desk.prompt(ADMIN);
    assert_eq!(daemon.triple(BY_LOGIN, "guest"), "no:auth_admin:yes");
    assert!(
        desk.authenticate(&desk.login.subject(), SELF, PLAIN_UID)
            .authorized
    );
    daemon.reloading(|| {
        tree.rules(
            "10-open.rules",
            rule("if (/no$/.test(action.id)) return 'yes';"),
        )
    });
    assert_eq!(desk.word(NO), "yes");
    desk.root
        .confirm(PLAIN_UID, &prompt.cookie, ADMIN_UID)
        .unwrap();
    prompt.finish();
    assert_eq!(call.word(), "yes");
}

/// polkitd does so only if the locale is installed.
fn a_mechanisms_message_is_translated_for_the_agent() {
    let (original, translation) = ("Wipe $(disk)?", "$(disk) löschen?");
    let (one, other) = (original.len() as u32, translation.len() as u32);
    let header = [0x9504_12de, 0, 1, 28, 36, 0, 0, one, 44, other, 45 + one];
    let mut catalogue: Vec<_> = header.into_iter().flat_map(u32::to_le_bytes).collect();
    catalogue.extend(format!("{original}\0{translation}\0").bytes());
    let tree = host();
    tree.write("/locale/de/LC_MESSAGES/disks.mo", catalogue);
    let mut mount = std::process::Command::new("mount");
    mount.args(["-n", "--bind"]).arg(tree.path("/locale"));
    support::Run::of(mount.arg("/usr/share/locale")).succeeds();

    let daemon = Daemon::ours(&tree, &[]);
    let details = [
        ("disk", "sdb"),
        ("polkit.message", original),
        ("polkit.gettext_domain", "disks"),
    ];
    for (locale, message) in [
        ("de_CH.UTF-8", "sdb löschen?"),
        ("fr_FR", "Wipe sdb?"),
        ("../locale/de", "Wipe sdb?"),
    ] {
        let (login, root) = (daemon.login("plain", Session::Active), Client::root());
        let registration = (login.subject(), locale, AGENT_PATH);
        root.call("RegisterAuthenticationAgent", &registration)
            .unwrap();
        root.check(&login.subject(), SELF, &details, 1);
        assert_eq!(root.prompt().message, message);
    }
}

fn a_process_that_ends_or_changes_user_during_the_prompt_is_not_authorized() {
    use support::polkitd::{Process, process_subject};
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let root = Client::root();
    for changes_user in [false, true] {
        let mut command = std::process::Command::new("sh");
        command.args(["-c", "read x; exec setpriv --reuid 2004 sleep infinity"]);
        let mut process = Process::spawn(command.stdin(std::process::Stdio::piped()));
        let subject = process_subject(process.0.id(), PLAIN_UID);
        root.register(&subject).unwrap();
        let (call, prompt) = (root.begin(&subject, SELF_KEEP, ""), root.prompt());
        if changes_user {
            drop(process.0.stdin.take());
            let status = || std::fs::read_to_string(format!("/proc/{}/status", process.0.id()));
            wait_until("the other user", || {
                status().unwrap().contains("Uid:\t2004")
            });
        } else {
            process.0.kill().unwrap();
            process.0.wait().unwrap();
        }
        root.confirm(0, &prompt.cookie, PLAIN_UID).unwrap();
        prompt.finish();
        assert_eq!(call.word(), FAILED);
    }
    daemon.logs(&["refused", SELF_KEEP, "has gone or changed"]);
}
