//! The files that make up the policy: which of them can be read, and where they may change.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::authority::local;
use crate::authority::version::Version;
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::system::fault::{FileError, FileFault};
use crate::system::root::Root;

/// The places of polkitd.conf(5), the first winning.
pub const CONFIGURATION: [&str; 3] = [
    "/etc/polkit-1/polkitd.conf",
    "/run/polkit-1/polkitd.conf",
    "/usr/share/polkit-1/polkitd.conf",
];

pub struct Sources {
    /// The host, with copies in place of its small files, and without those that cannot be read.
    pub root: Root,
    /// A warning for each file that cannot be read.
    pub skipped: Vec<Diagnostic>,
    /// The names of the files that were copied, and that may change without harm from then on.
    pub copied: HashSet<OsString>,
}

/// Is told of each directory that matters before it is read, and of how the names that matter in
/// it end.
pub type Notice<'a> = &'a mut dyn FnMut(&Path, &OsStr);

struct Survey<'a> {
    host: &'a Root,
    notice: Notice<'a>,
    found: Sources,
}

impl Sources {
    /// What polkitd would pass over is passed over. Any other failure is an error, since it may be
    /// gone in a moment, and leaving a file out can loosen the policy.
    pub fn survey(host: &Root, version: Version, notice: Notice) -> Result<Self> {
        let found = Self {
            root: host.clone(),
            skipped: Vec::new(),
            copied: HashSet::new(),
        };
        let mut survey = Survey {
            host,
            notice,
            found,
        };
        for directory in version.action_directories() {
            survey.files(directory.as_ref(), ".policy", Survey::try_opening)?;
        }
        for directory in version.rules_directories() {
            survey.files(directory.as_ref(), ".rules", Survey::copy)?;
        }
        for tree in local::TREES {
            for store in survey.list(tree.as_ref(), "")? {
                survey.way_to(&store);
                let metadata = survey.unless_unusable(host.metadata(&store))?;
                if metadata.is_some_and(|metadata| metadata.is_dir()) {
                    survey.files(&store, ".pkla", Survey::copy)?;
                }
            }
        }
        survey.files(local::CONFIGURATION.as_ref(), ".conf", Survey::copy)?;
        for path in CONFIGURATION {
            survey.way_to(path.as_ref());
            survey.copy(path.as_ref())?;
        }
        Ok(survey.found)
    }
}

impl Survey<'_> {
    fn files(
        &mut self,
        directory: &Path,
        suffix: &str,
        take: fn(&mut Self, &Path) -> Result<()>,
    ) -> Result<()> {
        for path in self.list(directory, suffix)? {
            if path.is_symlink() {
                self.way_to(&path);
            }
            take(self, &path)?;
        }
        Ok(())
    }

    fn list(&mut self, directory: &Path, suffix: &str) -> Result<Vec<PathBuf>> {
        self.way_to(directory);
        (self.notice)(directory, suffix.as_ref());
        self.unless_unusable(self.host.list_ending(directory, suffix))
    }

    /// For the `.policy` files, whose copies would take more memory than all the rest.
    fn try_opening(&mut self, path: &Path) -> Result<()> {
        match self.host.read(path, 0) {
            Err(error) if matches!(error.fault, FileFault::TooLarge(_)) => Ok(()),
            opened => self.unless_unusable(opened).map(drop),
        }
    }

    fn copy(&mut self, path: &Path) -> Result<()> {
        if let Some(file) = self.unless_unusable(self.host.read(path, limits::RULES_SIZE))? {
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

    /// Gives notice of each name on the way to `path`, whether it exists or not, through links.
    fn way_to(&mut self, path: &Path) {
        let mut ways = vec![path.to_owned()];
        for _ in 0..limits::LINKS {
            let Some(way) = ways.pop() else { return };
            let steps: Vec<_> = way.ancestors().collect();
            for step in steps.into_iter().rev() {
                if let Some((directory, name)) = step.parent().zip(step.file_name()) {
                    (self.notice)(directory, name);
                    let target = step.read_link().ok().map(|target| directory.join(target));
                    ways.extend(target.filter(|target| target != Path::new("/dev/null")));
                }
            }
        }
    }

    fn unless_unusable<T: Default>(&mut self, outcome: Result<T, FileError>) -> Result<T> {
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let is_lasting = match &error.fault {
            FileFault::Dangling | FileFault::NotAFile(_) => true,
            FileFault::Read(cause) => matches!(
                cause.raw_os_error(),
                Some(libc::EACCES | libc::EPERM | libc::ELOOP | libc::ENOTDIR | libc::ENAMETOOLONG)
            ),
            _ => false,
        };
        if !is_lasting {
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
