//! Carrying out a plan, so that a failure changes nothing and a kill leaves each file whole.

use std::path::{Path, PathBuf};

use super::history::{self, ChangeRecord};
use super::{FileChange, Plan};
use crate::error::{Diagnostic, Error, Result, Severity};
use crate::generate::installed::{Author, GeneratedFile, author_of};
use crate::generate::verify::Verification;
use crate::generate::{RULES_DIRECTORY, RULES_PATH};
use crate::limits;
use crate::profile::layers::{CONFIGURATION, DROP_IN_DIRECTORY, EXPECTATIONS_DIRECTORY};
use crate::system::daemon;
use crate::system::fault::FileError;
use crate::system::journal;
use crate::system::lock::Lock;
use crate::system::log;
use crate::system::root::Root;
use crate::system::write::{self, Ownership, Staged};

/// Every directory in which a killed run can have left something.
const WRITTEN_DIRECTORIES: [&str; 9] = [
    "/",
    "/etc",
    "/etc/sysconfig",
    "/etc/polkit-1",
    RULES_DIRECTORY,
    CONFIGURATION,
    DROP_IN_DIRECTORY,
    EXPECTATIONS_DIRECTORY,
    history::DIRECTORY,
];

/// What the guard says of a plan that it lets pass.
#[derive(Debug, Default)]
pub struct Approval {
    pub warnings: Vec<Diagnostic>,
    /// For the log, if the plan passes although expectations fail.
    pub remark: Option<String>,
    /// Whether it passes only because those were failing before.
    pub has_old_failures: bool,
}

/// A plan that was carried out.
#[derive(Debug)]
pub struct Done {
    pub plan: Plan,
    pub warnings: Vec<Diagnostic>,
    /// As in [`Approval`].
    pub has_old_failures: bool,
}

/// Carries out the plan that `make` returns, unless `guard` refuses it. The plan is made again under
/// the lock, so that no other writer's edit is lost, and `guard` gets that one. If it changes
/// nothing, nothing is written, not even the lock.
///
/// A refusal is logged, since callers such as YaST discard both the exit code and the messages.
pub fn commit(
    root: &Root,
    make: impl Fn() -> Result<Plan>,
    guard: impl FnOnce(&Plan) -> Result<Approval>,
) -> Result<Done> {
    carry_out(root, make, guard).inspect_err(|error| log_refusal(root, error))
}

fn log_refusal(root: &Root, error: &Error) {
    let mut errors = error.errors();
    let Some(first) = errors.next().filter(|_| root.is_live()) else {
        return;
    };
    let others = match errors.count() {
        0 => String::new(),
        more => format!(" (and {more} more)"),
    };
    let (operator, command) = (log::operator(), log::command_line());
    let line = format!(
        "{operator}: refused `{command}`: {}{others}",
        first.summary()
    );
    log::authpriv_at(libc::LOG_WARNING, &line);
}

fn carry_out(
    root: &Root,
    make: impl Fn() -> Result<Plan>,
    guard: impl FnOnce(&Plan) -> Result<Approval>,
) -> Result<Done> {
    let unchanged = |plan, warnings| {
        Ok(Done {
            plan,
            warnings,
            has_old_failures: false,
        })
    };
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
    let is_unwatched = root.is_live() && !root.exists(RULES_DIRECTORY)?;
    sweep(root);
    let undone = journal::undo(root)?;
    let with_undone = |mut error: Error| {
        error.diagnostics.extend(undone.clone());
        error
    };
    let plan = make().map_err(with_undone)?;
    if !plan.changes_anything() {
        return unchanged(plan, undone.into_iter().collect());
    }
    let verification = plan.start_verifying().map_err(with_undone)?;
    let approval = guard(&plan).map_err(with_undone)?;
    let (steps, backup) = stage_all(root, &plan).map_err(with_undone)?;
    (verification.map_or(Ok(()), Verification::finish)).map_err(with_undone)?;
    finish_all(root, steps).map_err(with_undone)?;
    if !plan.edits.is_empty() {
        history::prune(root);
    }
    if root.is_live() {
        let remark = (approval.remark.map(|it| format!("; {it}"))).unwrap_or_default();
        log::authpriv(&format!("{}: {}{remark}", log::operator(), plan.summary()));
    }
    // An existing directory keeps its owner and mode, so it can hide the new file from polkitd.
    let unreadable = daemon::unreadable_path(root, Path::new(RULES_PATH))
        .ok()
        .flatten()
        .filter(|_| plan.wanted.is_some());
    let warnings = undone
        .into_iter()
        .chain(approval.warnings)
        .chain(backup)
        .chain(unreadable.as_ref().map(Diagnostic::from))
        .chain((is_unwatched && plan.changes_rules()).then(unwatched))
        .collect();
    Ok(Done {
        plan,
        warnings,
        has_old_failures: approval.has_old_failures,
    })
}

/// Fails where [`commit`] could not even begin. Like it, this clears up after a killed run, and
/// returns what to say of that.
pub fn require_write_access(root: &Root) -> Result<Option<Diagnostic>> {
    let _lock = Lock::acquire(root)?;
    sweep(root);
    journal::undo(root)
}

fn unwatched() -> Diagnostic {
    Diagnostic::warning(format!(
        "{RULES_DIRECTORY} is new, and a polkitd that is already running does not notice that"
    ))
    .help("restart it once: systemctl try-restart polkit")
}

fn sweep(root: &Root) {
    for directory in WRITTEN_DIRECTORIES {
        write::remove_unfinished(root, directory);
    }
}

/// One file to replace or remove.
struct FileStep {
    path: PathBuf,
    /// `None` to remove the file.
    staged: Option<Staged>,
    /// What to put back if a later step fails.
    previous: Option<Vec<u8>>,
    ownership: Ownership,
}

impl FileStep {
    fn new(
        root: &Root,
        path: impl Into<PathBuf>,
        [previous, content]: [Option<&[u8]>; 2],
        ownership: Ownership,
        earlier_steps: &[Self],
    ) -> Result<Self, FileError> {
        let path = path.into();
        let earlier = earlier_steps.iter().filter(|it| it.path == path).count();
        let staged = content.map(|content| Staged::after(earlier, root, &path, content, ownership));
        Ok(Self {
            staged: staged.transpose()?,
            previous: previous.map(<[u8]>::to_vec),
            ownership,
            path,
        })
    }

    fn finish(&mut self, root: &Root) -> Result<(), FileError> {
        match self.staged.take() {
            Some(staged) => staged.commit(),
            None => write::remove(root, &self.path),
        }
    }
}

/// Writes everything beside its place, which is where a full or read-only disk shows. Also returns
/// what to say of backups.
///
/// The rules come last: a kill before that step leaves them stale, and says so in `status`. The
/// edits and their record move under a journal, so that no later run applies half of them.
fn stage_all(root: &Root, plan: &Plan) -> Result<(Vec<FileStep>, Vec<Diagnostic>)> {
    let mut steps = Vec::new();
    let mut add = |path: &Path, contents: [Option<&[u8]>; 2], ownership| {
        FileStep::new(root, path, contents, ownership, &steps).map(|step| steps.push(step))
    };
    let mut notices = Vec::new();
    for file in plan.differing_files().filter(|_| plan.changes_rules()) {
        if let Some((path, notice)) = backup(root, file)? {
            if !root.exists(&path)? {
                add(&path, [None, file.content()], Ownership::Generated)?;
            }
            notices.push(notice);
        }
    }
    let record = record_of(root, plan)?;
    let journal = journal_of(plan, record.as_ref())?;
    if journal.is_some() {
        add(
            journal::PATH.as_ref(),
            [None, journal.as_deref()],
            Ownership::Private,
        )?;
    }
    for (change, previous) in &plan.edits {
        let contents = [previous.as_deref(), change.content.as_deref()];
        add(&change.path, contents, Ownership::Administrator)?;
    }
    if let Some((change, previous)) = &record {
        let contents = [previous.as_deref(), change.content.as_deref()];
        add(&change.path, contents, Ownership::Private)?;
    }
    if journal.is_some() {
        add(
            journal::PATH.as_ref(),
            [journal.as_deref(), None],
            Ownership::Private,
        )?;
    }
    for step in plan.steps() {
        let contents = [step.previous.as_deref(), step.content.as_deref()];
        add(step.path.as_ref(), contents, Ownership::Generated)?;
    }
    Ok((steps, notices))
}

/// Moves each file into its place. If one fails, the earlier ones are put back.
fn finish_all(root: &Root, mut steps: Vec<FileStep>) -> Result<()> {
    let attempt = |(done, step): (usize, &mut FileStep)| Some((done, step.finish(root).err()?));
    let Some((done, error)) = steps.iter_mut().enumerate().find_map(attempt) else {
        return Ok(());
    };
    steps.truncate(done);
    let mut diagnostics = vec![Diagnostic::from(error)];
    for FileStep {
        path,
        previous,
        ownership,
        ..
    } in steps.into_iter().rev()
    {
        // The journal stays for as long as there is something to put back.
        if path == Path::new(journal::PATH) && diagnostics.len() > 1 {
            continue;
        }
        let undo = FileStep::new(root, path, [None, previous.as_deref()], ownership, &[]);
        diagnostics.extend(
            undo.and_then(|mut undo| undo.finish(root))
                .err()
                .map(|error| {
                    Diagnostic::from(error).help(
                        "this file keeps its new content; restore it, or run the command again",
                    )
                }),
        );
    }
    Err(Error { diagnostics })
}

/// A file's new content, and its present content.
type Edit = (FileChange, Option<Vec<u8>>);

/// What `plan` writes to the history, if it changes any of the administrator's files.
fn record_of(root: &Root, plan: &Plan) -> Result<Option<Edit>> {
    let change = match &plan.undoes {
        Some((_, change)) => change.clone(),
        None if plan.edits.is_empty() => return Ok(None),
        None => ChangeRecord::of(&plan.edits).save_as(history::next_number(root)?)?,
    };
    let previous = root.read(&change.path, limits::JOURNAL_SIZE)?;
    Ok(Some((change, previous.map(|file| file.bytes))))
}

/// The content of the journal, if there are edits.
fn journal_of(plan: &Plan, record: Option<&Edit>) -> Result<Option<Vec<u8>>> {
    if plan.edits.is_empty() {
        return Ok(None);
    }
    let entries = plan.edits.iter().chain(record).map(|(change, previous)| {
        journal::Entry::new(&change.path, previous.as_deref(), change.content.as_deref())
    });
    journal::encode(&entries.collect::<Vec<_>>()).map(Some)
}

/// Where to keep the installed file if it holds anything that we could not generate again, and
/// what to tell the user.
fn backup(root: &Root, file: GeneratedFile) -> Result<Option<(PathBuf, Diagnostic)>> {
    let (name, Some(installed)) = (file.path, file.installed) else {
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
    let mut path = PathBuf::from(format!("{name}.bak"));
    let is_same = |path: &Path| {
        root.read(path, limits::RULES_SIZE)
            .is_ok_and(|file| file.is_some_and(|file| file.bytes == installed.content))
    };
    let is_from_opensuse = |path: &Path| {
        let file = root.read(path, limits::RULES_SIZE).ok().flatten();
        file.is_some_and(|file| author_of(&file.bytes) == Author::OpenSuse)
    };
    for number in 1.. {
        if !root.exists(&path)? || is_same(&path) {
            break;
        }
        // Beside openSUSE's package each of its updates brings a new file, so one copy is enough.
        if installed.author() == Author::OpenSuse && is_from_opensuse(&path) {
            return Ok(None);
        }
        path = format!("{name}.bak.{number}").into();
    }
    let mut notice = Diagnostic::new(
        severity,
        format!("{name} {what}; it is kept as {}", path.display()),
    );
    if severity == Severity::Warning {
        notice = notice
            .help("put what you still need into the local file, or into a .rules file of your own");
    }
    Ok(Some((path, notice)))
}
