//! The files named on the command line, in the order in which polkit would read them.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::authority::local::{self, LocalAuthority};
use crate::authority::source::{self, Rights};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::system::root::{File, Root};

/// Enough levels to get from `/etc/polkit-1` to its `.pkla` files.
const MOST_DEPTH: usize = 3;

/// Reads `paths`, which are files or directories. A file counts as `.pkla` unless it ends in `.conf`.
pub fn read(
    root: &Root,
    version: Version,
    paths: &[PathBuf],
    faults: &mut Vec<Diagnostic>,
) -> Result<LocalAuthority> {
    let mut found = FoundSources {
        files: BTreeMap::new(),
        faults,
    };
    for path in paths {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        match root.locate(path) {
            Some(inside) if is_directory(root, &inside)? => {
                found.search(root, &inside, MOST_DEPTH)?
            }
            None if path.is_dir() => found.search(&Root::system()?, &absolute, MOST_DEPTH)?,
            inside => found.add(
                &inside.unwrap_or(absolute),
                root.read_operand(path, limits::FILE_SIZE)?,
            ),
        }
    }
    let mut authority = LocalAuthority::new(version);
    let files: Vec<_> = found.files.into_iter().collect();
    let stores =
        files.chunk_by(|((.., a), _), ((.., b), _)| Path::new(a).parent() == Path::new(b).parent());
    for (store, files) in stores.enumerate() {
        for ((.., path), file) in files {
            match Path::new(path)
                .extension()
                .is_some_and(|extension| extension == "conf")
            {
                true => authority.add_configuration(file),
                false => authority.add_entries(file, store),
            }
        }
    }
    Ok(authority)
}

struct FoundSources<'a> {
    /// By the rank of the directory, then by path.
    files: BTreeMap<(Vec<u8>, OsString), File>,
    faults: &'a mut Vec<Diagnostic>,
}

impl FoundSources<'_> {
    fn add(&mut self, path: &Path, file: File) {
        let rank = local::rank(path.parent().unwrap_or(path));
        self.files.insert((rank, path.into()), file);
    }

    fn search(&mut self, root: &Root, directory: &Path, depth: usize) -> Result<()> {
        let is_configuration = directory.file_name() == Path::new(local::CONFIGURATION).file_name();
        for path in root.list(directory)? {
            let is_wanted = match local::is_pkla(&path) {
                true if is_configuration || is_misplaced(&path) => {
                    self.faults.push(local::misplaced(&path));
                    false
                }
                true => true,
                false => is_configuration && path.extension() == Some(OsStr::new("conf")),
            };
            if is_wanted {
                if let Some(file) =
                    source::read(root, &path, limits::FILE_SIZE, Rights::Root, self.faults)?
                {
                    self.add(&path, file);
                }
            } else if is_directory(root, &path)? {
                match depth {
                    0 | 1 => self.faults.push(too_deep(&path)),
                    _ => self.search(root, &path, depth - 1)?,
                }
            }
        }
        Ok(())
    }
}

fn is_directory(root: &Root, path: &Path) -> Result<bool> {
    Ok(root
        .metadata(path)?
        .is_some_and(|metadata| metadata.is_dir()))
}

/// Whether a file is in one of polkit's trees, but not at the one level where polkit looks.
fn is_misplaced(path: &Path) -> bool {
    let level = path
        .ancestors()
        .position(|above| above.ends_with("localauthority"));
    level.is_some_and(|level| level != 2)
}

fn too_deep(path: &Path) -> Diagnostic {
    Diagnostic::warning("this directory is too deep, and was not searched")
        .at(Location::file(path))
        .help("name it by itself, if it holds .pkla files")
}
