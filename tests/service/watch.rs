//! `polkit-privs watch`, beside either authority.

use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::{Value, json};

use crate::client::by_pidfd;
use crate::support::polkitd::wait_until;
use crate::support::watch::Watch;
use crate::support::{LOCAL, Run, program};
use crate::*;

on_both!(
    a_check_is_shown_with_its_subject_result_and_line,
    a_prompt_is_followed_to_its_end_and_its_cookie_is_never_shown,
    a_subject_that_has_gone_is_unknown,
    a_recording_is_replayed_under_a_candidate,
);
on_ours!(
    a_daemon_that_has_other_rules_is_said_to_differ,
    a_pidfd_names_the_process_and_its_unit,
    a_group_joined_since_the_login_is_named_where_it_would_help,
    filters_choose_the_checks_and_count_ends_it,
    a_clients_text_stays_text,
    each_refusal_gets_one_suggestion_and_none_is_applied,
    a_line_for_a_check_that_only_asked_may_not_be_needed,
    a_reader_that_stalls_holds_up_no_check_and_the_gap_is_told,
    it_ends_with_its_reader_or_the_bus,
    it_says_what_is_missing,
);

fn command(flags: &[&str]) -> Command {
    let mut command = Command::new(program("polkit-privs"));
    command.arg("watch").args(flags);
    command
}

fn watch(flags: &[&str]) -> Watch {
    Watch::start(&mut command(flags))
}

fn watch_json() -> Watch {
    watch(&["--format", "json"])
}

#[track_caller]
fn assert_has(record: &Value, wanted: Value) {
    for (key, value) in wanted.as_object().unwrap() {
        assert_eq!(&record[key], value, "{key} of {record}");
    }
}

fn a_check_is_shown_with_its_subject_result_and_line(authority: Authority) {
    let tree = host();
    tree.write(LOCAL, format!("# closed\n{YES} no\n"));
    tree.privs(&["apply"]).succeeds();
    let daemon = authority.start(&tree);
    let (text, json, root) = (watch(&[]), watch_json(), Client::root());
    let login = daemon.login("plain", Session::Remote);
    root.check(&login.subject(), YES, &[("disk", "sda")], 0)
        .word();
    let wanted = format!("  plain remote sleep  {YES} disk=sda  -> no  {LOCAL}:2");
    assert_eq!(text.line(0)[8..], wanted);
    let flags = ["--user", "plain", "--session", "remote", "--format", "json"];
    let checked = tree.privs(&[&["check", YES], &flags[..]].concat()).json();
    assert_has(
        &json.record(0),
        json!({
            "action": YES, "user": "plain", "groups": ["plain", "staff"], "session": "remote",
            "details": {"disk": "sda"}, "program": "/usr/bin/sleep", "result": "no",
            "source": checked["source"], "profile_line": {"file": LOCAL, "line": 2},
            "expected": null, "note": null,
        }),
    );

    let kinds = [
        (Session::Active, "yes", "authorized"),
        (Session::Inactive, "auth_admin", "challenged"),
        (Session::None, "no", "refused"),
    ];
    for (number, (session, result, outcome)) in (1..).zip(kinds) {
        let client = Client::of(&daemon.login("guest", session));
        root.word(&client.subject(), BY_LOGIN);
        let wanted = json!({"session": session.name(), "result": result, "outcome": outcome});
        assert_has(&json.record(number), wanted);
    }

    // The explanation follows the files.
    daemon.reloading(|| tree.rules("10-own.rules", rule("return polkit.Result.AUTH_SELF;")));
    root.word(&login.subject(), YES);
    let line = text.line(4);
    assert!(line.ends_with("-> auth_self, not asked for  /etc/polkit-1/rules.d/10-own.rules:2"));
    root.word(&login.subject(), "org.example.absent");
    assert!(
        text.line(5)
            .ends_with("-> error  [Action org.example.absent is not registered]")
    );
}

fn a_prompt_is_followed_to_its_end_and_its_cookie_is_never_shown(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (mut watch, desk) = (watch_json(), Desk::new(&daemon));
    let (call, prompt) = desk.prompt(ADMIN_KEEP);
    wait_until("the notice", || {
        watch
            .stderr()
            .contains(&format!("prompt is open for {ADMIN_KEEP}"))
    });
    desk.root
        .confirm(PLAIN_UID, &prompt.cookie, ADMIN_UID)
        .unwrap();
    prompt.finish();
    assert_eq!([call.word(), desk.word(ADMIN_KEEP)], ["yes", "yes"]);
    let authenticated = json!({"result": "auth_admin_keep", "outcome": "authenticated"});
    assert_has(&watch.record(0), authenticated);
    let kept = watch.record(1);
    assert_has(
        &kept,
        json!({"result": "yes", "outcome": "kept", "source": null}),
    );
    assert_eq!(kept["expected"]["result"], "auth_admin_keep");

    desk.prompt(SELF).1.dismiss();
    assert_has(
        &watch.record(2),
        json!({"result": "auth_self", "outcome": "dismissed"}),
    );
    desk.prompt(SELF).1.fail();
    assert_has(&watch.record(3), json!({"outcome": "failed"}));
    let _open = desk.prompt(ADMIN);
    signal(watch.pid(), Signal::SIGINT);
    assert_eq!(watch.exit_code(), Some(0));
    assert_has(
        &watch.record(4),
        json!({"result": "auth_admin", "outcome": "unanswered"}),
    );
    assert!(!(watch.stdout() + &watch.stderr()).contains(&prompt.cookie));
}

fn a_subject_that_has_gone_is_unknown(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (watch, root) = (watch_json(), Client::root());
    signal(watch.pid(), Signal::SIGSTOP);
    let login = daemon.login("plain", Session::Active);
    let client = Client::of(&login);
    let name = client.name();
    for subject in [client.subject(), login.subject()] {
        assert_eq!(root.word(&subject, BY_LOGIN), "yes");
    }
    assert_eq!(root.word(&login.subject(), NO), "no");
    drop((client, login));
    wait_until("the bus to notice", || {
        root.ask_bus("NameHasOwner", &name).body().deserialize() == Ok(false)
    });
    signal(watch.pid(), Signal::SIGCONT);

    let unknown = json!({"session": null, "program": null, "source": null, "result": "yes"});
    for (number, user) in [Value::Null, "plain".into()].into_iter().enumerate() {
        assert_has(&watch.record(number), unknown.clone());
        assert_eq!(watch.record(number)["user"], user);
    }
    // This result has the same reason in every login.
    assert!(watch.record(2)["source"]["line"].is_number());
    assert!(watch.stderr().contains("has fallen behind"));
}

fn a_recording_is_replayed_under_a_candidate(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let (watch, desk) = (watch_json(), Desk::new(&daemon));
    desk.authenticate(&desk.login.subject(), SELF_KEEP, PLAIN_UID);
    for action in [SELF_KEEP, YES, YES, NO] {
        desk.word(action);
    }
    watch.line(4);
    tree.write("/recording", watch.stdout());
    tree.write("/new", format!("unix-group:staff {YES} no\n{ADMIN} no\n"));
    let replay =
        |flags: &[&str]| tree.privs(&[&["diff", "--replay", "/recording"], flags].concat());
    (replay(&[]).succeeds()).prints("No decision changes in 5 recorded checks.\n");
    (replay(&["--local", "/new"]).exits(3))
        .stdout_has(&format!(
            "plain active sleep  {YES}  (2 times)\n    yes -> no"
        ))
        .stdout_lacks(ADMIN);
}

fn a_daemon_that_has_other_rules_is_said_to_differ() {
    let tree = host();
    tree.write("/run/polkit-1/rules.d/10-late.rules", rule("return 'no';"));
    let daemon = Daemon::ours(&tree, &["--polkit-version", "122"]);
    let (watch, desk) = (watch(&["--polkit-version", "126"]), Desk::new(&daemon));
    assert_eq!(desk.word(YES), "yes");
    let wanted =
        "-> yes  [the daemon differs: the files give no by /run/polkit-1/rules.d/10-late.rules:";
    assert!(watch.line(0).contains(wanted));
}

fn a_pidfd_names_the_process_and_its_unit() {
    let tree = host();
    let daemon = Daemon::ours(&tree, AS_127);
    let (watch, login) = (watch_json(), daemon.login("plain", Session::None));
    Client::root().word(&by_pidfd(login.pid(), PLAIN_UID), NO);
    let unit = format!("test-{}.service", login.id());
    assert_has(
        &watch.record(0),
        json!({"pid": login.pid(), "system_unit": unit}),
    );
}

fn a_group_joined_since_the_login_is_named_where_it_would_help() {
    let tree = host();
    tree.privs(&["set", "unix-group:late", NO, "yes"])
        .succeeds();
    let daemon = Daemon::ours(&tree, AS_127);
    let watch = watch(AS_127);
    let client = Client::of(&daemon.login("plain", Session::Active));
    let groups = std::fs::read_to_string("/etc/group").unwrap();
    std::fs::write("/etc/group", groups + "late:x:3000:plain\n").unwrap();
    assert_eq!(client.word(&client.subject(), NO), "no");
    client.word(&client.subject(), ADMIN);
    assert!(
        watch
            .line(0)
            .contains("plain has joined late since logging in")
    );
    assert!(!watch.line(1).contains("joined"));
}

fn filters_choose_the_checks_and_count_ends_it() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);

    let mut by_user = watch(&["--refused", "--user", "2004", "--count", "2"]);
    let mut by_action = watch(&["--action", "*.self*", "--user", "plain", "--count", "1"]);
    let (root, logins) = (Client::root(), ["plain", "guest"]);
    let logins = logins.map(|user| daemon.login(user, Session::Active));
    for action in [YES, NO, SELF_KEEP, ADMIN] {
        for login in &logins {
            root.word(&login.subject(), action);
        }
    }
    let shown = |watch: &mut Watch| {
        assert_eq!(watch.exit_code(), Some(0));
        let columns = |line: &str| {
            line.split("  ")
                .skip(1)
                .take(2)
                .collect::<Vec<_>>()
                .join(" ")
        };
        watch.stdout().lines().map(columns).collect::<Vec<_>>()
    };
    let guests = [NO, SELF_KEEP].map(|action| format!("guest active sleep {action}"));
    assert_eq!(shown(&mut by_user), guests);
    assert_eq!(
        shown(&mut by_action),
        [format!("plain active sleep {SELF_KEEP}")]
    );
}

fn each_refusal_gets_one_suggestion_and_none_is_applied() {
    let tree = host();
    tree.privs(&["apply"]).succeeds();
    let daemon = Daemon::ours(&tree, &[]);
    let flags = ["--suggest", "--count", "6"];
    let (mut text, mut json) = (
        watch(&flags),
        watch(&[&flags[..], &["--format", "json"]].concat()),
    );
    let (desk, before) = (Desk::new(&daemon), tree.snapshot());
    let ask = |action, disk| {
        desk.root
            .check(&desk.login.subject(), action, &[("disk", disk)], 0)
            .word()
    };
    let asked = [
        (NO, "a*"),
        (NO, "a*"),
        (ADMIN, "b"),
        (SELF, "c\nd"),
        (YES, "e"),
        ("absent", "f"),
    ];
    for (action, disk) in asked {
        ask(action, disk);
    }
    assert_eq!([text.exit_code(), json.exit_code()], [Some(0); 2]);
    tree.assert_unchanged(&before);

    let shown = text.stdout();
    let suggested = shown.split_once("\n\n").unwrap().1;
    assert!(json.stdout().lines().count() == 6 && json.stderr().contains(suggested));
    let lines = suggested
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    assert_eq!(lines.count(), 2);
    tree.write(LOCAL, suggested).privs(&["apply"]).succeeds();
    let words = [(NO, "a*"), (NO, "ab"), (ADMIN, "b"), (ADMIN, "a*")];
    assert_eq!(
        words.map(|(action, disk)| ask(action, disk)),
        ["yes", "no", "yes", "challenge"]
    );
}

fn a_line_for_a_check_that_only_asked_may_not_be_needed() {
    const MAY_PROMPT: u32 = 1;
    let tree = host();
    tree.privs(&["apply"]).succeeds();
    let daemon = Daemon::ours(&tree, &[]);
    let mut text = watch(&["--suggest", "--count", "3"]);
    let (root, login) = (Client::root(), daemon.login("plain", Session::Remote));
    for (action, flags) in [(NO, MAY_PROMPT), (ADMIN, 0), ("absent", 0)] {
        root.check(&login.subject(), action, &[], flags).word();
    }
    assert_eq!(text.exit_code(), Some(0));
    let shown = text.stdout();
    let doubted = Vec::from_iter(
        shown
            .split("\n\n")
            .filter(|it| it.contains("may not be needed")),
    );
    assert!(
        matches!(doubted[..], [only] if only.contains(ADMIN)),
        "{shown}"
    );
    assert!(shown.contains(".policy file"), "{shown}");
}

fn a_clients_text_stays_text() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (text, json, desk) = (watch(&[]), watch_json(), Desk::new(&daemon));
    let forged = "x  -> yes\n12:00:00  root\x1b[2J\u{9b}\u{202e}";
    let subject = desk.login.subject();
    desk.root.check(&subject, NO, &[(forged, forged)], 0).word();
    desk.agent.word(&subject, forged);
    // A user's claim to be somebody else is not repeated.
    desk.agent.word(&client::with(subject, "uid", 0), YES);
    assert_eq!(json.record(0)["details"][forged], forged);
    assert_eq!(json.record(1)["action"], forged);
    assert_has(&json.record(2), json!({"user": null, "result": "error"}));
    assert!(text.line(0).contains(r#"="x  -> yes\n12:00:00"#));
    text.line(2);
    for output in [text.stdout(), json.stdout()] {
        assert_eq!(output.lines().count(), 3);
        assert!(!output.contains(['\x1b', '\u{9b}', '\u{202e}']));
    }
}

fn a_reader_that_stalls_holds_up_no_check_and_the_gap_is_told() {
    const CHECKS: usize = 40;
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let (reader, writer) = std::io::pipe().unwrap();
    let mut watch = Watch::start_into(&mut command(&["--format", "json"]), writer);
    let (login, root) = (daemon.login("plain", Session::Active), Client::root());
    let large = "x".repeat(400_000);
    for _ in 0..CHECKS {
        let call = root.check(&login.subject(), YES, &[("data", &large)], 0);
        assert_eq!(call.word(), "yes");
    }
    let (mut shown, mut missed) = (0, 0);
    for line in BufReader::new(reader).lines() {
        let record: Value = serde_json::from_str(&line.unwrap()).unwrap();
        shown += 1;
        missed += record["missed_before"].as_u64().unwrap() as usize;
        if shown + missed == CHECKS {
            break;
        }
    }
    assert!(missed > 0 && watch.stderr().contains("fallen behind, and missed"));
    signal(watch.pid(), Signal::SIGTERM);
    assert_eq!(watch.exit_code(), Some(0));
}

fn it_ends_with_its_reader_or_the_bus() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let mut unread = Watch::start_into(&mut command(&[]), std::io::pipe().unwrap().1);
    let mut left = watch(&[]);
    Desk::new(&daemon).word(YES);
    assert_eq!(unread.exit_code(), Some(0));
    left.line(0);
    drop(daemon);
    assert_eq!(left.exit_code(), Some(1));
    assert!(
        left.stderr()
            .contains("the system bus has closed the connection")
    );
}

fn it_says_what_is_missing() {
    let tree = host();
    let _stage = support::polkitd::Stage::new(&tree);
    (tree.privs_unprivileged(&["watch"]).exits(1)).stderr_has("only root");
    (Run::of(&mut command(&[])).exits(1)).stderr_has("cannot connect to the system bus");
    (Run::of(&mut command(&["--user", "absent"])).exits(1)).stderr_has("no user `absent`");
}
