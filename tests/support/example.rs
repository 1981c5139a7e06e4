//! A small host that most tests of the commands start from.

use super::{Action, LOCAL, Table, Tree};

pub const MOUNT: &str = "org.example.disks.mount";
pub const FORMAT: &str = "org.example.disks.format";
pub const REBOOT: &str = "org.example.power.reboot";
/// It implies [`REBOOT`].
pub const FIRMWARE: &str = "org.example.power.firmware-setup";

/// The default of each of the four actions.
pub const UPSTREAM: &str = "auth_admin:auth_admin:yes";

impl Tree {
    /// [`Tree::new`] with four actions, an admin rule for `wheel`, and the flat layout's profiles.
    /// `standard` closes [`MOUNT`] to remote logins, and `restrictive` to all.
    pub fn example() -> Self {
        let tree = Self::new();
        let action = |id| Action::new(id, UPSTREAM);
        tree.declare(&[
            action(MOUNT),
            action(FORMAT),
            action(REBOOT),
            action(FIRMWARE).implies(&[REBOOT]),
        ]);
        tree.write(
            "/usr/share/polkit-1/rules.d/50-default.rules",
            "polkit.addAdminRule(function () { return ['unix-group:wheel']; });\n",
        );
        for (profile, values) in [("standard", "no:auth_admin:yes"), ("restrictive", "no")] {
            let path = format!("/etc/polkit-default-privs.{profile}");
            tree.write(&path, format!("{MOUNT} {values}\n"));
        }
        tree
    }

    /// [`Tree::example`] with `local` as its local file, applied.
    #[track_caller]
    pub fn applied(local: &str) -> Self {
        let tree = Self::example();
        tree.write(LOCAL, local).privs(&["apply"]).succeeds();
        tree
    }

    /// [`Tree::example`] with the files that a release left in it.
    pub fn of_release(version: &str) -> Self {
        let files = format!(
            "{}/tests/released/{version}/etc",
            env!("CARGO_MANIFEST_DIR")
        );
        let tree = Self::example();
        tree.copy_in(files.as_ref(), "/etc");
        tree
    }

    /// What the installed files give `user`, as [`Table::triple`] words it.
    #[track_caller]
    pub fn triple(&self, action: &str, user: &str) -> String {
        let table = Table::of_matrix(self, &[user], &["--action", action]);
        table.unwrap().triple(action, user)
    }

    /// The `state` that `status` reports.
    #[track_caller]
    pub fn state(&self) -> String {
        let status = self.privs(&["status", "--format", "json"]).json();
        status["state"].as_str().unwrap().to_owned()
    }

    /// Runs `polkit-privs`, which must fail with exit 1 and change no file.
    #[track_caller]
    pub fn refuses(&self, args: &[&str]) -> super::Run {
        let (before, history) = (self.snapshot(), self.history());
        let run = self.privs(args).exits(1);
        assert_eq!(self.history(), history);
        self.assert_unchanged(&before);
        run
    }
}
