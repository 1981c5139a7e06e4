//! What openSUSE's script makes of the files that both programs read.
//!
//! It takes the first two words of each line that does not start with `#` as an action and its
//! values, and pastes them into JavaScript between single quotes.

use std::collections::BTreeSet;
use std::path::Path;

use super::layers::{CONFIGURATION, DROP_IN_DIRECTORY, Layer, PROFILES_DIRECTORY};
use super::syntax::{EVERYONE, parse_administrators, parse_line};
use super::{ActionPattern, Administrators, Entry, Policy, Statement};
use crate::error::{Diagnostic, Location};
use crate::model::{Field, Identity};
use crate::system::root::Root;

const SCRIPT_PATHS: [&str; 2] = [
    "/usr/sbin/set_polkit_default_privs",
    "/sbin/set_polkit_default_privs",
];
/// Far more than their script has, and far less than our program of the same name.
const SCRIPT_SIZE: usize = 64 << 10;

/// Whether `set_polkit_default_privs` is openSUSE's script on this host.
pub fn has_script(root: &Root) -> bool {
    SCRIPT_PATHS.into_iter().any(|path| {
        let file = root.read(path, SCRIPT_SIZE).ok().flatten();
        file.is_some_and(|file| file.bytes.starts_with(b"#!"))
    })
}

/// `root` as it will be once their package is installed, as far as [`has_script`] goes.
pub fn with_script(root: Root) -> Root {
    root.with_file(SCRIPT_PATHS[0], Some(b"#!"))
}

/// Whether their script reads the file at `path`. It knows no drop-ins, and only one layout.
pub fn reads(root: &Root, path: &Path) -> bool {
    match root.exists(PROFILES_DIRECTORY).unwrap_or(false) {
        true => {
            !path.starts_with(DROP_IN_DIRECTORY)
                && path.parent() != Path::new(CONFIGURATION).parent()
        }
        false => !path.starts_with(CONFIGURATION),
    }
}

/// How their script reads the files of one policy.
#[derive(Debug, Default)]
pub struct ScriptReading {
    /// For each entry of the policy, whether the script reads it as we do.
    pub is_read_alike: Vec<bool>,
    /// The actions to which it gives values that no line states.
    pub misread_actions: BTreeSet<ActionPattern>,
    /// Whether polkitd will skip the file that it writes.
    pub breaks_javascript: bool,
    /// About the lines from which it writes a wrong or a broken file.
    pub warnings: Vec<Diagnostic>,
}

/// The lines of the administrator's files that their script reads.
pub struct SharedLines(Vec<(Location, Vec<u8>)>);

impl SharedLines {
    pub fn of(root: &Root, layers: &[Layer]) -> Self {
        let is_shared = |layer: &&Layer| {
            layer.kind.is_administrators()
                && (layer.path.as_ref()).is_some_and(|it| reads(root, it))
        };
        let lines = layers.iter().filter(is_shared).flat_map(|layer| {
            let lines = layer.file.bytes.split(|&byte| byte == b'\n').zip(1..);
            lines.map(|(line, number)| (layer.file.location.at(number), line.to_vec()))
        });
        Self(lines.collect())
    }

    /// `policy` is that of the same layers.
    pub fn read(self, root: &Root, policy: &Policy) -> ScriptReading {
        let mut reading = ScriptReading::default();
        let mut alike = BTreeSet::new();
        for (location, line) in &self.0 {
            let Some(row) = Row::of(line) else { continue };
            let text = String::from_utf8_lossy(line);
            let text = text.trim_end();
            let statement = parse_line(text).ok().flatten().map(|it| it.statement);
            let message = match statement {
                _ if row.breaks_javascript() => {
                    reading.breaks_javascript = true;
                    "from this line openSUSE's script writes invalid JavaScript, and polkitd then \
                     skips the whole profile"
                        .to_owned()
                }
                Some(statement) if row.misreads(&statement) => {
                    let message = format!(
                        "openSUSE's script misreads this line, and loses what its profile says \
                         of {}",
                        statement.action
                    );
                    reading.misread_actions.insert(statement.action);
                    message
                }
                Some(statement) if row.names(&statement) => {
                    alike.insert(location);
                    continue;
                }
                _ => continue,
            };
            let help = match harmless_spelling(text) {
                Some(line) => format!("write it so that the script passes over it:\n{line}"),
                None => "save the file as UTF-8, and start each comment in the first column".into(),
            };
            let warning = Diagnostic::warning(message).at(location.clone());
            (reading.warnings).push(warning.quoting(text, 0..text.len()).help(help));
        }
        for source in &policy.sources {
            let is_read = (source.path.as_ref()).is_some_and(|path| reads(root, path));
            let is_alike = |entry: &Entry| match source.kind.is_administrators() {
                true => alike.contains(&entry.location),
                false => is_read && is_plain(entry),
            };
            (reading.is_read_alike).extend(policy.entries_of(source).iter().map(is_alike));
        }
        reading
    }
}

/// Whether `line` is of the one kind that their script knows.
pub fn is_plain(line: &Statement) -> bool {
    !line.is_mandatory
        && line.is_unconditional()
        && !line.action.is_glob()
        && (line.values.values().iter()).all(|value| value.result().is_some())
}

/// If their script would write a wrong or a broken file from `line`, another spelling of it.
pub fn harmless_spelling(line: &str) -> Option<String> {
    let row = Row::of(line.as_bytes())?;
    let spelt = |identity: &Identity| identity.to_string().replace('\'', "\"\\'\"");
    if let Some(parsed) = parse_administrators(line) {
        let parsed = parsed.ok().filter(|_| row.breaks_javascript())?;
        let names = Vec::from_iter(parsed.identities.iter().map(spelt)).join(" ");
        let rest = line.get(parsed.span.end..)?;
        return Some(format!("{} {names}{rest}", Administrators::KEYWORD));
    }
    let parsed = parse_line(line).ok()??;
    let statement = &parsed.statement;
    if !row.breaks_javascript() && !row.misreads(statement) {
        return None;
    }
    let head = match &statement.identity {
        Some(identity) => (statement.head()).replacen(&identity.to_string(), &spelt(identity), 1),
        None if statement.is_mandatory => statement.head(),
        None => format!("{EVERYONE} {}", statement.head()),
    };
    let rest = line.get(parsed.values.end..)?;
    Some(format!("{head} {:#}{rest}", statement.values))
}

/// What their script takes from one line.
struct Row<'a> {
    action: &'a [u8],
    values: [&'a [u8]; 3],
}

impl<'a> Row<'a> {
    fn of(line: &'a [u8]) -> Option<Self> {
        if matches!(line, [] | [b'#', ..]) {
            return None;
        }
        // The first word of an indented line is empty.
        let mut words = line.split(|&byte| byte.is_ascii_whitespace() || byte == 0x0b);
        let action = words.next()?;
        let word = words.find(|word| !word.is_empty()).unwrap_or_default();
        let mut fields = word.split(|&byte| byte == b':');
        let values = match word.contains(&b':') {
            true => std::array::from_fn(|_| fields.next().unwrap_or_default()),
            false => [word; 3],
        };
        Some(Self { action, values })
    }

    fn breaks_javascript(&self) -> bool {
        !(self.values.into_iter().chain([self.action])).all(fits_between_quotes)
    }

    fn names(&self, line: &Statement) -> bool {
        self.action == line.action.as_str().as_bytes() && !line.action.is_glob()
    }

    /// Whether it gives the action of `line` something else than `line` does.
    fn misreads(&self, line: &Statement) -> bool {
        let agrees = |(field, word): (Field, &[u8])| {
            // It shortens the words of the old PolicyKit as we do.
            let rest = word.strip_prefix(line.values.get(field).as_str().as_bytes());
            matches!(rest, Some(b"" | b"_one_shot" | b"_always" | b"_session"))
        };
        self.names(line) && !(is_plain(line) && Field::ALL.into_iter().zip(self.values).all(agrees))
    }
}

/// Whether `text` between single quotes is certain to be one JavaScript string.
fn fits_between_quotes(text: &[u8]) -> bool {
    let Ok(text) = str::from_utf8(text) else {
        return false;
    };
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match c {
            '\'' | '\u{2028}' | '\u{2029}' => return false,
            '\\' if matches!(chars.next(), None | Some('u' | 'x')) => return false,
            _ => {}
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_harms_their_file_has_a_spelling_that_does_not_and_means_the_same() {
        for line in [
            r#"unix-user:"o'brien" a.b yes"#,
            "unix-user:o'brien a.b yes  # stays",
            r"unix-group:CORP\users a.b no",
            r#"mandatory unix-group:"a' b" * no"#,
            r#"mandatory 'a.b' no"#,
            "a.b id.label=A:B yes",
            r#"a.b k="it's" yes"#,
            "a.b upstream",
            "a.b inherit:inherit:no",
            "a.b NO",
        ] {
            let spelt = harmless_spelling(line).unwrap();
            assert_eq!(harmless_spelling(&spelt), None, "{spelt}");
            let [before, after] = [line, &spelt].map(|it| parse_line(it).unwrap().unwrap());
            assert_eq!(before.statement, after.statement);
            assert_eq!(line[before.values.end..], spelt[after.values.end..]);
        }
        let spelt = harmless_spelling(r#"administrators unix-user:"o'brien" # stays"#).unwrap();
        assert_eq!(spelt, r#"administrators unix-user:"o"\'"brien" # stays"#);
        let names = parse_administrators(&spelt).unwrap().unwrap().identities;
        assert_eq!(names[0].name, "o'brien");
    }

    #[test]
    fn other_lines_keep_their_spelling() {
        for line in [
            "a.b no:no:auth_admin_keep_always",
            "a.* no",
            "unix-user:bob a.b k=\"it's\" yes",
            "mandatory a.b upstream",
            "# don't",
        ] {
            assert_eq!(harmless_spelling(line), None, "{line}");
        }
    }
}
