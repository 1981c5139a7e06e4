//! Who wrote a file at the path of a generated one.

use super::header;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Author {
    /// We did, and it is untouched. Holds its digest.
    Us(String),
    /// We did, and somebody has changed it.
    UsThenEdited,
    /// openSUSE's tool did. It leaves no way to tell an edit.
    OpenSuse,
    Unknown,
}

pub fn author_of(content: &[u8]) -> Author {
    let mentions = |phrase: &str| {
        memchr::memmem::find(content.get(..1024).unwrap_or(content), phrase.as_bytes()).is_some()
    };
    match header::intact_digest(content) {
        Some(digest) => Author::Us(digest),
        None if header::is_marked(content) => Author::UsThenEdited,
        None if mentions("DO NOT EDIT")
            // Up to SLE 12 the header is in capitals, and spelt so.
            && (mentions("automatically generated") || mentions("AUTOMATICALY GENERATED"))
            && (mentions("polkit-default-privs") || mentions("polkit_default_privs")) =>
        {
            Author::OpenSuse
        }
        None => Author::Unknown,
    }
}
