//! What the verdicts on root need to know of a host. Each fact is read at its first use.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::authority::version::Version;
use crate::limits;
use crate::system::root::Root;

const FSTAB: &str = "/etc/fstab";

/// systemd's search path, without `/run/systemd/transient`, whose names become free again.
const UNIT_DIRECTORIES: [&str; 12] = [
    "/etc/systemd/system.control",
    "/run/systemd/system.control",
    "/run/systemd/generator.early",
    "/etc/systemd/system",
    "/etc/systemd/system.attached",
    "/run/systemd/system",
    "/run/systemd/system.attached",
    "/run/systemd/generator",
    "/usr/local/lib/systemd/system",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
    "/run/systemd/generator.late",
];

/// The versions and units of one tree.
pub(crate) struct HostFacts {
    pub(super) root: Root,
    pub polkit: Version,
    systemd: OnceLock<Option<u32>>,
    units: OnceLock<Option<Units>>,
}

/// The unit files of a tree: templates, aliases and masks included.
pub(crate) struct Units {
    root: Root,
    /// Under each name, the file that systemd finds first.
    files: BTreeMap<String, PathBuf>,
}

impl HostFacts {
    pub fn new(root: &Root, polkit: Version) -> Self {
        Self {
            root: root.clone(),
            polkit,
            systemd: OnceLock::new(),
            units: OnceLock::new(),
        }
    }

    /// systemd's version, from the name of its private library.
    pub fn systemd(&self) -> Option<u32> {
        let version = |path: PathBuf| {
            let rest = path
                .file_name()?
                .to_str()?
                .strip_prefix("libsystemd-shared-")?;
            rest.split(|c: char| !c.is_ascii_digit())
                .next()?
                .parse()
                .ok()
        };
        *self.systemd.get_or_init(|| {
            let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
            [&multiarch, "/usr/lib64", "/usr/lib", "/lib"]
                .into_iter()
                .find_map(|directory| {
                    let paths = self.root.list(format!("{directory}/systemd")).ok()?;
                    paths.into_iter().filter_map(version).max()
                })
        })
    }

    /// `None` for a tree with no unit file, which tells nothing of the host that it stands for.
    pub fn units(&self) -> Option<&Units> {
        self.units.get_or_init(|| Units::load(&self.root)).as_ref()
    }
}

impl Units {
    /// A directory that cannot be read is passed over, which can only make more grants count as root.
    fn load(root: &Root) -> Option<Self> {
        let mut files = BTreeMap::new();
        for directory in UNIT_DIRECTORIES {
            for path in root.list(directory).unwrap_or_default() {
                let Some(name) = path.file_name().and_then(|name| name.to_str()) else {
                    continue;
                };
                let is_directory = [".d", ".wants", ".requires", ".upholds"]
                    .iter()
                    .any(|ending| name.ends_with(ending));
                // A removed package can leave its aliases in /etc as links that lead nowhere.
                let is_dangling = || directory.starts_with("/etc") && !root.leads_somewhere(&path);
                if !is_directory && !files.contains_key(name) && !is_dangling() {
                    files.insert(name.to_owned(), path);
                }
            }
        }
        if files.is_empty() {
            return None;
        }
        // A tree that is not running lacks the files that systemd's generator makes of these.
        let fstab = root.read(FSTAB, limits::FILE_SIZE).ok().flatten();
        let fstab = fstab.filter(|_| !root.is_live()).map(|it| it.bytes);
        for name in units_of_fstab(&String::from_utf8_lossy(&fstab.unwrap_or_default())) {
            files.entry(name).or_insert_with(|| FSTAB.into());
        }
        Some(Self {
            root: root.clone(),
            files,
        })
    }

    /// Sorted. A template is `NAME@.SUFFIX`.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.files.keys().map(String::as_str)
    }

    /// Whether `unit`, or its template, has a file. systemd then refuses a transient unit of that
    /// name (`unit_is_pristine`).
    pub fn has(&self, unit: &str) -> bool {
        let template = || {
            Some(format!(
                "{}@.{}",
                unit.split_once('@')?.0,
                unit.rsplit_once('.')?.1
            ))
        };
        self.files.contains_key(unit) || template().is_some_and(|it| self.files.contains_key(&it))
    }

    /// The name that systemd passes in place of `unit`, if that is an alias.
    pub fn primary_name(&self, unit: &str) -> Option<String> {
        let target = self.root.real_path(self.files.get(unit)?).ok()??;
        let name = Path::file_name(&target)?.to_str()?;
        (name != unit && !name.contains("@.") && self.files.contains_key(name))
            .then(|| name.to_owned())
    }
}

/// The mount and automount units for the entries of an fstab.
fn units_of_fstab(text: &str) -> Vec<String> {
    let mut units = Vec::new();
    for line in text.lines().filter(|it| !it.trim_start().starts_with('#')) {
        let fields = Vec::from_iter(line.split_ascii_whitespace());
        let Some(path) = fields.get(1).filter(|it| it.starts_with('/')) else {
            continue;
        };
        let stem = escaped_path(&path.replace("\\040", " "));
        let mut options = fields.get(3).into_iter().flat_map(|it| it.split(','));
        if options.any(|it| it == "x-systemd.automount") {
            units.push(format!("{stem}.automount"));
        }
        units.push(format!("{stem}.mount"));
    }
    units
}

/// As `systemd-escape --path`.
fn escaped_path(path: &str) -> String {
    let path = Vec::from_iter(path.split('/').filter(|it| !it.is_empty())).join("/");
    let escaped = |(at, byte): (usize, u8)| match byte {
        b'/' => "-".to_owned(),
        b'.' if at > 0 => ".".to_owned(),
        b':' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    match path.is_empty() {
        true => "-".to_owned(),
        false => path.bytes().enumerate().map(escaped).collect(),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_entry_of_fstab_with_a_mount_point_is_a_unit() {
        let fstab = "# a /old ext4\na / ext4 defaults\nb none swap sw\n\
            c /srv/my-data\\040x/ nfs ro,x-systemd.automount\n";
        let data = |suffix| format!(r"srv-my\x2ddata\x20x.{suffix}");
        let units = ["-.mount".to_owned(), data("automount"), data("mount")];
        assert_eq!(units_of_fstab(fstab), units);
    }

    #[test]
    fn templates_aliases_and_masks_count_as_units_and_dangling_links_do_not() {
        let tree = tempfile::tempdir().unwrap();
        let (etc, lib) = (
            tree.path().join("etc/systemd/system"),
            tree.path().join("usr/lib/systemd"),
        );
        fs::create_dir_all(etc.join("free.service.d")).unwrap();
        fs::create_dir_all(lib.join("system")).unwrap();
        for file in [
            "system/ssh.service",
            "system/getty@.service",
            "libsystemd-shared-257.4-3.fc42.so",
        ] {
            fs::write(lib.join(file), "").unwrap();
        }
        symlink(
            "/usr/lib/systemd/system/ssh.service",
            etc.join("sshd.service"),
        )
        .unwrap();
        symlink("/dev/null", etc.join("masked.service")).unwrap();
        symlink(
            "/usr/lib/systemd/system/gone.service",
            etc.join("gone.service"),
        )
        .unwrap();

        let host = HostFacts::new(&Root::open(tree.path()).unwrap(), Version::NEWEST);
        let units = host.units().unwrap();
        for unit in ["ssh", "sshd", "masked", "getty@tty1"] {
            assert!(units.has(&format!("{unit}.service")), "{unit}");
        }
        assert!(!units.has("gone.service") && !units.has("free.service"));
        assert_eq!(units.primary_name("sshd.service").unwrap(), "ssh.service");
        assert_eq!(units.primary_name("ssh.service"), None);
        assert_eq!(host.systemd(), Some(257));
    }
}
