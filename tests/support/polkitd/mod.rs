//! A running authority, Debian's polkitd or another, that sees a [`Tree`] as its host.
//!
//! ```ignore
//! #[test]
//! #[ignore = "needs root and polkitd"]
//! fn root_is_asked_for() {
//!     isolated(|| {
//!         let tree = Tree::new();
//!         tree.declare(&[Action::new("org.example.run", "auth_admin")]);
//!         let polkitd = Daemon::polkitd(&tree);
//!         let answer = polkitd.ask("org.example.run", "plain", Session::Active);
//!         assert_eq!(answer.to_string(), "auth_admin\troot");
//!     });
//! }
//! ```
//!
//! zbus has only an asynchronous interface: use [`Daemon::bus`] inside `zbus::block_on`.

mod agent;
mod ask;
mod bus;
mod login;
mod namespace;
mod signals;
mod stage;
mod system;

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub use ask::{Answer, Reply};
pub use bus::{ADDRESS, INTERFACE, NAME, PATH, Subject, connect};
pub use login::{Login, Session, process_subject};
pub use namespace::isolated;
pub use stage::Stage;
pub use system::{polkit_version, reads_rules};

use super::Tree;
use signals::Signals;

/// Debian's polkitd.
pub const POLKITD: &str = "/usr/lib/polkit-1/polkitd";

const LOG: &str = "/run/authority.log";
const PATIENCE: Duration = Duration::from_secs(60);

/// An authority on a private system bus. Only within [`isolated`], and one at a time.
///
/// The tree's `polkit-1` directories are live: the authority sees later changes to them. The rest
/// of its `/etc` (accounts, netgroups, `shadow`, `pam.d`) and its `/usr/sbin` are copied at the
/// start and laid over this machine's. Writes to those two go to memory.
pub struct Daemon {
    // Fields are dropped in this order: clients, authority, bus, mounts.
    asked: RefCell<HashMap<(String, Session), Login>>,
    agent: agent::Agent,
    signals: Signals,
    connection: zbus::Connection,
    authority: Process,
    _bus: Process,
    _stage: Stage,
}

impl Daemon {
    /// This machine's polkitd, or that of the system in `POLKIT_TEST_SYSTEM`.
    pub fn polkitd(tree: &Tree) -> Self {
        Self::start(tree, system::polkitd())
    }

    /// polkit-authorityd.
    pub fn ours(tree: &Tree, arguments: &[&str]) -> Self {
        let mut command = Command::new(super::program("polkit-authorityd"));
        command.args(arguments);
        Self::start(tree, command)
    }

    /// Runs `command` as root, and waits until it owns polkit's bus name.
    pub fn start(tree: &Tree, mut command: Command) -> Self {
        let stage = Stage::new(tree);
        let bus = bus::start();
        let connection = connect();
        let signals = Signals::watch();

        let log = File::options().create(true).append(true).open(LOG).unwrap();
        command.stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let mut authority = Process::spawn(&mut command);
        wait_until("the authority to take its name", || {
            if let Some(status) = authority.0.try_wait().unwrap() {
                panic!("{command:?} ended with {status}:\n{}", read_log());
            }
            bus::has_authority(&connection)
        });
        Self {
            asked: RefCell::default(),
            agent: agent::Agent::serve(&connection),
            signals,
            connection,
            authority,
            _bus: bus,
            _stage: stage,
        }
    }

    /// Root's connection to the private bus. [`connect`] makes more.
    pub fn bus(&self) -> &zbus::Connection {
        &self.connection
    }

    pub fn pid(&self) -> u32 {
        self.authority.0.id()
    }

    /// Waits for the authority to end, and returns its exit code.
    pub fn exit_code(&mut self) -> Option<i32> {
        let authority = &mut self.authority.0;
        wait_until("the authority to end", || {
            authority.try_wait().unwrap().is_some()
        });
        authority.wait().unwrap().code()
    }

    /// The processes that the authority has started and not yet waited for.
    pub fn children(&self) -> Vec<u32> {
        let parent = format!("\nPPid:\t{}\n", self.pid());
        let is_child = |pid: &u32| {
            fs::read_to_string(format!("/proc/{pid}/status"))
                .is_ok_and(|text| text.contains(&parent))
        };
        let entries = fs::read_dir("/proc").unwrap().flatten();
        let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(is_child).collect()
    }

    /// Waits for a line of the log that has all of `parts`, and returns it.
    #[track_caller]
    pub fn logs(&self, parts: &[&str]) -> String {
        let find = || {
            let has_all = |line: &&str| parts.iter().all(|part| line.contains(part));
            read_log().lines().find(has_all).map(str::to_owned)
        };
        wait_until(&format!("a log line with {parts:?}"), || find().is_some());
        find().unwrap()
    }

    /// All that the authority has written to its standard output and error.
    pub fn log(&self) -> String {
        read_log()
    }

    /// Starts a new login. It has no authentication agent.
    pub fn login(&self, user: &str, session: Session) -> Login {
        Login::start(user, session)
    }

    /// Makes a change, and waits until the authority has announced it with `Changed`.
    pub fn reloading<T>(&self, change: impl FnOnce() -> T) -> T {
        // Logins and agents cause the signal too, and one new file causes several.
        let before = self.signals.settled_count();
        let value = change();
        wait_until("the Changed signal", || self.signals.count() > before);
        self.signals.settled_count();
        value
    }

    /// How many `Changed` signals there have been, once they have stopped coming.
    pub fn changed_signals(&self) -> usize {
        self.signals.settled_count()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(30)..].join("\n");
            eprintln!("--- the end of the authority's log\n{tail}");
        }
    }
}

/// Polls `condition`, and fails the test if it stays false for a minute.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

fn read_log() -> String {
    String::from_utf8_lossy(&fs::read(LOG).unwrap_or_default()).into_owned()
}

/// A child that is killed on drop.
pub struct Process(pub Child);

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        match command.spawn() {
            Ok(child) => Self(child),
            Err(error) => panic!("cannot start {command:?}: {error}; is its package installed?"),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if the child has already been waited for.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
