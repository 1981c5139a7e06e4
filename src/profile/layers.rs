//! Which files are read, and in which order.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::limits;
use crate::system::fault::FileError;
use crate::system::root::{File, Root};
use crate::text::nearest;

/// The directory layout's profiles. That it exists is what marks the layout.
pub const PROFILES_DIRECTORY: &str = "/usr/etc/polkit-default-privs/profiles";
/// The directory layout's own files; with `.NAME` after it, those of the flat layout.
pub const CONFIGURATION: &str = "/etc/polkit-default-privs";
pub const PACKAGES_DIRECTORY: &str = "/etc/polkit-default-privs.d";
pub const DROP_IN_DIRECTORY: &str = "/etc/polkit-default-privs/local.d";
pub const EXPECTATIONS_DIRECTORY: &str = "/etc/polkit-default-privs/tests.d";
pub const FLAT_LOCAL: &str = "/etc/polkit-default-privs.local";
pub const LOCAL: &str = "/etc/polkit-default-privs/local";

/// What stands before the name of a built-in profile in place of a path.
pub const BUILT_IN_DIRECTORY: &str = "<built-in>/";

pub const BUILT_IN: [(&str, &str); 3] = [
    ("easy", include_str!("../../profiles/easy")),
    ("standard", include_str!("../../profiles/standard")),
    ("restrictive", include_str!("../../profiles/restrictive")),
];

/// The names in `POLKIT_DEFAULT_PRIVS`.
#[derive(Debug)]
pub struct Profiles {
    pub names: Vec<String>,
    /// Points at the assignment, for faults in the names.
    pub origin: Option<Diagnostic>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayerKind {
    BuiltIn,
    /// `easy`, `standard` or `restrictive` as installed by the distribution.
    Distribution,
    Package,
    /// A profile with another name.
    Named,
    Local,
}

impl LayerKind {
    pub fn is_administrators(self) -> bool {
        matches!(self, Self::Named | Self::Local)
    }
}

/// Whether `file` comes with a package, a distribution or this program, be it a profile or one of
/// polkit's files.
pub fn is_shipped(file: &str) -> bool {
    // Many guides have administrators write here, and not in the same directories below /etc.
    const OF_SITES: [&str; 4] = ["20-org.d/", "30-site.d/", "50-local.d/", "90-mandatory.d/"];
    if let Some(below) = file.strip_prefix("/var/lib/polkit-1/localauthority/") {
        return !OF_SITES.iter().any(|store| below.starts_with(store));
    }
    let is_below = |top: &&str| Path::new(file).starts_with(top);
    let flat_name = file
        .strip_prefix(CONFIGURATION)
        .and_then(|it| it.strip_prefix('.'));
    let directories = [
        "/usr/share",
        "/var/lib",
        PROFILES_DIRECTORY,
        PACKAGES_DIRECTORY,
        BUILT_IN_DIRECTORY,
    ];
    directories.iter().any(is_below) || BUILT_IN.iter().any(|(name, _)| flat_name == Some(name))
}

pub struct Layer {
    pub kind: LayerKind,
    pub path: Option<PathBuf>,
    pub file: File,
}

/// Reads the files that `profiles` select, earliest first.
pub fn find(root: &Root, profiles: &Profiles, diagnostics: &mut Vec<Diagnostic>) -> Vec<Layer> {
    let mut finder = Finder {
        root,
        layers: Vec::new(),
        diagnostics,
    };
    let is_directory_layout = finder.or_report(root.exists(PROFILES_DIRECTORY));
    let names = finder.usable_names(profiles);
    let mut found = BTreeSet::new();
    for &(name, text) in names
        .iter()
        .filter_map(|name| BUILT_IN.iter().find(|(base, _)| base == name))
    {
        let installed = [
            format!("{PROFILES_DIRECTORY}/{name}"),
            format!("{CONFIGURATION}.{name}"),
        ];
        if !installed
            .into_iter()
            .any(|path| finder.add(LayerKind::Distribution, path))
        {
            let file = File {
                location: Location::file(format!("{BUILT_IN_DIRECTORY}{name}")),
                bytes: text.into(),
                insecure_path: None,
                is_public: false,
            };
            finder.layers.push(Layer {
                kind: LayerKind::BuiltIn,
                path: None,
                file,
            });
        }
        found.insert(name);
    }
    if !is_directory_layout {
        found.extend(finder.add_packages(&names));
    }
    let local_keeps_place = is_directory_layout && names.contains(&"local");
    for &name in names
        .iter()
        .filter(|name| !BUILT_IN.iter().any(|(base, _)| base == *name))
    {
        match name {
            "local" if local_keeps_place => finder.add_local(),
            "local" => {}
            _ => {
                let files = [
                    format!("{CONFIGURATION}.{name}"),
                    format!("{CONFIGURATION}/{name}"),
                ]
                .map(|path| finder.add(LayerKind::Named, path));
                found.extend(files.contains(&true).then_some(name));
            }
        }
    }
    if !local_keeps_place {
        finder.add_local();
    }
    for name in names
        .iter()
        .filter(|name| **name != "local" && !found.contains(*name))
        .take(limits::FAULTS_PER_FILE)
    {
        let severity = if found.is_empty() {
            Severity::Error
        } else {
            Severity::Warning
        };
        finder.diagnostics.push(profiles.fault(
            severity,
            format!("there is no profile `{name}`"),
            missing_profile_help(root, name),
        ));
    }
    finder.layers
}

/// Fails unless each of `names` is a profile. In sysconfig one that is not is only a warning, but
/// nobody means to switch to it.
pub fn require(root: &Root, names: &[String]) -> Result<()> {
    let mut diagnostics = Vec::new();
    if names.is_empty() {
        diagnostics
            .push(Diagnostic::error("no profile is named").help(missing_profile_help(root, "")));
    }
    find(
        root,
        &Profiles {
            names: names.to_vec(),
            origin: None,
        },
        &mut diagnostics,
    );
    Error::check(
        diagnostics
            .into_iter()
            .map(|found| Diagnostic {
                severity: Severity::Error,
                ..found
            })
            .collect(),
    )
    .map(drop)
}

/// The profiles that could be chosen: ours, and the administrator's own.
pub fn available(root: &Root) -> Vec<String> {
    let name = |path: PathBuf| {
        let name = path
            .to_str()?
            .strip_prefix(CONFIGURATION)?
            .strip_prefix(['.', '/'])?
            .to_owned();
        let is_backup = name.starts_with('.')
            || name.ends_with('~')
            || name.starts_with("local.")
            || name.contains(".rpm");
        (name != "local" && !is_backup && root.metadata(&path).ok()??.is_file()).then_some(name)
    };
    let own: BTreeSet<_> = [CONFIGURATION, "/etc"]
        .into_iter()
        .flat_map(|directory| root.list(directory).unwrap_or_default())
        .filter_map(name)
        .collect();
    let base = BUILT_IN.map(|(name, _)| name.to_owned());
    base.iter()
        .chain(own.iter().filter(|name| !base.contains(name)))
        .cloned()
        .collect()
}

fn missing_profile_help(root: &Root, name: &str) -> String {
    let available = available(root);
    match nearest(name, available.iter().map(String::as_str).chain(["local"])).first() {
        _ if name.contains([',', ';']) => "separate the names with spaces".to_owned(),
        Some(similar) => format!("did you mean `{similar}`?"),
        None => format!(
            "choose from {}, or create {CONFIGURATION}/{name}",
            available.join(", ")
        ),
    }
}

/// The local file that the host uses: the one that is read last of those that hold entries, else
/// the one that exists, else the one of its layout.
pub fn local_file(root: &Root) -> Result<&'static Path> {
    let rank = |path| -> Result<(bool, bool)> {
        let Some(file) = root.read(path, limits::FILE_SIZE)? else {
            return Ok((false, false));
        };
        let (mut entries, mut faults) = (Vec::new(), Vec::new());
        let administrators = super::syntax::parse_file(&file, &mut entries, &mut faults);
        Ok((
            !entries.is_empty() || !faults.is_empty() || administrators.is_some(),
            true,
        ))
    };
    let has_flat_profiles = BUILT_IN.iter().any(|(name, _)| {
        root.exists(format!("{CONFIGURATION}.{name}"))
            .unwrap_or(false)
    });
    let is_flat = match (rank(FLAT_LOCAL)?, rank(LOCAL)?) {
        (flat, other) if flat != other => flat > other,
        ((true, _), _) => false,
        _ => has_flat_profiles && !root.exists(PROFILES_DIRECTORY)?,
    };
    Ok(Path::new(if is_flat { FLAT_LOCAL } else { LOCAL }))
}

/// Where a file from elsewhere would be installed: `NAME.local` among the drop-ins, any other in
/// place of the local file.
pub fn destination(root: &Root, candidate: &Path) -> Result<PathBuf> {
    let is_drop_in = |name: &&std::ffi::OsStr| {
        name.as_encoded_bytes().ends_with(b".local")
            && Some(*name) != Path::new(FLAT_LOCAL).file_name()
    };
    match candidate.file_name().filter(is_drop_in) {
        Some(name) => Ok(Path::new(DROP_IN_DIRECTORY).join(name)),
        None => Ok(local_file(root)?.to_owned()),
    }
}

impl Profiles {
    fn fault(&self, severity: Severity, message: String, help: String) -> Diagnostic {
        let origin = self.origin.clone().unwrap_or_else(|| Diagnostic::error(""));
        Diagnostic {
            severity,
            message,
            ..origin
        }
        .help(help)
    }
}

struct Finder<'a> {
    root: &'a Root,
    layers: Vec<Layer>,
    diagnostics: &'a mut Vec<Diagnostic>,
}

impl Finder<'_> {
    fn or_report<T: Default>(&mut self, outcome: Result<T, FileError>) -> T {
        outcome.unwrap_or_else(|error| {
            self.diagnostics.push(error.into());
            T::default()
        })
    }

    /// The names that can be looked up, each at its last mention. `Standard` is `standard`, unless
    /// it has a file of its own.
    fn usable_names<'p>(&mut self, profiles: &'p Profiles) -> Vec<&'p str> {
        let (mut names, mut seen) = (Vec::new(), BTreeSet::new());
        for name in profiles.names.iter().rev() {
            if name.contains('/') || name.starts_with('.') {
                let help = format!("put the file in {CONFIGURATION}/ and give its name alone");
                self.diagnostics.push(profiles.fault(
                    Severity::Error,
                    format!("`{name}` is a path, not the name of a profile"),
                    help,
                ));
                break;
            }
            let has_file = || {
                ['.', '/'].iter().any(|separator| {
                    self.root
                        .exists(format!("{CONFIGURATION}{separator}{name}"))
                        .unwrap_or(true)
                })
            };
            let known = BUILT_IN
                .map(|(base, _)| base)
                .into_iter()
                .chain(["local"])
                .find(|known| known.eq_ignore_ascii_case(name));
            let name = known
                .filter(|known| known == name || !has_file())
                .unwrap_or(name);
            names.extend(seen.insert(name).then_some(name));
        }
        names.reverse();
        names
    }

    /// Adds a file if it is there, and tells whether it is. One that cannot be read is an error.
    fn add(&mut self, kind: LayerKind, path: impl Into<PathBuf>) -> bool {
        let path = path.into();
        match self.root.read(&path, limits::FILE_SIZE) {
            Ok(None) => return false,
            Ok(Some(file)) => self.layers.push(Layer {
                kind,
                path: Some(path),
                file,
            }),
            Err(error) => self.diagnostics.push(error.into()),
        }
        true
    }

    /// Adds `STEM` and `STEM.NAME` for each package, and returns the names that had a file.
    fn add_packages<'p>(&mut self, names: &[&'p str]) -> Vec<&'p str> {
        let paths = self.or_report(self.root.list(PACKAGES_DIRECTORY));
        let files: BTreeSet<_> = paths
            .iter()
            .filter_map(|path| path.file_name()?.to_str())
            .collect();
        let stems: BTreeSet<_> = files
            .iter()
            .filter_map(|file| file.split('.').next())
            .filter(|stem| !stem.is_empty() && !stem.ends_with('~'))
            .collect();
        let mut found = Vec::new();
        for stem in stems {
            let mut add = |file: &str| {
                files.contains(file)
                    && self.add(LayerKind::Package, format!("{PACKAGES_DIRECTORY}/{file}"))
            };
            add(stem);
            found.extend(
                names
                    .iter()
                    .filter(|name| **name != "local" && add(&format!("{stem}.{name}"))),
            );
            add(&format!("{stem}.local"));
        }
        found
    }

    fn add_local(&mut self) {
        let mut drop_ins = self.or_report(self.root.list_ending(DROP_IN_DIRECTORY, ".local"));
        // As with a shell's `*.local`, hidden names are left out: editors keep their locks in them.
        drop_ins.retain(|path| {
            !path
                .file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        });
        for path in drop_ins
            .into_iter()
            .chain([FLAT_LOCAL.into(), LOCAL.into()])
        {
            self.add(LayerKind::Local, path);
        }
    }
}
