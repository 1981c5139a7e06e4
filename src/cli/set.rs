//! `polkit-privs set`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::{ChangeArgs, lines_where};
use super::{Exit, implying, output};
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::model::Field;
use crate::profile::edit::{LocalFile, Placement, is_stricter};
use crate::profile::{Administrators, Entry, Policy, Statement, syntax};
use crate::text::count;

/// How many exceptions one message lists, unless this is a dry run.
const MOST_LISTED: usize = 10;

#[derive(clap::Args)]
#[command(override_usage = "polkit-privs set [OPTIONS] [mandatory]
                        [IDENTITY] <ACTION> [KEY=VALUE]... <RESULT>
       polkit-privs set [OPTIONS] administrators <IDENTITY>...")]
pub struct Args {
    /// The words of a profile line:
    ///   mandatory  ask the line before the rules of packages and of the site
    ///   IDENTITY   unix-user:NAME, unix-group:NAME or unix-netgroup:NAME
    ///   ACTION     an action id, in which * stands for any text
    ///   KEY=VALUE  a condition on a detail, such as unit=nginx.service
    ///   RESULT     ANY:INACTIVE:ACTIVE, or one value for all three
    #[arg(value_names = ["ACTION", "RESULT"], num_args = 2.., required = true, verbatim_doc_comment)]
    words: Vec<String>,
    /// Also restrict the actions that would grant this one through `imply`
    #[arg(long)]
    with_implying: bool,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    match (
        syntax::parse_arguments(&args.words),
        args.words.split_first(),
    ) {
        (Err(_), Some((first, identities))) if first == Administrators::KEYWORD => {
            set_administrators(context, args, identities)
        }
        (statement, _) => set_entry(
            context,
            args,
            &with_canonical_identity(context, statement?)?,
        ),
    }
}

/// `statement` with the name by which polkitd knows its user or group.
pub fn with_canonical_identity(context: &Context, mut statement: Statement) -> Result<Statement> {
    let identity = statement.identity.take();
    statement.identity = identity.map(|it| context.canonical(it)).transpose()?;
    Ok(statement)
}

fn set_administrators(context: &Context, args: &Args, words: &[String]) -> Result<Exit> {
    let identities = syntax::parse_administrator_arguments(words)?;
    if args.with_implying {
        let error = Diagnostic::error("--with-implying is for an action, not for `administrators`");
        return Err(error.help("leave it out").into());
    }
    let make = || {
        let mut local = LocalFile::open(&context.root)?;
        local.set_administrators(&identities)?;
        Plan::edit(&context.root, &local)
    };
    let line = |policy: &Policy| {
        Vec::from_iter(policy.administrators.iter().map(|it| it.location.clone()))
    };
    args.change.edit_naming(context, make, &line)
}

fn set_entry(context: &Context, args: &Args, statement: &Statement) -> Result<Exit> {
    let messages = RefCell::default();
    let make = || {
        let before = LocalFile::open(&context.root)?;
        let mut local = before.clone();
        let placement = local.set(statement)?;
        let is_changed = local.content() != before.content();
        let mut found = describe(statement, &placement, args.change.dry_run);
        let has_implying = is_changed && !local.implying(statement).is_empty();
        if args.with_implying {
            // The lines for the old value may restrict more than the new one calls for.
            let removed = if has_implying {
                local.remove_implying(statement)
            } else {
                Vec::new()
            };
            implying::add(context, &mut local, statement)?;
            implying::after_removal(context, &before, &mut local, &removed)?;
        } else if has_implying {
            let message = "the lines that --with-implying wrote for the old value stay";
            let help = "add --with-implying to write them anew; `unset` removes them";
            found.push(Diagnostic::new(Severity::Note, message).help(help));
        }
        messages.replace(found);
        Plan::edit(&context.root, &local)
    };
    let exit =
        (args.change).edit_naming(context, make, &lines_where(|it| it.is_about(statement)))?;
    output::report(&messages.take());
    Ok(exit)
}

/// Whether `statement` gives more than `entry` in some field.
fn lifts(statement: &Statement, entry: &Entry) -> bool {
    Field::ALL.into_iter().any(|field| {
        let old = entry.values.get(field);
        old.result().is_some() && is_stricter(old, statement.values.get(field))
    })
}

/// What the user should know of the lines that are more specific than `statement`.
fn describe(statement: &Statement, outcome: &Placement, lists_all: bool) -> Vec<Diagnostic> {
    let is_lifted = |entry: &&Entry| lifts(statement, entry);
    let (lifted, narrowed): (Vec<_>, Vec<_>) = outcome.overridden.iter().partition(is_lifted);
    let keep: fn(&Entry) -> String = |entry: &Entry| {
        format!(
            "polkit-privs set {} {:#}",
            entry.head_for_shell(),
            entry.values
        )
    };
    let line: fn(&Entry) -> String = |entry: &Entry| entry.statement.to_string();
    let kinds = [
        (
            Severity::Warning,
            lifted,
            "the new line lifts {} in this file",
            "to keep one, run its command:",
            keep,
        ),
        (
            Severity::Note,
            narrowed,
            "the new line overrides {} in this file",
            "to keep one, run its command:",
            keep,
        ),
        (
            Severity::Note,
            outcome.copied.iter().collect(),
            "the new line yields to {} in this file, by a copy in the local file",
            "`unset` removes a copy; they are:",
            line,
        ),
        (
            Severity::Note,
            outcome.still_granting.iter().collect(),
            "the new line yields to {} in this file, which may grant more",
            "`unset` or `set` changes one; they are:",
            line,
        ),
    ];
    let mut found = Vec::new();
    for (severity, entries, message, help, show) in kinds {
        for group in entries.chunk_by(|a, b| a.location.file == b.location.file) {
            let shown = if lists_all { group.len() } else { MOST_LISTED };
            let mut lines = vec![help.to_owned()];
            lines.extend(group.iter().take(shown).map(|entry| show(entry)));
            if group.len() > shown {
                let more = group.len() - shown;
                lines.push(format!(
                    "and {more} more, which --dry-run lists before the change"
                ));
            }
            let (one, many) = match severity {
                Severity::Warning => ("restriction", "restrictions"),
                _ => ("exception", "exceptions"),
            };
            let message = message.replace("{}", &count(group.len(), one, many));
            found.push(Diagnostic {
                location: group.first().map(|entry| entry.location.clone()),
                ..Diagnostic::new(severity, message).help(lines.join("\n"))
            });
        }
    }
    found
}
