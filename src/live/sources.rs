//! The files that make up the policy: which of them can be read, and where they may change.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::authority::version::Version;
use crate::authority::{expiry, local};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::system::fault::{FileError, FileFault};
use crate::system::root::Root;

pub struct Sources {
    /// The host, with copies in place of its small files, and without those that cannot be read.
    pub root: Root,
    /// A warning for each file that cannot be read.
    pub skipped: Vec<Diagnostic>,
    /// The names of the files that were copied, and that may change without harm from then on.
    pub copied: HashSet<OsString>,
}

/// The files that are being written, and the policy whose copies of them are taken instead.
#[derive(Clone, Copy)]
pub struct Unfinished<'a> {
    /// Without links.
    pub paths: &'a HashSet<PathBuf>,
    pub previous: &'a Root,
}

/// Is called before a directory is read, with the ending of the names that matter in it, and
/// whether those may be files and not just directories on the way.
pub type Visitor<'a> = &'a mut dyn FnMut(&Path, &OsStr, bool);

struct Scanner<'a> {
    host: &'a Root,
    unfinished: Option<Unfinished<'a>>,
    visit: Visitor<'a>,
    found: Sources,
}

impl Sources {
    /// What polkitd would pass over is passed over. Any other failure is an error, since it may be
    /// gone in a moment, and leaving a file out can loosen the policy.
    pub fn scan(
        host: &Root,
        version: Version,
        unfinished: Option<Unfinished>,
        visit: Visitor,
    ) -> Result<Self> {
        let found = Self {
            root: host.clone(),
            skipped: Vec::new(),
            copied: HashSet::new(),
        };
        let mut scanner = Scanner {
            host,
            unfinished,
            visit,
            found,
        };
        for directory in version.action_directories() {
            scanner.files(directory.as_ref(), ".policy", Scanner::try_opening)?;
        }
        for directory in version.rules_directories() {
            scanner.files(directory.as_ref(), ".rules", Scanner::copy)?;
        }
        for tree in local::TREES {
            for store in scanner.list(tree.as_ref(), "")? {
                scanner.visit_ancestors(&store);
                let metadata = scanner.skip_if_unreadable(host.metadata(&store))?;
                if metadata.is_some_and(|metadata| metadata.is_dir()) {
                    scanner.files(&store, ".pkla", Scanner::copy)?;
                }
            }
        }
        scanner.files(local::CONFIGURATION.as_ref(), ".conf", Scanner::copy)?;
        for path in expiry::CONFIGURATION {
            scanner.visit_ancestors(path.as_ref());
            scanner.copy(path.as_ref())?;
        }
        Ok(scanner.found)
    }
}

impl Scanner<'_> {
    fn files(
        &mut self,
        directory: &Path,
        suffix: &str,
        take: fn(&mut Self, &Path) -> Result<()>,
    ) -> Result<()> {
        for path in self.list(directory, suffix)? {
            if path.is_symlink() {
                self.visit_ancestors(&path);
            }
            take(self, &path)?;
        }
        Ok(())
    }

    fn list(&mut self, directory: &Path, suffix: &str) -> Result<Vec<PathBuf>> {
        self.visit_ancestors(directory);
        (self.visit)(directory, suffix.as_ref(), true);
        self.skip_if_unreadable(self.host.list_ending(directory, suffix))
    }

    /// For the `.policy` files, whose copies would take more memory than all the rest.
    fn try_opening(&mut self, path: &Path) -> Result<()> {
        match self.host.read(path, 0) {
            Err(error) if matches!(error.fault, FileFault::TooLarge(_)) => Ok(()),
            opened => self.skip_if_unreadable(opened).map(drop),
        }
    }

    fn copy(&mut self, path: &Path) -> Result<()> {
        if let Some(Unfinished { paths, previous }) = self.unfinished
            && !paths.is_empty()
            && path.canonicalize().is_ok_and(|real| paths.contains(&real))
        {
            let old = match previous.is_overlaid(path) {
                true => previous.read(path, limits::RULES_SIZE)?,
                false => None,
            };
            self.overlay(path, old.as_ref().map(|file| file.bytes.as_slice()));
        } else if let Some(file) =
            self.skip_if_unreadable(self.host.read(path, limits::RULES_SIZE))?
        {
            self.overlay(path, Some(&file.bytes));
            self.found
                .copied
                .extend(path.file_name().map(OsStr::to_owned));
        }
        Ok(())
    }

    fn overlay(&mut self, path: &Path, content: Option<&[u8]>) {
        let root = std::mem::replace(&mut self.found.root, self.host.clone());
        self.found.root = root.with_file(path, content);
    }

    /// Visits each name that leads to `path`, whether it exists or not, and follows links.
    fn visit_ancestors(&mut self, path: &Path) {
        let mut paths = vec![path.to_owned()];
        for _ in 0..limits::LINKS {
            let Some(path) = paths.pop() else { return };
            let steps: Vec<_> = path.ancestors().collect();
            for step in steps.into_iter().rev() {
                if let Some((directory, name)) = step.parent().zip(step.file_name()) {
                    (self.visit)(directory, name, step == path && !step.is_dir());
                    let target = step.read_link().ok().map(|target| directory.join(target));
                    paths.extend(target.filter(|target| target != Path::new("/dev/null")));
                }
            }
        }
    }

    fn skip_if_unreadable<T: Default>(&mut self, outcome: Result<T, FileError>) -> Result<T> {
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let is_permanent = match &error.fault {
            FileFault::Dangling | FileFault::NotAFile(_) => true,
            FileFault::Read(cause) => matches!(
                cause.raw_os_error(),
                Some(libc::EACCES | libc::EPERM | libc::ELOOP | libc::ENOTDIR | libc::ENAMETOOLONG)
            ),
            _ => false,
        };
        if !is_permanent {
            return Err(error.into());
        }
        self.overlay(&error.path, None);
        let is_denied = error.is_permission_denied();
        let mut warning = Diagnostic::from(error);
        warning.message.push_str("; it is skipped");
        self.found.skipped.push(match is_denied {
            true => warning.help("let the user polkitd read it"),
            false => warning,
        });
        Ok(T::default())
    }
}
