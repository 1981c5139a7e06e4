//! One step of an explanation.

use serde::Serialize;

use crate::error::Location;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum StepKind {
    Root,
    Default,
    Profile,
    Rule,
    Pkla,
    /// A rule that was asked and gave no answer, or a line whose conditions do not hold.
    Declined,
    NotAsked,
    Implied,
    Helper,
    /// Something other than a helper leaves the answer open.
    Undetermined,
    Log,
}

impl StepKind {
    pub fn label(self) -> &'static str {
        match self {
            Self::Root => "root",
            Self::Default => "upstream default",
            Self::Profile => "profile line",
            Self::Rule => "rule",
            Self::Pkla => ".pkla entry",
            Self::Declined => "declined",
            Self::NotAsked => "not asked",
            Self::Implied => "implied",
            Self::Helper => "helper",
            Self::Undetermined => "undetermined",
            Self::Log => "polkit.log",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Step {
    pub kind: StepKind,
    /// What it gives, or would have given.
    pub result: Option<&'static str>,
    #[serde(flatten)]
    pub location: Option<Location>,
    /// Whether the result comes from here.
    pub decides: bool,
    pub note: String,
}

pub(super) fn step(
    kind: StepKind,
    result: Option<&'static str>,
    location: Option<&Location>,
    decides: bool,
    note: String,
) -> Step {
    Step {
        kind,
        result,
        location: location.cloned(),
        decides,
        note,
    }
}
