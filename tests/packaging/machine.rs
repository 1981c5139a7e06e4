//! A tree with just enough of this machine's programs to run a package's scripts inside it.

use std::ops::Deref;
use std::path::Path;
use std::process::Command;

use crate::support::{Action, Run, Snapshot, Tree};

/// Open upstream, and in every built-in profile but `restrictive`, to the console.
pub const MOUNT: &str = "org.freedesktop.udisks2.filesystem-mount";

/// An expectation that holds under `restrictive` and fails under upstream's defaults.
pub const NO_FREE_MOUNT: &str = r#"version = 1
[[expect]]
action = "org.freedesktop.udisks2.filesystem-mount"
user = "plain"
session = "active"
result = "auth_admin_keep"
"#;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sbin {
    /// A link to `/usr/sbin`.
    Merged,
    Separate,
}

pub struct Machine(Tree);

impl Deref for Machine {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.0
    }
}

impl Machine {
    pub fn new(sbin: Sbin) -> Self {
        let machine = Self(Tree::new());
        for name in ["bin", "lib", "lib64", "sbin"] {
            machine.mkdir(&format!("/usr/{name}"));
            match (name, sbin) {
                ("sbin", Sbin::Separate) => machine.mkdir("/sbin"),
                _ => machine.symlink(&format!("/{name}"), format!("usr/{name}")),
            };
        }
        machine.mkdir("/dev").mkdir("/var/tmp").mkdir("/tmp");
        let null = machine.path("/dev/null");
        Run::of(Command::new("mknod").arg(null).args(["c", "1", "3"])).succeeds();
        for name in ["sh", "grep", "head", "install", "ln", "readlink", "rm"] {
            machine.add_program(&format!("/bin/{name}"));
        }
        machine.add_libraries(&crate::support::program("polkit-privs"));
        machine.declare(&[Action::new(MOUNT, "auth_admin:auth_admin:yes")]);
        machine
    }

    pub fn add_program(&self, path: &str) -> &Self {
        self.copy_in(Path::new(path), path);
        self.add_libraries(Path::new(path));
        self
    }

    fn add_libraries(&self, program: &Path) {
        let listing = Run::of(Command::new("ldd").arg(program)).succeeds().stdout;
        for library in listing.split_whitespace() {
            if library.starts_with('/') && !self.exists(library) {
                self.copy_in(Path::new(library), library);
            }
        }
    }

    /// Runs a shell command with the tree as its root.
    #[track_caller]
    pub fn shell(&self, line: &str) -> Run {
        Run::of(
            Command::new("chroot")
                .arg(self.root())
                .args(["/bin/sh", "-c", line])
                .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin"),
        )
    }

    /// What an ordinary user at the console gets for `action`.
    #[track_caller]
    pub fn result(&self, action: &str) -> String {
        let run = self.privs(&["check", action, "--user", "plain", "--session", "active"]);
        assert!(matches!(run.code, Some(0 | 3)), "{run}");
        run.stdout.trim_end().to_owned()
    }

    /// The files under `/etc` and `/usr/etc`, without the directories.
    pub fn configuration(&self) -> Snapshot {
        let copy = Tree::empty();
        for directory in ["/etc", "/usr/etc"] {
            if self.exists(directory) {
                copy.copy_in(&self.path(directory), directory);
            }
        }
        let mut files = copy.snapshot();
        files.retain(|path, _| copy.path(path).is_file());
        files
    }
}
