//! Why a decision is undetermined.

use std::fmt;

use crate::error::{Diagnostic, Location};

/// Stands in a helper's command for the pid of a subject that has no process.
pub(super) const UNKNOWN_PID: &str = "<pid>";

/// Something unknown on which a decision depends.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Uncertainty {
    pub location: Option<Location>,
    pub kind: UncertaintyKind,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum UncertaintyKind {
    /// A call of `polkit.spawn` was not carried out. Holds the command.
    Helper(String),
    /// polkitd has SpiderMonkey, which may run this code otherwise than Duktape. Holds the reason.
    SpiderMonkey(String),
    /// polkit 0.105 may read this `.pkla` entry before or after the one at the location.
    InodeOrder(Location),
}

impl Uncertainty {
    /// The command, if a helper is what is unknown.
    pub fn helper(&self) -> Option<&str> {
        match &self.kind {
            UncertaintyKind::Helper(command) => Some(command),
            _ => None,
        }
    }

    /// What is unknown, for a reader who is shown the location beside it.
    pub fn reason(&self) -> String {
        match &self.kind {
            UncertaintyKind::Helper(command) => {
                format!("the helper `{command}`, which was not run")
            }
            UncertaintyKind::SpiderMonkey(reason) => {
                format!("how polkitd's SpiderMonkey runs this code: {reason}")
            }
            UncertaintyKind::InodeOrder(other) => format!(
                "whether this entry or {other} is read last; polkit 0.105 reads the files of a \
                 directory in inode order, not by name"
            ),
        }
    }

    /// How to get a definite answer.
    pub fn help(&self) -> &'static str {
        match &self.kind {
            UncertaintyKind::Helper(command) if command.contains(UNKNOWN_PID) => {
                "it needs a real process: name one with `explain --pid`, and add --allow-spawn"
            }
            UncertaintyKind::Helper(_) => "--allow-spawn runs it, without root's rights",
            UncertaintyKind::SpiderMonkey(_) => {
                "keep to ECMAScript 5, which SpiderMonkey and Duktape run alike"
            }
            UncertaintyKind::InodeOrder(_) => {
                "move the entry that should win to a later directory, or keep one file in this one"
            }
        }
    }

    pub fn warning(&self) -> Diagnostic {
        Diagnostic {
            location: self.location.clone(),
            ..Diagnostic::warning(format!("the answer depends on {}", self.reason()))
                .help(self.help())
        }
    }
}

/// What is unknown and where, to follow "depends on".
impl fmt::Display for Uncertainty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.kind, &self.location) {
            (UncertaintyKind::Helper(command), None) => write!(f, "`{command}`"),
            (UncertaintyKind::Helper(command), Some(location)) => {
                write!(f, "`{command}`, which {location} spawns")
            }
            (UncertaintyKind::SpiderMonkey(reason), Some(location)) => {
                write!(f, "how polkitd's SpiderMonkey runs {location} ({reason})")
            }
            (UncertaintyKind::InodeOrder(other), Some(location)) => {
                write!(
                    f,
                    "the inode order of the files around {location} and {other}"
                )
            }
            (_, None) => f.write_str(&self.reason()),
        }
    }
}
