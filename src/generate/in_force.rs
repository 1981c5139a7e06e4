//! What the generated files among those of an authority do, read without running them.

use std::ops::Range;

use super::author::{Author, author_of};
use super::read::{lines_of, read_administrators, read_lines};
use super::retained::with_their_table;
use super::rules::{format_2_administrators, list_in_format_2};
use super::sections::{RETAINED_RULE, Sections};
use super::{
    ADMINISTRATORS_PATH, END_PATH, MANDATORY_PATH, RETAINED_PATH, RULES_PATH, callers, render,
};
use crate::authority::Authority;
use crate::authority::rules::Script;
use crate::profile::Overrides;

const RULE_WITH_NO_ANSWER: &str = "polkit.addRule(function () {});";

/// What an analysis takes in place of a generated file.
pub enum StandIn {
    /// One rule, which is for the lines in force: the mandatory ones, or the others.
    Lines,
    /// Code that does by itself what the file does together with the others.
    Source(String),
}

enum Lines<'a> {
    Given(&'a Overrides),
    ReadBack(Overrides),
}

pub struct InForce<'a> {
    lines: Lines<'a>,
    /// By the index of the script.
    stand_ins: Vec<(usize, StandIn)>,
    /// See [`InForce::stated`].
    with_profile: Option<Overrides>,
    /// The array that our admin rule returns.
    pub administrators: Option<String>,
    /// Lines that give a result for the requests that pass openSUSE's rule by.
    pub upstream: Option<Overrides>,
}

impl<'a> InForce<'a> {
    /// `None` unless the files are ours and untouched. If they were made from `overrides`, the lines
    /// are those, and else they are located in the files.
    pub fn of(authority: &Authority, overrides: Option<&'a Overrides>) -> Option<Self> {
        let scripts = authority.engine().scripts();
        let find = |path| (scripts.iter().enumerate()).find(|(_, it)| &*it.location.file == path);
        let split = |path| {
            let (index, script) = find(path)?;
            Some((index, script, Sections::of_intact(&script.source)?))
        };
        let caller = |path| {
            let found = find(path).filter(|(_, it)| it.source == callers::content(path).as_bytes());
            found.map(|(index, _)| index)
        };
        let retained = split(RETAINED_PATH).filter(|(.., it)| it.rule == RETAINED_RULE);
        let main = split(RULES_PATH).filter(|(.., it)| it.has_definitions || retained.is_none());
        let (index, script, mut sections) = main.or(retained)?;
        let is_retained = main.is_none();
        if sections.retained.is_some() != is_retained {
            return None;
        }

        let mut stand_ins = vec![(index, StandIn::Lines)];
        let silent = || StandIn::Source(RULE_WITH_NO_ANSWER.to_owned());
        stand_ins.extend(retained.filter(|_| !is_retained).map(|it| (it.0, silent())));
        stand_ins.extend(caller(END_PATH).map(|index| (index, silent())));
        match caller(MANDATORY_PATH) {
            Some(index) => stand_ins.push((index, StandIn::Lines)),
            None => sections.mandatory = None,
        }
        if let Some(list) = sections.administrators {
            read_administrators(list)?;
        }
        if let Some(index) = caller(ADMINISTRATORS_PATH) {
            let (source, _) = format_2_administrators(sections.administrators.unwrap_or("null"));
            stand_ins.push((index, StandIn::Source(source)));
        }
        let reaches_ours = |(index, script): (usize, &Script)| {
            let name = callers::SHARED.trim_start_matches("polkit.");
            !stand_ins.iter().any(|(ours, _)| *ours == index)
                && memchr::memmem::find(&script.source, name.as_bytes()).is_some()
        };
        if sections.has_definitions && scripts.iter().enumerate().any(reaches_ours) {
            return None;
        }

        let upstream = match sections.upstream.zip(caller(END_PATH)) {
            Some((code, end)) if are_opensuses(authority, index + 1..end) => {
                Some(Overrides::new(read_lines(script, code)?))
            }
            Some(_) => return None,
            None => None,
        };
        let is_given = |overrides: &&Overrides| {
            let rendered = render(overrides, None).ok();
            (rendered.as_ref().and_then(|it| Sections::split(&it.text)))
                .is_some_and(|it| it.has_lines_of(&sections))
        };
        let lines = match overrides.filter(|_| !is_retained).filter(is_given) {
            Some(overrides) => Lines::Given(overrides),
            None => Lines::ReadBack(lines_of(script, &sections)?),
        };
        let administrators = match find(ADMINISTRATORS_PATH) {
            Some((_, file)) if caller(ADMINISTRATORS_PATH).is_none() => {
                list_in_format_2(&file.source)
            }
            found => found.and(sections.administrators),
        };
        let with_profile = match &lines {
            Lines::ReadBack(lines) if is_retained => {
                let theirs = find(RULES_PATH).map(|(_, script)| script);
                Some(with_their_table(theirs, lines, upstream.as_ref()))
            }
            _ => None,
        };
        Some(Self {
            lines,
            with_profile,
            stand_ins,
            administrators: administrators.map(str::to_owned),
            upstream,
        })
    }

    /// Whether the lines are those of the retained file, which leaves the profile to openSUSE's.
    pub fn is_retained(&self) -> bool {
        self.with_profile.is_some()
    }

    /// What the installed files state: [`InForce::overrides`], and before retained ones the rows of
    /// openSUSE's table. Nothing shows that their code goes by that table, so this proves nothing.
    pub fn stated(&self) -> &Overrides {
        self.with_profile.as_ref().unwrap_or(self.overrides())
    }

    pub fn overrides(&self) -> &Overrides {
        match &self.lines {
            Lines::Given(overrides) => overrides,
            Lines::ReadBack(overrides) => overrides,
        }
    }

    /// `None` if the script with this index is not ours.
    pub fn stand_in(&self, script: usize) -> Option<&StandIn> {
        let found = self.stand_ins.iter().find(|(index, _)| *index == script);
        found.map(|(_, stand_in)| stand_in)
    }

    /// Whether the generated files of the two can differ in nothing but [`InForce::overrides`].
    pub fn differs_only_in_lines_from(&self, other: &InForce) -> bool {
        !self.is_retained() && !other.is_retained() && self.administrators == other.administrators
    }
}

/// Whether the scripts in `range` are at most the file of openSUSE's script, which answers by the
/// action's id alone.
fn are_opensuses(authority: &Authority, range: Range<usize>) -> bool {
    let scripts = authority.engine().scripts().get(range).unwrap_or_default();
    (scripts.iter())
        .all(|it| &*it.location.file == RULES_PATH && author_of(&it.source) == Author::OpenSuse)
}
