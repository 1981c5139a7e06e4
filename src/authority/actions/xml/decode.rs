//! Decodes a file's bytes to the text that expat parses.

use std::borrow::Cow;

use super::XmlError;
use super::syntax::Cursor;

/// The text after the XML declaration, up to the first byte that cannot be read. Lines end in LF.
pub struct DecodedXml<'a> {
    pub(super) text: Cow<'a, str>,
    /// The line on which `text` starts.
    first_line: usize,
    pub(super) standalone: bool,
    /// Whether the declaration has a version other than `1.N`, which only an older expat accepts.
    pub has_odd_version: bool,
    /// Whether the file is Latin-1.
    pub(super) converted: bool,
    pub(super) cut: Option<Truncation>,
}

/// Why the text is shorter than the file.
pub(super) struct Truncation {
    pub fault: XmlError,
    /// Whether it is a NUL. polkitd's `process_policy_file` takes the length from strlen(3), so one
    /// after the root element is no error.
    pub is_end: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum DeclaredEncoding {
    #[default]
    Utf8,
    Latin1,
    Ascii,
}

#[derive(Default)]
struct Declaration {
    length: usize,
    encoding: DeclaredEncoding,
    standalone: bool,
    has_odd_version: bool,
}

const SAVE_AS_UTF8: &str = "save the file as UTF-8, and declare encoding=\"UTF-8\"";

impl<'a> DecodedXml<'a> {
    pub fn decode(bytes: &'a [u8]) -> Self {
        let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
        let cut = |fault, is_end| Some(Truncation { fault, is_end });
        let (declaration, body, mut end) = match declaration(bytes) {
            Ok(found) => {
                let body = bytes.get(found.length..).unwrap_or_default();
                (found, body, None)
            }
            Err(fault) => (Declaration::default(), &[][..], cut(fault, false)),
        };
        let (mut body, illegal) = body.split_at(first_control(body).unwrap_or(body.len()));
        if let Some(&byte) = illegal.first() {
            let cause = format!("XML does not allow the control character {byte:#04x}");
            end = cut(XmlError::new(cause, "remove it"), byte == 0);
        }
        let readable = match declaration.encoding {
            DeclaredEncoding::Latin1 => None,
            DeclaredEncoding::Ascii => body.iter().position(|byte| !byte.is_ascii()),
            DeclaredEncoding::Utf8 => memchr::memmem::find_iter(body, b"\xef\xbf")
                .find(|at| matches!(body.get(at + 2), Some(0xbe | 0xbf))),
        };
        let length = body.len();
        body = body.get(..readable.unwrap_or(length)).unwrap_or_default();
        let converted = declaration.encoding == DeclaredEncoding::Latin1;
        let text = match converted {
            true => body.iter().map(|&byte| char::from(byte)).collect(),
            false => Cow::Borrowed(valid_start(body)),
        };
        if !converted && text.len() < length {
            let cause = "a character is not in the encoding of the file";
            end = cut(XmlError::new(cause, SAVE_AS_UTF8), false);
        }
        let head = bytes.get(..declaration.length).unwrap_or_default();
        Self {
            text: unix_line_ends(text),
            first_line: unix_line_ends(valid_start(head).into()).split('\n').count(),
            standalone: declaration.standalone,
            has_odd_version: declaration.has_odd_version,
            converted,
            cut: end,
        }
    }

    pub fn lines(&self) -> Lines<'_> {
        Lines {
            text: self.text.as_bytes(),
            offset: 0,
            line: self.first_line,
        }
    }
}

fn unix_line_ends(text: Cow<'_, str>) -> Cow<'_, str> {
    match memchr::memchr(b'\r', text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n").into(),
        None => text,
    }
}

/// The longest prefix of `bytes` that is valid UTF-8.
fn valid_start(bytes: &[u8]) -> &str {
    str::from_utf8(bytes)
        .unwrap_or_else(|_| bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()))
}

fn first_control(bytes: &[u8]) -> Option<usize> {
    const BLOCK: usize = 256;
    let is_control =
        |&byte: &u8| (byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r');
    // Without an early exit, the test of a block is vectorised.
    let has_control = |block: &[u8]| {
        block
            .iter()
            .fold(false, |found, byte| found | is_control(byte))
    };
    let start = bytes.chunks(BLOCK).position(has_control)? * BLOCK;
    Some(start + bytes.get(start..)?.iter().position(is_control)?)
}

/// Reads the XML declaration, if there is one, accepting what expat's `processXmlDecl` does.
fn declaration(bytes: &[u8]) -> Result<Declaration, XmlError> {
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, ..] | [_, 0, ..] = bytes {
        return Err(XmlError::new(
            "the file is UTF-16, or not text at all",
            SAVE_AS_UTF8,
        ));
    }
    if !matches!(
        bytes.strip_prefix(b"<?xml"),
        Some([b' ' | b'\t' | b'\n' | b'\r' | b'?', ..])
    ) {
        return Ok(Declaration::default());
    }
    let malformed = || {
        XmlError::new(
            "the XML declaration is malformed",
            "write <?xml version=\"1.0\" encoding=\"UTF-8\"?>",
        )
    };
    let length = memchr::memmem::find(bytes, b"?>").ok_or_else(malformed)? + 2;
    let mut cursor = Cursor(valid_start(
        bytes.get("<?xml".len()..length).unwrap_or_default(),
    ));
    let mut value = |wanted| {
        let mut ahead = cursor;
        let (name, value) = ahead.attribute()?;
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        (name == wanted && value.bytes().all(plain)).then(|| {
            cursor = ahead;
            value
        })
    };
    let (version, encoding, standalone) =
        (value("version"), value("encoding"), value("standalone"));
    cursor.space();
    if version.is_none() || cursor.0 != "?>" || !matches!(standalone, None | Some("yes" | "no")) {
        return Err(malformed());
    }
    let name = encoding.unwrap_or("UTF-8");
    let encoding = match name.to_ascii_uppercase().as_str() {
        "UTF-8" => DeclaredEncoding::Utf8,
        "ISO-8859-1" => DeclaredEncoding::Latin1,
        "US-ASCII" => DeclaredEncoding::Ascii,
        _ => {
            let cause = format!("the encoding `{}` is not supported", super::shortened(name));
            return Err(XmlError::new(cause, SAVE_AS_UTF8));
        }
    };
    let minor = version.and_then(|version| version.strip_prefix("1."));
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
    Ok(Declaration {
        length,
        encoding,
        standalone: standalone == Some("yes"),
        has_odd_version: !minor.is_some_and(is_number),
    })
}

/// Turns offsets, given in rising order, into line numbers.
pub struct Lines<'a> {
    text: &'a [u8],
    offset: usize,
    line: usize,
}

impl Lines<'_> {
    pub fn at(&mut self, offset: usize) -> usize {
        if let Some(passed) = self.text.get(self.offset..offset) {
            self.line += memchr::memchr_iter(b'\n', passed).count();
            self.offset = offset;
        }
        self.line
    }
}
