//! A short cut for the form that nearly every line of a distribution's profile has.
//!
//! With openSUSE's `standard` (767 entries), it saves 29% of the instructions and 15% of the
//! processor time of a `set_polkit_default_privs` that has nothing to change.

use crate::limits;
use crate::model::{Authorization, Triple};
use crate::profile::{ActionPattern, Statement, Value};

/// What [`parse_line`](super::parse_line) gives for a comment in the first column, or for an
/// action, blanks, and one or three results. `None` for any other line.
pub fn parse(line: &[u8]) -> Option<Option<Statement>> {
    // A line can take twice its bytes once it is decoded.
    if line.len() > limits::LINE_LENGTH / 2 {
        return None;
    }
    if let [] | [b'#', ..] = line {
        return memchr::memchr(b'\r', line).is_none().then_some(None);
    }
    let (action, mut rest) = line.split_at(memchr::memchr2(b' ', b'\t', line)?);
    while let Some(after) = rest.strip_prefix(b"        ") {
        rest = after;
    }
    while let [b' ' | b'\t', after @ ..] = rest {
        rest = after;
    }
    let values = match result(rest)? {
        (all, []) => Triple::all(all),
        (any, rest) => {
            let (inactive, rest) = result(rest.strip_prefix(b":")?)?;
            let (active, []) = result(rest.strip_prefix(b":")?)? else {
                return None;
            };
            Triple {
                any,
                inactive,
                active,
            }
        }
    };
    Some(Some(Statement {
        is_mandatory: false,
        identity: None,
        action: ActionPattern::new(str::from_utf8(action).ok()?).ok()?,
        conditions: Vec::new(),
        values,
    }))
}

/// The result that `text` starts with, and what follows it.
fn result(text: &[u8]) -> Option<(Value, &[u8])> {
    use Authorization::{AuthAdmin, AuthAdminKeep, AuthSelf, AuthSelfKeep, No, Yes};
    let take = |result: Authorization| {
        let rest = text.strip_prefix(result.as_str().as_bytes())?;
        Some((Value::Result(result), rest))
    };
    take(AuthAdminKeep)
        .or_else(|| take(AuthAdmin))
        .or_else(|| take(Yes))
        .or_else(|| take(No))
        .or_else(|| take(AuthSelfKeep))
        .or_else(|| take(AuthSelf))
}

#[cfg(test)]
mod tests {
    use super::super::parse_line;

    #[test]
    fn it_agrees_with_the_full_parser_on_every_line_that_it_takes() {
        let pieces = [
            "",
            "a.b",
            "*",
            " ",
            "\t         ",
            "\r",
            "#",
            ":",
            "no",
            "auth_admin_keep",
            "auth_self:yes:auth_admin",
            "_always",
            "unix-user:a",
        ];
        let mut taken = 0;
        for number in 0..pieces.len().pow(5) {
            let piece = |place| pieces[number / pieces.len().pow(place) % pieces.len()];
            let line: String = (0..5).map(piece).collect();
            if let Some(quick) = super::parse(line.as_bytes()) {
                taken += usize::from(quick.is_some());
                let full = parse_line(&line).unwrap().map(|parsed| parsed.statement);
                assert_eq!(quick, full, "{line:?}");
            }
        }
        assert!(taken > 100);
    }
}
