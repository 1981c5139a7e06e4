//! An sshd on the loopback of the test's own network, with its own keys, accounts and settings.

use std::net::TcpStream;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::polkitd::{Process, wait_until};
use crate::support::{Run, Tree};

const ADDRESS: &str = "127.0.0.1";
const PORT: u16 = 2222;
const OWN_ACCOUNTS: [&str; 2] = ["/etc/passwd", "/etc/shadow"];

pub struct Sshd {
    _process: Process,
    files: Tree,
}

impl Sshd {
    /// Only within `isolated`, since it mounts.
    pub fn start() -> Self {
        assert_eq!(std::process::id(), 1, "an Sshd needs `isolated`");
        let run = |words: &[&str]| Run::of(Command::new(words[0]).args(&words[1..])).succeeds();
        let files = Tree::empty();
        let home = files.root().to_str().unwrap();
        for key in ["host", "client"] {
            let path = format!("{home}/{key}");
            run(&["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", &path]);
        }
        let passwd = format!("root:x:0:0::{home}:/bin/sh\nsshd:x:900:900::/:/bin/false\n");
        let known = format!("[{ADDRESS}]:{PORT} {}", files.read("host.pub"));
        let settings = format!(
            "ListenAddress {ADDRESS}:{PORT}\nHostKey {home}/host\nPidFile none\n\
             AuthorizedKeysFile {home}/client.pub\nAuthenticationMethods publickey\n\
             DisableForwarding yes\nPermitTTY no\nSubsystem sftp internal-sftp\n"
        );
        files
            .write("/etc/passwd", passwd)
            .write("/etc/shadow", "root:*:::::::\n")
            .write("known_hosts", known)
            .write("sshd_config", settings);

        run(&["ip", "link", "set", "lo", "up"]);
        run(&[
            "mount", "-n", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run",
        ]);
        run(&["mkdir", "-m", "755", "/run/sshd"]);
        for path in OWN_ACCOUNTS {
            run(&["mount", "-n", "--bind", &format!("{home}{path}"), path]);
        }
        let mut process = Process::spawn(
            Command::new("/usr/sbin/sshd")
                .args(["-D", "-f", &format!("{home}/sshd_config")])
                .args(["-E", &format!("{home}/log")]),
        );
        wait_until("sshd to listen", || {
            let ended = process.0.try_wait().unwrap();
            assert!(ended.is_none(), "sshd ended:\n{}", files.read("log"));
            TcpStream::connect((ADDRESS, PORT)).is_ok()
        });
        Self {
            _process: process,
            files,
        }
    }

    /// The inventory variables of a host behind it.
    pub fn variables(&self) -> Value {
        let home = self.files.root().display();
        json!({
            "ansible_connection": "ssh",
            "ansible_host": ADDRESS,
            "ansible_port": PORT,
            "ansible_user": "root",
            "ansible_ssh_use_tty": false,
            "ansible_ssh_timeout": 60,
            "ansible_private_key_file": format!("{home}/client"),
            "ansible_ssh_common_args":
                format!("-F none -o IdentitiesOnly=yes -o UserKnownHostsFile={home}/known_hosts"),
        })
    }

    pub fn has_let_root_in(&self) -> bool {
        self.files
            .read("log")
            .contains("Accepted publickey for root")
    }
}
