//! The files that are handed to a push, and where they go.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::profile::layers::DROP_IN_DIRECTORY;
use crate::profile::layers::EXPECTATIONS_DIRECTORY;
use crate::system::fault::FileFault;
use crate::system::permissions::insecure_path;
use crate::system::root::Root;
use crate::system::trust;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    DropIn,
    Expectation,
}

impl Kind {
    /// The kind of the host's file `path`, if a push can write it.
    pub fn of(path: &Path) -> Option<Self> {
        [Self::DropIn, Self::Expectation].into_iter().find(|kind| {
            kind.destination(path)
                .is_ok_and(|destination| destination.as_os_str() == path.as_os_str())
        })
    }

    /// Where a file with the name of `source` is installed.
    fn destination(self, source: &Path) -> Result<PathBuf, Diagnostic> {
        let (directory, suffix) = match self {
            Self::DropIn => (DROP_IN_DIRECTORY, ".local"),
            Self::Expectation => (EXPECTATIONS_DIRECTORY, ".toml"),
        };
        let name = source.file_name().unwrap_or_default().to_string_lossy();
        let fault = |message: String, help: String| {
            let fault = Diagnostic::error(message).at(Location::file(source));
            Err(fault.help(help))
        };
        if !name.ends_with(suffix) {
            return fault(
                format!("this name does not end in {suffix}, so the host would not read the file"),
                "rename the file, or move it out of the directory".to_owned(),
            );
        }
        if !is_plain_name(&name) {
            return fault("this name cannot be pushed".to_owned(), plain_name_help());
        }
        Ok(Path::new(directory).join(&*name))
    }
}

/// Whether `name` needs no quoting in a record, a log or a shell.
pub(super) fn is_plain_name(name: &str) -> bool {
    name.len() <= limits::PUSHED_NAME_LENGTH
        && name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "._-+@".contains(c))
}

pub(super) fn plain_name_help() -> String {
    format!(
        "use up to {} bytes of letters, digits and . _ - + @, and start with a letter or digit",
        limits::PUSHED_NAME_LENGTH
    )
}

/// All files of one kind that a host is to have from a push.
pub struct FileSet {
    pub kind: Kind,
    /// By their path on the host.
    pub files: BTreeMap<PathBuf, Vec<u8>>,
}

impl FileSet {
    /// Reads a directory named on the command line. Whatever is in it must be of `kind`, as a file
    /// that was passed over would be removed from the host. Only the likes of `.gitkeep` may stay.
    pub fn read(root: &Root, kind: Kind, operand: &Path) -> Result<Self> {
        let unreadable = |error| FileFault::Read(error).at(operand);
        let (tree, directory) = match root.locate(operand) {
            Some(inside) => (root.clone(), inside),
            None => (Root::system()?, operand.canonicalize().map_err(unreadable)?),
        };
        let metadata = match tree.metadata(&directory)? {
            Some(metadata) if metadata.is_dir() => metadata,
            Some(_) => {
                return Err(Diagnostic::error("this is not a directory")
                    .at(Location::file(operand))
                    .help("name the directory that holds all the files that the host is to have")
                    .into());
            }
            None => return Err(unreadable(io::Error::from_raw_os_error(libc::ENOENT)).into()),
        };
        trust::require(
            root,
            insecure_path(&[(operand.to_owned(), metadata)]).as_ref(),
        )?;
        let mut sources = tree.list(&directory)?;
        sources.retain(|source| !is_bystander(source));
        if sources.len() > limits::PUSHED_FILES {
            return Err(too_much(operand, format!("{} files", limits::PUSHED_FILES)));
        }
        let (mut files, mut faults, mut size) = (BTreeMap::new(), Vec::new(), 0);
        for source in sources {
            let shown = operand.join(source.file_name().unwrap_or_default());
            let read = || {
                Ok((
                    kind.destination(&shown)?,
                    read(root, &tree, &source, &shown)?,
                ))
            };
            match read() {
                Ok((destination, content)) => {
                    size += content.len();
                    files.insert(destination, content);
                }
                Err(fault) => faults.push(fault),
            }
            if size > limits::PUSH_SIZE {
                return Err(too_much(
                    operand,
                    format!("{} MiB", limits::PUSH_SIZE >> 20),
                ));
            }
        }
        Error::check(faults)?;
        Ok(Self { kind, files })
    }
}

/// A hidden name that nobody could take for a file to push.
fn is_bystander(source: &Path) -> bool {
    let name = source.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') && !name.ends_with(".local") && !name.ends_with(".toml")
}

/// As for other files on the command line, the directories above are the caller's to vouch for.
fn read(root: &Root, tree: &Root, source: &Path, shown: &Path) -> Result<Vec<u8>, Diagnostic> {
    let file = tree
        .read(source, limits::FILE_SIZE)
        .map_err(|error| error.fault)
        .and_then(|file| file.ok_or(FileFault::Dangling))
        .map_err(|fault| fault.at(shown))?;
    if let Some(metadata) = tree.metadata(source)? {
        trust::require(
            root,
            insecure_path(&[(shown.to_owned(), metadata)]).as_ref(),
        )?;
    }
    Ok(file.bytes)
}

fn too_much(directory: &Path, limit: String) -> Error {
    Diagnostic::error(format!(
        "this directory holds more than the limit of {limit}"
    ))
    .at(Location::file(directory))
    .help("check that it is the right one; if so, merge or shorten the files")
    .into()
}
