//! The files that are at the paths of the generated ones now.

use std::os::unix::fs::MetadataExt;

pub use super::author::{Author, author_of};
use super::read::{read_administrators, read_back};
use super::retained::is_their_current_file;
use super::rules::list_in_format_2;
use super::sections::Sections;
use super::{ADMINISTRATORS_PATH, MANDATORY_PATH, PATHS, RETAINED_PATH, RULES_PATH, Rules, header};
use crate::authority::rules::Script;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::profile::{Administrators, Overrides, Policy};
use crate::system::fault::FileFault;
use crate::system::permissions::is_root;
use crate::system::root::Root;

#[derive(Debug)]
pub struct Installed {
    pub content: Vec<u8>,
    /// Whether it is a regular file of mode 0644 and, as far as we could fix that, root's.
    pub is_proper: bool,
}

impl Installed {
    /// `None` if there is no file. A link that leads nowhere is an improper, empty one.
    fn read(root: &Root, path: &str) -> Result<Option<Self>> {
        let content = match root.read(path, limits::RULES_SIZE) {
            Ok(None) => return Ok(None),
            Ok(Some(file)) => file.bytes,
            Err(error) if matches!(error.fault, FileFault::Dangling) => Vec::new(),
            Err(error) if error.is_permission_denied() => {
                return Err(Diagnostic::from(error)
                    .help("run as root, or use --dry-run to check the profiles")
                    .into());
            }
            Err(error) => return Err(error.into()),
        };
        let is_proper = root.link_metadata(path)?.is_some_and(|file| {
            file.is_file() && file.mode() & 0o7777 == 0o644 && (file.uid() == 0 || !is_root())
        });
        Ok(Some(Self { content, is_proper }))
    }

    pub fn author(&self) -> Author {
        author_of(&self.content)
    }
}

/// What is at each of [`PATHS`].
#[derive(Debug)]
pub struct InstalledFiles(Vec<(&'static str, Installed)>);

impl InstalledFiles {
    pub fn read(root: &Root) -> Result<Self> {
        let mut files = Vec::new();
        // The rules file comes first, so that an error about the directory names that one.
        let others = PATHS.into_iter().filter(|&path| path != RULES_PATH);
        for path in std::iter::once(RULES_PATH).chain(others) {
            files.extend(Installed::read(root, path)?.map(|file| (path, file)));
        }
        Ok(Self(files))
    }

    pub fn get(&self, path: &str) -> Option<&Installed> {
        let found = self.0.iter().find(|(its, _)| *its == path);
        found.map(|(_, file)| file)
    }

    /// Each path, with what is there and what is `wanted` there.
    pub fn beside<'a>(&'a self, wanted: Option<&'a Rules>) -> [GeneratedFile<'a>; PATHS.len()] {
        PATHS.map(|path| GeneratedFile {
            path,
            installed: self.get(path),
            wanted: wanted.and_then(|it| it.content(path)).map(str::as_bytes),
        })
    }

    /// Whether they put `policy` in force, of which `rules` are the files. Two other sets of files
    /// than those do too: the two that release 0.2.0 wrote for an `administrators` line, and ours
    /// with the rules file of openSUSE's script.
    pub fn are_current(&self, policy: &Policy, rules: &Rules) -> bool {
        let files = self.beside(Some(rules));
        let differing = files.iter().filter(|file| file.differs());
        let paths = Vec::from_iter(differing.map(|file| file.path));
        let are_proper = self.0.iter().all(|(_, file)| file.is_proper);
        are_proper
            && match (paths.as_slice(), &policy.opensuse) {
                ([], _) => true,
                ([RULES_PATH], Some(reading)) => (self.get(RULES_PATH))
                    .is_some_and(|file| is_their_current_file(&file.content, policy, reading)),
                ([ADMINISTRATORS_PATH, RULES_PATH], None) => {
                    self.format_2_administrators().is_some()
                        && !policy.overrides.has_mandatory()
                        && self.digest().as_ref() == Some(&rules.digest)
                }
                _ => false,
            }
    }

    /// The digest of the policy that they were made from, if they are all ours and untouched.
    pub fn digest(&self) -> Option<String> {
        let digest = |file: &Installed| header::intact_digest(&file.content);
        let digests = Vec::from_iter(self.0.iter().map(|(_, file)| digest(file)));
        let own = digests
            .into_iter()
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .next()?;
        let text = str::from_utf8(&self.get(RULES_PATH)?.content).ok()?;
        match Sections::split(text).filter(|it| it.has_definitions) {
            Some(sections) => sections.policy.map(str::to_owned),
            None if self.format_2_administrators().is_some() => Some(header::joint_digest(
                &own,
                &digest(self.get(ADMINISTRATORS_PATH)?)?,
            )),
            None => Some(own),
        }
    }

    /// The lines and the administrators that are in force, if the rules file is ours and untouched.
    pub fn lines(&self) -> Option<(Overrides, Option<Administrators>)> {
        let file = self.get(RULES_PATH)?;
        let mut lines = read_back(&Script::new(
            Location::file(RULES_PATH),
            file.content.clone(),
        ))?;
        if self.get(MANDATORY_PATH).is_none() {
            lines = lines.without_mandatory();
        }
        // What an edited file does is not known, and so could not be kept.
        self.digest()?;
        let line = |identities| Administrators {
            identities,
            location: Location::file(ADMINISTRATORS_PATH),
        };
        let administrators = self.administrators().and_then(read_administrators);
        Some((lines, administrators.map(line)))
    }

    /// The array in the administrators' file, if that is of format 2 and so holds one.
    pub(super) fn format_2_administrators(&self) -> Option<&str> {
        list_in_format_2(&self.get(ADMINISTRATORS_PATH)?.content)
    }

    /// The array that our admin rule returns, if that is known.
    fn administrators(&self) -> Option<&str> {
        self.get(ADMINISTRATORS_PATH)?;
        let sections = |path| Sections::of_intact(&self.get(path)?.content);
        let defining = sections(RULES_PATH).filter(|it| it.has_definitions);
        (self.format_2_administrators())
            .or_else(|| defining.or_else(|| sections(RETAINED_PATH))?.administrators)
    }
}

/// One of the generated files, as it is and as it is to be.
#[derive(Clone, Copy)]
pub struct GeneratedFile<'a> {
    pub path: &'static str,
    pub installed: Option<&'a Installed>,
    pub wanted: Option<&'a [u8]>,
}

impl<'a> GeneratedFile<'a> {
    pub fn content(&self) -> Option<&'a [u8]> {
        self.installed.map(|installed| installed.content.as_slice())
    }

    /// Whether it has to be written or removed.
    pub fn differs(&self) -> bool {
        self.content() != self.wanted || self.installed.is_some_and(|it| !it.is_proper)
    }
}
