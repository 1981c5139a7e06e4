//! Finding expectation files.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Expectation, format};
use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::profile::layers::EXPECTATIONS_DIRECTORY as DIRECTORY;
use crate::system::fault::{FileError, FileFault};
use crate::system::permissions::{InsecurePath, insecure_path, is_root};
use crate::system::root::{File, Root};
use crate::system::trust;

/// The expectations of some files.
#[derive(Debug, Default)]
pub struct Suite {
    pub expectations: Vec<Expectation>,
    pub warnings: Vec<Diagnostic>,
    /// The files and directories that others than root can write.
    pub insecure_paths: Vec<InsecurePath>,
}

impl Suite {
    /// Those of [`DIRECTORY`].
    pub fn installed(root: &Root) -> Result<Self> {
        let mut suite = Self::default();
        if !root.exists(DIRECTORY)? {
            return Ok(suite);
        }
        suite
            .insecure_paths
            .extend(insecure_path(&root.trail(DIRECTORY)?));
        let listed = root.list(DIRECTORY)?;
        let is_visible = |path: &&PathBuf| {
            let name = path.file_name().unwrap_or_default();
            !name.as_bytes().starts_with(b".")
        };
        for path in listed.iter().filter(is_visible) {
            if (root.list_ending(path, ".toml")).is_ok_and(|below| !below.is_empty()) {
                let warning = Diagnostic::warning("expectations in a subdirectory are not read")
                    .help(format!("move them to {DIRECTORY}"));
                suite.warnings.push(warning.at(Location::file(path)));
            }
        }
        let paths = suite.choose(listed);
        let read = |path| root.read(path, limits::FILE_SIZE).transpose();
        suite.read(paths.iter().filter_map(read))
    }

    /// The same for a change by root, which must not rest on a file that others can write.
    pub fn trusted(root: &Root) -> Result<Self> {
        let mut suite = Self::installed(root)?;
        let insecure = suite.insecure_paths.iter().filter(|_| is_root());
        (suite.warnings).extend(insecure.filter_map(|it| trust::confirmed(root, it)));
        suite.warnings = Error::check(suite.warnings)?;
        Ok(suite)
    }

    /// Those of the files and directories named on the command line.
    pub fn named(root: &Root, operands: &[PathBuf]) -> Result<Self> {
        let (mut suite, mut paths) = (Self::default(), Vec::new());
        for operand in operands {
            match list_operand(root, operand)? {
                Some(listed) => paths.extend(suite.choose(listed)),
                None => paths.push(operand.clone()),
            }
        }
        let read = |path: &PathBuf| root.read_operand(path, limits::FILE_SIZE);
        suite.read(paths.iter().map(read))
    }

    /// Those of a directory's files that `*.toml` matches in a shell. Warns of near misses.
    fn choose(&mut self, mut paths: Vec<PathBuf>) -> Vec<PathBuf> {
        const NEAR_ENDINGS: [&[u8]; 5] = [b".toml", b".toml.txt", b".tml", b".tmol", b".conf"];
        paths.retain(|path| {
            let name = path.file_name().unwrap_or_default().as_bytes();
            if name.starts_with(b".") || name.ends_with(b".toml") {
                return !name.starts_with(b".");
            }
            let lower = name.to_ascii_lowercase();
            if NEAR_ENDINGS.iter().any(|it| lower.ends_with(it)) {
                let warning = Diagnostic::warning("only names that end in .toml are read here")
                    .help("rename the file if it holds expectations");
                self.warnings.push(warning.at(Location::file(path)));
            }
            false
        });
        paths
    }

    fn read(mut self, files: impl Iterator<Item = Result<File, FileError>>) -> Result<Self> {
        let mut diagnostics = Vec::new();
        for file in files {
            let parsed = file.map_err(Error::from).and_then(|file| {
                self.insecure_paths.extend(file.insecure_path.clone());
                format::parse(&file)
            });
            match parsed {
                Ok(expectations) if self.expectations.is_empty() => {
                    self.expectations = expectations
                }
                Ok(expectations) => self.expectations.extend(expectations),
                Err(error) => diagnostics.extend(error.diagnostics),
            }
        }
        self.insecure_paths.dedup();
        Error::check(diagnostics).map(|_| self)
    }
}

/// The sorted paths in `operand`, if that is a directory.
fn list_operand(root: &Root, operand: &Path) -> Result<Option<Vec<PathBuf>>, FileError> {
    if let Some(inside) = root.locate(operand)
        && let Some(metadata) = root.metadata(&inside)?
    {
        return metadata.is_dir().then(|| root.list(inside)).transpose();
    }
    if !operand.is_dir() {
        return Ok(None);
    }
    let entries = std::fs::read_dir(operand);
    let paths = entries.and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = paths.map_err(|error| FileFault::from(error).at(operand))?;
    paths.sort();
    Ok(Some(paths))
}
