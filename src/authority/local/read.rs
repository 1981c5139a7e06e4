//! From key files to entries and administrators, with a word on all that polkit rejects or
//! passes over.

use super::entry::{Entry, Who};
use super::keyfile::{self, BadValue, Key, KeyFileGroup};
use crate::authority::source::result_help;
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location};
use crate::limits;
use crate::model::{Authorization, Identity, IdentityKind, Triple};
use crate::system::root::File;
use crate::text::nearest;

const RESULT_KEYS: Triple<&str> = Triple {
    any: "ResultAny",
    inactive: "ResultInactive",
    active: "ResultActive",
};
const ENTRY_KEYS: [&str; 6] = [
    "Identity",
    "Action",
    RESULT_KEYS.any,
    RESULT_KEYS.inactive,
    RESULT_KEYS.active,
    "ReturnValue",
];
const ADMIN_GROUP: &str = "Configuration";
const ADMIN_KEY: &str = "AdminIdentities";

const ENTRY_IGNORED: &str = "polkit ignores the entry";
const KEY_IGNORED: &str = "polkit ignores the line";

/// Reads one file.
pub struct PklaReader<'a> {
    file: &'a File,
    version: Version,
    faults: Vec<Diagnostic>,
}

impl<'a> PklaReader<'a> {
    pub fn new(file: &'a File, version: Version) -> Self {
        Self {
            file,
            version,
            faults: Vec::new(),
        }
    }

    /// What was found wrong, by line.
    pub fn into_faults(mut self) -> Vec<Diagnostic> {
        self.faults.sort_by(|a, b| a.location.cmp(&b.location));
        self.faults
    }

    fn warn(&mut self, line: usize, message: String, help: impl Into<String>) {
        if self.faults.len() < limits::FAULTS_PER_FILE {
            let warning = Diagnostic::warning(message).help(help);
            self.faults.push(warning.at(self.file.location.at(line)));
        }
    }

    fn groups(&mut self) -> Vec<KeyFileGroup<'a>> {
        let File {
            bytes, location, ..
        } = self.file;
        let groups = keyfile::parse(bytes, location).unwrap_or_else(|refusal| {
            self.faults.push(refusal);
            Vec::new()
        });
        if let Some(at) = memchr::memchr(0, bytes).filter(|_| self.faults.is_empty()) {
            let line = crate::text::line_at(bytes, at);
            let message = "a NUL byte; polkit ignores the rest of its line".to_owned();
            self.warn(line, message, "save the file as UTF-8");
        }
        groups
    }

    /// The entries of a `.pkla` file in the directory numbered `store`.
    pub fn entries(&mut self, store: usize) -> Vec<Entry> {
        let groups = self.groups();
        groups
            .iter()
            .filter_map(|group| self.entry(group, store))
            .collect()
    }

    fn entry(&mut self, group: &KeyFileGroup<'_>, store: usize) -> Option<Entry> {
        let section = String::from_utf8_lossy(group.name).into_owned();
        for &line in &group.repeats {
            let first = group.line;
            let message =
                format!("line {first} has this name too; polkit merges the two entries into one");
            self.warn(line, message, "give each entry a name of its own");
        }
        if group.get(ADMIN_KEY).is_some() && group.get("Action").is_none() {
            let message = format!("`{ADMIN_KEY}` has no effect in a .pkla file");
            let help = format!("move it to a .conf file in {}", super::CONFIGURATION);
            self.warn(group.line, message, help);
            return None;
        }
        self.check_keys(group, &ENTRY_KEYS);
        let identities = self.required_list(group, "Identity");
        let actions = self.required_list(group, "Action");
        let results = RESULT_KEYS.map(|name| self.result(group, name));
        if results.values().contains(&Err(())) {
            return None;
        }
        let results = results.map(|result| result.ok().flatten());
        if results == Triple::all(None) {
            let message = format!("no result is given; {ENTRY_IGNORED}");
            self.warn(
                group.line,
                message,
                "add `ResultAny`, `ResultInactive` or `ResultActive`",
            );
            return None;
        }
        let ((identities, identity_line), (actions, action_line)) = identities.zip(actions)?;
        for action in &actions {
            self.check_action(action, action_line);
        }
        let identities = identities
            .into_iter()
            .map(|item| self.who(item, identity_line));
        Some(Entry {
            identities: identities.collect(),
            location: self.file.location.at(group.line),
            section,
            store,
            actions,
            results,
            return_values: self.return_values(group),
        })
    }

    fn check_keys(&mut self, group: &KeyFileGroup<'_>, known: &[&'static str]) {
        for key in group.keys.iter().take(limits::FAULTS_PER_FILE) {
            let name = String::from_utf8_lossy(key.name);
            if !known.contains(&&*name) {
                // Other formats mark comments with `;`, and here such a line has no effect either.
                if name.starts_with(';') || name == "Encoding" {
                    continue;
                }
                let help = match nearest(&name, known.iter().copied()).first() {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => format!("the keys are {}", known.join(", ")),
                };
                self.warn(
                    key.line,
                    format!("`{name}` is not a key; {KEY_IGNORED}"),
                    help,
                );
            } else if let Some(last) = group.get(&name).filter(|last| last.line != key.line)
                && group.repeats.is_empty()
            {
                let message = format!("line {} sets `{name}` again; {KEY_IGNORED}", last.line);
                self.warn(
                    key.line,
                    message,
                    "keep one of them; a list is separated by `;`",
                );
            }
        }
    }

    fn list(&mut self, key: &Key<'_>, outcome: &str) -> Option<Vec<String>> {
        key.list()
            .inspect_err(|&bad| self.bad_value(key, bad, outcome))
            .ok()
    }

    fn bad_value(&mut self, key: &Key<'_>, bad: BadValue, outcome: &str) {
        let (cause, help) = match bad {
            BadValue::Encoding => ("is not UTF-8", "save the file as UTF-8"),
            BadValue::Escape => (
                "has a lone backslash",
                "write a backslash as `\\\\`, and a value on one line",
            ),
        };
        self.warn(key.line, format!("the value {cause}; {outcome}"), help);
    }

    /// The items of a key that an entry must have, and its line.
    fn required_list(
        &mut self,
        group: &KeyFileGroup<'_>,
        name: &str,
    ) -> Option<(Vec<String>, usize)> {
        let Some(key) = group.get(name) else {
            let message = format!("`{name}` is missing; {ENTRY_IGNORED}");
            self.warn(group.line, message, format!("add a line `{name}=...`"));
            return None;
        };
        let items = self.list(key, ENTRY_IGNORED)?;
        if items.iter().all(String::is_empty) {
            let message = format!("`{name}` is empty, so the entry matches nothing");
            self.warn(key.line, message, "fill it in, or remove the entry");
        }
        Some((items, key.line))
    }

    /// `Err` if the value spoils the entry.
    fn result(
        &mut self,
        group: &KeyFileGroup<'_>,
        name: &str,
    ) -> Result<Option<Authorization>, ()> {
        let Some(key) = group.get(name) else {
            return Ok(None);
        };
        let Ok(word) = key.text() else {
            self.bad_value(key, BadValue::Encoding, KEY_IGNORED);
            return Ok(None);
        };
        // GLib complains of a backslash at the end, but polkit takes the word without it.
        let word = word.strip_suffix('\\').unwrap_or(word);
        Authorization::from_word(word).map(Some).ok_or_else(|| {
            let help = match Authorization::from_word(word.trim()) {
                Some(_) => "remove the white space at the end of the line".to_owned(),
                None => result_help(word),
            };
            self.warn(
                key.line,
                format!("`{word}` is not a result; {ENTRY_IGNORED}"),
                help,
            );
        })
    }

    fn check_action(&mut self, pattern: &str, line: usize) {
        if pattern.contains(|c: char| c.is_whitespace() || ",\"'#".contains(c)) {
            let help = "separate actions by `;` alone, with no spaces, quotes or comments";
            self.warn(line, format!("`{pattern}` matches no action"), help);
        }
    }

    fn who(&mut self, item: String, line: usize) -> Who {
        if item == "default" && self.version.has_rules() {
            return Who::Default;
        }
        if let Some(help) = identity_mistake(&item) {
            self.warn(line, format!("`{item}` matches nobody"), help);
        }
        match item.strip_prefix(IdentityKind::Netgroup.prefix()) {
            Some(name) => Who::Netgroup(name.to_owned()),
            None => Who::Glob(item),
        }
    }

    fn return_values(&mut self, group: &KeyFileGroup<'_>) -> Vec<(String, String)> {
        let Some(key) = group.get("ReturnValue") else {
            return Vec::new();
        };
        let mut pairs = Vec::new();
        for item in self.list(key, KEY_IGNORED).unwrap_or_default() {
            match item.split_once('=') {
                Some((name, value)) => pairs.push((name.to_owned(), value.to_owned())),
                None => {
                    let message = format!("`{item}` has no `=`; polkit ignores it");
                    self.warn(
                        key.line,
                        message,
                        "write `ReturnValue=key=value;other=value`",
                    );
                }
            }
        }
        pairs
    }

    /// The administrators that a `.conf` file names, if it has the key.
    pub fn administrators(&mut self) -> Option<(Vec<String>, Location)> {
        let mut found = None;
        for group in self.groups() {
            if group.name != ADMIN_GROUP.as_bytes() {
                let message = format!("polkit reads only `[{ADMIN_GROUP}]` in a .conf file");
                let help = "fix the name; entries with an `Action` belong in a .pkla file";
                self.warn(group.line, message, help);
                continue;
            }
            self.check_keys(&group, &[ADMIN_KEY]);
            let Some(key) = group.get(ADMIN_KEY) else {
                continue;
            };
            let mut items = self
                .list(key, "polkit takes it to name nobody")
                .unwrap_or_default();
            for item in &items {
                if matches!(item.as_str(), "unix-user:" | "unix-group:") {
                    self.warn(
                        key.line,
                        format!("`{item}` has no name; polkit takes it for root"),
                        "write the name after the colon",
                    );
                    continue;
                }
                let mistake = identity_mistake(item).filter(|_| !is_numeric(item));
                let glob = item
                    .contains(['*', '?'])
                    .then_some("name each one: globs do not work here");
                if let Some(help) = mistake.or(glob) {
                    self.warn(key.line, format!("`{item}` names no administrator"), help);
                }
            }
            items.retain(|item| Identity::from_polkit(item).is_some());
            found = Some((items, self.file.location.at(key.line)));
        }
        found
    }
}

fn is_numeric(item: &str) -> bool {
    Identity::from_polkit(item).is_some_and(|identity| {
        identity.kind != IdentityKind::Netgroup && identity.name.parse::<u32>().is_ok()
    })
}

/// Whether an item ends in what was meant as a comment. A name may hold a space or a `#`, but not
/// one after the other.
fn has_comment(item: &str) -> bool {
    let item = item.trim_start();
    let follows_space = |(at, _): (usize, &str)| {
        item.get(..at)
            .is_some_and(|before| before.is_empty() || before.ends_with(char::is_whitespace))
    };
    item.match_indices('#')
        .chain(item.match_indices("//"))
        .any(follows_space)
}

/// The fix for an item of an identity list that cannot be what was meant.
fn identity_mistake(item: &str) -> Option<&'static str> {
    let fixed = item.split(['*', '?']).next().unwrap_or_default();
    let is_glob = fixed.len() < item.len();
    let identity = Identity::from_polkit(item);
    Some(match identity {
        _ if item.is_empty() => return None,
        _ if has_comment(item) => {
            "a comment needs a line of its own; polkit takes this one as part of the name"
        }
        _ if item.trim() != item
            || item.contains([',', '"'])
            || item.matches("unix-").count() > 1 =>
        {
            "separate identities by `;` alone, with no spaces or quotes"
        }
        _ if item == "default" => "`default` needs polkit-pkla-compat; write `unix-group:*`",
        Some(identity) if identity.name.is_empty() => "write the name after the colon",
        _ if is_numeric(item) => "write the name, not the number",
        Some(Identity {
            kind: IdentityKind::Netgroup,
            ..
        }) if is_glob => "name each one: globs do not work for netgroups",
        Some(_) => return None,
        None if is_glob
            && ["unix-user:", "unix-group:"]
                .iter()
                .any(|prefix| prefix.starts_with(fixed)) =>
        {
            return None;
        }
        None => "start it with `unix-user:`, `unix-group:` or `unix-netgroup:`",
    })
}
