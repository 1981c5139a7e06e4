//! The host's record of which push wrote which file. A push removes nothing that is not in it.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::file_set::{Kind, is_plain_name, plain_name_help};
use crate::change::FileChange;
use crate::encoding;
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::system::root::Root;
use crate::system::trust;

/// Hidden, so that it is not taken for a profile.
const PATH: &str = "/etc/polkit-default-privs/.pushed";

const HEADER: &str = "# Written by `polkit-privs push`: OWNER FILE. An owner's push may replace \
     or remove its files.\n";

/// The name under which somebody pushes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner(String);

impl FromStr for Owner {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match is_plain_name(name) {
            true => Ok(Self(name.to_owned())),
            false => Err(plain_name_help()),
        }
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Default)]
pub(super) struct Ownership(BTreeMap<PathBuf, Owner>);

impl Ownership {
    pub fn read(root: &Root) -> Result<Self> {
        let mut record = Self::default();
        let Some(file) = root.read(PATH, limits::FILE_SIZE)? else {
            return Ok(record);
        };
        trust::require(root, file.insecure_path.as_ref())?;
        let text = encoding::decode(&file.bytes, &file.location)?;
        for (index, line) in text.lines().enumerate() {
            let words: Vec<_> = line.split_whitespace().collect();
            let entry = match words[..] {
                [] => continue,
                [first, ..] if first.starts_with('#') => continue,
                [owner, path] => owner.parse().ok().zip(Some(Path::new(path))),
                _ => None,
            };
            let Some((owner, path)) = entry.filter(|(_, path)| Kind::of(path).is_some()) else {
                return Err(Diagnostic::error("no push wrote this line")
                    .at(file.location.at(index + 1))
                    .quoting(line, 0..line.len())
                    .help("remove the line; --adopt takes over a file that is not recorded")
                    .into());
            };
            record.assign(path, &owner);
        }
        Ok(record)
    }

    pub fn owner_of(&self, path: &Path) -> Option<&Owner> {
        self.0.get(path)
    }

    pub fn files_of(&self, owner: &Owner) -> impl Iterator<Item = &PathBuf> {
        let entries = self.0.iter();
        entries.filter_map(move |(path, known)| (known == owner).then_some(path))
    }

    pub fn assign(&mut self, path: &Path, owner: &Owner) {
        self.0.insert(path.to_owned(), owner.clone());
    }

    pub fn forget(&mut self, path: &Path) {
        self.0.remove(path);
    }

    /// What saves the record. An empty one leaves no file.
    pub fn change(&self) -> FileChange {
        let lines: String = self
            .0
            .iter()
            .map(|(path, owner)| format!("{owner} {}\n", path.display()))
            .collect();
        FileChange {
            path: PATH.into(),
            content: (!lines.is_empty()).then(|| [HEADER, &lines].concat().into_bytes()),
        }
    }
}
