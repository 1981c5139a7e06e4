//! Errors in reading and writing files, and their messages.

use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Diagnostic, Error, ErrorKind, Location};

/// Why a file could not be read or written.
#[derive(Debug)]
pub(crate) struct FileError {
    pub path: PathBuf,
    pub fault: FileFault,
}

#[derive(Debug)]
pub(crate) enum FileFault {
    Read(io::Error),
    Write(io::Error),
    Dangling,
    /// Holds what it is instead: "a directory", "a FIFO".
    NotAFile(&'static str),
    /// Holds the limit in bytes.
    TooLarge(usize),
}

impl FileError {
    pub fn is_permission_denied(&self) -> bool {
        match &self.fault {
            FileFault::Read(error) | FileFault::Write(error) => {
                error.kind() == io::ErrorKind::PermissionDenied
            }
            _ => false,
        }
    }
}

impl FileFault {
    pub fn at(self, path: &Path) -> FileError {
        FileError {
            path: path.to_owned(),
            fault: self,
        }
    }
}

impl From<io::Error> for FileFault {
    fn from(error: io::Error) -> Self {
        Self::Read(error)
    }
}

/// The text of an operating system error, without its "(os error N)".
pub(crate) fn describe(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(number) => nix::errno::Errno::from_raw(number).desc().to_owned(),
        None => error.to_string(),
    }
}

impl From<FileError> for Diagnostic {
    fn from(FileError { path, fault }: FileError) -> Self {
        use io::ErrorKind::{
            NotFound, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull,
        };
        let kind = match &fault {
            FileFault::Read(error) | FileFault::Write(error) => match error.kind() {
                PermissionDenied => ErrorKind::PermissionDenied,
                _ => ErrorKind::Io,
            },
            _ => ErrorKind::InvalidFile,
        };
        let (message, help) = match fault {
            FileFault::Read(error) => (
                format!("cannot read this: {}", describe(&error)),
                match error.kind() {
                    PermissionDenied => "run as root",
                    NotFound => "check the name",
                    _ => "check each directory and link on the way to it",
                },
            ),
            FileFault::Write(error) => (
                format!("cannot write here: {}", describe(&error)),
                match error.kind() {
                    PermissionDenied => "run as root, or use --dry-run to see what would change",
                    ReadOnlyFilesystem => {
                        "mount the file system read-write, or use --dry-run to see what \
                         would change"
                    }
                    StorageFull | QuotaExceeded => "free some space and run the command again",
                    _ => {
                        "check the file system and each directory on the way, and run the \
                         command again"
                    }
                },
            ),
            FileFault::Dangling => (
                "this link leads nowhere".to_owned(),
                "restore its target, or remove the link",
            ),
            FileFault::NotAFile(kind) => (
                format!("this is {kind}, not a regular file"),
                "remove it, or put a regular file in its place",
            ),
            FileFault::TooLarge(limit) => (
                format!("this file is larger than the limit of {} MiB", limit >> 20),
                "check that it is the right file; if so, make it smaller",
            ),
        };
        Diagnostic::error(message)
            .at(Location::file(path))
            .help(help)
            .of_kind(kind)
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Diagnostic::from(error).into()
    }
}
