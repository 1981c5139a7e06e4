//! Conditions on the details that a mechanism passes with a check.

use std::collections::BTreeMap;
use std::fmt;

/// The details of one request, by key.
pub(crate) type Details = BTreeMap<String, String>;

/// `KEY=VALUE[,VALUE]...`. It displays as text that reads back the same.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Condition {
    /// Letters, digits, dots, hyphens and underscores.
    pub key: String,
    /// At least one.
    pub alternatives: Vec<Alternative>,
}

/// One of the values that a [`Condition`] accepts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Alternative {
    Literal(String),
    /// The text before, between and after the stars: at least two pieces, of which only the first
    /// and the last can be empty. A star stands for any run of characters.
    Glob(Vec<String>),
}

impl Condition {
    /// Whether it holds for a detail with `value`. An absent detail matches nothing.
    pub fn matches(&self, value: Option<&str>) -> bool {
        value.is_some_and(|value| self.alternatives.iter().any(|it| it.matches(value)))
    }

    /// Whether both accept the same alternatives for the same key, in any order.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let within =
            |a: &Self, b: &Self| a.alternatives.iter().all(|it| b.alternatives.contains(it));
        self.key == other.key && within(self, other) && within(other, self)
    }

    pub fn is_key_character(c: char) -> bool {
        c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_')
    }
}

impl Alternative {
    /// The alternative that has a star between each two of `pieces`.
    pub fn from_pieces(pieces: Vec<String>) -> Self {
        let last = pieces.len().saturating_sub(1);
        if last == 0 {
            return Self::Literal(pieces.into_iter().next().unwrap_or_default());
        }
        let pieces = pieces.into_iter().enumerate();
        let needed = pieces.filter(|(at, piece)| *at == 0 || *at == last || !piece.is_empty());
        Self::Glob(needed.map(|(_, piece)| piece).collect())
    }

    /// The text around the stars. A literal is one piece.
    pub fn pieces(&self) -> &[String] {
        match self {
            Self::Literal(text) => std::slice::from_ref(text),
            Self::Glob(pieces) => pieces,
        }
    }

    pub fn matches(&self, value: &str) -> bool {
        let [first, middle @ .., last] = self.pieces() else {
            return self.pieces() == [value];
        };
        let between = value
            .strip_prefix(first)
            .and_then(|it| it.strip_suffix(last));
        // The first place of each piece leaves the most room for those after it.
        between
            .and_then(|between| {
                let mut pieces = middle.iter();
                pieces.try_fold(between, |rest, piece| Some(rest.split_once(piece)?.1))
            })
            .is_some()
    }

    /// A value that matches, with `filler` for each star.
    pub fn example(&self, filler: &str) -> String {
        self.pieces().join(filler)
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let alternatives: Vec<_> = self.alternatives.iter().map(ToString::to_string).collect();
        write!(f, "{}={}", self.key, alternatives.join(","))
    }
}

/// The form in a profile line: text is quoted where it has to be.
impl fmt::Display for Alternative {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |c: char| c.is_alphanumeric() || "._-@$+/:%".contains(c);
        let shown = |piece: &String| {
            if piece.chars().all(is_plain) && (!piece.is_empty() || self.pieces().len() > 1) {
                return piece.clone();
            }
            crate::text::quoted(piece)
        };
        let pieces: Vec<_> = self.pieces().iter().map(shown).collect();
        f.write_str(&pieces.join("*"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alternative(glob: &str) -> Alternative {
        Alternative::from_pieces(glob.split('*').map(str::to_owned).collect())
    }

    #[test]
    fn a_star_is_the_only_wildcard_and_pieces_do_not_overlap() {
        for glob in ["aba", "*", "a*", "*a", "a*a", "a**b*a", "*b*", "ab*a"] {
            assert!(alternative(glob).matches("aba"), "{glob}");
        }
        for glob in ["", "ab", "a?a", "ab*ba", "*b*b*", "b*", "*ba*a"] {
            assert!(!alternative(glob).matches("aba"), "{glob}");
        }
    }

    #[test]
    fn an_absent_detail_matches_nothing() {
        let any = Condition {
            key: "unit".to_owned(),
            alternatives: vec![alternative("*")],
        };
        assert!(any.matches(Some("")) && !any.matches(None));
    }
}
