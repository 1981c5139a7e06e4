//! Cutting an expectation file into sections that are parsed one at a time.
//!
//! The TOML parser needs up to 500 bytes of memory for a token of one byte, so a file near the limit
//! on size cannot be parsed whole.

use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::limits;

/// Bytes after which a section ends at the next `[[expect]]`.
const SECTION_SIZE: usize = 64 * 1024;

/// Blanks and comments need a tenth of the memory of other tokens, or less.
const BLANKS_PER_TOKEN: usize = 10;

/// Sections that together are `text`, each but the first starting with a line `[[expect]]`. The
/// error is the offset at which one of them gets more than [`limits::EXPECTATION_TOKENS`].
pub fn split(text: &str) -> Result<Vec<Range<usize>>, usize> {
    let (mut sections, mut start, mut weight) = (Vec::new(), 0, 0);
    let (mut depth, mut starts_line) = (0_usize, true);
    for token in Source::new(text).lex() {
        let at = token.span().start();
        match token.kind() {
            TokenKind::Newline | TokenKind::Whitespace | TokenKind::Comment => {
                starts_line |= token.kind() == TokenKind::Newline;
                weight += 1;
            }
            kind => {
                let may_end = starts_line && depth == 0 && at - start >= SECTION_SIZE;
                if may_end && text.get(at..).is_some_and(starts_expectation) {
                    sections.push(start..at);
                    (start, weight) = (at, 0);
                }
                match kind {
                    TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
                    TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                        depth = depth.saturating_sub(1);
                    }
                    _ => {}
                }
                starts_line = false;
                weight += BLANKS_PER_TOKEN;
            }
        }
        if weight > limits::EXPECTATION_TOKENS * BLANKS_PER_TOKEN {
            return Err(at);
        }
    }
    sections.push(start..text.len());
    Ok(sections)
}

fn starts_expectation(text: &str) -> bool {
    let rest = (text.strip_prefix("[[")).and_then(|rest| rest.trim_start().strip_prefix("expect"));
    rest.is_some_and(|rest| rest.trim_start().starts_with("]]"))
}
