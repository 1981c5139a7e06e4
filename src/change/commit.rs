//! Carrying out a plan, so that a failure changes nothing and a kill leaves each file whole.

use std::path::{Path, PathBuf};

use super::Plan;
use crate::audit::expectations;
use crate::authority::Options;
use crate::error::{Diagnostic, Error, Result, Severity};
use crate::generate::installed::Author;
use crate::generate::verify::verify;
use crate::generate::{RULES_DIRECTORY, RULES_PATH};
use crate::limits;
use crate::profile::layers::{CONFIGURATION, DROP_IN_DIRECTORY};
use crate::system::daemon;
use crate::system::journal;
use crate::system::lock::Lock;
use crate::system::log;
use crate::system::root::Root;
use crate::system::write::{self, Ownership, Staged};

/// Every directory in which a killed run can have left something.
const WRITTEN_DIRECTORIES: [&str; 8] = [
    "/",
    "/etc",
    "/etc/sysconfig",
    "/etc/polkit-1",
    RULES_DIRECTORY,
    CONFIGURATION,
    DROP_IN_DIRECTORY,
    expectations::DIRECTORY,
];

/// How a plan is proved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checks {
    /// Whether to go ahead even if the host's expectations fail.
    pub force: bool,
    pub authority: Options,
}

/// A plan that was carried out.
#[derive(Debug)]
pub struct Done {
    pub plan: Plan,
    pub warnings: Vec<Diagnostic>,
}

/// Carries out the plan that `make` returns. It is made again under the lock, so that no other
/// writer's edit is lost. If it changes nothing, nothing is written, not even the lock.
pub fn commit(root: &Root, checks: Checks, make: impl Fn() -> Result<Plan>) -> Result<Done> {
    let unchanged = |plan, warnings| Ok(Done { plan, warnings });
    // Without the lock, another writer can make sound files look broken for an instant.
    let first = make().or_else(|_| make());
    let is_disturbed = Lock::is_present(root) || journal::is_present(root);
    let needs_lock = first.as_ref().map_or(is_disturbed, |plan| {
        plan.changes_anything() || (is_disturbed && !plan.rules_differ())
    });
    if !needs_lock {
        return unchanged(first?, Vec::new());
    }
    let _lock = match Lock::acquire(root) {
        Err(_) if !first.as_ref().is_ok_and(Plan::changes_anything) => {
            return unchanged(first?, Vec::new());
        }
        lock => lock?,
    };
    drop(first);
    WRITTEN_DIRECTORIES
        .iter()
        .for_each(|directory| write::sweep(root, directory));
    let undone = journal::undo(root)?;
    let with_undone = |mut error: Error| {
        error.diagnostics.extend(undone.clone());
        error
    };
    let plan = make().map_err(with_undone)?;
    if !plan.changes_anything() {
        return unchanged(plan, undone.into_iter().collect());
    }
    let proof = checks.prove(&plan).map_err(with_undone)?;
    let backup = write_all(root, &plan).map_err(with_undone)?;
    if root.is_live() {
        let forced = proof
            .overridden
            .map(|places| format!("; --force overrode failed expectations: {places}"))
            .unwrap_or_default();
        log::authpriv(&format!("{}: {}{forced}", log::operator(), plan.summary()));
    }
    // An existing directory keeps its owner and mode, so it can hide the new file from polkitd.
    let barrier = daemon::barrier(root, Path::new(RULES_PATH))
        .ok()
        .flatten()
        .filter(|_| plan.wanted.is_some());
    let warnings = undone
        .into_iter()
        .chain(proof.warnings)
        .chain(backup)
        .chain(barrier.as_ref().map(Diagnostic::from))
        .collect();
    Ok(Done { plan, warnings })
}

/// What proving a plan came to.
#[derive(Debug)]
struct Proof {
    warnings: Vec<Diagnostic>,
    /// Where the expectations are that `force` overrode, if it did.
    overridden: Option<String>,
}

impl Checks {
    /// Fails unless the new rules give the resolved table and meet the host's expectations.
    fn prove(&self, plan: &Plan) -> Result<Proof> {
        self.prove_saying(
            plan,
            "nothing was changed, as the host's expectations would not hold",
        )
    }

    /// Fails where carrying out `plan` would, for a dry run. Returns the warnings.
    pub fn rehearse(&self, plan: &Plan) -> Result<Vec<Diagnostic>> {
        let refusal = "this change would be refused, as the host's expectations would not hold";
        Ok(self.prove_saying(plan, refusal)?.warnings)
    }

    fn prove_saying(&self, plan: &Plan, refusal: &str) -> Result<Proof> {
        if let Some((policy, rules)) = plan.wanted.as_ref().filter(|_| plan.rules_differ()) {
            verify(&rules.text, &policy.overrides)?;
        }
        let mut diagnostics = match self.guard(plan) {
            Ok(warnings) => {
                return Ok(Proof {
                    warnings,
                    overridden: None,
                });
            }
            Err(error) => error.diagnostics,
        };
        if !self.force {
            let help = "mend the change or the expectations; --force overrides them, and is logged";
            diagnostics.push(Diagnostic::error(refusal).help(help));
            return Err(Error { diagnostics });
        }
        let mut places = Vec::new();
        for found in &mut diagnostics {
            if found.severity == Severity::Error {
                found.severity = Severity::Warning;
                let place = found.location.as_ref().map(ToString::to_string);
                places.push(place.unwrap_or_else(|| found.message.clone()));
            }
        }
        diagnostics.push(Diagnostic::warning(
            "--force overrides the failed expectations",
        ));
        Ok(Proof {
            warnings: diagnostics,
            overridden: Some(places.join(", ")),
        })
    }

    /// A change cannot get past an expectation by removing or weakening it in the same step.
    fn guard(&self, plan: &Plan) -> Result<Vec<Diagnostic>> {
        let warnings = expectations::guard(&plan.after(), self.authority)?;
        let Some(root) = plan.under_outgoing_expectations()? else {
            return Ok(warnings);
        };
        expectations::guard(&root, self.authority).map_err(|mut error| {
            error.diagnostics.push(
                Diagnostic::error("the push breaks expectations that it also changes or removes")
                    .help("if that is meant, push the expectations alone first, or add --retire-expectations"),
            );
            error
        })?;
        Ok(warnings)
    }
}

/// Writes everything beside its place first, which is where a full or read-only disk shows, and
/// then renames. The rules come last: a kill in between leaves them stale, and says so in `status`.
/// Several edits move under a journal, so that those stale rules are never followed by half of them.
fn write_all(root: &Root, plan: &Plan) -> Result<Option<Diagnostic>> {
    let stage = |path: &Path, content: Option<&[u8]>, ownership| {
        content
            .map(|content| Staged::new(root, path, content, ownership))
            .transpose()
    };
    let backup = backup(root, plan)?;
    let mut steps = Vec::new();
    if let Some((path, content, _)) = &backup {
        steps.push((
            path.as_path(),
            stage(path, Some(content), Ownership::Generated)?,
            Some(*content),
        ));
    }
    let (journal_path, journal) = (Path::new(journal::PATH), journal_of(plan)?);
    let journal = journal.as_deref();
    if journal.is_some() {
        let staged = stage(journal_path, journal, Ownership::Private)?;
        steps.push((journal_path, staged, None));
    }
    for (change, previous) in &plan.edits {
        steps.push((
            &change.path,
            stage(
                &change.path,
                change.content.as_deref(),
                Ownership::Administrator,
            )?,
            previous.as_deref(),
        ));
    }
    if journal.is_some() {
        steps.push((journal_path, None, journal));
    }
    if plan.changes_rules() {
        let path = Path::new(RULES_PATH);
        steps.push((
            path,
            stage(
                path,
                plan.wanted.as_ref().map(|(_, rules)| rules.text.as_bytes()),
                Ownership::Generated,
            )?,
            None,
        ));
    }
    let finish = |path: &Path, staged: Option<Staged>| {
        staged.map_or_else(|| write::remove(root, path), Staged::commit)
    };
    let mut finished: Vec<(&Path, Option<&[u8]>)> = Vec::new();
    for (path, staged, previous) in steps {
        if let Err(error) = finish(path, staged) {
            let mut diagnostics = vec![Diagnostic::from(error)];
            for (path, previous) in finished.into_iter().rev() {
                let ownership = match path == journal_path {
                    // The journal stays for as long as there is something to put back.
                    true if diagnostics.len() > 1 => continue,
                    true => Ownership::Private,
                    false => Ownership::Administrator,
                };
                let undone =
                    stage(path, previous, ownership).and_then(|staged| finish(path, staged));
                diagnostics.extend(undone.err().map(|error| {
                    Diagnostic::from(error).help(
                        "this file keeps its new content; restore it, or run the command again",
                    )
                }));
            }
            return Err(Error { diagnostics });
        }
        finished.push((path, previous));
    }
    Ok(backup.map(|(.., notice)| notice))
}

/// The content of the journal, if there are several edits.
fn journal_of(plan: &Plan) -> Result<Option<Vec<u8>>> {
    if plan.edits.len() < 2 {
        return Ok(None);
    }
    let entries = plan.edits.iter().map(|(change, previous)| {
        journal::Entry::new(&change.path, previous.as_deref(), change.content.as_deref())
    });
    journal::encode(&entries.collect::<Vec<_>>()).map(Some)
}

/// Where to keep the installed file if it holds anything that we could not generate again, its
/// content, and what to tell the user.
fn backup<'a>(root: &Root, plan: &'a Plan) -> Result<Option<(PathBuf, &'a [u8], Diagnostic)>> {
    let Some(installed) = plan.installed.as_ref().filter(|_| plan.changes_rules()) else {
        return Ok(None);
    };
    let (severity, what) = match installed.author() {
        Author::Us(_) => return Ok(None),
        Author::OpenSuse => (Severity::Note, "came from openSUSE's tool"),
        Author::UsThenEdited => (Severity::Warning, "had been edited"),
        Author::Unknown => (
            Severity::Warning,
            "was not generated by polkit-default-privs",
        ),
    };
    let mut path = PathBuf::from(format!("{RULES_PATH}.bak"));
    let is_same = |path: &Path| {
        root.read(path, limits::RULES_SIZE)
            .is_ok_and(|file| file.is_some_and(|file| file.bytes == installed.content))
    };
    for number in 1.. {
        if !root.exists(&path)? || is_same(&path) {
            break;
        }
        path = format!("{RULES_PATH}.bak.{number}").into();
    }
    let mut notice = Diagnostic::new(
        severity,
        format!("{RULES_PATH} {what}; it is kept as {}", path.display()),
    );
    if severity == Severity::Warning {
        notice = notice
            .help("put what you still need into the local file, or into a .rules file of your own");
    }
    Ok(Some((path, &installed.content, notice)))
}
