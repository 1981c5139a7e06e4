//! A scratch directory that stands for a host.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;
use walkdir::WalkDir;

use super::pkla::COMPATIBILITY_RULE;
use super::{Action, HISTORY, Run, SYSCONFIG, policy, program};

const PASSWD: &str = "\
root:x:0:0:root:/root:/bin/sh
plain:x:2001:2001::/:/bin/sh
admin:x:2002:2002::/:/bin/sh
netop:x:2003:2003::/:/bin/sh
guest:x:2004:2004::/:/bin/sh
backup-admin:x:2005:2005::/:/bin/sh
";

const GROUP: &str = "\
root:x:0:
sudo:x:27:admin,backup-admin
wheel:x:2100:admin,backup-admin
netdev:x:2101:netop
libvirt:x:2102:netop
staff:x:2103:plain,guest
plain:x:2001:
admin:x:2002:
netop:x:2003:
guest:x:2004:
backup-admin:x:2005:
";

/// A host's files, removed on drop. Methods take paths as that host would name them.
/// Files get mode 0644 and directories 0755, whatever the umask.
pub struct Tree {
    directory: TempDir,
}

/// Everything in a tree, by path.
pub type Snapshot = BTreeMap<String, Entry>;

/// A file, directory or symbolic link in a [`Snapshot`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub mode: u32,
    /// A file's bytes or a link's target, with all but printable ASCII escaped.
    pub content: String,
}

impl Tree {
    /// No files at all.
    pub fn empty() -> Self {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let tree = Self { directory };
        tree.chmod("/", 0o755);
        tree
    }

    /// Only accounts: root; `admin` and `backup-admin` in `sudo` and `wheel`; `netop` in `netdev`
    /// and `libvirt`; `plain` and `guest` in `staff`.
    pub fn new() -> Self {
        let tree = Self::empty();
        tree.write("/etc/passwd", PASSWD).write("/etc/group", GROUP);
        tree
    }

    /// The same people, and the polkit files of the Debian packages in `scripts/debian-tree`.
    #[track_caller]
    pub fn debian() -> Self {
        let tree = Self::empty();
        tree.copy_in(&built("debian-tree"), "/");
        tree
    }

    /// [`Tree::debian`] with the packages of Debian 13, whose polkit is detected as 126.
    #[track_caller]
    pub fn debian_13() -> Self {
        let tree = Self::empty();
        tree.copy_in(&built("debian-tree-13"), "/");
        tree
    }

    /// Adds Debian's polkitd-pkla: the compatibility rule and its two helpers.
    #[track_caller]
    pub fn install_pkla(&self) -> &Self {
        let package = debian_pkla_package();
        self.copy_in(&package.join("usr/sbin"), "/usr/sbin")
            .copy_in(&package.join(&COMPATIBILITY_RULE[1..]), COMPATIBILITY_RULE)
    }

    pub fn root(&self) -> &Path {
        self.directory.path()
    }

    /// Leaves the files behind for a closer look, and says where.
    pub fn keep(self) -> PathBuf {
        self.directory.keep()
    }

    /// Where `path` really is.
    pub fn path(&self, path: &str) -> PathBuf {
        self.root().join(path.trim_start_matches('/'))
    }

    /// Writes a file, making its directories. An existing file keeps its mode.
    #[track_caller]
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        let existed = self.exists(path);
        self.make_parent(path);
        must(fs::write(self.path(path), content), "write", path);
        if existed {
            self
        } else {
            self.chmod(path, 0o644)
        }
    }

    #[track_caller]
    pub fn append(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        let old = fs::read(self.path(path)).unwrap_or_default();
        self.write(path, [&old, content.as_ref()].concat())
    }

    #[track_caller]
    pub fn mkdir(&self, path: &str) -> &Self {
        if self.path(path).is_dir() {
            return self;
        }
        self.make_parent(path);
        must(fs::create_dir(self.path(path)), "create", path);
        self.chmod(path, 0o755)
    }

    /// Makes `path` a link whose text is `target`.
    #[track_caller]
    pub fn symlink(&self, path: &str, target: impl AsRef<Path>) -> &Self {
        self.make_parent(path);
        must(symlink(target, self.path(path)), "link", path);
        self
    }

    #[track_caller]
    pub fn chmod(&self, path: &str, mode: u32) -> &Self {
        let permissions = Permissions::from_mode(mode);
        let changed = fs::set_permissions(self.path(path), permissions);
        must(changed, "chmod", path);
        self
    }

    /// Removes a file, or a directory with all in it.
    #[track_caller]
    pub fn remove(&self, path: &str) -> &Self {
        let real = self.path(path);
        let removed = if real.is_dir() {
            fs::remove_dir_all(real)
        } else {
            fs::remove_file(real)
        };
        must(removed, "remove", path);
        self
    }

    /// Copies a file or directory of this machine to `path`.
    #[track_caller]
    pub fn copy_in(&self, source: &Path, path: &str) -> &Self {
        for entry in WalkDir::new(source) {
            let entry = entry.expect("a readable source");
            let below = entry.path().strip_prefix(source).unwrap();
            let target = format!("{}/{}", path.trim_end_matches('/'), below.display());
            let target = target.trim_end_matches('/');
            if entry.file_type().is_dir() {
                self.mkdir(target);
            } else {
                self.make_parent(target);
                must(fs::copy(entry.path(), self.path(target)), "copy to", target);
            }
        }
        self
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        must(fs::read_to_string(self.path(path)), "read", path)
    }

    #[track_caller]
    pub fn read_bytes(&self, path: &str) -> Vec<u8> {
        must(fs::read(self.path(path)), "read", path)
    }

    /// The permission bits.
    #[track_caller]
    pub fn mode(&self, path: &str) -> u32 {
        must(fs::metadata(self.path(path)), "stat", path).mode() & 0o7777
    }

    /// True for a dangling link too.
    pub fn exists(&self, path: &str) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// Declares actions in a new `.policy` file.
    pub fn declare(&self, actions: &[Action]) -> &Self {
        let mut paths = (1..).map(|n| format!("/usr/share/polkit-1/actions/example-{n}.policy"));
        let path = paths.find(|path| !self.exists(path)).unwrap();
        self.write(&path, policy(actions))
    }

    /// Writes `/etc/polkit-1/rules.d/NAME`.
    pub fn rules(&self, name: &str, source: impl AsRef<[u8]>) -> &Self {
        self.write(&format!("/etc/polkit-1/rules.d/{name}"), source)
    }

    /// Makes the tree look as if that version of polkit were installed.
    pub fn set_polkit(&self, version: &str) -> &Self {
        let constants = format!("\x7fELF\0{version}\0pkaction version %s\n\0");
        self.write("/usr/bin/pkaction", constants)
    }

    /// Adds a stand-in for a polkitd that has these strings, such as the names of its libraries.
    pub fn set_polkitd_strings(&self, strings: &[&str]) -> &Self {
        let strings = strings.join("\0");
        self.write(super::polkitd::POLKITD, format!("\x7fELF\0{strings}\0"))
    }

    /// Writes a sysconfig file that selects these profiles.
    pub fn select_profiles(&self, names: &str) -> &Self {
        self.write(SYSCONFIG, format!("POLKIT_DEFAULT_PRIVS=\"{names}\"\n"))
    }

    /// Adds an account whose primary group has the same id.
    pub fn add_user(&self, name: &str, uid: u32) -> &Self {
        self.append("/etc/passwd", format!("{name}:x:{uid}:{uid}::/:/bin/sh\n"))
            .add_group(name, uid, &[])
    }

    pub fn add_group(&self, name: &str, gid: u32, members: &[&str]) -> &Self {
        let members = members.join(",");
        self.append("/etc/group", format!("{name}:x:{gid}:{members}\n"))
    }

    pub fn add_netgroup(&self, name: &str, users: &[&str]) -> &Self {
        let triples: String = users.iter().map(|user| format!(" (,{user},)")).collect();
        self.append("/etc/netgroup", format!("{name}{triples}\n"))
    }

    /// Everything but the [`Tree::history`], which differs between two ways to the same files.
    pub fn snapshot(&self) -> Snapshot {
        let mut entries = self.entries();
        entries.retain(|path, _| !path.starts_with(HISTORY));
        entries
    }

    /// The records of changes.
    pub fn history(&self) -> Snapshot {
        let mut entries = self.entries();
        entries.retain(|path, _| path.starts_with(&format!("{HISTORY}/")));
        entries
    }

    fn entries(&self) -> Snapshot {
        let describe = |entry: walkdir::DirEntry| {
            let bytes = if entry.file_type().is_file() {
                fs::read(entry.path()).unwrap_or_default()
            } else {
                let target = fs::read_link(entry.path()).unwrap_or_default();
                target.into_os_string().into_encoded_bytes()
            };
            let path = entry.path().strip_prefix(self.root()).unwrap();
            let bytes = match path.starts_with(&HISTORY[1..]) {
                true => without_times(bytes),
                false => bytes,
            };
            let described = Entry {
                mode: entry.path().symlink_metadata().unwrap().mode(),
                content: bytes.escape_ascii().to_string(),
            };
            (format!("/{}", path.display()), described)
        };
        let entries = WalkDir::new(self.root()).min_depth(1).into_iter();
        entries.map(|entry| describe(entry.unwrap())).collect()
    }

    /// The paths that were added, removed or changed since `before`, sorted.
    pub fn changes_since(&self, before: &Snapshot) -> Vec<String> {
        let now = self.snapshot();
        let paths: BTreeSet<_> = before.keys().chain(now.keys()).cloned().collect();
        let changed = |path: &String| before.get(path) != now.get(path);
        paths.into_iter().filter(changed).collect()
    }

    #[track_caller]
    pub fn assert_unchanged(&self, before: &Snapshot) {
        let changes = self.changes_since(before);
        assert!(changes.is_empty(), "these paths changed: {changes:?}");
    }

    /// One of our programs with `--root`, in an environment that holds only `PATH`.
    #[track_caller]
    pub fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        command.arg("--root").arg(self.root()).stdin(Stdio::null());
        command.env_clear().env("PATH", "/usr/bin:/bin");
        command
    }

    /// Runs `polkit-privs` on this tree.
    #[track_caller]
    pub fn privs(&self, args: &[&str]) -> Run {
        Run::of(self.command("polkit-privs").args(args))
    }

    /// Runs `polkit-privs` on this tree without root's rights: as `nobody` if the test has them.
    #[track_caller]
    pub fn privs_unprivileged(&self, args: &[&str]) -> Run {
        if !nix::unistd::geteuid().is_root() {
            return self.privs(args);
        }
        // `nobody` may be unable to reach the build directory.
        let place = Self::empty();
        let copy = place.path("polkit-privs");
        let mut install = Command::new("install");
        Run::of(install.arg(program("polkit-privs")).arg(&copy)).succeeds();
        let mut command = Command::new(copy);
        command.uid(65534).gid(65534).env_clear();
        Run::of(command.arg("--root").arg(self.root()).args(args))
    }

    /// Runs `set_polkit_default_privs` on this tree.
    #[track_caller]
    pub fn set_default_privs(&self, args: &[&str]) -> Run {
        Run::of(self.command("set_polkit_default_privs").args(args))
    }

    /// Runs `chkstat-polkit` on this tree.
    #[track_caller]
    pub fn chkstat(&self, args: &[&str]) -> Run {
        Run::of(self.command("chkstat-polkit").args(args))
    }

    #[track_caller]
    fn make_parent(&self, path: &str) {
        if let Some((parent, _)) = path.rsplit_once('/') {
            self.mkdir(parent);
        }
    }
}

/// A record of the history with its times zeroed, so that the same change gives the same snapshot.
fn without_times(mut record: Vec<u8>) -> Vec<u8> {
    const TIME: &[u8] = b"0000-00-00T00:00:00Z";
    let fits = |(byte, form): (&u8, &u8)| byte == form || (*form == b'0' && byte.is_ascii_digit());
    for start in 0..(record.len() + 1).saturating_sub(TIME.len()) {
        let window = &mut record[start..start + TIME.len()];
        if window.iter().zip(TIME).all(fits) {
            window.copy_from_slice(TIME);
        }
    }
    record
}

/// Where `scripts/debian-tree` unpacked Debian's polkitd-pkla.
#[track_caller]
pub fn debian_pkla_package() -> PathBuf {
    built("debian-tree-pkla")
}

/// A directory that `scripts/test` builds in `target`, such as the system `debian-13`.
#[track_caller]
pub fn built(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("target/{name}"));
    assert!(
        path.is_dir(),
        "{} is missing: `scripts/test` builds it",
        path.display()
    );
    path
}

#[track_caller]
fn must<T>(result: io::Result<T>, verb: &str, path: &str) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("cannot {verb} {path} in the tree: {error}"),
    }
}
