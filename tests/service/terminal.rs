//! A shell of a user's on a pseudo-terminal, at which a test types.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::openpty;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::support::polkitd::{Login, Process, wait_until};

pub struct Terminal {
    keyboard: File,
    /// What has been shown and not yet looked at.
    screen: Arc<Mutex<String>>,
    _shell: Process,
}

impl Terminal {
    /// Runs `script` in `login`.
    pub fn run(login: &Login, script: &str) -> Self {
        let pair = openpty(None, None).unwrap();
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        let mut command = login.command("setsid");
        command.args(["--ctty", "sh", "-c", script]);
        let end = || pair.slave.try_clone().unwrap();
        let shell = Process::spawn(command.stdin(end()).stdout(end()).stderr(end()));
        let keyboard = File::from(pair.master);
        let screen = Arc::<Mutex<String>>::default();
        let (mut output, shared) = (keyboard.try_clone().unwrap(), screen.clone());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                let text = String::from_utf8_lossy(&buffer[..length]);
                print!("{text}");
                shared.lock().unwrap().push_str(&text);
            }
        });
        Self {
            keyboard,
            screen,
            _shell: shell,
        }
    }

    /// Waits for `text`, and returns what was shown before it.
    #[track_caller]
    pub fn shows(&self, text: &str) -> String {
        wait_until(text, || self.screen.lock().unwrap().contains(text));
        let mut screen = self.screen.lock().unwrap();
        let (before, after) = screen.split_once(text).unwrap();
        let (before, after) = (before.to_owned(), after.to_owned());
        *screen = after;
        before
    }

    /// The rest of the line that starts with `label`.
    #[track_caller]
    pub fn value(&self, label: &str) -> String {
        self.shows(label);
        self.shows("\r\n")
    }

    pub fn enter(&self, line: &str) {
        writeln!(&self.keyboard, "{line}").unwrap();
    }

    /// Waits until the password is asked for. What is typed before the echo is off is thrown away.
    #[track_caller]
    pub fn asks_for_password(&self) -> &Self {
        self.shows("Password: ");
        wait_until("the echo to be off", || {
            let flags = tcgetattr(&self.keyboard).unwrap().local_flags;
            !flags.contains(LocalFlags::ECHO)
        });
        self
    }
}
