//! `polkit-privs hook`, which the scripts of our packages run. They do not fail if it does.

use super::arguments::Context;
use super::{Exit, output};
use crate::change::{Approval, Done, Plan, commit};
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::installed::InstalledFiles;
use crate::generate::{ADMINISTRATORS_PATH, PATHS, RULES_PATH};
use crate::profile::opensuse;
use crate::review::packages;
use crate::system::log;
use crate::system::root::Root;

#[derive(clap::Args)]
pub struct Args {
    #[arg(value_enum)]
    event: Event,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Event {
    /// Our package has been installed or upgraded
    Installed,
    /// openSUSE's package is about to be installed or upgraded
    BeforeOpensuse,
    /// A transaction has touched polkit's files
    Report,
    /// The same, but it may have been reported already
    ReportIfChanged,
    /// Our package is about to be removed
    Removing,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let root = &context.root;
    match args.event {
        Event::Installed => {
            if opensuse::has_script(root) {
                retain(root)?;
            }
            packages::start_recording(root)?;
        }
        Event::BeforeOpensuse => retain(root)?,
        Event::ReportIfChanged if !packages::have_changed(root)? => {}
        Event::Report | Event::ReportIfChanged => report(context),
        Event::Removing => {
            packages::stop_recording(root)?;
            match opensuse::has_script(root) {
                true => hand_back(root)?,
                false => reset(root)?,
            }
        }
    }
    Ok(Exit::Done)
}

/// Carries out the plan that `make` returns, if it returns one. The expectations are not asked:
/// the plan changes no decision, or the package is going whatever they say.
fn carry_out(root: &Root, make: impl Fn(&Root) -> Result<Option<Plan>>) -> Result<Option<Plan>> {
    if make(root)?.is_none() {
        return Ok(None);
    }
    let again = || {
        let error = Diagnostic::error("another program has changed the generated files meanwhile");
        make(root)?.ok_or_else(|| error.help("see `polkit-privs status`").into())
    };
    let Done { plan, warnings, .. } = commit(root, again, |_| Ok(Approval::default()))?;
    output::report(plan.policy_warnings().chain(&warnings));
    Ok(Some(plan))
}

fn retain(root: &Root) -> Result<()> {
    carry_out(root, Plan::retain).map(drop)
}

fn hand_back(root: &Root) -> Result<()> {
    let Some(plan) = carry_out(root, Plan::hand_back)? else {
        return Ok(());
    };
    output::announce(&format!(
        "{}polkit-default-privs: {RULES_PATH} stays in force, with only the lines that openSUSE's \
         script reads. Drop-ins, and lines that are mandatory or have an identity, a glob or a \
         condition, no longer count.\n",
        removals(&plan)
    ));
    Ok(())
}

fn reset(root: &Root) -> Result<()> {
    let make = |root: &Root| {
        let installed = InstalledFiles::read(root)?;
        let has_any = PATHS.into_iter().any(|path| installed.get(path).is_some());
        has_any.then(|| Plan::reset(root)).transpose()
    };
    if let Some(plan) = carry_out(root, make)? {
        let text = removals(&plan) + "polkit-default-privs: upstream's defaults are in force.\n";
        output::announce(&text);
    }
    Ok(())
}

fn removals(plan: &Plan) -> String {
    let line = |path| match path {
        ADMINISTRATORS_PATH => format!(
            "polkit-default-privs: removed {path}; the `administrators` line no longer counts.\n"
        ),
        _ => format!("polkit-default-privs: removed {path}.\n"),
    };
    let removed = plan.differing_files().filter(|file| file.wanted.is_none());
    removed.map(|file| line(file.path)).collect()
}

fn report(context: &Context) {
    let found = packages::report(&context.root, context.options);
    if found.is_empty() {
        return;
    }
    let heading = "polkit-privs has checked the policy after this package transaction";
    let help = "it changed nothing; `polkit-privs test` and `polkit-privs who-can --become-root` \
                tell more";
    let note = Diagnostic::new(Severity::Note, heading).help(help);
    output::report(found.iter().chain([&note]));
    for diagnostic in found.iter().filter(|_| context.root.is_live()) {
        let line = format!("after a package transaction: {}", diagnostic.summary());
        log::authpriv_at(libc::LOG_WARNING, &line);
    }
}
