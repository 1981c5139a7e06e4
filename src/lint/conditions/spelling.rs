//! Values that are written otherwise than their mechanism passes them.

use super::{ConditionFault, TestKind, ValueTest};
use crate::mechanism::{Detail, Mechanism};
use crate::model::glob;
use crate::text::nearest;

/// Details that hold whatever a person or a device has called something.
const FREE_TEXT: [&str; 8] = [
    "id.label",
    "partition.name",
    "drive",
    "drive.vendor",
    "drive.model",
    "user.gecos",
    "user.display",
    "reader",
];

/// A character that a word processor put in, or that was meant to separate alternatives. The key
/// `is_known` if the catalogue describes it.
pub fn foreign_character(key: &str, test: &ValueTest, is_known: bool) -> Option<ConditionFault> {
    let text = Some(&test.text).filter(|_| test.kind != TestKind::Other)?;
    // PackageKit separates the fields of an id by semicolons, and a command may pass on a script.
    let is_command = ["command_line", "cmdline", "cmdline_short"].contains(&key);
    let has_own_syntax = key == "package_ids" || is_command && text.contains(" -c ");
    let kind_of = |c: char| match c {
        ';' | '|' if !has_own_syntax => Some((format!("`{c}`, which separates nothing"), None)),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some(("a typographic dash".into(), Some("-"))),
        '\u{2018}'..='\u{201f}' | '«' | '»' => Some(("a typographic quote".into(), Some("\""))),
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            Some(("an invisible character".into(), Some("")))
        }
        _ if c.is_whitespace() && !c.is_ascii() => Some(("a no-break space".into(), Some(" "))),
        _ => None,
    };
    let foreign = text.chars().find_map(|c| Some((c, kind_of(c)?)));
    let (what, help) = match foreign {
        Some((_, (what, None))) => (
            what,
            "in a line, separate alternatives by commas; elsewhere, give each by itself".to_owned(),
        ),
        Some((c, (what, Some(plain)))) => (
            format!("{what} (U+{:04X})", u32::from(c)),
            match plain {
                "" => "type the value again".to_owned(),
                " " => "type a plain space in its place".to_owned(),
                _ => format!("type a plain `{plain}` in its place"),
            },
        ),
        None if text.len() > 1 && text.starts_with('\'') && text.ends_with('\'') => (
            "single quotes, which are part of it".to_owned(),
            "leave them out, or write double quotes".to_owned(),
        ),
        None if is_known && text.trim() != text && !FREE_TEXT.contains(&key) => (
            "a space at its start or end".to_owned(),
            "remove it".to_owned(),
        ),
        None => return None,
    };
    let message = format!("this value of `{key}` holds {what}, so it will not match what is meant");
    let is_separator_of_command = is_command && text.contains([';', '|']);
    Some(
        match is_known && !FREE_TEXT.contains(&key) && !is_separator_of_command {
            true => ConditionFault::certain(message, help),
            false => ConditionFault::likely(message, help),
        },
    )
}

/// A value that the list of known ones does not rule out, but that stands for one of them.
pub fn other_spelling(
    mechanism: &Mechanism,
    detail: &Detail,
    test: &ValueTest,
) -> Option<ConditionFault> {
    let (key, text, lower) = (&detail.key, &test.text, test.text.to_lowercase());
    let matches = |pattern: &str, value: &str| match test.kind {
        TestKind::Glob => glob::matches(pattern, value),
        _ => pattern == value,
    };
    let mut known = detail.values.iter();
    if test.kind == TestKind::Other || known.clone().any(|it| matches(text, it)) {
        return None;
    }
    let in_other_case = known.clone().find(|it| matches(&lower, &it.to_lowercase()));
    if let Some(meant) = in_other_case.or(detail.spellings.get(&lower)) {
        let message = format!(
            "{} passes this `{key}` as `{meant}`, so `{text}` can never match",
            mechanism.name
        );
        return Some(
            ConditionFault::certain(message, format!("write `{meant}`")).passing(meant.clone()),
        );
    }
    // Only here is the known value one of few, so that a near one is no name of its own.
    let is_kind = ["id.type", "id.usage", "drive.removable.bus"].contains(&key.as_str());
    let meant = known.find(|it| is_kind && is_typo_for(&lower, it))?;
    let message = format!("`{text}` is almost, but not quite, a known value of `{key}`");
    Some(ConditionFault::likely(message, format!("did you mean `{meant}`?")).passing(meant.clone()))
}

/// Short names that differ in one letter, and those that differ in a number, are often both real.
fn is_typo_for(text: &str, known: &str) -> bool {
    let letters = |it: &str| it.replace(|c: char| c.is_ascii_digit(), "");
    let is_swap = strsim::levenshtein(text, known) == 2;
    strsim::osa_distance(text, known) == 1
        && letters(text) != letters(known)
        && (is_swap || text.len() != known.len() || text.len() > 4)
}

/// What `text` may stand for, if `detail` never has that value.
pub fn meant_value(detail: &Detail, text: &str) -> Option<String> {
    let near = nearest(text, detail.values.iter().map(String::as_str));
    let completed = [
        format!("{text}.service"),
        format!("/usr/bin/{text}"),
        text.to_lowercase(),
    ];
    let completed =
        (completed.into_iter().rev()).find(|it| detail.key != "device" && detail.may_be(it));
    (detail.spellings.get(&text.to_lowercase()).cloned())
        .or(near.first().map(|&it| it.to_owned()))
        .or(completed)
}
