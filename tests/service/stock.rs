//! Debian's own programs, with real passwords through PAM.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::Run;
use crate::support::polkitd::Process;
use crate::terminal::Terminal;
use crate::*;

on_both!(
    pkcheck_exits_with_the_result,
    pkexec_runs_a_program_for_the_right_password_only,
    pkttyagent_asks_once_for_what_is_kept,
    pkttyagent_closes_its_prompt_when_the_client_is_stopped,
    pkcheck_lists_and_revokes_what_a_password_gave,
);
on_ours!(
    pkexec_asks_by_itself_where_there_is_no_agent,
    pkaction_and_the_decisions_are_polkitds_on_the_debian_tree
);

const PASSWORD: &str = "correct horse";
const AGENT: &str = "{ pkttyagent --process $$ --notify-fd 3 3>&1 >/dev/tty </dev/tty & } | cat";

/// A host on which `admin` alone administers, and has a password.
fn host_with_password() -> Tree {
    let tree = host();
    let crypt = format!("print crypt('{PASSWORD}', '$6$rounds=1000$salt')");
    let hash = Run::of(Command::new("perl").args(["-e", &crypt])).stdout;
    tree.write("/etc/shadow", format!("admin:{hash}:20000::::::\n"));
    let pam = "auth required pam_unix.so nodelay\naccount required pam_unix.so\n\
        session required pam_permit.so\n";
    tree.write("/etc/pam.d/polkit-1", pam);
    tree.write(ADMIN_RULES, administrators("unix-user:admin"));
    tree.declare(&[Action::new("org.freedesktop.policykit.exec", "auth_admin")]);
    tree
}

fn pkcheck_exits_with_the_result(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let pid = login.pid().to_string();
    for (action, code) in [
        (BY_LOGIN, 0),
        (NO, 1),
        (ADMIN, 2),
        ("org.example.absent", 127),
    ] {
        let arguments = ["--action-id", action, "--process", &pid];
        Run::of(login.command("pkcheck").args(arguments)).exits(code);
    }
    let detailed = [
        "--action-id",
        YES,
        "--process",
        &pid,
        "--detail",
        "disk",
        "sda",
    ];
    Run::of(Command::new("pkcheck").args(detailed))
        .succeeds()
        .prints("disk=sda\n");
    Run::of(login.command("pkcheck").args(detailed)).exits(127);
}

fn pkexec_runs_a_program_for_the_right_password_only(authority: Authority) {
    let tree = host_with_password();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let script = format!("{AGENT}; for n in 1 2; do pkexec id; echo status=$?; done");
    let terminal = Terminal::run(&login, &script);
    terminal.shows("to run `/usr/bin/id' as the super user");
    terminal.shows("Authenticating as: admin");
    terminal.asks_for_password().enter("battery staple");
    assert!(!terminal.shows("Not authorized").contains("uid=0"));
    assert_eq!(terminal.value("status="), "127");
    terminal.asks_for_password().enter(PASSWORD);
    terminal.shows("uid=0(root)");
    assert_eq!(terminal.value("status="), "0");

    let desk = Desk::new(&daemon);
    let terminal = Terminal::run(&desk.login, "pkexec id; echo status=$?");
    desk.agent.prompt().dismiss();
    assert_eq!(terminal.value("status="), "126");
}

/// polkitd 122 refuses the right password here.
fn pkexec_asks_by_itself_where_there_is_no_agent() {
    let tree = host_with_password();
    let daemon = Daemon::ours(&tree, &[]);
    let login = daemon.login("plain", Session::Remote);
    let terminal = Terminal::run(&login, "pkexec id; echo status=$?");
    terminal.asks_for_password().enter(PASSWORD);
    terminal.shows("uid=0(root)");
    assert_eq!(terminal.value("status="), "0");
}

fn pkttyagent_asks_once_for_what_is_kept(authority: Authority) {
    let tree = host_with_password();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let check = format!("pkcheck -u --action-id {ADMIN_KEEP} --process $$; echo status=$?");
    let terminal = Terminal::run(&login, &format!("{AGENT}; {check}; {check}; {check}"));
    terminal.shows(&format!("Authentication is required to do {ADMIN_KEEP}"));
    terminal.asks_for_password().enter("battery staple");
    terminal.shows("AUTHENTICATION FAILED");
    assert_eq!(terminal.value("status="), "1");
    terminal.asks_for_password().enter(PASSWORD);
    terminal.shows("AUTHENTICATION COMPLETE");
    assert_eq!(terminal.value("status="), "0");
    assert_eq!(terminal.value("status="), "0");
}

fn pkttyagent_closes_its_prompt_when_the_client_is_stopped(authority: Authority) {
    let tree = host_with_password();
    let daemon = authority.start(&tree);
    let login = daemon.login("plain", Session::Active);
    let terminal = Terminal::run(&login, &format!("{AGENT}; echo shell=$$; sleep 600"));
    let shell = terminal.value("shell=");
    let check = ["--action-id", ADMIN_KEEP, "--process", &shell];
    let client = Process::spawn(login.command("pkcheck").args(check).arg("-u"));
    terminal.asks_for_password();
    drop(client);
    // The agent reads the terminal in its main loop, and so hears of this only after a line.
    terminal.enter("");
    terminal.shows("==== AUTHENTICATION");
    Run::of(login.command("pkcheck").args(check)).exits(2);
}

fn pkcheck_lists_and_revokes_what_a_password_gave(authority: Authority) {
    let tree = host_with_password();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let (call, prompt) = desk.prompt(ADMIN_KEEP);
    let mut helper = desk
        .login
        .command("/usr/lib/polkit-1/polkit-agent-helper-1");
    let mut helper = Process::spawn(helper.arg("admin").stdin(Stdio::piped()));
    writeln!(
        helper.0.stdin.take().unwrap(),
        "{}\n{PASSWORD}",
        prompt.cookie
    )
    .unwrap();
    assert!(helper.0.wait().unwrap().success());
    prompt.finish();
    assert_eq!(call.word(), "yes");

    let pkcheck = |flag| Run::of(desk.login.command("pkcheck").arg(flag)).succeeds();
    pkcheck("--list-temp").stdout_has(ADMIN_KEEP);
    assert_eq!(desk.word(ADMIN_KEEP), "yes");
    pkcheck("--revoke-temp");
    pkcheck("--list-temp").prints("");
    assert_eq!(desk.word(ADMIN_KEEP), "challenge");
}

fn pkaction_and_the_decisions_are_polkitds_on_the_debian_tree() {
    let tree = Tree::debian();
    tree.privs(&["apply"]).succeeds();
    let [theirs, ours] = [Authority::Polkitd, Authority::Ours].map(|authority| {
        let daemon = authority.start(&tree);
        let mut lines = Vec::new();
        for locale in ["", "de_DE.UTF-8", "pt_BR", "sr_RS@latin"] {
            let listed = daemon.call("EnumerateActions", &locale).unwrap();
            let listed: Vec<interface::Description> = listed.body().deserialize().unwrap();
            lines.extend(listed.iter().map(|action| format!("{locale} {action:?}")));
        }
        let listing = Run::of(Command::new("pkaction").arg("--verbose")).stdout;
        lines.extend(listing.lines().map(str::to_owned));
        let askers = [
            ("plain", Session::Active),
            ("admin", Session::Inactive),
            ("netop", Session::Remote),
        ];
        for (action, (user, session)) in daemon.actions().iter().zip(askers.iter().cycle()) {
            lines.push(format!(
                "{action} {user} {}",
                daemon.ask(action, user, *session)
            ));
        }
        // Neither promises an order.
        lines.sort();
        lines
    });
    assert!(theirs.len() > 4000);
    assert_eq!(theirs.len(), ours.len());
    theirs
        .iter()
        .zip(&ours)
        .for_each(|(theirs, ours)| assert_eq!(theirs, ours));
}
