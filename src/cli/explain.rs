//! `polkit-privs explain`

use serde::Serialize;
use serde_json::json;

use super::arguments::{Context, Format, SuppositionArgs, locale, sessions_or_logins};
use super::output::{self, BOLD, PLAIN, YELLOW, paint, paragraph};
use super::{Exit, view};
use crate::authority::{Authority, Depth};
use crate::error::Result;
use crate::explain::advice::{Advice, advise};
use crate::explain::explanation::{Explainer, Explanation};
use crate::mechanism::pkexec;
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
    /// Who asks
    #[arg(long, value_name = "NAME")]
    user: String,
    /// From what kind of login. Repeatable [default: remote, inactive and active]
    #[arg(long = "session", value_name = "SESSION", value_enum)]
    sessions: Vec<Session>,
    #[command(flatten)]
    supposed: SuppositionArgs,
    /// How to print the explanation
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct Answer {
    #[serde(flatten)]
    explanation: Explanation,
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
    // What --detail gives replaces what pkexec would pass.
    let subject = |&session: &Session| {
        let mut subject = supposed.subject(authority, &args.user, session)?;
        let given = std::mem::replace(&mut subject.details, request.details.clone());
        subject.details.extend(given);
        Ok(subject)
    };
    let subjects = sessions_or_logins(&args.sessions)
        .iter()
        .map(subject)
        .collect::<Result<Vec<_>>>()?;
    let cells: Vec<_> = (0..subjects.len())
        .map(|subject| (action, subject))
        .collect();
    let decisions = authority.decide_cells(&cells, &subjects, Depth::Trace)?;
    let explainer = Explainer::new(authority);
    let mut answers = Vec::new();
    for ((explanation, subject), decision) in explainer
        .explain(&cells, &subjects, &decisions)?
        .into_iter()
        .zip(&subjects)
        .zip(&decisions)
    {
        answers.push(Answer {
            explanation,
            advice: advise(authority, action, subject, decision)?,
        });
    }
    let details = subjects.first().map(|subject| &subject.details);
    let caveats: Vec<_> = request.notes.iter().chain(&explainer.caveats).collect();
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
            for (key, value) in details
                .into_iter()
                .flatten()
                .filter(|_| args.program.is_some())
            {
                text += &format!("  {}\n", paint(PLAIN, format!("{key}={value}")));
            }
            text.extend(
                caveats
                    .iter()
                    .map(|caveat| paragraph(0, YELLOW, &format!("Note: {caveat}"))),
            );
            for Answer {
                explanation,
                advice,
            } in &answers
            {
                text += &format!(
                    "\n{}\n{}",
                    view::explanation::text(explanation),
                    paragraph(2, PLAIN, &advice.text)
                );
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
