//! Programs and users that pkexec does not pass as they are written.

use super::{ConditionChecker, ConditionFault, DetailUse, TestKind, ValueTest};
use crate::analysis::Input;
use crate::authority::actions::Action;
use crate::error::Severity;
use crate::mechanism::{Mechanism, pkexec};
use crate::model::{Identity, IdentityKind};
use crate::profile::{Alternative, Condition};

const PROGRAM_DIRECTORIES: [&str; 4] =
    ["/usr/bin", "/usr/sbin", "/usr/local/bin", "/usr/local/sbin"];

pub fn fault(
    checker: &ConditionChecker,
    usage: &DetailUse,
    test: &ValueTest,
) -> Option<ConditionFault> {
    let (space, key, text) = (checker.space, usage.key, &test.text);
    let mut words = text.split(' ');
    match (key, test.kind) {
        ("program", TestKind::Literal) => under_another_action(checker, usage, text, None)
            .or_else(|| through_a_link(checker, text))
            .or_else(|| missing(checker, usage, text)),
        ("command_line", TestKind::Literal) => {
            let program = words.next()?;
            under_another_action(checker, usage, program, words.next())
                .or_else(|| missing(checker, usage, program).map(|it| it.passing(None)))
        }
        ("command_line", _) => {
            // The text counts as a program only if no answer has it later in the line.
            let (program, rest) = text.split_once(' ')?;
            let of_program = space.glob(Input::detail(key), &[&format!("{program} "), ""]);
            let others = space.minus(test.passing, of_program);
            let first_argument = rest.split_once(' ').map(|(first, _)| first);
            under_another_action(checker, usage, program, first_argument)
                .filter(|_| space.is_empty(space.and(others, usage.answered)))
        }
        ("user", TestKind::Literal) => {
            let user = Identity::new(IdentityKind::User, text);
            let name = checker.authority.accounts().canonical(&user).ok()??.name;
            let message = format!("pkexec passes the name `{name}` as `user`, and not `{text}`");
            Some(ConditionFault::certain(message, format!("write `{name}`")).passing(name))
        }
        _ => None,
    }
}

impl ConditionChecker<'_> {
    /// The fault of `conditions` whose `command_line` starts with none of their programs.
    pub fn contradiction(
        &self,
        actions: &[&Action],
        conditions: &[Condition],
    ) -> Option<ConditionFault> {
        let values = |key| Some(&conditions.iter().find(|it| it.key == key)?.alternatives);
        let (programs, commands) = values("program").zip(values("command_line"))?;
        let is_pkexec = |it: &&Action| Mechanism::of(it).is_some_and(|it| it.is_pkexec());
        if actions.is_empty() || !actions.iter().all(is_pkexec) {
            return None;
        }
        let is_other = |command: &&Alternative| {
            let Some((start, after_star)) = command.pieces().split_first() else {
                return false;
            };
            // A path may hold spaces, and a star in the first word leaves the program open.
            let ends = start.match_indices(' ').map(|(at, _)| &start[..at]);
            let mut paths = Vec::from_iter(ends);
            match command {
                Alternative::Literal(_) => paths.push(start),
                Alternative::Glob(_) if paths.is_empty() => return false,
                Alternative::Glob(_) => {}
            }
            let may_run = |program: &Alternative| {
                let is_longer = (program.pieces().first()).is_some_and(|it| it.starts_with(start));
                is_longer && !after_star.is_empty()
                    || paths.iter().any(|it| self.may_be_passed_as(it, program))
            };
            start.starts_with('/') && !programs.iter().any(may_run)
        };
        let command = commands.iter().find(is_other)?.pieces().join("*");
        let message = format!(
            "pkexec's `command_line` starts with the program, so `{command}` can never match \
             together with this `program`"
        );
        let help = "give the same path in both conditions";
        Some(ConditionFault::certain(message, help))
    }

    /// Whether pkexec may pass `program` when it is given the path `typed`.
    fn may_be_passed_as(&self, typed: &str, program: &Alternative) -> bool {
        if !self.authority.version().passes_real_program_path() {
            return program.matches(typed);
        }
        // A program that is not installed yet may come as a link.
        let real = pkexec::real_path(self.authority.root(), typed);
        program.matches(typed) || (real.ok().flatten()).is_none_or(|it| program.matches(&it))
    }
}

/// pkexec asks for a program that an `exec.path` annotation names under that annotation's action.
fn under_another_action(
    checker: &ConditionChecker,
    usage: &DetailUse,
    program: &str,
    first_argument: Option<&str>,
) -> Option<ConditionFault> {
    let arguments = Vec::from_iter(first_argument.map(str::to_owned));
    let is_for = |id: &str| usage.actions.iter().any(|action| action.id == id);
    if !is_for(pkexec::ACTION) {
        return None;
    }
    let request = pkexec::request(checker.authority, "root", program, &arguments).ok()?;
    let asked = &request.action.id;
    let message = format!(
        "pkexec asks for {program} under {asked}, whose exec.path annotation names it, and not \
         under {}",
        pkexec::ACTION
    );
    (!is_for(asked)).then(|| ConditionFault {
        asked: Some(asked.clone()),
        ..ConditionFault::certain(message, format!("name {asked} as the action"))
    })
}

/// From polkit 127, pkexec passes the real path of a program.
fn through_a_link(checker: &ConditionChecker, program: &str) -> Option<ConditionFault> {
    let real = pkexec::real_path(checker.authority.root(), program).ok()?;
    let real = real.filter(|it| it != program)?;
    let fault = match checker.authority.version().passes_real_program_path() {
        true => ConditionFault::certain(
            format!("pkexec passes the real path as `program`, which for {program} is {real}"),
            format!("write `{real}`, or test `command_line`, which keeps the path as it was typed"),
        ),
        false => ConditionFault {
            severity: Severity::Note,
            ..ConditionFault::likely(
                format!(
                    "{program} will stop matching with polkit 127, whose pkexec passes the real \
                     path, {real}"
                ),
                format!("name `{real}` as well"),
            )
        },
    };
    Some(fault.passing(real))
}

/// A `program` with arguments, or a restriction of one that the host has in another directory.
fn missing(checker: &ConditionChecker, usage: &DetailUse, program: &str) -> Option<ConditionFault> {
    let exists = |path: &str| checker.authority.root().exists(path).unwrap_or(true);
    if exists(program) {
        return None;
    }
    if let Some((path, _)) = program.split_once(' ')
        && (exists(path) || PROGRAM_DIRECTORIES.iter().any(|it| path.starts_with(it)))
    {
        let message = format!("`program` is only the path, {path}, without any arguments");
        let fault = ConditionFault::certain(message, "test `command_line` in its place");
        return Some(fault.passing(path.to_owned()));
    }
    let (_, name) = program.rsplit_once('/').filter(|_| usage.restricts)?;
    let mut others = PROGRAM_DIRECTORIES.iter().map(|it| format!("{it}/{name}"));
    let other = others.find(|it| exists(it))?;
    let message = format!("this host has no {program}, so this does not restrict {other}");
    Some(ConditionFault::likely(message, format!("did you mean `{other}`?")).passing(other))
}
