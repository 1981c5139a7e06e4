//! The inputs of a policy, and the tests that tell requests apart by one of them.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::Language;
use crate::authority::uncertainty::{Uncertainty, UncertaintyKind};
use crate::error::Location;

/// Something about a request on which a decision can depend.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// The name of one of the user's groups, while a rule loops over them.
    EachGroup,
    /// The action's id, until a rule is narrowed to one action.
    Action,
    Local,
    Active,
    /// Whether the process is in a session of its own. polkitd takes `Local` and `Active` from
    /// the user's display if it is not, so this varies independently of them.
    HasSession,
    User,
    Uid,
    /// Of a local process that has a session.
    Seat,
    /// Of any process that has a session.
    SessionId,
    SystemUnit,
    NoNewPrivileges,
    Detail(Rc<str>),
    /// The names of all groups of the user. A pattern holds if it matches any of them.
    Groups,
    Group(Rc<str>),
    Netgroup(Rc<str>),
    /// Whether the first comes before the second in the user's list of groups.
    Precedes(Rc<[Groups; 2]>),
    Relation(Rc<Relation>),
    /// A value that the analysis does not model. Equal terms have equal values.
    Unknown(Term),
}

impl Input {
    pub fn detail(key: &str) -> Self {
        Self::Detail(key.into())
    }

    /// Whether a request can lack it.
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Detail(_) | Self::SystemUnit)
    }

    /// Whether the user's account settles it.
    pub fn is_of_account(&self) -> bool {
        matches!(
            self,
            Self::User
                | Self::Uid
                | Self::Groups
                | Self::Group(_)
                | Self::Netgroup(_)
                | Self::Precedes(_)
        )
    }

    /// Whether it can change with the uid, the groups or the netgroups of one user.
    pub fn may_read_account(&self) -> bool {
        match self {
            Self::User => false,
            Self::EachGroup => true,
            Self::Unknown(term) => term.may_read_account(),
            _ => self.is_of_account(),
        }
    }

    /// Diagrams test inputs of a lower rank first. Strings come before memberships because a
    /// string has one value at a time, which keeps "this group for that unit" linear in size.
    pub(super) fn rank(&self) -> u8 {
        match self {
            Self::EachGroup => 0,
            Self::Action => 1,
            Self::Local => 2,
            Self::Active => 3,
            Self::HasSession => 4,
            Self::User => 5,
            Self::Uid => 6,
            Self::Seat => 7,
            Self::SessionId => 8,
            Self::SystemUnit => 9,
            Self::NoNewPrivileges => 10,
            Self::Detail(_) => 11,
            Self::Groups => 12,
            Self::Group(_) | Self::Netgroup(_) => 13,
            Self::Precedes(_) => 14,
            Self::Relation(_) => 15,
            Self::Unknown(_) => 16,
        }
    }
}

/// The name by which a rule reads a string or a number.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Action => "the action",
            Self::User => "the user's name",
            Self::Uid => "the uid",
            Self::Seat => "the seat",
            Self::SessionId => "the session id",
            Self::SystemUnit => "system_unit",
            Self::NoNewPrivileges => "no_new_privileges",
            Self::Detail(key) => key,
            _ => "a value",
        })
    }
}

/// A question about one input, with the answer yes or no.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Test {
    /// For an input that is itself yes or no.
    Holds,
    /// `None` asks whether it is absent.
    Equals(Option<Rc<str>>),
    /// Never true of an absent input.
    Matches(Rc<Pattern>),
    Below(i64),
}

/// A set of strings with its description.
#[derive(Debug)]
pub(crate) struct Pattern {
    /// Patterns with equal terms have equal languages.
    pub term: Term,
    pub language: Language,
    /// What follows the name of a string that matches: "starts with app-".
    pub positive: String,
    /// What follows the name of one that does not.
    pub negative: String,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.term.hash(state);
    }
}

/// One group, or all that match a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Groups {
    Named(Rc<str>),
    Matching(Rc<Pattern>),
}

impl Groups {
    pub fn contains(&self, name: &str) -> bool {
        match self {
            Self::Named(own) => **own == *name,
            Self::Matching(pattern) => pattern.language.contains(name),
        }
    }
}

/// A comparison of a detail with a string that is built from another input.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Relation {
    pub detail: Rc<str>,
    pub comparison: Containment,
    pub prefix: String,
    pub other: Input,
    pub suffix: String,
}

/// How a string holds another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Containment {
    Equals,
    StartsWith,
    EndsWith,
    Contains,
}

impl Containment {
    pub fn holds(self, text: &str, part: &str) -> bool {
        match self {
            Self::Equals => text == part,
            Self::StartsWith => text.starts_with(part),
            Self::EndsWith => text.ends_with(part),
            Self::Contains => text.contains(part),
        }
    }

    /// The regular expression for the strings that hold a match of `part` in this way.
    pub fn anchor(self, part: &str) -> String {
        match self {
            Self::Equals => format!("^(?s:{part})$"),
            Self::StartsWith => format!("^(?s:{part})"),
            Self::EndsWith => format!("(?s:{part})$"),
            Self::Contains => format!("(?s:{part})"),
        }
    }

    /// The verb, and its negation.
    pub fn words(self) -> [&'static str; 2] {
        match self {
            Self::Equals => ["is", "is not"],
            Self::StartsWith => ["starts with", "does not start with"],
            Self::EndsWith => ["ends with", "does not end with"],
            Self::Contains => ["contains", "does not contain"],
        }
    }
}

/// The SHA-256 digest of how a value is computed, cut to 127 bits. The lowest bit is set if the
/// value is known not to depend on the user's account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Term(u128);

impl Term {
    pub fn of(computation: impl Hash) -> Self {
        struct Digester(Sha256);
        impl Hasher for Digester {
            fn write(&mut self, bytes: &[u8]) {
                self.0.update(bytes);
            }
            fn finish(&self) -> u64 {
                0
            }
        }
        let mut digester = Digester(Sha256::new());
        computation.hash(&mut digester);
        let digest = digester.0.finalize();
        Self(u128::from_le_bytes(digest.first_chunk().copied().unwrap_or_default()) & !1)
    }

    /// Whether the value can change with the uid, the groups or the netgroups of one user. That is
    /// assumed unless [`Term::reading_account`] has denied it.
    pub fn may_read_account(self) -> bool {
        self.0 & 1 == 0
    }

    pub fn reading_account(self, may_read: bool) -> Self {
        Self(self.0 & !1 | u128::from(!may_read))
    }
}

/// Why a question has no answer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Undetermined {
    /// The line of the rule, if one is to blame.
    pub location: Option<Location>,
    pub cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Cause {
    /// Holds the command, as far as it is known.
    Helper(String),
    /// The time, a random number or a process id, in words.
    Varying(&'static str),
    State,
    /// An operation or a construct of JavaScript, in words.
    NotModelled(String),
    /// The rule or file may change what other rules see.
    SideEffect,
    /// The host's polkitd has SpiderMonkey, which may run the code otherwise. Holds the reason.
    SpiderMonkey(String),
    /// polkit 0.105 may read this other `.pkla` entry earlier or later.
    InodeOrder(Location),
    Bound,
    /// The rules files have more bytes than the analysis reads.
    TooMuchCode,
    /// The evaluator did not give a request the answer that the analysis expected.
    Unconfirmed,
    /// A rule returns something other than a string, which ends polkitd.
    Aborts,
    /// Duktape ran a rule otherwise than the analysis predicted.
    Mispredicted,
}

impl From<Cause> for Undetermined {
    fn from(cause: Cause) -> Self {
        Self {
            location: None,
            cause,
        }
    }
}

impl From<Uncertainty> for Undetermined {
    fn from(Uncertainty { location, kind }: Uncertainty) -> Self {
        let cause = match kind {
            UncertaintyKind::Helper(command) => Cause::Helper(command),
            UncertaintyKind::SpiderMonkey(reason) => Cause::SpiderMonkey(reason),
            UncertaintyKind::InodeOrder(other) => Cause::InodeOrder(other),
        };
        Self { location, cause }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Helper(command) => write!(f, "it depends on the helper `{command}`"),
            Self::Varying(what) => write!(f, "it depends on {what}"),
            Self::State => f.write_str("it depends on state that is kept between checks"),
            Self::NotModelled(what) => write!(f, "the analysis does not model {what}"),
            Self::SideEffect => f.write_str("the code may change what other rules see"),
            Self::SpiderMonkey(reason) => {
                write!(f, "polkitd's SpiderMonkey may run it otherwise: {reason}")
            }
            Self::InodeOrder(other) => write!(
                f,
                "polkit 0.105 reads it before or after {other}, by the inode order of the files"
            ),
            Self::TooMuchCode => write!(
                f,
                "with this file the rules pass {} MiB, which is more than the analysis reads",
                crate::limits::ANALYSED_RULES >> 20
            ),
            Self::Bound => f.write_str("the analysis reached its bound on size or time"),
            Self::Unconfirmed => {
                f.write_str("a request that seems to show it was not confirmed by the evaluator")
            }
            Self::Aborts => f.write_str(
                "a rule returns a value that is not a string, which makes polkitd abort",
            ),
            Self::Mispredicted => f.write_str(
                "Duktape runs this rule otherwise than the analysis predicts; that is a fault \
                 in polkit-default-privs, so please report it with the rule",
            ),
        }
    }
}

/// "FILE:LINE: CAUSE".
impl fmt::Display for Undetermined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Some(location) => write!(f, "{location}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

/// `text` as it is, or in quotes if it would be hard to make out.
pub(crate) fn shown(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "._-/@*+:$".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.to_owned(),
        false => crate::text::quoted(text),
    }
}
