//! Watching the checks of a running authority, and explaining each.
//!
//! The [monitor](monitor) thread reads the bus and pairs calls with replies. It waits for nothing
//! else, since a bus holds a sender back, or disconnects a monitor, when messages pile up. The
//! [observer](observer) thread looks at each subject while it still runs. The calling thread asks
//! the evaluator for the reason.

mod backlog;
mod monitor;
mod observer;
pub mod record;
pub mod replay;
pub mod suggest;

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::Context;

use crate::authority::{Authority, Options};
use crate::error::{Diagnostic, Severity};
use crate::explain::explanation::Explainer;
use crate::live::changes::FileWatcher;
use crate::live::subject::rules_ask_about_units;
use crate::live::users::Users;
use crate::live::wire::truncate;
use crate::system::permissions::is_root;
use crate::system::root::Root;
use crate::system::serving;
use crate::text::count;
use backlog::Backlog;
use monitor::{Report, Signals};
use record::{Record, Recorder};

/// The age from which a check counts as explained late.
const LATE: Duration = Duration::from_secs(2);

pub enum Event<'a> {
    /// From now on, every check is seen.
    Started,
    /// An agent has been asked for a password. The check follows once that is over.
    Prompt {
        action: &'a str,
    },
    Check(Box<Record>),
    Trouble(&'a Diagnostic),
}

/// Passes events to `handle` until that breaks off, or SIGINT or SIGTERM arrives.
pub fn run(
    root: &Root,
    options: Options,
    mut handle: impl FnMut(Event) -> crate::error::Result<ControlFlow<()>>,
) -> anyhow::Result<()> {
    if !is_root() {
        let error = Diagnostic::error("only root can see the checks on the system bus");
        return Err(crate::Error::from(error.help("run it with sudo")).into());
    }
    serving::keep_the_heap_small();
    serving::allow_many_descriptors().context("cannot raise the limit on open files")?;
    // Before a rules worker is forked, which would otherwise end or stop with a key on the terminal.
    let signals = Signals::catch().context("cannot catch signals")?;
    let (version, _) = options.resolve_version(root);
    let mut files = FileWatcher::new(root.clone(), version).context("cannot watch the files")?;
    let mut troubles = Vec::new();
    let mut authority = load(root, options, &mut files, &mut troubles)?;

    let backlog = Arc::new(Backlog::default());
    let asks_about_units = Arc::new(AtomicBool::new(false));
    let (report, reports) = mpsc::channel();
    let observer = observer::start(asks_about_units.clone())?;
    monitor::start(signals, backlog.clone(), observer, report)?;

    let (mut users, mut is_late) = (Users::default(), false);
    let mut reports = reports.into_iter().peekable();
    'policy: loop {
        asks_about_units.store(rules_ask_about_units(&authority), Relaxed);
        let explainer = Explainer::new(&authority);
        while let Some(next) = reports.peek() {
            if matches!(next, Report::Check(_)) && !files.take_events().is_empty() {
                match load(root, options, &mut files, &mut troubles) {
                    Ok(loaded) => authority = loaded,
                    Err(error) => troubles.extend(error.diagnostics.into_iter().map(outdated)),
                }
                continue 'policy;
            }
            let prompted;
            let event = match reports.next() {
                Some(Report::Started) => Some(Event::Started),
                Some(Report::Prompt { action, .. }) => {
                    prompted = action;
                    let action = truncate(&prompted);
                    Some(Event::Prompt { action })
                }
                Some(Report::Check(check)) => {
                    let was_late = std::mem::replace(&mut is_late, check.ended.elapsed() > LATE);
                    troubles.extend((is_late && !was_late).then(late));
                    let missed = backlog.take_missed();
                    troubles.extend((missed > 0).then(|| missing(missed)));
                    let recorder = Recorder {
                        authority: &authority,
                        explainer: &explainer,
                        users: &mut users,
                    };
                    Some(Event::Check(recorder.record(*check, missed).into()))
                }
                Some(Report::Trouble(trouble)) => {
                    troubles.push(trouble);
                    None
                }
                Some(Report::Failed(error)) => return Err(error.into()),
                None => None,
            };
            let told = std::mem::take(&mut troubles);
            for event in told.iter().map(Event::Trouble).chain(event) {
                if handle(event)?.is_break() {
                    return Ok(());
                }
            }
        }
        break;
    }
    let missed = backlog.take_missed();
    if missed > 0 {
        let _ = handle(Event::Trouble(&missing(missed)))?;
    }
    Ok(())
}

/// Reads the policy, and watches its files from just before that.
fn load(
    root: &Root,
    options: Options,
    files: &mut FileWatcher,
    troubles: &mut Vec<Diagnostic>,
) -> crate::error::Result<Authority> {
    files.scan(None, |error| troubles.push(error))?;
    let authority = Authority::load_with(root, options)?;
    let faults = authority.faults();
    troubles.extend(
        faults
            .filter(|fault| fault.severity != Severity::Note)
            .cloned(),
    );
    Ok(authority)
}

fn outdated(error: Diagnostic) -> Diagnostic {
    Diagnostic {
        severity: Severity::Warning,
        message: format!(
            "checks are explained by the earlier policy: {}",
            error.message
        ),
        ..error
    }
}

fn late() -> Diagnostic {
    Diagnostic::warning("watch has fallen behind, and explains checks by the files as they are now")
}

fn missing(missed: usize) -> Diagnostic {
    let checks = count(missed, "check", "checks");
    Diagnostic::warning(format!("watch has fallen behind, and missed {checks}"))
        .help("write to a file rather than to a terminal or a slow reader")
}
