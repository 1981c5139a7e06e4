//! The mounts that put a tree in the place of this machine's files.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::stat::{Mode, umask};

use super::super::{Run, Tree};
use super::namespace;

/// Directories where the tree's files are added to this machine's.
const OVERLAID: [&str; 3] = ["/etc", "/usr/sbin", "/usr/local/share"];
/// Directories that are the tree's own.
const LIVE: [&str; 5] = [
    "/etc/polkit-1",
    "/run/polkit-1",
    "/usr/local/share/polkit-1",
    "/usr/share/polkit-1",
    "/var/lib/polkit-1",
];
const RUNTIME: [&str; 5] = [
    "/run/dbus",
    "/run/systemd/machines",
    "/run/systemd/seats",
    "/run/systemd/sessions",
    "/run/systemd/users",
];
const NSSWITCH: &str = "passwd: files\ngroup: files\nshadow: files\nnetgroup: files\n";

static IN_USE: AtomicBool = AtomicBool::new(false);

/// Mounts that are undone on drop.
pub struct Stage {
    mounted: Vec<&'static str>,
}

impl Stage {
    pub fn new(tree: &Tree) -> Self {
        assert!(namespace::is_inside(), "a Daemon needs `isolated`");
        assert!(!IN_USE.swap(true, Ordering::SeqCst), "one Daemon at a time");
        umask(Mode::from_bits_truncate(0o022));
        let mut stage = Self {
            mounted: Vec::new(),
        };

        stage.mount(&["-t", "tmpfs", "-o", "mode=755", "tmpfs"], "/run");
        for directory in RUNTIME {
            fs::create_dir_all(directory).unwrap();
        }
        if Path::new("/dev/log").exists() {
            stage.mount(&["--bind", "/dev/null"], "/dev/log");
        }
        for directory in OVERLAID {
            stage.overlay(tree, directory);
        }
        for directory in LIVE {
            fs::create_dir_all(directory).unwrap();
            let source = tree.mkdir(directory).path(directory);
            stage.mount(&["--bind", source.to_str().unwrap()], directory);
        }

        if !tree.exists("/etc/nsswitch.conf") {
            replace("/etc/nsswitch.conf", NSSWITCH.as_bytes());
        }
        let netgroups = fs::read(tree.path("/etc/netgroup")).unwrap_or_default();
        replace("/etc/netgroup", &netgroups);
        // After the tree's own accounts, so that a `polkitd` among them wins.
        for (file, account) in [
            ("/etc/passwd", "\npolkitd:x:899:899::/:/usr/sbin/nologin\n"),
            ("/etc/group", "\npolkitd:x:899:\n"),
        ] {
            replace(file, &[&tree.read_bytes(file), account.as_bytes()].concat());
        }
        stage
    }

    fn overlay(&mut self, tree: &Tree, directory: &'static str) {
        let [upper, work] = ["upper", "work"].map(|part| format!("/run/stage/{part}{directory}"));
        fs::create_dir_all(&upper).unwrap();
        fs::create_dir_all(&work).unwrap();
        if tree.exists(directory) {
            let source = tree.path(directory).join(".");
            Run::of(Command::new("cp").arg("-a").arg(source).arg(&upper)).succeeds();
        }
        let options = format!("lowerdir={directory},upperdir={upper},workdir={work}");
        self.mount(&["-t", "overlay", "-o", &options, "overlay"], directory);
    }

    fn mount(&mut self, source: &[&str], target: &'static str) {
        Run::of(Command::new("mount").arg("-n").args(source).arg(target)).succeeds();
        self.mounted.push(target);
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        let targets = self.mounted.iter().rev();
        let run = Run::of(Command::new("umount").args(["-n", "--lazy"]).args(targets));
        IN_USE.store(false, Ordering::SeqCst);
        if !std::thread::panicking() {
            run.succeeds();
        }
    }
}

/// Writes a new file at `path`, since what is there may be a link that leads out of the overlay.
fn replace(path: &str, content: &[u8]) {
    let new = format!("{path}.new");
    fs::write(&new, content).unwrap();
    fs::rename(new, path).unwrap();
}
