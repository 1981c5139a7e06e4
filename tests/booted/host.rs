//! A booted copy of `target/debian-13`, with our package, two users and two services.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::package::package;
use crate::support::systemd::Systemd;
use crate::support::watch::Watch;
use crate::support::{Run, Tree, built};

pub const MANAGE_UNITS: &str = "org.freedesktop.systemd1.manage-units";
pub const PACKAGE: &str = "/srv/package.deb";

static DEB: LazyLock<Vec<u8>> = LazyLock::new(|| package("deb", 1));

const SERVICE: &str = "[Service]\nExecStart=/usr/bin/sleep infinity\n";

/// `alice` is in the group `web`, and `bob` is not. Root can log in as either over SSH.
const SET_UP: &str = r#"
dpkg --install /srv/package.deb
# A system without sshd has no procps, so our package must not need it.
rm /usr/bin/kill
groupadd web
useradd -m -G web alice
useradd -m bob
ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519
for user in alice bob; do
    install -D -m 644 /root/.ssh/id_ed25519.pub "/home/$user/.ssh/authorized_keys"
done
systemctl start shop.service mail.service
"#;

/// The commands of the guide.
const SWITCH: &str = "
ln -s /usr/lib/systemd/system/polkit-authorityd.service /etc/systemd/system/polkit.service
systemctl stop polkit; systemctl daemon-reload; systemctl restart polkit
";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Authority {
    Polkitd,
    Ours,
}

#[derive(Clone, Copy)]
pub enum Bus {
    DbusDaemon,
    Broker,
}

pub struct Host {
    pub authority: Authority,
    // The system ends before its files are removed.
    systemd: Systemd,
    _additions: Tree,
}

impl Host {
    pub fn boot(authority: Authority, bus: Bus) -> Self {
        let (bus_unit, bus_program) = match bus {
            Bus::DbusDaemon => ("dbus.service", "dbus-daemon"),
            Bus::Broker => ("dbus-broker.service", "dbus-broker"),
        };
        let additions = Tree::empty();
        additions
            .write(PACKAGE, &*DEB)
            .write("/etc/systemd/system/shop.service", SERVICE)
            .write("/etc/systemd/system/mail.service", SERVICE)
            .symlink(
                "/etc/systemd/system/dbus.service",
                format!("/usr/lib/systemd/system/{bus_unit}"),
            )
            .symlink("/etc/systemd/system/timers.target", "/dev/null")
            .symlink("/etc/systemd/system/getty.target", "/dev/null");
        let layers = [additions.root(), &built("debian-13")];
        let host = Self {
            authority,
            systemd: Systemd::boot_copy(&layers, "multi-user.target"),
            _additions: additions,
        };
        host.root(SET_UP).succeeds();
        host.root("cat /proc/$(systemctl show -P MainPID dbus)/comm")
            .stdout_has(bus_program);
        if authority == Authority::Ours {
            host.root(SWITCH).succeeds();
        }
        assert!(host.answering() == authority);
        host
    }

    /// Which authority has the bus name.
    pub fn answering(&self) -> Authority {
        let name = self.root(
            "busctl get-property org.freedesktop.PolicyKit1 /org/freedesktop/PolicyKit1/Authority \
             org.freedesktop.PolicyKit1.Authority BackendName",
        );
        match name.succeeds().stdout.contains("polkit-authorityd") {
            true => Authority::Ours,
            false => Authority::Polkitd,
        }
    }

    /// A shell script that runs as root, in a scope of its own, and stops at the first failure.
    pub fn command(&self, script: &str) -> Command {
        let scope = ["systemd-run", "-q", "--scope", "--expand-environment=no"];
        (self.systemd).command(&[&scope[..], &["sh", "-ec", script]].concat())
    }

    pub fn root(&self, script: &str) -> Run {
        Run::of(&mut self.command(script))
    }

    /// A new remote login of `user`, through the system's own sshd.
    pub fn ssh_command(&self, user: &str, script: &str) -> Command {
        let mut command = self.command(r#"exec ssh -q -o StrictHostKeyChecking=no "$0" "$1""#);
        command.args([&format!("{user}@127.0.0.1"), script]);
        command
    }

    pub fn ssh(&self, user: &str, script: &str) -> Run {
        Run::of(&mut self.ssh_command(user, script))
    }

    pub fn write(&self, path: &str, content: &str) -> &Self {
        fs::write(self.systemd.path(path), content).unwrap();
        self
    }

    /// `polkit-privs set`, with words for a shell. polkitd reloads in its own time, so it is restarted.
    pub fn set(&self, words: &str) {
        self.root(&format!("set -f; polkit-privs set {words}"))
            .succeeds();
        if self.authority == Authority::Polkitd {
            self.root("systemctl reset-failed polkit; systemctl restart polkit")
                .succeeds();
        }
    }

    pub fn watch(&self, flags: &str) -> Watch {
        let script = format!("echo $$ >/run/watch.pid; exec polkit-privs watch {flags}");
        Watch::start(&mut self.command(&script))
    }

    /// Does what Ctrl-C does.
    pub fn interrupt(&self, watch: &mut Watch) {
        self.root("kill -INT $(cat /run/watch.pid)").succeeds();
        assert_eq!(watch.exit_code(), Some(0));
    }

    pub fn main_pid(&self, unit: &str) -> String {
        let shown = self.root(&format!("systemctl show -P MainPID {unit}"));
        shown.succeeds().stdout.trim().to_owned()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.root("journalctl -n 4 -u polkit"));
        }
    }
}
