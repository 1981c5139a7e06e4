//! Reading a generated file back into overrides, without running it.

use super::header;
use super::javascript::{self, ADVICE};
use super::sections::Sections;
use crate::authority::rules::Script;
use crate::model::{Authorization, Identity, Triple};
use crate::profile::{ActionPattern, Alternative, Condition, Entry, Overrides, Statement, Value};

/// The digests of the code in files of format 1. All take the same data, without conditions. When
/// `rule.js` changes, the code that was released stays listed here.
const RELEASED_CODE: [&str; 2] = [
    "sha256:04b35dc69676e2cb4b12a63c43e95d6677ae951765f44692557567c226180afd",
    "sha256:3ccd06f123d134b221eb683413460937685c530a4efd015285ce6c5afb987d22",
];

const DATA_START: &str = "[function () { return {\n";
const NEXT_ROWS: &str = "}; }, function () { return {";
const FIRST_LINES: &str = "}; }], [function () { return [\n";
const NEXT_LINES: &str = "]; }, function () { return [";
const DATA_END: &str = "]; }]);\n";

/// The data of JavaScript whose code is one that we have written.
struct Data<'a> {
    takes_conditions: bool,
    /// Each line of these two ends in a line feed.
    rows: &'a str,
    lines: &'a str,
}

impl<'a> Data<'a> {
    fn of(section: &'a str) -> Option<Self> {
        let (code, data) = section.split_once(DATA_START)?;
        let is_todays = |with_conditions| {
            code.strip_prefix(ADVICE).unwrap_or(code) == javascript::frame(with_conditions).0
        };
        let is_released = || RELEASED_CODE.contains(&header::digest(&[code.as_bytes()]).as_str());
        let takes_conditions = is_todays(true);
        let (rows, lines) = data.strip_suffix(DATA_END)?.rsplit_once(FIRST_LINES)?;
        let are_whole = [rows, lines]
            .iter()
            .all(|it| it.is_empty() || it.ends_with('\n'));
        (are_whole && (takes_conditions || is_todays(false) || is_released())).then_some(Self {
            takes_conditions,
            rows,
            lines,
        })
    }
}

/// Overrides that decide every request as the generated file `script` does, located at its lines.
/// `None` unless the file is untouched and its code is one that we have written.
pub fn read_back(script: &Script) -> Option<Overrides> {
    lines_of(script, &Sections::of_intact(&script.source)?)
}

/// The same for some `sections` of it.
pub(super) fn lines_of(script: &Script, sections: &Sections) -> Option<Overrides> {
    let mut entries = read_lines(script, sections.retained.unwrap_or(sections.rule))?;
    if let Some(section) = sections.mandatory {
        for mut entry in read_lines(script, section)? {
            entry.statement.is_mandatory = true;
            entries.push(entry);
        }
    }
    Some(Overrides::new(entries))
}

/// The identities in `array`.
pub(super) fn read_administrators(array: &str) -> Option<Vec<Identity>> {
    let mut scanner = DataScanner(array);
    let identities = scanner.list(|it| Identity::from_polkit(&unescaped(it.literal()?)?));
    identities.filter(|_| scanner.0.is_empty())
}

/// The lines of `section`, which is a slice of the source of `script`.
pub(super) fn read_lines(script: &Script, section: &str) -> Option<Vec<Entry>> {
    let Data {
        takes_conditions,
        rows,
        lines,
    } = Data::of(section)?;
    let located = |statement, number| Entry {
        statement,
        location: script.location.at(number),
    };
    let offset = (rows.as_ptr().addr()).checked_sub(script.source.as_ptr().addr())?;
    let mut numbers = crate::text::line_at(&script.source, offset)..;

    // Each entry goes with its place: the position of the line that it precedes or is.
    let (mut entries, mut previous) = (Vec::new(), None);
    let rows = rows.split_terminator('\n').zip(&mut numbers);
    for (row, number) in rows.filter(|&(row, _)| row != NEXT_ROWS) {
        let (action, values, first_lines) = DataScanner(row).row()?;
        // Of two rows for one action, JavaScript would keep only the later.
        if previous.as_ref() >= Some(&action) {
            return None;
        }
        let statements = split_row(&action, values, first_lines);
        entries.extend(statements.map(|(place, it)| (place, located(it, number))));
        previous = Some(action);
    }
    let lines = lines.split_terminator('\n').zip(numbers.skip(1));
    for (place, (line, number)) in lines.filter(|&(line, _)| line != NEXT_LINES).enumerate() {
        let statement = DataScanner(line).line()?;
        if !takes_conditions && !statement.conditions.is_empty() {
            return None;
        }
        entries.push((place, located(statement, number)));
    }
    // The sort is stable, so a row stays before the first line that may change it.
    entries.sort_by_key(|&(place, _)| place);
    Some(entries.into_iter().map(|(_, entry)| entry).collect())
}

/// One statement for each distinct position among `first_lines`, for the fields that have it.
fn split_row(
    action: &ActionPattern,
    values: Triple<Value>,
    first_lines: Triple<usize>,
) -> impl Iterator<Item = (usize, Statement)> {
    let places = first_lines.values();
    let distinct = (places.into_iter().enumerate())
        .filter(move |(at, place)| !places.iter().take(*at).any(|earlier| earlier == place));
    distinct.map(move |(_, place)| {
        let values = Triple::from_fn(|field| match first_lines.get(field) == place {
            true => values.get(field),
            false => Value::Inherit,
        });
        let statement = Statement {
            is_mandatory: false,
            identity: None,
            action: action.clone(),
            conditions: Vec::new(),
            values,
        };
        (place, statement)
    })
}

/// The rest of one line of data. It takes nothing but what `javascript.rs` writes.
struct DataScanner<'a>(&'a str);

impl<'a> DataScanner<'a> {
    /// An action, its values, and the position of the first line that may change each.
    fn row(mut self) -> Option<(ActionPattern, Triple<Value>, Triple<usize>)> {
        let action = ActionPattern::new(self.skip("    ")?.literal()?).ok();
        let action = action.filter(|it| !it.is_glob())?;
        let values = self.skip(": [")?.triple(Self::value)?;
        let mut first_lines = Triple::all(usize::MAX);
        if self.skip(", [").is_some() {
            first_lines = self.triple(Self::number)?;
            self.skip("]")?;
        }
        (self.0 == "]," && !values.values().contains(&Value::Inherit)).then_some((
            action,
            values,
            first_lines,
        ))
    }

    fn line(mut self) -> Option<Statement> {
        let identity = match self.skip("    [")?.literal()? {
            "" => None,
            text => Some(Identity::from_polkit(&unescaped(text)?)?),
        };
        let action = ActionPattern::new(self.skip(", ")?.literal()?).ok()?;
        let values = self.skip(", ")?.triple(Self::value)?;
        let conditions = match self.skip(", ") {
            Some(rest) => rest.list(Self::condition)?,
            None => Vec::new(),
        };
        (self.0 == "],").then_some(Statement {
            is_mandatory: false,
            identity,
            action,
            conditions,
            values,
        })
    }

    fn condition(&mut self) -> Option<Condition> {
        let key = self.skip("[")?.literal()?;
        let alternatives = self.skip(", ")?.list(|alternative| {
            let pieces = alternative.list(|piece| unescaped(piece.literal()?))?;
            Some(Alternative::from_pieces(pieces))
        })?;
        self.skip("]")?;
        key.chars()
            .all(Condition::is_key_character)
            .then(|| Condition {
                key: key.to_owned(),
                alternatives,
            })
    }

    fn skip(&mut self, text: &str) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(text)?;
        Some(self)
    }

    /// The text between single quotes, with its escapes.
    fn literal(&mut self) -> Option<&'a str> {
        let (text, rest) = self.0.strip_prefix('\'')?.split_once('\'')?;
        self.0 = rest;
        Some(text)
    }

    fn value(&mut self) -> Option<Value> {
        match self.literal()? {
            "inherit" => Some(Value::Inherit),
            "upstream" => Some(Value::Upstream),
            word => Authorization::from_word(word).map(Value::Result),
        }
    }

    fn number(&mut self) -> Option<usize> {
        let (digits, rest) = self.0.split_at(self.0.find(|c: char| !c.is_ascii_digit())?);
        self.0 = rest;
        // JavaScript reads a leading zero as octal.
        digits
            .parse()
            .ok()
            .filter(|_| digits == "0" || !digits.starts_with('0'))
    }

    fn triple<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Triple<T>> {
        Some(Triple {
            any: item(self)?,
            inactive: item(self.skip(", ")?)?,
            active: item(self.skip(", ")?)?,
        })
    }

    /// An array of at least one item.
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![item(self.skip("[")?)?];
        while self.skip("]").is_none() {
            items.push(item(self.skip(", ")?)?);
        }
        Some(items)
    }
}

/// The string that a literal stands for, if it has printable ASCII and `\uXXXX` alone.
fn unescaped(literal: &str) -> Option<String> {
    if !literal.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return None;
    }
    let mut parts = literal.split('\\');
    let mut units: Vec<u16> = parts.next()?.encode_utf16().collect();
    for part in parts {
        let (digits, rest) = part.strip_prefix('u')?.split_at_checked(4)?;
        let unit = u16::from_str_radix(digits, 16).ok();
        units.push(unit.filter(|_| !digits.starts_with('+'))?);
        units.extend(rest.encode_utf16());
    }
    String::from_utf16(&units).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::error::Location;
    use crate::generate::verify::Verification;
    use crate::generate::{overrides, render};
    use crate::model::Field;
    use crate::profile::Details;

    const IDENTITIES: [&str; 4] = [
        "",
        "unix-user:u",
        "unix-group:g",
        "unix-netgroup:\"n '\u{1f600}\"",
    ];
    fn read_text(text: &str) -> Option<Overrides> {
        read_back(&Script::new(Location::file("test"), text.into()))
    }

    const VALUES: [&str; 5] = ["no", "yes", "auth_self", "inherit", "upstream"];

    fn line() -> impl Strategy<Value = String> {
        let actions = select(&["a.a", "a.b", "b.a", "a.*", "*.a", "*"][..]);
        let conditions = select(&["", "", "", "k=x", "k=x*,\"'\u{1f600}\"", "k=* l=\"\""][..]);
        let values = proptest::array::uniform3(select(&VALUES[..]));
        let keyword = select(&["", "", "mandatory"][..]);
        (
            keyword,
            select(&IDENTITIES[..]),
            actions,
            conditions,
            values,
        )
            .prop_map(|(keyword, who, action, conditions, values)| {
                format!(
                    "{keyword} {who} {action} {conditions} {}\n",
                    values.join(":")
                )
            })
    }

    /// The results for each of some actions, details, sets of identities and fields.
    fn results(
        lines: &Overrides,
        actions: &[&str],
        who: &[&Identity],
    ) -> Vec<Option<Authorization>> {
        let details: [&[_]; 5] = [
            &[],
            &[("k", "x")],
            &[("k", "xy"), ("l", "")],
            &[("k", "'\u{1f600}")],
            &[("l", "")],
        ];
        let mut results = Vec::new();
        for (action, details) in actions
            .iter()
            .flat_map(|it| details.map(|pairs| (it, pairs)))
        {
            let details: Details = details.iter().map(|&(k, v)| (k.into(), v.into())).collect();
            for set in 0..1 << who.len() {
                let is = |it: &Identity| (0..who.len()).any(|n| set >> n & 1 == 1 && who[n] == it);
                results.extend(Field::ALL.map(|field| {
                    lines
                        .winner(action, field, &details, is)?
                        .values
                        .get(field)
                        .result()
                }));
            }
        }
        results
    }

    fn assert_decide_alike(written: &Overrides, read: &Overrides, actions: &[&str]) {
        let who = written
            .entries()
            .iter()
            .filter_map(|it| it.identity.as_ref());
        let who = Vec::from_iter(std::collections::BTreeSet::from_iter(who));
        assert_eq!(
            results(written, actions, &who),
            results(read, actions, &who)
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 96,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_file_and_what_is_read_back_decide_as_the_resolver(
            lines in proptest::collection::vec(line(), 0..10),
            padding in select(&[0, 0, 0, 50][..]),
        ) {
            let padding: String = (0..padding).map(|n| format!("x.{n} no\nx.{n}.* no\n")).collect();
            let written = overrides(&(padding + &lines.concat()));
            let rules = render(&written, None).unwrap();
            let read = read_text(&rules.text).unwrap();
            assert_decide_alike(&written, &read, &["a.a", "a.b", "a.c", "b.a", "c", "x.49"]);
            Verification::of_lines(&rules, &read).unwrap().finish().unwrap();
        }
    }

    #[test]
    fn a_released_file_is_read_and_its_entries_are_located_in_it() {
        let text = include_str!("../../tests/released/format-1.rules");
        let read = read_text(text).unwrap();
        let written = overrides(include_str!("../../tests/released/format-1.local"));
        let actions = [
            "disks.mount",
            "disks.format",
            "power.reboot",
            "power.off",
            "other",
        ]
        .map(|action| format!("org.example.{action}"));
        assert_decide_alike(&written, &read, &actions.each_ref().map(String::as_str));
        for entry in read.entries() {
            let line = text.lines().nth(entry.location.line.unwrap() - 1).unwrap();
            assert!(line.contains(&format!("'{}'", entry.action)), "{line}");
        }
    }

    #[test]
    fn other_code_or_data_is_not_read_even_if_the_digest_is_right() {
        let text = render(&overrides("a.a no\na.b no\nunix-user:u a.a yes"), None)
            .unwrap()
            .text;
        for (from, to) in [
            ("? null", "? 'yes'"),
            ("]; }]", "]; }, other]"),
            ("'a.b'", "'a.a'"),
            ("'a.b'", "'a.c*'"),
            ("['no'", "['inherit'"),
            ("[0, ", "[010, "),
            ("user:u", "user:\\x75"),
            ("unix-user:u", "user:u"),
            ("'yes'],", "'yes', [['k', [['v']]]]],"),
        ] {
            assert!(text.contains(from), "{from}");
            let body = header::body(&text).unwrap().replace(from, to);
            let file = header::for_body(1, &body).0 + &body;
            assert!(read_text(&file).is_none(), "{to}");
        }
        let edited = text.replace("'yes'", "'no'");
        assert!(read_text(&edited).is_none());
    }
}
