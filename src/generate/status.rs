//! Whether the installed files are those that the profiles give.

use serde::Serialize;

use super::installed::{Author, GeneratedFile, Installed, InstalledFiles};
use super::{ADMINISTRATORS_PATH, MANDATORY_PATH, RETAINED_PATH, RULES_PATH, render_policy};
use crate::authority::version::Version;
use crate::error::Result;
use crate::profile::Policy;
use crate::system::journal;
use crate::system::root::Root;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Current,
    /// The inputs have changed since it was generated.
    Stale,
    /// Somebody has changed the file itself.
    Edited,
    Missing,
    /// The host's polkit reads no rules files, whatever is installed.
    Ineffective,
}

impl State {
    pub const ALL: [Self; 5] = [
        Self::Current,
        Self::Stale,
        Self::Edited,
        Self::Missing,
        Self::Ineffective,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Current => "current",
            Self::Stale => "stale",
            Self::Edited => "edited",
            Self::Missing => "missing",
            Self::Ineffective => "ineffective",
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Status {
    pub state: State,
    /// The state in a sentence about the installed file.
    pub reason: &'static str,
    /// Of the rules that the profiles give.
    pub digest: String,
    /// Of the installed files, if they are ours and untouched.
    pub installed_digest: Option<String>,
}

impl Status {
    /// The status on a host that has this `version` of polkit.
    pub fn under(self, version: Version) -> Self {
        match version.has_rules() {
            true => self,
            false => Self {
                state: State::Ineffective,
                reason: "polkit 0.105 reads no rules files, so no profile has any effect",
                ..self
            },
        }
    }

    pub fn of(root: &Root, policy: &Policy) -> Result<Self> {
        let rules = render_policy(policy)?;
        let installed = InstalledFiles::read(root)?;
        let is_current = installed.are_current(policy, &rules);
        let mut others = Vec::from(installed.beside(Some(&rules)));
        others.retain(|file| file.path != RULES_PATH && file.differs());
        let is_edited = |file: &&GeneratedFile| {
            (file.installed)
                .is_some_and(|it| !it.is_proper || !matches!(it.author(), Author::Us(_)))
        };
        let main = installed.get(RULES_PATH);
        let is_as_wanted = |file: &Installed| file.content == rules.text.as_bytes();
        let found = main.map(|file| (file, file.author()));
        let (state, reason) = match (found, others.iter().find(is_edited)) {
            (None, _) => (
                State::Missing,
                "it is not installed, so no profile is in force",
            ),
            (Some((_, author)), _)
                if (is_current || matches!(author, Author::Us(_))) && journal::is_present(root) =>
            {
                (
                    State::Stale,
                    "a change is under way or was interrupted; the next apply or push undoes its part",
                )
            }
            (Some((_, Author::OpenSuse)), _) if is_current => (
                State::Current,
                "openSUSE's script generated it, and with the retained lines before it, it is \
                 what the profiles give",
            ),
            _ if is_current => (State::Current, "it is what the profiles give"),
            (_, Some(file)) => (State::Edited, reason_if_edited(file.path)),
            (Some((file, Author::Us(_))), _) if !file.is_proper => (
                State::Edited,
                "it is no longer a plain file of root's with mode 0644",
            ),
            (Some((file, _)), _) if is_as_wanted(file) => (
                State::Stale,
                "a generated file beside it is missing, out of date or left over",
            ),
            (Some((_, Author::Us(_))), _) => (
                State::Stale,
                "the inputs have changed since it was generated",
            ),
            (Some((_, Author::OpenSuse)), _) if installed.get(RETAINED_PATH).is_some() => (
                State::Stale,
                "openSUSE's script generated it, and with the retained lines before it, it is \
                 not what the profiles give",
            ),
            (Some((_, Author::OpenSuse)), _) => (State::Stale, "openSUSE's tool generated it"),
            (Some((_, Author::UsThenEdited)), _) => (
                State::Edited,
                "somebody has edited it since it was generated",
            ),
            (Some((_, Author::Unknown)), _) => {
                (State::Edited, "polkit-default-privs did not generate it")
            }
        };
        Ok(Self {
            state,
            reason,
            installed_digest: match is_current {
                true => Some(rules.digest.clone()),
                false => installed.digest(),
            },
            digest: rules.digest,
        })
    }
}

fn reason_if_edited(path: &str) -> &'static str {
    match path {
        ADMINISTRATORS_PATH => {
            "the file beside it that names the administrators is not as it was generated"
        }
        MANDATORY_PATH => {
            "the file beside it that asks the mandatory lines is not as it was generated"
        }
        _ => "a file beside it that retains our lines is not as it was generated",
    }
}
