//! `polkit-privs explain`

use serde::Serialize;
use serde_json::json;

use super::arguments::{Context, Format, LoginArgs, SuppositionArgs, locale, sessions_or_logins};
use super::output::{self, BOLD, PLAIN, YELLOW, paint, paragraph};
use super::{Exit, view};
use crate::analysis::{Analysis, Space};
use crate::authority::{Authority, Depth};
use crate::error::Result;
use crate::explain::advice::{Advice, advise};
use crate::explain::declined::declined;
use crate::explain::explanation::{Explainer, Explanation};
use crate::explain::notes::notes;
use crate::live::process::{self, NamedBy};
use crate::mechanism::{Mechanism, pkexec};
use crate::model::Session;
use crate::profile::Details;

#[derive(clap::Args)]
pub struct Args {
    /// An action id
    #[arg(required_unless_present = "program", conflicts_with = "program")]
    action: Option<String>,
    /// Explain the check that pkexec makes for this program, in place of an action
    #[arg(long, value_name = "PATH", value_hint = clap::ValueHint::CommandName)]
    program: Option<String>,
    /// The program's arguments
    #[arg(last = true, value_name = "ARGUMENT", conflicts_with = "action")]
    arguments: Vec<String>,
    /// Who asks: a name or a uid
    #[arg(long, value_name = "NAME", required_unless_present = "pid")]
    user: Option<String>,
    /// The running process that asks, with its own user, groups, login and unit
    #[arg(long, conflicts_with_all = ["user", "sessions"])]
    pid: Option<u32>,
    /// From what kind of login. Repeatable [default: remote, inactive and active]
    #[arg(long = "session", value_name = "SESSION", value_enum)]
    sessions: Vec<Session>,
    #[command(flatten)]
    supposed: SuppositionArgs,
    #[command(flatten)]
    login: LoginArgs,
    /// How to print the explanation
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct AdvisedExplanation {
    #[serde(flatten)]
    explanation: Explanation,
    notes: Vec<String>,
    advice: Advice,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    context.with_authority(|authority| explain(authority, args))
}

fn explain(authority: &Authority, args: &Args) -> Result<Exit> {
    let request = match &args.program {
        Some(program) => pkexec::request(authority, "root", program, &args.arguments)?,
        None => pkexec::Request {
            action: authority.action(args.action.as_deref().unwrap_or_default())?,
            details: Details::new(),
            notes: Vec::new(),
        },
    };
    let action = request.action;
    let supposed = args.supposed.with_canonical_groups(authority)?;
    let (mut subjects, about_process) = match args.pid {
        Some(pid) => {
            let named_by = match Mechanism::of(action).is_some_and(Mechanism::is_pkexec) {
                true => NamedBy::Pid,
                false => NamedBy::BusName,
            };
            let (subject, notes) = process::subject(authority, pid, named_by)?;
            (vec![supposed.suppose(subject)], notes)
        }
        None => {
            let user = args.user.as_deref().unwrap_or_default();
            let sessions = sessions_or_logins(&args.sessions).iter();
            let subjects = sessions.map(|&session| supposed.subject(authority, user, session));
            (subjects.collect::<Result<_>>()?, Vec::new())
        }
    };
    args.login.apply(authority, &mut subjects);
    // What --detail gives replaces what pkexec would pass.
    for subject in &mut subjects {
        let given = std::mem::replace(&mut subject.details, request.details.clone());
        subject.details.extend(given);
    }
    let cells: Vec<_> = (0..subjects.len())
        .map(|subject| (action, subject))
        .collect();
    let decisions = authority.decide_cells(&cells, &subjects, Depth::Trace)?;
    let explainer = Explainer::new(authority);
    let space = Space::default();
    let analysis = Analysis::new(&space, authority, explainer.installed());
    let mut answers = Vec::new();
    for ((mut explanation, subject), decision) in explainer
        .explain(&cells, &subjects, &decisions)?
        .into_iter()
        .zip(&subjects)
        .zip(&decisions)
    {
        explanation.add_declined(declined(
            &analysis,
            explainer.installed(),
            (action, subject),
            decision,
        ));
        answers.push(AdvisedExplanation {
            explanation,
            notes: notes(authority, action, subject, decision)?,
            advice: advise(authority, action, subject, decision)?,
        });
    }
    let details = subjects.first().map(|subject| &subject.details);
    let caveats: Vec<_> = (about_process.iter().chain(&request.notes))
        .chain(&explainer.caveats)
        .collect();
    let description = action.description(&locale()).trim();
    match args.format {
        Format::Json => output::print_json(&json!({
            "action": action.id,
            "description": description,
            "polkit_version": authority.version().to_string(),
            "details": details,
            "caveats": caveats,
            "explanations": answers,
        })),
        Format::Text => {
            let mut text = format!(
                "{}  {}\n",
                paint(BOLD, &action.id),
                paint(PLAIN, description)
            );
            for (key, value) in details.into_iter().flatten() {
                text += &format!("  {}\n", paint(PLAIN, format!("{key}={value}")));
            }
            text.extend(
                caveats
                    .iter()
                    .map(|caveat| paragraph(0, YELLOW, &format!("Note: {caveat}"))),
            );
            for AdvisedExplanation {
                explanation,
                notes,
                advice,
            } in &answers
            {
                text += &format!("\n{}\n", view::explanation::text(explanation));
                text.extend(notes.iter().map(|note| paragraph(2, PLAIN, note)));
                text += &paragraph(2, PLAIN, &advice.text);
                text.extend(
                    advice
                        .lines
                        .iter()
                        .map(|line| format!("    {}\n", paint(BOLD, line))),
                );
            }
            output::print(&text)
        }
    }?;
    Ok(
        if decisions
            .iter()
            .any(|decision| decision.uncertainty().is_some())
        {
            Exit::Undetermined
        } else {
            Exit::Done
        },
    )
}
