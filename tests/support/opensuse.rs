//! A host that has openSUSE's script, without its package.

use std::process::Command;

use super::{Run, Tree};

/// Beside that script, the file with the administrator's lines, and the one after the rules file.
pub const RETAINED: &str = "/etc/polkit-1/rules.d/90-default-privs.retained.rules";
pub const END: &str = "/etc/polkit-1/rules.d/90-default-privs.rules-end.rules";

pub const SCRIPT: &str = "/usr/sbin/set_polkit_default_privs";

impl Tree {
    /// Adds a stand-in for the script, and runs it.
    pub fn add_opensuses_script(&self) -> &Self {
        self.write(SCRIPT, include_str!("opensuse.sh"))
            .select_profiles("standard")
            .mkdir("/etc/polkit-1/rules.d")
            .run_opensuses_script()
    }

    pub fn run_opensuses_script(&self) -> &Self {
        let mut command = Command::new("sh");
        Run::of(command.arg(self.path(SCRIPT)).env("ROOT", self.root())).succeeds();
        self
    }
}
