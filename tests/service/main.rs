//! polkit-authorityd as its clients see it. A test in `on_both!` runs against Debian's polkitd too;
//! one in `on_ours!` is about what polkitd 122 lacks or does otherwise.

/// Makes two tests of each function, which gets the authority to start.
macro_rules! on_both {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[test]
            #[ignore = "needs root and polkitd"]
            fn polkitd() {
                crate::support::polkitd::isolated(|| super::$name(crate::Authority::Polkitd));
            }

            #[test]
            #[ignore = "needs root and polkitd"]
            fn ours() {
                crate::support::polkitd::isolated(|| super::$name(crate::Authority::Ours));
            }
        }
    )*};
}

/// Makes a test of each function.
macro_rules! on_ours {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[test]
            #[ignore = "needs root and polkitd"]
            fn ours() {
                crate::support::polkitd::isolated(super::$name);
            }
        }
    )*};
}

mod advisories;
mod authentication;
mod client;
mod interface;
mod kept;
mod lifecycle;
mod load;
mod log;
mod reload;
mod stock;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
mod terminal;
mod trust;
mod watch;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use client::Client;
use support::polkitd::{Daemon, Login, Session};
use support::{Action, Tree};

const YES: &str = "org.example.yes";
const NO: &str = "org.example.no";
const SELF: &str = "org.example.self";
const ADMIN: &str = "org.example.admin";
const SELF_KEEP: &str = "org.example.self-keep";
const ADMIN_KEEP: &str = "org.example.admin-keep";
/// `no:auth_admin:yes`, and owned by `netop`.
const BY_LOGIN: &str = "org.example.by-login";

const PLAIN_UID: u32 = 2001;
const ADMIN_UID: u32 = 2002;
const GUEST_UID: u32 = 2004;

const ADMIN_RULES: &str = "/etc/polkit-1/rules.d/40-administrators.rules";
const AS_127: &[&str] = &["--polkit-version", "127"];

#[derive(Clone, Copy)]
enum Authority {
    Polkitd,
    Ours,
}

impl Authority {
    fn start(self, tree: &Tree) -> Daemon {
        match self {
            Self::Polkitd => Daemon::polkitd(tree),
            Self::Ours => Daemon::ours(tree, &[]),
        }
    }
}

/// A host with an action for each result, on which `wheel` administers.
fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[
        Action::new(YES, "yes"),
        Action::new(NO, "no"),
        Action::new(SELF, "auth_self"),
        Action::new(ADMIN, "auth_admin"),
        Action::new(SELF_KEEP, "auth_self_keep"),
        Action::new(ADMIN_KEEP, "auth_admin_keep"),
        Action::new(BY_LOGIN, "no:auth_admin:yes").annotate(
            "org.freedesktop.policykit.owner",
            "unix-user:nobody-here unix-group:staff unix-user:netop",
        ),
    ]);
    tree.write(ADMIN_RULES, administrators("unix-group:wheel"));
    tree
}

fn administrators(identity: &str) -> String {
    format!("polkit.addAdminRule(function () {{ return ['{identity}']; }});\n")
}

/// A rules file whose second line is `body`.
fn rule(body: &str) -> String {
    format!("polkit.addRule(function (action, subject) {{\n{body}\n}});\n")
}

fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();
}

/// `plain` at the console with an agent for the session, and a mechanism that runs as root.
struct Desk {
    login: Login,
    agent: Client,
    root: Client,
}

impl Desk {
    fn new(daemon: &Daemon) -> Self {
        let login = daemon.login("plain", Session::Active);
        let agent = Client::of(&login);
        agent.register(&client::session(login.id())).unwrap();
        Self {
            login,
            agent,
            root: Client::root(),
        }
    }

    /// Asks about the login's first process with interaction, and waits for the prompt.
    fn prompt(&self, action: &str) -> (client::Call<'_>, client::Prompt<'_>) {
        let call = self.root.begin(&self.login.subject(), action, "");
        (call, self.agent.prompt())
    }

    /// Has the user `uid` authenticate for `subject`.
    fn authenticate(
        &self,
        subject: &support::polkitd::Subject,
        action: &str,
        uid: u32,
    ) -> support::polkitd::Reply {
        let call = self.root.begin(subject, action, "");
        let prompt = self.agent.prompt();
        self.root.confirm(PLAIN_UID, &prompt.cookie, uid).unwrap();
        prompt.finish();
        call.reply().unwrap()
    }

    /// `yes`, `no` or `challenge` for the login's first process.
    fn word(&self, action: &str) -> String {
        self.root.word(&self.login.subject(), action)
    }
}
