//! Running one rules file, which adds its rules.

use super::machine::{AddedRule, Machine, Run};
use super::parse::parse;
use super::syntax::SourceLine;
use super::value::Values;
use crate::analysis::sets::{Cause, Set, Term, Undetermined};
use crate::authority::Authority;
use crate::authority::rules::LoadFaultKind;
use crate::generate::StandIn;
use crate::limits;

/// The steps that a rule of that file may take.
pub fn steps_for(authority: &Authority, file: usize) -> usize {
    let size = authority
        .engine()
        .scripts()
        .get(file)
        .map_or(0, |script| script.source.len());
    limits::ANALYSIS_STEPS + 8 * size
}

/// Runs one file, if it has no more than `bytes_left`. Returns the reason if what it does is not known.
pub fn load_file(
    machine: &mut Machine,
    bytes_left: &mut usize,
    index: usize,
    stand_in: Option<&StandIn>,
) -> Option<Undetermined> {
    let engine = machine.authority.engine();
    let script = engine.scripts().get(index)?;
    let mut faults = engine.loading().faults.iter();
    let fault = faults.find(|it| {
        it.diagnostic
            .location
            .as_ref()
            .is_some_and(|it| it.file == script.location.file)
    });
    let trouble = |location, cause| {
        Some(Undetermined {
            location: Some(location),
            cause,
        })
    };
    match fault.map(|fault| fault.kind) {
        Some(LoadFaultKind::Syntax) => return None,
        Some(LoadFaultKind::Stopped) => return trouble(script.location.at(1), Cause::Bound),
        Some(LoadFaultKind::Threw) | None => {}
    }
    let mut unportable = machine.authority.unportable_files().iter();
    if let Some(file) = unportable.find(|file| file.script == index) {
        // `Analysis::chain` puts an unknown rule in front of those that Duktape got from it.
        if file.only_adds_to.is_none() {
            return Some(file.uncertainty.clone().into());
        }
        if !file.duktape_parses {
            return None;
        }
    }
    if let Some(StandIn::Lines) = stand_in {
        machine.added.as_mut()?.push(AddedRule {
            is_admin_rule: false,
            function: Values::new(),
            set: Set::ALL,
            line: SourceLine {
                file: index,
                number: 1,
            },
        });
        return None;
    }
    let source = match stand_in {
        Some(StandIn::Source(source)) => source.as_bytes(),
        _ => &script.source,
    };
    let Some(rest) = bytes_left.checked_sub(source.len()) else {
        return trouble(script.location.at(1), Cause::TooMuchCode);
    };
    *bytes_left = rest;
    let file = match parse(index, source) {
        Ok(file) => file,
        Err(line) => {
            return trouble(
                script.location.at(line),
                Cause::NotModelled("this syntax".to_owned()),
            );
        }
    };
    machine.path = Set::ALL;
    machine.run = Run {
        identity: Term::of("loading").into(),
        steps_left: 4 * steps_for(machine.authority, index),
        overflows_before: machine.space.overflows(),
        varying: machine.run.varying,
        ..Run::default()
    };
    let throws = machine.run_file(&file);
    let overflow = machine
        .has_overflowed()
        .then(|| machine.undetermined(Cause::Bound));
    let abandoned = machine.run.abandoned.first().map(|(_, it)| it.clone());
    // With SpiderMonkey, the faults that Duktape met are not all listed.
    let is_mispredicted = !machine.has_spidermonkey() && throws == Set::from(fault.is_none());
    let mispredicted = || trouble(script.location.at(1), Cause::Mispredicted);
    (overflow.or(abandoned)).or_else(|| mispredicted().filter(|_| is_mispredicted))
}
