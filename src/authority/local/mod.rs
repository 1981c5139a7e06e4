//! The local authority of pklocalauthority(8): all of polkit 0.105, and polkit-pkla-compat since.
//!
//! The two differ in that only 0.105 passes `ReturnValue` on, and only its successor knows the
//! identity `default` and sorts the files of a directory.

mod entry;
pub mod keyfile;
pub mod order;
mod read;

use std::collections::{BTreeMap, HashMap};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::source::{self, Rights};
use super::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::model::{Authorization, Subject};
use crate::system::accounts::Accounts;
use crate::system::root::{File, Root};
use entry::Pass;
pub use entry::{Entry, Who, names};
use read::PklaReader;

/// The directories whose subdirectories hold `.pkla` files; the later wins a tie.
pub const TREES: [&str; 2] = [
    "/var/lib/polkit-1/localauthority",
    "/etc/polkit-1/localauthority",
];

/// The directory of the `.conf` files that name administrators.
pub const CONFIGURATION: &str = "/etc/polkit-1/localauthority.conf.d";

/// The `.pkla` entries and the administrators of a tree.
#[derive(Debug)]
pub struct LocalAuthority {
    version: Version,
    entries: Vec<Entry>,
    /// Positions in `entries`: by each id that they name, and of those that have a glob.
    by_id: HashMap<String, Vec<usize>>,
    with_globs: Vec<usize>,
    /// How many files each directory has.
    file_counts: HashMap<usize, usize>,
    administrators: Option<(Vec<String>, Location)>,
    faults: Vec<Diagnostic>,
}

/// The entry that decided, and what it said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalAnswer {
    pub result: Authorization,
    /// Of the `[name]` line.
    pub location: Location,
    pub section: String,
    /// From all entries that matched, sorted by key.
    pub return_values: Vec<(String, String)>,
}

impl LocalAuthority {
    /// One that has read nothing yet.
    pub fn new(version: Version) -> Self {
        Self {
            version,
            entries: Vec::new(),
            by_id: HashMap::new(),
            with_globs: Vec::new(),
            file_counts: HashMap::new(),
            administrators: None,
            faults: Vec::new(),
        }
    }

    /// Reads what polkit reads.
    pub fn load(root: &Root, version: Version) -> Result<Self> {
        Self::load_as(root, version, Rights::of(version))
    }

    pub fn load_as(root: &Root, version: Version, rights: Rights) -> Result<Self> {
        let read = |path: &Path, faults: &mut _| {
            source::read(root, path, limits::FILE_SIZE, rights, faults)
        };
        let mut authority = Self::new(version);
        for (store, directory) in authority.stores(root)?.iter().enumerate() {
            for path in root.list(directory)? {
                if !is_pkla(&path) {
                    authority.check_stray(&path);
                } else if let Some(file) = read(&path, &mut authority.faults)? {
                    authority.add_entries(&file, store);
                }
            }
        }
        let mut paths = root.list(CONFIGURATION)?;
        paths.sort_by_cached_key(|path| as_in_uri(name(path)));
        for path in paths {
            if is_pkla(&path) {
                authority.faults.push(misplaced(&path));
            } else if name(&path).ends_with(b".conf")
                && let Some(file) = read(&path, &mut authority.faults)?
            {
                authority.add_configuration(&file);
            }
        }
        Ok(authority)
    }

    /// The directories of `.pkla` files, in order.
    fn stores(&mut self, root: &Root) -> Result<Vec<PathBuf>> {
        let mut stores = BTreeMap::new();
        for tree in TREES {
            for path in root.list(tree)? {
                let is_directory = match root.metadata(&path) {
                    Ok(Some(metadata)) => metadata.is_dir(),
                    // Only a candidate file brings it about, or it is a link to nowhere.
                    Ok(None) => root.list(&path).is_ok_and(|paths| !paths.is_empty()),
                    Err(error) if source::leads_nowhere(&error) => false,
                    Err(error) => return Err(error.into()),
                };
                if is_directory {
                    stores.insert(rank(&path), path);
                } else if is_pkla(&path) {
                    self.faults.push(misplaced(&path));
                }
            }
        }
        Ok(stores.into_values().collect())
    }

    fn check_stray(&mut self, path: &Path) {
        let name = name(path).to_ascii_lowercase();
        let mistakes: [&[u8]; 6] = [
            b".pkla",
            b".pkla.txt",
            b".plka",
            b".pka",
            b".conf",
            b".rules",
        ];
        if !name.starts_with(b".") && mistakes.iter().any(|mistake| name.ends_with(mistake)) {
            let warning = Diagnostic::warning("polkit reads only names that end in .pkla here")
                .help("rename the file, or move it to the directory for its kind");
            self.faults.push(warning.at(Location::file(path)));
        }
    }

    /// Reads a `.pkla` file. Files of one directory share a `store` and are added in a row.
    pub fn add_entries(&mut self, file: &File, store: usize) {
        *self.file_counts.entry(store).or_default() += 1;
        let mut reader = PklaReader::new(file, self.version);
        for entry in reader.entries(store) {
            let position = self.entries.len();
            for pattern in &entry.actions {
                match pattern.contains(['*', '?']) {
                    true => self.with_globs.push(position),
                    false => (self.by_id.entry(pattern.clone()).or_default()).push(position),
                }
            }
            self.entries.push(entry);
        }
        self.faults.extend(reader.into_faults());
    }

    /// Whether the directory numbered `store` has more than one `.pkla` file.
    pub fn has_several_files(&self, store: usize) -> bool {
        self.file_counts.get(&store).is_some_and(|&count| count > 1)
    }

    /// Reads a `.conf` file, which overrides those before it.
    pub fn add_configuration(&mut self, file: &File) {
        let mut reader = PklaReader::new(file, self.version);
        self.administrators = reader.administrators().or(self.administrators.take());
        self.faults.extend(reader.into_faults());
    }

    /// What polkit rejects or passes over.
    pub fn faults(&self) -> &[Diagnostic] {
        &self.faults
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The items of the `AdminIdentities` in force that have the form of an identity.
    pub fn admin_identities(&self) -> Option<(&[String], &Location)> {
        let (identities, location) = self.administrators.as_ref()?;
        Some((identities, location))
    }

    /// What the entries say, if anything.
    pub fn check(
        &self,
        accounts: &Accounts,
        subject: &Subject,
        action: &str,
    ) -> Option<LocalAnswer> {
        self.decide(&self.covering(action), accounts, subject)
    }

    /// The entries for `action`, in order.
    pub fn covering(&self, action: &str) -> Vec<&Entry> {
        let named = self.by_id.get(action).into_iter().flatten();
        let mut positions: Vec<_> = named.chain(&self.with_globs).copied().collect();
        positions.sort();
        positions.dedup();
        let entries = positions.into_iter().filter_map(|at| self.entries.get(at));
        entries.filter(|entry| entry.covers(action)).collect()
    }

    /// What the entries for one action say.
    ///
    /// They are gone through for `default`, for each group from the last to the primary one, and
    /// for the user. Each time, only the last match of each directory counts, even if it has no
    /// result for this kind of login.
    pub fn decide(
        &self,
        covering: &[&Entry],
        accounts: &Accounts,
        subject: &Subject,
    ) -> Option<LocalAnswer> {
        let mut decided = None;
        let mut return_values = BTreeMap::new();
        for pass in Pass::all(subject) {
            for store in covering.chunk_by(|a, b| a.store == b.store) {
                let mut last = None;
                for &entry in store
                    .iter()
                    .filter(|entry| entry.applies(pass, accounts, subject))
                {
                    if !self.version.has_rules() {
                        return_values.extend(entry.return_values.iter().cloned());
                    }
                    last = entry
                        .results
                        .get(subject.field())
                        .map(|result| (result, entry));
                }
                decided = last.or(decided);
            }
        }
        decided.map(|(result, entry)| LocalAnswer {
            result,
            location: entry.location.clone(),
            section: entry.section.clone(),
            return_values: return_values.into_iter().collect(),
        })
    }
}

fn name(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_bytes()
}

/// What polkit sorts directories of `.pkla` files by. The suffix that breaks a tie takes part in
/// every comparison, so `a` comes after `a+b`.
pub fn rank(directory: &Path) -> Vec<u8> {
    let [packages, _] = TREES;
    let is_packaged = directory
        .parent()
        .is_some_and(|tree| tree.ends_with(packages.trim_start_matches('/')));
    [name(directory), if is_packaged { b"-0" } else { b"-1" }].concat()
}

/// polkit sorts `.conf` files by their URIs.
fn as_in_uri(name: &[u8]) -> String {
    let escape =
        |&byte: &u8| match byte.is_ascii_alphanumeric() || b"!$&'()*+,-.:=@_~".contains(&byte) {
            true => char::from(byte).to_string(),
            false => format!("%{byte:02X}"),
        };
    name.iter().map(escape).collect()
}

/// Whether polkit reads a file of this name for entries.
pub fn is_pkla(path: &Path) -> bool {
    name(path).ends_with(b".pkla") && !name(path).starts_with(b".")
}

pub fn misplaced(path: &Path) -> Diagnostic {
    Diagnostic::warning("polkit does not look for .pkla files in this directory")
        .at(Location::file(path))
        .help("move the file to /etc/polkit-1/localauthority/50-local.d")
}
