//! Whether the installed files are those that the profiles give.

use serde::Serialize;

use super::installed::{Author, GeneratedFile, Installed};
use super::{header, render_policy};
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
        let (installed, administrators) = (
            Installed::read(root)?,
            Installed::read_administrators(root)?,
        );
        let [second, first] =
            GeneratedFile::both(Some(&rules), administrators.as_ref(), installed.as_ref());
        let [author, second_author] =
            [first, second].map(|file| file.installed.map(Installed::author));
        let is_second_edited = second
            .installed
            .zip(second_author.as_ref())
            .is_some_and(|(file, author)| !file.is_proper || !matches!(author, Author::Us(_)));
        let (state, reason) = match first.installed.zip(author.as_ref()) {
            None => (
                State::Missing,
                "it is not installed, so no profile is in force",
            ),
            Some((_, Author::Us(_))) if journal::is_present(root) => (
                State::Stale,
                "a change is under way or was interrupted; the next apply or push undoes its part",
            ),
            Some(_) if is_second_edited => (
                State::Edited,
                "the file beside it that names the administrators is not as it was generated",
            ),
            Some(_) if !first.differs() && second.differs() => (
                State::Stale,
                "the administrators that are installed beside it are not those of the profiles",
            ),
            Some(_) if !first.differs() => (State::Current, "it is what the profiles give"),
            Some((installed, Author::Us(_))) if !installed.is_proper => (
                State::Edited,
                "it is no longer a plain file of root's with mode 0644",
            ),
            Some((_, Author::Us(_))) => (
                State::Stale,
                "the inputs have changed since it was generated",
            ),
            Some((_, Author::OpenSuse)) => (State::Stale, "openSUSE's tool generated it"),
            Some((_, Author::UsThenEdited)) => (
                State::Edited,
                "somebody has edited it since it was generated",
            ),
            Some((_, Author::Unknown)) => {
                (State::Edited, "polkit-default-privs did not generate it")
            }
        };
        let installed_digest = match (author, second_author) {
            (Some(Author::Us(digest)), None) => Some(digest),
            (Some(Author::Us(digest)), Some(Author::Us(second))) => {
                Some(header::policy_digest(digest, Some(&second)))
            }
            _ => None,
        };
        Ok(Self {
            state,
            reason,
            digest: rules.digest,
            installed_digest,
        })
    }
}
