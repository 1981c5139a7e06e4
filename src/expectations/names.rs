//! The names by which a host's files could single somebody out.
//!
//! What a rule asks through `isInGroup` and `isInNetGroup` is seen by running it. These are the
//! rest: users, and the groups of `.pkla` entries and of rules that read `subject.groups`. A name
//! is only a candidate; one too many costs a question, and never gives a wrong answer.

use std::collections::BTreeSet;

use crate::authority::Authority;
use crate::authority::local::{Who, names};
use crate::authority::rules::Script;
use crate::error::Result;
use crate::generate::installed::{Author, Installed};
use crate::generate::is_generated;
use crate::model::{Authorization, Identity, IdentityKind, glob};

/// Words of nearly every rules file, which are only taken for names if they stand in quotes.
const LANGUAGE: [&str; 12] = [
    "action",
    "else",
    "false",
    "for",
    "function",
    "if",
    "null",
    "return",
    "subject",
    "true",
    "undefined",
    "var",
];

pub struct Names<'a> {
    authority: &'a Authority,
    /// The identity and the action or glob of each installed profile line that has an identity.
    lines: Vec<(Identity, String)>,
    /// What could be a name in the other rules files.
    words: BTreeSet<String>,
    reads_groups: bool,
}

impl<'a> Names<'a> {
    pub fn gather(authority: &'a Authority) -> Result<Self> {
        let is_untouched = Installed::read(authority.root())?
            .is_some_and(|installed| matches!(installed.author(), Author::Us(_)));
        let mut found = Self {
            authority,
            lines: Vec::new(),
            words: BTreeSet::new(),
            reads_groups: false,
        };
        for script in authority.engine().scripts() {
            if is_untouched && is_generated(&script.location) {
                found.lines = lines(script);
            } else {
                found.words.extend(words(script));
                found.reads_groups |= memchr::memmem::find(&script.source, b"groups").is_some();
            }
        }
        let is_action = |word: &str| {
            let mut actions = authority.actions().iter();
            word.matches('.').count() > 1 && actions.any(|action| action.id.starts_with(word))
        };
        found.words.retain(|word| {
            !word.is_empty()
                && !word.contains(['/', ':', '\0'])
                && Authorization::from_word(word).is_none()
                && !is_action(word)
        });
        Ok(found)
    }

    /// The users who may be treated apart in one of `actions`.
    pub fn users(&self, actions: &[&str]) -> BTreeSet<String> {
        let identities = self
            .in_profiles(actions)
            .into_iter()
            .chain(self.in_pkla(actions));
        let users = identities.filter(|identity| identity.kind == IdentityKind::User);
        users
            .map(|user| user.name)
            .chain(self.words.iter().cloned())
            .collect()
    }

    /// The identities of the profile lines for `actions`.
    pub fn in_profiles(&self, actions: &[&str]) -> BTreeSet<Identity> {
        let covers = |pattern| actions.iter().any(|id| glob::matches(pattern, id));
        let lines = self.lines.iter().filter(|(_, pattern)| covers(pattern));
        lines.map(|(identity, _)| identity.clone()).collect()
    }

    /// Somebody for each identity, or glob of identities, in the `.pkla` entries for `actions`.
    pub fn in_pkla(&self, actions: &[&str]) -> BTreeSet<Identity> {
        // Where these files matter, a failure to read them fails the question itself.
        let local = self.authority.local().into_iter();
        local
            .flat_map(|local| actions.iter().flat_map(|id| local.covering(id)))
            .flat_map(|entry| &entry.identities)
            .flat_map(examples)
            .collect()
    }

    /// The groups that a rule may look for in `subject.groups`.
    pub fn listed_groups(&self) -> impl Iterator<Item = &String> {
        self.words.iter().filter(|_| self.reads_groups)
    }
}

/// In the generated file, a line's action follows its identity.
fn lines(script: &Script) -> Vec<(Identity, String)> {
    let literals = script.literals();
    let line = |(identity, action): (&String, &String)| {
        let identity = Identity::from_polkit(identity)?;
        (!identity.name.is_empty()).then(|| (identity, action.clone()))
    };
    let pairs = literals.iter().zip(literals.iter().skip(1));
    pairs.filter_map(line).collect()
}

/// The string literals, and the bare words: keys of objects, and parts of lists and patterns.
fn words(script: &Script) -> Vec<String> {
    let source = String::from_utf8_lossy(&script.source);
    let is_own = |word: &&str| {
        let object = word.split('.').next().unwrap_or_default();
        !object.is_empty() && object != "polkit" && !LANGUAGE.contains(&object)
    };
    let bare = source
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && !"._-@".contains(c)))
        .filter(is_own)
        .map(str::to_owned);
    let name = |literal: String| Identity::from_polkit(&literal).map_or(literal, |who| who.name);
    let literals = script.literals().into_iter().map(name);
    literals.chain(bare).collect()
}

/// Identities that `who` matches.
fn examples(who: &Who) -> Vec<Identity> {
    match who {
        Who::Default => Vec::new(),
        Who::Netgroup(name) => vec![Identity::new(IdentityKind::Netgroup, name)],
        Who::Glob(pattern) => {
            let name = pattern.split_once(':').map_or(&**pattern, |(_, name)| name);
            let name = name.replace(['*', '?'], "x");
            [IdentityKind::User, IdentityKind::Group]
                .into_iter()
                .filter(|&kind| names(pattern, kind, &name))
                .map(|kind| Identity::new(kind, &name))
                .collect()
        }
    }
}
