//! A shortcut through translations.
//!
//! Nineteen in twenty elements on a host are translations, which the tools that merge them all
//! write alike. Those in exactly that form are taken here, and any other by the XML parser.
//! On the Debian tree (371 actions), that saves 24% of the processor time of `polkit-privs check`.

use super::action::Action;

/// Takes the translations at the start of `content` into `action`, and gives what follows them.
pub fn translations<'a>(mut content: &'a str, action: &mut Action) -> &'a str {
    loop {
        // The form feed that this would also trim is no XML, and never gets here.
        let element = content.trim_ascii_start();
        let (found, target) = if let Some(rest) = element.strip_prefix("<message xml:lang=\"") {
            (translation(rest, "</message>"), &mut action.message)
        } else if let Some(rest) = element.strip_prefix("<description xml:lang=\"") {
            (translation(rest, "</description>"), &mut action.description)
        } else {
            return content;
        };
        let Some((language, text, rest)) = found else {
            return content;
        };
        target.set(Some(language), text);
        content = rest;
    }
}

/// Splits `LANGUAGE">TEXT</end>REST`, if the text is one piece and needs no decoding.
#[inline]
fn translation<'a>(content: &'a str, end: &str) -> Option<(&'a str, &'a str, &'a str)> {
    let in_language = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'@' | b'-');
    let (language, rest) =
        content.split_at_checked(content.bytes().position(|byte| !in_language(byte))?)?;
    let rest = rest.strip_prefix("\">")?;
    let (text, rest) =
        rest.split_at_checked(memchr::memchr3(b'<', b'&', b'\n', rest.as_bytes())?)?;
    let is_plain = !text.is_empty() && memchr::memchr(b'>', text.as_bytes()).is_none();
    is_plain.then_some((language, text, rest.strip_prefix(end)?))
}
