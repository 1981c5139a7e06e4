//! Text that comes from people: showing it safely, and guessing what was meant.

use std::borrow::Cow;

/// `text` with every character that could steer a terminal or forge a log line spelt out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unprintable(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}

/// Control characters, line separators, and the marks that hide or reorder text.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
        )
        || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// White space, and the invisible characters that come with text pasted from elsewhere.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(
            c,
            '\u{1a}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        )
}

/// The quotes that may close one that `c` opens. Word processors curl them.
pub fn closing_quotes(c: char) -> Option<&'static [char]> {
    match c {
        '"' => Some(&['"']),
        '\'' => Some(&['\'']),
        '“' | '”' | '„' => Some(&['”', '“', '"']),
        '‘' | '’' | '‚' => Some(&['’', '‘', '\'']),
        _ => None,
    }
}

/// `text` in double quotes, as a profile line takes it.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Up to three of `candidates` that `word` could be a slip for, the likeliest first.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let word = word.to_lowercase();
    let tolerance = (word.len() / 4).clamp(2, 6);
    let mut close: Vec<(usize, &str)> = Vec::new();
    for candidate in candidates {
        let lower = candidate.to_lowercase();
        let distance = (lower.len().abs_diff(word.len()) <= tolerance)
            .then(|| strsim::osa_distance(&word, &lower))
            .filter(|&distance| distance <= tolerance && distance < word.len());
        let part = word.len() > 3 && lower.contains(&word);
        let as_part = || tolerance + if lower.ends_with(&word) { 1 } else { 2 };
        close.extend(
            distance
                .or(part.then(as_part))
                .map(|distance| (distance, candidate)),
        );
    }
    close.sort_unstable();
    close.dedup();
    let best = close.first().map_or(0, |&(distance, _)| distance);
    close.retain(|&(distance, _)| distance <= best + 1);
    close
        .into_iter()
        .take(3)
        .map(|(_, candidate)| candidate)
        .collect()
}

/// `word` as it has to be typed for a shell to pass it on unchanged.
pub fn shell_word(word: &str) -> Cow<'_, str> {
    let is_plain = |c: char| c.is_alphanumeric() || "._-+@:,/=".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => Cow::Borrowed(word),
        false => Cow::Owned(format!("'{}'", word.replace('\'', "'\\''"))),
    }
}

/// "a", "a or b", "a, b or c"; past `most` names, "a, b or 3 more".
pub fn listing(names: &[impl AsRef<str>], conjunction: &str, most: usize) -> String {
    let mut names: Vec<_> = names.iter().map(|name| name.as_ref().to_owned()).collect();
    if names.len() > most {
        let rest = names.split_off(most - 1).len();
        names.push(format!("{rest} more"));
    }
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} {conjunction} {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// `text` with each run of white space as one space.
pub fn on_one_line(text: &str) -> String {
    Vec::from_iter(text.split_ascii_whitespace()).join(" ")
}

/// "1 entry", "2 entries".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// Whether a file's `name` looks meant to be read, unlike a backup or a file that was switched off:
/// it has one of the `endings` in any case, or a number and no ending.
pub fn looks_meant(name: &str, endings: &[&str]) -> bool {
    let name = name.to_lowercase();
    let is_numbered = name.starts_with(|c: char| c.is_ascii_digit()) && !name.contains(['.', '~']);
    !name.starts_with('.') && (is_numbered || endings.iter().any(|ending| name.ends_with(ending)))
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    let ends = memchr::memchr_iter(b'\n', text);
    1 + ends.take_while(|&at| at < offset).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_line_breaks_are_spelt_out() {
        assert_eq!(
            printable("a\x1b[2J\nb\u{202e}é"),
            "a\\u{1b}[2J\\nb\\u{202e}é"
        );
    }

    #[test]
    fn a_slip_or_a_part_finds_the_word() {
        let words = [
            "org.example.reboot",
            "org.example.reboot-now",
            "org.other.mount",
        ];
        assert_eq!(nearest("org.example.rebot", words), ["org.example.reboot"]);
        assert_eq!(
            nearest("reboot", words),
            ["org.example.reboot", "org.example.reboot-now"]
        );
        assert!(nearest("com.unrelated", words).is_empty());
    }
}
