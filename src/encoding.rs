//! The encodings and line ends in which editors save our own formats.
//!
//! UTF-16 and UTF-32 are first converted to UTF-8. The file is then read line by line, each line as
//! UTF-8 if it is valid and as Latin-1 if not. One comment in a legacy code page therefore cannot
//! garble the other lines, and an edit can write every line that it leaves alone back byte for
//! byte.

use std::borrow::Cow;

use crate::error::{Diagnostic, Location};

/// How a file is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    /// Bytes in a code unit: 1, 2 or 4.
    width: usize,
    big_endian: bool,
    /// Whether the file starts with a byte-order mark.
    marked: bool,
}

impl Encoding {
    fn detect(bytes: &[u8]) -> Self {
        let (width, big_endian, marked) = match bytes {
            [0xef, 0xbb, 0xbf, ..] => (1, false, true),
            [0xff, 0xfe, 0, 0, ..] => (4, false, true),
            [0, 0, 0xfe, 0xff, ..] => (4, true, true),
            [0xff, 0xfe, ..] => (2, false, true),
            [0xfe, 0xff, ..] => (2, true, true),
            [1..=0x7f, 0, 1..=0xff, 0, ..] => (2, false, false),
            [0, 1..=0x7f, 0, 1..=0xff, ..] => (2, true, false),
            _ => (1, false, false),
        };
        Self {
            width,
            big_endian,
            marked,
        }
    }

    /// The content without a byte-order mark, converted to UTF-8 if it was UTF-16 or UTF-32, and
    /// how it was stored.
    pub fn normalize<'a>(
        bytes: &'a [u8],
        file: &Location,
    ) -> Result<(Cow<'a, [u8]>, Self), Diagnostic> {
        let encoding = Self::detect(bytes);
        let mark = match encoding.width {
            _ if !encoding.marked => 0,
            1 => 3,
            width => width,
        };
        let content = bytes.get(mark..).unwrap_or_default();
        let normalized = match encoding.width {
            1 => Cow::Borrowed(content),
            _ => Cow::Owned(encoding.decode_wide(content, file)?.into_bytes()),
        };
        if normalized.contains(&0) {
            let line = lines(&normalized)
                .position(|line| line.bytes.contains(&0))
                .unwrap_or(0);
            return Err(Diagnostic::error(
                "a NUL byte: this is binary data, or text in two encodings",
            )
            .at(file.at(line + 1))
            .help("save the whole file as UTF-8"));
        }
        Ok((normalized, encoding))
    }

    fn decode_wide(self, content: &[u8], file: &Location) -> Result<String, Diagnostic> {
        let units = content.chunks_exact(self.width);
        // ASCII lines appended to a UTF-16 file, as by `echo >>`, would decode to other characters
        // without a line end, and could be lost in a comment.
        let appended = matches!(content, [.., 1..=0x7f, b'\n']);
        let whole = units.remainder().is_empty() && !appended;
        let join = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        let units = units.map(|bytes| match self.big_endian {
            true => bytes.iter().fold(0, join),
            false => bytes.iter().rev().fold(0, join),
        });
        let chars: Box<dyn Iterator<Item = Option<char>>> = match self.width {
            2 => Box::new(char::decode_utf16(units.map(|unit| unit as u16)).map(Result::ok)),
            _ => Box::new(units.map(char::from_u32)),
        };
        let mut text = String::new();
        for c in chars.chain((!whole).then_some(None)) {
            let Some(c) = c else {
                let bits = self.width * 8;
                return Err(Diagnostic::error(format!(
                    "the file starts as UTF-{bits}, but is cut short or goes on in another encoding"
                ))
                .at(file.at(text.matches('\n').count() + 1))
                .help("check its end, and save the whole file as UTF-8"));
            };
            text.push(c);
        }
        Ok(text)
    }

    /// The reverse of [`Encoding::normalize`].
    pub fn encode(self, normalized: &[u8]) -> Vec<u8> {
        let mark = if self.marked { "\u{feff}" } else { "" };
        if self.width == 1 {
            return [mark.as_bytes(), normalized].concat();
        }
        let text = format!("{mark}{}", String::from_utf8_lossy(normalized));
        let units: Vec<u32> = match self.width {
            2 => text.encode_utf16().map(u32::from).collect(),
            _ => text.chars().map(u32::from).collect(),
        };
        let bytes = |unit: u32| {
            (0..self.width).map(move |n| {
                (unit
                    >> (8 * if self.big_endian {
                        self.width - 1 - n
                    } else {
                        n
                    })) as u8
            })
        };
        units.into_iter().flat_map(bytes).collect()
    }
}

/// One line of 8-bit text.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    pub bytes: &'a [u8],
    /// The line end; empty on a last line that has none.
    pub end: &'a [u8],
}

impl<'a> Line<'a> {
    /// The line's text: borrowed if it is UTF-8, owned if it had to be read as Latin-1.
    pub fn text(&self) -> Cow<'a, str> {
        match str::from_utf8(self.bytes) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => self.bytes.iter().map(|&byte| char::from(byte)).collect(),
        }
    }
}

/// Splits at LF or CRLF, or at CR in a file that has no LF.
pub fn lines(normalized: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let separator = if normalized.contains(&b'\n') {
        b'\n'
    } else {
        b'\r'
    };
    let mut rest = normalized;
    std::iter::from_fn(move || {
        let length = memchr::memchr(separator, rest).map_or(rest.len(), |at| at + 1);
        let whole = rest.split_off(..length).filter(|whole| !whole.is_empty())?;
        let end = whole
            .iter()
            .rev()
            .take_while(|byte| matches!(byte, b'\r' | b'\n'))
            .count();
        let (bytes, end) = whole.split_at(whole.len() - end);
        Some(Line { bytes, end })
    })
}

/// The whole text of a file, every line ending in LF.
pub fn decode(bytes: &[u8], file: &Location) -> Result<String, Diagnostic> {
    let (normalized, _) = Encoding::normalize(bytes, file)?;
    let mut text = String::with_capacity(normalized.len() + 1);
    for line in lines(&normalized) {
        text.push_str(&line.text());
        text.push('\n');
    }
    Ok(text)
}

/// The text of a file for showing it, even if [`decode`] refuses it.
pub fn readable(bytes: &[u8]) -> String {
    decode(bytes, &Location::file(""))
        .unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn every_stored_form_reads_alike_and_is_written_back_unchanged() {
        let file = Location::file("f");
        let forms = [
            "a é\nb\n".as_bytes().to_vec(),
            "\u{feff}a é\r\nb".as_bytes().to_vec(),
            b"a \xe9\rb\r".to_vec(),
            utf16("\u{feff}a é\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a é\nb\n", u16::to_be_bytes),
            utf16("a é\nb\n", u16::to_le_bytes),
            utf16("a é\nb\n", u16::to_be_bytes),
            "\u{feff}a é\nb\n"
                .chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
        ];
        for bytes in forms {
            assert_eq!(decode(&bytes, &file).unwrap(), "a é\nb\n");
            let (normalized, encoding) = Encoding::normalize(&bytes, &file).unwrap();
            assert_eq!(encoding.encode(&normalized), bytes);
        }
    }

    #[test]
    fn text_appended_in_another_encoding_is_refused() {
        let file = Location::file("f");
        let wide = utf16("\u{feff}a yes\n# end", u16::to_le_bytes);
        for bytes in [
            [&wide, &b"a no\n"[..]].concat(),
            [&wide, &b"ab no\n"[..]].concat(),
            [&b"a yes\n"[..], &wide].concat(),
        ] {
            assert_eq!(
                decode(&bytes, &file).unwrap_err().location,
                Some(file.at(2))
            );
        }
    }
}
