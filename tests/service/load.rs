//! What one user can take from the others.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;

use nix::sys::stat::Mode;

use crate::client::FAILED;
use crate::support::polkitd::wait_until;
use crate::*;

on_ours!(
    a_users_prompts_are_bounded_even_if_their_agent_never_answers,
    a_users_checks_are_bounded_and_take_turns_with_others,
    a_users_agents_are_bounded,
    only_root_may_send_a_huge_call,
);

/// A FIFO at which a helper that reads it waits.
pub struct Gate;

impl Gate {
    const PATH: &str = "/run/gate";

    pub fn new() -> Self {
        nix::unistd::mkfifo(Self::PATH, Mode::from_bits_truncate(0o644)).unwrap();
        Self
    }

    /// Waits for a helper, which goes on when the result is dropped.
    pub fn reached(&self) -> File {
        let mut options = File::options();
        options.write(true).custom_flags(libc::O_NONBLOCK);
        let mut opened = None;
        wait_until("a helper at the gate", || {
            opened = options.open(Self::PATH).ok();
            opened.is_some()
        });
        opened.unwrap()
    }
}

fn a_users_prompts_are_bounded_even_if_their_agent_never_answers() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let begin = || desk.root.begin(&desk.login.subject(), SELF, "job");
    let mut prompts = Vec::new();
    for _ in 0..32 {
        let call = begin();
        prompts.push(desk.agent.prompt());
        desk.root.call("CancelCheckAuthorization", &"job").unwrap();
        assert_eq!(call.word(), "no");
    }
    assert_eq!(begin().word(), FAILED);
    daemon.logs(&["uid 2001 has too many pending authentications"]);
    assert_eq!(desk.word(YES), "yes");
    assert_eq!(
        daemon.ask(SELF, "guest", Session::Active).result,
        "auth_self"
    );

    prompts[0].dismiss();
    assert_eq!(desk.agent.word(&desk.login.subject(), YES), "yes");
    assert!(
        desk.authenticate(&desk.login.subject(), SELF, PLAIN_UID)
            .authorized
    );
}

fn a_users_checks_are_bounded_and_take_turns_with_others() {
    let tree = host();
    let body = "if (action.lookup('wait')) polkit.spawn(['/bin/cat', '/run/gate']);";
    tree.rules("10-slow.rules", rule(body));
    let daemon = Daemon::ours(&tree, &[]);
    let (desk, guest) = (Desk::new(&daemon), daemon.login("guest", Session::Active));
    let (mechanism, subject, gate) = (Client::root(), desk.login.subject(), Gate::new());
    let ask = |_| mechanism.check(&subject, YES, &[("wait", "1")], 0);
    let calls: Vec<_> = (0..1100).map(ask).collect();
    // What needs no rule is answered meanwhile.
    assert_eq!(mechanism.word(&mechanism.subject(), NO), "yes");
    daemon.logs(&["uid 2001 has too many pending checks"]);

    let other = desk.root.check(&guest.subject(), YES, &[], 0);
    wait_until("the other user's turn", || {
        drop(gate.reached());
        other.is_answered()
    });
    assert_eq!(other.word(), "yes");
    assert!(!calls[1000].is_answered());

    let reached = gate.reached();
    mechanism.disconnect();
    daemon.logs(&["cancelled", YES]);
    drop(reached);

    wait_until("room for more", || desk.word(YES) == "yes");
}

fn a_users_agents_are_bounded() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let agent = Client::of(&daemon.login("plain", Session::Active));
    let start = || {
        use std::os::unix::process::CommandExt;
        let mut command = std::process::Command::new("sleep");
        support::polkitd::Process::spawn(command.arg("infinity").uid(PLAIN_UID))
    };
    let register = |process: &support::polkitd::Process| {
        agent.register(&support::polkitd::process_subject(
            process.0.id(),
            PLAIN_UID,
        ))
    };
    let mut served: Vec<_> = (0..256).map(|_| start()).collect();
    served.iter().try_for_each(register).unwrap();
    let last = start();
    assert_eq!(register(&last), Err(FAILED.into()));
    served.pop();
    register(&last).unwrap();
}

fn only_root_may_send_a_huge_call() {
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let login = daemon.login("netop", Session::Active);
    let text = "x".repeat(1 << 20);
    let ask = |client: Client| {
        client
            .check(&login.subject(), BY_LOGIN, &[("line", &text)], 0)
            .word()
    };
    assert_eq!(
        ask(Client::of(&login)),
        "org.freedesktop.DBus.Error.LimitsExceeded"
    );
    assert_eq!(ask(Client::root()), "yes");
}
