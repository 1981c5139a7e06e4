//! netgroup(5), read as the C library reads it: there are no comments, and a name starts its line.

use std::collections::{HashMap, HashSet};

/// The text after each netgroup's name.
#[derive(Debug, Default)]
pub struct Netgroups(HashMap<String, String>);

impl Netgroups {
    pub fn parse(text: &str) -> Self {
        let mut netgroups = HashMap::new();
        // A backslash joins lines, but does not end the name.
        for line in text.replace("\\\n", "\0").split('\n') {
            let (name, members) = word(line);
            if !name.is_empty() {
                netgroups
                    .entry(name.to_owned())
                    .or_insert_with(|| members.replace('\0', " "));
            }
        }
        Self(netgroups)
    }

    /// The user field of each triple, nested netgroups included, `None` being the wildcard.
    pub fn users(&self, name: &str) -> Option<Vec<Option<String>>> {
        let mut pending = vec![self.0.get(name)?.as_str()];
        let mut seen = HashSet::from([name]);
        let mut users = Vec::new();
        while let Some(members) = pending.pop().map(str::trim_ascii_start) {
            if let Some(opened) = members.strip_prefix('(') {
                if let Some((user, rest)) = triple(opened) {
                    users.push(user.split_ascii_whitespace().next().map(str::to_owned));
                    pending.push(rest);
                }
            } else if !members.is_empty() {
                let (nested, rest) = word(members);
                let inner = self.0.get(nested).filter(|_| seen.insert(nested));
                pending.extend(inner.map(String::as_str));
                pending.push(rest);
            }
        }
        Some(users)
    }
}

/// Splits at the first white space.
fn word(text: &str) -> (&str, &str) {
    text.split_once(|c: char| c.is_ascii_whitespace())
        .unwrap_or((text, ""))
}

/// The user of `host,user,domain)`, and what follows. Only its own mark ends a field.
fn triple(text: &str) -> Option<(&str, &str)> {
    let (_host, rest) = text.split_once(',')?;
    let (user, rest) = rest.split_once(',')?;
    let (_domain, rest) = rest.split_once(')')?;
    Some((user, rest))
}
