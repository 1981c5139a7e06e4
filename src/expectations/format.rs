//! Reading an expectation file. Every fault in it is reported, each with its place.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::{Expectation, ExpectedResult, Subjects, Version, sections};
use crate::encoding::decode;
use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::model::{Authorization, Identity, Session};
use crate::profile::{Alternative, Condition};
use crate::system::root::File;
use crate::text::{is_blank, nearest};

/// The latest version of the format.
const VERSION: i64 = 2;

const KEYS: [&str; 15] = [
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
    "except_details",
    "result",
    "at_least",
    "administrators",
    "decided_by",
];

/// Words that people try, and ours for the same thing.
const SYNONYMS: [(&str, &str); 10] = [
    ("admins", "administrators"),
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
    let mut reader = ExpectationReader {
        text: &text,
        line_starts: std::iter::once(0).chain(ends).collect(),
        file: &file.location,
        offset: 0,
        version: None,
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

struct ExpectationReader<'a> {
    text: &'a str,
    line_starts: Vec<usize>,
    file: &'a Location,
    /// Of the section that is being read, to which the parser's spans refer.
    offset: usize,
    /// `None` until the file has stated a known one.
    version: Option<Version>,
    faults: Vec<Diagnostic>,
}

impl ExpectationReader<'_> {
    fn location(&self, offset: usize) -> Location {
        self.file
            .at(self.line_starts.partition_point(|&start| start <= offset))
    }

    fn fault(&mut self, span: Range<usize>, message: impl Into<String>, help: impl Into<String>) {
        if self.faults.len() >= limits::FAULTS_PER_FILE {
            return;
        }
        let span = self.offset + span.start..self.offset + span.end;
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
        let sections = sections::split(self.text).unwrap_or_else(|at| {
            let limit = limits::EXPECTATION_TOKENS;
            self.fault(
                at..at,
                format!("this expectation is longer than the limit of {limit} words and punctuation marks"),
                "split it into several, each below a line [[expect]]",
            );
            Vec::new()
        });
        let mut expectations = Vec::new();
        for section in sections {
            self.offset = section.start;
            let document = match DeTable::parse(self.text.get(section).unwrap_or_default()) {
                Ok(document) => document.into_inner(),
                Err(error) => {
                    let span = error.span().unwrap_or_default();
                    let help = syntax_help(self.text, self.offset + span.start);
                    self.fault(span, format!("this is not TOML: {}", error.message()), help);
                    break;
                }
            };
            if self.offset == 0 && !self.read_version(&document) {
                break;
            }
            let known: &[_] = match self.offset {
                0 => &["version", "expect"],
                _ => &["expect"],
            };
            self.reject_unknown(&document, known);
            expectations.extend(self.expectations(&document));
        }
        expectations.shrink_to_fit();
        expectations
    }

    /// Tells whether to read on. The rest of a file of a later version may mean anything.
    fn read_version(&mut self, document: &DeTable) -> bool {
        let start = format!(
            "start the file with the line `version = {VERSION}`, or `version = 1` if it was \
             written for that"
        );
        let Some(version) = document.get("version") else {
            let fault = Diagnostic::error("this expectation file states no version");
            self.faults.push(fault.at(self.file.at(1)).help(start));
            return true;
        };
        match read::<i64>(version) {
            Some(1) => self.version = Some(Version::One),
            Some(VERSION) => self.version = Some(Version::Two),
            Some(later) if later > VERSION => {
                self.fault(
                    version.span(),
                    format!(
                        "this program reads versions 1 and {VERSION} of the format, not {later}"
                    ),
                    "upgrade polkit-default-privs",
                );
                return false;
            }
            _ => self.fault(version.span(), "this is not a version of the format", start),
        }
        true
    }

    fn expectations(&mut self, document: &DeTable) -> Vec<Expectation> {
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
            .map(|(table, span)| self.expectation(table, span))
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

    fn expectation(&mut self, table: &DeTable, span: Range<usize>) -> Expectation {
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
        for key in ["except_details", "administrators"] {
            if let Some(value) = table
                .get(key)
                .filter(|_| self.version == Some(Version::One))
            {
                self.fault(
                    value.span(),
                    format!("version 1 of the format has no `{key}`"),
                    "write version = 2, in which what an expectation leaves open means all of it",
                );
            }
        }
        let has_administrators = table.contains_key("administrators");
        let result = match (result, at_least) {
            (Some(result), None) => self.result(result).map(ExpectedResult::Exactly),
            (None, Some(bound)) => self.bound(bound).map(ExpectedResult::AtLeast),
            (None, None) if has_unknown || has_administrators => None,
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
        Expectation {
            version: self.version.unwrap_or(Version::Two),
            location: self.location(self.offset + span.start),
            name,
            actions: self.list(table, "action", Self::text),
            except_actions: self.list(table, "except_actions", Self::text),
            if_installed: table
                .get("if_installed")
                .is_some_and(|value| self.flag(value)),
            subjects: self.subjects(table),
            sessions: Some(self.list(table, "session", Self::session))
                .filter(|sessions| !sessions.is_empty())
                .unwrap_or_else(|| Session::ALL.into()),
            details: table
                .get("details")
                .map(|value| self.details(value))
                .unwrap_or_default(),
            decided_by,
            except_details: self.list(table, "except_details", Self::conditions),
            administrators: has_administrators
                .then(|| self.list(table, "administrators", Self::administrator)),
            result,
        }
    }

    fn subjects(&mut self, table: &DeTable) -> Subjects {
        let mut names = |key| self.list(table, key, Self::name);
        let (users, groups) = (names("user"), names("groups"));
        let (except_users, except_groups) = (names("except_users"), names("except_groups"));
        // From version 2 on, a user may be in further groups, so some can be left out.
        let of_groups = (table.get("except_groups")).filter(|_| self.version == Some(Version::One));
        let exception = table.get("except_users").or(of_groups);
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
        Subjects {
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
            return item(self, value).map_or_else(Vec::new, |only| vec![only]);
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

    fn administrator(&mut self, value: &Value) -> Option<Identity> {
        let text = self.text(value)?;
        let is_name = |name: &str| !name.is_empty() && !name.contains(['*', '?', ',', ';', ':']);
        let identity = Identity::from_polkit(&text).filter(|it| is_name(&it.name));
        if identity.is_none() {
            let help = "write administrators = [\"unix-group:wheel\", \"unix-user:root\"]";
            self.fault(value.span(), format!("`{text}` is not an identity"), help);
        }
        identity
    }

    fn details(&mut self, value: &Value) -> BTreeMap<String, String> {
        let help = "write details = { program = \"/usr/bin/id\" }";
        self.by_detail(value, "details are keys, each with one text", help, detail)
    }

    /// One table of `except_details`.
    fn conditions(&mut self, value: &Value) -> Option<Vec<Condition>> {
        let help =
            "write except_details = { unit = \"web-*.service\", verb = [\"start\", \"stop\"] }";
        let alternatives = |value: &Value| {
            let one = |value: &Value| detail(value).map(|text| alternative(&text));
            match value.get_ref().as_array() {
                Some(items) if items.is_empty() => None,
                Some(items) => items.iter().map(one).collect(),
                None => Some(vec![one(value)?]),
            }
        };
        let before = self.faults.len();
        let form = "an exception is a table of details, each with a text or a list of texts";
        let details = self.by_detail(value, form, help, alternatives);
        if details.is_empty() && self.faults.len() == before {
            let message = "this names no detail, so it would leave out every request";
            self.fault(value.span(), message, help);
        }
        let condition = |(key, alternatives)| Condition { key, alternatives };
        (!details.is_empty()).then(|| details.into_iter().map(condition).collect())
    }

    /// What `read` makes of each value of a table. A key with dots, such as `drive.removable`, is a
    /// nested table to TOML, and is joined again.
    fn by_detail<T>(
        &mut self,
        value: &Value,
        form: &str,
        help: &str,
        read: impl Fn(&Value) -> Option<T>,
    ) -> BTreeMap<String, T> {
        let mut details = BTreeMap::new();
        let mut open = vec![(String::new(), value)];
        while let Some((path, value)) = open.pop() {
            if let Some(table) = value.get_ref().as_table() {
                let below = table.iter();
                open.extend(below.map(|(key, value)| (format!("{path}.{key}"), value)));
                continue;
            }
            let message = match path.strip_prefix('.').zip(read(value)) {
                None => form,
                Some((key, item)) => match details.insert(key.to_owned(), item) {
                    None => continue,
                    Some(_) => "this detail is given twice",
                },
            };
            self.fault(value.span(), message, help);
        }
        details
    }
}

/// The value of a detail as the text that a rule gets.
fn detail(value: &Value) -> Option<String> {
    match value.get_ref() {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        _ => read::<i64>(value).map(|number| number.to_string()),
    }
}

/// `*` stands for any text, and `\*` for a star. Any other backslash is itself, as in a unit's name.
fn alternative(text: &str) -> Alternative {
    let mut pieces: Vec<String> = Vec::new();
    for piece in text.split('*') {
        match pieces.last_mut() {
            Some(last) if last.ends_with('\\') => {
                last.pop();
                last.extend(["*", piece]);
            }
            _ => pieces.push(piece.to_owned()),
        }
    }
    Alternative::from_pieces(pieces)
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
