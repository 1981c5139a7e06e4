//! The files that are at the paths of the generated ones now, and who wrote them.

use std::os::unix::fs::MetadataExt;

use super::{ADMINISTRATORS_PATH, RULES_PATH, Rules, header};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::system::fault::FileFault;
use crate::system::permissions::is_root;
use crate::system::root::Root;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Author {
    /// We did, and it is untouched. Holds its digest.
    Us(String),
    /// We did, and somebody has changed it.
    UsThenEdited,
    /// openSUSE's tool did. It leaves no way to tell an edit.
    OpenSuse,
    Unknown,
}

#[derive(Debug)]
pub struct Installed {
    pub content: Vec<u8>,
    /// Whether it is a regular file of mode 0644 and, as far as we could fix that, root's.
    pub is_proper: bool,
}

impl Installed {
    /// The rules file.
    pub fn read(root: &Root) -> Result<Option<Self>> {
        Self::read_at(root, RULES_PATH)
    }

    /// The file with the admin rule.
    pub fn read_administrators(root: &Root) -> Result<Option<Self>> {
        Self::read_at(root, ADMINISTRATORS_PATH)
    }

    /// `None` if there is no file. A link that leads nowhere is an improper, empty one.
    fn read_at(root: &Root, path: &str) -> Result<Option<Self>> {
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
        let mentions = |phrase: &str| {
            memchr::memmem::find(
                self.content.get(..1024).unwrap_or(&self.content),
                phrase.as_bytes(),
            )
            .is_some()
        };
        match header::intact_digest(&self.content) {
            Some(digest) => Author::Us(digest),
            None if header::is_marked(&self.content) => Author::UsThenEdited,
            None if mentions("DO NOT EDIT")
                // Up to SLE 12 the header is in capitals, and spelt so.
                && (mentions("automatically generated") || mentions("AUTOMATICALY GENERATED"))
                && (mentions("polkit-default-privs") || mentions("polkit_default_privs")) =>
            {
                Author::OpenSuse
            }
            None => Author::Unknown,
        }
    }
}

/// One of the two generated files, as it is and as it is to be.
#[derive(Clone, Copy)]
pub struct GeneratedFile<'a> {
    pub path: &'static str,
    pub installed: Option<&'a Installed>,
    pub wanted: Option<&'a [u8]>,
}

impl<'a> GeneratedFile<'a> {
    /// The file with the admin rule, and then the rules file: the order in which they are replaced.
    pub fn both(
        wanted: Option<&'a Rules>,
        administrators: Option<&'a Installed>,
        rules: Option<&'a Installed>,
    ) -> [Self; 2] {
        [
            Self {
                path: ADMINISTRATORS_PATH,
                installed: administrators,
                wanted: wanted.and_then(|it| it.administrators.as_deref().map(str::as_bytes)),
            },
            Self {
                path: RULES_PATH,
                installed: rules,
                wanted: wanted.map(|it| it.text.as_bytes()),
            },
        ]
    }

    pub fn content(&self) -> Option<&'a [u8]> {
        self.installed.map(|installed| installed.content.as_slice())
    }

    /// Whether it has to be written or removed.
    pub fn differs(&self) -> bool {
        self.content() != self.wanted || self.installed.is_some_and(|it| !it.is_proper)
    }
}
