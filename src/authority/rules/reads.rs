//! Which parts of a question a rule has read.

/// A set of parts of a question.
#[derive(Clone, Copy, Debug)]
pub struct Reads(pub u32);

impl Reads {
    pub const ACTION: u32 = 1;
    pub const USER: u32 = 2;
    pub const LOGIN: u32 = 4;
    pub const DETAILS: u32 = 8;
    pub const NOTHING: Self = Self(0);
    pub const EVERYTHING: Self = Self(u32::MAX);

    /// The part that holds a property of `action` or `subject`.
    pub fn property(name: &str) -> Self {
        match name {
            "id" => Self(Self::ACTION),
            "user" | "uid" | "groups" => Self(Self::USER),
            "local" | "active" | "seat" | "session" => Self(Self::LOGIN),
            _ if name.starts_with("_detail_") => Self(Self::DETAILS),
            _ => Self::EVERYTHING,
        }
    }
}
