//! Digests of the files that a rule can read through a helper or a netgroup.
//!
//! They go into the [`Term`] of what the rule finds there, so that two hosts share such an unknown
//! value only if they have the same files.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::analysis::sets::Term;
use crate::authority::local::{CONFIGURATION, TREES};
use crate::limits;
use crate::system::helper::SEARCH_PATH;
use crate::system::root::Root;

const ACCOUNT_FILES: [&str; 6] = [
    "/etc/passwd",
    "/etc/group",
    "/etc/netgroup",
    "/etc/nsswitch.conf",
    "/usr/lib/passwd",
    "/usr/lib/group",
];

/// A directory with more entries than this counts only by their names.
const MOST_ENTRIES: usize = 200;

/// The digest of a file or directory, and the paths that it leads a helper to.
type Summary = (Term, Rc<[PathBuf]>);

pub struct HostFiles {
    root: Root,
    summaries: RefCell<FxHashMap<PathBuf, Summary>>,
}

impl HostFiles {
    pub fn new(root: &Root) -> Self {
        Self {
            // A view of its own, so that no command reports a file that only this could not read.
            root: root.clone().readable_part(),
            summaries: RefCell::default(),
        }
    }

    /// Stands for all accounts. The running system may have some that are in no file, so it shares
    /// them with no tree, and no preview changes them.
    pub fn accounts(&self) -> Term {
        let files = || ACCOUNT_FILES.map(|path| self.summary(Path::new(path)).0);
        Term::of((!self.root.is_live()).then(files))
    }

    /// Stands for what a helper may read whose command is made of `texts`: the accounts, the local
    /// authority's files if they mention it, and the programs, files and directories that they name,
    /// directly or through a script. The last are not read on the running system, whose accounts
    /// already tell it from every tree.
    pub fn for_helper<'t>(&self, texts: impl IntoIterator<Item = &'t str>) -> Term {
        let (mut open, mut digests) = (Vec::new(), BTreeMap::new());
        for text in texts {
            if !self.root.is_live() {
                open.extend(named_paths(text));
            }
            if text.contains("pkla-") {
                let directories = TREES.into_iter().chain([CONFIGURATION]);
                let files = directories.flat_map(|it| self.root.files_below(Path::new(it)));
                open.extend(files.flatten());
            }
        }
        while let Some(path) = open.pop() {
            digests.entry(path).or_insert_with_key(|path| {
                let (digest, further) = self.summary(path);
                open.extend_from_slice(&further);
                digest
            });
        }
        Term::of((self.accounts(), digests))
    }

    fn summary(&self, path: &Path) -> Summary {
        let mut summaries = self.summaries.borrow_mut();
        let summary = summaries.entry(path.to_owned());
        summary.or_insert_with(|| self.summarize(path)).clone()
    }

    fn summarize(&self, path: &Path) -> Summary {
        let metadata = |path: &Path| self.root.metadata(path).ok().flatten();
        if let Ok(Some(file)) = self.root.read(path, limits::ACCOUNTS_SIZE) {
            let script = (file.bytes.strip_prefix(b"#!")).map(String::from_utf8_lossy);
            let further = script.iter().flat_map(|it| named_paths(it));
            return (Term::of(&file.bytes), further.collect());
        }
        match metadata(path) {
            Some(found) if found.is_dir() => {
                let mut files = self.root.list(path).unwrap_or_default();
                files.retain(|it| metadata(it).is_some_and(|it| it.is_file()));
                let read = files.iter().filter(|_| files.len() <= MOST_ENTRIES);
                (Term::of(&files), read.cloned().collect())
            }
            // The size stands for the content of a file that is too large or may not be read.
            found => (Term::of(("unread", found.map(|it| it.len()))), Rc::new([])),
        }
    }
}

/// The absolute paths among the words of a command or script, and the programs that the others name.
fn named_paths(text: &str) -> Vec<PathBuf> {
    let words = text.split(|c: char| c.is_whitespace() || "'\"`;|&<>()=,$*".contains(c));
    let paths = |word: &str| match word {
        _ if word.starts_with('/') => vec![PathBuf::from(word)],
        _ if word.is_empty() || word.starts_with('.') || word.contains('/') => Vec::new(),
        _ => (SEARCH_PATH.split(':').map(|it| Path::new(it).join(word))).collect(),
    };
    let whole = Some(text).filter(|it| it.starts_with('/'));
    words.chain(whole).flat_map(paths).collect()
}
