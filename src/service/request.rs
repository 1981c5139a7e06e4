//! The sender and the arguments of a call of `CheckAuthorization`.

use std::fmt;
use std::sync::Arc;

use crate::live::subject::ResolvedSubject;
use crate::live::wire::Details;

/// The sender of a call.
#[derive(Clone)]
pub struct Caller {
    pub name: Arc<str>,
    pub uid: u32,
    pub pid: Option<u32>,
}

#[derive(Clone)]
pub struct Request {
    pub caller: Caller,
    pub subject: ResolvedSubject,
    pub action: String,
    pub details: Details,
    pub may_interact: bool,
    /// Whether the rules decide even for root.
    pub always_check: bool,
    /// Empty for none.
    pub cancellation_id: String,
}

impl Request {
    /// The user against whose limits it counts. Root's mechanisms ask on behalf of users.
    pub fn charged_uid(&self) -> u32 {
        match self.caller.uid {
            0 => self.subject.uid,
            uid => uid,
        }
    }

    /// Whether the subject is authorized without any rule being asked.
    pub fn is_exempt(&self) -> bool {
        self.subject.uid == 0 && !self.always_check
    }

    pub fn has_id(&self, caller: &Caller, id: &str) -> bool {
        !id.is_empty() && self.cancellation_id == id && self.caller.name == caller.name
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (uid {})", self.name, self.uid)
    }
}
