//! The comments by which `set` marks the lines that it adds beside the one that was asked for.

use std::fmt;

use super::Statement;
use super::layers::{CONFIGURATION, DROP_IN_DIRECTORY, FLAT_LOCAL, LOCAL, PROFILES_DIRECTORY};
use super::syntax::{Parsed, parse_line};
use crate::text::printable;

pub const KEPT_FROM: &str = "# kept from ";
const OWNER: &str = " for `";
const IMPLYING: &str = "# --with-implying for ";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mark {
    /// A copy of a more specific line in this file, which a new line would have overridden.
    /// Version 0.1.0 copied from profiles too.
    KeptFrom {
        file: String,
        /// The head of that new line, where `unset` could not tell otherwise that the copy goes with it.
        owner: Option<String>,
    },
    /// Restricts an action that implies the action of the line with this head.
    Implying(String),
}

impl Mark {
    /// The mark of `line`, if it has one. A comment that names no file of ours is somebody's prose.
    pub fn of(line: &str, parsed: &Parsed) -> Option<Self> {
        let comment = line.get(parsed.values.end..)?.trim();
        if let Some(head) = comment.strip_prefix(IMPLYING) {
            return Some(Self::Implying(head.to_owned()));
        }
        let rest = comment.strip_prefix(KEPT_FROM)?;
        let owned = rest.strip_suffix('`').and_then(|it| it.split_once(OWNER));
        let (file, owner) =
            owned.map_or((rest, None), |(file, head)| (file, Some(head.to_owned())));
        let is_ours = ["<built-in>/", CONFIGURATION, PROFILES_DIRECTORY]
            .iter()
            .any(|start| file.starts_with(start));
        (is_ours && !parsed.statement.is_unconditional()).then(|| Self::KeptFrom {
            file: file.to_owned(),
            owner,
        })
    }

    /// Whether it says that its line was written for the line `statement`. The head is read again,
    /// as conditions may be given in any order.
    pub fn names(&self, statement: &Statement) -> bool {
        let (Self::Implying(head)
        | Self::KeptFrom {
            owner: Some(head), ..
        }) = self
        else {
            return false;
        };
        matches!(parse_line(&format!("{head} no")), Ok(Some(it)) if it.statement.is_about(statement))
    }

    /// For a copy, the same with another owner.
    pub fn owned_by(self, owner: Option<String>) -> Self {
        match self {
            Self::KeptFrom { file, .. } => Self::KeptFrom { file, owner },
            other => other,
        }
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeptFrom { file, owner } => {
                write!(f, "{KEPT_FROM}{}", printable(file))?;
                owner
                    .iter()
                    .try_for_each(|head| write!(f, "{OWNER}{head}`"))
            }
            Self::Implying(head) => write!(f, "{IMPLYING}{head}"),
        }
    }
}

/// Whether the `file` that a line was kept from is a local file or a drop-in, and so no profile.
pub fn is_local(file: &str) -> bool {
    [FLAT_LOCAL, LOCAL].contains(&file) || std::path::Path::new(file).starts_with(DROP_IN_DIRECTORY)
}
