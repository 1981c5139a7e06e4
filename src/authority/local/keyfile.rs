//! GLib's key files, read as GLib reads them: one bad line spoils the whole file.

use std::collections::HashMap;

use crate::error::{Diagnostic, Location};

/// A `[name]` and its keys. Groups of one name are merged, in the place of the first.
#[derive(Debug)]
pub struct KeyFileGroup<'a> {
    pub name: &'a [u8],
    pub line: usize,
    /// The lines on which the name comes again.
    pub repeats: Vec<usize>,
    pub keys: Vec<Key<'a>>,
}

#[derive(Debug)]
pub struct Key<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub line: usize,
}

/// Why a value cannot be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BadValue {
    Encoding,
    Escape,
}

impl<'a> KeyFileGroup<'a> {
    /// The last key of that name.
    pub fn get(&self, name: &str) -> Option<&Key<'a>> {
        self.keys.iter().rfind(|key| key.name == name.as_bytes())
    }
}

impl Key<'_> {
    pub fn text(&self) -> Result<&str, BadValue> {
        str::from_utf8(self.value).map_err(|_| BadValue::Encoding)
    }

    /// The items between semicolons. Spaces are part of them.
    pub fn list(&self) -> Result<Vec<String>, BadValue> {
        let (mut items, mut item) = (Vec::new(), String::new());
        let mut chars = self.text()?.chars();
        while let Some(c) = chars.next() {
            match c {
                ';' => items.push(std::mem::take(&mut item)),
                '\\' => item.push(match chars.next() {
                    Some('s') => ' ',
                    Some('n') => '\n',
                    Some('t') => '\t',
                    Some('r') => '\r',
                    Some(c @ ('\\' | ';')) => c,
                    _ => return Err(BadValue::Escape),
                }),
                c => item.push(c),
            }
        }
        items.extend(Some(item).filter(|item| !item.is_empty()));
        Ok(items)
    }
}

/// The cause of a refusal, and the fix.
type Refusal = (&'static str, &'static str);

enum KeyFileLine<'a> {
    Blank,
    Header(&'a [u8]),
    Pair(&'a [u8], &'a [u8]),
}

pub fn parse<'a>(bytes: &'a [u8], file: &Location) -> Result<Vec<KeyFileGroup<'a>>, Diagnostic> {
    let mut groups: Vec<KeyFileGroup<'a>> = Vec::new();
    let mut places = HashMap::new();
    let mut current = 0;
    for (raw, line) in bytes.split_inclusive(|&byte| byte == b'\n').zip(1..) {
        let raw = raw
            .strip_suffix(b"\r\n")
            .or(raw.strip_suffix(b"\n"))
            .unwrap_or(raw);
        let refuse = |(cause, help): Refusal| {
            let text = String::from_utf8_lossy(raw);
            Diagnostic::warning(format!("{cause}; polkit ignores the whole file"))
                .at(file.at(line))
                .quoting(&text, 0..text.len())
                .help(help)
        };
        match classify(raw).map_err(refuse)? {
            KeyFileLine::Blank => {}
            KeyFileLine::Header(name) => {
                current = *places.entry(name).or_insert(groups.len());
                match groups.get_mut(current) {
                    Some(group) => group.repeats.push(line),
                    None => groups.push(KeyFileGroup {
                        name,
                        line,
                        repeats: Vec::new(),
                        keys: Vec::new(),
                    }),
                }
            }
            KeyFileLine::Pair(b"Encoding", value)
                if current == 0 && !value.eq_ignore_ascii_case(b"UTF-8") =>
            {
                return Err(refuse((
                    "only UTF-8 is supported",
                    "save the file as UTF-8, and remove this line",
                )));
            }
            KeyFileLine::Pair(name, value) => {
                let homeless = (
                    "a key comes before the first `[name]` line",
                    "start the entry with a line such as `[Let staff mount disks]`",
                );
                let group = groups.get_mut(current).ok_or_else(|| refuse(homeless))?;
                group.keys.push(Key { name, value, line });
            }
        }
    }
    Ok(groups)
}

fn classify(raw: &[u8]) -> Result<KeyFileLine<'_>, Refusal> {
    // To GLib a line is a C string.
    let line = raw.split(|&byte| byte == 0).next().unwrap_or_default();
    let line = line.trim_ascii_start();
    match line {
        [] | [b'#', ..] => return Ok(KeyFileLine::Blank),
        [b'[', rest @ ..] => {
            if let Some((name, after)) = split_once(rest, b']')
                && after.iter().all(|byte| b" \t".contains(byte))
            {
                if name.is_empty()
                    || name
                        .iter()
                        .any(|&byte| byte == b'[' || byte.is_ascii_control())
                {
                    return Err((
                        "this is not a valid name",
                        "write a name without brackets or tabs between `[` and `]`",
                    ));
                }
                return Ok(KeyFileLine::Header(name));
            }
        }
        _ => {}
    }
    match split_once(line, b'=').map(|(name, value)| (name.trim_ascii_end(), value)) {
        Some((name, value)) if is_key_name(name) => {
            Ok(KeyFileLine::Pair(name, value.trim_ascii_start()))
        }
        _ if line.starts_with(b"\xef\xbb\xbf") => Err((
            "the file has a byte-order mark",
            "save it as UTF-8 without one",
        )),
        _ if matches!(line, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) => {
            Err(("the file is UTF-16", "save it as UTF-8"))
        }
        _ if line.contains(&b'\r') => Err((
            "a line ends in a lone carriage return",
            "save the file with Unix line ends",
        )),
        _ => Err((
            "this line is neither `[name]`, `Key=value` nor a comment",
            "a comment starts with `#` and has a line to itself; a value cannot go on \
             in the next line",
        )),
    }
}

fn split_once(bytes: &[u8], mark: u8) -> Option<(&[u8], &[u8])> {
    let (before, after) = bytes.split_at(memchr::memchr(mark, bytes)?);
    Some((before, after.get(1..)?))
}

/// `Name` or `Name[locale]`.
fn is_key_name(name: &[u8]) -> bool {
    let (base, locale) = split_once(name, b'[').unwrap_or((name, b"]"));
    let in_locale = |c: char| c.is_alphanumeric() || "-_.@".contains(c);
    let locale = str::from_utf8(locale)
        .ok()
        .and_then(|locale| locale.strip_suffix(']'));
    !matches!(base, [] | [.., b' '])
        && !base.contains(&b']')
        && locale.is_some_and(|locale| locale.chars().all(in_locale))
}
