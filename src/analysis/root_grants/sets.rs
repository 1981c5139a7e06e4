//! The catalogue's classes of requests as sets.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use crate::analysis::details::as_mechanism_asks;
use crate::analysis::lines::one_of;
use crate::analysis::sets::{Containment, Input, Set, Space};
use crate::authority::actions::{Action, Actions};
use crate::mechanism::{DetailTest, HostFacts, Mechanism, RequestClass, pkexec, programs};
use crate::profile::Alternative;

/// A path that a grant or an annotation names, and the file that it stands for.
pub struct NamedProgram {
    path: String,
    file: String,
}

pub struct ClassSets<'a> {
    space: &'a Space,
    host: &'a HostFacts,
    actions: &'a Actions,
    /// For a key and a list of names, the requests that run one of those programs.
    programs: RefCell<FxHashMap<(&'static str, &'static [String]), Set>>,
}

impl<'a> ClassSets<'a> {
    pub fn new(space: &'a Space, host: &'a HostFacts, actions: &'a Actions) -> Self {
        Self {
            space,
            host,
            actions,
            programs: RefCell::default(),
        }
    }

    /// The requests of `set` that can be made for `action`. With an `exec.path` annotation, those
    /// are the commands that it names, and pkexec's own action has none of these.
    pub fn as_asked(&self, action: &Action, set: Set) -> Set {
        let space = self.space;
        let mut set = match self.newer_mechanism(action) {
            None => as_mechanism_asks(space, action, set),
            Some(mechanism) => {
                let is_misspelt = |input: &Input| {
                    matches!(input, Input::Detail(key)
                        if !mechanism.may_pass(key) && !mechanism.may_have_added(key))
                };
                let misspelt = space.inputs(set).into_iter().filter(is_misspelt);
                space.all(misspelt.map(|it| space.absent(it)).chain([set]))
            }
        };
        if action.id == pkexec::ACTION && set != Set::NONE {
            set = space.minus(set, self.under_other_actions());
        } else if let Some(path) = action.annotation(pkexec::PATH_ANNOTATION) {
            set = space.and(set, space.equals(Input::detail("program"), path));
            // From polkit 127, the command line may start with a link to the program.
            if let Some(first) = action.annotation(pkexec::FIRST_ARGUMENT_ANNOTATION) {
                let regex = format!("/[^ ]* {}(?: .*)?", regex_syntax::escape(first));
                set = space.and(set, self.matching("command_line", &regex));
            }
        }
        set
    }

    /// The requests for the programs that have an action of their own, whatever their arguments.
    fn under_other_actions(&self) -> Set {
        let is_other = |it: &&Action| {
            it.id != pkexec::ACTION && it.annotation(pkexec::FIRST_ARGUMENT_ANNOTATION).is_none()
        };
        let others = self.actions.iter().filter(is_other);
        let (mut paths, mut command_lines) = (Vec::new(), Vec::new());
        for path in others.filter_map(|it| it.annotation(pkexec::PATH_ANNOTATION)) {
            paths.push(Alternative::Literal(path.to_owned()));
            if programs::is_passed_as_typed(path, self.host) {
                command_lines.push(Alternative::Literal(path.to_owned()));
                command_lines.push(Alternative::Glob(vec![format!("{path} "), String::new()]));
            }
        }
        let by_program = one_of(self.space, "program", &paths);
        (self.space).or(
            by_program,
            one_of(self.space, "command_line", &command_lines),
        )
    }

    fn newer_mechanism(&self, action: &Action) -> Option<&'static Mechanism> {
        Mechanism::of(action).filter(|it| it.newer_version(self.host).is_some())
    }

    /// The requests of `set` that only a version newer than the catalogue can make, if the host has
    /// one and there are any.
    pub fn beyond_catalogue(&self, action: &Action, set: Set) -> Option<Set> {
        self.newer_mechanism(action)?;
        let unknown = (self.space).minus(set, as_mechanism_asks(self.space, action, set));
        Some(unknown).filter(|&it| !self.space.is_empty(it))
    }

    /// The programs that `action` or the tests of `set` name in full, by a path that is not a usual one.
    pub fn named_programs(&self, action: &Action, set: Set) -> Vec<NamedProgram> {
        if set == Set::NONE || !Mechanism::of(action).is_some_and(Mechanism::is_pkexec) {
            return Vec::new();
        }
        let annotated = action.annotation(pkexec::PATH_ANNOTATION);
        let mut paths = Vec::from_iter(annotated.map(str::to_owned));
        for input in ["program", "command_line"].map(Input::detail) {
            let values = self.space.project(set, |it| *it == input);
            let values = self.space.by_constant(values, &input).0.into_iter();
            paths.extend(values.filter_map(|(it, _)| Some(it.split(' ').next()?.to_owned())));
        }
        paths.sort();
        paths.dedup();
        let named = |path: String| {
            let file = programs::behind_unusual_path(&path, self.host)?;
            Some(NamedProgram { path, file })
        };
        paths.into_iter().filter_map(named).collect()
    }

    /// The requests of `set` that are in `class`; `None` if it is proved that there are none.
    pub fn within(&self, set: Set, class: &RequestClass, named: &[NamedProgram]) -> Option<Set> {
        let possible = |set| Some(set).filter(|&set| !self.space.is_empty(set));
        // Stopping early spares most grants the automata for long lists of programs.
        let narrow = |set, (key, test): &(&'static str, DetailTest)| {
            possible(self.space.and(set, self.passing(key, test, named)))
        };
        match class.tests.is_empty() {
            true => possible(set),
            false => class.tests.iter().try_fold(set, narrow),
        }
    }

    fn passing(&self, key: &'static str, test: &DetailTest, named: &[NamedProgram]) -> Set {
        let space = self.space;
        let present_outside = |set| space.not(space.or(space.absent(Input::detail(key)), set));
        match test {
            DetailTest::Absent => space.absent(Input::detail(key)),
            DetailTest::OneOf(values) => one_of(space, key, values),
            DetailTest::NoneOf(values) => present_outside(one_of(space, key, values)),
            DetailTest::Matches(regex) => self.matching(key, regex),
            DetailTest::DoesNotMatch(regex) => present_outside(self.matching(key, regex)),
            DetailTest::RunsProgram(lists) => self.running(key, lists, named),
        }
    }

    fn running(
        &self,
        key: &'static str,
        lists: &[&'static [String]],
        named: &[NamedProgram],
    ) -> Set {
        let space = self.space;
        let of_path = |path: &str| {
            let with_arguments = space.glob(Input::detail(key), &[&format!("{path} "), ""]);
            space.or(space.equals(Input::detail(key), path), with_arguments)
        };
        let of_list = |names: &'static [String]| {
            let linked = programs::link_targets(names, self.host);
            let usual = self.matching(key, &programs::command_lines(names));
            space.any(linked.iter().map(|it| of_path(it)).chain([usual]))
        };
        let mut known = self.programs.borrow_mut();
        let listed = (lists.iter())
            .map(|&names| *known.entry((key, names)).or_insert_with(|| of_list(names)));
        let is_listed = |it: &&NamedProgram| {
            lists
                .iter()
                .any(|names| programs::is_among(&it.file, names))
        };
        space.any(listed.chain(named.iter().filter(is_listed).map(|it| of_path(&it.path))))
    }

    fn matching(&self, key: &str, regex: &str) -> Set {
        let anchored = Containment::Equals.anchor(regex);
        let pattern = (self.space).regex(&anchored, ["matches", "does not match"], regex);
        pattern.map_or(Set::TOO_LARGE, |it| {
            self.space.matches(Input::detail(key), &it)
        })
    }
}
