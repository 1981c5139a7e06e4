//! Reading an expectation file. Every fault in it is reported, each with its place.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::{Demand, Expectation, Whom};
use crate::encoding::decode;
use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::model::{Authorization, Identity, Session};
use crate::system::root::File;
use crate::text::{is_blank, nearest};

const VERSION: i64 = 1;

const KEYS: [&str; 13] = [
    "name",
    "action",
    "except_actions",
    "if_installed",
    "user",
    "groups",
    "except_users",
    "except_groups",
    "session",
    "details",
    "result",
    "at_least",
    "decided_by",
];

/// Words that people try, and ours for the same thing.
const SYNONYMS: [(&str, &str); 9] = [
    ("login", "session"),
    ("logins", "session"),
    ("ssh", "remote"),
    ("any", "remote"),
    ("description", "name"),
    ("file", "decided_by"),
    ("expect", "result"),
    ("test", "expect"),
    ("expectation", "expect"),
];

type Value<'a> = Spanned<DeValue<'a>>;

pub fn parse(file: &File) -> Result<Vec<Expectation>> {
    let text = decode(&file.bytes, &file.location)?;
    let ends = text.match_indices('\n').map(|(at, _)| at + 1);
    let mut reader = Reader {
        text: &text,
        line_starts: std::iter::once(0).chain(ends).collect(),
        file: &file.location,
        faults: Vec::new(),
    };
    let expectations = reader.document();
    let mut diagnostics = reader.faults;
    if diagnostics.is_empty() {
        return Ok(expectations);
    }
    diagnostics.sort_by(|a, b| a.location.cmp(&b.location));
    Err(Error { diagnostics })
}

struct Reader<'a> {
    text: &'a str,
    line_starts: Vec<usize>,
    file: &'a Location,
    faults: Vec<Diagnostic>,
}

impl Reader<'_> {
    fn location(&self, offset: usize) -> Location {
        self.file
            .at(self.line_starts.partition_point(|&start| start <= offset))
    }

    fn fault(&mut self, span: Range<usize>, message: impl Into<String>, help: impl Into<String>) {
        if self.faults.len() >= limits::FAULTS_PER_FILE {
            return;
        }
        let at = span.start.min(self.text.len().saturating_sub(1));
        let mut starts = self.line_starts.iter().rev().copied();
        let start = starts.find(|&start| start <= at).unwrap_or(0);
        let rest = self.text.get(start..).unwrap_or_default();
        let line = rest.lines().next().unwrap_or_default();
        let fault = Diagnostic::error(message)
            .at(self.location(at))
            .quoting(line, at - start..(span.end - start).min(line.len()))
            .help(help);
        self.faults.push(fault);
    }

    fn document(&mut self) -> Vec<Expectation> {
        let document = match DeTable::parse(self.text) {
            Ok(document) => document.into_inner(),
            Err(error) => {
                let span = error.span().unwrap_or_default();
                let help = syntax_help(self.text, span.start);
                self.fault(span, format!("this is not TOML: {}", error.message()), help);
                return Vec::new();
            }
        };
        let start = format!("start the file with the line `version = {VERSION}`");
        match document.get("version") {
            None => self.faults.push(
                Diagnostic::error("this expectation file states no version")
                    .at(self.file.at(1))
                    .help(start),
            ),
            Some(version) => match read::<i64>(version) {
                Some(VERSION) => {}
                // The rest of such a file may mean anything.
                Some(later) if later > VERSION => {
                    self.fault(
                        version.span(),
                        format!("this program reads version {VERSION} of the format, not {later}"),
                        "upgrade polkit-default-privs",
                    );
                    return Vec::new();
                }
                _ => self.fault(version.span(), "this is not a version of the format", start),
            },
        }
        self.reject_unknown(&document, &["version", "expect"]);
        let Some(list) = document.get("expect") else {
            return Vec::new();
        };
        let items = list.get_ref().as_array();
        let tables = items.and_then(|items| {
            let tables = items
                .iter()
                .map(|item| Some((item.get_ref().as_table()?, item.span())));
            tables.collect::<Option<Vec<_>>>()
        });
        let Some(tables) = tables else {
            self.fault(
                list.span(),
                "`expect` is not a list of tables",
                "start each expectation with the line [[expect]], in double brackets",
            );
            return Vec::new();
        };
        tables
            .into_iter()
            .filter_map(|(table, span)| self.expectation(table, span))
            .collect()
    }

    /// Tells whether there was any such key.
    fn reject_unknown(&mut self, table: &DeTable, known: &[&str]) -> bool {
        let before = self.faults.len();
        for key in table.keys() {
            let word = key.get_ref().as_ref();
            let help = match word {
                _ if known.contains(&word) => continue,
                "version" => "move this line above the first [[expect]]".to_owned(),
                _ if KEYS.contains(&word) => "put the line [[expect]] above it".to_owned(),
                _ => choices(word, known),
            };
            self.fault(key.span(), format!("unknown key `{word}`"), help);
        }
        self.faults.len() > before
    }

    fn expectation(&mut self, table: &DeTable, span: Range<usize>) -> Option<Expectation> {
        // A misspelt key explains a missing one.
        let has_unknown = self.reject_unknown(table, &KEYS);
        let (result, at_least) = (table.get("result"), table.get("at_least"));
        if !has_unknown && !table.contains_key("action") {
            self.fault(
                span.clone(),
                "this expectation names no action",
                "add a line such as action = \"org.freedesktop.login1.*\"",
            );
        }
        let demand = match (result, at_least) {
            (Some(result), None) => self.result(result).map(Demand::Exactly),
            (None, Some(bound)) => self.bound(bound).map(Demand::AtLeast),
            (None, None) if has_unknown => None,
            _ => {
                self.fault(
                    at_least.map_or(span.clone(), Spanned::span),
                    "an expectation takes one of `result` and `at_least`",
                    "result = \"no\" asks for just that; at_least = \"auth_admin\" for that \
                     or anything stricter",
                );
                None
            }
        };
        let mut text = |key| self.text(table.get(key)?);
        let (name, decided_by) = (text("name"), text("decided_by"));
        Some(Expectation {
            location: self.location(span.start),
            name,
            actions: self.list(table, "action", Self::text),
            except_actions: self.list(table, "except_actions", Self::text),
            if_installed: table
                .get("if_installed")
                .is_some_and(|value| self.flag(value)),
            whom: self.whom(table),
            sessions: Some(self.list(table, "session", Self::session))
                .filter(|sessions| !sessions.is_empty())
                .unwrap_or_else(|| Session::ALL.into()),
            details: table
                .get("details")
                .map(|value| self.details(value))
                .unwrap_or_default(),
            decided_by,
            demand: demand?,
        })
    }

    fn whom(&mut self, table: &DeTable) -> Whom {
        let mut names = |key| self.list(table, key, Self::name);
        let (users, groups) = (names("user"), names("groups"));
        let (except_users, except_groups) = (names("except_users"), names("except_groups"));
        let exception = table.get("except_users").or(table.get("except_groups"));
        if let Some(exception) = exception.filter(|_| !users.is_empty()) {
            self.fault(
                exception.span(),
                "an exception makes no sense beside `user`",
                "remove `user` to mean everybody else, or remove the exception",
            );
        }
        if let Some(value) = table.get("except_groups")
            && let Some(both) = groups.iter().find(|group| except_groups.contains(group))
        {
            self.fault(
                value.span(),
                format!("`{both}` is in `groups` too, which leaves nobody"),
                "remove it from one of the two",
            );
        }
        Whom {
            users,
            groups: table.contains_key("groups").then_some(groups),
            except_users,
            except_groups,
        }
    }

    /// The items under `key`, where one item needs no brackets.
    fn list<T>(
        &mut self,
        table: &DeTable,
        key: &str,
        item: impl Fn(&mut Self, &Value) -> Option<T>,
    ) -> Vec<T> {
        let Some(value) = table.get(key) else {
            return Vec::new();
        };
        let Some(items) = value.get_ref().as_array() else {
            return Vec::from_iter(item(self, value));
        };
        if items.is_empty() && ["action", "user", "session"].contains(&key) {
            self.fault(
                value.span(),
                "this list is empty, so nothing would be checked",
                format!("name at least one {key}"),
            );
        }
        items.iter().filter_map(|value| item(self, value)).collect()
    }

    fn text(&mut self, value: &Value) -> Option<String> {
        let text = value.get_ref().as_str();
        let (message, help) = match text.map(|text| text.trim_matches(is_blank)) {
            Some("") => ("this is empty".to_owned(), "fill it in, or remove it"),
            Some(text) => return Some(text.to_owned()),
            None => (
                format!("expected text, found this {}", value.get_ref().type_str()),
                "write it in double quotes",
            ),
        };
        self.fault(value.span(), message, help);
        None
    }

    /// The name of a user or group. One that could match nobody by mistake is refused.
    fn name(&mut self, value: &Value) -> Option<String> {
        let name = self.text(value)?;
        let help = match Identity::from_polkit(&name) {
            Some(identity) => format!("write just \"{}\"", identity.name),
            None if name.contains(['*', '?']) => {
                "names take no wildcards; leave out `user` and `groups` to mean everybody".into()
            }
            None if name.contains(',') => "write several as a list: [\"one\", \"two\"]".into(),
            None => return Some(name),
        };
        self.fault(value.span(), format!("`{name}` is not a name"), help);
        None
    }

    fn word<T: Copy>(
        &mut self,
        value: &Value,
        noun: &str,
        all: &[T],
        spell: fn(T) -> &'static str,
    ) -> Option<T> {
        let word = self.text(value)?;
        let is_it = |item: &T| spell(*item).eq_ignore_ascii_case(&word);
        let found = all.iter().copied().find(is_it);
        if found.is_none() {
            let words: Vec<_> = all.iter().copied().map(spell).collect();
            let message = format!("`{word}` is not a {noun}");
            self.fault(value.span(), message, choices(&word, &words));
        }
        found
    }

    fn session(&mut self, value: &Value) -> Option<Session> {
        self.word(value, "kind of login", &Session::ALL, Session::as_str)
    }

    fn result(&mut self, value: &Value) -> Option<Authorization> {
        self.word(value, "result", &Authorization::ALL, Authorization::as_str)
    }

    fn bound(&mut self, value: &Value) -> Option<Authorization> {
        let bound = self.result(value)?;
        if bound == Authorization::Yes {
            self.fault(
                value.span(),
                "every result is at least as strict as `yes`, so this could never fail",
                "to ask that it is allowed, write result = \"yes\"",
            );
        }
        Some(bound)
    }

    fn flag(&mut self, value: &Value) -> bool {
        read(value).unwrap_or_else(|| {
            let help = "write true or false, without quotes";
            self.fault(value.span(), "this is neither true nor false", help);
            false
        })
    }

    /// A key with dots, such as `drive.removable`, is a nested table to TOML, and is joined again.
    fn details(&mut self, value: &Value) -> BTreeMap<String, String> {
        let mut details = BTreeMap::new();
        let mut open = vec![(String::new(), value)];
        while let Some((path, value)) = open.pop() {
            let text = match value.get_ref() {
                DeValue::Table(table) => {
                    let below = table.iter();
                    open.extend(below.map(|(key, value)| (format!("{path}.{key}"), value)));
                    continue;
                }
                DeValue::String(text) => Some(text.to_string()),
                DeValue::Boolean(flag) => Some(flag.to_string()),
                _ => read::<i64>(value).map(|number| number.to_string()),
            };
            let message = match path.strip_prefix('.').zip(text) {
                None => "details are keys, each with one text",
                Some((key, text)) => match details.insert(key.to_owned(), text) {
                    None => continue,
                    Some(_) => "this detail is given twice",
                },
            };
            let help = "write details = { program = \"/usr/bin/id\" }";
            self.fault(value.span(), message, help);
        }
        details
    }
}

fn read<'de, T: Deserialize<'de>>(value: &Value<'de>) -> Option<T> {
    T::deserialize(ValueDeserializer::from(value.clone())).ok()
}

/// What to write in place of `word`.
fn choices(word: &str, known: &[&str]) -> String {
    let synonym = SYNONYMS
        .into_iter()
        .find(|(theirs, ours)| word.eq_ignore_ascii_case(theirs) && known.contains(ours));
    let similar = nearest(word, known.iter().copied());
    match synonym.map(|(_, ours)| ours).or(similar.first().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("write one of: {}", known.join(", ")),
    }
}

fn syntax_help(text: &str, offset: usize) -> &'static str {
    let (before, after) = text.split_at_checked(offset).unwrap_or((text, ""));
    let line = before.rsplit('\n').take(1).chain(after.lines().take(1));
    let line: String = line.collect();
    if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the curled quotes with straight ones: \""
    } else if line.contains(|c: char| is_blank(c) && c != ' ' && c != '\t') {
        "this line holds an invisible character, such as a no-break space; type it again"
    } else {
        "write key = \"value\", each key once, below a line [[expect]]"
    }
}
