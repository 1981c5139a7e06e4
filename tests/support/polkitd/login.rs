//! Logins, staged where libsystemd looks for them: in a process's `cgroup` file, and under
//! `/run/systemd`.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{fmt, fs};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use nix::unistd::User;

use super::{ADDRESS, Process, Subject, wait_until};

/// The bus knows a connection by the process that connected it, whoever uses it afterwards.
const CONNECT: &str = r#"connect(STDIN, pack_sockaddr_un($ARGV[0])) or die $!;
close STDIN; $| = 1; print "ready\n"; sleep"#;

/// Run as root with a cgroup file, a uid, a gid and a command.
const ENTER: &str = r#"mount -n --bind "$1" /proc/$$/cgroup || exit
uid=$2 gid=$3
shift 3
exec setpriv --reuid "$uid" --regid "$gid" --init-groups "$@""#;

static NEXT_ID: AtomicU32 = AtomicU32::new(1);

/// The kinds of login, as `--session` names them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Session {
    Remote,
    Inactive,
    Active,
    None,
}

impl Session {
    pub const ALL: [Self; 4] = [Self::Remote, Self::Inactive, Self::Active, Self::None];

    pub fn name(self) -> &'static str {
        match self {
            Self::Remote => "remote",
            Self::Inactive => "inactive",
            Self::Active => "active",
            Self::None => "none",
        }
    }

    /// The position, in a triple, of the field that such a login takes.
    pub fn field(self) -> usize {
        match self {
            Self::Remote | Self::None => 0,
            Self::Inactive => 1,
            Self::Active => 2,
        }
    }

    fn state(self) -> &'static str {
        match self {
            Self::Inactive => "online",
            _ => "active",
        }
    }
}

impl fmt::Display for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A user's login, with one idle process in it that ends on drop.
pub struct Login {
    user: User,
    session: Session,
    id: String,
    leader: Option<Process>,
}

impl Login {
    pub(super) fn start(user: &str, session: Session) -> Self {
        let account = User::from_name(user).unwrap();
        let mut login = Self {
            user: account.unwrap_or_else(|| panic!("the tree has no user {user:?}")),
            session,
            id: NEXT_ID.fetch_add(1, Ordering::SeqCst).to_string(),
            leader: None,
        };
        login.record();

        let mut command = login.command("sh");
        command.args(["-c", "echo ready; exec sleep infinity"]);
        let mut leader = Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()));
        let mut line = String::new();
        let mut output = BufReader::new(leader.0.stdout.take().unwrap());
        output.read_line(&mut line).unwrap();
        assert_eq!(line, "ready\n", "the login of {user} did not start");
        let name = format!("/proc/{}/comm", leader.0.id());
        wait_until("the login to be idle", || {
            fs::read(&name).unwrap() == b"sleep\n"
        });
        login.leader = Some(leader);
        login
    }

    pub fn uid(&self) -> u32 {
        self.user.uid.as_raw()
    }

    /// The idle process.
    pub fn pid(&self) -> u32 {
        self.leader.as_ref().unwrap().0.id()
    }

    /// The session's id, for a `unix-session` subject.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The idle process, as a `unix-process` subject.
    pub fn subject(&self) -> Subject {
        process_subject(self.pid(), self.uid())
    }

    /// A command that runs as this user in this login, under the pid that `spawn` reports.
    ///
    /// Its children are the user's, but in no login. pkexec asks about its parent, so start it as
    /// `sh -c 'pkexec ...; exit'`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        self.make_current();
        let mut command = Command::new("sh");
        command
            .args(["-c", ENTER, "sh", &self.cgroup_file()])
            .args([self.user.uid.to_string(), self.user.gid.to_string()])
            .arg(program)
            .current_dir("/")
            .env_clear()
            .env("PATH", "/usr/bin:/bin:/usr/sbin:/sbin")
            .env("SHELL", "/bin/sh")
            .env("USER", &self.user.name);
        command
    }

    /// Gives the user the state of this login: polkitd takes "active" from the user, not from the
    /// session. It matters only when one user has an inactive login beside another.
    pub fn make_current(&self) {
        let path = format!("/run/systemd/users/{}", self.user.uid);
        let record = format!("NAME={}\nSTATE={}\n", self.user.name, self.session.state());
        if fs::read_to_string(&path).ok().as_ref() != Some(&record) {
            fs::write(path, record).unwrap();
        }
    }

    fn record(&self) {
        let (id, uid) = (&self.id, self.user.uid);
        let cgroup = match self.session {
            Session::None => format!("/system.slice/test-{id}.service"),
            _ => format!("/user.slice/user-{uid}.slice/session-{id}.scope"),
        };
        let hierarchies = format!("1:name=systemd:{cgroup}\n0::{cgroup}\n");
        fs::write(self.cgroup_file(), hierarchies).unwrap();

        let place = match self.session {
            Session::None => return,
            Session::Remote => "REMOTE=1",
            Session::Inactive | Session::Active => "SEAT=seat0",
        };
        let (name, state) = (&self.user.name, self.session.state());
        let active = u8::from(state == "active");
        let record = format!("UID={uid}\nUSER={name}\nACTIVE={active}\nSTATE={state}\n{place}\n");
        fs::write(format!("/run/systemd/sessions/{id}"), record).unwrap();
    }

    fn cgroup_file(&self) -> String {
        format!("/run/stage/cgroup-{}", self.id)
    }

    /// A new process in this login, and its connection to the bus.
    pub fn connect(&self) -> (zbus::Connection, Process) {
        let flags = SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Unix, SockType::Stream, flags, None).unwrap();
        let mut command = self.command("perl");
        command.args([
            "-MSocket",
            "-e",
            CONNECT,
            ADDRESS.trim_start_matches("unix:path="),
        ]);
        command.stdin(socket.try_clone().unwrap());
        let mut process = Process::spawn(command.stdout(Stdio::piped()));
        let mut lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "ready");
        let builder = zbus::connection::Builder::unix_stream(socket.into());
        let connection = zbus::block_on(builder.user_id(self.uid()).build());
        (connection.unwrap(), process)
    }
}

/// A running process, as a `unix-process` subject.
pub fn process_subject(pid: u32, uid: u32) -> Subject {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    // The start time is field 22 in proc(5); field 2, the name, ends at the last parenthesis.
    let mut fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    let start_time: u64 = fields.nth(22 - 3).unwrap().parse().unwrap();
    let fields = [
        ("pid", pid.into()),
        ("start-time", start_time.into()),
        ("uid", uid.cast_signed().into()),
    ];
    ("unix-process", HashMap::from(fields))
}
