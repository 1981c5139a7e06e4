//! A running `polkit-privs watch`.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::Tree;
use super::polkitd::{Process, wait_until};

pub struct Watch {
    process: Process,
    files: Tree,
}

impl Watch {
    /// Starts `command`, and waits until it sees every check.
    pub fn start(command: &mut Command) -> Self {
        let files = Tree::empty();
        let stdout = File::create(files.path("/stdout")).unwrap();
        Self::with_stdout(command, stdout.into(), files)
    }

    /// As [`start`](Self::start), with standard output going to `stdout`.
    pub fn start_into(command: &mut Command, stdout: impl Into<Stdio>) -> Self {
        Self::with_stdout(command, stdout.into(), Tree::empty())
    }

    fn with_stdout(command: &mut Command, stdout: Stdio, files: Tree) -> Self {
        let stderr = File::create(files.path("/stderr")).unwrap();
        let process = Process::spawn(command.stdin(Stdio::null()).stdout(stdout).stderr(stderr));
        let mut watch = Self { process, files };
        wait_until("watch to start", || {
            let has_ended = watch.process.0.try_wait().unwrap().is_some();
            let has_started = watch.stderr().contains("watching polkit's checks");
            assert!(has_started || !has_ended, "watch has ended");
            has_started
        });
        watch
    }

    pub fn pid(&self) -> u32 {
        self.process.0.id()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.files.path("/stdout")).unwrap_or_default()
    }

    pub fn stderr(&self) -> String {
        self.files.read("/stderr")
    }

    /// Waits for the line of this number, counted from 0.
    #[track_caller]
    pub fn line(&self, number: usize) -> String {
        wait_until(&format!("line {number} of watch"), || {
            self.stdout().matches('\n').count() > number
        });
        self.stdout().lines().nth(number).unwrap().to_owned()
    }

    #[track_caller]
    pub fn record(&self, number: usize) -> Value {
        serde_json::from_str(&self.line(number)).unwrap()
    }

    /// Waits for the end, and returns the exit code.
    pub fn exit_code(&mut self) -> Option<i32> {
        let child = &mut self.process.0;
        wait_until("watch to end", || child.try_wait().unwrap().is_some());
        child.wait().unwrap().code()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let stdout: Vec<_> = self.stdout().lines().take(30).map(str::to_owned).collect();
            eprintln!("--- watch\n{}\n{}", stdout.join("\n"), self.stderr());
        }
    }
}
