//! XML as expat, polkitd's parser, reports it: the same events, with text in the same pieces, up to
//! the same first error.
//!
//! quick-xml finds the tokens. It is lenient, so the rest of well-formedness is checked here.
//! Nothing is ever fetched: an external entity stands for no text.

mod decode;
mod doctype;
mod entities;
mod syntax;

use std::borrow::Cow;
use std::io::BufRead;

use quick_xml::Reader;
use quick_xml::events::Event;

pub use decode::{DecodedXml, Lines};
use doctype::Doctype;
use entities::{Expansion, Reference};
use syntax::Cursor;

/// expat's `INIT_DATA_BUF_SIZE`: the most bytes of text that it delivers at a time when it converts
/// from another encoding.
const CONVERSION_BUFFER: usize = 1024;

/// A name and its value.
pub type Attribute<'a> = (&'a str, Cow<'a, str>);

/// An error that ends the parse.
#[derive(Clone, Debug)]
pub struct XmlError {
    pub cause: String,
    pub help: String,
}

impl XmlError {
    pub fn new(cause: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            help: help.into(),
        }
    }

    fn malformed(cause: impl Into<String>) -> Self {
        Self::new(cause, "fix the XML; `xmllint --noout FILE` checks it")
    }
}

/// The first 80 characters of `text`, for a message.
pub fn shortened(text: &str) -> &str {
    let end = text.char_indices().nth(80).map_or(text.len(), |(at, _)| at);
    text.get(..end).unwrap_or(text)
}

/// Receives the events of a document. [`Lines::at`] turns an offset into a line number.
pub trait Handler {
    fn start(
        &mut self,
        offset: usize,
        name: &str,
        attributes: &[Attribute<'_>],
    ) -> Result<(), XmlError>;
    fn text(&mut self, piece: &str) -> Result<(), XmlError>;
    fn end(&mut self, offset: usize);
    /// Lets the handler consume complete, well-formed elements from the start of `content` by
    /// itself. Returns the rest.
    fn skim<'a>(&mut self, content: &'a str) -> &'a str;
}

impl DecodedXml<'_> {
    /// Calls `handler` up to the end of the document, or to the first error and its offset.
    pub fn parse(&self, handler: &mut impl Handler) -> Result<(), (usize, XmlError)> {
        let mut cursor = Cursor(&self.text);
        let doctype = doctype::prolog(&mut cursor, self.standalone);
        let start = self.text.len() - cursor.0.len();
        let outcome = doctype.map_err(|fault| (start, fault)).and_then(|doctype| {
            let mut parser = Parser {
                handler,
                doctype: &doctype,
                expansion: Expansion::new(&doctype.entities),
                converted: self.converted,
                offset: start,
                ran_out: false,
            };
            parser.content(cursor.0, Some(start)).map_err(|fault| {
                let cut = parser.ran_out && self.cut.is_some();
                (if cut { self.text.len() } else { parser.offset }, fault)
            })
        });
        match (outcome, &self.cut) {
            (Err((offset, fault)), _) if offset < self.text.len() => Err((offset, fault)),
            (_, Some(cut)) if !cut.is_end => Err((self.text.len(), cut.fault.clone())),
            (Err(_), Some(cut)) => Err((self.text.len(), cut.fault.clone())),
            (outcome, _) => outcome,
        }
    }
}

struct Parser<'a, H> {
    handler: &'a mut H,
    doctype: &'a Doctype,
    expansion: Expansion<'a>,
    converted: bool,
    /// The offset of the current token, or of the entity reference that it came from.
    offset: usize,
    /// Whether the text ended in the middle of something.
    ran_out: bool,
}

impl<'a, H: Handler> Parser<'a, H> {
    /// Parses the document from its root element, which is at `start`, or else an entity's text.
    /// Follows expat's `doContent`.
    fn content(&mut self, text: &'a str, start: Option<usize>) -> Result<(), XmlError> {
        let mut reader = Reader::from_str(text);
        reader.config_mut().check_end_names = false;
        reader.config_mut().allow_unmatched_ends = true;
        let mut open = Vec::new();
        let mut attributes = Vec::new();
        loop {
            let from = reader.buffer_position() as usize;
            if let Some(start) = start {
                self.offset = start + from;
            }
            let event = reader.read_event().map_err(|error| {
                self.ran_out = matches!(error, quick_xml::Error::Syntax(_));
                XmlError::malformed(match text.as_bytes().get(from) {
                    Some(b'&') => "an `&` stands alone, where `&amp;` is needed",
                    _ => "a tag, comment or section is malformed or never closed",
                })
            })?;
            let to = reader.buffer_position() as usize;
            let token = text.get(from..to).unwrap_or_default();
            match event {
                Event::Start(_) => open.push(self.start_tag(token, &mut attributes)?),
                Event::Empty(_) => drop(self.start_tag(token, &mut attributes)?),
                Event::End(name) => {
                    closes(&name, open.pop())?;
                    self.handler.end(self.offset);
                    if !self.converted && !self.doctype.declares_attributes() {
                        let rest = text.get(to..).unwrap_or_default();
                        reader
                            .stream()
                            .consume(rest.len() - self.handler.skim(rest).len());
                    }
                }
                Event::Text(_)
                    if memchr::memchr(b']', token.as_bytes()).is_some()
                        && token.contains("]]>") =>
                {
                    return Err(XmlError::malformed(
                        "`]]>` stands in text, where `]]&gt;` is needed",
                    ));
                }
                Event::Text(_) => self.pieces(token, b'\n', start.is_some())?,
                Event::CData(text) if token.starts_with("<![CDATA[") => {
                    self.pieces(&text, b']', start.is_some())?;
                }
                Event::GeneralRef(name) => self.reference(&name)?,
                Event::Eof => {
                    self.ran_out = true;
                    return open.pop().map_or(Ok(()), |name| {
                        Err(XmlError::malformed(format!(
                            "<{}> is never closed",
                            shortened(name)
                        )))
                    });
                }
                _ if Cursor(token).skip_misc()? => {}
                _ => {
                    return Err(XmlError::malformed(
                        "a declaration stands inside an element",
                    ));
                }
            }
            if let (Some(start), true) = (start, open.is_empty()) {
                let mut rest = Cursor(text.get(to..).unwrap_or_default());
                let outcome = rest.skip_all_misc();
                self.offset = start + text.len() - rest.0.len();
                return outcome.and_then(|()| match rest.0 {
                    "" => Ok(()),
                    _ => Err(XmlError::malformed(
                        "something follows the end of the document",
                    )),
                });
            }
        }
    }

    /// Handles `<name ...>` or `<name .../>` as expat's `storeAtts` does, and returns the name.
    fn start_tag(
        &mut self,
        tag: &'a str,
        attributes: &mut Vec<Attribute<'a>>,
    ) -> Result<&'a str, XmlError> {
        let malformed =
            || XmlError::malformed(format!("the tag `{}` is malformed", shortened(tag)));
        let mut cursor = Cursor(tag.get(1..).unwrap_or_default());
        let name = cursor.name().ok_or_else(malformed)?;
        attributes.clear();
        while let Some((key, raw)) = cursor.attribute() {
            attributes.push((key, self.expansion.attribute_value(raw)?));
        }
        cursor.space();
        if !matches!(cursor.0, ">" | "/>") {
            return Err(malformed());
        }
        attributes.sort_unstable();
        if !attributes.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(XmlError::malformed(format!(
                "<{}> has an attribute twice",
                shortened(name)
            )));
        }
        let declared = self.doctype.complete(name, attributes);
        self.expansion.count_bytes(declared)?;
        let outcome = self.handler.start(self.offset, name, attributes);
        // expat calls the end handler of an empty element even after the start handler has stopped
        // the parser. So an invalid `<annotate key="k" value="v"/>` still ends its action.
        if cursor.0 == "/>" {
            self.handler.end(self.offset);
        }
        outcome.map(|()| name)
    }

    /// Delivers `text` in the pieces of expat's `doContent` and `doCdataSection`: each line end by
    /// itself, and a new piece at each `breaker`.
    fn pieces(&mut self, mut text: &str, breaker: u8, in_file: bool) -> Result<(), XmlError> {
        while let Some((&first, rest)) = text.as_bytes().split_first() {
            let mut length = match first {
                b'\n' => 1,
                _ => 1 + memchr::memchr2(b'\n', breaker, rest).unwrap_or(rest.len()),
            };
            let run;
            (run, text) = text.split_at_checked(length).unwrap_or((text, ""));
            let mut run: &str = run;
            while self.converted && in_file && run.len() > CONVERSION_BUFFER {
                length = CONVERSION_BUFFER - usize::from(!run.is_char_boundary(CONVERSION_BUFFER));
                let piece;
                (piece, run) = run.split_at_checked(length).unwrap_or((run, ""));
                self.handler.text(piece)?;
            }
            self.handler.text(run)?;
        }
        Ok(())
    }

    fn reference(&mut self, name: &str) -> Result<(), XmlError> {
        match self.expansion.enter(name)? {
            Reference::Character(c) => self.handler.text(c.encode_utf8(&mut [0; 4])),
            Reference::Text(text) => {
                let outcome = self.content(text, None);
                self.ran_out = false;
                self.expansion.leave();
                outcome
            }
            Reference::External | Reference::Skipped => Ok(()),
        }
    }
}

fn closes(name: &str, open: Option<&str>) -> Result<(), XmlError> {
    let shown = shortened;
    match open {
        Some(open) if open == name => Ok(()),
        Some(open) => Err(XmlError::malformed(format!(
            "</{}> stands where </{}> is due",
            shown(name),
            shown(open)
        ))),
        None => Err(XmlError::malformed(format!(
            "</{}> closes nothing",
            shown(name)
        ))),
    }
}
