//! `polkit-privs watch`

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::arguments::{Context, Format};
use super::{Exit, output, view, with_context};
use crate::authority::Authority;
use crate::error::{Diagnostic, ErrorKind, Result, Severity};
use crate::model::glob;
use crate::system::accounts::Accounts;
use crate::text::count;
use crate::watch::record::Record;
use crate::watch::suggest::Refusals;
use crate::watch::{self, Event};

#[derive(clap::Args)]
#[command(after_help = "Details can hold secrets, such as the arguments of a command.")]
pub struct Args {
    /// Show only the checks that were not authorized
    #[arg(long)]
    refused: bool,
    /// Show only the checks of this user: a name or a uid
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Show only the actions that match
    #[arg(long, value_name = "GLOB")]
    action: Option<String>,
    /// End after showing this many checks
    #[arg(long, value_name = "N")]
    count: Option<NonZeroUsize>,
    /// At the end, print the narrowest lines that would have allowed what was refused
    #[arg(long)]
    suggest: bool,
    /// How to print each check; JSON is one object a line
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

struct Printer<'a> {
    args: &'a Args,
    uid: Option<u32>,
    shown: usize,
    /// Checks that were missed before a record that was not shown.
    missed: usize,
    /// Checks that `--user` left out because their user is not known.
    unattributed: usize,
    refusals: Refusals,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    let uid = args.user.as_ref().map(|user| uid_of(context, user));
    let mut printer = Printer {
        args,
        uid: uid.transpose()?,
        shown: 0,
        missed: 0,
        unattributed: 0,
        refusals: Refusals::default(),
    };
    watch::run(&context.root, context.options, |event| {
        printer.handle(event)
    })
    .map_err(with_context)?;
    if printer.unattributed > 0 {
        let checks = count(printer.unattributed, "check", "checks");
        note(format!("--user left out {checks} whose subject had gone"));
    }
    if args.suggest {
        let authority = Authority::load_with(&context.root, context.options)?;
        let refusals = &printer.refusals;
        let text = view::watch::suggestions(refusals, &refusals.suggestions(&authority)?);
        match args.format {
            Format::Text => output::print(&text)?,
            // Standard output stays a recording.
            Format::Json => output::tell(&text),
        }
    }
    Ok(Exit::Done)
}

fn uid_of(context: &Context, user: &str) -> Result<u32> {
    let account = Accounts::load(&context.root)?.user(user)?;
    let uid = account.map(|account| account.uid).or(user.parse().ok());
    uid.ok_or_else(|| {
        Diagnostic::error(format!("there is no user `{user}`"))
            .help("check the name, or give a uid")
            .of_kind(ErrorKind::UnknownUser)
            .into()
    })
}

fn note(message: impl Into<String>) {
    output::report([&Diagnostic::new(Severity::Note, message)]);
}

impl Printer<'_> {
    fn handle(&mut self, event: Event) -> Result<ControlFlow<()>> {
        match event {
            Event::Started => note("watching polkit's checks; Ctrl-C ends it"),
            Event::Prompt { action } if self.shows_action(action) => {
                note(format!("a password prompt is open for {action}"));
            }
            Event::Prompt { .. } => {}
            Event::Trouble(trouble) => output::report([trouble]),
            Event::Check(record) => return self.check(*record),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn shows_action(&self, action: &str) -> bool {
        let pattern = self.args.action.as_ref();
        pattern.is_none_or(|pattern| glob::matches(pattern, action))
    }

    fn check(&mut self, mut record: Record) -> Result<ControlFlow<()>> {
        self.missed += record.missed_before;
        if !self.shows_action(&record.action) || self.args.refused && record.outcome.is_authorized()
        {
            return Ok(ControlFlow::Continue(()));
        }
        if self.uid.is_some() && self.uid != record.uid {
            self.unattributed += usize::from(record.uid.is_none());
            return Ok(ControlFlow::Continue(()));
        }
        if self.args.suggest {
            self.refusals.add(&record);
        }
        record.missed_before = std::mem::take(&mut self.missed);
        let has_reader = output::print_part(&match self.args.format {
            Format::Text => view::watch::line(&record),
            Format::Json => output::json_line(&record)?,
        })?;
        self.shown += 1;
        let wants_more = self.args.count.is_none_or(|most| self.shown < most.get());
        Ok(match has_reader && wants_more {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        })
    }
}
