//! What the log explains.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::client::PROPERTIES;
use crate::support::polkitd::NAME;
use crate::support::{LOCAL, Run};
use crate::*;

on_ours!(
    a_refusal_names_the_deciding_file_and_line,
    an_authentication_names_who_and_why,
    what_rules_log_comes_with_its_line,
    root_alone_sets_the_level_and_debug_shows_grants,
    a_user_cannot_flood_the_log_or_hide_an_authentication,
    lines_go_to_syslog_as_authpriv,
);

fn a_refusal_names_the_deciding_file_and_line() {
    let tree = host();
    tree.write(LOCAL, format!("# closed\n{YES} no\n"));
    tree.privs(&["apply"]).succeeds();
    let body = format!(
        "if (action.id == '{SELF}')\n  return polkit.Result.NO;\nif (action.id == '{ADMIN}') absent();"
    );
    tree.rules("10-own.rules", rule(&body));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    for (action, reason) in [
        (
            NO,
            "no by the default at /usr/share/polkit-1/actions/example-1.policy:13",
        ),
        (
            SELF,
            "no by the rule at /etc/polkit-1/rules.d/10-own.rules:3",
        ),
        (
            ADMIN,
            "no, as the rule at /etc/polkit-1/rules.d/10-own.rules:4 threw ReferenceError",
        ),
        (
            YES,
            "no by the line /etc/polkit-default-privs.local:2, through the rule at /etc/",
        ),
    ] {
        assert_eq!(desk.word(action), "no");
        let pid = desk.login.pid();
        let start = format!("refused {action}, user plain (uid 2001, process {pid} ");
        daemon.logs(&[&start, "session active", reason, "asked by :1."]);
    }
}

fn an_authentication_names_who_and_why() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let reason = "auth_admin_keep by the default at /usr/share/polkit-1/actions/example-1.policy:";
    desk.prompt(ADMIN_KEEP).1.finish();
    daemon.logs(&["authentication failed for", ADMIN_KEEP, reason]);
    let (_, prompt) = desk.prompt(ADMIN_KEEP);
    desk.agent
        .confirm(PLAIN_UID, &prompt.cookie, ADMIN_UID)
        .unwrap_err();
    daemon.logs(&[
        "refused the call AuthenticationAgentResponse2",
        "(uid 2001)",
    ]);
    prompt.dismiss();
    daemon.logs(&["authentication dismissed for", ADMIN_KEEP, reason]);
    desk.authenticate(&desk.login.subject(), ADMIN_KEEP, ADMIN_UID);
    daemon.logs(&[
        "authenticated as admin for",
        "user plain",
        reason,
        "kept as tmpauthz0",
    ]);
    assert!(!daemon.log().contains(&prompt.cookie));
}

fn what_rules_log_comes_with_its_line() {
    let tree = host();
    tree.declare(&[Action::new("org.example.all", "no").implies(&[ADMIN])]);
    let admin =
        "polkit.addAdminRule(function () { polkit.log('who?'); });\npolkit.log('loaded');\n";
    tree.rules(
        "10-log.rules",
        rule("polkit.log('asked ' + action.id);") + admin,
    );
    let daemon = Daemon::ours(&tree, &[]);
    daemon.ask(ADMIN, "plain", Session::Active);
    let log = daemon.log();
    for line in [
        ":5: loaded",
        ":2: asked org.example.admin",
        ":2: asked org.example.all",
        ":4: who?",
    ] {
        let line = format!("/etc/polkit-1/rules.d/10-log.rules{line}\n");
        assert_eq!(log.matches(&line).count(), 1, "{line}");
    }
}

fn root_alone_sets_the_level_and_debug_shows_grants() {
    const CONTROL: &str = "org.freedesktop.LogControl1";
    let tree = host();
    let daemon = Daemon::ours(&tree, &["--log-level=err"]);
    let desk = Desk::new(&daemon);
    let at = |method| [NAME, "/org/freedesktop/LogControl1", PROPERTIES, method];
    let set = |client: &Client, level: &str| {
        let arguments = (CONTROL, "LogLevel", zbus::Variant::from(level));
        client.send_to(at("Set"), &arguments).wait().is_ok()
    };
    assert!(!set(&desk.agent, "debug") && !set(&desk.root, "loud"));
    assert_eq!(desk.word(NO), "no");
    assert_eq!(daemon.log(), "");
    assert!(set(&desk.root, "debug"));
    let level = desk.agent.send_to(at("Get"), &(CONTROL, "LogLevel"));
    let level = level.values::<zbus::OwnedVariant>().unwrap();
    assert_eq!(String::try_from(level).unwrap(), "debug");
    assert_eq!(desk.word(YES), "yes");
    daemon.logs(&["granted", YES, "yes by the default at"]);
}

fn a_user_cannot_flood_the_log_or_hide_an_authentication() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    // The count starts anew every minute, which a slow machine may reach.
    support::polkitd::wait_until("the limit", || {
        let calls: Vec<_> = (0..700).map(|_| desk.agent.send("Flood", &())).collect();
        calls.into_iter().for_each(|call| drop(call.wait()));
        daemon.log().contains("uid 2001 has caused 2000 lines")
    });
    let logged = daemon.log().matches("the call Flood").count();
    assert!(!logged.is_multiple_of(700), "nothing was left out");
    daemon.ask(NO, "guest", Session::Active);
    daemon.logs(&["refused", "user guest"]);
    desk.authenticate(&desk.login.subject(), SELF, PLAIN_UID);
    daemon.logs(&["authenticated as plain"]);
}

fn lines_go_to_syslog_as_authpriv() {
    const PRIVATE_DEV: &str = "mount -n -t tmpfs -o mode=755 tmpfs /dev && mknod -m 666 /dev/null c 1 3 \
        && mknod -m 444 /dev/urandom c 1 9";
    Run::of(Command::new("sh").args(["-c", PRIVATE_DEV])).succeeds();
    let tree = host();
    let daemon = Daemon::ours(&tree, &["--no-debug", "--log-level", "notice"]);
    let syslog = UnixDatagram::bind("/dev/log").unwrap();
    Run::of(Command::new("chmod").args(["666", "/dev/log"])).succeeds();
    daemon.ask(NO, "plain", Session::Active);
    let mut buffer = [0; 2048];
    syslog.set_nonblocking(true).unwrap();
    let lines = std::iter::from_fn(|| {
        let length = syslog.recv(&mut buffer).ok()?;
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    });
    let line = lines.last().unwrap();
    assert!(line.starts_with("<85>"), "{line}");
    assert!(
        line.contains("polkit-authorityd: refused org.example.no"),
        "{line}"
    );
    assert_eq!(daemon.log(), "");
}
