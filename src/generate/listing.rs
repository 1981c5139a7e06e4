//! The data of a generated file, read back to tell for which actions two such files can differ.

use std::collections::HashMap;

use super::{header, javascript};
use crate::error::Location;
use crate::model::Triple;
use crate::profile::{ActionPattern, Entry, Overrides, Statement, Value};

pub struct Listing<'a> {
    /// Under each action id, its values and the positions of the first lines that may change them.
    rows: HashMap<&'a str, (&'a str, Vec<usize>)>,
    /// The globs and identity lines, as they are written.
    lines: Vec<&'a str>,
    /// Finds those that match an action.
    index: Overrides,
}

/// All that a file goes by for one action. Two files with the same give everybody the same.
#[derive(PartialEq, Eq)]
pub struct Grounds<'a> {
    /// The positions count only the lines that match.
    row: Option<(&'a str, Vec<usize>)>,
    lines: Vec<Option<&'a str>>,
}

impl<'a> Listing<'a> {
    /// `None` unless `content` is untouched and has the very code that this release writes.
    pub fn read(content: &'a [u8]) -> Option<Self> {
        header::intact_digest(content)?;
        let body = str::from_utf8(content).ok()?.splitn(4, '\n').nth(3)?;
        let (mut code, end) = javascript::frame();
        let data = code
            .try_fold(body, |rest, piece| rest.strip_prefix(piece))?
            .strip_suffix(end)?;
        let (mut rows, mut lines, mut entries) = (HashMap::new(), Vec::new(), Vec::new());
        let location = Location::file("");
        for line in data.lines() {
            if let Some(row) = line.strip_prefix("    '") {
                let (action, rest) = row.strip_suffix("],")?.split_once("': [")?;
                let (values, firsts) = rest.split_once(", [").unwrap_or((rest, ""));
                let firsts = firsts.trim_end_matches(']').split_terminator(", ");
                let firsts = firsts.map(|first| first.parse().ok());
                rows.insert(action, (values, firsts.collect::<Option<_>>()?));
            } else if line.starts_with("    ['") {
                lines.push(line);
                entries.push(Entry {
                    statement: Statement {
                        identity: None,
                        action: ActionPattern::new(line.split('\'').nth(3)?).ok()?,
                        values: Triple::all(Value::Inherit),
                    },
                    location: location.clone(),
                });
            } else if !is_between_parts(line) {
                return None;
            }
        }
        Some(Self {
            rows,
            lines,
            index: Overrides::new(entries),
        })
    }

    pub fn grounds(&self, action: &str) -> Grounds<'a> {
        let matching = self.index.matching(action);
        let among_matching = |&first: &usize| matching.partition_point(|&(at, _)| at < first);
        Grounds {
            row: self
                .rows
                .get(action)
                .map(|(values, firsts)| (*values, firsts.iter().map(among_matching).collect())),
            lines: matching
                .iter()
                .map(|&(at, _)| self.lines.get(at).copied())
                .collect(),
        }
    }
}

fn is_between_parts(line: &str) -> bool {
    let rest = line.replace("function () { return", "");
    rest.chars().all(|c| "[]{};, ".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{overrides, render};

    fn rules(text: &str) -> String {
        render(&overrides(text)).unwrap().text
    }

    #[test]
    fn grounds_differ_for_the_actions_that_a_change_touches_and_no_others() {
        let padding: String = (0..60).map(|n| format!("x.{n} no\nx.{n}.* no\n")).collect();
        let old = rules("a.a no\nunix-user:u a.a yes\nb.* no\nc.c no");
        let old = Listing::read(old.as_bytes()).unwrap();
        for (text, touched) in [
            ("a.a no\nunix-user:u a.a yes\nb.* no\nc.c no", ""),
            ("a.a no\nunix-user:u a.a yes\nb.* no\nc.c no:no:yes", "c.c"),
            ("a.a no\nunix-user:u a.a yes\nb.* no", "c.c"),
            ("a.a no\nunix-user:v a.a yes\nb.* no\nc.c no", "a.a"),
            ("unix-user:u a.a yes\na.a no\nb.* no\nc.c no", "a.a"),
            ("a.a no\nunix-user:u a.a yes\nb.* yes\nc.c no", "b.b"),
        ] {
            let new = rules(&format!("{padding}{text}"));
            let new = Listing::read(new.as_bytes()).unwrap();
            for action in ["a.a", "b.b", "c.c", "d.d"] {
                let differs = old.grounds(action) != new.grounds(action);
                assert_eq!(differs, action == touched, "{action} in {text}");
            }
        }
    }

    #[test]
    fn a_file_with_other_code_is_not_read_even_if_its_digest_is_right() {
        let text = rules("a.a no");
        let body = text.splitn(4, '\n').nth(3).unwrap();
        for (from, to) in [("? null", "? 'yes'"), ("]; }]", "]; }, other]")] {
            let body = body.replace(from, to);
            let file = header::for_body(&body).0 + &body;
            assert!(Listing::read(file.as_bytes()).is_none(), "{to}");
        }
    }
}
