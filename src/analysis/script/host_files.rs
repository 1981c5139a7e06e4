//! Digests of the files that a rule can read through a helper or a netgroup.
//!
//! They go into the [`Term`] of what the rule finds there, so that two hosts share such an unknown
//! value only if they have the same files.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use crate::analysis::sets::Term;
use crate::authority::local::{CONFIGURATION, TREES};
use crate::limits;
use crate::system::root::Root;

const ACCOUNT_FILES: [&str; 6] = [
    "/etc/passwd",
    "/etc/group",
    "/etc/netgroup",
    "/etc/nsswitch.conf",
    "/usr/lib/passwd",
    "/usr/lib/group",
];

pub struct HostFiles {
    root: Root,
    digests: RefCell<FxHashMap<PathBuf, Term>>,
}

impl HostFiles {
    pub fn new(root: &Root) -> Self {
        Self {
            // A view of its own, so that no command reports a file that only this could not read.
            root: root.clone().readable_part(),
            digests: RefCell::default(),
        }
    }

    /// Stands for all accounts. The running system may have some that are in no file.
    pub fn accounts(&self) -> Term {
        let files = ACCOUNT_FILES.map(|path| self.file(Path::new(path)));
        Term::of((files, self.root.is_live()))
    }

    /// Stands for what a helper may read whose command is made of `texts`: the accounts, each file
    /// that they name by an absolute path, and the local authority's files if they mention it.
    pub fn for_helper<'t>(&self, texts: impl IntoIterator<Item = &'t str>) -> Term {
        let mut paths = BTreeSet::new();
        for text in texts {
            let words = text.split(|c: char| c.is_whitespace() || "'\"`;|&<>()=,".contains(c));
            let named = words.chain([text]).filter(|word| word.starts_with('/'));
            paths.extend(named.map(PathBuf::from));
            if text.contains("pkla-") {
                let directories = TREES.into_iter().chain([CONFIGURATION]);
                let files = directories.flat_map(|it| self.root.files_below(Path::new(it)));
                paths.extend(files.flatten());
            }
        }
        let files = paths.iter().map(|path| (path, self.file(path)));
        Term::of((self.accounts(), Vec::from_iter(files)))
    }

    /// The size stands for the content of a file that is too large or that may not be read.
    fn file(&self, path: &Path) -> Term {
        let digest = || match self.root.read(path, limits::ACCOUNTS_SIZE) {
            Ok(Some(file)) => Term::of(&file.bytes),
            _ => {
                let metadata = self.root.metadata(path).ok().flatten();
                Term::of((
                    "unread",
                    metadata.filter(|it| it.is_file()).map(|it| it.len()),
                ))
            }
        };
        *(self.digests.borrow_mut().entry(path.to_owned())).or_insert_with(digest)
    }
}
