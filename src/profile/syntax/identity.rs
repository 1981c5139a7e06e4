//! The identity of a line, and what to say of a bad one.

use std::ops::Range;

use super::Fault;
use crate::model::{Identity, IdentityKind};
use crate::text::is_unprintable;

pub fn identity_kind(text: &str) -> Option<IdentityKind> {
    let starts = |kind: &IdentityKind| {
        text.get(..kind.prefix().len())
            .is_some_and(|start| start.eq_ignore_ascii_case(kind.prefix()))
    };
    IdentityKind::ALL.into_iter().find(starts)
}

/// Refuses names that look as if they would match and never could.
pub fn checked(identity: Identity, span: Range<usize>, quoted: bool) -> Result<Identity, Fault> {
    let (name, noun) = (&identity.name, identity.kind.noun());
    let literal = format!("If that really is the name, quote it: {identity}");
    let (message, help) = match () {
        () if name.is_empty() => (
            format!("the {noun} has no name"),
            format!("write the name right after `{}`", identity.kind.prefix()),
        ),
        () if name.contains(is_unprintable) => (
            format!("the {noun}'s name holds a control character"),
            "type the name again".to_owned(),
        ),
        () if quoted => return Ok(identity),
        () if name.contains(['*', '?']) => (
            "an identity takes no wildcard".to_owned(),
            format!("name one {noun}, or leave the identity out to mean everyone. {literal}"),
        ),
        () if name.contains([',', ';', ':']) => (
            format!("a line is for one {noun}"),
            format!("write a line for each. {literal}"),
        ),
        () if name.bytes().all(|byte| byte.is_ascii_digit()) => (
            format!("rules see a {noun}'s name, not a number"),
            format!("write the name. {literal}"),
        ),
        () => return Ok(identity),
    };
    Err(Fault::new(span, message, help))
}

pub fn identity_help(word: &str) -> String {
    let example = with_prefix(word);
    format!("an identity starts with unix-user:, unix-group: or unix-netgroup:, as in {example}")
}

/// The identities that `word` may be meant as, in backticks. A bare name may be a group's too.
pub fn with_prefix(word: &str) -> String {
    let (prefix, name) = word
        .split_once(':')
        .map_or((String::new(), word), |(prefix, name)| {
            (prefix.to_lowercase(), name)
        });
    let kind = match () {
        () if prefix.contains("net") || name.starts_with('+') => IdentityKind::Netgroup,
        () if prefix.contains('g') || name.starts_with(['%', '@']) => IdentityKind::Group,
        () => IdentityKind::User,
    };
    let bare = name.trim_start_matches(['%', '@', '+']);
    match kind == IdentityKind::User && prefix.is_empty() {
        true => format!("`unix-group:{bare}` or `unix-user:{bare}`"),
        false => format!("`{}{bare}`", kind.prefix()),
    }
}
