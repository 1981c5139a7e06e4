//! `polkit-privs set`

use std::cell::RefCell;

use super::arguments::Context;
use super::change::ChangeArgs;
use super::{Exit, implying, output};
use crate::change::Plan;
use crate::error::{Diagnostic, Result, Severity};
use crate::mechanism::Mechanism;
use crate::model::Field;
use crate::profile::edit::{LocalFile, Placement, is_stricter};
use crate::profile::{Administrators, Alternative, Condition, Entry, Statement, resolve, syntax};
use crate::text::{count, shell_word};

/// How many exceptions one message lists, unless this is a dry run.
const MOST_LISTED: usize = 10;

#[derive(clap::Args)]
#[command(
    override_usage = "polkit-privs set [OPTIONS] [IDENTITY] <ACTION> [KEY=VALUE]... <RESULT>
       polkit-privs set [OPTIONS] administrators <IDENTITY>..."
)]
pub struct Args {
    /// The words of a profile line:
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
    args.change.edit(context, make, |_| false)
}

fn set_entry(context: &Context, args: &Args, statement: &Statement) -> Result<Exit> {
    let messages = RefCell::default();
    let make = || {
        let before = LocalFile::open(&context.root)?;
        let mut local = before.clone();
        let mut outcome = local.set(statement)?;
        outcome
            .overridden
            .extend(lifted_for_identity(context, statement));
        let is_changed = local.content() != before.content();
        let mut found = Vec::new();
        if is_changed {
            found = describe(statement, &outcome, args.change.dry_run);
            found.extend(impossible_conditions(statement));
        }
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
    let exit = (args.change).edit(context, make, |entry| entry.is_about(statement))?;
    output::report(&messages.take());
    Ok(exit)
}

/// The administrator's lines for everybody with conditions, such as a ban on USB storage, that
/// `statement` lifts for its user or group; each as the line that would keep it for them.
fn lifted_for_identity(context: &Context, statement: &Statement) -> Vec<Entry> {
    let is_broad = statement.identity.is_some() && statement.conditions.is_empty();
    let Some(policy) = is_broad.then(|| resolve(&context.root).ok()).flatten() else {
        return Vec::new();
    };
    let is_lifted = |entry: &&Entry| {
        entry.identity.is_none()
            && !entry.conditions.is_empty()
            && entry.action.overlaps(&statement.action)
            && lifts(statement, entry)
    };
    let narrowed = |entry: &Entry| {
        let mut kept = entry.clone();
        kept.statement.identity.clone_from(&statement.identity);
        if entry.action.covers(&statement.action) {
            kept.statement.action = statement.action.clone();
        }
        kept
    };
    let lifted = policy.local_entries().filter(is_lifted).map(narrowed);
    lifted
        .filter(|kept| !policy.local_entries().any(|it| it.is_about(kept)))
        .collect()
}

/// Whether `statement` gives more than `entry` in some field.
fn lifts(statement: &Statement, entry: &Entry) -> bool {
    Field::ALL.into_iter().any(|field| {
        let old = entry.values.get(field);
        old.result().is_some() && is_stricter(old, statement.values.get(field))
    })
}

/// Warnings for conditions that, by the catalogue, no check of the action can meet.
fn impossible_conditions(statement: &Statement) -> Vec<Diagnostic> {
    let is_narrow = !statement.conditions.is_empty() && !statement.action.is_glob();
    let Some(mechanism) = is_narrow
        .then(|| Mechanism::of_id(statement.action.as_str()))
        .flatten()
    else {
        return Vec::new();
    };
    let is_impossible = |condition: &&Condition| {
        let is_foreign = |value: &Alternative| {
            matches!((value, mechanism.detail(&condition.key)),
            (Alternative::Literal(value), Some(detail)) if !detail.may_be(value))
        };
        !mechanism.may_pass(&condition.key) || condition.alternatives.iter().all(is_foreign)
    };
    let warning = |condition| {
        let message = format!(
            "`{condition}` can never match: {} does not pass that with this action",
            mechanism.name
        );
        Diagnostic::warning(message).help("`polkit-privs actions --verbose ACTION` lists its details, and `polkit-privs lint` suggests a fix")
    };
    statement
        .conditions
        .iter()
        .filter(is_impossible)
        .map(warning)
        .collect()
}

/// What the user should know of the lines that are more specific than `statement`.
fn describe(statement: &Statement, outcome: &Placement, lists_all: bool) -> Vec<Diagnostic> {
    let is_lifted = |entry: &&Entry| lifts(statement, entry);
    let (lifted, narrowed): (Vec<_>, Vec<_>) = outcome.overridden.iter().partition(is_lifted);
    let keep: fn(&Entry) -> String =
        |entry: &Entry| format!("polkit-privs set {} {:#}", arguments(entry), entry.values);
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

/// The identity, action and conditions of `statement`, as words for a shell.
pub fn arguments(statement: &Statement) -> String {
    let words = statement.head_words();
    let words: Vec<_> = words.map(|word| shell_word(&word).into_owned()).collect();
    words.join(" ")
}
