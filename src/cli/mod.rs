//! The programs' command lines, and all their output. This is not part of the library's interface.

mod actions;
mod apply;
mod arguments;
mod authorityd;
mod change;
mod check;
mod chkstat;
mod completions;
mod diff;
mod edit;
mod explain;
mod history;
mod hook;
mod implying;
mod import_pkla;
mod lint;
mod matrix;
mod output;
mod profile;
mod push;
mod replay;
mod reset;
mod set;
mod status;
mod test;
mod undo;
mod unset;
mod view;
mod watch;
mod who_can;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::error::{Diagnostic, Error, Result};
use arguments::{Context, HostArgs};

/// The exit codes. clap gives 2, for wrong usage, by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Done = 0,
    /// Nothing was changed.
    Error = 1,
    /// The answer is no.
    No = 3,
    /// The answer depends on a helper program that was not run.
    Undetermined = 4,
}

impl Exit {
    /// `Done` for yes, `No` for no.
    fn answer(yes: bool) -> Self {
        if yes { Self::Done } else { Self::No }
    }
}

/// Set, preview and explain polkit policy
#[derive(Parser)]
#[command(
    name = "polkit-privs",
    version,
    after_help = "Exit codes: 0 done, 1 error, 2 wrong usage, 3 the answer is no, 4 undetermined"
)]
struct PolkitPrivs {
    #[command(flatten)]
    host: HostArgs,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Resolve the profiles and install the rules file
    Apply(apply::Args),
    /// Go back to upstream's defaults, for everything or for some actions
    Reset(reset::Args),
    /// Show the profiles, the files read, and whether the installed rules are current
    Status(status::Args),
    /// Print the result for an action and a user
    Check(check::Args),
    /// Show the result for an action and a user, and each step that led to it
    Explain(explain::Args),
    /// Show each check that the running polkit makes, and the line that decided it
    Watch(watch::Args),
    /// Show who can do what
    Matrix(matrix::Args),
    /// Show who needs no administrator for an action, or who can become root
    WhoCan(who_can::Args),
    /// List the actions, with their effective results beside upstream's
    Actions(actions::Args),
    /// Show the decisions that would change from the installed state
    Diff(diff::Args),
    /// Show the active profiles, or switch and apply
    Profile(profile::Args),
    /// Write a line to the local file and apply
    Set(set::Args),
    /// Remove a line from the local file and apply
    Unset(unset::Args),
    /// Edit the local file safely and apply
    Edit(edit::Args),
    /// Show the last changes to the administrator's files: when, who and what
    History(history::Args),
    /// Take back a change that `history` lists, and apply
    Undo(undo::Args),
    /// Find faults in the host's policy, or in candidate files as if installed
    Lint(lint::Args),
    /// Check expectations written in TOML
    Test(test::Args),
    /// Print .pkla entries as profile lines
    ImportPkla(import_pkla::Args),
    /// Take a profile, drop-ins and expectations from a fleet manager, all or none
    Push(push::Args),
    /// Print a shell's completions
    Completions(completions::Args),
    /// For the scripts of our packages
    #[command(hide = true)]
    Hook(hook::Args),
}

/// Install the polkit rules that the profiles in /etc/sysconfig/security and the local file give
#[derive(Parser)]
#[command(name = "set_polkit_default_privs", version)]
struct SetPolkitDefaultPrivs {
    #[command(flatten)]
    host: HostArgs,
    #[command(flatten)]
    apply: apply::Args,
}

/// The main function of `polkit-privs`.
pub fn polkit_privs() -> ExitCode {
    let PolkitPrivs { host, command } = PolkitPrivs::parse();
    // clap lets a flag after the command replace the same one before it.
    let words = std::env::args_os().take_while(|word| word != "--");
    let is_root =
        |word: &OsString| word == "--root" || word.as_encoded_bytes().starts_with(b"--root=");
    if words.filter(is_root).count() > 1 {
        let message = "the argument '--root <DIR>' cannot be used multiple times";
        PolkitPrivs::command()
            .error(ErrorKind::ArgumentConflict, message)
            .exit();
    }
    run(&host, |context| match command {
        Command::Apply(args) => apply::run(context, &args),
        Command::Reset(args) => reset::run(context, &args),
        Command::Status(args) => status::run(context, &args),
        Command::Check(args) => check::run(context, &args),
        Command::Explain(args) => explain::run(context, &args),
        Command::Watch(args) => watch::run(context, &args),
        Command::Matrix(args) => matrix::run(context, &args),
        Command::WhoCan(args) => who_can::run(context, &args),
        Command::Actions(args) => actions::run(context, &args),
        Command::Diff(args) => diff::run(context, &args),
        Command::Profile(args) => profile::run(context, &args),
        Command::Set(args) => set::run(context, &args),
        Command::Unset(args) => unset::run(context, &args),
        Command::Edit(args) => edit::run(context, &args),
        Command::History(args) => history::run(context, &args),
        Command::Undo(args) => undo::run(context, &args),
        Command::Lint(args) => lint::run(context, &args),
        Command::Test(args) => test::run(context, &args),
        Command::ImportPkla(args) => import_pkla::run(context, &args),
        Command::Push(args) => push::run(context, &args),
        Command::Completions(args) => completions::run(context, &args),
        Command::Hook(args) => hook::run(context, &args),
    })
}

/// The main function of `set_polkit_default_privs`.
pub fn set_polkit_default_privs() -> ExitCode {
    let SetPolkitDefaultPrivs { host, apply } = SetPolkitDefaultPrivs::parse();
    run(&host, |context| apply::run(context, &apply))
}

/// The main function of `chkstat-polkit`.
pub fn chkstat_polkit() -> ExitCode {
    let args = chkstat::Args::from_command_line();
    run(&args.host, |context| chkstat::run(context, &args))
}

/// The main function of `polkit-authorityd`.
pub fn polkit_authorityd() -> ExitCode {
    finish(authorityd::run(&authorityd::Args::parse()))
}

fn run(host: &HostArgs, command: impl FnOnce(&Context) -> Result<Exit>) -> ExitCode {
    finish(host.open().and_then(|context| command(&context)))
}

fn finish(outcome: Result<Exit>) -> ExitCode {
    let exit = outcome.unwrap_or_else(|error| {
        output::report(&error.diagnostics);
        Exit::Error
    });
    ExitCode::from(exit as u8)
}

/// An error that has no file and line, as one message with each step of its context.
fn with_context(error: anyhow::Error) -> Error {
    (error.downcast()).unwrap_or_else(|error| Diagnostic::error(format!("{error:#}")).into())
}
