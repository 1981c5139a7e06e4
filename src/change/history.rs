//! The record of the last changes to the administrator's files, from which `undo` restores them.
//!
//! Each change is one file, named by its number. It is written under the same journal as the files
//! that it describes, so that a kill leaves no change without its record, and no record without it.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use similar::{ChangeTag, TextDiff};

use super::FileChange;
use crate::encoding;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::system::root::Root;
use crate::system::{journal, log, trust, write};

/// Under /etc, so that a snapshot or a rollback of the files takes their history with it.
pub const DIRECTORY: &str = "/etc/.polkit-default-privs.history";

const HEADER: &[u8] = b"polkit-default-privs history 1\n";

/// One change, as it is stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct ChangeRecord {
    pub made: Invocation,
    pub files: Vec<FileRecord>,
    pub undone: Option<Invocation>,
    /// A digest for each generated file that the undo had to replace, by which a killed undo is known.
    pub replacements: Vec<[u8; 32]>,
}

/// One run of a command.
#[derive(Clone, Serialize, Deserialize)]
pub struct Invocation {
    /// RFC 3339, in UTC.
    pub time: String,
    pub operator: String,
    pub command: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct FileRecord {
    pub entry: journal::Entry,
    /// The first lines that were removed or added, each with `-` or `+` before it.
    pub lines: Vec<String>,
    /// How many more there were.
    pub omitted: usize,
}

impl Invocation {
    pub fn current() -> Self {
        let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
        Self {
            time: humantime::format_rfc3339_seconds(now).to_string(),
            operator: log::operator(),
            command: log::command_line(),
        }
    }
}

impl FileRecord {
    fn new(FileChange { path, content }: &FileChange, previous: Option<&[u8]>) -> Self {
        let text = |content: Option<&[u8]>| encoding::readable(content.unwrap_or_default());
        let (old, new) = (text(previous), text(content.as_deref()));
        let [old, new] = [&old, &new].map(|text| text.lines().collect::<Vec<_>>());
        // Past the time limit the lines are still right, but may be more than the fewest.
        let diff = (TextDiff::configure().timeout(Duration::from_secs(1))).diff_slices(&old, &new);
        let mut changed = diff
            .iter_all_changes()
            .filter(|line| line.tag() != ChangeTag::Equal);
        let lines = changed.by_ref().take(limits::HISTORY_LINES);
        Self {
            entry: journal::Entry::new(path, previous, content.as_deref()),
            lines: lines
                .map(|line| format!("{}{}", line.tag(), line.value()))
                .collect(),
            omitted: changed.count(),
        }
    }
}

impl ChangeRecord {
    /// The record of `edits` that this process makes now.
    pub fn of(edits: &[(FileChange, Option<Vec<u8>>)]) -> Self {
        let files = edits.iter();
        Self {
            made: Invocation::current(),
            files: files
                .map(|(change, old)| FileRecord::new(change, old.as_deref()))
                .collect(),
            undone: None,
            replacements: Vec::new(),
        }
    }

    pub fn read(root: &Root, number: u64) -> Result<Self> {
        let path = path_of(number);
        let file = root.read(&path, limits::JOURNAL_SIZE)?;
        trust::require(
            root,
            file.as_ref().and_then(|file| file.insecure_path.as_ref()),
        )?;
        file.and_then(|file| postcard::from_bytes(file.bytes.strip_prefix(HEADER)?).ok())
            .ok_or_else(|| {
                Diagnostic::error("this record of a change cannot be understood")
                    .at(Location::file(path))
                    .help("remove this file; its change then cannot be undone")
                    .into()
            })
    }

    /// What saves it as the change `number`.
    pub fn save_as(&self, number: u64) -> Result<FileChange> {
        let content = postcard::to_extend(self, HEADER.to_vec())
            .map_err(|error| Diagnostic::error(format!("cannot record the change: {error}")))?;
        Ok(FileChange {
            path: path_of(number),
            content: Some(content),
        })
    }
}

/// The numbers of the last changes, newest first.
pub fn numbers(root: &Root) -> Result<Vec<u64>> {
    let mut numbers = all_numbers(root)?;
    numbers.truncate(limits::HISTORY);
    Ok(numbers)
}

pub fn next_number(root: &Root) -> Result<u64> {
    Ok(numbers(root)?
        .first()
        .map_or(1, |last| last.saturating_add(1)))
}

/// Removes the records that are too old. One that stays is not shown, and goes the next time.
pub fn prune(root: &Root) {
    for number in all_numbers(root)
        .into_iter()
        .flatten()
        .skip(limits::HISTORY)
    {
        let _ = write::remove(root, &path_of(number));
    }
}

fn all_numbers(root: &Root) -> Result<Vec<u64>> {
    let number = |path: PathBuf| {
        let number = path.file_name()?.to_str()?.parse().ok()?;
        (path_of(number) == path).then_some(number)
    };
    let mut numbers: Vec<u64> = root
        .list(DIRECTORY)?
        .into_iter()
        .filter_map(number)
        .collect();
    numbers.sort_unstable_by(|a, b| b.cmp(a));
    Ok(numbers)
}

fn path_of(number: u64) -> PathBuf {
    Path::new(DIRECTORY).join(number.to_string())
}
