//! The small productions of XML: names, literals, attributes, comments.

use super::XmlError;

/// The text that is still to be read.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a str);

impl<'a> Cursor<'a> {
    pub fn eat(&mut self, prefix: &str) -> bool {
        self.0
            .strip_prefix(prefix)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    pub fn expect(&mut self, prefix: &str) -> Option<()> {
        self.eat(prefix).then_some(())
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.0.find(|c| !wanted(c)).unwrap_or(self.0.len());
        let (taken, rest) = self.0.split_at(end);
        self.0 = rest;
        taken
    }

    /// Takes the text before `end`, and `end`.
    pub fn until(&mut self, end: &str) -> Option<&'a str> {
        let (taken, rest) = self.0.split_once(end)?;
        self.0 = rest;
        Some(taken)
    }

    /// Skips white space, and tells whether there was any.
    pub fn space(&mut self) -> bool {
        !self
            .take_while(|c| matches!(c, ' ' | '\t' | '\n' | '\r'))
            .is_empty()
    }

    pub fn expect_space(&mut self) -> Option<()> {
        self.space().then_some(())
    }

    pub fn name(&mut self) -> Option<&'a str> {
        self.0.starts_with(starts_name).then(|| self.name_token())?
    }

    /// A name that may start with any of a name's characters.
    pub fn name_token(&mut self) -> Option<&'a str> {
        let continues =
            |c| starts_name(c) || matches!(c, '0'..='9' | '-' | '.' | '·' | '\u{300}'..='\u{345}');
        Some(self.take_while(continues)).filter(|name| !name.is_empty())
    }

    /// Text in either kind of quotes.
    pub fn literal(&mut self) -> Option<&'a str> {
        let quote = self.0.chars().next().filter(|c| matches!(c, '"' | '\''))?;
        let (literal, rest) = self.0.get(1..)?.split_once(quote)?;
        self.0 = rest;
        Some(literal)
    }

    /// ` name="value"`. Takes nothing if there is none.
    pub fn attribute(&mut self) -> Option<(&'a str, &'a str)> {
        let mut ahead = *self;
        ahead.expect_space()?;
        let name = ahead.name()?;
        ahead.space();
        ahead.expect("=")?;
        ahead.space();
        let value = ahead.literal()?;
        *self = ahead;
        Some((name, value))
    }

    /// Skips one comment or processing instruction (XML's production `Misc`), and tells whether
    /// there was one.
    pub fn skip_misc(&mut self) -> Result<bool, XmlError> {
        let mut ahead = *self;
        if ahead.eat("<!--") {
            if ahead.until("--").is_none() {
                self.0 = "";
                return Err(XmlError::malformed("a comment is never closed"));
            }
            ahead
                .expect(">")
                .ok_or_else(|| XmlError::malformed("a comment has `--` inside it"))?;
        } else if ahead.eat("<?") {
            let target = ahead.name();
            if target.is_some_and(|target| target.eq_ignore_ascii_case("xml")) {
                return Err(XmlError::new(
                    "the XML declaration is not at the very start of the file",
                    "remove all that stands before `<?xml`, blank lines too",
                ));
            }
            if target.is_none()
                || !(ahead.eat("?>") || ahead.space() && ahead.until("?>").is_some())
            {
                return Err(XmlError::malformed("a processing instruction is malformed"));
            }
        } else {
            return Ok(false);
        }
        *self = ahead;
        Ok(true)
    }

    /// Skips white space, comments and processing instructions.
    pub fn skip_all_misc(&mut self) -> Result<(), XmlError> {
        while self.space() || self.skip_misc()? {}
        Ok(())
    }
}

fn starts_name(c: char) -> bool {
    c.is_ascii_alphabetic()
        || c == '_'
        || c == ':'
        || (('À'..='\u{d7a3}').contains(&c) && c.is_alphabetic())
}

/// Whether XML allows `c` at all.
pub fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
